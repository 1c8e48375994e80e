"""What a user receives in a slot is a path from the first camera to the last.

An arc (l, r) costs the distortion between those cameras, and passing a view costs its price.
Arrays are [view, user, group], where a group is a slot or a (station, slot), and the arc costs
are [camera, camera, group].
"""

from typing import NamedTuple

import numpy as np

from submodkit_imvs._model.values import Array, Mask

_CELLS_AT_ONCE = 1 << 21


def cheapest_paths(gaps: Array, prices: Array) -> tuple[Array, Mask]:
    """Return the cost of each user's cheapest path, and the views on it."""
    step = max(1, (_CELLS_AT_ONCE >> 2) // (len(gaps) * prices.shape[2]))
    if prices.shape[1] > step:
        starts = range(0, prices.shape[1], step)
        costs, uses = zip(
            *(cheapest_paths(gaps, prices[:, i : i + step]) for i in starts), strict=True
        )
        return np.concatenate(costs), np.concatenate(uses, axis=1)
    cameras, groups = len(gaps), prices.shape[2]
    arrive = np.zeros((cameras, *prices.shape[1:]), prices.dtype)
    leave = arrive.copy()
    for right in range(1, cameras):
        np.min(leave[:right] + gaps[:right, right, None], axis=0, out=arrive[right])
        if right < cameras - 1:
            np.add(arrive[right], prices[right - 1], out=leave[right])

    # Walk back. The sums are the very ones from above, so equality is exact.
    used, column = np.empty(prices.shape, np.bool_), np.arange(groups)
    at, target = np.broadcast_to((cameras - 1) * groups + column, prices.shape[1:]), arrive[-1]
    for left in range(cameras - 2, 0, -1):
        used[left - 1] = here = leave[left] + gaps[left].ravel()[at] == target
        at, target = (
            np.where(here, left * groups + column, at),
            np.where(here, arrive[left], target),
        )
    return arrive[-1], used


def summed_stretches(gaps: Array, prices: Array) -> Array:
    """Return [l, r, group]: the users' summed cost from l to r, when both of those are free."""
    cameras = len(gaps)
    total = np.full(gaps.shape, np.inf)
    for left in range(cameras - 1):
        leave = np.zeros((cameras - left, *prices.shape[1:]), prices.dtype)
        for right in range(left + 1, cameras):
            arrive = (leave[: right - left] + gaps[left:right, right, None]).min(axis=0)
            total[left, right] = arrive.sum(axis=0, dtype=np.float64)
            if right < cameras - 1:
                np.add(arrive, prices[right - 1], out=leave[right - left])
    return total


class Service(NamedTuple):
    """The best use that stations make of their streams, by group."""

    savings: Array
    cutoff: Array  # what one stream more or less is worth
    sent: Mask  # [view, user, group]; empty unless asked for


def serve(
    gaps: Array, prices: Array, held: Mask, streams: Array, leaning: Array | None = None
) -> Service:
    """Give each group's streams to the users whom its `held` views save most.

    `prices` are what users pay elsewhere. With `leaning`, a factor for each user and group by
    which savings are divided to rank them, the deliveries are worked out too.
    """
    groups = prices.shape[2]
    savings, cutoff = np.zeros(groups), np.zeros(groups)
    sent = np.zeros(prices.shape if leaning is not None else 0, np.bool_)
    depths = np.minimum(held.sum(axis=0), streams)
    pending = np.argsort(-depths, kind="stable")[: np.count_nonzero(depths)]
    while len(pending):
        depth = int(depths[pending[0]])
        cells = len(gaps) * (depth + 1) * prices.shape[1]
        # Shallow groups join deep ones only while that costs less than a call of their own.
        count = max(int((depths[pending] * 4 > depth * 3).sum()), 100_000 // cells)
        now, pending = np.split(pending, [max(1, min(count, _CELLS_AT_ONCE // cells))])
        table = _CountedPaths(gaps.take(now, 2), prices.take(now, 2), held[:, now], depth)
        margins = table.margins()
        if leaning is not None:
            margins /= leaning[:, now]
        flat = np.ascontiguousarray(margins.reshape(-1, len(now)).T)
        ranked = np.hstack([np.sort(flat)[:, ::-1], np.zeros((len(now), 2))])
        row, most = np.arange(len(now)), np.minimum(streams[now], flat.shape[1] + 1)
        savings[now] = ranked.cumsum(axis=1)[row, most - 1]
        last = ranked[row, most - 1]
        cutoff[now] = np.sqrt(last * ranked[row, most])
        if leaning is not None:
            above, tied = flat > last[:, None], (flat == last[:, None]) & (flat > 0)
            chosen = above | (tied & (tied.cumsum(axis=1) <= (most - above.sum(axis=1))[:, None]))
            sent[:, :, now] = table.views_for(chosen.T.reshape(margins.shape).sum(axis=0))
    return Service(savings, cutoff, sent)


class _CountedPaths:
    """Cheapest paths that may pass up to k of the held views for free, for every k."""

    def __init__(self, gaps: Array, prices: Array, held: Mask, depth: int) -> None:
        cameras = len(gaps)
        self._gaps, self._prices = gaps, prices
        self._arrive = arrive = np.zeros((cameras, depth + 1, *prices.shape[1:]), prices.dtype)
        self._leave = leave = np.zeros_like(arrive)
        barred = np.where(held, 0, np.inf).astype(prices.dtype)
        for right in range(1, cameras):
            np.min(leave[:right] + gaps[:right, right, None, None], axis=0, out=arrive[right])
            if right < cameras - 1:
                np.add(arrive[right], prices[right - 1], out=leave[right])
                free = arrive[right, :-1] + barred[right - 1]
                np.minimum(leave[right, 1:], free, out=leave[right, 1:])

    def margins(self) -> Array:
        """Return [k, user, group]: what a user's next stream saves, made never to rise."""
        margins: Array = self._arrive[-1, :-1] - self._arrive[-1, 1:]
        for k in range(1, len(margins)):
            np.minimum(margins[k], margins[k - 1], out=margins[k])
        return margins

    def views_for(self, counts: Array) -> Mask:
        """Return the held views on the cheapest paths with so many free ones."""
        cameras, size, groups = len(self._gaps), counts.size, counts.shape[1]
        cell, column = np.arange(size).reshape(counts.shape), np.arange(groups)
        sent = np.zeros(self._prices.shape, np.bool_)
        at = np.full(counts.shape, cameras - 1)
        target = self._arrive[-1].ravel()[counts * size + cell]
        for left in range(cameras - 2, 0, -1):
            leave = self._leave[left].ravel()[counts * size + cell]
            here = leave + self._gaps[left, at, column] == target
            bought = self._arrive[left].ravel()[counts * size + cell] + self._prices[left - 1]
            sent[left - 1] = free = here & (leave < bought)
            counts = counts - free
            at = np.where(here, left, at)
            target = np.where(here, self._arrive[left].ravel()[counts * size + cell], target)
        return sent
