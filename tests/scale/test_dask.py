"""The forms in which Dask users hold data, and clusters that are late or absent."""

import functools
import threading

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import submodkit as sk
from submodkit import functions as fn
from submodkit._base import cluster
from submodkit._scale import distributed
from tests.scale.conftest import ON_LOOPBACK

RNG = np.random.default_rng(0)
X, COSTS = RNG.random((60, 4)) ** 4, RNG.uniform(0.5, 2, 60)
PAIRS = [(X[at : at + 20], COSTS[at : at + 20]) for at in (0, 20, 40)]
GATE = threading.Event()


def priced(rows):
    features, costs = rows.values() if isinstance(rows, dict) else rows
    return sk.Problem(fn.FeatureBased(features), sk.Knapsack(costs, 4))


def top_three(rows):
    return sk.Problem(fn.FeatureBased(rows), sk.Cardinality(3))


@pytest.mark.parametrize(
    "form",
    [
        lambda: (da.from_array(X, (20, 2)), da.from_array(COSTS, 7)),
        lambda: {"features": da.from_array(X, 20), "costs": COSTS},
        lambda: (da.from_array(X, (20, 3)).to_delayed(), da.from_array(COSTS, 20).to_delayed()),
        lambda: [dask.delayed(pair) for pair in PAIRS],
        lambda: [tuple(map(dask.delayed, pair)) for pair in PAIRS],
        lambda: [tuple(map(da.from_array, pair)) for pair in PAIRS],
        lambda: tuple(PAIRS),
    ],
)
def test_features_and_costs_side_by_side(form, threads):
    expected = sk.maximize_distributed(PAIRS, priced, client=threads)
    assert priced((X, COSTS)).function(expected.selected) == pytest.approx(expected.value)
    assert sk.maximize_distributed(form(), priced, client=threads) == expected


def test_an_array_of_delayed_objects_and_futures_with_an_address(client):
    blocks = np.split(X, 3)
    expected = sk.maximize_distributed(blocks, top_three, client=client)
    grid, futures = da.from_array(X, (20, 3)).to_delayed(), client.scatter(blocks)
    assert sk.maximize_distributed(grid, top_three, client=client) == expected
    assert sk.maximize_distributed(futures, top_three, client=client.scheduler.address) == expected
    persisted = client.persist(da.from_array(X, 20))
    for chunks in (futures, persisted, [dask.delayed(np.copy)(future) for future in futures]):
        assert sk.maximize_distributed(chunks, top_three) == expected


def test_chunks_that_are_wrong_or_in_doubt(client, threads):
    with pytest.raises(sk.InputError, match="futures of another cluster"):
        sk.maximize_distributed(client.scatter([X]), top_three, client=threads)
    with pytest.raises(sk.InputError, match="differ in length"):
        sk.maximize_distributed((da.from_array(X), COSTS[1:]), priced, client=threads)
    for chunks in (X, "rows.csv", [], 3):
        with pytest.raises(sk.InputError, match="at least one chunk"):
            sk.maximize_distributed(chunks, top_three, client=threads)
    with pytest.warns(sk.SubmodkitWarning, match="one after another.*pass a dict"):
        sk.maximize_distributed((da.from_array(X), da.from_array(X)), top_three, client=threads)


def test_a_cluster_without_workers_is_pointed_out(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.0)
    with (
        LocalCluster(n_workers=0, **ON_LOOPBACK) as empty,
        Client(empty, set_as_default=False) as client,
        pytest.warns(sk.SubmodkitWarning, match="has no workers"),
    ):
        result = sk.maximize_distributed([X], top_three, client=client, time_limit=0.1)
    assert (result.selected, result.stop_reason) == ([], "time_limit")


def late(rows):
    GATE.wait(600)
    return rows


def three_medoids(rows):
    return sk.Problem(fn.Medoids(rows), sk.Cardinality(3))


@pytest.mark.parametrize("build", [top_three, three_medoids])
def test_a_time_limit_gives_the_best_of_the_chunks_that_came(build, threads, capsys, monkeypatch):
    monkeypatch.setattr(distributed, "_LOADED", 0.0)  # over at once, however slow the machine
    GATE.clear()
    chunks = [X[:20], functools.partial(late, X[20:])]
    try:
        result = sk.maximize_distributed(
            chunks, build, client=threads, time_limit=600, progress=True
        )
    finally:
        GATE.set()
    assert len(result.selected) == 3 and max(result.selected) < 20
    assert (result.stop_reason, result.guarantee, result.loss) == ("time_limit", None, None)
    assert "chunks loaded" in capsys.readouterr().err
