"""Reach the most clients first, and only then maximise f.

With u(S) the weight of the clients that S leaves out of reach, the order is lexicographic in
(−u, f). Set covering looks for a feasible set that reaches everyone, and failing that maximum
coverage finds the least u. Then f − λu is maximised, and λ rises until the answer leaves no more
than that. For any λ ≥ 0, a set T with u(T) ≤ u(S) has

    f(T) − f(S) ≤ (f − λu)(T) − (f − λu)(S),

so the gap of the penalised problem is a true gap among the sets that reach as much.

References:
    Dinkelbach, 1967, On nonlinear fractional programming (for the update of λ).
"""

import contextlib
from collections.abc import Callable

import numpy as np

from submodkit._base.clock import OutOfEvaluations, OutOfTime
from submodkit._base.errors import NoFeasibleSetError
from submodkit._engine.cover_incumbent import CoverIncumbent
from submodkit._engine.hooks import hooks_of
from submodkit._engine.run import Run, offer_if_feasible
from submodkit._engine.selection import new_selection
from submodkit._model.family import Family
from submodkit._model.loss import loss_of
from submodkit._model.oracle import Mixture, SetFunction, properties_of, terms_of
from submodkit._model.problem import Problem, block_count, fault_in
from submodkit._model.result import StopReason

_MOST_ROUNDS = 30
_GROWTH = 4.0  # times the λ at which the two answers would tie
_SAME_WEIGHT = 1e-14  # relative


def solve_reaching_first(run: Run, solve: Callable[[Run], None]) -> StopReason:
    """Call `solve` on the run, or on children if its function has clients out of some reach."""
    function = run.function
    reach = reach_of(function) if isinstance(function, SetFunction) else None
    if reach is None or run.problem.bound is not None:
        solve(run)
        return StopReason.EFFORT
    assert isinstance(function, SetFunction)
    best = _Lexicographic(run, function, reach)
    widest = run.child(Problem(reach, run.problem.constraints))
    try:
        with contextlib.suppress(OutOfTime), run.clock.within_share(0.5):
            run.checkpoint("maximum coverage")
            with contextlib.suppress(OutOfTime, OutOfEvaluations), run.clock.within_share(0.5):
                _offer_cover(widest)
            if not widest.proven:
                solve(widest)
    finally:
        best.consider(widest.selected)

    penalty = 0.0
    for _ in range(_MOST_ROUNDS):
        penalised = function + penalty * reach if penalty else function
        inner = run.child(Problem(penalised, run.problem.constraints))
        inner.certify = run.certify
        inner.shown = run.shown  # its methods are shown, but the figures stay those of f
        inner.warm = run.warm
        inner.brief = run.brief
        inner.offer(run.selected)
        try:
            solve(inner)
        finally:
            needed = best.consider(inner.selected)
            bounded = not needed and best.missed(run.selected) <= _least_missed(widest)
            if bounded:
                best.adopt_gap(inner)
                run.earned_guarantee = inner.earned_guarantee and not penalty
        if not needed:
            break
        penalty = _GROWTH * max(needed, penalty)
    return StopReason.OPTIMAL if bounded and inner.proven else StopReason.EFFORT


def reach_of(function: SetFunction) -> SetFunction | None:
    each = [(weight, properties_of(term).reach()) for weight, term in terms_of(function)]
    found = [(weight, reach) for weight, reach in each if reach is not None]
    if len(found) <= 1:
        return found[0][1] if found else None
    return Mixture([reach for _, reach in found], [weight for weight, _ in found])


def _offer_cover(widest: Run) -> None:
    """Take the steps of `cover` for the first knapsack, or else the count, until a cover fits.

    Maximum coverage alone neglects the light clients, which set covering treats like any other.
    """
    given = zip(widest.problem.constraints, widest.families, strict=False)
    exclusions = [constraint for constraint, family in given if family.excludes]
    inner = widest.child(Problem(widest.function, exclusions))
    budgets = [each for each in widest.families if len(each.limits) == 1 and not each.partial]
    counted = Family.counting("count", block_count(widest.function))
    budget = min(
        [*budgets, counted], key=lambda family: (family.counts_elements, family.limits.item())
    )
    cheapest = CoverIncumbent(budget.costs.astype(np.float64))
    cheapest.enough = budget.limits.item() / cheapest.unit
    covering = hooks_of(widest.function).cover_solver(inner, None, cheapest)
    if covering is None:
        return
    covering.offer(covering.greedy())
    if cheapest.bound <= cheapest.enough < cheapest.cost:
        covering.improve(1.0)
    assert cheapest.selected is not None
    cover = cheapest.selected.tolist()
    if not fault_in(widest.problem, cover, partial=True):
        with contextlib.suppress(NoFeasibleSetError):  # it may leave no room for the minimums
            offer_if_feasible(widest, [*cover, *new_selection(widest, cover).completion()])


def _least_missed(widest: Run) -> float:
    """Return the most u that counts as proven the least."""
    return (widest.incumbent.loss or 0.0) * (1 + _SAME_WEIGHT) if widest.proven else 0.0


class _Lexicographic:
    """Keeps the run's incumbent in that order."""

    def __init__(self, run: Run, function: SetFunction, reach: SetFunction) -> None:
        self._run = run
        self._function = function
        self._reach = reach
        run.earned_guarantee = False

    def missed(self, picks: list[int]) -> float:
        assert self._reach.loss is not None
        return self._reach.loss.of(np.array(picks, np.intp))

    def consider(self, picks: list[int]) -> float:
        """Keep a set if it is better. If it reaches less, return a λ at which it stops winning."""
        run = self._run
        held = self.missed(run.selected)
        more = self.missed(picks) - held
        if more > _SAME_WEIGHT * held:
            with run.clock.without_evaluation_limit():
                ahead = run.incumbent.value_of(picks) - run.value
            return max(ahead, run.incumbent.tolerance(), 1e-300) / more
        if more < -_SAME_WEIGHT * held:
            run.incumbent.forget()
        run.offer(picks)
        return 0.0

    def adopt_gap(self, penalised: Run) -> None:
        found = penalised.incumbent
        gap = found.upper_bound - found.value
        if found.declared_loss is not None and found.selected:
            gap = ((found.loss or 0.0) - found.loss_bound) / found.declared_loss.unit
        loss = loss_of(self._function)
        offset = 0.0 if loss is None else loss.ceiling
        incumbent = self._run.incumbent
        incumbent.bound_value(incumbent.value_less(offset) + max(gap, 0.0), offset)
