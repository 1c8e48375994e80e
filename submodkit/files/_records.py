"""From text to records and back: the delimiter, and quotes."""

import contextlib
import csv
import gc
import io
import re
from collections.abc import Iterator

from submodkit._base.errors import InputError
from submodkit.files._numbers import is_number

DELIMITERS = "\t;|,"  # the comma last, since it also occurs in numbers and prose
SAMPLE = 200
_QUOTED = r' *+"(?:[^"]++|"")*+"'


def split_records(text: str, source: str) -> tuple[list[list[str]], list[int], str]:
    """Return the records that are not blank, the line that each starts on, and the delimiter."""
    if hint := re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text, re.I):
        delimiter, text = hint[1], "\n" + text[hint.end() :]
    else:
        delimiter = _guess_delimiter(text[: 1 << 20])
    if '" ' in text and delimiter in DELIMITERS:  # csv refuses spaces after a closing quote
        cell = rf"(?<![^\n{delimiter}])({_QUOTED}) *+(?![^\n{delimiter}])"
        if re.search(rf'" ++(?![^\n{delimiter}])', text):
            text = re.sub(cell, r"\1", text)
    # Strict parsing catches an unclosed quote, which would swallow the rows after it.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, lines, line = [], [], 1
    try:
        with _in_bulk(len(text)):
            for row in reader:
                if any(cells := [*map(str.strip, row)]):
                    rows.append(cells)
                    lines.append(line)
                line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}; check its quotes") from None
    return rows, lines, delimiter


@contextlib.contextmanager
def _in_bulk(length: int) -> Iterator[None]:
    """Allow long cells, and keep the collector from walking the rows again and again."""
    collecting, limit = gc.isenabled(), csv.field_size_limit()
    csv.field_size_limit(max(length, limit))
    gc.disable()
    try:
        yield
    finally:
        csv.field_size_limit(limit)
        if collecting:
            gc.enable()


def _guess_delimiter(head: str) -> str:
    unquoted = re.sub(rf"(?<![^\n{DELIMITERS}]){_QUOTED}", "q", head)
    lines = [line for line in unquoted.split("\n") if line.strip(DELIMITERS + " ")][:SAMPLE]
    if len(head) == 1 << 20 and 1 < len(lines) < SAMPLE:
        del lines[-1]  # cut short
    later = lines[len(lines) // 2 :]  # titles are at the top, so these say most
    shares = {mark: sum(mark in line for line in later) / max(len(later), 1) for mark in DELIMITERS}
    best = max(DELIMITERS, key=lambda mark: shares[mark] + 0.3 * (mark != ","))
    if not shares[best]:
        return ","

    def rank(mark: str) -> tuple[int, bool]:
        counts = [line.count(mark) for line in lines]
        start = next(position for position, count in enumerate(counts) if count)
        return start, len(set(counts[start:])) > 1

    # Cells such as `Action|Comedy` may fill a column, but only the true delimiter splits the
    # header, and every row alike.
    for mark in DELIMITERS:
        if shares[mark] == 1 and (own := rank(mark)) < rank(best):
            start, uneven = own
            if not uneven and not is_number(lines[start].rpartition(mark)[2]):
                best = mark
    return best


def as_written(lines: list[str], line: int, delimiter: str) -> list[str]:
    """Return the cells of the record that starts on a line, with their quotes and spaces."""
    if '"' not in lines[line - 1]:
        return lines[line - 1].split(delimiter)
    cells, pending, quotes = [], "", 0
    for number in range(line - 1, len(lines)):
        *pieces, last = lines[number].split(delimiter)
        for piece, end in [*((piece, delimiter) for piece in pieces), (last, "\n")]:
            if pending or piece.lstrip(" ").startswith('"'):
                quotes += piece.count('"')
            if quotes % 2:
                pending += piece + end
            else:
                cells.append(pending + piece)
                pending = ""
        if not pending:
            break
    return cells
