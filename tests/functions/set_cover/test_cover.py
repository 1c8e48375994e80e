"""`cover`, and the set covering behind it."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import submodkit as sk
from benchmarks import covers_instances as instances
from submodkit import functions as fn
from submodkit._base import thresholds
from submodkit._base.clock import Clock
from submodkit.functions._set_cover import bound, cover, diving, dominance, solver
from submodkit.functions._set_cover.dominance import undominated
from submodkit.functions._set_cover.instance import CoverInstance

# Greedy takes the last three, largest first, where the first two would do.
TRAP = [range(0, 14, 2), range(1, 14, 2), range(8), range(8, 12), range(12, 14)]


def test_auto_escapes_the_trap_that_greedy_falls_into():
    greedy, best = (sk.cover(fn.Coverage(TRAP), algorithm=name) for name in ("wcb", "auto"))
    assert greedy.selected == [2, 3, 4] and 0 < greedy.guarantee <= 2 / 3
    assert sorted(best.selected) == [0, 1] and best.loss == best.loss_lower_bound == 2
    assert best.certificate.startswith("proven optimal")


@pytest.mark.parametrize("algorithm", ["uc", "uc-wcb", "density", "stochastic", "random"])
def test_any_algorithm_reaches_the_target(algorithm):
    result = sk.cover(fn.Coverage(TRAP), [1, 2, 3, 4, 5], 11, algorithm, initial=[4], certify=True)
    assert result.selected[0] == 4 and len({j for i in result.selected for j in TRAP[i]}) >= 11
    assert result.loss_lower_bound <= 8 <= result.loss


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (fn.Coverage(TRAP), {"target": 15}, "out of reach.* worth 14"),
        (fn.Coverage(TRAP), {"costs": [1, 1]}, "costs"),
        (fn.Coverage(TRAP), {"costs": [1, 1, 1, 1, -1]}, "costs"),
        (fn.Coverage(TRAP), {"target": float("nan")}, "target"),
        (fn.Centers([[0], [1]]), {}, r"not submodular; pass function.within\(distance\)"),
    ],
)
def test_refusals_name_their_cause(function, options, message):
    with pytest.raises(sk.InputError, match=message):
        sk.cover(function, **options)


def test_a_run_stopped_before_its_first_cover_says_so():
    with pytest.warns(sk.SubmodkitWarning, match="falls short"):
        result = sk.cover(fn.FromCallable(len, 20), max_evaluations=25)
    assert result.value < 20 and result.loss_lower_bound is None


@pytest.mark.parametrize("seed", range(3))
def test_a_set_cover_of_a_thousand_sets_is_that_of_an_integer_solver(seed):
    matrix, costs = instances.generated("4", seed)
    optimum, _ = instances.by_highs(matrix, costs, 60)
    result = sk.cover(fn.Coverage(matrix), costs)
    assert matrix[result.selected].sum(axis=0).all()
    assert 0.98 * optimum <= result.loss_lower_bound <= optimum == costs[result.selected].sum()


@pytest.mark.parametrize("own_try", [0, 1e12], ids=["HiGHS", "branching"])
def test_exact_proves_a_smallest_dominating_set(own_try, monkeypatch):
    monkeypatch.setattr(solver, "SETTINGS", solver.SolverSettings(own_tree_work=own_try))
    monkeypatch.setattr(thresholds, "COVER_BRANCH_FIRST_UP_TO", 0)
    matrix = instances.neighbourhoods("random", 70, 7)
    optimum, _ = instances.by_highs(matrix, np.ones(70), 60)
    result = sk.cover(fn.Coverage(matrix), algorithm="exact")
    assert matrix[result.selected].sum(axis=0).all()
    assert len(result.selected) == result.loss_lower_bound == optimum


@pytest.mark.parametrize("bits", [0, 512], ids=["lookups", "bit sets"])
def test_dominance_drops_just_what_inclusion_allows(bits, monkeypatch):
    monkeypatch.setattr(dominance, "_MOST_BITS", bits)

    def maximal(rows, costs):
        pairs = itertools.permutations(range(len(rows)), 2)
        beaten = {
            i
            for i, j in pairs
            if (rows[i] <= rows[j]).all()
            and costs[j] <= costs[i]
            and (costs[j], -rows[j].sum(), j) < (costs[i], -rows[i].sum(), i)
        }
        return [i for i in range(len(rows)) if i not in beaten]

    for rng in map(np.random.default_rng, range(40)):
        matrix, costs = rng.random((14, 12)) < rng.uniform(0.2, 0.9), rng.integers(1, 3, 14)
        matrix[np.arange(14), np.arange(14) % 12] = True
        sets = CoverInstance.from_entries(*matrix.nonzero(), costs.astype(float), np.ones(12))
        reduced, kept = undominated(sets, Clock(), np.inf), maximal(matrix, costs)
        items = maximal(~matrix[kept].T, np.ones(12))
        assert reduced.item_ids.tolist() == items
        assert reduced.set_ids.tolist() == [i for i in kept if matrix[i, items].any()]


def least_cost(amounts, demands, weights, costs, target):
    subsets = np.arange(2 ** len(costs))[:, None] >> np.arange(len(costs)) & 1
    values = np.minimum(subsets @ amounts, demands) @ weights
    return (subsets @ costs)[values >= (target or values[-1]) * (1 - 1e-14)].min()


@pytest.mark.parametrize("method", ["branching", "search", "dives"])
@pytest.mark.parametrize("kind", ["plain", "demands", "whole amounts", "tenths", "any amounts"])
def test_each_method_finds_the_optimum_of_small_covers(kind, method, monkeypatch):
    if method != "branching":
        monkeypatch.setattr(thresholds, "COVER_BRANCH_FIRST_UP_TO", 0)
        monkeypatch.setattr(thresholds, "COVER_CORE_FROM", 0)
        monkeypatch.setattr(thresholds, "COVER_CORE_FROM_SETS_PER_ITEM", 0)
        monkeypatch.setattr(bound, "SETTINGS", bound.BoundSettings(core_holders=2))
        least_work = 1e5 if method == "dives" else 1e15
        monkeypatch.setattr(diving, "SETTINGS", diving.DivingSettings(least_work=least_work))
        monkeypatch.setattr(cover, "usual_work", lambda *_: 2e7 if method == "dives" else 3e6)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        sizes = {"whole amounts": rng.integers(1, 4, (13, 20)), "any amounts": rng.random((13, 20))}
        sizes["tenths"] = sizes["whole amounts"] / 10
        amounts = (rng.random((13, 20)) < 0.45) * sizes.get(kind, 1.0)
        demands = 1 if kind == "plain" else rng.integers(1, 4, 20) / (10 if kind == "tenths" else 1)
        weights = rng.integers(1, 5, 20)
        costs = rng.integers(3, 7, 13)
        most = np.minimum(amounts.sum(axis=0), demands) @ weights
        target = 0.9 * most if seed % 2 else None
        result = sk.cover(fn.ThresholdCoverage(amounts, demands, weights), costs, target)
        reached = np.minimum(amounts[result.selected].sum(axis=0), demands) @ weights
        assert reached >= (target or most) * (1 - 1e-12)
        optimum = least_cost(amounts, demands, weights, costs, target)
        assert 0.75 * optimum <= result.loss_lower_bound <= optimum == result.loss


def test_a_double_cover_of_points_is_that_of_an_integer_solver():
    matrix = instances.neighbourhoods("geometric", 200, 14)
    optimum, _ = instances.by_highs(matrix, np.ones(200), 60, demand=2)
    result = sk.cover(fn.ThresholdCoverage(matrix, 2))
    assert (matrix[result.selected].sum(axis=0) >= np.minimum(matrix.sum(axis=0), 2)).all()
    assert optimum - 1 <= result.loss_lower_bound <= optimum == len(result.selected)


def test_pricing_over_a_core_gives_nearly_the_bound_of_the_linear_program(monkeypatch):
    monkeypatch.setattr(thresholds, "COVER_CORE_FROM", 0)
    matrix, costs = instances.crew_duties(60, 3000)
    relaxed = linprog(costs, -matrix.T.astype(float), -np.ones(60), bounds=(0, 1)).fun
    owners, items = np.array(matrix.nonzero(), np.intp)
    instance = CoverInstance.from_entries(owners, items, costs, np.ones(60))
    dual = bound.LagrangianBound(instance, Clock(), pricing=True)
    dual.improve(300, 1.2 * relaxed)
    assert 0.99 * relaxed <= dual.value <= relaxed
    core = dual.core()
    assert core.sum() <= 5 * 60 and (matrix[core].sum(axis=0) >= 5).all()


def test_dominance_keeps_the_optimum_under_demands():
    dropped = 0
    for rng in map(np.random.default_rng, range(40)):
        matrix = rng.random((11, 5)) < rng.uniform(0.4, 0.9)
        matrix[:3] = True
        costs = rng.integers(1, 4, 11) + 2.0 * (np.arange(11) < 3)
        demands = rng.integers(1, 3, 5).astype(float)
        entries = (*matrix.nonzero(), costs, np.ones(5), 0.0, np.ones(matrix.sum()), demands)
        whole = CoverInstance.from_entries(*entries).residual(np.ones(11, bool))
        reduced = undominated(whole, Clock(), np.inf)
        sets, items = reduced.set_ids, reduced.item_ids
        kept = least_cost(matrix[sets][:, items], demands[items], 1 + 0 * items, costs[sets], None)
        assert kept == least_cost(matrix, demands, np.ones(5), costs, None)
        dropped += 11 - len(sets)
    assert dropped > 40


def test_large_overlapping_sets_get_a_bound_near_the_cost():
    rng = np.random.default_rng(0)
    near = cdist(rng.random((200, 2)), rng.random((2500, 2))) < 0.22
    result = sk.cover(fn.Coverage(near), rng.integers(10, 15, 200))
    assert near[result.selected].any(axis=0).all() and result.loss_lower_bound > 0.9 * result.loss


def test_the_search_takes_no_near_miss_for_a_cover(monkeypatch):
    monkeypatch.setattr(thresholds, "COVER_BRANCH_FIRST_UP_TO", 0)
    amounts = np.full((8, 1), 0.33333333333)  # three fall short
    result = sk.cover(
        fn.ThresholdCoverage(amounts, 1), np.arange(8, 0, -1), algorithm=sk.Auto(0.01)
    )
    assert sorted(result.selected) == [4, 5, 6, 7]
