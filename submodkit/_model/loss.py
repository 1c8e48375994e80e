"""The quantity to make small, for a function that is a large constant less that quantity."""

from collections.abc import Callable
from typing import Any

import attrs


@attrs.frozen
class Loss:
    """What a function's `loss` attribute holds: loss(S) = `unit` · (`ceiling` − f(S)) ≥ 0.

    Beside a large ceiling every answer looks nearly optimal. So with a loss, answers are
    compared, certified and proven optimal by the loss. The equation need not hold for S = ∅.

    Attributes:
        name: For the certificate, such as `"mean distance"`.
        of: Computes the loss directly. It gets what the function's `value` gets.
        ceiling: The value of f at which the loss would be 0.
        unit: The loss that one unit of value saves.
        rounding: How far f may be from the equation, as a share of the ceiling.
    """

    name: str
    of: Callable[[Any], float] = attrs.field(repr=False)
    ceiling: float
    unit: float = 1.0
    rounding: float = 1e-13


def loss_of(function: object) -> Loss | None:
    """A user's oracle may have an attribute of that name for ends of its own."""
    loss = getattr(function, "loss", None)
    return loss if isinstance(loss, Loss) else None
