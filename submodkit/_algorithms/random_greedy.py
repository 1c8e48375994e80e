"""Random greedy and double greedy, for submodular functions that need not be monotone.

References:
    Buchbinder, Feldman, Naor and Schwartz, 2012, A tight linear time (1/2)-approximation for
    unconstrained submodular maximization.
    The same authors, 2014, Submodular maximization with cardinality constraints.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from submodkit._base.arrays import highest
from submodkit._base.errors import InputError
from submodkit._engine.loop import finder_for, grow, grow_and_offer
from submodkit._engine.run import Algorithm, Run
from submodkit._engine.selection import ExplicitSelection
from submodkit._model.family import counts_alone
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import refuse_minimums
from submodkit._model.result import StopReason

_ADDS_AT_ONCE = 64


class RandomGreedy(Algorithm):
    """Random greedy, `random-greedy`, for submodular functions that are not monotone.

    Under `Cardinality(k)` it makes k rounds. Each round draws one of the k best elements at random,
    and adds it if its gain is positive. Without a constraint it runs double greedy, which keeps or
    drops each element at random, in proportion to what either choice would gain. In both cases
    plain greedy then adds whatever still fits and gains. It supports no other constraint.

    For a submodular function that is never negative, the expected value is at least 1/2 of the
    optimum without a constraint. Under a `Cardinality` it is at least 1/e, or 1 − 1/e if the
    function is monotone (Buchbinder et al., 2012 and 2014). A single run can be worse, so
    `Result.guarantee` is `None`.

    Cost:
        On n elements, the k rounds compute at most nk gains, and double greedy computes 2n. The
        final greedy pass adds at most n for each pick. It needs O(n) memory.

    Examples:
        The last element costs more than it covers.

        >>> f = fn.Coverage([{0, 1}, {2, 3}, {4}]) - fn.Modular([1, 1, 3])
        >>> sorted(sk.maximize(sk.Problem(f), sk.RandomGreedy()).selected)
        [0, 1]
    """

    name: ClassVar[str] = "random-greedy"

    def solve(self, run: Run) -> StopReason:
        function = run.function
        if not isinstance(function, SetFunction):
            raise InputError(f"{self.name} needs a SetFunction, not a SubsetFunction; use 'auto'")
        refuse_minimums(run.problem, self.name, "'auto'")
        if not counts_alone(run.families):
            raise InputError(f"{self.name} supports only the constraint Cardinality; use 'auto'")
        run.checkpoint(self.name)
        selection = ExplicitSelection(run, function)
        selection.start_with(run.initial)
        size = len(run.initial) + int(selection.open.sum())
        limit = min([size, *(each.limits.item() for each in run.families if each.is_cardinality)])
        if limit < size:
            picks = _among_the_best(selection, limit - len(run.initial), run.rng)
        elif function.monotone:  # greedy is then optimal
            picks = iter(())
        else:
            picks = _from_both_ends(selection, ExplicitSelection(run, function), run.rng)
        try:
            grow(selection, _Listed(picks))
        finally:
            run.incumbent.keep(selection)
        return grow_and_offer(run, selection, finder_for(selection))


class _Listed:
    def __init__(self, picks: Iterator[int]) -> None:
        self._picks = picks

    def best(self) -> tuple[int, float]:
        element = next(self._picks, None)
        return (-1, -np.inf) if element is None else (element, 1.0)


def _among_the_best(
    selection: ExplicitSelection, rounds: int, rng: np.random.Generator
) -> Iterator[int]:
    """Only the gains that may be among the best are computed again."""
    lazy = selection.run.function.submodular
    fresh = np.zeros(len(selection.open), np.bool_)
    for rank in rng.integers(max(rounds, 1), size=rounds).tolist():
        selection.run.clock.checkpoint()
        outside = selection.open.nonzero()[0]
        if rank >= len(outside):  # or the last element would be drawn more often than 1 in k
            continue
        batch = rank + 1 + selection.batch if lazy else len(outside)
        while True:
            leaders = outside[highest(selection.known[outside], rank + 1)]
            if fresh[leaders].all():
                break
            stale = outside[~fresh[outside]]
            stale = stale[highest(selection.known[stale], batch)]
            selection.gains(stale)
            fresh[stale] = True
            batch = 2 * batch
        element = int(leaders[::-1][selection.known[leaders[::-1]].argmin()])
        if selection.known[element] > 0:
            yield element
            fresh[:] = False


def _from_both_ends(
    lower: ExplicitSelection, upper: ExplicitSelection, rng: np.random.Generator
) -> Iterator[int]:
    """One set grows from nothing and one shrinks from everything, until they meet."""
    clock = lower.run.clock
    everything = upper.open.nonzero()[0]
    for start in range(0, len(everything), _ADDS_AT_ONCE):
        clock.checkpoint()
        upper.assume(everything[start : start + _ADDS_AT_ONCE])
    for element in lower.open.nonzero()[0].tolist():
        clock.checkpoint()
        alone = np.array([element])
        keeping = max(lower.gains(alone)[0], 0)
        dropping = max(-upper.losses(alone)[0], 0)
        if rng.random() * (keeping + dropping) < keeping:
            yield element
        else:
            upper.drop(element)
