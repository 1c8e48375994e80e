"""The default algorithm. `_methods/strategy.py` chooses its methods."""

from typing import ClassVar

import attrs

from submodkit._base import checks
from submodkit._engine.run import Algorithm, Run
from submodkit._methods.reach import solve_reaching_first
from submodkit._methods.standard_form import in_standard_form, standard_form
from submodkit._model.oracle import properties_of
from submodkit._model.problem import Problem
from submodkit._model.result import StopReason


@attrs.frozen
class Auto(Algorithm):
    """The default algorithm, `auto`, which finds a near-optimal answer and a bound on the optimum.

    Its first answer comes from the function's own solver, or else from greedy. If the costs are
    unequal, that is the best answer of `uc`, `wcb` and `density`. It then alternates between
    tightening the bound and a local search, which the bound's dual prices guide. It stops when the
    answer is proven optimal, the search has stalled, or the effort is spent.

    Effort is counted in modelled work and not in seconds. One seed therefore always gives the same
    answer, unless `time_limit` ends the run.

    Attributes:
        effort: A factor on the work that is spent after the first answer.

    Cost:
        With `effort=1`, the work after the first answer takes about a second, or as long as ten
        greedy passes if that is more. A function with your own `State` gets at most 30 greedy
        passes or 2,000 operations, whichever is more, unless you set its `gain_cost`.
        A `FromCallable` gets as many calls as plain
        greedy would make, or 2,000 if that is more, unless you give `max_evaluations`. The memory
        depends on the function.

    Examples:
        Greedy takes the largest set first, and cannot recover. `Auto` finds the optimum.

        >>> problem = sk.Problem(fn.Coverage([{1, 2, 3, 4}, {0, 1, 2}, {3, 4, 5}]), 2)
        >>> sk.maximize(problem, "uc").value, sk.maximize(problem, sk.Auto(effort=2)).value
        (5.0, 6.0)
    """

    name: ClassVar[str] = "auto"
    effort: float = 1.0

    def __attrs_post_init__(self) -> None:
        checks.real_number(self.effort, "effort")

    def solve(self, run: Run) -> StopReason:
        with in_standard_form(run) as plain:
            return solve_reaching_first(plain, self._solve)

    def _solve(self, run: Run) -> None:
        # Greedy alone should not load the search and the bounds.
        from submodkit._methods.alternation import Alternation

        alternation = Alternation(run, self.effort)
        alternation.start()
        alternation.improve()

    def guarantee(self, problem: Problem) -> float | None:
        from submodkit._methods.strategy import strategy_for

        _, problem = standard_form(problem)
        strategy = strategy_for(problem, properties_of(problem.function).oracle)
        return strategy.first_answer.guarantee(problem)
