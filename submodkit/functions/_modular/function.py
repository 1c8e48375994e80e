"""The additive function. It is its own relaxation, so its bound is the LP's over the budgets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment, checks, costs
from submodkit._base.arrays import Floats, Indices
from submodkit._engine.hooks import Cut, FixedCut, Hooks, LocalSearch, Relaxation
from submodkit._engine.run import Run
from submodkit._linear.program import LinearProgram
from submodkit._model.oracle import Placed, SetFunction, granularity_of, properties_of
from submodkit._model.state import ReversibleState, State
from submodkit.functions._modular.search import KnapsackSearch, suits


class _Linear(Hooks):
    second_order = True
    swap_share = loss_share = 0.0
    likeness = "modular"
    linear: Floats

    def __init__(self, weights: Floats) -> None:
        self.linear = weights

    def relaxation(self, run: Run) -> Relaxation:
        return FixedCut(Cut(0.0, self.linear))

    def local_search(self, run: Run) -> LocalSearch | None:
        return KnapsackSearch(run, self.linear) if suits(run) else None

    def merged(self, terms: Sequence[Placed], size: int) -> SetFunction:
        weights = np.zeros(size)
        for weight, function, first in terms:
            weights[first : first + function.n] += weight * np.asarray(
                properties_of(function).linear
            )
        return Modular(weights)

    def negated(self) -> SetFunction:
        return Modular(-self.linear)

    def granularity(self) -> float:
        return granularity_of(self.linear)

    def gains_in_order(self, selected: Indices) -> Floats:
        return self.linear[selected]


class Modular(SetFunction):
    r"""Add up a fixed weight for each pick.

    Use it for scores or profits, alone as in a knapsack problem or added to another function. To
    charge a cost for each pick, write `f - Modular(costs)`. It is submodular, and it is monotone
    unless a weight is negative.

    $$f(S) = \sum_{i \in S} w_i$$

    Args:
        weights: A finite weight for each candidate. Weights may be negative.

    Cost:
        One gain takes O(1) time, and memory is O(n).

    Examples:
        >>> profits = fn.Modular([6, 5, 5])
        >>> result = sk.maximize(sk.Problem(profits, sk.Knapsack([3, 2, 2], 4)))
        >>> sorted(result.selected), result.value
        ([1, 2], 10.0)
    """

    submodular = True
    gain_cost = costs.SCATTERED
    add_cost = costs.SORTED
    rounding = 0.0

    def __init__(self, weights: ArrayLike) -> None:
        self._weights = checks.vector(weights, "weights", signed=True)
        self._hooks = _Linear(self._weights)
        self.n = len(self._weights)
        self.monotone = bool((self._weights >= 0).all())
        alignment.note(self, weights=weights)

    def start(self) -> State:
        return _ModularState(self._weights)

    def value(self, selected: Any) -> float:
        return float(self._weights[self._as_indices(selected)].sum())

    def linear_bound(self, point: Floats) -> tuple[float, Floats]:
        return 0.0, self._weights

    @property
    def model_size(self) -> int:
        return self.n

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        program.add_objective(chosen, weight * self._weights)


class _ModularState(ReversibleState):
    def __init__(self, weights: Floats) -> None:
        self._weights = weights

    def gains(self, candidates: Indices) -> Floats:
        return self._weights[candidates]

    def add(self, element: int) -> None:
        """No gain depends on the set."""

    def add_all(self, elements: Indices) -> None:
        """No gain depends on the set."""

    def remove(self, element: int) -> None:
        """No gain depends on the set."""

    def losses(self, picked: Indices) -> Floats:
        return self._weights[picked]

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        return self._weights[candidates] - self._weights[picked, None]
