"""The experiments, as sweeps, and their results as curves."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

import submodkit as sk
from submodkit.files import ScenarioFile
from submodkit_imvs._model.values import Floats
from submodkit_imvs._paper.setup import PAPER_CACHES, Setup, loaded
from submodkit_imvs._solve import problem_of
from submodkit_imvs._solvers.bound import CodedBound

BOUND = "upper bound"
CODED = "bound with coding"
BEST_MP = "MP, best schedule"
WCB_MB = "WCB-J in MB"
LABELS = {
    "uc": "UC-J",
    "wcb": "WCB-J",
    "uc-mp": "UC-MP",
    "wcb-mp": "WCB-MP",
    "auto": "auto",
    "popular-cache": BEST_MP,
    "wcb-mb": WCB_MB,
}
_AGAINST_POPULARITY = ("uc", "wcb", "uc-mp", "wcb-mp", "auto", "popular-cache")
_AMONG_RULES = ("uc", "wcb", "wcb-mb", "auto")


class Measurement(NamedTuple):
    experiment: str
    cache_percent: float
    macro_rate_mbit_s: float
    size_spread: float
    seed: int
    algorithm: str
    reduction: float
    distortion: float
    video_rate_ratio: float | None = None
    small_cell_rate_mbit_s: float | None = None


class Curve(NamedTuple):
    x: list[float]
    samples: Floats  # [x, seed]

    @property
    def mean(self) -> Floats:
        return np.asarray(self.samples.mean(axis=1))


class _Axis(NamedTuple):
    field: str  # of a measurement
    points: Sequence[float]
    settings: Sequence[Any]  # what the scenario's key is at each


def run_experiments(folder: Path, setup: Setup, **options: Any) -> list[Measurement]:
    """Run the sweeps under `folder`, where they resume. Options go to `submodkit.sweep`."""
    grid = setup.grid
    base = setup.file

    def measure(
        name: str, axes: dict[str, _Axis], algorithms: Sequence[str], seed: int | None = None
    ) -> Iterator[Measurement]:
        rows = sk.sweep(
            base if seed is None else base.override({"seed": seed}),
            folder / (name if seed is None else f"{name}-{seed}"),
            vary={key: axis.settings for key, axis in axes.items()},
            algorithms=algorithms,
            seeds=grid.seeds if seed is None else 1,
            **options,
        )
        errors = [row["error"] for row in rows if row["error"]]
        if errors:
            raise sk.SubmodkitError(
                f"{len(errors)} runs failed; run the same command again to retry them. The first "
                f"error was: {errors[0]}"
            )
        for row in rows:
            place = (name, setup.cache, setup.rate, 0.0, row["seed"], LABELS[row["algorithm"]])
            entry = Measurement(*place, row["value"], row["distortion"])
            for key, axis in axes.items():
                point: Any = axis.points[axis.settings.index(row[key])]
                entry = entry._replace(**{axis.field: point})
            yield entry
            if row["algorithm"] == "auto":
                bounds = {
                    "reduction": row["upper_bound"],
                    "distortion": row["distortion_lower_bound"],
                }
                yield entry._replace(algorithm=BOUND, **bounds)

    def caches(shares: Sequence[float]) -> dict[str, _Axis]:
        return {"network.cache": _Axis("cache_percent", shares, [f"{share}%" for share in shares])}

    def rates(points: Sequence[float]) -> dict[str, _Axis]:
        return {"network.macro_rate": _Axis("macro_rate_mbit_s", points, points)}

    found = [
        *measure("cache", caches(setup.caches) | rates(setup.panel_rates), _AGAINST_POPULARITY)
    ]
    found += measure("rate", rates(setup.rates) | caches(PAPER_CACHES), _AGAINST_POPULARITY)
    for seed in range(base.seed, base.seed + grid.seeds):  # each has its own order of sizes
        keys, sizes = zip(*(setup.unequal(spread, seed) for spread in grid.spreads), strict=True)
        found += measure(
            "unequal", {keys[0]: _Axis("size_spread", grid.spreads, sizes)}, _AMONG_RULES, seed
        )
    videos = _Axis("video_rate_ratio", grid.ratios, [*map(setup.videos, grid.ratios)])
    found += measure("videos", {"videos": videos}, _AMONG_RULES)
    points = [*map(setup.cell_rate, grid.cell_rates)]
    slower = {"network.small_cell_rate": _Axis("small_cell_rate_mbit_s", points, points)}
    for entry in measure("coding", slower, ["auto"]):
        found += [entry, _coded(base, entry)] if entry.algorithm == BOUND else [entry]
    return found


def _coded(base: ScenarioFile, entry: Measurement) -> Measurement:
    file = base.override(
        {"seed": entry.seed, "network.small_cell_rate": entry.small_cell_rate_mbit_s}
    )
    instance = loaded(file)
    bound = CodedBound(attrs.evolve(instance, divisible=True))
    result = sk.maximize(problem_of(instance, entry.seed), bound, seed=entry.seed)
    if result.stop_reason is sk.StopReason.INTERRUPTED or result.upper_bound is None:
        raise KeyboardInterrupt
    distortion = instance.baseline - result.upper_bound
    return entry._replace(algorithm=CODED, reduction=result.upper_bound, distortion=distortion)


_AXES = {
    "cache": ("macro_rate_mbit_s", "cache_percent"),
    "rate": ("cache_percent", "macro_rate_mbit_s"),
    "unequal": ("cache_percent", "size_spread"),
    "videos": ("cache_percent", "video_rate_ratio"),
    "coding": ("cache_percent", "small_cell_rate_mbit_s"),
}


def curves_of(found: list[Measurement], experiment: str) -> dict[float, dict[str, Curve]]:
    """Return the reductions of one experiment, by panel and then by algorithm."""
    panel_field, x_field = _AXES[experiment]
    samples: dict[float, dict[str, dict[float, list[float]]]] = defaultdict(dict)
    for entry in found:
        if entry.experiment == experiment:
            curve = samples[getattr(entry, panel_field)].setdefault(entry.algorithm, {})
            curve.setdefault(getattr(entry, x_field), []).append(entry.reduction)
    return {
        panel: {name: Curve([*by_x], np.array([*by_x.values()])) for name, by_x in curves.items()}
        for panel, curves in samples.items()
    }


def relative(curve: Curve, to: Curve) -> Floats:
    """Return by what share one mean exceeds another; 0 where that is 0."""
    share: Floats = (curve.mean - to.mean) / np.where(to.mean, to.mean, np.inf)
    return share
