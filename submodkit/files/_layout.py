"""Find the table among the records: the titles above it, and its header."""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from submodkit._base.errors import SubmodkitWarning
from submodkit.files._numbers import GAPS, is_number, split_unit

_NO_VALUE = {"", "na", "nan", "null", "none", "inf", "infinity", "value", "div0", "ref", "num"}


class Record(NamedTuple):
    line: int
    cells: list[str]


def normalise(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def lacks_value(cell: str) -> bool:
    return cell in GAPS or normalise(cell) in _NO_VALUE


def filled_width(cells: list[str]) -> int:
    return next((i + 1 for i in range(len(cells) - 1, -1, -1) if cells[i]), 0)


def count_titles(head: list[Record], expected: Collection[str]) -> int:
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


def looks_like_header(records: list[Record], source: str) -> bool:
    """Tell whether the first record names the columns. Warn where that is a guess."""
    first, below = records[0].cells, records[1].cells if len(records) > 1 else []
    # Text above a number is a name. Text above text says nothing, unless all is text.
    if (_is_text(first) and not _share_units(first, below)) or any(
        _is_name_of(cell, under) for cell, under in zip(first, below, strict=False)
    ):
        return True
    filled = [cell for cell in first if cell]
    if len(filled) > 1 and filled == [str(number) for number in range(len(filled))]:
        if not first[0]:  # pandas, with its index
            return True
        reason = "counts 0, 1, ..."
    elif _lists_years(first) and below and not _lists_years(below):
        reason = "lists years"
    else:
        return False
    message = f"{source}: row {records[0].line} {reason}, so it is read as the header"
    warnings.warn(message, SubmodkitWarning, stacklevel=2)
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
