"""The default algorithm: the greedy rules, improvement with bounded effort, and a bound."""

import math
from typing import ClassVar

import attrs

from submodkit._algorithms import guarantees
from submodkit._algorithms.greedy import run_every_rule
from submodkit._base import checks, costs
from submodkit._bounds.certify import Certifier
from submodkit._engine.run import Algorithm, Run
from submodkit._model.oracle import SetFunction, offers_of
from submodkit._model.problem import Problem
from submodkit._model.result import StopReason
from submodkit._search.refill import RefillSearch

_BASE_WORK = costs.SECOND
_SMALL_N, _LARGE_N = 100, 3000
_LARGE_PASS = 5e5  # between those sizes, data is large if one pass over all gains takes this long
_BOUND_SHARE = 0.3
_WIDE_GAP = 0.95  # below this certified ratio the search gets three times the work


@attrs.frozen
class Auto(Algorithm):
    """`auto`: never worse than `uc`, `wcb` or `density`, and with a certificate.

    It runs the three rules, bounds the optimum by an LP, and improves the best answer using
    the LP's prices, swaps, and removing and refilling. Effort is counted in work, not seconds,
    so one seed always gives one answer unless `time_limit` cuts it short.

    Attributes:
        effort: Scales the work after the greedy rules. At 1 it is about a second (up to three
            while the certified ratio is below 0.95), or as much as those rules took if that is
            more. On large data under cardinality alone it is always the latter.
    """

    name: ClassVar[str] = "auto"
    effort: float = 1.0

    def __attrs_post_init__(self) -> None:
        checks.real_number(self.effort, "effort")

    def solve(self, run: Run) -> StopReason:
        offers = offers_of(run.function)
        if (tuned := offers.search(run)) is not None and offers.outgrows_greedy:
            tuned.start(self.effort)
        else:
            run_every_rule(run)
        improve_and_bound(run, Certifier(run), self.effort)
        return StopReason.EFFORT

    def guarantee(self, problem: Problem) -> float | None:
        return guarantees.of_all_rules(problem)


def allowance(run: Run) -> float:
    """Return the work to spend once a greedy answer stands."""
    function = run.function
    if isinstance(function, SetFunction) and guarantees.cardinality_only(run.problem):
        n = function.n
        if n >= _LARGE_N or (n >= _SMALL_N and n * function.gain_cost >= _LARGE_PASS):
            return run.clock.work
    return max(run.clock.work, _BASE_WORK)


def improve_and_bound(run: Run, certifier: Certifier, effort: float) -> None:
    work = effort * allowance(run)
    end, function = run.clock.work + work, run.function
    roomy = work > run.clock.work  # enough to repeat the greedy pass
    guide = certifier.tighten(work * (_BOUND_SHARE if roomy else 0.8))
    if run.proven or not isinstance(function, SetFunction):
        return
    run.checkpoint("improving")
    search, value = RefillSearch(run, function, guide), run.value
    if roomy or not guarantees.cardinality_only(run.problem):
        search.follow_guide()
    much_to_gain = roomy and run.value < _WIDE_GAP * run.upper_bound < math.inf
    search.anneal(max(end - run.clock.work, work * roomy / 2) * (3 if much_to_gain else 1))
    if run.value > value and roomy:
        certifier.tighten(0)
