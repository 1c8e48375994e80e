"""Check the expressions in docs/peers.md against apricot and submodlib.

pip install apricot-select submodlib-py
python -m benchmarks.peer_formulas
"""

import inspect
import re
import sys
from pathlib import Path
from typing import Any

import apricot
import numpy as np
import submodlib

from submodkit import functions as fn

PAGE = Path(__file__).parents[1] / "docs" / "peers.md"
ROW = re.compile(r"^\| `(\w+)` ?(\w*) \| `([^`]*fn\.[^`]*)`", re.M)
MEASURES = {
    "": "",
    "MI": "MutualInformation",
    "CG": "ConditionalGain",
    "CMI": "ConditionalMutualInformation",
}
N, CONCEPTS, ETA, NU, LAM, ALPHA, THRESHOLD = 20, 8, 0.7, 0.6, 0.4, 0.3, 1.5

RNG = np.random.default_rng(0)
POINTS = RNG.random((N + 5, CONCEPTS)) ** 3
UNIT = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
KERNEL, X = UNIT @ UNIT.T, POINTS[:N]
S, Q, P = KERNEL[:N, :N].copy(), KERNEL[N:-2, :N], KERNEL[-2:, :N]
SETS, WEIGHTS = [set(np.flatnonzero(row > 0.4).tolist()) for row in X], RNG.random(CONCEPTS)
ASKED, HIDDEN, CLUSTERS = {0, 1, 2, 5}, {2, 3}, np.arange(N) % 3


def custom(rows: Any) -> float:
    return float(np.sqrt(rows.sum(axis=0)).sum())


def ours(expression: str, measure: str) -> Any:
    queries = [N, N + 1, N + 2] * (measure != "CG")
    privates = [N + 3, N + 4] * (measure != "MI")
    kept, factors = [*range(N), *queries, *privates], np.array([ETA] * 3 + [NU] * 2)
    kernel = KERNEL.copy()
    kernel[:N, N:] *= factors
    kernel[N:, :N] *= factors[:, None]
    names = {
        "fn": fn, "np": np, "X": X, "S": S, "Q": Q, "P": P, "K": kernel[np.ix_(kept, kept)],
        "q": [*map(kept.index, queries)], "p": [*map(kept.index, privates)],
        "eta": ETA, "nu": NU, "lam": LAM, "alpha": ALPHA, "threshold": THRESHOLD, "f": custom,
        "sets": SETS, "probs": X, "w": WEIGHTS, "same": CLUSTERS[:, None] == CLUSTERS,
        "in_q": np.isin(range(CONCEPTS), [*ASKED]), "in_p": np.isin(range(CONCEPTS), [*HIDDEN]),
    }  # fmt: skip
    return eval(expression, names)


def of_submodlib(name: str) -> tuple[list[list[int]], list[float]]:
    """Return some sets, and their values."""
    build = getattr(submodlib, name)
    offered = {
        "n": N, "mode": "dense", "separate_rep": False, "lambdaVal": LAM,
        "sijs": S, "ggsijs": S, "data_sijs": S, "query_sijs": Q.T.copy(),
        "private_sijs": P.T.copy(), "query_query_sijs": KERNEL[N:-2, N:-2].copy(),
        "private_private_sijs": KERNEL[-2:, -2:].copy(),
        "query_private_sijs": KERNEL[N:-2, -2:].copy(), "num_queries": 3, "num_privates": 2,
        "magnificationEta": ETA, "queryDiversityEta": ETA, "privacyHardness": NU,
        "features": X.tolist(), "numFeatures": CONCEPTS, "sparse": False,
        "cover_set": SETS, "probs": X.tolist(), "num_concepts": CONCEPTS,
        "concept_weights": WEIGHTS.tolist(), "query_concepts": ASKED, "private_concepts": HIDDEN,
    }  # fmt: skip
    if name == "ClusteredFunction":
        offered |= {"f_name": "GraphCut", "data": X, "mode": "multi"}
        offered |= {"cluster_lab": CLUSTERS.tolist(), "num_clusters": 3}
    if name in ("FeatureBasedFunction", "ConcaveOverModularFunction"):
        del offered["mode"]  # there it is the curve
    wanted = inspect.signature(build).parameters
    function = build(**{key: value for key, value in offered.items() if key in wanted})
    sets = [RNG.choice(N, size, replace=False).tolist() for size in (1, 2, 3, 5, 8)]
    return sets, [function.evaluate(set(members)) for members in sets]


def of_apricot(name: str) -> tuple[list[list[int]], list[float]]:
    """Return the sets that its greedy passes through, and its sums of gains."""
    build = getattr(apricot, name)
    offered = {"optimizer": "naive", "alpha": ALPHA, "threshold": THRESHOLD, "function": custom}
    wanted = inspect.signature(build).parameters
    if name == "MixtureSelection":
        curves = [apricot.FeatureBasedSelection(5, curve) for curve in ("sqrt", "log")]
        offered |= {"functions": curves, "weights": np.array([1.0, 2.0])}
    elif "metric" in wanted:
        offered["metric"] = "ignore" if name == "CustomGraphSelection" else "precomputed"
    selector = build(5, **{key: value for key, value in offered.items() if key in wanted})
    selector.fit(S if "metric" in offered else X)
    return [selector.ranking[:size].tolist() for size in range(1, 6)], selector.gains.cumsum()


def main() -> None:
    exported = {name for name in vars(apricot) if re.fullmatch(r"(?!Base)\w+Selection", name)}
    exported |= {name for name in vars(submodlib) if re.fullmatch(r"\w+Function", name)}
    exported.remove("SetFunction")
    wrong = 0
    for name, measure, expression in ROW.findall(PAGE.read_text("utf-8")):
        theirs = of_apricot if name.endswith("Selection") else of_submodlib
        full = name if theirs is of_apricot else f"{name}{MEASURES[measure]}Function"
        (sets, values), function = theirs(full), ours(expression, measure)
        # submodlib computes in single precision.
        same = np.allclose([function(members) for members in sets], values, 1e-4, 1e-5)
        print(full, "agrees" if same else "DIFFERS")
        exported.discard(full)
        wrong += not same
    print("Not on the page:", ", ".join(sorted(exported)) or "none")
    sys.exit(bool(wrong or exported))


if __name__ == "__main__":
    main()
