"""Which columns rows are compared by, and why the others are left out."""

import argparse
import re

import numpy as np

from submodkit import InputError
from submodkit_select._data import Array, Data

_AXES = (("latitude", "lat", -90, 90), ("longitude", "lon|lng|long", -180, 360))


def choose_columns(
    data: Data, options: argparse.Namespace, roles: dict[int, str]
) -> tuple[list[int], dict[int, str]]:
    """Return the compared columns, and a reason for each other one.

    Args:
        data: The table.
        options: The command's options.
        roles: What the columns are that other options name.
    """
    reasons = {**dict.fromkeys(data.columns(options.ignore), "ignored"), **roles}
    compared = data.columns(options.columns)
    if options.metric == "haversine":
        compared = _coordinates(data, compared, reasons)
    elif not compared:
        for column in range(len(data.names)):
            if reason := reasons.get(column) or data.reason_to_skip(column):
                reasons[column] = reason
            else:
                compared.append(column)
    compared += [column for column in data.columns(options.also) if column not in compared]
    if not compared:
        raise InputError(
            f"{data.source}: no column of numbers is left to compare rows by; name text or date "
            f"columns with --columns. Left out: {described(data, reasons)}"
        )
    others = sorted(set(range(len(data.names))) - set(compared))
    return compared, {column: reasons.get(column, "") for column in others}


def described(data: Data, notes: dict[int, str], most: int | None = None) -> str:
    """Name all columns, or `most`, each with its note. Unnamed neighbours become a range."""
    runs: list[list[int]] = []
    for column, note in notes.items():
        unnamed = all(data.names[each] == str(each + 1) for each in (column - 1, column))
        if runs and unnamed and runs[-1][-1] == column - 1 and notes[column - 1] == note:
            runs[-1].append(column)
        else:
            runs.append([column])
    parts = []
    for run in runs[:most]:
        names, note = [data.names[column] for column in run], notes[run[0]]
        for name in [f"{names[0]} to {names[-1]}"] if len(run) > 5 else names:
            parts.append(f"{name} ({note})" if note else name)
    hidden = 0 if most is None else sum(map(len, runs[most:]))
    return ", ".join(parts) + f" and {hidden:,} more" * bool(hidden)


def _coordinates(data: Data, named: list[int], taken: dict[int, str]) -> list[int]:
    """Return latitude, then longitude. Their names count for more than their order."""
    pool = named or [column for column in range(len(data.names)) if column not in taken]
    north, east = (_called(data, pool, f"{name}|{short}") for name, short, _, _ in _AXES)
    if len(pool) == 2 and (named or not (north or east)):
        return pool[::-1] if north == pool[1:] or east == pool[:1] else pool
    if named or len(north) != 1 or len(east) != 1:
        raise InputError(
            f"{data.source}: haversine needs two columns of degrees; name them, as in "
            "--columns latitude,longitude"
        )
    return north + east


def _called(data: Data, columns: list[int], spellings: str) -> list[int]:
    def words(name: str) -> list[str]:
        return re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())

    return [c for c in columns if set(words(data.names[c])) & set(spellings.split("|"))]


def check_degrees(data: Data, columns: list[int], values: Array) -> None:
    if len(columns) != 2:
        raise InputError("haversine compares latitude and longitude alone; leave out --also")
    for column, degrees, (name, _, low, high) in zip(columns, values.T, _AXES, strict=True):
        if data.kind(column) != "numbers":
            held = data.reason_to_skip(column)
            raise InputError(f"{data.source}: {data.names[column]!r} needs degrees, but is {held}")
        if len(outside := np.flatnonzero((degrees < low) | (degrees > high))):
            raise data.error(
                outside[0],
                column,
                f"{name} {degrees[outside[0]]:g} is outside {low} to {high}; "
                "are latitude and longitude swapped, or not in degrees?",
            )
