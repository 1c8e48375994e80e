"""Rows from a .npy file."""

import io
import tokenize
from collections.abc import Hashable

import numpy as np

from submodkit import InputError
from submodkit.files import csv_text
from submodkit_select._data import Array, Data, NewColumns, is_npy

_DAMAGE = (OSError, ValueError, OverflowError, SyntaxError, TypeError, tokenize.TokenError)


class ArrayData(Data):
    def __init__(self, path: str) -> None:
        try:
            array = np.lib.format.open_memmap(path, "r")  # refuses pickled objects
        except FileNotFoundError:
            raise InputError(f"{path}: no such file; check the path") from None
        except _DAMAGE as error:
            raise InputError(f"{path}: not a whole .npy array of numbers: {error}") from None
        if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
            raise InputError(
                f"{path}: needs rows of numbers, got {array.dtype}, shape {array.shape}"
            )
        self._array, self.source, self.size = array.reshape(len(array), -1), path, len(array)
        self.names = [str(number + 1) for number in range(self._array.shape[1])]

    def values(self, columns: list[int]) -> Array:
        everything = columns == list(range(len(self.names)))
        return self._array if everything else self._array[:, columns]

    def labels(self, column: int) -> list[str]:
        values = self._array[:, column].tolist()
        return [str(value).removesuffix(".0") if value == value else "" for value in values]

    def keys(self, columns: list[int]) -> list[Hashable]:
        return [row.astype(float).tobytes() for row in np.asarray(self.values(columns))]

    def error(self, row: int, column: int, message: str) -> InputError:
        return InputError(f"{self.source}, row {row + 1}, column {column + 1}: {message}")

    def render(
        self, rows: list[int], output: str | None, before: NewColumns, after: NewColumns
    ) -> str | bytes:
        picked = self._array[rows]
        if is_npy(output):
            buffer = io.BytesIO()
            np.save(buffer, picked, allow_pickle=False)
            return buffer.getvalue()
        return csv_text(zip(*before.values(), *picked.T, *after.values(), strict=True))
