"""Whole columns of numbers. Each is judged by the few shapes that its cells have."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

import attrs
import numpy as np

from submodkit._base.arrays import Floats
from submodkit._base.errors import InputError
from submodkit.files._numbers import (
    GAPS,
    PLAIN,
    SPELLINGS,
    is_number,
    marks_shown,
    parse_number,
    readings,
    split_unit,
)

_USUAL_SHARE = 0.75  # with fewer numbers a column is taken to be codes, such as `B/7 1180`
_DIGITS = str.maketrans("0123456789\1", "11111111110")


class Quantities(NamedTuple):
    r"""A column of numbers that may have a unit and missing values. `Table.quantities` returns it.

    Attributes:
        values: A number for each row, with NaN for a missing value. It is `None` if the column
            holds text. A percentage such as `5%` is read as 0.05.
        unit: The unit that every cell has beside its number, such as `kg` or `$`.
        odd_row: If the column holds text, the first row that is not a number with the same unit as
            the rows above it.

    Examples:
        >>> from submodkit.files import read_table, write_file
        >>> write_file("parcels.csv", "parcel,weight\na,12 kg\nb,NA\nc,7.5 kg\n")
        >>> weights = read_table("parcels.csv").quantities(1)
        >>> weights.values.tolist(), weights.unit
        ([12.0, nan, 7.5], 'kg')
    """

    values: Floats | None
    unit: str = ""
    odd_row: int | None = None


@attrs.frozen
class ColumnReader:
    """Reads one column in the light of its table.

    Attributes:
        delimiter: The table's.
        mark: The decimal mark, if the caller knows it.
        other_marks: Returns the decimal marks that the table's columns prove to be in use.
        error: Returns the error for a row and a message.
    """

    delimiter: str
    mark: str | None
    other_marks: Callable[[], set[str]]
    error: Callable[[int, str], InputError]

    def quantities(self, cells: list[str]) -> Quantities:
        found = self._plain(cells)
        if found is not None:
            return Quantities(found)
        rows = np.arange(len(cells))
        values = np.full(len(cells), np.nan)
        if not GAPS.isdisjoint(cells):
            present = [cell not in GAPS for cell in cells]
            rows = rows[present]
            cells = [*itertools.compress(cells, present)]
        if not cells:
            return Quantities(values)
        # Most columns repeat their values, and each need be read only once.
        distinct = [*dict.fromkeys(cells)] if len(set(cells[:2000])) < 1800 else cells

        def row_of(position: int) -> int:
            return int(rows[cells.index(distinct[position])])

        split = _without_unit(distinct)
        if isinstance(split, int):
            return Quantities(None, odd_row=row_of(split))
        bare, unit = split
        usual = "." if unit in ("$", "£") and self.delimiter == "," else None
        found = self.numbers(bare, row_of, usual)
        if distinct is not cells:
            value_of = dict(zip(distinct, found.tolist(), strict=True))
            found = np.fromiter(map(value_of.__getitem__, cells), float, len(cells))
        values[rows] = found / 100 if unit == "%" else found
        return Quantities(values, unit)

    def numbers(
        self, cells: list[str], row_of: Callable[[int], int], usual_mark: str | None = None
    ) -> Floats:
        values = self._plain(cells)
        if values is not None:
            return values
        shapes = shapes_of(cells)
        mark = self.mark or self._decimal_mark(shapes) or usual_mark
        values = _marked_numbers(cells, shapes, mark) if cells else None
        if values is not None:
            return values
        values = np.empty(len(cells))
        for position, cell in enumerate(cells):  # the slow way names the cell
            try:
                values[position] = parse_number(cell, mark)
            except InputError as error:
                raise self.error(row_of(position), str(error)) from None
        return values

    def _plain(self, cells: list[str]) -> Floats | None:
        """Convert cells such as `-1.5e3`; return `None` if there is any other."""
        usual = self.delimiter == "," and self.mark != ","
        return _converted(cells) if usual and PLAIN.fullmatch("".join(cells)) else None

    def _decimal_mark(self, cells: set[str]) -> str | None:
        """Settle cells like 1,234 by their column, then the other columns, then the delimiter."""
        own = marks_shown(cells)
        if own:
            return own.pop() if len(own) == 1 else None
        if not any("." in cell or "," in cell for cell in cells):
            return None
        commas = any("," in cell for cell in cells)
        plain = any(cell.lstrip("-").isdigit() for cell in cells)
        marks = self.other_marks()
        if len(marks) == 1:
            # Among decimal commas, a column of nothing but 1.234 may be a slip, not thousands.
            return next(iter(marks)) if commas or plain or "." in marks else None
        if self.delimiter == ";":
            if commas:
                return ","
            return None if plain else "."
        return None if commas else "."


def usual_unit(sample: list[str]) -> str | None:
    """Return the unit, which may be empty, in which most of some cells are numbers."""
    present = [cell for cell in sample if cell not in GAPS]
    units = Counter(parts[1] for parts in map(split_unit, present) if parts)
    for unit, count in units.most_common(1):
        if count >= _USUAL_SHARE * len(present):
            return unit
    return None


def first_stray(cells: list[str], unit: str) -> int | None:
    """Return the position of the first cell that is neither a gap nor a number in a unit."""
    for cell in dict.fromkeys(cells):
        if cell in GAPS or _is_bare_zero(cell):
            continue
        parts = split_unit(cell)
        if parts is None or parts[1] != unit:
            return cells.index(cell)
    return None


def _is_bare_zero(cell: str) -> bool:
    """0 is 0 in any unit."""
    return not cell.strip("0.,")


def shapes_of(cells: list[str]) -> set[str]:
    """Return the cells with each digit as 1, but for a leading 0, which rules out `0,123` = 123."""
    text = re.sub(r"0(?<![\d.,]0)", "\1", "\0".join(cells).replace("\1", "?"))
    return set(text.translate(_DIGITS).split("\0")) if cells else set()


def _marked_numbers(cells: list[str], shapes: Collection[str], mark: str | None) -> Floats | None:
    """Convert cells at once; return `None` unless all are numbers with that decimal mark."""
    if mark is None and any("." in shape or "," in shape for shape in shapes):
        return None
    if not all((mark or ".") in readings(shape) for shape in shapes):
        return None
    marks = str.maketrans(",", ".", " '.") if mark == "," else str.maketrans("", "", " ',")
    return _converted("\0".join(cells).translate(SPELLINGS).translate(marks).split("\0"))


def _converted(cells: list[str]) -> Floats | None:
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _without_unit(cells: list[str]) -> tuple[list[str], str] | int:
    """Return the bare numbers and the unit that they share, or the first cell that differs."""
    if split_unit(cells[0]) is None:
        return 0
    if all(is_number(shape) and "%" not in shape for shape in shapes_of(cells)):
        return cells, ""
    bare = {}
    shared = None
    for cell in dict.fromkeys(cells):
        parts = split_unit(cell)
        if parts is None:
            return cells.index(cell)
        bare[cell], unit = parts
        if unit or not _is_bare_zero(cell):
            if shared not in (None, unit):
                return cells.index(cell)
            shared = unit
    return [bare[cell] for cell in cells], shared or ""
