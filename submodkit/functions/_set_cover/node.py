"""A subproblem of set covering, in which some sets are taken and others are ruled out.

The root, the levels of a dive and the nodes of branch and bound are all of this kind. Each is
bounded and reduced in the same way, and searched in the same way.
"""

from __future__ import annotations

import attrs
import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices, Mask
from submodkit._engine.cover_incumbent import CoverIncumbent
from submodkit._engine.run import Run
from submodkit.functions._set_cover.bound import FEW_STEPS, LagrangianBound
from submodkit.functions._set_cover.instance import CoverInstance
from submodkit.functions._set_cover.search import WeightingSearch

_LEAST_FIXING = 0.05  # the share of the sets that makes a smaller instance worth building


@attrs.frozen(eq=False)
class Node:
    """The covers that hold the sets `taken`, and otherwise only sets of `instance`.

    Attributes:
        taken: Their ids.
        lower_bound: On the cost of those covers, `taken` included.
        multipliers: The last ones, for the instance's items. They warm-start the next bound.
    """

    run: Run
    incumbent: CoverIncumbent
    instance: CoverInstance
    taken: Indices
    lower_bound: float = 0.0
    multipliers: Floats | None = None

    def left_of(self, budget: float) -> float:
        """Return what the sets that are taken leave of a budget, rounded up."""
        return (budget - self.incumbent.cost_of(self.taken)) + 1e-15 * budget

    def places_of(self, ids: Indices) -> Indices:
        """Return the instance's numbers for those of some sets that it has."""
        return np.isin(self.instance.set_ids, ids).nonzero()[0]

    def offer(self, cover: Indices) -> None:
        """Offer a cover of the instance, with the sets that are taken."""
        self.incumbent.offer(np.append(self.taken, self.instance.set_ids[cover]))

    def fixing(self, allowed: Mask | None = None, taken: Indices | None = None) -> Node:
        """Return the child with only the `allowed` sets, in which some more are `taken`."""
        instance = self.instance
        allowed = np.ones(instance.set_count, np.bool_) if allowed is None else allowed
        taken = self.taken[:0] if taken is None else taken
        child = instance.residual(allowed, taken)
        self.run.checkpoint()
        self.run.clock.work += 40 * costs.CALL + 5 * costs.NUMPY_SCATTERED * child.size
        multipliers = self.multipliers
        if multipliers is not None:
            multipliers = multipliers[instance.item_ids.searchsorted(child.item_ids)]
        all_taken = np.append(self.taken, instance.set_ids[taken])
        return attrs.evolve(self, instance=child, taken=all_taken, multipliers=multipliers)

    def bounded(
        self, steps: int, *, pricing: bool = False, dual: LagrangianBound | None = None
    ) -> tuple[Node, LagrangianBound] | None:
        """Bound it and fix sets by their reduced costs, in turn, while that fixes many.

        The steps go on from an earlier `dual`, if that is of the same instance.

        Returns:
            The reduced node and its bound, or `None` if no cover within the cutoff is left.
        """
        incumbent = self.incumbent
        node = self
        while True:
            self.run.checkpoint()
            instance = node.instance
            paid = incumbent.cost_of(node.taken)
            if instance.slack < 0 or max(node.lower_bound, paid) > incumbent.cutoff:
                return None
            if instance.is_cover(node.taken[:0]):
                incumbent.offer(node.taken)
                return None

            cutoff = node.left_of(incumbent.cutoff)
            affordable = instance.costs <= cutoff
            forced = instance.forced_sets()
            if len(forced) or not affordable.all():
                node = node.fixing(affordable, forced)
                continue

            if dual is None or dual.instance is not instance:
                dual = LagrangianBound(instance, self.run.clock, node.multipliers, pricing=pricing)
                if node.multipliers is None:
                    dual.warm_up()
            dual.improve(steps, cutoff)
            if steps > FEW_STEPS:
                dual.polish()
            lower_bound = max(node.lower_bound, (paid + dual.value) * (1 - 1e-15))
            if lower_bound > incumbent.cutoff:
                return None
            node = attrs.evolve(node, lower_bound=lower_bound, multipliers=dual.multipliers)

            not_fixed = dual.not_fixed(cutoff)
            fixed_in = dual.fixed_in(cutoff)
            if not_fixed.mean() > 1 - _LEAST_FIXING and not len(fixed_in):
                return node, dual
            node = node.fixing(not_fixed, fixed_in)
            steps = min(steps, FEW_STEPS)

    def search(self, start: Indices, work: float) -> None:
        """Run the weighting search from some of the instance's sets, and offer what it finds."""
        incumbent = self.incumbent
        instance = self.instance
        paid = incumbent.cost_of(self.taken)
        enough = max(incumbent.enough, incumbent.bound, self.lower_bound) - paid
        multipliers = instance.weights if self.multipliers is None else self.multipliers
        search = WeightingSearch(self.run, instance, start, multipliers)
        for cover in search.covers(incumbent.cutoff - paid, incumbent.granularity, enough, work):
            self.offer(cover)
            if incumbent.done or incumbent.cutoff < self.lower_bound:
                return
