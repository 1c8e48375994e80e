"""Numbers as people write them: decimal commas, digit groups and the typographic minus."""

import math
import re
import reprlib
from collections.abc import Iterable

from submodkit._base.errors import InputError

_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
)


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.A)


_WITH_MARK = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}


def readings(text: str) -> dict[str, float]:
    """Return the value of a text under each decimal mark that can apply."""
    text = text.translate(_SPELLINGS).strip()
    found = {}
    for mark, pattern in _WITH_MARK.items():
        if pattern.fullmatch(text):
            digits = re.sub(r"[ ']", "", text).replace("," if mark == "." else ".", "")
            found[mark] = float(digits.replace(",", "."))
    return found


def is_number(text: str) -> bool:
    return bool(readings(text.removesuffix("%")))


def marks_shown(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that some texts prove to be in use."""
    found = (readings(text.removesuffix("%")) for text in texts if "." in text or "," in text)
    return {next(iter(reading)) for reading in found if len(reading) == 1}


def parse_number(text: str, decimal_mark: str | None = None) -> float:
    """Read one finite number, such as `12.5`, `12,5`, `1,234.5` or `−3e2`.

    Args:
        text: The number.
        decimal_mark: `"."` or `","`: settles a text like `1,234`, which is otherwise refused.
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
