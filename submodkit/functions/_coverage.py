"""Coverage: plain, thresholded, saturated and probabilistic."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from submodkit import _checks
from submodkit._arrays import Floats, Indices
from submodkit._bounds.program import LinearProgram
from submodkit._errors import InputError
from submodkit._matrix import terms
from submodkit._matrix.convert import as_incidence, as_rows
from submodkit._matrix.rows import Summand
from submodkit.functions._columnwise import ColumnwiseFunction, fractional_totals
from submodkit.functions._similarity import FromFeatures

_SHARPNESS = 3.0


class _CappedSums(ColumnwiseFunction):
    """Each column sums its selected entries up to a cap."""

    _caps: Floats

    def _column_values(self, selected: Indices) -> Floats:
        return np.minimum(self._rows.column_sums(selected), self._caps)

    def _fresh_summand(self) -> Summand:
        return self._up_to_caps(self._weights)

    def _up_to_caps(self, weights: Floats | None) -> Summand:
        room = self._caps.copy()
        return Summand(terms.CAPPED, room, room, weights)

    def _add_row(self, summand: Summand, row: int) -> None:
        columns, values = self._rows.row(row)
        summand.a[columns] = np.maximum(summand.a[columns] - values, 0)

    def _add_rows(self, summand: Summand, rows: Indices) -> None:
        np.maximum(summand.a - self._rows.column_sums(rows), 0, out=summand.a)

    def linear_bound(self, point: Floats) -> tuple[float, Floats]:
        # For any θ in [0, 1]: min(z, cap) ≤ θz + (1 − θ) cap.
        fill = fractional_totals(self._rows, point) / np.where(self._caps > 0, self._caps, np.inf)
        theta = np.clip(0.5 + _SHARPNESS * (1 - fill), 0, 1)
        slopes = self._rows.sums(self._up_to_caps(self._weighted(theta)))
        return self._weighted_total((1 - theta) * self._caps), slopes

    @property
    def model_size(self) -> int:
        return self._rows.size + self._width

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        rows, columns, values = self._rows.entries(np.arange(self.n))
        caps = np.minimum(self._caps, self._rows.column_sums())
        shares = np.minimum(values / np.where(caps > 0, caps, np.inf)[columns], 1)
        fill = program.add_variables(weight * self._weighted(caps))
        program.add_rows(
            np.append(np.arange(self._width), columns),
            np.append(fill, chosen[rows]),
            np.append(np.ones(self._width), -shares),
            np.zeros(self._width),
        )


class Coverage(_CappedSums):
    r"""The weight of the items in the selected sets. Monotone and submodular.

    $$f(S) = \sum_{j \in \bigcup_{i \in S} A_i} w_j$$

    Args:
        sets: A list of collections of items, which may be any hashable values. Or a matrix of
            sets by items, dense or sparse, in which a non-zero entry covers.
        weights: A list indexed by item number, or a mapping from item to weight. 1 by default.
    """

    def __init__(self, sets: Any, weights: ArrayLike | Mapping[Any, float] | None = None) -> None:
        self._take_matrix(*as_incidence(sets, weights))
        self._caps = np.ones(self._width)
        self._validate()

    def _up_to_caps(self, weights: Floats | None) -> Summand:
        uncovered = (self._caps if weights is None else weights).copy()
        return Summand(terms.PRESENCE, uncovered, uncovered)

    def _add_row(self, summand: Summand, row: int) -> None:
        summand.a[self._rows.row(row)[0]] = 0

    def _add_rows(self, summand: Summand, rows: Indices) -> None:
        summand.a[self._rows.entries(rows)[1]] = 0


class ThresholdCoverage(_CappedSums):
    r"""Each item counts until it is covered enough. Monotone and submodular.

    $$f(S) = \sum_j w_j \min\big(t_j, \sum_{i \in S} x_{ij}\big)$$

    Args:
        amounts: How much each candidate (row) covers each item (column).
        threshold: One number, or one for each column.
        weights: A weight for each column.
    """

    def __init__(
        self, amounts: Any, threshold: ArrayLike = 1.0, weights: ArrayLike | None = None
    ) -> None:
        self._take_matrix(as_rows(amounts, "amounts"), weights)
        caps = np.full(self._width, threshold) if np.ndim(threshold) == 0 else threshold
        self._caps = _checks.vector(caps, "threshold", self._width)
        self._validate()


class SaturatedCoverage(_CappedSums, FromFeatures):
    r"""Each column counts up to a share of its total. Monotone and submodular.

    $$f(S) = \sum_j w_j \min\big(\sum_{i \in S} s_{ij},\, \alpha \sum_i s_{ij}\big)$$

    Args:
        similarity: Candidates by the points to cover. No entry may be negative.
        alpha: The share, from 0 to 1.
        weights: A weight for each column.
    """

    def __init__(
        self, similarity: Any, alpha: float = 0.1, weights: ArrayLike | None = None
    ) -> None:
        share = _checks.real_number(alpha, "alpha", 0, 1)
        self._take_matrix(as_rows(similarity, "similarity"), weights)
        self._rows.validate()
        self._caps = share * self._rows.column_sums()
        self._validate()


class ProbabilisticCoverage(ColumnwiseFunction):
    r"""The expected weight covered, if chances are independent. Monotone and submodular.

    $$f(S) = \sum_j w_j \big(1 - \prod_{i \in S} (1 - p_{ij})\big)$$

    Args:
        probabilities: The chance that each candidate (row) covers each item (column).
        weights: A weight for each column.
    """

    def __init__(self, probabilities: Any, weights: ArrayLike | None = None) -> None:
        self._take_matrix(as_rows(probabilities, "probabilities"), weights)
        self.add_cost += 3000
        self._validate()
        if (largest := self._rows.largest()) > 1:
            raise InputError(f"probabilities must be at most 1, but one is {largest}")

    def _column_values(self, selected: Indices) -> Floats:
        _, columns, chances = self._rows.entries(selected)
        log_missed = np.zeros(self._width)
        with np.errstate(divide="ignore"):
            np.add.at(log_missed, columns, np.log1p(-chances))
        return -np.expm1(log_missed)

    def _fresh_summand(self) -> Summand:
        missed = self._weighted(np.ones(self._width))
        return Summand(terms.PRODUCT, missed, missed)

    def _add_row(self, summand: Summand, row: int) -> None:
        columns, values = self._rows.row(row)
        summand.a[columns] *= 1 - values.astype(np.float64)
