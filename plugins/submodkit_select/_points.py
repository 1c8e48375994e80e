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
    values = data.values(columns)
    # A vector spans several columns of `values`. This is the place in `columns` of each one's own.
    owners = np.repeat(np.arange(len(columns)), [data.width(column) for column in columns])
    origins = np.array(columns)[owners].tolist()
    by_row, by_column, is_blank = _count_gaps(data, values, origins, owners, options)
    geographic = options.metric == "haversine"
    if geographic:
        check_degrees(data, origins, values)
    # A row without any value would be filled to the very centre, and be picked first.
    unusable = by_row > 0 if options.missing == "drop" or geographic else is_blank
    rows = np.flatnonzero(labelled & ~unusable)
    emptiest = columns[by_column.argmax()]
    if by_column.max() == data.size and np.isnan(values[:, np.equal(origins, emptiest)]).all():
        raise InputError(f"{data.source}: column {data.names[emptiest]!r} is empty; leave it out")
    if not len(rows):
        name = data.names[emptiest]
        raise InputError(
            f"{data.source}: every row has a missing value, most often in column {name!r}; see "
            "--missing"
        )
    is_category = np.array([data.kind(column) == "categories" for column in columns])[owners]
    if len(rows) < data.size or by_column.any():
        values = np.asarray(values)[rows]
    if by_row[rows].any():
        for position in np.flatnonzero(by_column[owners]):
            _fill(values[:, position], is_category[position])
    names = [data.names[column] for column in columns]
    matrix = _encoded(values, is_category, owners, names, options)
    gaps = {column: int(count) for column, count in zip(columns, by_column, strict=True) if count}
    return Points(matrix, rows, columns, gaps, by_row[rows])


def _count_gaps(
    data: Data, values: Array, origins: list[int], owners: Array, options: argparse.Namespace
) -> tuple[Array, Array, Array]:
    """Return the cells with gaps in each row and in each column, and the rows with no value.

    Refuse infinities, and what else the options rule out.
    """
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    by_row = np.zeros(len(values), np.intp)
    by_column = np.zeros(len(starts), np.intp)
    is_blank = np.zeros(len(values), np.bool_)
    signed = options.function != "feature-based"
    step = max(1, _BLOCK_ENTRIES // len(owners))
    for start in range(0, len(values), step):
        block = slice(start, start + step)
        part = values[block]
        if np.isfinite(part).all() and (signed or part.min() >= 0):
            continue
        gaps = np.isnan(part)
        for bad, fault in (
            (np.isinf(part), "the value is not a finite number"),
            ((part < 0) & (not signed), "the value must not be negative"),
            (gaps & (options.missing == "error"), "the value is missing; see --missing"),
        ):
            if bad.any():
                row, position = np.argwhere(bad)[0]
                raise data.error(start + row, origins[position], fault)
        cells = np.logical_or.reduceat(gaps, starts, axis=1)
        by_row[block] = cells.sum(axis=1)
        by_column += cells.sum(axis=0)
        is_blank[block] = gaps.all(axis=1)
    return by_row, by_column, is_blank


def _fill(column: Array, is_category: bool) -> None:
    gaps = np.isnan(column)
    if is_category or gaps.all():
        column[gaps] = -1  # a category of its own
    else:
        column[gaps] = np.quantile(column[~gaps], 0.5, method="lower")


def _encoded(
    values: Array, is_category: Array, owners: Array, names: list[str], options: argparse.Namespace
) -> Any:
    """Return the numbers, on one scale if that is asked for, and a column for each category."""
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
            numbers = np.subtract(numbers, centre, dtype=spread.dtype)
            numbers /= np.where(spread, spread, 1)
            apart = np.sqrt(2 / np.where(mixes > 0, mixes, 2))
        elif not counted and options.metric != "haversine":
            variances = np.empty(len(owners))
            sample = numbers[:: max(1, numbers.size // _BLOCK_ENTRIES)]
            variances[~is_category] = sample.var(0, float)
            variances[is_category] = mixes / 2
            _warn_of_scale(np.bincount(owners, variances), names)
    # Two categories differ in two columns, so this is their distance at a height of 1.
    unit_distance = 2 if options.metric == "manhattan" else math.sqrt(2)
    heights = apart if counted else apart / unit_distance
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
    steps = np.flatnonzero(drowns[: min(len(order) // 2, 5)])
    if len(steps):
        loud = ", ".join(repr(names[position]) for position in order[: steps[0] + 1])
        share = math.floor(1000 * (1 - from_here[steps[0] + 1] / from_here[0] - 1e-9)) / 10
        warnings.warn(
            f"the scale of {loud} outweighs the other columns, with over {share}% of the "
            "variance; --standardize gives all columns the same weight",
            SubmodkitWarning,
            stacklevel=1,
        )
