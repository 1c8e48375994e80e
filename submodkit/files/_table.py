"""The one table reader."""

import re
from collections.abc import Collection
from functools import cached_property

import attrs
import numpy as np

from submodkit._base.arrays import Floats
from submodkit._base.errors import InputError
from submodkit.files._layout import (
    MISSING,
    Record,
    count_titles,
    filled_width,
    looks_like_header,
    normalise,
    split_records,
)
from submodkit.files._numbers import is_number, marks_shown, parse_number
from submodkit.files._text import FilePath, decode, read_bytes

LARGEST_TABLE = 256_000_000
_PLAIN = re.compile(r"[0-9eE+\-.]*")
_TOTALS = {"total", "totals", "grandtotal", "sum", "subtotal", "average"}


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
        unnamed = self.header is not None and re.fullmatch(r"|Unnamed: \d+", self.header[column])
        return bool(unnamed) and (column == 0 or self.is_index(column - 1))

    def holds_numbers(self, column: int) -> bool:
        """Tell whether most of a column's cells, missing values aside, are numbers."""
        sample = [row[column] for row in self.rows[:: max(1, len(self.rows) // 200)]]
        present = [cell for cell in sample if normalise(cell) not in MISSING]
        return bool(present) and 2 * sum(map(is_number, present)) >= len(present)

    def numbers(self, column: int, *, empty: float | None = None, percent: bool = False) -> Floats:
        """Return a column as finite numbers, or raise an error that names the cell.

        Args:
            column: Its position.
            empty: The value of an empty cell, which is otherwise an error.
            percent: Read `5%` as 0.05.
        """
        cells = [row[column] for row in self.rows]
        if self.delimiter == "," and _PLAIN.fullmatch("".join(cells)):
            try:
                if np.isfinite(values := np.array([*map(float, cells)])).all():
                    return values
            except ValueError:
                pass  # the careful way names the cell
        mark, values = self._decimal_mark(cells), np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                if not cell and empty is not None:
                    values[row] = empty
                elif percent and cell.endswith("%"):
                    values[row] = parse_number(cell[:-1], mark) / 100
                else:
                    values[row] = parse_number(cell, mark)
            except InputError as error:
                raise self.error(row, column, str(error)) from None
        return values

    def error(self, row: int, column: int, message: str) -> InputError:
        """Return an error that names the file, the row's line and the column."""
        name = repr(self.header[column]) if self.header and self.header[column] else column + 1
        return InputError(f"{self.source}, row {self.lines[row]}, column {name}: {message}")

    def _decimal_mark(self, cells: list[str]) -> str | None:
        """Settle cells like 1,234 by their column, then the other columns, then the delimiter."""
        if own := marks_shown(cells):
            return own.pop() if len(own) == 1 else None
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
        return marks_shown(row[column] for row in self.rows[:2000] for column in numeric)


def read_table(
    path: FilePath,
    *,
    expect: Collection[str] = (),
    header: bool | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a delimited text file of at most 256 MB.

    The encoding, the delimiter and titles above the header are detected.

    Args:
        path: The file.
        expect: Column names that help to find the header below titles.
        header: Whether there is a header. By default there is unless the first row looks like
            data.
        encoding: Overrides the detected encoding.
    """
    return parse_table(read_bytes(path, LARGEST_TABLE), str(path), expect, header, encoding)


def parse_table(
    content: bytes, source: str, expect: Collection[str], header: bool | None, encoding: str | None
) -> Table:
    text, guessed = decode(content, source, encoding)
    records, delimiter = split_records(text, source)
    if not records:
        raise InputError(f"{source}: the file is empty")
    del records[: count_titles(records, expect)]
    if header is None:
        header = looks_like_header(records, source)
    names = records.pop(0).cells if header else None
    if names is not None and _lacks_index_name(names, records):
        names = ["", *names]
    width = filled_width(names or records[0].cells)
    if names is not None:  # unnamed columns count if they hold data
        width = max([width, *(filled_width(cells[: len(names)]) for _, cells in records)])
        names = names[:width]
    for line, cells in records:
        if len(cells) != width:
            if filled_width(cells) > width:
                raise InputError(
                    f"{source}, row {line}: {filled_width(cells)} cells where the table has "
                    f"{width} columns; quote cells that contain {delimiter!r}"
                )
            cells[:] = (cells + [""] * width)[:width]
    _refuse_totals(records, source)
    rows, lines = [record.cells for record in records], [record.line for record in records]
    return Table(source, names, rows, lines, delimiter, guessed)


def _lacks_index_name(names: list[str], records: list[Record]) -> bool:
    """R's write.table gives the row numbers no header cell."""
    return len(records) > 1 and all(
        len(cells) == len(names) + 1 and cells[-1] and cells[0] == str(number)
        for number, (_, cells) in enumerate(records, 1)
    )


def _refuse_totals(records: list[Record], source: str) -> None:
    if len(records) <= 2 or normalise(label := records[-1].cells[0]) not in _TOTALS:
        return
    if all(cells[0] != label for _, cells in records[:-1]):
        raise InputError(
            f"{source}, row {records[-1].line}: {label!r} looks like a summary, not data; "
            "remove the row or rename it"
        )
