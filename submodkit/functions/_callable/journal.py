"""The file in which a black box's values outlive the process. docs/reference/formats.md has it.

It is JSON Lines, and is only ever appended to. A kill can therefore damage just the last line,
which is dropped before the next write. A writer holds a lock on an empty file beside it.
"""

import contextlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from submodkit._base.errors import InputError, warn
from submodkit._model.meter import Key, Request

_FORMAT = "submodkit-journal"
_VERSION = 1


class Journal:
    def __init__(self, path: str | os.PathLike[str], n: int, noisy: bool) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"journal must be a path, got {path!r}")
        self.path = Path(path).absolute()
        self._header = {"format": _FORMAT, "version": _VERSION, "n": n, "noisy": noisy}
        self._n = n
        self.locked = False
        self._restart()
        self.read()

    def _restart(self) -> None:
        self._values: dict[Key, float] = {}
        self._has_header = False
        self._bytes_read = 0
        self._lines_read = 0
        self._tail = b""  # what follows the last line end
        self._tail_is_whole = False

    def read(self) -> dict[Key, float]:
        """Return all values. It reads only what was appended since the last time."""
        try:
            with self.path.open("rb") as file:
                if file.seek(0, os.SEEK_END) < self._bytes_read:  # it was replaced
                    self._restart()
                file.seek(self._bytes_read)
                self._tail = b""
                self._tail_is_whole = False
                for line in file:
                    self._take(line)
        except FileNotFoundError:
            self._restart()
        except OSError as error:
            raise InputError(f"cannot read the journal {self.path}: {error.strerror}") from None
        return self._values

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """Keep other writers out inside a `with` block.

        SQLite's file lock is portable, ends with its process, and is not passed on by a fork.
        """
        import sqlite3

        with contextlib.ExitStack() as stack:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                lock = sqlite3.connect(f"{self.path.resolve()}.lock", timeout=0)
                stack.callback(lock.close)
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            except (OSError, sqlite3.Error) as error:
                if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                    raise InputError(
                        f"another run or function is writing to the journal {self.path}; "
                        "wait until it ends, or name another file"
                    ) from None
                self.prepare()  # which refuses a place that cannot be written
                warn(f"cannot lock the journal {self.path} ({error}); let no other run use it")
            self.locked = True
            stack.callback(setattr, self, "locked", False)
            yield

    def prepare(self) -> None:
        """Make the file ready for writing, before any call is paid for."""
        self.read()
        try:
            with self.path.open("ab") as file:
                if self._tail_is_whole:
                    file.write(b"\n")
                elif self._tail:
                    file.truncate(self._bytes_read)
                if not self._has_header:
                    file.write(_line(self._header))
        except OSError as error:
            raise InputError(f"cannot write the journal {self.path}: {error.strerror}") from None

    def write(self, answers: list[tuple[Request, float]]) -> None:
        lines = []
        for request, value in answers:
            elements, draw = request.key
            entry = {"set": elements, "value": value} | ({"draw": draw} if draw else {})
            lines.append(_line(entry))
        with self.path.open("ab") as file:
            file.write(b"".join(lines))

    def _take(self, line: bytes) -> None:
        ended = line.endswith(b"\n")
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            entry = None
        if ended:
            torn = False
        elif self._has_header:
            torn = entry is None
        else:
            torn = entry is None and _line(self._header).startswith(line)
        if line.strip() and not torn:
            self._take_entry(entry)
        if ended:
            self._bytes_read += len(line)
            self._lines_read += 1
        else:
            self._tail = line
            self._tail_is_whole = not torn

    def _take_entry(self, entry: Any) -> None:
        if not self._has_header or (isinstance(entry, dict) and "format" in entry):
            self._check_header(entry)
            self._has_header = True
        elif self._is_value(entry):
            self._values[tuple(sorted(entry["set"])), entry.get("draw", 0)] = float(entry["value"])
        else:
            raise InputError(
                f"line {self._lines_read + 1} of the journal {self.path} is not a set of indices "
                f"below {self._n} with a finite value; delete that line, and the other lines can "
                "still be used"
            )

    def _is_value(self, entry: Any) -> bool:
        if not isinstance(entry, dict) or not isinstance(entry.get("set"), list):
            return False
        value = entry.get("value")
        return (
            all(type(element) is int and 0 <= element < self._n for element in entry["set"])
            and type(entry.get("draw", 0)) is int
            and (math.isfinite(value) if type(value) is float else type(value) is int)
        )

    def _check_header(self, header: Any) -> None:
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise InputError(
                f"{self.path} is not a journal, and was not changed; name another file"
            )
        if header.get("version") != _VERSION:
            raise InputError(
                f"the journal {self.path} has version {header.get('version')!r}, and this "
                f"submodkit reads version {_VERSION}; upgrade it"
            )
        for name in ("n", "noisy"):
            if header.get(name) != self._header[name]:
                raise InputError(
                    f"the journal {self.path} belongs to another problem: it has {name}="
                    f"{header.get(name)!r}, not {self._header[name]!r}; name another file"
                )


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"
