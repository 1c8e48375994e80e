"""Sums of squared or absolute differences between rows.

Differences, unlike dot products, stay accurate far from the origin. Each pair is summed in one
fixed order, so a distance never depends on the block that it was asked in.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from submodkit._base.arrays import Floats, Indices
from submodkit._matrix.compiling import compiled, inlined

LANES = 8
_ROWS = 4  # with the lanes, enough sums at once to keep a processor's multipliers busy
_CANCELLED = 1e-3


def _patch(builder: Any, absolute: bool, rows: Any, panel: Any, width: Any, outs: Any) -> None:
    """Write the loop in vectors, because the compiler would not keep the sums in registers."""
    number = ir.DoubleType()
    vector, lane = ir.VectorType(number, LANES), ir.IntType(32)
    magnitude = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector]), f"llvm.fabs.v{LANES}f64"
    )
    zeros, first_lane = vector([0.0] * LANES), ir.VectorType(lane, LANES)([0] * LANES)
    rows = [builder.inttoptr(row, number.as_pointer()) for row in rows]
    panel = builder.inttoptr(panel, number.as_pointer())
    sums = [cgutils.alloca_once_value(builder, zeros) for _ in rows]
    with cgutils.for_range(builder, width) as loop:
        place = builder.gep(panel, [builder.mul(loop.index, width.type(LANES))])
        others = builder.load(builder.bitcast(place, vector.as_pointer()), align=8)
        for row, total in zip(rows, sums, strict=True):
            own = builder.load(builder.gep(row, [loop.index]))
            spread = builder.insert_element(zeros, own, lane(0))
            step = builder.fsub(others, builder.shuffle_vector(spread, zeros, first_lane))
            if absolute:
                term = builder.call(magnitude, [step])
            else:
                term = builder.fmul(step, step, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    for out, total in zip(outs, sums, strict=True):
        builder.store(builder.load(total), builder.inttoptr(out, vector.as_pointer()), align=8)


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _sum_patch(context: Any, absolute: Any, rows: Any, panel: Any, width: Any, outs: Any) -> Any:
    """Compare four rows with a panel of eight, all given by their addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        absolute, rows, panel, width, outs = arguments
        rows, outs = cgutils.unpack_tuple(builder, rows), cgutils.unpack_tuple(builder, outs)
        with builder.if_else(absolute) as branches:
            for branch, kind in zip(branches, (True, False), strict=True):
                with branch:
                    _patch(builder, kind, rows, panel, width, outs)

    return numba.void(absolute, rows, panel, width, outs), generate


@inlined
def _addresses(matrix: Floats, row: int, column: int) -> tuple[int, int, int, int]:
    """Past the end, the last row is repeated."""
    start = np.intp(matrix.ctypes.data) + 8 * column
    last, size = matrix.shape[0] - 1, 8 * matrix.shape[1]
    return (
        start + row * size,
        start + min(row + 1, last) * size,
        start + min(row + 2, last) * size,
        start + min(row + 3, last) * size,
    )


@compiled
def dense_differences(a: Floats, b: Floats, absolute: bool, panel: Floats, out: Floats) -> None:
    """`b` has at least `LANES` rows, and `panel` has room for that many."""
    width = a.shape[1]
    for start in range(0, b.shape[0], LANES):
        first = min(start, b.shape[0] - LANES)
        for column in range(width):
            for lane in range(LANES):
                panel[np.uint64(column * LANES + lane)] = b[np.uint64(first + lane), column]
        for i in range(0, a.shape[0], _ROWS):
            rows, outs = _addresses(a, i, 0), _addresses(out, i, first)
            _sum_patch(absolute, rows, np.intp(panel.ctypes.data), width, outs)


@inlined
def _term(difference: float, absolute: bool) -> float:
    return abs(difference) if absolute else difference * difference


@compiled
def sparse_differences(
    a: tuple[Indices, Indices, Floats],
    b: tuple[Indices, Indices, Floats],
    b_by_column: tuple[Indices, Indices, Floats],
    b_sizes: Floats,
    absolute: bool,
    out: Floats,
) -> None:
    """Start from the rows' own sums, and correct them at shared columns, which are sorted."""
    for i in range(out.shape[0]):
        row, size = out[i], 0.0
        for j in range(len(row)):
            row[j] = b_sizes[j]
        for entry in range(a[0][i], a[0][i + 1]):
            column, x = a[1][entry], a[2][entry]
            size += _term(x, absolute)
            for other in range(b_by_column[0][column], b_by_column[0][column + 1]):
                y = b_by_column[2][other]
                shared = _term(x - y, absolute) - _term(x, absolute) - _term(y, absolute)
                row[b_by_column[1][other]] += shared
        for j in range(len(row)):
            row[j] += size
            if row[j] >= _CANCELLED * (size + b_sizes[j]):
                continue
            row[j], entry, other = 0.0, a[0][i], b[0][j]
            while entry < a[0][i + 1] or other < b[0][j + 1]:
                mine = a[1][entry] if entry < a[0][i + 1] else len(b_by_column[0])
                theirs = b[1][other] if other < b[0][j + 1] else len(b_by_column[0])
                x = a[2][entry] if mine <= theirs else 0.0
                y = b[2][other] if theirs <= mine else 0.0
                row[j] += _term(x - y, absolute)
                entry, other = entry + (mine <= theirs), other + (theirs <= mine)
