"""Checks on the answers of oracles that users wrote."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from submodkit._base import tolerances
from submodkit._base.arrays import Floats, Indices
from submodkit._base.errors import InputError
from submodkit._engine.context import Context
from submodkit._model.oracle import SetFunction
from submodkit._model.state import ReversibleState
from submodkit._model.subsets import SubsetFunction, SubsetState

_SLICE_SECONDS = 0.02
_TIMED_FROM = 8  # evaluations, after which their speed is known
_MARGIN = 30  # a gain may take so many times as long as the mean evaluation so far


def _checked(answer: Any, asked: Indices, function: object) -> Floats:
    name = type(function).__name__
    try:
        gains = np.asarray(answer, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the oracle {name} returned gains that are not numbers: {error}"
        ) from None
    if gains.shape != asked.shape:
        raise InputError(
            f"the oracle {name} returned gains of shape {gains.shape} for {len(asked)} candidates"
        )
    if not (finite := np.isfinite(gains)).all():
        at = finite.argmin()
        shown = "NaN" if np.isnan(gains[at]) else gains[at]
        raise InputError(f"the oracle {name} returned {shown} as the gain of element {asked[at]}")
    return gains


class WatchedState(ReversibleState):
    """Refuses malformed gains, notices false declarations and keeps slow oracles on time."""

    def __init__(self, run: Context, function: SetFunction, state: ReversibleState) -> None:
        self._run = run
        self._function = function
        self._state = state
        self._previous = np.full(function.n, np.inf)
        self._slice = max(run.lookahead, 4)

    def gains(self, candidates: Indices) -> Floats:
        if not len(candidates):
            return np.empty(0)
        late = self._may_overrun(len(candidates))
        gains = self._in_slices(candidates) if late else self._ask(candidates)
        seen = self._run.declarations
        seen.scale = max(seen.scale, abs(self._run.empty_value), float(np.abs(gains).max()))
        noise = tolerances.CONTRADICTION * seen.scale
        if self._function.monotone and gains.min() < -noise:
            at = gains.argmin()
            seen.refute("monotone", f"element {candidates[at]} gained {gains[at]:.6g}")
        rise = gains - self._previous[candidates]
        if self._function.submodular and rise.max() > noise:
            at = rise.argmax()
            evidence = (
                f"the gain of element {candidates[at]} rose by {rise[at]:.6g} as the set grew"
            )
            seen.refute("submodular", evidence)
        self._previous[candidates] = gains
        return gains

    def add(self, element: int) -> None:
        self._state.add(element)

    def add_all(self, elements: Indices) -> None:
        self._state.add_all(elements)

    def remove(self, element: int) -> None:
        self._state.remove(element)
        self._previous[:] = np.inf  # gains may rise again

    def losses(self, picked: Indices) -> Floats:
        return np.concatenate([np.empty(0), *map(self._losses, self._pieces(picked))])

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        if self._may_overrun(
            len(picked) * (1 + len(candidates))
        ):  # through `gains`, which keeps the time
            return super().swap_gains(picked, candidates)
        changes = np.asarray(self._state.swap_gains(picked, candidates))
        asked = np.tile(candidates, len(picked))
        return _checked(changes.ravel(), asked, self._function).reshape(changes.shape)

    def _may_overrun(self, gains: int) -> bool:
        """Whether a batch must be split. Under a generous limit it is not, and nothing changes."""
        clock = self._run.clock
        if clock.evaluations < _TIMED_FROM:
            return clock.time_left < math.inf
        each = (time.perf_counter() - clock.began) / clock.evaluations
        return _MARGIN * gains * each > clock.time_left

    def _losses(self, picked: Indices) -> Floats:
        self._run.clock.checkpoint()
        return _checked(self._state.losses(picked), picked, self._function)

    def _pieces(self, elements: Indices) -> list[Indices]:
        step = self._slice if self._may_overrun(len(elements)) else max(len(elements), 1)
        return [elements[start : start + step] for start in range(0, len(elements), step)]

    def _ask(self, candidates: Indices) -> Floats:
        return _checked(self._state.gains(candidates), candidates, self._function)

    def _in_slices(self, candidates: Indices) -> Floats:
        parts = []
        done = 0
        while done < len(candidates):
            self._run.clock.checkpoint()
            began = time.perf_counter()
            self._run.clock.continues_call = done > 0
            try:
                parts.append(self._ask(candidates[done : done + self._slice]))
            finally:
                self._run.clock.continues_call = False
            done += self._slice
            if len(parts[-1]) == self._slice and time.perf_counter() - began < _SLICE_SECONDS:
                self._slice *= 2
        return np.concatenate(parts)


class WatchedSubsetState(SubsetState):
    """Refuses malformed gains."""

    def __init__(self, function: SubsetFunction) -> None:
        self._function = function
        self._state = function.start()

    def gains(self, blocks: Indices, members: Indices) -> Floats:
        return _checked(self._state.gains(blocks, members), blocks, self._function)

    def add(self, block: int, members: Indices) -> None:
        self._state.add(block, members)
