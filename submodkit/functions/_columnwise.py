"""The base of functions that are sums over a matrix's columns: coverage and facility location.

    f(S) = Σ_j weight_j · g_j(the entries of column j in the rows S)

A state needs only a number or two for each column, such as its total or its best entry. Those are
the arrays of a `Summand`, and a gain is that summand's sum along a row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import checks, thresholds
from submodkit._base.arrays import Floats, Indices, by_group
from submodkit._base.errors import InputError
from submodkit._data.csr import CSR
from submodkit._data.dense import DenseRows
from submodkit._data.rows import Rows, Summand, read_only
from submodkit._data.sparse import SparseRows
from submodkit._engine.hooks import Hooks
from submodkit._model.oracle import Placed, SetFunction, properties_of
from submodkit._model.state import ScreenedState, State, is_built_in


class Columns(Hooks, ABC):
    """The arithmetic of such a function, which it shares with its states, search and bound.

    Attributes:
        weights: Of the columns, or `None` if all are 1.
        first_gains: The gains at the empty set, once `validate` has run.
    """

    def __init__(self, rows: Rows, weights: ArrayLike | None) -> None:
        self.rows = rows
        self.n, self.width = rows.shape
        self.weights = None
        if weights is not None:
            self.weights = checks.vector(weights, "weights", self.width).copy()

    def validate(self) -> None:
        """Check the entries. The same pass gives the gains at the empty set."""
        with np.errstate(over="ignore"):
            self.first_gains = self.rows.validated_sums(self.fresh_summand())
            if not np.isfinite(self.first_gains.sum()):
                raise InputError(
                    f"the sums of {self.rows.name} overflow; divide its entries by a large constant"
                )

    def weighted(self, per_column: Floats) -> Floats:
        return per_column if self.weights is None else per_column * self.weights

    def total(self, per_column: Floats) -> float:
        return float(self.weighted(per_column).sum())

    def start(self) -> State:
        return GrowingState(self)

    @abstractmethod
    def values(self, selected: Indices) -> Floats:
        """Return each column's part of f, before weights."""

    @abstractmethod
    def fresh_summand(self) -> Summand:
        """Return the gains' summand at the empty set, with arrays that may be changed."""

    @abstractmethod
    def add_row(self, summand: Summand, row: int) -> None:
        """Change the summand in place to that of the set with one more row."""

    def add_rows(self, summand: Summand, rows: Indices) -> None:
        for row in rows.tolist():
            self.add_row(summand, row)

    def joined(self, rows: Rows, weights: Floats, parts: Sequence[Self]) -> "Columns":
        """Return the arithmetic of this kind on the columns of some parts, side by side."""
        raise NotImplementedError

    def merged(self, terms: Sequence[Placed], size: int) -> SetFunction | None:
        parts = [cast("Self", properties_of(term.function)) for term in terms]
        if sum(part.rows.size for part in parts) > thresholds.MERGE_UP_TO:
            return None
        pairs = zip(terms, parts, strict=True)
        weights = [part.weighted(np.full(part.width, term.weight)) for term, part in pairs]
        rows = _side_by_side([part.rows for part in parts], [term.first for term in terms], size)
        sample = terms[0].function
        kind = next(filter(is_built_in, type(sample).__mro__))
        function: ColumnwiseFunction = object.__new__(kind)
        ColumnwiseFunction.__init__(function, self.joined(rows, np.concatenate(weights), parts))
        function.gain_cost *= sample.gain_cost / parts[0].rows.row_cost
        return function

    def summer(self, summand: Summand) -> Callable[[Indices], Floats]:
        """Return the function from candidates to their gains. It follows the summand's changes."""
        return self.rows.summer(summand)


def _side_by_side(matrices: Sequence[Rows], firsts: Sequence[int], size: int) -> Rows:
    """Return a matrix of so many rows, in which each matrix has its own columns and first row."""
    name = matrices[0].name
    dense = [rows.matrix for rows in matrices if isinstance(rows, DenseRows)]
    if len(dense) == len(matrices) and all(len(matrix) == size for matrix in dense):
        return DenseRows(read_only(np.hstack(dense)), name)
    pieces = []
    width = 0
    for matrix, first in zip(matrices, firsts, strict=True):
        rows, columns, values = matrix.entries(np.arange(matrix.shape[0]))
        pieces.append((rows + first, columns + width, values))
        width += matrix.shape[1]
    rows, columns, values = map(np.concatenate, zip(*pieces, strict=True))
    order = by_group(rows)
    lengths = np.bincount(rows, minlength=size)
    return SparseRows.of(CSR.of_lengths(lengths, columns[order], values[order], width), name)


class ColumnwiseFunction(SetFunction):
    monotone = True
    submodular = True
    rounding = 0.0
    _hooks: Columns

    def __init__(self, columns: Columns) -> None:
        self._take(columns)

    def _take(self, columns: Columns) -> None:
        columns.validate()
        self._hooks = columns
        self.n = columns.n
        self.gain_cost = columns.rows.row_cost
        self.add_cost = 3 * columns.rows.row_cost

    def start(self) -> State:
        return self._hooks.start()

    def value(self, selected: Any) -> float:
        return self._hooks.total(self._hooks.values(self._as_indices(selected)))


class GrowingState(ScreenedState):
    """The half of a state that greedy needs. It keeps nothing for removals but the members."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._summand = columns.fresh_summand()
        self._sums = columns.summer(self._summand)
        self._members: list[int] = []

    def gains(self, candidates: Indices) -> Floats:
        return self._sums(candidates) if self._members else self._columns.first_gains[candidates]

    def ceilings(self, candidates: Indices) -> Floats | None:
        sketch = self._columns.rows.sketch
        if sketch is None or not self._members:
            return None
        return sketch.excess_ceilings(self._summand.a, candidates)

    def add(self, element: int) -> None:
        self._members.append(element)
        self._columns.add_row(self._summand, element)

    def add_all(self, elements: Indices) -> None:
        if len(elements):
            self._members += elements.tolist()
            self._columns.add_rows(self._summand, elements)
