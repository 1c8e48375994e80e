"""From a path to text: size limits, encodings, and JSON."""

import codecs
import json
import os
from typing import Any, TypeAlias

from submodkit._base.errors import InputError
from submodkit._base.memory import require_memory

FilePath: TypeAlias = str | os.PathLike[str]

_LARGEST_JSON = 256_000_000
_PARSED_SIZE = 25  # Python objects take about this many times their text
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed with gzip",
}


def read_bytes(path: FilePath, limit: int) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, got {type(path).__name__}")
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size <= limit:
                require_memory(size * _PARSED_SIZE, f"reading {path}", "use a smaller file")
                content = file.read(size + 1)
                if len(content) > size:  # a pipe, which has no size
                    content += file.read(limit)
                size = len(content)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if size > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 1e6:g} MB")
    return content


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """Return the text, and whether its encoding had to be guessed."""
    for magic, kind in _BINARY.items():
        if content.startswith(magic):
            raise InputError(f"{source}: this is {kind}, not text; save it as CSV or plain text")
    encoding = encoding or _marked_encoding(content)
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"{source}: damaged or cut short; not valid {encoding}: {error}"
            ) from None
        text, guessed = content.decode("cp1252", "replace"), True
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file (it holds NUL bytes)")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the NUL half of each digit and separator.
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_json(path: FilePath) -> Any:
    """Read a JSON file of at most 256 MB, in any common encoding.

    Raises:
        InputError: The file is missing, cut short, nested too deeply, or repeats a key.
    """
    text, _ = decode(read_bytes(path, _LARGEST_JSON), str(path))
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON, perhaps truncated: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} appears twice")
        found[key] = value
    return found
