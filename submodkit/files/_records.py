"""From text to records and back: the delimiter, and quotes."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

from submodkit._base.errors import InputError
from submodkit.files._numbers import is_number

DELIMITERS = "\t;|,"  # the comma last, since it also occurs in numbers and prose
SAMPLE = 200
_HEAD = 1 << 20
_QUOTED = r' *+"(?:[^"]++|"")*+"'


def split_records(text: str, source: str) -> tuple[Iterator[tuple[int, list[str]]], str]:
    """Return the records that are not blank, each with its first line, and the delimiter."""
    if hint := re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text, re.I):
        delimiter, text = hint[1], "\n" + text[hint.end() :]
    else:
        delimiter = _guess_delimiter(text[:_HEAD])
    if '" ' in text and delimiter in DELIMITERS:  # csv refuses spaces after a closing quote
        cell = rf"(?<![^\n{delimiter}])({_QUOTED}) *+(?![^\n{delimiter}])"
        if re.search(rf'" ++(?![^\n{delimiter}])', text):
            text = re.sub(cell, r"\1", text)
    return _records(text, delimiter, source), delimiter


def _records(text: str, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    lines = itertools.chain.from_iterable(map(io.StringIO, _pieces(text)))
    # Strict parsing catches an unclosed quote, which would swallow the rows after it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if (row and row[0].strip()) or "".join(row).strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}; check its quotes") from None


def _pieces(text: str) -> Iterator[str]:
    """Cut a text between lines, since StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _HEAD) + 1 or len(text)
        yield text[start:end]
        start = end


@contextlib.contextmanager
def long_cells(length: int) -> Iterator[None]:
    """Lift csv's limit on a cell, which is global."""
    limit = csv.field_size_limit()
    csv.field_size_limit(max(length, limit))
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def _guess_delimiter(head: str) -> str:
    unquoted = re.sub(rf"(?<![^\n{DELIMITERS}]){_QUOTED}", "q", head)
    lines = [line for line in unquoted.split("\n") if line.strip(DELIMITERS + " ")][:SAMPLE]
    if len(head) == _HEAD and 1 < len(lines) < SAMPLE:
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
