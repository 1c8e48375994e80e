"""Similarity matrices from feature vectors, built in blocks."""

from collections.abc import Callable, Iterator
from typing import Any, Self, TypeAlias

import numpy as np

from submodkit._base import alignment, checks
from submodkit._base.arrays import Array, Floats
from submodkit._base.errors import InputError, suggest
from submodkit._base.memory import require_memory
from submodkit._data.convert import as_rows, is_sparse
from submodkit._data.points import require_copies
from submodkit._data.rows import BLOCK_ENTRIES, as_floats

Metric: TypeAlias = str | Callable[[Any, Any], Array]

METRICS = ("euclidean", "rbf", "cosine", "squared_cosine", "dot")
_BLOCK_ENTRIES = 1 << 21


def from_features(
    X: Any,
    metric: Metric = "euclidean",
    neighbors: int | None = None,
    *,
    gamma: float | None = None,
) -> Any:
    """Compute the matrix of similarities between the rows of X.

    Use it to build the input of `FacilityLocation`, `GraphCut` and the other functions that take
    similarities. Those classes also have a method `from_features`, which does both steps at once.

    | `metric` | Similarity of rows a and b |
    |---|---|
    | `"euclidean"` | D − ‖a − b‖², where D is the largest squared distance between two rows |
    | `"rbf"` | exp(−γ ‖a − b‖²) |
    | `"cosine"` | max(cos(a, b), 0), or 0 if either row is all zeros |
    | `"squared_cosine"` | cos(a, b)² |
    | `"dot"` | a · b |
    | A callable | `metric(A, B)` returns the matrix of similarities between two blocks of rows. |

    Args:
        X: A dense or sparse matrix with a row for each point and a column for each feature.
        metric: The similarity of two rows, from the table above.
        neighbors: If given, each column of the result keeps only this many of its largest entries,
            and the result is sparse. A point counts as one of its own neighbours.
        gamma: The number γ of `"rbf"`. The default is 1 divided by the sum of the features'
            variances.

    Returns:
        An n × n numpy array, or a scipy CSR array if `neighbors` is given. Its type is float32 if X
            is float32, and float64 otherwise.

    Raises:
        InputError: An argument is invalid, or the result would not fit in memory. The size is
            checked before the result is allocated.

    Cost:
        With n points and d features it takes O(n² · d) time, even with `neighbors`. The result
        takes O(n²) memory, or O(n · neighbors) if `neighbors` is given.

    Examples:
        >>> fn.from_features([[0.0], [1.0], [2.0]])  # 4 minus the squared distance
        array([[4., 3., 0.],
               [3., 4., 3.],
               [0., 3., 4.]])
    """
    points = checked_points(X, metric, gamma)
    count = points.shape[0]
    kind = np.dtype(np.float32 if points.dtype == np.float32 else float)
    if neighbors is None:
        what = f"a dense {count:,} × {count:,} similarity matrix"
        require_memory(count**2 * kind.itemsize, what, "use neighbors=20 for a sparse one")
    else:
        neighbors = min(checks.whole_number(neighbors, "neighbors", 1), count)
        what = f"{neighbors:,} neighbours for each of {count:,} points"
        require_memory(count * neighbors * 32, what, "use fewer neighbors")
    as_rows(points, "X").validate(signed=True)
    if not count:
        return np.empty((0, 0), kind)
    with np.errstate(over="ignore", invalid="ignore"):
        blocks = _Blocks(points, metric, gamma, kind)
        return _dense(blocks) if neighbors is None else _nearest(blocks, neighbors)


def checked_points(X: Any, metric: Metric, gamma: float | None) -> Any:
    """Check the arguments, but not yet the entries of X."""
    if not callable(metric) and metric not in METRICS:
        raise InputError(f"unknown metric {metric!r}; {suggest(str(metric), METRICS)}")
    if gamma is not None and metric != "rbf":
        raise InputError("gamma applies only to the metric 'rbf'")
    return X if is_sparse(X) else as_floats(checks.numeric_array(X, "X", 2))


def squared_norms(points: Any) -> Floats:
    """Sum in double precision. Refuse bad entries, and sums that overflow."""
    with np.errstate(over="ignore", invalid="ignore"):
        if is_sparse(points):
            as_rows(points, "X").validate(signed=True)
            require_copies(points, 2, "squaring the entries of X")
            norms = np.asarray(points.astype(np.float64).power(2).sum(axis=1)).ravel()
        else:
            norms = np.empty(len(points))
            step = BLOCK_ENTRIES // (points.shape[1] or 1) + 1
            for start in range(0, len(points), step):
                part = points[start : start + step].astype(np.float64, copy=False)
                np.vecdot(part, part, out=norms[start : start + step])
    if not norms.max(initial=0) < 1e300:
        as_rows(points, "X").validate(signed=True)
        raise InputError("the squares of X overflow; divide X by a large constant")
    return norms


def gamma_for(points: Any, norms: Floats, gamma: float | None) -> float:
    if gamma is not None:
        return checks.real_number(gamma, "gamma", strict=True)
    variance = float(norms.mean() - (np.asarray(points.mean(axis=0)) ** 2).sum())
    return 1 / variance if variance > 0 else 1.0


class FromFeatures:
    """Gives a function of a similarity matrix a second constructor."""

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
        the similarities. The default metric is `"euclidean"`. Other keyword arguments go to the
        class.
        """
        build: Callable[..., Self] = cls
        similarity = from_features(X, metric or "euclidean", neighbors, gamma=gamma)
        function = build(similarity, **options)
        alignment.note(function, X=X, weights=options.get("weights"))
        return function


class _Blocks:
    """Yields, for blocks of points, a closeness to all rows that ranks as the similarity does.

    The similarity itself may need the largest distance, which is known only at the end.
    """

    def __init__(self, points: Any, metric: Metric, gamma: float | None, kind: np.dtype) -> None:
        self.count = points.shape[0]
        self.kind = kind
        self._metric = metric
        self._by_distance = metric in ("euclidean", "rbf")
        if is_sparse(points):
            from scipy.sparse import csr_array

            require_copies(points, 3, "comparing the rows of X")
            points = csr_array(points, dtype=kind, copy=True)
        if self._by_distance:
            points = centred(points)
        self._norms = np.asarray((points * points).sum(axis=1)).ravel()
        if not np.isfinite(4 * self._norms.astype(kind)).all():
            raise InputError("the squares of X overflow; divide X by a large constant")
        if metric in ("cosine", "squared_cosine"):
            points = points * (1 / np.sqrt(np.where(self._norms > 0, self._norms, 1)))[:, None]
        self._points = points.tocsr() if is_sparse(points) else points
        self._gamma = gamma_for(points, self._norms, gamma)
        self._farthest = 0.0

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        step = max(16, _BLOCK_ENTRIES // self.count)
        for start in range(0, self.count, step):
            where = slice(start, min(start + step, self.count))
            yield where, self._closeness(where)

    def _closeness(self, where: slice) -> Array:
        part = self._points[where]
        if callable(self._metric):
            block: Array = np.array(self._metric(part, self._points), self.kind)
            if block.shape != (part.shape[0], self.count) or not np.isfinite(block).all():
                raise InputError("metric(A, B) must return a finite matrix of len(A) × len(B)")
            return block
        block = (2 * part if self._by_distance else part) @ self._points.T
        block = as_dense(block)
        if self._by_distance:  # minus the squared distance
            block -= self._norms
            block -= self._norms[where, None]
            np.fill_diagonal(block[:, where], 0)
            self._farthest = max(self._farthest, -float(block.min()))
        elif self._metric == "squared_cosine":
            block *= block
        return block

    def finish(self, values: Array) -> None:
        """Turn closeness into similarity, in place, once every block has been seen."""
        if self._by_distance:
            np.minimum(values, 0, out=values)
        if self._metric == "euclidean":
            values += self._farthest or 1.0  # identical points are still similar
        elif self._metric == "rbf":
            values *= self._gamma
            np.exp(values, out=values)
        elif self._metric == "cosine":
            np.maximum(values, 0, out=values)


def centred(points: Any) -> Any:
    """Distances come from dot products, which cancel far from the origin and in float32."""
    if not is_sparse(points):
        return points - points.mean(axis=0, dtype=np.float64)
    from scipy.sparse import csr_array, hstack

    # A column that is mostly zero is near the origin already, and stays sparse.
    points = points.astype(np.float64, copy=False)
    filled = 2 * np.bincount(points.indices, minlength=points.shape[1]) > points.shape[0]
    if not filled.any():
        return points
    return hstack([csr_array(centred(points[:, filled].toarray())), points[:, ~filled]], "csr")


def as_dense(block: Any) -> Array:
    return np.asarray(block.toarray() if is_sparse(block) else block)


def _dense(blocks: _Blocks) -> Array:
    matrix = np.empty((blocks.count, blocks.count), blocks.kind)
    for where, block in blocks:
        matrix[where] = block
    blocks.finish(matrix)
    return matrix


def _nearest(blocks: _Blocks, neighbors: int) -> Any:
    from scipy.sparse import csc_array

    count = blocks.count
    rows = np.empty((count, neighbors), np.intp)
    values = np.empty((count, neighbors), blocks.kind)
    for where, block in blocks:
        rows[where] = np.argpartition(block, -neighbors, axis=1)[:, -neighbors:]
        values[where] = np.take_along_axis(block, rows[where], axis=1)
    blocks.finish(values)
    starts = np.arange(count + 1) * neighbors
    return csc_array((values.ravel(), rows.ravel(), starts), shape=(count, count)).tocsr()
