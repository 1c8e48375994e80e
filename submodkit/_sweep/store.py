"""A sweep's folder: one small file for each finished run, and the tables."""

import json
import warnings
from pathlib import Path
from typing import Any

from submodkit._base.errors import InputError, SubmodkitWarning
from submodkit._sweep.task import Outcome
from submodkit._version import __version__
from submodkit.files import csv_text, read_json, write_file, write_json

FORMAT = "submodkit-sweep-run"
VERSION = 1


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            (folder / "runs").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None

    def _path(self, key: str) -> Path:
        return self.folder / "runs" / f"{key}.json"

    def load(self, key: str) -> Outcome | None:
        if not (path := self._path(key)).exists():
            return None
        try:
            document = read_json(path)
            version, outcome = int(document["version"]), document["outcome"]
            if version <= VERSION:
                float(outcome["value"])
        except (InputError, KeyError, TypeError, ValueError):
            warnings.warn(f"{path} is damaged; its run is repeated", SubmodkitWarning, stacklevel=2)
            return None
        if version > VERSION:
            raise InputError(f"{path} has format version {version}; upgrade submodkit to read it")
        return dict(outcome)

    def save(self, key: str, labels: dict[str, Any], outcome: Outcome) -> None:
        header = {"format": FORMAT, "version": VERSION, "submodkit": __version__}
        run = {name: spelled(value) for name, value in labels.items()}
        write_json(self._path(key), {**header, "run": run, "outcome": outcome})

    def write_tables(self, rows: list[dict[str, Any]], labels: list[str]) -> None:
        """Times go in a table of their own, so that the results repeat byte for byte."""
        names = dict.fromkeys(name for row in rows for name in row)
        results = [*(name for name in names if name not in ("seconds", "error")), "error"]
        for file, columns in (("results.csv", results), ("timings.csv", [*labels, "seconds"])):
            body = ([spelled(row.get(column)) for column in columns] for row in rows)
            write_file(self.folder / file, csv_text([columns, *body]))


def spelled(value: Any) -> Any:
    plain = value is None or isinstance(value, str | int | float)
    return value if plain else json.dumps(value, default=str)
