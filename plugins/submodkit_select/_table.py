"""Rows from a table, whose columns may be numbers, vectors, dates or categories."""

import math
import re
import reprlib
import warnings
from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np

from submodkit import InputError, SubmodkitWarning
from submodkit.files import Quantities, Table
from submodkit_select import _dates
from submodkit_select._data import Array, Data, Keys, Kind, NewColumns

_IDENTIFIER = re.compile(r"(?i:(?:.*[\W_])?id|index|row)|.*[a-z]I[Dd]")
_POSTAL_OR_PHONE = re.compile(r"(?i)(?:.*[\W_])?(?:zip|(?:zip|post|postal).?code|(?:tele)?phone)")
_SERIAL = re.compile(r"(?i)(?:.*[\W_])?(?:no|nr|number|code|key)\.?")
_FEWEST_SERIAL = 10  # fewer numbers all differ by chance
# Fewer than among numbers: `None` and `-` may well be categories.
_TEXT_GAPS = {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "\\N"}
_DATE_GAPS = _TEXT_GAPS | {"None", "-", "?", "0000-00-00", "0000-00-00 00:00:00"}
_LIKE_A_NUMBER = re.compile(r"\W{0,3}\d[\d\W]*[^\d]{0,6}")
_SHORTEST_EMBEDDING = 16  # a shorter vector may be coordinates, whose every digit counts
_MOST_OFFSET = 100  # in spreads; float32 then keeps five digits of the differences between rows
_LARGEST_EXACT = 2**53


class TableData(Data):
    def __init__(self, table: Table, decimal_mark: str | None, date_format: str | None) -> None:
        if not table.height:
            raise InputError(f"{table.source}: there are no rows below the header")
        header = table.header or [""] * table.width
        self.source = table.source
        self.names = [name or str(number) for number, name in enumerate(header, 1)]
        self.size = table.height
        self._table = table
        self._decimal_mark = decimal_mark
        self._date_format = date_format
        self._read_quantities: dict[int, Quantities] = {}
        self._read_vectors: dict[int, Array | None] = {}
        self._samples: dict[int, list[str]] = {}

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
            return "ambiguous numbers; see --decimal-mark"
        if values is not None:
            return "empty" if np.isnan(values).all() else None
        if self.kind(column) == "dates":
            return "dates"
        stray = self._table.stray_row(column)
        if stray is None and not self._is_mixed(column):
            return "text"
        return f"text, as {self._cell(odd_row if stray is None else stray, column)}"

    def stray_cell(self, column: int) -> str | None:
        row = self._table.stray_row(column)
        return None if row is None else self._cell(row, column)

    def holds_vectors(self, column: int) -> bool:
        return self._vectors(column) is not None

    def width(self, column: int) -> int:
        vectors = self._vectors(column)
        return 1 if vectors is None else vectors.shape[1]

    def kind(self, column: int) -> Kind:
        if self.holds_vectors(column):
            return "vectors"
        if self._quantities(column).values is not None and not self._has_date_format(column):
            return "numbers"
        sample = self._sample(column)
        dated = sum(bool(_dates.readers_of(cell, self._date_format)) for cell in sample)
        return "dates" if 2 * dated > len(sample) else "categories"

    def unit(self, column: int) -> str:
        kind = self.kind(column)
        if kind == "numbers":
            return self._quantities(column).unit
        return "days" if kind == "dates" else ""

    def values(self, columns: list[int]) -> Array:
        readers = {
            "numbers": self._costs,
            "vectors": self._embedding,
            "dates": self._days,
            "categories": self._codes,
        }
        parts = [readers[self.kind(column)](column) for column in columns]
        if len(parts) == 1 and parts[0].ndim == 2:
            return parts[0]  # an embedding is not copied
        return np.column_stack(parts)

    def labels(self, column: int) -> list[str]:
        return self._table.cells(column)

    def keys(self, other: Self, pairs: list[tuple[int, int]]) -> tuple[dict[int, Hashable], Keys]:
        """Short columns narrow down the rows first, so that long texts are read only for those."""

        def length(pair: tuple[int, int]) -> int:
            return 0 if self.holds_vectors(pair[0]) else sum(map(len, other.labels(pair[1])))

        here: dict[int, Hashable] = dict.fromkeys(range(self.size))
        there: Keys = [None] * other.size
        for column, theirs in sorted(pairs, key=length):
            own, wanted = self._matching_keys(column, [*here], other, theirs)
            there = [*zip(there, wanted, strict=True)]
            matching = set(there)
            longer = zip(here, zip(here.values(), own, strict=True), strict=True)
            here = {row: key for row, key in longer if key in matching}
        return here, there

    def error(self, row: int, column: int, message: str) -> InputError:
        return self._table.error(row, column, message)

    def excerpt(self, rows: list[int], before: NewColumns, after: NewColumns) -> str:
        return self._table.excerpt(rows, before, after)

    def write(self, path: str, rows: list[int], before: NewColumns, after: NewColumns) -> None:
        self._table.write(path, rows, before, after)

    def keys_by_value(self, column: int, rows: Sequence[int], kind: Kind) -> Keys:
        """Return a key for some cells that does not depend on the format they were saved in."""
        vectors = self._vectors(column) if kind == "vectors" else None
        if vectors is not None:
            with np.errstate(over="ignore"):
                return [hash(vectors[row].astype(np.float32).tobytes()) for row in rows]
        cells = self._table.cells(column, rows)
        numbers = self._quantities(column).values if kind == "numbers" else None
        if numbers is not None:
            return [_number_key(*pair) for pair in zip(numbers[rows].tolist(), cells, strict=True)]
        if kind == "dates":
            return [cell.replace("T", " ").removesuffix(" 00:00:00") for cell in cells]
        return [re.sub(r"\s", "", cell.casefold()) for cell in cells]

    def _matching_keys(
        self, column: int, rows: list[int], other: Self, their_column: int
    ) -> tuple[Keys, Keys]:
        """Match cells by their text where that finds them all, and otherwise by their values."""
        if not self.holds_vectors(column):
            ours: Keys = [*self._table.cells(column, rows)]
            theirs: Keys = [*other.labels(their_column)]
            if set(theirs) <= set(ours):
                return ours, theirs
        kind = self.kind(column)
        theirs = other.keys_by_value(their_column, range(other.size), kind)
        return self.keys_by_value(column, rows, kind), theirs

    def _is_identifier(self, column: int) -> bool:
        name = self.names[column]
        if _IDENTIFIER.fullmatch(name) or _POSTAL_OR_PHONE.fullmatch(name):
            return True
        if _SERIAL.fullmatch(name):  # `Order No` names the rows; `Copy number` measures them
            return _FEWEST_SERIAL <= self.size == len({*filter(str.isdigit, self.labels(column))})
        return self._table.is_index(column)

    def _quantities(self, column: int) -> Quantities:
        if column not in self._read_quantities:
            try:
                self._read_quantities[column] = self._table.quantities(column, self._decimal_mark)
            except InputError as error:
                hint = ", or give --decimal-mark" * ("is ambiguous" in str(error))
                raise InputError(f"{error}{hint}") from None
        return self._read_quantities[column]

    def _vectors(self, column: int) -> Array | None:
        if column not in self._read_vectors:
            self._read_vectors[column] = self._table.vectors(column)
        return self._read_vectors[column]

    def _embedding(self, column: int) -> Array:
        """Return long vectors as float32, so that the same rows are picked from every format."""
        vectors = self._vectors(column)
        assert vectors is not None
        if vectors.dtype != np.float32 and _suits_float32(vectors):
            vectors = self._read_vectors[column] = vectors.astype(np.float32)
        return vectors

    def _costs(self, column: int) -> Array:
        values, _, row = self._quantities(column)
        if values is not None:
            return values
        try:
            return self._table.numbers(column, percent=True)  # 5% beside 0.07
        except InputError:
            cell = reprlib.repr(self._table.cells(column, [row or 0])[0])
            fault = f"{cell} is not a number, or not in the unit of the rows above"
            raise self.error(row or 0, column, fault) from None

    def _sample(self, column: int) -> list[str]:
        if column not in self._samples:
            thinned = self._table.cells(column, range(0, self.size, self.size // 1000 + 1))
            cells = self.labels(column) if _DATE_GAPS.issuperset(thinned) else thinned
            present = [cell for cell in cells if cell not in _DATE_GAPS]
            self._samples[column] = present[:: max(1, len(present) // 10)]
        return self._samples[column]

    def _has_date_format(self, column: int) -> bool:
        """Only --date-format makes a date of a number such as 20240131."""
        layout = self._date_format
        if layout is None or not self._sample(column):
            return False
        sample = self._sample(column)
        width = len(layout.replace("%Y", "YYYY"))  # or 1234 would be the year 12, March 4
        return all(len(c) == width and layout in _dates.readers_of(c, layout) for c in sample)

    def _is_mixed(self, column: int) -> bool:
        """Tell whether a column of text could be mistaken for numbers."""
        sample = self._sample(column)
        numeric = sum(bool(_LIKE_A_NUMBER.fullmatch(cell[:40])) for cell in sample)
        return 2 * numeric > len(sample)

    def _cell(self, row: int | None, column: int) -> str:
        cell = reprlib.repr(self._table.cells(column, [row or 0])[0])
        return f"{cell} in row {self._table.lines[row or 0]}"

    def _codes(self, column: int) -> Array:
        if self._is_mixed(column):
            odd = self.stray_cell(column) or self._cell(self._quantities(column).odd_row, column)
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


def _suits_float32(vectors: Array) -> bool:
    """Tell whether vectors are long, and rounding them would not blur their differences."""
    if vectors.shape[1] < _SHORTEST_EMBEDDING:
        return False
    highest = np.fmax.reduce(vectors)
    lowest = np.fmin.reduce(vectors)
    size = np.fmax.reduce(np.fmax(highest, -lowest))
    return bool(1e-15 < size < 1e15 and size < _MOST_OFFSET * np.fmax.reduce(highest - lowest))


def _number_key(number: float, cell: str) -> float | str | None:
    if math.isnan(number):
        return None
    return cell if cell.isdigit() and number >= _LARGEST_EXACT else number
