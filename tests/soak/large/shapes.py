"""The sizes of the questions: just past each threshold, or drawn up to 20,000 rows."""

import math

from submodkit._base import thresholds as t
from tests.soak.large.objectives import FUNCTIONS, Shape


def past(size):
    return int(size) + 1


def root(pairs):
    return past(math.sqrt(pairs))


def lowered(shape, **values):
    """Move a threshold that lies beyond 20,000 rows, or beyond seconds, to below a shape."""
    return shape._replace(lowered=tuple(values.items()))


MEDOIDS = Shape("Medoids", 3000, 50)
CENTERS = Shape("Centers", 3000, 30)
COVERAGE = Shape("Coverage", 2000, 40)
EXACT = Shape("Coverage", 60, 8, algorithm="exact")
COVER = Shape("cover Coverage", 2000, 40)
WITHIN = Shape("cover within", 4000, 30)

PAST = {
    "COMPILE_DENSE_FROM": Shape("FacilityLocation", root(t.COMPILE_DENSE_FROM), 40, 2001, "dense"),
    "COMPILE_SPARSE_FROM": Shape("FeatureBased", 20_000, 60, past(t.COMPILE_SPARSE_FROM / 20_000)),
    "SKETCH_FROM": Shape("FacilityLocation", root(t.SKETCH_FROM), 20, 4001, "dense"),
    "STORE_DISTANCES_UP_TO": MEDOIDS._replace(rows=root(t.STORE_DISTANCES_UP_TO)),
    "DENSE_ROWS_FROM": Shape("Medoids", 2500, 30, 100, "sparse"),
    "PACKED_BITS_FROM": Shape("Dispersion", 2500, 30, 200, "jaccard"),
    "STREAM_CLIENTS_FROM": Shape("Centers", past(t.STREAM_CLIENTS_FROM / 130), 20, 100),
    "JOIN_DIRECTLY_UP_TO": COVERAGE._replace(rows=root(t.JOIN_DIRECTLY_UP_TO), constraint="apart"),
    "LIST_CONFLICTS_UP_TO": lowered(
        COVERAGE._replace(constraint="apart"), LIST_CONFLICTS_UP_TO=999
    ),
    "COMPILE_CONFLICTS_FROM": Shape("Modular", 8000, 100, constraint="conflicts"),
    "MATROID_RANK_UP_TO": COVERAGE._replace(rows=past(t.MATROID_RANK_UP_TO), constraint="matroid"),
    "SCIPY_CLIQUES_FROM": Shape("FeatureBased", 1000, 60, constraint="conflicts"),
    "HIGHS_CLIQUES_UP_TO": Shape("FacilityLocation", 1500, 60, constraint="conflicts"),
    "MERGE_UP_TO": lowered(Shape("scenarios", 1000, 30), MERGE_UP_TO=1000),
    "MERGE_MEDOIDS_FROM": Shape("views", 400, 12),
    "REFILL_FROM": Shape("copies", 6500, 650, constraint="many_knapsacks"),
    "SOFT_MIN_FROM": Shape("WorstOf", 1000, 40),
    "ENUMERATE_UP_TO": Shape("ProbabilisticCoverage", 16, 6),
    "EXACT_WARM_UP_FROM": EXACT._replace(rows=26),
    "EXACT_UNBOUNDED_UP_TO": EXACT._replace(function="Dispersion sum", rows=44),
    "NODE_RELAXATION_FROM": EXACT._replace(function="LogDeterminant", rows=30),
    "HIGHS_MODEL_UP_TO": lowered(EXACT._replace(rows=200, picks=20), HIGHS_MODEL_UP_TO=1000),
    "OWN_TREE_UP_TO": EXACT._replace(rows=200, picks=past(t.OWN_TREE_UP_TO)),
    "COMPILE_COVERAGE_FROM": COVERAGE._replace(rows=past(t.COMPILE_COVERAGE_FROM / 8)),
    "BOUND_COPY_UP_TO": lowered(Shape("ThresholdCoverage", 2000, 40), BOUND_COPY_UP_TO=1000),
    "TRANSPOSE_UP_TO": Shape("Coverage", 20_000, 10, past(t.TRANSPOSE_UP_TO / 20_000)),
    "SET_COVER_UP_TO": lowered(COVER._replace(rows=500), SET_COVER_UP_TO=1000),
    "COVER_BRANCH_FIRST_UP_TO": COVER._replace(rows=2 * t.COVER_BRANCH_FIRST_UP_TO, picks=10),
    "COVER_CORE_FROM": lowered(COVER, COVER_CORE_FROM=10_000, COVER_CORE_FROM_SETS_PER_ITEM=1),
    "COVER_CORE_FROM_SETS_PER_ITEM": lowered(
        COVER._replace(rows=13_000), COVER_CORE_FROM_SETS_PER_ITEM=1
    ),
    "COVER_SIMPLEX_ITEMS_UP_TO": Shape("cover reserves", 1000, 10, t.COVER_SIMPLEX_ITEMS_UP_TO),
    "COVER_HIGHS_COST_UP_TO": lowered(
        COVER._replace(rows=400, algorithm="exact"), COVER_HIGHS_COST_UP_TO=10
    ),
    "CLIENT_WEIGHTING_UP_TO": lowered(Shape("capped", 600, 30), CLIENT_WEIGHTING_UP_TO=1000),
    "COMPILE_FACILITY_FROM": Shape("Medoids", root(t.COMPILE_FACILITY_FROM), 12),
    "MEDOIDS_BOUND_UP_TO": MEDOIDS._replace(rows=root(t.MEDOIDS_BOUND_UP_TO)),
    "MEDOIDS_ALL_SWAPS_UP_TO": MEDOIDS._replace(rows=root(t.MEDOIDS_ALL_SWAPS_UP_TO)),
    "SHORTLIST_UP_TO": Shape("Medoids", 6000, 8),
    "MANY_PICKS_FROM": MEDOIDS._replace(picks=t.MANY_PICKS_FROM + 10),
    "MANY_PICKS_SHARE": Shape("Medoids", 12_000, past(12_000 * t.MANY_PICKS_SHARE) + 10),
    "MANY_PICKS_BOUND_UP_TO": lowered(MEDOIDS._replace(picks=300), MANY_PICKS_BOUND_UP_TO=1e6),
    "PRODUCTS_FROM": MEDOIDS._replace(width=t.PRODUCTS_FROM, picks=150, form="euclidean"),
    "PRODUCTS_PICKS_FROM": Shape("Medoids", 4000, t.PRODUCTS_PICKS_FROM + 10, 64, "cosine"),
    "RECENTRE_FROM": CENTERS._replace(rows=t.RECENTRE_FROM),
    "SWAP_CENTERS_FROM": Shape("Centers", t.SWAP_CENTERS_FROM, 12),
    "CENTERS_POOL": CENTERS._replace(rows=past(t.CENTERS_POOL)),
    "CENTERS_ENTRIES_UP_TO": lowered(CENTERS, CENTERS_ENTRIES_UP_TO=60_000),
    "SEPARATION_SAMPLE": lowered(CENTERS._replace(rows=6000), SEPARATION_SAMPLE=1000),
    "LIST_BALLS_UP_TO": lowered(WITHIN, LIST_BALLS_UP_TO=10_000),
    "COVER_LISTED_UP_TO": lowered(WITHIN, COVER_LISTED_UP_TO=10_000),
    "PIVOTS_FROM": Shape("within", root(t.PIVOTS_FROM), 200),
    "DISPERSION_POOL": Shape("Dispersion", past(t.DISPERSION_POOL), 40),
    "DISPERSION_RESTART_UP_TO": Shape("Dispersion", 4000, t.DISPERSION_RESTART_UP_TO),
    "DISPERSION_BRANCH_FIRST_UP_TO": Shape("Dispersion", past(t.DISPERSION_BRANCH_FIRST_UP_TO), 8),
    "ANNEAL_DISPERSION_UP_TO": Shape("Dispersion sum", past(t.ANNEAL_DISPERSION_UP_TO), 40),
    "DISPERSION_SCAN_UP_TO": lowered(
        Shape("Dispersion sum", 500, 40, form="precomputed"), DISPERSION_SCAN_UP_TO=1e5
    ),
    "KNAPSACK_SEARCH_UP_TO": Shape("Modular", 2000, 150, constraint="many_knapsacks"),
    "ANNEAL_PAIRWISE_FROM": Shape("GraphCut", t.ANNEAL_PAIRWISE_FROM, 20),
    "CONVEX_UP_TO": Shape("GraphCut", past(t.CONVEX_UP_TO), 200),
    "CERTIFIED_CONVEX_UP_TO": Shape("SumRedundancy", past(t.CERTIFIED_CONVEX_UP_TO), 200),
    "COMPILE_DETERMINANT_FROM": Shape(
        "LogDeterminant", past(t.COMPILE_DETERMINANT_FROM / 40), 40, 40
    ),
    "DESIGN_EXCHANGES_UP_TO": Shape("DOptimal", past(t.DESIGN_EXCHANGES_UP_TO / 50), 50),
}
# Here it is hard even to tell how many elements fit.
CROWDED = (
    Shape("Dispersion", 300, 70, constraint="crowded"),
    Shape("Dispersion", 60, 14, constraint="crowded"),
)
NOT_OF_SOLVERS = {"COMPILED_TABLE_FROM"}

# The functions of distances have the most methods, and so are drawn more often.
_DRAWN = (
    *FUNCTIONS,
    "Medoids",
    "Medoids",
    "Centers",
    "Dispersion",
    "cover Coverage",
    "cover reserves",
)


def shape_of(rng, number):
    """Every third question lies just past a threshold, and they take turns."""
    if number % 3 == 0:
        return [*PAST.values()][number // 3 % len(PAST)]
    if number % 50 == 1:
        return CROWDED[rng.integers(2)]
    name = str(rng.choice(_DRAWN))
    most = FUNCTIONS[name.removeprefix("cover ")][1]
    rows = int(math.exp(rng.uniform(math.log(most / 40 + 100), math.log(most))))
    picks = int(math.exp(rng.uniform(math.log(10), math.log(min(max(rows / 12, 12), 300)))))
    return Shape(name, rows, picks, int(rng.choice([4, 8, 8, 12, 40])))
