"""`maximize`: find the algorithm, run it, and turn the run into a result."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

from submodkit._algorithms.auto import allowance
from submodkit._algorithms.named import BUILT_IN
from submodkit._base import checks
from submodkit._base.clock import OutOfTime
from submodkit._base.errors import InputError, suggest
from submodkit._bounds.certify import Certifier
from submodkit._engine.run import Algorithm, Run
from submodkit._model.problem import Problem, checked_elements, fault_in
from submodkit._model.result import Result, StopReason
from submodkit._solve.outcome import result_of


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
        seed = checks.whole_number(seed, "seed")
    if time_limit is not None and time_limit != math.inf:
        time_limit = checks.real_number(time_limit, "time_limit")

    finished = False
    with _reporter(progress) as report:
        run = Run(problem, forced, seed, time_limit, report)
        run.certify = bool(certify)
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
    return cast("Algorithm", known[algorithm])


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
