"""`alternatives`: each is the best set that differs enough from those before it.

A set S differs from A by d if |A ∩ S| ≤ |A| − d or |S ∖ A| ≥ d. Both are quotas. If S is no larger
than A the first is the weaker, and otherwise the second. So one solve for each range between the
sizes of the earlier sets leaves no set out. Where all answers fill one count, that is one solve.

References:
    Balas and Jeroslow, 1972, Canonical cuts on the unit hypercube.
"""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from submodkit._base import checks
from submodkit._base.errors import InputError, NoFeasibleSetError
from submodkit._decide.series import Series, refuse_start
from submodkit._engine.run import Algorithm
from submodkit._model.constraints import Cardinality, Constraint, Implied
from submodkit._model.ledger import Ledger
from submodkit._model.oracle import SetFunction, properties_of
from submodkit._model.problem import Problem, families_of, with_constraints
from submodkit._model.result import Result, StopReason, usage_of
from submodkit._solve.maximize import require_problem


def alternatives(
    problem: Problem,
    count: int,
    differ: int = 1,
    *,
    algorithm: str | Algorithm = "auto",
    **options: Any,
) -> list[Result]:
    """Find several good answers that differ from each other.

    Each answer is the best set found that differs enough from the answers before it.

    Args:
        problem: A problem whose function is a `SetFunction`.
        count: The number of answers wanted. You get fewer if no more are found.
        differ: Of any two answers, one has at least this many picks that the other lacks.
        algorithm: As for `maximize`. It must support `Quota` and `at_least`.
        **options: Any options of `maximize` except `start` and `max_changes`. `time_limit` applies
            to all the answers together.

    Returns:
        The results, best first. Each carries the bound of the whole problem, so its certificate
        says how far it may be from the optimum.

    Cost:
        If all answers have the same size, it makes `count` calls of `maximize`, and otherwise up to
        about `count`² / 2. On n elements, each earlier answer adds a constraint of O(n) memory.

    Examples:
        >>> problem = sk.Problem(fn.Modular([8, 4, 2, 1]), 2)
        >>> [(sorted(each.selected), each.value) for each in sk.alternatives(problem, 3)]
        [([0, 1], 12.0), ([0, 2], 10.0), ([0, 3], 9.0)]
    """
    require_problem(problem)
    function = problem.function
    if not isinstance(function, SetFunction):
        raise InputError("alternatives needs a SetFunction, not a SubsetFunction")
    refuse_start("alternatives", options)
    count = checks.whole_number(count, "count", 1)
    differ = checks.whole_number(differ, "differ", 1)
    series = Series(algorithm=algorithm, **options)
    first = series.solve(problem, count)
    found = [first]
    while len(found) < count and not series.stopped:
        candidates = []
        for each in _differing(problem, function, [result.selected for result in found], differ):
            try:
                candidates.append(series.solve(each, count - len(found), start=first.selected))
            except NoFeasibleSetError:
                continue
            if series.stopped:
                break
        useful = [each for each in candidates if each.selected or each.loss != math.inf]
        if not useful:
            break
        found.append(_restated(min(useful, key=_badness), problem, first))
    return sorted(found, key=_badness)


def _differing(
    problem: Problem, function: SetFunction, earlier: list[list[int]], differ: int
) -> Iterator[Problem]:
    """Yield problems whose feasible sets together are those that differ from all earlier ones."""
    size = function.n
    families = families_of(problem)
    most = Ledger(families).most_picks(np.arange(size))
    filling: list[Constraint] = []
    if not function.monotone:  # it may fall as sets grow, and its smaller sets are then no answers
        least = min(properties_of(function).least_size(families, np.empty(0, np.intp)), size)
        if least := min(least, len(earlier[0])):
            filling.append(Cardinality(size, at_least=least))
    for smallest in sorted({0, *(len(picks) + 1 for picks in earlier)}):
        quotas = [_quota(size, picks, differ, len(picks) < smallest) for picks in earlier]
        if smallest <= most and None not in quotas:
            yield with_constraints(problem, *filling, *filter(None, quotas))


def _quota(size: int, picks: list[int], differ: int, by_adding: bool) -> Implied | None:
    """Return `None` if there are too few elements to add, or to drop."""
    if differ > (size - len(picks) if by_adding else len(picks)):
        return None
    held = np.isin(np.arange(size), picks).astype(np.intp)
    if by_adding:
        return Implied(held, at_least={0: differ}, name="differ")
    return Implied(held, [math.inf, len(picks) - differ], name="differ")


def _badness(result: Result) -> tuple[int, float, float]:
    return result.unreached, result.loss or 0.0, -result.value


def _restated(result: Result, problem: Problem, first: Result) -> Result:
    """Replace what was proven under the further quotas by what is proven of the whole problem."""
    comparable = result.unreached == first.unreached
    upper = first.upper_bound if comparable else None
    lower = first.loss_lower_bound if comparable and result.loss != math.inf else None
    optimal = result.stop_reason is StopReason.OPTIMAL
    return attrs.evolve(
        result,
        upper_bound=None if upper is None else max(upper, result.value),
        loss_lower_bound=None if lower is None else min(lower, result.loss or 0.0),
        guarantee=None,
        assumption=first.assumption,
        stop_reason=StopReason.EFFORT if optimal else result.stop_reason,
        usage=usage_of(problem, result.selected),
    )
