"""Facility location: plain, conditioned on a private set, and targeted at a query set."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from submodkit import _checks
from submodkit._arrays import Floats, Indices, highest
from submodkit._bounds.program import LinearProgram
from submodkit._matrix import terms
from submodkit._matrix.convert import as_rows
from submodkit._matrix.dense import DenseRows
from submodkit._matrix.rows import Summand
from submodkit.functions._columnwise import ColumnwiseFunction
from submodkit.functions._similarity import FromFeatures

_NEGLIGIBLE = 0.01
_SMOOTHING = 0.1
_MOST_SORTED = 4_000_000


class FacilityLocation(ColumnwiseFunction, FromFeatures):
    r"""How well the selected rows represent the columns. Monotone and submodular.

    $$f(S) = \sum_j w_j \max_{i \in S} s_{ij}$$

    With a private set P, a column counts only above $p_j = \max_{i \in P} s_{ij}$; with a query
    set Q, only up to $q_j = \max_{i \in Q} s_{ij}$:

    $$f(S) = \sum_j w_j \max\big(\min(\max_{i \in S} s_{ij},\, q_j) - p_j,\, 0\big)$$

    Args:
        similarity: Candidates by the points to represent; it need not be square. No entry may
            be negative.
        weights: A weight for each column.
        private: Rows that the selection should be unlike. They themselves gain nothing.
        query: Rows that the selection should be like. They themselves gain nothing.
    """

    def __init__(
        self,
        similarity: Any,
        weights: ArrayLike | None = None,
        *,
        private: ArrayLike | None = None,
        query: ArrayLike | None = None,
    ) -> None:
        self._take_matrix(as_rows(similarity, "similarity"), weights)
        self._floor = np.zeros(self._width)
        self._cap: Floats | None = None
        self._eligible = np.ones(self.n, np.bool_)
        if private is not None or query is not None:
            self._rows.validate()
        if private is not None:
            self._floor = self._best(_checks.indices(private, "private", self.n))
        if query is not None:
            rows = _checks.indices(query, "query", self.n)
            self._cap = self._best(rows)
            self._eligible[rows] = False
        self._validate()
        self._first_gains *= self._eligible

    def _best(self, rows: Indices) -> Floats:
        best = np.zeros(self._width)
        self._rows.combine(np.maximum, best, rows[self._eligible[rows]])
        return best

    def _worth(self, similarities: Floats, columns: Indices | slice = slice(None)) -> Floats:
        capped = similarities if self._cap is None else np.minimum(similarities, self._cap[columns])
        return np.maximum(capped - self._floor[columns], 0)

    def _column_values(self, selected: Indices) -> Floats:
        return self._worth(self._best(selected))

    def _above(self, levels: Floats) -> Summand:
        if self._cap is None:
            return Summand(terms.EXCESS, levels, levels, self._weights)
        return Summand(terms.CAPPED_EXCESS, levels, self._cap, self._weights)

    def _fresh_summand(self) -> Summand:
        return self._above(self._floor.copy())

    def _add_row(self, summand: Summand, row: int) -> None:
        if self._eligible[row]:
            columns, values = self._rows.row(row)
            summand.a[columns] = np.maximum(summand.a[columns], values)

    def _add_rows(self, summand: Summand, rows: Indices) -> None:
        self._rows.combine(np.maximum, summand.a, rows[self._eligible[rows]])

    def _summer(self, summand: Summand) -> Callable[[Indices], Floats]:
        sums = self._rows.summer(summand)
        return sums if self._cap is None else lambda rows: sums(rows) * self._eligible[rows]

    def linear_bound(self, point: Floats) -> tuple[float, Floats]:
        # For any level u: max_i s_i ≤ u + Σ_i (s_i − u)⁺. It is tightest at the level above
        # which the point has a mass of 1.
        most = max(1, _MOST_SORTED * self.n // max(self._rows.size, 1))
        support = highest(point, max(1, min(most, int((point > _NEGLIGIBLE).sum()))))
        find = self._dense_levels if isinstance(self._rows, DenseRows) else self._sparse_levels
        levels = np.maximum(find(support, point[support]), self._floor)
        slopes = self._summer(self._above(levels))(np.arange(self.n))
        return self._weighted_total(self._worth(levels)), slopes

    def _dense_levels(self, support: Indices, mass: Floats) -> Floats:
        assert isinstance(self._rows, DenseRows)
        levels, step = np.empty(self._width), max(1, (1 << 17) // max(len(support), 1))
        for start in range(0, self._width, step):
            values = np.ascontiguousarray(self._rows.matrix[support, start : start + step].T)
            order = np.argsort(-values, axis=1)
            after = mass[order].cumsum(axis=1)
            shares = _share_near_one(after - mass[order], after)
            levels[start : start + step] = (shares * np.take_along_axis(values, order, 1)).sum(1)
        return levels

    def _sparse_levels(self, support: Indices, mass: Floats) -> Floats:
        positions, columns, values = self._rows.entries(support)
        order = np.lexsort((-values, columns))
        columns, values, mass = columns[order], values[order], mass[positions[order]]
        before = mass.cumsum() - mass
        before -= before[np.searchsorted(columns, columns)]
        levels = np.zeros(self._width)
        np.add.at(levels, columns, values * _share_near_one(before, before + mass))
        return levels

    @property
    def model_size(self) -> int:
        return 3 * self._rows.size

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        rows, columns, values = self._rows.entries(np.arange(self.n))
        worth = self._worth(values, columns) * self._eligible[rows]
        worth *= self._weighted(np.full(self._width, weight))[columns]
        rows, columns = rows[worth > 0], columns[worth > 0]
        serves = program.add_variables(worth[worth > 0])
        program.add_rows(columns, serves, 1.0, np.ones(self._width))
        each = np.arange(len(serves))
        program.add_rows(each, [serves, chosen[rows]], [[1.0], [-1.0]], np.zeros(len(serves)))


def _share_near_one(before: Floats, after: Floats) -> Floats:
    """Return how much of a small window around 1 each interval of mass covers."""
    low, high = 1 - _SMOOTHING, 1 + _SMOOTHING
    overlap: Floats = np.maximum(np.minimum(after, high) - np.maximum(before, low), 0)
    return overlap / (high - low)
