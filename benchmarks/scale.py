"""Distributed and streaming selection beside one machine: `python -m benchmarks.scale`."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import submodkit as sk
from benchmarks.measure import in_fresh_process, peak_megabytes, print_header, print_row, timed

CHUNK_ROWS = 250_000


def chunk(index: int) -> np.ndarray:
    """Chunks favour different features, so that no single one would do."""
    rng = np.random.default_rng(index)
    return rng.random((CHUNK_ROWS, 64), np.float32) ** 4 * rng.random(64, np.float32)


def build(rows: np.ndarray) -> sk.Problem:
    return sk.Problem(sk.functions.FeatureBased(rows), [sk.Cardinality(1000)])


def solve(method: str, chunks: int) -> list[Any]:
    """Run in a fresh process. The times include making the data."""
    loaders = [functools.partial(chunk, index) for index in range(chunks)]
    methods: dict[str, Callable[[], sk.Result]] = {
        "One machine": lambda: sk.maximize(build(np.vstack([load() for load in loaders])), "uc"),
        "Dask, local processes": lambda: sk.maximize_distributed(loaders, build),
        "Sieve, one pass": lambda: sk.maximize_stream((load() for load in loaders), build),
    }
    seconds, result = timed(methods[method])
    memory, (which, row) = peak_megabytes(), np.divmod(result.selected, CHUNK_ROWS)
    totals = sum(chunk(i)[row[which == i]].sum(axis=0, dtype=float) for i in range(chunks))
    return [float(np.sqrt(totals).sum()), seconds, round(memory)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chunks", type=int, default=20, help=f"of {CHUNK_ROWS:,} rows each")
    chunks, alone = parser.parse_args().chunks, 0.0
    print_header("Method", "Value", "Of one machine's", "Seconds", "Caller's peak MB")
    for method in ("One machine", "Dask, local processes", "Sieve, one pass"):
        value, *costs = in_fresh_process("benchmarks.scale", "solve", method, chunks)
        alone = alone or value
        print_row([method, f"{value:.2f}", f"{value / alone:.2%}", *costs])


if __name__ == "__main__":
    main()
