"""Scenario files: TOML, overrides, and the files that a scenario refers to."""

import copy
import io
import os
import re
import reprlib
import tomllib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from submodkit._base import checks
from submodkit._base.errors import InputError, suggest
from submodkit.files._layout import HeaderRule, Hints
from submodkit.files._read import LARGEST_TEXT, folder_as_file, parse_table
from submodkit.files._table import Table
from submodkit.files._text import FilePath, decode, read_bytes

_LARGEST_SCENARIO = 1_000_000
_DEEPEST = 20


@attrs.frozen(eq=False)
class ScenarioFile:
    r"""A scenario's TOML file, parsed and ready for a plugin to turn into a problem.

    A plugin should read the data files that a scenario names through this object, which remembers
    their contents. A sweep can then send those files to workers that cannot see them, and can
    notice when one of them has changed.

    Attributes:
        path: The path of the TOML file. Paths inside the file are relative to its folder.
        settings: The parsed TOML document, with any overrides applied.

    Cost:
        Reading takes time in proportion to the sizes of the files. Every file that is read through
        this object stays in memory as long as the object does.

    Examples:
        >>> from submodkit.files import ScenarioFile, write_file
        >>> write_file("shops.toml", "seed = 7\n[limits]\nbudget = 100\nshops = 3\n")
        >>> file = ScenarioFile.read("shops.toml", {"limits.budget": 150})
        >>> file.seed, file.section("limits", ["budget", "shops"])
        (7, {'budget': 150, 'shops': 3})
    """

    path: Path
    settings: dict[str, Any]
    _attachments: dict[str, bytes] = attrs.field(factory=dict, repr=False, init=False)

    @classmethod
    def read(cls, path: FilePath, overrides: Mapping[str, Any] | None = None) -> "ScenarioFile":
        """Read a TOML file of at most 1 MB, and apply `overrides` as `override` does."""
        text, _ = decode(read_bytes(path, _LARGEST_SCENARIO), str(path))
        return cls(Path(path), _parse_toml(text, str(path))).override(overrides or {})

    def override(self, overrides: Mapping[str, Any]) -> "ScenarioFile":
        """Return a copy in which some dotted keys, such as `network.cache`, have new values.

        If a new value is a mapping, only the keys that it names change, and the rest of that table
        stays. To address one entry of an array of tables, use its `name` or its number from 1, as
        in `videos.2.rate`.
        """
        changed = ScenarioFile(self.path, copy.deepcopy(self.settings))
        for key, value in _dotted(overrides):
            *sections, last = key.split(".")
            table: Any = changed.settings
            for section in sections:
                if isinstance(table, list):
                    table = table[self._entry(table, section, key)]
                else:
                    table = table.setdefault(section, {})
                if not isinstance(table, dict) and not _is_array_of_tables(table):
                    raise self.error(f"cannot set {key}, because {section} is not a table")
            if isinstance(table, list):
                example = ".".join([*sections, "1", last])
                raise self.error(f"cannot set {key}; name an entry and its key, as in {example}")
            table[last] = copy.deepcopy(value)
        return changed

    @property
    def seed(self) -> int:
        """The value of the top-level key `seed`, or 0 if the file has none."""
        return checks.whole_number(self.settings.get("seed", 0), f"{self.path}: seed")

    def section(self, name: str, keys: Collection[str]) -> dict[str, Any]:
        """Return the TOML table with this name, or an empty dictionary if the file has none.

        A key that is not in `keys` raises `InputError`. The name `""` means the top level of the
        file, where `domain` and `seed` are always allowed.
        """
        table = self.settings.get(name, {}) if name else self.settings
        if not isinstance(table, dict):
            raise self.error(f"{name} must be a table, [{name}]; got {reprlib.repr(table)}")
        known = [*keys] if name else ["domain", "seed", *keys]
        for key in table:
            if key not in known:
                raise self.error(
                    f"unknown key {f'{name}.{key}'.lstrip('.')!r}; {suggest(key, known)}"
                )
        return dict(table)

    def read_bytes(self, name: str) -> bytes:
        """Read a file of at most 256 MB that the scenario names."""
        if name not in self._attachments:
            self._attachments[name] = read_bytes(self._locate(name), LARGEST_TEXT)
        return self._attachments[name]

    def read_table(
        self,
        name: str | list[str],
        *,
        expect: Collection[str] = (),
        header: HeaderRule = None,
        spaces: bool = False,
        comments: str = "",
    ) -> Table:
        """Read a table that the scenario names, as the function `read_table` does."""
        hints = Hints(expect, header, spaces=spaces, comments=comments)
        first, *others = (
            self._table(each, hints) for each in ([name] if isinstance(name, str) else name)
        )
        return first.followed_by(others) if others else first

    @property
    def inputs(self) -> list[Path]:
        """The scenario's path, and those of the files read through it so far."""
        return [self.path, *map(self._locate, self._attachments)]

    def error(self, message: str) -> InputError:
        """Return an error that names the scenario."""
        return InputError(f"{self.path}: {message}")

    def _table(self, name: str, hints: Hints) -> Table:
        """A folder is kept as one Parquet file, so that a sweep can ship it like any other."""
        path = self._locate(name)
        if name not in self._attachments and os.path.isdir(path):
            self._attachments[name] = folder_as_file(path, LARGEST_TEXT)
        return parse_table(io.BytesIO(self.read_bytes(name)), str(path), hints)

    def _entry(self, tables: list[dict[str, Any]], name: str, key: str) -> int:
        names = [str(table.get("name", number)) for number, table in enumerate(tables, 1)]
        for known in (names, [str(number + 1) for number in range(len(tables))]):
            if name in known:
                return known.index(name)
        raise self.error(f"cannot set {key}: no entry is called {name!r}; {suggest(name, names)}")

    def _locate(self, name: str) -> Path:
        return self.path.parent / name.replace("\\", "/")


def attachments_of(file: ScenarioFile) -> dict[str, bytes]:
    """Return the files read through a scenario so far, by the names that it gives them."""
    return file._attachments  # noqa: SLF001


def _is_array_of_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _dotted(overrides: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in overrides.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", plain_value(value)


def plain_value(value: Any) -> Any:
    """Return a path or a numpy value as TOML would hold it."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _parse_toml(text: str, source: str) -> dict[str, Any]:
    too_deep = InputError(f"{source}: the TOML is nested too deeply")
    # tomllib needs quadratic memory for a key of very many parts.
    if re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){50}""", text):
        raise too_deep
    try:
        settings = tomllib.loads(text.replace("\u00a0", " "))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        hint = 'Text needs straight quotes, as in "10%" or "data/cells.csv"'
        raise InputError(f"{source}: not valid TOML: {error}. {hint}") from None
    level: list[Any] = [settings]
    for _ in range(_DEEPEST):
        # Python refuses to print such a number, even in a message. Only hexadecimal gets here.
        if any(isinstance(item, int) and item.bit_length() > 14_000 for item in level):
            raise InputError(f"{source}: a number has thousands of digits")
        nests = [item for item in level if isinstance(item, dict | list)]
        level = [child for n in nests for child in (n.values() if isinstance(n, dict) else n)]
    if level:
        raise too_deep
    return settings


def parse_value(text: str) -> Any:
    """Read a value from the command line: as TOML if it is, and otherwise as text."""
    try:
        return _parse_toml(f"value = {text}", "")["value"]
    except InputError:
        return text.strip()
