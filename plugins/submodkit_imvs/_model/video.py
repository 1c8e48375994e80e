"""A video, as it is described and as arrays."""

import reprlib
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from submodkit import InputError
from submodkit.extend import real_number
from submodkit_imvs._model import values
from submodkit_imvs._model.distortion import Distortion, DistortionModel, arc_costs_of
from submodkit_imvs._model.navigation import Navigation, popularity_of
from submodkit_imvs._model.values import Floats

ONLY_AMONG_SEVERAL = ("name", "audience", "distortion", "navigation")


@attrs.frozen(kw_only=True, eq=False)
class Video:
    """A multiview video: its cameras, its segments and its bit rate.

    In a scenario file this is the `[video]` table, or one of the `[[videos]]` tables.

    Attributes:
        cameras: The number of cameras, which must be at least 3. The paper calls it Vₚ, and calls
            their views anchor views.
        virtual_views: The number L of virtual viewpoints between each two neighbouring cameras.
        segments: The number T of segments. All videos of a scenario must have the same number.
        rate: The rate r of one stream of one view, in Mbit/s.
        segment_bytes: The size bᵗ of a segment of one view. Give one size, or one for each segment.
        name: The name by which `Network.watching` refers to this video, if there are several. By
            default the name is the video's number.
        audience: The video's relative number of viewers. It applies to the users whose video is
            drawn at random.
        distortion: A distortion model for this video alone, in place of the scenario's.
        navigation: A model of the viewers for this video alone, in place of the scenario's.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> imvs.Video(cameras=3, virtual_views=1).viewpoints.tolist()
        [1.0, 1.5, 2.0, 2.5, 3.0]
    """

    cameras: int = 8
    virtual_views: int = 3
    segments: int = 20
    rate: float = 2
    segment_bytes: ArrayLike = 250_000
    name: str | None = None
    audience: float = 1
    distortion: Distortion | DistortionModel | None = None
    navigation: Navigation | None = None

    def __attrs_post_init__(self) -> None:
        for key, least, most in (
            ("cameras", 3, values.MOST_CAMERAS),
            ("virtual_views", 0, values.MOST_VIEWPOINTS),
            ("segments", 1, values.MOST_SEGMENTS),
        ):
            number = values.count(getattr(self, key), f"video.{key}", least, most)
            object.__setattr__(self, key, number)
        viewpoints = (self.cameras - 1) * (self.virtual_views + 1) + 1
        name = "the number of viewpoints (video.cameras with their video.virtual_views)"
        values.count(viewpoints, name, 3, values.MOST_VIEWPOINTS)
        values.require_entries("video.segments × video.cameras²", self.segments, self.cameras**2)
        real_number(self.rate, "video.rate", 1e-9, values.LARGEST_QUANTITY)
        values.quantity(self.audience, "video.audience")
        if not (self.name is None or (isinstance(self.name, str) and self.name.strip())):
            raise InputError(f"video.name must be some text, got {reprlib.repr(self.name)}")
        if not isinstance(self.navigation, Navigation | None):
            raise InputError(f"video.navigation must be a Navigation, got {self.navigation!r}")
        segment_sizes(self)

    @property
    def viewpoints(self) -> Floats:
        """The positions of all real and virtual viewpoints. Camera c is at position c."""
        step = self.virtual_views + 1
        return 1 + np.arange((self.cameras - 1) * step + 1) / step


def segment_sizes(video: Video) -> Floats:
    name = "video.segment_bytes"
    return values.one_or_each(video.segment_bytes, name, video.segments, "segments", positive=True)


def total_bytes(videos: Iterable[Video]) -> float:
    """Return what a cache in percent is a share of: all cameras and segments of all videos."""
    return sum(video.cameras * float(segment_sizes(video).sum()) for video in videos)


class VideoArrays(NamedTuple):
    """A video resolved into arrays."""

    name: str
    rate: float
    sizes: Floats  # by slot
    popularity: Floats  # [slot, viewpoint]
    arc_costs: Floats  # [left camera, right camera, slot]

    @property
    def cameras(self) -> int:
        return len(self.arc_costs)

    @property
    def anchor_popularity(self) -> Floats:
        return self.popularity[:, :: (self.popularity.shape[1] - 1) // (self.cameras - 1)]


def video_arrays(
    video: Video, name: str, distortion: Distortion | DistortionModel, navigation: Navigation
) -> VideoArrays:
    """The two models apply unless the video has its own."""
    views = video.viewpoints
    popularity = popularity_of(views, video.segments, video.navigation or navigation)
    model = distortion if video.distortion is None else video.distortion
    arc_costs = arc_costs_of(views, model, popularity)
    return VideoArrays(
        name, float(video.rate), segment_sizes(video), values.frozen(popularity), arc_costs
    )
