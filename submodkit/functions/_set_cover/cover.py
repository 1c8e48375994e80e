"""`cover` for f(S) = Σ_j weight_j · min(cap_j, Σ_{i in S} a_ij), as a set-covering instance.

The caps are the demands, and the slack is what f of everything has beyond the level. That takes in
`Coverage`, whose amounts and caps are all 1, `ThresholdCoverage` and `SaturatedCoverage`.
"""

from functools import cached_property

import numpy as np

from submodkit._base.arrays import Floats, Indices, totals
from submodkit._data.rows import Rows
from submodkit._engine.cover_incumbent import CoverIncumbent
from submodkit._engine.run import Run
from submodkit._methods.submodular_cover import SubmodularCover
from submodkit._model.oracle import SetFunction
from submodkit.functions._set_cover.instance import CoverInstance, add_exactly
from submodkit.functions._set_cover.search import without_redundant
from submodkit.functions._set_cover.solver import SetCoverSolver, usual_work

_PRESOLVE_SHARE = 1 / 3  # of the search's work, at most
_ROUNDING_SLACK = 2e-12  # of f: a smaller slack is only `level_for`'s allowance for rounding
_DEMAND_ROUNDING = 1e-13  # of a demand, for the rounding of sums of amounts


class SetCovering(SubmodularCover):
    """Greedy makes the first cover, and `SetCoverSolver` goes on from there."""

    def __init__(
        self,
        run: Run,
        function: SetFunction,
        rows: Rows,
        weights: Floats,
        level: float,
        incumbent: CoverIncumbent,
        caps: Floats | None = None,
    ) -> None:
        """`function` is f for these rows, weights and caps. Without caps, the rows are 0 or 1."""
        self._rows = rows
        self._weights = weights
        self._caps = caps
        super().__init__(run, function, level, incumbent)

    def without_redundant(self, cover: Indices) -> Indices:
        instance = self._instance
        useful = cover[np.isin(cover, instance.set_ids)]
        kept = without_redundant(instance, instance.set_ids.searchsorted(useful))
        return np.append(self.initial, instance.set_ids[kept])

    def bound(self, work: float | None = None) -> None:
        self.run.checkpoint("dual descent")
        self._solver().certify(work or self._usual_work())

    def improve(self, effort: float, *, exact: bool = False) -> None:
        try:
            self.run.checkpoint("set covering")
            work = effort * self._usual_work()
            self.run.clock.plan(work)
            solver = self._solver()
            solver.presolve(_PRESOLVE_SHARE * work)
            solver.solve(work, exact=exact)
        finally:
            assert self.incumbent.selected is not None
            self.offer(self.incumbent.selected)

    def _solver(self) -> SetCoverSolver:
        return SetCoverSolver(self.run, self._instance, self.incumbent, self.initial)

    def _usual_work(self) -> float:
        assert self.incumbent.selected is not None
        return usual_work(self._instance, len(self.incumbent.selected))

    @cached_property
    def _instance(self) -> CoverInstance:
        """What `initial` leaves to cover."""
        owners, items, amounts = self._rows.entries(np.arange(self.function.n))
        weights = self._weights
        amounts = amounts * self.allowed[owners]
        demands = np.ones(len(weights)) if self._caps is None else self._caps
        demands = np.minimum(demands, totals(items, amounts, len(weights))) * (weights > 0)
        counted = (demands[items] > 0) & self.allowed[owners]
        if not counted.all():
            owners = owners[counted]
            items = items[counted]
            amounts = amounts[counted]

        # An item is worth at most the level, which would otherwise drown in the sum.
        worths = np.minimum(weights * demands, self.level)
        slack = self._slack(worths)
        costs = self.incumbent.costs
        if (amounts >= demands[items]).all():  # any one holder meets a demand
            instance = CoverInstance.from_entries(
                owners, items, costs, worths, slack, demands=np.sign(demands)
            )
        else:
            demands = np.where(worths < self.level, demands, worths / np.maximum(weights, 1e-300))
            amounts, demands, units = _in_own_units(items, amounts, demands)
            instance = CoverInstance.from_entries(
                owners, items, costs, weights * units, slack, amounts, demands
            )
        return instance.residual(self.allowed, self.initial)

    def _slack(self, worths: Floats) -> float:
        total = float(worths.sum())
        slack = total - self.level
        if self.has_whole_values():
            return slack
        slack += 1e-15 * total
        lightest = worths.min(where=worths > 0, initial=np.inf)
        return 0.0 if slack <= _ROUNDING_SLACK * total and slack < lightest else slack


def _in_own_units(
    items: Indices, amounts: Floats, demands: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return amounts of at most 1, the demands to match, and each item's unit: a power of 2."""
    amounts = np.minimum(amounts, demands[items])
    largest = np.zeros(len(demands))
    np.maximum.at(largest, items, amounts)
    fractions, exponents = np.frexp(largest)
    units = np.ldexp(1.0, exponents - (fractions == 0.5))
    amounts /= units[items]
    demands = demands / units
    if not add_exactly(amounts, demands):
        demands *= 1 - _DEMAND_ROUNDING
    return amounts, demands, units
