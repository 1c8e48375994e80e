"""Covers, centres and spread beside HiGHS, farthest-first and a random pick.

    python -m benchmarks.covers [PART ...] [--data FOLDER]

The folder holds OR-Library's scp*.txt and pmed*.txt. Without it all instances are generated.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

import submodkit as sk
from benchmarks import covers_instances as instances
from benchmarks.measure import in_fresh_process, peak_megabytes, print_header, print_row, timed
from submodkit import functions as fn


def cost_of(matrix: Any, costs: np.ndarray, selected: Any) -> float:
    assert matrix[selected].sum(axis=0).all(), "not a cover"
    return float(costs[selected].sum())


def random_cover(matrix: Any) -> list[int]:
    """Go through the sets in random order, and take each that covers something new."""
    covered, taken = np.zeros(matrix.shape[1], bool), []
    for row in np.random.default_rng(0).permutation(matrix.shape[0]):
        if not covered[items := matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]].all():
            covered[items] = True
            taken.append(row)
    return taken


def compare_covers(cases: Iterator[tuple[str, Any, np.ndarray]], patience: float) -> None:
    sk.cover(fn.Coverage((first := instances.generated("a", 99))[0]), first[1])  # loads the kernels
    print_header("", "HiGHS", "its bound", "s", "`cover`", "its bound", "s", "Greedy", "Random")
    rows = []
    for name, matrix, costs in cases:
        theirs, (optimum, least) = timed(lambda: instances.by_highs(matrix, costs, patience))  # noqa: B023
        ours, result = timed(lambda: sk.cover(fn.Coverage(matrix), costs))  # noqa: B023
        greedy = sk.cover(fn.Coverage(matrix), costs, algorithm="wcb")
        answers = (result.selected, greedy.selected, random_cover(matrix))
        cost, *others = (round(cost_of(matrix, costs, answer)) for answer in answers)
        bound = round(result.loss_lower_bound)
        print_row([name, round(optimum), round(least), theirs, cost, bound, ours, *others])
        rows.append([cost / optimum - 1, theirs, ours])
    excess, theirs, ours = np.mean(rows, axis=0)
    print(f"\nMean excess {excess:.3%}; {theirs / ours:.1f} times faster over the set")


def sets(data: Path | None) -> None:
    def cases() -> Iterator[tuple[str, Any, np.ndarray]]:
        for path in sorted(data.glob("scp*.txt")) if data else ():
            yield path.stem, *instances.read_covering(path)
        for kind in instances.KINDS:
            yield f"like class {kind}", *instances.generated(kind, 0)

    compare_covers(cases(), 60)


def dominating(data: Path | None) -> None:
    graphs = [("geometric", 6), ("geometric", 10), ("attachment", 4), ("random", 3), ("random", 5)]
    cases = (
        (f"{kind}, degree {degree}", instances.neighbourhoods(kind, 5000, degree), np.ones(5000))
        for kind, degree in graphs
    )
    compare_covers(cases, 20)


def centres(data: Path | None) -> None:
    if data is None:
        return
    print_header("", "Nodes", "p", "Optimum", "`auto`", "Bound", "s", "Farthest-first", "Random")
    excess = []
    for name, optimum in instances.CENTRE_OPTIMA.items():
        distances, p = instances.read_graph(data / f"{name}.txt")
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


def farthest_first(row: Any, k: int) -> list[int]:
    picks, gaps = [0], row(0)
    while len(picks) < k:
        picks.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, row(picks[-1]))
    return picks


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
    quick, first = timed(lambda: solve(points, 0))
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

    plain, picks = timed(lambda: farthest_first(squares, k))
    bound = result.upper_bound if question == "Dispersion" else result.loss_lower_bound
    ours = [measure(result.selected), bound, seconds, memory, measure(first.selected), quick]
    return [*ours, measure(picks), plain, measure(rng.choice(rows, k, replace=False))]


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


def million(data: Path | None) -> None:
    ours = ("`auto`", "Bound", "s", "Peak MB", "`Auto(0)`", "s")
    print_header("", "Columns", "k", *ours, "Farthest-first", "s", "Random")
    for question in ("Centers", "Dispersion"):
        for columns, k in ((2, 100), (32, 200)):
            figures = in_fresh_process(__spec__.name, "on_many_rows", question, 10**6, columns, k)
            print_row([f"`{question}`", columns, k, *figures])
    print_header("Rows", "Distance", "`cover`", "Bound", "s", "Peak MB", "Farthest-first", "Random")
    print_row([10**6, 2, *in_fresh_process(__spec__.name, "within_on_many_rows", 10**6, 2)])


def main() -> None:
    parts = {part.__name__: part for part in (sets, dominating, centres, million)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.data)


if __name__ == "__main__":
    main()
