"""`at_least`, on `Cardinality` and `Quota`."""

import math

import numpy as np
import pytest

import submodkit as sk
from submodkit import functions as fn
from submodkit._model import completion
from tests.reference import random_function, subsets

HONOURING = ["auto", "exact", "uc", "wcb", "uc-wcb", "density", "stochastic", "random"]


def random_problem(seed, n=8):
    rng = np.random.default_rng(seed)
    function, plain = random_function(rng, n)
    fees = rng.integers(0, 9, n) * (seed % 2)
    groups, others, costs = rng.permutation(n) % 3, rng.permutation(n) % 2, rng.integers(1, 9, n)
    least, k, budget = rng.integers(0, 3, 3), int(rng.integers(3, 7)), int(rng.integers(10, 25))
    limits = [
        (
            sk.Quota(groups, 2, at_least=least),
            lambda s: all(least[g] <= sum(groups[s] == g) <= 2 for g in range(3)),
        ),
        (sk.Cardinality(k, at_least=k - 1), lambda s: k - 1 <= len(s) <= k),
        (sk.Knapsack(costs, budget), lambda s: costs[s].sum() <= budget),
        (
            sk.Quota(others, 3, at_least={1: 2}),
            lambda s: 2 <= others[s].sum() <= 3 and len(s) - others[s].sum() <= 3,
        ),
    ]
    limits = [limits[at] for at in rng.permutation(4)[: rng.integers(1, 5)]]
    values = {
        frozenset(s): plain(s) - fees[s].sum()
        for s in subsets(n)
        if all(keeps(s) for _, keeps in limits)
    }
    return sk.Problem(function + fn.Modular(-fees), [limit for limit, _ in limits]), values


@pytest.mark.parametrize("enumerated", [16, 0], ids=["tried", "by HiGHS"])
def test_every_algorithm_meets_them_or_there_is_no_way(enumerated, monkeypatch):
    monkeypatch.setattr(completion, "_ENUMERATED", enumerated)
    refused = 0
    for seed in range(enumerated * 2, enumerated * 2 + 32):
        problem, values = random_problem(seed)
        if not values:
            refused += 1
            with pytest.raises(sk.InputError, match=r"at.least|minimum"):
                sk.maximize(problem, "uc")
            continue
        optimum = max(values.values())
        for algorithm in HONOURING:
            result = sk.maximize(problem, algorithm, certify=algorithm == "uc")
            assert result.value == pytest.approx(values[frozenset(result.selected)])
            assert result.upper_bound is None or result.upper_bound >= optimum - 1e-9
            assert not result.guarantee or result.value >= result.guarantee * optimum - 1e-9
            assert algorithm not in ("auto", "exact") or result.value == pytest.approx(optimum)
    assert 0 < refused < 16


def test_a_determinant_without_a_ridge_can_have_exactly_k():
    points = np.random.default_rng(0).normal(size=(30, 6)) / 10
    function = fn.LogDeterminant(points @ points.T, 0)
    assert sk.maximize(sk.Problem(function, sk.Cardinality(4))).selected == []
    result = sk.maximize(sk.Problem(function, sk.Cardinality(4, at_least=4)))
    rows = points[result.selected]
    assert len(rows) == 4
    assert result.value == pytest.approx(np.linalg.slogdet(rows @ rows.T)[1], abs=1e-6)
    assert result.value <= result.upper_bound < 0


def test_greedy_leaves_room_and_the_bound_knows():
    limits = [
        sk.Quota(["a", "a", "b", "b"], math.inf, at_least={"b": 1}),
        sk.Knapsack([5, 3, 2, 4], 5),
    ]
    problem = sk.Problem(fn.Modular([100, 10, 1, 2]), limits)
    result = sk.maximize(problem, "uc", certify=True)
    assert (result.selected, result.guarantee) == ([1, 2], None)
    assert result.upper_bound < 70  # three fifths of the first, beside the third
    assert not problem.is_feasible([0])
    assert sk.maximize(problem, time_limit=0).selected == [2]
    assert sk.maximize(problem, initial=[1]).selected == [1, 2]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (lambda: sk.Cardinality(2, at_least=3), "at least 3 elements, but allows at most 2"),
        (lambda: sk.Cardinality(9, at_least=5), "at least 5 elements, but there are only 4"),
        (lambda: sk.Quota([*"aaab"], 3, at_least=2), "2 elements of 'b', but there are only 1"),
        (
            lambda: sk.Quota([*"aaab"], 1, at_least={"a": 2}),
            "2 elements of 'a', but allows at most 1",
        ),
        (lambda: sk.Quota([*"aaab"], 1, at_least={"c": 1}), "'c', but none has that label"),
        (lambda: sk.Quota([*"aaab"], 1, at_least=0.5), "at_least must be a whole number"),
        (
            lambda: [sk.Quota([*"abcc"], 1, at_least=1), sk.Cardinality(2)],
            "'quota' cost at least 3, but the budget of 'cardinality' is 2",
        ),
        (
            lambda: [sk.Cardinality(3, at_least=2), sk.Knapsack([4, 3, 5, 9], 6, name="money")],
            "cost at least 7, but the budget of 'money' is 6",
        ),
        (
            lambda: [
                sk.Quota([*"abcc"], 1, at_least=1, name="kind"),
                sk.Cardinality(4),
                sk.Quota([*"xxyy"], 1, name="site"),
            ],
            "no set satisfies 'kind' .with its minimums. and 'site' together",
        ),
    ],
)
def test_a_conflict_is_named(limits, message):
    with pytest.raises(sk.InputError, match=message):
        sk.maximize(sk.Problem(fn.Modular(np.ones(4)), limits()))


def test_sieve_refuses_and_names_one_that_can():
    with pytest.raises(sk.InputError, match="use 'auto'"):
        sk.maximize(sk.Problem(fn.Modular([1, 2]), sk.Cardinality(1, at_least=1)), "sieve")
