import itertools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

import submodkit as sk
from benchmarks.samples import herding_with_swaps
from submodkit import functions as fn
from submodkit.functions._mmd import function as mmd
from submodkit.testing import check_methods, check_oracle

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(300, 4))
LABELS = RNG.integers(5, size=300)
COSTS = RNG.uniform(1, 2, 300)


def plain(picks, target, bandwidth):
    def mean(ours, theirs):
        return np.exp(-cdist(ours, theirs, "sqeuclidean") / (2 * bandwidth**2)).mean()

    return np.sqrt(mean(picks, picks) - 2 * mean(picks, target) + mean(target, target))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize("target", [None, POINTS[:70] + 0.5])
def test_the_loss_is_the_formula(form, target):
    function = fn.MMD(form(POINTS), None if target is None else form(target))
    result = sk.maximize(sk.Problem(pickle.loads(pickle.dumps(function)), 12), sk.Auto(0.1))
    assert function.bandwidth == pytest.approx(np.median(pdist(POINTS)))
    wanted = POINTS if target is None else target
    assert result.loss == pytest.approx(plain(POINTS[result.selected], wanted, function.bandwidth))
    assert len(result.selected) == 12 and result.loss_lower_bound is None
    assert sum(result.gains) == pytest.approx(result.value)


def test_the_state_and_the_methods_conform():
    check_oracle(fn.MMD(POINTS[:20]))
    check_methods(fn.MMD(POINTS[:8]))


def test_it_fills_a_count_unless_a_least_size_is_given():
    function = fn.MMD([[-1.0], [0], [1], [5]], [[0.0]], 1)
    for each in (function, 2 * function, function + fn.Modular(np.zeros(4))):
        assert sorted(sk.maximize(sk.Problem(each, 3)).selected) == [0, 1, 2]
    assert sk.maximize(sk.Problem(function, sk.Cardinality(3, at_least=1))).selected == [1]


def test_it_beats_herding_with_swaps():
    points = np.random.default_rng(1).normal(size=(1500, 5))
    function = fn.MMD(points)
    herded = points[herding_with_swaps(points, 40, function.bandwidth, 0)]
    result = sk.maximize(sk.Problem(function, 40))
    assert result.loss < 0.97 * plain(herded, points, function.bandwidth)


@pytest.mark.parametrize(
    "limit",
    [
        sk.Knapsack(COSTS, 27),
        sk.Quota(LABELS, 4),
        sk.Quota(LABELS, 20, at_least=[8, 3, 0, 0, 1]),
        sk.Conflicts.within(POINTS, 1.0),
        sk.Independent(lambda picks: sum(pick % 2 for pick in picks) <= 3),
    ],
)
def test_every_constraint_costs_little(limit):
    problem = sk.Problem(fn.MMD(POINTS), [20, limit])
    result = sk.maximize(problem, sk.Auto(0.05), initial=[7])
    assert problem.is_feasible(result.selected) and result.selected[0] == 7
    assert len(result.selected) == 20 and result.loss < 0.04  # random rows have 0.13


@pytest.mark.parametrize("calls", [1, 2, 3])
def test_a_stopped_run_is_whole(calls):
    count = itertools.count(1)
    result = sk.maximize(sk.Problem(fn.MMD(POINTS), 30), callback=lambda _: next(count) >= calls)
    assert len(result.selected) == 30 and result.stop_reason == "callback"


def test_a_summary_of_the_target_is_named_and_close(monkeypatch):
    points = np.random.default_rng(2).normal(size=(2100, 3))
    exact = fn.MMD(points)
    monkeypatch.setattr(mmd, "EXACT_UP_TO", 0)
    result = sk.maximize(sk.Problem(fn.MMD(points), 30), "uc")
    assert result.loss_name == "approximate MMD"
    assert result.loss == pytest.approx(2 - exact(result.selected), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((POINTS, POINTS[:, :3]), "target must have the 4 columns"),
        ((POINTS, POINTS[:0]), "target needs at least one row"),
        ((POINTS, None, 0), "bandwidth must be a finite number above 0"),
        ((POINTS, None, 1e-200), "too small"),
        (([[0.0], [np.nan]],), r"points\[1, 0\] is nan"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(sk.InputError, match=message):
        fn.MMD(*arguments)


def test_select_keeps_the_shares_of_groups(cli):
    Path("t.csv").write_text("x\n" + "".join(f"{x}\n" for x in [0, 1, 2, 3, 4, 5, 90, 91, 92]))
    outcome = cli("select", "t.csv", "--k", 3, "--function", "mmd")
    assert sorted(int(x) > 50 for x in outcome.out.split()[1:]) == [False, False, True]
    assert "random rows (bandwidth" in outcome.err and "--certify" not in outcome.err
    assert (
        "leave out --metric"
        in cli("select", "t.csv", "--k", 3, "--function", "mmd", "--metric", "cosine").err
    )


def test_among_many_rows_the_pool_holds_those_that_are_allowed():
    points = np.random.default_rng(3).normal(size=(100_000, 2))
    function = fn.MMD(points, points[:50])  # the first rows match the target exactly
    result = sk.maximize(sk.Problem(function, 50), sk.Auto(0), exclude=range(52, len(points)))
    assert sorted(result.selected) == [*range(50)]


def test_one_sweep_under_quotas_beats_a_random_sample():
    problem = sk.Problem(fn.MMD(POINTS), sk.Quota(LABELS, 4))
    steps = []
    result = sk.maximize(problem, sk.Auto(0), callback=steps.append)
    assert steps[0].method == "herding" and len(result.selected) == 20
    assert result.loss < 0.05  # random rows have 0.13


def test_the_columns_of_a_target_are_matched_by_name():
    frame = pd.DataFrame(POINTS * [1, 2, 3, 4], columns=[*"abcd"])
    assert fn.MMD(frame, frame[[*"dcba"]])([1, 2]) == pytest.approx(fn.MMD(frame).value([1, 2, 2]))
