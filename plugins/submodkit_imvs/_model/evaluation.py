"""The check of a plan against a scenario, and the figures that describe it."""

import itertools
from collections.abc import Iterable

import attrs
import numpy as np

from submodkit import InputError
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.plan import Entry, Plan, as_floats, blocks_of, described, require_plan
from submodkit_imvs._model.scenario import Scenario, instance_of
from submodkit_imvs._model.values import Floats, Indices, Mask


@attrs.frozen(kw_only=True, eq=False)
class Evaluation:
    """What a feasible plan achieves in a scenario, as `evaluate` computes it.

    Attributes:
        distortion: The expected distortion, averaged over all users and time slots.
        baseline_distortion: That average if the users receive only the two outer views.
        user_distortion: Each user's mean distortion, in the order of the users.
        cache_used: The bytes that each station caches. Entry 0, for the macro cell, is 0.
        rate_used: The Mbit/s that each station (row) sends in each time slot (column).
        station_load: The share of its rate that each station uses, averaged over the time slots.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> network = imvs.Network(small_cells=0, users=2, macro_rate=10)
        >>> scenario = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=1))
        >>> found = imvs.evaluate(scenario, imvs.solve(scenario, "uc"))
        >>> found.rate_used.tolist(), found.station_load.tolist()  # two streams of 2 Mbit/s
        ([[4.0]], [0.4])
    """

    distortion: float
    baseline_distortion: float
    user_distortion: Floats = attrs.field(repr=False)
    cache_used: Floats = attrs.field(repr=False)
    rate_used: Floats = attrs.field(repr=False)
    station_load: Floats = attrs.field(factory=lambda: np.empty(0), repr=False)

    @property
    def small_cell_share(self) -> float:
        """The share of the inner views' traffic, in Mbit/s, that small cells carry."""
        return float(self.rate_used[1:].sum() / (self.rate_used.sum() or 1.0))

    @property
    def worst_5_percent_distortion(self) -> float:
        """The mean distortion of the worst-served 5% of users, rounded up to whole users."""
        return float(np.sort(self.user_distortion)[-len(self.user_distortion) // 20 :].mean())


def cache_of(instance: Instance, entries: Iterable[Entry]) -> Mask:
    """Return the cached blocks, or raise an error if they do not exist or fit."""
    held = np.zeros(instance.block_shape, np.bool_)
    held.put(blocks_of(instance, [*entries]), True)
    held[0] = False  # the macro cell has everything anyway
    used = _bytes_in(instance, held)
    over = used > instance.caches * (1 + 1e-12)
    if over.any():
        station = int(over.argmax())
        raise InputError(
            f"station {station} stores {used[station]:,.0f} bytes, "
            f"but its cache holds {instance.caches[station]:,.0f}"
        )
    return held


def _bytes_in(instance: Instance, held: Mask) -> Floats:
    used: Floats = (held.sum(axis=2) * instance.sizes).sum(axis=(1, 2))
    return used


def evaluate(scenario: Scenario, plan: Plan) -> Evaluation:
    """Check that a plan keeps every constraint of a scenario, and compute what it achieves.

    The distortion is computed from the plan's schedule, and the distortion that the plan states is
    ignored. So you can use it on plans that you have edited or made with other tools.

    Args:
        scenario: The scenario.
        plan: The plan to check.

    Raises:
        InputError: The plan is not feasible in this scenario. The message names the first fault
            that was found.

    Cost:
        Memory is in proportion to (users + stations × videos) × segments × cameras. Time grows with
        the same product, and with the number of streams in the plan.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> video = imvs.Video(cameras=3, segments=1)
        >>> wide = imvs.Scenario(network=imvs.Network(small_cells=0, users=2), video=video)
        >>> plan = imvs.solve(wide, "uc")
        >>> imvs.evaluate(wide, plan).distortion
        0.0
        >>> network = imvs.Network(small_cells=0, users=2, macro_rate=3)
        >>> imvs.evaluate(imvs.Scenario(network=network, video=video), plan)
        Traceback (most recent call last):
        submodkit...InputError: station 0 sends 4 Mbit/s in slot 1, but its rate is 3
    """
    instance = instance_of(scenario)
    require_plan(plan)
    held = cache_of(instance, plan.cache)
    blocks = blocks_of(instance, plan.schedule)
    station, video, view, slot = instance.locate(blocks)
    missing = (station > 0) & ~held.take(blocks)
    if missing.any():
        raise InputError(f"{described(plan.schedule[missing.argmax()])} is sent but not cached")
    entry, user = _recipients(instance, plan, station, video)

    stations, videos, views, slots = instance.block_shape
    streams = np.zeros((stations, slots, videos))
    np.add.at(streams, (station, slot, video), np.bincount(entry, minlength=len(blocks)))
    rate_used = (streams * instance.video_rates).sum(axis=2)
    overloaded = np.argwhere(rate_used > instance.rates[:, None] * (1 + 1e-12))
    if overloaded.size:
        station, slot = overloaded[0]
        raise InputError(
            f"station {station} sends {rate_used[station, slot]:g} Mbit/s in slot {slot + 1}, "
            f"but its rate is {instance.rates[station]:g}"
        )
    received = np.zeros((views, len(instance.users), slots), np.bool_)
    received[view[entry], user, slot[entry]] = True
    each = instance.distortions(received).mean(axis=1)
    return Evaluation(
        distortion=float(each.mean()),
        baseline_distortion=instance.baseline,
        user_distortion=each,
        cache_used=_bytes_in(instance, held),
        rate_used=rate_used,
        station_load=rate_used.mean(axis=1) / np.where(instance.rates, instance.rates, 1.0),
    )


def _recipients(
    instance: Instance, plan: Plan, station: Indices, video: Indices
) -> tuple[Indices, Indices]:
    """For each stream return its entry and its user, who must be in range and watch that video."""
    lists = [entry.users for entry in plan.schedule]
    entry = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), np.intp))
    numbers = as_floats([*itertools.chain.from_iterable(lists)])
    users = len(instance.users)
    user = numbers.clip(1, users).astype(np.intp) - 1

    def refuse(streams: Mask, why: str) -> InputError:
        first = streams.argmax()
        where = described(plan.schedule[entry[first]])
        return InputError(f"{where} goes to user {numbers[first]:.0f}, who {why}")

    linked_stations, linked_users = instance.links
    links = np.sort(linked_stations * users + linked_users)
    wanted = station[entry] * users + user
    out_of_range = links.take(links.searchsorted(wanted), mode="clip") != wanted
    out_of_range |= numbers != user + 1
    if out_of_range.any():
        raise refuse(out_of_range, "is not in its range")
    watched = instance.watches[user]
    elsewhere = watched != video[entry]
    if elsewhere.any():
        raise refuse(elsewhere, f"watches video {watched[elsewhere.argmax()] + 1}")
    return entry, user
