"""Look for a counterexample to what an oracle declares."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from submodkit._base.arrays import Floats, Indices
from submodkit._base.errors import SubmodkitError
from submodkit._model.loss import loss_of
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import block_count
from submodkit._model.state import ReversibleState, State
from submodkit._model.subsets import Subset, SubsetFunction

_EXHAUSTIVE = 7
_PROBES = 8
_PICKS = 2


class OracleError(SubmodkitError, AssertionError):
    """Raised when `check_oracle` or `check_methods` finds a counterexample.

    The message describes the counterexample. This error is also an `AssertionError`, so test
    runners report it as a failed test.

    Examples:
        >>> from submodkit.testing import OracleError, check_oracle
        >>> try:
        ...     check_oracle(fn.FromCallable(lambda picks: -len(picks), n=2, monotone=True))
        ... except OracleError as error:
        ...     print(error)
        not monotone: element 0 gains -1 given {}
    """


def check_oracle(
    function: SetFunction | SubsetFunction,
    *,
    trials: int = 30,
    seed: int = 0,
    tolerance: float = 1e-8,
) -> None:
    """Test a set function of your own, by searching for a counterexample to what it declares.

    Call it in your tests, because guarantees and bounds are wrong if a declaration is wrong. It
    returns nothing if it finds no fault. It checks that:

    - gains agree with values, however the candidates are batched and in whatever order elements
      are added
    - the function is monotone and submodular, if it is declared to be
    - its `linear_bound` and its `loss` are correct, if it has them
    - the removals, losses and swaps of a `ReversibleState` agree with values

    With up to 7 elements it tries every set. With more it tries random sets, so passing is not a
    proof.

    Args:
        function: The function to test. Wrap a plain Python function in `FromCallable`. For a
            `SubsetFunction`, a counterexample names its elements as (block, member) pairs.
        trials: The number of random orders of the elements from which the sets are taken.
        seed: The seed for those orders.
        tolerance: The allowed error, relative to the size of the values that are compared.

    Raises:
        OracleError: A check failed. The message gives the counterexample.

    Cost:
        Each trial tests up to 7 sets of at most 200 elements, and computes a few dozen values and
        gains for each set. It holds two states of the function at a time.

    Examples:
        >>> from submodkit.testing import check_oracle
        >>> check_oracle(fn.FromCallable(lambda picks: len(picks) ** 0.5, n=3))
        >>> check_oracle(fn.FromCallable(lambda picks: len(picks) ** 2, n=3))
        Traceback (most recent call last):
        submodkit...OracleError: not submodular: element 1 gains 1 given {}, but 3 given the larger
        {0}
    """
    block_count(function)
    checked = _Pairs(function) if isinstance(function, SubsetFunction) else function
    checker = _Checker(checked, np.random.default_rng(seed), tolerance)
    for base, element, probes in sorted(checker.cases(trials), key=lambda case: len(case[0])):
        checker.check(base, element, probes)


class _Checker:
    def __init__(self, function: SetFunction, rng: np.random.Generator, tolerance: float) -> None:
        self._function = function
        self._rng = rng
        self._tolerance = tolerance

    def cases(self, trials: int) -> Iterator[tuple[list[int], int, list[int]]]:
        """Yield a set S, an element to add to it, and other elements to probe."""
        size = self._function.n
        if size <= _EXHAUSTIVE:
            for count in range(size):
                for base in itertools.combinations(range(size), count):
                    rest = [e for e in range(size) if e not in base]
                    yield from (([*base], e, [p for p in rest if p != e]) for e in rest)
            return
        for _ in range(trials):
            order = self._rng.permutation(size).tolist()
            deepest = min(size - 1, 200)
            for count in {0, 1, 2, *self._rng.integers(min(size, 20), size=3).tolist(), deepest}:
                yield order[:count], order[count], order[count + 1 :][:_PROBES]

    def check(self, base: list[int], element: int, probes: list[int]) -> None:
        function = self._function
        state = self._function.start()
        bystander = self._function.start()
        state.add_all(np.array(base, np.intp))
        before = self._gains(state, base, [element, *probes])
        state.add(element)
        grown = [*base, element]
        after = self._gains(state, grown, probes)
        self._gains(bystander, [], [element])  # states must share nothing
        slack = self._tolerance * max(abs(self._value(grown)), float(np.abs(before).max()))
        if function.submodular and len(probes) and (after - before[1:]).max() > slack:
            at = int((after - before[1:]).argmax())
            raise OracleError(
                f"not submodular: element {self._name(probes[at])} gains {before[at + 1]:.9g} "
                f"given {self._names(base)}, but {after[at]:.9g} given the larger "
                f"{self._names(grown)}"
            )
        self._check_loss(grown)
        if isinstance(state, ReversibleState):
            self._check_moves(state, grown, probes)
        # A tangent is tight at its own set, so a small error shows only there.
        at_the_set = np.isin(np.arange(function.n), grown).astype(np.float64)
        for point in (self._rng.random(function.n) * self._rng.random(), at_the_set):
            if (bound := function.linear_bound(point)) is None:
                break
            height = bound[0] + float(np.asarray(bound[1])[grown].sum())
            if not self._value(grown) <= height + slack:
                raise OracleError(
                    f"linear_bound is wrong: it gives {height:.9g} for {self._names(grown)}, "
                    f"which is worth {self._value(grown):.9g}"
                )

    def _check_loss(self, members: list[int]) -> None:
        if (loss := loss_of(self._function)) is None:
            return
        given = loss.of(np.array(members, np.intp))
        value = self._value(members)
        implied = loss.unit * (loss.ceiling - value)
        slack = (self._tolerance + loss.rounding) * abs(loss.unit * loss.ceiling)
        slack += self._tolerance * abs(given)
        if not (abs(given - implied) <= slack and given >= loss.floor):
            raise OracleError(
                f"loss and value disagree: {self._names(members)} has a loss of {given:.9g}, but "
                f"its value of {value:.9g} implies {implied:.9g}"
            )

    def _check_moves(self, state: ReversibleState, members: list[int], probes: list[int]) -> None:
        picked = self._rng.permutation(members)[:_PICKS]
        candidates = np.array(probes[:_PICKS], np.intp)
        value = self._value(members)
        rests = [[e for e in members if e != gone] for gone in picked.tolist()]
        losses = value - np.array([self._value(rest) for rest in rests])
        swaps = np.array([[self._value([*rest, e]) - value for e in candidates] for rest in rests])
        slack = self._tolerance * max(
            abs(value), np.abs(losses).max(), np.abs(swaps).max(initial=0)
        )

        def compare(name: str, given: Any, expected: Floats) -> None:
            if np.shape(given) != expected.shape or not (np.abs(given - expected) <= slack).all():
                raise OracleError(
                    f"{name} and values disagree: for {picked.tolist()} of {self._names(members)} "
                    f"and the candidates {candidates.tolist()} it gives {given}, not {expected}"
                )

        compare("losses", state.losses(picked), losses)
        if len(candidates):
            compare("swap_gains", state.swap_gains(picked, candidates), swaps)
            allowed = self._rng.random(swaps.shape) < 0.7
            allowed[0, 0] = True
            swap = state.best_swap(picked, candidates, allowed)
            named = (
                allowed & (picked[:, None] == swap.removed) & (candidates == swap.added)
                if swap
                else allowed & False
            )
            found = [swap.change, swaps[named][0]] if swap and named.any() else None
            compare("best_swap", found, np.full(2, swaps[allowed].max()))
        self._gains(state, members, probes, "after losses and swaps, ")
        state.remove(int(picked[0]))
        self._gains(state, rests[0], [int(picked[0]), *probes], "after remove, ")

    def _gains(
        self, state: State, base: list[int], candidates: list[int], when: str = ""
    ) -> Floats:
        if not candidates:
            return np.empty(0)
        gains = np.array(state.gains(np.array(candidates)), np.float64)
        if gains.shape != (len(candidates),):
            raise OracleError(f"gains has shape {gains.shape} for {len(candidates)} candidates")
        alone = float(np.asarray(state.gains(np.array(candidates[-1:])))[0])
        value = self._value(base)
        for candidate, gain in [*zip(candidates, gains, strict=True), (candidates[-1], alone)]:
            larger = self._value([*base, candidate])
            slack = self._tolerance * max(abs(value), abs(larger), float(np.abs(gains).max()))
            where = f"element {self._name(candidate)} gains {gain:.9g} given {self._names(base)}"
            if not abs(gain - (larger - value)) <= slack < np.inf:
                raise OracleError(
                    f"{when}gains and values disagree: {where}, but f goes from {value:.9g} to "
                    f"{larger:.9g}"
                )
            if self._function.monotone and gain < -slack:
                raise OracleError(f"not monotone: {where}")
        return gains

    def _value(self, elements: list[int]) -> float:
        # Sorted, so that a value that depends on the order shows.
        return float(self._function.value(np.array(sorted(elements), np.intp)))

    def _name(self, element: int) -> object:
        return self._function.pair(element) if isinstance(self._function, _Pairs) else element

    def _names(self, elements: list[int]) -> str:
        return f"{{{', '.join(str(self._name(element)) for element in sorted(elements))}}}"


class _Pairs(SetFunction):
    """A `SubsetFunction` as a function of its (block, member) pairs."""

    def __init__(self, function: SubsetFunction) -> None:
        self.inner = function
        self.blocks, self.members = function.ground.pairs(np.arange(len(function.ground)))
        self.n = len(self.blocks)
        self.monotone = function.monotone
        self.submodular = function.submodular

    def pair(self, element: int) -> tuple[int, int]:
        return int(self.blocks[element]), int(self.members[element])

    def start(self) -> State:
        return _PairsState(self)

    def value(self, selected: Indices) -> float:
        members = defaultdict(list)
        for block, member in map(self.pair, selected.tolist()):
            members[block].append(member)
        return self.inner.value([Subset(block, tuple(own)) for block, own in members.items()])


class _PairsState(State):
    def __init__(self, pairs: _Pairs) -> None:
        self._pairs = pairs
        self._state = pairs.inner.start()

    def gains(self, candidates: Indices) -> Floats:
        return self._state.gains(self._pairs.blocks[candidates], self._pairs.members[candidates])

    def add(self, element: int) -> None:
        self._state.add(int(self._pairs.blocks[element]), self._pairs.members[[element]])
