"""Log-determinant and Gaussian mutual information, by incremental Cholesky factors."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import checks
from submodkit._base.arrays import Floats, Indices
from submodkit._base.errors import InputError
from submodkit._base.memory import require_memory
from submodkit._matrix.convert import as_rows
from submodkit._matrix.dense import DenseRows
from submodkit._matrix.rows import Rows
from submodkit._model.oracle import SetFunction
from submodkit._model.state import State, SumOfStates, reversible
from submodkit.functions._similarity import FromFeatures

_TOLERANCE = 1e-5  # of the largest variance; a kernel computed in float32 is this inexact
_JITTER = 1e-10
_CHECK_IN_FULL = 2000


class _Cholesky(State):
    """Gains of log det(K + ridge · I): the log of each variance that is left given S."""

    def __init__(self, kernel: Rows, ridge: float) -> None:
        self._kernel, self._ridge = kernel, ridge
        self._left = kernel.diagonal()  # without the ridge, which would swallow small ones
        self._tolerance = _TOLERANCE * float(self._left.max(initial=0))
        self._factor = np.empty((0, len(self._left)))
        self._count = 0
        self.inert = np.zeros(len(self._left), np.bool_)  # elements that change nothing

    def copy(self) -> "_Cholesky":
        twin: _Cholesky = copy.copy(self)
        twin._left, twin.inert = self._left.copy(), self.inert.copy()
        twin._factor = self._factor[: self._count]  # full, so the twin's first add copies it
        return twin

    def gains(self, candidates: Indices) -> Floats:
        left = np.maximum(self._left[candidates], 0)
        gains = np.log(self._ridge) + np.log1p(left / self._ridge)
        return np.where(self.inert[candidates], 0.0, gains)

    def add(self, element: int) -> None:
        if self.inert[element]:
            return
        self.inert[element] = True
        factor = self._factor[: self._count]
        row = self._kernel.dense_row(element) - factor[:, element] @ factor
        row /= np.sqrt(max(self._left[element], 0) + self._ridge)
        row[self.inert] = 0
        room = np.maximum(self._left, 0)
        if self._left[element] > self._tolerance and (row**2 - room).max() > 100 * self._tolerance:
            raise _not_semidefinite(self._kernel.name)
        # On a singular kernel rounding must not explain more variance than there is.
        np.clip(row, -np.sqrt(room), np.sqrt(room), out=row)
        self._left -= row**2
        if self._count == len(self._factor):
            self._factor = np.vstack([factor, np.empty((max(self._count, 8), len(row)))])
        self._factor[self._count] = row
        self._count += 1


class LogDeterminant(SetFunction, FromFeatures):
    r"""The log-volume that the selection spans: a measure of diversity.

    $$g(S) = \log\det(K_{SS} + \rho I)$$

    It is submodular, and monotone for ρ ≥ 1. With a private set P it is $g(S \cup P) - g(P)$.
    With a query set Q it is the mutual information $g(S) + g(Q) - g(S \cup Q)$, given P if there
    is one, which is monotone but not submodular.

    Args:
        kernel: A symmetric, positive semidefinite matrix; it may be singular. Up to 2,000 rows
            that is checked in full, and above that along the rows that get selected.
        ridge: ρ. A ridge of 0 stands for 10⁻¹⁰ of the largest diagonal entry.
        private: Rows that the selection should be unlike. They themselves gain nothing.
        query: Rows that the selection should be like. They themselves gain nothing.
    """

    gain_cost = 25.0
    _default_metric = "rbf"

    def __init__(
        self,
        kernel: Any,
        ridge: float = 1.0,
        *,
        private: ArrayLike | None = None,
        query: ArrayLike | None = None,
    ) -> None:
        rows = _symmetric(kernel, "kernel")
        self.n, self.add_cost = rows.shape[0], 25_000 + 30.0 * rows.shape[0]
        largest = float(rows.diagonal().max(initial=0)) or 1.0
        ridge = checks.real_number(ridge, "ridge") or _JITTER * largest
        if rows.diagonal().min(initial=0) < -_TOLERANCE * largest:
            raise _not_semidefinite("kernel")
        if self.n <= _CHECK_IN_FULL:
            try:
                np.linalg.cholesky(_dense(rows) + _TOLERANCE * largest * np.eye(self.n))
            except np.linalg.LinAlgError:
                raise _not_semidefinite("kernel") from None

        given = _Cholesky(rows, ridge)
        given.add_all(checks.indices(() if private is None else private, "private", self.n))
        self._parts = [(1.0, given)]
        if query is not None:
            informed = given.copy()
            informed.add_all(checks.indices(query, "query", self.n))
            given.inert |= informed.inert
            self._parts.append((-1.0, informed))
        self.monotone = query is not None or ridge >= 1
        self.submodular = query is None

    def start(self) -> State:
        return SumOfStates([(sign, reversible(state.copy)) for sign, state in self._parts])


class GaussianMutualInformation(SetFunction):
    r"""What sensors at S tell about all other sites, in nats. Submodular, not monotone.

    $$f(S) = \tfrac12 \big(\log\det \Sigma_{SS} + \log\det \Sigma_{\bar S \bar S}
    - \log\det \Sigma\big)$$

    It inverts the covariance once, in O(n³).

    Args:
        covariance: The symmetric covariance of the sites.
        noise: A variance added to the diagonal. Σ must be positive definite with it.
    """

    submodular = True
    gain_cost = 50.0

    def __init__(self, covariance: Any, noise: float = 0.0) -> None:
        rows = _symmetric(covariance, "covariance")
        self.n, self.add_cost = rows.shape[0], 50_000 + 60.0 * rows.shape[0]
        require_memory(40 * self.n**2, "inverting the covariance", "use LogDeterminant instead")
        sigma = _dense(rows) + checks.real_number(noise, "noise") * np.eye(self.n)
        try:
            with np.errstate(all="ignore"):
                spread = np.sqrt(sigma.diagonal())
                sigma = sigma / spread / spread[:, None]  # units do not change information
                root = np.linalg.inv(np.linalg.cholesky(sigma))
                precision = root.T @ root
        except np.linalg.LinAlgError:
            precision = np.full((1, 1), np.inf)
        if not precision.diagonal().max(initial=0) < 1 / _JITTER:
            raise InputError(
                "covariance is singular or not positive definite; add sensor noise, such as "
                f"noise={1e-4 * (rows.largest() or 1):.2g}"
            )
        # det Σ without S = det Σ · det (Σ⁻¹)_SS, so both terms grow with S.
        self._matrices = [DenseRows(matrix, "covariance") for matrix in (sigma, precision)]

    def start(self) -> State:
        return SumOfStates(
            [(0.5, reversible(_Cholesky(matrix, 1e-30).copy)) for matrix in self._matrices]
        )


def _symmetric(matrix: Any, name: str) -> Rows:
    rows = as_rows(matrix, name)
    rows.require_square()
    rows.validate(signed=True)
    if (gap := rows.asymmetry()) > _TOLERANCE * rows.largest():
        raise InputError(f"{name} must be symmetric, but two mirrored entries differ by {gap:.3g}")
    return rows


def _dense(rows: Rows) -> Floats:
    return np.array([rows.dense_row(row) for row in range(rows.shape[0])]).reshape(rows.shape)


def _not_semidefinite(name: str) -> InputError:
    return InputError(
        f"{name} is not positive semidefinite; use a kernel that is, "
        "such as from_features(X, 'rbf') without neighbors, or X @ X.T"
    )
