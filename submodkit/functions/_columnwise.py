"""The base of functions that sum, over a matrix's columns, something of the selected rows."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from submodkit import _checks
from submodkit._arrays import Floats, Indices
from submodkit._errors import InputError
from submodkit._matrix.rows import Rows, Summand
from submodkit._model.oracle import SetFunction, State


class ColumnwiseFunction(SetFunction):
    """A subclass says how a state starts, and how rows change it."""

    monotone = True
    submodular = True
    rounding = 0.0

    def _take_matrix(self, rows: Rows, weights: ArrayLike | None) -> None:
        self._rows, (self.n, self._width) = rows, rows.shape
        self._weights = None
        if weights is not None:
            self._weights = _checks.vector(weights, "weights", self._width).copy()
        self.gain_cost = rows.row_cost
        self.add_cost = 3 * rows.row_cost

    def _validate(self) -> None:
        """Check the entries. The same pass gives the gains at the empty set."""
        with np.errstate(over="ignore"):
            self._first_gains = self._rows.validated_sums(self._fresh_summand())
            if not np.isfinite(self._first_gains.sum()):
                raise InputError(f"the sums of {self._rows.name} overflow; scale it down")

    def start(self) -> State:
        return _ColumnwiseState(self)

    def value(self, selected: Any) -> float:
        return self._weighted_total(self._column_values(self._as_indices(selected)))

    def _weighted_total(self, per_column: Floats) -> float:
        return float(self._weighted(per_column).sum())

    def _weighted(self, per_column: Floats) -> Floats:
        return per_column if self._weights is None else per_column * self._weights

    @abstractmethod
    def _column_values(self, selected: Indices) -> Floats:
        """Return each column's part of f, before weights."""

    @abstractmethod
    def _fresh_summand(self) -> Summand:
        """Return the gains' summand at the empty set, with arrays that may be changed."""

    @abstractmethod
    def _add_row(self, summand: Summand, row: int) -> None: ...

    def _add_rows(self, summand: Summand, rows: Indices) -> None:
        for row in rows.tolist():
            self._add_row(summand, row)

    def _summer(self, summand: Summand) -> Callable[[Indices], Floats]:
        return self._rows.summer(summand)


class _ColumnwiseState(State):
    def __init__(self, function: ColumnwiseFunction) -> None:
        self._function, self._summand, self._empty = function, function._fresh_summand(), True
        self._sums = function._summer(self._summand)

    def gains(self, candidates: Indices) -> Floats:
        return self._function._first_gains[candidates] if self._empty else self._sums(candidates)

    def _ceilings(self, candidates: Indices) -> Floats | None:
        sketch = self._function._rows.sketch
        if sketch is None or self._empty:
            return None
        return sketch.excess_ceilings(self._summand.a, candidates)

    def add(self, element: int) -> None:
        self._empty = False
        self._function._add_row(self._summand, element)

    def add_all(self, elements: Indices) -> None:
        if len(elements):
            self._empty = False
            self._function._add_rows(self._summand, elements)


def fractional_totals(rows: Rows, point: Floats) -> Floats:
    """Return Σ_i point[i] · row i."""
    support, total = point.nonzero()[0], np.zeros(rows.shape[1])
    for block in rows.blocks(len(support)):
        positions, columns, values = rows.entries(support[block])
        np.add.at(total, columns, values * point[support[block]][positions])
    return total
