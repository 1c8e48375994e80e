"""A caching and scheduling plan, numbered as in the paper, and its check against a scenario."""

from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from submodkit import InputError, Subset
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.scenario import Scenario, instance_of
from submodkit_imvs._model.values import Floats


class Cached(NamedTuple):
    """A segment of a view in a small cell's cache. All three count from 1."""

    station: int
    view: int
    segment: int


class Delivery(NamedTuple):
    """A station sends a segment of a view to some users. Station 0 is the macro cell."""

    station: int
    view: int
    segment: int
    users: tuple[int, ...]


@attrs.frozen(kw_only=True)
class Plan:
    """What each small cell caches and each station sends. The two outer views are implied.

    Attributes:
        algorithm: The algorithm that made it.
        distortion: The average expected distortion.
        baseline_distortion: The same with the outer views only.
        distortion_lower_bound: No plan has a lower distortion; `None` without a bound.
        cache: The cached segments.
        schedule: The deliveries.
        stop_reason: Why the algorithm stopped, as in `submodkit.StopReason`, if known.
    """

    algorithm: str
    distortion: float
    baseline_distortion: float
    distortion_lower_bound: float | None = None
    cache: tuple[Cached, ...] = attrs.field(repr=False)
    schedule: tuple[Delivery, ...] = attrs.field(repr=False)
    stop_reason: str | None = None


@attrs.frozen(kw_only=True, eq=False)
class Evaluation:
    """What a feasible plan achieves in a scenario, worked out afresh.

    Attributes:
        distortion: The average expected distortion.
        baseline_distortion: The same with the outer views only.
        user_distortion: Each user's, in file order.
        cache_used: Bytes, by station; entry 0, the macro cell, is 0.
        rate_used: Mbit/s, by station and slot.
    """

    distortion: float
    baseline_distortion: float
    user_distortion: Floats = attrs.field(repr=False)
    cache_used: Floats = attrs.field(repr=False)
    rate_used: Floats = attrs.field(repr=False)


def require_plan(plan: Plan) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"expected a Plan, got {type(plan).__name__}; load_plan(path) reads one")


def numbered(instance: Instance, blocks: Iterable[int]) -> list[Cached]:
    return [Cached(n, v + 2, t + 1) for n, v, t in map(instance.locate, blocks)]


def evaluate(scenario: Scenario, plan: Plan) -> Evaluation:
    """Check a plan against every constraint, and compute its distortion.

    Raises:
        InputError: The plan is infeasible here. The message names the first fault.
    """
    instance = instance_of(scenario)
    require_plan(plan)
    stations, _, slots = instance.block_shape
    cached = {_block(instance, entry) for entry in plan.cache}
    cache_used = np.zeros(stations)
    for station, _, slot in map(instance.locate, cached):
        cache_used[station] += instance.sizes[slot] * (station > 0)
    if (over := cache_used > instance.caches * (1 + 1e-12)).any():
        station = int(over.argmax())
        raise InputError(
            f"station {station} stores {cache_used[station]:,.0f} bytes, "
            f"but its cache holds {instance.caches[station]:,.0f}"
        )

    streams, elements = np.zeros((stations, slots)), []
    in_range = [set(users.tolist()) for users in instance.covered]
    for entry in plan.schedule:
        block, users = _block(instance, entry), tuple(user - 1 for user in entry.users)
        if entry.station and block not in cached:
            raise InputError(f"{_describe(entry)} is sent but not cached")
        if strangers := set(users) - in_range[entry.station]:
            raise InputError(
                f"{_describe(entry)} goes to user {min(strangers) + 1}, who is not in its range"
            )
        streams[entry.station, entry.segment - 1] += len(users)
        elements.append(Subset(block, users))
    rate_used = streams * instance.video_rate
    if (late := np.argwhere(rate_used > instance.rates[:, None] * (1 + 1e-12))).size:
        station, slot = late[0]
        raise InputError(
            f"station {station} sends {rate_used[station, slot]:g} Mbit/s in slot {slot + 1}, "
            f"but its rate is {instance.rates[station]:g}"
        )
    each = instance.distortions(instance.received(elements)).mean(axis=1)
    return Evaluation(
        distortion=float(each.mean()),
        baseline_distortion=instance.baseline,
        user_distortion=each,
        cache_used=cache_used,
        rate_used=rate_used,
    )


def _describe(entry: Cached | Delivery) -> str:
    return f"station {entry.station}, view {entry.view}, segment {entry.segment}"


def _block(instance: Instance, entry: Cached | Delivery) -> int:
    index, shape = (entry.station, entry.view - 2, entry.segment - 1), instance.block_shape
    if not all(0 <= position < size for position, size in zip(index, shape, strict=True)):
        raise InputError(
            f"{_describe(entry)} does not exist: the scenario has stations 0 to {shape[0] - 1}, "
            f"inner views 2 to {shape[1] + 1} and segments 1 to {shape[2]}"
        )
    return int(instance.block(*index))
