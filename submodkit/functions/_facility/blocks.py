"""A block-diagonal matrix of similarities, in which blocks that are multiples are stored once.

    f(S) = Σ over the parts p of scale_p · Σ_j max over the picks i of p of M_p[i, j]

The distinct matrices M lie along the diagonal of one sparse matrix. An element names its row there,
and which of that matrix's copies its part is. The clients of the copies are interleaved, so that
the same row of successive parts reads adjacent memory.
"""

import zlib
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from submodkit._base.arrays import Array, Floats, Indices
from submodkit._base.memory import require_memory
from submodkit._data.csr import CSR
from submodkit._data.rows import Rows
from submodkit._data.sparse import SparseRows
from submodkit._engine.run import Run
from submodkit._model.family import Family, without_exclusions

_BYTES_PER_CLIENT = 48  # in the state, the search and the bound


class Blocks(NamedTuple):
    """Entry e of element i belongs to the client `clients[e] + shifts[i]`."""

    starts: Array  # of the stored rows; the last row is empty, for elements that are in no part
    columns: Array
    clients: Array
    values: Floats
    column_starts: Array  # of the transpose
    column_rows: Indices
    column_values: Floats
    rows: Indices  # by element, like the next two
    shifts: Array
    scales: Floats
    weights: Floats  # by client: the scale of its part

    @property
    def size(self) -> int:
        """The number of entries, counting each copy's."""
        return int(np.diff(self.starts)[self.rows].sum())


class Part(NamedTuple):
    matrix: Rows
    weights: Floats | None  # of its columns
    scale: float
    first: int  # element


Shared = list[tuple[CSR, list[tuple[float, int]]]]  # each matrix, with its copies' scale and first


def only_groups(run: Run) -> Family | None:
    """Return the run's one constraint besides exclusions, if it has groups and no minimums."""
    families = without_exclusions(run.families)
    alone = len(families) == 1 and families[0].groups is not None and families[0].minimums is None
    return families[0] if alone else None


def shared_matrices(parts: Sequence[Part]) -> Shared:
    """Fold the columns' weights into the entries, and group the parts whose matrices are equal."""
    by_identity: dict[Hashable, tuple[int, float]] = {}
    by_content: dict[Hashable, int] = {}
    shared: Shared = []
    for matrix, weights, scale, first in parts:
        identity = (id(matrix), id(weights))
        if identity not in by_identity:
            top = 1.0 if weights is None else float(weights.max(initial=0)) or 1.0
            csr = _weighted(matrix, None if weights is None else weights / top)
            key = (csr.shape, zlib.crc32(np.asarray(csr.values).data), zlib.crc32(csr.columns.data))
            at = by_content.setdefault(key, len(shared))
            if at == len(shared) or not _equal(shared[at][0], csr):
                at = len(shared)
                shared.append((csr, []))
            by_identity[identity] = (at, top)
        at, top = by_identity[identity]
        shared[at][1].append((scale * top, first))
    return shared


def _weighted(matrix: Rows, weights: Floats | None) -> CSR:
    if isinstance(matrix, SparseRows):
        csr = matrix.csr
    else:
        rows, columns, values = matrix.entries(np.arange(matrix.shape[0]))
        lengths = np.bincount(rows, minlength=matrix.shape[0])
        csr = CSR.of_lengths(lengths, np.ascontiguousarray(columns), values, matrix.shape[1])
    values = np.ones(csr.size) if csr.values is None else np.ascontiguousarray(csr.values, float)
    return CSR(
        csr.starts,
        csr.columns,
        values if weights is None else values * weights[csr.columns],
        csr.width,
    )


def _equal(first: CSR, second: CSR) -> bool:
    names = ("starts", "columns", "values")
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)


def blocks_of(shared: Shared, size: int) -> Blocks:
    """Return the matrix of a ground set of so many elements."""
    from scipy.sparse import csr_array

    client_count = sum(matrix.width * len(copies) for matrix, copies in shared)
    require_memory(
        _BYTES_PER_CLIENT * client_count,
        f"a Separable with {client_count:,} clients in all",
        "use fewer parts",
    )
    rows = np.full(size, sum(matrix.shape[0] for matrix, _ in shared))
    shifts = np.zeros(size, np.uint64)
    scales = np.zeros(size)
    pieces = []
    first_row = first_column = first_client = 0
    for matrix, copies in shared:
        height, width = matrix.shape
        factors, firsts = map(np.array, zip(*copies, strict=True))
        elements = firsts[:, None] + np.arange(height)
        rows[elements] = first_row + np.arange(height)
        shifts[elements] = np.arange(len(copies))[:, None]
        scales[elements] = factors[:, None]
        own = matrix.columns.astype(np.intp)
        clients = first_client + own * len(copies)
        pieces.append(
            (matrix.lengths, first_column + own, clients, matrix.values, np.tile(factors, width))
        )
        first_row += height
        first_column += width
        first_client += width * len(copies)

    lengths, columns, clients, values, weights = map(np.concatenate, zip(*pieces, strict=True))
    starts = np.append(0, np.append(lengths, 0).cumsum())
    transpose = csr_array((values, columns, starts), (first_row + 1, first_column)).tocsc()
    return Blocks(
        starts=starts.view(np.uint64),
        columns=columns.view(np.uint64),
        clients=clients.view(np.uint64),
        values=values,
        column_starts=transpose.indptr.astype(np.uint64),
        column_rows=transpose.indices.astype(np.intp),
        column_values=transpose.data,
        rows=rows,
        shifts=shifts,
        scales=scales,
        weights=weights,
    )
