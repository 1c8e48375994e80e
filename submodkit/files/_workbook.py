"""A table from one sheet of an Excel workbook (.xlsx), which python-calamine parses."""

import datetime
import io
import re
import zipfile
import zlib
from typing import Any

from submodkit._base.errors import InputError, import_extra, suggest, warn
from submodkit._base.memory import require_memory
from submodkit.files._csv import SAMPLE
from submodkit.files._layout import Hints, Record, find_header, refuse_totals
from submodkit.files._storage import PythonValues, cell_text, refuse_padding
from submodkit.files._table import Table

LARGEST_WORKBOOK = 1_000_000_000  # bytes of XML, of which a number takes about 40
_PARSED_SIZE = 5
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)
# The start tag of a cell that has a value. An empty cell's tag ends in `/>`.
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"[^>/]*+>')
_ERROR_TYPE = re.compile(rb""" t=["']e["'](?=[^<>]*+>)""")  # inside a tag, and not in a text
_LARGEST_EXACT = 2**53


def read_workbook(content: bytes, source: str, hints: Hints) -> Table:
    damaged = f"{source}: the .xlsx workbook is damaged or cut short"
    try:
        content = _prepared(content, source)
    except InputError:
        raise
    except _ZIP_DAMAGE as error:
        raise InputError(f"{damaged}: {error}") from None
    calamine = import_extra("python_calamine", "tables")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = _chosen_sheet(book, hints.sheet, source)
        rows = sheet.to_python()
    except calamine.CalamineError as error:
        raise InputError(f"{damaged}: {error}") from None
    first_line = sheet.start[0] + 1 if rows else 1
    return _table_of(rows, first_line, source, hints)


def _prepared(content: bytes, source: str) -> bytes:
    """Check sizes and checksums, and return the workbook with its error cells marked as text.

    calamine fills the rectangle around a sheet's values at once, and reads `#REF!` as empty.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{source}: this is a zip archive, but not an .xlsx workbook; unpack it, or save "
                "the table as .xlsx or CSV"
            )
        size = sum(part.file_size for part in parts)  # zipfile unpacks no more than is stated
        if size > LARGEST_WORKBOOK:
            raise InputError(
                f"{source}: unpacked, the workbook is larger than the limit of "
                f"{LARGEST_WORKBOOK / 1e6:g} MB; save it as CSV or Parquet"
            )
        require_memory(size * _PARSED_SIZE, f"reading {source}", "save it as CSV or Parquet")
        changed = {}
        for part in parts:
            xml = archive.read(part)
            if "worksheets/" in part.filename:
                refuse_padding(*_extent(xml), len(xml), source)
                if _ERROR_TYPE.search(xml):
                    changed[part.filename] = _ERROR_TYPE.sub(b' t="str"', xml)
        if not changed:
            return content
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
            for part in parts:
                rewritten.writestr(part.filename, changed.get(part.filename) or archive.read(part))
        return copy.getvalue()


def _extent(sheet: bytes) -> tuple[int, int]:
    """Return the last row and the last column that hold a value."""
    height = 0
    letters: set[bytes] = set()
    step = 1 << 20
    for start in range(0, len(sheet), step):
        cells = _FILLED_CELL.findall(sheet, start, start + step + 1000)
        if cells:
            columns, rows = zip(*cells, strict=True)
            letters.update(columns)
            height = max(height, *map(int, set(rows)))
    width = 0
    for letter in max(letters, key=lambda name: (len(name), name), default=b""):
        width = 26 * width + letter - ord("A") + 1
    return height, width


def _chosen_sheet(book: Any, wanted: str | None, source: str) -> Any:
    """Return the sheet of a name or a number from 1; by default the first with a table."""
    names = book.sheet_names
    if wanted is not None:
        numbers = [str(number) for number in range(1, len(names) + 1)]
        for known in (names, numbers):
            if wanted in known:
                return book.get_sheet_by_index(known.index(wanted))
        raise InputError(f"{source} has no sheet {wanted!r}; {suggest(wanted, names)}")
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [
        book.get_sheet_by_name(about.name)
        for about in book.sheets_metadata
        if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet
    ]
    in_use = [sheet for sheet in sheets if sheet.height]
    if not in_use:
        raise InputError(f"{source}: the file is empty")
    tables = [sheet for sheet in in_use if min(sheet.height, sheet.width) > 1]
    chosen = tables[0] if tables else max(in_use, key=lambda sheet: sheet.height)
    if len(in_use) > 1:
        others = ", ".join(repr(sheet.name) for sheet in in_use if sheet is not chosen)
        warn(f"{source}: sheet {chosen.name!r} is read; skipped {others}")
    return chosen


def _table_of(rows: list[list[Any]], first_line: int, source: str, hints: Hints) -> Table:
    lines = [line for line, row in enumerate(rows, first_line) if any(map(_is_filled, row))]
    rows = [rows[line - first_line] for line in lines]
    head = [
        Record(line, [cell_text(_typed(value)) for value in row])
        for line, row in zip(lines[:SAMPLE], rows, strict=False)
    ]
    start, names = find_header(head, source, hints)
    if names is not None:
        start += 1
    columns = [[*map(_typed, column)] for column in zip(*rows[start:], strict=True)]
    columns = columns or [[] for _ in head[0].cells]
    # A title may stand to the side of the table, and leave columns that hold nothing else.
    used = [
        position
        for position, column in enumerate(columns)
        if (names and names[position]) or any(map(_is_filled, column))
    ]
    if names is not None:
        names = [names[position] for position in used]
    cells = PythonValues(
        [_with_one_type(columns[position]) for position in used], len(rows) - start, nested=False
    )
    if not hints.spaces:
        refuse_totals(cells, lines, source)
    return Table(source, names, cells, lines[start:], ",", False)


def _is_filled(value: Any) -> bool:
    return bool(value.strip()) if isinstance(value, str) else value is not None


def _typed(value: Any) -> Any:
    """calamine gives every number as a float, and an empty cell as the empty text."""
    if type(value) is float:
        return int(value) if value.is_integer() and abs(value) < _LARGEST_EXACT else value
    return None if value == "" else value


def _with_one_type(column: list[Any]) -> list[Any]:
    """calamine gives midnight as a date, even among other times of day."""
    if not {datetime.date, datetime.datetime} <= set(map(type, column)):
        return column
    midnight = datetime.time()
    return [
        datetime.datetime.combine(value, midnight) if type(value) is datetime.date else value
        for value in column
    ]
