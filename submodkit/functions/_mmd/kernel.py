"""The Gaussian kernel in tiles, and the mean of that kernel over a target.

Rows are centred and divided by the bandwidth. Two more columns make one matrix product give the
exponent a·b − ‖a‖²/2 − ‖b‖²/2. Far from the centre that cancels, so differences are used there.

A very large target is replaced by weighted landmarks: the projection of its mean embedding on the
span of some random rows.

References:
    Chatalic, Schreuder, Rosasco and Rudi, 2022, Nyström kernel mean embeddings.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

_FAR = 1e4  # half a squared length, from which the product's error passes 10⁻¹²
_NEGLIGIBLE = -50.0  # an exponent
_TILE = 1 << 16  # entries, which stay in the processor's cache
_TILE_ROWS = 256
_MEDIAN_ROWS = 1024
_RIDGE = 1e-9  # of the landmarks' kernel matrix


def some_of(rows: Floats, count: int) -> Floats:
    """Return all rows, or so many at random. They are the same in every call."""
    if len(rows) <= count:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), count, replace=False))]


def centre_of(points: Floats) -> Floats:
    centre: Floats = np.median(some_of(points, _MEDIAN_ROWS).astype(np.float64), axis=0)
    return centre


def median_distance(points: Floats, centre: Floats) -> float:
    """If most pairs are equal rows, the median is that of the other pairs."""
    rows = some_of(points, _MEDIAN_ROWS) - centre
    halves = np.vecdot(rows, rows) / 2
    sizes = np.add.outer(halves, halves)
    squares = sizes - rows @ rows.T  # half of each squared distance
    squares[squares <= 1e-14 * sizes] = 0
    pairs = squares[np.tri(len(rows), k=-1, dtype=np.bool_)]
    if 2 * np.count_nonzero(pairs) <= len(pairs):
        pairs = pairs[pairs > 0]
    return float(np.median(np.sqrt(2 * pairs))) if len(pairs) else 1.0


def lifted(points: Floats, centre: Floats, bandwidth: float) -> Floats:
    """Return the rows as the other functions here take them."""
    rows = np.ones((len(points), points.shape[1] + 2))
    scaled = rows[:, :-2]
    np.subtract(points, centre, out=scaled)
    scaled /= bandwidth
    rows[:, -2] = np.vecdot(scaled, scaled) / -2
    return rows


def kernel(rows: Floats, columns: Floats) -> Floats:
    left = rows.copy()
    left[:, -2] = 1
    left[:, -1] = rows[:, -2]
    exponents: Floats = left @ columns.T
    for row in (rows[:, -2] < -_FAR).nonzero()[0]:
        near = (exponents[row] > _NEGLIGIBLE + 1e-13 * rows[row, -2]).nonzero()[0]
        differences = columns[near, :-2] - rows[row, :-2]
        exponents[row, near] = np.vecdot(differences, differences) / -2
    return np.exp(exponents, out=exponents)


def kernel_sums(rows: Floats, weights: Floats, columns: Floats) -> Floats:
    """Return for each of `columns` the weighted sum of its kernel to `rows`."""
    sums = np.zeros(len(columns))
    width = _TILE // max(min(len(rows), _TILE_ROWS), 1)
    for top in range(0, len(rows), _TILE_ROWS):
        band = slice(top, top + _TILE_ROWS)
        for left in range(0, len(columns), width):
            part = slice(left, left + width)
            sums[part] += weights[band] @ kernel(rows[band], columns[part])
    return sums


def own_means(rows: Floats) -> Floats:
    """Return each row's mean kernel to all rows. Each pair is computed once."""
    sums = np.zeros(len(rows))
    ones = np.ones(_TILE_ROWS)
    for top in range(0, len(rows), _TILE_ROWS):
        band = slice(top, top + _TILE_ROWS)
        for left in range(top, len(rows), _TILE_ROWS):
            part = slice(left, left + _TILE_ROWS)
            tile = kernel(rows[band], rows[part])
            sums[band] += tile @ ones[: tile.shape[1]]
            if left > top:
                sums[part] += ones[: len(tile)] @ tile
    return sums / len(rows)


def summary_of(target: Floats, count: int) -> tuple[Floats, Floats, float]:
    """Return landmarks, their weights, and the squared length of their embedding."""
    landmarks = some_of(target, count)
    means = kernel_sums(target, np.full(len(target), 1 / len(target)), landmarks)
    matrix = kernel(landmarks, landmarks)
    weights = np.linalg.solve(matrix + _RIDGE * np.eye(len(matrix)), means).astype(np.float64)
    return landmarks, weights, math.fsum(weights * (matrix @ weights))
