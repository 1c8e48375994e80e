"""Max-min and max-sum dispersion."""

from typing import Any, Literal

import numpy as np

from submodkit._base import alignment, costs, thresholds
from submodkit._base.errors import InputError
from submodkit._data.distances import Distances, Metric
from submodkit._data.neighbors import bands, triangle_power
from submodkit._model.oracle import SetFunction
from submodkit._model.state import State
from submodkit.functions._dispersion.max_min import MaxMinHooks
from submodkit.functions._dispersion.max_sum import MaxSumHooks

_ASYMMETRY = 1e-5  # of the largest distance; single precision leaves less
_CHECKED_ROWS = 500  # for the symmetry of a callable on much data


class Dispersion(SetFunction):
    r"""Spread the picks far apart, by their smallest distance or by the sum of their distances.

    Both kinds are **not submodular**. The sum is monotone, and the smallest distance is not. A
    selection of fewer than two picks has the value 0. There is no loss.

    $$f(S) = \min_{i < j \in S} d_{ij} \qquad\text{or}\qquad f(S) = \sum_{i < j \in S} d_{ij}$$

    The smallest distance falls as a selection grows, so two more rules apply to `kind="min"`:

    - The selection is as large as the constraints allow. `Cardinality(k)` means exactly k picks,
      and other constraints mean as many picks as fit. The answer and its bound then refer to the
      feasible selections of at least that size. To set the size yourself, give `Cardinality` an
      `at_least`.
    - If you pass `initial`, the result's value and bound ignore the distances among the elements of
      `initial`, since no pick can change them.

    Args:
        points: The candidates, one to a row, as an array, memory map, sparse matrix or data frame.
        metric: The distance between two rows. The choices are those of `Medoids`. The distance must
            be symmetric, and finite for all pairs.
        kind: `"min"` keeps every two picks apart. `"sum"` favours the edge of the data, and may
            choose picks that lie side by side.

    Cost:
        With d columns, each pick takes O(n · d) time to update all gains. The value of a selection
        takes O(k² · d). For large data no matrix of all distances is formed, and memory is
        O(n · d).

    Examples:
        >>> points = np.array([[0.0], [1.0], [4.0], [9.0], [10.0]])
        >>> result = sk.maximize(sk.Problem(fn.Dispersion(points), sk.Cardinality(3)))
        >>> sorted(result.selected), result.value
        ([0, 2, 4], 4.0)
    """

    _hooks: MaxMinHooks | MaxSumHooks

    def __init__(
        self, points: Any, metric: Metric = "euclidean", kind: Literal["min", "sum"] = "min"
    ) -> None:
        if kind not in ("min", "sum"):
            raise InputError(f"kind must be 'min' or 'sum', got {kind!r}")
        distances = _symmetric(Distances(points, metric, mostly_nearest=kind == "min"))
        alignment.note_points(self, points, metric, None)
        self.n = distances.shape[0]
        self.monotone = kind == "sum"
        self._hooks = MaxSumHooks(distances) if self.monotone else MaxMinHooks(distances)
        self.gain_cost = costs.NUMPY_SCATTERED
        self.add_cost = costs.BATCH + distances.row_cost

    def start(self) -> State:
        return self._hooks.start()

    def value(self, selected: Any) -> float:
        return self._hooks.value(self._as_indices(selected))


def _symmetric(distances: Distances) -> Distances:
    """Refuse distances that are not symmetric, and average away an asymmetry from rounding."""
    count, width = distances.shape
    if count != width:
        raise InputError(f"Dispersion needs a square matrix of distances, got {distances.shape}")
    if not distances.complete:
        raise InputError(
            "Dispersion needs a finite distance for every pair, but the matrix has inf or missing "
            "entries; pass a dense one, with a large number for the pairs that are far apart"
        )
    if triangle_power(distances) is not None:
        return distances
    whole = distances.metric == "precomputed" or count * count <= thresholds.STORE_DISTANCES_UP_TO
    rows = np.arange(count if whole else min(count, _CHECKED_ROWS))
    worst = 0.0
    for part, block in bands(distances, rows, rows):
        differences = np.abs(block - distances.block(rows, rows[part]).T)
        worst = max(worst, float(differences.max()))
        if worst > _ASYMMETRY * distances.reach:
            i, j = np.unravel_index(differences.argmax(), differences.shape)
            raise InputError(
                f"Dispersion needs symmetric distances, but those between {part.start + i} and "
                f"{j} differ by {worst:.6g}; pass numpy.minimum(D, D.T) as 'precomputed'"
            )
    if not (worst and whole) and distances.listed is None:
        return distances
    matrix = distances.block()
    return Distances((matrix + matrix.T) / 2, "precomputed")
