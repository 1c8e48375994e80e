"""Coverage up to a cap: f(S) = Σ_j w_j min(cap_j, Σ over i in S of x_ij).

Maximum coverage is the case where all entries and caps are 1. `bound.py` has the Lagrangian bound
for all of them; `search.py` and `enumeration.py` serve that case alone.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment, checks, thresholds
from submodkit._base.arrays import Floats, Indices, totals
from submodkit._base.errors import warn
from submodkit._data import terms
from submodkit._data.convert import as_incidence, as_rows, holds_sets
from submodkit._data.rows import Rows, Summand
from submodkit._data.sparse import SparseRows
from submodkit._engine.context import allowed_in
from submodkit._engine.cover_incumbent import CoverIncumbent
from submodkit._engine.hooks import Enumerator, LocalSearch, Relaxation
from submodkit._engine.run import Run
from submodkit._linear.program import LinearProgram
from submodkit._model.oracle import SetFunction, granularity_of
from submodkit.functions._columnwise import Columns, ColumnwiseFunction
from submodkit.functions._coverage.bound import LagrangianBound
from submodkit.functions._coverage.search import CoverageSearch
from submodkit.functions._coverage.totals import Totals, Where
from submodkit.functions._similarity import FromFeatures

_SHARPNESS = 3.0  # how fast `linear_bound` turns from a column's total to its cap, as that fills


class CappedSums(Totals):
    """The summand holds each column's room below its cap."""

    caps: Floats
    likeness = "capped sums"

    def joined(self, rows: Rows, weights: Floats, parts: Sequence[Self]) -> Columns:
        model = CappedSums(rows, weights)
        model.caps = np.concatenate([part.caps for part in parts])
        return model

    def curve(self, sums: Floats, columns: Where) -> Floats:
        return np.minimum(sums, self.caps[columns])

    def up_to_caps(self, weights: Floats | None) -> Summand:
        """Return the summand of Σ_j weights_j · min(x_ij, cap_j)."""
        room = self.caps.copy()
        return Summand(terms.CAPPED, room, room, weights)

    def fresh_summand(self) -> Summand:
        return self.up_to_caps(self.weights)

    def set_totals(self, summand: Summand, sums: Floats, columns: Where) -> None:
        summand.a[columns] = np.maximum(self.caps[columns] - sums, 0)

    def add_row(self, summand: Summand, row: int) -> None:
        columns, values = self.rows.row(row)
        summand.a[columns] = np.maximum(summand.a[columns] - values, 0)

    def add_rows(self, summand: Summand, rows: Indices) -> None:
        np.maximum(summand.a - self.rows.column_sums(rows), 0, out=summand.a)

    def relaxation(self, run: Run) -> Relaxation:
        return LagrangianBound(run, self)

    def cover_solver(self, run: Run, target: float | None, incumbent: CoverIncumbent) -> Any:
        from submodkit._methods.submodular_cover import level_for
        from submodkit.functions._set_cover.cover import SetCovering

        level = level_for(run, target)
        if level <= 0 or self.rows.size > thresholds.SET_COVER_UP_TO:
            return None
        assert isinstance(run.function, SetFunction)
        weights = self.weighted(np.ones(self.width))
        return SetCovering(run, run.function, self.rows, weights, level, incumbent, self.caps)


class Incidence(CappedSums):
    """Entries and caps are all 1. The summand holds each item's weight until it is covered."""

    rows: SparseRows
    second_order = True
    likeness = "coverage"

    def __init__(self, rows: SparseRows, weights: ArrayLike | None) -> None:
        super().__init__(rows, weights)
        self.caps = np.ones(self.width)

    def joined(self, rows: Rows, weights: Floats, parts: Sequence[Self]) -> Columns:
        assert isinstance(rows, SparseRows)
        return Incidence(rows.pattern(), None if (weights == 1).all() else weights)

    def up_to_caps(self, weights: Floats | None) -> Summand:
        uncovered = (self.caps if weights is None else weights).copy()
        return Summand(terms.PRESENCE, uncovered, uncovered)

    def set_totals(self, summand: Summand, sums: Floats, columns: Where) -> None:
        summand.a[columns] = (sums == 0) * (1.0 if self.weights is None else self.weights[columns])

    def add_row(self, summand: Summand, row: int) -> None:
        summand.a[self.rows.row(row)[0]] = 0

    def add_rows(self, summand: Summand, rows: Indices) -> None:
        for block in self.rows.blocks(len(rows)):
            summand.a[self.rows.csr.take(rows[block]).columns] = 0

    def values(self, selected: Indices) -> Floats:
        covered = np.zeros(self.width, np.bool_)
        for block in self.rows.blocks(len(selected)):
            covered[self.rows.csr.take(selected[block]).columns] = True
        return covered.astype(np.float64)

    def gains_in_order(self, selected: Indices) -> Floats:
        """Each item counts for the first set that holds it."""
        places = np.arange(len(selected), dtype=np.int32)
        first_holders = np.full(self.width, len(selected), np.int32)
        for block in self.rows.blocks(len(selected)):
            sets = self.rows.csr.take(selected[block])
            np.minimum.at(first_holders, sets.columns, np.repeat(places[block], sets.lengths))
        return totals(first_holders, self.weighted(self.caps), len(selected) + 1)[:-1]

    def granularity(self) -> float:
        return 1.0 if self.weights is None else granularity_of(self.weights)

    def local_search(self, run: Run) -> LocalSearch | None:
        if self.rows.size < thresholds.COMPILE_COVERAGE_FROM:
            return None
        return CoverageSearch(run, self.rows.csr, self.weighted(self.caps))

    def enumerator(self) -> Enumerator | None:
        if not thresholds.COMPILE_COVERAGE_FROM <= self.rows.size <= thresholds.TRANSPOSE_UP_TO:
            return None
        from submodkit.functions._coverage.enumeration import enumerate_sets

        sets = self.rows.csr.narrowed()
        transpose = sets.transposed().narrowed()
        return functools.partial(enumerate_sets, sets, transpose, self.weighted(self.caps))

    def cover_solver(self, run: Run, target: float | None, incumbent: CoverIncumbent) -> Any:
        """Without a target every item of positive weight counts alike, however light it is."""
        from submodkit._methods.submodular_cover import level_for
        from submodkit.functions._set_cover.cover import SetCovering

        if self.rows.size > thresholds.SET_COVER_UP_TO:
            return None
        level = None if target is None else level_for(run, target)
        if level is not None and level <= 0:
            return None
        weights = self.weighted(np.ones(self.width))
        if level is None:
            weights = np.sign(weights)
        function = CoverageOfRows(Incidence(self.rows, None if (weights == 1).all() else weights))
        level = level or function.value(allowed_in(run).nonzero()[0])
        return SetCovering(run, function, self.rows, weights, level, incumbent)


class _CappedFunction(ColumnwiseFunction):
    _hooks: CappedSums

    def linear_bound(self, point: Floats) -> tuple[float, Floats]:
        """Return a linear function above f, from min(z, cap) ≤ θ z + (1 − θ) cap for 0 ≤ θ ≤ 1."""
        model = self._hooks
        fill = model.rows.fractional_sums(point) / np.where(model.caps > 0, model.caps, np.inf)
        theta = np.clip(0.5 + _SHARPNESS * (1 - fill), 0, 1)
        slopes = model.rows.sums(model.up_to_caps(model.weighted(theta)))
        return model.total((1 - theta) * model.caps), slopes

    @property
    def model_size(self) -> int:
        return self._hooks.rows.size + self._hooks.width

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        """Each column has a fill in [0, 1], at most the shares of its cap that are chosen."""
        model = self._hooks
        rows, columns, values = model.rows.entries(np.arange(self.n))
        caps = np.minimum(model.caps, model.rows.column_sums())
        shares = np.minimum(values / np.where(caps > 0, caps, np.inf)[columns], 1)
        fill = program.add_variables(weight * model.weighted(caps))
        program.add_rows(
            np.append(np.arange(model.width), columns),
            np.append(fill, chosen[rows]),
            np.append(np.ones(model.width), -shares),
            np.zeros(model.width),
        )


class Coverage(_CappedFunction):
    r"""Cover as many items as possible with the selected sets: maximum coverage.

    Each candidate i is a set $A_i$ of items, and an item j counts once, with its weight $w_j$,
    however many picks contain it. The function is monotone and submodular.

    $$f(S) = \sum_{j \in \bigcup_{i \in S} A_i} w_j$$

    Args:
        sets: A list with one collection of items for each candidate. Items may be any hashable
            values. You can also pass a dense or sparse matrix with a row for each candidate and a
            column for each item, in which a non-zero entry means that the row covers the column.
        weights: The items' weights, as a list indexed by item number or as a mapping from item to
            weight. By default every item weighs 1.

    Cost:
        Building it takes time and memory in proportion to the total size of the sets. One gain
        takes time in proportion to the size of the candidate's set.

    Examples:
        >>> skills = [{"python", "sql"}, {"sql"}, {"design", "sales", "sql"}]
        >>> f = fn.Coverage(skills)
        >>> f([0, 1])
        2.0
        >>> result = sk.maximize(sk.Problem(f, sk.Cardinality(2)))
        >>> sorted(result.selected), result.value
        ([0, 2], 4.0)
    """

    def __init__(self, sets: Any, weights: ArrayLike | Mapping[Any, float] | None = None) -> None:
        rows, per_item = as_incidence(sets, weights=weights)
        self._take(Incidence(rows, per_item["weights"]))
        alignment.note_matrix(self, "sets", sets, weights=weights)


class CoverageOfRows(Coverage):
    """`Coverage` of a matrix that is known to be sound."""

    def __init__(self, incidence: Incidence) -> None:
        self._take(incidence)


class ThresholdCoverage(_CappedFunction):
    r"""Cover each item up to a threshold, beyond which more cover is worth nothing.

    Use it when an item needs several picks, or a certain amount. Candidate i covers item j by the
    amount $x_{ij}$, and the item counts up to its threshold $t_j$. The function is monotone and
    submodular.

    $$f(S) = \sum_j w_j \min\big(t_j, \sum_{i \in S} x_{ij}\big)$$

    Args:
        amounts: A matrix of how much each candidate (row) covers each item (column). Nested lists
            are read as such a matrix. You can also pass a list of Python sets, each of which covers
            its items by the amount 1.
        threshold: One threshold for all items, or one for each column. If `amounts` is a list of
            sets, it may also be a mapping from item to threshold.
        weights: A weight for each column, by default 1. If `amounts` is a list of sets, it may also
            be a mapping from item to weight.

    Cost:
        Building it reads the matrix once. With m items, one gain takes O(m) time, or time in
        proportion to the row's non-zeros if the matrix is sparse. Memory is O(n + m).

    Examples:
        Each shift should be staffed twice, so the third person on Monday adds nothing.

        >>> shifts = [{"mon"}, {"mon"}, {"mon", "tue"}]
        >>> f = fn.ThresholdCoverage(shifts, threshold=2)
        >>> f([0, 2]), f([0, 1, 2])
        (3.0, 3.0)
    """

    def __init__(
        self,
        amounts: Any,
        threshold: ArrayLike | Mapping[Any, float] = 1.0,
        weights: ArrayLike | Mapping[Any, float] | None = None,
    ) -> None:
        per_item: dict[str, Any] = {"threshold": threshold, "weights": weights}
        rows: Rows
        if holds_sets(amounts):
            rows, per_item = as_incidence(amounts, **per_item)
        else:
            rows = as_rows(amounts, "amounts")
        model = CappedSums(rows, per_item["weights"])
        caps = per_item["threshold"]
        one_cap = not np.iterable(caps)
        caps = np.full(model.width, caps) if one_cap else caps
        model.caps = checks.vector(caps, "threshold", model.width)
        if one_cap and weights is None and _looks_like_items(amounts, model.caps):
            warn(
                "amounts looks like lists of items, but it is read as a matrix, so that [5, 6] "
                "covers column 0 by 5 and column 1 by 6. If its rows list items, pass "
                "[set(row) for row in amounts]; if they are amounts, pass np.array(amounts)"
            )
        alignment.note_matrix(self, "amounts", amounts, threshold=threshold, weights=weights)
        self._take(model)


def _looks_like_items(amounts: Any, caps: Floats) -> bool:
    """Whether these are lists of distinct whole numbers, of which one alone would fill its cap."""
    if not isinstance(amounts, list | tuple) or holds_sets(amounts):
        return False
    some = np.sort(amounts[:1000], axis=1)
    distinct = some.dtype.kind in "iu" and bool(np.diff(some).all())
    return distinct and bool((some >= np.maximum(caps, 2)).any())


class SaturatedCoverage(_CappedFunction, FromFeatures):
    r"""Represent every point, until it has a given share of all the similarity that it can get.

    Use it for summaries that should spread over the data. A point j stops counting once the picks
    supply the share α of its total similarity to all candidates. The function is monotone and
    submodular.

    $$f(S) = \sum_j w_j \min\big(\sum_{i \in S} s_{ij},\, \alpha \sum_i s_{ij}\big)$$

    Args:
        similarity: A matrix with a row for each candidate and a column for each point to
            represent. No entry may be negative.
        alpha: The share α, from 0 to 1.
        weights: A weight for each column, by default 1.

    Cost:
        Building it takes a few passes over the matrix. With m columns, one gain takes O(m) time, or
        time in proportion to the row's non-zeros if the matrix is sparse. Memory is O(n + m).

    Examples:
        Each column sums to 4, so it counts up to 2.

        >>> similarity = np.array([[2, 0], [2, 1], [0, 3]])
        >>> f = fn.SaturatedCoverage(similarity, alpha=0.5)
        >>> f([0, 1]), f([0, 2])
        (3.0, 4.0)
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
