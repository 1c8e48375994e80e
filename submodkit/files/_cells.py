"""One cell of a CSV file: its quotes, and the mark that keeps a spreadsheet from running it."""

import re
from typing import Any

from submodkit.files._numbers import GAPS, split_unit

_NEEDS_QUOTES = re.compile(r'["\n\t;|]')  # any of these could be taken for the delimiter


def is_formula(text: str) -> bool:
    """Tell whether a spreadsheet may run a text, leading `'`s aside."""
    bare = text.lstrip("'")
    risky = bare.lstrip().startswith(("=", "+", "-", "@")) or bare.startswith(("\t", "\n"))
    return risky and bare not in GAPS and split_unit(bare.strip()) is None


def unguarded(text: str) -> str:
    """Undo what `spelled` does to a formula."""
    return text[1:].strip() if text.startswith("'") and is_formula(text) else text


def guarded(written: str, delimiter: str) -> str:
    """Return a cell as a file has it, unless a spreadsheet would run it."""
    text = written.strip()
    if written.lstrip(" ").startswith('"'):
        text = text[1:-1].replace('""', '"').strip()
    return spelled(text, delimiter) if is_formula(text) and text[0] != "'" else written


def spelled(cell: Any, delimiter: str) -> str:
    text = "" if cell is None else str(cell)
    if isinstance(cell, str):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        text = f"'{text}" if is_formula(text) else text
    if delimiter in text or _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text
