"""Prices that share out the stations' rates, for given caches."""

import numpy as np

from submodkit_imvs._model.values import Array, Floats, Indices, Mask
from submodkit_imvs._solvers.knapsack import largest, share_out
from submodkit_imvs._solvers.layout import Batch, Layout
from submodkit_imvs._solvers.pace import between
from submodkit_imvs._solvers.paths import Links

_FLOOR = 0.02  # of the least that a view is worth
_MOMENTUM = 0.6
_GAIN = 0.5
_WIDEST = 0.3  # of the spreads
_CLEARING_STEPS = (0.6, 0.005)  # on the logarithm of a price
CLEARING_ROUNDS = 150


class Wishes:
    """What the streams of each group would save its users, who pay `prices` elsewhere.

    `leaning` is a factor for each user and group, by which savings are divided to rank them.

    Attributes:
        ranked: [group, stream]: the savings, descending.
    """

    def __init__(
        self, layout: Layout, gaps: Array, prices: Array, held: Mask, leaning: Array | float = 1.0
    ) -> None:
        self._engine, self._paths = layout.engine, (gaps, prices, held)
        costs = self._engine.counted_costs(gaps, prices, held, max(int(held.sum(axis=0).max()), 1))
        margins = costs[:-1] - costs[1:]
        for k in range(1, len(margins)):  # a user's later streams must not rank before earlier
            np.minimum(margins[k], margins[k - 1], out=margins[k])
        margins /= leaning
        self._margins = np.ascontiguousarray(margins.reshape(-1, held.shape[1]).T)
        self.ranked = np.sort(self._margins)[:, ::-1]

    def granted(self, streams: Indices) -> Mask:
        """Return [view, user, group]: the best use of so many streams in each group."""
        chosen = largest(self._margins, self.ranked, streams)
        counts = chosen.T.reshape(-1, *self._paths[1].shape[1:]).sum(axis=0)
        sent: Mask = self._engine.counted_views(*self._paths, counts)
        return sent


def macro_shares(layout: Layout, wishes: list[Wishes]) -> tuple[Indices, Floats]:
    """Share the macro cell among the crowds. Return [slot, crowd] streams, and its prices."""
    instance, videos = layout.instance, [crowd.videos.item() for crowd in layout.crowds]
    costs, limits = instance.rate_budget
    length = min(max(each.ranked.shape[1] for each in wishes), instance.streams[0].max() + 1)
    ranked = np.zeros((instance.slots, len(wishes), length), np.float32)
    for column, each in enumerate(wishes):
        ranked[:, column, : each.ranked.shape[1]] = each.ranked[:, :length]
    weights = np.tile(costs[videos], (instance.slots, 1))
    streams, prices = share_out(ranked, weights, np.full(instance.slots, limits[0]))
    return streams, prices * costs.max()


class Market:
    """Each station has a price for its rate in each slot, and users buy where it is lowest.

    A user sees each station's price scaled by a private factor near 1. Without that, users
    between equally priced stations would all switch at once, and no price would clear.
    """

    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self.layout, instance = layout, layout.instance
        stations, videos, views, slots = instance.block_shape
        self._bias = rng.uniform(-1, 1, len(layout.outlets)).astype(np.float32)
        self.spread_by(_WIDEST)
        cached = instance.possible.copy()
        cached[1:] &= instance.given is not None
        self._asks = np.empty((stations, videos, views, slots), np.float32)
        floors = _FLOOR * layout.least_worth / layout.tariffs[:, None]
        self._floor = floors[instance.audiences[0] > 0].min(axis=0).astype(np.float32)
        self._drift = np.zeros((stations, slots), np.float32)
        self.restore(cached, np.tile(self._floor, (stations, 1)))
        self._price_macro_cell_alone()

    def _price_macro_cell_alone(self) -> None:
        """Users of one video are alike here, so one stands for each crowd."""
        layout, wishes = self.layout, []
        alone = np.full((layout.instance.views, 1, layout.instance.slots), np.inf, np.float32)
        for crowd in layout.crowds:
            wishes.append(Wishes(layout, crowd.by_group(layout.gaps), alone, self.held(crowd)))
            wishes[-1].ranked = wishes[-1].ranked.repeat(len(crowd.users), axis=1)
        self.set_prices(np.array([0]), macro_shares(layout, wishes)[1])

    def spread_by(self, spread: float) -> None:
        """Set how far the private factors lie from 1."""
        self._spread = spread
        self._links = Links(self.layout.starts, self.layout.outlets, 1 + spread * self._bias)

    def restore(self, cached: Mask, prices: Array) -> None:
        self.cached, self.prices = cached.copy(), prices.copy()
        self.set_prices(slice(None), prices)

    def set_prices(self, stations: Indices | slice, prices: Array) -> None:
        """Call this after changing those stations' caches too."""
        self.prices[stations] = np.maximum(prices, self._floor)
        asked = self.prices[stations, None, None] * self.layout.tariffs[:, None, None]
        with np.errstate(divide="ignore"):  # a view that is not cached costs infinitely much
            self._asks[stations] = np.maximum(asked, 1e-37) / self.cached[stations]

    def held(self, batch: Batch) -> Mask:
        """Return [view, group]."""
        held = self.cached[batch.stations[:, None], batch.videos]
        return held.transpose(2, 0, 1, 3).reshape(held.shape[2], -1)

    def factors(self, batch: Batch) -> Array:
        """Return [user, group]: the private factors on the batch's own prices."""
        factors = self._links.factors[batch.links].reshape(len(batch.links), -1)
        return factors.repeat(self.layout.instance.slots, axis=1)

    def elsewhere(self, batch: Batch, selling: Mask | None = None) -> Array:
        """Return [view, user, group]: what a batch's users pay at other stations."""
        sellers = np.ones(len(self.prices), np.bool_) if selling is None else selling.copy()
        sellers[batch.stations] = False
        users = batch.users.ravel()
        lowest, _ = self._lowest(users, sellers, with_sources=False)
        lowest[:, users == self.layout.dummy] = 0
        return lowest.reshape(len(lowest), len(batch.users), -1)

    def offers(self, crowd: Batch, with_sources: bool = False) -> tuple[Array, Array]:
        """Return [view, user, slot]: the lowest price of all, and the outlet that asks it."""
        return self._lowest(crowd.users.ravel(), np.ones(len(self.prices), np.bool_), with_sources)

    def balance(self, rounds: int, gain: float = _GAIN) -> None:
        """Move prices towards those at which demand meets each station's rate."""
        layout = self.layout
        capacity = np.maximum(layout.capacities, layout.tariffs.min())[:, None]
        for _ in range(rounds):
            load = sum(layout.each(self._demand, layout.crowds))
            self._drift += (1 - _MOMENTUM) * (np.clip(load / capacity - 1, -1, 1) - self._drift)
            self.set_prices(slice(None), self.prices * np.exp(gain * self._spread * self._drift))

    def clear(self, progress: float) -> None:
        """One round in finding the prices of given caches from nothing."""
        step = between(_CLEARING_STEPS, progress)
        self.spread_by(min(step, _WIDEST))
        self.balance(1, step / self._spread)

    def close(self) -> None:
        """Drop the private factors, and the prices that only the floor holds up."""
        self.prices[self.prices <= self._floor] = 0
        self._floor = np.zeros_like(self._floor)
        self.spread_by(0.0)
        self.set_prices(slice(None), self.prices)

    def _demand(self, crowd: Batch) -> Floats:
        layout, (stations, videos, _, _) = self.layout, self._asks.shape
        lowest, source = self.offers(crowd, with_sources=True)
        _, used = layout.engine.cheapest_paths(crowd.by_group(layout.gaps), lowest)
        streams = layout.engine.streams_by_station(source, used, stations, videos)
        load: Floats = streams * layout.tariffs[crowd.videos]
        return load

    def _lowest(self, users: Indices, sellers: Mask, with_sources: bool) -> tuple[Array, Array]:
        asks = self._asks.reshape(-1, *self._asks.shape[2:])
        selling = sellers.repeat(self._asks.shape[1])
        lowest, source = self.layout.engine.lowest_prices(
            asks, self._links, selling, users, with_sources
        )
        return lowest, source
