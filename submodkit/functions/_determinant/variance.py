"""A- and I-optimal design: choose the runs S that minimise trace(L M⁻¹), with M = F_Sᵀ F_S.

L is the identity for A-optimality, and the moments of some points for I-optimality. The columns
are whitened, and turned so that L is diagonal. The search maximises f = 1 / trace(L N⁻¹), with
N = M + ρL. That tiny ridge gives singular designs a finite order. It only lowers a trace, so an
upper bound on f is a true lower bound on the loss.

With L = BBᵀ, the Cauchy–Schwarz inequality gives for every matrix G

    f(S) ≤ trace(Gᵀ N G) / trace(Bᵀ G)²,

which is linear in the runs. It is the tangent at a fractional design N₀ if G = N₀⁻¹B, and
Frank–Wolfe steps move that design towards the best one.

This file and `model` use public names alone, so a copy of them works outside the package. Work is
counted in modelled nanoseconds.

References:
    Fedorov, 1972, Theory of optimal experiments.
    Pukelsheim, 1993, Optimal design of experiments.
"""

import copy
import math
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from submodkit._base.alignment import note_labels
from submodkit._base.errors import InputError
from submodkit._data.points import real_matrix
from submodkit._engine.hooks import Cut, LocalSearch, Methods, Relaxation
from submodkit._engine.run import Run
from submodkit._methods.heat_bath import AnnealedSwaps, SwapPool
from submodkit._model.loss import Criterion
from submodkit._model.oracle import SetFunction
from submodkit._model.state import ReversibleState, State
from submodkit.functions._determinant.model import Floats, require_runs, whiten

Indices: TypeAlias = NDArray[np.intp]

_SWEEPS = 25  # in one round of annealing; designs have many separate optima
_RIDGE = 1e-8  # ρ, where L has the trace 1
_LEAST_WEIGHT = 1e-14  # of a direction in L, so that every singular design is a poor one
_STABLE = 100.0  # a run that changes the determinant by a larger factor is not a safe update
_UPDATES = 50  # after which the inverse is computed afresh


class _Design(NamedTuple):
    rows: Floats
    weights: Floats  # the diagonal of L

    def root(self, runs: Floats) -> Floats:
        """Return C with N⁻¹ = CCᵀ. A QR factorisation keeps the ridge, which N would round away."""
        ridge = np.diag(np.sqrt(_RIDGE * self.weights))
        return np.linalg.inv(np.linalg.qr(np.vstack([runs, ridge]), "r"))

    def trace(self, root: Floats) -> float:
        return float(self.weights @ np.vecdot(root, root))

    def variances(self, root: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """Return xᵀN⁻¹x and xᵀN⁻¹LN⁻¹x for each row x."""
        halves = rows @ root
        return np.vecdot(halves, halves), np.square(halves @ root.T) @ self.weights

    def pool(self, elements: Indices, size: int) -> SwapPool:
        return _Pool(_Design(self.rows[elements], self.weights), size)


class AOptimal(SetFunction, Methods):
    r"""Choose the runs of an experiment whose estimates or predictions vary least.

    It is monotone, but **not submodular**. Let $F_S$ be the selected rows of the model matrix. The
    result's `loss` is the sum of the coefficients' variances (A-optimality), or with `points` the
    mean variance of the predictions at those m rows $x_j$ (I-optimality):

    $$\operatorname{trace}\,(F_S^\top F_S)^{-1} \qquad\text{or}\qquad
    \frac1m \sum_{j=1}^m x_j^\top (F_S^\top F_S)^{-1} x_j.$$

    `loss_lower_bound / loss` is a proven A- or I-efficiency, which the certificate states. `value`
    is nearly 1 / loss. A-optimality depends on the columns' units, and I-optimality does not.
    `Cardinality(k)` means exactly k runs. A row is taken at most once, so repeat rows to allow
    repeated runs.

    Args:
        model: The model matrix, with a row for each candidate run and a column for each term.
        points: Rows with the same columns, at which the model is to predict.

    Raises:
        InputError: The columns are linearly dependent. Limits that allow fewer runs than there
            are columns are refused when the problem is solved.

    Cost:
        With n candidates, m points and p columns, building it takes O((n + m)p²) time and keeps
        O(np) memory. Trying to replace each of k runs once takes O(kp) time for each of up to
        20,000 candidates. A step of the bound takes O(np²) time.

    Examples:
        A line is best fitted at the two ends, where each coefficient has the variance 1/2.

        >>> x = np.linspace(-1, 1, 5)
        >>> result = sk.maximize(sk.Problem(fn.AOptimal(np.c_[np.ones(5), x]), 2))
        >>> sorted(result.selected), round(result.loss, 6)
        ([0, 4], 1.0)
    """

    monotone = True
    fills_limits = True
    rounding = 1e-9

    def __init__(self, model: Any, points: Any = None) -> None:
        whitened = whiten(model)
        note_labels(self, model=model)
        self.n, columns = whitened.rows.shape
        factor = whitened.basis  # L = factorᵀ · factor
        if points is not None:
            places = _checked(real_matrix(points, "points", columns_like=model), columns)
            factor = np.asarray(np.linalg.qr(places @ factor / math.sqrt(len(places)), "r"))
        if not 1e-140 < np.abs(factor).max() < 1e140:
            raise InputError("the variances are too large or too small; scale the columns")
        _, values, directions = np.linalg.svd(factor)
        weights = np.append(values**2, np.zeros(columns - len(values)))
        self._scale = float(weights.sum())
        self._weights = weights / self._scale
        self._error = whitened.rounding
        self._design = _Design(
            whitened.rows @ directions.T, np.maximum(self._weights, _LEAST_WEIGHT)
        )
        name, letter = ("A-criterion", "A") if points is None else ("mean prediction variance", "I")
        self.criterion = Criterion(name, f"{letter}-efficiency", self._loss_of, self._least_loss)
        self.gain_cost = 25 + 2.5 * columns + 0.05 * columns**2
        self.add_cost = 75_000 + 200 * columns**2 + 2.0 * columns**3

    def start(self) -> State:
        return _State(self._design, self._scale)

    def value(self, selected: Any) -> float:
        if getattr(selected, "dtype", None) != np.intp:
            return self(selected)  # which checks it, and comes back with an array
        design = self._design
        root = design.root(design.rows[selected])
        return 1 / (self._scale * design.trace(root))

    def relaxation(self, run: Run) -> Relaxation:
        return _Tangents(run, self._design, self._weights, self._scale)

    def local_search(self, run: Run) -> LocalSearch:
        columns = len(self._weights)
        if len(run.selected) < columns:
            require_runs(columns, int(run.best_linear(np.ones(self.n)).sum() + 1e-6))
        return AnnealedSwaps(run, self._design.pool, most_sweeps=_SWEEPS)

    def _loss_of(self, selected: Indices) -> float:
        if len(selected) < len(self._weights):
            return math.inf
        _, values, directions = np.linalg.svd(self._design.rows[selected], full_matrices=False)
        if values[-1] <= self._error * values[0]:
            return math.inf
        return self._scale * float(values**-2 @ directions**2 @ self._weights)

    def _least_loss(self, value: float) -> float:
        return (1 - self.rounding - 10 * self._error) / value


def _checked(places: Floats, columns: int) -> Floats:
    if not len(places) or places.shape[1] != columns:
        raise InputError(
            f"points must be rows of the model, with its {columns:,} columns, but their shape is "
            f"{places.shape}"
        )
    if not places.any():
        raise InputError(
            "points holds only zeros, so every design has a prediction variance of 0 there"
        )
    return places


class _State(ReversibleState):
    """It factorises anew after each change, since updates lose their digits near a singular set."""

    def __init__(self, design: _Design, scale: float) -> None:
        self._design = design
        self._scale = scale
        self._members: list[int] = []
        self._axes: tuple[Floats, Floats] | None = None  # with each one's part of the trace

    def gains(self, candidates: Indices) -> Floats:
        design = self._design
        if self._axes is None:
            root = design.root(design.rows[self._members])
            _, values, directions = np.linalg.svd(np.sqrt(design.weights)[:, None] * root)
            self._axes = (root @ directions.T, values**2)
        axes, parts = self._axes
        squares = np.square(design.rows[candidates] @ axes)
        # Along these axes the trace after a run is a sum of positive terms, so nothing cancels.
        others = (1 - np.eye(len(parts))) @ parts
        trace = parts.sum()
        gains: Floats = squares @ parts / (self._scale * trace * (trace + squares @ others))
        return gains

    def add(self, element: int) -> None:
        self._members.append(element)
        self._axes = None

    def remove(self, element: int) -> None:
        self._members.remove(element)
        self._axes = None


class _Inverse(NamedTuple):
    members: list[int]
    matrix: Floats  # N⁻¹
    trace: float
    variances: Floats  # xᵀN⁻¹x for each candidate
    reductions: Floats  # xᵀN⁻¹LN⁻¹x
    updates_left: int


class _Pool(SwapPool):
    """Adding x lowers the trace by its reduction / (1 + its variance), by Sherman and Morrison."""

    def __init__(self, design: _Design, size: int) -> None:
        self._design = design
        self._inverse = self._afresh([*range(size)])
        self._without: tuple[int, _Inverse] | None = None  # the pick that was last asked about
        count, columns = design.rows.shape
        self.work = 30_000 + count * (5 + 0.6 * columns)

    @property
    def loss(self) -> float:
        return self._inverse.trace

    def losses(self, removed: int | None) -> Floats:
        inverse = self._less(removed)
        return inverse.reductions / (-1 - inverse.variances)

    def change(self, removed: int | None, added: int) -> None:
        inverse = self._less(removed)
        self._inverse = self._updated(inverse, [*inverse.members, added], added, 1)
        self._without = None

    def _less(self, removed: int | None) -> _Inverse:
        if removed is None:
            return self._inverse
        if self._without is None or self._without[0] != removed:
            members = self._inverse.members.copy()
            members.remove(removed)
            self._without = (removed, self._updated(self._inverse, members, removed, -1))
        return self._without[1]

    def _updated(self, old: _Inverse, members: list[int], element: int, sign: int) -> _Inverse:
        rows, weights = self._design
        factor = 1 + sign * old.variances.item(element)
        if not old.updates_left or not 1 / _STABLE < factor < _STABLE:
            return self._afresh(members)
        solved = old.matrix @ rows[element]
        across = rows @ solved
        weighted = rows @ (old.matrix @ (2 * weights * solved))
        step = sign / factor
        reduction = float(weights @ solved**2)
        scaled = step * across
        return _Inverse(
            members,
            old.matrix - step * solved[:, None] * solved,
            old.trace - step * reduction,
            old.variances - scaled * across,
            old.reductions + scaled * (reduction * scaled - weighted),
            old.updates_left - 1,
        )

    def _afresh(self, members: list[int]) -> _Inverse:
        design = self._design
        root = design.root(design.rows[members])
        matrix = root @ root.T
        updates = _UPDATES if matrix.trace() < _STABLE**2 else 0
        variances = design.variances(root, design.rows)
        return _Inverse(members, matrix, design.trace(root), *variances, updates)


class _Tangents(Relaxation):
    """The cuts use the true L, whose trace is never above that of the one in f."""

    steps = 500
    rounding = 1e-9

    def __init__(self, run: Run, design: _Design, weights: Floats, scale: float) -> None:
        self._run = run
        self._design = design
        self._weights = weights
        self._scale = scale
        self._point = np.zeros(len(design.rows))  # the fractional design
        self._point[run.selected] = 1
        self._taken = 0  # steps

    def cut(self) -> Cut:
        rows, weights = self._design
        point = self._point
        support = point.nonzero()[0]
        columns = len(weights)
        flops = (2 * len(rows) + 8 * len(support)) * columns**2
        self._run.work += 100_000 + 0.05 * flops + 0.7 * rows.size
        root = self._design.root(rows[support] * np.sqrt(point[support, None]))
        roots = np.sqrt(self._weights)  # the diagonal of B
        direction = root @ (root.T * roots)  # G
        divisor = self._scale * float(direction.diagonal() @ roots) ** 2
        along = rows @ direction
        constant = _RIDGE * float(weights @ np.vecdot(direction, direction))
        return Cut(constant / divisor, np.vecdot(along, along) / divisor)

    def step(self, choice: Floats, gap: float) -> None:
        # The textbook's step is 2 / (t + 2). This one is shorter, since the start is a good design.
        self._point = self._point + 2 / (self._taken + 6) * (choice.clip(0) - self._point)
        self._taken += 1

    def branch(self, allowed: NDArray[np.bool_], forced: NDArray[np.bool_]) -> Self:
        child = copy.copy(self)
        vars(child).update(_point=np.maximum(self._point * allowed, forced), _taken=2)
        return child
