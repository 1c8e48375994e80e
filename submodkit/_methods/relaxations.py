"""Find a function's relaxation: its own, the tangents from `linear_bound`, or a sum of its terms'.

A weighted sum of cuts is a cut of the weighted sum. So each term keeps its own dual variables, and
all step by the same maximiser.
"""

import copy
import itertools
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Mask
from submodkit._base.errors import InputError
from submodkit._engine.hooks import Cut, Relaxation, WatchedRelaxation, own_relaxation
from submodkit._engine.run import Run
from submodkit._methods.cuts import SetCuts
from submodkit._methods.frank_wolfe import FrankWolfe, FrankWolfeSettings
from submodkit._model.loss import Loss, loss_of
from submodkit._model.oracle import SetFunction, properties_of
from submodkit._model.state import is_built_in


def relaxation_of(run: Run, function: SetFunction) -> Relaxation | None:
    """Return `None` where there is nothing better than the cuts from gains."""
    hooks = properties_of(function)
    own = own_relaxation(function, run)
    if own is not None:
        return own
    if hooks.terms is None:
        return _tangents(run, function)
    found = [relaxation_of(run, term) for _, term in hooks.terms]
    if not any(found):
        return None
    parts = []
    for (weight, term), relaxation in zip(hooks.terms, found, strict=True):
        relaxation = relaxation or _from_gains(run, term)
        if relaxation is None:
            return None
        parts.append((weight, relaxation))
    return _sum_of(parts, [term for _, term in hooks.terms], loss_of(function))


def relaxation_of_value(run: Run, function: SetFunction) -> Relaxation | None:
    """Return a relaxation whose offset and cuts together bound f, to combine with others."""
    relaxation = relaxation_of(run, function) or _from_gains(run, function)
    if relaxation is not None:
        _allow_for_loss(relaxation, function)
    return relaxation


def _allow_for_loss(relaxation: Relaxation, function: SetFunction) -> None:
    """Cuts that bound the loss hold for f only up to the rounding between the two."""
    loss = loss_of(function)
    if loss is not None and relaxation.offset == loss.ceiling:
        relaxation.offset += loss.rounding * abs(loss.ceiling)


def _from_gains(run: Run, function: SetFunction) -> Relaxation | None:
    usable = function.submodular and not properties_of(function).expensive_gains
    return _MixedCuts(run, function) if usable else None


def _sum_of(
    parts: list[tuple[float, Relaxation]], terms: list[SetFunction], loss: Loss | None
) -> Relaxation:
    """If all parts bound their losses, the sum bounds its loss, and no ceiling drowns the cuts."""
    ceilings = [0.0 if own is None else own.ceiling for own in map(loss_of, terms)]
    if loss is not None and ceilings == [part.offset for _, part in parts]:
        return _Sum(parts, loss.ceiling)
    for (_, part), term in zip(parts, terms, strict=True):
        _allow_for_loss(part, term)
    return _Sum(parts, None)


def _tangents(run: Run, function: SetFunction) -> Relaxation | None:
    point = np.zeros(function.n)
    point[run.selected] = 1
    if function.linear_bound(point) is None:
        return None
    tangents = _Tangents(run, function, point)
    if is_built_in(function.linear_bound):
        return tangents
    return WatchedRelaxation(tangents, f"{type(function).__name__}.linear_bound", function, run)


class _Tangents(Relaxation):
    """The function's `linear_bound` at the Frank–Wolfe iterate."""

    def __init__(self, run: Run, function: SetFunction, point: Floats) -> None:
        self._clock = run.clock
        self._function = function
        self.iterate = FrankWolfe(point, FrankWolfeSettings(delay=8, steps_at_node=0))
        self.rounding = 1e-13 + 10 * function.rounding

    def cut(self) -> Cut:
        function = self._function
        point = self.iterate.point
        gains = function.n + 40 * np.count_nonzero(point)
        self._clock.work += 4 * costs.BATCH + gains * function.gain_cost
        constant, slopes = function.linear_bound(point) or (np.inf, point)
        slopes = np.asarray(slopes, np.float64)
        if slopes.shape != point.shape or np.isnan(constant + slopes.sum()):
            raise InputError(f"linear_bound of {function!r} must return a constant and n slopes")
        return Cut(float(constant), slopes)

    def step(self, choice: Floats, gap: float) -> None:
        self.iterate = self.iterate.towards(choice)

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        child = copy.copy(self)
        child.iterate = self.iterate.at_node(np.maximum(self.iterate.point * allowed, forced))
        return child


class _MixedCuts(Relaxation):
    """A mean of some cuts from gains, by fictitious play with fading memory.

    Each cut's weight is how often it has lately been the lowest at the maximisers.
    """

    _VALUE_MEMORY = 0.9
    _WEIGHT_MEMORY = 0.98

    def __init__(self, run: Run, function: SetFunction) -> None:
        cuts = [*SetCuts(run, function).of_prefixes(3)]
        self._clock = run.clock
        self._constants = np.array([cut.constant for cut in cuts])
        self._slopes = np.array([cut.slopes for cut in cuts])
        self._values = np.zeros(len(cuts))
        self._weights = np.eye(len(cuts))[0]
        self.rounding = 1e-13 + 10 * function.rounding

    def cut(self) -> Cut:
        self._clock.work += 6 * costs.CALL + costs.STREAMED * self._slopes.size
        shares = self._weights / self._weights.sum()
        return Cut(float(shares @ self._constants), shares @ self._slopes)

    def step(self, choice: Floats, gap: float) -> None:
        self._values = self._VALUE_MEMORY * self._values + self._constants + self._slopes @ choice
        self._weights = self._WEIGHT_MEMORY * self._weights + (self._values == self._values.min())


class _Sum(Relaxation):
    def __init__(self, parts: list[tuple[float, Relaxation]], ceiling: float | None) -> None:
        """With a `ceiling` the cuts leave the parts' offsets out."""
        self._parts = parts
        self._ceiling = ceiling
        self._moving = max(sum(part.steps > 1 for _, part in parts), 1)
        self.offset = ceiling or 0.0
        self.rounding = max(part.rounding for _, part in parts)
        self.steps = max(part.steps for _, part in parts)

    def cut(self) -> Cut:
        return self._added([None] * len(self._parts))

    def core_cuts(self, reduced_costs: Floats) -> Iterator[Cut]:
        each = (part.core_cuts(reduced_costs) for _, part in self._parts)
        return map(self._added, itertools.zip_longest(*each))

    def _added(self, core_cuts: Iterable[Cut | None]) -> Cut:
        """A part without a core cut gives its true one."""
        constant = 0.0
        magnitude = 0.0
        slopes = []
        for (weight, part), core_cut in zip(self._parts, core_cuts, strict=True):
            cut = core_cut or part.cut()
            offset = part.offset if self._ceiling is None else 0.0
            constant += weight * (offset + cut.constant)
            magnitude += weight * (abs(offset) + abs(cut.constant))
            slopes.append(weight * cut.slopes)
        # Slopes of both signs may cancel, so each is raised by the rounding of its terms.
        error = 1e-15 * np.abs(slopes).sum(axis=0)
        return Cut(constant + self.rounding * magnitude, np.sum(slopes, axis=0) + error)

    def step(self, choice: Floats, gap: float) -> None:
        for weight, part in self._parts:
            part.step(choice, gap / weight / self._moving)

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        parts = [(weight, part.branch(allowed, forced)) for weight, part in self._parts]
        return type(self)(parts, self._ceiling)
