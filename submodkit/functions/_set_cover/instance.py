"""An instance of weighted set covering, with demands and with a slack for partial covers.

    minimise    Σ_i cost_i x_i                       over x in {0, 1}
    subject to  Σ_j weight_j deficit_j ≤ slack,      deficit_j = max(0, demand_j − Σ_i a_ij x_i).

Set i gives the amount a_ij to item j. The literature calls sets columns, and items rows. In a
*plain* instance all amounts and demands are 1. A slack of 0 asks for a *full* cover, and a positive
one for a *partial* cover.
"""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from submodkit._base.arrays import Floats, Indices, Mask, totals
from submodkit._data.csr import CSR

_EXACT_STEP = 2.0**-10


def add_exactly(*numbers: Floats) -> bool:
    """Tell whether all are multiples of 2⁻¹⁰, so that no sum of them rounds."""
    return not any((each % _EXACT_STEP).any() for each in numbers)


@attrs.frozen(eq=False, slots=False)
class CoverInstance:
    """Immutable. Fixing sets gives a smaller instance, which remembers the original ids.

    Attributes:
        matrix: The amounts, sets by items. None exceeds 1 or its item's demand. A plain instance
            stores no values.
        weights: Of the items; all positive.
        slack: If it is negative, there is no cover.
        set_ids: Each set's number in the original instance; ascending.
        item_ids: Likewise for the items.
    """

    matrix: CSR
    costs: Floats
    demands: Floats
    weights: Floats
    slack: float
    set_ids: Indices
    item_ids: Indices

    @classmethod
    def from_entries(
        cls,
        owners: Indices,
        items: Indices,
        costs: Floats,
        weights: Floats,
        slack: float = 0.0,
        amounts: Floats | None = None,
        demands: Floats | None = None,
    ) -> CoverInstance:
        """Entry e says that set `owners[e]` holds `items[e]`. The owners ascend."""
        lengths = np.bincount(owners, minlength=len(costs))
        return cls(
            matrix=CSR.of_lengths(lengths, items, amounts, len(weights)),
            costs=costs,
            demands=np.ones(len(weights)) if demands is None else demands,
            weights=weights,
            slack=slack,
            set_ids=np.arange(len(costs)),
            item_ids=np.arange(len(weights)),
        )

    @property
    def set_count(self) -> int:
        return len(self.costs)

    @property
    def item_count(self) -> int:
        return len(self.weights)

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.matrix.size

    @property
    def plain(self) -> bool:
        return self.matrix.values is None

    @cached_property
    def sums_are_exact(self) -> bool:
        """Whether supplies can be compared with demands without any rounding."""
        return self.matrix.values is None or add_exactly(self.matrix.values, self.demands)

    @property
    def starts(self) -> Indices:
        return self.matrix.starts

    @property
    def items(self) -> Indices:
        """The item of each entry."""
        return self.matrix.columns

    @property
    def amounts(self) -> Floats | float:
        """The amount of each entry, or 1 for all."""
        return 1.0 if self.matrix.values is None else self.matrix.values

    @cached_property
    def owners(self) -> Indices:
        """The set of each entry."""
        return self.matrix.row_of_entries()

    @cached_property
    def by_item(self) -> CSR:
        """The transpose. The sets in an item's row are its *holders*."""
        return self.matrix.transposed()

    def supply(self, chosen: Indices | None = None) -> Floats:
        """Return the amount that each item gets from some sets; by default from all."""
        rows = self.matrix if chosen is None else self.matrix.take(chosen)
        return np.bincount(rows.columns, rows.values, self.item_count).astype(np.float64)

    def set_sums(self, per_item: Floats) -> Floats:
        """Return Σ_j a_ij per_item[j] for each set. No set may be empty, as after `residual`."""
        terms = per_item.take(self.items)
        if self.matrix.values is not None:
            terms *= self.matrix.values
        return np.add.reduceat(terms, self.starts[:-1])

    def shortfall(self, supply: Floats) -> float:
        """Return the weighted sum of the deficits."""
        return float((self.weights * np.maximum(self.demands - supply, 0)).sum())

    def is_cover(self, chosen: Indices) -> bool:
        return self.shortfall(self.supply(chosen)) <= self.slack

    def marginals(self, chosen: Mask, deficits: Floats, per_item: Floats) -> Floats:
        """Return what each set would add to the covered amounts, or what dropping it would lose.

        Args:
            chosen: The sets that are held.
            deficits: Each demand less their supply; negative for a surplus.
            per_item: The worth of a unit of each item.
        """
        without = deficits.take(self.items) + self.amounts * chosen.take(self.owners)
        counted = np.minimum(np.maximum(without, 0), self.amounts)
        return totals(self.owners, counted * per_item.take(self.items), self.set_count)

    def forced_sets(self) -> Indices:
        """Return the sets without which one of their items would fall too short."""
        surplus = self.supply() * (1 if self.plain else 1 + 1e-14) - self.demands  # rounded up
        if surplus.min(initial=1) >= 1:
            return np.empty(0, np.intp)
        losses = self.weights[self.items] * (self.amounts - surplus[self.items])
        return np.unique(self.owners[losses > self.slack])

    def residual(self, allowed: Mask, taken: Indices | None = None) -> CoverInstance:
        """Return what is left to cover once some sets are `taken`, with the `allowed` others."""
        if taken is None or not len(taken):
            if allowed.all() and self._is_reduced:
                return self
            return self._with_demands(allowed, self.demands)
        others = allowed.copy()
        others[taken] = False
        return self._with_demands(others, self.demands - self.supply(taken))

    def restricted(self, allowed: Mask, wanted: Mask) -> CoverInstance:
        """Return the instance of the `allowed` sets and the `wanted` items."""
        return self._with_demands(allowed, self.demands * wanted)

    @cached_property
    def _is_reduced(self) -> bool:
        """Whether no set is empty, and every demand is positive and can be met."""
        possible = (self.demands > 0) & (self.demands <= self.supply())
        return bool(possible.all() and self.matrix.lengths.all())

    def _with_demands(self, allowed: Mask, demands: Floats) -> CoverInstance:
        """Empty sets go. A demand that cannot be met is lowered, at the expense of the slack."""
        sets = allowed.nonzero()[0]
        rows = self.matrix if len(sets) == self.set_count else self.matrix.take(sets)
        wanted = (demands > 0)[rows.columns]
        items = rows.columns[wanted]
        lengths = np.bincount(rows.row_of_entries()[wanted], minlength=len(sets))
        amounts = None if rows.values is None else np.minimum(rows.values[wanted], demands[items])

        supply = np.bincount(items, amounts, self.item_count)
        unmet = float((self.weights * np.maximum(demands - supply, 0)).sum())
        held = supply > 0
        filled = lengths > 0
        renumbered = (held.cumsum() - 1)[items]
        return CoverInstance(
            matrix=CSR.of_lengths(lengths[filled], renumbered, amounts, int(held.sum())),
            costs=self.costs[sets[filled]],
            demands=np.minimum(demands, supply)[held],
            weights=self.weights[held],
            slack=self.slack - unmet,
            set_ids=self.set_ids[sets[filled]],
            item_ids=self.item_ids[held],
        )
