"""Covers beside HiGHS, greedy and a random pick.

    python -m benchmarks.covers [PART ...] [--data FOLDER]

The folder holds OR-Library's scp*.txt and rail*.txt, and Lorena's SJC818.txt. Without it all
instances are generated.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

import submodkit as sk
from benchmarks import covers_instances as instances
from benchmarks.measure import print_header, print_row, timed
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


def rail(data: Path | None) -> None:
    """Far more sets than items. The reference is a run with five times the effort."""
    cases = [
        (path.stem, *instances.read_rail(path))
        for path in (sorted(data.glob("rail*.txt")) if data else ())
    ]
    cases += [(f"{links} links", *instances.crew_duties(550, 60_000, 0, links)) for links in (4, 8)]
    print_header("", "`cover`", "Its bound", "s", "`Auto(5)`", "Greedy", "Random")
    for name, matrix, costs in cases:
        function = fn.Coverage(matrix)
        sk.cover(function, costs, algorithm=sk.Auto(0.01))  # loads the kernels
        seconds, result = timed(lambda: sk.cover(fn.Coverage(matrix), costs))  # noqa: B023
        longer = sk.cover(function, costs, algorithm=sk.Auto(5), seed=1)
        greedy = sk.cover(function, costs, algorithm="wcb")
        answers = (result.selected, longer.selected, greedy.selected, random_cover(matrix))
        cost, *others = (round(cost_of(matrix, costs, answer)) for answer in answers)
        print_row([name, cost, round(result.loss_lower_bound), seconds, *others])


def demands(data: Path | None) -> None:
    """Every point needs two sites within a distance."""
    cases = [("800 uniform, 0.08", np.random.default_rng(0).random((800, 2)), 0.08)]
    if data and (data / "SJC818.txt").exists():
        blocks = np.loadtxt(data / "SJC818.txt", skiprows=1)[:, :2]
        cases = [(f"SJC818, {reach}", blocks, reach) for reach in (300, 400, 500, 600)] + cases
    print_header("", "HiGHS", "its bound", "s", "`cover`", "its bound", "s", "Greedy")
    for name, points, reach in cases:
        near = sparse.csr_array(cdist(points, points) <= reach)
        function = fn.ThresholdCoverage(near, 2)
        sk.cover(function, algorithm=sk.Auto(0.05))  # loads the kernels
        ones = np.ones(len(points))
        theirs, found = timed(lambda: instances.by_highs(near, ones, 10, demand=2))  # noqa: B023
        ours, result = timed(lambda: sk.cover(fn.ThresholdCoverage(near, 2)))  # noqa: B023
        assert (near[result.selected].sum(axis=0) >= np.minimum(near.sum(axis=0), 2)).all()
        greedy = sk.cover(function, algorithm="wcb")
        figures = [len(result.selected), round(result.loss_lower_bound), ours, len(greedy.selected)]
        print_row([name, *map(round, found), theirs, *figures])


def uneven(data: Path | None) -> None:
    """Half of each species' total amount must be kept. The figures are shares of HiGHS's cost."""
    amounts, costs = instances.reserves(300, 10, 99)
    sk.cover(fn.ThresholdCoverage(amounts, amounts.sum(axis=0) / 2), costs)  # loads the kernels
    print_header("Sites × species", "`cover`", "Its bound", "s", "HiGHS's bound", "s", "LP")
    for sites, species, seeds in ((1000, 25, 5), (300, 10, 2), (5000, 25, 2), (1000, 100, 2)):
        for seed in range(seeds):
            amounts, costs = instances.reserves(sites, species, seed)
            demands = amounts.sum(axis=0) / 2
            by_highs = partial(instances.demands_by_highs, amounts, demands, costs, 20)
            theirs, (best, least) = timed(by_highs)
            ours, result = timed(partial(sk.cover, fn.ThresholdCoverage(amounts, demands), costs))
            assert (amounts[result.selected].sum(axis=0) >= demands * (1 - 1e-9)).all()
            figures = (
                costs[result.selected].sum(),
                result.loss_lower_bound,
                least,
                by_highs(False)[0],
            )
            cost, bound, least, lp = (f"{figure / best:.4f}" for figure in figures)
            print_row([f"{sites:,} × {species}", cost, bound, ours, least, theirs, lp])


def main() -> None:
    parts = {part.__name__: part for part in (sets, dominating, rail, demands, uneven)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.data)


if __name__ == "__main__":
    main()
