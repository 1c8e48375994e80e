"""The p-median problem beside FasterPAM, and dense facility location.

    python -m benchmarks.pmedian [FOLDER with OR-Library's pmed*.txt] [--optima FILE]

Of OR-Library's 40 sizes, those that are not in the folder are generated as it describes them:
a random graph with n²/50 edges of lengths 1 to 100, and its shortest paths. HiGHS proves every
optimum beforehand; `--optima` keeps them between runs.
"""

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import shortest_path

import submodkit as sk
from submodkit import functions as fn

SIZES = [
    *[(100, p) for p in (5, 10, 10, 20, 33)],
    *[(n, p) for n in range(200, 700, 100) for p in (5, 10, n // 10, n // 5, round(n / 3))],
    *[(700, p) for p in (5, 10, 70, 140)],
    *[(n, p) for n in (800, 900) for p in (5, 10, n // 10)],
]


def problem(number, folder):
    """Return the distances and p."""
    n, p = SIZES[number - 1]
    if folder and (path := folder / f"pmed{number}.txt").exists():
        (n, _, p), *edges = np.loadtxt(path, int).tolist()
    else:
        rng, count = np.random.default_rng(number), n * n // 50
        ends = rng.integers(1, n + 1, (count, 2))
        ends[: n - 1] = np.arange(1, n)[:, None] + [0, 1]  # a path keeps the graph connected
        edges = np.column_stack([ends, rng.integers(1, 101, count)]).tolist()
    lengths = np.zeros((n, n))
    for a, b, length in edges:
        lengths[a - 1, b - 1] = lengths[b - 1, a - 1] = length
    return shortest_path(lengths, directed=False), p


def proven_optimum(distances, p, start):
    """Solve the radius model of Elloumi with HiGHS, deepening it until it is exact."""
    n = len(distances)
    radii = np.sort(distances[start], axis=0)[1] + 1
    while True:
        entries, costs, firsts = [], [np.zeros(n)], []
        for client in range(n):
            near = (distances[:, client] < radii[client]).nonzero()[0]
            levels, ranks = np.unique(distances[near, client], return_inverse=True)
            rows = len(firsts) + np.arange(len(levels))
            entries += [(rows[ranks], near, 1), (rows, n + rows, 1), (rows[1:], n + rows[:-1], -1)]
            costs.append(np.diff(levels, append=radii[client]))
            firsts += [1] + [0] * (len(levels) - 1)
        rows, columns, signs = np.hstack([np.broadcast_arrays(*entry) for entry in entries])
        opened = np.arange(n + len(firsts)) < n
        solved = optimize.milp(
            np.concatenate(costs),
            integrality=opened,
            bounds=(0, 1),
            constraints=[(sparse.csr_array((signs, (rows, columns))), firsts), (opened, p, p)],
            options={"mip_rel_gap": 0},
        )
        served = np.sort(distances[solved.x[:n] > 0.5], axis=0)
        if served[0].sum() == round(solved.fun):
            return round(solved.fun)
        radii = np.maximum(radii, served[1] + 1)


def fasterpam(distances, p):
    import kmedoids

    runs = (kmedoids.fasterpam(distances, p, random_state=seed) for seed in range(100))
    return min(runs, key=lambda run: run.loss).medoids, None


def medoids(distances, p):
    result = sk.maximize(sk.Problem(fn.Medoids(distances, "precomputed"), sk.Cardinality(p)))
    return result.selected, result.loss_lower_bound * len(distances)


def facility(distances, p):
    top = distances.max()
    result = sk.maximize(sk.Problem(fn.FacilityLocation(top - distances), sk.Cardinality(p)))
    return result.selected, top * len(distances) - result.upper_bound
