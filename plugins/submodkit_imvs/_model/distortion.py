"""The distortion of a synthesised view."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from submodkit import InputError
from submodkit_imvs._model import values
from submodkit_imvs._model.values import Floats

DistortionModel: TypeAlias = Callable[[Floats, int, int], ArrayLike]

_LARGEST_DISTORTION = 1e100


@attrs.frozen(kw_only=True, eq=False)
class Distortion:
    r"""The paper's model of how much a synthesised view is distorted.

    A viewpoint v is synthesised from the nearest received cameras l to its left and r to its right.
    All three positions are measured in camera spacings. The distortion is

    $$d_v(l, r) = \gamma\, e^{\alpha_v (r - l)} \big(e^{\beta_v \min(v - l,\, r - v)} - 1\big)$$

    The paper gives no values for γ, α and β, so the defaults are our own choice. In a scenario file
    this is the `[distortion]` table.

    Attributes:
        gamma: The scale γ of all distortions.
        alpha: How fast the distortion grows with the distance between the two cameras. Give one
            number α, or one for each viewpoint.
        beta: How fast the distortion grows with the distance to the nearer camera. Give one number
            β, or one for each viewpoint.

    Examples:
        A third of the users watch the middle camera. Without its view, their distortion is 6.

        >>> import submodkit_imvs as imvs
        >>> model = imvs.Distortion(gamma=6, alpha=0, beta=np.log(2))
        >>> scenario = imvs.Scenario(video=imvs.Video(cameras=3, segments=1), distortion=model)
        >>> round(scenario.baseline_distortion, 6)
        2.0
    """

    gamma: float = 1.0
    alpha: ArrayLike = 0.1
    beta: ArrayLike = 0.5


def arc_costs_of(views: Floats, model: Distortion | DistortionModel, popularity: Floats) -> Floats:
    """Return g[l, r, t]: the expected distortion of the views strictly between two anchors."""
    cameras = round(views[-1])
    step = (len(views) - 1) // (cameras - 1)
    synthesise = _synthesiser(model, views)
    arc_costs = np.zeros((cameras, cameras, len(popularity)))
    for left in range(cameras):
        for right in range(left + 1, cameras):
            inside = slice(left * step + 1, right * step)
            if inside.start == inside.stop:
                continue
            with np.errstate(all="ignore"):
                each = np.asarray(synthesise(inside, left + 1, right + 1), np.float64)
            valid = (each >= 0) & (each <= _LARGEST_DISTORTION)
            if each.shape != views[inside].shape or not valid.all():
                raise _bad_model(model, left + 1, right + 1)
            arc_costs[left, right] = popularity[:, inside] @ each
    return arc_costs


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
