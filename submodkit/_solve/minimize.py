"""`minimize`: the set with the lowest value of a submodular function."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from submodkit._base import tolerances
from submodkit._base.errors import InputError
from submodkit._engine.run import Run
from submodkit._engine.trace import Figures
from submodkit._methods.fujishige_wolfe import Answer, FujishigeWolfe
from submodkit._model.meter import Oracle
from submodkit._model.oracle import SetFunction, gains_in_order, properties_of
from submodkit._model.problem import Problem
from submodkit._model.result import Result, Step, StopReason
from submodkit._solve.outcome import Findings, result_of
from submodkit._solve.running import EARLY_ENDS, attach, reason_for, running


def minimize(
    function: SetFunction,
    *,
    initial: Iterable[int] = (),
    time_limit: float | None = None,
    progress: bool = False,
    max_evaluations: int | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Result:
    """Find the set with the lowest value of a submodular function, without constraints.

    It runs the minimum-norm-point method of Fujishige and Wolfe, which also proves a lower bound.
    The stop reason `no_gain` means that rounding errors allow no tighter bound.

    Args:
        function: A submodular function. Its `monotone` attribute is ignored.
        initial: Elements that must be in the answer. They come first.
        time_limit: The seconds after which the best answer so far is returned.
        progress: Whether to show progress on standard error.
        max_evaluations: The largest number of marginal gains to compute or, for a `FromCallable`,
            of calls to make. One step takes up to n of them. If the `FromCallable` has `workers` or
            `batch`, a step's calls are made at once, and the time limit is checked between steps.
        callback: As for `maximize`.

    Returns:
        A result whose `loss` and `value` are both f(S). No set has a value below its
        `loss_lower_bound`, however the run was stopped. That bound is `None` only if the run was
        stopped during its first pass over the elements.

    Raises:
        InputError: An argument is wrong, the function is not declared submodular, or its values
            show that it is not submodular.
        Exception: Your own function raised it. It has a `partial_result`, as in `maximize`.

    Cost:
        On n elements, each step takes one sort, n marginal gains and a least-squares update. The
        number of steps depends on the data. The method keeps up to n + 1 vectors of n numbers, and
        usually far fewer.

    Examples:
        Each covered item counts 1, and each pick earns a reward. Only the first two picks pay.

        >>> f = fn.Coverage([{0, 1}, {0, 1}, {2, 3}]) - fn.Modular([1.5, 1.5, 1.0])
        >>> result = sk.minimize(f)
        >>> sorted(result.selected), result.value
        ([0, 1], -1.0)
    """
    _refuse_unsuitable(function)
    with running(
        Problem(function),
        initial=initial,
        time_limit=time_limit,
        progress=progress,
        max_evaluations=max_evaluations,
        callback=callback,
    ) as run:
        if run.oracle is Oracle.NOISY:
            raise InputError("minimize needs exact values, and the function is declared noisy")
        forced = np.array(run.initial, np.intp)
        with run.clock.without_evaluation_limit():  # the run has already paid for these values
            start = Answer(forced, gains_in_order(function, forced), function.value(forced))
        solver = FujishigeWolfe(run.clock, function, start)
        run.trace.figures = lambda: _figures(solver)
        try:
            with run.unhurried():
                run.checkpoint("minimum-norm point")
            solver.solve()
            reason = StopReason.NO_GAIN
        except EARLY_ENDS as end:
            reason = reason_for(end)
        except Exception as error:
            if not isinstance(error, InputError):
                run.trace.callback = None
                attach(error, "partial_result", _result(run, solver, StopReason.ERROR))
            raise
        return _result(run, solver, reason)


def _refuse_unsuitable(function: object) -> None:
    if isinstance(function, Problem):
        raise InputError("minimize takes a function and no constraints; pass problem.function")
    if not isinstance(function, SetFunction):
        hint = "; wrap a plain function in FromCallable(f, n)" if callable(function) else ""
        raise InputError(f"minimize needs a SetFunction, got {type(function).__name__}{hint}")
    if not function.submodular:
        raise InputError(f"minimize needs a submodular function, and {function!r} is not")


def _figures(solver: FujishigeWolfe) -> Figures:
    value = float(solver.best.value) + 0.0  # not −0.0
    return (
        value,
        None,
        value,
        min(solver.lower_bound, value) if solver.lower_bound > -math.inf else None,
    )


def _result(run: Run, solver: FujishigeWolfe, reason: StopReason) -> Result:
    value, _, _, bound = _figures(solver)
    assert value is not None
    if not properties_of(run.function).trusted:
        run.assumptions.append("the function is submodular as declared")
    if reason is StopReason.NO_GAIN:
        if solver.proven:
            reason = StopReason.OPTIMAL
        elif value == 0 and solver.gap <= tolerances.OPTIMALITY_GAP * solver.scale:
            # No relative gap can be reached at 0, so the certificate states the absolute one.
            reason = StopReason.OPTIMAL
            exponent = math.ceil(math.log10(solver.gap))
            run.assumptions.append(f"values within 1e{exponent} count as equal")
    selected, gains, _ = solver.best
    found = Findings(
        selected.tolist(),
        gains.tolist(),
        value,
        loss=value,
        loss_lower_bound=bound,
        loss_name="value",
    )
    return result_of(run, "min-norm-point", reason, found)
