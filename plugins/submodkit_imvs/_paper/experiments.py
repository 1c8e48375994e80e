"""The experiments, as sweeps, and their results as curves."""

from collections import defaultdict
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

import submodkit as sk
from submodkit.files import ScenarioFile
from submodkit_imvs._model.values import Floats

ALGORITHMS = {"uc": "UC-J", "wcb": "WCB-J", "uc-mp": "UC-MP", "wcb-mp": "WCB-MP", "auto": "auto"}
BOUND = "upper bound"
PAPER_RATES = (200, 300)  # Mbit/s, in the cache experiment
PAPER_CACHES = (10, 20)  # percent, in the rate experiment
_MEAN_BYTES = 250_000


class Grid(NamedTuple):
    seeds: int
    segments: int
    caches: tuple[int, ...]  # percent; 75 holds every inner view
    rates: tuple[int, ...]
    spreads: tuple[float, ...]  # σ of the logarithm of the segment sizes


FULL = Grid(5, 20, (5, 10, 20, 40, 60, 75), (100, 200, 400, 600, 1000), (0.0, 0.5, 1.0))
QUICK = Grid(2, 5, (5, 20, 60, 75), (200, 400, 1000), (0.0, 1.0))


class Measurement(NamedTuple):
    experiment: str
    cache_percent: int
    macro_rate_mbit_s: int
    size_spread: float
    seed: int
    algorithm: str
    reduction: float
    distortion: float


class Curve(NamedTuple):
    x: list[float]
    samples: Floats  # [x, seed]

    @property
    def mean(self) -> Floats:
        return np.asarray(self.samples.mean(axis=1))


def run_experiments(folder: Path, grid: Grid, **options: Any) -> list[Measurement]:
    """Run the sweeps under `folder`, where they resume. Options go to `submodkit.sweep`."""
    base = ScenarioFile(Path("paper"), {"domain": "imvs", "video": {"segments": grid.segments}})

    def measure(
        name: str,
        file: ScenarioFile,
        vary: dict[str, Any],
        seeds: int,
        spreads: dict[tuple[int, ...], float],
    ) -> list[Measurement]:
        where = folder / (name if file is base else f"{name}-{file.seed}")
        rows = sk.sweep(file, where, vary=vary, algorithms=[*ALGORITHMS], seeds=seeds, **options)
        if errors := [row["error"] for row in rows if row["error"]]:
            raise sk.SubmodkitError(f"{len(errors)} runs failed; run again to retry: {errors[0]}")
        found = []
        for row in rows:
            cache = int(row.get("network.cache", "10%").rstrip("%"))
            spread = spreads.get(tuple(row.get("video.segment_bytes", ())), 0.0)
            place = (name, cache, row.get("network.macro_rate", 200), spread, row["seed"])
            label = ALGORITHMS[row["algorithm"]]
            found.append(Measurement(*place, label, row["value"], row["distortion"]))
            if row["algorithm"] == "auto":
                bounds = row["upper_bound"], row["distortion_lower_bound"]
                found.append(Measurement(*place, BOUND, *bounds))
        return found

    found = []
    for name, vary in (
        ("cache", {"network.cache": _percent(grid.caches), "network.macro_rate": PAPER_RATES}),
        ("rate", {"network.macro_rate": grid.rates, "network.cache": _percent(PAPER_CACHES)}),
    ):
        found += measure(name, base, vary, grid.seeds, {})
    for seed in range(grid.seeds):  # each seed has its own order of sizes, so its own sweep
        spreads = {_sizes(grid.segments, spread, seed): spread for spread in grid.spreads}
        vary = {"video.segment_bytes": [list(sizes) for sizes in spreads]}
        found += measure("unequal", base.override({"seed": seed}), vary, 1, spreads)
    return found


def _percent(shares: tuple[int, ...]) -> list[str]:
    return [f"{share}%" for share in shares]


def _sizes(segments: int, spread: float, seed: int) -> tuple[int, ...]:
    """Evenly spaced quantiles of a log-normal law, shuffled, with the default mean."""
    quantiles = [NormalDist().inv_cdf((i + 0.5) / segments) for i in range(segments)]
    sizes = np.exp(spread * np.random.default_rng(seed).permutation(quantiles))
    return tuple(round(size) for size in (sizes * _MEAN_BYTES / sizes.mean()).tolist())


_AXES = {
    "cache": ("macro_rate_mbit_s", "cache_percent"),
    "rate": ("cache_percent", "macro_rate_mbit_s"),
    "unequal": ("cache_percent", "size_spread"),
}


def curves_of(found: list[Measurement], experiment: str) -> dict[int, dict[str, Curve]]:
    """Return the reductions of one experiment, by panel and then by algorithm."""
    panel_field, x_field = _AXES[experiment]
    samples: dict[int, dict[str, dict[float, list[float]]]] = defaultdict(dict)
    for entry in found:
        if entry.experiment == experiment:
            curve = samples[getattr(entry, panel_field)].setdefault(entry.algorithm, {})
            curve.setdefault(getattr(entry, x_field), []).append(entry.reduction)
    return {
        panel: {name: Curve([*by_x], np.array([*by_x.values()])) for name, by_x in curves.items()}
        for panel, curves in samples.items()
    }
