"""Rewrite whole caches, each as the best answer to all other caches and prices."""

import numpy as np

from submodkit_imvs._model.values import Array, Indices, Mask
from submodkit_imvs._solvers.knapsack import best_levels
from submodkit_imvs._solvers.layout import Batch
from submodkit_imvs._solvers.market import Market
from submodkit_imvs._solvers.paths import serve, summed_stretches

_LEVELS = 3  # a slot may lose a view, keep its number or gain one


class CacheSearch:
    """Each view's worth gets a bonus: a random one by `temperature`, and `inertia` if it is held.

    Both are shares of what one more view is worth to the station. Inertia keeps neighbours from
    all chasing the same passing price.
    """

    def __init__(self, market: Market, rng: np.random.Generator) -> None:
        self._market, self._rng = market, rng
        self._margin = np.zeros(len(market.prices))  # what one more view is worth to a station
        self._started = np.zeros(len(market.prices), np.bool_)

    def respond(self, batch: Batch, prices: Array, temperature: float, inertia: float) -> None:
        """Rewrite a batch's caches, given the `prices` that its users pay elsewhere."""
        market, rng, stations = self._market, self._rng, batch.stations
        instance = market.layout.instance
        shape = (len(stations), instance.slots)
        gaps, held, streams = market.groups(batch)
        counts = held.sum(axis=0)
        started = self._started[stations[0]]
        if not started:  # begin with the cache spread evenly
            even = np.minimum(instance.room[stations] // instance.sizes.sum(), instance.views)
            counts = np.repeat(even.astype(np.intp), instance.slots)
        base = np.maximum(counts - 1, 0)

        scale = np.repeat(self._margin[stations], instance.slots)
        bonus = scale * (temperature * rng.logistic(size=held.shape) + inertia * held)
        stretches = summed_stretches(gaps, prices)
        options = _best_sets(stretches, bonus, base + np.arange(_LEVELS)[:, None])
        # Those sets are the best if every user takes all of them. Where streams run short they
        # are only proposals, and compete with the present set and its neighbours.
        most = streams // np.repeat(market.layout.sizes[stations], instance.slots)
        options = np.concatenate([options, _neighbours(held, rng)])
        sizes = options.sum(axis=1)
        valid = (sizes >= base) & (sizes < base + _LEVELS)
        valid[_LEVELS:] &= (sizes[_LEVELS:] > most) & started
        valid[_LEVELS:] &= (options[_LEVELS:, None] != options[:_LEVELS]).any(axis=2).all(axis=1)
        savings, cutoffs = _unlimited_savings(stretches, options), np.zeros(sizes.shape)
        option, group = (valid & (sizes > most)).nonzero()
        service = serve(
            gaps.take(group, 2), prices.take(group, 2), options[option, :, group].T, streams[group]
        )
        savings[option, group], cutoffs[option, group] = service.savings, service.cutoff

        level_of = np.where(valid, sizes - base, -1) == np.arange(_LEVELS)[:, None, None]
        merit = np.where(level_of, savings + (options * bonus).sum(axis=1), -np.inf)
        levels = best_levels(
            merit.max(axis=1).reshape(_LEVELS, *shape),
            (counts - base).reshape(shape),
            instance.sizes,
            instance.room[stations] - base.reshape(shape) @ instance.sizes,
            rng,
        ).ravel()
        group, winners = np.arange(len(levels)), merit.argmax(axis=1)
        chosen = winners[levels, group]
        market.cached[stations] = options[chosen, :, group].reshape(*shape, -1).transpose(0, 2, 1)
        market.set_prices(batch, cutoffs[chosen, group])

        above = np.minimum(np.minimum(levels + 1, _LEVELS - 1), instance.views - base)
        more = savings[winners[above, group], group] - savings[chosen, group]
        self._margin[stations] = np.maximum(more, 0).reshape(shape).mean(axis=1)
        self._started[stations] = True


def _best_sets(stretches: Array, bonus: Array, sizes: Indices) -> Mask:
    """Return [option, view, group]: the cheapest set of each size; empty if there is none."""
    cameras, group = len(stretches), np.arange(sizes.shape[1])
    arcs = stretches[:-1, 1:-1] - bonus
    cost = np.full((cameras - 1, len(group)), np.inf)  # by the last camera taken
    cost[0] = 0
    last, before = [np.zeros(len(group), np.intp)], [np.zeros(cost.shape, np.intp)]
    for _ in range(min(int(sizes.max()), cameras - 2)):
        through = cost[:, None] + arcs
        before.append(np.vstack([last[0], through.argmin(axis=0)]))
        cost = np.vstack([np.full(len(group), np.inf), through.min(axis=0)])
        last.append((cost + stretches[:-1, -1]).argmin(axis=0))
    chosen = np.zeros((len(sizes), cameras - 1, len(group)), np.bool_)
    at = np.zeros(sizes.shape, np.intp)
    for size in range(len(last) - 1, 0, -1):
        at = np.where(sizes == size, last[size], at)
        chosen[np.arange(len(sizes))[:, None], at, group] = True
        at = before[size][at, group]
    return chosen[:, 1:]


def _neighbours(held: Mask, rng: np.random.Generator) -> Mask:
    """Return the present sets, and those with a random view removed, added, and both."""
    keys, views = rng.random(held.shape), np.arange(len(held))[:, None]
    removed = held & (views == (keys + held).argmax(axis=0))
    added = ~held & (views == (keys + ~held).argmax(axis=0))
    return np.array([held, held ^ removed, held ^ added, held ^ removed ^ added])


def _unlimited_savings(stretches: Array, options: Mask) -> Array:
    group = np.arange(options.shape[2])
    left, cost = np.zeros((len(options), len(group)), np.intp), np.zeros((len(options), len(group)))
    for view in range(options.shape[1]):
        cost += np.where(options[:, view], stretches[left, view + 1, group], 0)
        left[options[:, view]] = view + 1
    savings: Array = stretches[0, -1] - cost - stretches[left, -1, group]
    return savings
