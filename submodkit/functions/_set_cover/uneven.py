"""The method for covers with few items and uneven amounts, as in conservation planning.

Rounds of growing length each take three steps, all by the branch and bound of `tree`:

1. Solve the LP, and fix sets by its reduced costs.
2. Search large neighbourhoods. Each frees the sets of least |reduced cost|, with some noise. In the
   first the other sets follow the LP, as in the core problem of a knapsack. Later they follow the
   best cover, and those on which it differs from the LP are mostly freed, as in relaxation
   induced neighbourhood search (RINS).
3. Raise the bound by iterative deepening: search all sets for a cover within a ceiling, which lies
   part of the way from the bound to the cutoff.

References:
    Puchinger, Raidl and Pferschy, 2010, The multidimensional knapsack problem: structure and
    algorithms.
    Danna, Rothberg and Le Pape, 2005, Exploring relaxation induced neighborhoods to improve MIP
    solutions.
    Korf, 1985, Depth-first iterative-deepening: an optimal admissible tree search.
"""

import math

import attrs
import numpy as np

from submodkit._base import costs, thresholds
from submodkit._base.arrays import highest
from submodkit.functions._set_cover.exact import solve_by_highs
from submodkit.functions._set_cover.instance import CoverInstance
from submodkit.functions._set_cover.node import Node
from submodkit.functions._set_cover.tree import BranchingHistory, SimplexTree


@attrs.frozen
class UnevenSettings:
    rounds: tuple[float, ...] = (0.05, 0.15, 0.3, 0.5)  # shares of the work
    bound_share: float = 0.35  # of each round
    close_gap: float = 1e-4  # relative; within it no further round starts
    deepening: float = 0.35  # the share of the gap that a ceiling adds to the bound
    last_gap: float = 1e-3  # relative; within it the ceiling is the cutoff
    own_tree_work: float = 2 * costs.SECOND  # for a proof, before HiGHS is tried

    # A neighbourhood
    first_size: int = 60  # sets, beyond one for each item
    growth: float = 1.15  # of the size, after one was searched through; otherwise it shrinks so
    least_work: float = costs.SECOND / 50
    work_for_item: float = costs.SECOND / 2000
    noise: float = 1.0  # the standard deviation of the logarithm of a set's score
    padding: float = 0.02  # of the last free set's score; it lets noise reach the LP's basic sets


SETTINGS = UnevenSettings()


def is_uneven(instance: CoverInstance) -> bool:
    """Tell whether the items are few, and their amounts vary more than exponential variates do.

    With more even amounts the LP is far from any cover, and row weighting does better.
    """
    if instance.plain or instance.item_count > thresholds.COVER_SIMPLEX_ITEMS_UP_TO:
        return False
    # shares · counts is each amount over its item's mean. An exponential has the mean square 2.
    shares = instance.amounts / instance.supply()[instance.items]
    counts = np.bincount(instance.items)[instance.items]
    return float(((shares * counts) ** 2).sum()) > 2 * instance.size


class UnevenSolver:
    """It improves the incumbent, which must hold a cover."""

    def __init__(self, root: Node) -> None:
        self._root = root
        self._incumbent = root.incumbent
        self._clock = root.run.clock
        self._history = BranchingHistory(root)
        self._size = float(SETTINGS.first_size + root.instance.item_count)
        self._follows_lp = True

    def solve(self, work: float, *, exact: bool = False) -> None:
        """Spend about so much work; if `exact`, branch afterwards until all is proven."""
        incumbent = self._incumbent
        for share in SETTINGS.rounds:
            self.relax()
            self._search_neighbourhoods((1 - SETTINGS.bound_share) * share * work)
            self._deepen(SETTINGS.bound_share * share * work)
            if incumbent.bound >= (1 - SETTINGS.close_gap) * incumbent.cost:
                break
        if exact:
            self.relax()
            self._deepen(SETTINGS.own_tree_work)
            solve_by_highs(self._root)
            self._deepen(math.inf)

    def relax(self) -> None:
        """Offer the LP's bound, and fix sets by its duals."""
        if self._reduce():
            multipliers = SimplexTree(self._root, self._history).multipliers()
            self._root = attrs.evolve(self._root, multipliers=multipliers)
            self._reduce()

    def _reduce(self) -> bool:
        """Bound and fix by the root's multipliers. Return whether anything is left to do."""
        if not self._incumbent.done:
            bounded = self._root.bounded(0)
            if bounded is not None:
                self._root = bounded[0]
            self._incumbent.offer_bound(math.inf if bounded is None else self._root.lower_bound)
        return not self._incumbent.done

    def _deepen(self, work: float) -> None:
        incumbent = self._incumbent
        end = self._clock.work + work
        while self._clock.work < end and self._reduce():
            ceiling = incumbent.bound + SETTINGS.deepening * (incumbent.cutoff - incumbent.bound)
            if incumbent.bound >= (1 - SETTINGS.last_gap) * incumbent.cutoff:
                ceiling = math.inf
            if SimplexTree(self._root, self._history).search(end - self._clock.work, ceiling):
                incumbent.offer_bound(math.nextafter(ceiling, math.inf))

    def _search_neighbourhoods(self, work: float) -> None:
        end = self._clock.work + work
        each = max(SETTINGS.least_work, SETTINGS.work_for_item * self._root.instance.item_count)
        while self._clock.work < end and self._reduce():
            if self._size >= self._root.instance.set_count and not self._follows_lp:
                self._size = self._root.instance.set_count / SETTINGS.growth
            bounded = self._neighbourhood().bounded(0)
            exhausted = bounded is None or SimplexTree(bounded[0], self._history).search(each)
            self._size *= SETTINGS.growth if exhausted else 1 / SETTINGS.growth
            self._follows_lp = False
            if self._size >= self._root.instance.set_count:
                return

    def _neighbourhood(self) -> Node:
        root = self._root
        instance = root.instance
        rng = root.run.rng
        assert root.multipliers is not None and self._incumbent.selected is not None
        self._clock.work += 8 * costs.BATCH + 4 * costs.NUMPY * instance.size
        size = min(math.ceil(self._size), instance.set_count)
        reduced_costs = instance.costs - instance.set_sums(root.multipliers)
        held = reduced_costs < 0
        # Absolute reduced costs favour small sets, and relative ones large sets. Both are needed.
        scores = abs(reduced_costs) / instance.costs ** rng.random()
        if not self._follows_lp:
            in_cover = np.isin(instance.set_ids, self._incumbent.selected)
            scores += SETTINGS.padding * np.partition(scores, size - 1)[size - 1]
            scores *= rng.lognormal(0, SETTINGS.noise, len(scores))
            scores[(held != in_cover) & (rng.random(len(scores)) < rng.uniform(0.5, 1.5))] = 0
            held = in_cover
        free = np.zeros(instance.set_count, np.bool_)
        free[highest(-scores, size)] = True
        return root.fixing(free, (held & ~free).nonzero()[0])
