"""`curve`: the answer and its bound at each of several budgets, by continuation."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from submodkit._base import checks
from submodkit._base.errors import InputError, suggest
from submodkit._decide.series import Series, refuse_start
from submodkit._engine.run import Algorithm
from submodkit._model.constraints import Cardinality, Knapsack, Quota, with_budget
from submodkit._model.problem import Problem, block_count
from submodkit._model.result import Result
from submodkit._solve.maximize import maximize, require_problem

_RANDOM_DRAWS = 5
_LOGARITHMIC_FROM = 20  # the largest budget over the smallest


@attrs.frozen
class Curve:
    """The results of one problem at several budgets, as `curve` returns them.

    Printing it gives one line for each budget. There is no need to build one yourself.

    Attributes:
        budgets: The budgets, in the order in which they were given.
        results: The `Result` at each budget.
        vary: The name of the constraint whose budget was varied.

    Examples:
        >>> print(sk.curve(sk.Problem(fn.Modular([5, 3, 1])), [1, 2]))
        cardinality 1: value 5, proven optimal
        cardinality 2: value 8, proven optimal
    """

    budgets: list[float]
    results: list[Result] = attrs.field(repr=False)
    vary: str
    _problems: list[Problem] = attrs.field(repr=False, eq=False, alias="problems")
    _given: dict[str, Any] = attrs.field(repr=False, eq=False, alias="given")

    def __str__(self) -> str:
        pairs = zip(self.budgets, self.results, strict=True)
        return "\n".join(
            f"{self.vary} {budget:.10g}: value {result.value:.6g}, {result.certificate}"
            if result.loss is None
            else f"{self.vary} {budget:.10g}: loss {result.loss:.6g}, {result.certificate}"
            for budget, result in pairs
        )

    def plot(self) -> Any:
        """Return a matplotlib figure that compares the answers with their bounds and random picks.

        It shows the loss if the function has one, and otherwise the value. This call draws and
        evaluates five random selections at each budget. The band around them is a 95% confidence
        interval of their mean. The horizontal axis is logarithmic if the largest budget is at least
        20 times the smallest. It needs the extra `plot`.
        """
        from submodkit.files._figures import draw_curve, new_figure

        first = self.results[0]
        found, bound = (
            ("value", "upper_bound") if first.loss is None else ("loss", "loss_lower_bound")
        )
        draws = [
            [maximize(problem, "random", seed=seed, **self._given) for seed in range(_RANDOM_DRAWS)]
            for problem in self._problems
        ]
        alone = [[result] for result in self.results]
        figure = new_figure(6.4, 4.2)
        axes = figure.subplots()
        for label, field, samples, style in (
            (first.algorithm, found, alone, 0),
            ("bound on the optimum", bound, alone, 5),
            ("random picks", found, draws, 1),
        ):
            points = {
                budget: numbers
                for budget, sample in zip(self.budgets, samples, strict=True)
                if None not in (numbers := [getattr(result, field) for result in sample])
                and math.isfinite(budget + sum(numbers))
            }
            if places := sorted(points):
                draw_curve(axes, places, [points[budget] for budget in places], label, style)
        finite = sorted(filter(math.isfinite, self.budgets))
        if finite and finite[-1] >= _LOGARITHMIC_FROM * finite[0] > 0:
            from matplotlib.ticker import LogLocator

            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
        axes.set_xlabel("picks" if self.vary == "cardinality" else f"budget of {self.vary}")
        axes.set_ylabel("value" if first.loss is None else first.loss_name)
        axes.legend()
        return figure


def curve(
    problem: Problem,
    budgets: Iterable[float],
    vary: str | None = None,
    *,
    algorithm: str | Algorithm = "auto",
    **options: Any,
) -> Curve:
    """Solve a problem at several budgets, to see what each budget buys.

    The budgets are solved from the smallest to the largest, and each solve starts from the previous
    answer. That saves time, and ensures that the curve of a monotone function never falls. A larger
    answer need not contain a smaller one; use `rank` if you need that.

    Args:
        problem: The problem. The budget that it states for the varied constraint is ignored.
        budgets: The budgets to try. If the constraint has groups, each number applies to every
            group.
        vary: The name of the `Cardinality`, `Knapsack` or `Quota` whose budget is varied. You can
            leave it out if the problem has only one of these. If the problem has none, the number
            of picks is varied.
        algorithm: As for `maximize`.
        **options: Any options of `maximize` except `start` and `max_changes`. `time_limit` applies
            to the whole curve.

    Returns:
        The budgets and their results. After Ctrl-C it holds only the budgets that were reached.

    Cost:
        It makes one call of `maximize` for each budget, and keeps each result.

    Examples:
        >>> f = fn.Coverage([{0, 1, 2}, {2, 3, 4}, {4, 5}])
        >>> curve = sk.curve(sk.Problem(f), [1, 2, 3])
        >>> [result.value for result in curve.results]
        [3.0, 5.0, 6.0]
    """
    require_problem(problem)
    refuse_start("curve", options)
    if not isinstance(budgets, Iterable):
        raise InputError(f"budgets must be a list of numbers, got {budgets!r}")
    listed = [*budgets]
    if any(isinstance(budget, Mapping) for budget in listed):
        raise InputError("each of the budgets must be one number, which applies to every group")
    given = checks.numeric_array(listed, "budgets", 1).tolist()
    if not given:
        raise InputError("budgets is empty; give at least one")
    size = block_count(problem.function)
    constraints = [*problem.constraints]
    if not any(isinstance(each, Cardinality | Knapsack | Quota) for each in constraints):
        constraints.append(Cardinality(size))
    position, moving = _varied(constraints, vary)
    problems = {}
    for budget in sorted(listed):
        constraints[position] = with_budget(moving, size, budget)
        problems[budget] = attrs.evolve(problem, constraints=constraints)

    series = Series(**{"certify": algorithm != "auto", **options}, algorithm=algorithm)
    results: dict[float, Result] = {}
    start: list[Any] = []  # the answer at a budget of 0
    for budget, each in problems.items():
        results[budget] = series.solve(each, len(problems) - len(results), start=start)
        start = results[budget].selected
        if series.stopped:
            break
    reached = [budget for budget in given if budget in results]
    return Curve(
        reached,
        [results[budget] for budget in reached],
        moving.name,
        [problems[budget] for budget in reached],
        {name: options[name] for name in ("initial", "exclude") if name in options},
    )


def _varied(constraints: list[Any], name: str | None) -> tuple[int, Cardinality | Knapsack | Quota]:
    budgeted = [
        (position, each)
        for position, each in enumerate(constraints)
        if isinstance(each, Cardinality | Knapsack | Quota)
    ]
    named = [(position, each) for position, each in budgeted if name in (None, each.name)]
    names = [each.name for _, each in budgeted]
    if not named:
        raise InputError(
            f"no constraint with a budget is named {name!r}; {suggest(str(name), names)}"
        )
    if len(named) > 1 and name is None:
        raise InputError(
            f"the problem has several budgets; set vary to one of {', '.join(map(repr, names))}"
        )
    if len(named) > 1:
        raise InputError(f"{len(named)} constraints are named {name!r}; give each its own name=")
    return named[0]
