"""Results as JSON.

Version 1 lacked `gains`, `usage` and the counts, and held labels as text. JSON has no infinity, so
an infinite loss or budget is `null`.
"""

import datetime
import math
import os
import reprlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from submodkit._base import checks
from submodkit._base.errors import InputError
from submodkit._model.result import Result, StopReason, Usage
from submodkit._model.subsets import Subset
from submodkit.files import read_json, write_json

FORMAT = "submodkit-result"
VERSION = 2
_ADDED_IN_2 = {"gains": [], "usage": {}, "evaluations": 0, "unreached": 0, "initial_size": 0}


def loss_fields(result: Result) -> dict[str, Any]:
    """Return what files hold of a loss: nothing, if there is none."""
    if result.loss is None:
        return {}
    numbers = {"loss": _finite(result.loss), "loss_lower_bound": _finite(result.loss_lower_bound)}
    return {**numbers, "loss_name": result.loss_name}


def result_document(result: Result) -> dict[str, Any]:
    """It leaves the time out, so that one seed gives one file."""
    fields = ("algorithm", "selected", "value", "upper_bound", "guarantee", "stop_reason")
    further = ("evaluations", "unreached", "initial_size", "assumption", "standard_error")
    return {
        "format": FORMAT,
        "version": VERSION,
        **{field: getattr(result, field) for field in fields},
        **loss_fields(result),
        "labels": _spelled(result.labels),
        "gains": result.gains,
        "usage": {
            name: {
                "used": usage.used,
                "budget": [*map(_finite, usage.budget)],
                "groups": _spelled(usage.groups),
            }
            for name, usage in result.usage.items()
        },
        **{field: getattr(result, field) for field in (*further, "efficiency_name")},
    }


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result to a JSON file.

    The file is written completely or not at all. The trace is left out. Labels that are text,
    numbers, dates or tuples of those keep their type, and any other label is saved as text.

    Args:
        result: The result to save.
        path: The file to write.

    Cost:
        Time and memory are linear in the number of picks and of the constraints' groups.

    Examples:
        >>> result = sk.maximize(sk.Problem(fn.Modular([1, 3, 2]), 2))
        >>> sk.save_result(result, "result.json")
        >>> sk.load_result("result.json") == result
        True
    """
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, got {type(result).__name__}")
    write_json(path, {**result_document(result), "seconds": result.seconds})


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `save_result` or `submodkit solve --output` wrote.

    A domain with its own file format has its own reader, such as `submodkit_imvs.load_plan`.

    Args:
        path: The JSON file.

    Raises:
        InputError: The file is not a result, or a later release wrote it in a newer format.

    Cost:
        Time and memory are linear in the size of the file.

    Examples:
        Use yesterday's answer as the start of today's solve.

        >>> f = fn.Modular([1, 3, 2])
        >>> sk.save_result(sk.maximize(sk.Problem(f, 1)), "yesterday.json")
        >>> earlier = sk.load_result("yesterday.json")
        >>> earlier.selected, sk.maximize(sk.Problem(f, 2), start=earlier).selected
        ([1], [1, 2])
    """
    document = read_json(path)
    try:
        return _result_in(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _finite(number: float | None) -> float | None:
    return number if number is None or math.isfinite(number) else None


def _spelled(label: Any) -> Any:
    """Return a label, or a list of them, as JSON holds it."""
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if isinstance(label, list | tuple):
        return [*map(_spelled, label)]
    if isinstance(label, datetime.date) and label == label:  # pandas has a missing date
        return {"time" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    plain = label is None or isinstance(label, str | int)
    return label if plain or (isinstance(label, float) and math.isfinite(label)) else str(label)


def _label(spelled: Any) -> Any:
    if isinstance(spelled, list):
        return tuple(map(_label, spelled))
    if isinstance(spelled, dict) and "date" in spelled:
        return datetime.date.fromisoformat(spelled["date"])
    return datetime.datetime.fromisoformat(spelled["time"]) if type(spelled) is dict else spelled


def _number(given: Any) -> float:
    return checks.real_number(given, "a number", -math.inf)


def _count(given: Any) -> int:
    return checks.whole_number(given, "a count")


def _text(given: Any) -> str:
    return str.__str__(given)


def _each(read: Callable[[Any], Any]) -> Callable[[Any], list[Any]]:
    return lambda given: [*map(read, list.copy(given))]


def _element(given: Any) -> int | Subset:
    if isinstance(given, list):
        block, members = given
        return Subset(_count(block), tuple(_each(_count)(members)))
    return _count(given)


def _usage(given: Any) -> Usage:
    budgets = _each(lambda each: math.inf if each is None else _number(each))(given["budget"])
    return Usage(tuple(_each(_number)(given["used"])), tuple(budgets), _label(given["groups"]))


# Each reader raises an error for a value of the wrong kind.
_REQUIRED: dict[str, Callable[[Any], Any]] = {
    "algorithm": _text,
    "selected": _each(_element),
    "value": _number,
    "stop_reason": StopReason,
    "gains": _each(_number),
    "usage": lambda given: {name: _usage(usage) for name, usage in dict.items(given)},
    **dict.fromkeys(("evaluations", "unreached", "initial_size"), _count),
}
_OPTIONAL: dict[str, Callable[[Any], Any]] = {
    "labels": _each(_label),
    **dict.fromkeys(("loss_name", "efficiency_name", "assumption"), _text),
    **dict.fromkeys(("upper_bound", "guarantee", "loss", "loss_lower_bound"), _number),
    **dict.fromkeys(("standard_error", "seconds"), _number),
}


def _result_in(document: Any) -> Result:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            f'this is not a result: it lacks "format": "{FORMAT}". If it is a domain\'s own '
            "file, read it with that domain's function, such as submodkit_imvs.load_plan"
        )
    version = checks.whole_number(document.get("version"), "version", 1)
    if version > VERSION:
        raise InputError(
            f"the result has format version {reprlib.repr(version)}, and this release reads up to "
            f"version {VERSION}; upgrade submodkit"
        )
    if version == 1:
        document = {**_ADDED_IN_2, **document}
    fields: dict[str, Any] = {"upper_bound": None, "guarantee": None, "seconds": 0.0}
    for name, read in {**_REQUIRED, **_OPTIONAL}.items():
        given = document.get(name)
        if given is None and name in _REQUIRED:
            raise InputError(f'the result lacks "{name}"')
        try:
            fields.update({} if given is None else {name: read(given)})
        except (TypeError, ValueError, KeyError, OverflowError):
            raise InputError(f'"{name}" of a result cannot be {reprlib.repr(given)}') from None
    result = Result(**fields)
    if result.labels is not None and len(result.labels) != len(result.selected):
        raise InputError(
            f"the result has {len(result.labels)} labels for {len(result.selected)} picks"
        )
    infinite = "loss_name" in fields and result.loss is None
    return attrs.evolve(result, loss=math.inf) if infinite else result
