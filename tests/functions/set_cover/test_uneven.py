"""Covers with few items and very uneven amounts."""

import numpy as np
import pytest

import submodkit as sk
from benchmarks.covers_instances import demands_by_highs, reserves
from submodkit import functions as fn
from submodkit._base import thresholds
from submodkit.functions._set_cover import solver

SETS = (np.arange(2**13)[:, None] >> np.arange(13)) % 2


@pytest.mark.parametrize("seed", range(40))
def test_the_tree_against_brute_force(seed, monkeypatch):
    monkeypatch.setattr(thresholds, "COVER_BRANCH_FIRST_UP_TO", 0)
    monkeypatch.setattr(solver, "is_uneven", lambda instance: True)
    rng = np.random.default_rng(seed)
    shape = (13, rng.integers(1, 7))
    amounts = rng.lognormal(0, rng.choice([1, 3, 8]), shape) * (rng.random(shape) < 0.7)
    costs = rng.lognormal(0, rng.choice([0, 2, 10]), 13)
    if seed % 3 == 0:
        amounts, costs = np.ceil(amounts), np.ceil(costs)
    demands = amounts.sum(axis=0) * rng.uniform(0.1, 0.9) + 1e-3
    values = np.minimum(SETS @ amounts, demands).sum(axis=1)
    target = values.max() * (1 if seed % 2 else 0.9)
    least, most = ((SETS @ costs)[values >= target * (1 - slack)].min() for slack in (1e-8, 1e-15))
    function = fn.ThresholdCoverage(amounts, demands)
    for algorithm in (sk.Auto(0.02), "exact"):
        result = sk.cover(function, costs, None if seed % 2 else target, algorithm=algorithm)
        assert result.loss_lower_bound <= most * (1 + 1e-9) and result.loss >= least * (1 - 1e-9)
    assert result.loss <= most * (1 + 1e-8)


@pytest.mark.parametrize("algorithm", ["auto", "wcb"])
def test_the_bound_is_at_least_that_of_the_lp(algorithm):
    amounts, costs = reserves(300, 10, 0)
    demands = amounts.sum(axis=0) / 2
    function = fn.ThresholdCoverage(amounts, demands)
    result = sk.cover(function, costs, algorithm=algorithm, certify=True)
    optimum, lp = (demands_by_highs(amounts, demands, costs, 60, whole)[0] for whole in (1, 0))
    assert (amounts[result.selected].sum(axis=0) >= demands).all()
    assert lp * (1 - 1e-6) <= result.loss_lower_bound <= optimum * (1 + 1e-9)
    assert algorithm == "wcb" or result.loss <= 1.005 * optimum
