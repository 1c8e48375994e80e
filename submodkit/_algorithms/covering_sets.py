"""`Covering` for `Coverage`, which is set covering."""

from functools import cached_property

import numpy as np

from submodkit._algorithms.covering import Covering
from submodkit._algorithms.set_cover import SetCover, usual_work
from submodkit._base.arrays import Indices
from submodkit._engine.run import Run
from submodkit._matrix.sets import Sets
from submodkit._model.cheapest import Cheapest
from submodkit._search.weighting import without_redundant
from submodkit.functions._coverage import Incidence
from submodkit.functions._incidence import CoverageOfRows

MOST_ENTRIES = 40_000_000  # the tuned method holds about 70 bytes for each


class SetCovering(Covering):
    def __init__(self, run: Run, model: Incidence, level: float | None, best: Cheapest) -> None:
        """Without a level every item of positive weight counts alike, however light it is."""
        weights = model.weighted(np.ones(model.width))
        self._rows, self._weights = model.rows, weights if level else np.sign(weights)
        function = CoverageOfRows(self._rows, None if (self._weights == 1).all() else self._weights)
        super().__init__(run, function, level or function.value(np.arange(model.n)), best)

    @cached_property
    def _sets(self) -> Sets:
        """What `initial` leaves to cover."""
        owners, items, _ = self._rows.entries(np.arange(self.function.n))
        counted = self._weights[items] > 0
        # Capping the weights at the level keeps it from drowning in their sum.
        weights = np.minimum(self._weights, self.level)
        slack = float(weights.sum()) - self.level
        slack += 0.0 if self._is_whole() else 1e-15 * float(weights.sum())
        sets = Sets.of_entries(owners[counted], items[counted], self.best.costs, weights, slack)
        return sets.part(np.ones(self.function.n, np.bool_), self.initial)

    def _pruned(self, cover: Indices) -> Indices:
        sets, others = self._sets, cover[len(self.initial) :]
        useful = sets.set_names.searchsorted(others[np.isin(others, sets.set_names)])
        return np.append(self.initial, sets.set_names[without_redundant(sets, useful)])

    def bound(self, work: float | None = None) -> None:
        self.run.checkpoint("bounding")
        SetCover(self.run, self._sets, self.best, self.initial).bound(work or self._work())

    def improve(self, effort: float, *, exact: bool = False) -> None:
        run, best = self.run, self.best
        try:
            run.checkpoint("improving")
            solver, work = SetCover(run, self._sets, best, self.initial), effort * self._work()
            solver.reduce(work / 3)
            solver.solve(work, exact=exact)
        finally:
            assert best.selected is not None
            self.offer(best.selected)

    def _work(self) -> float:
        assert self.best.selected is not None
        return usual_work(self._sets, len(self.best.selected))
