"""`maximize`: find the algorithm, run it, and turn the run into a result."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from submodkit import _checks
from submodkit._algorithms.auto import Auto, allowance
from submodkit._algorithms.exact import Exact
from submodkit._algorithms.greedy import DensityGreedy, UCGreedy, UCWCBGreedy, WCBGreedy
from submodkit._algorithms.randomized import RandomSelection, StochasticGreedy
from submodkit._algorithms.run import Algorithm, OutOfTime, Run
from submodkit._algorithms.sieve import Sieve
from submodkit._bounds.certify import Certifier
from submodkit._errors import InputError, suggest
from submodkit._model.problem import Problem, checked_elements, fault_in
from submodkit._model.result import Result, StopReason, usage_of

BUILT_IN: dict[str, Algorithm] = {
    algorithm.name: algorithm
    for algorithm in (
        Auto(),
        Exact(),
        UCGreedy(),
        WCBGreedy(),
        UCWCBGreedy(),
        DensityGreedy(),
        StochasticGreedy(),
        RandomSelection(),
        Sieve(),
    )
}


def maximize(
    problem: Problem,
    algorithm: str | Algorithm = "auto",
    *,
    initial: Iterable[Any] = (),
    seed: int | None = 0,
    time_limit: float | None = None,
    progress: bool = False,
    certify: bool = False,
) -> Result:
    """Solve a problem.

    Ctrl-C does not raise here: it returns the best feasible answer so far, with the stop reason
    `interrupted`. Check for that in a loop of your own.

    Args:
        problem: The function and its constraints.
        algorithm: `auto`, `exact`, `uc`, `wcb`, `uc-wcb`, `density`, `stochastic`, `random`,
            `sieve`, a name from a plugin, or an algorithm object.
        initial: Elements that must be in the answer. They use budget and come first.
        seed: Makes the run repeat. `None` draws fresh randomness.
        time_limit: Seconds after which the best answer so far is returned.
        progress: Show progress on standard error.
        certify: Compute an upper bound. `auto` and `exact` do so unasked.

    Raises:
        InputError: An argument is wrong, or the algorithm does not apply to the problem.
    """
    began = time.perf_counter()
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem(function, constraints), got {type(problem).__name__}")
    solver = find_algorithm(problem, algorithm)
    forced = checked_elements(problem, () if initial is None else initial, "initial")
    if fault := fault_in(problem, forced):
        raise InputError(f"initial {fault}")
    if seed is not None:
        seed = _checks.whole_number(seed, "seed")
    if time_limit is not None and time_limit != math.inf:
        time_limit = _checks.real_number(time_limit, "time_limit")

    finished = False
    with _reporter(progress) as report:
        run = Run(problem, forced, seed, time_limit, report)
        try:
            reason = StopReason(solver.solve(run))
            finished = True
            if certify and run.upper_bound == math.inf:
                Certifier(run).tighten(allowance(run) / 2)
        except OutOfTime:
            reason = StopReason.TIME_LIMIT
        except KeyboardInterrupt:
            reason = StopReason.INTERRUPTED
    return result_of(run, solver, reason, finished, began)


def find_algorithm(problem: Problem, algorithm: str | Algorithm) -> Algorithm:
    if isinstance(algorithm, Algorithm):
        return algorithm
    if not isinstance(algorithm, str):
        raise InputError(
            f"algorithm must be a name or an object such as UCGreedy(), got {algorithm!r}"
        )
    known = {**BUILT_IN, **problem.algorithms}
    if algorithm not in known:
        from submodkit._plugins.registry import Registry

        known = {**Registry.discover().algorithms, **known}
    if algorithm not in known:
        raise InputError(f"unknown algorithm {algorithm!r}; {suggest(algorithm, known)}")
    return known[algorithm]


@contextlib.contextmanager
def _reporter(wanted: bool) -> Iterator[Callable[[str], None] | None]:
    if not wanted:
        yield None
        return
    from tqdm import tqdm

    with tqdm(unit=" steps", leave=False) as bar:

        def report(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        yield report


def result_of(
    run: Run, solver: Algorithm, reason: StopReason, finished: bool, began: float
) -> Result:
    problem, selected = run.problem, run.selected
    value = run._final_value()
    if not math.isfinite(value):
        raise InputError(f"the function's value is {value}; scale its data down")
    if value - run.upper_bound > 1e-7 * abs(value):
        run._refute("submodular", f"a set is worth {value}, above the bound that this implies")
    bound = None if run._refuted or run.upper_bound == math.inf else max(run.upper_bound, value)
    if reason is StopReason.EFFORT and run.proven:
        reason = StopReason.OPTIMAL
    guarantee = None
    if finished and run.can_bound and not run.initial and run._empty_value >= 0:
        guarantee = solver.guarantee(problem)
    if reason is StopReason.OPTIMAL and solver.name == "exact":
        guarantee = 1.0
    return Result(
        selected=selected,
        gains=[gain for _, gain in run._picks],
        value=value,
        upper_bound=bound,
        guarantee=guarantee,
        usage=usage_of(problem, selected),
        evaluations=run._evaluations,
        seconds=time.perf_counter() - began,
        stop_reason=reason,
        algorithm=solver.name,
        labels=None if problem.labels is None else [problem.labels[i] for i in selected],
    )
