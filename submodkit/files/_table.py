"""A table that has been read: its cells, and its columns as numbers."""

import itertools
import operator
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from submodkit._base.arrays import Floats
from submodkit._base.errors import InputError
from submodkit.files._cells import is_formula, spelled
from submodkit.files._columns import (
    Quantities,
    marked_numbers,
    plain_numbers,
    shapes_of,
    without_unit,
)
from submodkit.files._layout import lacks_value, normalise
from submodkit.files._numbers import GAPS, is_number, marks_shown, parse_number
from submodkit.files._records import as_written


class Original(NamedTuple):
    text: str
    header_line: int
    lacks_index_name: bool = False


@attrs.frozen(eq=False)
class Table:
    """The cells of a text table, as written but for surrounding spaces.

    Attributes:
        source: The file's name, for messages.
        header: The column names, or `None` if the first row is data.
        rows: The rows below the header, all of one width. Empty rows are left out.
        lines: The line of the file on which each row starts.
        delimiter: What separates the cells.
        encoding_guessed: Whether the file was not Unicode, and was read as Windows-1252.
    """

    source: str
    header: list[str] | None
    rows: list[list[str]] = attrs.field(repr=False)
    lines: list[int] = attrs.field(repr=False)
    delimiter: str
    encoding_guessed: bool
    _original: Original | None = attrs.field(default=None, repr=False, kw_only=True)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.header or self.rows[0])

    def find(self, *names: str) -> int | None:
        """Return the column with one of these names, ignoring case, spacing and punctuation."""
        wanted = {normalise(name) or name for name in names}
        header = self.header or []
        found = [i for i, name in enumerate(header) if (normalise(name) or name) in wanted]
        if len(found) > 1:
            both = " and ".join(repr(header[column]) for column in found[:2])
            raise InputError(f"{self.source}: columns {both} mean the same; rename or remove one")
        return found[0] if found else None

    def is_index(self, column: int) -> bool:
        """Tell whether a column is the unnamed row index that pandas and R write."""
        return 0 <= column < self._index_width

    def holds_numbers(self, column: int) -> bool:
        """Tell whether most of a column's cells, missing values aside, are numbers."""
        sample = [row[column] for row in self.rows[:: max(1, len(self.rows) // 200)]]
        present = [cell for cell in sample if not lacks_value(cell)]
        return bool(present) and 2 * sum(map(is_number, present)) >= len(present)

    def numbers(self, column: int, *, empty: float | None = None, percent: bool = False) -> Floats:
        """Return a column as finite numbers, or raise an error that names the cell.

        Args:
            column: Its position.
            empty: The value of an empty cell, which is otherwise an error.
            percent: Read `5%` as 0.05.
        """
        cells = self._cells(column)
        rows = [row for row, cell in enumerate(cells) if cell or empty is None]
        values = np.full(len(cells), np.nan if empty is None else empty, float)
        shares = [row for row in rows if cells[row].endswith("%")] if percent else []
        for row in shares:
            cells[row] = cells[row][:-1].rstrip()
        values[rows] = self._numbers([cells[row] for row in rows], rows, column)
        values[shares] /= 100
        return values

    def quantities(self, column: int, decimal_mark: str | None = None) -> Quantities:
        r"""Read a column whose numbers may share a unit, and have gaps such as `NA` or `\N`.

        Args:
            column: Its position.
            decimal_mark: `"."` or `","`: settles cells like `1,234` where the table does not.

        Raises:
            InputError: A number is ambiguous or too large.
        """
        cells, plain = self._cells(column), self.delimiter == "," and decimal_mark != ","
        if plain and (found := plain_numbers(cells)) is not None:
            return Quantities(found)
        present = ~np.fromiter(map(GAPS.__contains__, cells), bool, len(cells))
        rows, values = np.flatnonzero(present), np.full(len(cells), np.nan)
        if not len(rows):
            return Quantities(values)
        cells = [*itertools.compress(cells, present.tolist())]
        if isinstance(split := without_unit(cells), int):
            return Quantities(None, odd_row=int(rows[split]))
        cells, unit = split
        usual = "." if unit in ("$", "£") and self.delimiter == "," else None
        values[rows] = self._numbers(cells, rows, column, decimal_mark, usual)
        return Quantities(values / 100 if unit == "%" else values, unit)

    def excerpt(
        self,
        rows: Sequence[int],
        before: Mapping[str, Sequence[Any]] | None = None,
        after: Mapping[str, Sequence[Any]] | None = None,
    ) -> str:
        """Return the header and some rows as the file has them, quotes and spaces included.

        Only text that a spreadsheet would run as a formula changes, as in `csv_text`.

        Args:
            rows: Their positions.
            before: New columns to put in front: for each name, a value for each of `rows`.
            after: New columns to put at the end.
        """
        front, back = before or {}, after or {}
        records = [(self.lines[row], self.rows[row], place + 1) for place, row in enumerate(rows)]
        if self.header is not None:
            records.insert(0, (self._original.header_line if self._original else 0, self.header, 0))
        added = [[name, *values] for name, values in (*front.items(), *back.items())]
        lines, out = self._original.text.split("\n") if self._original else [], []
        for line, cells, place in records:
            written = as_written(lines, line, self.delimiter) if lines else []
            if not place and self._original and self._original.lacks_index_name:
                written.insert(0, "")
            for column, cell in enumerate(cells):
                if not lines or is_formula(cell) or (back and column >= len(written)):
                    written[column : column + 1] = [spelled(cell, self.delimiter)]
            new = [spelled(values[place], self.delimiter) for values in added]
            kept = written[: len(cells)] if back else written
            out.append(self.delimiter.join([*new[: len(front)], *kept, *new[len(front) :]]) + "\n")
        return "".join(out)

    def error(self, row: int, column: int, message: str) -> InputError:
        """Return an error that names the file, the row's line and the column."""
        name = repr(self.header[column]) if self.header and self.header[column] else column + 1
        return InputError(f"{self.source}, row {self.lines[row]}, column {name}: {message}")

    def _cells(self, column: int) -> list[str]:
        return [*map(operator.itemgetter(column), self.rows)]

    def _numbers(
        self,
        cells: list[str],
        rows: Any,
        column: int,
        mark: str | None = None,
        usual_mark: str | None = None,
    ) -> Floats:
        if self.delimiter == "," and mark != "," and (values := plain_numbers(cells)) is not None:
            return values
        shapes = shapes_of(cells)
        mark = mark or self._decimal_mark(shapes) or usual_mark
        if cells and (values := marked_numbers(cells, shapes, mark)) is not None:
            return values
        values = np.empty(len(cells))
        for position, cell in enumerate(cells):  # the slow way names the cell
            try:
                values[position] = parse_number(cell, mark)
            except InputError as error:
                raise self.error(rows[position], column, str(error)) from None
        return values

    def _decimal_mark(self, cells: set[str]) -> str | None:
        """Settle cells like 1,234 by their column, then the other columns, then the delimiter."""
        if own := marks_shown(cells):
            return own.pop() if len(own) == 1 else None
        if not any("." in cell or "," in cell for cell in cells):
            return None
        commas = any("," in cell for cell in cells)
        plain = any(cell.lstrip("-").isdigit() for cell in cells)
        if len(self._marks) == 1:
            # Among decimal commas, a column of nothing but 1.234 may be a slip, not thousands.
            return next(iter(self._marks)) if commas or plain or "." in self._marks else None
        if self.delimiter == ";":
            return "," if commas else None if plain else "."
        return None if commas else "."

    @cached_property
    def _marks(self) -> set[str]:
        numeric = [column for column in range(self.width) if self.holds_numbers(column)]
        return marks_shown(shapes_of([row[c] for row in self.rows[:2000] for c in numeric]))

    @cached_property
    def _index_width(self) -> int:
        unnamed = re.compile(r"|Unnamed: \d+").fullmatch
        return len([*itertools.takewhile(unnamed, self.header or [])])
