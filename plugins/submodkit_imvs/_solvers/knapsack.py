"""Many small knapsacks at once: a cache among segments, and a rate among streams."""

import functools

import numpy as np

from submodkit_imvs._model.values import Array, Floats, Indices, Mask

_CORE = 8  # items around the first that does not fit, whose subsets are all tried
_EVEN_CORE = 4  # is enough if all weigh the same
_FILLS = 2


@functools.cache
def _subsets(size: int) -> tuple[Floats, Floats]:
    """Return [item, subset]: whether it is taken, and whether without the one before."""
    taken = (np.arange(1 << size) >> np.arange(size)[:, None]) & 1
    return taken.astype(np.float64), (np.diff(taken, axis=0, prepend=1) > 0).astype(np.float64)


def pack(
    values: Array, weights: Array, room: Floats, densities: Array, follows: Mask
) -> tuple[Mask, Floats]:
    """Fill a knapsack for each row: by density, and by trying everything near where that stops.

    An item that `follows` may only be taken with the one before it, whose density it shares.

    Returns:
        The items taken, and the density at which the room runs out.
    """
    rows, count = values.shape
    size = _CORE if np.ptp(weights) else _EVEN_CORE
    row, room = np.arange(rows)[:, None], room[:, None]
    densities = np.where(weights <= room, np.maximum(densities, 0), 0)
    order = np.argsort(-densities, axis=1, kind="stable")
    value, weight, density, tied = table = np.zeros((4, rows, count + size))
    table[:, :, :count] = [
        part.take(order + row * count) for part in (values, weights, densities, follows)
    ]
    np.copyto(value, 0, where=density == 0)
    np.copyto(weight, 2 * room + 1, where=density == 0)
    filled = weight.cumsum(axis=1)
    fit = np.count_nonzero(filled <= room, axis=1)[:, None]
    price = np.sqrt(density[row, fit] * density[row, np.maximum(fit - 1, 0)])

    start = np.maximum(fit - size // 2 + 1, 0)
    core, (subsets, orphans) = start + np.arange(size), _subsets(size)
    left = room - filled[row, start - 1] * (start > 0) - weight[row, core] @ subsets
    allowed = (left >= 0) & (tied[row, core] @ orphans == 0)
    best = np.where(allowed, value[row, core] @ subsets, -np.inf).argmax(axis=1)
    taken = np.arange(count + size) < start
    taken[row, core], left = subsets.T[best], left[row, best[:, None]]
    for _ in range(_FILLS if size == _CORE else 0):
        fitting = ~taken & (weight <= left) & (value > 0) & ((tied == 0) | np.roll(taken, 1, 1))
        first = fitting.argmax(axis=1)[:, None]
        taken[row, first] |= fitting[row, first]
        left = left - weight[row, first] * fitting[row, first]
    chosen = np.empty(values.shape, np.bool_)
    chosen[row, order] = taken[:, :count]
    return chosen, price[:, 0]


def best_levels(worth: Array, levels: Indices, sizes: Floats, room: Floats) -> Indices:
    """Improve feasible `levels`, [station, item]. Level k ≤ 2 takes k sizes for `worth[k]`."""
    possible = worth > -np.inf
    steps = np.diff(np.where(possible, worth, 0), axis=0)
    steps[~(possible[1:] & possible[1])] = 0
    together = (steps[1] > steps[0]) & possible[2]
    densities = np.where(together, steps.mean(axis=0), steps) / sizes
    parts: list[Array] = [steps, densities, np.array([together & False, together])]
    values, densities, follows = (part.transpose(1, 2, 0).reshape(len(room), -1) for part in parts)
    taken, _ = pack(values, sizes.repeat(2, axis=1), room, densities, follows)
    new = taken[:, ::2].astype(np.intp) + taken[:, 1::2]
    before, after = (np.choose(choice, worth).sum(axis=1) for choice in (levels, new))
    return np.where((after > before)[:, None], new, levels)


def share_out(ranked: Array, weights: Floats, room: Floats) -> tuple[Indices, Floats]:
    """Share each row's room among columns, whose streams save `ranked[row, column]`, descending.

    Returns:
        Each column's number of streams, and what a unit of room more or less is worth.
    """
    rows, columns, length = ranked.shape
    values = ranked.reshape(rows, -1)
    if np.ptp(weights):
        each = weights.repeat(length, axis=1)
        taken, price = pack(values, each, room, values / each, np.zeros(values.shape, np.bool_))
        return taken.reshape(ranked.shape).sum(axis=2), price
    merged = np.zeros((rows, values.shape[1] + 1), values.dtype)
    merged[:, :-1] = values if columns == 1 else np.sort(values)[:, ::-1]
    row, most = np.arange(rows), np.minimum(room / weights[0, 0], values.shape[1]).astype(np.intp)
    price = np.sqrt(merged[row, most] * merged[row, np.maximum(most - 1, 0)]) / weights[0, 0]
    if columns == 1:
        return most[:, None], price
    return largest(values, merged, most).reshape(ranked.shape).sum(axis=2), price


def largest(values: Array, ranked: Array, counts: Indices) -> Mask:
    """Mark at most so many of each row's largest positive values; `ranked` has them descending."""
    last = ranked[np.arange(len(counts)), np.clip(counts, 1, ranked.shape[1]) - 1, None]
    above, tied = values > last, (values == last) & (last > 0)
    left = counts - np.count_nonzero(above, axis=1)
    crowded = np.flatnonzero(np.count_nonzero(tied, axis=1) > left)
    tied[crowded] &= tied[crowded].cumsum(axis=1) <= left[crowded, None]
    chosen: Mask = above | tied
    return chosen
