"""A scenario: the network, the videos and the models, checked together."""

import reprlib
import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from submodkit import InputError, SubmodkitWarning
from submodkit.extend import require_memory, whole_number
from submodkit_imvs._model import values
from submodkit_imvs._model.distortion import Distortion, DistortionModel
from submodkit_imvs._model.geometry import Positions, users_in_range
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.navigation import Navigation
from submodkit_imvs._model.network import (
    Network,
    VideoNames,
    audiences_of,
    caches_of,
    crop_masks,
    place,
)
from submodkit_imvs._model.values import Floats, Indices
from submodkit_imvs._model.video import Video, VideoArrays, total_bytes, video_arrays

_BYTES_PER_ENTRY = 60


def _as_videos(given: Any) -> tuple[Video, ...]:
    if not values.is_list(given) or not all(isinstance(video, Video) for video in given):
        raise InputError(f"videos must be a list of Video objects, got {reprlib.repr(given)}")
    return tuple(given)


@attrs.frozen(kw_only=True, eq=False)
class Scenario:
    """Everything that defines an IMVS problem: the network, the videos and the viewers.

    The defaults are the paper's set-up. Creating a scenario checks all its values, and places any
    random cells and users. Station 0 is the macro cell. Small cells, users, videos and segments are
    numbered from 1, as in a plan.

    Attributes:
        network: The cells and the users, with the sizes of the caches and the stations' rates.
        video: The video's cameras and segments.
        videos: Several videos, to be used in place of `video`. They share every cache and every
            station's rate.
        distortion: The paper's `Distortion` model, or your own function
            `model(views, left, right)`. It gets an array of viewpoints and the numbers of the two
            received cameras around them, counted from 1. It returns the distortion of each
            viewpoint.
        navigation: Which viewpoints the users watch.
        seed: The seed for placing random cells and users, for drawing the users' videos, and for
            the algorithms.

    Cost:
        The size of a scenario is (users + small cells × videos + links) × segments × cameras, where
        a link is a pair of a user and a small cell in range. Solving needs about 60 bytes for each
        unit of that size, and a size above 300 million is refused. For each video, creating the
        scenario takes O(segments · viewpoints · (viewpoints + cameras²)) time.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> scenario = imvs.Scenario(network=imvs.Network(small_cells=2))
        >>> scenario.cache_bytes.tolist()  # 10% of 8 cameras × 20 segments × 250,000 bytes
        [0.0, 4000000.0, 4000000.0]
        >>> scenario.popularity().shape  # segments by viewpoints
        (20, 29)
    """

    network: Network = attrs.field(factory=Network)
    video: Video = attrs.field(factory=Video)
    videos: Sequence[Video] = attrs.field(default=(), converter=_as_videos)
    distortion: Distortion | DistortionModel = attrs.field(factory=Distortion)
    navigation: Navigation = attrs.field(factory=Navigation)
    seed: int = 0
    _instance: Instance = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        for key, kind in (("network", Network), ("video", Video), ("navigation", Navigation)):
            if not isinstance(getattr(self, key), kind):
                raise InputError(f"{key} must be a {kind.__name__}, got {getattr(self, key)!r}")
        object.__setattr__(self, "_instance", _resolve(self))

    @property
    def baseline_distortion(self) -> float:
        """The mean distortion if the users receive only the two outer views."""
        return self._instance.baseline

    @property
    def cell_positions(self) -> Positions:
        """The positions of the small cells, whether you gave them or they were drawn at random."""
        return self._instance.cells

    @property
    def user_positions(self) -> Positions:
        """The positions of the users, whether you gave them or they were drawn at random."""
        return self._instance.users

    @property
    def coverage(self) -> tuple[Indices, ...]:
        """For each station, starting with the macro cell, the numbers of the users in its range."""
        return tuple(users + 1 for users in self._instance.covered)

    @property
    def cache_bytes(self) -> Floats:
        """The size of each station's cache in bytes. Entry 0, for the macro cell, is 0."""
        return self._instance.caches.copy()

    @property
    def user_videos(self) -> Indices:
        """For each user in turn, the number of the video that they watch."""
        return self._instance.watches + 1

    def popularity(self, video: int = 1) -> Floats:
        """Return the share of a video's viewers who watch each viewpoint in each segment.

        The array has a row for each segment and a column for each viewpoint. `video` counts from 1.
        """
        videos = self._instance.videos
        return videos[values.count(video, "video", 1, len(videos)) - 1].popularity


def instance_of(scenario: Scenario) -> Instance:
    if not isinstance(scenario, Scenario):
        kind = type(scenario).__name__
        raise InputError(f"expected a Scenario, got {kind}; load_scenario(path) reads one")
    return scenario._instance  # noqa: SLF001


def names_of(videos: Sequence[Video]) -> list[str]:
    return [video.name or str(number) for number, video in enumerate(videos, 1)]


def require_catalogue(videos: Sequence[Video]) -> None:
    """Refuse videos that do not go together, or that are too much to model."""
    values.count(len(videos), "the number of videos", 1, values.MOST_VIDEOS)
    lengths = {video.segments for video in videos}
    if len(lengths) > 1:
        raise InputError(
            f"the videos have {' and '.join(map(str, sorted(lengths)[:2]))} segments, but all "
            "videos need the same number; set segments once, in [video]"
        )
    cameras = max(video.cameras for video in videos)
    slots = videos[0].segments
    values.require_entries("videos × segments × cameras²", len(videos), slots, cameras**2)
    views = sum(len(video.viewpoints) for video in videos)
    values.count(views, "the number of viewpoints in all videos", 3, 50 * values.MOST_VIEWPOINTS)
    values.require_entries("segments × the viewpoints of all videos", slots, views)
    size = 8 * slots * (views + 4 * len(videos) * cameras**2)
    require_memory(size, "these videos", "use fewer videos, segments or cameras")


def _resolve(scenario: Scenario) -> Instance:
    network = scenario.network
    videos = scenario.videos or [scenario.video]
    require_catalogue(videos)
    crop = crop_masks(network)
    cameras = max(video.cameras for video in videos)

    def check_size(links: int) -> None:
        rows = int(crop.users.sum() + crop.cells.sum() * len(videos)) + links
        what = "(users + small cells × videos + covered pairs) × segments × cameras"
        values.require_entries(what, rows, videos[0].segments, cameras)
        size = _BYTES_PER_ENTRY * rows * videos[0].segments * cameras
        require_memory(size, "this scenario", "use fewer users, segments or cameras")

    check_size(0)
    given = len(crop.cells)
    names = names_of(videos)
    radii, rates = (
        values.one_or_each(getattr(network, key), f"network.{key}", given, "small cells")
        for key in ("small_cell_radius", "small_cell_rate")
    )
    caches = caches_of(network, given, total_bytes(videos))[crop.cells]
    macro_rate = values.quantity(network.macro_rate, "network.macro_rate")
    resolved = tuple(
        _arrays_of(scenario, video, name) for video, name in zip(videos, names, strict=True)
    )
    tiny = caches[(caches > 0) & (caches <= 100)]
    if tiny.size and min(video.sizes.min() for video in resolved) > 100:
        message = f'a cache of {tiny[0]:g} bytes holds nothing; did you mean "{tiny[0]:g}%"?'
        warnings.warn(message, SubmodkitWarning, stacklevel=4)

    # Separate streams, so that adding cells or videos does not move the users.
    *placing, drawing = np.random.default_rng(whole_number(scenario.seed, "seed")).spawn(3)
    cells, users = place(network, crop, *placing)
    weights = np.array([video.audience for video in videos], np.float64)
    covered = users_in_range(cells, radii[crop.cells], users, check_size)
    if len(cells) and not any(map(len, covered)):
        warnings.warn(
            "no user is in range of any small cell; check the positions, their units and "
            "network.small_cell_radius. If network.users is a count, network.user_spread places "
            "the users near the cells",
            SubmodkitWarning,
            stacklevel=4,
        )
    return Instance(
        cells=cells,
        users=users,
        radii=radii[crop.cells],
        covered=[np.arange(len(users)), *covered],
        rates=np.append(macro_rate, rates[crop.cells]),
        caches=np.append(0.0, caches),
        videos=resolved,
        watches=audiences_of(network, crop.users, VideoNames(names), weights, drawing),
        is_catalogue=bool(scenario.videos),
    )


def _arrays_of(scenario: Scenario, video: Video, name: str) -> VideoArrays:
    try:
        return video_arrays(video, name, scenario.distortion, scenario.navigation)
    except InputError as error:
        raise InputError(f"video {name!r}: {error}" if scenario.videos else str(error)) from None
