"""Rows from a text table, whose columns may be numbers, dates or categories."""

import re
import reprlib
import warnings
from collections.abc import Hashable

import numpy as np

from submodkit import InputError, SubmodkitWarning
from submodkit.files import Quantities, Table
from submodkit_select import _dates
from submodkit_select._data import Array, Data, Kind, NewColumns

_IDENTIFIER = re.compile(r"(?i:(?:.*[\W_])?id|index|row)|.*[a-z]I[Dd]")
_POSTAL_OR_PHONE = re.compile(r"(?i)(?:.*[\W_])?(?:zip|(?:zip|post|postal).?code|(?:tele)?phone)")
_SERIAL = re.compile(r"(?i)(?:.*[\W_])?(?:no|nr|number|code|key)\.?")
_FEWEST_SERIAL = 10  # fewer numbers all differ by chance
# Fewer than among numbers: `None` and `-` may well be categories.
_TEXT_GAPS = {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "\\N"}
_DATE_GAPS = _TEXT_GAPS | {"None", "-", "?", "0000-00-00", "0000-00-00 00:00:00"}


class TextData(Data):
    def __init__(self, table: Table, decimal_mark: str | None, date_format: str | None) -> None:
        if not table.lines:
            raise InputError(f"{table.source}: there are no rows below the header")
        self._table, self.source, self.size = table, table.source, len(table.lines)
        self._decimal_mark, self._date_format = decimal_mark, date_format
        self._read: dict[int, Quantities] = {}
        self._samples: dict[int, list[str]] = {}
        header = table.header or [""] * table.width
        self.names = [name or str(number) for number, name in enumerate(header, 1)]

    def find(self, name: str) -> int | None:
        header = self._table.header or []
        return header.index(name) if header.count(name) == 1 else self._table.find(name)

    def reason_to_skip(self, column: int) -> str | None:
        if self._is_identifier(column):
            return "identifier"
        try:
            values, _, odd_row = self._quantities(column)
        except InputError:
            if self._table.holds_numbers(column):
                raise
            return "unclear numbers; see --decimal-mark"
        if values is not None:
            return "empty" if np.isnan(values).all() else None
        if self.kind(column) == "dates":
            return "dates"
        return f"text, as {self._cell(odd_row, column)}" if self._is_mixed(column) else "text"

    def kind(self, column: int) -> Kind:
        if self._quantities(column).values is not None and not self._has_date_format(column):
            return "numbers"
        sample = self._sample(column)
        dated = sum(bool(_dates.readers_of(cell, self._date_format)) for cell in sample)
        return "dates" if 2 * dated > len(sample) else "categories"

    def unit(self, column: int) -> str:
        return "days" if self.kind(column) == "dates" else self._quantities(column).unit

    def values(self, columns: list[int]) -> Array:
        readers = {"numbers": self._costs, "dates": self._days, "categories": self._codes}
        return np.column_stack([readers[self.kind(column)](column) for column in columns])

    def labels(self, column: int) -> list[str]:
        return self._table.cells(column)

    def keys(self, columns: list[int]) -> list[Hashable]:
        return [*zip(*map(self.labels, columns), strict=True)]

    def error(self, row: int, column: int, message: str) -> InputError:
        return self._table.error(row, column, message)

    def render(
        self, rows: list[int], output: str | None, before: NewColumns, after: NewColumns
    ) -> str:
        return self._table.excerpt(rows, before, after)

    def _is_identifier(self, column: int) -> bool:
        name = self.names[column]
        if _IDENTIFIER.fullmatch(name) or _POSTAL_OR_PHONE.fullmatch(name):
            return True
        if _SERIAL.fullmatch(name):  # `Order No` names the rows; `Copy number` measures them
            return _FEWEST_SERIAL <= self.size == len({*filter(str.isdigit, self.labels(column))})
        return self._table.is_index(column)

    def _quantities(self, column: int) -> Quantities:
        if column not in self._read:
            try:
                self._read[column] = self._table.quantities(column, self._decimal_mark)
            except InputError as error:
                hint = ", or give --decimal-mark" * ("is ambiguous" in str(error))
                raise InputError(f"{error}{hint}") from None
        return self._read[column]

    def _costs(self, column: int) -> Array:
        values, _, row = self._quantities(column)
        if values is not None:
            return values
        try:
            return self._table.numbers(column, percent=True)  # 5% beside 0.07
        except InputError:
            cell = reprlib.repr(self.labels(column)[row or 0])
            fault = f"{cell} is not a number, or not in the unit of the rows above"
            raise self.error(row or 0, column, fault) from None

    def _sample(self, column: int) -> list[str]:
        if column not in self._samples:
            cells = self.labels(column)
            thinned = [cell for cell in cells[:: self.size // 1000 + 1] if cell not in _DATE_GAPS]
            present = thinned or [cell for cell in cells if cell not in _DATE_GAPS]
            self._samples[column] = present[:: max(1, len(present) // 10)]
        return self._samples[column]

    def _has_date_format(self, column: int) -> bool:
        """Only --date-format makes a date of a number such as 20240131."""
        layout = self._date_format
        if layout is None or not (sample := self._sample(column)):
            return False
        width = len(layout.replace("%Y", "YYYY"))  # or 1234 would be the year 12, March 4
        return all(len(c) == width and layout in _dates.readers_of(c, layout) for c in sample)

    def _is_mixed(self, column: int) -> bool:
        """Tell whether a column of text could be mistaken for numbers."""
        sample = self._sample(column)
        numeric = sum(bool(re.fullmatch(r"\W{0,3}\d[\d\W]*[^\d]{0,6}", c[:40])) for c in sample)
        return 2 * numeric > len(sample)

    def _cell(self, row: int | None, column: int) -> str:
        cell = reprlib.repr(self.labels(column)[row or 0])
        return f"{cell} in row {self._table.lines[row or 0]}"

    def _codes(self, column: int) -> Array:
        if self._is_mixed(column):
            odd = self._cell(self._quantities(column).odd_row, column)
            message = f"column {self.names[column]!r} has {odd}, so it is compared as categories"
            warnings.warn(f"{self.source}: {message}", SubmodkitWarning, stacklevel=1)
        cells = self.labels(column)
        distinct = (cell for cell in dict.fromkeys(cells) if cell not in _TEXT_GAPS)
        codes = {cell: float(code) for code, cell in enumerate(distinct)}
        return np.array([codes.get(cell, np.nan) for cell in cells])

    def _days(self, column: int) -> Array:
        cells = self.labels(column)
        distinct = [cell for cell in dict.fromkeys(cells) if cell not in _DATE_GAPS]
        readers = _dates.readers_of(distinct[0], self._date_format).values()
        readings = [_dates.days_of(reader, distinct) for reader in readers]
        days = max(readings, key=len, default={})
        remedy = "give --date-format, such as %d/%m/%Y"
        if len(days) < len(distinct):
            odd = distinct[len(days)]
            fault = f"{reprlib.repr(odd)} is not a date like the others; correct it, or {remedy}"
            raise self.error(cells.index(odd), column, fault)
        for other in readings:
            if len(other) == len(days) and other != days:
                odd = next(cell for cell in distinct if other[cell] != days[cell])
                fault = f"{odd!r} may have the day or the month first; {remedy}"
                raise self.error(cells.index(odd), column, fault)
        first = min(days.values())
        return np.array([days.get(cell, np.nan) - first for cell in cells])
