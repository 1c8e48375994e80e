"""The value oracle over an explicit ground set."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from submodkit import _checks
from submodkit._arrays import Floats, Indices

if TYPE_CHECKING:
    from submodkit._bounds.program import LinearProgram


class State(ABC):
    """A growing set S, and whatever makes its marginal gains cheap."""

    @abstractmethod
    def gains(self, candidates: Indices) -> Floats:
        """Return f(S + e) − f(S) for each candidate e. None of them is in S."""

    @abstractmethod
    def add(self, element: int) -> None:
        """Put an element into S."""

    def add_all(self, elements: Indices) -> None:
        """Put several elements into S. Override it where that can be done at once."""
        for element in elements.tolist():
            self.add(element)

    def _ceilings(self, candidates: Indices) -> Floats | None:
        """Return upper bounds on the gains, where those are much cheaper than the gains."""
        return None


class SetFunction(ABC):
    """An immutable function f on the subsets of `range(n)`.

    A subclass sets `n`, declares `monotone` and `submodular`, and writes `start`. The rest is
    optional. `f + 0.3 * g` is a mixture, and `f(selected)` is a set's value.

    Attributes:
        n: The size of the ground set.
        monotone: Whether no gain is negative. Guarantees and bounds rest on it.
        submodular: Whether gains never rise as the set grows. So does lazy evaluation.
        gain_cost: Roughly the nanoseconds that one gain takes. It sizes batches and the effort
            of `auto`, and is a constant so that runs repeat exactly.
        add_cost: Likewise for one `add`.
        rounding: How far rounding may lift a gain above an earlier one, as a share of the
            function's scale. Lazy greedy re-checks candidates that close to the best.
    """

    n: int
    monotone: bool = False
    submodular: bool = False
    gain_cost: float = 1000.0
    add_cost: float = 2000.0
    rounding: float = 1e-12

    # Makes numpy hand `np.float64(2) * f` to __rmul__.
    __array_ufunc__: ClassVar[None] = None

    @abstractmethod
    def start(self) -> State:
        """Return a new state for the empty set."""

    def value(self, selected: Any) -> float:
        """Return f of a set. The default sums gains, taking f(∅) as 0.

        An override gets an integer array of distinct elements from the algorithms and from
        `f(selected)`, which checks its argument first.
        """
        selected, state, total = self._as_indices(selected), self.start(), 0.0
        for position, element in enumerate(selected.tolist()):
            total += float(state.gains(selected[position : position + 1])[0])
            state.add(element)
        return total

    def linear_bound(self, point: Floats) -> tuple[float, Floats] | None:
        """Offer a bound of the function's own, or `None`.

        Args:
            point: A fractional selection in [0, 1]ⁿ, near which the bound should be tight.

        Returns:
            A constant and n slopes with f(T) ≤ constant + Σ slopes[T] for every set T.
        """
        return None

    @property
    def model_size(self) -> int | None:
        """The number of coefficients that `formulate` writes, or `None` without a model."""
        return None

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        """Add `weight` × f to the objective of a program whose 0/1 variables are `chosen`."""
        raise NotImplementedError

    def __call__(self, selected: Any) -> float:
        """Return the value of any collection of indices; repeats count once."""
        return float(self.value(self._distinct(selected)))

    def _distinct(self, selected: Any) -> Indices:
        checked = _checks.indices(selected, "the selection", self.n)
        return np.fromiter(dict.fromkeys(checked.tolist()), np.intp)

    def _as_indices(self, selected: Any) -> Indices:
        """Let through what the algorithms pass, and check anything else."""
        ready = type(selected) is np.ndarray and selected.dtype == np.intp and selected.ndim == 1
        return selected if ready else self._distinct(selected)

    def __add__(self, other: SetFunction) -> SetFunction:
        from submodkit.functions import Mixture

        return Mixture([self, other]) if isinstance(other, SetFunction) else NotImplemented

    def __radd__(self, other: int) -> SetFunction:
        return self if other == 0 else cast("SetFunction", NotImplemented)  # sum() starts from 0

    def __mul__(self, weight: float) -> SetFunction:
        from submodkit.functions import Mixture

        return Mixture([self], [weight])

    def __rmul__(self, weight: float) -> SetFunction:
        return self.__mul__(weight)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n})"


def is_trusted(function: SetFunction) -> bool:
    """Whether a function is built in and validated its data, so its gains need no checks."""
    built_in = type(function).__module__.startswith("submodkit.")
    return built_in and not getattr(function, "_runs_user_code", False)
