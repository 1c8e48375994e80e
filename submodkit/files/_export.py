"""Write columns as CSV, JSON Lines or Parquet, according to the file's name."""

import gzip
import io
import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from submodkit._base.errors import InputError, import_extra
from submodkit.files import _pandas
from submodkit.files._csv import csv_text
from submodkit.files._storage import ABSENT, cell_text, json_value, python_values
from submodkit.files._text import FilePath, format_of, suffix_of
from submodkit.files._write import write_file

_NOT_WRITTEN = (
    *(".xlsx", ".xlsm", ".xls", ".ods", ".json", ".npy", ".npz", ".feather", ".arrow"),
    *(".zip", ".bz2", ".xz", ".zst"),
)
_WHOLE = re.compile(r"-?(?:0|[1-9][0-9]{0,17})")
_CODE = re.compile(
    r"^(?:0[0-9]|\+[0-9]{7}|-?[0-9]{19,}$)", re.M
)  # as a number it would lose digits
_TRUTH = {"true": True, "false": False}


def table_format(path: FilePath) -> str:
    """Return the format in which `write_table` would write a file of this name.

    Call it before long work, to find out early whether the name can be used.

    Args:
        path: The name of the file. The file need not exist.

    Returns:
        `"text"`, `"jsonl"` or `"parquet"`.

    Raises:
        InputError: The suffix names a format that cannot be written, such as `.xlsx`.
        MissingExtraError: The suffix names Parquet, but the extra `tables` is not installed.

    Cost:
        It looks only at the name. For Parquet it also imports pyarrow.

    Examples:
        >>> from submodkit.files import table_format
        >>> table_format("picks.csv"), table_format("picks.jsonl.gz")
        ('text', 'jsonl')
    """
    if suffix_of(path) in _NOT_WRITTEN:
        raise InputError(
            f"{path}: a table cannot be written as {suffix_of(path)}; "
            "write a .csv, .jsonl or .parquet"
        )
    if format_of(path) == "parquet":
        import_extra("pyarrow.parquet", "tables")
    return format_of(path)


def write_table(path: FilePath, columns: Mapping[str, Sequence[Any]]) -> None:
    """Write a table as CSV, JSON Lines or Parquet, according to the suffix of the file's name.

    Args:
        path: The file to write. The suffix `.parquet` gives Parquet, `.jsonl` gives JSON Lines,
            `.tsv` gives tab-separated text, and `.csv` gives CSV. Add `.gz` to compress the file.
        columns: A mapping from each column's name to its values. All columns must have the same
            length. The value `None` is written as an empty cell.

    Cost:
        Time and memory are in proportion to the size of the table. The whole file is built in
        memory.

    Examples:
        >>> from pathlib import Path
        >>> from submodkit.files import write_table
        >>> write_table("picks.csv", {"row": [4, 1], "gain": [2.5, None]})
        >>> print(Path("picks.csv").read_text())
        row,gain
        4,2.5
        1,
    """
    write_columns(path, [*columns], [*columns.values()])


def write_columns(
    path: FilePath, names: list[str], columns: list[Any], metadata: Any = None
) -> None:
    """Write columns that are sequences or Arrow arrays. `metadata` is for Parquet's schema."""
    kind = table_format(path)
    if len(set(map(len, columns))) > 1:
        raise InputError(f"{path}: all columns must have the same length")
    if kind == "parquet":
        content = parquet_bytes(_distinct(names), columns, metadata)
    elif kind == "jsonl":
        content = _json_lines(_distinct(names), columns)
    else:
        cells = [map(cell_text, python_values(column)) for column in columns]
        content = csv_text([names, *zip(*cells, strict=True)], delimiter_for(path)).encode()
    write_packed(path, content)


def delimiter_for(path: FilePath) -> str:
    return "\t" if suffix_of(path) == ".tsv" else ","


def write_packed(path: FilePath, content: bytes) -> None:
    if os.fspath(path).lower().endswith(".gz"):
        content = gzip.compress(content, compresslevel=6, mtime=0)
    write_file(path, content)


def typed_numbers(cells: list[str], numbers: list[float], rows: Sequence[int]) -> list[Any]:
    """Return some rows of a column of numbers, as integers if all of its cells are.

    Codes such as `007` stay text.
    """
    if _CODE.search("\n".join(cells)):
        return typed_texts(cells, rows)
    present = [not math.isnan(number) for number in numbers]
    is_whole = all(
        _WHOLE.fullmatch(cell)
        for cell, is_present in zip(cells, present, strict=True)
        if is_present
    )
    source: Any = cells if is_whole else numbers
    convert = int if is_whole else float
    return [convert(source[row]) if present[row] else None for row in rows]


def typed_texts(cells: list[str], rows: Sequence[int]) -> list[Any]:
    """Return some rows of a column of text, as booleans or JSON values if all of its cells are."""
    distinct = set(cells) - {""}
    if all(cell.lower() in _TRUTH for cell in distinct):
        return [_TRUTH.get(cells[row].lower()) for row in rows]
    if all(cell[0] + cell[-1] in ("[]", "{}") for cell in distinct):
        try:
            values = [json.loads(cells[row]) if cells[row] else None for row in rows]
            return [*map(json_value, values)]
        except (ValueError, RecursionError):
            pass
    return [cells[row] or None for row in rows]


def _distinct(names: list[str]) -> list[str]:
    """Name unnamed and repeated columns as pandas does."""
    found: dict[str, None] = {}
    for position, name in enumerate(names):
        candidate = stem = name or f"Unnamed: {position}"
        repeat = 0
        while candidate in found:
            repeat += 1
            candidate = f"{stem}.{repeat}"
        found[candidate] = None
    return [*found]


def _json_lines(names: list[str], columns: list[Any]) -> bytes:
    lines = []
    for row in zip(*map(python_values, columns), strict=True):
        cells = zip(names, row, strict=True)
        record = {name: json_value(value) for name, value in cells if value is not ABSENT}
        lines.append(json.dumps(record, ensure_ascii=False) + "\n")
    return "".join(lines).encode(errors="backslashreplace")  # which is JSON's escape too


def parquet_bytes(names: list[str], columns: list[Any], metadata: Any) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def written(table: Any) -> bytes:
        file = io.BytesIO()
        pq.write_table(table, file, write_page_checksum=True)
        return file.getvalue()

    def as_arrow(column: Any) -> Any:
        if isinstance(column, pa.ChunkedArray):
            return column
        values = [None if value is ABSENT else value for value in python_values(column)]
        try:
            array = pa.array(values)
            if pa.types.is_nested(array.type):
                written(pa.table([array], ["trial"]))  # Parquet has no type for `{}`
        except (pa.ArrowException, OverflowError, UnicodeError):  # no one type holds all cells
            return pa.array([None if value is None else cell_text(value) for value in values])
        return array

    metadata = _pandas.for_columns(metadata, names) if metadata else None
    return written(pa.table([*map(as_arrow, columns)], names, metadata=metadata))
