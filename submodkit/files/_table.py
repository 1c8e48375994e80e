"""A table that has been read: its columns as text, numbers or vectors, and its rows for output."""

import contextlib
import itertools
import re
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from submodkit._base.arrays import Floats
from submodkit._base.errors import InputError
from submodkit._base.vectors import usual_length
from submodkit.files import _csv, _export
from submodkit.files._layout import lacks_value, normalise
from submodkit.files._numbers import GAPS, is_number, marks_shown
from submodkit.files._quantities import ColumnReader, Quantities, first_stray, shapes_of, usual_unit
from submodkit.files._storage import Columns, ListedRows, joined, positions_in
from submodkit.files._text import FilePath, source_of, suffix_of

NewColumns: TypeAlias = Mapping[str, Sequence[Any]] | None

_SAMPLE = 200  # the cells, spread over a column, that show whether it holds numbers
_VECTOR_SAMPLE = 30
_MARK_SAMPLE = 2000  # the rows at the top that show the table's decimal mark
_UNNAMED = re.compile(r"|Unnamed: \d+")
_PANDAS_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


class Original(NamedTuple):
    """The text that a table was read from."""

    text: str
    header_line: int
    lacks_index_name: bool = False


@attrs.frozen(eq=False)
class Table:
    r"""A table that `read_table` has read, with its columns available as text, numbers or vectors.

    It behaves the same for every file format. Its methods number rows and columns from 0, and their
    error messages name the file, the row and the column of a bad cell.

    Attributes:
        source: The name of the file, as error messages give it.
        header: The names of the columns, or `None` if the first row is data.
        delimiter: The character that separates the cells of a text file. For other formats it is a
            comma.
        encoding_guessed: Whether the file was not valid Unicode, and was read as Windows-1252.

    Cost:
        Reading one column takes time and memory in proportion to the number of rows. The property
        `rows` creates a string for every cell, so avoid it for large tables.

    Examples:
        >>> from submodkit.files import read_table, write_file
        >>> write_file("parts.csv", "Name,Unit cost\nbolt,0.5\nnut,0.25\n")
        >>> table = read_table("parts.csv")
        >>> table.cells(0)
        ['bolt', 'nut']
        >>> table.numbers(table.find("unit_cost")).tolist()
        [0.5, 0.25]
    """

    source: str
    header: list[str] | None
    _rows: list[list[str]] | Columns = attrs.field(repr=False)
    _lines: Sequence[int] = attrs.field(repr=False)
    delimiter: str
    encoding_guessed: bool
    _original: Original | None = attrs.field(default=None, repr=False, kw_only=True)
    # Holds `rows` once they are made. The caller may change them, so they then count.
    _made: list[list[list[str]]] = attrs.field(factory=list, repr=False, init=False)

    @property
    def rows(self) -> list[list[str]]:
        """The rows below the header, as equally long lists of strings, without the empty lines."""
        if not isinstance(self._rows, Columns):
            return self._rows
        if not self._made:
            columns = map(self.cells, range(self.width))
            self._made.append([*map(list, zip(*columns, strict=True))])
        return self._made[0]

    @cached_property
    def lines(self) -> list[int]:
        """The line of the file on which each row starts.

        For Parquet, and for a table from several files, it is the row's number, counted from 1.
        """
        return self._lines if isinstance(self._lines, list) else [*self._lines]

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.header) if self.header else self._columns.width

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self._lines)

    def cells(self, column: int, rows: Sequence[int] | None = None) -> list[str]:
        """Return the cells of a column as strings without surrounding spaces.

        Pass `rows` to get only the cells of those rows. For a large table, this method is much
        cheaper than the property `rows`.
        """
        return self._columns.cells(column, rows)

    def find(self, *names: str) -> int | None:
        """Return the position of the column that has one of these names, or `None` if none has.

        Letter case, spaces and punctuation are ignored. If several columns match, it raises
        `InputError`.
        """
        wanted = {normalise(name) or name for name in names}
        header = self.header or []
        found = [i for i, name in enumerate(header) if (normalise(name) or name) in wanted]
        if len(found) > 1:
            both = " and ".join(repr(header[column]) for column in found[:2])
            raise InputError(
                f"{self.source}: columns {both} mean the same thing; rename or remove one"
            )
        return found[0] if found else None

    def is_index(self, column: int) -> bool:
        """Tell whether a column is a row index, as pandas, Dask and R write it."""
        return column in self._index_columns

    def holds_numbers(self, column: int) -> bool:
        """Tell whether at least half of a column's cells are numbers, judging by a sample.

        Missing values are not counted.
        """
        parsed = self._columns.floats(column)
        if parsed is not None:
            return not np.isnan(parsed[self._spread(_SAMPLE)]).all()
        sample = self.cells(column, self._spread(_SAMPLE))
        present = [cell for cell in sample if not lacks_value(cell)]
        return bool(present) and 2 * sum(map(is_number, present)) >= len(present)

    def numbers(self, column: int, *, empty: float | None = None, percent: bool = False) -> Floats:
        """Return a column as finite numbers, or raise an `InputError` that names the bad cell.

        Args:
            column: The position of the column.
            empty: The value to use for an empty cell. By default an empty cell is an error.
            percent: Whether to accept percentages, and read `5%` as 0.05.
        """
        parsed = self._parsed(column)
        if parsed is not None and not np.isnan(parsed).any():
            return parsed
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
        """Read a column of numbers that may have a common unit, or missing values such as `NA`.

        Args:
            column: The position of the column.
            decimal_mark: `"."` or `","`. It decides how to read a cell such as `1,234`, if the rest
                of the table does not show which mark is in use.

        Raises:
            InputError: A number is ambiguous or too large.
        """
        parsed = self._parsed(column, decimal_mark)
        if parsed is not None:
            return Quantities(parsed)
        reader = self._reader(column, decimal_mark)
        with contextlib.suppress(InputError):  # the whole column may settle an ambiguous number
            top = reader.quantities(self.cells(column, range(min(self.height, _SAMPLE))))
            if top.values is None:  # this spares reading a column of text
                return top
        return reader.quantities(self.cells(column))

    def stray_row(self, column: int) -> int | None:
        """Return the first row that is not a number, in a column that otherwise holds numbers.

        An example of such a cell is `about 1.6`. The result is `None` if there is no such row, or
        if fewer than three quarters of the cells are numbers with the same unit.
        """
        sample = self.cells(column, self._spread(_SAMPLE))
        unit = usual_unit(sample)
        return None if unit is None else first_stray(self.cells(column), unit)

    def vectors(self, column: int) -> NDArray[np.floating[Any]] | None:
        """Read a column of equally long vectors, stored as lists or as text such as `[0.5, 0.1]`.

        Returns:
            A matrix with a row for each cell, which may be read-only. A missing cell gives a row of
                NaN. The result is `None` if the column holds something else, such as lists of many
                different lengths.

        Raises:
            InputError: Most cells are such vectors, but at least one is not.
        """
        if self._columns.floats(column) is not None:
            return None
        sample = self.cells(column, self._spread(_VECTOR_SAMPLE))
        if GAPS.issuperset(sample):
            sample = [cell for cell in self.cells(column) if cell not in GAPS][:_VECTOR_SAMPLE]
        length = usual_length([cell for cell in sample if cell not in GAPS])
        if length is None:
            return None
        return self._columns.vectors(column, length, partial(self._error_in, column))

    def excerpt(
        self, rows: Sequence[int], before: NewColumns = None, after: NewColumns = None
    ) -> str:
        """Return the header and some rows as delimited text.

        The rows of a text file keep their original quotes and spaces. The only change is that text
        which a spreadsheet would run as a formula is escaped, as in `csv_text`.

        Args:
            rows: The positions of the rows.
            before: New columns to put in front, as a mapping from each column's name to its values.
                It needs one value for each of `rows`.
            after: New columns to put at the end, in the same form.
        """
        return self._delimited(rows, before or {}, after or {}, self.delimiter)

    def write(
        self,
        path: FilePath,
        rows: Sequence[int],
        before: NewColumns = None,
        after: NewColumns = None,
    ) -> None:
        """Write some rows to a file, whose suffix chooses the format as for `write_table`.

        The cells keep their types, including nested cells. When a text file is written as JSON
        Lines or Parquet, a column becomes numbers, booleans or lists if all of its cells have that
        form. `rows`, `before` and `after` are as for `excerpt`.
        """
        before = before or {}
        after = after or {}
        if _export.table_format(path) == "text":
            is_kept = self._original and not (
                suffix_of(path) == ".csv" and self._needs_commas(rows)
            )
            delimiter = self.delimiter if is_kept else _export.delimiter_for(path)
            _export.write_packed(path, self._delimited(rows, before, after, delimiter).encode())
            return
        columns = [self._typed(column, rows) for column in range(self.width)]
        _export.write_columns(
            path,
            [*before, *_names(self), *after],
            [*before.values(), *columns, *after.values()],
            self._columns.metadata,
        )

    def followed_by(self, others: Sequence["Table"]) -> "Table":
        """Return one table with the rows of this table and then those of the other tables.

        All the tables must have the same format and the same columns.
        """

        def storage(table: Table) -> Columns:
            if (table._columns.typed, table.delimiter) != (self._columns.typed, self.delimiter):
                both = f"{self.source} and {table.source}"
                raise InputError(f"{both} differ in format or delimiter; save both in the same way")
            return table._columns

        tables = [self, *others]
        parts = [*map(storage, tables)]
        positions = [positions_in(_names(t), t.source, _names(self), self.source) for t in tables]
        columns = joined(parts, positions)
        columns.parts = [(table.source, table.lines) for table in tables]
        source = source_of([table.source for table in tables])
        guessed = any(table.encoding_guessed for table in tables)
        lines = range(1, columns.height + 1)
        return Table(source, self.header, columns, lines, self.delimiter, guessed)

    def error(self, row: int, column: int, message: str) -> InputError:
        """Return an error that names the file, the row's line and the column."""
        name = repr(self.header[column]) if self.header and self.header[column] else column + 1
        place = f"row {self._lines[row]}"
        for source, lines in self._columns.parts:
            if 0 <= row < len(lines):
                place += f" (row {lines[row]} of {source})"
            row -= len(lines)
        return InputError(f"{self.source}, {place}, column {name}: {message}")

    @property
    def _columns(self) -> Columns:
        if isinstance(self._rows, Columns) and not self._made:
            return self._rows
        return ListedRows(self.rows)

    def _spread(self, count: int) -> range:
        """Return about so many rows, evenly spaced."""
        return range(0, self.height, max(1, self.height // count))

    def _parsed(self, column: int, mark: str | None = None) -> Floats | None:
        """Return the parser's own numbers, unless the table may mean `1.234` as a thousand."""
        parsed = self._columns.floats(column)
        if parsed is None or self._columns.typed:
            return parsed
        if mark is not None:
            return parsed if mark == "." else None
        if self.delimiter == "," or self._marks == {"."}:
            return parsed
        return parsed if not self._marks and self.delimiter != ";" else None

    def _reader(self, column: int, mark: str | None = None) -> ColumnReader:
        error = partial(self._error_in, column)
        return ColumnReader(self.delimiter, mark, lambda: self._marks, error)

    def _error_in(self, column: int, row: int, message: str) -> InputError:
        return self.error(row, column, message)

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the columns of numbers prove to be in use."""
        top = range(min(self.height, _MARK_SAMPLE))
        numeric = filter(self.holds_numbers, range(self.width))
        return marks_shown(shapes_of([cell for c in numeric for cell in self.cells(c, top)]))

    @cached_property
    def _index_columns(self) -> set[int]:
        header = self.header or []
        leading = len([*itertools.takewhile(_UNNAMED.fullmatch, header)])
        named = (column for column, name in enumerate(header) if _PANDAS_INDEX.fullmatch(name))
        return {*range(leading), *named, *getattr(self._rows, "index_columns", ())}

    def _needs_commas(self, rows: Sequence[int]) -> bool:
        """Where a spreadsheet splits at commas, quotes protect only cells that commas separate."""
        columns = (self.cells(column, rows) for column in range(self.width))
        cells = itertools.chain(self.header or [], itertools.chain.from_iterable(columns))
        return self.delimiter != "," and any(map(_csv.has_formula_after_comma, cells))

    def _delimited(
        self,
        rows: Sequence[int],
        before: Mapping[str, Sequence[Any]],
        after: Mapping[str, Sequence[Any]],
        delimiter: str,
    ) -> str:
        def added(columns: Mapping[str, Sequence[Any]], place: int) -> list[str]:
            cells = (values[place] if place >= 0 else name for name, values in columns.items())
            return [_csv.spelled(cell, delimiter) for cell in cells]

        records = self._records(rows, delimiter, padded=bool(after))
        return "".join(
            delimiter.join([*added(before, place), record, *added(after, place)]) + "\n"
            for place, record in enumerate(records, 0 if self.header is None else -1)
        )

    def _records(self, rows: Sequence[int], delimiter: str, *, padded: bool) -> list[str]:
        """Return the text of the header, if there is one, and of some rows."""
        if self._original is None or delimiter != self.delimiter:
            columns = [self.cells(column, rows) for column in range(self.width)]
            header = [] if self.header is None else [self.header]
            records = [*header, *zip(*columns, strict=True)]
            return [_csv.record_text(cells, delimiter) for cells in records]
        text, header_line, lacks_index_name = self._original
        lines = text.split("\n")
        starts = [header_line] * (self.header is not None) + [self._lines[row] for row in rows]
        if lacks_index_name:
            lines[header_line - 1] = (
                _csv.spelled("", delimiter) + delimiter + lines[header_line - 1]
            )
        width = self.width if padded else None
        with _csv.long_cells(len(text)):
            return [_csv.record_at(lines, start, delimiter, width) for start in starts]

    def _typed(self, column: int, rows: Sequence[int]) -> Any:
        """Return some cells with their types. The whole column decides, whichever rows they are."""
        if not self._columns.nested:
            with contextlib.suppress(InputError):
                vectors = self.vectors(column)
                if vectors is not None:
                    return [None if np.isnan(v).all() else v.tolist() for v in vectors[[*rows]]]
        if self._columns.typed:
            return self._columns.values(column, rows)
        cells = self.cells(column)
        with contextlib.suppress(InputError):
            numbers, unit, _ = self.quantities(column)
            if numbers is not None and not unit and not np.isnan(numbers).all():
                return _export.typed_numbers(cells, numbers.tolist(), rows)
        return _export.typed_texts(cells, rows)


def _names(table: Table) -> list[str]:
    return table.header or [str(column + 1) for column in range(table.width)]
