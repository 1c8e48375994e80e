"""`cover`: the cheapest set that is good enough."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from submodkit._algorithms.auto import Auto
from submodkit._algorithms.exact import Exact
from submodkit._algorithms.greedy import DensityGreedy, UCGreedy, UCWCBGreedy, WCBGreedy
from submodkit._base import alignment, checks, tolerances
from submodkit._base.arrays import Floats
from submodkit._base.errors import InputError, SubmodkitWarning
from submodkit._engine.context import allowed_in
from submodkit._engine.cover_incumbent import CoverIncumbent
from submodkit._engine.hooks import hooks_of
from submodkit._engine.run import Algorithm, Run
from submodkit._methods.effort import Effort
from submodkit._methods.spot_check import spot_check
from submodkit._methods.warm_start import briefly
from submodkit._model.loss import loss_of
from submodkit._model.meter import Oracle
from submodkit._model.oracle import SetFunction, properties_of, unscaled
from submodkit._model.problem import Problem
from submodkit._model.result import Result, Step, StopReason
from submodkit._solve.maximize import find_algorithm
from submodkit._solve.outcome import measured, result_of
from submodkit._solve.restrictions import Start, elements_of, excluding
from submodkit._solve.running import EARLY_ENDS, reason_for, running

if TYPE_CHECKING:
    from submodkit._methods.submodular_cover import SubmodularCover

_FIRST_PICK = 1e-9  # of the loss's ceiling: a gain that is more than rounding


def cover(
    function: SetFunction,
    costs: ArrayLike | None = None,
    target: float | None = None,
    algorithm: str | Algorithm = "auto",
    *,
    initial: Iterable[Any] = (),
    start: Start | None = None,
    exclude: Iterable[Any] = (),
    max_loss: float | None = None,
    seed: int | None = 0,
    time_limit: float | None = None,
    progress: bool = False,
    certify: bool = False,
    max_evaluations: int | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Result:
    r"""Find the cheapest set whose value reaches a target.

    $$\min_S \sum_{e \in S} \text{costs}_e \quad \text{subject to} \quad f(S) \ge \text{target}$$

    A set that reaches the target is called a cover. If a run is stopped before it has found one, it
    warns and returns what it has, with a `value` below the target. For a built-in function,
    `time_limit` does not stop the run before the first cover.

    Args:
        function: A monotone submodular function.
        costs: A finite, non-negative cost for each element. By default every element costs 1.
        target: The value to reach, up to rounding. The default is the value of all elements
            together. For `Coverage` that means covering every item of positive weight that lies in
            some set.
        algorithm: `auto`, `exact`, or any other algorithm of `maximize`, which then runs until it
            reaches the target. `wcb` and `density` both run Wolsey's greedy algorithm.
        initial: Elements that must be in the answer. They come first, and their cost counts.
        start: An earlier answer to start from, which is completed if it misses the target. If it is
            a cover, the answer costs no more than it does. Its elements are kept wherever a change
            would save nothing.
        exclude: Elements that must not be picked. The default target is then the value of all the
            other elements.
        max_loss: The largest loss to allow, for a function that has a loss. Give it in place of
            `target`.
        seed: The same seed gives the same answer. `None` draws fresh random numbers.
        time_limit: The seconds after which the cheapest cover so far is returned.
        progress: Whether to show progress on standard error.
        certify: Whether to compute a strong lower bound on the cost. `auto` and `exact` always do.
        max_evaluations: The largest number of marginal gains to compute or, for a `FromCallable`,
            of calls to make.
        callback: As for `maximize`. The loss of each `Step` is the cost of the cheapest cover so
            far.

    Returns:
        A result whose `loss` is the cost of the picks. No cover costs less than its
        `loss_lower_bound`. Its `guarantee` is a number g, such that every cover costs at least g
        times `loss` (Wolsey). It has no `upper_bound`.

    Raises:
        InputError: An argument is wrong, or even all elements together miss the target.

    Cost:
        A greedy cover with k of n elements takes at most nk marginal gains, and O(n) memory besides
        the function's own. `auto` then searches for a fixed effort, which `Auto(effort)` scales.
        `exact` can take exponential time.

    Examples:
        One set covers all four items for a cost of 5, but two smaller sets do it for 3.

        >>> f = fn.Coverage([{0, 1, 2, 3}, {0, 1}, {2, 3}])
        >>> result = sk.cover(f, costs=[5, 1, 2])
        >>> sorted(result.selected), result.loss
        ([1, 2], 3.0)
    """
    if max_loss is not None:
        if target is not None:
            raise InputError("give either target or max_loss, not both")
        max_loss = checks.real_number(max_loss, "max_loss", -1e308)
    problem = excluding(Problem(function), exclude)
    if max_loss is None or not hasattr(function, "within"):
        _refuse_unsuitable(function)
    earlier = [] if start is None else elements_of(problem, start)
    each = np.ones(function.n) if costs is None else checks.vector(costs, "costs", function.n)
    alignment.note(None, function, costs=costs)
    if each.max(initial=0) > 1e150:
        raise InputError(f"costs must be at most 1e150, but one is {each.max():g}; scale them down")
    if target is not None:
        target = checks.real_number(target, "target", -1e308)
    solver = find_algorithm(problem, algorithm)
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
        if run.oracle is Oracle.NOISY:
            raise InputError("cover cannot tell whether a noisy function reaches a target")
        covering = None
        try:
            incumbent = CoverIncumbent(each)
            run.trace.figures = incumbent.figures
            run.trace.start(solver.name)
            if max_loss is not None:
                function, target = _goal_for(run, function, max_loss)
            covering = _covering(run, function, target, incumbent)
            with _starting_from(covering, earlier):
                reason = _solve(covering, solver)
        except EARLY_ENDS as end:
            reason = reason_for(end)
        return _result(run, covering, each, solver, reason)


def _refuse_unsuitable(function: object) -> None:
    if not isinstance(function, SetFunction):
        raise InputError("cover needs a SetFunction, not a SubsetFunction")
    lacking = [name for name in ("monotone", "submodular") if not getattr(function, name)]
    if lacking:
        hint = (
            "; pass function.within(distance), or give max_loss"
            if hasattr(function, "within")
            else ""
        )
        raise InputError(
            f"cover needs a monotone submodular function, and {function!r} is not "
            f"{' or '.join(lacking)}{hint}"
        )


def _goal_for(run: Run, function: SetFunction, max_loss: float) -> tuple[SetFunction, float | None]:
    """Return a function and a target that a set reaches if its loss is at most `max_loss`."""
    loss = loss_of(function)
    if loss is None:
        raise InputError(f"max_loss needs a function with a `loss`, and {function!r} has none")
    least = loss.of(allowed_in(run).nonzero()[0])
    if least > max_loss:
        raise InputError(
            f"max_loss is {max_loss:.15g}, but all elements together have a {loss.name} of "
            f"{least:.15g}; raise it"
        )
    if hasattr(function, "within"):  # its loss is the largest distance
        return function.within(max_loss), None
    target = loss.ceiling - max_loss / loss.unit
    if loss.of(np.empty(0, np.intp)) > max_loss:  # for the empty set, f and the loss may disagree
        target = max(target, run.empty_value + _FIRST_PICK * abs(loss.ceiling))
    return function, target


@contextlib.contextmanager
def _starting_from(covering: "SubmodularCover", start: list[int]) -> Iterator[None]:
    if not start:
        yield
        return
    run = covering.run
    with _first_cover(run):
        repaired = covering.from_start(start)
    try:
        yield
    finally:
        with briefly(run):
            covering.restore(repaired)


def _covering(
    run: Run, function: SetFunction, target: float | None, incumbent: CoverIncumbent
) -> "SubmodularCover":
    """Return the function's own cover solver, or else the general one. A scale is taken off."""
    from submodkit._methods.submodular_cover import SubmodularCover, level_for

    scale, plain = unscaled(function)
    inner = run if plain is run.function else run.child(Problem(plain, run.problem.constraints))
    if target is not None and scale != 1:
        level_for(run, target)  # refuses one out of reach, in the user's units
        target = min(target / scale, plain.value(allowed_in(run).nonzero()[0]))
    inner.certify = run.certify
    inner.shown = run.shown
    own = hooks_of(plain).cover_solver(inner, target, incumbent)
    return own or SubmodularCover(inner, plain, level_for(inner, target), incumbent)


def _first_cover(run: Run) -> contextlib.AbstractContextManager[None]:
    """On a built-in function the time limit waits for this block."""
    return run.unhurried() if properties_of(run.function).trusted else contextlib.nullcontext()


def _solve(covering: "SubmodularCover", solver: Algorithm) -> StopReason:
    run = covering.run
    searches = isinstance(solver, Auto | Exact)
    with _first_cover(run):
        if searches:
            covering.offer(covering.greedy())
        else:
            _first_cover_by(covering, solver)
    if not (searches or run.certify):
        return StopReason.NO_GAIN
    effort = solver.effort if isinstance(solver, Auto) else 1.0
    with Effort(run, math.inf if solver.is_exact else effort).cheaper_covers():
        spot_check(run)
        if not searches:
            covering.bound()
        elif not covering.incumbent.proven:
            covering.improve(effort, exact=solver.is_exact)
    return StopReason.EFFORT if searches else StopReason.NO_GAIN


def _first_cover_by(covering: "SubmodularCover", solver: Algorithm) -> None:
    """Make the first cover by a named algorithm: as a prefix of its picks, completed by greedy."""
    incumbent = covering.incumbent
    kind = type(solver)
    uniform = len(np.unique(incumbent.costs)) <= 1
    if kind in (WCBGreedy, DensityGreedy, UCWCBGreedy) or (kind is UCGreedy and uniform):
        incumbent.offer(covering.greedy(lazy=getattr(solver, "lazy", True)))
        if kind is not UCWCBGreedy or uniform:
            return
        solver = UCGreedy()
    inner = covering.run.child(covering.capped())
    try:
        solver.solve(inner)
    finally:
        covering.partial = np.array(inner.selected, np.intp)
    incumbent.offer(covering.greedy(covering.shortest_prefix(covering.partial)))


def _result(
    run: Run,
    covering: "SubmodularCover | None",
    costs: Floats,
    solver: Algorithm,
    reason: StopReason,
) -> Result:
    selected = np.array(run.initial, np.intp)
    bound = None
    if covering is not None:
        selected = (
            covering.partial if covering.incumbent.selected is None else covering.incumbent.selected
        )
    cost = math.fsum(costs[selected].tolist())
    if covering is None or covering.incumbent.selected is None:
        message = f"cover stopped ({reason}) before it reached the target; the answer falls short"
        warnings.warn(message, SubmodkitWarning, stacklevel=3)
    elif run.declarations.hold and (covering.incumbent.bound > 0 or cost == 0):
        bound = min(covering.incumbent.bound * covering.incumbent.unit, cost)
        if reason is StopReason.EFFORT and bound >= cost * (1 - tolerances.OPTIMALITY_GAP):
            reason = StopReason.OPTIMAL
    run.incumbent.forget()
    with run.clock.without_evaluation_limit():
        run.incumbent.evaluate([*selected.tolist()])
    found = measured(run, solver, stopped=True)
    found.loss = cost
    found.loss_lower_bound = bound
    found.loss_name = "cost"
    if covering is not None and bound is not None:
        proven = reason is StopReason.OPTIMAL and solver.is_exact
        found.guarantee = 1.0 if proven else covering.guarantee or None
    return result_of(run, solver.name, reason, found)
