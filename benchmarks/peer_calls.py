"""How each library is called. Each gets its input in its own form before the clock starts."""

import itertools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.measure import peak_megabytes, timed
from benchmarks.peer_cases import CASES, Case, costs_of

# Returns the selection, and the seconds spent compiling or constructing.
Call = Callable[[], tuple[list[int], float]]


def load(path: str) -> Any:
    return sparse.load_npz(path) if Path(path).suffix == ".npz" else np.load(path)


def _python_sets(data: Any) -> list[set[int]]:
    return [set(data.indices[a:b].tolist()) for a, b in itertools.pairwise(data.indptr)]


def _submodkit(case: Case, data: Any, costs: Any, algorithm: str | None = None) -> Call:
    def call() -> tuple[list[int], float]:
        import submodkit as sk
        from submodkit.functions import Coverage, FacilityLocation, FeatureBased

        kinds = {"facility": FacilityLocation, "features": FeatureBased, "coverage": Coverage}
        limit = sk.Cardinality(case.limit) if costs is None else sk.Knapsack(costs, case.limit)
        problem = sk.Problem(kinds[case.kind](data), [limit])
        return sk.maximize(problem, algorithm or ("uc" if costs is None else "wcb")).selected, 0.0

    return call


def _apricot(case: Case, data: Any, costs: Any) -> Call:
    def call() -> tuple[list[int], float]:
        import apricot

        if case.kind == "facility":
            selector = apricot.FacilityLocationSelection(
                case.limit, "precomputed", optimizer="lazy"
            )
        elif case.kind == "features":
            selector = apricot.FeatureBasedSelection(case.limit, "sqrt", optimizer="lazy")
        else:
            selector = apricot.MaxCoverageSelection(case.limit, optimizer="lazy")
        initialize, compiling = selector._initialize, []  # where it compiles its kernels
        selector._initialize = lambda X: compiling.append(timed(lambda: initialize(X))[0])
        return selector.fit(data, sample_cost=costs).ranking.tolist(), sum(compiling)

    return call


def _submodlib(case: Case, data: Any, costs: Any) -> Call:
    count, width = data.shape
    given = _python_sets(data) if case.kind == "coverage" else data
    if case.kind == "facility" and sparse.issparse(data):
        given = data.T.tocsr()  # its rows are the points to represent
    priced = {} if costs is None else {"costs": costs.tolist(), "costSensitiveGreedy": True}

    def construct() -> Any:
        import submodlib
        from submodlib_cpp import FeatureBased

        if case.kind == "coverage":
            return submodlib.SetCoverFunction(count, given, width)
        if case.kind == "features":
            root = FeatureBased.squareRoot
            return submodlib.FeatureBasedFunction(count, given, width, False, mode=root)
        if sparse.issparse(given):
            return submodlib.FacilityLocationFunction(count, "sparse", sijs=given, num_neighbors=20)
        return submodlib.FacilityLocationFunction(count, "dense", False, sijs=given)

    def call() -> tuple[list[int], float]:
        seconds, function = timed(construct)
        picks = function.maximize(case.limit, "LazyGreedy", show_progress=False, **priced)
        return [index for index, _ in picks], seconds

    return call


LIBRARIES: dict[str, Callable[[Case, Any, Any], Call]] = {
    "submodkit": _submodkit,
    "submodkit auto": lambda case, data, costs: _submodkit(case, data, costs, "auto"),
    "submodkit on Python sets": lambda case, data, costs: _submodkit(
        case, _python_sets(data), costs
    ),
    "apricot": _apricot,
    "submodlib": _submodlib,
}


def measure(library: str, name: str, path: str, repeats: int) -> dict[str, Any]:
    """Run in a fresh process: one cold call, imports included, then the warm ones."""
    case, data = CASES[name], load(path)
    call = LIBRARIES[library](case, data, costs_of(case, data.shape[0]))
    cold, (selected, _) = timed(call)
    whole, bare, stop = [], [], time.perf_counter() + 15
    while len(whole) < repeats and time.perf_counter() < stop:
        seconds, (_, setup) = timed(call)
        whole.append(seconds)
        bare.append(seconds - setup)
    times = {"cold": cold, "warm": min(whole, default=cold), "bare": min(bare, default=cold)}
    return {**times, "selected": selected, "memory": peak_megabytes()}
