"""Branch and bound on the linear relaxation, for covers with few items and uneven amounts.

Subgradient steps come nowhere near the LP's value there, and with few rows a simplex pivot costs
about as much as one such step. The search is depth first. Each node solves its LP from the last
basis (`simplex`), fixes sets by their reduced costs, and branches by pseudo-costs.

A partial cover has a continuous variable for each item's deficit, and one more row for the slack.

Only safe bounds prune or fix, and `CoverInstance.is_cover` judges each answer. So a search that
ends has proven that no cheaper cover is left.

References:
    Dakin, 1965, A tree-search algorithm for mixed integer programming problems.
    Achterberg, Koch and Martin, 2005, Branching rules revisited.
"""

import math

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, totals
from submodkit._data.csr import CSR
from submodkit.functions._set_cover.instance import CoverInstance
from submodkit.functions._set_cover.node import Node

_FIRST_RISE = 0.3  # a set's pseudo-cost before any branching, as a share of its cost
_FIRST_COUNT = 0.3  # the branchings that this guess is worth
_VISIT = 1.0  # the work of visiting one entry of the program
_VISITS_AT_ONCE = 2e7  # between two checkpoints


class BranchingHistory:
    """The pseudo-costs of the sets, by their ids. All trees below one root share them."""

    def __init__(self, root: Node) -> None:
        self.cost_unit = math.ldexp(1.0, math.frexp(root.incumbent.cost)[1])
        guesses = _FIRST_RISE * np.minimum(root.incumbent.costs, self.cost_unit) / self.cost_unit
        self.counts = np.full((len(guesses), 2), _FIRST_COUNT)
        self.rises = self.counts * guesses[:, None]


class SimplexTree:
    """The search of one node, which `Node.bounded` has reduced."""

    def __init__(self, node: Node, history: BranchingHistory) -> None:
        from submodkit.functions._set_cover import simplex, tree_kernels

        self._node = node
        instance = node.instance
        self._row_units = _row_units(instance)
        self._cost_unit = history.cost_unit
        matrix, demands, upper = _equations(instance, self._row_units)
        width, height = matrix.shape
        assert matrix.values is not None
        sizes = totals(matrix.columns, abs(matrix.values) * upper.repeat(matrix.lengths), height)
        self._program = simplex.Program(
            *matrix.unsigned(),
            values=matrix.values,
            costs=np.append(instance.costs / self._cost_unit, np.zeros(width - instance.set_count)),
            upper=upper,
            row_sizes=sizes + abs(demands),
        )
        self._basis = simplex.Basis(
            columns=np.arange(width - height, width),
            inverse=-np.eye(height),
            solution=np.zeros(height),
            duals=np.zeros(height),
            scratch=np.zeros(height),
            is_basic=np.arange(width) >= width - height,
            at_upper=np.zeros(width, np.bool_),
            reduced_costs=np.zeros(width),
            pivot_row=np.zeros(width),
            ratios=np.zeros(width),
            drops=np.zeros(width),
        )
        depths = instance.set_count + 1
        self._path = tree_kernels.Path(
            order=np.arange(width),
            chosen=np.zeros(instance.set_count, np.bool_),
            rounded=np.zeros(instance.set_count, np.bool_),
            free_counts=np.full(depths, width),
            demands=np.empty((depths, height)),
            paid=np.zeros(depths),
            is_last=np.zeros(depths, np.bool_),
            branched=np.zeros(depths, np.intp),
            moves=np.zeros(depths),
            bounds=np.zeros(depths),
            counters=np.zeros(4, np.intp),
        )
        self._pseudo_costs = tree_kernels.PseudoCosts(
            instance.set_ids, history.rises, history.counts
        )
        self._path.demands[0] = demands
        node.run.clock.work += 8 * costs.BATCH + 6 * costs.NUMPY_SCATTERED * matrix.size

    def multipliers(self) -> Floats:
        """Solve the root's LP, and return the duals of the items. Call it before `search`."""
        from submodkit.functions._set_cover.tree_kernels import RELAXED

        while self._explore(math.inf, math.inf, root_only=True) != RELAXED:
            pass
        duals = self._basis.duals[: len(self._row_units)]
        return np.maximum(duals, 0) * self._cost_unit / self._row_units

    def search(self, work: float, ceiling: float = math.inf) -> bool:
        """Offer ever cheaper covers up to `ceiling`. Return whether none is left."""
        from submodkit.functions._set_cover.tree_kernels import EXHAUSTED, FOUND

        node = self._node
        clock = node.run.clock
        end = clock.work + work
        while clock.work < end and not node.incumbent.done:
            reason = self._explore(end - clock.work, ceiling)
            if reason == EXHAUSTED:
                return True
            if reason == FOUND:
                cover = self._path.rounded.nonzero()[0]
                clock.work += 2 * costs.BATCH + costs.NUMPY * node.instance.size
                if node.instance.is_cover(cover):
                    node.offer(cover)
        return False

    def _explore(self, work: float, ceiling: float, *, root_only: bool = False) -> int:
        from submodkit.functions._set_cover.tree_kernels import explore

        run = self._node.run
        run.checkpoint()
        cutoff = self._node.left_of(min(ceiling, self._node.incumbent.cutoff)) / self._cost_unit
        visits = min(work / _VISIT, _VISITS_AT_ONCE)
        reason, made = explore(
            self._program, self._basis, self._path, self._pseudo_costs, cutoff, visits, root_only
        )
        run.clock.work += 10 * costs.CALL + _VISIT * made
        return reason


def _row_units(instance: CoverInstance) -> Floats:
    """Return a power of 2 near each item's largest amount."""
    largest = np.zeros(instance.item_count)
    np.maximum.at(largest, instance.items, instance.amounts)
    return np.ldexp(1.0, np.frexp(largest)[1])


def _equations(instance: CoverInstance, units: Floats) -> tuple[CSR, Floats, Floats]:
    """Return Aᵀ, b and the upper bounds. The variables are sets, then deficits, then surpluses."""
    items = np.arange(instance.item_count)
    demands = instance.demands / units
    surpluses = instance.supply() / units  # more than any can be
    lengths = [instance.matrix.lengths]
    rows = [instance.items]
    values = [instance.amounts / units[instance.items]]
    if instance.slack > 0:
        # Each deficit is a share of the most that it can be. The slack allows for rounding.
        slack = instance.slack + 1e-13 * (instance.slack + instance.weights @ instance.demands)
        most = slack / np.maximum(instance.weights, slack / instance.demands)
        lengths.append(np.full(len(items), 2))
        rows.append(np.column_stack([items, np.full(len(items), len(items))]).ravel())
        values.append(np.column_stack([most / units, -instance.weights * most / slack]).ravel())
        demands = np.append(demands, -1.0)
        surpluses = np.append(surpluses, 1.0)

    height = len(demands)
    upper = np.append(np.ones(sum(map(len, lengths))), surpluses)
    matrix = CSR.of_lengths(
        np.concatenate([*lengths, np.ones(height, np.intp)]),
        np.concatenate([*rows, np.arange(height)]),
        np.concatenate([*values, -np.ones(height)]),
        height,
    )
    return matrix, demands, upper
