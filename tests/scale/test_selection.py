"""Streams, and two-round distributed greedy."""

import itertools

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import submodkit as sk
from submodkit import functions as fn
from submodkit._algorithms import sieve
from submodkit._engine.run import Run
from submodkit._engine.selection import ExplicitSelection
from submodkit._scale import steps


def data(seed, n):
    rng = np.random.default_rng(seed)
    costs = rng.integers(0, 5, (n, 2)) * rng.random((n, 2)) ** 2
    return rng.random((n, 6)) ** 4, costs, rng.choice([*"abc"], n)


def build(rows):
    features, costs, labels = rows
    limits = [sk.Knapsack(costs[:, 0], 3), sk.Knapsack(costs[:, 1], 2, labels), sk.Quota(labels, 4)]
    return sk.Problem(fn.FeatureBased(features), limits)


def top_five(rows):
    return sk.Problem(fn.FeatureBased(rows), [sk.Cardinality(5)])


def batches(rows, size):
    return [tuple(part[i : i + size] for part in rows) for i in range(0, len(rows[0]), size)]


def check(result, problem):
    assert problem.is_feasible(result.selected) and result.upper_bound is None
    assert result.value == pytest.approx(problem.function(result.selected))


@pytest.mark.parametrize("seed", range(6))
def test_stream_keeps_its_guarantee_with_indices_into_the_whole(seed):
    rows = data(seed, 14)
    result = sk.maximize_stream(iter(batches(rows, 1 + seed)), build)
    check(result, build(rows))
    assert result.guarantee == pytest.approx(1 / (1 + 2 * 7) / 1.1)
    assert result.value >= result.guarantee * sk.maximize(build(rows), "exact").value


@pytest.mark.parametrize(("size", "threshold"), [(20, 0.3), (400, 0.05), (400, 0.5)])
def test_a_sieve_takes_only_what_passes_and_leaves_nothing_that_does(size, threshold):
    """The two facts on which the guarantee rests, which greedy's answer would otherwise hide."""
    features, costs = data(2, size)[0], np.random.default_rng(2).uniform(0.1, 1, size)
    problem = sk.Problem(fn.FeatureBased(features), sk.Knapsack(costs, 30))
    selection = ExplicitSelection(Run(problem), problem.function)
    selection.prices = costs
    sieve._sift(selection, np.arange(size), threshold)
    picks = selection.elements

    def density(before, element):
        sums = features[before].sum(axis=0)
        return (np.sqrt(sums + features[element]) - np.sqrt(sums)).sum() / costs[element]

    assert len(picks) > 3 and problem.is_feasible(picks)
    assert all(density(picks[:at], pick) > threshold for at, pick in enumerate(picks))
    fitting = [other for other in range(size) if problem.is_feasible([*picks, other])]
    assert all(density(picks, other) <= threshold for other in fitting)


def test_stream_is_not_fooled_by_early_elements():
    values = 1.05 ** np.arange(300.0)[:, None]
    result = sk.maximize_stream(
        np.split(values, 100), lambda rows: sk.Problem(fn.Modular(rows[:, 0]), sk.Cardinality(10))
    )
    assert result.guarantee == pytest.approx(0.5 / 1.1)
    assert result.value >= result.guarantee * values[-10:].sum()


def test_stream_holds_few_rows_however_long_it_is():
    rows, held = data(0, 20_000)[0], []
    result = sk.maximize_stream(np.split(rows, 100), lambda r: held.append(len(r)) or top_five(r))
    assert max(held) < 200 + 100
    assert result.value > 0.98 * sk.maximize(top_five(rows), "uc").value


@pytest.mark.parametrize("form", [pd.DataFrame, sparse.coo_array, np.ndarray.tolist])
def test_forms_of_a_batch(form):
    parts = np.split(data(0, 40)[0], 4)
    expected = sk.maximize_stream(parts, top_five).selected
    assert sk.maximize_stream(map(form, parts), top_five).selected == expected


def test_a_stream_in_which_nothing_gains():
    assert sk.maximize_stream([np.zeros((3, 2)), np.zeros((0, 2))], top_five).selected == []


@pytest.mark.parametrize("time_limit", [0, 0.2])
def test_a_time_limit_ends_an_endless_stream_with_the_best_so_far(time_limit, capsys, monkeypatch):
    monkeypatch.setattr(steps, "LAST_MOMENT", 600)  # however slow the machine
    rows = data(0, 50)[0]
    result = sk.maximize_stream(
        itertools.repeat(rows), top_five, time_limit=time_limit, progress=True
    )
    assert (len(result.selected), result.stop_reason, result.guarantee) == (5, "time_limit", None)
    assert result.value == pytest.approx(np.sqrt(rows[np.array(result.selected) % 50].sum(0)).sum())
    assert result.value > 0.9 * sk.maximize(top_five(rows), "uc").value
    assert " rows" in capsys.readouterr().err


def test_a_large_constant_in_the_value_does_not_end_the_picking():
    rows = data(0, 60)[0]

    def plus_constant(rows):
        return sk.Problem(
            fn.Modular(rows[:, 0]) + 1000 * fn.Coverage([{0}] * len(rows)), sk.Cardinality(4)
        )

    result = sk.maximize_stream(np.split(rows, 60), plus_constant)
    assert {*result.selected} == {*np.argsort(-rows[:, 0])[:4]}


def test_bad_streams():
    with pytest.raises(sk.InputError, match="no batches"):
        sk.maximize_stream([], top_five)
    with pytest.raises(sk.InputError, match="one element for each"):
        sk.maximize_stream([np.ones((3, 2))], lambda rows: top_five(rows.T))
    with pytest.raises(sk.InputError, match="one layout"):
        sk.maximize_stream([np.ones((3, 2)), np.ones((3, 4))], top_five)


def test_distributed_under_every_kind_of_constraint(client):
    rows = data(0, 3000)
    first, second, third = batches(rows, 1000)
    chunks = [first, lambda: second, client.submit(lambda: third)]
    result = sk.maximize_distributed(chunks, build, parts=4, client=client)
    check(result, build(rows))
    alone = sk.maximize(build(rows), "density")
    assert result.value > 0.95 * alone.value and result.guarantee == alone.guarantee / 4
    assert result == sk.maximize_distributed(batches(rows, 1000), build, parts=4, client=client)


def test_distributed_on_a_dask_array_with_empty_parts(client):
    rows = data(1, 9)[0]
    result = sk.maximize_distributed(da.from_array(rows, (4, 3)), top_five, parts=12, client=client)
    assert result.selected == sk.maximize(top_five(rows), "uc").selected


def test_a_value_that_depends_on_the_other_rows_is_refused(client):
    def among_themselves(rows):
        return sk.Problem(fn.FacilityLocation.from_features(rows), [sk.Cardinality(5)])

    batches = list(np.random.default_rng(0).random((2, 50, 4)))
    for time_limit in (None, 0):
        with pytest.raises(sk.InputError, match="fixed sample"):
            sk.maximize_stream(batches, among_themselves, time_limit=time_limit)
    with pytest.raises(sk.InputError, match="fixed sample"):
        sk.maximize_distributed(batches, among_themselves, client=client)
