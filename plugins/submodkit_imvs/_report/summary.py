"""The summary that `solve` and `imvs evaluate` print."""

import numpy as np

from submodkit import Result, StopReason
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.plan import Evaluation, Plan, evaluate
from submodkit_imvs._model.scenario import Scenario, instance_of

_CUT_SHORT = {
    StopReason.TIME_LIMIT: "; stopped at the time limit, with the best plan so far",
    StopReason.INTERRUPTED: "; interrupted, with the best plan so far",
}


def solve_summary(scenario: Scenario, plan: Plan, result: Result) -> str:
    if plan.distortion_lower_bound is None:
        early = result.stop_reason in _CUT_SHORT
        why = " before the run was stopped" if early else "; --certify gives one"
        quality = [("Quality", f"no bound was computed{why}")]
    else:
        claim = result.certificate.replace("the optimum", "the best possible reduction")
        bound = f"{plan.distortion_lower_bound:.6f} (no plan has less distortion)"
        quality = [("Lower bound", bound), ("Quality", claim)]
    took = f"{result.seconds:.2f} s with {result.algorithm}{_CUT_SHORT.get(result.stop_reason, '')}"
    return _summary(instance_of(scenario), evaluate(scenario, plan), quality, ("Time", took))


def evaluation_summary(scenario: Scenario, plan: Plan, evaluation: Evaluation) -> str:
    verdict = ("Plan", f"feasible; made by {plan.algorithm}")
    return _summary(instance_of(scenario), evaluation, [], verdict)


def _summary(
    instance: Instance, found: Evaluation, quality: list[tuple[str, str]], last: tuple[str, str]
) -> str:
    cells, users = len(instance.cells), len(instance.users)
    in_range = len(np.unique(np.concatenate([np.empty(0, np.intp), *instance.covered[1:]])))
    reduction = max(found.baseline_distortion - found.distortion, 0)
    rows = [
        ("Network", f"{cells:,} small cells, {users:,} users ({in_range:,} in range of one)"),
        ("Video", f"{instance.views + 2} cameras, {instance.slots} segments"),
        ("Distortion", f"{found.distortion:.6f}"),
        ("Baseline", f"{found.baseline_distortion:.6f} (outer views only)"),
        ("Reduction", f"{reduction:.6f} ({_share(reduction, found.baseline_distortion)})"),
        *quality,
        ("Caches", _use(found.cache_used.sum() / 1e6, instance.caches.sum() / 1e6, "MB")),
        ("Macro rate", _use(found.rate_used[0].mean(), instance.rates[0], "Mbit/s")),
        ("Cell rates", _use(found.rate_used[1:].sum(0).mean(), instance.rates[1:].sum(), "Mbit/s")),
        last,
    ]
    return "\n".join(f"{label:<13}{text}" for label, text in rows)


def _share(part: float, whole: float) -> str:
    return f"{part / whole if whole else 0:.1%}"


def _use(used: float, available: float, unit: str) -> str:
    return f"{used:,.1f} of {available:,.1f} {unit} used ({_share(used, available)})"
