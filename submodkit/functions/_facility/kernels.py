"""Simulated annealing over swaps, adds and drops, on a shortlist and under any budgets.

Each client knows its two cheapest picks. One look at a candidate's list then gives the change of
every swap that brings it in, as in FasterPAM:

    change(p out, e in) = gain(e) − loss(p) + spared(p, e)

Here gain(e) is what adding e saves, loss(p) is what dropping p costs, and spared(p, e) is the part
of that loss which e takes back by serving p's clients. An add is a swap in which "nobody" goes,
and a drop is one in which nobody comes.

After a drop some clients do not know their second pick, and assume their radius. That only makes
swaps look worse, so the exact state is rebuilt just often enough to cost a share of the time.

`paid[j]` holds client j's two lowest costs, and `who[j]` the picks behind them. Arrays by candidate
have a last place for nobody, whose list is empty and who takes no budget.

Compiling this is most of a first call. So it uses no slices, `min` or `max`, and calls each helper
in one place.

References:
    Resende and Werneck, 2007, A fast swap-based local search procedure for location problems.
    Schubert and Rousseeuw, 2021, Fast and eager k-medoids clustering.
"""

from typing import Any

import numpy as np

from submodkit._base.arrays import Array, Floats, Indices
from submodkit._base.compiling import compiled_in_place, inlined
from submodkit._model.ledger_kernels import can_swap, charge

_ROUNDING = 1e-13  # of the sums in a move's change
_LOOKS_PER_REBUILD = 2  # the work between two rebuilds, in that of one
_PER_CANDIDATE = 16  # its fixed cost, in entries


@inlined
def _rebuild(
    picks: Indices,
    count: int,
    starts: Array,
    clients: Array,
    values: Floats,
    radii: Floats,
    paid: Floats,
    who: Array,
    losses: Floats,
) -> float:
    """Compute `paid`, `who` and `losses` afresh, without branches. Return the work."""
    work = 2.0 * len(radii)
    for client in range(len(radii)):
        paid[client, 0] = paid[client, 1] = radii[client]
        who[client, 0] = who[client, 1] = len(losses) - 1
    for place in range(count):
        pick = picks[place]
        losses[pick] = 0.0
        work += 2.0 * (starts[pick + 1] - starts[pick]) + _PER_CANDIDATE
        for entry in range(starts[pick], starts[pick + 1]):
            j = clients[entry]
            cost = values[entry]
            first = paid[j, 0]
            second = paid[j, 1]
            holder = np.intp(who[j, 0])
            runner_up = np.intp(who[j, 1])
            higher = first if first > cost else cost
            paid[j, 0] = first if first < cost else cost
            paid[j, 1] = second if second < higher else higher
            runner_up += (pick - runner_up) * (cost < second)
            who[j, 0] = holder + (pick - holder) * (cost < first)
            who[j, 1] = runner_up + (holder - runner_up) * (cost < first)
    for client in range(len(radii)):
        losses[who[client, 0]] += paid[client, 1] - paid[client, 0]
    return work


@inlined
def look(
    element: int,
    starts: Array,
    clients: Array,
    values: Floats,
    paid: Floats,
    who: Array,
    spared: Floats,
) -> float:
    """Return gain(element), and add spared(p, element) to `spared[p]`."""
    gain = 0.0
    for entry in range(starts[element], starts[element + 1]):
        j = clients[entry]
        cost = values[entry]
        first = paid[j, 0]
        second = paid[j, 1]
        higher = first if first > cost else cost
        gain += higher - cost
        # Two sums in turn, so that neighbours with one pick do not wait for each other.
        spared[who[j, 0], entry & np.uint64(1)] += second - higher if second > higher else 0.0
    return gain


@inlined
def _swap(
    going: int,
    coming: int,
    starts: Array,
    clients: Array,
    values: Floats,
    radii: Floats,
    paid: Floats,
    who: Array,
    losses: Floats,
) -> None:
    """Update `paid`, `who` and `losses`."""
    for entry in range(starts[coming], starts[coming + 1]):
        j = clients[entry]
        cost = values[entry]
        first = paid[j, 0]
        second = paid[j, 1]
        holder = who[j, 0]
        if cost < first:
            losses[holder] -= second - first
            losses[coming] += first - cost
            paid[j, 0] = cost
            paid[j, 1] = first
            who[j, 0] = coming
            who[j, 1] = holder
        elif cost < second:
            losses[holder] -= second - cost
            paid[j, 1] = cost
            who[j, 1] = coming
    for entry in range(starts[going], starts[going + 1]):
        j = clients[entry]
        if who[j, 0] == going:
            paid[j, 0] = paid[j, 1]
            who[j, 0] = who[j, 1]
        elif who[j, 1] != going:
            continue
        losses[who[j, 0]] += radii[j] - paid[j, 1]
        paid[j, 1] = radii[j]
        who[j, 1] = len(losses) - 1
    losses[going] = 0.0


@inlined
def exchange(
    going: int,
    coming: int,
    costs: Floats,
    slots: Indices,
    room: Floats,
    picks: Indices,
    places: Indices,
    count: int,
) -> int:
    """Update the budgets, `picks` and `places`. Return the new number of picks."""
    nobody = len(places)
    charge(costs, slots, room, coming, 1.0)
    charge(costs, slots, room, going, -1.0)
    if coming != nobody:
        picks[count] = coming
        places[coming] = count
        count += 1
    if going != nobody:
        count -= 1
        picks[places[going]] = picks[count]
        places[picks[count]] = places[going]
        places[going] = -1
    return count


@compiled_in_place
def anneal(
    problem: tuple[Array, Array, Floats, Floats, Floats],
    budgets: tuple[Floats, Indices, Floats, Floats],
    schedule: tuple[Indices, Floats, int, int, float, float],
    state: tuple[Indices, Indices, Floats, Array, Floats, Floats, Indices, Floats],
    count: int,
) -> tuple[int, int, float]:
    """Lower the costs of serving and opening, by each candidate's best move in turn.

    Args:
        problem: The shortlist, the radii, and the opening costs. A pick at −infinity stays.
        budgets: As from `Ledger.flat`, with the picks already charged.
        schedule: The candidates come in `order`. For `hot_steps` of them, a move may be worse by
            a falling share of `noise`; then only better moves are made, until there is none.
            Of the picks that share no client with a candidate, `window` are tried.
        state: The picks, each candidate's place among them or −1, and room to work in.
        count: The number of picks.

    Returns:
        The number of picks, the number of moves, and the entries looked at.
    """
    starts, clients, values, radii, opening = problem
    costs, slots, room, most = budgets
    order, noise, hot_steps, window, most_moves, most_work = schedule
    picks, places, paid, who, losses, spared, rivals, changes = state
    nobody = len(order)
    step = quiet = moves = cursor = 0
    work = 0.0
    rebuild_at = -1.0
    least_loss = -np.inf  # of the picks, when they were last scanned
    stale = True
    ending = False
    while True:
        if stale and (ending or work > rebuild_at):
            spent = _rebuild(picks, count, starts, clients, values, radii, paid, who, losses)
            work += spent
            rebuild_at = work + _LOOKS_PER_REBUILD * spent
            least_loss = -np.inf
            stale = False
            quiet = 0
        if ending:
            return count, moves, work

        # List the moves of one candidate: who would go, and the change.
        element = order[step % nobody]
        first_entry = np.intp(starts[element])
        length = np.intp(starts[element + 1]) - first_entry
        best = -noise[step % len(noise)] * (1 - step / hot_steps) if step < hot_steps else 0.0
        listed = 1
        if places[element] >= 0:
            coming = nobody
            rivals[0] = element
            saved = opening[element] * (1 - _ROUNDING)
            changes[0] = saved - losses[element] if saved > 0 else -np.inf
        else:
            coming = element
            gain = look(element, starts, clients, values, paid, who, spared)
            gain -= opening[element] + _ROUNDING * (gain + abs(opening[element]))
            rivals[0] = nobody
            changes[0] = gain if gain > 0 else -np.inf
            # With many picks, try those of its clients, and others only if one may be cheap enough.
            near = length if count > length else 0
            far = count if count <= length else 0
            if count > length and gain - least_loss > best:
                far = window if window < count else count
                least_loss = np.inf
            for at in range(near + far):
                if at < near:
                    rival = np.intp(who[clients[first_entry + at], 0])
                else:
                    cursor = cursor + 1 if cursor + 1 < count else 0
                    rival = picks[cursor]
                loss = losses[rival] * (1 + _ROUNDING) - opening[rival]
                least_loss = loss if loss < least_loss else least_loss
                rivals[listed] = rival
                changes[listed] = gain - loss + spared[rival, 0] + spared[rival, 1]
                spared[rival, 0] = spared[rival, 1] = 0.0
                listed += changes[listed] > best
            work += length + near + far

        # Make the best one that the budgets allow.
        going: Any = np.intp(-1)  # a literal would give `_swap` a second signature
        for at in range(listed):
            if changes[at] > best and can_swap(costs, slots, room, most, rivals[at], coming):
                best = changes[at]
                going = rivals[at]
        if going >= 0:
            _swap(going, coming, starts, clients, values, radii, paid, who, losses)
            count = exchange(going, coming, costs, slots, room, picks, places, count)
            moves += 1
            work += 4 * (length + _PER_CANDIDATE)
            stale = True

        step += 1
        work += _PER_CANDIDATE
        quiet = quiet + 1 if step > hot_steps else 0
        ending = (quiet >= nobody and not stale) or moves >= most_moves or work > most_work
