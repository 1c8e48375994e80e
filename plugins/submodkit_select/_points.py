"""From the compared columns to points: gaps filled, categories spread out, scales evened."""

import argparse
import math
import warnings
from typing import Any

import attrs
import numpy as np

from submodkit import InputError, SubmodkitWarning
from submodkit_select._columns import check_degrees
from submodkit_select._data import Array, Data

_BLOCK_ENTRIES = 1 << 20
_MOST_DENSE_CATEGORIES = 100
_DROWNED = 0.01  # a share of the variance


@attrs.frozen(eq=False)
class Points:
    """The rows as they are compared.

    Attributes:
        matrix: A point for each of `rows`; sparse if there are many categories.
        rows: The rows of the table that take part.
        columns: The compared columns of the table.
        gaps: How many cells are missing in each of them that has any.
        filled: How many of those are in each of `rows`.
    """

    matrix: Any
    rows: Array
    columns: list[int]
    gaps: dict[int, int]
    filled: Array


def build_points(
    data: Data, columns: list[int], options: argparse.Namespace, labelled: Array
) -> Points:
    """Return the points of the rows that are `labelled`, and complete enough."""
    values, counted = data.values(columns), options.function == "feature-based"
    by_row, by_column = _count_gaps(data, columns, values, options.missing, signed=not counted)
    if geographic := options.metric == "haversine":
        check_degrees(data, columns, values)
    # A row without any value would be filled to the very centre, and be picked first.
    too_many = 1 if options.missing == "drop" or geographic else len(columns)
    rows = np.flatnonzero(labelled & (by_row < too_many))
    if (by_column == data.size).any():
        name = data.names[columns[by_column.argmax()]]
        raise InputError(f"{data.source}: column {name!r} is empty; leave it out")
    if not len(rows):
        name = data.names[columns[by_column.argmax()]]
        raise InputError(f"{data.source}: every row has a gap, most in {name!r}; see --missing")
    is_category = np.array([data.kind(column) == "categories" for column in columns])
    if len(rows) < data.size or by_column.any():
        values = np.asarray(values)[rows]
        for position in np.flatnonzero(by_column):
            _fill(values[:, position], is_category[position])
    names = [data.names[column] for column in columns]
    matrix = _encoded(values, is_category, names, options)
    gaps = {column: int(count) for column, count in zip(columns, by_column, strict=True) if count}
    return Points(matrix, rows, columns, gaps, by_row[rows])


def _count_gaps(
    data: Data, columns: list[int], values: Array, missing: str, *, signed: bool
) -> tuple[Array, Array]:
    by_row, by_column = np.zeros(len(values), np.intp), np.zeros(len(columns), np.intp)
    step = max(1, _BLOCK_ENTRIES // len(columns))
    for start in range(0, len(values), step):
        part = values[start : start + step]
        if np.isfinite(part).all() and (signed or part.min() >= 0):
            continue
        gaps = np.isnan(part)
        for bad, fault in (
            (np.isinf(part), "the value is not a finite number"),
            ((part < 0) & (not signed), "the value must not be negative"),
            (gaps & (missing == "error"), "the value is missing; see --missing"),
        ):
            if bad.any():
                row, position = np.argwhere(bad)[0]
                raise data.error(start + row, columns[position], fault)
        by_row[start : start + step] = gaps.sum(axis=1)
        by_column += gaps.sum(axis=0)
    return by_row, by_column


def _fill(column: Array, is_category: bool) -> None:
    gaps = np.isnan(column)
    if is_category or gaps.all():
        column[gaps] = -1  # a category of its own
    else:
        column[gaps] = np.quantile(column[~gaps], 0.5, method="lower")


def _encoded(
    values: Array, is_category: Array, names: list[str], options: argparse.Namespace
) -> Any:
    counted = options.function == "feature-based" or options.metric == "jaccard"
    numbers = values[:, ~is_category] if is_category.any() else values
    codes = [np.unique(column, return_inverse=True)[1] for column in values.T[is_category]]
    # The chance that two rows differ, which is twice the variance at a distance of 1.
    mixes = np.array([1 - ((np.bincount(each) / len(each)) ** 2).sum() for each in codes])
    apart = np.ones(len(codes))
    with np.errstate(all="ignore"):  # an overflow is refused by the function, by name
        if options.standardize:
            spread = numbers.std(axis=0)
            centre = 0 if counted else numbers.mean(axis=0)
            numbers = (numbers - centre) / np.where(spread, spread, 1)
            apart = np.sqrt(2 / np.where(mixes > 0, mixes, 2))
        elif not counted and options.metric != "haversine":
            variances = np.empty(len(names))
            sample = numbers[:: max(1, numbers.size // _BLOCK_ENTRIES)]
            variances[~is_category], variances[is_category] = sample.var(0, float), mixes / 2
            _warn_of_scale(variances, names)
    heights = apart / (1 if counted else 2 if options.metric == "manhattan" else math.sqrt(2))
    return _with_categories(numbers, codes, heights) if codes else numbers


def _with_categories(numbers: Array, codes: list[Array], heights: Array) -> Any:
    """Give each category a column, which is 0 but in its own rows."""
    from scipy.sparse import csr_array, hstack

    starts = np.arange(len(numbers) + 1)
    parts = [
        csr_array((np.full(len(each), height), each, starts))
        for each, height in zip(codes, heights, strict=True)
    ]
    if sum(part.shape[1] for part in parts) > _MOST_DENSE_CATEGORIES:
        return hstack([csr_array(numbers), *parts], "csr")
    return np.hstack([numbers, *(part.toarray() for part in parts)])


def _warn_of_scale(variances: Array, names: list[str]) -> None:
    """Warn if each of a few columns varies far more than all the others together."""
    order = np.argsort(-variances)[: np.count_nonzero(variances > 0)]
    from_here = variances[order[::-1]].cumsum()[::-1]
    drowns = from_here[1:] < _DROWNED * variances[order[:-1]]
    if len(steps := np.flatnonzero(drowns[: min(len(order) // 2, 5)])):
        loud = ", ".join(repr(names[position]) for position in order[: steps[0] + 1])
        share = math.floor(1000 * (1 - from_here[steps[0] + 1] / from_here[0] - 1e-9)) / 10
        warnings.warn(
            f"the scale of {loud} drowns the other columns, with over {share}% of the variance; "
            "--standardize gives each an equal say",
            SubmodkitWarning,
            stacklevel=1,
        )
