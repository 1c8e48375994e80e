"""Weighted sums of functions."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from submodkit import _checks
from submodkit._arrays import Floats, Indices
from submodkit._bounds.program import LinearProgram
from submodkit._errors import InputError
from submodkit._model.oracle import SetFunction, State, is_trusted


class Mixture(SetFunction):
    r"""$f(S) = \sum_k c_k f_k(S)$, which is what `f + 0.3 * g` builds.

    It is monotone, or submodular, if every part with a positive weight is.

    Args:
        functions: Functions over one ground set.
        weights: A non-negative weight for each; 1 by default.
    """

    def __init__(self, functions: Iterable[SetFunction], weights: ArrayLike | None = None) -> None:
        given = list(functions)
        if not given or not all(isinstance(function, SetFunction) for function in given):
            raise InputError("a mixture needs one or more SetFunctions")
        if len(sizes := {function.n for function in given}) > 1:
            raise InputError(f"a mixture needs one ground set, got sizes {sorted(sizes)}")
        factors = np.ones(len(given)) if weights is None else weights
        factors = _checks.vector(factors, "mixture weights", len(given))
        self._parts: list[tuple[float, SetFunction]] = []
        for factor, function in zip(factors.tolist(), given, strict=True):
            inner = function._parts if isinstance(function, Mixture) else [(1.0, function)]
            self._parts += [(factor * weight, part) for weight, part in inner if factor]
        parts = [part for _, part in self._parts]
        self.n = given[0].n
        self.monotone = all(part.monotone for part in parts)
        self.submodular = all(part.submodular for part in parts)
        self.gain_cost = sum(part.gain_cost for part in parts)
        self.add_cost = sum(part.add_cost for part in parts)
        self.rounding = max((part.rounding for part in parts), default=0.0)
        self._runs_user_code = not all(map(is_trusted, parts))

    def start(self) -> State:
        return SumOfStates([(weight, part.start()) for weight, part in self._parts])

    def value(self, selected: Any) -> float:
        selected = self._as_indices(selected)
        return float(sum(weight * part.value(selected) for weight, part in self._parts))

    def linear_bound(self, point: Floats) -> tuple[float, Floats] | None:
        constant, slopes = 0.0, np.zeros(self.n)
        for weight, part in self._parts:
            if (bound := part.linear_bound(point)) is None:
                return None
            constant, slopes = constant + weight * bound[0], slopes + weight * bound[1]
        return constant, slopes

    @property
    def model_size(self) -> int | None:
        sizes = [part.model_size for _, part in self._parts]
        return None if None in sizes else sum(size or 0 for size in sizes)

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        for factor, part in self._parts:
            part.formulate(program, chosen, weight * factor)


class SumOfStates(State):
    def __init__(self, states: list[tuple[float, State]]) -> None:
        self._states = states

    def gains(self, candidates: Indices) -> Floats:
        total = np.zeros(len(candidates))
        for weight, state in self._states:
            total += weight * np.asarray(state.gains(candidates))
        return total

    def add(self, element: int) -> None:
        for _, state in self._states:
            state.add(element)

    def add_all(self, elements: Indices) -> None:
        for _, state in self._states:
            state.add_all(elements)
