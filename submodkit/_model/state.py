"""States: a set S that changes, and whatever makes questions about it cheap."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices, Mask
from submodkit._model.meter import current_meter


class State(ABC):
    """A growing set S, with whatever data makes its marginal gains quick to compute.

    `SetFunction.start` returns a new state, in which S is empty. A subclass writes `gains` and
    `add`. A run may use several states of one function at once, so they must not share data that
    they change. If you can also remove an element, subclass `ReversibleState` instead.

    Examples:
        This state belongs to the function whose value is the highest score among the picks.

        >>> class Highest(sk.State):
        ...     def __init__(self, scores):
        ...         self.scores, self.best = scores, 0.0
        ...     def gains(self, candidates):
        ...         return np.maximum(self.scores[candidates] - self.best, 0)
        ...     def add(self, element):
        ...         self.best = max(self.best, self.scores[element])
        >>> state = Highest(np.array([3.0, 5.0, 1.0]))
        >>> state.add(0)
        >>> state.gains(np.array([1, 2])).tolist()
        [2.0, 0.0]
    """

    @abstractmethod
    def gains(self, candidates: Indices) -> Floats:
        """Return f(S + e) − f(S) for each e in an integer array. No candidate is in S already."""

    @abstractmethod
    def add(self, element: int) -> None:
        """Put an element into S."""

    def add_all(self, elements: Indices) -> None:
        """Put several elements into S. Override it if you can add them faster all at once."""
        for element in elements.tolist():
            self.add(element)


class Swap(NamedTuple):
    """An exchange of one pick for another element, as `ReversibleState.best_swap` returns it.

    Attributes:
        removed: The element that leaves the set.
        added: The element that enters the set.
        change: The value after the exchange minus the value before it.

    Examples:
        >>> state = fn.Modular([1, 5, 3]).start()
        >>> state.add(0)
        >>> state.best_swap(np.array([0]), np.array([1, 2]))
        Swap(removed=0, added=1, change=4.0)
    """

    removed: int
    added: int
    change: float


class ReversibleState(State):
    """A `State` from which elements can also be removed, which makes local search fast.

    A plain `State` has to be rebuilt from the empty set after each removal. A subclass of this
    class writes `remove`, besides `gains` and `add`. The other methods have defaults that call
    those three, and you can override them if you know a faster way. They must leave S as it was.

    Cost:
        For k picks and m candidates, the default `swap_gains` makes k removals, k additions and
        k(m + 1) gains, and returns a k × m array.

    Examples:
        This state belongs to the function that counts the different colours among the picks.

        >>> class Colours(sk.ReversibleState):
        ...     def __init__(self, colours):
        ...         self.colours, self.counts = colours, np.zeros(colours.max() + 1)
        ...     def gains(self, candidates):
        ...         return 1.0 * (self.counts[self.colours[candidates]] == 0)
        ...     def add(self, element):
        ...         self.counts[self.colours[element]] += 1
        ...     def remove(self, element):
        ...         self.counts[self.colours[element]] -= 1
        >>> state = Colours(np.array([0, 0, 1]))
        >>> state.add_all(np.array([0, 1, 2]))
        >>> state.losses(np.array([0, 2])).tolist()
        [0.0, 1.0]
    """

    @abstractmethod
    def remove(self, element: int) -> None:
        """Take an element out of S."""

    def losses(self, picked: Indices) -> Floats:
        """Return f(S) − f(S − p) for each p in `picked`, which is an array of elements of S."""
        return self._gains_without(picked, picked[:0])[:, 0]

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        """Return f(S − p + e) − f(S), with a row for each pick p and a column for each e."""
        gains = self._gains_without(picked, candidates)
        return gains[:, 1:] - gains[:, :1]

    def best_swap(
        self, picked: Indices, candidates: Indices, allowed: Mask | None = None
    ) -> Swap | None:
        """Return the swap that raises the value most, or lowers it least.

        Args:
            picked: The elements of S that may leave.
            candidates: The elements outside S that may enter.
            allowed: A Boolean matrix of the swaps to consider, with a row for each pick and a
                column for each candidate. By default all swaps are considered.

        Returns:
            The best swap, or `None` if there is no swap to consider.
        """
        if not len(picked) or not len(candidates) or not (allowed is None or allowed.any()):
            return None
        changes = self.swap_gains(picked, candidates)
        if allowed is not None:
            changes = np.where(allowed, changes, -np.inf)
        row, column = divmod(int(changes.argmax()), len(candidates))
        return Swap(int(picked[row]), int(candidates[column]), float(changes[row, column]))

    def _gains_without(self, picked: Indices, candidates: Indices) -> Floats:
        """Given S − p, the gain of p itself and then of each candidate."""
        gains = np.empty((len(picked), 1 + len(candidates)))
        for row, element in enumerate(picked.tolist()):
            self.remove(element)
            gains[row] = self.gains(np.append(element, candidates))
            self.add(element)
        return gains


class ScreenedState(State):
    """A state that may know upper bounds on its gains much more cheaply than the gains."""

    @abstractmethod
    def ceilings(self, candidates: Indices) -> Floats | None: ...


class RebuiltState(ReversibleState):
    """Makes any state reversible: after a removal, the next question starts a new one."""

    def __init__(self, start: Callable[[], State], state: State) -> None:
        self._start = start
        self._state: State | None = state
        self._members: list[int] = []

    def gains(self, candidates: Indices) -> Floats:
        if self._state is None:
            current_meter().checkpoint()  # one look at the swaps may rebuild it many times
            state = new_state(self._start)
            state.add_all(np.array(self._members, np.intp))
            self._state = state
        return self._state.gains(candidates)

    def add(self, element: int) -> None:
        self._members.append(element)
        if self._state is not None:
            self._state.add(element)

    def add_all(self, elements: Indices) -> None:
        self._members += elements.tolist()
        if self._state is not None:
            self._state.add_all(elements)

    def remove(self, element: int) -> None:
        self._members.remove(element)
        self._state = None


class _CountedState(State):
    """Reports to the run's meter what is asked of a user's state."""

    def __init__(self, state: Any) -> None:
        self._state = state
        self._count = current_meter().count_state_use
        self._count(updates=1)

    def gains(self, candidates: Indices) -> Floats:
        self._count(calls=1, gains=len(candidates))
        gains: Floats = self._state.gains(candidates)
        return gains

    def add(self, element: int) -> None:
        self._count(updates=1)
        self._state.add(element)

    def add_all(self, elements: Indices) -> None:
        self._count(updates=len(elements))
        self._state.add_all(elements)


class _CountedReversibleState(_CountedState, ReversibleState):
    """A method that the user left to the base class is counted by the steps that it takes."""

    def remove(self, element: int) -> None:
        self._count(updates=1)
        self._state.remove(element)

    def losses(self, picked: Indices) -> Floats:
        if is_built_in(self._state.losses):
            return super().losses(picked)
        self._count(calls=1, gains=len(picked))
        losses: Floats = self._state.losses(picked)
        return losses

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        if is_built_in(self._state.swap_gains):
            return super().swap_gains(picked, candidates)
        self._count(calls=1, gains=len(picked) + len(candidates))
        changes: Floats = self._state.swap_gains(picked, candidates)
        return changes


def is_built_in(method: object) -> bool:
    return (getattr(method, "__module__", None) or "").startswith("submodkit.")


def new_state(start: Callable[[], State]) -> State:
    """Call a function's `start`. A user's state is counted, unless its costs are declared."""
    state = start()
    if is_built_in(start):
        return state
    if getattr(getattr(start, "__self__", None), "gain_cost", None) != costs.USER_GAIN:
        return state
    if isinstance(state, ReversibleState):
        return _CountedReversibleState(state)
    current_meter().rebuilds = True
    return _CountedState(state)


def reversible(start: Callable[[], State]) -> ReversibleState:
    """Return a new state that can shrink, by its own means or by rebuilding."""
    state = new_state(start)
    return state if isinstance(state, ReversibleState) else RebuiltState(start, state)


class SumOfStates(ReversibleState):
    def __init__(self, states: list[tuple[float, ReversibleState]]) -> None:
        self._states = states

    def gains(self, candidates: Indices) -> Floats:
        total = None
        for weight, state in self._states:  # this runs at every pick, so it spares numpy calls
            part = np.asarray(state.gains(candidates), np.float64)
            part = part if weight == 1 else weight * part
            total = part if total is None else total + part
        return np.zeros(len(candidates)) if total is None else total

    def add(self, element: int) -> None:
        for _, state in self._states:
            state.add(element)

    def add_all(self, elements: Indices) -> None:
        for _, state in self._states:
            state.add_all(elements)

    def remove(self, element: int) -> None:
        for _, state in self._states:
            state.remove(element)

    def losses(self, picked: Indices) -> Floats:
        total = np.zeros(len(picked))
        for weight, state in self._states:
            total += weight * np.asarray(state.losses(picked))
        return total

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        total = np.zeros((len(picked), len(candidates)))
        for weight, state in self._states:
            total += weight * np.asarray(state.swap_gains(picked, candidates))
        return total
