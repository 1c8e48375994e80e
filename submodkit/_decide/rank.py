"""`rank`: an order of picks in which every prefix is a good answer of its size.

The best sets of different sizes are not nested, so an order is a compromise. These are tried, and
the one whose worst prefix is nearest to the best of that size is kept:

1. The algorithm's answer, in greedy order.
2. Greedy itself, if gains are cheap.
3. A chain of solves at growing sizes, each of which keeps the picks before it.

References:
    Mettu and Plaxton, 2003, The online median problem.
    Lin, Nagarajan, Rajaraman and Williamson, 2010, A general approach for incremental
    approximation and hierarchical clustering.
"""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from submodkit._algorithms.auto import Auto
from submodkit._base import tolerances
from submodkit._base.errors import InputError
from submodkit._decide.series import refuse_start
from submodkit._engine.loop import finder_for, grow
from submodkit._engine.run import Algorithm, Run
from submodkit._engine.scoring import density_pricing
from submodkit._engine.selection import ExplicitSelection
from submodkit._methods.reach import reach_of
from submodkit._model.constraints import Cardinality
from submodkit._model.meter import Oracle
from submodkit._model.oracle import SetFunction, gains_in_order, properties_of
from submodkit._model.problem import Problem, with_constraints
from submodkit._model.result import Result, StopReason
from submodkit._solve.maximize import find_algorithm, maximize, require_problem


@attrs.frozen
class RankSettings:
    second_size: int = 5  # of the chain, which begins with one pick
    growth: int = 3  # from one of its sizes to the next
    effort: float = 0.3  # of each of its solves
    time_share: float = 0.5  # of a time limit, for the answer of full size
    grace: float = 0.3  # seconds past the limit, for putting that in order


SETTINGS = RankSettings()


def rank(problem: Problem, algorithm: str | Algorithm = "auto", **options: Any) -> Result:
    """Order the picks so that the first j of them are a good answer, for every j.

    Use it when you do not know in advance how many picks you can take. Under a `Knapsack`, the
    first picks are a good answer for what they cost.

    Args:
        problem: A problem whose function is a `SetFunction`.
        algorithm: As for `maximize`. With any algorithm but `auto`, that algorithm's answer is only
            put in order.
        **options: Any options of `maximize` except `start` and `max_changes`. The elements of
            `initial` come first.

    Returns:
        A result whose `selected` is the order. The running sum of its `gains` is the value of each
        prefix. The constraints and the bound apply to the whole set. That set may be slightly worse
        than the answer of `maximize`, if this makes the prefixes better.

    Cost:
        For k picks it makes one full solve, and with `auto` a greedy pass and about log₃ k shorter
        solves. The memory is that of `maximize`. For `Medoids` on many rows, the time is linear in
        the number of rows.

    Examples:
        >>> f = fn.Coverage([{0}, {1, 2, 3}, {4, 5}])
        >>> ranking = sk.rank(sk.Problem(f, 3))
        >>> ranking.selected, np.cumsum(ranking.gains).tolist()
        ([1, 2, 0], [3.0, 5.0, 6.0])
    """
    require_problem(problem)
    refuse_start("rank", options)
    if not isinstance(problem.function, SetFunction):
        raise InputError("rank needs a SetFunction, not a SubsetFunction")
    return maximize(problem, _Ranking(find_algorithm(problem, algorithm)), **options)


class _Ranking(Algorithm):
    def __init__(self, inner: Algorithm) -> None:
        self._inner = inner

    @property
    def name(self) -> str:
        return self._inner.name

    def guarantee(self, problem: Problem) -> float | None:
        return self._inner.guarantee(problem)

    def solve(self, run: Run) -> StopReason:
        if run.oracle is Oracle.NOISY:
            raise InputError("rank cannot order the picks of a noisy function; use maximize")
        try:
            with run.clock.within_share(SETTINGS.time_share):
                reason = self._inner.solve(run)
        finally:  # an answer that was cut short is put in order too
            with run.clock.with_grace(SETTINGS.grace):
                run.checkpoint("ranking")
                _replace(run, _in_greedy_order(run, run.initial, run.selected))
        if not isinstance(self._inner, Auto) or not _prefixes_count(run):
            return reason
        orders = [run.selected]
        properties = properties_of(run.function)
        try:
            if not properties.expensive_gains:
                orders.append(_in_greedy_order(run, run.initial))
            if properties.trusted:
                orders.append(_chain(run, SETTINGS.effort * self._inner.effort))
        finally:
            best = _most_even(run, orders)
            if set(best) != set(run.selected):
                run.earned_guarantee = False
            _replace(run, best)
        return reason


def _prefixes_count(run: Run) -> bool:
    """Whether any good prefix can be completed, and is to be judged by its number of picks."""
    assert isinstance(run.function, SetFunction)
    plain = all(each.counts_elements and each.minimums is None for each in run.families)
    return plain and run.function.monotone and reach_of(run.function) is None


def _replace(run: Run, order: list[int]) -> None:
    with run.clock.without_evaluation_limit():  # a black box remembers these values
        run.incumbent.forget()
        run.offer(order)


def _in_greedy_order(run: Run, first: Sequence[int], among: list[int] | None = None) -> list[int]:
    """Return `first`, and then all of a feasible set in greedy order; or else greedy's picks."""
    assert isinstance(run.function, SetFunction)
    selection = ExplicitSelection(run, run.function)
    selection.assume(np.array(first, np.intp))
    if among is not None:
        selection.open &= np.isin(np.arange(run.function.n), among)
    if not all(family.counts_elements for family in run.families):
        selection.price_by(density_pricing(run.families))
    grow(selection, finder_for(selection), above=0.0 if among is None else -np.inf)
    return [*dict.fromkeys([*first, *selection.elements, *(among or ())])]


def _chain(run: Run, effort: float) -> list[int]:
    order = [*run.initial]
    size = 1
    whole = len(run.selected)
    while True:
        last = len(run.initial) + size >= whole
        limit = [] if last else [Cardinality(len(run.initial) + size)]
        link = run.child(with_constraints(run.problem, *limit), order)
        Auto(effort).solve(link)
        order = _in_greedy_order(run, order, link.selected)
        if last:
            return order
        size = max(size * SETTINGS.growth, SETTINGS.second_size)


def _most_even(run: Run, orders: list[list[int]]) -> list[int]:
    """Return the first order whose largest relative shortfall, over all prefixes, is the least."""
    function = run.function
    assert isinstance(function, SetFunction)
    values = np.zeros((len(orders), max(map(len, orders))))
    with run.clock.without_evaluation_limit():
        for row, order in zip(values, orders, strict=True):
            row[: len(order)] = gains_in_order(function, np.array(order, np.intp))
    values = run.empty_value + values.cumsum(axis=1)
    best = values.max(axis=0)
    loss = run.incumbent.declared_loss
    sizes = np.abs(best - (0.0 if loss is None else loss.ceiling))
    shortfalls = (best - values) / np.maximum(sizes, 1e-9 * np.abs(best) + 1e-300)
    worst = shortfalls.max(axis=1, initial=0)
    return orders[int(np.argmax(worst <= worst.min() + tolerances.OPTIMALITY_GAP))]
