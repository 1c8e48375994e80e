"""The syntax of delimited text: the delimiter, quotes, and the guard against formulas.

Python's `csv` module splits the records. A text that a spreadsheet would run as a formula is
written with a leading `'`, which reading removes.
"""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from submodkit._base.errors import InputError
from submodkit.files._numbers import GAPS, is_number, split_unit

DELIMITERS = "\t;|,"  # the comma last, since it also occurs in numbers and prose
SAMPLE = 200  # the records from which the delimiter and the header are judged
_HEAD = 1 << 20  # the characters in which they are looked for
_QUOTED = r' *+"(?:[^"]++|"")*+"'
_NEEDS_QUOTES = re.compile(r'["\n\t;|]')  # any of these could be taken for the delimiter
_COMMA_HANDICAP = 0.3  # another delimiter wins if it occurs in this much fewer of the lines


def find_delimiter(text: str, *, spaces: bool = False) -> tuple[str, str]:
    """Return the delimiter, and the text to split by it, whose lines keep their numbers.

    Args:
        text: The whole file.
        spaces: Whether blanks may separate cells of any kind, and not only numbers.
    """
    hint = re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text, re.I)
    if hint:
        return hint[1], "\n" + text[hint.end() :]
    lines = _sample_lines(text[:_HEAD])
    if _is_spaced(lines, any_cells=spaces):
        return " ", _single_spaced(text)
    return _guess_delimiter(lines), text


def _sample_lines(head: str) -> list[str]:
    """Return the first lines that hold something, with `q` in place of each quoted cell."""
    unquoted = re.sub(rf"(?<![^\n{DELIMITERS}]){_QUOTED}", "q", head) if '"' in head else head
    filled = (line for line in unquoted.split("\n") if line.strip(DELIMITERS + " "))
    lines = [*itertools.islice(filled, SAMPLE)]
    if len(head) == _HEAD and 1 < len(lines) < SAMPLE:
        del lines[-1]  # cut short
    return lines


def _guess_delimiter(lines: list[str]) -> str:
    """Return the mark that splits the lines best. No library does this well enough.

    `csv.Sniffer` fails below a title, and on decimal commas. CleverCSV chooses the comma in
    tab-separated files whose cells are vectors or prose.
    """
    later = lines[len(lines) // 2 :]  # titles are at the top, so these say most
    shares = {mark: sum(mark in line for line in later) / max(len(later), 1) for mark in DELIMITERS}
    best = max(DELIMITERS, key=lambda mark: shares[mark] + _COMMA_HANDICAP * (mark != ","))
    if not shares[best]:
        return ","

    def rank(mark: str) -> tuple[int, bool]:
        """Return the first line with the mark, and whether its count varies from there on."""
        counts = [line.count(mark) for line in lines]
        start = next(position for position, count in enumerate(counts) if count)
        return start, len(set(counts[start:])) > 1

    # Cells such as `Action|Comedy` may fill a column, but only the true delimiter splits the
    # header, and every row alike.
    for mark in DELIMITERS:
        if shares[mark] == 1 and rank(mark) < rank(best):
            start, uneven = rank(mark)
            if not uneven and not is_number(lines[start].rpartition(mark)[2]):
                best = mark
    return best


def _is_spaced(lines: list[str], *, any_cells: bool) -> bool:
    """Tell whether blanks separate the cells. One column of `New York` or `1 234` is no case."""
    lines = [re.sub(r'"[^"]*"', "q", line) for line in lines if not line.startswith("#")]
    later = lines[len(lines) // 2 :]
    if not later or any(len(line.split()) < 2 for line in later):
        return False
    if all("\t" in line for line in later) or re.search("[;|,]", "".join(later)):
        return False
    if any_cells:
        return True
    width = len(later[0].split())
    return (
        (len(lines[0].split()) == width or set(lines[0].split()) == {"q"})  # or R's quoted header
        and all(len(line.split()) == width for line in later)
        and all(is_number(cell) or cell in GAPS for line in later for cell in line.split()[1:])
        and not all(map(is_number, later))
    )


def _single_spaced(text: str) -> str:
    """Put one space between cells, and none at the ends of a line."""
    text = text.replace("\t", " ")
    if '"' in text:
        text = re.sub(r'("[^"]*+")|( ) ++', r"\1\2", text)
    else:
        while "  " in text:
            text = text.replace("  ", " ")
    return text.replace(" \n", "\n").replace("\n ", "\n").strip(" ")


def split_records(text: str, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the records that are not blank, each with its first line."""
    if '"' in text and '" ' in text and delimiter in DELIMITERS:
        text = _without_spaces_after_quotes(text, delimiter)
    lines = itertools.chain.from_iterable(io.StringIO(text[span]) for span in spans_of(text))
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


def has_plain_quotes(text: str, delimiter: str) -> bool:
    """Tell whether quotes surround only whole cells, each on one line. Parsers agree on those."""
    other = rf"[^\n{re.escape(delimiter)}]"
    quoted_cell = rf'(?<!{other})"(?:[^"\n]++|"")*+"(?!{other})'
    return '"' not in text or bool(re.fullmatch(rf'(?:[^"]*+{quoted_cell})*+[^"]*+', text))


def _without_spaces_after_quotes(text: str, delimiter: str) -> str:
    """The `csv` module refuses spaces after a closing quote."""
    cell_start = rf"(?<![^\n{delimiter}])"
    cell_end = rf"(?![^\n{delimiter}])"
    if not re.search(rf'" ++{cell_end}', text):
        return text
    return re.sub(rf"{cell_start}({_QUOTED}) *+{cell_end}", r"\1", text)


def spans_of(text: str, start: int = 0, size: int = _HEAD) -> Iterator[slice]:
    """Cut a text between lines, so that no second copy of the whole is needed."""
    while start < len(text):
        end = text.find("\n", start + size) + 1 or len(text)
        yield slice(start, end)
        start = end


@contextlib.contextmanager
def long_cells(length: int) -> Iterator[None]:
    """Lift the `csv` module's limit on a cell, which is global."""
    limit = csv.field_size_limit()
    csv.field_size_limit(max(length, limit))
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def record_at(lines: list[str], line: int, delimiter: str, width: int | None) -> str:
    """Return the record that starts on a line, as written unless a spreadsheet would run a cell.

    Given a width, the record gets that many cells.
    """
    rest = (f"{lines[number]}\n" for number in range(line - 1, len(lines)))
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    cells = [*map(str.strip, next(reader))]
    lacking = 0 if width is None else width - len(cells)
    is_split = delimiter != "," and any(map(has_formula_after_comma, cells))
    if lacking < 0 or is_split or any(is_formula(cell) and cell[0] != "'" for cell in cells):
        written = record_text(cleaned(cells[:width]), delimiter)
    else:
        written = "\n".join(lines[line - 1 : line - 1 + reader.line_num])
    return written + delimiter * lacking


def record_text(cells: Iterable[Any], delimiter: str) -> str:
    return delimiter.join(spelled(cell, delimiter) for cell in cells)


def is_formula(text: str) -> bool:
    """Tell whether a spreadsheet may run a text, leading `'`s aside."""
    bare = text.lstrip("'")
    risky = bare.lstrip().startswith(("=", "+", "-", "@")) or bare.startswith(("\t", "\n"))
    return risky and bare not in GAPS and split_unit(bare.strip()) is None


def unguarded(text: str) -> str:
    """Undo what `spelled` does to a formula."""
    return text[1:].strip() if text.startswith("'") and is_formula(text) else text


def cleaned(cells: Iterable[str]) -> list[str]:
    """Return cells without surrounding spaces, and without the guard against formulas."""
    stripped = [*map(str.strip, cells)]
    return [*map(unguarded, stripped)] if "'" in "".join(stripped) else stripped


def has_formula_after_comma(cell: str) -> bool:
    """Tell whether a spreadsheet would run part of a cell, if it split that at the commas."""
    return "," in cell and any(is_formula(part.rstrip("]}")) for part in cell.split(",")[1:])


def spelled(cell: Any, delimiter: str) -> str:
    """Return a value as a cell, with quotes and the guard where it needs them."""
    text = "" if cell is None else str(cell)
    if isinstance(cell, str):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        text = f"'{text}" if is_formula(text) else text
    needs_quotes = delimiter in text or _NEEDS_QUOTES.search(text) or has_formula_after_comma(text)
    if needs_quotes or (delimiter == " " and not text):
        return '"' + text.replace('"', '""') + '"'
    return text


def csv_text(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> str:
    """Return rows as CSV text that is safe to open in a spreadsheet.

    Text that a spreadsheet would run as a formula gets a leading `'`, which `read_table` removes
    again.

    Args:
        rows: The rows, each as a sequence of cells. Include the header as the first row.
        delimiter: The character between two cells.

    Cost:
        Time and memory are in proportion to the length of the result.

    Examples:
        >>> from submodkit.files import csv_text
        >>> print(csv_text([["name", "score"], ["Doe, J.", 3], ["=A1", 5]]))
        name,score
        "Doe, J.",3
        '=A1,5
    """
    lines = []
    for row in map(list, rows):
        mark = delimiter if len(row) > 1 else ","  # what a reader assumes of a single column
        cells = [spelled(cell, mark) for cell in row]
        lines.append('""\n' if cells == [""] else delimiter.join(cells) + "\n")
    return "".join(lines)
