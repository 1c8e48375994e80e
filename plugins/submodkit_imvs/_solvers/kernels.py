"""Compiled twins of the functions in `paths`, which agree with them but for rounding.

A lane is a (user, group). Each kernel takes a run of lanes through all cameras, so that its
tables stay in the cache and its inner loops are vector instructions. Unsigned offsets spare
numba the test for negative indices, which would prevent that. A running minimum alternates between
two rows: updated in place, it is compiled to a masked store, which is slow on some processors.
"""

import functools

import numpy as np

from submodkit.extend import compiled
from submodkit_imvs._model.values import Array, Indices, Mask
from submodkit_imvs._solvers.paths import Links

_RUN = 128
_INFINITY = np.float32(np.inf)
_offset = np.uint64


def lowest_prices(
    asks: Array, links: Links, selling: Mask, users: Indices, with_sources: bool
) -> tuple[Array, Array]:
    lowest = np.empty((asks.shape[1], len(users), asks.shape[2]), np.float32)
    source = np.empty(lowest.shape if with_sources else (0, 0, 0), np.int32)
    rows = asks.reshape(len(asks), -1)
    scratch = np.empty((2, rows.shape[1]), np.float32), np.empty((2, rows.shape[1]), np.int32)
    _lowest(rows, *links, selling, users, *scratch, lowest, source)
    return lowest, source


@compiled
def _lowest(
    asks: Array,
    starts: Indices,
    outlets: Indices,
    factors: Array,
    selling: Mask,
    users: Indices,
    least: Array,
    whose: Array,
    lowest: Array,
    source: Array,
) -> None:
    slots, now = lowest.shape[2], 0
    for row in range(len(users)):
        for i in range(least.shape[1]):
            least[now, i], whose[now, i] = _INFINITY, 0
        for link in range(starts[users[row]], starts[users[row] + 1]):
            outlet, factor = outlets[link], factors[link]
            if selling[outlet]:
                for i in range(least.shape[1]):
                    asked, best, seller = asks[outlet, i] * factor, least[now, i], whose[now, i]
                    whose[1 - now, i] = np.int32(outlet) if asked < best else seller
                    least[1 - now, i] = min(best, asked)
                now = 1 - now
        for view in range(len(lowest)):
            for slot in range(slots):
                lowest[view, row, slot] = least[now, _offset(view * slots + slot)]
        for view in range(len(source)):
            for slot in range(slots):
                source[view, row, slot] = whose[now, _offset(view * slots + slot)]


def _repeated(by_group: Array, users: int) -> Array:
    """Repeat groups until they fill a run, so that a run may span several users."""
    times = min(users, -(-_RUN // by_group.shape[-1]))
    return np.ascontiguousarray(np.tile(by_group, times) if times > 1 else by_group)


def _lanes(prices: Array) -> Array:
    return np.ascontiguousarray(prices).reshape(len(prices), -1)


@functools.lru_cache(1000)
def _runs(lanes: int, period: int) -> Indices:
    """Return rows of (first lane, first group, length)."""
    edges = np.linspace(0, period, max(period // _RUN, 1) + 1).astype(np.intp)
    first = (np.arange(0, lanes, period)[:, None] + edges[:-1]).ravel()
    first = first[first < lanes]
    return np.column_stack([first, first % period, np.diff(first, append=lanes)])


def cheapest_paths(gaps: Array, prices: Array) -> tuple[Array, Mask]:
    costs, used = np.empty(prices.shape[1:], np.float32), np.empty(prices.shape, np.bool_)
    gaps, tables = _repeated(gaps, len(costs)), (2, len(gaps), 2 * _RUN)
    (leave, least), (before, pick) = np.zeros(tables, np.float32), np.zeros(tables, np.int32)
    runs = _runs(costs.size, gaps.shape[2])
    _cheapest(gaps, _lanes(prices), runs, leave, least, before, pick, costs.ravel(), _lanes(used))
    return costs, used


@compiled
def _cheapest(
    gaps: Array,
    prices: Array,
    runs: Indices,
    leave: Array,
    least: Array,
    before: Array,
    pick: Array,
    costs: Array,
    used: Mask,
) -> None:
    last = len(gaps) - 1
    for run in range(len(runs)):
        lane, group, length = _offset(runs[run, 0]), _offset(runs[run, 1]), _offset(runs[run, 2])
        for right in range(1, last + 1):
            for i in range(length):
                least[0, i], pick[0, i] = gaps[0, right, group + i], 0
            for left in range(1, right):
                for i in range(length):
                    cost = leave[left, i] + gaps[left, right, group + i]
                    best, camera = least[~left & 1, i], pick[~left & 1, i]
                    pick[left & 1, i] = np.int32(left) if cost <= best else camera
                    least[left & 1, i] = min(best, cost)
            for i in range(length if right < last else _offset(0)):
                leave[right, i] = least[~right & 1, i] + prices[right - 1, lane + i]
                before[right, i] = pick[~right & 1, i]
        for i in range(length):
            costs[lane + i] = least[~last & 1, i]
        for left in range(last - 1, 0, -1):
            for i in range(length):
                at, earlier = pick[left & 1, i], before[left, i]
                used[left - 1, lane + i] = at == left
                pick[~left & 1, i] = earlier if at == left else at


def streams_by_station(source: Array, used: Mask, stations: int, videos: int) -> Array:
    slots = used.shape[2]
    streams, owners = np.zeros((stations, slots), np.intp), np.arange(stations).repeat(videos)
    _tally(source.reshape(-1, slots), used.reshape(-1, slots), owners, streams)
    return streams


@compiled
def _tally(source: Array, used: Mask, owners: Indices, streams: Indices) -> None:
    for row in range(len(used)):
        for slot in range(used.shape[1]):
            streams[_offset(owners[_offset(source[row, slot])]), slot] += used[row, slot]


def summed_stretches(gaps: Array, prices: Array) -> Array:
    ahead = np.triu(np.ones(gaps.shape[:2], np.bool_), 1)
    total = np.repeat(np.where(ahead, np.float32(0), _INFINITY)[..., None], gaps.shape[2], 2)
    runs = _runs(prices[0].size, gaps.shape[2])
    runs = runs[runs[:, 1].argsort(kind="stable")]  # so that the gaps stay in the cache
    leave, least = np.zeros((2, len(gaps), 2 * _RUN), np.float32)
    _stretches(np.ascontiguousarray(gaps), _lanes(prices), runs, leave, least, total)
    return total


@compiled
def _stretches(
    gaps: Array, prices: Array, runs: Indices, leave: Array, least: Array, total: Array
) -> None:
    last = len(gaps) - 1
    for run in range(len(runs)):
        lane, group, length = _offset(runs[run, 0]), _offset(runs[run, 1]), _offset(runs[run, 2])
        for first in range(last):
            for right in range(first + 1, last + 1):
                for i in range(length):
                    least[first & 1, i] = gaps[first, right, group + i]
                for left in range(first + 1, right):
                    for i in range(length):
                        cost = leave[left, i] + gaps[left, right, group + i]
                        least[left & 1, i] = min(least[~left & 1, i], cost)
                for i in range(length):
                    total[first, right, group + i] += least[~right & 1, i]
                for i in range(length if right < last else _offset(0)):
                    leave[right, i] = least[~right & 1, i] + prices[right - 1, lane + i]


def best_sets(stretches: Array, bonus: Array, sizes: Indices) -> tuple[Mask, Array]:
    cameras, groups = len(stretches), sizes.shape[1]
    depth = min(int(sizes.max()), cameras - 2)
    cost = np.full((depth + 1, cameras - 1, groups), _INFINITY)  # by the last taken
    cost[0, 0] = 0
    chosen, savings = np.zeros((len(sizes), cameras - 2, groups), np.bool_), np.empty(sizes.shape)
    least = np.empty((2, groups), np.float32)
    _sets(stretches, np.ascontiguousarray(bonus), sizes, least, cost, chosen, savings)
    return chosen, savings


@compiled
def _sets(
    stretches: Array,
    bonus: Array,
    sizes: Indices,
    least: Array,
    cost: Array,
    chosen: Mask,
    savings: Array,
) -> None:
    last, groups = len(stretches) - 1, sizes.shape[1]
    for size in range(1, len(cost)):
        for right in range(size, last):
            least[size & 1] = _INFINITY
            for left in range(size - 1, right):
                for i in range(groups):
                    arc = stretches[left, right, i] - bonus[right - 1, i]
                    least[left & 1, i] = min(least[~left & 1, i], cost[size - 1, left, i] + arc)
            for i in range(groups):
                cost[size, right, i] = least[~right & 1, i]
    for option in range(len(sizes)):
        for i in range(groups):
            at, spent = last, 0.0
            for size in range(min(sizes[option, i], len(cost) - 1), 0, -1):
                best, before = _INFINITY, 0
                for left in range(size, at):
                    through = cost[size, left, i] + stretches[left, at, i]
                    best, before = min(best, through), left if through < best else before
                if not before:
                    break
                chosen[option, before - 1, i] = True
                at, spent = before, spent + stretches[before, at, i]
            savings[option, i] = np.float64(stretches[0, last, i]) - spent - stretches[0, at, i]


def counted_costs(gaps: Array, prices: Array, held: Mask, depth: int) -> Array:
    return _counted_paths(gaps, prices, held, depth, np.empty(0, np.intp))[0]


def counted_views(gaps: Array, prices: Array, held: Mask, counts: Indices) -> Mask:
    return _counted_paths(gaps, prices, held, int(counts.max()), counts.ravel())[1]


def _counted_paths(
    gaps: Array, prices: Array, held: Mask, depth: int, counts: Indices
) -> tuple[Array, Mask]:
    costs = np.empty((depth + 1, *prices.shape[1:]), np.float32)
    sent, users = np.zeros(prices.shape, np.bool_), prices.shape[1]
    gaps, barred = (
        _repeated(gaps, users),
        _repeated(np.where(held, np.float32(0), _INFINITY), users),
    )
    arrive, leave = np.zeros((2, len(gaps), depth + 1, 2 * _RUN), np.float32)
    scratch = arrive, leave, np.zeros((len(gaps), 2 * _RUN), np.float32)
    runs = _runs(costs[0].size, gaps.shape[2])
    _counted(gaps, _lanes(prices), barred, counts, runs, *scratch, _lanes(costs), _lanes(sent))
    return costs, sent


@compiled
def _counted(
    gaps: Array,
    prices: Array,
    barred: Array,
    counts: Indices,
    runs: Indices,
    arrive: Array,
    leave: Array,
    least: Array,
    costs: Array,
    sent: Mask,
) -> None:
    last = len(gaps) - 1
    for run in range(len(runs)):
        lane, group, length = _offset(runs[run, 0]), _offset(runs[run, 1]), _offset(runs[run, 2])
        for right in range(1, last + 1):
            for k in range(len(costs)):
                for i in range(length):
                    least[0, i] = gaps[0, right, group + i]
                for left in range(1, right):
                    for i in range(length):
                        cost = leave[left, k, i] + gaps[left, right, group + i]
                        least[left & 1, i] = min(least[~left & 1, i], cost)
                for i in range(length):
                    arrive[right, k, i] = least[~right & 1, i]
                if right == last:
                    for i in range(length):
                        costs[k, lane + i] = least[~last & 1, i]
                    continue
                fewer, unless = (k - 1, np.float32(0)) if k else (0, _INFINITY)
                for i in range(length):
                    free = arrive[right, fewer, i] + max(barred[right - 1, group + i], unless)
                    leave[right, k, i] = min(
                        least[~right & 1, i] + prices[right - 1, lane + i], free
                    )
        for i in range(length if len(counts) else _offset(0)):
            at, k = last, counts[lane + i]
            for left in range(last - 1, 0, -1):
                if not k:
                    break
                if leave[left, k, i] + gaps[left, at, group + i] == arrive[at, k, i]:
                    at = left
                    if leave[left, k, i] < arrive[left, k, i] + prices[left - 1, lane + i]:
                        sent[left - 1, lane + i] = True
                        k -= 1
