"""The log-determinant of a kernel matrix's block, the objective of determinantal point processes.

An element's gain is the log of the variance that the selection leaves unexplained, plus the ridge.
That is also the squared pivot of a Cholesky factorisation, which gives the value of a whole set.

References:
    Kulesza and Taskar, 2012, Determinantal point processes for machine learning.
"""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment, checks, costs
from submodkit._base.arrays import Floats, Indices, Recent, highest
from submodkit._base.errors import warn
from submodkit._base.memory import require_memory
from submodkit._data.convert import is_sparse
from submodkit._engine.hooks import Hooks, Relaxation
from submodkit._engine.run import Run
from submodkit._model.oracle import SetFunction
from submodkit._model.state import State, SumOfStates
from submodkit.functions._determinant.bound import TangentBound
from submodkit.functions._determinant.cholesky import CANCELLED, Factor, MatrixFactor
from submodkit.functions._determinant.feature_cholesky import PER_COLUMN, FeatureFactor, factor_of
from submodkit.functions._determinant.gram_matrix import GramMatrix
from submodkit.functions._determinant.kernel_matrix import (
    TOLERANCE,
    ComputedMatrix,
    KernelMatrix,
    StoredMatrix,
    not_semidefinite,
)
from submodkit.functions._similarity import Metric, checked_points, from_features

JITTER = 1e-10  # of the largest variance: the ridge that stands for 0
_CHECK_IN_FULL = 2000  # rows, up to which all of a matrix is checked to be semidefinite
_SAMPLE = 256  # rows that are checked of a larger one
_MANY = 500  # elements, from which their block of the kernel is better not formed
_RESOLUTION = 1e-13  # of a variance; double precision cannot tell less from rounding
_MOST_SLACK = 0.01  # of the ridge


class DeterminantSum(Hooks):
    """A weighted sum of log-determinants, each given as the state of the empty set."""

    swap_share = 0.5
    loss_share = 0.02

    def __init__(self, terms: list[tuple[float, Factor]]) -> None:
        self.factors = terms
        self._recent = Recent[Floats]()

    def start(self) -> State:
        if len(self.factors) == 1:
            return self.factors[0][1].copy()
        return SumOfStates([(weight, empty.copy()) for weight, empty in self.factors])

    def gains_in_order(self, selected: Indices) -> Floats:
        return self._recent.of(selected, self._summed_gains).copy()

    def _summed_gains(self, selected: Indices) -> Floats:
        (weight, empty), *others = self.factors
        if weight == 1 and not others and empty.inert is None and len(selected):
            return _gains_in_order(empty, selected)
        total = np.zeros(len(selected))
        for weight, empty in self.factors if len(selected) else ():
            live = slice(None) if empty.inert is None else ~empty.inert[selected]
            elements = selected[live]
            if len(elements):
                total[live] += weight * _gains_in_order(empty, elements)
        return total


def _gains_in_order(empty: Factor, elements: Indices) -> Floats:
    if isinstance(empty, FeatureFactor) and len(elements) > max(_MANY, empty.width):
        return empty.gains_in_order(elements)
    what = f"the determinant of {len(elements):,} elements"
    require_memory(24 * len(elements) ** 2, what, "select fewer")
    block = empty.kernel.entries(elements, elements)
    if empty.inert is not None:
        given = empty.coordinates(elements)
        block -= given.T @ given
    try:
        left = block.diagonal().copy()
        diagonal = slice(None, None, len(block) + 1)
        block.flat[diagonal] = left + empty.ridge
        factor = np.linalg.cholesky(block)
        factor.flat[diagonal] = 0
        left -= np.vecdot(factor, factor)
        kernel = empty.kernel
        ridge = empty.ridge
        if (
            not empty.ill_conditioned
            or (left + ridge >= CANCELLED * kernel.diagonal[elements]).all()
        ):
            return empty.gain_of(left)
    except np.linalg.LinAlgError:
        pass
    state = empty.copy()  # it copes with a singular block
    gains = np.empty(len(elements))
    for at, element in enumerate(elements.tolist()):
        gains[at] = state.gains(elements[at : at + 1])[0]
        state.add(element)
    return gains


class LogDeterminantHooks(DeterminantSum):
    def __init__(self, terms: list[tuple[float, Factor]], slack: float | None) -> None:
        """K + `slack` · I is positive semidefinite. `None` if K is too inexact to bound."""
        super().__init__(terms)
        self._slack = slack

    def relaxation(self, run: Run) -> Relaxation | None:
        if self._slack is None or len(self.factors) > 1:
            return None
        return TangentBound(run, self.factors[0][1], self._slack)


class LogDeterminant(SetFunction):
    r"""Select diverse rows, by the logarithm of the volume that they span.

    This is the objective of determinantal point processes. $K_{SS}$ is the block of the kernel
    matrix whose rows and columns are selected, and ρ is the ridge. The function is submodular, and
    it is monotone if ρ ≥ 1.

    $$g(S) = \log\det(K_{SS} + \rho I)$$

    With a private set P, the value is $g(S \cup P) - g(P)$. With a query set Q, it is the mutual
    information $g(S) + g(Q) - g(S \cup Q)$, conditioned on P if there is one. That form is monotone
    but not submodular.

    Args:
        kernel: A symmetric, positive semidefinite matrix, which may be singular. A matrix of up to
            2,000 rows is checked in full. A larger one is checked on a sample and on the rows that
            get selected. If its rounding errors exceed 1% of the ridge, as they do for large
            entries in float32, the function warns and is declared neither monotone nor submodular.
        ridge: The number ρ that is added to the diagonal. A ridge of 0 is replaced by 10⁻¹⁰ times
            the largest diagonal entry.
        private: The indices of rows that the selection should differ from. These rows themselves
            gain nothing.
        query: The indices of rows that the selection should resemble. These rows themselves gain
            nothing.

    Cost:
        Checking the kernel takes O(n²) time, plus a Cholesky factorisation of at most 2,000 rows.
        Each pick takes O(n · k) time and updates all gains, so a greedy selection takes O(n · k²).
        Memory is about 8 · k · (n + k) bytes. `from_features` can avoid the n × n kernel.

    Examples:
        Rows 0 and 1 are duplicates, so together they span less than rows 0 and 2.

        >>> f = fn.LogDeterminant([[1, 1, 0], [1, 1, 0], [0, 0, 1]])
        >>> round(f([0, 1]), 3)  # log 3
        1.099
        >>> round(f([0, 2]), 3)  # log 4
        1.386
    """

    _hooks: DeterminantSum

    def __init__(
        self,
        kernel: Any,
        ridge: float = 1.0,
        *,
        private: ArrayLike | None = None,
        query: ArrayLike | None = None,
    ) -> None:
        alignment.note_square(self, "kernel", kernel)
        kernel = (
            kernel if isinstance(kernel, KernelMatrix) else StoredMatrix.checked(kernel, "kernel")
        )
        self.n = len(kernel.diagonal)
        asked = checks.real_number(ridge, "ridge")
        ridge = asked or JITTER * (kernel.largest or 1.0)
        set_costs(self, kernel)
        empty: Factor
        slack: float | None = 0.0
        if isinstance(kernel, GramMatrix):
            empty = factor_of(kernel, ridge)
        else:
            empty = MatrixFactor(kernel, ridge)
            slack, self.rounding = _examine(kernel, ridge)
        if slack is None and asked:
            warn(
                f"the kernel's rounding errors are too large for the ridge of {ridge:g}, so its "
                "log-determinants are unreliable and get no bound. Scale the features, raise the "
                "ridge, or use LogDeterminant.from_features on dense rows"
            )
        if private is not None:
            empty = empty.given(checks.indices(private, "private", self.n))
        terms: list[tuple[float, Factor]] = [(1.0, empty)]
        if query is not None:
            query = checks.indices(query, "query", self.n)
            terms = [(1.0, empty.given(query, counted=False)), (-1.0, empty.given(query))]
        self._hooks = LogDeterminantHooks(terms, slack)
        self.monotone = slack is not None and (query is not None or ridge >= 1)
        self.submodular = slack is not None and query is None

    @classmethod
    def from_features(
        cls,
        X: Any,
        metric: Metric | None = None,
        neighbors: int | None = None,
        *,
        gamma: float | None = None,
        **options: Any,
    ) -> Self:
        """Build the function from feature vectors, which are the rows of X.

        `X`, `metric`, `neighbors` and `gamma` are as for the function `from_features`, with two
        differences: the default metric is `"rbf"`, and `"cosine"` is the plain cosine, which may be
        negative. Other keyword arguments, such as `ridge`, go to the class.

        The kernel is computed in double precision. It is stored only for `"euclidean"`, for a
        callable metric, or with `neighbors`. Otherwise memory is linear in the number of rows.
        """
        metric = metric or "rbf"
        function = cls._on_rows(checked_points(X, metric, gamma), metric, neighbors, gamma, options)
        alignment.note(function, X=X)
        return function

    @classmethod
    def _on_rows(
        cls, points: Any, metric: Metric, neighbors: int | None, gamma: float | None, options: Any
    ) -> Self:
        if callable(metric) or metric == "euclidean" or neighbors is not None or not points.size:
            return cls(
                from_features(points.astype(float), metric, neighbors, gamma=gamma), **options
            )
        if is_sparse(points) and math.prod(points.shape) <= 8 * points.nnz:
            points = points.toarray()
        kernel: KernelMatrix
        if metric in ("dot", "cosine") and not is_sparse(points):
            kernel = GramMatrix(points, metric == "cosine")
        else:
            kernel = ComputedMatrix(points, metric, gamma)
        if cls.__init__ is not LogDeterminant.__init__:  # a subclass expects a matrix
            return cls(kernel.entries(np.arange(points.shape[0])), **options)
        return cls(kernel, **options)

    def start(self) -> State:
        return self._hooks.start()

    def value(self, selected: Any) -> float:
        if type(self).start is not LogDeterminant.start:
            return super().value(selected)
        return float(self._hooks.gains_in_order(self._as_indices(selected)).sum())


def set_costs(function: SetFunction, matrix: KernelMatrix) -> None:
    """Declare the work of a gain and of an `add`."""
    function.gain_cost = 10 * costs.NUMPY
    if not isinstance(matrix, GramMatrix):
        function.add_cost = costs.BATCH + 10 * costs.NUMPY * function.n + matrix.row_cost
    elif matrix.small:
        function.add_cost = costs.BATCH + matrix.row_cost / 4
    else:
        function.gain_cost += PER_COLUMN * matrix.width
        function.add_cost = costs.BATCH


def _examine(kernel: KernelMatrix, ridge: float) -> tuple[float | None, float]:
    """Refuse an indefinite kernel, and measure its rounding errors against the ridge.

    Returns:
        A shift that makes the kernel positive semidefinite, or `None` if that is not small beside
        the ridge; and the relative error of gains.
    """
    diagonal = kernel.diagonal
    largest = kernel.largest or 1.0
    if isinstance(kernel, ComputedMatrix) and _RESOLUTION * largest < _MOST_SLACK * ridge:
        return 0.0, max(SetFunction.rounding, 1e-15 * largest / ridge)
    if diagonal.min(initial=0) < -TOLERANCE * largest:
        raise not_semidefinite(kernel.name)
    sample = highest(diagonal, _SAMPLE if len(diagonal) > _CHECK_IN_FULL else _CHECK_IN_FULL)
    block = kernel.entries(sample, sample)
    variances = diagonal[sample]
    slack = min(TOLERANCE * largest, _MOST_SLACK * ridge)
    for shift in (slack - _RESOLUTION * variances, TOLERANCE * largest):
        np.fill_diagonal(block, variances + shift)
        try:
            pivots = np.linalg.cholesky(block).diagonal()
        except np.linalg.LinAlgError:
            continue
        if np.ndim(shift) == 0:
            return None, SetFunction.rounding
        spread = float((variances / (pivots**2 + ridge)).max(initial=0))
        return slack, max(SetFunction.rounding, 1e-15 * spread)
    raise not_semidefinite(kernel.name)
