"""`submodkit compile`: fill the kernel cache, by solving a small problem of each kind.

A kernel is compiled for the types that it is first called with. So the problems cover every
function, metric and storage, and the size thresholds are lowered until small ones use the kernels.
"""

import argparse
import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from submodkit._algorithms.auto import Auto
from submodkit._base import thresholds
from submodkit._model.constraints import Conflicts, Knapsack, Quota
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import Problem
from submodkit._plugins.hooks import Command
from submodkit._solve.maximize import maximize

_SIZE = 300
_EFFORT = 0.02
_ALWAYS_COMPILED = {name: 1 for name in vars(thresholds) if name.startswith("COMPILE_")}
_AS_IF_LARGE = {
    "SKETCH_FROM": 1,
    "STORE_DISTANCES_UP_TO": 0,
    "STREAM_CLIENTS_FROM": 1,
    "JOIN_DIRECTLY_UP_TO": 0,
    "MANY_PICKS_FROM": 30,
    "PRODUCTS_PICKS_FROM": 1,
}


@contextlib.contextmanager
def _thresholds_at(values: dict[str, int]) -> Iterator[None]:
    usual = {name: getattr(thresholds, name) for name in values}
    vars(thresholds).update(values)
    try:
        yield
    finally:
        vars(thresholds).update(usual)


def _solve(function: SetFunction, limits: Any = 8) -> None:
    maximize(Problem(function, limits), Auto(_EFFORT))


def _of_distances(rng: np.random.Generator) -> None:
    from scipy.sparse import csr_array

    from submodkit import functions as fn

    narrow = rng.random((_SIZE, 2))
    wide = rng.random((_SIZE, 64)) ** 3
    inputs: list[tuple[Any, Any]] = [(narrow, "haversine"), (wide > 0.5, "jaccard")]
    for points in (narrow, wide, csr_array(wide * (wide > 0.9))):
        for kind in (np.float64, np.float32):
            metrics = ("euclidean", "sqeuclidean", "cosine", "manhattan")
            inputs += [(points.astype(kind), metric) for metric in metrics]
    for points, metric in inputs:
        _solve(fn.Medoids(points, metric))
        _solve(fn.Medoids(points, metric), _SIZE // 5)
        _solve(fn.Centers(points, metric))
    with _thresholds_at({"SHORTLIST_UP_TO": 20_000}):
        _solve(fn.Medoids(rng.random((4 * _SIZE, 2))))
    trips = np.linalg.norm(narrow[:, None] - narrow, axis=2)
    _solve(fn.Medoids(np.where(trips < 0.2, trips, np.inf), "precomputed"), 16)
    _solve(fn.Dispersion(wide))
    _solve(fn.Dispersion(wide, kind="sum"))
    _solve(fn.Modular(np.ones(_SIZE)), Conflicts.within(narrow, 0.1))
    _solve(fn.Modular(np.ones(_SIZE)), Conflicts.within(wide, 2.5))


def _of_matrices(rng: np.random.Generator) -> None:
    from scipy.sparse import csr_array

    from submodkit import functions as fn
    from submodkit._solve.cover import cover

    dense = rng.random((_SIZE, _SIZE)) ** 30
    dense = np.where(dense > 0.1, dense, 0)
    dense = (dense + dense.T) / 2
    for kind in (np.float64, np.float32):
        for matrix in (dense.astype(kind), csr_array(dense.astype(kind))):
            for weights in (None, rng.random(_SIZE)):
                _solve(fn.FacilityLocation(matrix, weights))
                _solve(fn.Coverage(matrix, weights))
                _solve(fn.ThresholdCoverage(matrix, 1.0, weights))
                _solve(fn.ProbabilisticCoverage(matrix, weights))
                for concave in ("sqrt", "log1p", "ratio"):
                    _solve(fn.FeatureBased(matrix, concave, weights))
            _solve(fn.GraphCut(matrix, 1.0), _SIZE // 4)
        features = rng.random((10 * _SIZE, 100)).astype(kind)
        _solve(fn.LogDeterminant.from_features(features, "dot"), 20)
    _solve(fn.Coverage(rng.integers(_SIZE, size=(_SIZE, 9)).tolist()))
    _solve(fn.FacilityLocation(np.tile(dense, 4)))
    _solve(fn.Coverage(dense), Knapsack(rng.uniform(1, 2, _SIZE), 12))
    with _thresholds_at({"REFILL_FROM": 0}):
        _solve(
            fn.Separable([fn.FacilityLocation(dense)] * 4), Quota(np.arange(4 * _SIZE) % _SIZE, 1)
        )
    maximize(Problem(fn.Coverage(dense), 4), "exact")
    cover(fn.Coverage(dense), algorithm=Auto(_EFFORT))
    uneven = rng.lognormal(0, 2, (_SIZE, 5))
    cover(fn.ThresholdCoverage(uneven, uneven.sum(axis=0) / 2), algorithm=Auto(_EFFORT))


def _at_both_sizes(solve_all: Callable[[np.random.Generator], None]) -> None:
    for values in (_ALWAYS_COMPILED, _ALWAYS_COMPILED | _AS_IF_LARGE):
        with _thresholds_at(values):
            solve_all(np.random.default_rng(0))


def _run(options: argparse.Namespace) -> None:
    steps: dict[str, Callable[[], None]] = {
        "functions of distances": functools.partial(_at_both_sizes, _of_distances),
        "functions of matrices": functools.partial(_at_both_sizes, _of_matrices),
    }
    for name, domain in options.submodkit_registry.domains.items():
        steps[name] = domain.warm_up
    for name, step in steps.items():
        began = time.perf_counter()
        step()
        print(f"{name}: {time.perf_counter() - began:.1f} s", flush=True)


COMMAND = Command(
    "compile",
    "Compile the numba code now, so that later runs start at once.",
    lambda parser: None,
    _run,
)
