"""The greedy rules beside an earlier release: `python -m benchmarks.release CHECKOUT`.

They must pick the same, and be no slower. The two versions take turns, in fresh processes.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

ROUNDS, REPEATS = 7, 3


def cases() -> dict:
    import numpy as np
    from scipy import sparse

    from submodkit import functions as fn

    rng = np.random.default_rng(0)
    points, features, small = (
        rng.normal(size=(2500, 16)),
        rng.random((20_000, 50)),
        rng.random((200, 30)),
    )
    links = sparse.csr_array(
        (
            rng.random(500_000),
            (rng.integers(20_000, size=500_000), rng.integers(5000, size=500_000)),
        )
    )
    links.data = np.minimum(links.data, 1)
    dense, kernel = fn.from_features(points), fn.from_features(points[:800], "rbf")
    return {
        "Dense facility location": (lambda: fn.FacilityLocation(dense), 100),
        "The same from features": (lambda: fn.FacilityLocation.from_features(points[:1000]), 30),
        "Sparse facility location": (lambda: fn.FacilityLocation(links), 500),
        "Coverage": (lambda: fn.Coverage(links), 300),
        "Small coverage": (lambda: fn.Coverage(small > 0.9), 5),
        "Probabilistic coverage": (lambda: fn.ProbabilisticCoverage(links), 200),
        "Saturated coverage": (lambda: fn.SaturatedCoverage(kernel, 0.02), 50),
        "Feature-based": (lambda: fn.FeatureBased(features), 100),
        "Log-determinant": (lambda: fn.LogDeterminant(kernel), 60),
        "Mutual information": (lambda: fn.GaussianMutualInformation(kernel[:300, :300], 0.1), 30),
        "Graph cut": (lambda: fn.GraphCut(kernel), 100),
        "Modular": (lambda: fn.Modular(features[:, 0]), 1000),
        "A sum": (lambda: fn.FacilityLocation(kernel) + 2 * fn.GraphCut(kernel), 50),
        "A plain function": (
            lambda: fn.FromCallable(lambda s: small[s].max(0, initial=0).sum(), 200),
            10,
        ),
    }


def measure() -> dict:
    """Return, for each case and rule, the least seconds and the picks."""
    import numpy as np

    began = time.perf_counter()
    import submodkit as sk

    found = {"Import, after numpy": [[time.perf_counter() - began, ""]]}
    import submodkit_imvs as imvs

    def best(solve, *arguments):
        seconds = []
        for _ in range(REPEATS):
            began, result = time.perf_counter(), solve(*arguments)
            seconds.append(time.perf_counter() - began)
        return [min(seconds), repr(result.selected)]

    def whole_call(build, limits, rule):
        return sk.maximize(sk.Problem(build(), limits), rule)

    for name, (build, k) in cases().items():
        costs = np.random.default_rng(1).uniform(0.5, 1.5, (2, size := build().n))
        limits = {
            "uc": [sk.Cardinality(k)],
            "wcb": [sk.Knapsack(row, k) for row in costs],
            "density": [sk.Knapsack(costs[0], k), sk.Quota(np.arange(size) % 7, k // 5)],
        }
        found[name] = [best(whole_call, build, limits[rule], rule) for rule in limits]
    problem = imvs.build_problem(imvs.Scenario())
    found["IMVS"] = [best(sk.maximize, problem, rule) for rule in ("uc", "wcb", "density")]
    return found


def measure_in(checkout: Path) -> dict:
    paths = {"PYTHONPATH": os.pathsep.join(map(str, [checkout, checkout / "plugins"]))}
    command = [sys.executable, __file__, "--measure"]
    return json.loads(subprocess.check_output(command, env=os.environ | paths))


def main() -> None:
    from benchmarks.measure import print_header, print_row

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    checkouts = parser.parse_args().checkout.resolve(), Path(__file__).resolve().parents[1]
    olds, news = zip(*([*map(measure_in, checkouts)] for _ in range(ROUNDS)), strict=True)
    print_header("Time, as a share of the release's", "Same picks", "uc", "wcb", "density")
    for name, rules in olds[0].items():
        same = [picks for _, picks in rules] == [picks for _, picks in news[0][name]]
        ratios = [
            min(new[name][rule][0] for new in news) / min(old[name][rule][0] for old in olds)
            for rule in range(len(rules))
        ]
        print_row([name, "yes" if same else "NO", *ratios])


if __name__ == "__main__":
    print(json.dumps(measure())) if "--measure" in sys.argv else main()
