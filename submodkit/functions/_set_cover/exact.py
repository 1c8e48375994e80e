"""Proofs for set covering: branch and bound on the Lagrangian bound, and HiGHS for hard cases."""

import math

import numpy as np

from submodkit._base import thresholds
from submodkit.functions._set_cover.bound import FEW_STEPS
from submodkit.functions._set_cover.node import Node


def branch_and_bound(root: Node, work: float) -> None:
    """Search depth first: take a set, or else do without it. The bound is valid at any stop."""
    incumbent = root.incumbent
    clock = root.run.clock
    end = clock.work + work
    stack = [root]
    while stack and not incumbent.done and clock.work < end:
        bounded = stack.pop().bounded(FEW_STEPS)
        if bounded is not None:
            node, dual = bounded
            # Branch on a set that is fractional, and whose items have high multipliers.
            sums = node.instance.costs - dual.reduced_costs
            merits = sums * dual.point * (1.1 - dual.point) - 1e-9 * dual.reduced_costs
            chosen = np.array([merits.argmax()])
            stack.append(node.fixing(node.instance.set_ids != node.instance.set_ids[chosen]))
            stack.append(node.fixing(taken=chosen))
        incumbent.offer_bound(min((node.lower_bound for node in stack), default=math.inf))


def solve_by_highs(root: Node) -> None:
    """Solve the integer program, if HiGHS's tolerances can hide no cheaper cover."""
    incumbent = root.incumbent
    instance = root.instance
    if incumbent.done or not _suits_highs(root):
        return
    from submodkit._linear.program import LinearProgram

    program = LinearProgram()  # it maximises, under rows of the form A x ≤ b
    program.add_variables(-instance.costs, integer=True)
    program.add_rows(instance.items, instance.owners, -instance.amounts, -instance.demands)
    solution = program.solve(root.run, scale=incumbent.cost)
    if solution.point is not None:
        cover = (solution.point > 0.5).nonzero()[0]
        if instance.is_cover(cover):
            root.offer(cover)
    incumbent.offer_bound(incumbent.cost_of(root.taken) - solution.bound - 1e-3)
    solution.raise_if_stopped()


def _suits_highs(root: Node) -> bool:
    instance = root.instance
    incumbent = root.incumbent
    whole_costs = incumbent.granularity > 0 and incumbent.cost <= thresholds.COVER_HIGHS_COST_UP_TO
    small = instance.size <= thresholds.HIGHS_MODEL_UP_TO
    return whole_costs and small and instance.slack == 0 and instance.sums_are_exact
