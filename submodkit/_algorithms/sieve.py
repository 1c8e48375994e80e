"""Sieve-streaming: selection in one pass, by many thresholds at once.

Each threshold τ on a geometric grid keeps a set, which takes an element if it fits and its gain
per cost exceeds τ. The cost c, the d budgets and the optimal set O are as in `guarantees.py`.

If some element e of O still passes τ at the end, it did not fit, so f(S) + f(e) > τ. Otherwise
f(O) − f(S) ≤ τ d. At τ = 2 f(O) / (1 + 2d), both cases put S or the best single element at
f(O) / (1 + 2d) or more. Under cardinality a full sieve alone has f(S) > τ, which gives ½.

One threshold is within a factor of 1 + ε below that τ. A threshold above every density so far would
have taken only free elements, so it opens late without loss. One far below the best value so far is
needed only if that value already meets the guarantee, so it is dropped.

References:
    Badanidiyuru, Mirzasoleiman, Karbasi and Krause, 2014, Streaming submodular maximization:
    massive data summarization on the fly.
"""

import math
from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

from submodkit._algorithms.greedy import DensityGreedy, UCGreedy
from submodkit._base import checks
from submodkit._base.arrays import Floats, Indices
from submodkit._base.errors import InputError
from submodkit._engine.loop import finder_for, grow
from submodkit._engine.run import Algorithm, Run
from submodkit._engine.scoring import FREE, density_rates, linear_pricing
from submodkit._engine.selection import ExplicitSelection
from submodkit._methods import guarantees
from submodkit._model.constraints import Cardinality
from submodkit._model.family import any_partial
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import Problem, cardinality_only, families_of, refuse_minimums
from submodkit._model.result import StopReason

_GROUP = 32  # elements that are picked from at once
_LONGEST_BLOCK = 8192  # elements that are screened at once


@attrs.frozen
class Sieve(Algorithm):
    """Sieve-streaming, `sieve`, which makes one pass over the elements and keeps only a few.

    It keeps one candidate set for each of several thresholds. A set takes an element if the element
    fits, and its gain per cost exceeds the threshold (Badanidiyuru et al., 2014). `maximize_stream`
    runs this algorithm on data that arrives in batches.

    For a monotone submodular function it reaches at least 1 / (2(1 + ε)) of the optimum under a
    `Cardinality`, and 1 / ((1 + 2d)(1 + ε)) under d budgets. It does not support `at_least`.

    Attributes:
        epsilon: The spacing ε of the thresholds, from 0.001 to 1. Each threshold is 1 + ε times the
            one before it.

    Cost:
        Under `Cardinality(k)` there are O(log(k) / ε) thresholds. Each keeps at most k elements,
        and takes O(n) gains on n elements. A greedy pass over each batch runs beside them.

    Examples:
        >>> problem = sk.Problem(fn.Coverage([{0, 1, 2}, {2, 3}, {3, 4}]), 2)
        >>> result = sk.maximize(problem, sk.Sieve(epsilon=0.25))
        >>> result.value, result.guarantee
        (5.0, 0.4)
    """

    name: ClassVar[str] = "sieve"
    epsilon: float = 0.1

    def __attrs_post_init__(self) -> None:
        checks.real_number(self.epsilon, "epsilon", 1e-3, 1)

    def solve(self, run: Run) -> StopReason:
        size = explicit_function(run.problem).n
        sieves = Sieves(self.epsilon)
        step = max(1000, size // 8)
        for start in range(0, size, step):
            batch = np.arange(start, min(start + step, size))
            try:
                sieves.feed(run, batch, batch, lambda names: names)
            finally:  # a run that is cut short keeps what it has
                run.offer(sieves.best.names)
        finish(run, sieves.best.names, sieves.kept())
        return StopReason.EXHAUSTED

    def guarantee(self, problem: Problem) -> float | None:
        return worst_case(problem, guarantees.budget_count(problem), self.epsilon)


def worst_case(problem: Problem, budgets: int, epsilon: float) -> float | None:
    """The proof needs a set that turns an element away to be nearly over some budget."""
    if any_partial(families_of(problem)):
        return None
    classic = len(cardinality_limits(problem)) == len(problem.constraints)
    return 1 / ((2 if classic else 1 + 2 * budgets) * (1 + epsilon))


def cardinality_limits(problem: Problem) -> list[int]:
    """By type, since a knapsack's costs may be all 1 in one batch only."""
    return [limit.k for limit in problem.constraints if isinstance(limit, Cardinality)]


def explicit_function(problem: Problem) -> SetFunction:
    if not isinstance(problem.function, SetFunction):
        raise InputError("sieve needs a SetFunction, not a SubsetFunction; use 'auto' or 'density'")
    refuse_minimums(problem, "sieve", "'auto' or 'density'")
    return problem.function


def finish(run: Run, best: Indices, kept: Indices) -> None:
    """Offer the best sieve, then greedy over all that was kept, which is usually better."""
    run.offer(best)
    allowed = np.zeros(explicit_function(run.problem).n, np.bool_)
    allowed[kept] = True
    DensityGreedy().solve_among(run, allowed)
    if not cardinality_only(run.problem):
        UCGreedy().solve_among(run, allowed)


def _sift(selection: ExplicitSelection, passing: Indices, threshold: float) -> None:
    """Take elements that score above the threshold. Any order keeps the guarantee."""
    start = 0
    size = _GROUP
    while start < len(passing) and not selection.ledger.full:
        selection.run.clock.checkpoint()
        block = passing[start : start + size]
        start = start + size
        size = min(2 * size, _LONGEST_BLOCK)
        if len(block) > _GROUP:
            block = block[selection.scores(block) > threshold]
        for first in range(0, len(block), _GROUP):
            group = block[first : first + _GROUP]
            while len(group) and not selection.ledger.full:
                selection.run.clock.checkpoint()
                scores = selection.scores(group)
                above = scores > threshold
                best = scores.argmax()
                if above[best]:
                    selection.take(int(group[best]))
                    above[best] = False
                group = group[above]


@attrs.frozen(eq=False)
class _Candidate:
    names: Indices = attrs.field(factory=lambda: np.empty(0, np.intp))
    gain: float = 0.0


class Sieves:
    """A candidate set for each threshold (1 + ε)^level on gain / Σ (cost / budget).

    They give the guarantee. Beside them, greedy runs on its last picks and the elements since,
    which is usually better. Elements go by names that outlive a batch: their positions in the
    stream.
    """

    def __init__(self, epsilon: float) -> None:
        self._base = 1 + epsilon
        self._levels: dict[int, _Candidate] = {}
        self._free = _Candidate()  # what a threshold above every density so far would hold
        self._lowest = -math.inf
        self._greedy = _Candidate()
        self._waiting = np.empty(0, np.intp)
        self.best = _Candidate()

    def kept(self) -> Indices:
        sets = (self.best, self._greedy, self._free, *self._levels.values())
        return np.unique(np.concatenate([self._waiting, *(each.names for each in sets)]))

    def feed(
        self, run: Run, new: Indices, names: Indices, locate: Callable[[Indices], Indices]
    ) -> None:
        """Sift the elements `new` of the run's problem; `locate` finds kept ones in it."""
        run.checkpoint("sieve")
        function = explicit_function(run.problem)
        families = run.families
        prices = linear_pricing(families, density_rates(families, 1.0))(np.arange(function.n), 1)
        initial = np.array(run.initial, np.intp)
        alone = ExplicitSelection(run, function)
        alone.assume(initial)
        gains: Floats = np.full(len(new), -np.inf) if alone.ledger.full else alone.scores(new)
        if gains.max(initial=0) <= 0:
            return
        self._consider(_Candidate(names[[gains.argmax()]], float(gains.max())))
        most = min(cardinality_limits(run.problem), default=math.inf) - len(initial)

        def extend(
            candidate: _Candidate, entrants: Indices, pick: Callable[[ExplicitSelection], object]
        ) -> _Candidate:
            """Let `pick` add some of the entrants, whose names rise."""
            selection = ExplicitSelection(run, function)
            places = locate(entrants)
            selection.open[:] = False
            selection.prices = prices
            selection.open[places] = True
            selection.assume(np.append(initial, locate(candidate.names)))
            try:
                pick(selection)
            finally:
                added = entrants[np.searchsorted(places, selection.elements)]
                grown = _Candidate(
                    np.append(candidate.names, added), candidate.gain + selection.gain
                )
                self._consider(grown)
            return grown

        self._waiting = np.append(self._waiting, names[gains > 0])
        if len(self._waiting) >= 2 * len(self._greedy.names):  # so that tiny batches share a pass
            entrants = np.union1d(self._greedy.names, self._waiting)
            self._greedy = extend(_Candidate(), entrants, lambda s: grow(s, finder_for(s)))
            self._waiting = self._waiting[:0]

        densities = gains / prices[new]
        densest = float(densities[prices[new] > FREE].max(initial=0))
        self._adjust_levels(densest, max(guarantees.budget_count(run.problem), 1))
        falling = np.argsort(-densities, kind="stable")

        def sifted(candidate: _Candidate, threshold: float) -> _Candidate:
            passing = new[falling[: np.count_nonzero(densities > threshold)]]
            if len(candidate.names) >= most or not len(passing):
                return candidate
            return extend(candidate, names, lambda s: _sift(s, passing, threshold))

        self._free = sifted(self._free, FREE**-0.75)
        for level, candidate in self._levels.items():
            self._levels[level] = sifted(candidate, self._base**level)

    def _consider(self, candidate: _Candidate) -> None:
        if candidate.gain > self.best.gain:
            self.best = candidate

    def _adjust_levels(self, densest: float, budgets: int) -> None:
        """Drop thresholds that the best value has outgrown, and open those that a density asks."""
        lowest = math.floor(math.log(self.best.gain / (2 * budgets), self._base)) - 1
        self._lowest = lowest = int(max(self._lowest, lowest))
        self._levels = {level: held for level, held in self._levels.items() if level >= lowest}
        if densest > 0:
            for level in range(lowest, math.ceil(math.log(densest, self._base)) + 1):
                self._levels.setdefault(level, self._free)
