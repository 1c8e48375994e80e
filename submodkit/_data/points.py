"""Check the rows that users bring, and map them to where their metric is easy to compute.

| Metric | Mapped row | Distance, from the mapped rows |
|---|---|---|
| euclidean, sqeuclidean, manhattan | The row itself | Their squared or absolute differences |
| cosine | Scaled to a length of √½ | Their squared differences |
| haversine | On a sphere of diameter 1 | The arc over their chord |
| jaccard | One bit for each column | Counts of bits |
"""

import math
from typing import Any

import numpy as np

from submodkit._base import checks
from submodkit._base.arrays import Array, Floats
from submodkit._base.errors import InputError
from submodkit._base.frames import column_names, embedding_or_self
from submodkit._base.memory import require_memory
from submodkit._data.convert import as_rows, is_sparse
from submodkit._data.cost_matrix import Some
from submodkit._data.tiles import in_parts

_KEPT = 4_000_000  # entries up to which mapped rows are kept
_EXTREME = 1e140  # squares beyond this, or its inverse, leave double precision
_COSINE_LENGTH = math.sqrt(0.5)  # at which ‖a − b‖² = 1 − cos(a, b)


def real_matrix(values: Any, name: str, *, columns_like: Any = None) -> Array:
    """Read a user's argument as a dense matrix of finite numbers, as the built-in functions do.

    Args:
        values: An array, a memory map, nested lists, a sparse matrix, or a pandas, polars or Arrow
            table. A single column of vectors is read as the matrix. Any other input with one
            dimension is read as one column.
        name: The name of the argument, for error messages.
        columns_like: Another argument. If both are tables with the same column names, the columns
            of `values` are put in the order of that one.

    Returns:
        An array with two dimensions, of the input's own number type. It may share its memory
        with `values`, so do not write to it.

    Raises:
        InputError: An entry is missing, infinite or not a number, or a sparse matrix would not fit
            in memory once it is dense.

    Cost:
        It takes O(nd) time for n rows and d columns. An array is not copied.

    Examples:
        >>> from submodkit.extend import real_matrix
        >>> real_matrix([1.5, 2], "points").tolist()
        [[1.5], [2.0]]
        >>> real_matrix([[1, 2], [np.nan, 4]], "points")
        Traceback (most recent call last):
        submodkit...InputError: points[1, 0] is nan, but entries must be finite...
    """
    if columns_like is not None:
        values = in_order_of(values, columns_like)
    if is_sparse(values):
        as_rows(values, name).validate(signed=True)
        require_memory(8 * math.prod(values.shape), f"a dense copy of {name}", "use fewer columns")
        values = values.toarray()
    matrix: Array = checked_points(values, name)[0]
    return matrix


def checked_points(values: Any, name: str) -> tuple[Any, float]:
    """Return an array or CSR array, uncopied where that can be, and its largest magnitude."""
    if is_sparse(values):
        from scipy.sparse import csr_array

        as_rows(values, name).validate(signed=True)
        require_copies(values, 1.7, f"a copy of {name}")
        points = csr_array(values, dtype=np.float64, copy=True)
        points.sum_duplicates()
        points.eliminate_zeros()
        return points, float(np.abs(points.data).max(initial=0))
    points = as_matrix(values, name)
    return points, _largest_magnitude(points, name)


def require_copies(points: Any, copies: float, what: str) -> None:
    """Refuse unless so many sparse copies of the rows fit in memory, in double precision."""
    entries = points.nnz if is_sparse(points) else np.count_nonzero(points)
    require_memory(12 * copies * entries, what, "use fewer rows, or fewer entries in each")


def _largest_magnitude(points: Array, name: str) -> float:
    """Refuse entries that are not finite."""
    largest = 0.0
    first_row = 0
    for part in in_parts(points):
        low = float(part.min(initial=0))
        high = float(part.max(initial=0))
        if not (math.isfinite(low) and math.isfinite(high)):
            row, column = np.argwhere(~np.isfinite(part))[0]
            raise InputError(
                f"{name}[{first_row + row}, {column}] is {part[row, column]}, but entries must be "
                "finite; fill or drop the gaps first"
            )
        largest = max(largest, -low, high)
        first_row += len(part)
    return largest


def as_matrix(values: Any, name: str) -> Array:
    """One dimension is one column, unless its cells are vectors."""
    values = embedding_or_self(values, name)
    try:
        flat = len(values.shape) == 1 if hasattr(values, "shape") else np.ndim(values) == 1
    except ValueError:  # ragged
        flat = False
    try:
        array = checks.numeric_array(values, name, 1 if flat else 2)
    except InputError:
        for column in column_names(values, name):
            checks.numeric_array(values[column], f"column {column!r} of {name}", 1)
        raise
    return array[:, None] if flat else array


def in_order_of(clients: Any, points: Any) -> Any:
    """Match the columns of two data frames by name."""
    ours = column_names(points, "points")
    theirs = column_names(clients, "clients")
    return clients[ours] if ours != theirs and set(ours) == set(theirs) else clients


def is_in_range(largest: float) -> bool:
    return not largest or 1 / _EXTREME < largest < _EXTREME


def require_range(points: Any, largest: float, name: str, metric: str) -> None:
    if metric == "haversine":
        if points.shape[1] != 2:
            raise InputError(
                f"haversine needs two columns, latitude and longitude; {name} has {points.shape[1]}"
            )
        outside = np.abs(densely(points[:, [0]]).ravel()) > 90
        if outside.any():
            row = int(outside.argmax())
            raise InputError(
                f"{name}[{row}, 0] is {points[row, 0]}, but a latitude lies between −90 and 90; "
                "put latitude first and longitude second, in degrees"
            )
    elif metric != "jaccard" and not is_in_range(largest):
        way = "down" if largest > 1 else "up"
        raise InputError(f"the entries of {name} reach {largest:.3g} in size; scale them {way}")


def densely(part: Any, kind: type = np.float64) -> Array:
    """Return a new array."""
    return np.array(part.toarray() if is_sparse(part) else part, kind, order="C")


class Mapped:
    """Dense rows of one type, mapped on demand so that large inputs are never copied.

    Attributes:
        points: The rows before mapping.
        kind: The type of the mapped rows.
        scales: For cosine, the factor of each row. It is 0 for a row of zeros, which lies on an
            axis of its own, in an extra last column.
    """

    def __init__(
        self, points: Any, metric: str, kind: type = np.float64, scales: Floats | None = None
    ) -> None:
        self.points = points
        self.scales = _cosine_scales(points) if scales is None and metric == "cosine" else scales
        self._metric = metric
        self.kind = kind
        # Placing a row on the sphere takes far longer than comparing two, and it has 3 columns.
        keep = math.prod(points.shape) <= _KEPT or metric == "haversine"
        self._kept = self._map(slice(None)) if keep else None

    def __getitem__(self, rows: Some) -> Array:
        if self._kept is None:
            return self._map(rows)
        return self._kept[rows] if isinstance(rows, slice) else self._kept.take(rows, axis=0)

    def unscaled(self, rows: Some) -> tuple[Array, Floats]:
        """Return rows and the `scales` that are still to be applied, copying as little as can be.

        The rows are contiguous, read-only, and in single or double precision. Without scales to
        apply, that array is empty.
        """
        plain = _is_contiguous(self.points) and self.points.dtype in (np.float32, np.float64)
        scales = np.empty(0)
        if plain and self._metric != "haversine":
            part = self._take(rows)
            if self.scales is not None:
                scales = self.scales[rows]
        else:
            part = self[rows]
        part = np.asarray(part).view()
        part.flags.writeable = False
        return part, scales

    def _take(self, rows: Some) -> Any:
        if isinstance(rows, slice) or not _is_contiguous(self.points):
            return self.points[rows]
        return self.points.take(rows, axis=0)

    def _map(self, rows: Some) -> Array:
        part = self._take(rows)
        if self._metric == "haversine":
            latitude, longitude = np.radians(densely(part, self.kind)).T
            ring = np.cos(latitude)
            axes = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
            on_sphere: Array = np.stack(axes, axis=1) / 2
            return on_sphere
        if self.scales is None:
            return densely(part, self.kind)
        scales: Array = self.scales[rows].astype(self.kind)
        mapped: Array = np.empty((len(scales), part.shape[1] + 1), self.kind)
        mapped[:, :-1] = part.toarray() if is_sparse(part) else part
        mapped[:, -1] = 0
        mapped *= scales[:, None]
        mapped[scales == 0, -1] = _COSINE_LENGTH
        return mapped


def _is_contiguous(points: Any) -> bool:
    return isinstance(points, np.ndarray) and points.flags.c_contiguous and points.flags.aligned


def _cosine_scales(points: Any) -> Floats:
    squares = np.empty(points.shape[0])
    step = (1 << 16) // max(points.shape[1], 1) + 1
    for start in range(0, len(squares), step):
        part = densely(points[start : start + step])
        squares[start : start + step] = np.einsum("ij,ij->i", part, part)
    return _scales_of(squares)


def _scales_of(squares: Floats) -> Floats:
    """Return the factors that bring rows of these squared lengths to the length for cosine."""
    scales: Floats = np.sqrt(0.5 / np.where(squares > 0, squares, np.inf))
    return scales


def mapped_sparse(points: Any, metric: str) -> Any:
    """Like `Mapped`, as a CSR array. For jaccard its entries are 1."""
    from scipy.sparse import csr_array, hstack

    if metric in ("jaccard", "cosine"):
        require_copies(points, 3.4 if metric == "cosine" else 1.5, f"mapping the rows for {metric}")
    rows = csr_array(points, dtype=np.float64)
    if metric == "jaccard":
        rows = (rows != 0).astype(np.float64)
    elif metric == "cosine":
        scales = _scales_of(rows.power(2).sum(axis=1))[:, None]
        rows = hstack([rows.multiply(scales), csr_array((scales == 0) * _COSINE_LENGTH)], "csr")
    rows.sort_indices()
    return rows


def packed_bits(points: Any) -> Array:
    """Return 64 columns to a word. A bit is set where the entry is not 0."""
    count, width = points.shape
    row_bytes = 8 * math.ceil(width / 64)
    indices = 21 * points.nnz if is_sparse(points) else 0  # bytes, while it packs
    what = f"jaccard on {count:,} rows of {width:,} columns"
    require_memory(count * row_bytes + indices, what, "use fewer rows or columns")
    packed = np.zeros((count, row_bytes), np.uint8)
    if is_sparse(points):
        rows = np.repeat(np.arange(count), np.diff(points.indptr))
        bits = (128 >> (points.indices & 7)).astype(np.uint8)
        # No entry is repeated, so adding a bit sets it.
        np.add.at(packed.ravel(), rows * row_bytes + (points.indices >> 3), bits)
    else:
        first_row = 0
        for part in in_parts(points):
            some = np.packbits(part if part.dtype == np.bool_ else part != 0, axis=1)
            packed[first_row : first_row + len(part), : some.shape[1]] = some
            first_row += len(part)
    return packed.view(np.uint64)
