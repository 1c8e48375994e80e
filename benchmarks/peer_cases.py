"""The problems on which submodkit, apricot and submodlib are compared."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Case(NamedTuple):
    title: str
    kind: str  # facility, features or coverage
    limit: int  # k, or the budget if there are costs
    make: Callable[[np.random.Generator], Any]
    has_costs: bool = False


def _points(rng: np.random.Generator, count: int, dimensions: int) -> Any:
    centres = rng.normal(size=(50, dimensions))
    return centres[rng.integers(50, size=count)] + rng.normal(size=(count, dimensions))


def _dense(rng: np.random.Generator, count: int) -> Any:
    """Squared cosine similarity, as apricot builds it."""
    points = _points(rng, count, 32)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    similarity = points @ points.T.copy()
    return np.square(similarity, out=similarity)


def _neighbours(rng: np.random.Generator) -> Any:
    from scipy.spatial import KDTree

    points = _points(rng, 100_000, 6)
    distances, nearest = KDTree(points).query(points, 20)
    starts = np.arange(len(points) + 1) * 20
    return sparse.csr_matrix((np.exp(-(distances.ravel() ** 2)), nearest.ravel(), starts))


def _sets(rng: np.random.Generator) -> Any:
    starts = np.append(0, rng.integers(10, 91, 50_000).cumsum())
    items = rng.integers(100_000, size=starts[-1])
    incidence = sparse.csr_matrix((np.ones(len(items)), items, starts), (50_000, 100_000))
    incidence.sum_duplicates()
    incidence.data[:] = 1
    return incidence


CASES = {
    "dense": Case("Dense facility location", "facility", 100, lambda rng: _dense(rng, 10_000)),
    "knapsack": Case("With a knapsack", "facility", 100, lambda rng: _dense(rng, 5_000), True),
    "sparse": Case("Sparse facility location", "facility", 1000, _neighbours),
    "features": Case("Feature-based", "features", 1000, lambda rng: rng.random((100_000, 100))),
    "coverage": Case("Coverage", "coverage", 500, _sets),
}


def costs_of(case: Case, count: int) -> Any:
    return np.random.default_rng(1).uniform(0.5, 2, count) if case.has_costs else None


def plain_value(case: Case, data: Any, selected: list[int]) -> float:
    """Recompute the objective from its formula, with no library's help."""
    rows = data[selected]
    if case.kind == "features":
        return float(np.sqrt(rows.sum(axis=0)).sum())
    return float(rows.max(axis=0).sum())
