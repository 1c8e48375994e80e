"""The compiled loop of `weighting.py`. The formula for a swap is that of `kernels.py`."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from submodkit._base.arrays import Array, Floats, Indices
from submodkit._base.compiling import compiled_in_place, inlined
from submodkit._base.park_miller import MODULUS, next_random
from submodkit._model.ledger_kernels import can_swap
from submodkit.functions._facility.kernels import exchange, look

Lists: TypeAlias = tuple[Array, Array, Floats]  # starts, entries and costs

_PER_LIST = 8  # the fixed cost of reading one, in entries


class Rules(NamedTuple):
    """As in `WeightingSettings`, but in units of cost."""

    rise: float
    decay: float
    period: int
    tenure: int
    focus: float
    noise: Floats  # by how much the move of each step may raise the cost


class Scratch(NamedTuple):
    """The first four are as in `kernels.py`. The last candidate stands for no pick."""

    paid: Floats
    who: Array
    losses: Floats
    spared: Floats
    tabu: Indices  # by candidate: the last step at which it may not move
    missed: Indices  # the clients that are left out
    picks: Indices


@inlined
def _reassign(
    client: int,
    by_client: tuple[Array, Array, Floats],
    places: Indices,
    radius: float,
    paid: Floats,
    who: Array,
    losses: Floats,
) -> int:
    """Update one client's share of `paid`, `who` and `losses`. Return the entries looked at."""
    starts, candidates, values = by_client
    losses[who[client, 0]] -= paid[client, 1] - paid[client, 0]
    paid[client, 0] = paid[client, 1] = radius
    who[client, 0] = who[client, 1] = len(losses) - 1
    rank = looks = 0
    for entry in range(starts[client], starts[client + 1]):
        looks += 1
        if places[candidates[entry]] >= 0:
            paid[client, rank] = values[entry]
            who[client, rank] = candidates[entry]
            rank += 1
            if rank == 2:
                break
    losses[who[client, 0]] += paid[client, 1] - paid[client, 0]
    return looks


@compiled_in_place
def walk(
    problem: tuple[Lists, Lists, Floats, Floats],
    budgets: tuple[Floats, Indices, Floats, Floats],
    rules: Rules,
    state: tuple[Indices, Floats, Indices],
    scratch: Scratch,
    lowest: float,
    most_work: float,
    seed: int,
) -> tuple[float, float]:
    """Swap and reweight for so much work.

    Args:
        problem: The costs by candidate; the same by client, ascending; each client's highest
            cost; and the opening costs. A pick at −infinity stays.
        budgets: As from `Ledger.flat`, with the picks already charged.
        state: Each candidate's place, which is −1 unless it is picked; the clients' penalties;
            and the places of the cheapest cover.
        lowest: The cost of the cheapest cover.

    Returns:
        The cost of the cheapest cover, and the entries looked at.
    """
    (starts, clients, values), by_client, highest, opening = problem
    client_starts, candidates, _ = by_client
    costs, slots, room, most = budgets
    rise, decay, period, tenure, focus, noise = rules
    places, penalties, best_places = state
    paid, who, losses, spared, tabu, missed, picks = scratch
    nobody = len(losses) - 1
    width = len(highest)
    work = cost = 0.0
    step = count = missing = 0
    costly_steps = period
    going: Any = np.intp(nobody)
    coming: Any = np.intp(nobody)
    j: Any
    element: Any
    rival: Any
    while True:
        # Bring all clients up to date after a decay, and otherwise those of the last move.
        afresh = costly_steps >= period
        if afresh:
            cost = 0.0
            costly_steps = count = missing = 0
            for element in range(nobody):
                losses[element] = 0.0
                if places[element] >= 0:
                    picks[count] = element
                    places[element] = count
                    count += 1
                    cost += opening[element] if opening[element] > -np.inf else 0.0
        first = np.intp(starts[going + 1]) - np.intp(starts[going])
        second = np.intp(starts[coming + 1]) - np.intp(starts[coming])
        for at in range(width if afresh else first + second):
            if afresh:
                j = at
                penalties[j] *= decay if step else 1.0
                paid[j, 0] = paid[j, 1] = 0.0
                who[j, 0] = 0  # as if served at no cost, so that nothing is subtracted below
            else:
                # The list of the pick that went comes first, and then that of the one that came.
                if at < first:
                    entry = np.intp(starts[going]) + at
                else:
                    entry = np.intp(starts[coming]) + at - first
                j = np.intp(clients[entry])
                if values[entry] > paid[j, 1]:
                    continue
            served = who[j, 0] != nobody
            cost -= paid[j, 0] if served else highest[j]
            work += _PER_LIST + _reassign(
                j, by_client, places, highest[j] + penalties[j], paid, who, losses
            )
            cost += paid[j, 0] if who[j, 0] != nobody else highest[j]
            if served and who[j, 0] == nobody:
                missed[missing] = j
                missing += 1

        # Raise the penalties of the clients that are still left out.
        kept = 0
        for at in range(missing):
            j = missed[at]
            if who[j, 0] == nobody:
                missed[kept] = j
                kept += 1
                penalties[j] += rise
                paid[j, 0] = paid[j, 1] = highest[j] + penalties[j]
        missing = kept
        if not missing and cost < lowest:
            lowest = cost
            for element in range(nobody):
                best_places[element] = places[element]
        if work > most_work:
            return lowest, work
        costly_steps += cost >= lowest
        step += 1

        # Find the best move that brings in a candidate of one client, or drops one.
        seed = next_random(seed)
        repairs = missing > 0 and seed < focus * MODULUS
        seed = next_random(seed)
        client = missed[seed % missing] if repairs else seed % width
        best = -noise[step % len(noise)]
        cheapest = nobody
        least = np.inf
        for place in range(count):
            pick = picks[place]
            if losses[pick] - opening[pick] < least and tabu[pick] < step:
                least = losses[pick] - opening[pick]
                cheapest = pick
        work += count + missing + 4 * _PER_LIST
        going = coming = np.intp(nobody)
        if least < 0 and -least > best and can_swap(costs, slots, room, most, cheapest, nobody):
            best = -least
            going = cheapest
        for listed in range(client_starts[client], client_starts[client + 1]):
            element = np.intp(candidates[listed])
            if places[element] >= 0 or tabu[element] >= step:
                continue
            gain = look(element, starts, clients, values, paid, who, spared) - opening[element]
            begin = np.intp(starts[element])
            length = np.intp(starts[element + 1]) - begin
            work += _PER_LIST + length + (length if length < count else count)
            losses[nobody] = 0.0
            # The rivals are the cheapest pick, none, and the picks whose clients it could take.
            for at in range(-2, length if length < count else count):
                if at < 0:
                    rival = nobody if at == -1 else cheapest
                else:
                    rival = np.intp(who[clients[begin + at], 0]) if length < count else picks[at]
                change = gain - losses[rival] + spared[rival, 0] + spared[rival, 1] + opening[rival]
                spared[rival, 0] = spared[rival, 1] = 0.0
                if (
                    change > best
                    and (tabu[rival] < step or rival == nobody)
                    and can_swap(costs, slots, room, most, rival, element)
                ):
                    best = change
                    going = rival
                    coming = element

        # Make the move.
        count = exchange(going, coming, costs, slots, room, picks, places, count)
        cost += opening[coming] - opening[going]
        tabu[going] = step + 1 + seed % tenure
        tabu[coming] = step + 1
