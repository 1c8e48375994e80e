"""Bounds on serving all clients, from what it takes to serve a few. They need no metric."""

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices
from submodkit._base.clock import Clock
from submodkit._bounds.item_prices import ItemPrices
from submodkit._matrix.distances import Distances
from submodkit._matrix.gaps import bands
from submodkit._matrix.sets import Sets

_SCALES = (1.0, 0.98, 0.95, 0.9, 0.8, 0.6)
_STEPS = 150


def least_radius(distances: Distances, witnesses: Indices, picks: int, clock: Clock) -> float:
    """Each witness needs some pick; and if they outnumber the picks, one pick serves two."""
    nearest, shared = np.full(len(witnesses), np.inf), np.inf if len(witnesses) > picks else 0.0
    for _, block in bands(distances, np.arange(distances.shape[0]), witnesses, clock):
        np.minimum(nearest, block.min(axis=0), out=nearest)
        if shared and len(rivals := block[np.count_nonzero(block < shared, axis=1) > 1]):
            shared = float(np.partition(rivals, 1, axis=1)[:, 1].min())
        clock.work += costs.NUMPY * block.size
    return max(shared, float(nearest.max(initial=0)))


def least_cost(
    distances: Distances,
    radius: float,
    sets: Sets,
    witnesses: Indices,
    each: Floats,
    goal: float,
    clock: Clock,
) -> float:
    """Price the witnesses by what some candidates ask, and then let all candidates answer.

    Args:
        sets: The witnesses within the radius of some candidates.
        witnesses: The client behind each of its items.
        each: The cost of every candidate.
        goal: A bound that would be enough.
    """
    if not len(sets.costs):
        return 0.0
    prices = ItemPrices(sets, clock)
    prices.improve(_STEPS, goal)
    priced, worth = prices.prices > 0, np.zeros(len(each))
    for part, block in bands(distances, np.arange(len(each)), witnesses[priced], clock):
        worth[part] = (block <= radius) @ prices.prices[priced] * (1 + 1e-10)
        clock.work += costs.NUMPY * block.size
    total, payable = float(prices.prices.sum()) * (1 - 1e-10), worth > 0
    lowest = float((each[payable] / worth[payable]).min(initial=1))
    return max(
        scale * total - float(np.maximum(scale * worth - each, 0).sum())
        for scale in (*_SCALES, lowest)
    )
