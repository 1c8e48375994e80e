"""Stochastic greedy, and the random baseline.

References:
    Mirzasoleiman, Badanidiyuru, Karbasi, Vondrák and Krause, 2015, Lazier than lazy greedy.
"""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np

from submodkit._base import checks
from submodkit._engine.loop import SampleFinder, grow_and_offer
from submodkit._engine.run import Algorithm, Run
from submodkit._engine.scoring import density_pricing
from submodkit._engine.selection import Selection, SubsetSelection, new_selection
from submodkit._model.result import StopReason


@attrs.frozen
class StochasticGreedy(Algorithm):
    """Stochastic greedy, `stochastic`, which adds the best element of a random sample at each step.

    Use it when there are many picks and gains are expensive. If elements have costs, it scores them
    as `DensityGreedy` does. For a monotone submodular function under `Cardinality(k)` alone, the
    expected value is at least 1 − 1/e − ε of the optimum (Mirzasoleiman et al., 2015). A single run
    can be worse, so `Result.guarantee` is `None`.

    Attributes:
        epsilon: The accuracy ε. Each sample has (n / k) ln(1 / ε) of the n elements, or all that
            remain. Under other constraints, the number of picks k is estimated from the mean costs.

    Cost:
        It computes about n ln(1 / ε) gains, however many elements it picks, and needs O(n) memory.

    Examples:
        >>> problem = sk.Problem(fn.Coverage([{i // 10} for i in range(1000)]), 50)
        >>> result = sk.maximize(problem, sk.StochasticGreedy(epsilon=0.1))
        >>> result.value, result.evaluations < 3000  # 1000 ln(10) is about 2300
        (50.0, True)
    """

    name: ClassVar[str] = "stochastic"
    epsilon: float = attrs.field(default=0.01)

    def __attrs_post_init__(self) -> None:
        checks.real_number(self.epsilon, "epsilon", 0, 1, strict=True)

    def solve(self, run: Run) -> StopReason:
        run.checkpoint(self.name)
        selection = new_selection(run, run.initial)
        families = run.families
        if not all(family.counts_elements for family in families):
            selection.price_by(density_pricing(families))
        selection.keep_minimums()
        size = len(selection.open)
        picks = float(size)
        for family in families:
            total = float(family.cost(slice(None)).sum(dtype=np.float64))
            if family.graph is not None:  # Turán's bound
                picks = min(picks, size / (1 + family.graph.degrees.sum() / max(size, 1)))
            elif total:
                picks = min(picks, float(family.budgets.sum()) * size / total)
        sample = math.ceil(size / max(picks, 1) * math.log(1 / self.epsilon))
        return grow_and_offer(run, selection, SampleFinder(selection, max(sample, 1), run.rng))


class RandomSelection(Algorithm):
    """`random`: take elements in random order while they fit, whatever they gain."""

    name: ClassVar[str] = "random"

    def solve(self, run: Run) -> StopReason:
        run.checkpoint(self.name)
        selection = new_selection(run, run.initial)
        selection.keep_minimums()
        run.incumbent.forget()  # a baseline stands even where it is worse than nothing
        return grow_and_offer(run, selection, _ShuffleFinder(selection, run.rng))


class _ShuffleFinder:
    def __init__(self, selection: Selection, rng: np.random.Generator) -> None:
        self._selection = selection
        self._order = rng.permutation(len(selection.open))
        # A block without gain has no members worth naming.
        self._least = 0.0 if isinstance(selection, SubsetSelection) else -np.inf

    def best(self) -> tuple[int, float]:
        while len(self._order):
            block = self._order[:1]
            self._order = self._order[1:]
            score = self._selection.scores(block)[0]
            if score > self._least:
                return int(block[0]), 1.0
            if score == -np.inf:
                unknown = np.ones(len(self._order), np.bool_)
                self._order = self._order[self._selection.ledger.screen(self._order, unknown)]
        return -1, -np.inf
