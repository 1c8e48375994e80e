"""Each function's formula and greedy rule in plain numpy, for `benchmarks.cliffs`.

They share no code with the library. `add` and `gains` drive greedy, and `value` judges any answer.
"""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

JUDGES = 3000  # clients by which an answer's distances are judged


def distances(first, second, metric: str) -> np.ndarray:
    a, b = (part.toarray() if sparse.issparse(part) else part for part in (first, second))
    a, b = np.asarray(a, float), np.asarray(b, float)
    if metric == "manhattan":
        return cdist(a, b, "cityblock")
    if metric == "haversine":
        (north, east), (north2, east2) = np.radians(a).T[:, :, None], np.radians(b).T
        across = np.cos(north) * np.cos(north2) * np.sin((east - east2) / 2) ** 2
        return 2 * 6_371_009 * np.arcsin(np.sqrt(np.sin((north - north2) / 2) ** 2 + across))
    products, own, other = a @ b.T, (a * a).sum(1)[:, None], (b * b).sum(1)
    if metric == "cosine":
        return 1 - products / np.sqrt(np.maximum(own * other, 1e-300))
    if metric == "jaccard":
        return 1 - products / np.maximum(own + other - products, 1)
    squares = np.maximum(own + other - 2 * products, 0)
    return squares if metric == "sqeuclidean" else np.sqrt(squares)


class Distances:
    """`kind` is medoids, centres, min or sum."""

    def __init__(self, points, metric: str, kind: str) -> None:
        self.points, self.metric, self.kind = points, metric, kind
        self.n = points.shape[0]
        rng = np.random.default_rng([1, 2, 3])  # unlike any stream that the solver draws picks from
        self.judges = points[rng.permutation(self.n)[:JUDGES]]
        self.held = np.zeros(self.n) if kind == "sum" else np.full(self.n, 1e30)
        self.matrix = None

    def gains(self) -> np.ndarray:
        if self.kind != "medoids":
            return self.held
        if self.n > 5000:
            raise TimeoutError
        if self.matrix is None:
            self.matrix = distances(self.points, self.points, self.metric)
        return np.maximum(np.minimum(self.held, self.matrix.max()) - self.matrix, 0).mean(1)

    def add(self, element: int) -> None:
        row = distances(self.points[[element]], self.points, self.metric)[0]
        self.held = self.held + row if self.kind == "sum" else np.minimum(self.held, row)

    def value(self, picks: np.ndarray) -> float:
        blocks = np.array_split(np.arange(len(picks)), len(picks) // 1000 + 1)
        if self.kind in ("medoids", "centres"):
            each = (distances(self.points[picks[at]], self.judges, self.metric) for at in blocks)
            nearest = np.min([block.min(0) for block in each], axis=0)
            return -float(nearest.mean() if self.kind == "medoids" else nearest.max())
        parts = []
        for at in blocks:
            block = distances(self.points[picks[at]], self.points[picks], self.metric)
            block[np.arange(len(at)), at] = np.inf if self.kind == "min" else 0
            parts.append(block.min() if self.kind == "min" else block.sum() / 2)
        return float(min(parts) if self.kind == "min" else sum(parts))


class Columns:
    """Σ over the columns of a curve of their totals, or with no curve of their maxima."""

    def __init__(self, matrix, curve=None) -> None:
        self.matrix, self.curve = sparse.csr_array(matrix, dtype=float), curve
        self.n = matrix.shape[0]
        self.held = np.zeros(matrix.shape[1])
        self.rows = np.repeat(np.arange(self.n), np.diff(self.matrix.indptr))

    def gains(self) -> np.ndarray:
        columns, entries = self.matrix.indices, self.matrix.data
        before = self.held[columns]
        if self.curve is None:
            return np.bincount(self.rows, np.maximum(entries - before, 0), self.n)
        rises = self.curve(before + entries, columns) - self.curve(before, columns)
        return np.bincount(self.rows, rises, self.n)

    def add(self, element: int) -> None:
        row = self.matrix[[element]].toarray()[0]
        self.held = np.maximum(self.held, row) if self.curve is None else self.held + row

    def value(self, picks: np.ndarray) -> float:
        if self.curve is None:
            return float(self.matrix[picks].max(axis=0).sum())
        return float(self.curve(self.matrix[picks].sum(axis=0), slice(None)).sum())


class Pairs:
    """Σ rewards − penalty · Σ weights within the set, for symmetric weights."""

    def __init__(self, weights, rewards: np.ndarray, penalty: float) -> None:
        self.weights, self.rewards, self.penalty = sparse.csr_array(weights), rewards, penalty
        self.n = len(rewards)
        self.held = rewards - penalty * self.weights.diagonal()

    def gains(self) -> np.ndarray:
        return self.held

    def add(self, element: int) -> None:
        self.held = self.held - 2 * self.penalty * self.weights[[element]].toarray()[0]

    def value(self, picks: np.ndarray) -> float:
        within = self.weights[picks][:, picks].sum()
        return float(self.rewards[picks].sum() - self.penalty * within)


class Determinant:
    """log det(I + Σ x xᵀ)."""

    def __init__(self, rows) -> None:
        self.rows = np.asarray(rows, float)
        self.n = len(self.rows)
        self.inverse = np.eye(self.rows.shape[1])
        self.variances = (self.rows**2).sum(1)

    def gains(self) -> np.ndarray:
        return np.log1p(self.variances)

    def add(self, element: int) -> None:
        way = self.inverse @ self.rows[element] / np.sqrt(1 + self.variances[element])
        self.inverse -= np.outer(way, way)
        self.variances = self.variances - (self.rows @ way) ** 2

    def value(self, picks: np.ndarray) -> float:
        chosen = self.rows[picks]
        return float(np.linalg.slogdet(np.eye(len(self.inverse)) + chosen.T @ chosen)[1])


class Variance(Determinant):
    """1 / trace (Σ x xᵀ)⁻¹. Greedy sees the sum with I added, so that it can start."""

    def gains(self) -> np.ndarray:
        reductions = ((self.rows @ self.inverse) ** 2).sum(1) / (1 + self.variances)
        return 1 / (self.inverse.trace() - reductions) - 1 / self.inverse.trace()

    def value(self, picks: np.ndarray) -> float:
        return float(1 / (np.linalg.svd(self.rows[picks], compute_uv=False) ** -2).sum())


class Discrepancy:
    """2 less the maximum mean discrepancy from a target. Greedy is kernel herding."""

    def __init__(self, rows, target, bandwidth: float) -> None:
        self.rows, self.bandwidth = rows, bandwidth
        self.n = len(rows)
        self.means = self.sums(rows, target) / len(target)
        self.within = self.sums(target, target).sum() / len(target) ** 2
        self.held, self.picks = np.zeros(self.n), []

    def sums(self, rows, others) -> np.ndarray:
        parts = np.array_split(rows, len(rows) * len(others) // 10**6 + 1)
        squares = (distances(part, others, "sqeuclidean") for part in parts)
        return np.concatenate([np.exp(each / -2 / self.bandwidth**2).sum(1) for each in squares])

    def worth(self, pairs, means, size: int):
        return 2 - np.sqrt(np.maximum(pairs / size**2 - 2 * means / size + self.within, 0))

    def gains(self) -> np.ndarray:
        """They are off by a constant."""
        pairs = self.held[self.picks].sum() + 2 * self.held + 1
        return self.worth(pairs, self.means[self.picks].sum() + self.means, len(self.picks) + 1)

    def add(self, element: int) -> None:
        self.held += self.sums(self.rows, self.rows[[element]])
        self.picks.append(element)

    def value(self, picks: np.ndarray) -> float:
        pairs = self.sums(self.rows[picks], self.rows[picks]).sum()
        return float(self.worth(pairs, self.means[picks].sum(), len(picks)))
