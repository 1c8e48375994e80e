"""The best answer so far, and the best proof of how good it is."""

import math
import weakref
from functools import cached_property
from typing import Any

import numpy as np

from submodkit._base import costs
from submodkit._engine.context import Context
from submodkit._engine.selection import Selection, new_selection
from submodkit._model.ledger import Ledger
from submodkit._model.loss import loss_of
from submodkit._model.oracle import SetFunction, offers_of
from submodkit._model.problem import block_count
from submodkit._model.result import OPTIMALITY_GAP
from submodkit._model.subsets import SubsetFunction

# Values that differ by less than this share may be in the wrong order, beside a large ceiling.
_TOO_CLOSE = 1e-5


class Best:
    """Where the function declares a loss, that decides which answer is better, and what is proven.

    Attributes:
        gains: What each element added, or `None` if the answer came without them.
        loss_bound: The highest lower bound on the loss, or −infinity.
    """

    def __init__(self, context: Context) -> None:
        # No cycle, so that the run and its arrays are freed at once, and their memory reused warm.
        self._context: Context = weakref.proxy(context)
        self.declared_loss = loss_of(context.function)
        self.selected: list[Any] = []
        self.gains: list[float] | None = []
        self.upper_bound, self.loss_bound = math.inf, -math.inf
        self._gain = -math.inf
        self._loss: float | None = None  # computed on demand

    @property
    def value(self) -> float:
        return self._context.empty_value + self._gain

    @property
    def loss(self) -> float | None:
        if self._loss is None and self.declared_loss is not None:
            self._loss = self._loss_of(self.selected)
        return self._loss

    @property
    def proven(self) -> bool:
        if not self._context.declarations.hold or self._gain == -math.inf:
            return False
        if self.selected and (loss := self.loss) is not None:
            return max(self.loss_bound, 0) >= loss * (1 - OPTIMALITY_GAP)
        if self.declared_loss is not None and self.upper_bound < math.inf and self._nothing_fits:
            return True  # which the ceiling's rounding would hide
        return self.upper_bound - self.value <= OPTIMALITY_GAP * abs(self.value)

    @cached_property
    def _nothing_fits(self) -> bool:
        blocks = np.arange(block_count(self._context.function))
        return not Ledger(self._context.families).fits(blocks).any()

    def height(self, offset: float) -> float:
        """Return value − offset, which for the loss's ceiling is computed without either."""
        declared = self.declared_loss
        if declared is not None and offset == declared.ceiling and self.selected:
            return -(self.loss or 0.0) / declared.unit
        return self.value - offset

    @property
    def size(self) -> float:
        """What a proof is relative to: the value, or the loss in units of value."""
        declared = self.declared_loss
        return abs(self.height(0.0 if declared is None else declared.ceiling))

    def tolerance(self) -> float:
        """Return how far above the value a bound may lie, and still prove it."""
        return OPTIMALITY_GAP * self.size

    def bound_value(self, bound: float, offset: float = 0.0) -> None:
        """Record that no feasible value exceeds offset + bound. The offset is as for `height`."""
        declared, total = self.declared_loss, offset + bound
        if declared is not None:
            noise = declared.rounding * abs(declared.ceiling)
            if offset == declared.ceiling:
                least, total = -bound, total + noise
            else:
                least = declared.ceiling - total - noise
            if least > -math.inf:
                self.loss_bound = max(self.loss_bound, float(least * declared.unit), 0.0)
        self.upper_bound = min(self.upper_bound, float(total))

    def forget(self) -> None:
        """Let the next answer stand, however poor."""
        self._gain = -math.inf

    def keep(self, selection: Selection) -> None:
        """Take a feasible selection if it is better."""
        self._consider(selection.elements, selection.gain, [gain for _, gain in selection.picks])

    def keep_nothing(self) -> None:
        self._consider([], 0.0, [])

    def weigh(self, selected: list[Any]) -> None:
        """Evaluate some feasible elements, and take them if they are better."""
        context, declared, loss = self._context, self.declared_loss, None
        function = context.function
        if isinstance(function, SubsetFunction):
            if (gains := function.gains_in_order(selected)) is not None:
                return self._consider(selected, math.fsum(gains), [*map(float, gains)])
            return self.keep(new_selection(context, selected))
        if not offers_of(function).checked:  # through a state, which is watched
            return self.keep(new_selection(context, selected))
        context.clock.work += 4 * costs.BATCH + len(selected) * function.add_cost
        if declared is None or not selected:
            value = self.value_of(selected)
        else:
            loss = self._loss_of(selected)
            value = declared.ceiling - loss / declared.unit
        return self._consider(selected, value - context.empty_value, None, loss)

    def value_of(self, selected: list[Any]) -> float:
        return float(self._context.function.value(self._as_argument(selected)))

    def _consider(
        self, selected: list[Any], gain: float, gains: list[float] | None, loss: float | None = None
    ) -> None:
        # A mere reordering must not displace an earlier answer through rounding.
        better = gain - self._gain > 1e-14 * abs(gain)
        close = abs(gain - self._gain) <= _TOO_CLOSE * abs(gain)
        if close and selected and (held := self.loss) is not None:
            loss = self._loss_of(selected) if loss is None else loss
            better = loss < held * (1 - 1e-12)
        if better:
            self.selected, self.gains, self._gain, self._loss = selected, gains, gain, loss

    def _loss_of(self, selected: list[Any]) -> float:
        assert self.declared_loss is not None
        return float(self.declared_loss.of(self._as_argument(selected)))

    def _as_argument(self, selected: list[Any]) -> Any:
        explicit = isinstance(self._context.function, SetFunction)
        return np.array(selected, np.intp) if explicit else selected
