"""The value oracle over an explicit ground set, what it declares, and sums of oracles."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment, checks, costs
from submodkit._base.arrays import Floats, Indices
from submodkit._base.errors import InputError
from submodkit._model.family import Family
from submodkit._model.loss import Criterion, Loss, loss_of, loss_of_sum
from submodkit._model.meter import Oracle, current_meter
from submodkit._model.state import State, SumOfStates, is_built_in, new_state, reversible

if TYPE_CHECKING:
    from submodkit._linear.program import LinearProgram

Terms: TypeAlias = Sequence[tuple[float, "SetFunction"]]
_Function = TypeVar("_Function")


class Clients(Protocol):
    """The clients of a function whose loss is their weighted mean distance to the nearest pick.

    A weighted sample of them can stand for all, which streams and clusters rely on.
    """

    weights: Floats

    @property
    def are_rows(self) -> bool:
        """Whether the elements are their own clients."""

    def distances(self, elements: Indices, clients: Indices) -> Floats: ...

    def sampling_scores(self, picks: Indices) -> Floats:
        """Return how much each client matters in a sample, given a good answer. They sum to 1."""

    def reweighted(self, factors: Floats) -> SetFunction:
        """Return the function in which each client counts so many times."""


class Placed(NamedTuple):
    """A weighted term of a sum, whose element i is the element `first` + i of the sum."""

    weight: float
    function: SetFunction
    first: int


class Properties:
    """What a function declares of itself, besides `monotone` and `submodular`.

    Its own methods are in `_engine/hooks.py`. The defaults declare nothing.

    Attributes:
        oracle: Whether users' code computes its values, and how.
        expensive_gains: Whether a pass over all gains is so expensive that `auto` must make none.
        rebuilds: Whether its state cannot shrink, and is built anew for each removal.
        second_order: Whether f(e | S) − f(e | S ∪ Q) falls as S grows, for every Q. That holds
            for weighted sums of coverage functions, and for terms of single elements and pairs.
        linear: The elements' weights, if the function is modular.
        terms: The weights and functions, if it is a sum. Like terms are merged.
        likeness: Terms for which it is equal, and not `None`, may be `merged`.
        clients: Its clients, if a sample of them can stand for all.
        swap_share: The cost of one entry of `swap_gains`, in gains.
        swap_row_cost: What each of its rows costs besides.
        loss_share: The cost of one entry of `losses`, in adds.
    """

    oracle: Oracle = Oracle.BUILT_IN
    expensive_gains: bool = False
    rebuilds: bool = False
    second_order: bool = False
    linear: Floats | None = None
    terms: Terms | None = None
    likeness: Hashable = None
    clients: Clients | None = None
    swap_share: float = 1.0
    swap_row_cost: float = 0.0
    loss_share: float = 1.0

    @property
    def trusted(self) -> bool:
        """Whether it validated its data and runs no user code, so that it needs no watching."""
        return self.oracle is Oracle.BUILT_IN

    def take_from(self, parts: Sequence[Properties]) -> None:
        """Declare what holds for any function that is computed from some parts."""
        self.loss_share = 0.0 if parts else 1.0
        for part in parts:
            self.oracle = max(self.oracle, part.oracle)
            self.expensive_gains |= part.expensive_gains
            self.rebuilds |= part.rebuilds
            self.loss_share = max(self.loss_share, part.loss_share)

    def merged(self, terms: Sequence[Placed], size: int) -> SetFunction | None:
        """Return the sum of some like terms as one function of so many elements, if that pays."""
        return None

    def for_sum(self, terms: Terms) -> Properties | None:
        """Return hooks for a whole sum with this term, if its methods can take the others in."""
        return None

    def for_information(self, private: Indices, asked: Indices | None) -> Properties | None:
        """Return hooks for `Information` of this function, if that is a problem of the same kind.

        `asked` holds the private elements and the query, or is `None` without a query.
        """
        return None

    def least_size(self, families: tuple[Family, ...], initial: Indices) -> int:
        """Return how many elements an answer must have, if so many fit; else it has the most.

        For a function that falls as sets grow, that is part of the question. For a monotone one
        it only helps the search, and must cut off no optimum.
        """
        return 0

    def added_to(self, initial: Indices) -> SetFunction | None:
        """Return the function by which to judge picks that must be added to `initial`.

        That is for a function that `initial` alone may hold at its worst, whatever is added.
        """
        return None

    def negated(self) -> SetFunction | None:
        """Return −f, if f is `Modular`."""
        return None

    def reach(self) -> SetFunction | None:
        """Return the weight of the clients in reach of the picks, if some pairs are unreachable.

        Its loss is the weight of the others.
        """
        return None

    def granularity(self) -> float:
        """Return a number by whose multiples any two values differ, or 0. Bounds are rounded."""
        return 0.0

    def values_of(self, sets: Sequence[list[int]]) -> Floats | None:
        """Return the values of many sets, if that is quicker than one by one."""
        return None

    def gains_in_order(self, selected: Indices) -> Floats | None:
        """Return what each element adds to those before it, if that is quicker than a state."""
        return None


class UsersCode(Properties):
    def __init__(self, oracle: Oracle, declares_costs: bool = False) -> None:
        self.oracle = oracle
        self.loss_share = 1.0 if declares_costs else 10.0


class SetFunction(ABC):
    r"""The base class of objectives: a function f that gives a value to each subset of n elements.

    The elements are the numbers 0 to n − 1. The *marginal gain* of an element e is
    $f(S \cup \{e\}) - f(S)$. The function is *monotone* if no gain is negative, and *submodular* if
    an element's gain never rises as S grows.

    To write a function, set `n`, declare `monotone` and `submodular`, and write `start`, which
    returns a `State` that computes gains. Everything else is optional. The function must not change
    after it is built. To supply your own bound, search or solver too, also inherit from `Methods`.
    If you can only compute the values of whole sets, use `FromCallable` instead.

    `f(selected)` returns the value of a set. `f + 0.3 * g` and `f - Modular(costs)` build a
    `Mixture`.

    Attributes:
        n: The number of elements.
        monotone: Whether f is monotone. It is `False` by default.
        submodular: Whether f is submodular. It is `False` by default, and there is then no bound.
            Proofs and lazy evaluation trust both declarations, so test them with `check_oracle`.
        gain_cost: Roughly how many nanoseconds one gain takes. It sets the size of batches and the
            effort of `auto`. It is a constant and not a measurement, so that runs repeat exactly.
            If you leave the default, effort is counted in greedy passes over your function.
        add_cost: Roughly how many nanoseconds one call of `State.add` takes.
        rounding: How far rounding errors may lift a gain above an earlier gain of the same element,
            relative to the size of the function's values. Lazy greedy evaluates again all
            candidates that are this close to the best one.
        loss: A `Loss`, if f is a constant minus a quantity that users want to see, such as a
            distance.
        criterion: A `Criterion`, if results should report a loss that is not a constant minus f.
            Set it in place of `loss`.
        fills_limits: Whether `Cardinality(k)` means exactly k picks, even if some of them gain
            nothing. If f is also not monotone, the answer has as many picks as fit under any
            constraints. Users can set another size with the `at_least` of a `Cardinality`. The
            bound refers only to feasible sets of at least that size.

    Examples:
        This function is the square root of the total weight of the picks.

        >>> class Root(sk.SetFunction):
        ...     monotone = submodular = True
        ...     def __init__(self, weights):
        ...         self.weights, self.n = np.array(weights), len(weights)
        ...     def start(self):
        ...         return Total(self.weights)
        >>> class Total(sk.State):
        ...     def __init__(self, weights):
        ...         self.weights, self.total = weights, 0
        ...     def gains(self, candidates):
        ...         return np.sqrt(self.total + self.weights[candidates]) - np.sqrt(self.total)
        ...     def add(self, element):
        ...         self.total += self.weights[element]
        >>> result = sk.maximize(sk.Problem(Root([9, 2, 16]), 2))
        >>> result.selected, result.value
        ([2, 0], 5.0)
    """

    n: int
    monotone: bool = False
    submodular: bool = False
    gain_cost: float = costs.USER_GAIN
    add_cost: float = costs.USER_ADD
    rounding: float = 1e-12
    loss: Loss | None = None
    criterion: Criterion | None = None
    fills_limits: bool = False
    _hooks: Properties = Properties()

    # Makes numpy hand `np.float64(2) * f` to __rmul__.
    __array_ufunc__: ClassVar[None] = None

    @abstractmethod
    def start(self) -> State:
        """Return a new state for the empty set."""

    def value(self, selected: Any) -> float:
        """Return the value of a set.

        The default adds up marginal gains, and takes the value of the empty set as 0. Override it
        if you have a faster formula, or if the empty set has another value. The algorithms and
        `f(selected)` pass it a checked integer array of distinct elements.
        """
        selected = self._as_indices(selected)
        state = new_state(self.start)
        total = 0.0
        for position, element in enumerate(selected.tolist()):
            total += float(state.gains(selected[position : position + 1])[0])
            state.add(element)
        return total

    def linear_bound(self, point: Floats) -> tuple[float, Floats] | None:
        """Return a linear function that lies above f, or `None` if you have none.

        Override it to tighten the certificate, for example with the tangent of a concave function.
        For a bound that improves step by step, write a `Relaxation` instead.

        Args:
            point: A fractional selection, with a number from 0 to 1 for each element. The bound
                should be tight near this point.

        Returns:
            A constant and n slopes, such that f(T) ≤ constant + `slopes[T].sum()` for every set T.
        """
        return None

    @property
    def model_size(self) -> int | None:
        """The number of coefficients that `formulate` adds, or `None` without that method."""
        return None

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        """Write f into an integer program, so that `exact` can solve it with HiGHS.

        If you override this method, override `model_size` too.

        Args:
            program: The `LinearProgram`, to which you may add variables and rows.
            chosen: For each element, the column of the 0/1 variable that says whether it is picked.
            weight: The method must add `weight` × f to the program's objective.
        """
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

    def __sub__(self, other: SetFunction) -> SetFunction:
        if not isinstance(other, SetFunction):
            return NotImplemented
        terms = terms_of(other)
        negated = [*filter(None, (properties_of(term).negated() for _, term in terms))]
        if len(negated) < len(terms):
            raise InputError(
                f"only a Modular function can be subtracted, and {other!r} is not. Any other "
                "difference is in general not submodular, and no bound would hold for it"
            )
        difference = Mixture([self, *negated], [1.0, *(weight for weight, _ in terms)])
        alignment.note(difference, self, other)
        return difference

    def __mul__(self, weight: float) -> SetFunction:
        return Mixture([self], [weight])

    def __rmul__(self, weight: float) -> SetFunction:
        return self.__mul__(weight)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n})"


class SumOfTerms(SetFunction):
    """A function that is computed as the sum of its properties' terms."""

    _hooks: Sum

    @cached_property
    def gain_cost(self) -> float:  # type: ignore[override]
        return sum(part.gain_cost for _, part in self._hooks.terms)

    @cached_property
    def add_cost(self) -> float:  # type: ignore[override]
        return sum(part.add_cost for _, part in self._hooks.terms)

    def start(self) -> State:
        return SumOfStates([(weight, reversible(part.start)) for weight, part in self._hooks.terms])

    def value(self, selected: Any) -> float:
        selected = self._as_indices(selected)
        return float(sum([weight * part.value(selected) for weight, part in self._hooks.terms]))

    def linear_bound(self, point: Floats) -> tuple[float, Floats] | None:
        constant = 0.0
        slopes = np.zeros(self.n)
        for weight, part in self._hooks.terms:
            if (bound := part.linear_bound(point)) is None:
                return None
            constant = constant + weight * bound[0]
            slopes = slopes + weight * bound[1]
        return constant, slopes

    @property
    def model_size(self) -> int | None:
        sizes = [part.model_size for _, part in self._hooks.terms]
        return None if None in sizes else sum(size or 0 for size in sizes)

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        for factor, part in self._hooks.terms:
            part.formulate(program, chosen, weight * factor)


class Mixture(SumOfTerms):
    r"""Add up several functions of the same candidates, each with a weight.

    The expression `f + 0.3 * g` builds a mixture, so you rarely need to name this class. It is
    monotone if every part with a positive weight is monotone, and the same holds for submodularity.

    $$f(S) = \sum_p c_p f_p(S)$$

    A mixture has a loss if at least one part has a loss and all other parts are `Modular`. That
    loss is the weighted sum of the parts' losses, minus the modular terms. For example, the loss of
    `Medoids(...) - Modular(rents)` is the mean distance plus the rents of the picks. If the empty
    set has an infinite loss, as it does there, the answer and its bound refer to selections with at
    least one pick.

    Args:
        functions: The parts. They must all have the same number of candidates.
        weights: A non-negative weight $c_p$ for each part, by default 1.

    Cost:
        One gain takes a gain of every part, and memory is the sum of the parts' memory. Parts of
        the same class, such as many `Coverage` functions, are merged into one where possible. That
        is faster, and copies their matrices, up to 30 million entries in all.

    Examples:
        >>> topics = fn.Coverage([{"a", "b"}, {"b"}, {"c"}])
        >>> ratings = fn.Modular([1, 5, 2])
        >>> fn.Mixture([topics, ratings], [1, 0.5])([0, 1])  # 2 + 0.5 · 6
        5.0
        >>> (topics + 0.5 * ratings)([0, 1])
        5.0
    """

    def __init__(self, functions: Iterable[SetFunction], weights: ArrayLike | None = None) -> None:
        given = list(functions)
        if not given or not all(isinstance(function, SetFunction) for function in given):
            raise InputError("a mixture needs one or more SetFunctions")
        if len(sizes := {function.n for function in given}) > 1:
            raise InputError(f"the terms of a sum must have the same n, got {sorted(sizes)}")
        factors = [1.0] * len(given)
        if weights is not None:
            factors = checks.vector(weights, "mixture weights", len(given)).tolist()
        self._parts: list[tuple[float, SetFunction]] = []
        for factor, function in zip(factors, given, strict=True):
            terms = terms_of(function) if factor else ()
            self._parts += terms if factor == 1 else [(factor * w, part) for w, part in terms]
        counted = [function for factor, function in zip(factors, given, strict=True) if factor]
        self.n = given[0].n
        self.monotone = all(function.monotone for function in counted)
        self.submodular = all(function.submodular for function in counted)
        self.rounding = max((function.rounding for function in counted), default=0.0)
        alignment.note(self, *given)

    # The rest is found on first use, so that a long chain of `+` takes little time.

    @cached_property
    def _hooks(self) -> Sum:  # type: ignore[override]
        placed = [Placed(weight, part, 0) for weight, part in self._parts]
        return Sum([(each.weight, each.function) for each in with_like_merged(placed, self.n)])

    @cached_property
    def loss(self) -> Loss | None:  # type: ignore[override]
        return _loss_of_terms(self._parts)


def _loss_of_terms(terms: Terms) -> Loss | None:
    losses = []
    linear = None
    for weight, part in terms:
        loss = loss_of(part)
        weights = properties_of(part).linear
        if loss is not None:
            losses.append((weight, loss))
        elif weights is not None:
            linear = weight * weights if linear is None else linear + weight * weights
        else:
            return None
    return loss_of_sum(losses, linear) if losses else None


class Sum(Properties):
    """The properties of a weighted sum.

    If one term's methods can take the other terms in, they serve the whole sum. Otherwise the
    general methods ask each term for its relaxation and its first answer.
    """

    terms: Terms

    def __init__(self, terms: Terms) -> None:
        parts = [properties_of(part) for _, part in terms]
        self.terms = terms
        self.take_from(parts)
        self.second_order = all(hooks.second_order for hooks in parts)

    @cached_property
    def joint(self) -> Properties | None:
        """The hooks that one of the terms has for the whole sum, or else none."""
        offered = (properties_of(part).for_sum(self.terms) for _, part in self.terms)
        return next(filter(None, offered), None)

    def least_size(self, families: tuple[Family, ...], initial: Indices) -> int:
        # A monotone term's least size cuts off no optimum only while the whole sum is monotone.
        monotone = all(part.monotone for _, part in self.terms)
        sizes = [
            least_size_of(part, families, initial)
            for _, part in self.terms
            if monotone or not part.monotone
        ]
        if not monotone and self._needs_a_pick(families, initial):
            sizes.append(1)
        return max(sizes, default=0)

    def added_to(self, initial: Indices) -> SetFunction | None:
        weights = [weight for weight, _ in self.terms]
        changed = [(properties_of(part).added_to(initial), part) for _, part in self.terms]
        if all(new is None for new, _ in changed):
            return None
        return Mixture([part if new is None else new for new, part in changed], weights)

    def _needs_a_pick(self, families: tuple[Family, ...], initial: Indices) -> bool:
        """Whether the empty set is feasible but has an infinite loss."""
        if len(initial) or any(family.minimums is not None for family in families):
            return False
        loss = _loss_of_terms(self.terms)
        return loss is not None and loss.of(initial) == math.inf

    def gains_in_order(self, selected: Indices) -> Floats | None:
        if any(not is_built_in(part.start) for _, part in self.terms):  # such a state is watched
            return None
        total = np.zeros(len(selected))
        for weight, part in self.terms:
            total += weight * gains_in_order(part, selected)
        return total


def properties_of(function: object) -> Properties:
    """Return what a function declares. A subclass that computes other values inherits nothing."""
    if not isinstance(function, SetFunction):
        return UsersCode(Oracle.STATE)
    declared = function._hooks  # noqa: SLF001
    if _is_computed_by_us(function):
        return declared
    return UsersCode(max(declared.oracle, Oracle.STATE), function.add_cost != costs.USER_ADD)


def least_size_of(function: SetFunction, families: tuple[Family, ...], initial: Indices) -> int:
    """Return `Properties.least_size`, or what follows from `fills_limits`."""
    if function.fills_limits is not True:  # a user's class may have that name for ends of its own
        return properties_of(function).least_size(families, initial)
    if function.monotone:  # under costs, the best set need not be the largest
        return function.n if all(family.is_cardinality for family in families) else 0
    given = any(family.is_cardinality and family.minimums is not None for family in families)
    return 0 if given else function.n


def criterion_of(function: object) -> Criterion | None:
    """A subclass that computes other values does not inherit a built-in criterion."""
    if not isinstance(function, SetFunction) or not isinstance(function.criterion, Criterion):
        return None
    outdated = is_built_in(function.criterion.of) and not _is_computed_by_us(function)
    return None if outdated else function.criterion


def _is_computed_by_us(function: SetFunction) -> bool:
    return is_built_in(function.start) and is_built_in(function.value)


def with_like_merged(terms: Sequence[Placed], size: int) -> list[Placed]:
    """Replace like terms by one function over the whole ground set, where they can merge."""
    alike: dict[Hashable, list[Placed]] = {}
    for position, term in enumerate(terms):
        likeness = properties_of(term.function).likeness
        alike.setdefault(position if likeness is None else likeness, []).append(term)
    if len(alike) == len(terms):
        return list(terms)
    result = []
    for group in alike.values():
        merged = properties_of(group[0].function).merged(group, size) if len(group) > 1 else None
        result += group if merged is None else [Placed(1.0, merged, 0)]
    return result


def terms_of(function: SetFunction) -> Terms:
    """Return the weights and parts of a sum as written; any other function is its only part."""
    if isinstance(function, Mixture) and _is_computed_by_us(function):
        return vars(function)["_parts"]  # type: ignore[no-any-return]
    terms = properties_of(function).terms
    return [(1.0, function)] if terms is None else terms


def unscaled(function: _Function) -> tuple[float, _Function | SetFunction]:
    """Return c and f for c · f; any other function is 1 times itself."""
    terms = properties_of(function).terms
    return terms[0] if terms is not None and len(terms) == 1 else (1.0, function)


def fresh_values(function: SetFunction, sets: Sequence[list[int]]) -> Floats:
    """Return the values of many sets, in one batch of new calls for each noisy black box."""
    total = np.zeros(len(sets))
    with current_meter().fresh_draws():
        for weight, part in terms_of(function):
            values = properties_of(part).values_of(sets)
            if values is None:
                values = np.array([part.value(np.array(each, np.intp)) for each in sets])
            total += weight * values
    return total


def gains_in_order(function: SetFunction, selected: Indices) -> Floats:
    """Return what each element adds to those before it."""
    gains = properties_of(function).gains_in_order(selected)
    if gains is None:
        gains = np.empty(len(selected))
        state = function.start()
        for position, element in enumerate(selected.tolist()):
            gains[position] = state.gains(selected[position : position + 1])[0]
            state.add(element)
    return gains


def granularity_of(numbers: Floats) -> float:
    """Return the greatest common divisor of whole numbers whose sum is exact; else 0."""
    whole = np.abs(numbers).sum() < 2**50 and (numbers == np.floor(numbers)).all()
    if not whole or not len(numbers):
        return 0.0
    return float(np.gcd.reduce(numbers.astype(np.int64)))
