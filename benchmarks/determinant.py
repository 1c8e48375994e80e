"""Certificates for log-determinants, beside 300 plain Frank–Wolfe steps.

    python -m benchmarks.determinant [--without-reference]

The reference approximates nothing, and takes minutes on the rbf kernels.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

import submodkit as sk
from benchmarks.measure import print_header, print_row, timed
from submodkit import functions as fn

SIZE, PICKS = 5000, 100


def cases() -> Iterator[tuple[Any, str]]:
    rng = np.random.default_rng(0)
    for width, metric in (
        (32, "dot"), (64, "cosine"), (384, "cosine"), (2, "rbf"), (8, "rbf"), (64, "rbf"),
    ):  # fmt: skip
        centres = rng.normal(size=(30, width))
        yield centres[rng.integers(30, size=SIZE)] + rng.normal(size=(SIZE, width)), metric


def kernel_of(points: Any, metric: str) -> Any:
    if metric == "rbf":
        return np.exp(-cdist(points, points, "sqeuclidean") / points.var(axis=0).sum())
    return points @ points.T if metric == "dot" else 1 - cdist(points, points, "cosine")


def frank_wolfe(points: Any, metric: str, start: list[int], steps: int = 300) -> float:
    """Return the lowest tangent bound on log det(I + Σ x vvᵀ), with Σ x ≤ k."""
    kernel, point, bound = kernel_of(points, metric), np.zeros(len(points)), np.inf
    vectors = points if metric == "dot" else points / np.linalg.norm(points, axis=1)[:, None]
    point[start] = 1
    for step in range(steps):
        support = point.nonzero()[0]
        roots = np.sqrt(point[support])
        if metric == "rbf":
            rows = kernel[support] * roots[:, None]
            factor = cholesky(np.eye(len(support)) + rows[:, support] * roots, lower=True)
            slopes = 1 - (solve_triangular(factor, rows, lower=True) ** 2).sum(axis=0)
        else:
            rows = vectors[support] * roots[:, None]
            factor = cholesky(np.eye(rows.shape[1]) + rows.T @ rows, lower=True)
            slopes = (solve_triangular(factor, vectors.T, lower=True) ** 2).sum(axis=0)
        choice = np.zeros(len(point))
        choice[np.argsort(slopes)[-len(start) :]] = 1
        bound = min(bound, 2 * np.log(factor.diagonal()).sum() + slopes @ (choice - point))
        point += (choice - point) * 2 / (step + 3)
    return float(bound)


def solve(function: sk.SetFunction, picks: int = PICKS, algorithm: str = "auto") -> sk.Result:
    return sk.maximize(sk.Problem(function, [sk.Cardinality(picks)]), algorithm)


def main() -> None:
    print_header(
        "Columns, metric", "Greedy", "`auto`", "Certified", "By Frank–Wolfe", "Seconds",
        "Certified from the kernel", "Seconds",
    )  # fmt: skip
    for points, metric in cases():
        kernel = kernel_of(points, metric)
        seconds, result = timed(lambda: solve(fn.LogDeterminant.from_features(points, metric)))  # noqa: B023
        stored_seconds, stored = timed(lambda: solve(fn.LogDeterminant(kernel)))  # noqa: B023
        greedy, plain = solve(fn.LogDeterminant(kernel), algorithm="uc"), ""
        if not sys.argv[1:]:
            plain = f"{result.value / frank_wolfe(points, metric, greedy.selected):.2%}"
        values = (f"{greedy.value:.3f}", f"{result.value:.3f}", f"{result.ratio:.2%}", plain)
        name = f"{points.shape[1]}, {metric}"
        print_row([name, *values, seconds, f"{stored.ratio:.2%}", stored_seconds])

    print_header("Sites", "k", "Greedy", "`auto`", "Certified", "Seconds")
    for size, picks in ((100, 10), (1000, 20), (1000, 100)):
        sites = np.random.default_rng(0).random((size, 2))
        function = fn.GaussianMutualInformation(np.exp(-cdist(sites, sites) / 0.3), 0.05)
        seconds, result = timed(lambda: solve(function, picks))  # noqa: B023
        values = (solve(function, picks, "uc").value, result.value)
        print_row([size, picks, *(f"{v:.3f}" for v in values), f"{result.ratio:.1%}", seconds])


if __name__ == "__main__":
    main()
