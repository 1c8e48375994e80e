"""Certificates for log-determinants, beside 300 plain Frank–Wolfe steps.

    python -m benchmarks.determinant [scale]

On a kernel of high rank those steps take minutes. There a few are taken, to find a point of the
relaxation: no number of steps can bring the bound below its value.
"""

import itertools
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular
from scipy.spatial.distance import cdist

import submodkit as sk
from benchmarks.measure import in_fresh_process, peak_megabytes, print_header, print_row, timed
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


def frank_wolfe(kernel: Any, start: list[int]) -> tuple[float, float]:
    """Maximise log det(I + Σ x vvᵀ) with Σ x ≤ k. Return the best value, and the lowest tangent."""
    triangle, order, rank, _ = lapack.dpstrf(kernel, tol=1e-10, lower=True)
    vectors = np.tril(triangle[:, :rank])[order.argsort()] if rank <= 500 else None
    point, value, bound = np.zeros(len(kernel)), 0.0, np.inf
    point[start] = 1
    for step in range(12 if vectors is None else 300):
        support = point.nonzero()[0]
        roots = np.sqrt(point[support])
        if vectors is None:
            rows = kernel[support] * roots[:, None]
            factor = cholesky(np.eye(len(support)) + rows[:, support] * roots, lower=True)
            slopes = 1 - (solve_triangular(factor, rows, lower=True) ** 2).sum(axis=0)
        else:
            rows = vectors[support] * roots[:, None]
            factor = cholesky(np.eye(rank) + rows.T @ rows, lower=True)
            slopes = (solve_triangular(factor, vectors.T, lower=True) ** 2).sum(axis=0)
        choice = np.zeros(len(point))
        choice[np.argsort(slopes)[-len(start) :]] = 1
        height = 2 * np.log(factor.diagonal()).sum()
        value, bound = max(value, height), min(bound, height + slopes @ (choice - point))
        point += (choice - point) * 2 / (step + 3)
    return float(value), np.inf if vectors is None else float(bound)


def solve(function: sk.SetFunction, picks: int = PICKS, algorithm: str = "auto") -> sk.Result:
    return sk.maximize(sk.Problem(function, [sk.Cardinality(picks)]), algorithm)


def at_scale(size: int, metric: str, algorithm: str) -> list[Any]:
    """Return the certificate, the seconds, and the megabytes beyond the data."""
    rng = np.random.default_rng(0)
    points = rng.standard_normal((size, 64), np.float32)
    centres = rng.normal(size=(30, 64))
    for at, centre in enumerate(centres):
        points[at :: len(centres)] += centre
    solve(fn.LogDeterminant.from_features(points[:10_000], metric), 2, "uc")  # loads the kernels
    before = peak_megabytes()
    seconds, result = timed(
        lambda: solve(fn.LogDeterminant.from_features(points, metric), PICKS, algorithm)
    )
    certified = f"{result.ratio:.1%}" if result.ratio else ""
    return [f"{result.value:.2f}", certified, seconds, round(peak_megabytes() - before)]


def scale() -> None:
    print_header("Rows", "Metric", "Algorithm", "Value", "Certified", "Seconds", "MB")
    tenfold = itertools.product([10 * SIZE], ("cosine", "rbf"), ("uc", "auto"))
    for case in (*tenfold, (100 * SIZE, "cosine", "uc")):
        figures = in_fresh_process("benchmarks.determinant", "at_scale", *case)
        print_row([f"{case[0]:,}", *case[1:], *figures])


def certificates() -> None:
    print_header(
        "Columns, metric", "Greedy", "`auto`", "Certified", "By Frank–Wolfe", "Seconds",
        "Certified from the kernel", "Seconds",
    )  # fmt: skip
    for points, metric in cases():
        kernel = kernel_of(points, metric)
        seconds, result = timed(lambda: solve(fn.LogDeterminant.from_features(points, metric)))  # noqa: B023
        stored_seconds, stored = timed(lambda: solve(fn.LogDeterminant(kernel)))  # noqa: B023
        greedy = solve(fn.LogDeterminant(kernel), algorithm="uc")
        reached, bound = frank_wolfe(kernel, greedy.selected)
        plain = f"{result.value / bound:.2%}"
        plain = plain if bound < np.inf else f"at most {result.value / reached:.2%}"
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
    scale() if sys.argv[1:] == ["scale"] else certificates()
