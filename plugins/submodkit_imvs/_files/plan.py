"""Plan files."""

import os
import reprlib
from typing import Any

from submodkit import InputError
from submodkit.extend import real_number, whole_number
from submodkit.files import read_json, write_json
from submodkit_imvs._model.plan import (
    Cached,
    Delivery,
    Entry,
    Plan,
    VideoCached,
    VideoDelivery,
    require_plan,
)

FORMAT = "submodkit-imvs-plan"
NEWEST_VERSION = 2


def plan_document(plan: Plan) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": plan.version,
        "algorithm": plan.algorithm,
        "stop_reason": plan.stop_reason,
        "distortion": plan.distortion,
        "baseline_distortion": plan.baseline_distortion,
        "distortion_lower_bound": plan.distortion_lower_bound,
        **({} if plan.setup is None else {"setup": dict(plan.setup)}),
        "cache": [_fields(entry, plan) for entry in plan.cache],
        "schedule": [_fields(entry, plan) for entry in plan.schedule],
    }


def _fields(entry: Entry, plan: Plan) -> dict[str, Any]:
    fields = dict(zip(entry._fields, entry, strict=True))
    if plan.version > 1:
        fields["video"] = entry.video
    return fields


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write a plan to a JSON file. If writing fails, no partial file is left behind.

    Args:
        plan: The plan.
        path: The file to write. An existing file is replaced.

    Cost:
        Time and memory are in proportion to the number of cached segments and streams in the plan.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> network = imvs.Network(small_cells=0, users=2)
        >>> scenario = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=1))
        >>> imvs.save_plan(imvs.solve(scenario, "uc"), "plan.json")
        >>> from submodkit.files import read_json
        >>> read_json("plan.json")["schedule"]
        [{'station': 0, 'view': 2, 'segment': 1, 'users': [1, 2]}]
    """
    require_plan(plan)
    write_json(path, plan_document(plan))


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan from a JSON file, such as one that `save_plan` wrote.

    Only the file's format is checked. Use `evaluate` to check the plan against a scenario.

    Args:
        path: The file to read.

    Raises:
        InputError: The file cannot be read, is not a plan, or has a newer format than this release.

    Cost:
        Time and memory are in proportion to the size of the file, which may be up to 256 MB.

    Examples:
        >>> import submodkit_imvs as imvs
        >>> network = imvs.Network(small_cells=0, users=2)
        >>> scenario = imvs.Scenario(network=network, video=imvs.Video(cameras=3, segments=1))
        >>> plan = imvs.solve(scenario, "uc")
        >>> imvs.save_plan(plan, "plan.json")
        >>> imvs.load_plan("plan.json") == plan
        True
    """
    document = read_json(path)
    try:
        return _plan_in(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _plan_in(document: Any) -> Plan:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'this is not a plan: it lacks "format": "{FORMAT}"')
    version = whole_number(document.get("version"), "version", 1)
    if version > NEWEST_VERSION:
        raise InputError(
            f"the plan has format version {reprlib.repr(version)}, and this release reads up to "
            f"version {NEWEST_VERSION}; upgrade submodkit"
        )
    bound = document.get("distortion_lower_bound")
    setup = document.get("setup")
    reason = document.get("stop_reason")
    cached: Any = Cached if version == 1 else VideoCached
    delivery: Any = Delivery if version == 1 else VideoDelivery
    return Plan(
        algorithm=_typed(document.get("algorithm"), str, "algorithm"),
        distortion=real_number(document.get("distortion"), "distortion"),
        baseline_distortion=real_number(document.get("baseline_distortion"), "baseline_distortion"),
        distortion_lower_bound=None
        if bound is None
        else real_number(bound, "distortion_lower_bound"),
        cache=tuple(
            cached(*_place(entry, name, cached._fields))
            for name, entry in _entries(document, "cache")
        ),
        schedule=tuple(
            delivery(*_place(entry, name, cached._fields), _users(entry, name))
            for name, entry in _entries(document, "schedule")
        ),
        version=version,
        setup=None if setup is None else _typed(setup, dict, "setup"),
        stop_reason=None if reason is None else _typed(reason, str, "stop_reason"),
    )


def _typed(value: Any, kind: type, name: str) -> Any:
    if not isinstance(value, kind):
        expected = {"str": "text", "list": "a list", "dict": "an object"}[kind.__name__]
        raise InputError(f"{name} must be {expected}, got {reprlib.repr(value)}")
    return value


def _entries(document: dict[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    named = ((f"{key}[{i}]", entry) for i, entry in enumerate(_typed(document.get(key), list, key)))
    return [(name, _typed(entry, dict, name)) for name, entry in named]


def _place(entry: dict[str, Any], name: str, keys: tuple[str, ...]) -> list[int]:
    if "video" not in keys and entry.get("video", 1) != 1:
        raise InputError(f'{name} names a video, so the plan must have "version": 2')
    return [whole_number(entry.get(key), f"{name}.{key}") for key in keys]


def _users(entry: dict[str, Any], name: str) -> tuple[int, ...]:
    name += ".users"
    return tuple(whole_number(user, name, 1) for user in _typed(entry.get("users"), list, name))
