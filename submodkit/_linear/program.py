"""Linear and integer programs, built from arrays and solved by HiGHS."""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import costs
from submodkit._base.arrays import Array, Floats, Indices, totals
from submodkit._base.clock import Timed
from submodkit._linear.highs import minimise

# HiGHS has absolute tolerances, so objectives are scaled to about this size.
_OBJECTIVE_SIZE = 1e4
_TOLERANCE = 1e-6  # of the scaled objective: HiGHS may take anything smaller for 0
_SMALLEST_SHARE = 1e-5  # of a row's largest coefficient; at 1e-6 HiGHS can still lose the optimum
_INTEGER_MARGIN = 1e-9
ROUNDING_MARGIN = 1e-12


@attrs.frozen(eq=False)
class Solution:
    """The outcome of `LinearProgram.solve`.

    Attributes:
        point: The best values found for the variables, or `None` if HiGHS found none.
        bound: An upper bound on the objective, which is valid even if the solver was stopped early.
            Without integer variables, it is recomputed from `duals` by weak duality.
        duals: The dual price of each row. They are all 0 for an integer program.

    Examples:
        Maximise 3x with x ≤ 0.5. Each further unit of that limit would be worth 3.

        >>> from submodkit.extend import LinearProgram, Run
        >>> program = LinearProgram()
        >>> _ = program.add_rows(0, program.add_variables([3]), 1, [0.5])
        >>> solution = program.solve(Run(sk.Problem(fn.Modular([3]))))
        >>> solution.point, round(solution.bound, 6), solution.duals
        (array([0.5]), 1.5, array([3.]))
    """

    point: Floats | None
    bound: float
    duals: Floats
    _stop: type[BaseException] | None = None

    def raise_if_stopped(self) -> None:
        """End the run if a time limit or Ctrl-C stopped HiGHS. First offer what was found."""
        if self._stop is not None:
            raise self._stop


class LinearProgram:
    r"""A linear or integer program, which HiGHS solves within the time limit of a run.

    $$\max_x \; \text{offset} + c^\top x \quad \text{subject to} \quad
    A x \le b, \quad 0 \le l \le x \le u$$

    Use it in an algorithm of your own, or in `SetFunction.formulate`. Every variable needs a finite
    upper bound. Scale the variables and the rows so that their numbers are near 1. The objective is
    scaled for you.

    HiGHS can miss the optimum of an integer program whose rows hold tiny coefficients. In such a
    program, coefficients below 10⁻⁵ of the largest in their row are therefore left out, and the row
    is loosened to make up for them. The bound stays valid, but the solution may break such a row,
    so check it.

    Attributes:
        offset: The constant term of the objective.

    Cost:
        The program's memory is linear in the number of coefficients. HiGHS decides the time, which
        can be exponential for an integer program.

    Examples:
        Solve a knapsack problem with the values 5, 4, 3, the costs 4, 2, 2 and the budget 4.

        >>> from submodkit.extend import LinearProgram, Run
        >>> run = Run(sk.Problem(fn.Modular([5, 4, 3])))
        >>> program = LinearProgram()
        >>> chosen = program.add_variables([5, 4, 3], integer=True)
        >>> _ = program.add_rows(0, chosen, [4, 2, 2], [4])
        >>> np.flatnonzero(program.solve(run).point[chosen] > 0.5).tolist()
        [1, 2]
    """

    def __init__(self) -> None:
        self.offset = 0.0
        self._objective: Floats = np.empty(0)
        self._lower: Floats = np.empty(0)
        self._upper: Floats = np.empty(0)
        self._integer: Array = np.empty(0, np.int32)
        self._entries: list[Array] = [np.empty((3, 0))]
        self._limits: list[Array] = [np.empty((2, 0))]
        self._rows = 0

    def add_variables(
        self,
        objective: ArrayLike,
        upper: ArrayLike = 1.0,
        *,
        lower: ArrayLike = 0.0,
        integer: bool = False,
    ) -> Indices:
        """Add one variable for each objective coefficient, and return their column numbers.

        Args:
            objective: The coefficients. The column numbers come back in the same shape.
            upper: The upper bound of all these variables, or of each.
            lower: The lower bound of all these variables, or of each.
            integer: Whether the variables must be whole numbers.
        """
        gains = np.asarray(objective, np.float64)
        first = len(self._objective)
        self._objective = np.append(self._objective, gains)
        self._lower = np.append(self._lower, np.broadcast_to(lower, gains.shape))
        self._upper = np.append(self._upper, np.broadcast_to(upper, gains.shape))
        self._integer = np.append(self._integer, np.full(gains.size, integer, np.int32))
        return np.arange(first, first + gains.size).reshape(gains.shape)

    def add_objective(self, columns: Indices, gains: ArrayLike) -> None:
        """Add to the objective coefficients of existing variables."""
        np.add.at(self._objective, columns, gains)

    def add_rows(
        self,
        rows: ArrayLike,
        columns: ArrayLike,
        values: ArrayLike,
        limits: ArrayLike,
        *,
        equal: bool = False,
    ) -> Indices:
        """Add one constraint Σ value · x ≤ limit for each limit, and return their row numbers.

        `rows`, `columns` and `values` are broadcast against each other, and together list the
        coefficients. No coefficient may be given twice.

        Args:
            rows: The row of each coefficient, counted from 0 within this call.
            columns: The variable of each coefficient, as `add_variables` returned it.
            values: The coefficients.
            limits: The right-hand side of each row.
            equal: Whether the rows are equations.
        """
        upper = np.asarray(limits, np.float64).ravel()
        parts = np.broadcast_arrays(np.add(rows, self._rows), columns, values)
        entries = np.array([part.ravel() for part in parts], np.float64)
        self._entries.append(entries[:, entries[2] != 0])
        self._limits.append(np.array([upper if equal else np.full_like(upper, -np.inf), upper]))
        self._rows += len(upper)
        return np.arange(self._rows - len(upper), self._rows)

    def solve(
        self, run: Timed, *, scale: float = 0.0, start: tuple[Indices, Floats] | None = None
    ) -> Solution:
        """Solve the program, and return a `Solution`.

        Args:
            run: The `Run` whose time limit applies.
            scale: The approximate size of the optimum, if you know it. The default is the largest
                objective coefficient.
            start: The columns and the values of a feasible solution, or of a partial one that HiGHS
                then completes.
        """
        entries = np.concatenate(self._entries, axis=1)
        rows, columns, values = entries[:, entries[1].argsort(kind="stable")]
        rows = rows.astype(np.int32)
        columns = columns.astype(np.int32)
        low, high = np.concatenate(self._limits, axis=1)
        integer = bool(self._integer.any())
        if integer:
            rows, columns, values, low, high = self._relaxed(rows, columns, values, low, high)
        objective = np.where(self._upper > 0, self._objective, 0.0)
        largest = float(np.abs(objective).max(initial=0))
        unit = (max(abs(scale), largest * 1e-9) if scale else largest or 1.0) / _OBJECTIVE_SIZE
        run.clock.work += costs.linear_program(len(values), len(objective))

        starts = np.searchsorted(columns, np.arange(len(objective) + 1)).astype(np.int32)
        shape = (len(objective), self._rows, len(values), 1, 1, 0.0)  # by column, minimising
        bounds = (self._lower, self._upper, low, high)
        arguments = (*shape, -objective / unit, *bounds, starts, rows, values, self._integer)
        model = {"arguments": arguments, "integer": integer, "start": start}
        found = minimise(model, len(values), run.clock)

        duals = np.zeros(self._rows)
        if found.row_duals is not None and not integer:
            duals = -found.row_duals * unit
            duals = np.where(low == high, duals, np.maximum(duals, 0))
        reduced = objective - totals(columns, values * duals[rows], len(objective))
        terms = np.append(duals * high, np.maximum(reduced * self._lower, reduced * self._upper))
        bound = float(terms.sum() + ROUNDING_MARGIN * (np.abs(terms).sum() + abs(self.offset)))
        if integer:
            slight = np.abs(objective) < _TOLERANCE * unit
            overlooked = float(np.abs(objective[slight]) @ self._upper[slight])
            proven = (_TOLERANCE - found.lower_bound) * unit + overlooked
            bound = min(bound, proven * (1 + math.copysign(_INTEGER_MARGIN, proven)))
        return Solution(found.point, bound + self.offset, duals, found.stop)

    def _relaxed(
        self, rows: Array, columns: Array, values: Floats, low: Floats, high: Floats
    ) -> tuple[Array, Array, Floats, Floats, Floats]:
        """Return rows near the size of 1, without tiny coefficients, that cut off no point.

        A term that is left out widens its row's limits by all that it could add or take.
        """
        largest = np.zeros(self._rows)
        np.maximum.at(largest, rows, np.abs(values))
        tiny = np.abs(values) < _SMALLEST_SHARE * largest[rows]
        ends = values[tiny] * np.array([self._lower, self._upper])[:, columns[tiny]]
        low = low - totals(rows[tiny], ends.max(axis=0), self._rows)
        high = high - totals(rows[tiny], ends.min(axis=0), self._rows)
        units = np.exp2(np.ceil(np.log2(np.where(largest > 0, largest, 1))))  # to divide exactly
        return rows[~tiny], columns[~tiny], (values / units[rows])[~tiny], low / units, high / units
