"""Find a function's envelope: its own, one from its `linear_bound`, or the sum of its terms'."""

import copy
import itertools
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Mask
from submodkit._base.errors import InputError
from submodkit._bounds.cuts import SetCuts
from submodkit._bounds.lowest import Lowest
from submodkit._engine.run import Run
from submodkit._model.loss import loss_of
from submodkit._model.offers import Cut, Envelope
from submodkit._model.oracle import SetFunction, offers_of, terms_of
from submodkit._model.shapes import Worst


def envelope_of(run: Run, function: SetFunction) -> Envelope | None:
    terms = terms_of(function)
    found = [_own(run, part) for _, part in terms]
    if not any(found):
        return None
    if terms[0][1] is function:
        return found[0]
    parts = []
    for (weight, part), envelope in zip(terms, found, strict=True):
        if (envelope := _as_part(run, part, envelope)) is None:
            return None
        parts.append((weight, envelope))
    return _Sum(parts)


def _own(run: Run, function: SetFunction) -> Envelope | None:
    offers = offers_of(function)
    if not isinstance(offers, Worst):
        return offers.envelope(run) or _tangents(run, function)
    found = (_as_part(run, part, envelope_of(run, part)) for part in offers.functions)
    parts = [envelope for envelope in found if envelope is not None]
    return Lowest(parts, max(len(run.selected), 1)) if parts else None


def _as_part(run: Run, function: SetFunction, own: Envelope | None) -> Envelope | None:
    """Beside other functions a part needs an envelope, and of its value rather than its loss."""
    if own is None:
        by_gains = function.submodular and not offers_of(function).outgrows_greedy
        return _Blend(run, function) if by_gains else None
    if (loss := loss_of(function)) is not None and own.offset == loss.ceiling:
        own.offset += loss.rounding * abs(loss.ceiling)
    return own


def _tangents(run: Run, function: SetFunction) -> Envelope | None:
    point = np.zeros(function.n)
    point[run.selected] = 1
    return None if function.linear_bound(point) is None else _Tangents(run, function, point)


class _Tangents(Envelope):
    """Frank–Wolfe: the linear bound at a running average of the choices."""

    def __init__(self, run: Run, function: SetFunction, point: Floats) -> None:
        self._clock, self._function, self._point, self._count = run.clock, function, point, 0
        self.rounding = 1e-13 + 10 * function.rounding

    def cut(self) -> Cut:
        function = self._function
        passes = function.n + 40 * np.count_nonzero(self._point)
        self._clock.work += 4 * costs.BATCH + passes * function.gain_cost
        constant, slopes = function.linear_bound(self._point) or (np.inf, self._point)
        slopes = np.asarray(slopes, np.float64)
        if slopes.shape != self._point.shape or np.isnan(constant + slopes.sum()):
            raise InputError(f"linear_bound of {function!r} must give a number and n numbers")
        return Cut(float(constant), slopes)

    def step(self, choice: Floats, gap: float) -> None:
        self._point = self._point + (choice - self._point) * 2 / (self._count + 8)
        self._count += 1

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        twin = copy.copy(self)
        twin.move_to(np.maximum(self._point * allowed, forced))
        return twin

    def move_to(self, point: Floats) -> None:
        self._point, self._count = point, 0


class _Blend(Envelope):
    """An average of some fixed cuts, which leans towards those that are low at the choices."""

    def __init__(self, run: Run, function: SetFunction) -> None:
        self._clock, self.rounding = run.clock, 1e-13 + 10 * function.rounding
        cuts = [*SetCuts(run, function).of_prefixes(3)]
        self._constants = np.array([cut.constant for cut in cuts])
        self._slopes = np.array([cut.slopes for cut in cuts])
        self._heights, self._wins = np.zeros(len(cuts)), np.eye(len(cuts))[0]

    def cut(self) -> Cut:
        self._clock.work += 6 * costs.CALL + costs.STREAMED * self._slopes.size
        shares = self._wins / self._wins.sum()
        return Cut(float(shares @ self._constants), shares @ self._slopes)

    def step(self, choice: Floats, gap: float) -> None:
        self._heights = 0.9 * self._heights + self._constants + self._slopes @ choice
        self._wins = 0.98 * self._wins + (self._heights == self._heights.min())


class _Sum(Envelope):
    def __init__(self, parts: list[tuple[float, Envelope]]) -> None:
        self._parts = parts
        self.rounding = max(part.rounding for _, part in parts)
        self.steps = max(part.steps for _, part in parts)
        self._moving = max(sum(part.steps > 1 for _, part in parts), 1)

    def cut(self) -> Cut:
        return self._added([None] * len(self._parts))

    def drafts(self, margins: Floats) -> Iterator[Cut]:
        each = (part.drafts(margins) for _, part in self._parts)
        return map(self._added, itertools.zip_longest(*each))

    def _added(self, drafts: Iterable[Cut | None]) -> Cut:
        cuts = [
            (weight, part.offset, draft or part.cut())
            for (weight, part), draft in zip(self._parts, drafts, strict=True)
        ]
        constant = sum(weight * (offset + cut.constant) for weight, offset, cut in cuts)
        size = sum(weight * (abs(offset) + abs(cut.constant)) for weight, offset, cut in cuts)
        slopes = np.sum([weight * cut.slopes for weight, _, cut in cuts], axis=0)
        return Cut(constant + self.rounding * size, slopes)

    def step(self, choice: Floats, gap: float) -> None:
        for weight, part in self._parts:
            part.step(choice, gap / weight / self._moving)

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        return type(self)([(weight, part.branch(allowed, forced)) for weight, part in self._parts])
