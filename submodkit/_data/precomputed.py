"""Distances that the user computed, as a dense or a sparse matrix of candidates by clients.

A pair is unreachable if its entry is `inf` or, in a sparse matrix, is not stored. Every scan reads
such a pair as `inf`. A sparse matrix stays sparse.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Array, Floats, Indices, Mask
from submodkit._base.clock import Clock
from submodkit._base.errors import InputError, warn
from submodkit._data.convert import is_sparse
from submodkit._data.cost_matrix import ALL, CostMatrix, Nearest, Shortlist, Some, nobody, starts_of
from submodkit._data.csr import CSR
from submodkit._data.points import as_matrix
from submodkit._data.tiles import Stored, Tiled, in_parts

_NAME = "the distance matrix"
_BELOW_ZERO = 1e-6  # of the largest entry: 1 − cos may round so far below 0, and is read as 0
_ENTRIES_AT_ONCE = 1 << 20
_ENTRY = 6 * costs.NUMPY_SCATTERED  # of work, for each entry that a scan reads


class Precomputed(NamedTuple):
    stored: Tiled
    largest: float  # of the finite entries
    complete: bool  # whether every pair is reachable


def checked_distances(values: Any) -> Precomputed:
    """Refuse NaN, negative entries, and clients that no candidate reaches."""
    return _checked_sparse(values) if is_sparse(values) else _checked_dense(values)


def _checked_dense(values: Any) -> Precomputed:
    matrix = as_matrix(values, _NAME)
    lowest = 0.0
    largest = 0.0
    complete = True
    for part in in_parts(matrix):
        high = float(part.max(initial=0))
        if high == np.inf:
            complete = False
            high = float(part.max(where=part < np.inf, initial=0))
        largest = max(largest, high)
        lowest = float(np.minimum(lowest, part.min(initial=0)))  # keeps a NaN
    if not lowest >= -_BELOW_ZERO * largest:
        row = int(matrix.min(axis=1).argmin())
        column = int(matrix[row].argmin())
        raise _bad_entry(row, column, matrix[row, column])
    if not complete:
        _require_reachable(matrix.min(axis=0) < np.inf)
    return Precomputed(Stored(matrix, clip=lowest < 0), largest, complete)


def _checked_sparse(values: Any) -> Precomputed:
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise InputError(
            f"{_NAME} must be a real matrix, got {values.dtype} of shape {values.shape}"
        )
    count, width = values.shape
    entries = values.tocoo()
    finite = entries.data != np.inf
    rows = entries.row[finite]
    columns = entries.col[finite]
    lengths = entries.data[finite].astype(np.float64)
    largest = float(lengths.max(initial=0))
    if not lengths.min(initial=0) >= -_BELOW_ZERO * largest:
        at = int(lengths.argmin())
        raise _bad_entry(rows[at], columns[at], lengths[at])

    keys = rows.astype(np.int64) * width + columns
    if not (keys[1:] > keys[:-1]).all():
        # Of a pair that is stored twice, the shorter counts. A sum of two routes is no distance.
        order = keys.argsort(kind="stable")
        firsts = np.diff(keys[order], prepend=-1).nonzero()[0]
        lengths = np.minimum.reduceat(lengths[order], firsts)
        rows = rows[order[firsts]]
        columns = columns[order[firsts]]

    reached = np.zeros(width, np.bool_)
    reached[columns] = True
    advice = ""
    if count == width > 0 and not (rows == columns).any():
        advice = (
            "the sparse matrix stores no diagonal, so no point can serve itself; "
            "if the clients are the candidates, call matrix.setdiag(0) first"
        )
    if count:
        _require_reachable(reached, advice)
    if advice:
        warn(advice)
    starts = starts_of(np.bincount(rows, minlength=count))
    listed = Shortlist(starts, columns.astype(np.uint32), np.maximum(lengths, 0))
    return Precomputed(Listed(listed, width), largest, len(lengths) == count * width)


def _bad_entry(row: int, column: int, value: float) -> InputError:
    return InputError(
        f"{_NAME}[{row}, {column}] is {value}, but entries must be numbers and not negative; "
        "inf marks a pair that is unreachable"
    )


def _require_reachable(reached: Mask, advice: str = "") -> None:
    lost = (~reached).nonzero()[0]
    if len(lost):
        others = f" or {len(lost) - 1:,} more" if len(lost) > 1 else ""
        raise InputError(
            f"no candidate reaches client {lost[0]}{others}: its column of {_NAME} has no finite "
            f"entry; {advice or 'drop such clients, or add a candidate that reaches them'}"
        )


class Listed(Tiled):
    """A sparse matrix. Apart from `block`, a scan takes time in proportion to its rows' entries."""

    def __init__(self, pairs: Shortlist, width: int) -> None:
        self.pairs = pairs
        count = len(pairs.starts) - 1
        self._measure((count, width), 0.0, compiled=False)
        self._by_row = CSR(*pairs, width)
        self._mean_column = len(pairs.costs) / max(width, 1)
        self.row_cost = costs.CANDIDATE + _ENTRY * len(pairs.costs) / max(count, 1)
        self.entry_cost = self.row_cost / max(width, 1)

    def row(self, row: int) -> tuple[Some, Floats]:
        span = slice(*self.pairs.starts[row : row + 2])
        return self.pairs.clients[span].astype(np.intp), self.pairs.costs[span].copy()

    def granularity(self) -> float:
        return float(np.array_equal(self.pairs.costs, np.floor(self.pairs.costs)))

    def against(self, clients: Some) -> Callable[[Indices], Floats]:
        return lambda rows: self.block(rows, clients)

    def block(self, rows: Some = ALL, clients: Some = ALL, clock: Clock | None = None) -> Floats:
        rows = np.arange(*rows.indices(self.shape[0])) if isinstance(rows, slice) else rows
        out = np.full((len(rows), self._count(clients)), np.inf)
        positions, places, lengths = self._entries(rows, clients, clock)
        out[positions, places] = lengths
        if clock is not None:
            clock.work += costs.NUMPY * out.size
        return out

    def nearest(
        self, rows: Indices, depth: int = 1, clients: Some = ALL, clock: Clock | None = None
    ) -> Nearest:
        found = nobody(depth, self._count(clients))
        positions, places, lengths = self._entries(rows, clients, clock)
        for rank, lowest in enumerate(found.costs):
            np.minimum.at(lowest, places, lengths)
            # Of the entries that tie for a client's minimum, only the first is used up.
            ties = (lengths == lowest[places]).nonzero()[0]
            firsts = np.full(len(lowest), len(lengths))
            np.minimum.at(firsts, places[ties], ties)
            firsts = firsts[lowest < np.inf]
            if not rank:
                found.who[places[firsts]] = positions[firsts]
            lengths[firsts] = np.inf
        return found

    def shortlist(
        self,
        rows: Indices,
        radii: Floats,
        weights: Floats,
        clients: Some = ALL,
        clock: Clock | None = None,
    ) -> Shortlist:
        positions, places, lengths = self._entries(rows, clients, clock)
        near = lengths < radii[places]
        places = places[near]
        starts = starts_of(np.bincount(positions[near], minlength=len(rows)))
        return Shortlist(starts, places.astype(np.uint32), lengths[near] * weights[places])

    def savings(
        self,
        rows: Indices,
        levels: Floats,
        weights: Floats,
        clock: Clock | None = None,
        in_turn: bool = False,
    ) -> Floats:
        if not in_turn:
            return CostMatrix.savings(self, rows, levels, weights, clock)
        saved = np.empty(len(rows))
        for position, row in enumerate(rows.tolist()):
            clients, lengths = self.row(row)
            saved[position] = (np.maximum(levels[clients] - lengths, 0) * weights[clients]).sum()
            levels[clients] = np.minimum(levels[clients], lengths)
        if clock is not None:
            clock.work += len(rows) * (6 * costs.CALL + self.row_cost)
        return saved

    def _entries(
        self, rows: Indices, clients: Some, clock: Clock | None
    ) -> tuple[Indices, Indices, Floats]:
        """Return the stored pairs by row: the place in `rows` and in `clients`, and the length."""
        if isinstance(clients, slice):
            if clients == ALL:
                return _gather(self._by_row, rows, None, clock)
            clients = np.arange(*clients.indices(self.shape[1]))
        if self._by_row.lengths[rows].sum() <= 4 * len(clients) * self._mean_column:
            return _gather(self._by_row, rows, clients, clock)
        places, positions, lengths = _gather(self._by_column, clients, rows, clock)
        order = positions.argsort(kind="stable")
        return positions[order], places[order], lengths[order]

    @cached_property
    def _by_column(self) -> CSR:
        from scipy.sparse import csr_array  # which transposes in linear time

        starts, clients, lengths = self.pairs
        columns = csr_array((lengths, clients, starts), self.shape).tocsc()
        return CSR(columns.indptr.astype(np.intp), columns.indices, columns.data, self.shape[0])


def _gather(
    matrix: CSR, rows: Indices, columns: Indices | None, clock: Clock | None
) -> tuple[Indices, Indices, Floats]:
    """Return the entries of a submatrix by their places in it. Rows and columns may repeat."""
    if columns is not None:
        counts = np.bincount(columns, minlength=matrix.width)
        places_of = CSR.of_lengths(counts, columns.argsort(kind="stable"), None, len(columns))
    step = _ENTRIES_AT_ONCE * matrix.shape[0] // (matrix.size + 1) + 1
    pieces: list[tuple[Array, Array, Array]] = []
    for start in range(0, max(len(rows), 1), step):
        positions, places, lengths = matrix.entries(rows[start : start + step])
        if clock is not None:
            clock.checkpoint()
            clock.work += 2 * costs.BATCH + costs.NUMPY * matrix.width + _ENTRY * len(lengths)
        if columns is not None:
            wanted = counts[places].nonzero()[0]
            matches = places_of.take(places[wanted])
            wanted = wanted[matches.row_of_entries()]
            positions = positions[wanted]
            lengths = lengths[wanted]
            places = matches.columns
        pieces.append((positions + start, places, lengths))
    positions, places, lengths = map(np.concatenate, zip(*pieces, strict=True))
    return positions, places, lengths
