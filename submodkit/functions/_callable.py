"""A plain Python function as an oracle."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from submodkit._base import checks, costs
from submodkit._base.arrays import Floats, Indices
from submodkit._base.errors import InputError
from submodkit._model.offers import Unchecked
from submodkit._model.oracle import SetFunction
from submodkit._model.state import ReversibleState, State


class FromCallable(SetFunction):
    """Wrap `f(indices) -> float`. Each gain costs one call.

    `auto` may make tens of thousands of calls. For a slow `f`, use a greedy algorithm or a
    `time_limit`.

    Guarantees, bounds and lazy evaluation rest on the two declarations. A run that sees one
    contradicted warns and claims nothing; `submodkit.testing.check_oracle` looks harder.

    Args:
        f: Takes a list of distinct indices, which may be empty. f(∅) need not be 0.
        n: The size of the ground set.
        monotone: Whether adding an element never lowers f.
        submodular: Whether f has diminishing returns.
    """

    gain_cost = costs.USER_CALL
    _offers = Unchecked()

    def __init__(
        self,
        f: Callable[[list[int]], float],
        n: int,
        *,
        monotone: bool = True,
        submodular: bool = True,
    ) -> None:
        if not callable(f):
            raise InputError(f"f must be callable, got {type(f).__name__}")
        self._f, self.n = f, checks.whole_number(n, "n")
        self.monotone, self.submodular = bool(monotone), bool(submodular)

    def start(self) -> State:
        return _CallableState(self._checked)

    def value(self, selected: Any) -> float:
        return self._checked(self._as_indices(selected).tolist())

    def _checked(self, indices: list[int]) -> float:
        answer = self._f(list(indices))
        try:
            if math.isfinite(answer):
                return float(answer)
            shown = "NaN" if math.isnan(answer) else str(answer)
        except TypeError:
            shown = repr(answer)
        raise InputError(f"the oracle returned {shown} for {indices}; it must be a finite number")


class _CallableState(ReversibleState):
    def __init__(self, f: Callable[[list[int]], float]) -> None:
        self._f = f
        self._selected: list[int] = []
        self._value: float | None = None
        self._with: dict[int, float] = {}  # f(S + e), kept for when e is added

    def gains(self, candidates: Indices) -> Floats:
        if self._value is None:
            self._value = self._f(self._selected)
        for element in candidates.tolist():
            if element not in self._with:
                self._with[element] = self._f([*self._selected, element])
        return np.array([self._with[e] for e in candidates.tolist()], np.float64) - self._value

    def add(self, element: int) -> None:
        self._selected.append(element)
        self._value, self._with = self._with.get(element), {}

    def remove(self, element: int) -> None:
        self._selected.remove(element)
        self._value, self._with = None, {} if self._value is None else {element: self._value}
