"""Linear functions that lie above f on every feasible set."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices, highest
from submodkit._engine.run import Run
from submodkit._engine.selection import ExplicitSelection, SubsetSelection
from submodkit._model.offers import Cut
from submodkit._model.oracle import SetFunction
from submodkit._model.subsets import SubsetFunction

_PREFIXES_TRIED = 12


def _prefix_sizes(run: Run, count: int) -> list[int]:
    """The whole best selection first, then the empty one, then sizes between."""
    first, last = len(run.initial), len(run.selected)
    sizes = np.linspace(first, last, count + 1).round().astype(int).tolist()
    return list(dict.fromkeys([last, *sizes]))


class ExplicitCuts:
    """Cuts of sets, f(S) + Σ gain(e | S) · x(e), and the function's own."""

    def __init__(self, run: Run, function: SetFunction) -> None:
        self._run, self._function = run, function

    def of_set(self, elements: Indices) -> Cut:
        selection = ExplicitSelection(self._run, self._function)
        selection.state.add_all(elements)
        selection.open[elements] = False
        slopes = np.zeros(self._function.n)
        slopes[selection.open] = np.maximum(selection.gains(selection.open.nonzero()[0]), 0)
        self._run.clock.work += 2 * len(elements) * self._function.add_cost
        return Cut(float(self._function.value(elements)), slopes)

    def of_prefixes(self, count: int) -> Iterator[Cut]:
        best = np.array(self._run.selected, np.intp)
        return (self.of_set(best[:size]) for size in _prefix_sizes(self._run, count))

    def own(self, point: Floats) -> Cut | None:
        function = self._function
        if (offered := function.linear_bound(point)) is None:
            return None
        passes = function.n + 40 * np.count_nonzero(point)
        self._run.clock.work += 10 * costs.BATCH + passes * function.gain_cost
        return Cut(float(offered[0]), np.asarray(offered[1], np.float64))

    def against(self, point: Floats) -> Cut:
        """Return the cut of a set, among those that lead the point, that is lowest there."""
        support = highest(point, min(int(np.count_nonzero(point)), 4 * len(self._run.selected) + 8))
        support = support[np.argsort(-point[support], kind="stable")]
        selection = ExplicitSelection(self._run, self._function)
        sizes = np.unique(np.linspace(0, len(support), _PREFIXES_TRIED).astype(int))
        heights = []
        for done, size in zip(np.append(0, sizes), sizes, strict=False):
            for element in support[done:size].tolist():
                selection.add(element)
            rest = support[size:]
            heights.append(selection.gain + float(selection.gains(rest) @ point[rest]))
        return self.of_set(support[: sizes[np.argmin(heights)]])


def subset_cuts(run: Run, function: SubsetFunction, count: int) -> Iterator[Cut]:
    """Cuts of prefixes of the best selection, with a slope for each (block, member)."""
    pairs = function.ground.pairs(np.arange(len(function.ground)))
    selection, best = SubsetSelection(run, function), run.selected
    for size in sorted(_prefix_sizes(run, count)):
        for element in best[len(selection.picks) : size]:
            selection.add(element)
        yield Cut(selection.gain, np.maximum(selection.state.gains(*pairs), 0))
