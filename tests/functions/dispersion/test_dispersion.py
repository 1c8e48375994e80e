"""Max-min and max-sum dispersion, on both sides of every change of method."""

import itertools
import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist

import submodkit as sk
from benchmarks.centers import one_move_loop
from submodkit import functions as fn
from submodkit._base import thresholds
from submodkit._base.clock import Clock, OutOfTime
from submodkit._methods import farthest_first

POINTS = np.random.default_rng(0).random((300, 2))
DISTANCES = cdist(POINTS, POINTS)


@pytest.fixture
def as_if_many(monkeypatch):
    monkeypatch.setattr(thresholds, "DISPERSION_POOL", 60)
    settings = attrs.evolve(farthest_first.SETTINGS, least_pool=8, picks_in_a_pass=2)
    monkeypatch.setattr(farthest_first, "SETTINGS", settings)


def test_the_first_answer_is_that_of_the_plain_loop(as_if_many):
    picks = [0]
    while len(picks) < 200:
        picks.append(int(DISTANCES[picks].min(axis=0).argmax()))
    result = sk.maximize(sk.Problem(fn.Dispersion(POINTS), 200), sk.Auto(0))
    assert result.selected == picks
    values = [pdist(POINTS[picks[:size]]).min() for size in range(2, 201)]
    assert np.cumsum(result.gains)[1:] == pytest.approx(values)


def test_spread_from_samples_beats_farthest_first(as_if_many):
    problem = sk.Problem(fn.Dispersion(POINTS), sk.Cardinality(8))
    first, result = (sk.maximize(problem, sk.Auto(effort)) for effort in (0, 0.1))
    assert len(result.selected) == 8
    assert result.value == pytest.approx(pdist(POINTS[result.selected]).min())
    assert first.value < result.value <= result.upper_bound <= 2.001 * first.value


@pytest.mark.parametrize(("kind", "combine"), [("min", np.min), ("sum", np.sum)])
def test_spread_of_three_among_many_is_the_best(kind, combine):
    a, b, c = np.array([*itertools.combinations(range(110), 3)]).T
    optimum = combine([DISTANCES[a, b], DISTANCES[a, c], DISTANCES[b, c]], axis=0).max()
    function = fn.Dispersion(POINTS[:110], kind=kind)
    result = sk.maximize(sk.Problem(function, sk.Cardinality(3)), sk.Auto(0.2))
    assert result.value == pytest.approx(optimum) and result.upper_bound >= optimum * (1 - 1e-12)


@pytest.mark.parametrize("algorithm", ["auto", "exact"])
@pytest.mark.parametrize("limit", [sk.Cardinality(5), sk.Cardinality(9, at_least=5)])
def test_picks_keep_far_from_a_collection_whatever_lies_within_it(algorithm, limit):
    rows = pd.DataFrame({"x": [0, 0, 0.1, 1, 3, 6.5, 10, 7]}, index=[*"abcdefgh"])
    function = fn.Dispersion(rows)
    result = sk.maximize(sk.Problem(function, limit), algorithm, initial=[0, 1, 2])
    assert (sorted(result.labels), result.value) == ([*"abcfg"], 3.5)
    assert result.certificate == "proven optimal, given `initial`"
    assert function(result.selected) == 0
    scaled = sk.maximize(sk.Problem(2 * function, limit), algorithm, initial=[0, 1, 2])
    assert scaled.value == 7
    bonus = fn.Modular([0, 0, 0, 0, 0, 0, 0, 1])
    summed = sk.maximize(sk.Problem(function + bonus, limit), algorithm, initial=[0, 1, 2])
    assert (sorted(summed.labels), summed.value) == ([*"abcgh"], 4)


def test_a_sum_that_is_stopped_early_still_favours_the_rim(monkeypatch):
    calls, checkpoint = itertools.count(), Clock.checkpoint

    def out_of_time(self, stage=None):
        if next(calls) > 20:
            raise OutOfTime
        checkpoint(self, stage)

    problem = sk.Problem(fn.Dispersion(POINTS, kind="sum"), 80)
    greedy = sk.maximize(problem, "uc")
    monkeypatch.setattr(Clock, "checkpoint", out_of_time)
    result = sk.maximize(problem)
    assert result.stop_reason == "time_limit" and len(result.selected) == 80
    assert pdist(POINTS[result.selected]).sum() > 0.95 * greedy.value


def test_additions_to_a_large_collection_have_a_true_bound(as_if_many):
    function = fn.Dispersion(np.vstack([POINTS[:1], POINTS]))
    result = sk.maximize(sk.Problem(function, 23), sk.Auto(0.05), initial=range(21))
    to_owned = DISTANCES[:20].min(axis=0)
    optimum = np.minimum(DISTANCES, np.minimum.outer(to_owned, to_owned)).max()
    assert result.value == pytest.approx(optimum)
    assert optimum <= result.upper_bound <= to_owned.max()


@pytest.mark.parametrize("kind", ["min", "sum"])
@pytest.mark.parametrize(
    ("limits", "names"),
    [
        ([], []),
        ([sk.Knapsack(1 + np.arange(12) % 3, 6)], ["knapsack"]),
        ([sk.Quota(np.arange(12) % 3, 2)], ["quota"]),
        ([sk.Cardinality(4, name="seats"), sk.Quota(np.arange(12) % 3, 2)], ["seats", "quota"]),
    ],
)
def test_results_and_errors_speak_only_of_the_given_constraints(kind, limits, names):
    problem = sk.Problem(fn.Dispersion(POINTS[:12], kind=kind), limits)
    assert [*sk.maximize(problem).usage] == names
    assert pickle.loads(pickle.dumps(problem)).function([0, 1]) == pytest.approx(DISTANCES[0, 1])
    for algorithm in ("uc", "wcb", "stochastic", "random", "random-greedy", "sieve"):
        try:
            said = " ".join(sk.maximize(problem, algorithm).usage)
        except sk.InputError as error:
            said = str(error)
        assert "at_least" not in said and "cardinality" not in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((POINTS, "euclidean", "max"), "'min' or 'sum'"),
        (([[0, 1], [2, 0]], "precomputed"), "symmetric"),
        (([[0, 1, 2], [1, 0, 2]], "precomputed"), "square"),
        (([[0, np.inf], [np.inf, 0]], "precomputed"), "finite distance for every pair"),
    ],
)
def test_refusals_name_their_cause(arguments, message):
    with pytest.raises(sk.InputError, match=message):
        fn.Dispersion(*arguments)


@pytest.mark.parametrize(("columns", "k"), [(2, 7), (5, 12)])
def test_few_picks_match_many_starts_of_the_one_move_loop(columns, k):
    points = np.random.default_rng(0).random((4000, columns))
    picks = sk.maximize(sk.Problem(fn.Dispersion(points), k)).selected
    assert pdist(points[picks]).min() >= one_move_loop(points, k, 100)


def test_restarts_keep_initial_and_exclusions(as_if_many):
    problem = sk.Problem(fn.Dispersion(POINTS), 4)
    result = sk.maximize(problem, sk.Auto(0.1), initial=[3], exclude=range(70, 300))
    triples = np.array([*itertools.combinations(range(70), 3)]).T
    pairs = [(3, each) for each in triples] + [*itertools.combinations(triples, 2)]
    assert result.selected[0] == 3 and max(result.selected) < 70
    assert result.value == pytest.approx(np.min([DISTANCES[pair] for pair in pairs], axis=0).max())


@pytest.mark.parametrize("seed", range(6))
def test_the_sum_of_any_distances_has_a_true_bound(seed):
    upper = np.triu(np.random.default_rng(seed).integers(10, size=(24, 24)), 1)
    sets = np.array([*itertools.combinations(range(24), 5)]).T
    optimum = sum(upper[pair] for pair in itertools.combinations(sets, 2)).max()
    function = fn.Dispersion(upper + upper.T, "precomputed", "sum")
    assert sk.maximize(sk.Problem(function, 5), "uc", certify=True).upper_bound >= optimum


def test_the_sum_of_random_distances_is_certified_by_the_eigenvalue():
    upper = np.triu(np.random.default_rng(0).integers(10, size=(500, 500)), 1)
    function = fn.Dispersion(upper + upper.T, "precomputed", "sum")
    assert sk.maximize(sk.Problem(function, 50)).ratio > 0.8
