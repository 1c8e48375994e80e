"""Curves, rankings and alternatives. `tests/solve/test_restarts.py` runs their soak."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import submodkit as sk
from submodkit import functions as fn
from submodkit._base import thresholds

RNG = np.random.default_rng(0)
POINTS = RNG.random((12, 2))
COSTS = RNG.integers(1, 6, 12)
SETS = RNG.random((12, 30)) < 0.2


def subsets():
    return (list(s) for size in range(13) for s in itertools.combinations(range(12), size))


def test_a_curve_moves_the_named_budget_and_keeps_the_others():
    problem = sk.Problem(fn.Coverage(SETS), [3, sk.Knapsack(COSTS, 1, name="money")])
    curve = sk.curve(problem, [9, 2, 5.5], "money")
    assert curve.budgets == [9, 2, 5.5]
    for budget, result in zip(curve.budgets, curve.results, strict=True):
        fitting = [s for s in subsets() if len(s) <= 3 and COSTS[s].sum() <= budget]
        assert result.value == result.upper_bound == max(SETS[s].any(0).sum() for s in fitting)
    assert str(curve).splitlines()[1].startswith("money 2: value")


def test_the_plot_has_the_answer_the_bound_and_random_picks():
    curve = sk.curve(sk.Problem(fn.Medoids(POINTS)), [1, 2, 4])
    (axes,) = curve.plot().axes
    answer, bound, random = (line.get_ydata() for line in axes.lines)
    assert list(answer) == [result.loss for result in curve.results]
    assert (bound <= answer).all() and (answer < random).all()
    assert axes.get_ylabel() == "mean distance"


def test_a_callback_ends_the_whole_curve():
    curve = sk.curve(sk.Problem(fn.Coverage(SETS)), [4, 2], callback=lambda step: True)
    assert curve.budgets == [2] and curve.results[0].stop_reason == "callback"


@pytest.mark.parametrize("stored", [10**6, 100])
def test_every_prefix_of_a_ranking_is_near_a_solve_of_its_size(stored, monkeypatch):
    monkeypatch.setattr(thresholds, "STORE_DISTANCES_UP_TO", stored)
    points = np.random.default_rng(1).normal(size=(300, 10))
    function, quick = fn.Medoids(points), sk.Auto(0.05)
    result = sk.rank(sk.Problem(function, 30), quick)
    assert len(result.selected) == 30 and result.loss_lower_bound <= result.loss
    for size in (5, 12, 30):
        prefix = result.selected[:size]
        alone = sk.maximize(sk.Problem(function, size), quick)
        assert cdist(points, points[prefix]).min(1).mean() <= 1.025 * alone.loss
        assert function([]) + sum(result.gains[:size]) == pytest.approx(function(prefix))


def test_a_ranking_under_a_knapsack_goes_by_gain_for_the_cost():
    problem = sk.Problem(fn.Modular([10, 6, 2, 1]), sk.Knapsack([10, 2, 1, 9], 22))
    assert sk.rank(problem, initial=[3]).selected == [3, 1, 2, 0]


def test_alternatives_are_the_best_sets_in_order():
    weights = RNG.random(12)
    found = sk.alternatives(sk.Problem(fn.Modular(weights), sk.Knapsack(COSTS, 9)), 6)
    values = sorted((weights[s].sum() for s in subsets() if COSTS[s].sum() <= 9), reverse=True)
    assert [result.value for result in found] == pytest.approx(values[:6])
    assert [result.certificate == "proven optimal" for result in found] == [True] + [False] * 5
    assert all(list(result.usage) == ["knapsack"] for result in found)


def test_fewer_alternatives_come_back_and_a_spread_keeps_its_size():
    found = sk.alternatives(sk.Problem(fn.Dispersion(POINTS, kind="min"), 5), 4, differ=5)
    assert [len(result.selected) for result in found] == [5, 5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: sk.curve(p, [1, 2]), "set vary to one of"),
        (lambda p: sk.curve(p, [1], "knapsak"), "knapsack"),
        (lambda p: sk.curve(p, [], "knapsack"), "budgets is empty"),
        (lambda p: sk.curve(p, [1.5], "cardinality"), "whole number"),
        (lambda p: sk.rank(p, start=[1]), "rank does not support the option start"),
        (lambda p: sk.alternatives(p, 2, differ=0), "differ must be"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(sk.InputError, match=message):
        call(sk.Problem(fn.Coverage(SETS), [3, sk.Knapsack(COSTS, 5)]))


def test_a_curve_refuses_a_budget_for_each_group():
    problem = sk.Problem(fn.Modular([1, 2]), sk.Knapsack([1, 1], 1, groups=["a", "b"]))
    with pytest.raises(sk.InputError, match="one number, which applies to every group"):
        sk.curve(problem, [{"a": 1, "b": 2}])
