"""The most that small cells can earn at given prices: their side of the bound."""

from typing import NamedTuple

import numpy as np

from submodkit_imvs._model.values import Array
from submodkit_imvs._solvers.layout import Batch, Layout


class Sale(NamedTuple):
    earned: float  # with the rent that the cells are credited for their whole rate
    supply: Array  # [view, position, station, column, slot]
    loads: Array  # [station, slot]


class Sellers:
    """A batch of cells. Each solves a fractional knapsack, unless its cache is given."""

    def __init__(self, layout: Layout, batch: Batch) -> None:
        self.batch, instance = batch, layout.instance
        outlet, costs = (batch.stations[:, None], batch.videos), instance.rate_budget.costs
        possible = instance.possible[outlet]
        self._possible = np.ascontiguousarray(possible.transpose(2, 0, 1, 3))
        self._tariffs = (costs / costs.max())[batch.videos, None]
        self._capacities = layout.capacities[batch.stations, None]
        self._streams = instance.streams[outlet]
        # A cell that can serve everything it covers needs no rent.
        most = (possible.sum(axis=2) * (batch.audiences * costs[batch.videos])[..., None]).sum(
            axis=1
        )
        self._limited = most > instance.rate_budget.limits[batch.stations, None]
        self._room = instance.cache_budget.limits[batch.stations, None]
        sizes = instance.cache_budget.costs[batch.videos].reshape(len(batch.stations), -1)
        self._sizes = np.tile(sizes, instance.views) if instance.given is None else None

    def sell(self, paid: Array, rents: Array) -> Sale:
        rents = rents[self.batch.stations] * self._limited
        margins = paid.take(self.batch.users, 1)
        margins -= (rents[:, None] * self._tariffs).astype(paid.dtype)
        np.maximum(margins, 0, out=margins)
        worth, sells = self._best_users(margins)
        held = self._best_caches(worth * self._possible)
        supply = sells * held[:, None].astype(paid.dtype)
        loads = (supply.sum(axis=1).sum(axis=0) * self._tariffs).sum(axis=1)
        return Sale(float((held * worth).sum() + (rents * self._capacities).sum()), supply, loads)

    def _best_users(self, margins: Array) -> tuple[Array, Array]:
        """One view reaches no more users than there are streams. Return its worth, and who buys."""
        width, sells = margins.shape[1], margins > 0
        if (self._streams >= self.batch.audiences).all():
            return margins.sum(axis=1), sells
        ranked = np.sort(margins, axis=1)
        first = np.clip(width - self._streams, 0, width - 1)[None, None, :, :, None]
        worth = (ranked * (np.arange(width)[:, None, None, None] >= first)).sum(axis=1)
        last = np.take_along_axis(ranked, first, axis=1)
        above, tied = margins > last, (margins == last) & sells
        left = (width - first - above.sum(axis=1, keepdims=True)).astype(margins.dtype)
        return worth, above + tied * (
            left / np.maximum(tied.sum(1, margins.dtype, keepdims=True), 1)
        )

    def _best_caches(self, worth: Array) -> Array:
        """Return the share of each [view, station, column, slot] that is held."""
        if self._sizes is None:
            return self._possible
        views, stations, *rest = worth.shape
        worth = worth.swapaxes(0, 1).reshape(stations, -1)
        order = np.argsort(-worth / self._sizes, axis=1)
        order += np.arange(stations)[:, None] * worth.shape[1]
        ordered, shares = self._sizes.take(order), np.empty(worth.shape)
        before = np.zeros(worth.shape)
        ordered[:, :-1].cumsum(axis=1, out=before[:, 1:])
        shares.put(order, np.minimum(np.maximum(self._room - before, 0), ordered) / ordered)
        held: Array = shares.reshape(stations, views, *rest).swapaxes(0, 1) * self._possible
        return held
