"""The one table reader. It unpacks a file, tells its format by its content, and has it parsed."""

import contextlib
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Collection, Sequence
from typing import BinaryIO, cast

from submodkit._base.errors import InputError, import_extra
from submodkit._base.memory import require_memory
from submodkit.files._delimited import read_delimited
from submodkit.files._json_lines import RECORDS_START, read_json_lines
from submodkit.files._layout import HeaderRule, Hints
from submodkit.files._storage import cell_text
from submodkit.files._table import Table
from submodkit.files._text import (
    GZIP_START,
    PARQUET_START,
    FilePath,
    checked_path,
    decode,
    format_of,
    is_parquet,
    opened,
    read_rest,
    size_on_disk,
    source_of,
)
from submodkit.files._workbook import LARGEST_WORKBOOK, read_workbook

LARGEST_TEXT = 256_000_000
# In bytes, once unpacked. A Parquet file that can be read in place is limited by memory alone.
_LARGEST = {
    "text": LARGEST_TEXT,
    "jsonl": 1_000_000_000,
    "parquet": 2_000_000_000,
    "xlsx": LARGEST_WORKBOOK,
}
_PARSED_SIZE = 8  # the memory that text takes while it is parsed, at least, for each byte
_PEEK = 4096
_LARGEST_HELD = 1 << 24  # bytes; a larger Parquet file stays on disk, and is read as needed
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"ARROW1": "an Arrow file",
    b"SQLite format 3": "an SQLite database",
    b"\x93NUMPY": "a .npy array",
    b"\x89HDF": "an HDF5 file",
    GZIP_START: "compressed twice",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_FENCE = re.compile(r"^ *(?:```+|~~~+)[\w ]*$", re.M)


def read_table(
    path: FilePath | Sequence[FilePath],
    *,
    expect: Collection[str] = (),
    header: HeaderRule = None,
    encoding: str | None = None,
    sheet: str | None = None,
    spaces: bool = False,
    comments: str = "",
) -> Table:
    r"""Read a table from CSV or other delimited text, JSON Lines, Parquet or an .xlsx workbook.

    Any of these may be compressed with gzip. The format, the encoding and the delimiter are
    detected, and title lines above the header are skipped. Parquet and workbooks need the extra
    `tables`.

    The columns of a large Parquet file, or of several Parquet files, are read only when you ask for
    them. Do not change such files while the table is in use.

    Args:
        path: A file, a folder of Parquet files, or `"-"` for standard input. A list of files or
            folders with the same columns is read as one table.
        expect: Names of columns that you expect. They help to tell the header from title lines.
        header: Whether the table has a header. By default it has one unless its first row looks
            like data. You can also pass a function that decides from the cells of the first two
            rows. Parquet and JSON Lines always have a header.
        encoding: The encoding of the text, if it should not be detected.
        sheet: The sheet of a workbook, by its name or by its number from 1. The default is the
            first sheet that has several rows and columns.
        spaces: Whether the file is a plain list, such as a list of edges. If it has no other
            delimiter, spaces then separate all cells, and not only numbers. A first line that holds
            counts is skipped, and a last row named `Total` is read as ordinary data.
        comments: Lines of text that start with one of these characters are skipped.

    Cost:
        Time is in proportion to the size of the unpacked file. Parsing text needs at least 8 bytes
        of memory for each byte. Once unpacked, delimited text may have up to 256 MB, and JSON Lines
        or a workbook up to 1 GB. Parquet needs about 2.5 times the size of the columns that you
        use.

    Examples:
        >>> from submodkit.files import read_table, write_file
        >>> write_file("sites.csv", "site;rent\nnorth;12,5\nsouth;9,75\n")
        >>> table = read_table("sites.csv")
        >>> table.header, table.numbers(1).tolist()
        (['site', 'rent'], [12.5, 9.75])
    """
    sheet = None if sheet is None else str(sheet)
    hints = Hints(expect, header, encoding, sheet, spaces, comments)
    paths = [*path] if isinstance(path, list | tuple) and path else [path]
    names = [checked_path(each) for each in paths]
    if len(names) > 1 and all(os.path.isdir(name) or is_parquet(name) for name in names):
        return _parquet_table(source_of(names), hints, paths=names)
    first, *others = (_read_one(name, hints) for name in names)
    return first.followed_by(others) if others else first


def folder_as_file(folder: FilePath, limit: int) -> bytes:
    """Return the table in a folder as the content of one Parquet file."""
    import_extra("pyarrow.parquet", "tables")
    from submodkit.files._parquet import as_one_file

    return as_one_file(os.fspath(folder), limit)


def _read_one(path: str, hints: Hints) -> Table:
    if path == "-":
        return parse_table(_standard_input(), "standard input", hints)
    if os.path.isdir(path):
        return _parquet_table(path, hints, paths=[path])
    with opened(path) as file:
        return parse_table(file, path, hints, size_on_disk(path))


def parse_table(file: BinaryIO, source: str, hints: Hints, size: int = 0) -> Table:
    """Read a stream. `size` is given only if `source` is a file on disk."""
    head = file.read(_PEEK)
    if not head.startswith(GZIP_START):
        return _parse_unpacked(head, file, source, hints, size)
    packed = io.BytesIO(read_rest(file, head, max(_LARGEST.values()), source, size))
    try:
        with gzip.GzipFile(fileobj=packed) as unpacked:
            stream = cast("BinaryIO", unpacked)
            return _parse_unpacked(stream.read(_PEEK), stream, source, hints, 0)
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{source}: the gzip file is damaged or cut short: {error}") from None


def _parse_unpacked(head: bytes, rest: BinaryIO, source: str, hints: Hints, size: int) -> Table:
    kind = _format(head, source)
    if kind == "parquet" and size > _LARGEST_HELD:
        return _parquet_table(source, hints)
    content = read_rest(rest, head, _LARGEST[kind], source, size)
    if kind == "parquet":
        return _parquet_table(source, hints, content=content)
    if kind == "xlsx":
        return read_workbook(content, source, hints)
    _refuse_sheet(source, hints)
    require_memory(len(content) * _PARSED_SIZE, f"reading {source}", "save it as Parquet")
    text, guessed = decode(content, source, hints.encoding)
    del content
    text = _inside_code_fence(text)
    if kind == "jsonl" or RECORDS_START.match(text):
        return read_json_lines(text, source, encoding_guessed=guessed)
    return read_delimited(text, source, hints, encoding_guessed=guessed)


def _parquet_table(
    source: str, hints: Hints, paths: Sequence[str] = (), content: bytes | None = None
) -> Table:
    _refuse_sheet(source, hints)
    import_extra("pyarrow", "tables")
    from submodkit.files._parquet import ParquetColumns
    from submodkit.files._shards import Shard, find_shards

    columns = ParquetColumns(find_shards(paths) if paths else [Shard(source, content)], source)
    names = [*map(cell_text, columns.names)]
    return Table(source, names, columns, range(1, columns.height + 1), ",", False)


def _refuse_sheet(source: str, hints: Hints) -> None:
    if hints.sheet is not None:
        raise InputError(f"{source} is not a workbook, so it has no sheet {hints.sheet!r}")


def _format(head: bytes, source: str) -> str:
    """Tell the format by the first bytes. The name only shows which format is damaged."""
    if PARQUET_START.match(head):
        return "parquet"
    if head.startswith(b"PK\x03\x04"):
        return "xlsx"
    for magic, kind in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(
                f"{source}: this is {kind}; save it as CSV, JSON Lines, Parquet or .xlsx, "
                "plain or under gzip"
            )
    if RECORDS_START.match(head.decode("ascii", "ignore").replace("\0", "")):
        return "jsonl"
    return format_of(source)


def _standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("- means standard input, but nothing is piped in; name a file")
    with contextlib.suppress(AttributeError):
        return sys.stdin.buffer
    return io.BytesIO(sys.stdin.read().encode())  # a notebook's, or a test's


def _inside_code_fence(text: str) -> str:
    """Keep what a Markdown code fence encloses, on the same lines. A quoted cell may hold one."""
    fences = [*_FENCE.finditer(text, 0, _PEEK)][:1]
    fences += [*_FENCE.finditer(text, max(len(text) - _PEEK, 0))][-1:]
    if not fences:
        return text
    opening = fences[0]
    closing = fences[-1]
    before = text[: opening.start()]
    after = text[closing.end() :]
    if opening.start() < closing.start() and before.count('"') % 2 == after.count('"') % 2 == 0:
        return "\n" * before.count("\n") + text[opening.end() : closing.start()]
    if not after.strip():
        return text[: closing.start()]
    return text if before.strip() else before + text[opening.end() :]
