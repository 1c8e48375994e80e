"""A solution with its clients' costs, and the core problem around it on which swaps are tried.

A core problem has a pool of candidates, and lists only the costs below each client's radius. A
client that no listed pick serves pays its radius. With the radius at the cost of the client's
third pick or beyond, the lists are short, and single swaps are still valued exactly.
"""

import math
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices, totals
from submodkit._base.clock import Clock
from submodkit._data.cost_matrix import ALL, Shortlist, Some
from submodkit._engine.run import Run
from submodkit._model.ledger import FlatBudgets, Ledger
from submodkit.functions._facility.instance import Instance, weighted_sum

_DEPTHS = (3, 12)  # the least and the most
VARIATES = 4099  # a prime, so that candidates meet other ones in each sweep
_OVERTIME = 0.2  # seconds
_LOOKS_PER_SECOND = 1e8  # when most miss the processor's cache


class Sample(NamedTuple):
    """All clients, or some whose weights stand for all."""

    instance: Instance
    clients: Some
    weights: Floats

    @classmethod
    def whole(cls, instance: Instance) -> Self:
        return cls(instance, ALL, instance.weights)

    @property
    def numbers(self) -> Indices:
        return np.arange(self.instance.width) if isinstance(self.clients, slice) else self.clients


class Solution:
    """Some picks, and what a sample of clients pays under them. A pick's cell is whom it serves.

    Attributes:
        who: Each client's cheapest pick, as a position in `picks`; −1 for none.
        first: Its cost there.
        second: Its cost at the next pick.
        radii: Its cost at the pick of rank `depth`, which a good solution nearby seldom reaches.
    """

    def __init__(self, sample: Sample, picks: Indices, depth: int, clock: Clock) -> None:
        instance = sample.instance
        self.sample = sample
        self.picks = picks
        self.depth = depth
        self.who, ranked = instance.nearest(picks, depth, sample.clients, clock)
        self.first = ranked[0]
        self.second = ranked[min(depth, 2) - 1]
        self.radii = ranked[-1]
        self.opening_cost = instance.opening_cost(picks)
        if instance.nonnegative:
            # No better solution makes one client pay more than all do now. Sums so stay accurate.
            most = self.service_cost
            if instance.opening is not None:
                most += max(self.opening_cost - float(np.minimum(instance.opening, 0).sum()), 0)
            with np.errstate(over="ignore"):
                self.radii = np.minimum(self.radii, 2 * most / np.maximum(sample.weights, 1e-300))

    @property
    def service_cost(self) -> float:
        return weighted_sum(self.first, self.sample.weights)

    @cached_property
    def reach_binds(self) -> bool:
        """Whether unreachable pairs leave some client with just one pick that can serve it."""
        instance, clients, weights = self.sample
        if instance.complete:
            return False
        unserved = instance.unserved[clients]
        alone = (self.first < unserved) & (self.second >= unserved) & (weights > 0)
        return bool(alone.any())

    def by_pick(self, amounts: Floats | float) -> Floats:
        """Sum something of the clients, weighted, over each pick's cell."""
        return totals(self.who + 1, amounts * self.sample.weights, len(self.picks) + 1)[1:]

    def saving(self, outcome: "Outcome") -> float:
        """Return how much cheaper an outcome is, as its core problem values it."""
        service = float((self.first * self.sample.weights - outcome.paid).sum())
        return service + self.opening_cost - self.sample.instance.opening_cost(outcome.picks)

    def beats(self, other: "Solution") -> bool:
        service = weighted_sum(other.first - self.first, self.sample.weights)
        return service + (other.opening_cost - self.opening_cost) > 0


def depth_for(picks: int, candidates: int, wanted: int = 24) -> int:
    """Return the depth at which about `wanted` candidates lie within a client's radius."""
    return min(max(wanted * picks // max(candidates, 1), _DEPTHS[0]), _DEPTHS[1])


class Phase(NamedTuple):
    """Some sweeps over the pool while the temperature falls to 0, and then a descent."""

    temperature: float = 0.0
    sweeps: float = 0.0
    penalties: Floats | float = 0.0  # by place in the pool, on top of the opening costs
    most_moves: float = math.inf
    descent_sweeps: float = 60.0  # about the most


class Outcome(NamedTuple):
    picks: Indices
    paid: Floats  # by client: weighted, and at most the radius
    moves: int
    work: float


class CoreProblem:
    """What the kernel works on.

    Attributes:
        pool: The candidates, ascending. They include the picks that a search starts from.
        sweep_work: The work of looking at each of them once.
    """

    def __init__(
        self, run: Run, instance: Instance, pool: Indices, listed: Shortlist, radii: Floats
    ) -> None:
        """The list's rows are those of the pool. Its costs and the radii include the weights."""
        self.pool = pool
        self._clock = run.clock
        self.sweep_work = costs.SCATTERED * (len(listed.costs) + 16 * len(pool))
        starts = np.append(listed.starts, listed.starts[-1]).astype(np.uint64)
        self._problem = (starts, listed.clients, listed.costs, radii)
        self._longest = int(np.diff(listed.starts).max(initial=0))
        self._opening = np.zeros(len(pool)) if instance.opening is None else instance.opening[pool]
        self._opening[pool.searchsorted(np.array(run.initial, np.intp))] = -np.inf
        self._budgets = with_nobody(Ledger(run.families).flat(instance.n), pool)
        run.clock.work += 4 * costs.BATCH + self.sweep_work

    @classmethod
    def around(cls, run: Run, solution: Solution, pool: Indices, radii: Floats) -> Self:
        instance, clients, weights = solution.sample
        pool = np.union1d(pool, solution.picks)
        listed = instance.matrix.shortlist(pool, radii, weights, clients, run.clock)
        return cls(run, instance, pool, listed, radii * weights)

    def search(
        self, picks: Indices, phases: list[Phase], seed: int, window: int | None = None
    ) -> Outcome:
        """Run the phases one after another. It touches nothing shared, so several can run at once.

        `window` limits how many far picks a candidate is tried against.
        """
        from submodkit.functions._facility.kernels import anneal

        rng = np.random.default_rng(seed)
        size = len(self.pool)
        width = len(self._problem[-1])
        count = len(picks)
        own = self.pool.searchsorted(picks)
        held = np.empty(size + 1, np.intp)
        held[:count] = own
        places = np.full(size, -1)
        places[own] = np.arange(count)
        budgets = self._budgets._replace(room=self._budgets.room.copy())
        np.subtract.at(budgets.room, budgets.slots[own], budgets.costs[own])
        paid = np.empty((width, 2))
        who = np.empty((width, 2), np.uint32)
        losses = np.zeros(size + 1)
        spared = np.zeros((size + 1, 2))
        rivals = np.empty(size + self._longest + 2, np.intp)
        state = (held, places, paid, who, losses, spared, rivals, np.empty(len(rivals)))

        moves = 0
        work = 0.0
        for phase in phases:
            problem = (*self._problem, np.append(self._opening + phase.penalties, -np.inf))
            # Metropolis: a move that is worse by Δ passes if Δ is below an exponential variate.
            noise = rng.exponential(phase.temperature, VARIATES if phase.sweeps else 1)
            most_work = (3 * phase.sweeps + phase.descent_sweeps) * (self.sweep_work + width)
            # The kernel cannot be stopped, so a time limit caps its work.
            seconds = max(self._clock.time_left, 0) + _OVERTIME
            most_work = min(most_work, seconds * _LOOKS_PER_SECOND)
            hot_steps = int(phase.sweeps * size)
            limits = (window or size, float(phase.most_moves), float(most_work))
            schedule = (rng.permutation(size), noise, hot_steps, *limits)
            count, made, looks = anneal(problem, (*budgets,), schedule, state, count)
            moves += made
            work += 3 * costs.BATCH + costs.SCATTERED * looks
        return Outcome(self.pool[held[:count]], paid[:, 0], moves, work)


def with_nobody(budgets: FlatBudgets, pool: Indices) -> FlatBudgets:
    """Keep the pool's rows, and add one that costs nothing in a slot of its own."""
    families = budgets.costs.shape[1]
    return FlatBudgets(
        np.vstack([budgets.costs[pool], np.zeros(families)]),
        np.vstack([budgets.slots[pool], np.full(families, len(budgets.room))]),
        np.append(budgets.room, 0.0),
        np.append(budgets.most, 0.0),
    )
