"""The best answer so far, and the best proof of how good it is."""

import math
import weakref
from functools import cached_property
from typing import Any

import numpy as np

from submodkit._base import costs, tolerances
from submodkit._base.errors import InputError
from submodkit._engine.context import Context
from submodkit._engine.selection import Selection, new_selection
from submodkit._engine.trace import UNKNOWN, Figures
from submodkit._model.ledger import Ledger
from submodkit._model.loss import loss_of
from submodkit._model.meter import Oracle
from submodkit._model.oracle import SetFunction, properties_of
from submodkit._model.problem import block_count
from submodkit._model.state import is_built_in
from submodkit._model.subsets import SubsetFunction


class Incumbent:
    """Where the function declares a loss, that decides which answer is better, and what is proven.

    Attributes:
        gains: What each element added, or `None` if the answer came without them.
        loss_bound: The highest lower bound on the loss, or −infinity.
    """

    def __init__(self, context: Context) -> None:
        # No cycle, so that the run and its arrays are freed at once, and their memory reused warm.
        self._context: Context = weakref.proxy(context)
        self._loss: float | None = None  # computed on demand
        self.declared_loss = loss_of(context.function)
        self.selected: list[Any] = []
        self._gain: float | None = -math.inf  # None until a placeholder has been measured
        self.gains: list[float] | None = []
        self.upper_bound = math.inf
        self.loss_bound = -math.inf

    @property
    def gain(self) -> float:
        """f(selected) − f(∅), or −infinity while any answer is welcome."""
        if self._gain is None:
            with self._context.clock.unhurried():
                self._evaluate_at_once(self.selected)
        assert self._gain is not None
        return self._gain

    @property
    def value(self) -> float:
        return self._context.empty_value + self.gain

    @property
    def loss(self) -> float | None:
        if self._loss is None and self.declared_loss is not None:
            self._loss = self._loss_of(self.selected)
        return self._loss

    @property
    def proven(self) -> bool:
        if not self._context.declarations.hold or self.gain == -math.inf:
            return False
        if self.declared_loss is not None:
            if self.selected:
                loss = self.loss or 0.0
                bound = max(self.loss_bound, self.declared_loss.floor)
                return bound >= loss - tolerances.OPTIMALITY_GAP * abs(loss)
            if self.upper_bound < math.inf and self._nothing_fits:
                return True  # which the ceiling's rounding would hide
        return self.upper_bound - self.value <= tolerances.OPTIMALITY_GAP * abs(self.value)

    @cached_property
    def _nothing_fits(self) -> bool:
        blocks = np.arange(block_count(self._context.function))
        return not Ledger(self._context.families).fits(blocks).any()

    def value_less(self, offset: float) -> float:
        """Return value − offset. For the loss's ceiling that is computed without either."""
        declared = self.declared_loss
        if declared is not None and offset == declared.ceiling and self.selected:
            return -(self.loss or 0.0) / declared.unit
        return self.value - offset

    @property
    def size(self) -> float:
        """What a proof is relative to: the value, or the loss in units of value."""
        declared = self.declared_loss
        return abs(self.value_less(0.0 if declared is None else declared.ceiling))

    def figures(self, scale: float = 1.0) -> Figures:
        """Return what is known without computing anything, for a function `scale` times this."""
        if self._gain is None or self._gain == -math.inf:
            return UNKNOWN
        value = self._context.empty_value + self._gain
        bounded = self.upper_bound < math.inf and self._context.declarations.hold
        bound = scale * max(self.upper_bound, value) if bounded else None
        declared = self.declared_loss
        if declared is None or not self.selected:
            return scale * value, bound, None, None
        loss = declared.unit * (declared.ceiling - value) if self._loss is None else self._loss
        least = scale * min(max(self.loss_bound, declared.floor), loss) if bounded else None
        return scale * value, bound, scale * loss, least

    def tolerance(self) -> float:
        """Return how far above the value a bound may lie, and still prove it."""
        return tolerances.OPTIMALITY_GAP * self.size

    def bound_value(self, bound: float, offset: float = 0.0) -> None:
        """Record that no feasible set has a `value_less(offset)` above `bound`."""
        declared = self.declared_loss
        total = offset + bound
        if declared is not None:
            noise = declared.rounding * abs(declared.ceiling)
            if offset == declared.ceiling:
                least = -bound
                total += noise
            else:
                least = declared.ceiling - total - noise
            if least > -math.inf:
                self.loss_bound = max(self.loss_bound, float(least * declared.unit), declared.floor)
        self.upper_bound = min(self.upper_bound, float(total))

    def adopt(self, other: "Incumbent", scale: float) -> None:
        """Take over the answer and the bounds of a run whose f is ours divided by `scale`."""
        self.selected = other.selected
        self._gain = scale * other.gain
        self.gains = None if other.gains is None else [scale * gain for gain in other.gains]
        self._loss = None
        self.upper_bound = min(self.upper_bound, scale * other.upper_bound)
        if self.declared_loss is not None:
            self.loss_bound = max(self.loss_bound, scale * other.loss_bound)

    def forget(self) -> None:
        """Let the next answer stand, however poor."""
        self._gain = -math.inf

    def hold_placeholder(self, selected: list[Any]) -> None:
        """Hold some feasible elements until the next answer, and measure them only if asked."""
        self.selected = selected
        self._gain = None
        self.gains = None

    def keep(self, selection: Selection) -> None:
        """Take a feasible selection if it is better."""
        self._consider(selection.elements, selection.gain, [gain for _, gain in selection.picks])

    def replace(self, selected: list[Any], gains: list[float]) -> None:
        """Take some feasible elements with estimated gains, whatever was held."""
        self.forget()
        self._consider(selected, math.fsum(gains), gains)

    def keep_nothing(self) -> None:
        self._consider([], 0.0, [])

    def evaluate(self, selected: list[Any]) -> None:
        """Compute the value of some feasible elements, and take them if they are better."""
        context = self._context
        function = context.function
        if isinstance(function, SubsetFunction):
            gains = function.gains_in_order(selected)
            if gains is None:
                self.keep(new_selection(context, selected))
            else:
                self._consider(selected, math.fsum(gains), [*map(float, gains)])
        elif properties_of(function).trusted or _has_quick_value(context, function):
            context.clock.work += 4 * costs.BATCH + len(selected) * function.add_cost
            self._evaluate_at_once(selected)
        else:  # through a state, which is watched
            self.keep(new_selection(context, selected))

    def _evaluate_at_once(self, selected: list[Any]) -> None:
        declared = self.declared_loss
        if declared is None or not selected:
            loss = None
            value = self.value_of(selected)
        else:
            loss = self._loss_of(selected)
            value = declared.ceiling - loss / declared.unit
        if math.isnan(value):
            name = type(self._context.function).__name__
            raise InputError(f"{name} returned NaN as the value of a set of {len(selected):,}")
        self._consider(selected, value - self._context.empty_value, None, loss)

    def value_of(self, selected: list[Any]) -> float:
        return float(self._context.function.value(self._as_argument(selected)))

    def _consider(
        self, selected: list[Any], gain: float, gains: list[float] | None, loss: float | None = None
    ) -> None:
        if self._gain is None:
            self.forget()
        better = gain - self.gain > tolerances.BETTER_VALUE * abs(gain)
        if self.declared_loss is not None and selected and self._too_close(gain):
            held = self.loss or 0.0
            loss = self._loss_of(selected) if loss is None else loss
            better = loss < held * (1 - math.copysign(tolerances.BETTER_LOSS, held))
        if better:
            self.selected = selected
            self._gain = gain
            self.gains = gains
            self._loss = loss

    def _too_close(self, gain: float) -> bool:
        """Whether rounding beside the loss's ceiling may have put two values in the wrong order."""
        return abs(gain - self.gain) <= tolerances.COMPARE_BY_LOSS * abs(gain)

    def _loss_of(self, selected: list[Any]) -> float:
        assert self.declared_loss is not None
        return float(self.declared_loss.of(self._as_argument(selected)))

    def _as_argument(self, selected: list[Any]) -> Any:
        explicit = isinstance(self._context.function, SetFunction)
        return np.array(selected, np.intp) if explicit else selected


def _has_quick_value(context: Context, function: SetFunction) -> bool:
    """Whether a user's oracle declares its costs and has a `value`, whose calls are not limited."""
    return (
        context.oracle is Oracle.STATE
        and function.gain_cost != costs.USER_GAIN
        and not (is_built_in(function.start) or is_built_in(function.value))
        and context.clock.most_evaluations == math.inf
    )
