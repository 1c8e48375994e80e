"""IMVS: `python -m benchmarks.imvs files|caches SCENARIO... | shares | small-caches | ...`."""

import argparse
import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

import submodkit_imvs as imvs
from benchmarks.imvs_lp import lp_distortion
from benchmarks.measure import (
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
THREE_VIDEOS = [
    imvs.Video(rate=4, segment_bytes=500_000),
    imvs.Video(),
    imvs.Video(cameras=5, rate=1.5, segment_bytes=187_500),
]
WITH_THREE_VIDEOS: dict[str, dict[str, Any]] = {
    "Three videos": {},
    "Three videos, cache 3%": {"cache": "3%"},
    "Three videos, no macro rate": {"macro_rate": 0},
    "Three videos, radius 200 m": {"small_cell_radius": 200},
    "Three videos, cell rate 30": {"small_cell_rate": 30},
    "Three videos, cell rate 15": {"small_cell_rate": 15},
}
CATALOGUES = ([1, 8], [1, 3, 8], [2, 6, 8], [1, 2.5, 5, 8], [1.5, 4, 6], [1, 2, 4, 6, 8])
FIGURES = ("Seconds", "MB", "Distortion", "Certified ratio")
BASELINES = ("no-cache", "popular-cache", "random-cache")


def share(plan: imvs.Plan, lower_bound: float | None) -> str:
    if lower_bound is None:
        return ""
    baseline = plan.baseline_distortion
    return f"{(baseline - plan.distortion) / (baseline - lower_bound):.4f}"


def files(paths: list[str]) -> None:
    print_header("Scenario", "Algorithm", "Distortion", "Lower bound", "Seconds")
    for path in paths:
        scenario = imvs.load_scenario(path)
        for algorithm in (*BASELINES, "uc-mp", "wcb-mp", "uc", "wcb", "auto"):
            seconds, plan = timed(functools.partial(imvs.solve, scenario, algorithm))
            bound = plan.distortion_lower_bound
            figures = (f"{plan.distortion:.4f}", "" if bound is None else f"{bound:.4f}")
            print_row([Path(path).stem, algorithm, *figures, seconds])


def caches(paths: list[str], seconds: float) -> None:
    """The schedule for a given cache, beside the bound that HiGHS proves for that cache."""
    print_header(
        "Scenario", "Cache of", "Distortion", "Certified", "Share of exact's bound", "Seconds"
    )
    for path in paths:
        scenario = imvs.load_scenario(path)
        for policy in (*BASELINES, "uc"):
            schedule = functools.partial(imvs.solve, scenario, cache=imvs.solve(scenario, policy))
            took, plan = timed(schedule)
            bounds = (plan, schedule("exact", time_limit=seconds))
            ratios = [share(plan, each.distortion_lower_bound) for each in bounds]
            print_row([Path(path).stem, policy, f"{plan.distortion:.6f}", *ratios, took])


def gap(plan: imvs.Plan) -> float:
    """Return by what share the distortion exceeds its lower bound."""
    return plan.distortion / plan.distortion_lower_bound - 1


def small_caches() -> None:
    print_header("Cache", "Mean gap", "Largest gap")
    for cache in ("3%", "5%", "10%"):
        network = imvs.Network(cache=cache)
        gaps = [gap(imvs.solve(imvs.Scenario(network=network, seed=seed))) for seed in range(20)]
        print_row([cache, f"{np.mean(gaps):.2%}", f"{max(gaps):.2%}"])


def dense() -> None:
    network = imvs.Network(small_cells=40, small_cell_radius=140, small_cell_rate=30)
    print_header("Seed", "Distortion", "Lower bound", "Gap", "Seconds")
    for seed in range(10):
        scenario = imvs.Scenario(network=network, seed=seed)
        seconds, plan = timed(functools.partial(imvs.solve, scenario))
        figures = f"{plan.distortion:.4f}", f"{plan.distortion_lower_bound:.4f}", f"{gap(plan):.2%}"
        print_row([seed, *figures, seconds])


def dense_optima(seconds: float) -> None:
    """On networks that HiGHS can solve, split the gap into the plan's part and the bound's."""
    sizes = {"small_cells": 4, "users": 12, "macro_rate": 12, "cell_radius": 130}
    network = imvs.Network(**sizes, small_cell_radius=140, small_cell_rate=14, cache="12.5%")
    print_header("Seed", "Plan", "HiGHS's plan", "HiGHS's bound", "LP", "Our bound")
    for seed in range(8):
        scenario = imvs.Scenario(network=network, video=imvs.Video(segments=2), seed=seed)
        plan, exact = imvs.solve(scenario), imvs.solve(scenario, "exact", time_limit=seconds)
        bounds = exact.distortion_lower_bound, lp_distortion(scenario, seconds)
        figures = plan.distortion, exact.distortion, *bounds, plan.distortion_lower_bound
        print_row([seed, *(f"{figure:.4f}" for figure in figures)])


def catalogue(seed: int) -> imvs.Scenario:
    """Videos of 1 to 8 Mbit/s, in segments of one second, with small caches and cell rates."""
    rng = np.random.default_rng(1000 + seed)
    rates = CATALOGUES[seed % len(CATALOGUES)]
    network = imvs.Network(
        cache=f"{rng.choice([1, 2, 3, 5])}%",
        small_cell_rate=int(rng.choice([8, 10, 12, 15, 20, 30])),
        macro_rate=int(rng.choice([50, 100, 200])),
    )
    videos = [imvs.Video(rate=rate, segment_bytes=125_000 * rate) for rate in rates]
    return imvs.Scenario(network=network, videos=videos, seed=seed)


def catalogues() -> None:
    print_header("Rates", "Cache", "Cell rate", "Macro rate", "Gap", "Certified ratio")
    for scenario in map(catalogue, range(12, 24)):
        plan = imvs.solve(scenario)
        network = scenario.network
        rates = ", ".join(f"{video.rate:g}" for video in scenario.videos)
        figures = f"{gap(plan):.2%}", share(plan, plan.distortion_lower_bound)
        print_row([rates, network.cache, network.small_cell_rate, network.macro_rate, *figures])


def shares(lp_seconds: float) -> None:
    parts = {
        title: {"network": imvs.Network(**network), "video": imvs.Video(**video)}
        for title, (network, video) in VARIED.items()
    } | {
        title: {"network": imvs.Network(**network), "videos": THREE_VIDEOS}
        for title, network in WITH_THREE_VIDEOS.items()
    }
    print_header("Scenario", "Share of the LP bound", "Certified ratio", "Gap", "Seconds")
    for seed, (title, own) in enumerate(parts.items()):
        scenario = imvs.Scenario(**own, seed=seed)
        seconds, plan = timed(functools.partial(imvs.solve, scenario))
        relaxed = lp_distortion(scenario, lp_seconds) if lp_seconds else None
        ratios = share(plan, relaxed), share(plan, plan.distortion_lower_bound)
        print_row([title, *ratios, f"{gap(plan):.2%}", seconds])


def solve_scaled(factor: int, videos: int, algorithm: str, limit: float | None = None) -> list[Any]:
    """Run in a fresh process. The density of cells and users stays the paper's.

    The algorithm `schedule` is `auto` with random caches given.
    """
    sizes = {"small_cells": 20 * factor, "users": 200 * factor, "macro_rate": 200 * factor}
    network = imvs.Network(**sizes, cell_radius=400 * math.sqrt(factor))
    before = peak_megabytes()
    options = {"time_limit": limit}
    several = {"videos": THREE_VIDEOS * (videos // 3)} if videos > 1 else {}
    scenario = imvs.Scenario(network=network, **several)
    if algorithm == "schedule":
        algorithm = "auto"
        options["cache"] = imvs.solve(scenario, "random-cache", time_limit=1e-3)
    seconds, plan = timed(lambda: imvs.solve(scenario, algorithm, **options))
    memory = round(peak_megabytes() - before)
    return [seconds, memory, f"{plan.distortion:.5f}", share(plan, plan.distortion_lower_bound)]


def print_scaled(cases: list[tuple[Any, ...]]) -> None:
    print_header("Small cells", "Videos", "Algorithm", "Limit", *FIGURES)
    for factor, videos, algorithm, limit in cases:
        row = in_fresh_process("benchmarks.imvs", "solve_scaled", factor, videos, algorithm, limit)
        print_row([20 * factor, videos, algorithm, limit or "", *row])


def scaling() -> None:
    one = [(factor, 1, name) for factor in (1, 10, 100) for name in ("uc", "auto", "schedule")]
    several = [(1, 3, "auto"), (1, 30, "auto"), (10, 3, "auto"), (100, 3, "auto")]
    print_scaled([(*case, None) for case in one + several])


def hurried() -> None:
    print_scaled([(100, 1, "auto", limit) for limit in (1, 2, 5, 12)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = ["files", "caches", "shares", "small-caches", "catalogues", "scaling", "hurried"]
    parser.add_argument("part", choices=[*names, "dense", "dense-optima"])
    parser.add_argument("scenarios", nargs="*")
    parser.add_argument("--lp-seconds", type=float, default=40, help="for HiGHS, in each row")
    options = parser.parse_args()
    parts = {
        "files": functools.partial(files, options.scenarios),
        "caches": functools.partial(caches, options.scenarios, options.lp_seconds),
        "shares": functools.partial(shares, options.lp_seconds),
        "small-caches": small_caches,
        "dense": dense,
        "dense-optima": functools.partial(dense_optima, options.lp_seconds),
        "catalogues": catalogues,
        "scaling": scaling,
        "hurried": hurried,
    }
    parts[options.part]()


if __name__ == "__main__":
    main()
