"""The rows to choose from: a text table or a .npy array, behind one interface."""

import io
import re
import tokenize
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from submodkit import InputError
from submodkit.files import Table, csv_text

_IDENTIFIER = re.compile(r"(?i:(?:.*[\W_])?id|index|row)|.*[a-z]I[Dd]")


class Data(ABC):
    source: str
    names: list[str]  # of the columns
    size: int

    def column(self, name: str) -> int:
        """Find a column by name, or by its number from 1."""
        if (found := self._find(name)) is not None:
            return found
        if name.strip().isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        known = ", ".join(self.names[:30])
        raise InputError(f"{self.source} has no column {name!r}; its columns are {known}")

    def _find(self, name: str) -> int | None:
        return None

    def is_feature(self, column: int) -> bool:
        return True

    @abstractmethod
    def numbers(self, columns: list[int], *, signed: bool) -> NDArray[Any]: ...

    @abstractmethod
    def labels(self, column: int) -> list[str]: ...

    @abstractmethod
    def render(self, rows: list[int], output: str | None, numbered: bool) -> str | bytes:
        """Return some rows in the form that the output's name asks for."""


class TextData(Data):
    def __init__(self, table: Table) -> None:
        if not table.rows:
            raise InputError(f"{table.source}: there are no rows below the header")
        self._table, self.source, self.size = table, table.source, len(table.rows)
        header = table.header or [""] * table.width
        self.names = [name or str(number) for number, name in enumerate(header, 1)]

    def _find(self, name: str) -> int | None:
        return self._table.find(name)

    def is_feature(self, column: int) -> bool:
        identifies = self._table.is_index(column) or _IDENTIFIER.fullmatch(self.names[column])
        return not identifies and self._table.holds_numbers(column)

    def numbers(self, columns: list[int], *, signed: bool) -> NDArray[Any]:
        values = np.column_stack([self._table.numbers(c, percent=True) for c in columns])
        if not signed and (negative := np.argwhere(values < 0)).size:
            row, column = negative[0]
            raise self._table.error(row, columns[column], "the value must not be negative")
        return values

    def labels(self, column: int) -> list[str]:
        labels = [row[column] for row in self._table.rows]
        if "" in labels:
            raise self._table.error(labels.index(""), column, "the label is empty")
        return labels

    def render(self, rows: list[int], output: str | None, numbered: bool) -> str:
        table = self._table
        lines = [[row + 1] * numbered + [*table.rows[row]] for row in rows]
        header = [] if table.header is None else [["row"] * numbered + table.header]
        return csv_text([*header, *lines], table.delimiter)


class ArrayData(Data):
    def __init__(self, path: str) -> None:
        try:
            array = np.lib.format.open_memmap(path, "r")  # refuses pickled objects
        except FileNotFoundError:
            raise InputError(f"{path}: no such file; check the path") from None
        except (
            OSError,
            ValueError,
            OverflowError,
            SyntaxError,
            TypeError,
            tokenize.TokenError,
        ) as error:
            raise InputError(f"{path}: not a whole .npy array of numbers: {error}") from None
        if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
            raise InputError(
                f"{path}: needs rows of numbers, got {array.dtype}, shape {array.shape}"
            )
        self._array, self.source, self.size = array.reshape(len(array), -1), path, len(array)
        self.names = [str(number + 1) for number in range(self._array.shape[1])]

    def numbers(self, columns: list[int], *, signed: bool) -> NDArray[Any]:
        everything = columns == list(range(len(self.names)))
        values = self._array if everything else self._array[:, columns]
        for start in range(0, self.size, 10_000):
            part = values[start : start + 10_000]
            if (bad := np.argwhere(~(np.isfinite(part) & (signed | (part >= 0))))).size:
                row, column = bad[0]
                kind = "finite" if signed else "finite, non-negative"
                raise InputError(
                    f"{self.source}, row {start + row + 1}, column {columns[column] + 1}: "
                    f"{part[row, column]} is not a {kind} number"
                )
        return values

    def labels(self, column: int) -> list[str]:
        values = self.numbers([column], signed=True)[:, 0].tolist()
        return [str(value).removesuffix(".0") for value in values]

    def render(self, rows: list[int], output: str | None, numbered: bool) -> str | bytes:
        picked = self._array[rows]
        if is_npy(output):
            buffer = io.BytesIO()
            np.save(buffer, picked, allow_pickle=False)
            return buffer.getvalue()
        return csv_text(
            [row + 1] * numbered + [*cells] for row, cells in zip(rows, picked, strict=True)
        )


def is_npy(path: str | None) -> bool:
    return path is not None and Path(path).suffix.lower() == ".npy"
