"""The summary that `solve`, `imvs schedule`, `imvs replan` and `imvs evaluate` print."""

import math
import textwrap

import numpy as np

from submodkit import Result, StopReason
from submodkit_imvs._model.evaluation import Evaluation, cache_of, evaluate
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.plan import Plan
from submodkit_imvs._model.scenario import Scenario, instance_of
from submodkit_imvs._model.values import Floats
from submodkit_imvs._report.metrics import MOST_LISTED_CELLS

_CUT_SHORT = {
    StopReason.TIME_LIMIT: "; stopped at the time limit, with the best plan so far",
    StopReason.INTERRUPTED: "; interrupted, with the best plan so far",
}
_MOST_LISTED_VIDEOS = 12
_INDENT = 13

Rows = list[tuple[str, str]]


def solve_summary(
    scenario: Scenario, plan: Plan, result: Result, solved: Instance | None = None
) -> str:
    """`solved` is the instance, if it had a given cache or an earlier one."""
    instance = solved or instance_of(scenario)
    scope = "" if instance.given is None else " with this cache"
    if instance.max_changes is not None:
        scope = " within the limit on changes"
    if plan.distortion_lower_bound is None:
        early = result.stop_reason in _CUT_SHORT
        why = " before the run was stopped" if early else "; --certify gives one"
        quality = [("Quality", f"no bound was computed{why}")]
    else:
        share = math.floor((result.ratio or 0) * 10_000) / 100  # down, so that it stays true
        claim = f"proven to reach at least {share:.2f}% of the best possible reduction"
        if 0 < plan.distortion <= 2 * plan.distortion_lower_bound:
            excess = max(plan.distortion / plan.distortion_lower_bound - 1, 0)
            percent = math.ceil(excess * 10_000) / 100  # up, likewise
            claim = f"proven within {percent:.2f}% of the least distortion"
        claim = "proven optimal" if result.certificate == "proven optimal" else claim
        bound = f"{plan.distortion_lower_bound:.6f} (no plan{scope} has less distortion)"
        quality = [("Lower bound", bound), ("Quality", claim + scope)]
    took = f"{result.seconds:.2f} s with {result.algorithm}{_CUT_SHORT.get(result.stop_reason, '')}"
    rows = [*quality, *_changes(instance, plan)]
    return _summary(instance, evaluate(scenario, plan), rows, ("Time", took))


def _changes(instance: Instance, plan: Plan) -> Rows:
    if instance.earlier is None:
        return []
    held = cache_of(instance, plan.cache)
    new = held & instance.new_entries
    megabytes = (new.sum(axis=2) * instance.sizes).sum() / 1e6
    dropped = (instance.earlier & ~held).sum()
    text = f"{new.sum():,} of {held.sum():,} cache entries are new, {megabytes:,.2f} MB to load"
    return [("Changes", f"{text}; {dropped:,} dropped")]


def evaluation_summary(scenario: Scenario, plan: Plan, evaluation: Evaluation) -> str:
    verdict = ("Plan", f"feasible; made by {plan.algorithm}")
    return _summary(instance_of(scenario), evaluation, [], verdict)


def _summary(instance: Instance, found: Evaluation, quality: Rows, last: tuple[str, str]) -> str:
    cells = len(instance.cells)
    users = len(instance.users)
    in_range = len(np.unique(np.concatenate([np.empty(0, np.intp), *instance.covered[1:]])))
    reduction = max(found.baseline_distortion - found.distortion, 0)
    rows = [
        (
            "Network",
            f"{cells:,} small cells, {users:,} users ({in_range:,} in range of a small cell)",
        ),
        *_videos(instance, found),
        ("Distortion", f"{found.distortion:.6f}"),
        (
            "Worst 5%",
            f"{found.worst_5_percent_distortion:.6f} (the mean of the worst-served 5% of users)",
        ),
        ("Baseline", f"{found.baseline_distortion:.6f} (outer views only)"),
        ("Reduction", f"{reduction:.6f} ({_share(reduction, found.baseline_distortion)})"),
        *quality,
        ("Caches", _use(found.cache_used.sum() / 1e6, instance.caches.sum() / 1e6, "MB")),
        ("Traffic", f"{found.small_cell_share:.1%} on small cells"),
        ("Macro rate", _use(found.rate_used[0].mean(), instance.rates[0], "Mbit/s")),
        ("Cell rates", _use(found.rate_used[1:].sum(0).mean(), instance.rates[1:].sum(), "Mbit/s")),
        *(("" if at else "Cell loads", line) for at, line in enumerate(_loads(found.station_load))),
        last,
    ]
    return "\n".join(f"{label:<{_INDENT}}{text}" for label, text in rows)


def _videos(instance: Instance, found: Evaluation) -> Rows:
    if not instance.is_catalogue:
        return [("Video", f"{instance.views + 2} cameras, {instance.slots} segments")]
    rows = [("Videos", f"{len(instance.videos):,}, of {instance.slots} segments")]
    for video, arrays in enumerate(instance.videos[:_MOST_LISTED_VIDEOS]):
        own = found.user_distortion[instance.watches == video]
        text = (
            f"{arrays.name}: {arrays.cameras} cameras at {arrays.rate:g} Mbit/s, {len(own):,} users"
        )
        rows.append(("", text + (f", distortion {own.mean():.4f}" if len(own) else "")))
    more = len(instance.videos) - _MOST_LISTED_VIDEOS
    if more > 0:
        rows.append(("", f"and {more:,} more"))
    return rows


def _loads(loads: Floats) -> list[str]:
    cells = loads[1:]
    if len(cells) <= MOST_LISTED_CELLS:
        text = " ".join(f"{station}:{load:.0%}" for station, load in enumerate(cells, 1))
        return textwrap.wrap(text, 80 - _INDENT)
    low, middle, high = np.quantile(cells, [0, 0.5, 1])
    return [
        f"lowest {low:.0%}, median {middle:.0%}, highest {high:.0%} (cell {cells.argmax() + 1})"
    ]


def _share(part: float, whole: float) -> str:
    return f"{part / whole if whole else 0:.1%}"


def _use(used: float, available: float, unit: str) -> str:
    return f"{used:,.1f} of {available:,.1f} {unit} used ({_share(used, available)})"
