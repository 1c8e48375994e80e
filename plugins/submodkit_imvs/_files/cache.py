"""A given cache: from a plan, a table, or a list of entries."""

import os
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from submodkit import InputError
from submodkit.extend import whole_number
from submodkit.files import read_table
from submodkit_imvs._files.plan import load_plan
from submodkit_imvs._files.positions import videos_in
from submodkit_imvs._model.columns import CACHED, WATCHING, found_columns, named_columns
from submodkit_imvs._model.evaluation import cache_of
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.network import VideoNames
from submodkit_imvs._model.plan import (
    Cached,
    Entry,
    Plan,
    VideoCached,
    block_of,
    blocks_of,
    setup_of,
)
from submodkit_imvs._model.values import Mask

Cache: TypeAlias = Plan | str | os.PathLike[str] | Iterable[Any]


def given_cache(instance: Instance, cache: Cache) -> Mask:
    """Return the cached blocks."""
    video_names = VideoNames([arrays.name for arrays in instance.videos])
    if isinstance(cache, Plan):
        return cache_of(instance, cache.cache)
    if not isinstance(cache, str | os.PathLike):
        return cache_of(instance, _entries_in(cache, video_names))
    entries = load_plan(cache).cache if _is_json(cache) else _read(cache, instance, video_names)
    try:
        return cache_of(instance, entries)
    except InputError as error:
        raise InputError(f"{cache}: {error}") from None


def earlier_cache(instance: Instance, start: Cache) -> tuple[Mask, Plan | None]:
    """Return the cached blocks of a start, and the start as a plan if it is one."""
    named = isinstance(start, str | os.PathLike)
    name = str(start) if named else "start"
    if isinstance(start, str | os.PathLike) and _is_json(start):
        start = load_plan(start)
    if not isinstance(start, Plan):
        return given_cache(instance, start), None
    try:
        for key, ours in setup_of(instance).items():
            theirs = (start.setup or {}).get(key, ours)
            if theirs != ours:
                raise InputError(
                    "its small cells are at other positions"
                    if key == "positions"
                    else f"its {key} is {reprlib.repr(theirs)}, and the scenario's is {ours}"
                )
        blocks_of(instance, start.schedule)
        return cache_of(instance, start.cache), start
    except InputError as error:
        raise InputError(f"{name} is a plan of another network or video: {error}") from None


def _is_json(path: str | os.PathLike[str]) -> bool:
    if os.fspath(path).lower().endswith(".json"):
        return True
    if os.fspath(path).lower().endswith((".jsonl", ".ndjson")):  # a table, which starts alike
        return False
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # a pipe can be read only once
        return False
    with open(path, "rb") as file:
        return file.read(1000).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")


def _read(path: str | os.PathLike[str], instance: Instance, video_names: VideoNames) -> list[Entry]:
    table = read_table(path, expect=[name for names in CACHED for name in names], header=True)
    columns = found_columns(table, CACHED)
    named = table.find(*WATCHING)
    if len(columns) < len(CACHED) or (named is None and len(instance.videos) > 1):
        wanted = (
            "station, view, segment and video"
            if instance.is_catalogue
            else "station, view and segment"
        )
        found = ", ".join(map(repr, (table.header or [])[:12]))
        raise InputError(f"{path}: needs a header with the columns {wanted}; found {found}")
    numbers = [table.numbers(column) for column in columns]
    for column, found_numbers in zip(columns, numbers, strict=True):
        broken = found_numbers % 1 != 0
        if broken.any():
            raise table.error(int(broken.argmax()), column, "the number must be whole")
    if named is not None:
        numbers.append(videos_in(table, named, video_names, needed=True).astype(np.float64) + 1)
    kind: Any = Cached if named is None else VideoCached
    entries = [kind(*map(int, row)) for row in zip(*numbers, strict=True)]
    for line, entry in zip(table.lines, entries, strict=True):
        try:
            block_of(instance, entry)
        except InputError as error:
            raise InputError(f"{path}, row {line}: {error}") from None
    return entries


def _entries_in(cache: Any, video_names: VideoNames) -> Iterator[Entry]:
    if hasattr(cache, "columns"):
        if len(named_columns(cache, CACHED)) != len(CACHED):
            raise InputError("a cache's table needs the columns station, view and segment")
        cache = zip(*(cache[c] for c in named_columns(cache, (*CACHED, WATCHING))), strict=True)
    if not isinstance(cache, Iterable):
        raise InputError(f"cache must be a Plan, a path or a list, got {reprlib.repr(cache)}")
    for entry in cache:
        if isinstance(entry, Mapping):
            entry = [entry.get(key) for key in VideoCached._fields[: 3 + ("video" in entry)]]
        fields = [*entry] if isinstance(entry, Iterable) and not isinstance(entry, str) else []
        if len(fields) not in (3, 4):
            raise InputError(
                "an entry of a cache is (station, view, segment), and with several videos "
                f"(station, view, segment, video); got {reprlib.repr(entry)}"
            )
        if len(fields) == 4 and isinstance(fields[3], str):
            fields[3] = video_names.find(fields[3]) + 1
        kind: Any = Cached if len(fields) == 3 else VideoCached
        yield kind(*map(whole_number, fields, (f"a cache's {key}" for key in kind._fields)))
