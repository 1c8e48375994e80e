"""From a scenario to a problem, and from a result to a plan."""

import functools

import submodkit as sk
from submodkit.extend import Algorithm
from submodkit_imvs._model.constraints import constraints_of
from submodkit_imvs._model.oracle import DistortionReduction
from submodkit_imvs._model.plan import Cached, Delivery, Plan, numbered
from submodkit_imvs._model.scenario import Scenario, instance_of
from submodkit_imvs._solvers.auto import Auto
from submodkit_imvs._solvers.bound import bound_reduction
from submodkit_imvs._solvers.exact import Exact
from submodkit_imvs._solvers.popularity import MostPopular, most_popular

_PAPER_WEIGHTS = (0.2, 0.5, 0.3)  # λ for cache, rate and uniqueness


def build_problem(scenario: Scenario) -> sk.Problem:
    """Return the paper's problem, for `submodkit.maximize`. Its value is distortion reduction.

    The problem carries the IMVS versions of `auto`, `exact` and the bound, the paper's weights
    for `wcb`, and `uc-mp` and `wcb-mp`.
    """
    instance = instance_of(scenario)
    wcb = sk.WCBGreedy(_PAPER_WEIGHTS)
    rules = (sk.UCGreedy(), wcb, sk.DensityGreedy())
    algorithms: list[Algorithm] = [
        Auto(instance, rules),
        Exact(instance, rules),
        wcb,
        sk.UCWCBGreedy(_PAPER_WEIGHTS),
        MostPopular(instance, sk.UCGreedy()),
        MostPopular(instance, wcb),
    ]
    return sk.Problem(
        DistortionReduction(instance),
        constraints_of(instance),
        algorithms={algorithm.name: algorithm for algorithm in algorithms},
        bound=functools.partial(bound_reduction, instance),
    )


def build_plan(scenario: Scenario, result: sk.Result) -> Plan:
    """Turn a result of the scenario's problem into a plan."""
    instance, elements = instance_of(scenario), sorted(result.selected)
    sent = numbered(instance, (element.block for element in elements))
    cache = {entry for entry in sent if entry.station}
    if result.algorithm in ("uc-mp", "wcb-mp") and cache <= (popular := _popular(scenario)):
        cache = popular  # also what was cached and never sent
    distortion = float(instance.distortions(instance.received(elements)).mean())
    lower_bound = None
    if result.upper_bound is not None:
        lower_bound = min(max(instance.baseline - result.upper_bound, 0.0), distortion)
    return Plan(
        algorithm=result.algorithm,
        distortion=distortion,
        baseline_distortion=instance.baseline,
        distortion_lower_bound=lower_bound,
        cache=tuple(sorted(cache)),
        schedule=tuple(
            Delivery(*entry, tuple(user + 1 for user in element.members))
            for entry, element in zip(sent, elements, strict=True)
        ),
        stop_reason=str(result.stop_reason),
    )


def _popular(scenario: Scenario) -> set[Cached]:
    instance = instance_of(scenario)
    return set(numbered(instance, most_popular(instance).ravel().nonzero()[0].tolist()))


def solve(
    scenario: Scenario,
    algorithm: str | Algorithm = "auto",
    *,
    time_limit: float | None = None,
    progress: bool = False,
    certify: bool = False,
) -> Plan:
    """Plan caching and scheduling. The options are those of `submodkit.maximize`.

    Args:
        scenario: The scenario; its seed is used.
        algorithm: `auto`, `exact`, `uc`, `wcb`, `uc-mp`, `wcb-mp`, or another of the core's.
        time_limit: Seconds after which the best plan so far is returned.
        progress: Show progress on standard error.
        certify: Compute a lower bound on the distortion. `auto` and `exact` do so unasked.
    """
    result = sk.maximize(
        build_problem(scenario),
        algorithm,
        seed=scenario.seed,
        time_limit=time_limit,
        progress=progress,
        certify=certify,
    )
    return build_plan(scenario, result)
