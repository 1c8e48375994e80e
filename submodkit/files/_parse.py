"""The one table reader."""

from collections.abc import Collection

from submodkit._base.errors import InputError
from submodkit.files._cells import unguarded
from submodkit.files._layout import Record, count_titles, filled_width, looks_like_header, normalise
from submodkit.files._records import SAMPLE, split_records
from submodkit.files._table import Original, Table
from submodkit.files._text import FilePath, decode, read_bytes

LARGEST_TABLE = 256_000_000
_MOST_PADDING = 10_000_000
_TOTALS = {"total", "totals", "grandtotal", "sum", "subtotal", "average"}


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
    rows, lines, delimiter = split_records(text, source)
    if not rows:
        raise InputError(f"{source}: the file is empty")
    if "'" in text and any(f"'{start}" in text for start in "=+-@ \t\n"):
        for cells in rows:
            if "'" in "".join(cells):
                cells[:] = map(unguarded, cells)
    head = [*map(Record, lines[:SAMPLE], rows)]
    titles = count_titles(head, expect)
    if header is None:
        header = looks_like_header(head[titles:], source)
    names, original = rows[titles] if header else None, Original(text, lines[titles])
    del rows[: titles + bool(header)], lines[: titles + bool(header)]
    if names is not None and _lacks_index_name(names, rows):
        names, original = ["", *names], original._replace(lacks_index_name=True)
    width = filled_width(names or rows[0])
    if names is not None and width < len(names):  # unnamed columns count if they hold data
        width = max([width, *(filled_width(cells[: len(names)]) for cells in rows)])
        names = names[:width]
    table = Table(source, names, rows, lines, delimiter, guessed, original=original)
    _even_out(table, width, _MOST_PADDING + len(text))
    _refuse_totals(table)
    return table


def _lacks_index_name(names: list[str], rows: list[list[str]]) -> bool:
    """R's write.table gives the row numbers no header cell."""
    return len(rows) > 1 and all(
        len(cells) == len(names) + 1 and cells[-1] and cells[0] == str(number)
        for number, cells in enumerate(rows, 1)
    )


def _even_out(table: Table, width: int, most_cells: int) -> None:
    if len(table.rows) * width > most_cells:
        raise InputError(
            f"{table.source}: the table has {width:,} columns, but its rows have far fewer "
            "cells; check its first row"
        )
    for line, cells in zip(table.lines, table.rows, strict=True):
        if len(cells) != width:
            if filled_width(cells) > width:
                raise InputError(
                    f"{table.source}, row {line}: {filled_width(cells)} cells where the table has "
                    f"{width} columns; quote cells that contain {table.delimiter!r}"
                )
            cells[:] = (cells + [""] * width)[:width]


def _refuse_totals(table: Table) -> None:
    if len(table.rows) <= 2 or normalise(label := table.rows[-1][0]) not in _TOTALS:
        return
    if all(cells[0] != label for cells in table.rows[:-1]):
        raise InputError(
            f"{table.source}, row {table.lines[-1]}: {label!r} looks like a summary, not data; "
            "remove the row or rename it"
        )
