"""A plain Python function as an oracle. Every question becomes one batch of sets."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from submodkit._base import checks, costs
from submodkit._base.arrays import Floats, Indices
from submodkit._base.memory import require_memory
from submodkit._model.meter import Oracle, Request, current_meter
from submodkit._model.oracle import SetFunction, UsersCode
from submodkit._model.state import ReversibleState, State
from submodkit.functions._callable.generators import warn_of_copied_generator
from submodkit.functions._callable.journal import Journal
from submodkit.functions._callable.recheck import Recheck
from submodkit.functions._callable.workers import Workers

_BYTES_PER_ELEMENT = 100  # that any run holds
_BYTES_PER_SET = 500  # in a batch, and
_BYTES_PER_MEMBER = 16  # more


class FromCallable(SetFunction):
    """Turn a plain Python function of a list of indices into an objective.

    Use it when you can compute the value of a set, for example by a simulation or by training a
    model, and no built-in function fits.

    You declare whether f is monotone and submodular. Guarantees, bounds and lazy evaluation rely on
    these declarations, so they are tested on a few sets before any bound is given, and the
    certificate names them as assumptions. If a run sees values that contradict a declaration, it
    warns and claims no guarantee. `submodkit.testing.check_oracle` tests them more thoroughly.

    Args:
        f: A function that takes a list of distinct indices and returns a number. The list may be
            empty, and the value of the empty list need not be 0.
        n: The number of candidates. The indices run from 0 to n − 1.
        monotone: Whether adding an element never lowers f.
        submodular: Whether f has diminishing returns.
        workers: The number of threads that call f, or a `concurrent.futures.Executor` such as a
            process pool or a Dask executor. The picks do not depend on the workers, unless the run
            reaches `max_evaluations`.
        batch: If true, f takes a list of sets and returns the list of their values.
        journal: A file to which each value is written as soon as it is known. A later run reads
            the values from this file, and so resumes an interrupted run. It repeats a few calls,
            and refuses the file if f has changed. Only one run at a time may write to the file.
        noisy: Whether the values of f are random. `auto` then spends all its calls on finding the
            set with the best expected value. The result's value is the mean of new calls on that
            set, and there is no bound.

    Cost:
        Each gain takes one call of f. A run remembers every value, so its memory grows with the
        number of calls, and it does not evaluate a set twice unless f is noisy. `auto` makes no
        more calls than plain greedy, which takes about n · k, or 2,000 if that is more.
        `maximize(..., max_evaluations=...)` sets another limit.

    Examples:
        >>> words = ["cat", "cart", "dog", "do"]
        >>> def distinct_letters(indices):
        ...     return len({letter for i in indices for letter in words[i]})
        >>> f = fn.FromCallable(distinct_letters, n=4)
        >>> result = sk.maximize(sk.Problem(f, sk.Cardinality(2)))
        >>> sorted(words[i] for i in result.selected), result.value
        (['cart', 'dog'], 7.0)
    """

    gain_cost = costs.USER_CALL
    add_cost = 0.0
    _hooks: "_BlackBox"

    def __init__(
        self,
        f: Callable[[Any], Any],
        n: int,
        *,
        monotone: bool = True,
        submodular: bool = True,
        workers: int | Executor = 1,
        batch: bool = False,
        journal: str | os.PathLike[str] | None = None,
        noisy: bool = False,
    ) -> None:
        caller = Workers(f, workers, bool(batch))
        self.n = checks.whole_number(n, "n")
        require_memory(
            _BYTES_PER_ELEMENT * self.n, f"a run on {n:,} elements", "use a smaller ground set"
        )
        if noisy:
            warn_of_copied_generator(f, workers)
        self.monotone = bool(monotone)
        self.submodular = bool(submodular)
        record = None if journal is None else Journal(journal, self.n, bool(noisy))
        self._hooks = _BlackBox(caller, record, bool(noisy))

    def start(self) -> State:
        return _State(self._hooks)

    def value(self, selected: Any) -> float:
        return float(self._hooks.values_of([self._as_indices(selected).tolist()])[0])


class _BlackBox(UsersCode):
    """A value comes from the run's meter if it can, then from the journal, and last from f."""

    def __init__(self, workers: Workers, journal: Journal | None, noisy: bool) -> None:
        self._workers = workers
        self._journal = journal
        super().__init__(Oracle.NOISY if noisy else Oracle.BLACK_BOX)
        self.noisy = noisy
        self._recheck: Recheck | None = None

    @property
    def width(self) -> int:
        return self._workers.width

    def values_of(self, sets: Sequence[list[int]]) -> Floats:
        return np.array(current_meter().values(self, sets), np.float64)

    def gains_in_order(self, selected: Indices) -> Floats:
        elements = selected.tolist()
        return np.diff(self.values_of([elements[:size] for size in range(len(elements) + 1)]))

    def evaluate(self, requests: Sequence[Request]) -> Iterator[tuple[Request, float]]:
        """Yield the values, in any order."""
        journal = self._journal
        meter = current_meter()
        # Outside a run, draws are not numbered, and each must be new.
        if journal is None or (self.noisy and not meter.in_run):
            yield from self._workers.evaluate(requests)
            return
        # Each run checks anew, since the data behind f may have changed.
        if self._recheck is None or (meter.in_run and not meter.has_asked(self)):
            self._recheck = Recheck(journal, self.noisy)
        known = journal.read()
        replayed = [request for request in requests if request.key in known]
        if repeated := self._recheck.choose(replayed, known):
            self._recheck.compare(self._workers.evaluate(repeated), known)
        yield from ((request, known[request.key]) for request in replayed)
        missing = [request for request in requests if request.key not in known]
        if missing:
            with contextlib.ExitStack() as this_call:
                if not journal.locked:
                    holder = meter.resources if meter.in_run else this_call
                    holder.enter_context(journal.lock())
                journal.prepare()
                yield from self._workers.evaluate(missing, journal.write)


class _State(ReversibleState):
    def __init__(self, black_box: _BlackBox) -> None:
        self._black_box = black_box
        self._members: list[int] = []
        self._value: float | None = None
        self._with_one_more: dict[int, float] = {}

    def gains(self, candidates: Indices) -> Floats:
        self._require_memory(len(candidates))
        asked = candidates.tolist()
        known = self._with_one_more
        new = [element for element in asked if element not in known]
        value, values = self._with_own_value([[*self._members, element] for element in new])
        known.update(zip(new, values.tolist(), strict=True))
        return np.array([known[element] for element in asked], np.float64) - value

    def losses(self, picked: Indices) -> Floats:
        value, values = self._with_own_value([*map(self._without, picked.tolist())])
        return value - values

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        self._require_memory(len(picked) * len(candidates))
        rests = map(self._without, picked.tolist())
        sets = [[*rest, element] for rest in rests for element in candidates.tolist()]
        value, values = self._with_own_value(sets)
        return values.reshape(len(picked), len(candidates)) - value

    def add(self, element: int) -> None:
        self._members.append(element)
        self._value = self._with_one_more.get(element)
        self._with_one_more = {}

    def remove(self, element: int) -> None:
        self._members.remove(element)
        self._with_one_more = {} if self._value is None else {element: self._value}
        self._value = None

    def _require_memory(self, sets: int) -> None:
        size = sets * (_BYTES_PER_SET + _BYTES_PER_MEMBER * len(self._members))
        require_memory(size, f"a batch of {sets:,} calls of f", "use a smaller ground set")

    def _without(self, element: int) -> list[int]:
        return [member for member in self._members if member != element]

    def _with_own_value(self, sets: list[list[int]]) -> tuple[float, Floats]:
        """Return f(S) and the sets' values, from one batch."""
        if self._value is not None:
            return self._value, self._black_box.values_of(sets)
        values = self._black_box.values_of([list(self._members), *sets])
        self._value = float(values[0])
        return self._value, values[1:]
