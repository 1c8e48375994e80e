"""Exact D-optimal design: choose the runs S that maximise det(F_Sᵀ F_S).

A change of basis multiplies every design's determinant by one constant. So the columns are whitened
to V, with VᵀV = n · I, which removes their units. The search then maximises

    f(S) = log det(I + V_Sᵀ V_S / ρ)

for a tiny ridge ρ. That is a `LogDeterminant`, whose bound here is that of the approximate design.
A ridge only raises a determinant, so an upper bound on f is a true lower bound on the loss. Under a
plain number of runs, `search` takes the place of the general local search.
"""

import math
from typing import Any

import numpy as np

from submodkit._base import alignment, thresholds
from submodkit._base.arrays import Indices
from submodkit._engine.hooks import LocalSearch
from submodkit._engine.run import Run
from submodkit._model.family import Family, counts_alone
from submodkit._model.loss import Criterion
from submodkit._model.oracle import SetFunction
from submodkit._model.state import State
from submodkit.functions._determinant.feature_cholesky import FeatureFactor
from submodkit.functions._determinant.function import LogDeterminantHooks, set_costs
from submodkit.functions._determinant.gram_matrix import GramMatrix
from submodkit.functions._determinant.model import Whitened, require_runs, whiten
from submodkit.functions._determinant.search import ExchangeSearch

_RIDGE = 1e-8  # it adds about this, over the number of runs, to a good design's D-efficiency


class DOptimal(SetFunction):
    r"""Choose the experimental runs that estimate a linear model most precisely: D-optimal design.

    The function is monotone and submodular. Its value is a shifted log-determinant, so judge a
    design by the result's `loss` instead. With $F_S$ the selected rows of the model matrix and p
    its number of columns, the loss is the D-criterion

    $$\det(F_S^\top F_S)^{-1/p}.$$

    The ratio `loss_lower_bound / loss` is a proven lower bound on the design's D-efficiency, and
    the certificate states it. The picks do not depend on the units of the columns. Runs are added
    until no more fit the constraints. Each row is picked at most once, so repeat a row to allow
    repeated runs.

    Args:
        model: The model matrix, with a row for each candidate run and a column for each term.

    Raises:
        InputError: The columns are linearly dependent. Solving a problem also raises this error if
            the constraints allow fewer runs than the model has columns.

    Cost:
        Building it takes O(n · p²) time and O(n · p) memory. Each pick takes O(n · p) time to
        update all gains, and the selection holds O(k · (p + k)) numbers.

    Examples:
        A straight line is best fitted from the two ends of the range.

        >>> x = np.array([-1, -0.5, 0, 0.5, 1])
        >>> f = fn.DOptimal(np.column_stack([np.ones(5), x]))
        >>> result = sk.maximize(sk.Problem(f, sk.Cardinality(2)))
        >>> sorted(result.selected), round(result.loss, 6)
        ([0, 4], 0.5)
    """

    monotone = True
    submodular = True
    _hooks: "_DesignHooks"

    def __init__(self, model: Any) -> None:
        self._hooks = _DesignHooks(whiten(model))
        self.criterion = Criterion(
            "D-criterion", "D-efficiency", self._hooks.loss_of, self._hooks.least_loss
        )
        alignment.note_matrix(self, "model", model)
        matrix = self._hooks.factors[0][1].kernel
        self.n = len(matrix.diagonal)
        set_costs(self, matrix)

    def start(self) -> State:
        return self._hooks.start()

    def value(self, selected: Any) -> float:
        return float(self._hooks.gains_in_order(self._as_indices(selected)).sum())


class _DesignHooks(LogDeterminantHooks):
    def __init__(self, model: Whitened) -> None:
        self._whitened = model.rows
        self._log_scale = model.log_scale
        self._columns = model.rows.shape[1]
        self._rounding = model.rounding
        matrix = GramMatrix(self._whitened / math.sqrt(_RIDGE), normalised=False)
        super().__init__([(1.0, FeatureFactor(matrix, 1.0))], slack=0.0)

    def local_search(self, run: Run) -> LocalSearch | None:
        counted = counts_alone(run.families)
        exchanges = len(self._whitened) * len(run.selected)
        if not counted or exchanges > thresholds.DESIGN_EXCHANGES_UP_TO:
            return None
        return ExchangeSearch(run, self._whitened)

    def least_size(self, families: tuple[Family, ...], initial: Indices) -> int:
        most = min([len(self._whitened), *map(_most_picks, families)])
        require_runs(self._columns, most)
        # Any row but one of zeros gains, so only those need a rule to fill the limit.
        counted = all(family.is_cardinality for family in families)
        return most if counted and self._whitened.any(axis=1).sum() < most else 0

    def loss_of(self, selected: Indices) -> float:
        if len(selected) < self._columns:
            return math.inf
        values = np.linalg.svd(self._whitened[selected], compute_uv=False)
        if values[-1] <= self._rounding * values[0]:
            return math.inf
        return self._loss_at(2 * float(np.log(values).sum()))

    def least_loss(self, value: float) -> float:
        return self._loss_at(value + self._columns * math.log(_RIDGE)) * (1 - self._rounding)

    def _loss_at(self, whitened_log_determinant: float) -> float:
        exponent = -(whitened_log_determinant + self._log_scale) / self._columns
        return math.exp(min(exponent, 709))


def _most_picks(family: Family) -> int:
    """Return how many elements fit, if each group takes its cheapest."""
    groups = family.groups_of(np.arange(len(family.costs)))
    order = np.lexsort((family.costs, groups))
    by_group = np.split(
        family.costs[order], groups[order].searchsorted(np.arange(1, len(family.limits)))
    )
    return sum(
        int((costs.cumsum(dtype=float) <= limit * (1 + 1e-9)).sum())
        for costs, limit in zip(by_group, family.limits.tolist(), strict=True)
    )
