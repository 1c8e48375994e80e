"""Rewrite whole caches, each as the best answer to all other caches and prices."""

import numpy as np

from submodkit_imvs._model.values import Array, Floats, Indices, Mask
from submodkit_imvs._solvers.knapsack import best_levels
from submodkit_imvs._solvers.layout import Batch
from submodkit_imvs._solvers.market import Market, Wishes
from submodkit_imvs._solvers.scheduling import cell_shares

_LEVELS = 3  # a group may lose a view, keep its number or gain one


class Caches:
    """The search over one batch's caches. Arrays by group are flat.

    Each view's worth gets a bonus: a random one by `temperature`, and `inertia` if it is held.
    Both are shares of what one more view is worth to the station. Inertia keeps neighbours from
    all chasing the same passing price.
    """

    def __init__(self, market: Market, batch: Batch, rng: np.random.Generator) -> None:
        self.batch, self._market, self._rng = batch, market, rng
        instance = market.layout.instance
        self._shape = (*batch.videos.shape, instance.slots)
        outlet = batch.stations[:, None], batch.videos
        allowed = instance.possible[outlet].transpose(2, 0, 1, 3).reshape(instance.views, -1)
        self._barred = np.where(allowed, np.float32(0), np.float32(-np.inf))
        self._most_views = allowed.sum(axis=0)
        self._sizes = instance.cache_budget.costs[batch.videos].reshape(len(batch.stations), -1)
        self._room = instance.cache_budget.limits[batch.stations]
        self._audiences, self._streams, self._costs = (
            by_column.repeat(instance.slots)
            for by_column in (
                batch.audiences,
                instance.streams[outlet],
                instance.rate_budget.costs[batch.videos],
            )
        )
        self._rates = instance.rate_budget.limits[batch.stations, None, None]
        self._loads = np.zeros(self._shape)  # of the rate, as of the last response
        self._scale: Floats | None = None  # what one more view is worth

    def respond(self, prices: Array, temperature: float, inertia: float) -> None:
        """Rewrite the caches, given the `prices` that their users pay elsewhere."""
        market, rng, batch = self._market, self._rng, self.batch
        gaps, held = batch.by_group(market.layout.gaps), market.held(batch)
        counts, bonus, by_station = held.sum(axis=0), self._barred, self._sizes.shape
        if self._scale is None:  # begin with the cache spread evenly
            once = (self._sizes * (self._most_views > 0).reshape(by_station)).sum(axis=1)
            even = (self._room // once).repeat(by_station[1])
            counts = np.minimum(even, self._most_views).astype(np.intp)
        else:
            noise = temperature * rng.logistic(size=held.shape) if temperature else 0.0
            bonus = bonus + (self._scale * (noise + inertia * held)).astype(np.float32)
        base = np.maximum(counts - 1, 0)
        levels = base + np.arange(_LEVELS)[:, None]

        engine = market.layout.engine
        options, savings = engine.best_sets(engine.summed_stretches(gaps, prices), bonus, levels)
        savings = np.where(levels <= self._most_views, savings, -np.inf)
        others = self._loads.sum(axis=1, keepdims=True) - self._loads
        spare = (self._rates - others).ravel() // self._costs
        if (short := np.minimum(levels, self._most_views) * self._audiences > spare).any():
            self._reconsider(options, savings, short, base, bonus, gaps, prices, spare)

        merit = savings + np.where(options, bonus, 0).sum(axis=1)
        chosen = best_levels(
            merit.reshape(_LEVELS, *by_station),
            (counts - base).reshape(by_station),
            self._sizes,
            self._room - (base.reshape(by_station) * self._sizes).sum(axis=1),
        ).ravel()
        group = np.arange(len(chosen))
        self._hold(options[chosen, :, group].T, gaps, prices)

        above = np.minimum(np.minimum(chosen + 1, _LEVELS - 1), self._most_views - base)
        more = np.maximum(savings[above, group] - savings[chosen, group], 0).reshape(by_station)
        sizes = self._sizes * (self._most_views > 0).reshape(by_station)
        self._scale = (sizes * (more.sum(axis=1) / sizes.sum(axis=1))[:, None]).ravel()

    def _reconsider(
        self,
        options: Mask,
        savings: Array,
        short: Mask,
        base: Indices,
        bonus: Array,
        gaps: Array,
        prices: Array,
        spare: Floats,
    ) -> None:
        """The options are the best if every user takes all their views. Where streams run `short`
        they are only proposals, and compete with the present set and its neighbours."""
        market, batch = self._market, self.batch
        rivals = _neighbours(market.held(batch), self._barred == 0, self._rng)
        sets, group = np.concatenate([options, rivals]), np.arange(len(base))
        level = sets.sum(axis=1) - base
        valid = (level >= 0) & (level < _LEVELS) & short[np.clip(level, 0, _LEVELS - 1), group]
        valid[:_LEVELS] = short & (savings > -np.inf)
        valid[_LEVELS:] &= (rivals[:, None] != options).any(axis=2).all(axis=1)
        option, at = valid.nonzero()
        held = sets[option, :, at].T
        ranked = Wishes(market.layout, gaps.take(at, 2), prices.take(at, 2), held).ranked
        ranked = ranked[:, : self._streams.max()]

        # Streams beyond the spare ones displace those of other videos, at the station's price.
        tolls = market.prices[batch.stations, None] * market.layout.tariffs[batch.videos, None]
        stream = np.arange(ranked.shape[1])
        gains = ranked - tolls.ravel()[at, None] * (stream >= spare[at, None])
        saved = (np.maximum(gains, 0) * (stream < self._streams[at, None])).sum(axis=1)
        merit, worth = np.full((2, _LEVELS, *valid.shape), -np.inf)
        worth[level[option, at], option, at] = saved
        merit[level[option, at], option, at] = saved + np.where(held, bonus[:, at], 0).sum(axis=0)
        which, at = valid[:_LEVELS].nonzero()
        winner = merit.argmax(axis=1)[which, at]
        options[which, :, at], savings[which, at] = sets[winner, :, at], worth[which, winner, at]

    def _hold(self, held: Mask, gaps: Array, prices: Array) -> None:
        """Store the new caches, and price the rate wherever they would overload it."""
        market, batch, (stations, columns, slots) = self._market, self.batch, self._shape
        outlet = batch.stations[:, None], batch.videos
        market.cached[outlet] = held.reshape(-1, *self._shape).transpose(1, 2, 0, 3)
        self._loads = (held.sum(axis=0) * self._audiences * self._costs).reshape(self._shape)
        asked = np.zeros((stations, slots))
        station, slot = (self._loads.sum(axis=1) > self._rates[:, 0]).nonzero()
        if len(station):
            at = ((station[:, None] * columns + np.arange(columns)) * slots + slot[:, None]).ravel()
            ranked = Wishes(market.layout, gaps.take(at, 2), prices.take(at, 2), held[:, at]).ranked
            ranked = ranked.reshape(len(station), columns, -1)
            streams, asked[station, slot] = cell_shares(market.layout, batch, ranked, station)
            self._loads.ravel()[at] = streams.ravel() * self._costs[at]
        market.set_prices(batch.stations, asked)


def _neighbours(held: Mask, allowed: Mask, rng: np.random.Generator) -> Mask:
    """Return the present sets, and those with a random view removed, added, and both."""
    keys, views, absent = rng.random(held.shape), np.arange(len(held))[:, None], allowed & ~held
    removed = held & (views == (keys + held).argmax(axis=0))
    added = absent & (views == (keys + absent).argmax(axis=0))
    return np.array([held, held ^ removed, held ^ added, held ^ removed ^ added])
