"""The compiled loop of the weighting local search, which `search` describes.

Invariants, after every flip of a set:

- `deficits[j]` is item j's demand less its supply. The item is *uncovered* if that is positive.
- `scores[i]` is Σ_j penalties[j] · (the part of a_ij that counts): what an unselected set would
  gain, or a selected one lose. Penalties are whole numbers, so plain scores never drift.
- The heap holds the selected sets, except the newest, by score per cost and then by age.

No amount exceeds 1, so an item with a surplus of 1 or more counts for no holder. In a plain
instance a flip therefore changes scores only as follows; a drop does the reverse of an addition.

    deficit       what an addition changes
    1 → 0         the item is covered: its other holders no longer gain its penalty
    0 → −1        its one selected holder is no longer alone, and no longer loses its penalty
    −1 and below  nothing
"""

from typing import NamedTuple

from submodkit._base.arrays import Array, Floats, Indices, Mask
from submodkit._base.compiling import compiled_in_place, inlined
from submodkit._base.park_miller import next_random

_LONGEST_TABU = 3  # steps; each step draws its own tenure from 1 up to this


class Instance(NamedTuple):
    """A `CoverInstance` by set and by item. The amounts are empty if it is plain."""

    starts: Array
    items: Array
    item_starts: Array
    holders: Array
    amounts: Floats
    holder_amounts: Floats
    costs: Floats
    weights: Floats
    slack: float


class Heap(NamedTuple):
    """A binary heap of sets: the lowest key first, and then the one that was flipped earliest."""

    sets: Indices
    places: Indices  # by set; −1 if it is not in the heap
    keys: Floats  # by set
    flipped_at: Indices  # by set: the step


class State(NamedTuple):
    selected: Mask
    scores: Floats
    deficits: Floats
    penalties: Floats
    holder_sums: Indices  # of the selected holders' numbers; it names a sole holder at once
    uncovered: Indices  # a list of items, in any order
    uncovered_places: Indices  # by item
    counters: Indices  # see below


# The entries of `State.counters`
HEAP_SIZE = 0
UNCOVERED_COUNT = 1
STEP = 2


@inlined
def _sift(heap: Heap, at: int, size: int) -> None:
    """Move an entry up or down to its place."""
    sets, places, keys, flipped_at = heap
    moved = sets[at]
    key = keys[moved]
    step = flipped_at[moved]
    while at > 0:
        parent = sets[(at - 1) >> 1]
        if keys[parent] < key or (keys[parent] == key and flipped_at[parent] <= step):
            break
        sets[at] = parent
        places[parent] = at
        at = (at - 1) >> 1
    while 2 * at + 1 < size:
        below = 2 * at + 1
        child = sets[below]
        if below + 1 < size:
            right = sets[below + 1]
            tied = keys[right] == keys[child]
            if keys[right] < keys[child] or (tied and flipped_at[right] < flipped_at[child]):
                child = right
                below += 1
        if key < keys[child] or (key == keys[child] and step <= flipped_at[child]):
            break
        sets[at] = child
        places[child] = at
        at = below
    sets[at] = moved
    places[moved] = at


@inlined
def _rekey(instance: Instance, state: State, heap: Heap, i: int) -> None:
    """Restore the heap after a change of a selected set's score."""
    heap.keys[i] = state.scores[i] / instance.costs[i]
    if heap.places[i] >= 0:
        _sift(heap, heap.places[i], state.counters[HEAP_SIZE])


@inlined
def _counted(amount: float, deficit: float, selected: bool) -> float:
    """Return the part of a holder's amount that counts towards the demand."""
    return min(max(deficit + amount * selected, 0.0), amount)


@inlined
def _flip(instance: Instance, state: State, heap: Heap, flipped: int) -> tuple[float, int]:
    """Add or drop a set that is not in the heap. Return the change of shortfall, and the visits."""
    plain = len(instance.amounts) == 0
    sign = -1 if state.selected[flipped] else 1
    own_score = state.scores[flipped]  # what it gains on entering, it would lose on leaving
    change = 0.0
    visits = 30
    for at in range(instance.starts[flipped], instance.starts[flipped + 1]):
        j = instance.items[at]
        before = state.deficits[j]
        after = before - sign * (1.0 if plain else instance.amounts[at])
        state.deficits[j] = after
        state.holder_sums[j] += sign * flipped
        visits += 1
        if max(before, after) <= -1:  # the table's last row, for any amounts
            continue

        first = instance.item_starts[j]
        last = instance.item_starts[j + 1]
        if not plain:
            for entry in range(first, last):
                i = instance.holders[entry]
                amount = instance.holder_amounts[entry]
                shift = _counted(amount, after, state.selected[i])
                shift -= _counted(amount, before, state.selected[i])
                state.scores[i] += state.penalties[j] * shift
                if state.selected[i] and i != flipped:
                    _rekey(instance, state, heap, i)
            visits += 5 + 2 * int(last - first)
        elif max(before, after) == 0:  # its second row
            sole = state.holder_sums[j] - (flipped if sign > 0 else 0)
            state.scores[sole] -= sign * state.penalties[j]
            _rekey(instance, state, heap, sole)
            visits += 10
        else:  # its first row
            shift = sign * state.penalties[j]
            for entry in range(first, last):
                state.scores[instance.holders[entry]] -= shift
            visits += 5 + int(last - first)

        change += instance.weights[j] * (max(after, 0.0) - max(before, 0.0))
        count = state.counters[UNCOVERED_COUNT]
        if before <= 0 < after:
            state.uncovered[count] = j
            state.uncovered_places[j] = count
            state.counters[UNCOVERED_COUNT] = count + 1
        elif after <= 0 < before:
            moved = state.uncovered[count - 1]
            state.uncovered[state.uncovered_places[j]] = moved
            state.uncovered_places[moved] = state.uncovered_places[j]
            state.counters[UNCOVERED_COUNT] = count - 1

    state.selected[flipped] = sign > 0
    state.scores[flipped] = own_score
    heap.flipped_at[flipped] = state.counters[STEP]
    return change, visits


@inlined
def _raise_penalties(instance: Instance, state: State, heap: Heap) -> int:
    """Add 1 to the penalty of each uncovered item. Return the visits."""
    plain = len(instance.amounts) == 0
    visits = 0
    for at in range(state.counters[UNCOVERED_COUNT]):
        j = state.uncovered[at]
        state.penalties[j] += 1
        first = instance.item_starts[j]
        last = instance.item_starts[j + 1]
        visits += int(last - first)
        if plain:
            for entry in range(first, last):
                state.scores[instance.holders[entry]] += 1
            continue
        for entry in range(first, last):
            i = instance.holders[entry]
            amount = instance.holder_amounts[entry]
            state.scores[i] += _counted(amount, state.deficits[j], state.selected[i])
            if state.selected[i]:
                _rekey(instance, state, heap, i)
    return visits


@inlined
def _best_holder(instance: Instance, state: State, heap: Heap, j: int, tabu_from: int) -> int:
    """Return an item's unselected holder of highest score per cost, the oldest first; or −1.

    A set that was flipped at step `tabu_from` or later counts as scoring 0.
    """
    best = -1
    best_ratio = -1.0
    for entry in range(instance.item_starts[j], instance.item_starts[j + 1]):
        i = instance.holders[entry]
        ratio = state.scores[i] / instance.costs[i] if heap.flipped_at[i] < tabu_from else 0.0
        if ratio < best_ratio or state.selected[i]:
            continue
        if ratio > best_ratio or heap.flipped_at[i] < heap.flipped_at[best]:
            best = int(i)
            best_ratio = ratio
    return best


@inlined
def _shortfall(instance: Instance, state: State) -> float:
    total = 0.0
    for at in range(state.counters[UNCOVERED_COUNT]):
        j = state.uncovered[at]
        total += instance.weights[j] * state.deficits[j]
    return total


@inlined
def _cost(instance: Instance, state: State, heap: Heap) -> float:
    total = 0.0
    for at in range(state.counters[HEAP_SIZE]):
        total += instance.costs[heap.sets[at]]
    return total


@compiled_in_place
def weighting_search(
    instance: Instance,
    state: State,
    heap: Heap,
    best: Indices,
    cutoff: float,
    granularity: float,
    least_saving: float,
    enough: float,
    most_visits: float,
    seed: int,
) -> tuple[int, int]:
    """Look for covers that cost at most `cutoff`, and list the cheapest in `best`.

    After each find the cutoff falls below its cost, by `granularity` or the share `least_saving`.
    It stops at a cost of `enough`, or after about so many visits of entries, and leaves `state`
    and `heap` ready for another call. The step numbers are those in `search`.

    Returns:
        The length of `best`, or −1 if nothing was found; and the visits made.
    """
    counters = state.counters
    cost = _cost(instance, state, heap)
    shortfall = _shortfall(instance, state)
    best_length = -1
    visits = 0
    newest = -1  # the set added last; it stays out of the heap, so it is not dropped at once
    while visits < most_visits or newest >= 0:
        within_slack = instance.slack > 0 and shortfall <= instance.slack

        if cost > cutoff and counters[HEAP_SIZE] > 0:  # step 3: drop a set
            flipped = heap.sets[0]
            counters[HEAP_SIZE] -= 1
            heap.sets[0] = heap.sets[counters[HEAP_SIZE]]
            _sift(heap, 0, counters[HEAP_SIZE])
            heap.places[flipped] = -1
            cost -= instance.costs[flipped]

        elif newest >= 0:  # step 3 is over, so the newest set may be dropped from now on
            heap.sets[counters[HEAP_SIZE]] = newest
            heap.places[newest] = counters[HEAP_SIZE]
            counters[HEAP_SIZE] += 1
            _rekey(instance, state, heap, newest)
            newest = -1
            continue

        elif counters[UNCOVERED_COUNT] == 0 or within_slack:  # step 4, if fresh sums agree
            cost = _cost(instance, state, heap)
            shortfall = _shortfall(instance, state)
            visits += 10 + counters[HEAP_SIZE] + counters[UNCOVERED_COUNT]
            if cost <= cutoff and shortfall <= instance.slack:
                best_length = counters[HEAP_SIZE]
                for at in range(best_length):
                    best[at] = heap.sets[at]
                cutoff = cost - max(granularity, least_saving * cost)
                if cost <= enough or best_length == 0:
                    break
            continue

        else:  # steps 1 and 2
            counters[STEP] += 1
            if instance.slack == 0:
                visits += _raise_penalties(instance, state, heap)
            seed = next_random(seed)
            j = state.uncovered[seed % counters[UNCOVERED_COUNT]]
            tenure = 1 + (seed >> 20) % _LONGEST_TABU
            flipped = _best_holder(instance, state, heap, j, counters[STEP] - tenure)
            visits += 2 * int(instance.item_starts[j + 1] - instance.item_starts[j])
            if flipped < 0:  # only rounding leaves an item short with all its holders
                continue
            newest = flipped
            cost += instance.costs[flipped]

        change, spent = _flip(instance, state, heap, flipped)
        shortfall += change
        visits += spent
    return best_length, visits
