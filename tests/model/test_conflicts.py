import copy
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import submodkit as sk
import submodkit_imvs as imvs
from submodkit import functions as fn
from submodkit._base import thresholds
from submodkit._base.clock import Clock
from submodkit._data import close_pairs
from submodkit._model.constraints import family_of


def adjacency(conflicts, size):
    graph = family_of(conflicts, size).graph
    joined = np.zeros((size, size), bool)
    for element in range(size):
        neighbours = graph.neighbours(element, Clock())
        assert len(set(neighbours)) == len(neighbours)
        joined[element, neighbours] = True
    return joined


def closer(distances, limit):
    return (distances < limit) & ~np.eye(len(distances), dtype=bool)


def arcs(points):
    latitude, longitude = np.radians(points).T
    north = np.sin((latitude[:, None] - latitude) / 2) ** 2
    east = np.sin((longitude[:, None] - longitude) / 2) ** 2
    chord = np.sqrt(north + np.outer(np.cos(latitude), np.cos(latitude)) * east)
    return 2 * 6_371_008.8 * np.arcsin(np.minimum(chord, 1))


def point_sets():
    rng = np.random.default_rng(0)
    plane = rng.random((700, 2))
    copies = rng.normal(size=(350, 24)).repeat(2, axis=0) + 0.05 * rng.normal(size=(700, 24))
    outlier = np.vstack([plane[1:], [[1e9, 1e9]]])
    two_towns = plane + 1e7 * (np.arange(700) % 2)[:, None]
    bits = rng.random((700, 30)) < 0.3
    globe = plane * [180, 360] - [90, 180]
    for points in (plane, plane + 1e8, plane * 1e-30, outlier, two_towns, copies):
        yield points, "euclidean", cdist(points, points)
    single = copies.astype(np.float32)
    yield single, "cosine", cdist(single, single, "cosine")
    yield copies, "sqeuclidean", cdist(copies, copies, "sqeuclidean")
    yield plane, "manhattan", cdist(plane, plane, "cityblock")
    yield bits, "jaccard", cdist(bits, bits, "jaccard")
    yield globe, "haversine", arcs(globe)
    one_way = rng.random((700, 700))
    yield one_way, "precomputed", np.minimum(one_way, one_way.T)
    yield plane, lambda a, b: cdist(a, b, "chebyshev"), cdist(plane, plane, "chebyshev")


@pytest.mark.parametrize("way", ["directly", "by filter", "with a crowd"])
def test_within_finds_exactly_the_close_pairs(way, monkeypatch):
    if way != "directly":
        monkeypatch.setattr(thresholds, "JOIN_DIRECTLY_UP_TO", 0)
        settings = close_pairs.JoinSettings(most_axes=16, leaf=16, wide_leaf=100, tile_width=256)
        monkeypatch.setattr(close_pairs, "_SETTINGS", settings)
    if way == "with a crowd":
        monkeypatch.setattr(thresholds, "LIST_CONFLICTS_UP_TO", 1000)
    for points, metric, distances in point_sets():
        ranked = np.unique(distances[distances <= np.quantile(distances, 0.015)].astype(np.float32))
        limit = float(ranked[-2:].mean(dtype=float))
        conflicts = sk.Conflicts.within(points, limit, metric)
        assert (adjacency(conflicts, 700) == closer(distances, limit)).all(), metric
        graph = family_of(conflicts, 700).graph
        assert (graph.crowd is not None) == (way == "with a crowd")
        parts = graph.partition()
        assert (distances[(parts[:, None] == parts) & ~np.eye(700, dtype=bool)] < limit).all()


def test_points_at_exactly_the_distance_may_stay(monkeypatch):
    monkeypatch.setattr(thresholds, "JOIN_DIRECTLY_UP_TO", 0)
    grid = np.argwhere(np.ones((20, 20))) * 3.0 + 1e6
    assert not adjacency(sk.Conflicts.within(grid, 3), 400).any()
    assert adjacency(sk.Conflicts.within(grid, np.nextafter(3, 4)), 400).sum() == 4 * 19 * 20
    assert not adjacency(sk.Conflicts.within(np.zeros((3, 1)), 0), 3).any()


def test_every_form_gives_one_graph():
    expected = np.zeros((4, 4), bool)
    expected[[0, 1, 1, 2], [1, 0, 2, 1]] = True
    stored = sparse.coo_array(([0.0, 1, 5], ([0, 2, 3], [1, 1, 0])), (4, 4))
    for conflicts in (
        sk.Conflicts([(0, 1), (2, 1), (1, 0), (3, 3)]),
        sk.Conflicts(pair for pair in [{0, 1}, {1, 2}]),
        sk.Conflicts(np.triu(expected)),
        sk.Conflicts(sparse.csr_matrix(expected + np.eye(4))),
        sk.Conflicts.within(stored, 2, "precomputed"),
    ):
        assert (adjacency(conflicts, 4) == expected).all()
    assert not adjacency(sk.Conflicts([]), 4).any()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sk.Conflicts([(0, 4)]), "holds 4, outside the range 0 to 3"),
        (lambda: sk.Conflicts([(0, -1)]), "holds -1"),
        (lambda: sk.Conflicts([(0, 1.5)]), "pairs of integer positions"),
        (lambda: sk.Conflicts(np.eye(4, dtype=int)), "sparse or Boolean"),
        (lambda: sk.Conflicts([0, 1]), "2 dimension"),
        (lambda: sk.Conflicts(sparse.eye_array(3)), "has 3 rows, but the ground set has 4"),
        (lambda: sk.Conflicts(sparse.eye_array(4, 3)), "a row and a column for each"),
        (lambda: sk.Conflicts.within(np.eye(5), 1), "has 5 rows"),
        (lambda: sk.Conflicts.within(np.eye(4), -1), "distance must be"),
        (lambda: sk.Conflicts.within([0, 1, np.nan, 2], 1), "must be finite"),
    ],
)
def test_bad_conflicts_are_named(build, message):
    with pytest.raises(sk.InputError, match=message):
        sk.Problem(fn.Modular(np.ones(4)), build())


def test_initial_and_minimums_that_clash_are_named():
    triangle = sk.Conflicts([(0, 1), (1, 2), (0, 2)])
    problem = sk.Problem(fn.Modular([1, 2, 3]), triangle)
    with pytest.raises(
        sk.InputError, match="initial holds 0 and 2, a pair that 'conflicts' forbids"
    ):
        sk.maximize(problem, initial=[0, 2])
    with pytest.raises(
        sk.InputError, match=r"satisfies 'conflicts' and 'cardinality' \(with its min"
    ):
        sk.maximize(sk.Problem(problem.function, [triangle, sk.Cardinality(2, at_least=2)]))


@pytest.mark.parametrize(
    "name", ["uc", "wcb", "uc-wcb", "density", "stochastic", "random", "sieve"]
)
def test_every_algorithm_keeps_conflicts_and_claims_no_guarantee(name):
    points = np.random.default_rng(1).random((150, 2))
    problem = sk.Problem(fn.FeatureBased(points), sk.Conflicts.within(points, 0.2))
    result = sk.maximize(problem, name)
    assert not closer(cdist(points, points), 0.2)[np.ix_(*[result.selected] * 2)].any()
    assert len(result.selected) > 12 and result.guarantee is None
    for twin in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert sk.maximize(twin, name).selected == result.selected


@pytest.mark.parametrize("count", [0, 1, 3])
def test_few_or_equal_points_leave_at_most_one(count):
    apart = sk.Conflicts.within(np.zeros((count, 2)), 1)
    for algorithm in ("auto", "exact", "stochastic"):
        result = sk.maximize(sk.Problem(fn.Modular(np.ones(count)), apart), algorithm)
        assert result.value == min(count, 1)


def test_blocks_of_subsets_are_refused():
    problem = imvs.build_problem(imvs.Scenario())
    with pytest.raises(sk.InputError, match="only to a SetFunction"):
        sk.Problem(problem.function, sk.Conflicts([(0, 1)]))


def test_random_greedy_refuses_and_names_auto():
    with pytest.raises(sk.InputError, match="use 'auto'"):
        sk.maximize(sk.Problem(fn.Modular([1, 2]), sk.Conflicts([(0, 1)])), "random-greedy")
