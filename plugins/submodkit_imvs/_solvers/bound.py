"""A Lagrangian lower bound on distortion. docs/imvs/methods.md derives it.

Users pay a price for each view that they receive, and stations a rent for their rate. At any
prices, the users' cheapest paths less the most that the stations can earn is a lower bound.
"""

import attrs
import numpy as np

from submodkit import StopReason
from submodkit.extend import Algorithm, Run
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Array
from submodkit_imvs._solvers import paths
from submodkit_imvs._solvers.earnings import Sellers
from submodkit_imvs._solvers.layout import Batch, Layout, span_of
from submodkit_imvs._solvers.pace import Pace

_FIRST_STEP, _LAST_STEP = 0.3, 0.015  # on the logarithm of a price
_MOMENTUM = 0.9
_WORK = 1e10  # `Layout.work`, over all rounds
_ROUNDS = (60, 300)
_ROUNDING = 1e-12


def bound_simply(instance: Instance, run: Run) -> None:
    """No user does better than with every view that could reach them."""
    if not instance.possible.any():
        run.offer_bound(0.0)
        return
    watched = np.flatnonzero(instance.audiences[0])
    gaps = instance.gaps[:, :, watched].reshape(*instance.gaps.shape[:2], -1)
    least, _ = paths.cheapest_paths(gaps, np.zeros((instance.views, 1, gaps.shape[2])))
    total = float(least.reshape(len(watched), -1).mean(axis=1) @ instance.audiences[0, watched])
    run.offer_bound(instance.baseline - total / len(instance.users) * (1 - _ROUNDING))


def bound_reduction(instance: Instance, run: Run) -> None:
    """Offer the run an upper bound on the distortion reduction."""
    bound_simply(instance, run)
    if not run.proven:
        tighten(Layout(instance), run, Pace(run))


@attrs.frozen(eq=False)
class CodedBound(Algorithm):
    """Plans nothing. On a `divisible` instance it bounds the plain LP, and so any coded plan."""

    instance: Instance

    def solve(self, run: Run) -> StopReason:
        bound_reduction(self.instance, run)
        return StopReason.EFFORT


def tighten(layout: Layout, run: Run, pace: Pace, effort: float = 1.0) -> None:
    """The bound is valid wherever it is stopped."""
    run.checkpoint("bounding")
    layout.compile()
    rounds = effort * np.clip(min(_WORK / layout.work, 150 + layout.work / 4000), *_ROUNDS)
    ascent = _Ascent(layout, run.rng)
    try:
        for progress in pace.steps("bounding", round(rounds), 0.7):
            ascent.move(_FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress)
    finally:
        run.offer_bound(layout.instance.baseline - ascent.distortion())


class _Buyers:
    """A crowd's prices, [view, user, slot]."""

    def __init__(self, layout: Layout, crowd: Batch, prices: Array) -> None:
        self.span, self.video = span_of(crowd), int(crowd.videos.item())
        self.tariff, self.gaps = float(layout.tariffs[self.video]), crowd.by_group(layout.gaps)
        self.floor = (1e-4 * layout.least_worth[self.video]).astype(np.float32)
        self.ceiling = 2 * self.gaps[0, -1] + self.floor
        self.reached = bool(layout.instance.streams[0, self.video])  # by the macro cell
        self.prices = np.clip(prices, self.floor, self.ceiling)
        self.average = self.prices.copy()  # of recent prices, in which their jitter cancels
        self.drift = np.zeros_like(self.prices)
        self.used = self.drift > 0


class _Ascent:
    """Subgradient ascent with momentum, on the logarithms so that no scale needs tuning.

    No view costs more than at the macro cell, so that cell earns nothing but its rent.
    """

    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self._layout, (stations, _, views, slots) = layout, layout.instance.block_shape
        self._sellers = [Sellers(layout, batch) for batch in layout.batches]
        middle = np.sqrt(2 * layout.least_worth * layout.gaps[0, -1]).astype(np.float32)
        self._buyers = []
        for crowd in layout.crowds:
            # Unequal prices keep identical users, and mirror-image views, out of lockstep.
            scatter = rng.uniform(0.4, 0.6, (views, len(crowd.users), slots)).astype(np.float32)
            self._buyers.append(_Buyers(layout, crowd, middle[crowd.videos.item()] * scatter))
        self._floor = np.min([each.floor / each.tariff for each in self._buyers], axis=0)
        self._ceiling = np.max([each.ceiling / each.tariff for each in self._buyers], axis=0)
        usual = (middle / layout.tariffs[:, None]).mean(axis=0)
        rents = usual * np.where(np.arange(stations), np.float32(0.01), np.float32(1))[:, None]
        self._rents = np.clip(rents, self._floor, self._ceiling)
        self._average, self._drift = self._rents.copy(), np.zeros_like(self._rents)
        self._demand = np.zeros(slots)  # on the macro cell, as a running mean
        self._paid, self._supply = np.zeros((2, views, layout.dummy + 1, slots), np.float32)

    def move(self, step: float) -> None:
        layout, rents, capacities = self._layout, self._rents, self._layout.capacities
        wanted = sum(layout.each(self._buy, self._buyers))
        loads = np.zeros_like(rents)
        sales = layout.each(lambda sellers: sellers.sell(self._paid, rents), self._sellers)
        for sellers, sale in zip(self._sellers, sales, strict=True):
            self._supply[:, sellers.batch.users] += sale.supply
            loads[sellers.batch.stations] = sale.loads

        # A shortage in a slot lifts all its prices at once; singly they would take very long.
        self._demand += (1 - _MOMENTUM) * (
            wanted - loads.sum(axis=0) - capacities[0] - self._demand
        )
        everyone = layout.instance.audiences[0] @ layout.tariffs
        shortage = (self._demand / (capacities[0] + everyone)).astype(np.float32)
        demand, buyers = np.sum(
            layout.each(lambda each: self._reprice(each, step, shortage), self._buyers), axis=0
        )
        least = np.maximum(capacities, layout.tariffs.min())
        self._drift += (1 - _MOMENTUM) * (
            (loads - capacities[:, None]) / least[:, None] - self._drift
        )
        change = np.clip(self._drift + shortage, -20, 20)
        change[0] = (demand - capacities[0]) / (buyers + least[0])
        self._rents = np.clip(rents * np.exp(step * change), self._floor, self._ceiling)
        self._average += 0.1 * (self._rents - self._average)

    def _buy(self, buyers: _Buyers) -> Array:
        if buyers.reached:
            np.minimum(buyers.prices, self._rents[0] * buyers.tariff, out=buyers.prices)
        buyers.average += 0.1 * (buyers.prices - buyers.average)
        self._paid[:, buyers.span] = buyers.prices
        _, buyers.used = self._layout.engine.cheapest_paths(buyers.gaps, buyers.prices)
        return buyers.tariff * _by_slot(buyers.used)

    def _reprice(self, buyers: _Buyers, step: float, shortage: Array) -> Array:
        """Return what the cap at the macro cell's rent will cut off, which is that cell's demand,
        and from how many prices."""
        supply = self._supply[:, buyers.span]
        buyers.drift += (1 - _MOMENTUM) * (buyers.used - supply - buyers.drift)
        supply[:] = 0
        buyers.prices *= np.exp(step * np.clip(buyers.drift + shortage, -20, 20))
        np.clip(buyers.prices, buyers.floor, buyers.ceiling, out=buyers.prices)
        if not buyers.reached:
            return np.zeros((2, len(shortage)))
        cut = np.log(np.maximum(buyers.prices / (self._rents[0] * buyers.tariff), 1))
        return np.array([_by_slot(cut) * (buyers.tariff / step), _by_slot(cut > 0) * buyers.tariff])

    def distortion(self) -> float:
        """Evaluate the average prices afresh, in double precision."""
        layout, rents = self._layout, self._average.astype(np.float64)
        paid, costs = np.zeros(self._paid.shape), layout.instance.rate_budget.costs

        def cheapest(buyers: _Buyers) -> float:
            cap = rents[0] * costs[buyers.video] / costs.max() if buyers.reached else np.inf
            paid[:, buyers.span] = prices = np.minimum(buyers.average.astype(np.float64), cap)
            return float(
                paths.cheapest_paths(layout.exact_gaps[:, :, buyers.video], prices)[0].sum()
            )

        spent = sum(layout.each(cheapest, self._buyers))
        earned = sum(layout.each(lambda sellers: sellers.sell(paid, rents).earned, self._sellers))
        earned += float(layout.capacities[0] * rents[0].sum())
        total = spent - earned - _ROUNDING * (spent + earned)
        return total * layout.unit / (layout.dummy * layout.instance.slots)


def _by_slot(array: Array) -> Array:
    """Sum over views and users. Views go first, because numpy is slow on short rows."""
    total: Array = array.sum(axis=0, dtype=np.float32).sum(axis=0)
    return total
