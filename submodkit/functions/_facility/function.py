"""Facility location: plain, conditioned on a private set, and targeted at a query set."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment
from submodkit._base.arrays import Floats, Indices, highest
from submodkit._data.convert import as_rows, is_sparse
from submodkit._data.dense import DenseRows
from submodkit._linear.program import LinearProgram
from submodkit._model.oracle import properties_of
from submodkit.functions._columnwise import ColumnwiseFunction
from submodkit.functions._facility.plausibility import warn_of_distances
from submodkit.functions._facility.similarities import Similarities, SquaredDistances
from submodkit.functions._similarity import FromFeatures, Metric, as_dense, checked_points

# For `linear_bound`
_NEGLIGIBLE = 0.01  # a smaller part of the fractional selection is left out
_SMOOTHING = 0.1  # a level is averaged over the masses so near to 1
_MOST_SORTED = 4_000_000  # entries


class FacilityLocation(ColumnwiseFunction, FromFeatures):
    r"""Select rows so that every column has a similar row among the picks.

    Use it to choose representatives when you have similarities. If you have points or distances,
    use `Medoids`, which needs no matrix. Each column j counts its similarity $s_{ij}$ to the most
    similar pick. The function is monotone and submodular. It has a loss only if `from_features`
    builds it.

    $$f(S) = \sum_j w_j \max_{i \in S} s_{ij}$$

    With a private set P, column j counts only the similarity above $p_j = \max_{i \in P} s_{ij}$.
    With a query set Q, it counts only the similarity up to $q_j = \max_{i \in Q} s_{ij}$:

    $$f(S) = \sum_j w_j \max\big(\min(\max_{i \in S} s_{ij},\, q_j) - p_j,\, 0\big)$$

    Args:
        similarity: A matrix with a row for each candidate and a column for each point to
            represent. It need not be square. No entry may be negative.
        weights: A weight for each column, by default 1.
        private: The indices of rows that the selection should differ from. These rows themselves
            gain nothing.
        query: The indices of rows that the selection should resemble. These rows themselves gain
            nothing.

    Cost:
        Building it reads the matrix once. With m columns, one gain takes O(m) time, or time in
        proportion to the row's non-zeros if the matrix is sparse. Memory is O(n + m). For a dense
        matrix of 16 million entries or more, a 16-bit copy may be kept to speed up the
        gains.

    Examples:
        >>> similarity = np.array([[5, 4, 0], [3, 5, 0], [0, 1, 5]])
        >>> f = fn.FacilityLocation(similarity)
        >>> result = sk.maximize(sk.Problem(f, sk.Cardinality(2)))
        >>> sorted(result.selected), result.value  # 5 + 4 + 5
        ([0, 2], 14.0)
    """

    _hooks: Similarities

    def __init__(
        self,
        similarity: Any,
        weights: ArrayLike | None = None,
        *,
        private: ArrayLike | None = None,
        query: ArrayLike | None = None,
    ) -> None:
        self._take(Similarities(as_rows(similarity, "similarity"), weights, private, query))
        alignment.note_matrix(self, "similarity", similarity, weights=weights)
        rows = self._hooks.rows
        if isinstance(rows, DenseRows) and self.n == rows.shape[1]:
            warn_of_distances(self.n, lambda some: rows.matrix[some[:, None], some])

    @classmethod
    def from_features(
        cls,
        X: Any,
        metric: Metric | None = None,
        neighbors: int | None = None,
        *,
        gamma: float | None = None,
        **options: Any,
    ) -> Self:
        """Build the function from feature vectors, which are the rows of X.

        `X`, `metric`, `neighbors` and `gamma` go to the function `from_features`, which computes
        the similarities. Other keyword arguments, such as `weights`, go to the class.

        The default metric is `"euclidean"`. With that metric, and without `neighbors`, `private` or
        `query`, the function has a loss: the weighted mean squared distance from each row to its
        nearest pick. `Medoids(X, "sqeuclidean")` has the same loss and needs no n × n matrix.
        """
        function: Self = super().from_features(X, metric, neighbors, gamma=gamma, **options)
        function._note_features(X, metric or "euclidean")
        return function

    def _note_features(self, X: Any, metric: Metric) -> None:
        """Check a user's metric, or give Euclidean similarities their loss."""
        hooks = self._hooks
        rows = self._hooks.rows
        points = checked_points(X, metric, None)
        points = points.tocsr() if is_sparse(points) else points
        if not isinstance(rows, DenseRows):
            if callable(metric):
                warn_of_distances(self.n, lambda some: as_dense(metric(points[some], points[some])))
        elif metric == "euclidean" and self.n and not hooks.conditioned:
            squares = SquaredDistances(points.copy(), rows.matrix, hooks.weighted(np.ones(self.n)))
            loss = squares.loss()
            if loss is not None and properties_of(self) is hooks:
                self.loss = loss
                hooks.squared_distances = squares

    def linear_bound(self, point: Floats) -> tuple[float, Floats]:
        # For any level u: max_i s_i ≤ u + Σ_i (s_i − u)⁺. It is tightest at the level above
        # which the point has a mass of 1.
        hooks = self._hooks
        most = _MOST_SORTED * self.n // max(hooks.rows.size, 1)
        support = highest(point, max(1, min(most, int((point > _NEGLIGIBLE).sum()))))
        find = self._dense_levels if isinstance(hooks.rows, DenseRows) else self._sparse_levels
        levels = np.maximum(find(support, point[support]), hooks.floor)
        slopes = hooks.summer(hooks.above(levels))(np.arange(self.n))
        return hooks.total(hooks.worth(levels)), slopes

    def _dense_levels(self, support: Indices, mass: Floats) -> Floats:
        assert isinstance(self._hooks.rows, DenseRows)
        levels = np.empty(self._hooks.width)
        step = max(1, (1 << 17) // max(len(support), 1))
        for start in range(0, self._hooks.width, step):
            values = np.ascontiguousarray(self._hooks.rows.matrix[support, start : start + step].T)
            order = np.argsort(-values, axis=1)
            after = mass[order].cumsum(axis=1)
            shares = _share_near_one(after - mass[order], after)
            levels[start : start + step] = (shares * np.take_along_axis(values, order, 1)).sum(1)
        return levels

    def _sparse_levels(self, support: Indices, mass: Floats) -> Floats:
        positions, columns, values = self._hooks.rows.entries(support)
        order = np.lexsort((-values, columns))
        columns = columns[order]
        values = values[order]
        mass = mass[positions[order]]
        before = mass.cumsum() - mass
        before -= before[np.searchsorted(columns, columns)]
        levels = np.zeros(self._hooks.width)
        np.add.at(levels, columns, values * _share_near_one(before, before + mass))
        return levels

    @property
    def model_size(self) -> int:
        return 3 * self._hooks.rows.size

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        # x_ij says that row i serves column j: Σ_i x_ij ≤ 1, and x_ij ≤ chosen_i.
        rows, columns, values = self._hooks.rows.entries(np.arange(self.n))
        worth = self._hooks.worth(values, columns) * self._hooks.eligible[rows]
        worth *= self._hooks.weighted(np.full(self._hooks.width, weight))[columns]
        rows = rows[worth > 0]
        columns = columns[worth > 0]
        serves = program.add_variables(worth[worth > 0])
        program.add_rows(columns, serves, 1.0, np.ones(self._hooks.width))
        each = np.arange(len(serves))
        program.add_rows(each, [serves, chosen[rows]], [[1.0], [-1.0]], np.zeros(len(serves)))


def _share_near_one(before: Floats, after: Floats) -> Floats:
    """Return how much of a small window around 1 each interval of mass covers."""
    low = 1 - _SMOOTHING
    high = 1 + _SMOOTHING
    overlap: Floats = np.maximum(np.minimum(after, high) - np.maximum(before, low), 0)
    return overlap / (high - low)
