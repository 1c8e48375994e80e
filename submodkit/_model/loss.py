"""The quantity to make small, for a function that is a large constant less that quantity."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from submodkit._base.arrays import Floats, Indices


@attrs.frozen
class Loss:
    r"""Declares that a function is a constant minus a quantity to make small, such as a distance.

    $$\text{loss}(S) = \text{unit} \cdot (\text{ceiling} - f(S))$$

    If the constant is large, every answer has nearly the same value, and looks nearly optimal. Set
    a function's `loss` attribute to a `Loss`, and answers are instead compared, certified and
    proven optimal by their loss. The equation need not hold for the empty set.

    Attributes:
        name: What the certificate calls the loss, such as `"mean distance"`.
        of: A function that computes the loss of a set directly. It takes the same argument as
            `SetFunction.value`.
        ceiling: The value of f at which the loss would be 0.
        unit: How much loss one unit of value saves.
        rounding: How far rounding errors may take f from the equation, as a share of the ceiling.
        floor: A number that no set's loss is below.
        unreached: A function that counts the clients that no pick of a set can reach, if there can
            be such clients. `of` must charge a finite penalty for each of them, so that sets can be
            compared. A result that leaves any client unreached reports an infinite loss.

    Examples:
        Report the items that are missed, in place of the items that are covered.

        >>> f = fn.Coverage([{0, 1, 2}, {2, 3}, {4}])
        >>> f.loss = sk.Loss("missed items", lambda picks: 5 - f.value(picks), ceiling=5)
        >>> result = sk.maximize(sk.Problem(f, 1))
        >>> result.value, result.loss, result.loss_name
        (3.0, 2.0, 'missed items')
    """

    name: str
    of: Callable[[Any], float] = attrs.field(repr=False)
    ceiling: float
    unit: float = 1.0
    rounding: float = 1e-13
    floor: float = 0.0
    unreached: Callable[[Any], int] | None = attrs.field(default=None, repr=False)


@attrs.frozen
class Criterion:
    """Declares a positive loss that falls as the function rises, but not in proportion.

    Set a function's `criterion` attribute to it. The algorithms still maximise f. The result
    reports the criterion as its `loss`, and the certificate states an *efficiency*: the lower bound
    on the loss divided by the answer's loss. If the loss is a constant minus f, use `Loss` instead.

    Attributes:
        name: The result's `loss_name`.
        efficiency: What the certificate calls the efficiency, such as `"D-efficiency"`.
        of: A function that computes the loss of a set. It returns infinity for a useless set.
        least_at: A function that takes a value v, and returns a lower bound on the loss of all sets
            with f(S) ≤ v.

    Examples:
        The precisions of independent measurements add up, and the variance is one over their sum.

        >>> f = fn.Modular([1, 3, 2])
        >>> f.criterion = sk.Criterion(
        ...     "variance", "efficiency", lambda picks: 1 / f.value(picks), lambda v: 1 / v
        ... )
        >>> result = sk.maximize(sk.Problem(f, 2))
        >>> result.value, result.loss
        (5.0, 0.2)
    """

    name: str
    efficiency: str
    of: Callable[[Indices], float]
    least_at: Callable[[float], float]


def loss_of(function: object) -> Loss | None:
    """A user's oracle may have an attribute of that name for ends of its own."""
    loss = getattr(function, "loss", None)
    return loss if isinstance(loss, Loss) else None


def loss_of_sum(losses: Sequence[tuple[float, Loss]], linear: Floats | None) -> Loss | None:
    """Return the weighted losses less a modular term, or `None` if that overflows.

    The sum must stay affine in f. So losses keep their unit only if they share it and there is no
    modular term. Otherwise each counts in units of value.
    """
    units = {loss.unit for _, loss in losses}
    names = {loss.name for _, loss in losses}
    unit = units.pop() if len(units) == 1 and linear is None else 1.0
    scaled = [(weight * (unit / loss.unit), loss) for weight, loss in losses]
    ceiling = sum(weight * loss.ceiling for weight, loss in losses)
    error = sum(weight * abs(loss.ceiling) * loss.rounding for weight, loss in losses)
    floor = sum(factor * loss.floor for factor, loss in scaled)
    if linear is not None:
        floor -= float(np.maximum(linear, 0).sum())
    if not math.isfinite(ceiling + floor) or (error and not ceiling):
        return None

    if linear is not None or len(names) > 1:
        name = "total cost"
    elif [factor for factor, _ in scaled] == [1]:
        name = names.pop()
    else:
        name = f"weighted {names.pop()}"
    rounding = error / abs(ceiling) if error else 0.0
    total = _WeightedLosses(scaled, linear)
    return Loss(name, total, ceiling, unit, rounding, floor, total.unreached)


@attrs.frozen(eq=False)
class _WeightedLosses:
    """Unlike a closure, this can be pickled."""

    losses: list[tuple[float, Loss]]
    linear: Floats | None

    def __call__(self, selected: Indices) -> float:
        total = sum(factor * loss.of(selected) for factor, loss in self.losses)
        return float(total if self.linear is None else total - self.linear[selected].sum())

    def unreached(self, selected: Indices) -> int:
        """Terms may share their clients, so this is the largest count of any."""
        counts = [loss.unreached(selected) for _, loss in self.losses if loss.unreached]
        return max(counts, default=0)
