"""Popularity files: a row for each segment, a column for each viewpoint."""

import attrs
import numpy as np

from submodkit import InputError
from submodkit.files import ScenarioFile, Table, parse_number
from submodkit_imvs._model.values import Floats
from submodkit_imvs._model.video import POPULARITY_TOLERANCE, Video


def read_popularity(file: ScenarioFile, name: str, video: Video) -> Floats:
    table = file.read_table(name, header=False)
    if not _holds_shares(table.rows[0]):
        table = attrs.evolve(
            table, header=table.rows[0], rows=table.rows[1:], lines=table.lines[1:]
        )
    numbering = table.find("segment", "slot", "t")
    columns = [c for c in range(table.width) if c != numbering and not table.is_index(c)]
    if (len(table.rows), len(columns)) != (video.segments, len(video.viewpoints)):
        raise InputError(
            f"{table.source}: has {len(table.rows)} rows and {len(columns)} columns of popularity, "
            f"but the video has {video.segments} segments and {len(video.viewpoints)} viewpoints"
        )
    if numbering is not None:
        _require_order(table, numbering)
    popularity = np.column_stack([table.numbers(column, percent=True) for column in columns])
    if (bad := np.argwhere(popularity < 0)).size:
        raise table.error(bad[0, 0], columns[bad[0, 1]], "popularity must not be negative")
    with np.errstate(over="ignore"):
        sums = popularity.sum(axis=1)
    if (off := abs(sums - 1) > POPULARITY_TOLERANCE).any():
        raise InputError(
            f"{table.source}, row {table.lines[off.argmax()]}, columns {columns[0] + 1} to "
            f"{columns[-1] + 1}: popularity sums to {sums[off.argmax()]:g}, not 1; "
            "divide each row by its sum"
        )
    return popularity


def _holds_shares(cells: list[str]) -> bool:
    """Tell data from a header, which is mostly text or else numbers the viewpoints upwards."""
    numbers = []
    for cell in cells:
        try:
            numbers.append(parse_number(cell.removesuffix("%"), "," if "," in cell else "."))
        except InputError:
            continue
    counts_up = bool((np.diff(numbers) > 0).all()) and max(numbers, default=0) > 1
    return 2 * len(numbers) > len(cells) and not (counts_up and "%" not in cells[-1])


def _require_order(table: Table, column: int) -> None:
    if (wrong := np.diff(table.numbers(column)) != 1).any():
        raise table.error(int(wrong.argmax()) + 1, column, "segments must count up by 1; sort them")
