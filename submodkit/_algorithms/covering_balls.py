"""`Covering` of all clients within a radius, where the pairs that near are too many to list."""

import attrs
import numpy as np

from submodkit._algorithms.covering import Covering
from submodkit._algorithms.set_cover import SetCover
from submodkit._base import costs
from submodkit._base.arrays import Indices
from submodkit._bounds.witnesses import least_cost
from submodkit._engine.run import Run
from submodkit._matrix.gaps import Gaps, leaders, serves_itself
from submodkit._matrix.service import ALL, Some
from submodkit._matrix.sets import Sets
from submodkit._model.cheapest import Cheapest
from submodkit._model.oracle import SetFunction
from submodkit._model.shapes import Balls
from submodkit._search.weighting import without_redundant
from submodkit.functions._balls import pairs_within, reached_by

_POOL = (3000, 20)  # candidates to choose from: so many, and so many for each pick
_ROUNDS = 30


class BallCovering(Covering):
    """It covers a growing sample of witnesses from a sample of candidates, and patches the rest."""

    def __init__(self, run: Run, function: SetFunction, balls: Balls, best: Cheapest) -> None:
        self._distances, self._radius = balls.distances, balls.radius
        self._wanted = reached_by(balls, np.arange(function.n))
        self._witnesses = np.empty(0, np.intp)
        super().__init__(run, function, float(self._wanted.sum()), best)

    def greedy(self, start: Indices | None = None, *, lazy: bool = True) -> Indices:
        """Serve the farthest client by the cheapest candidate that can, until all are served."""
        run, distances, each = self.run, self._distances, self.best.costs
        began, picks, witnesses = run.clock.work, (self.initial if start is None else start), []
        gaps, added, cheapest = Gaps(distances, run.clock, picks), list[int](), each.min()
        gaps.ignore(~self._wanted)
        try:
            while (widest := gaps.widest())[1] > self._radius:
                run.clock.count_gains(1)
                witnesses.append(pick := widest[0])
                if not (serves_itself(distances) and each[pick] == cheapest):
                    column = distances.block(ALL, np.array([pick]), run.clock)[:, 0]
                    near = (column <= self._radius).nonzero()[0]
                    pick = int(near[np.lexsort((column[near], each[near]))[0]])
                added.append(pick)
                gaps.add(pick)
                gaps.ignore(widest[0])
        finally:
            self.partial = np.append(picks, np.array(added, np.intp))
        self._witnesses = np.union1d(self._witnesses, np.array(witnesses, np.intp))
        self._first_work = self._first_work or run.clock.work - began
        return self.partial

    def _sets(self, rows: Indices, clients: Some) -> Sets:
        """`rows` ascend, and hold `initial`. Clients that they cannot reach are left out."""
        starts, items = pairs_within(self._distances, self._radius, rows, clients, self.run.clock)
        self.run.clock.work += 10 * costs.NUMPY_SCATTERED * len(items)
        count = len(self._wanted if isinstance(clients, slice) else clients)
        sets = Sets(starts, items, self.best.costs[rows], np.ones(count), 0, rows, np.arange(count))
        sets = sets.part(np.ones(len(rows), np.bool_), rows.searchsorted(self.initial))
        return attrs.evolve(sets, slack=0.0)

    def _pruned(self, cover: Indices) -> Indices:
        sets = self._sets(np.sort(cover), ALL)
        kept = without_redundant(sets, np.arange(len(sets.costs)))
        return np.append(self.initial, sets.set_names[kept])

    def _pool(self) -> Indices:
        """Draw candidates, the cheap ones more often."""
        assert self.best.selected is not None
        size = _POOL[0] + _POOL[1] * len(self.best.selected)
        keys = self.run.rng.exponential(size=self.function.n) * self.best.costs
        return np.union1d(keys.argsort(kind="stable")[:size], self.best.selected)

    def bound(self, work: float | None = None) -> None:
        run, best, paid = self.run, self.best, self.best.cost_of(self.initial)
        run.checkpoint("bounding")
        sets = self._sets(self._pool(), self._witnesses)
        sets = sets.part(sets.costs > 0, (sets.costs == 0).nonzero()[0])
        clients, goal = self._witnesses[sets.item_names], best.cost - paid
        more = least_cost(self._distances, self._radius, sets, clients, best.costs, goal, run.clock)
        best.prove((paid + more) * (1 - 1e-15))

    def improve(self, effort: float, *, exact: bool = False) -> None:
        run, best = self.run, self.best
        work = effort * max(3 * costs.SECOND, 10 * self._first_work)
        end, pool = run.clock.work + work, self._pool()
        assert best.selected is not None
        cover, wanted = best.selected, self._wanted.nonzero()[0]
        missed = run.rng.permutation(wanted)[: 10 * len(cover)]
        while run.clock.work < end and len(missed) and not best.proven:
            run.checkpoint("improving")
            self._witnesses = np.union1d(self._witnesses, missed)
            trial = Cheapest(best.costs)
            trial.offer(best.selected)
            solver = SetCover(run, self._sets(pool, self._witnesses), trial, self.initial)
            solver.solve(work / _ROUNDS, start=cover)
            assert trial.selected is not None
            nearest = self._distances.nearest(cover := trial.selected, clock=run.clock)
            missed = wanted[nearest.costs[0][wanted] > self._radius]
            some = run.rng.permutation(missed)[: 3 * len(cover)]
            missed = np.append(leaders(nearest.who, nearest.costs[0], missed, 1), some)
            self.offer(self.greedy(cover))
            pool = np.union1d(pool, self.partial)
        self.bound()
        if exact:
            super().improve(effort, exact=True)
