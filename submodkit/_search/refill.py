"""Local search for explicit problems: remove a few elements, then refill greedily."""

from collections.abc import Sequence

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices
from submodkit._engine.loop import EagerFinder, finder_for, grow, grow_and_offer
from submodkit._engine.prices import bounded, density_rates, linear_pricing
from submodkit._engine.run import Run
from submodkit._engine.selection import ExplicitSelection
from submodkit._model.offers import Guide
from submodkit._model.oracle import SetFunction

_NOISE = (0.01, 0.02, 0.03, 0.06, 0.12)  # spreads of the random factor on prices
_MOST_REMOVED = 8
_TEMPERATURE = 0.1  # the typical accepted loss at the start, as a share of a mean gain
_PATIENCE = 25  # rounds without a new best, for each element of the ground set


def _firmness_of(margins: Floats, point: Floats) -> Floats:
    positive = np.maximum(margins, 0)
    typical = float(positive[point > 0].mean()) if point.any() else 0.0
    return 10 * positive / typical if typical else positive * 0


class RefillSearch:
    """Annealing over feasible sets. Removing one element and refilling is a swap."""

    def __init__(self, run: Run, function: SetFunction, guide: Guide | None) -> None:
        self._run, self._function, self._guide = run, function, guide
        families = run.families
        self._firmness = None if guide is None else _firmness_of(guide.margins, guide.point)
        self._initial = np.array(run.initial, np.intp)
        rates: list[Sequence[Floats]] = [density_rates(families, 1.0)]
        if guide is not None and (top := max([r.max(initial=0) for r in guide.prices], default=0)):
            # A budget with a price of zero is still not worth wasting.
            rates.append(
                [r * (p / top + 0.01) for r, p in zip(rates[0], guide.prices, strict=True)]
            )
        everything = np.arange(function.n)
        self._prices = [linear_pricing(families, rate)(everything, 1) for rate in rates]

    def follow_guide(self) -> None:
        """Offer greedy at the LP's prices, from scratch and from the LP's rounded point."""
        if self._guide is None:
            return
        point = self._guide.point
        likely = (point >= 0.5).nonzero()[0]
        for start in (likely[:0], likely[np.argsort(-point[likely], kind="stable")]):
            selection = ExplicitSelection(self._run, self._function)
            for element in self._run.initial:
                selection.add(element)
            for element in start.tolist():
                if selection.open[element] and selection.ledger.fits(np.array([element]))[0]:
                    selection.add(element)
            selection.prices = self._prices[-1]
            grow_and_offer(self._run, selection, finder_for(selection))

    def anneal(self, work: float) -> None:
        """Search until `work` is spent, the best is proven, or nothing new turns up."""
        run, rng = self._run, self._run.rng
        current = np.array(run.selected[len(self._initial) :], np.intp)
        if not len(current):
            return
        value, end, idle = run.value, run.clock.work + work, 0
        mean_gain = abs(value - run.empty_value) / len(run.selected)
        while run.clock.work < end and idle < _PATIENCE * self._function.n and not run.proven:
            trial = self._neighbour(current)
            trial_value = self._function.value(np.concatenate([self._initial, trial]))
            run.clock.work += 4 * costs.BATCH + len(trial) * self._function.add_cost
            idle += 1
            if trial_value - run.value > 1e-12 * abs(run.value) and run.offer(trial):
                idle = 0
            temperature = _TEMPERATURE * mean_gain * max(end - run.clock.work, 0) / work
            if trial_value >= value - temperature * rng.exponential() and len(trial):
                current, value = trial, trial_value

    def _neighbour(self, current: Indices) -> Indices:
        run, rng, size = self._run, self._run.rng, self._function.n
        count, noise, rule, bend = rng.random(4)
        # Elements that the LP wants are removed less often.
        keep = 1.0 if self._firmness is None else 1 + self._firmness[current]
        order = (rng.exponential(size=len(current)) * keep).argsort()
        removed, kept = np.split(current[order], [1 + int(count**1.5 * _MOST_REMOVED)])

        prices = self._prices[-1 if rule < 0.8 else 0]
        if bend < 0.3:  # towards UC, which spends a last bit of budget better
            prices = prices ** (bend / 0.3)
        prices = prices * np.exp(_NOISE[int(noise * len(_NOISE))] * rng.standard_normal(size))
        prices[removed[0]] *= 1e6  # or it would come straight back
        run.clock.work += 2 * costs.RANDOM * size

        selection = ExplicitSelection(run, self._function)
        selection.assume(np.concatenate([self._initial, kept]))
        selection.prices = bounded(prices)
        cheap = size * self._function.gain_cost < 3 * costs.BATCH
        grow(selection, EagerFinder(selection) if cheap else finder_for(selection))
        return np.concatenate([kept, np.array(selection.elements, np.intp)])
