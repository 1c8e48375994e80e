"""The one greedy loop, and the eager and lazy ways to find its next block."""

from typing import Protocol

import numpy as np

from submodkit._algorithms.selection import Selection
from submodkit._arrays import Floats, Indices, highest
from submodkit._model.result import StopReason

_POOL = 1024
_NOTHING = (-1, -np.inf)


class Finder(Protocol):
    def best(self) -> tuple[int, float]:
        """Return the next block and its score, which is −inf if nothing fits."""


def grow(
    selection: Selection, finder: Finder, *, steps: float = np.inf, above: float = 0.0
) -> StopReason:
    """Take blocks while one fits and scores more than `above`."""
    while steps > 0 and not selection.ledger.full:
        selection.run.checkpoint()
        block, score = finder.best()
        if score == -np.inf:
            break
        if score <= above:
            return StopReason.NO_GAIN
        selection.take(block)
        steps -= 1
    return StopReason.BUDGET if selection.open.any() else StopReason.EXHAUSTED


def finder_for(selection: Selection, lazy: bool = True) -> Finder:
    """Old scores bound new ones only for a submodular function, so others are eager."""
    if lazy and selection.run.problem.function.submodular:
        return LazyFinder(selection)
    return EagerFinder(selection)


class EagerFinder:
    """Scores every block that fitted last time."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._blocks = selection.open.nonzero()[0]

    def best(self) -> tuple[int, float]:
        blocks = self._blocks
        if not len(blocks):
            return _NOTHING
        scores = self._selection.scores(blocks)
        self._blocks = blocks[scores > -np.inf]
        at = scores.argmax()
        return int(blocks[at]), float(scores[at])


class LazyFinder:
    """Re-scores only blocks whose last score could still win. It picks what eager picks.

    Old scores sit in one array. A pool holds the highest, and doubling batches are drawn from
    it until no stale score, in the pool or below it, can beat the best fresh one.
    """

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._bounds: Floats = np.empty(0)
        self._slack: Floats | None = None
        self._pool: Indices = np.empty(0, np.intp)
        # Every block outside the pool ranks below this (bound, −block).
        self._floor: tuple[float, int] = (np.inf, 0)
        self._recent = 0.0  # blocks scored in a typical step
        self._winner = 0

    def best(self) -> tuple[int, float]:
        self._winner, score = self._next() if len(self._bounds) else self._first()
        return self._winner, score

    def _next(self) -> tuple[int, float]:
        bounds, selection = self._bounds, self._selection
        if not selection.open[self._winner]:
            bounds[self._winner] = -np.inf
        pool_size = max(_POOL, int(8 * self._recent))
        if len(self._pool) > 4 * pool_size:
            self._refill(pool_size)
        leader: tuple[float, int] = (-np.inf, 1)
        fresh: list[tuple[Indices, Floats]] = []
        batch, scored, missed = max(selection.batch, int(self._recent / 2)), 0, 0
        while True:
            blocks = self._rivals(leader, batch)
            if blocks is None:
                if self._floor <= leader or self._floor[0] == -np.inf:
                    break
                self._refill(max(pool_size, 4 * batch))
                missed = len(fresh)
                continue
            scores = selection.scores(blocks)
            at = scores.argmax()
            leader = max(leader, (float(scores[at]), -int(blocks[at])))
            bounds[blocks] = -np.inf  # hides them for the rest of this step
            fresh.append((blocks, scores))
            scored += len(blocks)
            batch *= 2
        for blocks, scores in fresh:
            bounds[blocks] = scores if self._slack is None else scores + self._slack[blocks]
        if missed:  # the refill could not see these
            hidden = np.concatenate([blocks for blocks, _ in fresh[:missed]])
            back = hidden[bounds[hidden] >= self._floor[0]]
            self._pool = np.sort(np.concatenate([self._pool, back]))
        self._recent = min(scored, (self._recent + scored) / 2)
        return -leader[1], leader[0]

    def _first(self) -> tuple[int, float]:
        selection = self._selection
        if not len(selection.open):
            return _NOTHING
        scores = selection.scores(np.arange(len(selection.open)))
        at = int(scores.argmax())
        self._bounds = scores.copy()
        if rounding := selection.run.problem.function.rounding:
            prices = selection.lowest_prices()
            if prices is None:
                prices = np.ones(len(scores))
            gains = (scores * prices)[scores > -np.inf]
            scale = abs(selection.run._empty_value + selection.gain) + np.abs(gains).sum()
            self._slack = rounding * scale / prices
            self._bounds += self._slack
        return at, float(scores[at])

    def _rivals(self, leader: tuple[float, int], batch: int) -> Indices | None:
        """Return the highest stale blocks of the pool that outrank the leader and the floor."""
        pool = self._pool
        if not len(pool):
            return None
        held = self._bounds[pool]
        at = held.argmax()
        bar = max(leader, self._floor)
        if held[at] == -np.inf or (held[at], -pool[at]) < bar:
            return None
        contenders = (held >= bar[0]).nonzero()[0]
        if len(contenders) > batch:
            contenders = contenders[highest(held[contenders], batch)]
        return pool[contenders]

    def _refill(self, size: int) -> None:
        pool = highest(self._bounds, size)
        held = self._bounds[pool]
        last = len(held) - 1 - int(held[::-1].argmin())
        self._floor = (float(held[last]), -int(pool[last]))
        if len(pool) == len(self._bounds):
            self._floor = (-np.inf, 0)
        self._pool = pool[held > -np.inf]
