"""The one table reader."""

import itertools
import re
from collections.abc import Collection, Iterator

from submodkit._base.errors import InputError
from submodkit.files._cells import unguarded
from submodkit.files._layout import Record, count_titles, filled_width, looks_like_header, normalise
from submodkit.files._packed import Packed
from submodkit.files._records import SAMPLE, long_cells, split_records
from submodkit.files._table import Original, Table
from submodkit.files._text import FilePath, decode, read_bytes

LARGEST_TABLE = 256_000_000
_MOST_PADDING = 10_000_000
_BLOCK_CELLS = 4000  # few enough to stay in the cache
_GUARDED = re.compile(r"'[-=+@\s]")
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
    records, delimiter = split_records(text, source)
    with long_cells(len(text)):
        first = [*itertools.islice(records, SAMPLE)]
        head = [Record(line, [unguarded(cell.strip()) for cell in row]) for line, row in first]
        if not head:
            raise InputError(f"{source}: the file is empty")
        titles = count_titles(head, expect)
        if header is None:
            header = looks_like_header(head[titles:], source)
        names, original = head[titles].cells if header else None, Original(text, head[titles].line)
        if names is not None and _lacks_index_name(names, head[titles + 1 :]):
            names, original = ["", *names], original._replace(lacks_index_name=True)
        width = len(names) if names else filled_width(head[titles].cells)
        body = itertools.chain(first[titles + bool(header) :], records)
        columns, lines = _pack(body, width, _MOST_PADDING + len(text), source, delimiter)
    while names and not names[-1] and not columns[-1].strip("\0"):  # unnamed, and without data
        del names[-1], columns[-1]
    cells = Packed(columns, len(lines))
    table = Table(source, names, cells, lines, delimiter, guessed, original=original)
    _refuse_totals(table)
    return table


def _lacks_index_name(names: list[str], records: list[Record]) -> bool:
    """R's write.table gives the row numbers no header cell."""
    return len(records) > 1 and all(
        len(cells) == len(names) + 1 and cells[-1] and cells[0] == str(number)
        for number, (_, cells) in enumerate(records, 1)
    )


def _pack(
    records: Iterator[tuple[int, list[str]]], width: int, most: int, source: str, delimiter: str
) -> tuple[list[str], list[int]]:
    """Return each column's cells joined by NUL, and the line of each row."""
    pieces: list[list[str]] = [[] for _ in range(width)]
    lines: list[int] = []
    while block := [*itertools.islice(records, max(16, _BLOCK_CELLS // width))]:
        starts, rows = zip(*block, strict=True)
        lines += starts
        if len(lines) * width > most:
            raise InputError(
                f"{source}: the table has {width:,} columns, but its rows have far fewer cells; "
                "check its first row"
            )
        for line, cells in block if set(map(len, rows)) != {width} else ():
            if (filled := filled_width([*map(str.strip, cells)])) > width:
                raise InputError(
                    f"{source}, row {line}: {filled} cells where the table has {width} columns; "
                    f"quote cells that contain {delimiter!r}"
                )
            cells[:] = (cells + [""] * width)[:width]
        for column, part in zip(pieces, zip(*rows, strict=True), strict=True):
            column.append("\0".join(map(str.strip, part)))
    columns = ["\0".join(column) for column in pieces]
    return [
        "\0".join(map(unguarded, text.split("\0"))) if _GUARDED.search(text) else text
        for text in columns
    ], lines


def _refuse_totals(table: Table) -> None:
    labels = table.cells(0)
    if len(labels) > 2 and normalise(labels[-1]) in _TOTALS and labels.count(labels[-1]) == 1:
        raise InputError(
            f"{table.source}, row {table.lines[-1]}: {labels[-1]!r} looks like a summary, not "
            "data; remove the row or rename it"
        )
