"""The one form that every constraint takes inside: a family of knapsacks over disjoint groups.

    minimum_g ≤ Σ over the picks i of group g of cost_i ≤ budget_g,  for each group g.

A conflict graph or an independence oracle has no such form. It rides on a family that never binds,
which is then *partial*: whatever reads only its arrays sees a relaxation. A bound from those is
still true, but an answer may not be feasible. A `Ledger` keeps the whole constraint.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Self

import attrs
import numpy as np

from submodkit._base import tolerances
from submodkit._base.arrays import Array, Floats, Indices, Mask, totals

if TYPE_CHECKING:
    from submodkit._model.conflict_graph import ConflictGraph
    from submodkit._model.independence import IndependenceOracle

LARGEST_COUNT = 2**62  # whole costs and limits up to this are summed in 64 bits
_LARGEST_MEMBER_COST = 2**40  # it is multiplied by a subset's size


@attrs.frozen(eq=False)
class Family:
    """Block b, with k members, costs `costs[b] + k * member_costs[b]` in group `groups[b]`.

    On an explicit ground set a block is one element, and there are no member costs.

    Attributes:
        groups: `None` if there is only one.
        budgets: By group, as the user gave them.
        limits: What the ledger compares with: integers for whole costs, else padded floats.
            Beside minimums they are at most n, so that limit − minimum is exact in floats too.
        labels: The groups' names.
        counts_elements: Whether every cost is 1.
        cheapest: The lowest cost.
        minimums: The least number of elements in each group, if any group has one.
        graph: The conflicts of a partial family.
        oracle: The test of a partial family.
        excludes: Whether it only rules out the elements of its second group, whose limit is 0.
    """

    name: str
    costs: Array
    member_costs: Array | None
    groups: Indices | None
    budgets: Floats
    limits: Array
    labels: tuple[Hashable, ...] | None
    counts_elements: bool
    cheapest: float
    minimums: Indices | None = None
    graph: ConflictGraph | None = None
    oracle: IndependenceOracle | None = None
    excludes: bool = False

    @classmethod
    def counting(cls, name: str, size: int, most: int | None = None, least: int = 0) -> Self:
        """Return a limit on the number of picks from `size` elements."""
        limit = min(size if most is None else most, LARGEST_COUNT)
        return cls(
            name=name,
            costs=np.ones(size, np.int64),
            member_costs=None,
            groups=None,
            budgets=np.array([np.inf if most is None else limit], np.float64),
            limits=np.array([min(limit, size) if least else limit], np.int64),
            labels=None,
            counts_elements=True,
            cheapest=min(size, 1),
            minimums=np.array([min(least, LARGEST_COUNT)]) if least else None,
        )

    @classmethod
    def build(
        cls,
        name: str,
        costs: Array,
        budgets: Array,
        groups: Indices | None = None,
        labels: tuple[Hashable, ...] | None = None,
        member_costs: Array | None = None,
        minimums: Indices | None = None,
    ) -> Self:
        """Return a family that is kept in integers if all its costs are whole."""
        exact = _all_whole(costs, LARGEST_COUNT) and (
            member_costs is None or _all_whole(member_costs, _LARGEST_MEMBER_COST)
        )
        kind = np.int64 if exact else np.float64
        limits = _whole_limits(budgets) if exact else _padded(budgets, costs.dtype)
        minimums = minimums if minimums is not None and minimums.any() else None
        return cls(
            name=name,
            costs=costs.astype(kind, copy=False),
            member_costs=None if member_costs is None else member_costs.astype(kind, copy=False),
            groups=groups,
            budgets=budgets.astype(np.float64),
            limits=limits if minimums is None else np.minimum(limits, len(costs)),
            labels=labels,
            minimums=minimums,
            cheapest=costs.min().item() if len(costs) else 0,
            counts_elements=member_costs is None and bool((costs == 1).all()),
        )

    @property
    def partial(self) -> bool:
        return self.graph is not None or self.oracle is not None

    @property
    def is_cardinality(self) -> bool:
        return self.counts_elements and len(self.budgets) == 1 and not self.partial

    @property
    def is_matroid(self) -> bool:
        """Whether its upper limits are those of a matroid, or are declared to be."""
        if self.oracle is not None:
            return self.oracle.matroid
        return self.counts_elements and not self.partial

    def fault_in(self, elements: Sequence[int]) -> str | None:
        """Say how some distinct elements break the graph or the oracle, if they do."""
        if self.oracle is not None and not self.oracle.allows(list(elements)):
            return f"is refused by {self.name}"
        pair = None if self.graph is None else self.graph.conflict_in(np.array(elements, np.intp))
        if pair is None:
            return None
        return f"holds {pair[0]} and {pair[1]}, a pair that {self.name!r} forbids"

    def of_group(self, per_group: Array, blocks: Indices | slice = slice(None)) -> Array:
        """Look up each block's entry. Without groups it is one entry, which broadcasts."""
        return per_group if self.groups is None else per_group[self.groups[blocks]]

    def cost(self, blocks: Indices | slice, sizes: Array | int = 1) -> Array:
        if self.member_costs is None:
            return self.costs[blocks]
        total: Array = self.costs[blocks] + sizes * self.member_costs[blocks]
        return total

    def groups_of(self, blocks: Indices) -> Indices:
        return np.zeros(len(blocks), np.intp) if self.groups is None else self.groups[blocks]

    def used(self, blocks: Indices, sizes: Array | int = 1) -> Floats:
        return totals(self.groups_of(blocks), self.cost(blocks, sizes), len(self.budgets))


def any_partial(families: Sequence[Family]) -> bool:
    return any(family.partial for family in families)


def allowed_by(families: Sequence[Family], size: int) -> Mask:
    """Tell which elements are not excluded."""
    allowed = np.ones(size, np.bool_)
    for family in families:
        if family.excludes:
            allowed &= family.groups == 0
    return allowed


def without_exclusions(families: Sequence[Family]) -> list[Family]:
    """Exclusions only shrink the ground set, so the greedy rules' proofs need not count them."""
    return [family for family in families if not family.excludes]


def counts_alone(families: Sequence[Family]) -> bool:
    """Whether any of the elements that are not excluded can take the place of any other."""
    return all(family.is_cardinality or family.excludes for family in families)


def minimums_interfere(families: Sequence[Family]) -> bool:
    """Whether room kept for a minimum can turn greedy away. Within one family it never does."""
    families = without_exclusions(families)
    demanding = any(family.minimums is not None for family in families)
    return demanding and len(families) > 1 and not all(f.is_cardinality for f in families)


def burdens_of(families: Sequence[Family]) -> Floats:
    """Return the share of the knapsacks' budgets that each element takes.

    Under conflicts it also takes the share of all elements that it rules out.
    """
    total = np.zeros(len(families[0].costs))
    for family in families:
        if family.graph is not None:
            total += (1 + family.graph.degrees) / len(total)
        elif not family.counts_elements:
            total += family.costs / family.of_group(np.maximum(family.budgets, 1e-200))
    return total


def _all_whole(costs: Array, largest: int) -> bool:
    if costs.dtype.kind != "f":
        return int(costs.max(initial=0)) <= largest
    # Past 2**53 every float is whole, whatever the user meant.
    return float(costs.max(initial=0)) <= min(largest, 2**53) and bool((costs % 1 == 0).all())


def _whole_limits(budgets: Array) -> Array:
    if budgets.dtype.kind == "f":
        floats = np.minimum(budgets.astype(np.float64), 2.0**63 - 1024)
        # 0.29 * 100 is just under 29, and means 29.
        nearest = np.round(floats)
        budgets = np.where(nearest - floats <= floats * 1e-15, nearest, np.floor(floats))
        return budgets.astype(np.int64)
    return np.minimum(budgets.astype(np.uint64), 2**63 - 1).astype(np.int64)


def _padded(budgets: Array, cost_type: np.dtype) -> Floats:
    # Ten float32 costs of 0.1 are meant to fit a budget of 1 too.
    rounding = float(np.finfo(cost_type).eps) / 2 if cost_type == np.float32 else 0.0
    return np.minimum(budgets.astype(np.float64), 1e308) * (1 + tolerances.BUDGET + rounding)
