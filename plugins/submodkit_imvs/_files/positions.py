"""Position files."""

import re
import warnings
from typing import Any

import numpy as np

from submodkit import InputError, SubmodkitWarning
from submodkit.files import ScenarioFile, Table
from submodkit_imvs._model import values
from submodkit_imvs._model.columns import GEOGRAPHIC, PER_CELL, PLANAR
from submodkit_imvs._model.geometry import Positions


def read_position_table(file: ScenarioFile, name: str) -> Table:
    expected = [spelling for axis in (*PLANAR, *GEOGRAPHIC) for spelling in axis]
    return file.read_table(name, expect=expected, header=True)


def positions_in(table: Table) -> Positions:
    planar, geographic = (
        [column for axis in axes if (column := table.find(*axis)) is not None]
        for axes in (PLANAR, GEOGRAPHIC)
    )
    if len(geographic) == 2:  # GIS exports carry projected x and y beside these
        points = np.column_stack([table.numbers(column) for column in geographic])
        for axis, (name, low, high) in enumerate([("latitude", -90, 90), ("longitude", -180, 360)]):
            if (outside := (points[:, axis] < low) | (points[:, axis] > high)).any():
                row = int(outside.argmax())
                problem = f"{name} {points[row, axis]:g} is outside {low} to {high}"
                hint = "are latitude and longitude swapped, or not in degrees?"
                raise table.error(row, geographic[axis], f"{problem}; {hint}")
        return Positions(points, geographic=True)
    if len(planar) != 2:
        found = ", ".join(map(repr, (table.header or [])[:12]))
        raise InputError(
            f"{table.source}: needs a header with the columns x and y (metres), or latitude and "
            f"longitude (degrees); found {found}"
        )
    points = np.column_stack([table.numbers(column) for column in planar])
    if (far := np.argwhere(abs(points) > values.LARGEST_QUANTITY)).size:
        raise table.error(far[0, 0], planar[far[0, 1]], "the coordinate is too large")
    return Positions(points)


def per_cell_settings(table: Table, shared: dict[str, Any], video_bytes: float) -> dict[str, Any]:
    """Return the network's keys that the table gives by cell. An empty cell means `shared`."""
    settings: dict[str, Any] = {}
    for key, spellings in PER_CELL.items():
        if (column := table.find(*spellings)) is None:
            _warn_of_near_miss(table, spellings[0])
            continue
        cells: list[Any] = [row[column] for row in table.rows]
        if key != "cache" or not any(re.search(r"[A-DF-Za-df-z%]", cell) for cell in cells):
            cells = [
                None if np.isnan(x) else x for x in table.numbers(column, empty=np.nan).tolist()
            ]
        defaults = shared[key] if values.is_list(shared[key]) else [shared[key]] * len(cells)
        if len(defaults) != len(cells):
            raise InputError(f"network.{key} has {len(defaults)} entries for {len(cells)} cells")
        settings[key] = list(defaults)
        for row, cell in enumerate(cells):
            try:
                if cell not in (None, ""):
                    settings[key][row] = (
                        values.cache_bytes(cell, video_bytes, "the cache")
                        if key == "cache"
                        else values.quantity(cell, f"the {spellings[0]}")
                    )
            except InputError as error:
                raise table.error(row, column, str(error)) from None
    return settings


def _warn_of_near_miss(table: Table, name: str) -> None:
    for title in table.header or []:
        if name in re.split(r"[\W_]+", title.lower()):
            message = f"{table.source}: column {title!r} is ignored; name it {name!r} to use it"
            warnings.warn(message, SubmodkitWarning, stacklevel=2)
