"""The swap search for k picks that cover all active clients, guided by weights on the clients.

Each step draws an uncovered client, and makes the best swap that covers it: the one that leaves
the least weight uncovered, even if that is more than before. Then every uncovered client's weight
rises by 1, so the clients that are hard to cover come to matter most.

Adding candidate i and dropping pick p changes the uncovered weight by

    loss(p) − shared(i, p) − gain(i),

where loss(p) is the weight that only p covers, shared(i, p) is the part of it that i covers too,
and gain(i) is the uncovered weight that i covers. All three are kept up to date as clients
change their owner, which is the only pick that covers them. Set covering's own search chooses i
and p apart, and so misses the small shifts that centres need.

References:
    Zhang, Lü, Su, Li, Fang and Ma, 2020, Vertex weighting-based tabu search for p-center problem.
"""

from typing import TypeAlias

import numpy as np

from submodkit._base.arrays import Array, Floats, Indices
from submodkit._base.compiling import compiled_in_place, inlined
from submodkit._base.park_miller import next_random
from submodkit._model.ledger_kernels import can_swap, charge

Sparse: TypeAlias = tuple[Array, Array]  # starts and entries, unsigned so that no index is checked

_LARGE = 2**60


@compiled_in_place
def group_pairs(
    keys: Array, values: Array, lengths: Floats, radius: float, starts: Indices, out: Array
) -> None:
    """Sort the values of the pairs within a radius by key. `starts` is 0, with two spare places."""
    for pair in range(len(keys)):
        starts[keys[pair] + 2] += lengths[pair] <= radius
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for pair in range(len(keys)):
        if lengths[pair] <= radius:
            out[starts[keys[pair] + 1]] = values[pair]
            starts[keys[pair] + 1] += 1


@inlined
def _book(row: int, owner: int, weight: int, by_row: Sparse, loss: Indices, shared: Array) -> None:
    """Add some of a row's weight to its owner's account."""
    if owner >= 0:
        starts, columns = by_row
        loss[owner] += weight
        for entry in range(starts[row], starts[row + 1]):
            shared[np.uint64(owner), columns[entry]] += weight


@compiled_in_place
def swap_until_covered(
    by_column: Sparse,
    by_row: Sparse,
    budgets: tuple[Floats, Indices, Floats, Floats],
    picks: Indices,
    fixed: int,
    weights: Indices,
    shared: Array,
    of_rows: Indices,
    of_slots: Indices,
    dropped_at: Indices,
    probes: int,
    visits: float,
    seed: int,
) -> tuple[bool, float]:
    """Change `picks` and `weights`. Return whether all rows are covered, and the entries visited.

    Args:
        by_column: The rows (clients) that each column (candidate) covers.
        by_row: The columns that cover each row.
        budgets: As from `Ledger.flat`, by column, with the picks already charged.
        picks: A column in each slot.
        fixed: So many of the first slots stay as they are.
        weights: Of the rows.
        shared: [slot, column], with one more slot for the gains. It is 0 before and afterwards.
        of_rows: Zeros, five for each row.
        of_slots: Zeros, three for each slot and the one more.
        dropped_at: Zeros, for the step at which each column was last dropped.
        probes: How many of the columns that could enter are asked which picks they overlap.
        visits: After so many it gives up.
        seed: Positive.
    """
    column_starts, rows = by_column
    row_starts, columns = by_row
    costs, budget_slots, room, most = budgets
    covers = of_rows[0]  # how many picks cover the row
    slot_sum = of_rows[1]  # of those picks, which names the slot if there is one
    owner = of_rows[2]  # that slot, `nobody`, or −1 for several
    uncovered = of_rows[3]  # a list, of `uncovered_count` rows
    place = of_rows[4]  # in that list
    loss = of_slots[0]
    rivals = of_slots[1]  # a list, of the slots that may be dropped in this step
    listed_at = of_slots[2]  # the last step at which a slot was among them
    nobody = len(picks)
    gains = shared[nobody]

    for slot in range(len(picks)):
        for entry in range(column_starts[picks[slot]], column_starts[picks[slot] + 1]):
            covers[rows[entry]] += 1
            slot_sum[rows[entry]] += slot
    uncovered_count = 0
    for row in range(len(weights)):
        owner[row] = slot_sum[row] if covers[row] == 1 else -1 if covers[row] else nobody
        _book(row, owner[row], weights[row], by_row, loss, shared)
        if not covers[row]:
            uncovered[uncovered_count] = row
            place[row] = uncovered_count
            uncovered_count += 1

    visited = 0.0
    step = 1
    newest = nobody  # the slot last filled; it is tabu for a step, as is the column dropped
    while uncovered_count and visited < visits:
        step += 1
        seed = next_random(seed)
        target = uncovered[seed % uncovered_count]
        first = row_starts[target]
        degree = np.intp(row_starts[target + 1] - first)
        if not degree:
            break

        # A pick that shares nothing is worth dropping only if its loss is the least, among those
        # that make room for some column of the target.
        some = int(columns[first + np.uint64(seed // len(weights) % degree)])
        listed_at[newest] = step
        listed_at[nobody] = step
        cheapest = -1
        least = _LARGE
        for slot in range(fixed, len(picks)):
            lower = loss[np.uint64(slot)] < least and slot != newest
            if lower and can_swap(costs, budget_slots, room, most, picks[slot], some):
                least = loss[slot]
                cheapest = slot
        rivals[0] = cheapest
        listed_at[cheapest] = step
        rival_count = int(cheapest >= 0)
        for _ in range(probes):
            seed = next_random(seed)
            column = columns[first + np.uint64(seed % degree)]
            visited += column_starts[column + 1] - column_starts[column]
            for entry in range(column_starts[column], column_starts[column + 1]):
                slot = owner[rows[entry]]
                if slot >= fixed and listed_at[slot] < step:
                    listed_at[slot] = step
                    rivals[rival_count] = slot
                    rival_count += 1

        entering = -1
        leaving = nobody
        least = _LARGE
        for rival in range(rival_count):
            slot = rivals[rival]
            overlaps = shared[slot]
            for entry in range(first, row_starts[target + 1]):
                column = columns[entry]
                change = loss[slot] - overlaps[column] - gains[column]
                if change > least or dropped_at[column] == step - 1:
                    continue
                better = change < least or dropped_at[column] < dropped_at[entering]
                if better and can_swap(costs, budget_slots, room, most, picks[slot], int(column)):
                    least = change
                    entering = int(column)
                    leaving = slot
        visited += 50 + len(picks) + rival_count * degree

        newest = leaving
        if entering >= 0:
            dropped = picks[leaving]
            picks[leaving] = entering
            charge(costs, budget_slots, room, dropped, -1.0)
            charge(costs, budget_slots, room, entering, 1.0)
            dropped_at[dropped] = step
            # Rows in both balls keep their owner, so count both changes before booking any.
            for entry in range(column_starts[dropped], column_starts[dropped + 1]):
                covers[rows[entry]] -= 1
                slot_sum[rows[entry]] -= leaving
            for entry in range(column_starts[entering], column_starts[entering + 1]):
                covers[rows[entry]] += 1
                slot_sum[rows[entry]] += leaving
            for moved in (entering, dropped):
                visited += 4 * (column_starts[moved + 1] - column_starts[moved])
                for entry in range(column_starts[moved], column_starts[moved + 1]):
                    row = int(rows[entry])
                    new = slot_sum[row] if covers[row] == 1 else -1 if covers[row] else nobody
                    if new == owner[row]:
                        continue
                    _book(row, owner[row], -weights[row], by_row, loss, shared)
                    _book(row, new, weights[row], by_row, loss, shared)
                    visited += 20 + 1.5 * (row_starts[row + 1] - row_starts[row])
                    if new == nobody:
                        uncovered[uncovered_count] = row
                        place[row] = uncovered_count
                        uncovered_count += 1
                    elif owner[row] == nobody:
                        uncovered_count -= 1
                        uncovered[place[row]] = uncovered[uncovered_count]
                        place[uncovered[uncovered_count]] = place[row]
                    owner[row] = new

        for at in range(uncovered_count):
            row = uncovered[at]
            weights[row] += 1
            _book(row, nobody, 1, by_row, loss, shared)
            visited += 10 + row_starts[row + 1] - row_starts[row]

    for row in range(len(weights)):
        _book(row, owner[row], -weights[row], by_row, loss, shared)
    return uncovered_count == 0, visited
