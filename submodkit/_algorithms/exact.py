"""The optimum, by integer programming on HiGHS."""

from typing import ClassVar

import numpy as np

from submodkit._algorithms import guarantees
from submodkit._algorithms.auto import improve_and_bound
from submodkit._algorithms.greedy import run_every_rule
from submodkit._base.arrays import Indices
from submodkit._base.errors import InputError
from submodkit._bounds.budgets import BudgetRows
from submodkit._bounds.certify import Certifier
from submodkit._bounds.cuts import ExplicitCuts
from submodkit._engine.run import Algorithm, Run
from submodkit._engine.selection import new_selection
from submodkit._linear.program import LinearProgram
from submodkit._model.offers import Cut
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import Problem
from submodkit._model.result import StopReason

_LARGEST_MODEL = 3_000_000
_WARM_UP_EFFORT = 0.3


class Exact(Algorithm):
    """`exact`: an optimal answer, proven to a relative 10⁻⁸.

    It uses the function's direct model if it has one of at most 3 million coefficients, and
    otherwise generates cuts, which needs a monotone submodular function. It can take
    exponential time. At `time_limit` it returns the best answer so far and its bound; the
    greedy rules and a first bound always run to their end.
    """

    name: ClassVar[str] = "exact"

    def solve(self, run: Run) -> StopReason:
        function = run.function
        if not isinstance(function, SetFunction):
            raise InputError("exact needs an explicit ground set; use 'auto'")
        direct = function.model_size is not None and function.model_size <= _LARGEST_MODEL
        if not (direct or run.can_bound):
            raise InputError(
                "exact needs a function that is monotone and submodular, or has a direct model "
                f"of at most {_LARGEST_MODEL:,} coefficients. {function!r} is neither; use 'auto'"
            )
        with run.unhurried():
            run_every_rule(run)
            certifier = Certifier(run)
            certifier.tighten(0)
        improve_and_bound(run, certifier, _WARM_UP_EFFORT * min(1.0, function.n / 100))
        if not run.proven:
            run.checkpoint(self.name)
            _Search(run, function, direct).close_gap()
        return StopReason.EFFORT

    def guarantee(self, problem: Problem) -> float | None:
        return guarantees.of_all_rules(problem)


class _Search:
    """Solves an integer program, and adds the rows that its answers show to be missing."""

    def __init__(self, run: Run, function: SetFunction, direct: bool) -> None:
        self._run, self._program = run, LinearProgram()
        self._chosen, _ = BudgetRows.of_elements(run).write_all(self._program, integer=True)
        self._cuts = None if direct else ExplicitCuts(run, function)
        if self._cuts is None:
            function.formulate(self._program, self._chosen, 1.0)
            return
        # The variable is the value above f(∅), as a share of the most that is possible.
        self._span = run.upper_bound - run.empty_value
        self._program.offset = run.empty_value
        self._height = self._program.add_variables([self._span])
        for cut in self._cuts.of_prefixes(4):
            self._add_cut(cut)

    def close_gap(self) -> None:
        run, tried = self._run, set[tuple[int, ...]]()
        while not run.proven and (self._cuts is None or run.can_bound):
            start = np.zeros(len(self._chosen))
            start[run.selected] = 1
            solution = self._program.solve(run, scale=run.value, start=(self._chosen, start))
            run.offer_bound(max(solution.bound, run.value))
            if solution.point is None:
                solution.raise_if_stopped()
                return
            found = (solution.point[self._chosen] > 0.5).nonzero()[0]
            feasible = run.offer(self._without_idlers(found))
            solution.raise_if_stopped()
            key = tuple(found.tolist())
            if not feasible or key in tried:
                # The solver's tolerance let it through. No superset of an infeasible set is
                # feasible, and no subset of a known set is better when f is monotone.
                if not feasible:
                    self._program.add_rows(0, self._chosen[found], 1.0, [len(found) - 1])
                else:
                    self._program.add_rows(0, np.delete(self._chosen, found), -1.0, [-1])
            elif self._cuts is None:
                return
            else:
                tried.add(key)
                for size in {len(found), max(len(found) - 1, 0), len(found) // 2}:
                    self._add_cut(self._cuts.of_set(run.rng.permutation(found)[:size]))

    def _without_idlers(self, found: Indices) -> list[int]:
        """Drop elements that gain nothing, which a solver is free to include."""
        function = self._run.function
        if not function.submodular or not self._run.problem.is_feasible(found):
            return [*found.tolist()]
        selection = new_selection(self._run, self._run.initial)
        with self._run.unhurried():
            for element in found.tolist():
                if selection.scores(np.array([element]))[0] > 0:
                    selection.take(element)
        return selection.elements

    def _add_cut(self, cut: Cut) -> None:
        constant = (cut.constant - self._run.empty_value) / self._span
        # One element can lift the height by at most what is left below the top.
        slopes = np.minimum(np.maximum(cut.slopes, 0) / self._span, max(1 - constant, 0))
        columns = np.concatenate([self._height, self._chosen])
        self._program.add_rows(0, columns, np.concatenate([[1.0], -slopes]), [constant])
