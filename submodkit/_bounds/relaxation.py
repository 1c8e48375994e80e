"""The LP over several cuts: max min_i cut_i(x) over fractional selections within the budgets.

HiGHS sees only the promising columns, and only proposes multipliers. The bound is recomputed
from them over all columns by weak duality, so it holds however inexact they are.
"""

from __future__ import annotations

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices, highest
from submodkit._bounds.budgets import BudgetRows
from submodkit._engine.run import Run
from submodkit._linear.program import ROUNDING_MARGIN, LinearProgram
from submodkit._model.offers import Cut, Guide

_MOST_CUTS = 40
_MOST_SLOPES = 10_000_000  # 80 MB
_COLUMN_ROUNDS = 4


class CutRelaxation:
    def __init__(self, run: Run, budgets: BudgetRows) -> None:
        self._run, self._budgets = run, budgets
        self._cuts: list[Cut] = []
        self._active = np.zeros(len(budgets.free), np.bool_)
        self._batch = 2 * len(run.selected) + 100

    def add(self, cut: Cut) -> None:
        budgets = self._budgets
        constant = cut.constant + float(cut.slopes[budgets.forced].sum())
        self._cuts.append(Cut(constant, np.where(budgets.free, cut.slopes, 0.0)))

    def solve(self) -> Guide:
        """Offer the run a bound. Return the LP's point and prices."""
        budgets = self._budgets
        if not self._active.any():
            load = budgets.charges([np.ones(count) for count in budgets.group_counts]) + 1e-12
            for cut in self._cuts:
                self._activate(cut.slopes / load)
        for _ in range(_COLUMN_ROUNDS):
            point, weights, prices = self._solve_active()
            mixed = self._mix(weights)
            margins = mixed.slopes - budgets.charges(prices)
            spent = sum(float(price.sum()) for price in prices) + np.maximum(margins, 0).sum()
            noise = ROUNDING_MARGIN + self._run.function.rounding
            bound = mixed.constant + spent + 10 * noise * (abs(mixed.constant) + spent)
            self._run.offer_bound(bound)
            self._run.clock.work += costs.NUMPY_SCATTERED * len(margins) * (len(self._cuts) + 4)
            missing = np.where(self._active, 0.0, np.maximum(margins, 0))
            if missing.sum() <= 1e-3 * (bound - self._run.value):
                break
            self._activate(missing)
        self._prune(weights, mixed, margins, point)
        point[budgets.forced] = 1
        return Guide(point, prices, margins, budgets.free)

    def _activate(self, merit: Floats) -> None:
        best = highest(merit, self._batch)
        self._active[best[merit[best] > 0]] = True

    def _mix(self, weights: Floats) -> Cut:
        constant, slopes = 0.0, np.zeros(len(self._active))
        for weight, cut in zip(weights, self._cuts, strict=True):
            if weight:
                constant += weight * cut.constant
                slopes += weight * cut.slopes
        return Cut(constant, slopes)

    def _solve_active(self) -> tuple[Floats, Floats, list[Floats]]:
        columns: Indices = self._active.nonzero()[0]
        slopes = np.array([cut.slopes[columns] for cut in self._cuts])
        constants = np.array([cut.constant for cut in self._cuts]) - self._run.empty_value
        unit = self._run.value - self._run.empty_value or float(slopes.max(initial=0)) or 1.0
        program = LinearProgram()
        ceiling = (constants + np.maximum(slopes, 0).sum(axis=1)).min() / unit + 1
        height = program.add_variables([unit], max(ceiling, 1))
        chosen = program.add_variables(np.zeros(len(columns)))
        cut_rows = program.add_rows(
            np.arange(len(slopes))[:, None],
            np.append(height, chosen),
            np.hstack([np.ones((len(slopes), 1)), -slopes / unit]),
            constants / unit,
        )
        budget_rows = self._budgets.write(program, chosen, columns)
        solution = program.solve(self._run)
        solution.raise_if_stopped()
        point = np.zeros(len(self._active))
        if solution.point is not None:
            point[columns] = np.clip(solution.point[chosen], 0, 1)
        weights = solution.duals[cut_rows]
        if not weights.any():  # any convex weights give a valid bound
            weights = np.ones(len(weights))
        return point, weights / weights.sum(), [solution.duals[rows] for rows in budget_rows]

    def _prune(self, weights: Floats, mixed: Cut, margins: Floats, point: Floats) -> None:
        """Keep the LP small. The mixture stands in for the cuts that go."""
        most = max(3, min(_MOST_CUTS, _MOST_SLOPES // max(len(margins), 1)))
        if len(self._cuts) >= most:
            self._cuts = [mixed, *(self._cuts[i] for i in highest(weights, most // 2))]
        if np.count_nonzero(self._active) > 2 * self._batch:
            self._active &= False
            self._active[highest(np.where(self._budgets.free, margins, -np.inf), self._batch)] = (
                True
            )
            self._active |= point > 0
