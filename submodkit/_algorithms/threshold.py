"""Threshold greedy. It uses only the public tools of a run.

References:
    Badanidiyuru and Vondrák, 2014, Fast algorithms for maximizing submodular functions, algorithm
    1.
"""

import math
from typing import ClassVar

import attrs
import numpy as np

from submodkit._algorithms.requirements import require_count, require_monotone_submodular
from submodkit._base.checks import real_number
from submodkit._engine.run import Algorithm, Run
from submodkit._model.problem import Problem
from submodkit._model.result import StopReason


@attrs.frozen
class ThresholdGreedy(Algorithm):
    """Threshold greedy, `threshold`, which adds every element whose gain reaches a falling bar.

    The threshold starts at the largest gain, and is multiplied by 1 − ε after each pass. The
    function must be monotone and submodular, and the only constraint may be a `Cardinality`. The
    answer reaches at least 1 − 1/e − ε of the optimum (Badanidiyuru and Vondrák, 2014).

    Attributes:
        epsilon: The share ε by which the threshold falls after each pass.

    Cost:
        On n elements it computes O((n / ε) log(n / ε)) gains, however many elements it picks. It
        needs O(n) memory.

    Examples:
        >>> problem = sk.Problem(fn.Coverage([{0, 1, 2}, {2, 3}, {3, 4}]), 2)
        >>> result = sk.maximize(problem, sk.ThresholdGreedy(epsilon=0.1))
        >>> result.selected, round(result.guarantee, 3)
        ([0, 2], 0.532)
    """

    name: ClassVar[str] = "threshold"
    epsilon: float = 0.05

    def __attrs_post_init__(self) -> None:
        real_number(self.epsilon, "epsilon", 0, 1, strict=True)

    def solve(self, run: Run) -> StopReason:
        size = require_monotone_submodular(run.problem.function, self.name).n
        require_count(run.problem, self.name)
        run.checkpoint(self.name)
        picks = run.selection()
        bounds = picks.gains(np.arange(size))  # by submodularity, no later gain is higher
        bounds *= picks.fits(np.arange(size))
        threshold = bounds.max(initial=0)
        # All the elements below the last threshold together add less than ε times the first.
        lowest = (1 - self.epsilon) * self.epsilon * threshold / max(size, 1)
        try:
            while threshold > lowest:
                for element in (bounds >= threshold).nonzero()[0]:
                    if not picks.fits([element])[0]:
                        return StopReason.BUDGET
                    bounds[element] = picks.gains([element])[0]
                    if bounds[element] >= threshold:
                        picks.add(element)
                        bounds[element] = 0
                threshold *= 1 - self.epsilon
            return StopReason.NO_GAIN
        finally:
            run.offer(picks.selected)

    def guarantee(self, problem: Problem) -> float | None:
        return max(1 - 1 / math.e - self.epsilon, 0) or None
