"""The set-cover method: the Lagrangian bound and the weighting local search, in turn.

`instance` states the problem. A solve has these stages:

1. Presolve drops dominated sets and items (`dominance`), and takes the sets that are forced.
2. Rounds of growing length each raise the bound (`bound`), fix sets by their reduced costs
   (`node`), and search among the rest (`search`). A cheaper cover lowers the cutoff, which fixes
   more sets, and the multipliers start the search's penalties.
3. Dives (`diving`) get most of the work where that search alone is weak: with demands, with a
   slack, or with far more sets than items.
4. On request, `exact` proves the optimum. A small instance goes there first.

With few items and uneven amounts, `uneven` takes the place of stages 2 to 4.
"""

import math

import attrs

from submodkit._base import costs, thresholds
from submodkit._base.arrays import Indices
from submodkit._engine.cover_incumbent import CoverIncumbent
from submodkit._engine.run import Run
from submodkit.functions._set_cover.bound import LagrangianBound, needs_core
from submodkit.functions._set_cover.diving import dive_repeatedly, dive_work
from submodkit.functions._set_cover.dominance import undominated
from submodkit.functions._set_cover.exact import branch_and_bound, solve_by_highs
from submodkit.functions._set_cover.instance import CoverInstance
from submodkit.functions._set_cover.node import Node
from submodkit.functions._set_cover.uneven import UnevenSolver, is_uneven


@attrs.frozen
class SolverSettings:
    # The usual work
    work_for_pick: float = costs.SECOND / 250
    pick_work: tuple[float, float] = (0.1 * costs.SECOND, 4 * costs.SECOND)  # its least and most
    passes: tuple[int, int] = (100, 500)  # over the entries: at least, and while they are quick
    quick_work: float = 2 * costs.SECOND
    dives: float = 5.0  # as if from the root, where there are dives
    most_dive_work: float = 3 * costs.SECOND
    most_core_work: float = 12 * costs.SECOND  # likewise with a core, but one dive at least

    # Shares of it
    rounds: tuple[float, ...] = (0.02, 0.08, 0.2, 0.7)
    rounds_before_dives: tuple[float, ...] = (0.01, 0.04)
    repair_share: float = 0.2  # for a start that is nearly a cover

    least_shrinking: float = 0.01  # the share of the entries that a round of presolve must remove
    root_steps: tuple[int, int] = (30, 300)  # the fewest and most subgradient steps in a round
    own_tree_work: float = 1.5 * costs.SECOND  # before `exact` turns to HiGHS


SETTINGS = SolverSettings()


def usual_work(instance: CoverInstance, picks: int) -> float:
    """Return the work that a search for covers of about that size deserves."""
    least, most = SETTINGS.pick_work
    for_picks = min(max(picks * SETTINGS.work_for_pick, least), most)
    fewest, wanted = (passes * costs.NUMPY * instance.size for passes in SETTINGS.passes)
    work = max(for_picks, fewest, min(wanted, SETTINGS.quick_work))
    if not _gains_by_diving(instance):
        return work
    one_dive = dive_work(instance)
    if needs_core(instance):
        return max(work, one_dive, min(SETTINGS.dives * one_dive, SETTINGS.most_core_work))
    return max(work, min(SETTINGS.dives * one_dive, SETTINGS.most_dive_work))


def _gains_by_diving(instance: CoverInstance) -> bool:
    return needs_core(instance) or not instance.plain or instance.slack > 0


class SetCoverSolver:
    """It improves the incumbent, which must have a cutoff: from a first cover, or from a budget."""

    def __init__(
        self, run: Run, instance: CoverInstance, incumbent: CoverIncumbent, taken: Indices
    ) -> None:
        """`instance` is what is left to cover beside the sets with the ids `taken`."""
        self._run = run
        self._incumbent = incumbent
        self._diving = _gains_by_diving(instance)
        self._uneven = is_uneven(instance)
        self._dual: LagrangianBound | None = None  # the root's
        costless = (instance.costs == 0).nonzero()[0]
        self._root = Node(run, incumbent, instance, taken).fixing(taken=costless)

    def presolve(self, work: float) -> None:
        """Drop what is dominated and take what is forced, while that shrinks the instance."""
        clock = self._run.clock
        end = clock.work + work
        while self._root.instance.size and clock.work < end:
            size = self._root.instance.size
            instance = undominated(self._root.instance, clock, end - clock.work)
            reduced = Node(self._run, self._incumbent, instance, self._root.taken)
            self._root = reduced.fixing(taken=instance.forced_sets())
            clock.work += 4 * costs.BATCH + 6 * costs.NUMPY_SCATTERED * size
            if self._root.instance.size >= (1 - SETTINGS.least_shrinking) * size:
                return

    def solve(self, work: float, *, exact: bool = False, start: Indices | None = None) -> None:
        """Spend about so much work; if `exact`, branch afterwards until all is proven.

        `start` has the ids of sets that may be nearly a cover, which is then repaired first.
        """
        if self._root.instance.set_count <= thresholds.COVER_BRANCH_FIRST_UP_TO:
            to_the_end = exact and not self._uneven
            branch_work = math.inf if to_the_end else max(work / 2, costs.SECOND / 50)
            branch_and_bound(self._root, branch_work)
        if start is not None:
            self.repair(start, SETTINGS.repair_share * work)
        if self._uneven:
            UnevenSolver(self._root).solve(work, exact=exact)
            return

        if self._diving and work >= dive_work(self._root.instance):
            self._alternate(SETTINGS.rounds_before_dives, work, start, pricing=True)
            dive_repeatedly(self._root, work)
        else:
            self._alternate(SETTINGS.rounds, work, start)

        if exact:
            branch_and_bound(self._root, SETTINGS.own_tree_work)
            solve_by_highs(self._root)
            branch_and_bound(self._root, math.inf)

    def certify(self, work: float) -> None:
        """Raise the bound, and search for no cover. A small instance is spared loading numba."""
        if self._uneven and self._root.instance.set_count > thresholds.COVER_BRANCH_FIRST_UP_TO:
            UnevenSolver(self._root).relax()
        else:
            self.bound(work)

    def repair(self, start: Indices, work: float) -> None:
        """Search from the sets with these ids, without a bound."""
        root = self._root
        if not self._incumbent.done and root.instance.set_count and root.instance.slack == 0:
            root.search(root.places_of(start), work)

    def bound(self, work: float, *, pricing: bool = False) -> LagrangianBound | None:
        """Raise the bound, and fix sets by it. Return `None` if the incumbent is thus proven."""
        fewest, most = SETTINGS.root_steps
        affordable = most if pricing else work / (costs.NUMPY * self._root.instance.size + 1)
        steps = int(min(max(affordable, fewest), most))
        bounded = self._root.bounded(steps, pricing=pricing, dual=self._dual)
        if bounded is None:
            self._incumbent.offer_bound(math.inf)
            return None
        self._root, self._dual = bounded
        self._incumbent.offer_bound(self._root.lower_bound)
        return self._dual

    def _alternate(
        self, shares: tuple[float, ...], work: float, start: Indices | None, pricing: bool = False
    ) -> None:
        incumbent = self._incumbent
        history: list[float] = []  # the best cost after each round
        for share in shares:
            stalled = len(history) > 2 and history[-3] == incumbent.cost < math.inf
            if incumbent.done or (stalled and work > costs.SECOND):
                return
            dual = self.bound(share * work, pricing=pricing)
            if dual is None:
                return

            # The first search starts from the LP's rounded solution, and later ones from the best.
            root = self._root
            if incumbent.selected is not None and history:
                first = root.places_of(incumbent.selected)
            elif incumbent.selected is None and start is not None:
                first = root.places_of(start)
            else:
                first = (dual.point > 0.5).nonzero()[0]
            root.search(first, share * work)
            history.append(incumbent.cost)
