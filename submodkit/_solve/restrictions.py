"""Read `start`, and state `exclude` and `max_changes` as quotas, which every method keeps."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from submodkit._base import checks
from submodkit._base.errors import InputError
from submodkit._model.constraints import Exclusion, Implied
from submodkit._model.family import allowed_by
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import (
    Problem,
    block_count,
    blocks_and_sizes,
    checked_elements,
    families_of,
    known_labels,
    with_constraints,
)
from submodkit._model.result import Result

Start: TypeAlias = Result | Iterable[Any]


def elements_of(problem: Problem, start: Start) -> list[Any]:
    """Return a start's elements. A result goes by its labels, if the problem has labels too."""
    if isinstance(start, Result):
        labels = known_labels(problem)
        unlabelled = labels is None or start.labels is None
        start = start.selected if unlabelled else _relabelled(start, [*map(str, labels)])
    return [*dict.fromkeys(checked_elements(problem, start, "start"))]


def _relabelled(start: Result, labels: list[str]) -> list[int]:
    """Rows may have moved or gone. Labels are compared as text, since a file may hold them so."""
    wanted = [*map(str, start.labels or ())]
    if [labels[at] for at in start.selected if at < len(labels)] == wanted:
        return start.selected
    positions: dict[str, list[int]] = {label: [] for label in wanted}
    for position, label in enumerate(labels):
        positions.get(label, []).append(position)
    for label, found in positions.items():
        if len(found) > 1:
            raise InputError(
                f"start holds {label!r}, the label of both {found[0]} and {found[1]}; "
                "give the positions"
            )
    if not any(positions.values()):
        raise InputError(
            f"none of the labels of start, such as {wanted[0]!r}, is a label of this problem; "
            "to match by position, pass start.selected"
        )
    return [found[0] for found in positions.values() if found]


def excluding(problem: Problem, exclude: Iterable[Any] | None) -> Problem:
    if exclude is None or (isinstance(exclude, tuple) and not exclude):
        return problem
    excluded = np.zeros(block_count(problem.function), np.bool_)
    if isinstance(problem.function, SetFunction):
        excluded[[*checked_elements(problem, exclude, "exclude")]] = True
    else:
        excluded[checks.indices(exclude, "exclude", len(excluded))] = True
    return with_constraints(problem, Exclusion(excluded)) if excluded.any() else problem


def refuse_excluded(problem: Problem, initial: Sequence[Any]) -> None:
    if initial:
        blocks, _ = blocks_and_sizes(initial)
        allowed = allowed_by(families_of(problem), block_count(problem.function))
        for block in blocks[~allowed[blocks]]:
            raise InputError(f"element {block} is in both initial and exclude")


def limiting_changes(problem: Problem, start: list[Any] | None, most: int | None) -> Problem:
    if most is None:
        return problem
    if start is None:
        raise InputError("max_changes counts the picks that are not in start, so give start too")
    labels = np.full(block_count(problem.function), "new", "U4")
    labels[blocks_and_sizes(start)[0]] = "kept"
    limits = {"kept": math.inf, "new": checks.whole_number(most, "max_changes")}
    return with_constraints(problem, Implied(labels, limits, name="max_changes"))
