"""Functions on separate ground sets, side by side.

Like parts merge into one function, whose own methods then serve. The others stay as they are, and
an element touches only the state and the relaxation of its own part.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices, Mask, by_group
from submodkit._base.errors import InputError
from submodkit._engine.hooks import Cut, Hooks, Relaxation
from submodkit._engine.run import Run
from submodkit._linear.program import LinearProgram
from submodkit._methods.relaxations import relaxation_of_value
from submodkit._model.constraints import Cardinality
from submodkit._model.family import Family
from submodkit._model.oracle import (
    Mixture,
    Placed,
    SetFunction,
    Sum,
    SumOfTerms,
    least_size_of,
    properties_of,
    terms_of,
    with_like_merged,
)
from submodkit._model.problem import Problem, families_of
from submodkit._model.state import ReversibleState, State, reversible


class Separable(SumOfTerms):
    r"""Add up functions that each have their own candidates.

    The candidates $V_p$ of the parts are numbered one after another: those of the first part come
    first, then those of the second, and so on. Only the constraints tie the parts together. For
    example, to assign items to people, use one part for each person and a `Quota` of 1 for each
    item.

    $$f(S) = \sum_p f_p(S \cap V_p)$$

    It is monotone if every part is monotone, and submodular if every part is submodular. It has no
    loss, even if its parts have one.

    Args:
        functions: The parts. The same function may occur many times.

    Cost:
        One gain takes one gain of the part that owns the candidate, and memory is the sum of the
        parts' memory. Parts of the same class are merged into one function where possible, which is
        faster. If many `FacilityLocation` parts share a large matrix, it is stored only once,
        provided that you write them as `weight * f` with the same f.

    Examples:
        Two people put different values on the same two items, and each item goes to one person.

        >>> f = fn.Separable([fn.Modular([5, 1]), fn.Modular([4, 3])])
        >>> items = [0, 1, 0, 1]
        >>> result = sk.maximize(sk.Problem(f, sk.Quota(items, 1)))
        >>> f.split(result.selected), result.value
        ([[0], [1]], 8.0)
    """

    def __init__(self, functions: Iterable[SetFunction]) -> None:
        given = list(functions) if isinstance(functions, Iterable) else []
        if not given or not all(isinstance(function, SetFunction) for function in given):
            raise InputError("Separable needs a list of one or more SetFunctions")
        self._functions = given
        self._firsts = [0, *itertools.accumulate(function.n for function in given)]
        self.n = self._firsts[-1]
        self.monotone = all(function.monotone for function in given)
        self.submodular = all(function.submodular for function in given)
        self.rounding = max(function.rounding for function in given)

    def split(self, selected: Any) -> list[list[int]]:
        """Return one list of picks for each part.

        The picks are numbered from 0 within their part, and keep the order of `selected`.
        """
        parts: list[list[int]] = [[] for _ in self._functions]
        elements = self._distinct(selected)
        for part, _, own in _by_part(np.array(self._firsts), elements):
            parts[part] = own.tolist()
        return parts

    @cached_property
    def _hooks(self) -> Sum:  # type: ignore[override]
        placed = [
            Placed(weight, term, first)
            for function, first in zip(self._functions, self._firsts, strict=False)
            for weight, term in terms_of(function)
            if function.n
        ]
        terms = []
        apart: dict[int, list[Placed]] = {}
        for each in with_like_merged(placed, self.n):
            if each.function.n == self.n:
                terms.append((each.weight, each.function))
            else:
                apart.setdefault(each.first, []).append(each)
        if apart:
            parts = {first: _sum_of(apart[first]) for first in sorted(apart)}
            terms.append((1.0, _SideBySide(_Parts(parts, self.n))))
        return Sum(terms)


def _sum_of(terms: Sequence[Placed]) -> SetFunction:
    if len(terms) == 1 and terms[0].weight == 1:
        return terms[0].function
    return Mixture([term.function for term in terms], [term.weight for term in terms])


def _by_part(firsts: Indices, elements: Indices) -> Iterator[tuple[int, Indices, Indices]]:
    """Yield each part that has some of the elements, their positions, and their own numbers."""
    owners = firsts.searchsorted(elements, "right") - 1
    order = by_group(owners)
    owners = owners[order]
    edges = [0, *((owners[1:] != owners[:-1]).nonzero()[0] + 1).tolist(), len(order)]
    for start, stop in itertools.pairwise(edges if len(order) else ()):
        part = owners.item(start)
        yield part, order[start:stop], elements[order[start:stop]] - firsts[part]


class _Parts(Hooks):
    """Functions on disjoint ranges of the elements. The elements between them are worth nothing."""

    def __init__(self, parts: dict[int, SetFunction], size: int) -> None:
        self.size = size
        self.functions = [*parts.values()]
        self.ranges = [slice(first, first + part.n) for first, part in parts.items()]
        self._edges = np.array([0, *(end for at in self.ranges for end in (at.start, at.stop))])
        each = [*map(properties_of, self.functions)]
        self.take_from(each)
        self.second_order = all(part.second_order for part in each)

    def among(self, elements: Indices) -> Iterator[tuple[int, Indices, Indices]]:
        """As `_by_part`. The ranges are the odd intervals between the edges."""
        for interval, positions, own in _by_part(self._edges, elements):
            if interval % 2:
                yield interval // 2, positions, own

    def least_size(self, families: tuple[Family, ...], initial: Indices) -> int:
        """If a part that falls asks for as many picks as fit, so does the whole."""
        if any(family.is_cardinality and family.minimums is not None for family in families):
            return 0
        for part in self.functions:
            free = families_of(Problem(part, Cardinality(part.n)))
            if not part.monotone and least_size_of(part, free, initial[:0]) == part.n:
                return self.size
        return 0

    def relaxation(self, run: Run) -> Relaxation | None:
        picks = {part: own for part, _, own in self.among(np.array(run.selected, np.intp))}
        parts = []
        for number, function in enumerate(self.functions):
            child = run.child(Problem(function, Cardinality(function.n)), initial=(), known=())
            child.offer(picks.get(number, ()))
            if (relaxation := relaxation_of_value(child, function)) is None:
                return None
            parts.append(relaxation)
        return _PartsRelaxation(parts, self)


class _SideBySide(SetFunction):
    _hooks: _Parts

    def __init__(self, parts: _Parts) -> None:
        self._hooks = parts
        functions = parts.functions
        self.n = parts.size
        self.monotone = all(part.monotone for part in functions)
        self.submodular = all(part.submodular for part in functions)
        self.rounding = max(part.rounding for part in functions)
        self.gain_cost = sum(part.n * part.gain_cost + costs.BATCH for part in functions) / self.n
        self.add_cost = sum(part.n * part.add_cost for part in functions) / self.n + costs.BATCH

    def start(self) -> State:
        return _State(self._hooks)

    def value(self, selected: Any) -> float:
        selected = self._as_indices(selected)
        picks = {part: own for part, _, own in self._hooks.among(selected)}
        numbered = enumerate(self._hooks.functions)
        return float(sum(part.value(picks.get(number, selected[:0])) for number, part in numbered))

    @property
    def model_size(self) -> int | None:
        sizes = [part.model_size for part in self._hooks.functions]
        return None if None in sizes else sum(size or 0 for size in sizes)

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        for part, elements in zip(self._hooks.functions, self._hooks.ranges, strict=True):
            part.formulate(program, chosen[elements], weight)

    def __repr__(self) -> str:
        return f"Separable(n={self.n})"


class _State(ReversibleState):
    """An element's gain, or its loss if it is picked, is kept until its own part changes."""

    def __init__(self, parts: _Parts) -> None:
        self._parts = parts
        self._states: dict[int, ReversibleState] = {}
        self._changes = np.zeros(parts.size)
        self._known = np.zeros(parts.size, np.bool_)

    def gains(self, candidates: Indices) -> Floats:
        return self._kept(candidates, "gains")

    def losses(self, picked: Indices) -> Floats:
        return self._kept(picked, "losses")

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        changes = self.gains(candidates) - self.losses(picked)[:, None]
        entering = {part: rest for part, *rest in self._parts.among(candidates)}
        for part, rows, leaving in self._parts.among(picked):
            if part in entering:
                columns, own = entering[part]
                changes[rows[:, None], columns] = self._state(part).swap_gains(leaving, own)
        return changes

    def add(self, element: int) -> None:
        self.add_all(np.array([element]))

    def add_all(self, elements: Indices) -> None:
        for state, own in self._changing(elements):
            state.add_all(own)

    def remove(self, element: int) -> None:
        for state, own in self._changing(np.array([element])):
            state.remove(own.item())

    def _changing(self, elements: Indices) -> Iterator[tuple[ReversibleState, Indices]]:
        for part, _, own in self._parts.among(elements):
            self._known[self._parts.ranges[part]] = False
            yield self._state(part), own

    def _kept(self, elements: Indices, question: str) -> Floats:
        stale = elements[~self._known[elements]]
        for part, positions, own in self._parts.among(stale):
            self._changes[stale[positions]] = getattr(self._state(part), question)(own)
        self._known[stale] = True
        return self._changes[elements]

    def _state(self, part: int) -> ReversibleState:
        if part not in self._states:
            self._states[part] = reversible(self._parts.functions[part].start)
        return self._states[part]


class _PartsRelaxation(Relaxation):
    """The parts' cuts side by side. Each part aims to close an equal share of the gap."""

    def __init__(self, relaxations: list[Relaxation], parts: _Parts) -> None:
        self._relaxations = relaxations
        self._parts = parts
        self.rounding = max(each.rounding for each in relaxations)
        self.steps = max(each.steps for each in relaxations)

    def cut(self) -> Cut:
        constant = 0.0
        slopes = np.zeros(self._parts.size)
        for each, elements in zip(self._relaxations, self._parts.ranges, strict=True):
            own, slopes[elements] = each.cut()
            constant += each.offset + own + self.rounding * (abs(each.offset) + abs(own))
        return Cut(constant, slopes)

    def step(self, choice: Floats, gap: float) -> None:
        for each, elements in zip(self._relaxations, self._parts.ranges, strict=True):
            each.step(choice[elements], gap / len(self._parts.ranges))

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        pairs = zip(self._relaxations, self._parts.ranges, strict=True)
        return type(self)([each.branch(allowed[at], forced[at]) for each, at in pairs], self._parts)
