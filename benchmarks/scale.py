"""Distributed and streaming selection beside one machine: `python -m benchmarks.scale`."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import submodkit as sk
from benchmarks.measure import in_fresh_process, peak_megabytes, print_header, print_row, timed

CHUNK_ROWS, MEDOIDS = 250_000, 200


def features(index: int) -> np.ndarray:
    """Chunks favour different features, so that no single one would do."""
    rng = np.random.default_rng(index)
    return rng.random((CHUNK_ROWS, 64), np.float32) ** 4 * rng.random(64, np.float32)


def points(index: int) -> np.ndarray:
    """Likewise, they favour different ones of 300 unit Gaussians with sizes of 1 / rank."""
    centres = 1.5 * np.random.default_rng(0).standard_normal((300, 32), np.float32)
    rng = np.random.default_rng([1, index])
    sizes = rng.random(300) ** 4 / np.arange(1, 301)
    rows = rng.standard_normal((CHUNK_ROWS, 32), np.float32)
    return rows + centres[rng.choice(300, CHUNK_ROWS, p=sizes / sizes.sum())]


def by_features(rows: np.ndarray) -> sk.Problem:
    return sk.Problem(sk.functions.FeatureBased(rows), sk.Cardinality(1000))


def by_distance(rows: np.ndarray) -> sk.Problem:
    return sk.Problem(sk.functions.Medoids(rows, "sqeuclidean"), sk.Cardinality(MEDOIDS))


def value_of(picks: np.ndarray, loaders: list[Any]) -> float:
    return float(np.sqrt(picks.sum(axis=0)).sum())


def loss_of(picks: np.ndarray, loaders: list[Any]) -> float:
    total, squares = 0.0, (picks**2).sum(axis=1)
    for load in loaders:
        for rows in np.split(load().astype(float), 10):
            total += (squares - 2 * rows @ picks.T).min(axis=1).sum() + (rows**2).sum()
    return total / (len(loaders) * CHUNK_ROWS)


JOBS = {
    "features": (features, by_features, "uc", value_of, "Value"),
    "medoids": (points, by_distance, "auto", loss_of, "Mean squared distance"),
}


def mini_batch_k_means(loaders: list[Any]) -> list[int]:
    """One pass to fit, and a second to find the row nearest to each centre."""
    from sklearn.cluster import MiniBatchKMeans
    from sklearn.metrics import pairwise_distances_argmin_min

    model = MiniBatchKMeans(MEDOIDS, random_state=0)
    for load in loaders:
        for rows in np.split(load(), 25):
            model.partial_fit(rows)
    found = [pairwise_distances_argmin_min(model.cluster_centers_, load()) for load in loaders]
    rows, gaps = map(np.array, zip(*found, strict=True))
    chunk = gaps.argmin(axis=0)
    return chunk * CHUNK_ROWS + rows[chunk, np.arange(MEDOIDS)]


def solve(job: str, method: str, chunks: int) -> list[Any]:
    """Run in a fresh process. The times include making the data."""
    chunk, build, algorithm, judge, _ = JOBS[job]
    loaders = [functools.partial(chunk, index) for index in range(chunks)]
    methods: dict[str, Callable[[], Any]] = {
        "One process": lambda: (
            sk.maximize(build(np.vstack([load() for load in loaders])), algorithm).selected
        ),
        "Dask": lambda: sk.maximize_distributed(loaders, build).selected,
        "Stream": lambda: sk.maximize_stream((load() for load in loaders), build).selected,
        "MiniBatchKMeans": lambda: mini_batch_k_means(loaders),
        "Random": lambda: np.random.default_rng(0).choice(chunks * CHUNK_ROWS, MEDOIDS, False),
    }
    seconds, selected = timed(methods[method])
    memory, (which, row) = peak_megabytes(), np.divmod(selected, CHUNK_ROWS)
    picks = np.vstack([load()[row[which == i]] for i, load in enumerate(loaders)])
    return [judge(picks.astype(float), loaders), seconds, round(memory)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chunks", type=int, default=8, help=f"of {CHUNK_ROWS:,} rows each")
    parser.add_argument("--job", choices=JOBS, action="append")
    options = parser.parse_args()
    for job in options.job or JOBS:
        print_header("Method", JOBS[job][-1], "Of the first", "Seconds", "Caller's peak MB")
        peers, first = ["MiniBatchKMeans", "Random"] * (job == "medoids"), 0.0
        for method in ("One process", "Dask", "Stream", *peers):
            score, *costs = in_fresh_process(
                "benchmarks.scale", "solve", job, method, options.chunks
            )
            first = first or score
            print_row([method, f"{score:.2f}", f"{score / first:.2%}", *costs])


if __name__ == "__main__":
    main()
