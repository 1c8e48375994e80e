"""Measured navigation: tables of popularity by segment and viewpoint, and traces."""

import re
from typing import Any

import attrs
import numpy as np

from submodkit import InputError
from submodkit.files import ScenarioFile, Table, parse_number
from submodkit_imvs._files.positions import videos_in
from submodkit_imvs._model.columns import SEGMENT, TIMED_TRACE, TRACE, WATCHING
from submodkit_imvs._model.navigation import Navigation, as_shares, trace_columns, traced
from submodkit_imvs._model.network import VideoNames
from submodkit_imvs._model.values import Array, Floats
from submodkit_imvs._model.video import Video


class Measurements:
    """Reads the files that navigation tables name, each once however many videos share it."""

    def __init__(self, file: ScenarioFile, video_names: VideoNames | None) -> None:
        self._file = file
        self._video_names = video_names
        self._traces: dict[tuple[str, bool], _Traces] = {}
        self._tables: dict[tuple[str, int, int], Floats] = {}

    def navigation(self, given: dict[str, Any], video: Video | None, index: int) -> Navigation:
        """Replace a file's name by the video's popularity, or without a video by nothing."""
        popularity = given.get("popularity")
        traces = given.get("traces")
        if popularity is not None and traces is not None:
            raise InputError("navigation has both popularity and traces; keep one")
        if not isinstance(popularity, str) and not isinstance(traces, str):
            return Navigation(**given)
        if video is None:
            popularity = None
        elif isinstance(traces, str):
            length = given.get("segment_seconds")
            reading = (traces, length is not None)
            if reading not in self._traces:
                self._traces[reading] = _Traces(self._file, *reading, self._video_names)
            popularity = self._traces[reading].popularity(video, index, length)
        else:
            key = (str(popularity), video.cameras, video.virtual_views)
            if key not in self._tables:
                self._tables[key] = _popularity_in(
                    self._file.read_table(key[0], header=False), video
                )
            popularity = self._tables[key]
        return attrs.evolve(Navigation(**given), popularity=popularity, traces=None)


class _Traces:
    def __init__(
        self, file: ScenarioFile, name: str, timed: bool, video_names: VideoNames | None
    ) -> None:
        expected = [spelling for column in (*TRACE, *TIMED_TRACE) for spelling in column]
        self._table = table = file.read_table(name, expect=expected, header=True)
        try:
            self._columns = trace_columns(timed, table.find)
        except InputError as error:
            found = ", ".join(map(repr, (table.header or [])[:12]))
            raise InputError(f"{table.source}: {error}; found {found}") from None
        users = [*table.cells(self._columns[0])]
        if "" in users:
            raise table.error(users.index(""), self._columns[0], "the value is empty")
        numbers = {user: number for number, user in enumerate(dict.fromkeys(users))}
        self._users = np.array([numbers[user] for user in users], np.intp)
        self._times = table.numbers(self._columns[1])
        self._viewpoints = table.numbers(self._columns[2])
        self._videos: Array | None = None
        column = table.find(*WATCHING)
        if column is not None:
            if video_names is not None:
                self._videos = videos_in(table, column, video_names, needed=True)
            elif len(set(table.cells(column))) > 1:
                raise InputError(
                    f"{table.source}: has several videos, but the scenario has no [[videos]] tables"
                )

    def popularity(self, video: Video, index: int, segment_seconds: float | None) -> Floats:
        table = self._table
        rows = np.arange(len(self._users))
        if self._videos is not None:
            rows = rows[self._videos == index]

        def error(row: int | None, column: int, fault: str) -> InputError:
            if row is not None:
                return table.error(rows[row], self._columns[column], fault)
            which = "" if self._videos is None else f"for video {video.name or index + 1!r}, "
            return InputError(f"{table.source}: {which}{fault}")

        traces = self._users[rows], self._times[rows], self._viewpoints[rows]
        return traced(traces, video.viewpoints, video.segments, segment_seconds, error)


def _popularity_in(table: Table, video: Video) -> Floats:
    if table.header is None and _has_header(table, video):
        table = attrs.evolve(
            table, header=table.rows[0], rows=table.rows[1:], lines=table.lines[1:]
        )
    numbering = table.find(*SEGMENT)
    wanted = len(video.viewpoints)
    columns = [c for c in range(table.width) if c != numbering and not table.is_index(c)]
    if len(columns) > wanted and len(table.rows) == video.segments:
        columns = _without_labels(table, columns, wanted)
    if (len(table.rows), len(columns)) != (video.segments, wanted):
        raise InputError(
            f"{table.source}: has {len(table.rows)} rows and {len(columns)} columns of popularity, "
            f"but the video has {video.segments} segments and {wanted} viewpoints"
        )
    if numbering is not None:
        _require_order(table, numbering)
    popularity = np.column_stack([table.numbers(column, percent=True) for column in columns])
    bad = np.argwhere(popularity < 0)
    if bad.size:
        raise table.error(bad[0, 0], columns[bad[0, 1]], "popularity must not be negative")
    span = f"columns {columns[0] + 1} to {columns[-1] + 1}"
    return as_shares(
        popularity,
        lambda row, fault: InputError(f"{table.source}, row {table.lines[row]}, {span}: {fault}"),
    )


def _has_header(table: Table, video: Video) -> bool:
    """A header is mostly text, or numbers the viewpoints upwards."""
    first = _numbers_in(table.rows[0])
    last = _numbers_in(table.rows[-1])
    if 2 * len(first) <= table.width and len(first) < max(len(last), len(video.viewpoints)):
        return True
    if "%" in table.rows[0][-1] or not (np.diff(first) > 0).all() or max(first, default=0) <= 1:
        return False
    # Counts may rise too, but hardly in the very steps of the viewpoints.
    numberings = (video.viewpoints, np.arange(len(first)), np.arange(len(first)) + 1)
    return len(table.rows) != video.segments or any(
        len(each) == len(first) and np.allclose(first, each, 0, 0.06) for each in numberings
    )


def _numbers_in(cells: list[str]) -> list[float]:
    numbers = []
    for cell in cells:
        try:
            numbers.append(parse_number(cell.removesuffix("%"), "," if "," in cell else "."))
        except InputError:
            continue
    return numbers


def _without_labels(table: Table, columns: list[int], wanted: int) -> list[int]:
    """Leave out columns of text, and then those whose names stand apart from a numbered series."""
    columns = [column for column in columns if table.holds_numbers(column)]
    if len(columns) > wanted and table.header is not None:
        series: dict[str, list[int]] = {}
        for column in columns:
            stem = re.sub(r"\d[\d.,]*", "#", table.header[column])
            if stem != table.header[column]:
                series.setdefault(stem, []).append(column)
        fitting = [found for found in series.values() if len(found) == wanted]
        if len(fitting) == 1:
            return fitting[0]
        total = table.find("total", "sum")
        return [column for column in columns if column != total]
    return columns


def _require_order(table: Table, column: int) -> None:
    """Labels such as `seg 3` are in order if their numbers are. Others, such as `intro`, pass."""
    if table.holds_numbers(column):
        numbers = table.numbers(column)
    else:
        found = [re.fullmatch(r"\D*(\d{1,9})\D*", row[column]) for row in table.rows]
        numbers = np.array([int(match[1]) for match in found if match] if all(found) else [])
    wrong = np.diff(numbers) != 1
    if wrong.any():
        raise table.error(int(wrong.argmax()) + 1, column, "segments must count up by 1; sort them")
