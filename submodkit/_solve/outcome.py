"""Turn a run that has ended into a `Result`."""

import math
from typing import Any

import attrs
import numpy as np

from submodkit._base.clock import StoppedByCallback
from submodkit._base.errors import InputError, warn
from submodkit._engine.rule_check import assumptions, check_rules
from submodkit._engine.run import Algorithm, Run
from submodkit._engine.selection import new_selection
from submodkit._model.loss import loss_of
from submodkit._model.meter import Oracle
from submodkit._model.oracle import SetFunction, criterion_of, fresh_values, properties_of, unscaled
from submodkit._model.problem import as_stated, labels_at
from submodkit._model.result import Result, StopReason, out_of_reach, usage_of
from submodkit._model.state import is_built_in

_SUSPECT_DRAWS = 10  # equal values of a noisy function, which suggest a fixed seed
_CHECK = "submodkit.testing.check_methods helps to find the fault"


@attrs.define(slots=False)
class Findings:
    """What a call has found. The attributes are those of `Result`."""

    selected: list[Any]
    gains: list[float]
    value: float
    upper_bound: float | None = None
    guarantee: float | None = None
    loss: float | None = None
    loss_lower_bound: float | None = None
    loss_name: str = "loss"
    efficiency_name: str | None = None
    unreached: int = 0
    standard_error: float | None = None


def result_of(run: Run, algorithm: str, reason: StopReason, found: Findings) -> Result:
    """Return the result of `maximize`, `cover` or `minimize`."""
    if not math.isfinite(found.value) and reason is not StopReason.ERROR:
        raise InputError(f"the function's value is {found.value}; scale its data down")
    if reason is StopReason.TIME_LIMIT and run.clock.cause is StoppedByCallback:
        reason = StopReason.CALLBACK
    bounded = found.upper_bound is not None or found.loss_lower_bound is not None
    rests_on = [*dict.fromkeys([*run.assumptions, *assumptions(run)])]
    last = run.trace.step((found.value, found.upper_bound, found.loss, found.loss_lower_bound))
    return Result(
        **vars(found),
        usage=usage_of(as_stated(run.problem), found.selected),
        labels=labels_at(run.problem, found.selected),
        initial_size=len(run.initial),
        assumption=", and ".join(rests_on) or None if bounded or found.guarantee else None,
        algorithm=algorithm,
        stop_reason=reason,
        evaluations=last.evaluations,
        seconds=last.seconds,
        trace=run.trace.ended(last),
    )


def measured(run: Run, solver: Algorithm, *, stopped: bool) -> Findings:
    """Return the incumbent with its exact value and gains, and check what the proofs rest on."""
    clock = run.clock
    evaluations = clock.evaluations
    with clock.without_evaluation_limit():  # a plain function's values here are remembered
        value = run.incumbent.value_of(run.selected)  # a sum of gains would round
        found = Findings(run.selected, _gains_of(run), value)
    if not run.black_box:
        clock.evaluations = evaluations
    check_rules(run, stopped)
    if value - run.upper_bound > (1e-7 + 10 * run.function.rounding) * abs(value):
        _withdraw_bound(run, solver, value)
    if run.rejections and is_built_in(solver):
        warn(
            f"a method of {solver.name} offered a set that {run.rejections[0]}. That set was left "
            "out, and a general method took its place. The answer is feasible, but may be weaker"
        )
    declared = [name for name in ("monotone", "submodular") if getattr(run.function, name)]
    if declared and run.black_box:
        run.assumptions.insert(0, f"the function is {' and '.join(declared)} as declared")
    return found


def maximum_of(run: Run, solver: Algorithm, reason: StopReason, finished: bool) -> Result:
    if run.oracle is Oracle.NOISY:
        return result_of(run, solver.name, reason, _estimated(run, reason))
    found = measured(run, solver, stopped=not finished)
    _add_bounds(run, found)
    _add_unreached(run, found)
    if reason is StopReason.EFFORT and run.proven:
        reason = StopReason.OPTIMAL
    # The strategy's first answer has a proof of its own, which may need no submodularity.
    earned = finished and run.can_bound if run.earned_guarantee is None else run.earned_guarantee
    if reason is StopReason.OPTIMAL and solver.is_exact:
        found.guarantee = 1.0
    elif earned and run.declarations.hold and not run.initial and run.empty_value >= 0:
        found.guarantee = solver.guarantee(run.problem)
    _restate_by_criterion(run, found)
    return result_of(run, solver.name, reason, found)


def as_it_stands(run: Run) -> Findings:
    """Return the incumbent without asking the function anything more."""
    return Findings(run.selected, run.incumbent.gains or [], run.value)


def _add_bounds(run: Run, found: Findings) -> None:
    incumbent = run.incumbent
    declared = incumbent.declared_loss
    found.loss = incumbent.loss
    if declared is not None:
        found.loss_name = declared.name
        if found.selected and found.loss == declared.floor:
            incumbent.bound_value(found.value)
    if run.declarations.hold and incumbent.upper_bound < math.inf:
        found.upper_bound = max(incumbent.upper_bound, found.value)
        if declared is not None and found.loss is not None:
            found.loss_lower_bound = min(max(incumbent.loss_bound, declared.floor), found.loss)


def _add_unreached(run: Run, found: Findings) -> None:
    """Terms may share their clients, so the count is the largest of any."""
    terms: list[object] = [term for _, term in properties_of(run.function).terms or ()]
    losses = filter(None, map(loss_of, terms or [run.function]))
    counters = [loss.unreached for loss in losses if loss.unreached and found.selected]
    found.unreached = max((count(np.array(found.selected)) for count in counters), default=0)
    if not found.unreached:
        return
    infinite = "" if found.loss is None else f", so the {found.loss_name} is infinite"
    advice = ", or use auto" if run.earned_guarantee is None else ""
    warn(f"{out_of_reach(found.unreached)}{infinite}; allow more picks{advice}")
    found.loss = None if found.loss is None else math.inf
    found.loss_lower_bound = None


def _withdraw_bound(run: Run, solver: Algorithm, value: float) -> None:
    """A set is worth more than the bound. Name the code of the user's that the bound came from."""
    contradiction = f"is {run.upper_bound}, but a feasible set is worth {value}"
    if run.problem.bound is not None:
        run.declarations.withdraw(f"the bound of Problem(bound=) {contradiction}", "correct it")
    elif not is_built_in(solver):
        run.declarations.withdraw(f"the bound of {solver.name} {contradiction}", "correct it")
    elif run.assumptions:
        premises = " and ".join(dict.fromkeys(run.assumptions))
        run.declarations.withdraw(
            f"the bound {contradiction}, so it is not true that {premises}", _CHECK
        )
    else:
        evidence = f"the bound from that declaration, or from its own methods, {contradiction}"
        run.declarations.refute("submodular", evidence)


def _restate_by_criterion(run: Run, found: Findings) -> None:
    """Use the function's criterion as the loss. A guarantee about f says nothing of that."""
    scale, function = unscaled(run.function)
    criterion = criterion_of(function)
    if criterion is None:
        return
    found.loss = criterion.of(np.array(found.selected, np.intp))
    found.loss_name = criterion.name
    found.efficiency_name = criterion.efficiency
    found.guarantee = None
    if found.loss == math.inf:
        warn(f"the {criterion.name} of these picks is infinite; allow more picks, or more time")
    elif found.upper_bound is not None:
        found.loss_lower_bound = min(criterion.least_at(found.upper_bound / scale), found.loss)


def _estimated(run: Run, reason: StopReason) -> Findings:
    """The noisy values that led to a choice flatter it, so its value comes from fresh calls."""
    assert isinstance(run.function, SetFunction)
    clock = run.clock
    calls = clock.fresh_calls
    if reason in (StopReason.TIME_LIMIT, StopReason.INTERRUPTED):
        calls = min(calls, clock.width + 1)
    before = clock.evaluations
    with clock.without_evaluation_limit():
        first = fresh_values(run.function, [run.selected])
        calls_each = max(clock.evaluations - before, 1)  # a sum may hold several black boxes
        more = fresh_values(run.function, [run.selected] * max(calls // calls_each - 1, 1))
    values = np.append(first, more)
    if len(values) >= _SUSPECT_DRAWS and values.min() == values.max():
        warn(
            f"the function is declared noisy, but {len(values)} calls for one set all gave the "
            "same value. If it seeds its random numbers anew in each call, the standard error "
            "of 0 means nothing"
        )
    error = float(values.std(ddof=1) / math.sqrt(len(values)))
    return attrs.evolve(as_it_stands(run), value=float(values.mean()), standard_error=error)


def _gains_of(run: Run) -> list[float]:
    if run.incumbent.gains is not None:
        return run.incumbent.gains
    quick = properties_of(run.function).gains_in_order(np.array(run.selected, np.intp))
    if quick is not None:
        return [*quick.tolist()]
    with run.unhurried():
        return [gain for _, gain in new_selection(run, run.selected).picks]
