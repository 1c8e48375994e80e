"""Choose the strongest bound that applies, and tighten it within a given effort."""

from __future__ import annotations

import attrs
import numpy as np

from submodkit._bounds.budgets import BudgetRows
from submodkit._bounds.cuts import ExplicitCuts, subset_cuts
from submodkit._bounds.relaxation import CutRelaxation
from submodkit._engine.run import Run
from submodkit._linear.program import LinearProgram
from submodkit._model.offers import Guide
from submodkit._model.oracle import SetFunction
from submodkit._model.subsets import SubsetFunction

_SMALL_MODEL = 8_000  # coefficients up to which a function's own LP is solved whole
_MOST_ROUNDS = 200


class Certifier:
    """Offers bounds to one run. It does nothing unless f is monotone and submodular."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._relaxation: CutRelaxation | None = None
        self._guide: Guide | None = None

    def tighten(self, work: float) -> Guide | None:
        """Bound the optimum around the best selection, then go on until `work` is spent."""
        run, function = self._run, self._run.function
        if not run.can_bound:
            return None
        run.checkpoint("bounding")
        if run.problem.bound is not None:
            run.problem.bound(run)
        elif isinstance(function, SubsetFunction):
            relaxation = CutRelaxation(run, BudgetRows.of_pairs(run, function.ground))
            for cut in subset_cuts(run, function, 6):
                relaxation.add(cut)
            relaxation.solve()
        else:
            self._by_cuts(function, work)
        return self._guide

    def _by_cuts(self, function: SetFunction, work: float) -> None:
        run, cuts = self._run, ExplicitCuts(self._run, function)
        end = run.clock.work + work
        if self._relaxation is None:
            self._relaxation = CutRelaxation(run, BudgetRows.of_elements(run))
        relaxation = self._relaxation
        centre = np.zeros(function.n)
        centre[run.selected] = 1
        own = cuts.own(centre)
        if own is not None:
            relaxation.add(own)
        for count, cut in enumerate(cuts.of_prefixes(4)):
            relaxation.add(cut)
            # With a cut of the function's own, only that of the whole selection adds much.
            if own is not None or (count and run.clock.work > end):
                break
        self._guide = guide = relaxation.solve()

        size = function.model_size
        if size is not None and size <= _SMALL_MODEL and work > 2000 * size and not run.proven:
            self._guide = _solve_model(run, function, guide)
            return
        stalled = 0
        for step in range(_MOST_ROUNDS):
            if run.clock.work > end or run.proven or stalled > (3 if own is None else 8):
                break
            run.checkpoint()
            before = run.upper_bound
            # Cuts at the LP's own point zigzag; a running average converges much sooner.
            centre += (guide.point - centre) * max(2 / (step + 8), 0.1)
            relaxation.add(cuts.own(centre) or cuts.against(guide.point))
            self._guide = guide = relaxation.solve()
            stalled = 0 if before - run.upper_bound > 1e-3 * (before - run.value) else stalled + 1


def _solve_model(run: Run, function: SetFunction, fallback: Guide) -> Guide:
    program = LinearProgram()
    chosen, rows = BudgetRows.of_elements(run).write_all(program, integer=False)
    function.formulate(program, chosen, 1.0)
    solution = program.solve(run, scale=run.value)
    run.offer_bound(solution.bound)
    solution.raise_if_stopped()
    if solution.point is None:
        return fallback
    return attrs.evolve(
        fallback, point=solution.point[chosen], prices=[solution.duals[r] for r in rows]
    )
