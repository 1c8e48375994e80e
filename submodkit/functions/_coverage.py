"""Coverage: plain, thresholded, saturated and probabilistic."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment, checks, costs
from submodkit._base.arrays import Array, Floats, Indices, totals
from submodkit._base.errors import InputError
from submodkit._linear.program import LinearProgram
from submodkit._matrix import terms
from submodkit._matrix.convert import as_incidence, as_rows
from submodkit._matrix.rows import Rows, Summand
from submodkit._model.offers import Envelope, Exhauster, Search, Task, grain_of
from submodkit.functions._columnwise import ColumnwiseFunction, fractional_totals
from submodkit.functions._coverage_search import COMPILE_FROM, CoverageExhauster, CoverageSearch
from submodkit.functions._prices import LARGEST_COPY, CapPrices, Tangents, column_maxima, mapped
from submodkit.functions._similarity import FromFeatures
from submodkit.functions._totals import Totals, Where

_SHARPNESS = 3.0
_CERTAIN = 50.0  # an amount that leaves a chance of missing below all rounding


class CappedSums(Totals):
    """Each column sums its selected entries up to a cap."""

    caps: Floats

    def curve(self, sums: Floats, columns: Where) -> Floats:
        return np.minimum(sums, self.caps[columns])

    def aim(self, summand: Summand, sums: Floats, columns: Where) -> None:
        summand.a[columns] = np.maximum(self.caps[columns] - sums, 0)

    def envelope(self, task: Task) -> Envelope:
        return CapPrices(task, self)

    def fresh_summand(self) -> Summand:
        return self.up_to_caps(self.weights)

    def up_to_caps(self, weights: Floats | None) -> Summand:
        room = self.caps.copy()
        return Summand(terms.CAPPED, room, room, weights)

    def add_row(self, summand: Summand, row: int) -> None:
        columns, values = self.rows.row(row)
        summand.a[columns] = np.maximum(summand.a[columns] - values, 0)

    def add_rows(self, summand: Summand, rows: Indices) -> None:
        np.maximum(summand.a - self.rows.column_sums(rows), 0, out=summand.a)


class Incidence(CappedSums):
    """Entries and caps are all 1."""

    def __init__(self, rows: Rows, weights: ArrayLike | None) -> None:
        super().__init__(rows, weights)
        self.caps = np.ones(self.width)

    def search(self, task: Task) -> Search | None:
        if self.rows.size < COMPILE_FROM:
            return None
        return CoverageSearch(task, self.rows, self.weighted(self.caps))

    def exhauster(self) -> Exhauster | None:
        if self.rows.size < COMPILE_FROM:
            return None
        return CoverageExhauster(self.rows, self.weighted(self.caps))

    def grain(self) -> float:
        return 1.0 if self.weights is None else grain_of(self.weights)

    def aim(self, summand: Summand, sums: Floats, columns: Where) -> None:
        summand.a[columns] = (sums == 0) * (1.0 if self.weights is None else self.weights[columns])

    def up_to_caps(self, weights: Floats | None) -> Summand:
        uncovered = (self.caps if weights is None else weights).copy()
        return Summand(terms.PRESENCE, uncovered, uncovered)

    def add_row(self, summand: Summand, row: int) -> None:
        summand.a[self.rows.row(row)[0]] = 0

    def add_rows(self, summand: Summand, rows: Indices) -> None:
        summand.a[self.rows.entries(rows)[1]] = 0


class Chances(Totals):
    """A chance p counts as the amount −log(1 − p), so that misses multiply as amounts add."""

    def amounts(self, values: Array) -> Floats:
        with np.errstate(divide="ignore"):
            return np.minimum(-np.log1p(-np.asarray(values, np.float64)), _CERTAIN)

    def curve(self, sums: Floats, columns: Where) -> Floats:
        return -np.expm1(-sums)

    def aim(self, summand: Summand, sums: Floats, columns: Where) -> None:
        missed = np.exp(-sums) * (sums < _CERTAIN)
        summand.a[columns] = missed if self.weights is None else missed * self.weights[columns]

    def tangent(self, sums: Floats) -> tuple[Floats, Floats, Floats]:
        height, slope = self.curve(sums, slice(None)), np.exp(-sums)
        return height, slope, np.maximum(height - slope * sums, 0) + 1e-15 * height

    def matrices(self) -> tuple[Rows, Rows | None, Floats]:
        return mapped(self.rows, self.amounts), self.rows, self.amounts(column_maxima(self.rows))

    def envelope(self, task: Task) -> Envelope | None:
        return Tangents(task, self) if self.rows.size <= LARGEST_COPY else None

    def values(self, selected: Indices) -> Floats:
        _, columns, chances = self.rows.entries(selected)
        return -np.expm1(-totals(columns, self.amounts(chances), self.width))

    def fresh_summand(self) -> Summand:
        missed = self.weighted(np.ones(self.width))
        return Summand(terms.PRODUCT, missed, missed)

    def add_row(self, summand: Summand, row: int) -> None:
        columns, values = self.rows.row(row)
        summand.a[columns] *= 1 - values.astype(np.float64)


class _CappedFunction(ColumnwiseFunction):
    _offers: CappedSums

    def linear_bound(self, point: Floats) -> tuple[float, Floats]:
        # For any θ in [0, 1]: min(z, cap) ≤ θz + (1 − θ) cap.
        fill = fractional_totals(self._offers.rows, point) / np.where(
            self._offers.caps > 0, self._offers.caps, np.inf
        )
        theta = np.clip(0.5 + _SHARPNESS * (1 - fill), 0, 1)
        slopes = self._offers.rows.sums(self._offers.up_to_caps(self._offers.weighted(theta)))
        return self._offers.total((1 - theta) * self._offers.caps), slopes

    @property
    def model_size(self) -> int:
        return self._offers.rows.size + self._offers.width

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        rows, columns, values = self._offers.rows.entries(np.arange(self.n))
        caps = np.minimum(self._offers.caps, self._offers.rows.column_sums())
        shares = np.minimum(values / np.where(caps > 0, caps, np.inf)[columns], 1)
        fill = program.add_variables(weight * self._offers.weighted(caps))
        program.add_rows(
            np.append(np.arange(self._offers.width), columns),
            np.append(fill, chosen[rows]),
            np.append(np.ones(self._offers.width), -shares),
            np.zeros(self._offers.width),
        )


class Coverage(_CappedFunction):
    r"""The weight of the items in the selected sets. Monotone and submodular.

    $$f(S) = \sum_{j \in \bigcup_{i \in S} A_i} w_j$$

    Args:
        sets: A list of collections of items, which may be any hashable values. Or a matrix of
            sets by items, dense or sparse, in which a non-zero entry covers.
        weights: A list indexed by item number, or a mapping from item to weight. 1 by default.
    """

    def __init__(self, sets: Any, weights: ArrayLike | Mapping[Any, float] | None = None) -> None:
        self._take(Incidence(*as_incidence(sets, weights)))
        alignment.note_matrix(self, "sets", sets, weights=weights)


class ThresholdCoverage(_CappedFunction):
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
        model = CappedSums(as_rows(amounts, "amounts"), weights)
        caps = np.full(model.width, threshold) if np.ndim(threshold) == 0 else threshold
        model.caps = checks.vector(caps, "threshold", model.width)
        alignment.note_matrix(self, "amounts", amounts, threshold=threshold, weights=weights)
        self._take(model)


class SaturatedCoverage(_CappedFunction, FromFeatures):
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
        share = checks.real_number(alpha, "alpha", 0, 1)
        model = CappedSums(as_rows(similarity, "similarity"), weights)
        alignment.note_matrix(self, "similarity", similarity, weights=weights)
        model.rows.validate()
        model.caps = share * model.rows.column_sums()
        self._take(model)


class ProbabilisticCoverage(ColumnwiseFunction):
    r"""The expected weight covered, if chances are independent. Monotone and submodular.

    $$f(S) = \sum_j w_j \big(1 - \prod_{i \in S} (1 - p_{ij})\big)$$

    Args:
        probabilities: The chance that each candidate (row) covers each item (column).
        weights: A weight for each column.
    """

    def __init__(self, probabilities: Any, weights: ArrayLike | None = None) -> None:
        self._take(Chances(as_rows(probabilities, "probabilities"), weights))
        alignment.note_matrix(self, "probabilities", probabilities, weights=weights)
        self.add_cost += costs.CALL
        if (largest := self._offers.rows.largest()) > 1:
            raise InputError(f"probabilities must be at most 1, but one is {largest}")
