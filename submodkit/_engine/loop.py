"""The one greedy loop, and the eager way to find its next block."""

from typing import Protocol

import numpy as np

from submodkit._engine.lazy import LazyFinder
from submodkit._engine.run import Run
from submodkit._engine.selection import Selection
from submodkit._model.result import StopReason


class Finder(Protocol):
    def best(self) -> tuple[int, float]:
        """Return the next block and its score, which is −inf if nothing fits."""


def grow(
    selection: Selection, finder: Finder, *, steps: float = np.inf, above: float = 0.0
) -> StopReason:
    """Take blocks while one fits and scores more than `above`, or a minimum needs one."""
    while steps > 0 and not selection.ledger.full:
        selection.run.clock.checkpoint()
        block, score = finder.best()
        if score == -np.inf:
            break
        if score <= above:
            if not selection.ledger.short:
                return StopReason.NO_GAIN
            if not selection.ledger.helps(np.array([block]))[0]:
                selection.close_all_but_needed()
                continue
        if selection.reserve is None or selection.admit(block):
            selection.take(block)
            steps -= 1
    return StopReason.BUDGET if selection.open.any() else StopReason.EXHAUSTED


def grow_and_offer(
    run: Run, selection: Selection, finder: Finder, steps: float = np.inf
) -> StopReason:
    try:
        return grow(selection, finder, steps=steps)
    finally:  # a run that is cut short keeps what it has
        selection.settle()
        run.best.keep(selection)


def finder_for(selection: Selection, lazy: bool = True) -> Finder:
    """Old scores bound new ones only for a submodular function, so others are eager."""
    few = len(selection.open) <= selection.batch and selection.picks_close_blocks
    if lazy and selection.run.function.submodular and not few:  # one batch holds so few
        return LazyFinder(selection)
    return EagerFinder(selection)


class EagerFinder:
    """Scores every block that fitted last time."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._alive = selection.open.copy()

    def best(self) -> tuple[int, float]:
        blocks = (self._alive & self._selection.open).nonzero()[0]
        if not len(blocks):
            return -1, -np.inf
        scores = self._selection.scores(blocks)
        if scores.item(scores.argmin()) == -np.inf:
            self._alive[blocks] = scores > -np.inf
        at = scores.argmax()
        return int(blocks[at]), float(scores[at])
