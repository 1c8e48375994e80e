"""The interface between `maximize` and an algorithm."""

from __future__ import annotations

import contextlib
import math
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from submodkit._algorithms.selection import Selection, new_selection
from submodkit._errors import SubmodkitWarning
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import Problem, checked_elements, fault_in
from submodkit._model.result import OPTIMALITY_GAP, StopReason


class OutOfTime(BaseException):
    """Unwinds an algorithm at its time limit. Like Ctrl-C, it passes `except Exception`."""


class Algorithm(ABC):
    """A way to solve a `Problem`. A subclass has a `name` and writes `solve`."""

    @property
    def name(self) -> str:
        """The name in `Result.algorithm`. A subclass may set it as a class attribute."""
        return type(self).__name__

    @abstractmethod
    def solve(self, run: Run) -> StopReason:
        """Offer selections and bounds to `run`, and return the reason for stopping."""

    def guarantee(self, problem: Problem) -> float | None:
        """Return the proven worst case of value / optimum, for a monotone submodular f."""
        return None


class Run:
    """One call of `maximize`, which makes it. It keeps the best selection and bound so far.

    A time limit or Ctrl-C unwinds the algorithm, and the result is what had been offered.

    Attributes:
        problem: The problem.
        initial: Elements that every selection must contain.
        upper_bound: The lowest bound offered, or infinity.
    """

    def __init__(
        self,
        problem: Problem,
        initial: tuple[Any, ...] = (),
        seed: int | None = 0,
        time_limit: float | None = None,
        report: Callable[[str], None] | None = None,
    ) -> None:
        self.problem = problem
        self.initial = initial
        self.upper_bound = math.inf
        self._seed = seed
        self._deadline = math.inf if time_limit is None else time.perf_counter() + time_limit
        self._report = report
        self._stage = ""
        self._evaluations = 0
        self._work = 0.0  # modelled nanoseconds: effort that does not depend on the machine
        self._refuted = False
        self._picks: list[tuple[Any, float]] = []
        self._best_gain = -math.inf
        with self.unhurried():
            self._empty_value = float(problem.function(()))
            self._keep(new_selection(self, initial))

    @cached_property
    def rng(self) -> np.random.Generator:
        """The only source of randomness that an algorithm may use."""
        return np.random.default_rng(self._seed)

    @property
    def selected(self) -> list[Any]:
        """The best selection so far."""
        return [element for element, _ in self._picks]

    @property
    def value(self) -> float:
        """Its value."""
        return self._empty_value + self._best_gain

    @property
    def proven(self) -> bool:
        """Whether the bound shows that selection to be optimal."""
        gap = self.upper_bound - self.value
        return gap <= OPTIMALITY_GAP * abs(self.value) and not self._refuted

    @property
    def can_bound(self) -> bool:
        """Whether the function is declared monotone and submodular, and has behaved so."""
        function = self.problem.function
        return function.monotone and function.submodular and not self._refuted

    @property
    def time_left(self) -> float:
        """Seconds until the time limit, or infinity."""
        return self._deadline - time.perf_counter()

    def offer(self, selected: Iterable[Any]) -> bool:
        """Keep a selection if it beats the best so far. `initial` is put in front of it.

        Returns:
            Whether the selection was feasible. An infeasible one is ignored.
        """
        forced = set(self.initial)
        offered = checked_elements(self.problem, selected, "the offered selection")
        elements = (*self.initial, *(element for element in offered if element not in forced))
        if fault_in(self.problem, elements):
            return False
        with self.unhurried():
            self._keep(new_selection(self, elements))
        return True

    def offer_bound(self, bound: float) -> None:
        """Record a proven upper bound on the value of every feasible selection."""
        self.upper_bound = min(self.upper_bound, float(bound))

    def checkpoint(self, stage: str | None = None) -> None:
        """Show progress, and unwind the algorithm if its time is up. Call it in every loop."""
        if stage is not None:
            self._stage = stage
        if self._report is not None:
            self._report(self._stage)
        if time.perf_counter() >= self._deadline:
            raise OutOfTime

    @contextlib.contextmanager
    def unhurried(self) -> Iterator[None]:
        """Suspend the time limit inside a `with` block."""
        deadline, self._deadline = self._deadline, math.inf
        try:
            yield
        finally:
            self._deadline = deadline

    def _keep(self, selection: Selection) -> None:
        gain = selection.gain
        # A mere reordering must not displace an earlier answer through rounding.
        if gain - self._best_gain > 1e-14 * abs(gain):
            self._picks, self._best_gain = list(selection.picks), gain

    def _final_value(self) -> float:
        """Ask the function itself, where a sum of gains would carry their rounding."""
        function, selected = self.problem.function, self.selected
        if isinstance(function, SetFunction):
            return float(function.value(np.array(selected, np.intp)))
        return float(function.value(selected))

    def _refute(self, claim: str, evidence: str) -> None:
        if not self._refuted:
            self._refuted = True
            warnings.warn(
                f"the function is declared {claim}, but {evidence}. The result has no guarantee "
                f"and no bound; declare {claim}=False",
                SubmodkitWarning,
                stacklevel=2,
            )
