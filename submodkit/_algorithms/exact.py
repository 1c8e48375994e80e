"""The optimum, by branch and bound."""

from typing import ClassVar

from submodkit._algorithms.auto import Auto
from submodkit._base import costs, thresholds
from submodkit._base.errors import InputError
from submodkit._engine.run import Algorithm, Run
from submodkit._methods.alternation import Alternation
from submodkit._methods.branch_and_bound import BranchAndBound, count_sets
from submodkit._methods.certify import Certifier
from submodkit._methods.first_answers import GreedyRules
from submodkit._methods.integer_program import has_model, solve_model
from submodkit._methods.node import Node
from submodkit._methods.reach import solve_reaching_first
from submodkit._methods.spot_check import spot_check
from submodkit._methods.standard_form import in_standard_form
from submodkit._model.meter import Oracle
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import Problem
from submodkit._model.result import StopReason

_WARM_UP_EFFORT = 0.5
_GRACE = 0.25  # seconds past the time limit, for a first answer and bound
_SHORT = 3.0  # seconds; with less time left, a first bound comes before the search
_OWN_TREE_WORK = 0.5 * costs.SECOND  # before HiGHS gets the problem


class Exact(Algorithm):
    """`exact`: an optimal answer, proven to a relative 10⁻⁸.

    It starts as `auto` does, and then branches on the function's bound, fixing elements by
    their reduced costs. A deep search goes to HiGHS, if the function has a direct model of at
    most 3 million coefficients. It can take exponential time. At `time_limit` it returns the best
    answer so far and its bound; the first of those may take a quarter of a second more.
    """

    name: ClassVar[str] = "exact"
    is_exact: ClassVar[bool] = True

    def solve(self, run: Run) -> StopReason:
        if not isinstance(run.function, SetFunction):
            raise InputError("exact needs a SetFunction, not a SubsetFunction; use 'auto'")
        if run.oracle is Oracle.NOISY:
            raise InputError("exact cannot prove an optimum of a noisy function; use 'auto'")
        with in_standard_form(run) as plain:
            return solve_reaching_first(plain, _solve)

    def guarantee(self, problem: Problem) -> float | None:
        return Auto().guarantee(problem)


def _solve(run: Run) -> None:
    certifier = _warm_up(run)
    if not run.proven:
        _branch(run, certifier)


def _warm_up(run: Run) -> Certifier:
    """Run `auto` with less effort, and then the function's own exact method."""
    alternation = Alternation(run, _WARM_UP_EFFORT)
    solver = alternation.strategy.first_answer
    with run.clock.with_grace(_GRACE):
        alternation.start()
        if run.time_left < _SHORT and not run.proven:
            alternation.certifier.tighten(0)
    if not isinstance(solver, GreedyRules) or count_sets(run) > thresholds.EXACT_WARM_UP_FROM:
        alternation.improve()
    if not run.proven:
        solver.prove(run)
    return alternation.certifier


def _branch(run: Run, certifier: Certifier) -> None:
    function = run.function
    assert isinstance(function, SetFunction)
    spot_check(run)
    root = certifier.descent
    bounded = function.submodular or root is not None or has_model(function)
    if not bounded and count_sets(run) > thresholds.EXACT_UNBOUNDED_UP_TO:
        raise InputError(
            "exact needs a function that is submodular or has an integer program, or at most "
            f"{thresholds.EXACT_UNBOUNDED_UP_TO:,.0f} sets to try. {function!r} has none of "
            "these; use 'auto'"
        )
    tree = BranchAndBound(run, function, root)
    if has_model(function) and not tree.search(_OWN_TREE_WORK) and _suits_highs(run, function):
        solve_model(run, function, Node.of_elements(run) if root is None else root.node)
    if not run.proven:
        tree.search()


def _suits_highs(run: Run, function: SetFunction) -> bool:
    linear = (function.model_size or 0) <= function.n
    deep = len(run.selected) - len(run.initial) > thresholds.OWN_TREE_UP_TO
    return linear or deep or not function.submodular
