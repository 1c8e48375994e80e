"""Distorted greedy, for a gain less a cost. It uses only the public tools of a run.

References:
    Harshaw, Feldman, Ward and Karbasi, 2019, Submodular maximization beyond non-negativity:
    guarantees, fast algorithms, and applications, algorithm 1.
"""

from typing import ClassVar

import numpy as np

from submodkit._algorithms.requirements import require_count, require_gain_less_cost
from submodkit._engine.run import Algorithm, Run
from submodkit._model.result import StopReason


class DistortedGreedy(Algorithm):
    """Distorted greedy, `distorted`, for a benefit minus a cost: `g - Modular(costs)`.

    It is greedy with a weight on g that rises from about 1/e at the first step to 1 at the last.
    The function g must be monotone and submodular, with g(∅) ≥ 0. The only constraint may be a
    `Cardinality`.

    For every feasible set T, the answer is worth at least (1 − 1/e) g(T) − cost(T) (Harshaw et al.,
    2019). That is not a share of the optimum, so `Result.guarantee` is `None`.

    Cost:
        On n elements it computes n gains for each pick, and needs O(n) memory.

    Examples:
        >>> profit = fn.Coverage([{0, 1, 2}, {2, 3}, {3, 4}]) - fn.Modular([1, 3, 1])
        >>> result = sk.maximize(sk.Problem(profit, 2), sk.DistortedGreedy())
        >>> result.selected, result.value
        ([0, 2], 3.0)
    """

    name: ClassVar[str] = "distorted"

    def solve(self, run: Run) -> StopReason:
        costs = require_gain_less_cost(run.problem.function, self.name)
        require_count(run.problem, self.name)
        run.checkpoint(self.name)
        everything = np.arange(len(costs))
        steps = round(run.best_linear(np.ones(len(costs))).sum()) - len(run.initial)
        picks = run.selection()
        allowed = picks.fits(everything)
        gains = None  # of g, which change only with a pick
        try:
            for step in range(steps):
                gains = picks.gains(everything) + costs if gains is None else gains
                distorted = (1 - 1 / steps) ** (steps - step - 1) * gains - costs
                distorted *= allowed
                if distorted.max() > 0:
                    picks.add(int(distorted.argmax()))
                    gains = None
            return StopReason.NO_GAIN if picks.fits(everything).any() else StopReason.BUDGET
        finally:
            run.offer(picks.selected)
