"""From a path to text: size limits, encodings, and JSON."""

import contextlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any, BinaryIO, TypeAlias

from submodkit._base.errors import InputError
from submodkit._base.memory import require_memory

FilePath: TypeAlias = str | os.PathLike[str]

PARSED_SIZE = 25  # Python objects take about this many times their text
PARQUET_START = re.compile(rb"PAR1[\0-\x08\x0e-\x1f]")
GZIP_START = b"\x1f\x8b"
_LARGEST_JSON = 256_000_000
_CHUNK = 1 << 24
_BLOCK = 1 << 19
_FORMATS = {
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".xlsx": "xlsx",
}
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# chardet expects prose. It takes the header `BMI` for a bitmap's signature, and finds no byte order
# in digits. So it is shown the letter `a` for every visible ASCII character.
_AS_PROSE = bytes.maketrans(bytes(range(33, 127)), b"a" * 94)


def suffix_of(path: FilePath) -> str:
    """Return a name's suffix in lower case, before any `.gz`."""
    return PurePath(os.fspath(path).lower().removesuffix(".gz")).suffix


def format_of(path: FilePath) -> str:
    """Return the format of table that a name promises: text, jsonl, parquet or xlsx."""
    return _FORMATS.get(suffix_of(path), "text")


def source_of(names: list[str]) -> str:
    """Return what messages call some files."""
    return names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1)


def checked_path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, got {type(path).__name__}")
    if "\0" in os.fsdecode(path):
        raise InputError(f"{path!r}: cannot be read: the path holds a NUL character")
    return os.fsdecode(path)


@contextlib.contextmanager
def opened(path: FilePath) -> Iterator[BinaryIO]:
    """Open a file for reading, and report a failure to open or read it as an `InputError`."""
    try:
        with open(checked_path(path), "rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except (OSError, UnicodeEncodeError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None


def is_parquet(path: FilePath) -> bool:
    """Tell whether a file on disk has the name or the content. Hive's files have no suffix."""
    if not os.path.isfile(path):
        return False
    with opened(path) as file:
        head = file.read(5)
    is_named = format_of(path) == "parquet" and not head.startswith(GZIP_START)
    return is_named or bool(PARQUET_START.match(head))


def read_rest(file: BinaryIO, head: bytes, limit: int, source: str, known_size: int = 0) -> bytes:
    """Return a stream's content, of which `head` has been read, unless it passes a limit."""
    if 0 < known_size <= limit:
        require_memory(2 * known_size, f"reading {source}", "use a smaller file")
        file.seek(0)
        return file.read(known_size)
    chunks = [head]
    while (size := known_size + sum(map(len, chunks))) <= limit:
        require_memory(2 * size, f"reading {source}", "use a smaller file")
        chunks.append(file.read(_CHUNK))
        if not chunks[-1]:
            return b"".join(chunks)
    raise InputError(f"{source}: the file's content is larger than the limit of {limit / 1e6:g} MB")


def size_on_disk(path: FilePath) -> int:
    """Return 0 for a pipe. `seekable` cannot tell one, since on Windows it is true for pipes."""
    return os.path.getsize(path) if os.path.isfile(path) else 0


def read_bytes(path: FilePath, limit: int) -> bytes:
    with opened(path) as file:
        return read_rest(file, b"", limit, str(path), size_on_disk(path))


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """Return the text, and whether it was taken for Windows-1252."""
    found = None if encoding else _detected_encoding(content)
    guessed = found == "cp1252"
    encoding = encoding or found or "utf-8"
    try:
        text = content.decode(encoding, "replace" if guessed else "strict")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None
    except UnicodeError as error:
        raise InputError(
            f"{source}: the file is not text in {encoding}, or is damaged or cut short: {error}"
        ) from None
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file (it holds NUL bytes)")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, guessed


def _detected_encoding(content: bytes) -> str | None:
    """Ask chardet, from where the bytes stop being plain ASCII, which is no evidence.

    It names no encoding for text with many control codes.
    """
    if _is_plain(content):
        return None
    import chardet

    starts = range(0, len(content), _BLOCK)
    start = next(at for at in starts if not _is_plain(content[at : at + _BLOCK]))
    sample = content[start : start + 2 * _BLOCK].translate(_AS_PROSE)
    found = chardet.detect(
        sample, max_bytes=len(sample), include_encodings=_ENCODINGS, compat_names=False
    )
    return found["encoding"]


def _is_plain(content: bytes) -> bool:
    return content.isascii() and b"\0" not in content


def read_json(path: FilePath) -> Any:
    """Read a JSON file in any common encoding, and return its contents.

    Args:
        path: The file to read. It may have at most 256 MB.

    Raises:
        InputError: The file is missing or too large, is not valid JSON, is nested too deeply, or
            has the same key twice in one object.

    Cost:
        Time and memory are in proportion to the size of the file.

    Examples:
        >>> from submodkit.files import read_json, write_file
        >>> write_file("answer.json", '{"picks": [1, 4]}')
        >>> read_json("answer.json")
        {'picks': [1, 4]}
    """
    content = read_bytes(path, _LARGEST_JSON)
    require_memory(len(content) * PARSED_SIZE, f"reading {path}", "use a smaller file")
    text, _ = decode(content, str(path))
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
