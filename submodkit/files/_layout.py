"""Find the table in a text: its delimiter, its records and its header."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

from submodkit._base.errors import InputError, SubmodkitWarning
from submodkit.files._numbers import is_number

_DELIMITERS = "\t;|,"  # the comma last, since it also occurs in numbers and prose
_SAMPLE = 200
MISSING = {"", "na", "nan", "null", "none", "inf", "infinity", "value", "div0", "ref", "num"}


class Record(NamedTuple):
    line: int
    cells: list[str]


def normalise(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def split_records(text: str, source: str) -> tuple[list[Record], str]:
    """Return the records that are not blank, and the delimiter."""
    if hint := re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text, re.I):
        delimiter, text = hint[1], "\n" + text[hint.end() :]
    else:
        delimiter = _guess_delimiter(text[: 1 << 20])
    return list(_records(text, delimiter, source)), delimiter


def _records(text: str, delimiter: str, source: str) -> Iterator[Record]:
    # Strict parsing catches an unclosed quote, which would swallow the rows after it.
    padded = rf'(?<=[^"\n{delimiter}]") +(?=[{delimiter}\n]|\Z)'
    if '" ' in text and delimiter in _DELIMITERS:
        text = re.sub(padded, "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield Record(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}; check its quotes") from None


def _guess_delimiter(head: str) -> str:
    scores = {}
    for delimiter in _DELIMITERS:
        widths = []
        try:
            for record in itertools.islice(_records(head, delimiter, ""), _SAMPLE):
                widths.append(len(record.cells))
        except InputError:
            widths.append(1)
        # Titles are at the top, so the later rows say most.
        later = widths[len(widths) // 2 :]
        scores[delimiter] = sum(width > 1 for width in later) / max(len(later), 1)
    best = max(_DELIMITERS, key=lambda delimiter: scores[delimiter] + 0.3 * (delimiter != ","))
    return best if scores[best] else ","


def filled_width(cells: list[str]) -> int:
    return next((i + 1 for i in range(len(cells) - 1, -1, -1) if cells[i]), 0)


def count_titles(records: list[Record], expected: Collection[str]) -> int:
    """Return how many records stand above the header, or above the data if there is none."""
    head = records[:_SAMPLE]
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
        if filled[0].startswith("#") and filled[0] != "#" and _is_text(following.cells):
            continue
        numbers = sum(map(is_number, filled))
        if numbers == len(filled) or numbers >= 2:
            return position
        unnamed_index = not record.cells[0] and len(filled) == usual - 1
        narrow = len(filled) < min(usual, max(2, usual / 2)) and not unnamed_index
        set_apart = following.line > record.line + 1 and _is_text(following.cells)
        more = sum(map(bool, following.cells)) > len(filled) and _is_text(following.cells)
        if not (narrow or ((set_apart or more) and has_numbers and following is not head[-1])):
            return position
    return len(head) - 1


def looks_like_header(records: list[Record], source: str) -> bool:
    """Tell whether the first record names the columns. Warn where that is a guess."""
    first, below = records[0].cells, records[1].cells if len(records) > 1 else []
    # Text above a number is a name. Text above text says nothing, unless all is text.
    if _is_text(first) or any(
        normalise(cell) not in MISSING and not is_number(cell) and is_number(under)
        for cell, under in zip(first, below, strict=False)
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


def _lists_years(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if is_number(cell)]
    distinct = len(set(numbers)) == len(numbers) > 1
    return distinct and all(re.fullmatch(r"(?:19|20)\d\d", number) for number in numbers)


def _is_text(cells: list[str]) -> bool:
    return not any(map(is_number, cells))
