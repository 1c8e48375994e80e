"""Greedy for when `max_evaluations` is too low even for one lazy pass."""

import numpy as np

from submodkit._base.arrays import highest
from submodkit._engine.loop import grow_and_offer
from submodkit._engine.prices import density_rates, linear_pricing
from submodkit._engine.run import Run
from submodkit._engine.selection import ExplicitSelection
from submodkit._model.oracle import SetFunction


def grow_on_rations(run: Run, function: SetFunction, picks: int) -> None:
    """Offer an answer of about so many picks, sharing out the evaluations among the steps."""
    selection = ExplicitSelection(run, function)
    for element in run.initial:
        selection.add(element)
    selection.keep_minimums()
    selection.price_by(linear_pricing(run.families, density_rates(run.families)))
    grow_and_offer(run, selection, _RationedFinder(run, selection, picks))


class _RationedFinder:
    """Scores the elements with the highest earlier scores, and some that it has never seen."""

    def __init__(self, run: Run, selection: ExplicitSelection, picks: int) -> None:
        self._run, self._selection, self._picks = run, selection, picks + len(selection.picks)
        self._order = run.rng.permutation(len(selection.open))
        self._scores = np.full(len(selection.open), np.inf)

    def best(self) -> tuple[int, float]:
        selection, clock = self._selection, self._run.clock
        alive = self._order[selection.ledger.restrict(self._order, selection.open[self._order])]
        if not len(alive):
            return -1, -np.inf
        steps = max(self._picks - len(selection.picks), 1)
        ration = max(int(clock.most_evaluations - clock.evaluations) // steps, 1)
        unseen, seen = alive[self._scores[alive] == np.inf], alive[self._scores[alive] < np.inf]
        unseen = unseen[: max((2 * ration + 2) // 3, ration - len(seen))]
        if again := ration - len(unseen):
            unseen = np.append(unseen, seen[highest(self._scores[seen], again)])
        self._scores[unseen] = scores = selection.scores(unseen)
        return int(unseen[scores.argmax()]), float(scores.max())
