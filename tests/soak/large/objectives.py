"""Every function and wrapper on thousands of rows, each beside its formula written plainly."""

from collections.abc import Callable
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

import submodkit as sk
from submodkit import functions as fn
from submodkit.functions._mmd import function as mmd


class Shape(NamedTuple):
    function: str
    rows: int
    picks: int
    width: int = 8  # columns, or entries in a sparse row
    form: str = ""  # a metric, or "dense"; by default it is drawn
    constraint: str = ""  # a side constraint that must be among those drawn
    algorithm: str = ""  # for the run with a limit
    lowered: tuple[tuple[str, float], ...] = ()  # thresholds that these sizes could not pass


class Objective(NamedTuple):
    function: sk.SetFunction
    value: Callable[[np.ndarray], float]
    fills: bool = False  # whether its value falls as sets grow, so that sizes must be equal


def points_of(rng, shape):
    """Normal rows, or 40 clusters of unequal size and spread."""
    points = rng.standard_normal((shape.rows, shape.width))
    if rng.random() < 0.6:
        clusters = (40 * rng.random(shape.rows) ** 2).astype(int)
        points *= rng.uniform(0.3, 1.2, (40, 1))[clusters]
        points += 2 * rng.standard_normal((40, shape.width))[clusters]
    return points


def measured(rng, shape):
    """Return the rows as the user has them, their metric, and both for scipy."""
    metric = shape.form or str(
        rng.choice(["euclidean"] * 2 + ["sqeuclidean", "cosine", "manhattan"])
    )
    points = points_of(rng, shape)
    if metric == "jaccard":
        points = points > np.quantile(points, 1 - 8 / shape.width, axis=1, keepdims=True)
        return sparse.csr_array(points), metric, points, metric
    if metric == "sparse":
        points = np.maximum(points - np.quantile(points, 0.94, axis=1, keepdims=True), 0)
        return sparse.csr_array(points), "euclidean", points, "euclidean"
    given = points.astype(np.float32 if rng.random() < 0.3 else float)
    return given, metric, given.astype(float), metric.replace("manhattan", "cityblock")


def up_to_a_constant(function, formula):
    """The constant of a loss is the library's choice, so it is read off one set."""
    some = np.arange(3)
    constant = function(some) - formula(some)
    return Objective(function, lambda picks: formula(picks) + constant if len(picks) else 0.0)


def capped_medoids(rng, shape):
    """The cap lets about four fifths of the picks reach everyone."""
    points, weights = rng.random((shape.rows, 2)), rng.lognormal(0, 2, shape.rows)
    distances = cdist(points, points)
    distances[distances > 0.75 / shape.picks**0.5] = np.inf
    function = fn.Medoids(distances, "precomputed", weights=weights)
    saved = np.maximum(function.loss.ceiling - distances, 0) * weights / weights.sum()
    return Objective(function, lambda picks: saved[picks].max(0, initial=0).sum())


def medoids(rng, shape):
    given, metric, points, name = measured(rng, shape)
    weights = rng.lognormal(0, 1, shape.rows) if rng.random() < 0.3 else np.ones(shape.rows)
    return up_to_a_constant(
        fn.Medoids(given, metric, weights=weights),
        lambda picks: -cdist(points[picks], points, name).min(0) @ weights / weights.sum(),
    )


def centers(rng, shape):
    given, metric, points, name = measured(rng, shape)
    return up_to_a_constant(
        fn.Centers(given, metric), lambda picks: -cdist(points[picks], points, name).min(0).max()
    )


def within(rng, shape):
    points = rng.random((shape.rows, 2))
    radius = 0.6 / shape.picks**0.5
    return Objective(
        fn.Centers(points).within(radius),
        lambda picks: (cdist(points[picks], points).min(0, initial=9) <= radius).sum(),
    )


def max_min(rng, shape):
    given, metric, points, name = measured(rng, shape)
    return Objective(
        fn.Dispersion(given, metric), lambda picks: pdist(points[picks], name).min(), fills=True
    )


def max_sum(rng, shape):
    if shape.form == "precomputed":
        matrix = np.triu(rng.integers(10, size=(shape.rows, shape.rows)), 1)
        function = fn.Dispersion(matrix + matrix.T, "precomputed", "sum")
        return Objective(function, lambda picks: matrix[np.ix_(picks, picks)].sum())
    given, metric, points, name = measured(rng, shape)
    function = fn.Dispersion(given, metric, "sum")
    return Objective(function, lambda picks: pdist(points[picks], name).sum())


def amounts(rng, shape, columns=None):
    """Entries lie between 0 and 1. Some rows are longer, and some columns more popular."""
    if shape.form == "dense" and columns is None:
        return rng.random((shape.rows, shape.width)) ** 6 * rng.uniform(0.2, 0.99, (shape.rows, 1))
    count = int(1.1 * shape.rows * shape.width)
    size = (shape.rows, columns or max(shape.rows // 2, shape.picks * shape.width))
    places = (rng.random((count, 2)) ** [1.2, 1.5] * size).astype(np.int32).T
    matrix = sparse.csr_array((rng.random(count), places), size)
    matrix.data = np.minimum(matrix.data, 0.99)
    return matrix


def dense(rows):
    return rows.toarray() if sparse.issparse(rows) else rows


def coverage(rng, shape):
    covers = amounts(rng, shape) > (0.7 if shape.form == "dense" else 0)
    weights = rng.integers(1, 10, covers.shape[1])
    return Objective(fn.Coverage(covers, weights), lambda s: (covers[s].sum(0) > 0) @ weights)


def threshold(rng, shape):
    matrix = amounts(rng, shape)
    return Objective(
        fn.ThresholdCoverage(matrix, 1.5), lambda s: np.minimum(matrix[s].sum(0), 1.5).sum()
    )


def reserves(rng, shape):
    """Few columns of very uneven amounts. Half of each column's total is wanted."""
    size = (shape.rows, shape.width)
    matrix = np.ceil(rng.lognormal(2, 2, size)) * (rng.random(size) < 0.3)
    wanted = np.ceil(matrix.sum(0) / 2)
    return Objective(
        fn.ThresholdCoverage(matrix, wanted), lambda s: np.minimum(matrix[s].sum(0), wanted).sum()
    )


def saturated(rng, shape):
    matrix = amounts(rng, shape)
    caps = 0.1 * matrix.sum(0)
    return Objective(
        fn.SaturatedCoverage(matrix, 0.1), lambda s: np.minimum(matrix[s].sum(0), caps).sum()
    )


def probabilistic(rng, shape):
    matrix = amounts(rng, shape)
    return Objective(
        fn.ProbabilisticCoverage(matrix), lambda s: (1 - (1 - dense(matrix[s])).prod(0)).sum()
    )


def features(rng, shape):
    matrix = amounts(rng, shape)
    return Objective(fn.FeatureBased(matrix), lambda s: np.sqrt(matrix[s].sum(0)).sum())


def facility(rng, shape):
    matrix = amounts(rng, shape)
    return Objective(
        fn.FacilityLocation(matrix), lambda s: dense(matrix[s]).max(0, initial=0).sum()
    )


def pairwise(rng, shape):
    matrix = amounts(rng, shape, shape.rows)
    matrix = matrix + matrix.T
    if shape.function == "SumRedundancy":
        function, rewards, penalty = fn.SumRedundancy(matrix, 1.0), np.ones(shape.rows), 1
        function, rewards = function + fn.Modular(extra := rng.random(shape.rows)), rewards + extra
    else:
        penalty = float(rng.choice([0.4, 1]))
        function, rewards = fn.GraphCut(matrix, penalty), matrix.sum(1)
    return Objective(function, lambda s: rewards[s].sum() - penalty * matrix[s][:, s].sum())


def modular(rng, shape):
    weights = rng.random(shape.rows)
    return Objective(fn.Modular(weights), lambda picks: weights[picks].sum())


def log_determinant(matrix):
    return np.linalg.slogdet(matrix)[1]


def determinant(rng, shape):
    rows = points_of(rng, shape)
    return Objective(
        fn.LogDeterminant.from_features(rows, "dot", ridge=1.0),
        lambda picks: log_determinant(np.eye(shape.width) + rows[picks].T @ rows[picks]),
    )


def design(rng, shape):
    model = rng.uniform(-1, 1, (shape.rows, min(shape.width, shape.picks // 3)))
    function = fn.DOptimal(model)
    return Objective(function, function)  # its shift and ridge are the library's choice


def variance(rng, shape):
    model = rng.uniform(-1, 1, (shape.rows, max(min(shape.width, shape.picks // 3), 1)))
    places = rng.uniform(-1, 1, (200, model.shape[1])) if rng.random() < 0.5 else None
    moments = np.eye(model.shape[1]) if places is None else places.T @ places / len(places)

    def value(picks):
        if len(picks) < model.shape[1]:
            return 0.0
        return 1 / np.linalg.solve(model[picks].T @ model[picks], moments).trace()

    return Objective(fn.AOptimal(model, places), value)


def sample(rng, shape):
    points = points_of(rng, shape)
    target = points if shape.rows < 3000 else points[:1500] + 0.1
    # The summary of a large target stands in where it is exact enough to be judged by the formula.
    summarised = shape.width <= 4 and rng.random() < 0.5
    with mock.patch.object(mmd, "EXACT_UP_TO", 0 if summarised else mmd.EXACT_UP_TO):
        function = fn.MMD(points, None if target is points else target)

    def mean(ours, theirs):
        return np.exp(cdist(ours, theirs, "sqeuclidean") / (-2 * function.bandwidth**2)).mean()

    def value(picks):
        rows = points[picks]
        return 2 - np.sqrt(mean(rows, rows) - 2 * mean(rows, target) + within) if len(rows) else 0.0

    within = mean(target, target)
    return Objective(function, value, fills=True)


def gaussian(rng, shape):
    places = rng.random((shape.rows, 2))
    kernel = np.exp(-cdist(places, places, "sqeuclidean") * 30)
    noisy = kernel + 0.1 * np.eye(shape.rows)
    inverse = np.linalg.inv(noisy)
    return Objective(
        fn.GaussianMutualInformation(kernel, 0.1),
        lambda s: sum(log_determinant(each[np.ix_(s, s)]) for each in (noisy, inverse)) / 2,
    )


def black_box(rng, shape):
    matrix = dense(amounts(rng, shape))

    def value(picks):
        return np.sqrt(matrix[picks].sum(0)).sum()

    return Objective(fn.FromCallable(value, shape.rows, monotone=True, submodular=True), value)


class OwnFunction(sk.SetFunction):
    monotone = submodular = True

    def __init__(self, matrix):
        self.matrix, self.n = matrix, len(matrix)

    def start(self):
        return OwnState(self.matrix)


class OwnState(sk.State):
    def __init__(self, matrix):
        self.matrix, self.best = matrix, np.zeros(matrix.shape[1])

    def gains(self, candidates):
        return np.maximum(self.matrix[candidates] - self.best, 0).sum(1)

    def add(self, element):
        self.best = np.maximum(self.best, self.matrix[element])


def own(rng, shape):
    matrix = amounts(rng, shape._replace(form="dense", width=100))
    return Objective(OwnFunction(matrix), lambda picks: matrix[picks].max(0, initial=0).sum())


def sum_of(parts):
    function = sum(part.function for part in parts)
    return Objective(function, lambda picks: sum(part.value(picks) for part in parts))


def scenarios(rng, shape):
    kinds = rng.choice([coverage, threshold, probabilistic, features, facility], 2)
    return sum_of([kind(rng, shape._replace(form="")) for kind in rng.choice(kinds, 6)])


def views(rng, shape):
    return sum_of([medoids(rng, shape) for _ in range(9)])


def side_by_side(parts):
    firsts = np.cumsum([0, *(part.function.n for part in parts)])

    def value(picks):
        spans = zip(parts, firsts, firsts[1:], strict=False)
        return sum(
            part.value(picks[(low <= picks) & (picks < high)] - low) for part, low, high in spans
        )

    return Objective(fn.Separable([part.function for part in parts]), value)


def separable(rng, shape):
    """Two kinds of part, of which some merge and some do not."""
    kinds = rng.choice([coverage, threshold, features, facility, modular, determinant, own], 2)
    sizes = map(len, np.array_split(range(shape.rows), min(shape.picks // 2 + 1, 12)))
    shapes = [shape._replace(rows=size, form="") for size in sizes]
    return side_by_side([rng.choice(kinds)(rng, each) for each in shapes])


def copies(rng, shape):
    """Multiples of one matrix of 65 rows, as in caching."""
    matrix = rng.random((65, 400)) * (rng.random((65, 400)) < 0.08)
    whole = fn.FacilityLocation(sparse.csr_array(matrix))
    inner = Objective(whole, lambda picks: matrix[picks].max(0, initial=0).sum())
    parts = [
        Objective(factor * whole, lambda picks, factor=factor: factor * inner.value(picks))
        for factor in rng.lognormal(0, 1, shape.rows // 65)
    ]
    rest = [modular(rng, shape._replace(rows=shape.rows % 65))] if shape.rows % 65 else []
    return side_by_side(parts + rest)


def worst_of_sums(rng, shape):
    weights = rng.random((rng.choice([50, 120]), shape.rows)) ** rng.choice([1, 4])
    return Objective(fn.WorstOf(map(fn.Modular, weights)), lambda s: weights[:, s].sum(1).min())


# Each with the most rows that are drawn for it.
FUNCTIONS = {
    "Medoids": (medoids, 20_000),
    "capped": (capped_medoids, 1500),
    "Centers": (centers, 20_000),
    "within": (within, 6000),
    "Dispersion": (max_min, 20_000),
    "Dispersion sum": (max_sum, 20_000),
    "Coverage": (coverage, 20_000),
    "ThresholdCoverage": (threshold, 20_000),
    "reserves": (reserves, 5000),
    "SaturatedCoverage": (saturated, 20_000),
    "ProbabilisticCoverage": (probabilistic, 20_000),
    "FeatureBased": (features, 20_000),
    "FacilityLocation": (facility, 20_000),
    "GraphCut": (pairwise, 20_000),
    "SumRedundancy": (pairwise, 20_000),
    "Modular": (modular, 20_000),
    "LogDeterminant": (determinant, 20_000),
    "DOptimal": (design, 20_000),
    "AOptimal": (variance, 20_000),
    "MMD": (sample, 20_000),
    "GaussianMutualInformation": (gaussian, 600),
    "FromCallable": (black_box, 300),
    "SetFunction": (own, 2000),
    "scenarios": (scenarios, 4000),
    "views": (views, 600),
    "Separable": (separable, 6000),
    "copies": (copies, 20_000),
    "WorstOf": (worst_of_sums, 4000),
}


def plain(rng, shape):
    return FUNCTIONS[shape.function][0](rng, shape)


def spread(rng, shape, objective):
    """Return how much the values of random picks differ, which makes terms comparable."""
    sets = [rng.permutation(shape.rows)[: shape.picks] for _ in range(6)]
    return float(np.std([objective.value(picks) for picks in sets])) or 1.0


def scaled(rng, shape, inner):
    factor = 10.0 ** rng.uniform(-3, 3)
    return inner._replace(function=factor * inner.function, value=lambda s: factor * inner.value(s))


def plus(rng, shape, inner, other):
    weight = spread(rng, shape, inner) / spread(rng, shape, other) * 10 ** rng.uniform(-1, 0.3)
    return Objective(
        inner.function + weight * other.function,
        lambda picks: inner.value(picks) + weight * other.value(picks),
        inner.fills or other.fills,
    )


def with_scores(rng, shape, inner):
    return plus(rng, shape, inner, modular(rng, shape))


def with_its_like(rng, shape, inner):
    return plus(rng, shape, inner, plain(rng, shape))


def with_another(rng, shape, inner):
    other = (coverage, features, determinant, facility)[rng.integers(4)]
    return plus(rng, shape, inner, other(rng, shape._replace(form="", width=8)))


def worst(rng, shape, inner):
    other = plain(rng, shape)
    some = rng.permutation(shape.rows)[: shape.picks]
    factor = abs(inner.value(some) / other.value(some))
    return Objective(
        fn.WorstOf([inner.function, factor * other.function]),
        lambda picks: min(inner.value(picks), factor * other.value(picks)),
        inner.fills,
    )


def information(rng, shape, inner):
    """Given private rows, and for a submodular function sometimes with a query."""
    if inner.fills:  # there `initial` is the way to name what one has
        return inner
    private, query = np.split(rng.permutation(shape.rows)[: 3 * shape.picks], [shape.picks // 2])
    asked = np.union1d(private, query)
    base, whole = inner.value(private), inner.value(asked)

    def gain(picks):
        return inner.value(np.union1d(picks, private)) - base

    if not inner.function.submodular or rng.random() < 0.6:
        return Objective(fn.Information(inner.function, private=private), gain)
    return Objective(
        fn.Information(inner.function, query, private),
        lambda picks: gain(picks) + whole - inner.value(np.union1d(picks, asked)),
    )


WRAPPERS = (scaled, with_scores, with_its_like, with_another, worst, information)
