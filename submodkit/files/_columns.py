"""Whole columns of numbers. Each is judged by the few shapes that its cells have."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from submodkit._base.arrays import Floats
from submodkit.files._numbers import SPELLINGS, is_number, readings, split_unit

_PLAIN = re.compile(r"[0-9eE+\-.]*")
_DIGITS = str.maketrans("0123456789\1", "11111111110")


class Quantities(NamedTuple):
    """A column that may have gaps and a unit, as `Table.quantities` returns it.

    Attributes:
        values: A number for each row, and NaN for a gap. `None` if the column is text.
        unit: What every cell has beside its number, such as `kg` or `$`. `5%` is 0.05.
        odd_row: For text, the first row that is not a number in the unit of those above it.
    """

    values: Floats | None
    unit: str = ""
    odd_row: int | None = None


def shapes_of(cells: list[str]) -> set[str]:
    """Return the cells with each digit as 1, but for a leading 0, which rules out `0,123` = 123."""
    text = re.sub(r"0(?<![\d.,]0)", "\1", "\0".join(cells).replace("\1", "?"))
    return set(text.translate(_DIGITS).split("\0")) if cells else set()


def plain_numbers(cells: list[str]) -> Floats | None:
    """Convert cells such as `-1.5e3`; return `None` if there is any other."""
    return _converted(cells) if _PLAIN.fullmatch("".join(cells)) else None


def marked_numbers(cells: list[str], shapes: Collection[str], mark: str | None) -> Floats | None:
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


def without_unit(cells: list[str]) -> tuple[list[str], str] | int:
    """Return the bare numbers and the unit that they share, or the first cell that differs."""
    if split_unit(cells[0]) is None:
        return 0
    if all(is_number(shape) and "%" not in shape for shape in shapes_of(cells)):
        return cells, ""
    bare, shared = {}, None
    for cell in dict.fromkeys(cells):
        if (parts := split_unit(cell)) is None:
            return cells.index(cell)
        bare[cell], unit = parts
        if unit or cell.strip("0.,"):  # 0 is 0 in any unit
            if shared not in (None, unit):
                return cells.index(cell)
            shared = unit
    return [bare[cell] for cell in cells], shared or ""
