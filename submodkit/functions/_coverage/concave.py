"""Smooth concave functions of column totals: feature-based functions and probabilistic coverage.

Both are Σ_j w_j φ(z_j), and are bounded by tangents of φ. For probabilistic coverage a chance p
counts as the amount −log(1 − p), so that misses multiply as amounts add, and φ(z) = 1 − exp(−z).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment, costs, thresholds
from submodkit._base.arrays import Array, Floats, Indices
from submodkit._base.errors import InputError, suggest
from submodkit._data import terms
from submodkit._data.convert import as_rows
from submodkit._data.rows import Rows, Summand
from submodkit._engine.hooks import Relaxation
from submodkit._engine.run import Run
from submodkit._model.meter import Oracle
from submodkit.functions._columnwise import Columns, ColumnwiseFunction
from submodkit.functions._coverage.bound import TangentBound
from submodkit.functions._coverage.totals import Totals, Where

_CERTAIN = 50.0  # an amount that leaves a chance of missing below all rounding


class _Curve(NamedTuple):
    kind: int  # of `terms`
    height: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    b_of_total: Callable[[Array], Array]  # the b of `terms.term`


def _reciprocal(total: Array) -> Array:
    return np.reciprocal(1.0 + total)


_CURVES = {
    "sqrt": _Curve(terms.SQRT, np.sqrt, lambda z: 0.5 / np.sqrt(z), np.sqrt),
    "log1p": _Curve(terms.LOG1P, np.log1p, _reciprocal, _reciprocal),
    "ratio": _Curve(terms.RATIO, lambda z: z / (1 + z), lambda z: (1 + z) ** -2.0, _reciprocal),
}


class ConcaveSums(Totals):
    """The summand's a is each column's total. For a user's φ, its b is φ of that."""

    def __init__(
        self, rows: Rows, concave: str | Callable[[Array], Array], weights: ArrayLike | None
    ) -> None:
        super().__init__(rows, weights)
        self.concave = concave
        self.oracle = Oracle.STATE if callable(concave) else Oracle.BUILT_IN
        self.second_order = not callable(concave)
        self.likeness = None if callable(concave) else ("concave sums", concave)

    def joined(self, rows: Rows, weights: Floats, parts: Sequence[Self]) -> Columns:
        return ConcaveSums(rows, self.concave, weights)

    def curve(self, sums: Array, columns: Where = slice(None)) -> Floats:
        height = self.concave if callable(self.concave) else _CURVES[self.concave].height
        return np.array(height(sums), np.float64)

    def fresh_summand(self) -> Summand:
        kind = self._users_term if callable(self.concave) else _CURVES[self.concave].kind
        sums = np.zeros(self.width)
        return Summand(kind, sums, self._b_of(sums), self.weights)

    def set_totals(self, summand: Summand, sums: Floats, columns: Where) -> None:
        summand.a[columns] = sums
        summand.b[columns] = self._b_of(sums)

    def add_row(self, summand: Summand, row: int) -> None:
        columns, values = self.rows.row(row)
        self.set_totals(summand, summand.a[columns] + values, columns)

    def add_rows(self, summand: Summand, rows: Indices) -> None:
        self.rows.combine(np.add, summand.a, rows)
        summand.b[:] = self._b_of(summand.a)

    def _b_of(self, sums: Array) -> Array:
        if callable(self.concave):
            return self.curve(sums)
        return _CURVES[self.concave].b_of_total(sums)

    def _users_term(self, x: Array, total: Array, height: Array) -> Array:
        return self.curve(total + x) - height

    def relaxation(self, run: Run) -> Relaxation | None:
        return None if callable(self.concave) else TangentBound(run, self)

    def tangent(self, sums: Floats) -> tuple[Floats, Floats]:
        assert isinstance(self.concave, str)
        return self.curve(sums), _CURVES[self.concave].slope(sums)

    def amount_rows(self) -> Rows:
        return self.rows

    def curve_rows(self) -> Rows:
        return self.rows.mapped(self.curve)


class Chances(Totals):
    """The summand holds each item's weight times the chance that it is still missed."""

    second_order = True
    likeness = "chances"

    def joined(self, rows: Rows, weights: Floats, parts: Sequence[Self]) -> Columns:
        return Chances(rows, weights)

    def amounts(self, values: Array) -> Floats:
        with np.errstate(divide="ignore"):
            return np.minimum(-np.log1p(-np.asarray(values, np.float64)), _CERTAIN)

    def curve(self, sums: Floats, columns: Where) -> Floats:
        return -np.expm1(-sums)

    def values(self, selected: Indices) -> Floats:
        sums = np.zeros(self.width)
        for block in self.rows.blocks(len(selected)):
            _, columns, chances = self.rows.entries(selected[block])
            np.add.at(sums, columns, self.amounts(chances))
        return self.curve(sums, slice(None))

    def fresh_summand(self) -> Summand:
        missed = self.weighted(np.ones(self.width))
        return Summand(terms.PRODUCT, missed, missed)

    def set_totals(self, summand: Summand, sums: Floats, columns: Where) -> None:
        missed = np.exp(-sums) * (sums < _CERTAIN)
        summand.a[columns] = missed if self.weights is None else missed * self.weights[columns]

    def add_row(self, summand: Summand, row: int) -> None:
        columns, chances = self.rows.row(row)
        summand.a[columns] *= 1 - chances.astype(np.float64)

    def add_rows(self, summand: Summand, rows: Indices) -> None:
        for block in self.rows.blocks(len(rows)):
            _, columns, chances = self.rows.entries(rows[block])
            np.multiply.at(summand.a, columns, 1 - chances)

    def relaxation(self, run: Run) -> Relaxation | None:
        return TangentBound(run, self) if self.rows.size <= thresholds.BOUND_COPY_UP_TO else None

    def tangent(self, sums: Floats) -> tuple[Floats, Floats]:
        return self.curve(sums, slice(None)), np.exp(-sums)

    def amount_rows(self) -> Rows:
        return self.rows.mapped(self.amounts)

    def curve_rows(self) -> Rows:
        return self.rows


class FeatureBased(ColumnwiseFunction):
    r"""Reward a selection for having much of many different features.

    The picks' amounts $x_{ij}$ of each feature j are summed, and a concave curve φ makes further
    amounts of the same feature worth less. It needs no similarities between candidates, so it
    suits very large data, such as word counts. With a named curve it is monotone and submodular.

    $$f(S) = \sum_j w_j \, \varphi\big(\sum_{i \in S} x_{ij}\big)$$

    Args:
        features: A matrix with a row for each candidate and a column for each feature. No entry may
            be negative.
        concave: The curve φ: `"sqrt"`, `"log1p"`, `"ratio"` for x / (1 + x), or your own function
            of a numpy array. Your own function is tested on a grid from 0 to the largest column
            sum. f is declared monotone only if the curve never falls on that grid, and submodular
            only if the curve is concave there.
        weights: A weight for each feature, by default 1.

    Cost:
        Building it reads the matrix once. With d features, one gain takes O(d) time, or time in
        proportion to the row's non-zeros if the matrix is sparse. Memory is O(n + d).

    Examples:
        >>> counts = np.array([[9, 0], [16, 0], [0, 4]])
        >>> f = fn.FeatureBased(counts, "sqrt")
        >>> f([0, 1])  # √25 + √0
        5.0
        >>> f([1, 2])  # √16 + √4
        6.0
    """

    rounding = 1e-13
    _hooks: ConcaveSums

    def __init__(
        self,
        features: Any,
        concave: str | Callable[[Array], Array] = "sqrt",
        weights: ArrayLike | None = None,
    ) -> None:
        if not callable(concave) and concave not in _CURVES:
            raise InputError(f"unknown concave curve {concave!r}; {suggest(str(concave), _CURVES)}")
        rows = as_rows(features, "features")
        if callable(concave):
            rows.validate()
            top = float(rows.column_sums().max(initial=0))
            self.monotone, self.submodular = _is_monotone_and_concave(concave, top or 1.0)
        self._take(ConcaveSums(rows, concave, weights))
        alignment.note_matrix(self, "features", features, weights=weights)
        self.gain_cost *= 8 if callable(concave) else 2

    def linear_bound(self, point: Floats) -> tuple[float, Floats] | None:
        """Return the tangent of f at `point`, which lies above f since the curve is concave."""
        model = self._hooks
        sums = model.rows.fractional_sums(point)
        if callable(model.concave) or not sums.any():
            return None
        sums = np.where(sums > 0, sums, np.median(sums[sums > 0]) / 4)  # √ has no tangent at 0
        heights, slopes = model.tangent(sums)
        rates = model.weighted(slopes)
        constant = model.total(heights - slopes * sums)
        return constant, model.rows.sums(Summand(terms.PRODUCT, rates, rates))


def _is_monotone_and_concave(curve: Callable[[Array], Array], top: float) -> tuple[bool, bool]:
    """Judge by first and second differences, on ever finer grids near 0."""
    grids = [_heights_on_grid(curve, top, share) for share in 10.0 ** -np.arange(0, 9, 2)]
    noise = 1e-13 * float(np.abs(grids[0]).max())
    return bool(np.diff(grids).min() >= -noise), bool(np.diff(grids, 2).max() <= noise)


def _heights_on_grid(curve: Callable[[Array], Array], top: float, share: float) -> Floats:
    grid = np.linspace(0, top * share, 1025)
    try:
        with np.errstate(all="ignore"):
            heights = np.array(curve(grid), np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"concave must work on whole numpy arrays: {error}") from error
    if heights.shape != grid.shape or not np.isfinite(heights).all():
        raise InputError(f"concave must give a finite value for each total from 0 to {top:g}")
    return heights


class ProbabilisticCoverage(ColumnwiseFunction):
    r"""Maximise the expected weight of the covered items, when each pick covers an item by chance.

    Candidate i covers item j with the probability $p_{ij}$, independently of the other picks. The
    function is monotone and submodular.

    $$f(S) = \sum_j w_j \big(1 - \prod_{i \in S} (1 - p_{ij})\big)$$

    Args:
        probabilities: A matrix of the probability that each candidate (row) covers each item
            (column).
        weights: A weight for each item, by default 1.

    Cost:
        Building it takes two passes over the matrix. With m items, one gain takes O(m) time, or
        time in proportion to the row's non-zeros if the matrix is sparse. Memory is O(n + m).

    Examples:
        Two sensors each detect the one event half of the time.

        >>> f = fn.ProbabilisticCoverage([[0.5], [0.5]])
        >>> round(f([0]), 6), round(f([0, 1]), 6)
        (0.5, 0.75)
    """

    def __init__(self, probabilities: Any, weights: ArrayLike | None = None) -> None:
        self._take(Chances(as_rows(probabilities, "probabilities"), weights))
        alignment.note_matrix(self, "probabilities", probabilities, weights=weights)
        self.add_cost += costs.CALL
        largest = self._hooks.rows.largest()
        if largest > 1:
            raise InputError(f"probabilities must be at most 1, but one is {largest}")
