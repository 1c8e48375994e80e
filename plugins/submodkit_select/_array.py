"""Rows from a .npy file."""

import io
import tokenize
from collections.abc import Hashable
from typing import Self

import numpy as np

from submodkit import InputError
from submodkit.files import csv_text, write_file, write_table
from submodkit_select._data import Array, Data, Keys, NewColumns, is_npy, is_plain_csv

_DAMAGE = (OSError, ValueError, OverflowError, SyntaxError, TypeError, tokenize.TokenError)


class ArrayData(Data):
    def __init__(self, path: str) -> None:
        try:
            array = np.lib.format.open_memmap(path, "r")  # refuses pickled objects
        except FileNotFoundError:
            raise InputError(f"{path}: no such file; check the path") from None
        except _DAMAGE as error:
            raise InputError(
                f"{path}: cannot be read as a .npy array of numbers: {error}"
            ) from None
        if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
            raise InputError(
                f"{path}: needs rows of numbers, got {array.dtype}, shape {array.shape}"
            )
        self._array = array.reshape(len(array), -1)
        self.source = path
        self.size = len(array)
        self.names = [str(number + 1) for number in range(self._array.shape[1])]

    def values(self, columns: list[int]) -> Array:
        everything = columns == list(range(len(self.names)))
        return self._array if everything else self._array[:, columns]

    def labels(self, column: int) -> list[str]:
        values = self._array[:, column].tolist()
        return [str(value).removesuffix(".0") if value == value else "" for value in values]

    def keys(self, other: Self, pairs: list[tuple[int, int]]) -> tuple[dict[int, Hashable], Keys]:
        def keys_of(values: Array) -> Keys:
            return [row.astype(float).tobytes() for row in np.asarray(values)]

        ours, theirs = map(list, zip(*pairs, strict=True))
        return dict(enumerate(keys_of(self.values(ours)))), keys_of(other.values(theirs))

    def error(self, row: int, column: int, message: str) -> InputError:
        return InputError(f"{self.source}, row {row + 1}, column {column + 1}: {message}")

    def excerpt(self, rows: list[int], before: NewColumns, after: NewColumns) -> str:
        return csv_text(zip(*before.values(), *self._array[rows].T, *after.values(), strict=True))

    def write(self, path: str, rows: list[int], before: NewColumns, after: NewColumns) -> None:
        if is_npy(path):
            buffer = io.BytesIO()
            np.save(buffer, self._array[rows], allow_pickle=False)
            write_file(path, buffer.getvalue())
        elif is_plain_csv(path):
            write_file(path, self.excerpt(rows, before, after))
        else:
            columns = dict(zip(self.names, self._array[rows].T.tolist(), strict=True))
            write_table(path, {**before, **columns, **after})
