"""The cells of a table, column by column. A string for each cell would take ten times the room."""

from collections.abc import Sequence


class Packed:
    """Columns joined by NUL, which no text holds. Rows are made only if someone asks for them."""

    def __init__(self, columns: Sequence[str], height: int) -> None:
        self._columns, self._height, self.width = columns, height, len(columns)
        self._rows: list[list[str]] | None = None

    def rows(self) -> list[list[str]]:
        if self._rows is None:
            self._rows = [*map(list, zip(*map(self.column, range(self.width)), strict=True))]
            self._columns = ()
        return self._rows

    def column(self, column: int) -> list[str]:
        if self._rows is not None:  # the caller may have changed them
            return [row[column] for row in self._rows]
        return self._columns[column].split("\0") if self._height else []
