"""A table that has been read: its cells, and its columns as numbers."""

import itertools
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from submodkit._base.arrays import Floats
from submodkit._base.errors import InputError
from submodkit.files._cells import guarded, spelled
from submodkit.files._columns import ColumnReader, Quantities, shapes_of
from submodkit.files._layout import lacks_value, normalise
from submodkit.files._numbers import is_number, marks_shown
from submodkit.files._packed import Packed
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
        lines: The line of the file on which each row starts.
        delimiter: What separates the cells.
        encoding_guessed: Whether the file was not Unicode, and was read as Windows-1252.
    """

    source: str
    header: list[str] | None
    _rows: list[list[str]] | Packed = attrs.field(repr=False)
    lines: list[int] = attrs.field(repr=False)
    delimiter: str
    encoding_guessed: bool
    _original: Original | None = attrs.field(default=None, repr=False, kw_only=True)

    @property
    def rows(self) -> list[list[str]]:
        """The rows below the header, all of one width. Empty rows are left out."""
        return self._rows.rows() if isinstance(self._rows, Packed) else self._rows

    @property
    def width(self) -> int:
        """The number of columns."""
        packed = self._rows if isinstance(self._rows, Packed) else None
        return packed.width if packed and not self.header else len(self.header or self.rows[0])

    def cells(self, column: int) -> list[str]:
        """Return a column as text. On a large table this is far cheaper than `rows`."""
        if isinstance(self._rows, Packed):
            return self._rows.column(column)
        return [row[column] for row in self._rows]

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
        sample = self.cells(column)[:: max(1, len(self.lines) // 200)]
        present = [cell for cell in sample if not lacks_value(cell)]
        return bool(present) and 2 * sum(map(is_number, present)) >= len(present)

    def numbers(self, column: int, *, empty: float | None = None, percent: bool = False) -> Floats:
        """Return a column as finite numbers, or raise an error that names the cell.

        Args:
            column: Its position.
            empty: The value of an empty cell, which is otherwise an error.
            percent: Read `5%` as 0.05.
        """
        cells = self.cells(column)
        rows = [row for row, cell in enumerate(cells) if cell or empty is None]
        values = np.full(len(cells), np.nan if empty is None else empty, float)
        shares = [row for row in rows if cells[row].endswith("%")] if percent else []
        for row in shares:
            cells[row] = cells[row][:-1].rstrip()
        present = [cells[row] for row in rows]
        values[rows] = self._reader(column).numbers(present, rows.__getitem__)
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
        return self._reader(column, decimal_mark).quantities(self.cells(column))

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
        added = [[name, *values] for name, values in (*front.items(), *back.items())]
        out = []
        for place, written in enumerate(self._written(rows), self.header is None):
            if back:
                written = (written + [""] * self.width)[: self.width]
            new = [spelled(values[place], self.delimiter) for values in added]
            cells = [*new[: len(front)], *written, *new[len(front) :]]
            out.append(self.delimiter.join(cells) + "\n")
        return "".join(out)

    def error(self, row: int, column: int, message: str) -> InputError:
        """Return an error that names the file, the row's line and the column."""
        name = repr(self.header[column]) if self.header and self.header[column] else column + 1
        return InputError(f"{self.source}, row {self.lines[row]}, column {name}: {message}")

    def _written(self, rows: Sequence[int]) -> list[list[str]]:
        """Return the cells of the header, if there is one, and of some rows."""
        original, mark, headed = self._original, self.delimiter, self.header is not None
        if original is None:
            records = [self.header or []] * headed + [self.rows[row] for row in rows]
            return [[spelled(cell, mark) for cell in cells] for cells in records]
        text = original.text.split("\n")
        lines = [original.header_line] * headed + [self.lines[row] for row in rows]
        found = [[guarded(cell, mark) for cell in as_written(text, line, mark)] for line in lines]
        if original.lacks_index_name:
            found[0].insert(0, "")
        return found

    def _reader(self, column: int, mark: str | None = None) -> ColumnReader:
        def error(row: int, message: str) -> InputError:
            return self.error(row, column, message)

        return ColumnReader(self.delimiter, mark, lambda: self._marks, error)

    @cached_property
    def _marks(self) -> set[str]:
        numeric = [column for column in range(self.width) if self.holds_numbers(column)]
        return marks_shown(shapes_of([cell for c in numeric for cell in self.cells(c)[:2000]]))

    @cached_property
    def _index_width(self) -> int:
        unnamed = re.compile(r"|Unnamed: \d+").fullmatch
        return len([*itertools.takewhile(unnamed, self.header or [])])
