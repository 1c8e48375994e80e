"""`auto` and `exact` for max-min dispersion.

Farthest-first gives the first answer, and a bound: if m − 1 balls of radius R cover all points,
two of any m picks share a ball, and are at most 2R apart. Tabu search improves the answer. Where
all distances can be held, colourings lower the bound and a clique search may prove it.
"""

import math
from typing import Protocol

import attrs
import numpy as np

from submodkit._base import costs, thresholds
from submodkit._base.arrays import Floats, Indices, highest
from submodkit._base.memory import require_memory
from submodkit._data.distances import Distances
from submodkit._data.neighbors import best_of_groups, triangle_power
from submodkit._engine.hooks import ALL_CONSTRAINTS, Solver
from submodkit._engine.run import Run
from submodkit._methods.farthest_first import SpreadOut, Traversal, farthest_clients
from submodkit._model.family import counts_alone
from submodkit._model.ledger import Ledger
from submodkit._model.problem import Problem, families_of
from submodkit.functions._dispersion.cliques import CliqueSearch, picks_needed
from submodkit.functions._dispersion.restarts import restart, suits_restarts
from submodkit.functions._dispersion.search import tabu_search


@attrs.frozen
class MaxMinSettings:
    least_work: float = costs.SECOND
    work_per_candidate: float = 500  # besides, for the passes that draw pools
    passes: float = 2  # the work on large data, in that of the first answer
    search_share: float = 0.6  # of the work
    branching_share: float = 0.25
    restart_work: float = 1.5  # times the work, since numpy is quicker there than it is priced
    pools: int = 6  # drawn one after another, where the candidates are too many for one
    failed_pools: int = 2  # in a row, after which it gives up
    bisections: int = 10  # of the bound, by colourings


SETTINGS = MaxMinSettings()


class _Objective(Protocol):
    """The function's hooks, as the solver sees them."""

    distances: Distances
    collection: Indices

    def remember(self, selected: Indices, nearest: Floats) -> Floats: ...


class MaxMinSolver(Solver):
    name = "farthest-first"
    supports = ALL_CONSTRAINTS

    def __init__(self, hooks: _Objective) -> None:
        """Pairs within the hooks' collection, which is empty or `initial`, do not count."""
        self._hooks = hooks
        self._distances = hooks.distances
        self._collection = hooks.collection
        self._count = hooks.distances.shape[0]
        self._first_work = 0.0

    def guarantee(self, problem: Problem) -> float | None:
        power = triangle_power(self._distances)
        return 0.5**power if power and counts_alone(families_of(problem)) else None

    def start(self, run: Run, effort: float) -> None:
        began = run.clock.work
        unchosen = run.selected
        unchosen_value = run.incumbent.value_of(unchosen)
        ledger = Ledger(run.families)
        if ledger.most_picks(np.arange(self._count)) < 2:
            run.offer_bound(0.0)
            return
        size = picks_needed(ledger, 0)
        run.incumbent.forget()  # its value is a sum of gains of both signs, which may have rounded
        try:
            _FirstAnswer(run, self._hooks, size).solve()
        finally:
            if not run.value >= unchosen_value:
                run.offer(unchosen)
        if len(run.initial) >= 2 and not len(self._collection):
            run.offer_bound(run.function(run.initial))
        if len(run.selected) == self._count == size:
            run.offer_bound(run.value)
        if not run.proven:
            run.checkpoint()
            self._bound_by_balls(run, size)
        self._first_work = run.clock.work - began

    def _bound_by_balls(self, run: Run, size: int) -> None:
        """Beside a collection, a new pick either lies in one of its balls or shares a new ball."""
        distances = self._distances
        new_picks = size - len(self._collection)
        traversal = Traversal(distances, run.clock, self._collection.tolist(), own=True)
        if len(self._collection):
            traversal.ignore_all(np.isin(np.arange(self._count), self._collection))
            run.offer_bound(traversal.farthest()[1])
        power = triangle_power(distances)
        if power is None:
            if distances.metric == "precomputed":
                run.offer_bound(distances.reach)
            return
        if counts_alone(run.families) and len(run.initial) == len(self._collection):
            radius = run.value  # the first answer was that traversal, or is better
        else:
            radius = farthest_clients(traversal, max(new_picks, 1))[1]
        error = 1e-14 * distances.reach * (distances.metric == "haversine")
        run.offer_bound(min(2**power * radius * (1 + 1e-7) + error, distances.reach))

    def improve(self, run: Run, effort: float) -> bool:
        least = SETTINGS.least_work + SETTINGS.work_per_candidate * self._count
        work = effort * max(least, SETTINGS.passes * self._first_work)
        many = self._count > thresholds.DISPERSION_POOL
        if many and suits_restarts(run, self._count):
            restart(run, self._distances, effort, SETTINGS.restart_work * work)
            return True
        run.clock.plan(work)
        run.checkpoint("max-min tabu search")
        if many:
            self._search_in_pools(run, work)
        elif work:
            self._search_and_bound(run, work)
        return True

    def prove(self, run: Run) -> None:
        require_memory(12 * self._count**2, "solving this Dispersion exactly", "use 'auto'")
        self._branch(run, self._matrix(run, np.arange(self._count)), math.inf)

    def _search_and_bound(self, run: Run, work: float) -> None:
        end = run.clock.work + work
        branching = SETTINGS.branching_share * work
        everything = np.arange(self._count)
        matrix = self._matrix(run, everything)
        if self._count <= thresholds.DISPERSION_BRANCH_FIRST_UP_TO:
            self._branch(run, matrix, run.clock.work + branching)
        if not run.proven and len(run.selected) >= 2:
            tabu_search(run, everything, matrix, run.clock.work + SETTINGS.search_share * work)
        self._bound_by_colouring(run, matrix)
        self._branch(run, matrix, min(end, run.clock.work + branching))

    def _search_in_pools(self, run: Run, work: float) -> None:
        if not 2 <= len(run.selected) <= thresholds.DISPERSION_POOL:
            return
        end = run.clock.work + work
        failures = 0
        while run.clock.work < end and failures < SETTINGS.failed_pools and not run.proven:
            before = run.value
            pool = self._pool(run)
            tabu_search(run, pool, self._matrix(run, pool), run.clock.work + work / SETTINGS.pools)
            failures = 0 if run.value > before else failures + 1

    def _pool(self, run: Run) -> Indices:
        """Return the picks, the best replacements of each, and a sample of other good ones."""
        size = thresholds.DISPERSION_POOL
        picks = np.array(run.selected, np.intp)
        nearest = self._distances.nearest(picks, 2, clock=run.clock)
        room = nearest.costs[1]  # what a candidate would have in the place of its nearest pick
        roomy = highest(room, max(self._count // 10, 20 * size))
        run.clock.work += 3 * costs.SORTED * len(roomy)
        best = best_of_groups(nearest.who, room, roomy, max(size // 4 // len(picks), 1))
        drawn = run.rng.choice(roomy, size // 2)
        return np.unique(np.concatenate([picks, best, drawn]))

    def _matrix(self, run: Run, pool: Indices) -> Floats:
        """Return the distances in a pool, with infinity for the pairs that do not count."""
        matrix = self._distances.block(pool, pool, run.clock)
        np.fill_diagonal(matrix, np.inf)
        owned = pool.searchsorted(self._collection)
        matrix[np.ix_(owned, owned)] = np.inf
        return matrix

    def _bound_by_colouring(self, run: Run, matrix: Floats) -> None:
        low = run.value
        high = min(run.upper_bound, self._distances.reach)
        for _ in range(0 if run.proven else SETTINGS.bisections):
            run.checkpoint("colouring")
            threshold = (low + high) / 2
            if CliqueSearch(run, matrix, threshold).refuted_by_colouring():
                high = _largest_up_to(matrix, threshold)
            else:
                low = threshold
            run.offer_bound(max(high, run.value))

    def _branch(self, run: Run, matrix: Floats, end: float) -> None:
        """Ask for a better answer until there is provably none."""
        while not run.proven and run.clock.work < end:
            run.checkpoint("clique search")
            threshold = run.value * (1 + 1e-12)
            found = CliqueSearch(run, matrix, threshold).search(end)
            if found is None:
                return
            if not found:
                run.offer_bound(max(_largest_up_to(matrix, threshold), run.value))


class _FirstAnswer(SpreadOut):
    """Hands over the distances that the traversal has seen, so that the value needs no others."""

    def __init__(self, run: Run, hooks: _Objective, size: int) -> None:
        super().__init__(run, hooks.distances, size)
        self._hooks = hooks

    def _offer(self, picks: Indices) -> None:
        nearest = np.array([self.separations.get(key, np.nan) for key in enumerate(picks.tolist())])
        nearest[: max(len(self._hooks.collection), 1)] = np.inf
        if not np.isnan(nearest).any():
            self._hooks.remember(picks, nearest)
        super()._offer(picks)


def _largest_up_to(matrix: Floats, threshold: float) -> float:
    """The value is one of the distances, so a bound can be rounded down to one."""
    return float(matrix[matrix <= threshold].max(initial=0))
