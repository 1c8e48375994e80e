"""UC, WCB and density greedy: three scoring rules over the one loop.

References:
    Leskovec, Krause, Guestrin, Faloutsos, VanBriesen and Glance, 2007, Cost-effective outbreak
    detection in networks: the better of UC and WCB, for one knapsack.
    Bourtsoulatze and Gündüz, 2018, Cache-aided interactive multiview video streaming in small cell
    wireless networks: WCB for several.
    Khuller, Moss and Naor, 1999, The budgeted maximum coverage problem: density greedy with the
    best single element.
"""

from collections.abc import Iterable
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import checks
from submodkit._base.errors import InputError
from submodkit._engine.loop import greedy_pass
from submodkit._engine.run import Algorithm, Run
from submodkit._engine.scoring import (
    Pricing,
    density_pricing,
    weighted_pricing,
)
from submodkit._methods import guarantees
from submodkit._model.constraints import Implied
from submodkit._model.problem import Problem, as_stated, families_of, uniform_costs
from submodkit._model.result import StopReason


def _as_weights(given: Iterable[float] | None) -> tuple[float, ...] | None:
    if given is None:
        return None
    weights = checks.vector(given, "WCB weights")
    if len(weights) and not weights.any():
        raise InputError("WCB weights must not all be zero")
    return tuple(weights.tolist())


@attrs.frozen
class Greedy(Algorithm):
    """The base class of `UCGreedy`, `WCBGreedy`, `UCWCBGreedy` and `DensityGreedy`.

    A greedy algorithm repeatedly adds the element with the highest score among those that fit. It
    stops when no such element has a positive gain. The lowest index wins a tie. In an algorithm of
    your own, call `solve_among` to run greedy on a part of the ground set.

    Attributes:
        lazy: Whether to skip the candidates whose earlier score is too low to win. This saves time,
            and gives the same picks. It has no effect unless the function is declared submodular.

    Cost:
        For k picks among n elements, a pass computes at most nk gains, and needs O(n) memory.

    Examples:
        >>> from submodkit.extend import Algorithm
        >>> class EvenOnly(Algorithm):
        ...     def solve(self, run):
        ...         return sk.UCGreedy().solve_among(run, np.arange(run.function.n) % 2 == 0)
        >>> sk.maximize(sk.Problem(fn.Modular([1, 9, 3, 9]), 2), EvenOnly()).selected
        [2, 0]
    """

    lazy: bool = attrs.field(default=True, kw_only=True)

    def solve(self, run: Run) -> StopReason:
        return self.solve_among(run, None)

    def solve_among(self, run: Run, allowed: ArrayLike | None) -> StopReason:
        """Run greedy on the elements or blocks that a Boolean mask allows, and offer its answer."""
        return self._pass(run, self._pricing(run.problem), allowed)

    def _pricing(self, problem: Problem) -> Pricing | None:
        return None

    def _pass(
        self, run: Run, pricing: Pricing | None, allowed: Any, steps: float = np.inf
    ) -> StopReason:
        run.checkpoint(self.name)
        return greedy_pass(run, pricing, allowed, lazy=self.lazy, steps=steps)

    def _better_of_two(
        self, run: Run, allowed: Any, first: Pricing | None, second: Pricing | None, steps: float
    ) -> StopReason:
        reason = self._pass(run, first, allowed)
        if uniform_costs(run.problem):
            return reason
        value = run.value
        other_reason = self._pass(run, second, allowed, steps)
        return other_reason if run.value > value else reason


@attrs.frozen
class UCGreedy(Greedy):
    """Plain greedy, `uc`, which always adds the element with the largest gain that fits.

    UC stands for "uniform cost", because the score ignores the costs. For a monotone submodular
    function it reaches at least 1 − 1/e of the optimum under a `Cardinality`, and 1 / (p + 1) under
    p matroids such as `Quota`. Under a `Knapsack` with unequal costs it has no guarantee.

    Args:
        lazy (bool): Whether to skip candidates that cannot win, as described under `Greedy`.

    Cost:
        For k picks among n elements it computes at most nk gains, and needs O(n) memory. With
        `lazy` it usually computes far fewer gains.

    Examples:
        >>> f = fn.Coverage([{0, 1, 2}, {2, 3}, {3, 4}])
        >>> result = sk.maximize(sk.Problem(f, 2), sk.UCGreedy())
        >>> result.selected, result.gains, round(result.guarantee, 3)
        ([0, 2], [3.0, 2.0], 0.632)
    """

    name: ClassVar[str] = "uc"

    def guarantee(self, problem: Problem) -> float | None:
        return guarantees.of_uc(problem)


@attrs.frozen
class WCBGreedy(Greedy):
    r"""Weighted cost-benefit greedy, `wcb`, which adds the element with the most gain for its cost.

    $$\text{score}(e) = \sum_j \lambda_j \frac{\text{gain}(e)}{\text{cost}_j(e)}$$

    The sum runs over the constraints j in which the element has a cost. Elements that cost nothing
    in any constraint come first, in the order of their gains. The score depends on the units of the
    costs, unlike that of `DensityGreedy`. With unequal costs there is no guarantee.

    Args:
        lazy (bool): Whether to skip candidates that cannot win, as described under `Greedy`.

    Attributes:
        weights: The weight λ of each constraint, in the problem's order. By default all are equal.

    Cost:
        For k picks among n elements it computes at most nk gains, and needs O(n) memory.

    Examples:
        The first element has the largest gain, but the other two gain more for their cost.

        >>> problem = sk.Problem(fn.Modular([5, 4, 3]), sk.Knapsack([4, 2, 2], 4))
        >>> sk.maximize(problem, sk.WCBGreedy()).selected
        [1, 2]
    """

    name: ClassVar[str] = "wcb"
    weights: tuple[float, ...] | None = attrs.field(default=None, converter=_as_weights)

    def guarantee(self, problem: Problem) -> float | None:
        return guarantees.of_any_rule(problem)

    def _pricing(self, problem: Problem) -> Pricing:
        count = len(families_of(problem))
        weights = (1.0,) * count if self.weights is None else self.weights
        stated = sum(not isinstance(each, Implied) for each in as_stated(problem).constraints)
        if len(weights) not in (stated, count):
            raise InputError(f"got {len(weights)} WCB weights for {stated} constraints")
        weights += (0.0,) * (count - len(weights))  # for the constraints that the call has added
        return weighted_pricing(families_of(problem), weights)


@attrs.frozen
class UCWCBGreedy(WCBGreedy):
    """The algorithm `uc-wcb`, which runs `UCGreedy` and `WCBGreedy` and keeps the better answer.

    It takes the arguments of `WCBGreedy`. For a monotone `SetFunction` that is submodular, it
    reaches at least (1 − 1/e) / 2 of the optimum under one budget. Neither rule does so alone.

    Cost:
        For k picks among n elements it computes at most 2nk gains, and needs O(n) memory.

    Examples:
        WCB takes the cheap element, which leaves no room for the valuable one.

        >>> problem = sk.Problem(fn.Modular([2, 10]), sk.Knapsack([1, 10], 10))
        >>> sk.maximize(problem, "wcb").value, sk.maximize(problem, sk.UCWCBGreedy()).value
        (2.0, 10.0)
    """

    name: ClassVar[str] = "uc-wcb"

    def solve_among(self, run: Run, allowed: ArrayLike | None) -> StopReason:
        return self._better_of_two(run, allowed, None, self._pricing(run.problem), np.inf)

    def guarantee(self, problem: Problem) -> float | None:
        return guarantees.of_uc_wcb(problem)


@attrs.frozen
class DensityGreedy(Greedy):
    r"""Density greedy, `density`, which divides each gain by the share of the budgets that it uses.

    $$\text{score}(e) = \frac{\text{gain}(e)}{\sum_j \text{cost}_j(e) / \text{budget}_j}$$

    If the best single element is worth more than the greedy set, it returns that element. For a
    monotone submodular function under d budgets, it reaches at least $(1 - e^{-1/d}) / 2$ of the
    optimum. Each group of a constraint counts as one budget.

    Args:
        lazy (bool): Whether to skip candidates that cannot win, as described under `Greedy`.

    Cost:
        For k picks among n elements it computes at most n(k + 1) gains, and needs O(n) memory.

    Examples:
        >>> budgets = [sk.Knapsack([900, 400, 500], 1000), sk.Knapsack([2, 1, 1], 2)]
        >>> sk.maximize(sk.Problem(fn.Modular([5, 4, 3]), budgets), sk.DensityGreedy()).selected
        [1, 2]
    """

    name: ClassVar[str] = "density"

    def solve_among(self, run: Run, allowed: ArrayLike | None) -> StopReason:
        return self._better_of_two(run, allowed, density_pricing(run.families), None, 1)

    def guarantee(self, problem: Problem) -> float | None:
        return guarantees.of_density(problem)
