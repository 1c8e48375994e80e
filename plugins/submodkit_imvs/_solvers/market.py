"""Prices that share out the stations' streams, for given caches."""

import numpy as np

from submodkit_imvs._model.values import Array, Indices, Mask
from submodkit_imvs._solvers.layout import Batch, Layout
from submodkit_imvs._solvers.paths import cheapest_paths, serve

_FLOOR = 0.02  # of the least that a view is worth
_MOMENTUM = 0.6
_GAIN = 0.5


class Market:
    """Each station has a price for a stream in each slot, and users buy where it is lowest.

    A user sees each station's price scaled by a private factor near 1. Without that, users
    between equally priced stations would all switch at once, and no price would clear.
    """

    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self.layout, instance = layout, layout.instance
        self.spread = 0.3  # how far the private factors lie from 1
        self.cached: Mask = np.zeros(instance.block_shape, np.bool_)
        self.cached[0] = instance.streams[0] > 0
        self.floor = (_FLOOR * layout.least_worth).astype(np.float32)
        self.prices = np.tile(self.floor, (len(instance.covered), 1))
        self._drift = np.zeros_like(self.prices)

        # Each user's stations, the macro cell first, as a ragged table.
        batches = [layout.macro, *layout.batches]
        self._degree = np.zeros(layout.dummy + 1, np.intp)
        positions = []
        for batch in batches:
            positions.append(self._degree[batch.users])
            self._degree[batch.users] += batch.users < layout.dummy
        self._first = self._degree.cumsum() - self._degree
        self._station = np.zeros(self._degree.sum() + 1, np.intp)
        self._links = {}
        for batch, position in zip(batches, positions, strict=True):
            self._links[batch.stations[0]] = links = self._first[batch.users] + position
            self._station[links] = batch.stations
        self._bias = rng.uniform(-1, 1, len(self._station)).astype(np.float32)

        alone = np.full((instance.views, layout.dummy, instance.slots), np.inf, np.float32)
        streams = np.full(instance.slots, instance.streams[0])
        self.set_prices(layout.macro, serve(layout.gaps, alone, self.cached[0], streams).cutoff)

    def set_prices(self, batch: Batch, prices: Array) -> None:
        self.prices[batch.stations] = np.maximum(
            prices.reshape(len(batch.stations), -1), self.floor
        )

    def groups(self, batch: Batch) -> tuple[Array, Mask, Indices]:
        """Return a batch's gaps, cached views and streams, each by (station, slot) last."""
        instance, stations = self.layout.instance, batch.stations
        held = self.cached[stations].transpose(1, 0, 2).reshape(instance.views, -1)
        streams = np.repeat(instance.streams[stations], instance.slots)
        return np.tile(self.layout.gaps, len(stations)), held, streams

    def factors(self, batch: Batch) -> Array:
        """Return [user, (station, slot)]: the private factors on the batch's own prices."""
        factors = 1 + self.spread * self._bias[self._links[batch.stations[0]]]
        return np.repeat(factors, self.layout.instance.slots, axis=1)

    def elsewhere(self, batch: Batch, selling: Mask | None = None) -> Array:
        """Return [view, user, (station, slot)]: what a batch's users pay at other stations."""
        sellers = np.ones(len(self.prices), np.bool_) if selling is None else selling.copy()
        sellers[batch.stations] = False
        lowest, _ = self._lowest(batch.users.ravel(), sellers, with_sources=False)
        return np.ascontiguousarray(lowest.transpose(1, 0, 2)).reshape(
            lowest.shape[1], len(batch.users), -1
        )

    def balance(self, rounds: int) -> None:
        """Move prices towards those at which demand meets each station's streams."""
        layout, instance = self.layout, self.layout.instance
        capacity = np.maximum(instance.streams, 1)[:, None]
        everyone, sellers = np.arange(layout.dummy), np.ones(len(self.prices), np.bool_)
        for _ in range(rounds):
            lowest, source = self._lowest(everyone, sellers, with_sources=True)
            _, used = cheapest_paths(layout.gaps, lowest.transpose(1, 0, 2))
            bought = used.transpose(1, 0, 2)
            group = (source * instance.slots + np.arange(instance.slots, dtype=np.int32))[bought]
            load = np.bincount(group, minlength=self.prices.size).reshape(self.prices.shape)
            self._drift += (1 - _MOMENTUM) * (np.clip(load / capacity - 1, -1, 1) - self._drift)
            self.prices = np.maximum(
                self.prices * np.exp(_GAIN * self.spread * self._drift), self.floor
            )

    def _lowest(self, users: Indices, sellers: Mask, with_sources: bool) -> tuple[Array, Array]:
        """Return [user, view, slot]: the lowest price on offer, and the station that asks it."""
        order = np.argsort(-self._degree[users], kind="stable")
        degrees, first = self._degree[users[order]], self._first[users[order]]
        lowest = np.full((len(users), *self.cached.shape[1:]), np.inf, np.float32)
        lowest[degrees == 0] = 0  # the dummy
        source = np.zeros(lowest.shape if with_sources else len(users), np.int32)
        for position in range(int(degrees[0])):
            count = int((degrees > position).sum())
            links = first[:count] + position
            stations = self._station[links]
            factors = np.where(sellers[stations], 1 + self.spread * self._bias[links], np.inf)
            with np.errstate(divide="ignore"):  # a view that is not cached costs infinitely much
                asked = (self.prices[stations] * factors[:, None])[:, None] / self.cached[stations]
            if with_sources:
                np.copyto(source[:count], stations[:, None, None], "unsafe", asked < lowest[:count])
            np.minimum(lowest[:count], asked, out=lowest[:count])
        back = np.argsort(order)
        return lowest[back], source[back]
