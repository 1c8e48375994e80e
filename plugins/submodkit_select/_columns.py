"""Which columns rows are compared by, and why the others are left out."""

import argparse
import re
import warnings

import numpy as np

from submodkit import InputError, SubmodkitWarning
from submodkit_select._data import Array, Data

_MOST_NAMED = 16
_FEW = 4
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
        free = [column for column in range(len(data.names)) if column not in reasons]
        compared = _embedding(data, free)
        if not compared:
            skipped = {column: data.reason_to_skip(column) for column in free}
            compared = [column for column in free if not skipped[column]]
            reasons |= {column: reason for column, reason in skipped.items() if reason}
            added = data.columns(options.also)
            _warn_of_strays(data, [c for c in free if skipped[c] and c not in added], reasons)
    compared += [column for column in data.columns(options.also) if column not in compared]
    if not compared:
        raise InputError(
            f"{data.source}: no column of numbers is left to compare rows by; name text or date "
            f"columns with --columns. Left out: {described(data, reasons)}"
        )
    others = sorted(set(range(len(data.names))) - set(compared))
    return compared, {column: reasons.get(column, "") for column in others}


def _embedding(data: Data, columns: list[int]) -> list[int]:
    """Return the one column of vectors among some, or none."""
    try:
        found = [column for column in columns if data.holds_vectors(column)]
    except InputError as error:
        raise InputError(f"{error}; correct it, or --ignore the column") from None
    if len(found) > 1:
        raise InputError(
            f"{data.source}: {described(data, dict.fromkeys(found, ''))} all hold vectors; "
            "name one or more with --columns"
        )
    return found


def _warn_of_strays(data: Data, skipped: list[int], reasons: dict[int, str]) -> None:
    """Warn of the columns of numbers that are left out for the sake of a few cells."""
    mixed = [column for column in skipped if reasons[column].startswith("text,")]
    cells = {column: data.stray_cell(column) for column in mixed}
    strays = [column for column in mixed if cells[column]]
    faults = [f"column {data.names[c]!r} is left out, as it has {cells[c]}" for c in strays[:_FEW]]
    if len(strays) > _FEW:
        faults.append(f"{len(strays) - _FEW:,} more columns are left out too")
    if faults:
        remedy = "write a number there, or leave the cell empty"
        message = f"{data.source}: {'; '.join(faults)}; {remedy}"
        warnings.warn(message, SubmodkitWarning, stacklevel=1)


def described(data: Data, notes: dict[int, str]) -> str:
    """Name columns, each with its note. Of many with one kind of note, name a few and count."""
    groups: dict[str, list[int]] = {}
    for column, note in notes.items():
        kind = "text among numbers" if note.startswith("text,") else note  # which names a cell
        groups.setdefault(kind, []).append(column)
    shown = {}
    counts = []
    for kind, columns in groups.items():
        is_long = len(columns) > _MOST_NAMED
        for column in columns[:_FEW] if is_long else columns:
            shown[column] = _noted(data.names[column], notes[column])
        if is_long:
            counts.append(_noted(f"{len(columns) - _FEW:,} more", kind))
    names = ", ".join(shown[column] for column in notes if column in shown)
    return " and ".join([names, *counts])


def _noted(name: str, note: str) -> str:
    return f"{name} ({note})" if note else name


def _coordinates(data: Data, named: list[int], taken: dict[int, str]) -> list[int]:
    """Return latitude, then longitude. Their names count for more than their order."""
    pool = named or [column for column in range(len(data.names)) if column not in taken]
    north, east = (_called(data, pool, f"{name}|{short}") for name, short, _, _ in _AXES)
    if len(named) == 1 and data.width(named[0]) == 2:
        return named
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
    """Check the coordinates, given the column of the table that each comes from."""
    if len(columns) != 2:
        raise InputError("haversine compares latitude and longitude alone; leave out --also")
    for column, degrees, (name, _, low, high) in zip(columns, values.T, _AXES, strict=True):
        if data.kind(column) not in ("numbers", "vectors"):
            held = data.reason_to_skip(column)
            raise InputError(f"{data.source}: {data.names[column]!r} needs degrees, but is {held}")
        outside = np.flatnonzero((degrees < low) | (degrees > high))
        if len(outside):
            raise data.error(
                outside[0],
                column,
                f"{name} {degrees[outside[0]]:g} is outside {low} to {high}; "
                "are latitude and longitude swapped, or not in degrees?",
            )
