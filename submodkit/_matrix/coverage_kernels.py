"""Annealing for maximum coverage. Importing this loads numba."""

import numpy as np

from submodkit._base.arrays import Array, Floats, Indices
from submodkit._matrix.budget_kernels import can_add, can_remove, can_swap, charge
from submodkit._matrix.compiling import compiled, inlined


@inlined
def _flip(
    starts: Indices, items: Array, weights: Floats, cover: Array, losses: Floats, element: int, sign: int
) -> float:
    """Add or remove a set. `cover` holds each item's count of picks, and the sum of their numbers.

    Returns the lowest loss that it lowered.
    """
    own, lowest = 0.0, np.inf
    for entry in range(starts[element], starts[element + 1]):
        item = items[entry]
        others = cover[item, 0] - (sign < 0)
        if others == 0:
            own += weights[item]
        elif others == 1:
            owner = cover[item, 1] - element * (sign < 0)
            losses[owner] -= sign * weights[item]
            lowest = min(lowest, losses[owner])
        cover[item, 0] += sign
        cover[item, 1] += sign * element
    losses[element] += sign * own
    return min(lowest, losses[element]) if sign > 0 else np.inf


@compiled
def anneal(
    starts: Indices,
    items: Array,
    weights: Floats,
    costs: Floats,
    slots: Indices,
    room: Floats,
    most: Floats,
    charges: Floats,
    pool: Indices,
    picked: Array,
    best: Array,
    temperatures: Floats,
    luck: Floats,
    proposals: int,
    seed: int,
) -> tuple[float, float]:
    """Bring in a random set from the pool, in place of the pick whose loss is then least.

    A move is judged by its change in value less the `charges` of the sets. `room` is that before
    the `picked` sets; those become the last, and `best` the best. `luck` holds 4,096 draws from the
    exponential distribution. Returns the last value and the best.
    """
    cover = np.zeros((len(weights), 2), np.int64)
    losses, shared = -charges, np.zeros(len(picked))  # losses count net of charges
    picks, touched = np.empty(len(picked), np.intp), np.empty(len(weights), np.intp)
    places, room, count, value = np.empty(len(picked), np.intp), room.copy(), 0, 0.0
    for element in range(len(picked)):
        if picked[element]:
            _flip(starts, items, weights, cover, losses, element, 1)
            value += losses[element] + charges[element]
            charge(costs, slots, room, element, 1.0)
            picks[count], places[element] = element, count
            count += 1
    best[:] = picked
    highest, least, state = value, -np.inf, np.uint64(seed)  # no pick loses less than `least`
    for temperature in temperatures:
        for _ in range(proposals):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            element = pool[((state >> np.uint64(32)) * np.uint64(len(pool))) >> np.uint64(32)]
            change = -temperature * luck[(state >> np.uint64(20)) & np.uint64(4095)]  # the bar
            added, removed = -1, -1
            if picked[element]:
                if -losses[element] > change and charges[element] > 0 and can_remove(costs, slots, room, most, element):
                    removed = element
            else:
                gain, overlaps = -charges[element], 0
                for entry in range(starts[element], starts[element + 1]):
                    item = items[entry]
                    gain += weights[item] * (cover[item, 0] == 0)
                    touched[overlaps] = item
                    overlaps += cover[item, 0] == 1
                for at in range(overlaps):
                    shared[cover[touched[at], 1]] += weights[touched[at]]
                if gain > change and can_add(costs, slots, room, element):
                    change, added = gain, element
                for at in range(overlaps):
                    other = cover[touched[at], 1]
                    swap, shared[other] = gain + shared[other] - losses[other], 0.0
                    if swap > change and can_swap(costs, slots, room, most, other, element):
                        change, added, removed = swap, element, other
                if gain - least > change:
                    least = np.inf
                    for at in range(count):
                        other = picks[at]
                        least = min(least, losses[other])
                        if gain - losses[other] > change and can_swap(costs, slots, room, most, other, element):
                            change, added, removed = gain - losses[other], element, other
            if removed >= 0:
                value -= losses[removed] + charges[removed]
                _flip(starts, items, weights, cover, losses, removed, -1)
                charge(costs, slots, room, removed, -1.0)
                count -= 1
                picks[places[removed]], places[picks[count]] = picks[count], places[removed]
                picked[removed], losses[removed] = False, -charges[removed]
            if added >= 0:
                least = min(least, _flip(starts, items, weights, cover, losses, added, 1))
                value += losses[added] + charges[added]
                charge(costs, slots, room, added, 1.0)
                picks[count], places[added], picked[added] = added, count, True
                count += 1
                if value > highest:
                    highest = value
                    best[:] = picked
    return value, highest
