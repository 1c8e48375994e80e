"""Medoids with a cap on distance, near the fewest picks that reach everyone."""

import numpy as np
import pytest

import submodkit as sk
from benchmarks.pmedian import capped_by_highs, capped_trips
from submodkit import functions as fn
from submodkit._base import thresholds


def mean_distance(distances, weights, picks):
    return np.average(distances[picks].min(axis=0), weights=weights)


@pytest.mark.parametrize(("sites", "cap", "seed"), [(100, 0.18, 0), (300, 0.12, 1)])
def test_the_fewest_picks_match_highs_and_the_lp(sites, cap, seed):
    distances, weights = capped_trips(sites, cap, seed)
    k = len(sk.cover(fn.Coverage(np.isfinite(distances))).selected)
    result = sk.maximize(sk.Problem(fn.Medoids(distances, "precomputed", weights=weights), k))
    optimum, lp = (capped_by_highs(distances, weights, k, seconds)[0] for seconds in (60, None))
    assert mean_distance(distances, weights, result.selected) <= 1.01 * optimum
    assert 0.98 * lp <= result.loss_lower_bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("most_pairs", [0, thresholds.CLIENT_WEIGHTING_UP_TO])
def test_other_limits_and_opening_costs_are_kept(most_pairs, monkeypatch):
    monkeypatch.setattr(thresholds, "CLIENT_WEIGHTING_UP_TO", most_pairs)
    distances, weights = capped_trips(150, 0.2, 2)
    prices, groups = 1.0 + np.arange(150) % 3, np.arange(150) % 4
    budget = sk.cover(fn.Coverage(np.isfinite(distances)), prices).loss + 6
    function = fn.Medoids(distances, "precomputed", weights=weights) - fn.Modular(prices / 1000)
    problem = sk.Problem(function, [sk.Knapsack(prices, budget), sk.Quota(groups, 6, at_least=2)])
    steps = []
    picks = sk.maximize(problem, sk.Auto(0.2), initial=[5], callback=steps.append).selected
    counts = np.bincount(groups[picks])
    assert 5 in picks and prices[picks].sum() <= budget and 2 <= min(counts) <= max(counts) <= 6
    assert mean_distance(distances, weights, picks) < np.inf
    assert any(step.method == "client weighting" for step in steps) == bool(most_pairs)


def test_minimums_that_the_smallest_cover_leaves_no_room_for():
    distances = np.where(np.eye(6) + (np.arange(6) == 0)[:, None], 1.0, np.inf)  # 0 reaches all
    distances[1, :3] = distances[2, 3:] = 2
    limits = [2, sk.Quota([0, 1, 1, 1, 1, 1], at_least=[0, 2])]
    result = sk.maximize(sk.Problem(fn.Medoids(distances, "precomputed"), limits))
    assert sorted(result.selected) == [1, 2]
