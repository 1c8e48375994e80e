"""The greedy rules beside an earlier release: `python -m benchmarks.release CHECKOUT`.

They must pick the same, and be no slower. The two versions take turns call by call, and the
median of the pairs' ratios counts, because a machine's speed drifts by more than they differ.
"""

import argparse
import compileall
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

PAIRS = 31
RULES = ("uc", "wcb", "density")
IMPORT = "import numpy, time; t = time.time(); import submodkit; print(time.time() - t)"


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


def serve() -> None:
    """Answer each line, a case and a rule, with the seconds of the whole call and its picks."""
    import numpy as np

    import submodkit as sk
    import submodkit_imvs as imvs

    def maker(build, k, rule):
        costs = np.random.default_rng(1).uniform(0.5, 1.5, (2, size := build().n))
        limits = {
            "uc": [sk.Cardinality(k)],
            "wcb": [sk.Knapsack(row, k) for row in costs],
            "density": [sk.Knapsack(costs[0], k), sk.Quota(np.arange(size) % 7, k // 5)],
        }
        return lambda: sk.Problem(build(), limits[rule])

    makers = {name: {r: maker(*case, r) for r in RULES} for name, case in cases().items()}
    video = imvs.build_problem(imvs.Scenario())
    makers["IMVS"] = dict.fromkeys(RULES, lambda: video)
    print(json.dumps(list(makers)), flush=True)
    for name, rule in map(json.loads, sys.stdin):
        began, result = time.perf_counter(), sk.maximize(makers[name][rule](), rule)
        print(json.dumps([time.perf_counter() - began, repr(result.selected)]), flush=True)


def inside(checkout: Path) -> dict:
    """Return the options of a subprocess that imports that checkout's code."""
    paths = os.pathsep.join(map(str, [checkout, checkout / "plugins"]))
    return {"cwd": checkout, "env": os.environ | {"PYTHONPATH": paths}}


def python_in(checkout: Path, *arguments: str) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], **inside(checkout), **pipes)


def ask(server: subprocess.Popen, name: str, rule: str) -> list:
    time.sleep(0.15)  # the other's BLAS threads spin for a tenth of a second
    print(json.dumps([name, rule]), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def main() -> None:
    from benchmarks.measure import print_header, print_row

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    checkouts = parser.parse_args().checkout.resolve(), Path(__file__).resolve().parents[1]
    for checkout in checkouts:
        compileall.compile_dir(checkout / "submodkit", quiet=1)
    imports = [
        [float(python_in(checkout, "-c", IMPORT).communicate()[0]) for checkout in checkouts]
        for _ in range(PAIRS)
    ]
    print_header("Time, as a share of the release's", "Same picks", *RULES)
    print_row(["Import, after numpy", "", statistics.median(new / old for old, new in imports)])
    servers = [python_in(checkout, __file__, "--serve") for checkout in checkouts]
    names, _ = (json.loads(server.stdout.readline()) for server in servers)
    for name in names:
        same, ratios = True, []
        for rule in RULES:
            pairs = [[ask(server, name, rule) for server in servers] for _ in range(PAIRS)]
            same &= all(old[1] == new[1] for old, new in pairs)
            ratios.append(statistics.median(new[0] / old[0] for old, new in pairs))
        print_row([name, "yes" if same else "NO", *ratios])
    for server in servers:
        server.communicate()


if __name__ == "__main__":
    serve() if "--serve" in sys.argv else main()
