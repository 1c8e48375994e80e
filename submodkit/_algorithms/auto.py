"""The default algorithm."""

from typing import ClassVar

import attrs

from submodkit._algorithms import guarantees
from submodkit._base import checks
from submodkit._engine.run import Algorithm, Run
from submodkit._model.oracle import offers_of
from submodkit._model.problem import Problem
from submodkit._model.result import StopReason


@attrs.frozen
class Auto(Algorithm):
    """`auto`: a near-optimal answer, with a certificate.

    It starts from the best of `uc`, `wcb` and `density`, and then takes turns at tightening a
    bound and at local search, guided by the bound's prices. It stops once the answer is proven,
    the search has stalled or the effort is spent. Effort is counted in work, not seconds, so one
    seed always gives one answer unless `time_limit` cuts it short.

    Attributes:
        effort: Scales the work after the first answer. At 1 it is about a second, or ten greedy
            passes if that is more. A `FromCallable` is called at most 20 times as often as by
            one greedy pass, unless `max_evaluations` is given.
    """

    name: ClassVar[str] = "auto"
    effort: float = 1.0

    def __attrs_post_init__(self) -> None:
        checks.real_number(self.effort, "effort")

    def solve(self, run: Run) -> StopReason:
        from submodkit._algorithms.improver import Improver  # greedy alone should not load it

        Improver(run, self.effort).improve()
        return StopReason.EFFORT

    def guarantee(self, problem: Problem) -> float | None:
        return first_guarantee(problem)


def first_guarantee(problem: Problem) -> float | None:
    from submodkit._algorithms.specialists import specialist_for

    if (specialist := specialist_for(problem)) is not None:
        return specialist.guarantee(problem)
    function = problem.function
    greedy = function.monotone and function.submodular and not offers_of(function).outgrows_greedy
    return guarantees.of_all_rules(problem) if greedy else None
