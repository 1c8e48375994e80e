"""Numbers as people write them: decimal commas, digit groups, units and gaps."""

import math
import re
import reprlib
from collections.abc import Iterable

from submodkit._base.errors import InputError

SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    | {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789+-.,"}  # East Asian full-width forms
)
GAPS = frozenset(
    spelling
    for word in (
        *("", "-", "--", "---", "\u2013", "\u2014", "?", ".", "..", "...", "\u2026", "\\N"),
        *("NA", "N/A", "N.A.", "<NA>", "NaN", "-nan", "NaT", "null", "none", "nil", "missing"),
        *("#N/A", "#NV", "#VALUE!", "#DIV/0!", "#REF!", "#NUM!", "#NAME?", "#NULL!"),
        *("#SPILL!", "#CALC!"),
    )
    for spelling in (word, word.lower(), word.upper(), word.capitalize())
)
PLAIN = re.compile(r"[0-9eE+\-.]*")  # the characters of a number as programs write it
_CURRENCY = r"[A-Z]{0,2}[$¢-¥\u20a0-\u20c0]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|Rs\.?|kr\.?"
_WORD = r"(?:[^\W\d_]|°){1,12}+[23]?\.?"
_QUANTITY = re.compile(
    rf"(?P<sign>[+-]?)(?:(?P<before>{_CURRENCY}) ?)?"
    r"(?P<number>[+-]?[.,]?[0-9](?:[0-9.,]|[ '](?=[0-9]))*+(?:[eE][+-]?[0-9]++)?+)"
    rf"(?: ?(?P<after>(?:[%‰]|{_CURRENCY}|{_WORD})(?:[/ ]{_WORD}){{0,2}}))?"
)


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.A)


_WITH_MARK = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}


def readings(text: str) -> dict[str, float]:
    """Return the value of a text under each decimal mark that can apply."""
    text = text.translate(SPELLINGS).strip()
    found = {}
    for mark, pattern in _WITH_MARK.items():
        if pattern.fullmatch(text):
            digits = re.sub(r"[ ']", "", text).replace("," if mark == "." else ".", "")
            found[mark] = float(digits.replace(",", "."))
    return found


def is_number(text: str) -> bool:
    return bool(readings(text.removesuffix("%")))


def split_unit(text: str) -> tuple[str, str] | None:
    """Return the number and the unit of a text such as `12 kg`, `-$40`, `($40)` or `7`."""
    text = text.translate(SPELLINGS)
    if text.startswith("(") and text.endswith(")"):  # as accountants write a loss
        text = "-" + text[1:-1]
    found = _QUANTITY.fullmatch(text)
    if not found:
        return None
    number = found["sign"] + found["number"]
    if not readings(number):
        return None
    return number, (found["before"] or "") + (found["after"] or "")


def marks_shown(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that some texts prove to be in use."""
    found = (readings(text.removesuffix("%")) for text in texts if "." in text or "," in text)
    return {next(iter(reading)) for reading in found if len(reading) == 1}


def parse_number(text: str, decimal_mark: str | None = None) -> float:
    """Read one finite number as people write it, such as `12.5`, `12,5`, `1,234.5` or `−3e2`.

    Args:
        text: The text of the number.
        decimal_mark: `"."` or `","`. It decides how to read an ambiguous text such as `1,234`.

    Raises:
        InputError: The text is not a finite number, or it is ambiguous and no `decimal_mark` is
            given.

    Cost:
        Time and memory are in proportion to the length of the text.

    Examples:
        >>> from submodkit.files import parse_number
        >>> parse_number("12,5"), parse_number("1,234.5")
        (12.5, 1234.5)
        >>> parse_number("1,234", decimal_mark=",")
        1.234
    """
    found = readings(text)
    if not found:
        shown = reprlib.repr(text)
        raise InputError(f"{shown} is not a number" if text.strip() else "the value is empty")
    if len(set(found.values())) > 1 and decimal_mark is None:
        low, high = sorted(found.values(), key=abs)
        raise InputError(
            f"{text!r} is ambiguous: {low:g} or {high:g}; "
            "write the numbers with a decimal point and no thousands separator"
        )
    value = found.get(decimal_mark or "", next(iter(found.values())))
    if not math.isfinite(value):
        raise InputError(f"{reprlib.repr(text)} is too large")
    return value
