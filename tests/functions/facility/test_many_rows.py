"""Medoids on more rows than are stored, where samples grow and the bound takes passes."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import submodkit as sk
from submodkit import functions as fn
from submodkit._base import thresholds
from submodkit._base.clock import Clock
from submodkit._data import tiles
from submodkit._data.distances import Distances
from submodkit.functions._facility import staged_sampling


def solve(function, *constraints, effort=0.1, **options):
    return sk.maximize(sk.Problem(function, constraints), sk.Auto(effort), **options)


def gaussians(count):
    """Ten, 20 apart in the plane. Row i belongs to number i % 10."""
    own = np.arange(count) % 10
    return np.random.default_rng(0).normal(size=(count, 2)) + 20 * np.c_[own % 5, own // 5]


@pytest.fixture
def unbounded(monkeypatch):
    monkeypatch.setattr(thresholds, "MEDOIDS_BOUND_UP_TO", 0)


@pytest.mark.parametrize("count", [2049, 2050, 15_001])
def test_ten_gaussians(count):
    rows = gaussians(count)
    result = solve(fn.Medoids(rows, "sqeuclidean"), sk.Cardinality(10))
    assert sorted(pick % 10 for pick in result.selected) == [*range(10)]
    matrix = cdist(rows[result.selected], rows, "sqeuclidean")
    assert result.loss == pytest.approx(matrix.min(axis=0).mean(), rel=1e-12)
    # The squared distance to a row is that to the mean, plus the row's own.
    spreads = [((rows[own::10] - rows[own::10].mean(0)) ** 2).sum(1) for own in range(10)]
    optimum = sum((spread + spread.min()).sum() for spread in spreads) / count
    assert 0.99 * optimum < result.loss_lower_bound <= optimum * (1 + 1e-12)
    assert result.loss == pytest.approx(optimum, rel=1e-9)


def test_samples_miss_no_outlier_and_no_tiny_cluster(unbounded, monkeypatch):
    small = staged_sampling.StageSettings(last_per_pick=1, last_least=2000)
    monkeypatch.setattr(staged_sampling, "SETTINGS", small)
    rows = gaussians(60_000)
    rows[[7, 59_000]], rows[100:103] = [[1e7, 0], [0, -500]], rows[100:103] / 100 + 900
    result = solve(fn.Medoids(rows, "sqeuclidean"), sk.Cardinality(13))
    assert {7, 59_000} < {*result.selected} and result.loss < 2.01


def test_beyond_the_limit_there_is_a_bound_only_on_request(unbounded):
    function = fn.Medoids(gaussians(2100))
    result = solve(function, sk.Cardinality(10))
    assert result.loss_lower_bound is result.upper_bound is result.guarantee is None
    assert "no " in result.certificate and "none is below" not in result.certificate
    assert solve(function, sk.Cardinality(10), certify=True).loss_lower_bound > 0.99 * result.loss


@pytest.mark.parametrize(("kind", "separate"), [("knapsack", True), ("quota", False)])
def test_budgets_weights_and_initial(kind, separate, monkeypatch):
    """The same distances, stored, take another way to their answer and bound."""
    monkeypatch.setattr(thresholds, "SHORTLIST_UP_TO", 300_000)
    rng, rows = np.random.default_rng(1), gaussians(2100).astype(np.float32)
    clients, weights = rows[::-1] + 1 if separate else None, rng.integers(0, 4, 2100)
    costs, groups = rng.uniform(1, 3, 2100), np.minimum(np.arange(2100) // 10, 2)
    limit = sk.Knapsack(costs, 14) if kind == "knapsack" else sk.Quota(groups, 4, at_least=3)
    grown = solve(fn.Medoids(rows, clients=clients, weights=weights), limit, initial=[33])
    monkeypatch.setattr(thresholds, "SHORTLIST_UP_TO", 10**7)
    matrix = cdist(rows, clients if separate else rows)
    stored = solve(fn.Medoids(matrix, "precomputed", weights=weights), limit, initial=[33])
    picks = grown.selected
    assert picks[0] == 33 and grown.loss == pytest.approx(
        np.average(matrix[picks].min(axis=0), weights=weights)
    )
    assert (
        costs[picks].sum() <= 14 if kind == "knapsack" else {*np.bincount(groups[picks])} <= {3, 4}
    )
    assert grown.loss < 1.02 * stored.loss
    assert 0.9 * stored.loss < grown.loss_lower_bound <= stored.loss * (1 + 1e-9)


def test_a_memory_map_gives_the_same_answer(tmp_path, unbounded, monkeypatch):
    rows = np.random.default_rng(2).normal(size=(2500, 5)).astype(np.float32)
    np.save(tmp_path / "rows.npy", rows)
    first = solve(fn.Medoids(rows), sk.Cardinality(15))
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    monkeypatch.setattr("submodkit._data.points._KEPT", 0)
    second = solve(fn.Medoids(np.load(tmp_path / "rows.npy", mmap_mode="r")), sk.Cardinality(15))
    assert (first.selected, first.loss) == (second.selected, second.loss)


def test_single_precision_still_proves_the_optimum():
    rows = (gaussians(2100) + 1e4).astype(np.float32)
    result = solve(fn.Medoids(rows), sk.Cardinality(10), effort=1)
    assert result.stop_reason is sk.StopReason.OPTIMAL


def test_a_time_limit_leaves_an_answer_with_its_true_loss():
    rows = gaussians(3000)
    result = solve(fn.Medoids(rows), sk.Cardinality(10), time_limit=1e-9)
    assert result.stop_reason is sk.StopReason.TIME_LIMIT and result.selected
    assert result.loss == pytest.approx(cdist(rows[result.selected], rows).min(axis=0).mean())


def test_a_pass_over_half_of_symmetric_distances(engine, monkeypatch):
    monkeypatch.setattr(tiles, "_SLAB", 19)
    monkeypatch.setattr(tiles, "_HEIGHT", 5)
    rng, rows, some = np.random.default_rng(3), gaussians(50), np.arange(3, 50)
    levels, weights = rng.uniform(0, 60, 50), rng.random(50)
    expected = np.maximum(levels - cdist(rows[some], rows), 0) @ weights
    assert Distances(rows).bulk_savings(some, levels, weights, Clock()) == pytest.approx(expected)


def test_distances_that_rounded_below_zero():
    matrix = cdist(*[gaussians(20)] * 2) - 2e-16 * np.eye(20)
    assert solve(fn.Medoids(matrix, "precomputed"), sk.Cardinality(20)).loss == 0
