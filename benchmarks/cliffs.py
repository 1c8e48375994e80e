"""Hunt for cliffs: `python -m benchmarks.cliffs [CELLS]`, after `submodkit compile`.

Each cell draws a function, size, k, width, metric, storage, constraint and wrapper from its number.
`auto` gets a limit of 2 s. A cell fails if the whole call takes over 3 s, if its answer leaves room
unused, or if a random pick is no worse. A plain numpy greedy gets the same 2 s.
"""

import argparse
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import submodkit as sk
from benchmarks import cliffs_plain as plain
from benchmarks.measure import print_header, print_row
from submodkit import functions as fn

LIMIT, ALLOWED = 2.0, 3.0
OF_DISTANCES = {
    "Medoids": ("medoids", fn.Medoids),
    "Centers": ("centres", fn.Centers),
    "Dispersion": ("min", fn.Dispersion),
    "Dispersion sum": ("sum", lambda points, metric: fn.Dispersion(points, metric, "sum")),
}
OF_MATRICES = (
    "Coverage", "ThresholdCoverage", "ProbabilisticCoverage", "SaturatedCoverage", "FeatureBased",
    "FacilityLocation", "GraphCut", "SumRedundancy", "Modular", "LogDeterminant",
)  # fmt: skip
# The two that come twice have the most shapes.
FUNCTIONS = (*OF_DISTANCES, *OF_MATRICES, "Medoids", "Centers", "MMD", "AOptimal")
SIZES = (2000, 20_000, 100_000)
SHARES = (0.001, 0.01, 0.1)  # k, of the size
WIDTHS = (8, 32, 100)  # columns, or entries in a sparse row
METRICS = ("euclidean", "sqeuclidean", "cosine", "manhattan", "jaccard", "haversine")
STORAGES = ("float64", "float32", "sparse")
CONSTRAINTS = ("count", "at_least", "initial", "quota", "knapsack", "conflicts")
WRAPPERS = ("plain", "scaled", "with scores", "twice", "private", "worst")


class Cell(NamedTuple):
    function: str
    size: int
    k: int
    width: int
    metric: str
    storage: str
    constraint: str
    wrapper: str


def cell_of(number: int) -> Cell:
    rng = np.random.default_rng(number)
    function = FUNCTIONS[number % len(FUNCTIONS)]
    axes = (SIZES, SHARES, WIDTHS, METRICS, STORAGES, CONSTRAINTS, WRAPPERS)
    size, share, width, metric, *rest = (axis[rng.integers(len(axis))] for axis in axes)
    if function in ("Dispersion", "MMD") and rest[-1] == "private":  # adding to a set is `initial`
        rest[-2:] = "initial", "plain"
    metric = metric if function in OF_DISTANCES else "-"
    return Cell(function, size, max(int(share * size), 10), width, metric, *rest)


def points_for(cell: Cell, rng: np.random.Generator) -> Any:
    """Sixty clusters of unequal size and spread."""
    width = {"haversine": 2, "jaccard": 8 * cell.width}.get(cell.metric, cell.width)
    clusters = (60 * rng.random(cell.size) ** 2).astype(int)
    points = rng.standard_normal((cell.size, width), np.float32)
    points *= rng.uniform(0.3, 1.2, (60, 1)).astype(np.float32)[clusters]
    points += 2 * rng.standard_normal((60, width), np.float32)[clusters]
    if cell.metric == "jaccard":
        return sparse.csr_array(points > 2.5) if cell.storage == "sparse" else points > 2.5
    if cell.storage == "sparse" and cell.metric != "haversine" and cell.function in OF_DISTANCES:
        return sparse.csr_array(np.maximum(points - 1, 0))
    return points.astype(float) if cell.storage == "float64" else points


def matrix_for(cell: Cell, rng: np.random.Generator, square: bool) -> Any:
    """Entries lie between 0 and 1. Some rows are longer, and some columns more popular."""
    if cell.storage != "sparse" and not square:
        matrix = rng.random((cell.size, cell.width), np.float32) ** 6
        return np.where(matrix > 0.3, matrix, 0).astype(cell.storage)
    count = cell.size * cell.width // (1 + square)
    rows, columns = (cell.size * rng.random((2, count)) ** [[1.2], [1.5]]).astype(np.int32)
    matrix = sparse.csr_array((rng.random(count), (rows, columns)), (cell.size, cell.size))
    matrix = matrix + matrix.T if square else matrix
    matrix.data = np.minimum(matrix.data, 0.99)
    return matrix


def function_for(cell: Cell, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return a call that builds the library's function, and the plain one."""
    name = cell.function
    if name in OF_DISTANCES:
        kind, build = OF_DISTANCES[name]
        points = points_for(cell, rng)
        return lambda: build(points, cell.metric), plain.Distances(points, cell.metric, kind)
    if name == "LogDeterminant":
        rows = points_for(cell, rng)
        return lambda: fn.LogDeterminant.from_features(rows, "dot"), plain.Determinant(rows)
    if name == "MMD":  # no time limit covers the comparison with the target, so that is small
        rows = points_for(cell, rng)
        return lambda: fn.MMD(rows, rows[:500], 10.0), plain.Discrepancy(rows, rows[:500], 10.0)
    if name == "AOptimal":
        rows = points_for(cell, rng)[:, : cell.k // 3]
        return lambda: fn.AOptimal(rows), plain.Variance(rows)
    if name == "Modular":
        weights = rng.random(cell.size)
        nothing = sparse.csr_array((cell.size, cell.size))
        return lambda: fn.Modular(weights), plain.Pairs(nothing, weights, 0)
    matrix = matrix_for(cell, rng, square=name in ("GraphCut", "SumRedundancy"))
    totals = np.asarray(matrix.sum(axis=0))
    if name == "GraphCut":
        return lambda: fn.GraphCut(matrix, 0.5), plain.Pairs(matrix, totals, 0.5)
    if name == "SumRedundancy":
        rewards = np.full(cell.size, 10.0)
        return lambda: fn.SumRedundancy(matrix, 10.0), plain.Pairs(matrix, rewards, 1)
    options, amounts, curve = {
        "Coverage": ((), lambda x: x > 0, lambda z, at: np.minimum(z, 1)),
        "ThresholdCoverage": ((2.0,), None, lambda z, at: np.minimum(z, 2)),
        "SaturatedCoverage": ((0.2,), None, lambda z, at: np.minimum(z, 0.2 * totals[at])),
        "ProbabilisticCoverage": ((), lambda x: -(-x).log1p(), lambda z, at: -np.expm1(-z)),
        "FeatureBased": ((), None, lambda z, at: np.sqrt(z)),
        "FacilityLocation": ((), None, None),
    }[name]
    held = matrix if amounts is None else amounts(sparse.csr_array(matrix, dtype=float))
    return lambda: getattr(fn, name)(matrix, *options), plain.Columns(held, curve)


class Limits:
    """A cell's constraints: for the library, and as a mask for the plain methods."""

    def __init__(self, cell: Cell, rng: np.random.Generator) -> None:
        size, k, kind = cell.size, cell.k, cell.constraint
        self.k = k
        self.initial = rng.permutation(size)[: k // 2 * (kind == "initial")].tolist()
        self.costs = rng.uniform(0.5, 1.5, size) if kind == "knapsack" else np.ones(size)
        if cell.function in ("Dispersion", "MMD") and kind == "knapsack":
            self.costs[:] = 0.75  # it takes as many as fit, and the others must take as many
        self.groups, self.each = np.zeros(size, int), k
        self.constraints: list[Any] = [sk.Cardinality(k, at_least=k * (kind == "at_least"))]
        if kind == "knapsack":
            self.constraints = [sk.Knapsack(self.costs, k)]
        elif kind == "quota":
            self.groups, self.each = rng.integers(10, size=size), k // 10
            self.constraints = [sk.Quota(self.groups, self.each)]
        elif kind == "conflicts":
            self.groups, self.each = np.arange(size) // 2, 1
            self.constraints.append(sk.Conflicts(np.arange(size).reshape(-1, 2)))

    def allowed(self, picks: list[int]) -> np.ndarray:
        counts = np.bincount(self.groups[picks], minlength=self.groups.max() + 1)
        fits = (self.costs <= self.k - self.costs[picks].sum()) & (counts < self.each)[self.groups]
        fits[picks] = False
        return fits

    def at_random(self, picks: list[int], rng: np.random.Generator) -> list[int]:
        """Fill the room that some picks leave."""
        picks, room = list(picks), self.k - self.costs[picks].sum()
        counts = np.bincount(self.groups[picks], minlength=self.groups.max() + 1)
        for element in rng.permutation(self.allowed(picks).nonzero()[0]).tolist():
            if room < self.costs.min():
                break
            if self.costs[element] <= room and counts[self.groups[element]] < self.each:
                picks.append(element)
                room -= self.costs[element]
                counts[self.groups[element]] += 1
        return picks


def plain_greedy(formula: Any, limits: Limits, given: list[int], scores: np.ndarray) -> list[int]:
    """Return the picks that it makes in time."""
    picks, end = list(limits.initial), time.perf_counter() + LIMIT
    try:
        for element in [*given, *picks]:
            formula.add(element)
            if time.perf_counter() > end:
                raise TimeoutError
        while (allowed := limits.allowed(picks)).any() and time.perf_counter() < end:
            merits = (formula.gains() + scores) / limits.costs
            picks.append(int(np.where(allowed, merits, -np.inf).argmax()))
            formula.add(picks[-1])
    except TimeoutError:
        pass
    return picks


def run_cell(number: int) -> bool:
    cell = cell_of(number)
    rng = np.random.default_rng([number, 1])
    build, formula = function_for(cell, rng)
    limits = Limits(cell, rng)
    private = rng.permutation(cell.size)[: 50 * (cell.wrapper == "private")].tolist()
    by_chance = limits.at_random(limits.initial, rng)
    scores = np.zeros(cell.size)
    if cell.wrapper == "with scores":  # all picks together earn up to a tenth of the value
        scores = rng.random(cell.size) * abs(formula.value(np.array(by_chance))) / cell.k / 10
    wrap = {
        "plain": lambda f: f,
        "scaled": lambda f: 2 * f,
        "with scores": lambda f: f + fn.Modular(scores),
        "twice": lambda f: f + build(),
        "private": lambda f: fn.Information(f, private=private),
        "worst": lambda f: fn.WorstOf([f, 2 * f]),
    }[cell.wrapper]

    began = time.perf_counter()
    problem = sk.Problem(wrap(build()), limits.constraints)
    result = sk.maximize(problem, initial=limits.initial, time_limit=LIMIT)
    seconds = time.perf_counter() - began

    def value(picks: list[int]) -> float:
        return formula.value(np.union1d(picks, private).astype(int)) + scores[picks].sum()

    greedy = limits.at_random(plain_greedy(formula, limits, private, scores), rng)
    ours, theirs, chance = map(value, (result.selected, greedy, by_chance))
    noise = 1e-9 * abs(chance)
    # Unused room is no fault if filling it gains nothing.
    filled = limits.at_random(result.selected, rng)
    roomy = len(result.selected) < 0.9 * len(filled)
    faults = {
        "late": seconds > ALLOWED,
        "unfilled": roomy and (value(filled) > ours + noise or cell.function == "Dispersion"),
        "no better than random": ours <= chance + noise and theirs > chance + noise,
        "worse than random": ours < chance - noise,
    }
    verdict = ", ".join(fault for fault, found in faults.items() if found)
    leads = [(each - chance) / (abs(chance) or 1) for each in (ours, theirs)]
    print_row([number, *cell, seconds, len(result.selected), *map(float, leads), verdict or "ok"])
    return not verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=int, nargs="?", default=180)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", help="these cells alone")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sk.SubmodkitWarning)
    print_header(
        "Cell", *Cell._fields, "Seconds", "Picks", "Over random", "Plain greedy", "Verdict"
    )
    numbers = options.only or range(options.first, options.first + options.cells)
    passed = [*map(run_cell, numbers)]
    print(f"\n{sum(passed)} of {len(passed)} cells hold")


if __name__ == "__main__":
    main()
