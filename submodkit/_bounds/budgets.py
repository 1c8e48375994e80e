"""A problem's constraints as LP rows, each scaled to a limit of 1."""

from __future__ import annotations

import attrs
import numpy as np

from submodkit._base.arrays import Array, Floats, Indices, Mask, totals
from submodkit._engine.run import Run
from submodkit._linear.program import LinearProgram
from submodkit._model.ledger import Ledger
from submodkit._model.problem import block_and_size, block_count
from submodkit._model.subsets import SubsetBlocks


@attrs.frozen(eq=False)
class BudgetRows:
    """For each family, every column's group and its share of the room that `initial` leaves."""

    free: Mask  # columns that fit and are not forced
    forced: Indices
    groups: list[Indices]
    shares: list[Floats]
    group_counts: list[int]

    @classmethod
    def of_elements(cls, run: Run) -> BudgetRows:
        ledger, everything = _after_initial(run), np.arange(block_count(run.function))
        forced, free = np.array(run.initial, np.intp), ledger.fits(everything)
        free[forced] = False
        return cls._build(ledger, everything, free, forced, [f.costs for f in ledger.families])

    @classmethod
    def of_pairs(cls, run: Run, ground: SubsetBlocks) -> BudgetRows:
        """One column for each (block, member); a block's own cost is spread over its members."""
        ledger, everything = _after_initial(run), np.arange(len(ground))
        most = ledger.most_members(everything, ground.sizes)
        blocks, _ = ground.pairs(everything)
        sizes = np.maximum(most, 1)[blocks]
        costs = [family.cost(blocks, sizes) / sizes for family in ledger.families]
        return cls._build(ledger, blocks, most[blocks] > 0, blocks[:0], costs)

    @classmethod
    def _build(
        cls, ledger: Ledger, blocks: Indices, free: Mask, forced: Indices, costs: list[Array]
    ) -> BudgetRows:
        groups, shares = [], []
        for family, room, cost in zip(ledger.families, ledger.rooms, costs, strict=True):
            group, cost = family.groups_of(blocks), cost * free
            binding = totals(group, cost, len(room)) > room
            groups.append(group)
            shares.append(cost / np.where(binding, room, np.inf)[group])
        return cls(free, forced, groups, shares, [len(room) for room in ledger.rooms])

    def charges(self, prices: list[Floats]) -> Floats:
        """Return what each column pays, given a price for the whole room of each group."""
        total = np.zeros(len(self.free))
        for group, share, price in zip(self.groups, self.shares, prices, strict=True):
            total += share * (price[0] if len(price) == 1 else price[group])
        return total

    def write(self, program: LinearProgram, variables: Indices, columns: Indices) -> list[Indices]:
        """Add the rows over some columns, and return each family's row numbers."""
        return [
            program.add_rows(group[columns], variables, share[columns], np.ones(count))
            for group, share, count in zip(self.groups, self.shares, self.group_counts, strict=True)
        ]

    def write_all(self, program: LinearProgram, *, integer: bool) -> tuple[Indices, list[Indices]]:
        """Add a 0/1 variable for every column, and the rows over them."""
        lower = np.zeros(len(self.free))
        lower[self.forced] = 1
        chosen = program.add_variables(0 * lower, lower + self.free, lower=lower, integer=integer)
        return chosen, self.write(program, chosen, np.arange(len(chosen)))


def _after_initial(run: Run) -> Ledger:
    ledger = Ledger(run.families)
    for element in run.initial:
        ledger.charge(*block_and_size(element))
    return ledger
