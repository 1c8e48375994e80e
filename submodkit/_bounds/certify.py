"""Choose the strongest bound that applies, and tighten it within a given effort."""

import math
from functools import cached_property

import numpy as np

from submodkit._base import costs
from submodkit._bounds.cuts import SetCuts, subset_cuts
from submodkit._bounds.envelopes import envelope_of
from submodkit._bounds.goal import Goal
from submodkit._bounds.lagrangian import Lowering
from submodkit._bounds.polytope import Polytope
from submodkit._bounds.region import Region
from submodkit._bounds.relaxation import CutRelaxation
from submodkit._bounds.spot_check import spot_check
from submodkit._engine.run import Run
from submodkit._model.offers import Cut, Guide
from submodkit._model.oracle import SetFunction, offers_of
from submodkit._model.subsets import SubsetFunction

_WINDOW = 8  # progress is judged over this share of an envelope's usual steps
_PROGRESS = 0.01  # of the gap, in a window
_MOST_ROUNDS = 200


class Certifier:
    """Offers bounds to one run, and goes on where it left off.

    Attributes:
        guide: What the bound has to tell the search.
        settled: Whether more work would no longer pay.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._offers = run, offers_of(run.function)
        self.guide: Guide | None = None
        self.settled = False
        self._heights: list[float] = []
        self._relaxation: CutRelaxation | None = None
        self._cut_at: float | None = None  # the value for whose selection there are cuts
        self._capped = False

    @cached_property
    def lowering(self) -> Lowering | None:
        run = self._run
        if not isinstance(run.function, SetFunction) or run.problem.bound is not None:
            return None
        if (envelope := envelope_of(run, run.function)) is None:
            return None
        return Lowering(run.clock, envelope, Region.of_elements(run), Polytope(run.clock))

    def check_declarations(self) -> None:
        run = self._run
        if run.presumed and not run.declarations.checked and isinstance(run.function, SetFunction):
            if run.function.submodular:
                spot_check(run, run.function)
            run.declarations.checked = True

    def tighten(self, work: float) -> None:
        """Bound the optimum around the best selection, then go on until `work` is spent."""
        run, function = self._run, self._run.function
        run.checkpoint("bounding")
        self.check_declarations()
        end, self.settled = run.clock.work + work, True
        if not run.declarations.hold:
            return
        if run.problem.bound is not None:
            if run.can_bound:
                run.problem.bound(run)
        elif isinstance(function, SubsetFunction):
            if run.can_bound:
                relaxation = CutRelaxation(run, Region.of_pairs(run, function.ground))
                for cut in subset_cuts(run, function, 6):
                    relaxation.add(cut)
                relaxation.solve()
        else:
            if self.lowering is not None:
                self._by_envelope(self.lowering, function, end)
            elif function.submodular and not self._offers.outgrows_greedy:
                self._by_cuts(function, end)
            if function.monotone and not self._capped and not run.proven:
                self._cap(function)

    def _by_envelope(self, lowering: Lowering, function: SetFunction, end: float) -> None:
        run, envelope, heights = self._run, lowering.envelope, self._heights
        goal, window = Goal(run, envelope.offset), max(envelope.steps // _WINDOW, 1)
        while True:
            lowering.step(goal.next)
            goal.offer(lowering.height)
            heights.append(lowering.height)
            if len(heights) == 1 and not lowering.polytope.exact and not run.proven:
                self._mix(lowering, [])  # for good first prices
                if envelope.steps == 1:
                    return
            gap = lowering.height - goal.reached
            slow = (
                len(heights) > 2 * window and heights[-window - 1] - heights[-1] < _PROGRESS * gap
            )
            self.settled = run.proven or slow or len(heights) >= 6 * envelope.steps - 5
            if self.settled or run.clock.work >= end:
                break
            run.checkpoint()
        guide = lowering.guide()
        if self.settled and not run.proven and self._cut_at != run.value and envelope.steps > 1:
            self._cut_at = run.value
            # With few picks, or a weak relaxation, the gains know more than the envelope does.
            cheap = 3 * function.n * function.gain_cost < costs.SECOND / 20
            wide = gap > 0.02 * abs(goal.reached) and not envelope.offset
            if function.submodular and cheap and wide:
                self._mix(lowering, [*SetCuts(run, function).of_prefixes(2)])
            elif not lowering.polytope.exact:
                self._mix(lowering, [])
        self.guide = guide

    def _mix(self, lowering: Lowering, cuts: list[Cut]) -> None:
        """Let an LP find the best prices, and the best blend of the envelope with other cuts."""
        if lowering.cut is None:
            return
        relaxation = CutRelaxation(self._run, lowering.region, lowering.envelope.offset)
        relaxation.add(lowering.cut, lowering.envelope.rounding)
        for cut in cuts:
            relaxation.add(cut)
        self.guide = relaxation.solve()
        lowering.polytope.start_from(relaxation.prices)

    @cached_property
    def _cuts(self) -> SetCuts:
        assert isinstance(self._run.function, SetFunction)
        return SetCuts(self._run, self._run.function)

    def _by_cuts(self, function: SetFunction, end: float) -> None:
        run, cuts = self._run, self._cuts
        if self._relaxation is None:
            self._relaxation = CutRelaxation(run, Region.of_elements(run))
        if self._cut_at != run.value:
            self._cut_at, self._heights = run.value, []
            for count, cut in enumerate(cuts.of_prefixes(4)):
                self._relaxation.add(cut)
                if count and run.clock.work > end:
                    break
            self.guide = self._relaxation.solve()
        heights = self._heights
        while cuts.moves and self.guide is not None and not run.proven:
            heights.append(run.upper_bound)
            gap = run.upper_bound - run.value
            if len(heights) > _MOST_ROUNDS or (
                len(heights) > 4 and heights[-5] - heights[-1] < _PROGRESS * gap
            ):
                break
            if run.clock.work > end:
                self.settled = False
                break
            run.checkpoint()
            self._relaxation.add(cuts.against(self.guide.point))
            self.guide = self._relaxation.solve()

    def _cap(self, function: SetFunction) -> None:
        """Offer f of everything, unless it is dear or a smaller set shows it to be of no use."""
        run, self._capped = self._run, True
        if run.upper_bound == math.inf:
            return
        best = np.array(run.selected, np.intp)
        order = np.append(
            best, np.random.default_rng(0).permutation(np.delete(np.arange(function.n), best))
        )
        size, affordable = len(best), max(costs.SECOND / 5, run.clock.work / 4)
        while size < function.n:
            size = min(2 * size + 8, function.n)
            if size * function.add_cost > affordable:
                return
            run.clock.work += size * function.add_cost
            if (value := function.value(order[:size])) >= run.upper_bound:
                return
        run.offer_bound(function.value(order) if len(best) == function.n else value)
