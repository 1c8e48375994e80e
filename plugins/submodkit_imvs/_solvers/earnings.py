"""The most that small cells can earn at given prices: their side of the bound.

Prices and supply are [user, view, slot] here, so that a user's are one row to fetch or add to.
"""

from typing import NamedTuple

import numpy as np

from submodkit_imvs._model.values import Array, Floats
from submodkit_imvs._solvers.layout import Batch, Layout


class RateLimits(NamedTuple):
    """Inequalities that every station's streams keep in a slot. The first is its rate.

    The others count that rate in whole streams of one video: 15 Mbit/s are only three of 4.
    """

    tariffs: Floats  # [limit, video]
    capacities: Floats  # [station, limit]


def rate_limits(layout: Layout, roundings: int = 3) -> RateLimits:
    costs, limits = layout.instance.rate_budget
    roundings *= not layout.instance.divisible
    watched = np.unique(costs[layout.instance.audiences[0] > 0])
    ranks = np.linspace(0, len(watched) - 1, min(len(watched), roundings)).round()
    units = watched[ranks.astype(np.intp)]
    units = units[(limits[1:, None] % units).any(axis=0) | (watched[:, None] % units).any(axis=0)]
    tariffs = np.vstack([costs, costs // units[:, None] * units[:, None]]) / costs.max()
    rounded = np.minimum(limits[:, None] // units * units / costs.max(), layout.capacities[:, None])
    return RateLimits(tariffs, np.column_stack([layout.capacities, rounded]))


class Sellers:
    """A batch of cells. Each solves a fractional knapsack, unless its cache is given.

    Rents and loads are [station, limit, slot].
    """

    def __init__(self, layout: Layout, batch: Batch, limits: RateLimits) -> None:
        self.batch, instance = batch, layout.instance
        outlet, costs = (batch.stations[:, None], batch.videos), instance.rate_budget.costs
        self._possible = instance.possible[outlet]  # [station, column, view, slot]
        self._tariffs = limits.tariffs.T[batch.videos]  # [station, column, limit]
        self._capacities = limits.capacities[batch.stations, :, None]
        self._streams = instance.streams[outlet]
        # A cell that can serve everything it covers needs no rent.
        most = self._possible.sum(axis=2) * (batch.audiences * costs[batch.videos])[..., None]
        rates = instance.rate_budget.limits[batch.stations, None, None]
        self._limited = most.sum(axis=1, keepdims=True) > rates
        self._room = instance.cache_budget.limits[batch.stations, None]
        sizes = instance.cache_budget.costs[batch.videos].repeat(instance.views, axis=1)
        self._sizes = sizes.reshape(len(batch.stations), -1) if instance.given is None else None

    def earnings(self, paid: Array, rents: Array) -> float:
        """Return the most that the cells earn, with the rent credited for their whole rate."""
        rents = rents[self.batch.stations] * self._limited
        worth, _ = self._best_users(paid, rents)
        return float((self._best_caches(worth) * worth).sum() + (rents * self._capacities).sum())

    def sell(self, paid: Array, rents: Array, supply: Array, loads: Array) -> None:
        """Add what earns that much to `supply`, and set the cells' `loads`."""
        worth, sold = self._best_users(paid, rents[self.batch.stations] * self._limited)
        sold = sold * self._best_caches(worth).astype(paid.dtype)
        supply[self.batch.users] += sold
        loads[self.batch.stations] = self._tariffs.swapaxes(1, 2) @ sold.sum(axis=0).sum(axis=2)

    def _best_users(self, paid: Array, rents: Array) -> tuple[Array, Array]:
        """One view reaches no more users than there are streams. Return its worth, and who buys."""
        margins = paid.take(self.batch.users, 0)
        tolls = (self._tariffs @ rents).astype(paid.dtype)
        margins -= tolls[:, :, None].repeat(paid.shape[1], axis=2)
        np.maximum(margins, np.zeros_like(margins[0]), out=margins)
        width, sells = len(margins), margins > 0
        if (self._streams >= self.batch.audiences).all():
            return margins.sum(axis=0), sells
        ranked = np.sort(margins, axis=0)
        first = np.clip(width - self._streams, 0, width - 1)[None, :, :, None, None]
        worth = (ranked * (np.arange(width).reshape(-1, 1, 1, 1, 1) >= first)).sum(axis=0)
        last = np.take_along_axis(ranked, first, axis=0)
        above, tied = margins > last, (margins == last) & sells
        left = (width - first - above.sum(axis=0)).astype(margins.dtype)
        return worth, above + tied * (left / np.maximum(tied.sum(0, margins.dtype), 1))

    def _best_caches(self, worth: Array) -> Array:
        """Return the share of each [station, column, view, slot] that is held."""
        if self._sizes is None:
            return self._possible
        stations, items = self._sizes.shape
        order = np.argsort((worth * self._possible).reshape(stations, -1) / -self._sizes, axis=1)
        order += np.arange(stations)[:, None] * items
        ordered, shares = self._sizes.take(order), np.empty(worth.shape)
        before = np.zeros(order.shape)
        ordered[:, :-1].cumsum(axis=1, out=before[:, 1:])
        shares.put(order, np.minimum(np.maximum(self._room - before, 0), ordered) / ordered)
        shares *= self._possible
        return shares
