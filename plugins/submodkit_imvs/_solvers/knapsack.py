"""Share out each cache among the slots: a multiple-choice knapsack for each station."""

import numpy as np

from submodkit_imvs._model.values import Array, Floats, Indices

_SLOTS_AT_ONCE = 64
_RESOLUTION = 12  # table columns for a segment of mean size


def best_levels(
    worth: Array, levels: Indices, sizes: Floats, room: Floats, rng: np.random.Generator
) -> Indices:
    """Improve feasible `levels`, [station, slot]. Level k takes k · size and earns `worth[k]`."""
    levels = levels.copy()
    for slots in np.array_split(rng.permutation(len(sizes)), -(-len(sizes) // _SLOTS_AT_ONCE)):
        old, part = levels[:, slots], worth[:, :, slots]
        free = room - levels @ sizes + old @ sizes[slots]
        new = _by_table(part, sizes[slots], free)
        earned = [np.take_along_axis(part, choice[None], 0)[0].sum(axis=1) for choice in (old, new)]
        levels[:, slots] = np.where((earned[1] > earned[0])[:, None], new, old)
    return levels


def _by_table(worth: Array, sizes: Floats, room: Floats) -> Indices:
    """Exact for equal sizes. Otherwise sizes are rounded to index the table, never to fit."""
    choices, stations, slots = worth.shape
    unit = sizes[0] if np.ptp(sizes) == 0 else sizes.mean() / _RESOLUTION
    steps = np.rint(np.arange(choices)[:, None] * sizes / unit).astype(np.intp)
    width = int(min(steps[-1].sum(), max(room.max(), 0) / unit + np.ptp(steps[1]))) + 2
    earned, used = np.full((stations, width), -np.inf), np.zeros((stations, width))
    earned[:, 0] = 0
    taken = np.zeros((slots, stations, width), np.int8)
    for slot in range(slots):
        now_earned, now_used = earned + worth[0, :, slot, None], used.copy()
        for level in range(1, choices):
            if (step := steps[level, slot]) < width:
                value = earned[:, : width - step] + worth[level, :, slot, None]
                size = used[:, : width - step] + level * sizes[slot]
                better = (value > now_earned[:, step:]) & (size <= room[:, None])
                np.copyto(now_earned[:, step:], value, where=better)
                np.copyto(now_used[:, step:], size, where=better)
                taken[slot, :, step:][better] = level
        earned, used = now_earned, now_used
    levels, column, row = (
        np.empty((stations, slots), np.intp),
        earned.argmax(1),
        np.arange(stations),
    )
    for slot in range(slots - 1, -1, -1):
        levels[:, slot] = taken[slot, row, column]
        column = column - steps[levels[:, slot], slot]
    return levels
