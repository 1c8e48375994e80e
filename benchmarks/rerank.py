"""Diverse re-ranking beside pyversity's DPP, for the whole call from float32 embeddings.

python -m benchmarks.rerank
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyversity import diversify

import submodkit as sk
from benchmarks.measure import print_header, print_row, timed
from submodkit import functions as fn

SIZES = ((100, 384, 10), (1000, 768, 20), (10_000, 384, 50))


def cases(size: int, width: int) -> Iterator[tuple[str, Any, Any]]:
    """Lazy evaluation saves less where the scores are close and the rows alike."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(size, width))
    yield "Independent rows, uniform scores", noise, rng.random(size)
    topics = rng.normal(size=(20, width))[rng.integers(20, size=size)]
    rows = 0.7 * rng.normal(size=width) + topics + noise
    query = rows[:5].sum(axis=0)
    cosines = rows @ query / np.linalg.norm(rows, axis=1) / np.linalg.norm(query)
    yield "20 topics, cosine to a query", rows, cosines
    yield "20 topics, equal scores", rows, np.ones(size)


def rerank(embeddings: Any, scores: Any, k: int) -> Any:
    function = fn.LogDeterminant.from_features(embeddings, "cosine") + fn.Modular(scores)
    return sk.maximize(sk.Problem(function, [sk.Cardinality(k)]), "uc")


def main() -> None:
    print_header("Rows × columns, k", "Data", "submodkit, ms", "pyversity, ms", "Ratio")
    for size, width, k in SIZES:
        for name, rows, scores in cases(size, width):
            arguments = (rows.astype(np.float32), scores, k)
            calls = (
                functools.partial(rerank, *arguments),
                functools.partial(diversify, *arguments, strategy="dpp"),
            )
            # In turns of five, so that both meet the same machine and each finds its cache warm.
            turns = range(max(3, 4000 // size))
            seconds = [[[timed(call)[0] for _ in range(5)] for call in calls] for _ in turns]
            ours, theirs = np.median(seconds, axis=(0, 2))
            print_row([f"{size:,} × {width}, {k}", name, 1e3 * ours, 1e3 * theirs, ours / theirs])


if __name__ == "__main__":
    main()
