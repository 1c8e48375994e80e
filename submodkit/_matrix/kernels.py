"""Compiled row sums. Importing this loads numba, so only large inputs do."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from submodkit._arrays import Array, Floats, Indices
from submodkit._matrix import terms

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])

# Reordering lets sums vectorise. The order is the same for every row and call, so equal rows
# tie exactly. NaN is ruled out beforehand, by looking at the bits.
_FAST = {"reassoc", "nnan", "nsz"}
_term = numba.njit(fastmath=_FAST, error_model="numpy")(terms.term)


def _compiled(kernel: _Kernel) -> _Kernel:
    options = {"nogil": True, "fastmath": _FAST, "error_model": "numpy"}
    compiled: _Kernel
    try:
        compiled = numba.njit(cache=True, **options)(kernel)
    except RuntimeError:  # neither the install folder nor the user's cache is writable
        compiled = numba.njit(**options)(kernel)
    return compiled


@functools.cache
def dense_sums(kind: int, weighted: bool) -> Callable[..., Any]:
    def kernel(
        matrix: Array, bits: Array, a: Floats, b: Floats, w: Floats, rows: Indices, out: Floats
    ) -> Any:
        """Fill `out`. If `bits` views the matrix as unsigned integers, return their maximum."""
        highest = np.uint64(0)
        for position in range(len(rows)):
            row = matrix[rows[position]]
            total = 0.0
            for j in range(len(row)):
                value = _term(kind, np.float64(row[j]), a[j], b[j])
                total += value * w[j] if weighted else value
            out[position] = total
            if len(bits):  # while the row is still in the cache
                highest = max(highest, np.uint64(_largest(bits[rows[position]])))
        return highest

    return _compiled(kernel)


@_compiled
def _largest(values: Array) -> Any:
    top = values[0]
    for j in range(len(values)):
        top = max(top, values[j])
    return top


@functools.cache
def sparse_sums(kind: int, weighted: bool) -> Callable[..., Any]:
    def kernel(
        starts: Indices,
        columns: Array,
        data: Array,
        a: Floats,
        b: Floats,
        w: Floats,
        rows: Indices,
        out: Floats,
    ) -> None:
        for position in range(len(rows)):
            row, total = rows[position], 0.0
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                j = columns[entry]
                x = 1.0 if kind == terms.PRESENCE else np.float64(data[entry])
                value = _term(kind, x, a[j], b[j])
                total += value * w[j] if weighted else value
            out[position] = total

    return _compiled(kernel)


@_compiled
def first_occurrences(starts: Indices, columns: Array, width: int) -> Array:
    """Mark each entry whose column is new to its row."""
    last_row = np.full(width, -1, np.int32)
    new = np.empty(len(columns), np.bool_)
    for row in range(len(starts) - 1):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            new[entry] = last_row[columns[entry]] != row
            last_row[columns[entry]] = row
    return new


THREADS: int = numba.config.NUMBA_NUM_THREADS
