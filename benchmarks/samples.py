"""`MMD` beside kernel herding with swaps, and beside `goodpoints` if that is installed.

python -m benchmarks.samples [--large]
"""

import argparse
import importlib.util
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

import submodkit as sk
from benchmarks.measure import peak_megabytes, print_header, print_row
from submodkit import functions as fn
from submodkit.functions._mmd import function as mmd

SEEDS = 5


def normal(rng: np.random.Generator, count: int, width: int) -> np.ndarray:
    return rng.standard_normal((count, width))


def clusters(rng: np.random.Generator, count: int, width: int) -> np.ndarray:
    """Twenty of unequal size and spread."""
    labels = (20 * rng.random(count) ** 2).astype(int)
    spread = rng.uniform(0.3, 1.2, (20, 1))[labels]
    return spread * normal(rng, count, width) + 2 * normal(rng, 20, width)[labels]


def cases() -> Iterator[tuple[Callable[..., np.ndarray], int, int, int]]:
    """Compress++ picks √n of n rows, where n is a power of 4."""
    for draw in (normal, clusters):
        yield draw, 64, 4096, 32
        yield draw, 128, 16_384, 6


def cpu_timed(call: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = time.process_time()
    answer = call(*arguments)
    return time.process_time() - began, answer


def herding_with_swaps(points: np.ndarray, count: int, bandwidth: float, seed: int) -> list[int]:
    """Greedy, and then each pick is replaced by the best row until none changes."""
    scaled = points / bandwidth
    halves = np.vecdot(scaled, scaled) / 2

    def kernel(rows: Any) -> np.ndarray:
        return np.exp(scaled[rows] @ scaled.T - halves[rows, None] - halves)

    bands = range(0, len(points), 64)
    means = np.concatenate([kernel(slice(top, top + 64)).mean(axis=1) for top in bands])
    sums = np.zeros(len(points))
    picks: list[int] = []

    def best(others: list[int]) -> int:
        scores = sums - (len(others) + 1) * means
        scores[others] = np.inf
        return int(scores.argmin())

    for _ in range(count):
        picks.append(best(picks))
        sums += kernel(picks[-1])
    before = None
    while picks != before:
        before = picks.copy()
        for place in range(count):
            sums -= kernel(picks[place])
            picks[place] = best(picks[:place] + picks[place + 1 :])
            sums += kernel(picks[place])
    return picks


def compress(points: np.ndarray, count: int, bandwidth: float, seed: int) -> np.ndarray:
    from goodpoints.compress import compresspp_kt

    picks = compresspp_kt(points, b"gaussian", np.array([2 * bandwidth**2]), g=4, seed=seed)
    assert len(picks) == count
    return picks


def ours(points: np.ndarray, count: int, bandwidth: float, seed: int) -> list[int]:
    return sk.maximize(sk.Problem(fn.MMD(points, bandwidth=bandwidth), count), seed=seed).selected


def at_random(points: np.ndarray, count: int, bandwidth: float, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(len(points))[:count]


def compare() -> None:
    methods = {"`MMD`": ours, "Herding with swaps": herding_with_swaps, "Random": at_random}
    if importlib.util.find_spec("goodpoints"):
        methods["`goodpoints`"] = compress
    for method in methods.values():  # loads the modules
        method(normal(np.random.default_rng(0), 1024, 2), 32, 1.0, 0)
    print_header("Rows", *methods)
    for draw, count, rows, width in cases():
        figures = np.zeros((len(methods), 2))
        for seed in range(SEEDS):
            points = draw(np.random.default_rng(seed), rows, width)
            judge = fn.MMD(points)
            for figure, method in zip(figures, methods.values(), strict=True):
                seconds, picks = cpu_timed(method, points, count, judge.bandwidth, seed)
                figure += (judge.loss.of(np.array(picks, np.intp)), seconds)
        cells = [f"{loss:.3g} in {seconds:.2f} s" for loss, seconds in figures / SEEDS]
        print_row([f"{count} of {rows:,} × {width}, {draw.__name__}", *cells])


def large() -> None:
    print_header("Rows", "Building, s", "Solving, s", "MB", "Reported", "Exact", "Random")
    for rows, width in ((70_000, 6), (70_000, 32), (1_000_000, 6)):
        points = clusters(np.random.default_rng(0), rows, width)
        building, function = cpu_timed(fn.MMD, points)
        solving, result = cpu_timed(sk.maximize, sk.Problem(function, 1000))
        exact = "not computed"
        if rows < 100_000:
            with mock.patch.object(mmd, "EXACT_UP_TO", np.inf):
                exact = fn.MMD(points).loss.of(np.array(result.selected))
        drawn = function.loss.of(at_random(points, 1000, 0, 1))
        name = f"1,000 of {rows:,} × {width}"
        print_row([name, building, solving, round(peak_megabytes()), result.loss, exact, drawn])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="1,000 of up to a million rows")
    large() if parser.parse_args().large else compare()
