"""From a scenario to a problem, and from a result to a plan."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import submodkit as sk
from submodkit.extend import Algorithm, Greedy, whole_number
from submodkit_imvs._files.cache import Cache, earlier_cache, given_cache
from submodkit_imvs._model.evaluation import evaluate
from submodkit_imvs._model.formulation import DistortionReduction
from submodkit_imvs._model.instance import Instance, as_elements
from submodkit_imvs._model.plan import Delivery, Plan, VideoDelivery, blocks_of, numbered, setup_of
from submodkit_imvs._model.scenario import Scenario, instance_of
from submodkit_imvs._model.values import Mask
from submodkit_imvs._solvers.auto import Auto
from submodkit_imvs._solvers.baselines import POLICIES, UC_WCB, WCB, WCB_IN_MEGABYTES, Baseline
from submodkit_imvs._solvers.bound import bound_problem
from submodkit_imvs._solvers.exact import Exact

_REPLANNERS = ("auto", "exact", "uc", "density")


def build_problem(scenario: Scenario, cache: Cache | None = None) -> sk.Problem:
    """Return the scenario as a `submodkit.Problem`, which you can pass to `submodkit.maximize`.

    Use it in place of `solve` when you need other options of `maximize`, such as `initial`, or want
    to change the problem. An element of the problem is one delivery: a station sends a segment of a
    view to a set of users. The value of a selection is the reduction in mean distortion from the
    baseline, and its loss is the mean distortion.

    The problem comes with the IMVS algorithms and the IMVS bound, and with the paper's weights for
    `wcb`. They all honour `initial`. If you reuse them in a changed problem that they do not fit,
    they raise `InputError`.

    Args:
        scenario: The scenario.
        cache: Fixed contents of the caches, in any form that `solve` accepts. Small cells can then
            deliver only what these caches hold.

    Cost:
        The sets of users are never listed. Time and memory are at most in proportion to the size of
        the scenario, as `Scenario` defines it.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> network = imvs.Network(small_cells=0, users=2)
        >>> scenario = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=1))
        >>> problem = imvs.build_problem(scenario)
        >>> result = sk.maximize(problem, "uc")
        >>> len(result.selected)  # the macro cell sends the one inner view to both users
        1
    """
    return problem_of(with_cache(scenario, cache), scenario.seed)


def with_cache(scenario: Scenario, cache: Cache | None) -> Instance:
    instance = instance_of(scenario)
    return instance if cache is None else attrs.evolve(instance, given=given_cache(instance, cache))


def replanned(
    scenario: Scenario, start: Cache, max_changes: int | None, **options: Any
) -> tuple[Instance, sk.Result]:
    """Solve from an earlier plan. The options are those of `submodkit.maximize`."""
    instance = instance_of(scenario)
    earlier, plan = earlier_cache(instance, start)
    if max_changes is not None:
        max_changes = whole_number(max_changes, "max_changes")
    name = getattr(options["algorithm"], "name", options["algorithm"])
    if name not in _REPLANNERS:
        raise sk.InputError(f"{name} cannot start from a plan; use {', '.join(_REPLANNERS)}")
    deliveries = None
    if max_changes == 0:  # that is the problem of a given cache
        instance = attrs.evolve(instance, given=earlier, earlier=earlier)
    else:
        instance = attrs.evolve(instance, earlier=earlier, max_changes=max_changes)
        deliveries = None if plan is None else _deliveries_if_feasible(scenario, instance, plan)
    problem = problem_of(instance, scenario.seed)
    return instance, sk.maximize(problem, start=deliveries, seed=scenario.seed, **options)


def _deliveries_if_feasible(
    scenario: Scenario, instance: Instance, plan: Plan
) -> list[sk.Subset] | None:
    """Once users have moved, an earlier schedule is of no use."""
    try:
        evaluate(scenario, plan)
    except sk.InputError:
        return None
    users = [user - 1 for delivery in plan.schedule for user in delivery.users]
    blocks = blocks_of(instance, plan.schedule).repeat([len(each.users) for each in plan.schedule])
    pairs = np.unique(np.array([blocks, users], np.intp), axis=1)
    return as_elements(*pairs)


def problem_of(instance: Instance, seed: int) -> sk.Problem:
    rules: tuple[Greedy, ...] = (sk.UCGreedy(), WCB, sk.DensityGreedy())
    if instance.max_changes is not None:  # the paper has no weight for that limit
        rules = rules[::2]
    schedulers = {"uc-mp": sk.UCGreedy(), "wcb-mp": WCB}
    algorithms: list[Algorithm] = [
        Auto(rules),
        Exact(rules),
        WCB,
        WCB_IN_MEGABYTES,
        UC_WCB,
        *(Baseline(name, int(seed), schedulers.get(name)) for name in POLICIES),
    ]
    function = DistortionReduction(instance)
    return sk.Problem(
        function,
        function.constraints,
        algorithms={algorithm.name: algorithm for algorithm in algorithms},
        bound=bound_problem,
    )


def build_plan(scenario: Scenario, result: sk.Result, cache: Cache | None = None) -> Plan:
    """Turn a result of the problem from `build_problem` into a plan.

    Args:
        scenario: The scenario that you passed to `build_problem`.
        result: The result of solving that problem.
        cache: The cache that you passed to `build_problem`, if any.

    Cost:
        Time and memory are in proportion to stations × videos × cameras × segments, plus the number
        of streams in the result.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> network = imvs.Network(small_cells=0, users=2)
        >>> scenario = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=1))
        >>> result = sk.maximize(imvs.build_problem(scenario), "uc")
        >>> imvs.build_plan(scenario, result).schedule
        (Delivery(station=0, view=2, segment=1, users=(1, 2)),)
    """
    return plan_of(with_cache(scenario, cache), scenario.seed, result)


def plan_of(instance: Instance, seed: int, result: sk.Result) -> Plan:
    elements = sorted(result.selected)
    blocks = np.array([element.block for element in elements], np.intp)
    cached = np.zeros(instance.block_shape, np.bool_)
    cached.put(blocks, True)
    cached[0] = False
    whole = instance.given  # also what was cached and never sent
    if whole is None and result.algorithm in POLICIES:
        whole = POLICIES[result.algorithm](instance, int(seed))
    if whole is not None and (cached <= whole).all():
        cached = whole
    if instance.earlier is not None:
        _keep_while_room(instance, cached, instance.earlier)
    distortion = result.loss
    if distortion is None:
        distortion = float(instance.distortions(instance.received(elements)).mean())
    delivery: Any = VideoDelivery if instance.is_catalogue else Delivery
    return Plan(
        algorithm=result.algorithm,
        distortion=distortion,
        baseline_distortion=instance.baseline,
        distortion_lower_bound=result.loss_lower_bound,
        cache=tuple(numbered(instance, np.flatnonzero(cached))),
        schedule=tuple(
            delivery(*entry, tuple([user + 1 for user in element.members]))
            for entry, element in zip(numbered(instance, blocks), elements, strict=True)
        ),
        stop_reason=str(result.stop_reason),
        version=2 if instance.is_catalogue else 1,
        setup=setup_of(instance),
        trace=result.trace,
    )


def _keep_while_room(instance: Instance, cached: Mask, earlier: Mask) -> None:
    """An earlier entry that is not sent stays in its cache, unless its room is needed."""
    sizes, limits = instance.cache_budget
    room = limits - (cached.sum(axis=2) * sizes).sum(axis=(1, 2))
    for station, video, view, slot in np.argwhere(earlier & ~cached):
        if sizes[video, slot] <= room[station]:
            room[station] -= sizes[video, slot]
            cached[station, video, view, slot] = True


def solve(
    scenario: Scenario,
    algorithm: str | Algorithm = "auto",
    *,
    cache: Cache | None = None,
    start: Cache | None = None,
    max_changes: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
    certify: bool = False,
    callback: Callable[[sk.Step], object] | None = None,
) -> Plan:
    """Decide what each small cell caches and what each station sends, to minimise the distortion.

    The plan keeps every cache within its size, and every station within its rate in every time
    slot. A small cell sends only segments that it caches, and only to users in its range.

    Args:
        scenario: The scenario. Its seed also seeds the algorithm.
        algorithm: `"auto"` searches for a good plan, and `"exact"` solves an integer program, which
            suits only small scenarios. `"uc"`, `"wcb"` and `"wcb-mb"` are the paper's greedy
            algorithms. The baselines are `"uc-mp"`, `"wcb-mp"`, `"popular-cache"`, `"random-cache"`
            and `"no-cache"`. Other algorithms of `submodkit.maximize` work too.
        cache: Fixed contents of the caches. Only the schedule is then planned, and the bound refers
            to plans with these caches. Pass a `Plan`, the path of a plan or of a table, a
            DataFrame, or rows of (station, view, segment). With several videos, add the video to
            the end of each row.
        start: An earlier plan to start from, or its cache in any form that `cache` accepts. The
            small cells and videos must be the same, but users may have moved and popularity may
            have shifted.
        max_changes: The largest number of cached segments that may be new, compared with `start`.
            The bound then refers to plans within this limit.
        time_limit: The number of seconds after which the best plan so far is returned.
        progress: Whether to show progress on standard error.
        certify: Whether to compute a lower bound on the distortion. `auto` and `exact` always
            compute one.
        callback: A function that is called with each `submodkit.Step` of the run. It can stop the
            run by returning `True`.

    Cost:
        Memory is in proportion to the size of the scenario, as `Scenario` defines it. The time of
        `auto` also grows with that size. `exact` can take exponential time, and is practical for
        tens of users and a few segments.

    Examples:
        The macro cell has no rate to spare, so the small cell must supply the one inner view.

        >>> import submodkit_imvs as imvs
        >>> network = imvs.Network(small_cells=1, users=2, cell_radius=9, macro_rate=0, cache="50%")
        >>> scenario = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=1))
        >>> plan = imvs.solve(scenario)
        >>> plan.cache
        (Cached(station=1, view=2, segment=1),)
        >>> plan.schedule
        (Delivery(station=1, view=2, segment=1, users=(1, 2)),)
    """
    options: dict[str, Any] = {
        "algorithm": algorithm,
        "time_limit": time_limit,
        "progress": progress,
        "certify": certify,
        "callback": callback,
    }
    if start is not None and cache is not None:
        raise sk.InputError(
            "give either cache or start, not both: cache fixes the caches, and start lets them "
            "change"
        )
    if start is not None:
        instance, result = replanned(scenario, start, max_changes, **options)
    elif max_changes is not None:
        raise sk.InputError(
            "max_changes limits the changes to an earlier plan, so give start as well"
        )
    else:
        instance = with_cache(scenario, cache)
        result = sk.maximize(problem_of(instance, scenario.seed), seed=scenario.seed, **options)
    return plan_of(instance, scenario.seed, result)
