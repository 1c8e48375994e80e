"""What every call shares: check its options, make the run, and catch what ends it early."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from submodkit._algorithms.auto import Auto
from submodkit._base import checks
from submodkit._base.clock import OutOfEvaluations, OutOfTime, deferring_interrupt
from submodkit._base.errors import InputError, warn
from submodkit._engine.run import MeteredRun, Run
from submodkit._methods.least_size import sized
from submodkit._model.constraints import Cardinality
from submodkit._model.meter import Meter, Oracle, metering
from submodkit._model.oracle import properties_of
from submodkit._model.problem import Problem, block_count, checked_elements, families_of, fault_in
from submodkit._model.result import Step, StopReason
from submodkit._solve.progress import progress_bar
from submodkit._solve.restrictions import refuse_excluded

EARLY_ENDS = (OutOfTime, OutOfEvaluations, KeyboardInterrupt)
_LARGEST_SET_EFFORT = 0.25


def reason_for(end: BaseException) -> StopReason:
    """Name one of `EARLY_ENDS`."""
    if isinstance(end, KeyboardInterrupt):
        return StopReason.INTERRUPTED
    return StopReason.TIME_LIMIT if isinstance(end, OutOfTime) else StopReason.EVALUATION_LIMIT


def checked_time_limit(time_limit: float | None) -> float | None:
    unlimited = time_limit is None or time_limit == math.inf
    return None if unlimited else checks.real_number(time_limit, "time_limit")


@contextlib.contextmanager
def running(
    problem: Problem,
    *,
    initial: Iterable[Any] | None = (),
    seed: int | None = 0,
    time_limit: float | None = None,
    progress: bool = False,
    certify: bool = False,
    max_evaluations: int | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Iterator[Run]:
    """Yield a run with `maximize`'s options. Make its result inside the block."""
    clock = Meter(checked_time_limit(time_limit))
    nothing = isinstance(initial, tuple) and not initial
    forced = () if initial is None or nothing else checked_elements(problem, initial, "initial")
    refuse_excluded(problem, forced)
    if fault := fault_in(problem, forced, partial=True):
        raise InputError(f"initial {fault}")
    if seed is not None:
        seed = checks.whole_number(seed, "seed")
    if max_evaluations is not None:
        max_evaluations = checks.whole_number(max_evaluations, "max_evaluations", 1)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function that takes a Step, got {callback!r}")
    if callable(progress):
        warn("progress must be True or False; to have a function called, pass it as callback")

    with metering(clock):
        holds_picks = forced or any(family.minimums is not None for family in families_of(problem))
        slow = bool(holds_picks) or not properties_of(problem.function).trusted
        with deferring_interrupt(slow) as interrupted:  # there is no answer to return yet
            run: Run = MeteredRun(problem, forced, seed, clock)
        if interrupted:
            clock.stop(KeyboardInterrupt)
        run = sized(run, _largest_set)
        run.certify = bool(certify)
        run.trace.callback = callback
        _limit_evaluations(run, max_evaluations)
        try:
            with progress_bar(run) if progress else contextlib.nullcontext():
                yield run
        except Exception as error:
            if run.black_box:
                attach(error, "paid_values", clock.paid_values())
            raise


def _limit_evaluations(run: Run, most: int | None) -> None:
    clock = run.clock
    clock.most_evaluations = math.inf if most is None else most
    if run.oracle is Oracle.NOISY:
        from submodkit._methods.effort import keep_fresh_calls

        keep_fresh_calls(run)
    if clock.evaluations > clock.most_evaluations:
        raise InputError(
            f"max_evaluations is {most}, but evaluating initial and the elements that the minimums "
            f"need already takes {clock.evaluations + clock.fresh_calls}"
        )


def _largest_set(run: Run, known: list[int], enough: int) -> tuple[list[int], bool]:
    """Maximise the number of picks, in at most half of the time. It evaluates no gain of f."""
    from submodkit.functions import Modular

    clock = run.clock
    size = block_count(run.function)
    constraints = [*run.problem.constraints, Cardinality(enough)]
    counting = run.child(Problem(Modular(np.ones(size)), constraints))
    counting.offer(known)
    evaluations = clock.evaluations
    try:
        with clock.within_share(0.5):
            run.checkpoint("largest set")
            Auto(_LARGEST_SET_EFFORT).solve(counting)
    except KeyboardInterrupt:
        clock.stop(KeyboardInterrupt)
    except OutOfTime:
        pass
    clock.evaluations = evaluations
    return counting.selected, counting.upper_bound < len(counting.selected) + 1 - 1e-6


def attach(error: BaseException, name: str, value: object) -> None:
    """Hand something over on a user's exception, unless that takes no attributes."""
    with contextlib.suppress(AttributeError, TypeError):
        setattr(error, name, value)
