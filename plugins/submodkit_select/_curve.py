"""`--curve`: what smaller limits would buy."""

from typing import Any

import numpy as np

import submodkit as sk
from submodkit.extend import save_figure

_POINTS = 7
_LEAST_SHARE = 1 / 30  # of the given limit


def curve_up_to(
    problem: sk.Problem, result: sk.Result, settings: dict[str, Any], *, by_count: bool
) -> sk.Curve:
    """Move the count, or else the first knapsack, in equal ratios up to its given limit."""
    kind = sk.Cardinality if by_count else sk.Knapsack
    name = next(each.name for each in problem.constraints if isinstance(each, kind))
    (limit,) = result.usage[name].budget
    shares = np.geomspace(_LEAST_SHARE, 1, _POINTS)
    if by_count:
        budgets = np.unique(np.ceil(min(limit, len(result.selected)) * shares)).astype(int).tolist()
    else:
        budgets = (min(limit, 2 * result.usage[name].used[0]) * shares).tolist()
    while True:
        try:
            return sk.curve(problem, budgets, name, **settings)
        except sk.InputError:  # the smallest has no room for --initial or --at-least
            if len(budgets) == 1:
                raise
            del budgets[0]


def draw_curve(path: str, curve: sk.Curve, *, scored: bool) -> None:
    figure = curve.plot()
    if scored and curve.results[0].loss is not None:
        figure.axes[0].set_ylabel("distance minus score")
    save_figure(figure, path)
