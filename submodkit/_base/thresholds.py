"""The sizes at which a method gives way to another.

They depend on the input alone, never on the machine, so that a seed fixes the answer. Read them
as `thresholds.NAME`, so that a test can move one and try both sides.
"""

# Storage. Below these, loading numba costs more than it saves.
COMPILE_DENSE_FROM = 4_000_000  # entries
COMPILE_SPARSE_FROM = 400_000  # entries
SKETCH_FROM = 16_000_000  # entries; a smaller matrix is read from the processor's cache
STORE_DISTANCES_UP_TO = 4_200_000  # pairs; more are computed as needed
DENSE_ROWS_FROM = 0.05  # of the entries filled; sparser rows are compared as they are stored
PACKED_BITS_FROM = 0.004  # likewise for jaccard
STREAM_CLIENTS_FROM = 2_000_000  # clients × (columns + 30); the nearest pick gets its own kernel

# Conflicts and matroids
JOIN_DIRECTLY_UP_TO = 1_000_000  # pairs of points; all are simply measured
LIST_CONFLICTS_UP_TO = 60_000_000  # entries of the graph; those among crowded points are not listed
COMPILE_CONFLICTS_FROM = 300_000  # steps of a loop
MATROID_RANK_UP_TO = 2000  # elements; a rank takes a test for each
SCIPY_CLIQUES_FROM = 10_000  # entries of the cliques in a bound; scipy multiplies them faster
HIGHS_CLIQUES_UP_TO = 30_000  # likewise in the LP that mixes cuts; more are left out of it

# Sums of many parts
MERGE_UP_TO = 30_000_000  # entries of like terms that are copied into one matrix
MERGE_MEDOIDS_FROM = 8  # terms; fewer keep their own distances, side by side
SOFT_MIN_FROM = 50  # modular parts of `WorstOf`; for fewer, Saturate does as well
REFILL_FROM = 100_000  # entries of sparse facility location, from which groups are refilled whole

# Files
COMPILED_TABLE_FROM = 500_000  # characters; for fewer, loading a compiled parser takes longer

# Branch and bound, and HiGHS. Sizes are counts of feasible sets, unless they say otherwise.
ENUMERATE_UP_TO = 5000  # `auto` tries them all
EXACT_WARM_UP_FROM = 1e6  # fewer are searched sooner than `auto` would warm up
EXACT_UNBOUNDED_UP_TO = 1e8  # for a function without a bound
NODE_RELAXATION_FROM = 3000  # below a node; for fewer, the relaxation costs more than it saves
HIGHS_MODEL_UP_TO = 3_000_000  # coefficients
OWN_TREE_UP_TO = 12  # picks; deeper searches are quicker in HiGHS

# Coverage
COMPILE_COVERAGE_FROM = 3000  # entries; the general search is done before numba has loaded
BOUND_COPY_UP_TO = 50_000_000  # entries of a matrix whose transformed copy a bound may hold
TRANSPOSE_UP_TO = 2_000_000  # entries; beyond them enumeration would not repay its transpose

# Set cover
SET_COVER_UP_TO = 40_000_000  # entries; the method holds about 70 bytes for each
COVER_BRANCH_FIRST_UP_TO = 150  # sets; branch and bound then mostly spares loading numba
COVER_CORE_FROM = 100_000  # entries; the bound and the search then work on a core of the sets,
COVER_CORE_FROM_SETS_PER_ITEM = 20  # if there are also so many sets for each item
COVER_SIMPLEX_ITEMS_UP_TO = 300  # with uneven amounts; a pivot takes their square
COVER_HIGHS_COST_UP_TO = 100_000  # units of cost; beyond them HiGHS's tolerances could hide one

# Facility location and medoids
CLIENT_WEIGHTING_UP_TO = 2_000_000  # reachable pairs, which it sorts
COMPILE_FACILITY_FROM = 10_000  # pairs
MEDOIDS_BOUND_UP_TO = 25_000**2  # pairs; beyond them there is a bound only on request
MEDOIDS_ALL_SWAPS_UP_TO = 5000**2  # pairs; beyond them the swaps try only what the bound favours
SHORTLIST_UP_TO = 12_000_000  # entries in one shortlist, at 12 bytes each
MANY_PICKS_FROM = 200  # picks; with so many, and
MANY_PICKS_SHARE = 1 / 50  # this share of the candidates, only near neighbours matter
MANY_PICKS_BOUND_UP_TO = 1.5e9  # work of a pass over all pairs; beyond it, only on request
PRODUCTS_FROM = 32  # columns; wider rows are compared by matrix products first,
PRODUCTS_PICKS_FROM = 100  # if there are so many picks

# Centres
RECENTRE_FROM = 1000  # clients
SWAP_CENTERS_FROM = 151  # candidates; with fewer, branching is done before numba has loaded
CENTERS_POOL = 8000  # candidates; beyond so many, covers are sought among a sample
CENTERS_ENTRIES_UP_TO = 25_000_000  # candidates in that pool times the first active clients
SEPARATION_SAMPLE = 10_000  # clients; with over three times as many, a sample is looked at first
LIST_BALLS_UP_TO = 20_000_000  # pairs within the radius of `within`
COVER_LISTED_UP_TO = 4_000_000  # such pairs; a cover of more is found by row generation
PIVOTS_FROM = 100_000_000  # distances; below this all are computed to list the balls

# Dispersion
DISPERSION_POOL = 2000  # candidates whose distances are all held, for the least distance
DISPERSION_RESTART_UP_TO = 32  # picks, for many starts over more candidates than a pool holds
DISPERSION_BRANCH_FIRST_UP_TO = 40  # candidates
ANNEAL_DISPERSION_UP_TO = 3000  # candidates; the annealing of the sum holds all distances
DISPERSION_SCAN_UP_TO = 1e9  # distances, for the sum's bound where the metric is unknown

# Modular functions
KNAPSACK_SEARCH_UP_TO = 64  # budgets, counting each group; each chain holds a load for every one

# Pairwise functions
ANNEAL_PAIRWISE_FROM = 100  # elements
CONVEX_UP_TO = 2000  # elements whose pairs the semidefinite bound factorises
CERTIFIED_CONVEX_UP_TO = 8000  # likewise, with `certify`

# Determinants
COMPILE_DETERMINANT_FROM = 400_000  # entries of the features
DESIGN_EXCHANGES_UP_TO = 500_000  # runs times candidates; the general search has a candidate list
