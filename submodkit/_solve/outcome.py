"""Turn a run that has ended into a `Result`."""

import math
import time

import numpy as np

from submodkit._base.errors import InputError
from submodkit._engine.run import Algorithm, Run
from submodkit._engine.selection import new_selection
from submodkit._model.oracle import offers_of
from submodkit._model.result import Result, StopReason, usage_of


def result_of(
    run: Run, solver: Algorithm, reason: StopReason, finished: bool, began: float
) -> Result:
    problem, selected, best = run.problem, run.selected, run.best
    evaluations = run.clock.evaluations
    with run.clock.reserving(-math.inf):  # a plain function's values here are remembered
        value, gains = best.value_of(selected), _gains_of(run)  # a sum of gains would round
    if not math.isfinite(value):
        raise InputError(f"the function's value is {value}; scale its data down")
    if value - best.upper_bound > (1e-7 + 10 * problem.function.rounding) * abs(value):
        evidence = f"a set is worth {value}, above the bound that this implies"
        run.declarations.refute("submodular", evidence)
    if best.loss == 0 and selected:  # no loss is negative
        best.bound_value(value)
    bounded = run.declarations.hold and best.upper_bound < math.inf
    if reason is StopReason.EFFORT and run.proven:
        reason = StopReason.OPTIMAL
    guarantee = None
    # These two know which functions their guarantees hold for.
    applies = run.can_bound or (solver.name in ("auto", "exact") and _has_specialist(run))
    if finished and applies and not run.initial and run.empty_value >= 0:
        guarantee = solver.guarantee(problem)
    if reason is StopReason.OPTIMAL and solver.name == "exact":
        guarantee = 1.0
    loss = best.loss
    return Result(
        selected=selected,
        gains=gains,
        value=value,
        upper_bound=max(best.upper_bound, value) if bounded else None,
        guarantee=guarantee,
        usage=usage_of(problem, selected),
        evaluations=run.clock.evaluations if run.presumed else evaluations,
        stop_reason=reason,
        algorithm=solver.name,
        labels=None if problem.labels is None else [problem.labels[i] for i in selected],
        loss=loss,
        loss_lower_bound=min(max(best.loss_bound, 0.0), loss)
        if bounded and loss is not None
        else None,
        loss_name="loss" if best.declared_loss is None else best.declared_loss.name,
        assumption=_assumption(run) if run.presumed and (bounded or guarantee) else None,
        seconds=time.perf_counter() - began,
    )


def _has_specialist(run: Run) -> bool:
    from submodkit._algorithms.specialists import specialist_for

    return specialist_for(run.problem) is not None


def _assumption(run: Run) -> str | None:
    declared = [name for name in ("monotone", "submodular") if getattr(run.function, name)]
    return f"the function is {' and '.join(declared)} as declared" if declared else None


def _gains_of(run: Run) -> list[float]:
    if run.best.gains is not None:
        return run.best.gains
    quick = offers_of(run.function).gains_in_order(np.array(run.selected, np.intp))
    if quick is not None:
        return [*quick.tolist()]
    with run.unhurried():
        return [gain for _, gain in new_selection(run, run.selected).picks]
