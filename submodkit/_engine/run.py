"""The interface between `maximize` and an algorithm."""

from __future__ import annotations

import contextlib
import copy
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base.arrays import Floats, Indices
from submodkit._engine.context import Context
from submodkit._engine.incumbent import Incumbent
from submodkit._engine.trace import Trace
from submodkit._model.ledger import Ledger
from submodkit._model.meter import Meter, Oracle
from submodkit._model.oracle import properties_of
from submodkit._model.problem import Problem, block_count, checked_elements, families_of, fault_in
from submodkit._model.result import StopReason

if TYPE_CHECKING:
    from submodkit._engine.picks import Selection


class Algorithm(ABC):
    """The base class for an algorithm of your own, which `maximize` can run on any problem.

    A subclass writes `solve`, and may set `name`. The `Run` that `solve` gets checks every set that
    you offer, keeps the best one, and enforces the limits on time and evaluations. To improve
    `auto` for one function only, use `Methods` instead.

    Attributes:
        is_exact: Whether the algorithm continues until the answer is proven optimal. Its
            `Result.guarantee` is then 1.

    Examples:
        >>> from submodkit.extend import Algorithm
        >>> class PlainGreedy(Algorithm):
        ...     def solve(self, run):
        ...         picks, everything = run.selection(), np.arange(run.function.n)
        ...         try:
        ...             while len(fitting := everything[picks.fits(everything)]):
        ...                 picks.add(fitting[picks.gains(fitting).argmax()])
        ...         finally:  # a run that is stopped keeps what it has
        ...             run.offer(picks.selected)
        ...         return sk.StopReason.BUDGET
        >>> sk.maximize(sk.Problem(fn.Modular([1, 3, 2]), 2), PlainGreedy()).selected
        [1, 2]
    """

    is_exact: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """The name in `Result.algorithm`: the class's name, unless a subclass sets another."""
        return type(self).__name__

    @abstractmethod
    def solve(self, run: Run) -> StopReason:
        """Offer selections and bounds to `run`, and return the reason for stopping."""

    def guarantee(self, problem: Problem) -> float | None:
        """Return the share of the optimum that it always reaches on such a problem, or `None`.

        You may assume that the function is monotone and submodular.
        """
        return None


class Run(Context):
    """One call of `maximize` as an algorithm sees it, with the best answer and bound so far.

    `maximize` creates the run, and passes it to your `Algorithm`, `Solver` or `Methods`. Create one
    yourself only to try out such code. At a time limit or Ctrl-C, an exception ends your code, and
    the result is the best set that was offered until then. Do not catch that exception.

    Args:
        seed: The seed of `rng`.
        time_limit: The seconds after which `checkpoint` ends the run.
        report: A function that gets the current method's name whenever progress is shown.

    Attributes:
        problem: The `Problem` to solve.
        function: The problem's function.
        initial: The elements that every answer must contain.

    Cost:
        Each call of `offer` checks the constraints and evaluates the set. In an inner loop, work on
        a `Selection`, and offer only the sets that are better.

    Examples:
        >>> from submodkit.extend import Run
        >>> run = Run(sk.Problem(fn.Modular([1, 3, 2]), 2))
        >>> run.offer([1, 2]), run.offer([0, 1]), run.offer([0, 1, 2])
        (True, True, False)
        >>> run.offer_bound(5.0)
        >>> run.selected, run.value, run.proven
        ([1, 2], 5.0, True)
    """

    def __init__(
        self,
        problem: Problem,
        initial: tuple[Any, ...] = (),
        seed: int | None = 0,
        time_limit: float | None = None,
        report: Callable[[str], None] | None = None,
    ) -> None:
        self._begin(problem, initial, seed, Meter(time_limit))
        if report is not None:
            trace = self.trace
            trace.display = lambda: report(trace.method)

    def _begin(
        self, problem: Problem, initial: tuple[Any, ...], seed: int | None, clock: Meter
    ) -> None:
        self._seed = seed
        self.trace = clock.observer = Trace(clock)
        super().__init__(problem, initial, clock)
        show(self)

    def _pose(self, problem: Problem, initial: tuple[Any, ...], feasible: Indices | None) -> None:
        super()._pose(problem, initial, feasible)
        self.shown = 0.0  # the scale at which the trace shows this run, or 0
        self.incumbent = Incumbent(self)
        first = [*initial, *self.completion.tolist()]
        if not first:
            self.incumbent.keep_nothing()
            return
        hooks = properties_of(self.function)
        if hooks.expensive_gains and hooks.trusted and self.function.monotone:
            self.incumbent.hold_placeholder(first)  # no answer is worse than `initial`
        else:
            with self.unhurried():
                self.incumbent.evaluate(first)

    def child(
        self,
        problem: Problem,
        initial: Iterable[Any] | None = None,
        known: Iterable[Any] | None = None,
    ) -> Run:
        """Return a run for a subproblem, which shares this run's limits and random numbers.

        The child has its own best answer and bound. To use its answer, call
        `run.offer(child.selected)`.

        Args:
            problem: A problem on the same ground set.
            initial: The elements that the child's answers must contain. The default is this run's
                `initial`.
            known: A set that may help to meet the problem's minimums. The default is the best
                answer so far.
        """
        initial = self.initial if initial is None else tuple(initial)
        feasible = None
        if any(family.minimums is not None for family in families_of(problem)):
            elements = [*dict.fromkeys([*initial, *(self.selected if known is None else known)])]
            with self.unhurried():
                feasible = None if fault_in(problem, elements) else np.array(elements, np.intp)
        child = copy.copy(self)
        child.rng = self.rng
        Run._pose(child, problem, initial, feasible)
        return child

    @cached_property
    def rng(self) -> np.random.Generator:
        """The random generator. Use no other, so that a seed repeats the run."""
        return np.random.default_rng(self._seed)

    @property
    def selected(self) -> list[Any]:
        """The best selection so far."""
        return list(self.incumbent.selected)

    @property
    def value(self) -> float:
        """The value of the best selection so far."""
        return self.incumbent.value

    @property
    def upper_bound(self) -> float:
        """The lowest upper bound offered so far, or infinity if there is none."""
        return self.incumbent.upper_bound

    @upper_bound.setter
    def upper_bound(self, bound: float) -> None:
        self.incumbent.upper_bound = bound

    @property
    def proven(self) -> bool:
        """Whether the bound proves that the best selection is optimal."""
        return self.incumbent.proven

    @property
    def can_bound(self) -> bool:
        """Whether the function is declared monotone and submodular, and no gain has refuted it."""
        return self.function.monotone and self.function.submodular and self.declarations.hold

    @property
    def work(self) -> float:
        """The effort spent so far, in estimated nanoseconds.

        Effort is estimated and not measured, so that a seed repeats the run exactly. The framework
        counts its own work, including that of a `Selection`. For a loop of your own, add roughly
        the time that it takes: `run.work += 2e5` stands for 0.2 ms.
        """
        return self.clock.work

    @work.setter
    def work(self, work: float) -> None:
        self.clock.work = work

    @property
    def time_left(self) -> float:
        """Seconds until the time limit, or infinity."""
        return self.clock.time_left

    def selection(self) -> Selection:
        """Return a new `Selection`, which starts with the elements of `initial`."""
        from submodkit._engine.picks import Selection

        return Selection(self)

    def best_linear(self, weights: ArrayLike) -> Floats:
        """Return the fractional selection with the largest total weight under the constraints.

        Under one matroid without minimums, greedy finds it, and all its entries are 0 or 1.
        Otherwise it is the solution of a linear program. That program allows at most one element
        from each clique of `Conflicts`, and ignores `Independent` rules.

        Args:
            weights: A number for each element.

        Returns:
            A number from 0 to 1 for each element, which is 1 for the elements of `initial`.
        """
        from submodkit._engine.picks import best_linear

        return best_linear(self, weights)

    def round(self, point: ArrayLike) -> list[int]:
        """Round a fractional selection to a feasible set, at random.

        The method is randomised pipage rounding. If the point satisfies a `Cardinality` and one
        `Quota`, each element is picked with the probability that the point gives it. For a
        submodular function, the expected value is then at least that of independent draws.

        Under other constraints, the drawn elements are taken while they fit, with the likeliest
        first. Further elements are added only to meet the minimums.

        Args:
            point: A number from 0 to 1 for each element.
        """
        from submodkit._engine.picks import rounded

        return rounded(self, point, self.rng)

    def offer(self, selected: Iterable[Any]) -> bool:
        """Submit a set, which the run keeps if it is feasible and better than the best so far.

        The elements of `initial` are added in front of it.

        Returns:
            Whether the set was feasible. An infeasible set is ignored. If it came from a `Solver`
            or a `LocalSearch`, the user also gets a warning.
        """
        fault = _offer(self, selected)
        if fault:
            self.rejections.append(fault)
        return not fault

    def offer_bound(self, bound: float) -> None:
        """Record a proven upper bound on the value of every feasible selection."""
        self.incumbent.bound_value(float(bound))

    def checkpoint(self, stage: str | None = None, done: float | None = None) -> None:
        """Show progress, and end the algorithm if its time is up. Call it in every loop.

        Args:
            stage: The name of a method that starts here, for the trace and the log.
            done: The share of that method's work that is done, from 0 to 1, for the progress
                display.
        """
        if done is not None:
            self.clock.planned = (self.clock.work - done, self.clock.work + 1 - done)
        self.clock.checkpoint(stage if self.shown else None)

    def unhurried(self) -> contextlib.AbstractContextManager[None]:
        """Suspend the time limit inside a `with` block."""
        return self.clock.unhurried()


class MeteredRun(Run):
    """A run on a clock that is already in use."""

    def __init__(
        self, problem: Problem, initial: tuple[Any, ...], seed: int | None, clock: Meter
    ) -> None:
        self._begin(problem, initial, seed, clock)


def show(run: Run, scale: float = 1.0) -> None:
    """Let the trace show a run whose values, times `scale`, are those of the user's problem."""
    run.shown = scale
    run.trace.figures = functools.partial(run.incumbent.figures, scale)


@contextlib.contextmanager
def standing_in(run: Run, problem: Problem, scale: float = 1.0) -> Iterator[Run]:
    """Yield a child that solves the run's problem in another form. The trace shows the child."""
    child = run.child(problem)
    child.certify = run.certify
    inherit_start(child, run)
    figures = run.trace.figures
    if run.shown:
        show(child, run.shown * scale)
    try:
        yield child
    finally:
        run.trace.figures = figures


def inherit_start(child: Run, run: Run) -> None:
    """Hand a warm start on to a child that has the same feasible sets."""
    child.brief = run.brief
    if run.warm:
        child.warm = True
        with run.clock.without_evaluation_limit():  # a black box remembers these values
            child.offer(run.selected)


def offer_if_feasible(run: Run, selected: Iterable[Any]) -> bool:
    """Offer a set that may be infeasible. In a built-in method any other rejection is a fault."""
    return not _offer(run, selected)


def _offer(run: Run, selected: Iterable[Any]) -> str | None:
    forced = set(run.initial)
    offered = checked_elements(run.problem, selected, "the offered selection")
    elements = (*run.initial, *(element for element in offered if element not in forced))
    fault = fault_in(run.problem, elements)
    if not fault:
        with run.unhurried():
            run.incumbent.evaluate(list(elements))
    return fault


@contextlib.contextmanager
def surrogate_run(run: Run, problem: Problem) -> Iterator[Run]:
    """Yield a child run from the same `initial`, and offer its answer however the block ends."""
    inner = run.child(problem)
    needed = 0  # evaluations, since a user's state is watched while the answer is offered
    if run.oracle is Oracle.STATE and run.clock.most_evaluations < math.inf:
        needed = Ledger(run.families).most_picks(np.arange(block_count(run.function)))
    try:
        with run.clock.reserving(min(needed, run.clock.most_evaluations / 2)):
            yield inner
    finally:
        run.offer(inner.selected)
