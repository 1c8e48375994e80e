"""The value oracle over an explicit ground set, and sums of oracles."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment, checks, costs
from submodkit._base.arrays import Floats, Indices
from submodkit._base.errors import InputError
from submodkit._model.family import Family
from submodkit._model.loss import Loss
from submodkit._model.offers import Offers, Unchecked
from submodkit._model.state import State, SumOfStates, reversible

if TYPE_CHECKING:
    from submodkit._linear.program import LinearProgram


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
        loss: What f is a constant less of, such as a distance, if users think in those terms.
    """

    n: int
    monotone: bool = False
    submodular: bool = False
    gain_cost: float = costs.USER_GAIN
    add_cost: float = costs.USER_ADD
    rounding: float = 1e-12
    loss: Loss | None = None
    _offers: Offers = Offers()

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
        checked = checks.indices(selected, "the selection", self.n)
        return np.fromiter(dict.fromkeys(checked.tolist()), np.intp)

    def _as_indices(self, selected: Any) -> Indices:
        """Let through what the algorithms pass, and check anything else."""
        ready = type(selected) is np.ndarray and selected.dtype == np.intp and selected.ndim == 1
        return selected if ready else self._distinct(selected)

    def __add__(self, other: SetFunction) -> SetFunction:
        return Mixture([self, other]) if isinstance(other, SetFunction) else NotImplemented

    def __radd__(self, other: int) -> SetFunction:
        return self if other == 0 else cast("SetFunction", NotImplemented)  # sum() starts from 0

    def __mul__(self, weight: float) -> SetFunction:
        return Mixture([self], [weight])

    def __rmul__(self, weight: float) -> SetFunction:
        return self.__mul__(weight)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n})"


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
        factors = [1.0] * len(given)
        if weights is not None:
            factors = checks.vector(weights, "mixture weights", len(given)).tolist()
        self._parts: list[tuple[float, SetFunction]] = [
            (factor * weight, part)
            for factor, function in zip(factors, given, strict=True)
            for weight, part in terms_of(function)
            if factor
        ]
        parts = [part for _, part in self._parts]
        self.n = given[0].n
        self.monotone = all(part.monotone for part in parts)
        self.submodular = all(part.submodular for part in parts)
        self.gain_cost = sum(part.gain_cost for part in parts)
        self.add_cost = sum(part.add_cost for part in parts)
        self.rounding = max((part.rounding for part in parts), default=0.0)
        self._offers = Sum(self._parts)
        alignment.note(self, *given)

    def start(self) -> State:
        return SumOfStates([(weight, reversible(part.start)) for weight, part in self._parts])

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


class Sum(Offers):
    """A mixture offers its terms, each of which may have offers of its own."""

    def __init__(self, terms: list[tuple[float, SetFunction]]) -> None:
        self.terms = terms
        self.checked = all(offers_of(part).checked for _, part in terms)
        self.loss_share = max((offers_of(part).loss_share for _, part in terms), default=1.0)

    def least_size(self, families: tuple[Family, ...], initial: Indices) -> int:
        sizes = (offers_of(part).least_size(families, initial) for _, part in self.terms)
        return max(sizes, default=0)


def offers_of(function: object) -> Offers:
    """A user's subclass may compute something else than its base, so it offers nothing."""
    if isinstance(function, SetFunction) and type(function).__module__.startswith("submodkit."):
        return function._offers  # noqa: SLF001
    return Unchecked()


def terms_of(function: SetFunction) -> list[tuple[float, SetFunction]]:
    """Return the weights and parts of a mixture; any other function is its own only part."""
    offers = offers_of(function)
    return offers.terms if isinstance(offers, Sum) else [(1.0, function)]
