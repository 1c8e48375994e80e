"""The p-median problem beside FasterPAM, and dense facility location.

    python -m benchmarks.pmedian [median] [dense] [exact] [capped] [--folder PMED_FILES] [--highs]

Of OR-Library's 40 sizes, those that are not in the folder are generated as it describes them:
a random graph with n²/50 edges of lengths 1 to 100, and its shortest paths. The optima are
proven by `exact`, or with `--highs` by that solver on a model of its own, which takes long.
"""

import argparse
import functools
from pathlib import Path

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

import submodkit as sk
from benchmarks.measure import print_header, print_row, timed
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

    runs = (kmedoids.fasterpam(distances.T, p, random_state=seed) for seed in range(100))
    return min(runs, key=lambda run: run.loss).medoids, None


def medoids(distances, p):
    result = sk.maximize(sk.Problem(fn.Medoids(distances, "precomputed"), sk.Cardinality(p)))
    return result.selected, result.loss_lower_bound * len(distances)


def facility(distances, p):
    top = distances.max()
    result = sk.maximize(sk.Problem(fn.FacilityLocation(top - distances), sk.Cardinality(p)))
    return result.selected, top * len(distances) - result.upper_bound


def total(distances, picks):
    return distances[picks].min(axis=0).sum()


def optimum_of(distances, p, highs):
    if highs:
        return proven_optimum(distances, p, fasterpam(distances, p)[0])
    problem = sk.Problem(fn.Medoids(distances, "precomputed"), sk.Cardinality(p))
    result = sk.maximize(problem, "exact", seed=1)
    assert result.stop_reason is sk.StopReason.OPTIMAL
    return total(distances, result.selected)


def median(options):
    methods = {"Medoids": medoids, "FacilityLocation": facility, "FasterPAM × 100": fasterpam}
    figures = {name: [] for name in methods}
    for method in methods.values():
        method(*problem(12, None))
    for number in range(1, len(SIZES) + 1):
        distances, p = problem(number, options.folder)
        optimum = optimum_of(distances, p, options.highs)
        for name, method in methods.items():
            seconds, (picks, bound) = timed(functools.partial(method, distances, p))
            assert (bound or 0) <= optimum * (1 + 1e-9) <= total(distances, picks) * (1 + 2e-9)
            found = total(distances, picks) == optimum
            figures[name].append((found, (bound or 0) / optimum, seconds))
    print_header("Method", "Optima of 40", "Mean bound", "Mean seconds")
    for name, rows in figures.items():
        found, bound, seconds = np.mean(rows, axis=0)
        print_row([name, round(found * len(rows)), f"{bound:.2%}" if bound else "none", seconds])


def similarities(n, seed=0):
    """Yield some kinds of matrix."""
    rng = np.random.default_rng(seed)
    plane, space = rng.random((n, 2)), rng.normal(size=(n, 16))
    yield "plane, 1 − distance / √2", 1 - cdist(plane, plane) / np.sqrt(2)
    for metric in ("euclidean", "rbf", "cosine"):
        yield f"16 columns, {metric}", fn.from_features(space, metric)
    yield "uniform entries", rng.random((n, n))


def best_swap(matrix, picks):
    """Return the most that any one swap adds, as a share of the value."""
    rests = (np.delete(matrix[picks], at, axis=0).max(axis=0) for at in range(len(picks)))
    best = max(np.maximum(matrix, rest).sum(axis=1).max() for rest in rests)
    return best / matrix[picks].max(axis=0).sum() - 1


def solved(matrix, k, algorithm="auto", **options):
    problem = sk.Problem(fn.FacilityLocation(matrix), sk.Cardinality(k))
    return sk.maximize(problem, algorithm, **options)


def dense(options):
    sizes, table = (450, 1000, 2000, 4000), {}
    solved(next(similarities(2100))[1], 3)
    for n in sizes:
        for name, matrix in similarities(n):
            seconds, result = timed(functools.partial(solved, matrix, 20))
            note = "; a swap improves" * bool(best_swap(matrix, result.selected) > 1e-12)
            table.setdefault(name, []).append(f"{result.ratio:.2%}; {seconds:.2f} s{note}")
    print_header("Certified, k = 20", *(f"n = {n:,}" for n in sizes))
    for name, cells in table.items():
        print_row([name, *cells])


def exact(options):
    print_header("n = 400, k = 10", "Seconds", "Stop")
    solved(next(similarities(450))[1], 10)
    for name, matrix in similarities(400):
        seconds, result = timed(functools.partial(solved, matrix, 10, "exact", time_limit=10))
        print_row([name, seconds, f"{result.stop_reason.value}, {result.ratio:.2%}"])


CAPPED = [(100, 0.18), (300, 0.12), (500, 0.2), (500, 0.08), (1000, 0.25), (1000, 0.12)]


def capped_trips(sites, cap, seed):
    """Return the distances, which are infinite beyond the cap, and very uneven weights."""
    rng = np.random.default_rng(seed)
    points = rng.random((sites, 2))
    distances = cdist(points, points)
    return np.where(distances > cap, np.inf, distances), np.ceil(rng.lognormal(3, 2, sites))


def capped_by_highs(distances, weights, k, seconds=None):
    """Return the mean distance of HiGHS's answer and its bound; with no `seconds`, the LP's."""
    n = len(distances)
    sites, clients = np.isfinite(distances).nonzero()
    pairs = sparse.eye_array(len(sites))
    of_site, of_client = (sparse.eye_array(n).tocsr()[ends] for ends in (sites, clients))
    opened = np.arange(n + len(sites)) < n
    solved = optimize.milp(
        np.append(np.zeros(n), distances[sites, clients] * weights[clients]),
        integrality=opened * bool(seconds),
        bounds=(0, 1),
        constraints=[
            (sparse.hstack([-of_site, pairs]), -np.inf, 0),
            (sparse.hstack([sparse.csr_array((n, n)), of_client.T]), 1, 1),
            (opened, 0, k),
        ],
        options={"time_limit": seconds or np.inf},
    )
    bound = solved.mip_dual_bound if seconds else solved.fun
    return (solved.fun or np.inf) / weights.sum(), (bound or 0) / weights.sum()


def capped(options):
    """The picks are the fewest with which `cover` reaches everyone, or a tenth more."""
    print_header("Sites, cap, k", "Loss", "Bound", "s", "HiGHS", "Its bound", "s", "LP")
    for sites, cap in CAPPED:
        distances, weights = capped_trips(sites, cap, options.seed)
        fewest = len(sk.cover(fn.Coverage(np.isfinite(distances))).selected)
        for k in (fewest, fewest + fewest // 10 + 1):
            problem = sk.Problem(fn.Medoids(distances, "precomputed", weights=weights), k)
            seconds, result = timed(functools.partial(sk.maximize, problem))
            loss = np.average(distances[result.selected].min(axis=0), weights=weights)
            by_highs = functools.partial(capped_by_highs, distances, weights, k)
            their_seconds, theirs = timed(functools.partial(by_highs, 30))
            ours = [f"{figure:.5f}" for figure in (loss, result.loss_lower_bound)]
            theirs = [f"{figure:.5f}" for figure in theirs]
            lp = f"{by_highs()[0]:.5f}"
            print_row([f"{sites}, {cap}, {k}", *ours, seconds, *theirs, their_seconds, lp])


def main():
    parts = {"median": median, "dense": dense, "exact": exact, "capped": capped}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--highs", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
