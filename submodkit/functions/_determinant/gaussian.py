"""Gaussian mutual information, as the mean of two log-determinants.

det Σ without S = det Σ · det (Σ⁻¹)_SS, so f(S) = (log det Σ_SS + log det (Σ⁻¹)_SS) / 2. Both terms
grow with S, and each has its own state and tangent bound.

References:
    Krause, Singh and Guestrin, 2008, Near-optimal sensor placements in Gaussian processes.
"""

from typing import Any, Self

import numpy as np

from submodkit._base import alignment, checks, costs
from submodkit._base.arrays import Floats, Mask
from submodkit._base.clock import Clock
from submodkit._base.errors import InputError
from submodkit._base.memory import require_memory
from submodkit._data.dense import DenseRows
from submodkit._engine.hooks import Cut, Relaxation
from submodkit._engine.run import Run
from submodkit._model.oracle import SetFunction
from submodkit._model.state import State
from submodkit.functions._determinant.bound import TangentBound
from submodkit.functions._determinant.cholesky import MatrixFactor
from submodkit.functions._determinant.function import JITTER, DeterminantSum
from submodkit.functions._determinant.kernel_matrix import KernelMatrix, StoredMatrix

_NO_RIDGE = 1e-30


class _InformationHooks(DeterminantSum):
    def relaxation(self, run: Run) -> Relaxation | None:
        """Bound each term with its matrix's lowest eigenvalue, from the inverse, as the ridge."""
        (_, first), (_, second) = self.factors
        return _Mean(
            TangentBound(run, first, -0.99 / _highest_eigenvalue(run.clock, second.kernel)),
            TangentBound(run, second, -0.99 / _highest_eigenvalue(run.clock, first.kernel)),
        )


class _Mean(Relaxation):
    """The mean of two tangent bounds."""

    steps = TangentBound.steps

    def __init__(self, *halves: TangentBound) -> None:
        self._halves = halves

    def cut(self) -> Cut:
        first, second = (half.cut() for half in self._halves)
        noise = TangentBound.rounding * (np.abs(first.slopes) + np.abs(second.slopes))
        constant = (first.constant + second.constant) * (1 + TangentBound.rounding)
        return Cut(constant / 2, (first.slopes + second.slopes + noise) / 2)

    def step(self, choice: Floats, gap: float) -> None:
        for half in self._halves:
            half.step(choice, gap)

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        return type(self)(*(half.branch(allowed, forced) for half in self._halves))


def _highest_eigenvalue(clock: Clock, kernel: KernelMatrix) -> float:
    """Return an upper bound: no eigenvalue exceeds max (|K| v) / v, for any positive v."""
    sizes = np.abs(kernel.entries(np.arange(len(kernel.diagonal))))
    clock.work += sizes.size * (costs.NUMPY + 8 * costs.STREAMED)
    vector = np.ones(len(sizes))
    for _ in range(8):
        before = vector / vector.max()
        vector = sizes @ before
    return float((vector / before).max())


class GaussianMutualInformation(SetFunction):
    r"""Place sensors where they tell the most about the sites that have no sensor.

    The readings at all sites are taken to be jointly Gaussian with the covariance Σ. The value is
    the mutual information, in nats, between the selected sites $S$ and the other sites $\bar S$. It
    is submodular but **not monotone**: it falls back to 0 when every site is selected.

    $$f(S) = \tfrac12 \big(\log\det \Sigma_{SS} + \log\det \Sigma_{\bar S \bar S}
    - \log\det \Sigma\big)$$

    Args:
        covariance: The symmetric covariance matrix of the sites.
        noise: The variance of the sensors' noise, which is added to the diagonal. The sum Σ must be
            positive definite.

    Cost:
        Building it inverts the covariance, which takes O(n³) time and about 40 · n² bytes. Each
        pick then takes O(n · k) time to update all gains.

    Examples:
        The middle one of three sites in a row is correlated with both of the others.

        >>> covariance = [[1, 0.5, 0], [0.5, 1, 0.5], [0, 0.5, 1]]
        >>> f = fn.GaussianMutualInformation(covariance)
        >>> result = sk.maximize(sk.Problem(f, sk.Cardinality(1)))
        >>> list(result.selected), round(result.value, 3)  # ½ log 2
        ([1], 0.347)
    """

    submodular = True
    gain_cost = 20 * costs.NUMPY
    _hooks: DeterminantSum

    def __init__(self, covariance: Any, noise: float = 0.0) -> None:
        given = StoredMatrix.checked(covariance, "covariance")
        alignment.note_square(self, "covariance", covariance)
        self.n = len(given.diagonal)
        self.add_cost = 2 * costs.BATCH + 24 * costs.NUMPY * self.n
        require_memory(40 * self.n**2, "inverting the covariance", "use LogDeterminant instead")
        sigma = given.entries(np.arange(self.n))
        np.fill_diagonal(sigma, given.diagonal + checks.real_number(noise, "noise"))
        try:
            with np.errstate(all="ignore"):
                spread = np.sqrt(sigma.diagonal())
                sigma = sigma / spread / spread[:, None]  # units do not change information
                root = np.linalg.inv(np.linalg.cholesky(sigma))
                precision = root.T @ root
        except np.linalg.LinAlgError:
            precision = np.full((1, 1), np.inf)
        sharpest = float(precision.diagonal().max(initial=0))
        if not sharpest < 1 / JITTER:
            raise InputError(
                "covariance is singular or not positive definite; add sensor noise, such as "
                f"noise={1e-4 * (given.diagonal.max(initial=0) or 1):.2g}"
            )
        self.rounding = max(self.rounding, 1e-15 * sharpest)
        kernels = [StoredMatrix(DenseRows(matrix, "covariance")) for matrix in (sigma, precision)]
        self._hooks = _InformationHooks(
            [(0.5, MatrixFactor(kernel, _NO_RIDGE)) for kernel in kernels]
        )

    def start(self) -> State:
        return self._hooks.start()
