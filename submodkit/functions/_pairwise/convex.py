"""A pairwise function as a concave one, whose tangents bound it.

On 0/1 vectors x² = x, so f(x) = (a + u / 2)·x − xᵀQx / 2 with Q = W + diag(u), for any u. Where Q
is positive semidefinite, −xᵀQx / 2 ≤ yᵀQy / 2 − yᵀQx for every y, and Frank–Wolfe steps move y. A
Cholesky factorisation proves that it is. With the best u this is the semidefinite bound on a
maximum cut.

Within a limit of k picks, adding (k − Σx) β·x only raises f, for any β ≥ 0. It adds β1ᵀ + 1βᵀ to Q.
A β that centres W leaves u to make up only for the eigenvalues orthogonal to the vector of ones.

References:
    Billionnet and Elloumi, 2007, Using a mixed integer quadratic programming solver for the
    unconstrained quadratic 0-1 problem.
    Burer and Monteiro, 2003, A nonlinear programming algorithm for solving semidefinite programs
    via low-rank factorization.
"""

import copy
from typing import Any, Self

import attrs
import numpy as np

from submodkit._base import costs, thresholds
from submodkit._base.arrays import Floats, Indices, Mask, highest
from submodkit._engine.hooks import Cut, FixedCut, Relaxation
from submodkit._engine.run import Run
from submodkit._methods.frank_wolfe import FrankWolfe, FrankWolfeSettings
from submodkit.functions._pairwise.pairs import Pairs


@attrs.frozen
class ConvexSettings:
    rank: int = 12  # of the factorised semidefinite program
    ascent_steps: int = 150  # on that program, at most
    momentum: float = 0.9  # of those steps
    lanczos_steps: int = 60


SETTINGS = ConvexSettings()
FRANK_WOLFE = FrankWolfeSettings(delay=12, steps_at_node=0)


def convex_bound(run: Run, pairs: Pairs) -> Relaxation:
    """Only the pairs within a core count. Leaving the others out can only raise f."""
    without_pairs = FixedCut(Cut(0.0, pairs.first_gains))
    core = highest(pairs.first_gains, most_factorised(run))
    core_is_enough = pairs.graph is None and 4 * len(run.selected) <= len(core)
    if len(core) < len(pairs.first_gains) and not core_is_enough:
        return without_pairs
    if pairs.graph is None:
        weights = pairs.weights(core, core)
        np.fill_diagonal(weights, 0)
    else:
        weights = pairs.graph.as_scipy().copy()
    if not weights.max():
        return without_pairs

    limit = min((f.limits.item() for f in run.families if f.is_cardinality), default=np.inf)
    picks = len(run.selected)
    like_a_maximum_cut = picks < limit and 4 * np.isin(core, run.selected).sum() > len(core)
    # A kernel matrix is semidefinite with its own diagonal.
    diagonal = None if like_a_maximum_cut else 2 * pairs.penalty * pairs.diagonal[core]
    centred = picks == limit and pairs.graph is None
    return ConcaveTangents(run, pairs.first_gains, core, weights, diagonal, picks * centred)


def most_factorised(run: Run) -> int:
    """Return the largest order of a matrix that the run can afford to prove semidefinite."""
    return thresholds.CERTIFIED_CONVEX_UP_TO if run.certify else thresholds.CONVEX_UP_TO


class ConcaveTangents(Relaxation):
    """Tangents of the concave form. W, u and β are held in multiples of W's largest magnitude.

    Args:
        first_gains: a, for all elements.
        core: The elements that W is about.
        weights: W, a symmetric numpy or scipy array of any signs, with a diagonal of 0.
        diagonal: A first guess at u; `None` to take it from the semidefinite program.
        limit: k, which no feasible set exceeds; 0 for no β. The cuts hold only up to that size.
    """

    rounding = 1e-12

    def __init__(
        self,
        run: Run,
        first_gains: Floats,
        core: Indices,
        weights: Any,
        diagonal: Floats | None,
        limit: int,
    ) -> None:
        self._run = run
        self._first_gains = first_gains
        self._core = core
        self._unit = unit = float(max(weights.max(), -weights.min())) or 1.0
        self._weights = weights / unit
        self._limit = limit
        size = len(core)
        entry_cost = 6 * costs.FLOP if isinstance(weights, np.ndarray) else costs.SCATTERED
        self._product_cost = 4 * costs.CALL + entry_cost * weights.size

        self._centring = np.zeros(size)
        if limit:
            # With β = c − means, the vector of ones has the eigenvalue n (2c − the mean of W).
            # This c is the least that keeps both that and β from being negative.
            means = self._weights.mean(axis=1)
            self._centring = max(means.max(), means.mean() / 2) - means

        if diagonal is None:
            self._diagonal = self._semidefinite_dual()
            point = np.full(size, 0.5)
        else:
            self._diagonal = np.minimum(diagonal, size * unit) / unit
            point = np.isin(core, run.selected).astype(np.float64)
        self._make_semidefinite()
        self._iterate = FrankWolfe(point, FRANK_WOLFE)

    def cut(self) -> Cut:
        point = self._iterate.point
        product = self._times(point)
        linear = self._diagonal / 2 + self._limit * self._centring
        cancelled = 3 * (point.sum() + self._limit)  # W and β may cancel, and neither exceeds 1
        noise = self.rounding * (abs(product) + abs(linear) + abs(self._diagonal) + cancelled)
        slopes = self._first_gains.copy()
        slopes[self._core] += self._unit * (linear - product + noise)
        return Cut(self._unit * float(point @ (product / 2 + noise)), slopes)

    def step(self, choice: Floats, gap: float) -> None:
        self._iterate = self._iterate.towards(choice[self._core])

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        child = copy.copy(self)
        child.enter_node(allowed[self._core], forced[self._core])
        return child

    def enter_node(self, allowed: Mask, forced: Mask) -> None:
        self._iterate = self._iterate.at_node(np.where(forced, 1.0, self._iterate.point * allowed))

    def _times(self, vector: Floats) -> Floats:
        """Return Q times a vector, where Q = W + diag(u) + β1ᵀ + 1βᵀ."""
        self._run.clock.work += self._product_cost
        product: Floats = self._weights @ vector + self._diagonal * vector
        product += self._centring * vector.sum() + self._centring @ vector
        return product

    def _semidefinite_dual(self) -> Floats:
        """Minimise Σ w_ij v_i·v_j over unit vectors of low rank. The norms' multipliers are u."""
        clock = self._run.clock
        weights = self._weights
        vectors = _unit_rows(self._run.rng.standard_normal((len(self._core), SETTINGS.rank)))
        previous = vectors
        degrees = (weights.sum(axis=1) + 1e-100)[:, None]  # a step of 1 / degree cannot overshoot
        affordable = costs.SECOND / 30 / self._product_cost + 10
        for _ in range(int(min(SETTINGS.ascent_steps, affordable))):
            clock.checkpoint()
            clock.work += 3 * self._product_cost + 2 * costs.NUMPY * vectors.size
            ahead = vectors + SETTINGS.momentum * (vectors - previous)
            previous = vectors
            vectors = _unit_rows(degrees * ahead - weights @ ahead)
        multipliers: Floats = -np.vecdot(vectors, weights @ vectors)
        return multipliers

    def _make_semidefinite(self) -> None:
        """Shift the diagonal by the estimated lowest eigenvalue, and more until it is proven."""
        clock = self._run.clock
        size = len(self._core)
        weights = self._weights
        matrix = weights.copy() if isinstance(weights, np.ndarray) else weights.toarray()
        if self._limit:
            matrix += self._centring
            matrix += self._centring[:, None]
        lowest = self._lowest_eigenvalue()
        margin = 1e-3 * (np.abs(self._diagonal).mean() + 1) + 0.02 * abs(lowest)
        while True:
            clock.checkpoint()
            clock.work += size * size * (3 * costs.NUMPY + costs.FLOP * size / 4)
            diagonal = self._diagonal - lowest + margin
            np.fill_diagonal(matrix, diagonal + 2 * self._centring)
            try:
                np.linalg.cholesky(matrix)
                break
            except np.linalg.LinAlgError:
                margin *= 5
        # The factor is exact for a matrix that is this close.
        self._diagonal = diagonal + 4e-16 * (size + 2) ** 2 * matrix.diagonal()

    def _lowest_eigenvalue(self) -> float:
        """Return Lanczos's estimate, which is never too low."""
        size = len(self._core)
        basis = np.zeros((min(SETTINGS.lanczos_steps, size), size))
        images = np.zeros_like(basis)
        vector = self._run.rng.standard_normal(size)
        count = 0
        while count < len(basis) and np.linalg.norm(vector) > 1e-9:
            self._run.clock.checkpoint()
            basis[count] = vector / np.linalg.norm(vector)
            images[count] = self._times(basis[count])
            vector = images[count]
            count += 1
            for _ in range(2):  # orthogonalising twice is enough
                vector = vector - (basis[:count] @ vector) @ basis[:count]
        return float(np.linalg.eigvalsh(basis[:count] @ images[:count].T)[0])


def _unit_rows(vectors: Floats) -> Floats:
    unit: Floats = vectors / (np.sqrt(np.vecdot(vectors, vectors))[:, None] + 1e-300)
    return unit
