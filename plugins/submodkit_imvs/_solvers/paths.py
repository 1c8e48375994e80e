"""What a user receives in a slot is a path from the first camera to the last.

An arc (l, r) costs the distortion between those cameras, and passing a view costs its price.
Arrays are [view, user, group], where a group is a slot of one video, perhaps at one station, and
the arc costs are [camera, camera, group]. `kernels` has compiled twins of these functions.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from submodkit_imvs._model.values import Array, Indices, Mask

_CELLS_AT_ONCE = 1 << 19


class Links(NamedTuple):
    """Each user's outlets, as a ragged table. An outlet is a (station, video)."""

    starts: Indices  # by user, and one more
    outlets: Indices
    factors: Array  # by which the user sees the outlet's prices scaled


def lowest_prices(
    asks: Array, links: Links, selling: Mask, users: Indices, with_sources: bool
) -> tuple[Array, Array]:
    """Return [view, user, slot]: the lowest of the [outlet, view, slot] asks, and whose it is."""
    degrees = links.starts[users + 1] - links.starts[users]
    order = np.argsort(-degrees, kind="stable")
    first = links.starts[users[order]]
    lowest = np.full((len(users), *asks.shape[1:]), np.inf, np.float32)
    source = np.zeros(lowest.shape if with_sources else (len(users), 0, 0), np.int32)
    for position in range(int(degrees.max())):
        count = np.count_nonzero(degrees > position)
        at = first[:count] + position
        outlets = links.outlets[at]
        asked = asks[outlets]
        asked *= np.where(selling[outlets], links.factors[at], np.inf)[:, None, None]
        if with_sources:
            np.copyto(source[:count], outlets[:, None, None], "unsafe", asked < lowest[:count])
        np.minimum(lowest[:count], asked, out=lowest[:count])
    back = np.argsort(order)
    return lowest.transpose(1, 0, 2).take(back, 1), source.transpose(1, 0, 2).take(back, 1)


def least_costs(gaps: Array, prices: Array) -> Array:
    """Return the cost of each user's cheapest path, in the precision of the arguments."""
    leave = [np.zeros(prices.shape[1:], prices.dtype)]
    for right in range(1, len(gaps)):
        arrive: Array = leave[0] + gaps[0, right]
        for left in range(1, right):
            np.minimum(arrive, leave[left] + gaps[left, right], out=arrive)
        if right <= len(prices):
            leave.append(arrive + prices[right - 1])
    return arrive


def cheapest_paths(gaps: Array, prices: Array) -> tuple[Array, Mask]:
    """Return the cost of each user's cheapest path, and the views on it."""
    shape, cameras = prices.shape, len(gaps)
    # numpy is slow on short rows, so users are laid side by side.
    fold = int(np.gcd(shape[1], 240)) if shape[2] < 100 and cameras <= 16 else 1
    gaps, prices = np.tile(gaps, fold), prices.reshape(shape[0], -1, fold * shape[2])
    groups = prices.shape[2]
    arrive = np.zeros((cameras, *prices.shape[1:]), prices.dtype)
    leave = arrive.copy()
    for right in range(1, cameras):
        np.minimum.reduce(leave[:right] + gaps[:right, right, None], out=arrive[right])
        if right < cameras - 1:
            np.add(arrive[right], prices[right - 1], out=leave[right])

    # Walk back. The sums are the very ones from above, so equality is exact.
    used, column = np.empty(prices.shape, np.bool_), np.arange(groups)
    at, target = np.broadcast_to((cameras - 1) * groups + column, prices.shape[1:]), arrive[-1]
    for left in range(cameras - 2, 0, -1):
        used[left - 1] = here = leave[left] + gaps[left].take(at) == target
        at, target = (
            np.where(here, left * groups + column, at),
            np.where(here, arrive[left], target),
        )
    return arrive[-1].reshape(shape[1:]), used.reshape(shape)


def streams_by_station(source: Array, used: Mask, stations: int, videos: int) -> Array:
    """Return [station, slot]: how many of the used views come from its outlets."""
    bought, slots = np.flatnonzero(used), used.shape[2]
    group = source.take(bought) // videos * slots + bought % slots
    return np.bincount(group, minlength=stations * slots).reshape(stations, slots)


def summed_stretches(gaps: Array, prices: Array) -> Array:
    """Return [l, r, group]: the users' summed cost from l to r, when both of those are free."""
    cameras = len(gaps)
    total = np.full(gaps.shape, np.inf, np.float32)
    leave = np.zeros((cameras, *prices.shape[1:]), np.float32)
    for left in range(cameras - 1):
        leave[left] = 0
        for right in range(left + 1, cameras):
            arrive = np.minimum.reduce(leave[left:right] + gaps[left:right, right, None])
            np.add.reduce(arrive, out=total[left, right])
            if right < cameras - 1:
                np.add(arrive, prices[right - 1], out=leave[right])
    return total


def best_sets(stretches: Array, bonus: Array, sizes: Indices) -> tuple[Mask, Array]:
    """Return [option, view, group]: the cheapest set of each size, or any set if there is none.

    Also return what each saves, if all its users take all its views.
    """
    cameras, group = len(stretches), np.arange(sizes.shape[1])
    depth = min(int(sizes.max()), cameras - 2)
    arcs = stretches[:-1, 1:-1] - bonus
    cost = np.full((depth + 1, cameras - 1, len(group)), np.inf, np.float32)  # by the last taken
    cost[0, 0] = 0
    for size in range(depth):
        np.minimum.reduce(cost[size, :, None] + arcs, out=cost[size + 1, 1:])
    chosen = np.zeros((len(sizes), cameras, len(group)), np.bool_)
    option, at = np.arange(len(sizes))[:, None], np.full(sizes.shape, cameras - 1)
    left, cost, into = np.minimum(sizes, depth), cost.swapaxes(1, 2), stretches[:-1].T
    for _ in range(depth):
        at = (cost[left, group] + into[group, at]).argmin(axis=2)
        chosen[option, at, group] = True
        left = np.maximum(left - 1, 0)
    return chosen[:, 1:-1], _savings(stretches, chosen[:, 1:-1])


def _savings(stretches: Array, options: Mask) -> Array:
    cameras, _, groups = stretches.shape
    first = np.arange(groups)
    left, cost = np.tile(first, (len(options), 1)), np.zeros((len(options), groups))
    for camera in range(1, cameras - 1):
        cost += stretches.take(left + camera * groups) * options[:, camera - 1]
        np.copyto(left, first + camera * cameras * groups, where=options[:, camera - 1])
    savings: Array = stretches[0, -1] - cost - stretches.take(left + (cameras - 1) * groups)
    return savings


def counted_costs(gaps: Array, prices: Array, held: Mask, depth: int) -> Array:
    """Return [k, user, group]: the cheapest path that may pass k of the held views for free."""
    costs = np.empty((depth + 1, *prices.shape[1:]), np.float32)
    for part, arrive, _ in _counted_tables(gaps, prices, held, depth):
        costs[:, part] = arrive[-1]
    return costs


def counted_views(gaps: Array, prices: Array, held: Mask, counts: Indices) -> Mask:
    """Return the free views on those paths, for one k for each user and group."""
    cameras, sent = len(gaps), np.zeros(prices.shape, np.bool_)
    for part, arrive, leave in _counted_tables(gaps, prices, held, int(counts.max())):
        size, groups = counts[part].size, counts.shape[1]
        cell = counts[part] * size + np.arange(size).reshape(-1, groups)
        column = np.arange(groups)
        at, target = (cameras - 1) * groups + column, arrive[-1].take(cell)
        for left in range(cameras - 2, 0, -1):
            paid = leave[left].take(cell)
            here = paid + gaps[left].take(at) == target
            free = here & (paid < arrive[left].take(cell) + prices[left - 1, part])
            sent[left - 1, part] = free
            cell -= free * size
            at = np.where(here, left * groups + column, at)
            target = np.where(here, arrive[left].take(cell), target)
    return sent


def _counted_tables(
    gaps: Array, prices: Array, held: Mask, depth: int
) -> Iterator[tuple[slice, Array, Array]]:
    """For some users at a time: the cost of reaching each camera and of passing it, for each k."""
    cameras, barred = len(gaps), np.where(held, np.float32(0), np.float32(np.inf))
    step = max(1, _CELLS_AT_ONCE // (cameras * (depth + 1) * prices.shape[2]))
    for start in range(0, prices.shape[1], step):
        part = slice(start, start + step)
        arrive = np.zeros((cameras, depth + 1, *prices[0, part].shape), np.float32)
        leave = np.zeros_like(arrive)
        for right in range(1, cameras):
            np.minimum.reduce(leave[:right] + gaps[:right, right, None, None], out=arrive[right])
            if right < cameras - 1:
                np.add(arrive[right], prices[right - 1, part], out=leave[right])
                free = arrive[right, :-1] + barred[right - 1]
                np.minimum(leave[right, 1:], free, out=leave[right, 1:])
        yield part, arrive, leave
