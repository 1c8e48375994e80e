"""Tighten the first available of a strategy's bounds, within a given effort.

| Bound | Method |
|---|---|
| The domain's | The routine in `Problem.bound` |
| Subset cuts | An LP over cuts from the gains of (block, member) pairs |
| Dual descent | On a relaxation; then an LP mixes its best cut with cuts from gains |
| Cutting planes | From gains alone |

For a monotone function on an explicit ground set, f of everything is tried as well.
"""

import enum
import math
from functools import cached_property

import attrs
import numpy as np

from submodkit._base import costs
from submodkit._engine.hooks import Cut, DualInfo
from submodkit._engine.run import Run
from submodkit._engine.trace import log
from submodkit._methods.cuts import SetCuts, subset_cuts
from submodkit._methods.cutting_planes import CutLP
from submodkit._methods.dual_descent import DualDescent
from submodkit._methods.knapsack_lp import KnapsackLP
from submodkit._methods.node import Cutoff, Node
from submodkit._methods.relaxations import relaxation_of
from submodkit._methods.spot_check import spot_check
from submodkit._methods.stopping import Progress, StallRule
from submodkit._model.oracle import SetFunction
from submodkit._model.subsets import SubsetFunction


@attrs.frozen
class CertifierSettings:
    progress: float = 0.01  # the share of the gap that a window of steps must close
    windows: int = 8  # in a relaxation's usual steps
    overrun: int = 6  # times its usual steps, at most
    cutting_window: int = 4  # rounds of cutting planes
    cutting_rounds: int = 200  # at most
    prefixes: int = 4  # of the incumbent, whose cuts start the cutting planes
    subset_prefixes: int = 6  # likewise for `SubsetBlocks`, which get no further cuts
    wide_gap: float = 0.02  # a relative gap at which cuts from gains join a relaxation's
    cheap_pass: float = costs.SECOND / 60  # the most work of a pass over all gains, for those


_SETTINGS = CertifierSettings()


class Bound(enum.StrEnum):
    DOMAIN = "domain bound"
    SUBSET_CUTS = "subset cuts"
    DUAL_DESCENT = "dual descent"
    CUTTING_PLANES = "cutting planes"


class Certifier:
    """Offers bounds to one run, and goes on where it left off.

    Attributes:
        dual: What the bound has to tell the search.
        settled: Whether more work would no longer pay.
    """

    def __init__(self, run: Run, bounds: tuple[Bound, ...]) -> None:
        self._run = run
        self._bounds = bounds
        self._progress: Progress | None = None
        self._cut_lp: CutLP | None = None
        self._cut_at: float | None = None  # the value of the incumbent whose cuts were added
        self._tried_everything = False
        self.dual: DualInfo | None = None
        self.settled = False

    @cached_property
    def descent(self) -> DualDescent | None:
        """The dual descent at the root, if the function has a relaxation."""
        run = self._run
        if not isinstance(run.function, SetFunction) or Bound.DUAL_DESCENT not in self._bounds:
            return None
        relaxation = relaxation_of(run, run.function)
        if relaxation is None:
            return None
        if run.shown:
            log(f"bound by dual descent on the relaxation of {type(run.function).__name__}")
        return DualDescent(run.clock, relaxation, Node.of_elements(run), KnapsackLP(run.clock))

    def tighten(self, work: float) -> None:
        """Bound the optimum around the incumbent, then go on until `work` is spent."""
        run = self._run
        function = run.function
        run.checkpoint()
        spot_check(run)
        end = run.clock.work + work
        self.settled = True
        if not run.declarations.hold:
            return
        if Bound.DOMAIN in self._bounds:
            if run.can_bound and run.problem.bound is not None:
                run.checkpoint(Bound.DOMAIN.value)
                run.problem.bound(run)
        elif isinstance(function, SubsetFunction):
            if run.can_bound:
                run.checkpoint(Bound.SUBSET_CUTS.value)
                self._by_subset_cuts(function)
        else:
            if self.descent is not None:
                run.checkpoint(Bound.DUAL_DESCENT.value)
                self._by_relaxation(self.descent, function, end)
            elif Bound.CUTTING_PLANES in self._bounds:
                run.checkpoint(Bound.CUTTING_PLANES.value)
                self._by_cutting_planes(function, end)
            elif run.shown and not self._tried_everything:
                log("no bound, since the function has no relaxation")
            if function.monotone and not self._tried_everything and not run.proven:
                self._tried_everything = True
                _bound_by_everything(run, function)

    def _by_subset_cuts(self, function: SubsetFunction) -> None:
        lp = CutLP(self._run, Node.of_pairs(self._run, function.ground))
        for cut in subset_cuts(self._run, function, _SETTINGS.subset_prefixes):
            lp.add(cut)
        lp.solve()

    def _by_relaxation(self, descent: DualDescent, function: SetFunction, end: float) -> None:
        run = self._run
        relaxation = descent.relaxation
        cutoff = Cutoff(run, relaxation.offset)
        self._progress = self._progress or Progress(_rule_for(descent.steps))
        for _ in self._progress.steps(run.clock, end):
            descent.step(cutoff.value)
            cutoff.offer(descent.bound)
            first = not self._progress.steps_taken
            needs_multipliers = first and not descent.lp.exact and not run.proven
            if needs_multipliers:
                self._mix(descent, [])
            gap = 0.0 if run.proven else descent.bound - cutoff.incumbent_value
            self._progress.record(descent.bound, gap)
            if needs_multipliers and descent.steps == 1:  # that LP was the relaxation itself
                return
        self.settled = self._progress.stalled

        dual = descent.dual_info()
        if self.settled and not run.proven and self._cut_at != run.value and relaxation.steps > 1:
            self._cut_at = run.value
            # With few picks, or a weak relaxation, the gains know more than the relaxation does.
            cheap = function.n * function.gain_cost < _SETTINGS.cheap_pass
            wide = gap > _SETTINGS.wide_gap * abs(cutoff.incumbent_value) and not relaxation.offset
            if function.submodular and cheap and wide:
                self._mix(descent, [*SetCuts(run, function).of_prefixes(2)])
            elif not descent.lp.exact:
                self._mix(descent, [])
        self.dual = dual

    def _mix(self, descent: DualDescent, cuts: list[Cut]) -> None:
        """Let an LP find the budgets' multipliers, and the best mix of the cuts with our best."""
        if descent.cut is None:
            return
        lp = CutLP(self._run, descent.node, descent.relaxation.offset)
        lp.add(descent.cut, descent.relaxation.rounding)
        for cut in cuts:
            lp.add(cut)
        self.dual = lp.solve()
        descent.lp.start_from(lp.multipliers)

    @cached_property
    def _cuts(self) -> SetCuts:
        assert isinstance(self._run.function, SetFunction)
        return SetCuts(self._run, self._run.function)

    def _by_cutting_planes(self, function: SetFunction, end: float) -> None:
        run = self._run
        lp = self._cut_lp = self._cut_lp or CutLP(run, Node.of_elements(run))
        if self._progress is None or self._cut_at != run.value:
            self._cut_at = run.value
            for count, cut in enumerate(self._cuts.of_prefixes(_SETTINGS.prefixes)):
                lp.add(cut)
                if count and run.clock.work > end:
                    break
            window = _SETTINGS.cutting_window
            rule = StallRule(window, _SETTINGS.progress, window, _SETTINGS.cutting_rounds)
            self._progress = Progress(rule)
            self._solve_cuts(lp, self._progress)
        if not self._cuts.can_separate or self._progress.stalled:
            return
        for _ in self._progress.steps(run.clock, end) if run.clock.work < end else ():
            assert self.dual is not None
            lp.add(self._cuts.against(self.dual.point))
            self._solve_cuts(lp, self._progress)
        self.settled = self._progress.stalled

    def _solve_cuts(self, lp: CutLP, progress: Progress) -> None:
        run = self._run
        self.dual = lp.solve()
        progress.record(run.upper_bound, 0.0 if run.proven else run.upper_bound - run.value)


def _rule_for(usual_steps: int) -> StallRule:
    window = max(usual_steps // _SETTINGS.windows, 1)
    most_steps = 1 + _SETTINGS.overrun * (usual_steps - 1)
    return StallRule(window, _SETTINGS.progress, 2 * window, most_steps)


def _bound_by_everything(run: Run, function: SetFunction) -> None:
    """Offer f of everything, unless it is expensive or a smaller set shows it to be of no use."""
    if run.upper_bound == math.inf:
        return
    picks = np.array(run.selected, np.intp)
    others = np.delete(np.arange(function.n), picks)
    order = np.append(picks, np.random.default_rng(0).permutation(others))
    affordable = max(costs.SECOND / 5, run.clock.work / 4)
    size = len(picks)
    while True:
        run.checkpoint()
        size = min(2 * size + 8, function.n)
        if len(others) and size * function.add_cost > affordable:
            return
        run.clock.work += size * function.add_cost
        value = function.value(order[:size])
        if value >= run.upper_bound:
            return
        if size == function.n:
            run.offer_bound(value)
            return
