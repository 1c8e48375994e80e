"""Conditional gain and mutual information, for any function.

Both are differences of f, so they run on one or two of f's states that hold the given elements
for good. A cut of f at S ∪ P bounds the conditional gain, and that bounds the mutual information.

References:
    Iyer, Khargonkar, Bilmes and Asnani, 2021, Submodular combinatorial information measures with
    applications in machine learning.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment, checks
from submodkit._base.arrays import Floats, Indices, Mask
from submodkit._base.errors import InputError
from submodkit._engine.hooks import (
    ALL_CONSTRAINTS,
    Cut,
    FixedCut,
    Hooks,
    Relaxation,
    Solver,
    own_relaxation,
    own_solver,
)
from submodkit._engine.run import Run
from submodkit._methods.first_answers import offer_first_answer_of
from submodkit._methods.node import after_initial
from submodkit._model.constraints import Cardinality
from submodkit._model.oracle import SetFunction, Sum, properties_of, terms_of
from submodkit._model.problem import Problem, cardinality_only
from submodkit._model.state import ReversibleState, State, SumOfStates, reversible

_ROUNDING = 1e-12  # a difference below this share of its terms may be rounding alone
_MOST_REPLAYED = 2000  # elements; more add so much that a difference of values keeps its digits
_DROWNED = 1e-6  # a relative error at which nothing is declared


class Information(SetFunction):
    r"""Steer any function away from a private set of elements, or towards a query set.

    Use a private set P for elements that you already have or want to avoid. The value is then the
    conditional gain, which is what the selection adds to P:

    $$f(S \cup P) - f(P)$$

    This form is monotone if f is monotone, and submodular if f is submodular.

    Use a query set Q for examples of what you are looking for. The value is then the mutual
    information, which is what the selection shares with Q, beyond anything that P already gives:

    $$f(S \cup P) + f(Q \cup P) - f(S \cup Q \cup P) - f(P)$$

    This form is monotone if f is both monotone and submodular. It is submodular if f is `Coverage`,
    `ProbabilisticCoverage`, `FacilityLocation`, `Medoids`, `FeatureBased` with a named curve,
    `GraphCut`, `SumRedundancy`, `Modular` or a sum of these. If the gains of f are a billion times
    larger than the information, the subtraction loses too many digits. The function is then
    declared neither monotone nor submodular, and there is no bound.

    Neither form has a loss.

    Args:
        function: The function f.
        query: The indices of elements that the selection should resemble. These elements may
            themselves be selected. To prevent that, also pass them to `maximize` as `exclude`.
        private: The indices of elements that the selection should differ from. These elements
            themselves gain nothing.

    Cost:
        Without a query, one gain takes one gain of f. With a query it takes two, the selection
        needs twice the memory, and building the function computes all n gains of f up to twice.

    Examples:
        >>> topics = fn.Coverage([{"a", "b"}, {"b", "c", "d"}, {"e"}])
        >>> fn.Information(topics, private=[0])([1])  # "c" and "d" are new
        2.0
        >>> fn.Information(topics, query=[0])([1])  # only "b" is shared
        1.0
    """

    def __init__(
        self,
        function: SetFunction,
        query: ArrayLike | None = None,
        private: ArrayLike | None = None,
    ) -> None:
        if not isinstance(function, SetFunction):
            raise InputError(f"Information needs a SetFunction, got {type(function).__name__}")
        alignment.note(self, function)
        self._function = function
        self.n = function.n
        given = np.unique(checks.indices(() if private is None else private, "private", self.n))
        self._given = [(1.0, given)]
        self.monotone = function.monotone
        self.submodular = function.submodular
        self.rounding = max(function.rounding, 1e-15)
        asked = None
        if query is not None:
            asked = np.union1d(given, checks.indices(query, "query", self.n))
            self._given.append((-1.0, asked))
            self.rounding = max(self.rounding, 1e-15 * _cancellation(function, given, asked))
            self.monotone &= function.submodular and self.rounding < _DROWNED
            self.submodular &= properties_of(function).second_order and self.rounding < _DROWNED
        self.gain_cost = len(self._given) * function.gain_cost
        self.add_cost = len(self._given) * function.add_cost
        # Without the query it is no lower, which helps where the gains give no bound.
        helps = function.monotone and not self.submodular and self.rounding < _DROWNED
        self._bounded = query is None or helps
        hooks = properties_of(function)
        if hooks.terms is not None:
            terms = [
                (weight, Information(part, asked, given)) for weight, part in terms_of(function)
            ]
            self._hooks = Sum(terms)
        else:
            own = hooks.for_information(given, asked) if self.rounding < _DROWNED else None
            self._hooks = own or _PassedOn(function, given, asked, self._bounded)

    def start(self) -> State:
        if self._hooks.terms is not None:  # term by term, so that a large one drowns no other
            return SumOfStates([(w, reversible(part.start)) for w, part in self._hooks.terms])
        states = [(sign, _Given(self._function, given)) for sign, given in self._given]
        return states[0][1] if len(states) == 1 else _Difference([*states])

    def value(self, selected: Any) -> float:
        selected = self._as_indices(selected)
        if self._hooks.terms is not None:
            return sum(weight * part.value(selected) for weight, part in self._hooks.terms)
        return sum(sign * _added(self._function, given, selected) for sign, given in self._given)

    def linear_bound(self, point: Floats) -> tuple[float, Floats] | None:
        given = self._given[0][1]
        point = np.array(point)
        point[given] = 1
        bound = self._function.linear_bound(point) if self._bounded else None
        if bound is None:
            return None
        return _conditioned(Cut(*bound), given, -self._function.value(given), 10 * self.rounding)


def _added(function: SetFunction, given: Indices, elements: Indices) -> float:
    """Return f(elements | given), by gains if it can: they keep their digits beside f(given)."""
    new = elements[~np.isin(elements, given)]
    if not len(new):
        return 0.0
    both = np.append(given, new)
    hooks = properties_of(function)
    if not hooks.trusted or len(new) > _MOST_REPLAYED:
        return float(function.value(both) - function.value(given))
    gains = hooks.gains_in_order(both)
    if gains is not None:
        return float(gains[len(given) :].sum())
    state = function.start()
    total = 0.0
    state.add_all(given)
    for at, element in enumerate(new.tolist()):
        total += state.gains(new[at : at + 1]).item()
        state.add(element)
    return total


def _cancellation(function: SetFunction, given: Indices, asked: Indices) -> float:
    """Return how much larger f's gains are than the information."""
    if not properties_of(function).trusted or properties_of(function).expensive_gains:
        return 1.0  # a pass over all gains would be expensive
    state = _Given(function, given)
    everything = np.arange(function.n)
    shared = 0.0
    alone = np.abs(state.gains(everything))
    for element in asked.tolist():
        shared += abs(state.gains(np.array([element])).item())
        state.add(element)
    # The query is often kept out, and the other elements may share far less.
    others = np.delete(everything, asked)
    each = np.abs(alone[others] - np.abs(state.gains(others)))
    most = each[each > _ROUNDING * alone[others]].max(initial=0)
    pairs = (alone.max(initial=0), shared), (alone[others].max(initial=0), most)
    return max(1.0, *(float(gain / part) if part else 1.0 for gain, part in pairs))


class _Given(ReversibleState):
    """A state that holds some elements for good. Selecting one of them changes nothing."""

    def __init__(self, function: SetFunction, given: Indices) -> None:
        self._state = reversible(function.start)
        self._live = np.ones(function.n, np.bool_)
        self._state.add_all(given)
        self._live[given] = False

    def gains(self, candidates: Indices) -> Floats:
        gains = np.zeros(len(candidates))
        live = self._live[candidates]
        if live.any():
            gains[live] = self._state.gains(candidates[live])
        return gains

    def add(self, element: int) -> None:
        if self._live[element]:
            self._state.add(element)

    def add_all(self, elements: Indices) -> None:
        self._state.add_all(elements[self._live[elements]])

    def remove(self, element: int) -> None:
        if self._live[element]:
            self._state.remove(element)

    def losses(self, picked: Indices) -> Floats:
        losses = np.zeros(len(picked))
        live = self._live[picked]
        if live.any():
            losses[live] = self._state.losses(picked[live])
        return losses

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        rows = self._live[picked]
        columns = self._live[candidates]
        changes = np.zeros((len(picked), len(candidates)))
        if rows.any() and columns.any():
            changes[np.ix_(rows, columns)] = self._state.swap_gains(
                picked[rows], candidates[columns]
            )
        if not rows.all():
            changes[~rows] = self.gains(candidates)
        if not columns.all():
            changes[:, ~columns] = -self.losses(picked)[:, None]
        return changes


class _Difference(SumOfStates):
    def gains(self, candidates: Indices) -> Floats:
        """Rounding alone must not make a gain negative, which would refute monotonicity."""
        alone, beside = (state.gains(candidates) for _, state in self._states)
        gains = alone - beside
        gains[(gains < 0) & (gains >= -_ROUNDING * np.abs(beside))] = 0
        return gains


class _PassedOn(Hooks):
    """What follows from f's hooks, whatever f is."""

    def __init__(
        self, function: SetFunction, given: Indices, asked: Indices | None, bounded: bool
    ) -> None:
        self._function = function
        self._given = given
        self._asked = asked
        self._bounded = bounded
        inner = properties_of(function)
        self.take_from([inner])
        self.swap_share = inner.swap_share
        if inner.linear is not None:
            counted = np.full(function.n, asked is None)
            if asked is not None:
                counted[asked] = True
            counted[given] = False
            self.linear = inner.linear * counted
        self.swap_row_cost = inner.swap_row_cost

    def relaxation(self, run: Run) -> Relaxation | None:
        function = self._function
        given = self._given
        if not self._bounded:
            return None
        inner = own_relaxation(function, _run_on(function, run, given))
        if self._asked is not None:  # no set shares more with the query than the query holds
            whole = _added(function, given, self._asked)
            if inner is None or whole <= _added(function, given, np.array(run.selected, np.intp)):
                noise = 10 * function.rounding * abs(function.value(self._asked))
                return FixedCut(Cut(whole + noise, np.zeros(function.n)))
        return None if inner is None else _Conditioned(inner, given, function.value(given))

    def solver(self) -> Solver | None:
        function = self._function
        if self._asked is not None or not function.monotone or own_solver(function) is None:
            return None
        return _AfterPrivate(function, self._given)

    def granularity(self) -> float:
        return properties_of(self._function).granularity()

    def gains_in_order(self, selected: Indices) -> Floats | None:
        if self._asked is not None or not self.trusted:
            return None
        new = ~np.isin(selected, self._given)
        inner = properties_of(self._function).gains_in_order(np.append(self._given, selected[new]))
        if inner is None:
            return None
        gains = np.zeros(len(selected))
        gains[new] = inner[len(self._given) :]
        return gains


class _AfterPrivate(Solver):
    """f's own solver makes the first answer. Under a count, it sees the private set as picked."""

    name = "conditioned solver"
    supports = ALL_CONSTRAINTS  # since `offer_first_answer_of` keeps any

    def __init__(self, function: SetFunction, given: Indices) -> None:
        self._function = function
        self._given = given

    def start(self, run: Run, effort: float) -> None:
        if not cardinality_only(run.problem):
            offer_first_answer_of(self._function, run, effort)
            return
        held = np.union1d(self._given, np.array(run.initial, np.intp))
        room = after_initial(run).most_picks(np.arange(self._function.n))
        problem = Problem(self._function, Cardinality(len(held) + room))
        inner = run.child(problem, tuple(held.tolist()))
        try:
            offer_first_answer_of(self._function, inner, effort)
        finally:
            added = inner.selected[len(held) :]
            # A minimum may ask for more picks than gain anything.
            run.offer([*dict.fromkeys([*added, *run.selected[len(run.initial) :]])][:room])


def _run_on(function: SetFunction, run: Run, given: Indices) -> Run:
    """Return the run as f sees it. The private elements use no budget, so it has no constraints."""
    inner = run.child(Problem(function), ())
    inner.certify = run.certify
    inner.incumbent.forget()
    inner.offer(np.union1d(given, np.array(run.selected, np.intp)))
    return inner


class _Conditioned(Relaxation):
    """A relaxation of f, with the given elements forced in and f(given) taken off."""

    def __init__(self, inner: Relaxation, given: Indices, base: float) -> None:
        self._inner = inner
        self._given = given
        self._base = base
        self.rounding = inner.rounding
        self.steps = inner.steps

    def cut(self) -> Cut:
        offset = self._inner.offset
        shift = offset - self._base + self.rounding * (abs(offset) + abs(self._base))
        return _conditioned(self._inner.cut(), self._given, shift, self.rounding)

    def step(self, choice: Floats, gap: float) -> None:
        self._inner.step(self._with_given(choice), gap)

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        inner = self._inner.branch(self._with_given(allowed), self._with_given(forced))
        return type(self)(inner, self._given, self._base)

    def _with_given(self, members: Any) -> Any:
        members = members.copy()
        members[self._given] = 1
        return members


def _conditioned(cut: Cut, given: Indices, shift: float, rounding: float) -> Cut:
    """Turn a cut of f(T) into one of f(T ∪ given) + shift."""
    slopes = np.array(cut.slopes, np.float64)
    terms = np.append(slopes[given], (cut.constant, shift))
    slopes[given] = 0
    return Cut(float(terms.sum() + rounding * np.abs(terms).sum()), slopes)
