"""Centres and spread beside the best known values, farthest-first and a random pick.

    python -m benchmarks.centers [PART ...] [--data FOLDER]

The folder holds OR-Library's pmed*.txt and TSPLIB's rl1323.tsp, at any depth. Without it only
generated instances are run. The fingerprints need RDKit.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

import submodkit as sk
from benchmarks.measure import (
    fastest,
    in_fresh_process,
    peak_megabytes,
    print_header,
    print_row,
    timed,
)
from submodkit import functions as fn

CENTRE_OPTIMA = {"pmed1": 127, "pmed5": 48, "pmed10": 20, "pmed20": 13, "pmed25": 11, "pmed40": 13}
RL1323_BEST = {10: 3077.30, 30: 1631.50, 50: 1187.27, 100: 789.70}
SHAPES = [  # rows, columns, picks
    (30_000, 256, 3000),
    (10_000, 192, 1000),
    (2000, 100, 1500),
    (100_000, 768, 10),
    (100_000, 2, 5000),
    (1_000_000, 2, 100),
    (1_000_000, 32, 20),
    (5_000_000, 3, 5),
    (10_000, 2, 5000),
]


def read_graph(path: Path) -> tuple[np.ndarray, int]:
    """Return a pmed file's shortest paths and its p."""
    nodes, _, p, *numbers = map(int, path.read_text().split())
    lengths = np.zeros((nodes, nodes))
    for a, b, length in np.reshape(numbers, (-1, 3)):
        lengths[a - 1, b - 1] = lengths[b - 1, a - 1] = length
    return shortest_path(lengths, directed=False), p


def graphs(data: Path | None) -> None:
    if data is None:
        return
    print_header("", "Nodes", "p", "Optimum", "`auto`", "Bound", "s", "Farthest-first", "Random")
    excess = []
    for name, optimum in CENTRE_OPTIMA.items():
        distances, p = read_graph(next(data.rglob(f"{name}.txt")))
        problem = sk.Problem(fn.Centers(distances, "precomputed"), sk.Cardinality(p))
        sk.maximize(problem, seed=1)  # loads the kernels
        seconds, result = timed(lambda: sk.maximize(problem))  # noqa: B023
        drawn = np.random.default_rng(0).choice(len(distances), p, replace=False)
        answers = (result.selected, farthest_first(distances.__getitem__, p), drawn)
        radius, *others = (round(distances[answer].min(axis=0).max()) for answer in answers)
        bound = round(result.loss_lower_bound)
        print_row([name, len(distances), p, optimum, radius, bound, seconds, *others])
        excess.append(radius / optimum - 1)
    print(f"\nMean excess {np.mean(excess):.2%}")


def planar(data: Path | None) -> None:
    """The reference is the best known radius, or else the optimum or ten times the effort."""
    rng = np.random.default_rng(7)
    cases: list[tuple[str, np.ndarray, int, float | None]] = []
    if data is not None:
        text = next(data.rglob("rl1323.tsp")).read_text().split("NODE_COORD_SECTION")[1]
        cities = np.array(text.replace("EOF", "").split(), float).reshape(-1, 3)[:, 1:]
        cases += [("rl1323", cities, p, best) for p, best in RL1323_BEST.items()]
    for rows in (6000, 25_000):
        line = np.sort(rng.random(rows))
        cases.append(("Line", line[:, None], 20, radius_by_sweep(line, 20)))
    cases += [("Uniform", rng.random((n, 2)), p, None) for n, p in ((1000, 40), (3000, 150))]
    cases += [("Clustered", clustered(n, 2), p, None) for n, p in ((2000, 100), (3000, 25))]
    print_header("", "Points", "p", "Reference", "`auto`", "Bound", "s", "Farthest-first", "Random")
    sk.maximize(sk.Problem(fn.Centers(cases[0][1]), 9), sk.Auto(0.1))  # loads the kernels
    for name, points, p, best in cases:
        problem = sk.Problem(fn.Centers(points), p)
        seconds, result = timed(partial(sk.maximize, problem))
        best = best or radius_of(points, sk.maximize(problem, sk.Auto(10), seed=1).selected)
        others = (plain_loop(points, p), rng.choice(len(points), p, replace=False))
        ours = (radius_of(points, result.selected), result.loss_lower_bound)
        radii = (*ours, *(radius_of(points, picks) for picks in others))
        excess = [f"{radius / best - 1:+.2%}" for radius in radii]
        print_row([name, len(points), p, f"{best:.6g}", *excess[:2], seconds, *excess[2:]])


def radius_of(points: np.ndarray, picks: Any) -> float:
    return float(KDTree(points[picks]).query(points)[0].max())


def radius_by_sweep(line: np.ndarray, p: int) -> float:
    low, high = 0.0, line[-1] - line[0]
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if centres_by_sweep(line, middle) <= p else (middle, high)
    return high


def centres_by_sweep(line: np.ndarray, radius: float) -> int:
    """Return the fewest of some sorted points that have all of them within a radius."""
    count = 0
    first = 0
    while first < len(line):
        centre = line[line.searchsorted(line[first] + radius, "right") - 1]
        first = line.searchsorted(centre + radius, "right")
        count += 1
    return count


def farthest_first(row: Any, k: int) -> list[int]:
    picks, gaps = [0], row(0)
    while len(picks) < k:
        picks.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, row(picks[-1]))
    return picks


def plain_loop(points: np.ndarray, k: int) -> list[int]:
    """Farthest-first by one matrix-vector product for each pick, in the rows' own precision."""
    norms = np.einsum("ij,ij->i", points, points)
    return farthest_first(lambda pick: norms - 2 * (points @ points[pick]) + norms[pick], k)


def first_answer(function: Any, points: Any, k: int, metric: str = "euclidean") -> sk.Result:
    return sk.maximize(sk.Problem(function(points, metric), k), sk.Auto(0))


def first(data: Path | None) -> None:
    """Seconds for `Auto(0)`, with the function's construction."""
    print_header("Rows", "Columns", "k", "Plain loop", "`Centers`", "`Dispersion`")
    for rows, columns, k in SHAPES:
        points = clustered(rows, columns)
        calls = [partial(plain_loop, points, k)]
        calls += [partial(first_answer, each, points, k) for each in (fn.Centers, fn.Dispersion)]
        seconds = [fastest(call, 1 if call is calls[0] and k > 2000 else 2)[0] for call in calls]
        print_row([rows, columns, k, *seconds])


def fingerprints(data: Path | None) -> None:
    """Morgan fingerprints of the NCI molecules that RDKit ships."""
    from rdkit import Chem, RDConfig, RDLogger
    from rdkit.Chem import rdFingerprintGenerator
    from rdkit.SimDivFilters import MaxMinPicker

    RDLogger.DisableLog("rdApp.*")
    lines = Path(RDConfig.RDDataDir, "NCI", "first_5K.smi").read_text().splitlines()
    molecules = filter(None, (Chem.MolFromSmiles(line.split()[0]) for line in lines))
    generator = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=2048)
    both = [(generator.GetFingerprint(m), generator.GetFingerprintAsNumPy(m)) for m in molecules]
    vectors = [vector for vector, _ in both]
    bits = np.array([row for _, row in both])
    n, k = len(bits), 500
    calls = {
        "RDKit's `MaxMinPicker`": lambda: MaxMinPicker().LazyBitVectorPick(vectors, n, k, seed=1),
        "`Auto(0)`": lambda: first_answer(fn.Dispersion, bits, k, "jaccard").selected,
        "`auto`": lambda: sk.maximize(sk.Problem(fn.Dispersion(bits, "jaccard"), k)).selected,
        "Random": lambda: np.random.default_rng(0).choice(n, k, replace=False),
    }
    print_header(f"{k} of {n}", "Least distance", "s")
    for name, call in calls.items():
        seconds, picks = fastest(call, 1 if name == "`auto`" else 5)
        print_row([name, f"{pdist(bits[list(picks)] > 0, 'jaccard').min():.4f}", seconds])


def clustered(rows: int, columns: int) -> np.ndarray:
    """Gaussian clusters whose sizes fall off as 1/rank, in single precision."""
    rng, shares = np.random.default_rng(0), 1 / np.arange(1, 301)
    points = rng.standard_normal((rows, columns), np.float32)
    means = 4 * rng.standard_normal((300, columns), np.float32)
    for part in np.array_split(points, 50):
        part += means[rng.choice(300, len(part), p=shares / shares.sum())]
    return points


def on_many_rows(question: str, rows: int, columns: int, k: int) -> list[Any]:
    points, rng = clustered(rows, columns), np.random.default_rng(1)

    def solve(points: np.ndarray, effort: float = 1) -> sk.Result:
        problem = sk.Problem(getattr(fn, question)(points), sk.Cardinality(k))
        return sk.maximize(problem, sk.Auto(effort))

    solve(points[:6000], 0.2)  # loads the kernels
    seconds, result = timed(lambda: solve(points))
    memory, norms = round(peak_megabytes()), np.einsum("ij,ij->i", points, points)

    def squares(pick: int) -> np.ndarray:
        return norms - 2 * (points @ points[pick]) + norms[pick]

    def measure(picks: Any) -> float:
        if question == "Dispersion":
            return float(pdist(points[picks]).min())
        gaps = squares(picks[0])
        for pick in picks[1:]:
            np.minimum(gaps, squares(pick), out=gaps)
        return float(gaps.max()) ** 0.5

    bound = result.upper_bound if question == "Dispersion" else result.loss_lower_bound
    ours = [measure(result.selected), bound, seconds, memory]
    return [*ours, measure(plain_loop(points, k)), measure(rng.choice(rows, k, replace=False))]


def within_on_many_rows(rows: int, distance: float) -> list[Any]:
    """The peers take the farthest row that is not yet served, or a random one."""
    points = clustered(rows, 2)
    sk.cover(fn.Centers(points[:20_000]).within(6), algorithm=sk.Auto(0.1))  # loads the kernels
    seconds, result = timed(lambda: sk.cover(fn.Centers(points).within(distance)))
    ours = [round(result.loss), round(result.loss_lower_bound), seconds, round(peak_megabytes())]
    assert KDTree(points[result.selected]).query(points)[0].max() <= distance

    def picks_by(choose: Any) -> int:
        left, gaps, count = points, np.full(rows, np.inf), 0
        while len(left):
            gaps = np.minimum(gaps, np.hypot(*(left - left[choose(gaps)]).T))
            left, gaps, count = left[gaps > distance], gaps[gaps > distance], count + 1
        return count

    return [*ours, picks_by(np.argmax), picks_by(lambda gaps: 0)]


def one_move_loop(points: np.ndarray, k: int, starts: int, seed: int = 0) -> float:
    """Return the best least distance of random starts, each pick moving farthest from the rest."""
    rng, best = np.random.default_rng(seed), 0.0
    for _ in range(starts):
        picks = rng.choice(len(points), k, replace=False)
        rows, moved = cdist(points[picks], points), True
        while moved:
            moved = False
            for at in range(k):
                room = np.delete(rows, at, axis=0).min(axis=0)
                if room.max() > room[picks[at]]:
                    picks[at], moved = room.argmax(), True
                    rows[at] = cdist(points[[picks[at]]], points)
        best = max(best, pdist(points[picks]).min())
    return best


def few(data: Path | None) -> None:
    print_header("Points", "k", "`auto`", "s", "Best of 100 one-move loops", "s")
    for rows, columns in ((4000, 2), (20_000, 2), (10_000, 5), (10_000, 32)):
        points = np.random.default_rng(0).random((rows, columns))
        for k in (4, 7, 12, 20):
            seconds, result = timed(partial(sk.maximize, sk.Problem(fn.Dispersion(points), k)))
            their_seconds, theirs = timed(partial(one_move_loop, points, k, 100))
            ours = f"{pdist(points[result.selected]).min():.4f}"
            print_row([f"{rows:,} × {columns}", k, ours, seconds, f"{theirs:.4f}", their_seconds])


def max_sum(data: Path | None) -> None:
    """The distances are whole numbers from 0 to 9. The long run has twenty times the effort."""
    upper = np.triu(np.random.default_rng(0).integers(10, size=(500, 500)), 1)
    print_header("k", "Share of a long run", "Certified", "s")
    for k in (50, 100, 200):
        problem = sk.Problem(fn.Dispersion(upper + upper.T, "precomputed", "sum"), k)
        long = sk.maximize(problem, sk.Auto(20), seed=1)
        seconds, result = timed(partial(sk.maximize, problem))
        print_row([k, f"{result.value / long.value:.3%}", f"{result.ratio:.1%}", seconds])


def million(data: Path | None) -> None:
    ours = ("`auto`", "Bound", "s", "Peak MB")
    print_header("", "Columns", "k", *ours, "Farthest-first", "Random")
    for question in ("Centers", "Dispersion"):
        for columns, k in ((2, 100), (32, 200)):
            figures = in_fresh_process(__spec__.name, "on_many_rows", question, 10**6, columns, k)
            print_row([f"`{question}`", columns, k, *figures])
    print_header("Rows", "Distance", "`cover`", "Bound", "s", "Peak MB", "Farthest-first", "Random")
    print_row([10**6, 2, *in_fresh_process(__spec__.name, "within_on_many_rows", 10**6, 2)])


def main() -> None:
    parts = {
        part.__name__: part for part in (graphs, planar, first, fingerprints, few, max_sum, million)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.data)


if __name__ == "__main__":
    main()
