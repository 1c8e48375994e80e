"""The optimum, by branch and bound."""

import math
from typing import ClassVar

from submodkit._algorithms.auto import first_guarantee
from submodkit._base import costs
from submodkit._base.errors import InputError
from submodkit._engine.run import Algorithm, Run
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import Problem
from submodkit._model.result import StopReason

_MOST_SETS = 1e8  # for a function without a bound
_QUICK_SETS = 1e6  # are searched in less time than warming up takes
_WARM_UP_EFFORT = 0.5
_GRACE = 0.25  # seconds past the time limit, for a first answer and bound
_OWN_TRY = 0.5 * costs.SECOND
_SHALLOW = 12  # picks, up to which our own tree stays ahead of HiGHS


class Exact(Algorithm):
    """`exact`: an optimal answer, proven to a relative 10⁻⁸.

    It starts as `auto` does, and then branches on the function's bound, dropping the elements
    that its prices rule out. A deep search goes to HiGHS, if the function has a direct model of at
    most 3 million coefficients. It can take exponential time. At `time_limit` it returns the best
    answer so far and its bound; the first of those may take a quarter of a second more.
    """

    name: ClassVar[str] = "exact"

    def solve(self, run: Run) -> StopReason:
        from submodkit._algorithms.improver import Improver
        from submodkit._bounds.integer import has_model, solve_model
        from submodkit._bounds.region import Region
        from submodkit._bounds.tree import Tree, count_sets

        function = run.function
        if not isinstance(function, SetFunction):
            raise InputError("exact needs an explicit ground set; use 'auto'")
        with run.clock.unhurried(_GRACE):
            improver = Improver(run, _WARM_UP_EFFORT)
            if run.time_left < math.inf and not run.proven:
                improver.certifier.tighten(0)
        if improver.specialist is not None or count_sets(run) > _QUICK_SETS:
            improver.improve()
        if improver.specialist is not None and not run.proven:
            improver.specialist.prove(run)
        if run.proven:
            return StopReason.EFFORT
        certifier, direct = improver.certifier, has_model(function)
        certifier.check_declarations()
        root = certifier.lowering
        if not (function.submodular or root or direct or count_sets(run) <= _MOST_SETS):
            raise InputError(
                "exact needs a function that is submodular or has a direct model, or at most "
                f"{_MOST_SETS:,.0f} sets to try. {function!r} has none of these; use 'auto'"
            )
        run.checkpoint(self.name)
        tree = Tree(run, function, root)
        if direct and not tree.search(_OWN_TRY) and self._suits_highs(run, function):
            solve_model(run, function, Region.of_elements(run) if root is None else root.region)
        if not run.proven:
            tree.search()
        return StopReason.EFFORT

    def _suits_highs(self, run: Run, function: SetFunction) -> bool:
        linear = (function.model_size or 0) <= function.n
        return linear or not function.submodular or len(run.selected) - len(run.initial) > _SHALLOW

    def guarantee(self, problem: Problem) -> float | None:
        return first_guarantee(problem)
