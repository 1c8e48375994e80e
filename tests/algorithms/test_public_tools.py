"""`run.selection`, `best_linear` and `round`, and the three algorithms that are built on them."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import submodkit as sk
from submodkit import functions as fn
from submodkit.extend import Algorithm, Run

SETS = [list(s) for size in range(9) for s in itertools.combinations(range(8), size)]
CLASSIC = 1 - 1 / math.e


def coverage(rng):
    covers, weights = rng.random((8, 12)) < 0.25, rng.random(12)
    return fn.Coverage(covers, weights), lambda picks: covers[picks].any(0) @ weights


def test_a_selection_agrees_with_the_formula_while_it_changes():
    rng = np.random.default_rng(0)
    function, value = coverage(rng)
    costs = rng.random(8)
    picks = Run(sk.Problem(function, sk.Knapsack(costs, 2)), (3,)).selection()
    for element in rng.choice([0, 1, 2, 4, 5, 6, 7], 60):
        picks.remove(element) if element in picks.selected else picks.add(element)
        held = picks.selected
        assert held[0] == 3 and picks.value == pytest.approx(value(held))
        if rng.random() < 0.5:
            expected = [value([*held, e]) - value(held) for e in range(8)]
            assert picks.gains(range(8)) == pytest.approx(expected)
        fitting = [e not in held and costs[held].sum() + costs[e] <= 2 for e in range(8)]
        assert picks.fits(range(8)).tolist() == fitting
    for wrong in (lambda: picks.add(3), lambda: picks.remove(3), lambda: picks.gains([8])):
        with pytest.raises(sk.InputError):
            wrong()


def test_an_outsiders_gains_are_counted_and_limited():
    class Endless(Algorithm):
        def solve(self, run):
            while True:
                run.selection().gains(range(8))

    problem = sk.Problem(fn.Modular(range(8)), 2)
    result = sk.maximize(problem, Endless(), max_evaluations=30)
    assert (result.evaluations, result.stop_reason) == (24, "evaluation_limit")
    assert sk.maximize(problem, Endless(), time_limit=0.01).stop_reason == "time_limit"


@pytest.mark.parametrize("seed", range(12))
def test_best_linear_solves_the_linear_program_and_round_is_feasible(seed):
    rng = np.random.default_rng(seed)
    weights, costs, labels = rng.normal(0.5, 1, 30), rng.uniform(0.5, 1.5, 30), np.arange(30) % 3
    members, least = np.eye(3)[labels].T, seed % 2
    limits = [7, sk.Quota(labels, 3, at_least=least)]
    rows, most = [np.ones(30), *members, *-members], [7, *[3] * 3, *[-least] * 3]
    if seed % 3:
        limits, rows, most = [*limits, sk.Knapsack(costs, 5)], [*rows, costs], [*most, 5]
    run = Run(sk.Problem(fn.Modular(weights), limits), (0,))
    point = run.best_linear(weights)
    best = -linprog(-weights, rows, most, bounds=[(1, 1)] + [(0, 1)] * 29).fun
    assert point @ weights == pytest.approx(best, rel=1e-4)
    for start in (point, rng.random(30), np.zeros(30), np.ones(30)):
        picks = run.round(start)
        assert picks[0] == 0 and run.problem.is_feasible(picks)


def test_round_keeps_each_probability_under_a_quota_and_a_cardinality():
    point = np.array([0.5, 0.3, 0.2, 0.9, 0.4, 0.1, 0.35, 0.25, 1, 0])
    run = Run(sk.Problem(fn.Modular(point), [4, sk.Quota([0, 0, 0, 1, 1, 1, 2, 2, 2, 2], 2)]))
    draws = [run.round(point) for _ in range(2000)]
    assert {len(picks) for picks in draws} == {4}
    assert np.bincount(np.ravel(draws), minlength=10) / 2000 == pytest.approx(point, abs=0.04)


@pytest.mark.parametrize("seed", range(40))
def test_threshold_and_distorted_greedy_keep_their_guarantees(seed):
    rng = np.random.default_rng(seed)
    function, value = coverage(rng)
    most, costs = int(rng.integers(1, 9)), rng.random(8) * rng.choice([0.3, 1.5])
    sets = [picks for picks in SETS if len(picks) <= most]
    epsilon = float(rng.choice([0.01, 0.3]))
    result = sk.maximize(sk.Problem(function, most), sk.ThresholdGreedy(epsilon))
    assert result.guarantee == CLASSIC - epsilon
    assert value(result.selected) >= result.guarantee * max(map(value, sets))

    result = sk.maximize(sk.Problem(function - fn.Modular(costs), most), "distorted")
    assert result.value == pytest.approx(value(result.selected) - costs[result.selected].sum())
    assert (
        result.value >= max(CLASSIC * value(picks) - costs[picks].sum() for picks in sets) - 1e-12
    )


def test_distorted_greedy_passes_over_what_traps_plain_greedy():
    sets = [range(20), *([item] for item in range(20))]
    problem = sk.Problem(fn.Coverage(sets) - fn.Modular([19] + [0.1] * 20), 20)
    assert sk.maximize(problem, "uc").value == 1
    assert sk.maximize(problem, "distorted").value == pytest.approx(18)


def test_continuous_greedy_gets_1_less_1_over_e_where_greedy_gets_half():
    """In each of ten pairs of groups, greedy takes from the first what only the second has."""
    sets = [
        each for at in range(10) for each in ([(at, "a"), (at, "tiny")], [(at, "b")], [(at, "a")])
    ]
    weights = {item: 0.001 if item[1] == "tiny" else 1 for each in sets for item in each}
    labels = [2 * at + second for at in range(10) for second in (0, 0, 1)]
    problem = sk.Problem(fn.Coverage(sets, weights), sk.Quota(labels, 1))
    assert sk.maximize(problem, "uc").value == pytest.approx(10.01)
    values = [sk.maximize(problem, "continuous", seed=seed).value for seed in range(3)]
    assert np.mean(values) >= CLASSIC * 20


@pytest.mark.parametrize("seed", range(8))
def test_continuous_greedy_against_all_sets_of_a_matroid(seed):
    rng = np.random.default_rng(seed)
    function, value = coverage(rng)
    edges = rng.permutation([*itertools.combinations(range(5), 2)])[:8].tolist()
    forests = sk.Independent(lambda picks: nx.is_forest(nx.Graph([edges[e] for e in picks])), True)
    problem = sk.Problem(function, [3, forests if seed % 2 else sk.Quota(np.arange(8) % 3, 1)])
    results = [sk.maximize(problem, sk.ContinuousGreedy(8, 2), seed=each) for each in range(4)]
    best = max(value(picks) for picks in SETS if len(picks) <= 3 and problem.is_feasible(picks))
    assert all(problem.is_feasible(result.selected) for result in results)
    assert np.mean([result.value for result in results]) >= CLASSIC * best


@pytest.mark.parametrize(
    ("algorithm", "function", "limits", "cause"),
    [
        ("threshold", fn.Modular([1, -1]), 1, "needs a monotone submodular function"),
        (
            "threshold",
            fn.Modular([1, 1]),
            sk.Knapsack([1, 2], 2),
            "only the constraint Cardinality",
        ),
        ("continuous", fn.Modular([1, 1]), sk.Knapsack([1, 2], 2), "needs one matroid"),
        ("continuous", fn.Modular([1, 1]), sk.Quota([0, 1], 1, at_least=1), "not support at_least"),
        ("distorted", fn.Centers([[0], [1]]) - fn.Modular([1, 1]), 1, "apart from the costs"),
        ("distorted", fn.Modular([1, -1]), sk.Quota([0, 1], 1), "only the constraint Cardinality"),
    ],
)
def test_each_refuses_where_its_proof_does_not_apply(algorithm, function, limits, cause):
    with pytest.raises(sk.InputError, match=cause):
        sk.maximize(sk.Problem(function, limits), algorithm)


def test_only_modular_functions_can_be_subtracted():
    gain, costs = fn.Coverage([[0], [0, 1]]), fn.Modular([1, 2])
    assert (gain - (2 * costs + costs))([1]) == 2 - 6
    with pytest.raises(sk.InputError, match="only a Modular function can be subtracted"):
        costs - gain
