"""IMVS: `python -m benchmarks.imvs files SCENARIO... | shares | scaling`."""

import argparse
import functools
import math
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

import submodkit_imvs as imvs
from benchmarks.imvs_lp import lp_distortion
from benchmarks.measure import (
    fastest,
    in_fresh_process,
    peak_megabytes,
    print_header,
    print_row,
    timed,
)

UNEQUAL = np.random.default_rng(0).lognormal(math.log(250_000), 0.5, 20).round().tolist()
VARIED: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "Cache 5%": ({"cache": "5%"}, {}),
    "Cache 20%": ({"cache": "20%"}, {}),
    "Cache 50%": ({"cache": "50%"}, {}),
    "Radius 200 m": ({"small_cell_radius": 200}, {}),
    "Radius 300 m": ({"small_cell_radius": 300}, {}),
    "60 cells, cache 5%": ({"small_cells": 60, "cache": "5%"}, {}),
    "Cell rate 30": ({"small_cell_rate": 30}, {}),
    "Cell rate 20, cache 25%": ({"small_cell_rate": 20, "cache": "25%"}, {}),
    "Cell rate 20": ({"small_cell_rate": 20}, {}),
    "Cell rate 10": ({"small_cell_rate": 10}, {}),
    "No macro rate": ({"macro_rate": 0}, {}),
    "No macro rate, radius 200 m": ({"macro_rate": 0, "small_cell_radius": 200}, {}),
    "Unequal segments": ({}, {"segment_bytes": UNEQUAL}),
    "Unequal, cache 5%, no macro": ({"cache": "5%", "macro_rate": 0}, {"segment_bytes": UNEQUAL}),
    "16 cameras": ({}, {"cameras": 16}),
    "32 cameras": ({}, {"cameras": 32}),
}


def share(plan: imvs.Plan, lower_bound: float | None) -> str:
    if lower_bound is None:
        return ""
    baseline = plan.baseline_distortion
    return f"{(baseline - plan.distortion) / (baseline - lower_bound):.3f}"


def files(paths: list[str]) -> None:
    print_header("Scenario", "Algorithm", "Distortion", "Lower bound", "Solve s", "Command s")
    for path in paths:
        scenario = imvs.load_scenario(path)
        for algorithm in ("uc-mp", "wcb-mp", "uc", "wcb", "auto"):
            solve = functools.partial(imvs.solve, scenario, algorithm)
            seconds, plan = fastest(solve, 1 if algorithm == "auto" else 5)
            command = [sys.executable, "-m", "submodkit", "solve", path, "--algorithm", algorithm]
            whole, _ = timed(functools.partial(subprocess.check_output, command))
            bound = plan.distortion_lower_bound
            figures = (f"{plan.distortion:.4f}", "" if bound is None else f"{bound:.4f}")
            print_row([Path(path).stem, algorithm, *figures, seconds, whole])


def shares(lp_seconds: float) -> None:
    print_header("Scenario", "Share of the LP bound", "Certified ratio", "Seconds")
    for seed, (title, (network, video)) in enumerate(VARIED.items()):
        parts = {"network": imvs.Network(**network), "video": imvs.Video(**video)}
        scenario = imvs.Scenario(**parts, seed=seed)
        seconds, plan = timed(functools.partial(imvs.solve, scenario))
        relaxed = lp_distortion(scenario, lp_seconds)
        print_row([title, share(plan, relaxed), share(plan, plan.distortion_lower_bound), seconds])


def solve_scaled(factor: int, segments: int, algorithm: str) -> list[Any]:
    """Run in a fresh process. The density of cells and users stays the paper's."""

    def solve() -> imvs.Plan:
        sizes = {"small_cells": 20 * factor, "users": 200 * factor, "macro_rate": 200 * factor}
        network = imvs.Network(**sizes, cell_radius=400 * math.sqrt(factor))
        scenario = imvs.Scenario(network=network, video=imvs.Video(segments=segments))
        return imvs.solve(scenario, algorithm)

    before = peak_megabytes()
    seconds, plan = fastest(solve, 3 if algorithm == "uc" and factor < 100 else 1)
    memory = [round(peak_megabytes()), peak_megabytes() - before]
    return [seconds, *memory, f"{plan.distortion:.4f}", share(plan, plan.distortion_lower_bound)]


def scaling() -> None:
    names = ("Seconds", "Peak MB", "Above imports", "Distortion", "Certified ratio")
    print_header("Network", "Segments", "Algorithm", *names)
    for algorithm in ("uc", "auto"):
        for factor, segments in ((1, 20), (10, 20), (100, 20), (100, 60)):
            row = in_fresh_process("benchmarks.imvs", "solve_scaled", factor, segments, algorithm)
            print_row([f"{factor}×", segments, algorithm, *row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["files", "shares", "scaling"])
    parser.add_argument("scenarios", nargs="*")
    parser.add_argument("--lp-seconds", type=float, default=40)
    options = parser.parse_args()
    if options.part == "files":
        files(options.scenarios)
    elif options.part == "shares":
        shares(options.lp_seconds)
    else:
        scaling()


if __name__ == "__main__":
    main()
