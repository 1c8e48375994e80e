"""The video, how viewers move through it, and the distortion of a synthesised view."""

from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from submodkit import InputError
from submodkit.extend import real_number
from submodkit_imvs._model import values
from submodkit_imvs._model.values import Floats

DistortionModel: TypeAlias = Callable[[Floats, int, int], ArrayLike]

POPULARITY_TOLERANCE = 1e-3
_LARGEST_DISTORTION = 1e100


@attrs.frozen(kw_only=True, eq=False)
class Video:
    """The `[video]` table.

    Attributes:
        cameras: Vₚ, the anchor views; at least 3.
        virtual_views: L, between each two neighbouring cameras.
        segments: T.
        rate: r, in Mbit/s for one view.
        segment_bytes: bᵗ: one size, or one for each segment.
    """

    cameras: int = 8
    virtual_views: int = 3
    segments: int = 20
    rate: float = 2
    segment_bytes: ArrayLike = 250_000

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
        segment_sizes(self)

    @property
    def viewpoints(self) -> Floats:
        """All real and virtual viewpoints, from 1 to `cameras`, in camera spacings."""
        step = self.virtual_views + 1
        return 1 + np.arange((self.cameras - 1) * step + 1) / step


def segment_sizes(video: Video) -> Floats:
    name = "video.segment_bytes"
    return values.one_or_each(video.segment_bytes, name, video.segments, "segments", positive=True)


@attrs.frozen(kw_only=True, eq=False)
class Distortion:
    r"""The `[distortion]` table: the paper's model of view v between anchors l and r.

    $$d_v(l, r) = \gamma\, e^{\alpha_v (r - l)} \big(e^{\beta_v \min(v - l,\, r - v)} - 1\big)$$

    The paper gives no values; the defaults are our own choice.

    Attributes:
        gamma: γ.
        alpha: α: one number, or one for each viewpoint.
        beta: β: likewise.
    """

    gamma: float = 1.0
    alpha: ArrayLike = 0.1
    beta: ArrayLike = 0.5


@attrs.frozen(kw_only=True, eq=False)
class Navigation:
    """The `[navigation]` table: a random walk over the viewpoints, or measured popularity.

    Attributes:
        window: W, the longest jump, in camera spacings.
        variance: σ², in squared camera spacings. By default 5 / (virtual_views + 1).
        popularity: Replaces the walk: segments by viewpoints, each row summing to 1.
    """

    window: float = 8
    variance: float | None = None
    popularity: ArrayLike | None = attrs.field(default=None, repr=False)


def popularity_of(video: Video, navigation: Navigation) -> Floats:
    """Return p[t, viewpoint]."""
    views, step = video.viewpoints, video.virtual_views + 1
    window = values.quantity(navigation.window, "navigation.window")
    variance = 5 / step if navigation.variance is None else navigation.variance
    variance = values.quantity(variance, "navigation.variance", positive=True)
    if navigation.popularity is not None:
        return _measured(navigation.popularity, (video.segments, len(views)))
    jump = np.abs(views[:, None] - views)
    with np.errstate(over="ignore"):
        switch = np.exp(-(jump**2) / (2 * variance)) * (jump <= window + 1e-12)
    switch /= switch.sum(axis=1, keepdims=True)
    popularity = np.zeros((video.segments, len(views)))
    popularity[0, ::step] = 1 / video.cameras
    for slot in range(1, video.segments):
        popularity[slot] = popularity[slot - 1] @ switch
    return popularity


def _measured(given: Any, shape: tuple[int, int]) -> Floats:
    try:
        popularity = np.array(given, np.float64)
    except (TypeError, ValueError):
        raise InputError("navigation.popularity must be a table of numbers") from None
    if popularity.shape != shape:
        raise InputError(
            f"navigation.popularity must have {shape[0]} rows (segments) and {shape[1]} columns "
            f"(viewpoints), got shape {popularity.shape}"
        )
    sums = popularity.sum(axis=1)
    good = (popularity >= 0).all(axis=1) & (abs(sums - 1) <= POPULARITY_TOLERANCE)
    if not good.all():
        raise InputError(
            f"navigation.popularity of segment {good.argmin() + 1} must be non-negative and sum "
            f"to 1; it sums to {sums[good.argmin()]:g}"
        )
    return popularity


def gap_distortion(video: Video, model: Distortion | DistortionModel, popularity: Floats) -> Floats:
    """Return g[l, r, t]: the expected distortion of the views strictly between two anchors."""
    views, step = video.viewpoints, video.virtual_views + 1
    synthesise = _synthesiser(model, views)
    gaps = np.zeros((video.cameras, video.cameras, video.segments))
    for left in range(video.cameras):
        for right in range(left + 1, video.cameras):
            inside = slice(left * step + 1, right * step)
            if inside.start == inside.stop:
                continue
            with np.errstate(all="ignore"):
                each = np.asarray(synthesise(inside, left + 1, right + 1), np.float64)
            valid = (each >= 0) & (each <= _LARGEST_DISTORTION)
            if each.shape != views[inside].shape or not valid.all():
                raise _bad_model(model, left + 1, right + 1)
            gaps[left, right] = popularity[:, inside] @ each
    return gaps


def _synthesiser(
    model: Distortion | DistortionModel, views: Floats
) -> Callable[[slice, int, int], ArrayLike]:
    if not isinstance(model, Distortion):
        if not callable(model):
            raise InputError("distortion must be a Distortion or a callable(views, left, right)")
        return lambda inside, left, right: model(views[inside], left, right)
    gamma = values.quantity(model.gamma, "distortion.gamma")
    alpha = values.one_or_each(model.alpha, "distortion.alpha", len(views), "viewpoints")
    beta = values.one_or_each(model.beta, "distortion.beta", len(views), "viewpoints")

    def synthesise(inside: slice, left: int, right: int) -> Floats:
        nearest = np.minimum(views[inside] - left, right - views[inside])
        return gamma * np.exp(alpha[inside] * (right - left)) * np.expm1(beta[inside] * nearest)

    return synthesise


def _bad_model(model: Distortion | DistortionModel, left: int, right: int) -> InputError:
    where = f"between cameras {left} and {right}"
    if isinstance(model, Distortion):
        return InputError(
            f"the distortion {where} overflows the limit of {_LARGEST_DISTORTION:g}; "
            "lower distortion.alpha or distortion.beta"
        )
    return InputError(
        f"the distortion model must return one number from 0 to {_LARGEST_DISTORTION:g} for each "
        f"view, and did not {where}"
    )
