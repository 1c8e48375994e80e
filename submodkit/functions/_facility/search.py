"""The local search of facility location and medoids: which candidates to try, and for how long.

`descend` tries all candidates, until no single swap, add or drop improves. `explore` anneals on
those that the Lagrangian bound favours, in trials that double in length. Where unreachable pairs
bind, `ClientWeighting` gets most of that work.

References:
    Avella, Boccia, Salerno and Vasilyev, 2012, An aggregation heuristic for large scale p-median
    problem.
"""

import math
from functools import cached_property

import attrs
import numpy as np

from submodkit._base import costs, thresholds
from submodkit._base.arrays import Indices, highest
from submodkit._engine.hooks import BUDGETS_AND_MINIMUMS, DualInfo, LocalSearch
from submodkit._engine.run import Run
from submodkit.functions._facility.core_problem import Sample, Solution, depth_for
from submodkit.functions._facility.instance import Instance
from submodkit.functions._facility.swaps import Swaps
from submodkit.functions._facility.weighting import ClientWeighting


@attrs.frozen
class SearchSettings:
    pool_per_pick: int = 5
    pool_extra: int = 50
    least_use: float = 0.003  # in the fractional selection, which earns a place in the pool
    first_sweeps: int = 4
    most_sweeps: int = 64
    patience: int = 20  # rounds of the longest trials, without a better answer
    round_sweeps: int = 8  # the work of a round of trials, for each of one trial's sweeps
    descent_sweeps: int = 3  # what a trial takes besides its hot sweeps
    weighting_share: float = 0.8  # of the work, where unreachable pairs bind


SETTINGS = SearchSettings()


class FacilitySearch(LocalSearch):
    name = "p-median swaps"
    supports = BUDGETS_AND_MINIMUMS

    def __init__(self, instance: Instance, run: Run) -> None:
        self._precise = instance
        self._run = run
        self._swaps: Swaps | None = None
        self._sweeps = SETTINGS.first_sweeps
        self._idle_rounds = 0
        self.sufficient = all(family.counts_elements for family in run.families)

    @cached_property
    def _instance(self) -> Instance:
        return self._precise.quicker(len(self._run.selected))

    def descend(self) -> None:
        swaps = self._from_incumbent()
        everyone = np.arange(self._instance.n)
        parts = math.ceil(len(everyone) / max(self._most_rows(swaps.solution, everyone), 1))
        turn = 0
        settled = 0  # parts in a row that have no improving move
        while settled < parts:
            settled = 1 if swaps.descend(everyone[turn % parts :: parts]) else settled + 1
            turn += 1

    def explore(self, work: float, dual: DualInfo | None) -> bool:
        end = self._run.clock.work + work
        if self._weighting is not None:
            self._run.checkpoint(ClientWeighting.name)
            self._weighting.search(SETTINGS.weighting_share * work)
            self._run.checkpoint(self.name)
        return self._anneal(end, dual) or self._weighting is not None

    @cached_property
    def _weighting(self) -> ClientWeighting | None:
        instance = self._instance
        solution = self._from_incumbent().solution
        if not solution.reach_binds:
            return None
        pairs = instance.n * instance.list_length(np.arange(instance.n), instance.unserved)
        affordable = pairs <= thresholds.CLIENT_WEIGHTING_UP_TO
        return ClientWeighting(self._run, solution) if affordable else None

    def _anneal(self, end: float, dual: DualInfo | None) -> bool:
        run = self._run
        swaps = self._from_incumbent()
        point = None if dual is None else dual.point
        core = None
        while run.clock.work < end and not run.proven and self._idle_rounds < SETTINGS.patience:
            core = core or swaps.core_problem(self._pool(swaps.solution, dual))
            affordable = (end - run.clock.work) / core.sweep_work / SETTINGS.round_sweeps
            sweeps = max(min(self._sweeps, affordable - SETTINGS.descent_sweeps), 1)
            before = swaps.solution
            if swaps.anneal(core, sweeps, point) or dual is None:
                core = None
            if swaps.solution is not before:
                self._idle_rounds = 0
            elif self._sweeps == SETTINGS.most_sweeps:
                self._idle_rounds += 1
            self._sweeps = min(2 * self._sweeps, SETTINGS.most_sweeps)
        return self._idle_rounds < SETTINGS.patience

    def _from_incumbent(self) -> Swaps:
        run = self._run
        picks = np.array(run.selected, np.intp)
        if self._swaps is None or set(self._swaps.solution.picks) != set(picks):
            depth = depth_for(len(picks), min(self._instance.n, _pool_size(len(picks))))
            solution = Solution(Sample.whole(self._instance), picks, depth, run.clock)
            self._swaps = Swaps(run, solution, run.offer)
        return self._swaps

    def _pool(self, solution: Solution, dual: DualInfo | None) -> Indices:
        """Return the candidates that the bound favours; without one, as many as can be held."""
        if dual is None:
            pool = self._run.rng.permutation(self._instance.n)
        else:
            size = _pool_size(len(solution.picks))
            used = highest(dual.point, min(size, int((dual.point > SETTINGS.least_use).sum())))
            free = dual.not_fixed.nonzero()[0]
            pool = np.union1d(used, free[highest(dual.reduced_costs[free], size)])
            pool = pool[np.argsort(-dual.point[pool], kind="stable")]
        self._run.clock.work += costs.NUMPY * 4 * self._instance.n
        return pool[: self._most_rows(solution, pool)]

    def _most_rows(self, solution: Solution, rows: Indices) -> int:
        """Return how many such candidates one shortlist can hold."""
        most = thresholds.SHORTLIST_UP_TO
        if len(rows) * self._instance.width <= most:
            return len(rows)
        return math.ceil(most / self._instance.list_length(rows, solution.radii))


def _pool_size(picks: int) -> int:
    return SETTINGS.pool_per_pick * picks + SETTINGS.pool_extra
