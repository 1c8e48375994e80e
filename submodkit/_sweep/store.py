"""A sweep's folder: one small file for each finished run, and the tables."""

import contextlib
import hashlib
import json
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from submodkit._base.errors import InputError, SubmodkitWarning
from submodkit._sweep.task import Outcome
from submodkit._version import __version__
from submodkit.files import csv_text, read_json, write_file, write_json

FORMAT = "submodkit-sweep-run"
VERSION = 1

# How the first line of each of our tables ends
_HEADERS = {
    "results.csv": rb"(^|,)seed,algorithm,(value,upper_bound,ratio,.*,)?error\r?\n",
    "timings.csv": rb"(^|,)seed,algorithm,seconds\r?\n",
}
_LONGEST_HEADER = 1_000_000


class Store:
    def __init__(self, folder: Path, domain: object, plots: Iterable[str]) -> None:
        self.folder = folder
        self._plugin = _source_hash(type(domain).__module__)
        self._releases = Counter[str]()  # of the runs that were loaded
        self._outdated = 0
        try:
            self._refuse_strangers(plots)
            (folder / "runs").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None

    def _refuse_strangers(self, plots: Iterable[str]) -> None:
        tables = [name for name in _HEADERS if (self.folder / name).exists()]
        strange = [name for name in tables if not _begins(self.folder / name, _HEADERS[name])]
        if not tables and not any(self.folder.glob(f"runs/{'[0-9a-f]' * 32}.json")):
            strange = [name for name in plots if (self.folder / name).exists()]
        if strange:
            raise InputError(
                f"{self.folder / strange[0]} was edited or not written by a sweep, and would be "
                "overwritten; move it, or choose another folder"
            )

    def _path(self, key: str) -> Path:
        return self.folder / "runs" / f"{key}.json"

    def load(self, key: str) -> Outcome | None:
        if not (path := self._path(key)).exists():
            return None
        try:
            document = read_json(path)
            version = int(document["version"])
            outcome = document["outcome"]
            if version <= VERSION:
                float(outcome["value"])
        except (InputError, KeyError, TypeError, ValueError):
            warnings.warn(f"{path} is damaged; its run is repeated", SubmodkitWarning, stacklevel=2)
            return None
        if version > VERSION:
            raise InputError(f"{path} has format version {version}; upgrade submodkit to read it")
        self._releases[str(document.get("submodkit", "of an unknown release"))] += 1
        self._outdated += document.get("plugin", self._plugin) != self._plugin
        return dict(outcome)

    def reuse_note(self, total: int) -> str | None:
        """Say where the runs that were loaded came from."""
        if not self._releases:
            return None
        several = len(self._releases) > 1
        releases = [f"{name} ({n})" if several else name for name, n in self._releases.items()]
        note = f"Reused {self._releases.total()} of {total} runs in {self.folder}, "
        note += f"saved by submodkit {' and '.join(releases)}"
        if set(self._releases) != {__version__}:
            note += f"; this is {__version__}"
        if self._outdated:
            note += f". The domain's plugin has changed since {self._outdated} of them ran"
        return f"{note}. --redo, or redo=True, runs them again."

    def save(self, key: str, labels: dict[str, Any], outcome: Outcome) -> None:
        header = {"format": FORMAT, "version": VERSION, "submodkit": __version__}
        run = {name: spelled(value) for name, value in labels.items()}
        write_json(
            self._path(key), {**header, "plugin": self._plugin, "run": run, "outcome": outcome}
        )

    def write_tables(self, rows: list[dict[str, Any]], labels: list[str]) -> None:
        """Times go in a table of their own, so that the results repeat byte for byte."""
        names = dict.fromkeys(name for row in rows for name in row)
        results = [*(name for name in names if name not in ("seconds", "error")), "error"]
        for file, columns in (("results.csv", results), ("timings.csv", [*labels, "seconds"])):
            body = ([spelled(row.get(column)) for column in columns] for row in rows)
            write_file(self.folder / file, csv_text([columns, *body]))


def _begins(path: Path, header: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        line = file.readline(_LONGEST_HEADER)
    return not line or bool(re.search(header, line))


def _source_hash(module: str) -> str:
    """Hash a plugin's code, which its author changes far more often than its version."""
    package = sys.modules.get(module.partition(".")[0])
    folders = map(Path, getattr(package, "__path__", ()))
    paths = sorted(path for folder in folders for path in folder.rglob("*.py"))
    digest = hashlib.sha256()
    for path in paths or [Path(getattr(package, "__file__", None) or "")]:
        with contextlib.suppress(OSError):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def spelled(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    return _named(value) if callable(value) else json.dumps(value, default=_named)


def _named(value: Any) -> str:
    """Leave out memory addresses, so that the tables repeat."""
    return re.sub(" at 0x[0-9a-fA-F]+", "", str(getattr(value, "__name__", value)))
