"""`maximize`: find the algorithm, run it, and turn the run into a result."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable
from typing import Any, cast

import attrs

from submodkit._algorithms.named import USUAL, built_in
from submodkit._base import costs
from submodkit._base.clock import deferring_interrupt
from submodkit._base.errors import InputError, suggest
from submodkit._engine.run import Algorithm, Run
from submodkit._methods.warm_start import starting_from
from submodkit._model.oracle import properties_of
from submodkit._model.problem import Problem
from submodkit._model.result import Result, Step, StopReason
from submodkit._solve.outcome import as_it_stands, maximum_of, result_of
from submodkit._solve.restrictions import Start, elements_of, excluding, limiting_changes
from submodkit._solve.running import EARLY_ENDS, attach, reason_for, running

_BRIEF = 0.002  # seconds; measuring the answer of so short a run takes no longer


def maximize(
    problem: Problem,
    algorithm: str | Algorithm = "auto",
    *,
    initial: Iterable[Any] = (),
    start: Start | None = None,
    max_changes: int | None = None,
    exclude: Iterable[Any] = (),
    seed: int | None = 0,
    time_limit: float | None = None,
    progress: bool = False,
    certify: bool = False,
    max_evaluations: int | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Result:
    """Find a set of high value that satisfies the constraints of a problem.

    It looks for the feasible set $S$ with the largest $f(S)$. The default algorithm, `auto`, also
    computes an upper bound on the optimum, so the result says how good the answer is proven to be.

    Ctrl-C does not raise an exception here. The call returns the best feasible answer so far, with
    the stop reason `interrupted`. If you call `maximize` in a loop, check for that reason.

    Args:
        problem: The function and its constraints.
        algorithm: An algorithm object, or a name: `auto`, `exact`, `uc`, `wcb`, `uc-wcb`,
            `density`, `stochastic`, `random`, `random-greedy`, `sieve`, `threshold`, `continuous`,
            `distorted`, or a name that a plugin adds.
        initial: Elements that must be in the answer. They count against the budgets, and come first
            in the result. If the problem has labels, anything but a whole number is read as a
            label.
        start: An earlier answer to start from, as a list of elements or a `Result`. Unlike
            `initial`, its elements may be dropped, and it is repaired if it breaks a constraint.
            The answer is never worse than a feasible start, and keeps the start's elements wherever
            a change would gain nothing.
        max_changes: The largest number of picks that may come from outside `start`. The bound then
            applies only to sets that keep this limit.
        exclude: Elements, or blocks of `SubsetBlocks`, that must not be picked. The bound then
            applies only to sets without them.
        seed: The same seed gives the same answer. `None` draws fresh random numbers.
        time_limit: The seconds after which the best answer so far is returned. If `auto` has only
            part of an answer by then, it takes a moment more to fill the rest by a cheaper method.
            A limit of 0 may return only `initial` and the elements that the minimums need.
        progress: Whether to show the current method, the best answer, its gap to the bound and the
            effort spent, on standard error.
        certify: Whether to compute an upper bound on the optimum. `auto` and `exact` always do.
        max_evaluations: The largest number of marginal gains to compute or, for a `FromCallable`,
            of calls to make. This limit is never exceeded. On a `FromCallable`, `auto` also takes
            it as the number of calls that it should spend.
        callback: A function that is called with each `Step` as it happens. If it returns `True`,
            the run ends as it would at a time limit, with the stop reason `callback`.

    Returns:
        The picks, their value, and what is proven about them.

    Raises:
        InputError: An argument is wrong, or the algorithm does not apply to the problem.
        Exception: Your own function raised it. The exception's attribute `partial_result` then
            holds the best answer so far. For a `FromCallable`, its attribute `paid_values` lists
            the (set, value) pairs that were computed.

    Cost:
        The algorithm decides the time. For k picks among n elements, greedy computes at most nk
        marginal gains, and usually far fewer. `Auto` then searches for about a second, or for as
        long as ten greedy passes if that is more. `exact` can take exponential time. Greedy needs
        O(n) memory besides the function's own.

    Examples:
        Pick two sets that together cover as many items as possible.

        >>> f = fn.Coverage([{0, 1, 2}, {2, 3}, {3, 4}])
        >>> result = sk.maximize(sk.Problem(f, sk.Cardinality(2)))
        >>> result.selected, result.value, result.certificate
        ([0, 2], 5.0, 'proven optimal')
        >>> sk.maximize(sk.Problem(f, 2), exclude=[2]).value
        4.0
    """
    require_problem(problem)
    solver = find_algorithm(problem, algorithm)
    earlier = None if start is None else elements_of(problem, start)
    problem = limiting_changes(excluding(problem, exclude), earlier, max_changes)
    with running(
        problem,
        initial=initial,
        seed=seed,
        time_limit=time_limit,
        progress=progress,
        certify=certify,
        max_evaluations=max_evaluations,
        callback=callback,
    ) as run:
        finished = False
        try:
            run.trace.start(solver.name)
            run.brief = start is not None and max_changes is None
            with starting_from(run, earlier) if earlier else contextlib.nullcontext():
                reason = StopReason(solver.solve(run))
            finished = True
            if certify and run.upper_bound == math.inf:
                from submodkit._methods.certify import Certifier
                from submodkit._methods.strategy import bounds_for

                Certifier(run, bounds_for(run.problem)).tighten(costs.allowance(run.clock.work) / 2)
        except EARLY_ENDS as end:
            reason = reason_for(end)
        except Exception as error:
            _attach_best_answer(error, run, solver)
            raise
        with deferring_interrupt(time.perf_counter() - run.clock.began > _BRIEF) as interrupted:
            result = maximum_of(run, solver, reason, finished)
        return attrs.evolve(result, stop_reason=StopReason.INTERRUPTED) if interrupted else result


def require_problem(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem(function, constraints), got {type(problem).__name__}")


def _attach_best_answer(error: Exception, run: Run, solver: Algorithm) -> None:
    """If users' code has failed, let its exception carry the work that was done."""
    if properties_of(run.function).trusted or (isinstance(error, InputError) and not run.selected):
        return
    run.trace.callback = None
    attach(
        error, "partial_result", result_of(run, solver.name, StopReason.ERROR, as_it_stands(run))
    )
    with contextlib.suppress(Exception):
        error.add_note("submodkit: the best answer so far is this exception's partial_result")


def find_algorithm(problem: Problem, algorithm: str | Algorithm) -> Algorithm:
    if isinstance(algorithm, Algorithm):
        # A domain may have its own version of one of ours, which then takes the settings.
        like = getattr(problem.algorithms.get(algorithm.name), "like", None)
        ours = like and type(built_in().get(algorithm.name)) is type(algorithm)
        return cast("Algorithm", like(algorithm)) if like and ours else algorithm
    if not isinstance(algorithm, str):
        raise InputError(
            f"algorithm must be a name or an object such as UCGreedy(), got {algorithm!r}"
        )
    known = {**USUAL, **problem.algorithms}
    if algorithm not in known:
        known = {**built_in(), **known}
    if algorithm not in known:
        from submodkit._plugins.registry import Registry

        known = {**Registry.discover().algorithms, **known}
    if algorithm not in known:
        if algorithm == "greedy":
            raise InputError(
                "there are several greedy rules; use 'uc', or 'density' if costs differ"
            )
        raise InputError(f"unknown algorithm {algorithm!r}; {suggest(algorithm, known)}")
    return cast("Algorithm", known[algorithm])
