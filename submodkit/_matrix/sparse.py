"""Rows in compressed sparse form. Within a row columns are distinct, in any order."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from submodkit._arrays import Array, Floats, Indices, spans
from submodkit._errors import InputError
from submodkit._matrix.rows import Rows, Summand, as_floats, first_bad, read_only
from submodkit._matrix.threads import over_rows

COMPILE_FROM = 400_000  # entries; below this, loading numba costs more than it saves


class SparseRows(Rows):
    """`data` of `None` means that every stored entry is 1."""

    def __init__(
        self, starts: Array, columns: Array, data: Array | None, width: int, name: str
    ) -> None:
        self.name, self.shape, self.size = name, (len(starts) - 1, width), len(columns)
        self._compiled = self.size >= COMPILE_FROM
        self._starts: Indices = starts.astype(np.intp)
        self._lengths = np.diff(self._starts)
        self._columns = read_only(
            np.ascontiguousarray(columns) if self._compiled else columns.astype(np.intp)
        )
        self._data = None if data is None else as_floats(data)
        length = self.size / max(self.shape[0], 1)
        self.row_cost = 20 + 2.0 * length if self._compiled else 20 + 5.0 * length

    def summer(self, summand: Summand) -> Callable[[Indices], Floats]:
        kind, a, b, weights = summand
        if not self._compiled or callable(kind):
            return functools.partial(self._plain_sums, summand)
        from submodkit._matrix.kernels import sparse_sums

        stored = (self._starts, _unsigned(self._columns), a if self._data is None else self._data)
        arguments = (*stored, a, b, a if weights is None else weights)
        kernel = sparse_sums(kind, weights is not None)
        return functools.partial(over_rows, kernel, arguments, self.row_cost)

    def _plain_sums(self, summand: Summand, rows: Indices) -> Floats:
        if not self._compiled and 3 * len(rows) > self.shape[0]:  # cheaper than gathering
            return self._sum_entries(summand, slice(None), self._lengths)[rows]
        out = np.zeros(len(rows))
        for block in self.blocks(len(rows)):
            out[block] = self._sum_entries(summand, *self._locate(rows[block]))
        return out

    def _locate(self, rows: Indices) -> tuple[Indices, Indices]:
        lengths = self._lengths[rows]
        return spans(self._starts[rows], lengths), lengths

    def _values(self, where: Indices | slice) -> Any:
        return 1.0 if self._data is None else self._data[where]

    def _sum_entries(self, summand: Summand, where: Indices | slice, lengths: Indices) -> Floats:
        out, filled = np.zeros(len(lengths)), lengths > 0
        parts = summand.of(self._values(where), self._columns[where])
        out[filled] = np.add.reduceat(parts, (lengths.cumsum() - lengths)[filled])
        return out

    def row(self, row: int) -> tuple[Array, Array]:
        where = slice(self._starts.item(row), self._starts.item(row + 1))
        return self._columns[where].astype(np.intp, copy=False), self._values(where)

    def entries(self, rows: Indices) -> tuple[Indices, Indices, Floats]:
        where, lengths = self._locate(rows)
        values = np.zeros(len(where)) + self._values(where)
        return (
            np.repeat(np.arange(len(rows)), lengths),
            self._columns[where].astype(np.intp),
            values,
        )

    def combine(self, operation: np.ufunc, target: Floats, rows: Indices) -> None:
        for block in self.blocks(len(rows)):
            where, _ = self._locate(rows[block])
            operation.at(target, self._columns[where], np.asarray(self._values(where), np.float64))

    def transposed(self) -> Rows:
        flipped = self._as_scipy().T.tocsr()
        return SparseRows(flipped.indptr, flipped.indices, flipped.data, self.shape[0], self.name)

    def diagonal(self) -> Floats:
        return np.array(self._as_scipy().diagonal(), np.float64)

    def largest(self) -> float:
        return float(np.max(self._values(slice(None)), initial=0))

    def asymmetry(self) -> float:
        matrix = self._as_scipy()
        return float(np.abs((matrix - matrix.T).data).max(initial=0))

    def validate(self, *, signed: bool = False) -> None:
        if self._data is not None and (entry := first_bad(self._data, signed)) is not None:
            row = np.searchsorted(self._starts, entry, side="right") - 1
            raise self._refuse(row, self._columns[entry], self._data[entry])

    def pattern(self) -> "SparseRows":
        """Validate the entries, and return the matrix with a 1 for every non-zero one."""
        starts, columns, data = self._starts, self._columns, self._data
        if data is not None and not (data.min(initial=1) > 0 and data.max(initial=1) < np.inf):
            self.validate()
            starts, columns = keep_entries(starts, columns, data != 0)
        return SparseRows(starts, columns, None, self.shape[1], self.name)

    def _as_scipy(self) -> Any:
        from scipy.sparse import csr_array

        data = np.ones(self.size) if self._data is None else self._data
        return csr_array((data, self._columns, self._starts), self.shape, copy=True)


def _unsigned(columns: Array) -> Array:
    """Spares numba a check for negative indices."""
    return columns.view(np.uint32 if columns.itemsize == 4 else np.uint64)


def first_occurrences(starts: Array, columns: Array, width: int, name: str) -> Array:
    """Mark each entry whose column is new to its row. Kernels rely on this check of indices."""
    starts, columns = starts.astype(np.intp), _unsigned(read_only(np.ascontiguousarray(columns)))
    ordered = starts[0] == 0 and starts[-1] == len(columns) and (np.diff(starts) >= 0).all()
    if not ordered or (len(columns) and columns.max() >= width):
        raise InputError(f"{name} is a damaged sparse matrix: its indices lie outside its shape")
    rising = columns[1:] > columns[:-1]
    rising[starts[(starts > 0) & (starts < len(columns))] - 1] = True
    if rising.all():
        return np.ones(len(columns), np.bool_)
    if len(columns) >= COMPILE_FROM:
        from submodkit._matrix import kernels

        return kernels.first_occurrences(starts, columns, width)
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    new = np.zeros(len(columns), np.bool_)
    new[np.unique(rows * width + columns.astype(np.intp), return_index=True)[1]] = True
    return new


def keep_entries(starts: Array, columns: Array, keep: Array) -> tuple[Array, Array]:
    dropped = (~keep).nonzero()[0]
    if not len(dropped):
        return starts, columns
    return starts - np.searchsorted(dropped, starts), columns[keep]
