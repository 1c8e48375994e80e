"""A function and the constraints under which to maximise it."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from submodkit._base import alignment, checks
from submodkit._base.arrays import Indices
from submodkit._base.errors import InputError
from submodkit._base.memory import require_memory
from submodkit._model.constraints import Cardinality, Constraint, family_of
from submodkit._model.family import Family, any_partial, without_exclusions
from submodkit._model.ledger import Ledger
from submodkit._model.oracle import SetFunction, properties_of
from submodkit._model.subsets import Subset, SubsetFunction, checked_subsets

_MANY = 50  # elements, from which arrays are quicker than a ledger
_LARGE = 10**6  # elements, from which the memory is looked at


class Solver(Protocol):
    """An `Algorithm`, as a problem sees it."""

    def solve(self, run: Any) -> Any: ...


def _as_constraints(given: int | Constraint | Iterable[int | Constraint]) -> tuple[Constraint, ...]:
    return tuple(map(_as_constraint, given if isinstance(given, Iterable) else [given]))


def _as_constraint(given: int | Constraint) -> Constraint:
    if isinstance(given, int | numbers.Real):
        return Cardinality(given)  # which refuses a fraction
    if not isinstance(given, Constraint):
        raise InputError(
            "a constraint must be a Cardinality(k), Knapsack, Quota, Conflicts or Independent, "
            f"got {given!r}"
        )
    return given


def _check_algorithms(algorithms: Mapping[str, Solver]) -> None:
    if not isinstance(algorithms, Mapping):
        raise InputError(f"algorithms must be a dict of algorithms by name, got {algorithms!r}")
    for name, algorithm in algorithms.items():
        if isinstance(algorithm, type) or not hasattr(algorithm, "solve"):
            raise InputError(
                f"algorithms[{name!r}] must be an instance of a subclass of "
                f"submodkit.extend.Algorithm, with a method solve(run); got {algorithm!r}"
            )


class _Labels(tuple[Any, ...]):
    """A tuple that can keep the index of the Series that it came from."""


def _as_labels(given: Iterable[Any] | None) -> tuple[Any, ...] | None:
    if given is None:
        return None
    labels = _Labels(given)
    alignment.note(labels, labels=given)
    return labels


@attrs.frozen(eq=False)
class Problem:
    """A function to maximise, and the constraints that the picked set must satisfy.

    The function also fixes the *ground set*, which is the set of elements that can be picked. For a
    `SetFunction` these are the numbers 0 to n − 1. A problem cannot be changed, and can be solved
    any number of times.

    Attributes:
        function: The objective.
        constraints: One constraint or a list of them: `Cardinality`, `Knapsack`, `Quota`,
            `Conflicts` and `Independent`, in any combination. A whole number k means
            `Cardinality(k)`.
        labels: A name for each element of a `SetFunction`. `Result.labels` then names the picks.
            The default is the index of the pandas data that the function was built on.
        algorithms: For authors of a `Domain`: algorithms that use this problem's structure, by
            name. They take precedence over built-in algorithms of the same name. Such an algorithm
            may have a method `like(other)`, to take over a user's settings. For example, if a user
            passes `Auto(effort=3)`, the domain's `"auto"` returns a copy of itself with effort 3.
        bound: For authors of a `Domain`: a function that takes the `Run`, and calls its
            `offer_bound` with a stronger bound than the general one.

    Cost:
        Building it takes O(n) time and memory for each constraint. The function is not evaluated.

    Examples:
        >>> f = fn.Modular([5, 4, 3])
        >>> problem = sk.Problem(f, [sk.Cardinality(2), sk.Knapsack([3, 2, 1], 4)])
        >>> problem.is_feasible([0, 1]), problem.is_feasible([0, 2])
        (False, True)
        >>> sk.maximize(problem).value
        8.0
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
        if size > _LARGE:
            require_memory(16 * size, f"a ground set of {size:,} elements", "use a smaller one")
        families = tuple(family_of(constraint, size) for constraint in self.constraints)
        if isinstance(self.function, SetFunction):
            if any(family.member_costs is not None for family in families):
                raise InputError("member_costs apply only to a ground set of SubsetBlocks")
        elif any(family.minimums is not None for family in families):
            raise InputError("at_least applies only to a SetFunction, not a SubsetFunction")
        elif any_partial(families):
            raise InputError(
                "Conflicts and Independent apply only to a SetFunction, not a SubsetFunction"
            )
        elif self.labels is not None:
            raise InputError("labels apply only to a SetFunction, not a SubsetFunction")
        if self.labels is not None and len(self.labels) != size:
            raise InputError(f"got {len(self.labels)} labels for a ground set of {size} elements")
        _check_algorithms(self.algorithms)
        object.__setattr__(self, "_families", families)
        alignment.note(None, self.function, *self.constraints, self.labels)

    def is_feasible(self, selected: Iterable[Any]) -> bool:
        """Tell whether a selection satisfies every constraint and repeats no element."""
        return fault_in(self, checked_elements(self, selected, "the selection")) is None


def families_of(problem: Problem) -> tuple[Family, ...]:
    return problem._families  # noqa: SLF001


@attrs.frozen(eq=False)
class _Sized(Problem):
    """A user's problem, with the least size that its function asks for as a minimum."""

    stated: Problem = attrs.field(kw_only=True, repr=False)


def with_least_size(problem: Problem, initial: tuple[Any, ...], least: int) -> Problem:
    """Return the problem that the algorithms solve. See `Hooks.least_size` and `added_to`."""
    function = problem.function
    assert isinstance(function, SetFunction)
    stated = [limit.at_least for limit in problem.constraints if isinstance(limit, Cardinality)]
    if max([least, *stated]) > len(initial):
        function = properties_of(function).added_to(np.array(initial, np.intp)) or function
        alignment.note(function, problem.function)
    if not least and function is problem.function:
        return problem
    constraints = list(problem.constraints)
    for position, limit in enumerate(constraints):
        if isinstance(limit, Cardinality):
            least = max(least, limit.at_least)
            constraints[position] = Cardinality(limit.k, at_least=least, name=limit.name)
            break
    else:
        constraints.append(Cardinality(function.n, at_least=least))
    options = {name: getattr(problem, name) for name in ("labels", "algorithms", "bound")}
    return _Sized(function, constraints, stated=problem, **options)


def as_stated(problem: Problem) -> Problem:
    """Return the problem as the user wrote it. Results and errors speak only of that."""
    return problem.stated if isinstance(problem, _Sized) else problem


def with_constraints(problem: Problem, *further: Constraint) -> Problem:
    return attrs.evolve(problem, constraints=[*problem.constraints, *further])


def refuse_minimums(problem: Problem, algorithm: str, others: str) -> None:
    """Raise an error that names the cause, for an algorithm that cannot meet a minimum."""
    if any(family.minimums is not None for family in families_of(as_stated(problem))):
        raise InputError(f"{algorithm} does not support at_least; use {others}")
    if as_stated(problem) is not problem:
        raise InputError(
            f"{algorithm} picks only elements that raise the value, but {problem.function!r} "
            f"needs a fixed number of picks even if they do not; use {others}"
        )


def cardinality_only(problem: Problem) -> bool:
    return all(family.is_cardinality for family in families_of(problem))


def uniform_costs(problem: Problem) -> bool:
    """Whether all elements cost the same in every budget, so that all scoring rules agree."""
    families = without_exclusions(families_of(problem))
    return all(family.is_cardinality or family.partial for family in families)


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
        return tuple(checked_subsets(function.ground, selected))
    labels = known_labels(problem)
    if labels is not None:
        selected = _by_label([selected] if isinstance(selected, str) else selected, labels, name)
    return tuple(checks.indices(selected, name, function.n).tolist())


def known_labels(problem: Problem) -> Any:
    """Return the given labels, or else the index of the frame that the function was built on."""
    return alignment.index_of(problem.function) if problem.labels is None else problem.labels


def labels_at(problem: Problem, selected: list[Any]) -> list[Any] | None:
    labels = known_labels(problem)
    if labels is None:
        return None
    return [labels[i] for i in selected] if isinstance(labels, tuple) else [*labels.take(selected)]


def _by_label(selected: Iterable[Any], labels: Any, name: str) -> Any:
    """Whole numbers are positions, and anything else is a label."""
    if not isinstance(selected, Iterable):
        return selected
    given = list(selected)
    if all(isinstance(item, numbers.Integral) for item in given):
        return given
    positions: list[Any] = []
    for item in given:
        found = (
            [item]
            if isinstance(item, numbers.Integral)
            else [at for at, label in enumerate(labels) if label == item]
        )
        if len(found) > 1:
            raise InputError(
                f"{name} holds {item!r}, the label of both {found[0]} and {found[1]}; "
                "give the position"
            )
        if not found:
            import difflib

            near = difflib.get_close_matches(str(item)[:100], map(str, labels[:10_000]), n=1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise InputError(f"{name} holds {item!r}, but no element has that label{hint}")
        positions += found
    return positions


def block_and_size(element: int | Subset) -> tuple[int, int]:
    return (element.block, len(element.members)) if isinstance(element, Subset) else (element, 1)


def blocks_and_sizes(elements: Sequence[Any]) -> tuple[Indices, Indices]:
    if len(elements) and not isinstance(elements[0], Subset):
        return np.array(elements, np.intp), np.ones(len(elements), np.intp)
    blocks, sizes = np.array([*map(block_and_size, elements)], np.intp).reshape(-1, 2).T
    return blocks, sizes


def _plainly_feasible(families: Sequence[Family], elements: Sequence[Any]) -> bool:
    """Sums in floats settle all but the closest cases."""
    blocks, sizes = blocks_and_sizes(elements)
    for family in families:
        used = family.used(blocks, sizes)
        whole = family.costs.dtype.kind == "i" and used.max() < 2**53
        if (used * (1 if whole else 1 + 1e-9) > family.limits).any():
            return False
        if family.minimums is not None and (used < family.minimums).any():
            return False
    return len(set(elements)) == len(elements)


def fault_in(problem: Problem, elements: Sequence[Any], *, partial: bool = False) -> str | None:
    """Say why a selection is infeasible, or return `None`. A partial one may miss minimums."""
    if partial and not len(elements):
        return None
    families = families_of(problem)
    fault = _budget_fault([family for family in families if not family.partial], elements, partial)
    for family in families:
        fault = fault or family.fault_in(elements)
    return fault


def _budget_fault(families: Sequence[Family], elements: Sequence[Any], partial: bool) -> str | None:
    if len(elements) > _MANY and _plainly_feasible(families, elements):
        return None
    ledger = Ledger(families)
    seen = set()
    for element in elements:
        if element in seen:
            return f"repeats element {element}"
        seen.add(element)
        block, size = block_and_size(element)
        ledger.charge(block, size)
        if family := ledger.overdrawn(block):
            return f"exceeds the {family.name} limit at element {element}"
    return "misses a minimum" if not partial and ledger.short else None
