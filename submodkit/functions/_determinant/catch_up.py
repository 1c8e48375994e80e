"""Lazy variances for many rows of features, compiled."""

import numpy as np

from submodkit._base.arrays import Array, Floats, Indices
from submodkit._matrix.compiling import compiled


@compiled
def catch_up(
    points: Array,
    normalised: bool,
    directions: Floats,
    applied: Indices,
    left: Floats,
    rows: Indices,
    out: Floats,
) -> None:
    """Take from some rows' variances what the directions that they have not met explain."""
    count, width = len(directions), points.shape[1]
    vector = np.empty(width)
    for at in range(len(rows)):
        row, explained, norm = rows[at], 0.0, 0.0
        if applied[row] < count:
            for column in range(width):
                vector[column] = points[row, column]
                norm += vector[column] * vector[column]
            for first in range(applied[row], count, 2):  # two at once share the loads
                second, one, other = min(first + 1, count - 1), 0.0, 0.0
                for column in range(width):
                    one += directions[first, column] * vector[column]
                    other += directions[second, column] * vector[column]
                explained += one * one + (second > first) * other * other
            left[row] -= explained / norm if normalised and norm > 0 else explained
            applied[row] = count
        out[at] = left[row]
