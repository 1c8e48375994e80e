"""A function and the constraints under which to maximise it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

import attrs

from submodkit._base import checks
from submodkit._base.errors import InputError
from submodkit._model.constraints import Constraint, family_of
from submodkit._model.family import Family
from submodkit._model.ledger import Ledger
from submodkit._model.oracle import SetFunction
from submodkit._model.subsets import Subset, SubsetFunction


class Solver(Protocol):
    """An `Algorithm`, as a problem sees it."""

    def solve(self, run: Any) -> Any: ...


def _as_constraints(given: Constraint | Iterable[Constraint]) -> tuple[Constraint, ...]:
    constraints = tuple(given) if isinstance(given, Iterable) else (given,)
    for constraint in constraints:
        if not isinstance(constraint, Constraint):
            raise InputError(
                f"a constraint is a Cardinality(k), Knapsack or Quota, got {constraint!r}"
            )
    return constraints


def _as_labels(given: Iterable[Any] | None) -> tuple[Any, ...] | None:
    return None if given is None else tuple(given)


@attrs.frozen(eq=False)
class Problem:
    """Maximise `function` over the sets that satisfy all `constraints`.

    Attributes:
        function: The objective, which also fixes the ground set.
        constraints: Any number of `Cardinality`, `Knapsack` and `Quota`.
        labels: A name for each element of an explicit ground set; see `Result.labels`.
        algorithms: For domains: algorithms by name that use this problem's structure. They
            take precedence over the core's.
        bound: For domains: a routine that offers the run a stronger bound than the core's.
    """

    function: SetFunction | SubsetFunction
    constraints: tuple[Constraint, ...] = attrs.field(default=(), converter=_as_constraints)
    labels: tuple[Any, ...] | None = attrs.field(
        default=None, converter=_as_labels, kw_only=True, repr=False
    )
    algorithms: Mapping[str, Solver] = attrs.field(factory=dict, kw_only=True, repr=False)
    bound: Callable[[Any], None] | None = attrs.field(default=None, kw_only=True, repr=False)
    _families: tuple[Family, ...] = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        size = block_count(self.function)
        families = tuple(family_of(constraint, size) for constraint in self.constraints)
        if isinstance(self.function, SetFunction):
            if any(family.member_costs is not None for family in families):
                raise InputError("member_costs apply only to a ground set of SubsetBlocks")
        elif self.labels is not None:
            raise InputError("labels apply only to an explicit ground set")
        if self.labels is not None and len(self.labels) != size:
            raise InputError(f"got {len(self.labels)} labels for a ground set of {size} elements")
        object.__setattr__(self, "_families", families)

    def is_feasible(self, selected: Iterable[Any]) -> bool:
        """Tell whether a selection has no repeats and keeps every budget."""
        return fault_in(self, checked_elements(self, selected, "the selection")) is None


def families_of(problem: Problem) -> tuple[Family, ...]:
    return problem._families  # noqa: SLF001


def block_count(function: SetFunction | SubsetFunction) -> int:
    if isinstance(function, SubsetFunction):
        return len(function.ground)
    if not isinstance(function, SetFunction):
        raise InputError(
            f"the function must be a SetFunction, got {type(function).__name__}; "
            "wrap a plain callable in submodkit.functions.FromCallable(f, n)"
        )
    return checks.whole_number(getattr(function, "n", None), f"{type(function).__name__}.n")


def checked_elements(problem: Problem, selected: Iterable[Any], name: str) -> tuple[Any, ...]:
    function = problem.function
    if isinstance(function, SubsetFunction):
        return tuple(function.ground.element(element) for element in selected)
    return tuple(checks.indices(selected, name, function.n).tolist())


def block_and_size(element: int | Subset) -> tuple[int, int]:
    return (element.block, len(element.members)) if isinstance(element, Subset) else (element, 1)


def fault_in(problem: Problem, elements: Iterable[Any]) -> str | None:
    """Say why a selection is infeasible, or return `None`."""
    ledger, seen = Ledger(families_of(problem)), set()
    for element in elements:
        if element in seen:
            return f"repeats element {element}"
        seen.add(element)
        block, size = block_and_size(element)
        ledger.charge(block, size)
        if family := ledger.overdrawn(block):
            return f"exceeds the {family.name} limit at element {element}"
    return None
