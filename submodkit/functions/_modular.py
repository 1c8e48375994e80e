"""The additive function."""

from typing import Any

from numpy.typing import ArrayLike

from submodkit._base import alignment, checks, costs
from submodkit._base.arrays import Floats, Indices
from submodkit._linear.program import LinearProgram
from submodkit._model.offers import Cut, Envelope, Flat, Offers, Search, Task, grain_of
from submodkit._model.oracle import SetFunction
from submodkit._model.state import ReversibleState, State
from submodkit.functions._knapsack_search import KnapsackSearch, suits


class _Linear(Offers):
    swap_share = loss_share = 0.0

    def __init__(self, weights: Floats) -> None:
        self._weights = weights

    def envelope(self, task: Task) -> Envelope:
        return Flat(Cut(0.0, self._weights))

    def search(self, task: Task) -> Search | None:
        return KnapsackSearch(task, self._weights) if suits(task) else None

    def grain(self) -> float:
        return grain_of(self._weights)


class Modular(SetFunction):
    r"""A sum of weights: $f(S) = \sum_{i \in S} w_i$. Monotone unless a weight is negative.

    Args:
        weights: A finite weight for each element.
    """

    submodular = True
    gain_cost = costs.SCATTERED
    add_cost = costs.SORTED
    rounding = 0.0

    def __init__(self, weights: ArrayLike) -> None:
        self._weights = checks.vector(weights, "weights", signed=True)
        self._offers = _Linear(self._weights)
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
