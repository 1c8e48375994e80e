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
    value = best.value_of(selected)  # a sum of gains would carry their rounding
    if not math.isfinite(value):
        raise InputError(f"the function's value is {value}; scale its data down")
    if value - best.upper_bound > 1e-7 * abs(value):
        evidence = f"a set is worth {value}, above the bound that this implies"
        run.declarations.refute("submodular", evidence)
    bounded = run.declarations.hold and best.upper_bound < math.inf
    if reason is StopReason.EFFORT and run.proven:
        reason = StopReason.OPTIMAL
    guarantee = None
    if finished and run.can_bound and not run.initial and run.empty_value >= 0:
        guarantee = solver.guarantee(problem)
    if reason is StopReason.OPTIMAL and solver.name == "exact":
        guarantee = 1.0
    loss = best.loss
    return Result(
        selected=selected,
        gains=_gains_of(run),
        value=value,
        upper_bound=max(best.upper_bound, value) if bounded else None,
        guarantee=guarantee,
        usage=usage_of(problem, selected),
        evaluations=run.clock.evaluations,
        stop_reason=reason,
        algorithm=solver.name,
        labels=None if problem.labels is None else [problem.labels[i] for i in selected],
        loss=loss,
        loss_lower_bound=min(max(best.loss_bound, 0.0), loss)
        if bounded and loss is not None
        else None,
        loss_name="loss" if best.declared_loss is None else best.declared_loss.name,
        seconds=time.perf_counter() - began,
    )


def _gains_of(run: Run) -> list[float]:
    if run.best.gains is not None:
        return run.best.gains
    quick = offers_of(run.function).gains_in_order(np.array(run.selected, np.intp))
    if quick is not None:
        return [*quick.tolist()]
    with run.unhurried():
        return [gain for _, gain in new_selection(run, run.selected).picks]
