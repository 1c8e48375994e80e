"""Find the table among the records: the titles above it, its header, and totals below it."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, TypeAlias

from submodkit._base.errors import InputError, warn
from submodkit.files._numbers import GAPS, is_number, split_unit
from submodkit.files._storage import Columns

HeaderRule: TypeAlias = bool | Callable[[list[str], list[str]], bool] | None

_NO_VALUE = {"", "na", "nan", "null", "none", "inf", "infinity", "value", "div0", "ref", "num"}
_TOTALS = {"total", "totals", "grandtotal", "sum", "subtotal", "average"}


class Hints(NamedTuple):
    """What the caller knows of a table. `read_table` describes each."""

    expect: Collection[str] = ()
    header: HeaderRule = None
    encoding: str | None = None
    sheet: str | None = None
    spaces: bool = False
    comments: str = ""


class Record(NamedTuple):
    line: int
    cells: list[str]


def find_header(head: list[Record], source: str, hints: Hints) -> tuple[int, list[str] | None]:
    """Return where the table starts among the first records, and its header if it has one."""
    if not head:
        raise InputError(f"{source}: the file is empty")
    start = 1 if hints.spaces and _starts_with_counts(head) else _count_titles(head, hints.expect)
    first = head[start]
    below = head[start + 1].cells if start + 1 < len(head) else []
    if hints.header is None:
        has_header = _looks_like_header(first, below, source)
    else:
        has_header = hints.header(first.cells, below) if callable(hints.header) else hints.header
    return start, first.cells if has_header else None


def refuse_totals(columns: Columns, lines: Sequence[int], source: str) -> None:
    """Refuse a last row that sums up the others."""
    if columns.height <= 2 or columns.floats(0) is not None:
        return
    (label,) = columns.cells(0, [columns.height - 1])
    if normalise(label) in _TOTALS and columns.cells(0).count(label) == 1:
        raise InputError(
            f"{source}, row {lines[-1]}: {label!r} looks like a summary, not data; "
            "remove the row or rename it"
        )


def normalise(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def lacks_value(cell: str) -> bool:
    return cell in GAPS or normalise(cell) in _NO_VALUE


def filled_width(cells: list[str]) -> int:
    return next((i + 1 for i in range(len(cells) - 1, -1, -1) if cells[i]), 0)


def _starts_with_counts(head: list[Record]) -> bool:
    """Tell whether the first record is such as `nodes edges`: whole numbers, of its own width."""
    widths = {len(record.cells) for record in head[1:]}
    counts = " ".join(head[0].cells).split()
    is_apart = len(head) > 2 and len(widths) == 1 and len(head[0].cells) not in widths
    return is_apart and all(map(str.isdecimal, counts))


def _count_titles(head: list[Record], expected: Collection[str]) -> int:
    """Return how many records stand above the header, or above the data if there is none."""
    wanted = {normalise(name) for name in expected}
    for position, (_, cells) in enumerate(head):
        if sum(normalise(cell) in wanted for cell in cells) >= 2:
            return position
        if sum(map(is_number, cells)) >= 2:  # data, which must not be skipped
            break
    counts = Counter(sum(map(bool, cells)) for _, cells in head[len(head) // 2 :])
    usual = counts.most_common(1)[0][0]
    has_numbers = not _is_text(head[-1].cells)
    for position, (record, following) in enumerate(itertools.pairwise(head)):
        filled = [cell for cell in record.cells if cell]
        comment = filled[0].startswith("#") and filled[0] != "#"
        if comment and _is_text(following.cells) and (has_numbers or len(filled) != usual):
            continue
        numbers = sum(map(is_number, filled))
        if numbers == len(filled) or numbers >= 2:
            return position
        unnamed_index = not record.cells[0] and len(filled) == usual - 1
        narrow = len(filled) < min(usual, max(2, usual / 2)) and not unnamed_index
        last_line = record.line + sum(cell.count("\n") for cell in filled)
        set_apart = following.line > last_line + 1 and _is_text(following.cells)
        more = sum(map(bool, following.cells)) > len(filled) and _is_text(following.cells)
        if not (narrow or ((set_apart or more) and has_numbers and following is not head[-1])):
            return position
    return len(head) - 1


def _looks_like_header(record: Record, below: list[str], source: str) -> bool:
    """Tell whether the first record names the columns. Warn where that is a guess."""
    first = record.cells
    # Text above a number is a name. Text above text says nothing, unless all is text.
    if (_is_text(first) and not _share_units(first, below)) or any(
        _is_name_of(cell, under) for cell, under in zip(first, below, strict=False)
    ):
        return True
    filled = [cell for cell in first if cell]
    if len(filled) > 1 and filled == [str(number) for number in range(len(filled))]:
        if not first[0]:  # pandas, with its index
            return True
        reason = "holds the numbers 0, 1, ... in order"
    elif _lists_years(first) and below and not _lists_years(below):
        reason = "lists years"
    else:
        return False
    warn(f"{source}: row {record.line} {reason}, so it is read as the header")
    return True


def _is_name_of(cell: str, under: str) -> bool:
    return not lacks_value(cell) and not is_number(cell) and is_number(under)


def _share_units(first: list[str], second: list[str]) -> bool:
    """Tell whether a cell such as `12 kg` stands above one such as `7 kg`."""
    pairs = zip(map(split_unit, first), map(split_unit, second), strict=False)
    return any(above and under and above[1] == under[1] for above, under in pairs)


def _lists_years(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if is_number(cell)]
    distinct = len(set(numbers)) == len(numbers) > 1
    return distinct and all(re.fullmatch(r"(?:19|20)\d\d", number) for number in numbers)


def _is_text(cells: list[str]) -> bool:
    return not any(map(is_number, cells))
