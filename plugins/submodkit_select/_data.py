"""The rows to choose from, whatever file holds them."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from submodkit import InputError

Array: TypeAlias = NDArray[Any]
Kind: TypeAlias = Literal["numbers", "dates", "categories"]
NewColumns: TypeAlias = Mapping[str, Sequence[Any]]


class Data(ABC):
    source: str
    names: list[str]  # of the columns
    size: int

    def column(self, name: str) -> int:
        """Find a column by name, or by its number from 1."""
        if (found := self.find(name)) is not None:
            return found
        if (number := position(name, len(self.names))) is not None:
            return number
        known = ", ".join(self.names[:30])
        raise InputError(f"{self.source} has no column {name!r}; its columns are {known}")

    def columns(self, names: str | None) -> list[int]:
        """Find the columns of a list such as `length,weight`."""
        if names is None:
            return []
        listed = [names] if names in self.names else names.split(",")  # a name may hold a comma
        return [*map(self.column, listed)]

    def find(self, name: str) -> int | None:
        return None

    def reason_to_skip(self, column: int) -> str | None:
        """Say why rows are not compared by a column unless the user names it."""
        return None

    def kind(self, column: int) -> Kind:
        return "numbers"

    def unit(self, column: int) -> str:
        return ""

    def costs(self, column: int) -> Array:
        costs = self._costs(column)
        if len(bad := np.flatnonzero(~(np.isfinite(costs) & (costs >= 0)))):
            cost = costs[bad[0]]
            fault = "is missing" if np.isnan(cost) else "must be finite, and not be negative"
            raise self.error(bad[0], column, f"the cost {fault}; correct it or remove the row")
        return costs

    def _costs(self, column: int) -> Array:
        return self.values([column])[:, 0]

    @abstractmethod
    def values(self, columns: list[int]) -> Array:
        """Return numbers, days or the numbers of categories; NaN for a gap."""

    @abstractmethod
    def labels(self, column: int) -> list[str]:
        """Return a column as text; the empty text for no label."""

    @abstractmethod
    def keys(self, columns: list[int]) -> list[Hashable]:
        """Return something for each row that is equal where those cells are."""

    @abstractmethod
    def error(self, row: int, column: int, message: str) -> InputError: ...

    @abstractmethod
    def render(
        self, rows: list[int], output: str | None, before: NewColumns, after: NewColumns
    ) -> str | bytes:
        """Return some rows in the form that the output's name asks for."""


def position(text: str, count: int) -> int | None:
    """Read a number from 1 to `count` as a position from 0."""
    digits = text.strip()
    valid = digits.isdecimal() and len(digits) < 20 and 1 <= int(digits) <= count
    return int(digits) - 1 if valid else None


def is_npy(path: str | None) -> bool:
    return path is not None and Path(path).suffix.lower() == ".npy"
