"""A caching and scheduling plan, numbered as in the paper."""

import operator
import sys
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from submodkit import InputError, Step
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Floats, Indices


class Cached(NamedTuple):
    """One entry of `Plan.cache`: a small cell stores one segment of one view.

    Attributes:
        station: The number of the small cell, from 1.
        view: The number of the camera, from 1.
        segment: The number of the segment, from 1.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> entry = imvs.Cached(station=3, view=2, segment=7)
        >>> entry.station, entry.video
        (3, 1)
    """

    station: int
    view: int
    segment: int

    @property
    def video(self) -> int:
        """The number of the video. It is always 1, because the scenario has only one video."""
        return 1


class Delivery(NamedTuple):
    """One entry of `Plan.schedule`: a station sends one segment of one view to some users.

    Attributes:
        station: The number of the small cell, or 0 for the macro cell.
        view: The number of the camera, from 1.
        segment: The number of the segment, from 1.
        users: The numbers of the users who receive it, from 1. Each of them needs a separate
            stream, which counts against the station's rate.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> delivery = imvs.Delivery(station=0, view=2, segment=7, users=(1, 4))
        >>> len(delivery.users)
        2
    """

    station: int
    view: int
    segment: int
    users: tuple[int, ...]

    @property
    def video(self) -> int:
        """The number of the video. It is always 1, because the scenario has only one video."""
        return 1


class VideoCached(NamedTuple):
    """One entry of `Plan.cache` in a scenario with several videos.

    It has the fields of `Cached`, and also `video`, the number of the video from 1.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> imvs.VideoCached(station=3, view=2, segment=7, video=2).video
        2
    """

    station: int
    view: int
    segment: int
    video: int


class VideoDelivery(NamedTuple):
    """One entry of `Plan.schedule` in a scenario with several videos.

    It has the fields of `Delivery`, and also `video`, the number of the video from 1.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> imvs.VideoDelivery(station=0, view=2, segment=7, video=2, users=(1, 4)).users
        (1, 4)
    """

    station: int
    view: int
    segment: int
    video: int
    users: tuple[int, ...]


Entry: TypeAlias = Cached | VideoCached | Delivery | VideoDelivery


@attrs.frozen(kw_only=True)
class Plan:
    """What each small cell caches, and what each station sends to which users.

    `solve` returns a plan, and `evaluate` checks one. Every user always receives the two outer
    views, so a plan lists only inner views.

    Attributes:
        algorithm: The name of the algorithm that made the plan.
        distortion: The expected distortion, averaged over all users and time slots.
        baseline_distortion: That average if the users receive only the two outer views.
        distortion_lower_bound: A distortion that no plan can go below, or `None` if no bound was
            computed. If the cache was given, the bound refers to plans with that cache.
        cache: The cached segments.
        schedule: The deliveries.
        stop_reason: Why the algorithm stopped, as a value of `submodkit.StopReason`, if known.
        version: The version of the plan's file format. It is 2 if the entries name their videos,
            and 1 otherwise.
        setup: A description of the small cells and videos, if known. `solve` accepts the plan as
            `start` only for a scenario that matches this description.
        trace: The steps of the run, as in `submodkit.Result.trace`. `save_plan` does not save them.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> network = imvs.Network(small_cells=0, users=2)
        >>> scenario = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=1))
        >>> plan = imvs.solve(scenario, "uc")
        >>> plan.cache, plan.schedule
        ((), (Delivery(station=0, view=2, segment=1, users=(1, 2)),))
        >>> plan.distortion < plan.baseline_distortion
        True
    """

    algorithm: str
    distortion: float
    baseline_distortion: float
    distortion_lower_bound: float | None = None
    cache: tuple[Cached | VideoCached, ...] = attrs.field(repr=False)
    schedule: tuple[Delivery | VideoDelivery, ...] = attrs.field(repr=False)
    stop_reason: str | None = None
    version: int = attrs.field(default=1, repr=False)
    setup: Mapping[str, Any] | None = attrs.field(default=None, repr=False, eq=False)
    trace: tuple[Step, ...] = attrs.field(default=(), repr=False, eq=False)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A field that an older pickle lacks takes its default."""
        Plan.__init__(self, **state)

    def __attrs_post_init__(self) -> None:
        kinds = {*map(type, self.cache), *map(type, self.schedule)}
        if kinds & {VideoCached, VideoDelivery}:
            object.__setattr__(self, "version", 2)


def require_plan(plan: Plan) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"expected a Plan, got {type(plan).__name__}; load_plan(path) reads one")


def setup_of(instance: Instance) -> dict[str, Any]:
    """Return what stays the same when users move or popularity shifts."""
    places = np.rint(instance.cells.points * (1e5 if instance.cells.geographic else 1))
    return {
        "small_cells": len(instance.cells),
        "cameras": [video.cameras for video in instance.videos],
        "segments": instance.slots,
        "positions": f"{zlib.crc32(places.astype('<i8').tobytes()):08x}",
    }


def numbered(instance: Instance, blocks: Indices) -> list[Cached | VideoCached]:
    station, video, view, slot = instance.locate(blocks)
    columns = [station.tolist(), (view + 2).tolist(), (slot + 1).tolist()]
    if instance.is_catalogue:
        return [*map(VideoCached, *columns, (video + 1).tolist())]
    return [*map(Cached, *columns)]


def described(entry: Entry) -> str:
    video = f"video {entry.video}, " if "video" in entry._fields else ""
    return f"station {entry.station}, {video}view {entry.view}, segment {entry.segment}"


def block_of(instance: Instance, entry: Entry) -> int:
    stations, videos, _, slots = instance.block_shape
    video = entry.video - 1
    if videos > 1 and "video" not in entry._fields:
        raise InputError(f"{described(entry)} names no video, but the scenario has {videos}")
    if not 0 <= video < videos:
        raise InputError(f"{described(entry)} does not exist: there are videos 1 to {videos}")
    cameras = instance.videos[video].cameras
    if not (
        0 <= entry.station < stations and 1 < entry.view < cameras and 0 < entry.segment <= slots
    ):
        raise InputError(
            f"{described(entry)} does not exist: the scenario has stations 0 to {stations - 1}, "
            f"inner views 2 to {cameras - 1} and segments 1 to {slots}"
        )
    return int(instance.block(entry.station, video, entry.view - 2, entry.segment - 1))


def as_floats(numbers: list[int]) -> Floats:
    """A number that is too large for a float exists in no scenario, and becomes infinite."""
    try:
        return np.array(numbers, np.float64)
    except OverflowError:
        return np.array([n if abs(n) < sys.float_info.max else np.inf for n in numbers], np.float64)


def blocks_of(instance: Instance, entries: Sequence[Entry]) -> Indices:
    """`block_of` for many entries at once."""
    stations, videos, _, slots = instance.block_shape
    station, view, segment, video = (
        as_floats([*map(operator.attrgetter(name), entries)]) for name in VideoCached._fields
    )
    cameras = np.array([each.cameras for each in instance.videos])
    exists = (video >= 1) & (video <= videos)
    exists &= (view > 1) & (view < cameras[video.clip(1, videos).astype(np.intp) - 1])
    exists &= (station >= 0) & (station < stations)
    exists &= (segment >= 1) & (segment <= slots)
    if videos > 1:
        exists &= np.array(["video" in entry._fields for entry in entries], np.bool_)
    if not exists.all():
        block_of(instance, entries[int(exists.argmin())])  # raises the error that names the fault
    blocks: Floats = instance.block(station, video - 1, view - 2, segment - 1)
    return blocks.astype(np.intp)
