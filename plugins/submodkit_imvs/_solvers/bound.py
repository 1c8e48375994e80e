"""A Lagrangian lower bound on distortion. docs/imvs/methods.md derives it.

Users pay a price for each view that they receive, and stations a rent for their rate. At any
prices, the users' cheapest paths less the most that the stations can earn is a lower bound.
"""

import itertools

import attrs
import numpy as np

from submodkit import StopReason
from submodkit.extend import Algorithm, Run
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Array
from submodkit_imvs._solvers import paths
from submodkit_imvs._solvers.earnings import RateLimits, Sellers, rate_limits
from submodkit_imvs._solvers.layout import Batch, Layout, span_of
from submodkit_imvs._solvers.market import CLEARING_ROUNDS, Market
from submodkit_imvs._solvers.pace import Pace, between

_STEPS = (0.45, 0.012)  # on the logarithm of a price
_LATER_STEPS = (0.25, 0.015)
_MOST_PASSES = 4
_MOMENTUM = 0.85
_FIRST_RENT = 0.02  # of a usual price
_RENT_GAIN = 3  # rents have further to go than prices
_WORK = 3e9  # `Layout.work`, over all rounds
_ROUNDS = (100, 300)
_ROUNDING = 1e-12
_FAIR = 0.99  # a certified ratio that is not worth another pass
_TIGHT = 0.999  # a certified ratio that is not worth improving


def bound_simply(instance: Instance, run: Run) -> None:
    """No user does better than with every view that could reach them."""
    if not instance.possible.any():
        run.offer_bound(0.0)
        return
    watched = np.flatnonzero(instance.audiences[0])
    gaps = instance.gaps[:, :, watched].reshape(*instance.gaps.shape[:2], -1)
    least = paths.least_costs(gaps, np.zeros((instance.views, 1, gaps.shape[2])))
    total = float(least.reshape(len(watched), -1).mean(axis=1) @ instance.audiences[0, watched])
    run.offer_bound(instance.baseline - total / len(instance.users) * (1 - _ROUNDING))


def bound_reduction(instance: Instance, run: Run) -> None:
    """Offer the run an upper bound on the distortion reduction."""
    bound_simply(instance, run)
    if not run.proven:
        layout = Layout(instance)
        tighten(layout, run, Pace(run, layout))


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
    layout.compile(run.time_left)
    if layout.instance.given is not None:
        _bound_by_rents(layout, run, pace, effort)
        if run.value >= _TIGHT * run.upper_bound:
            return
    rounds = effort * np.clip(min(_WORK / layout.work, 150 + layout.work / 4000), *_ROUNDS)
    ascent = _Ascent(layout, run.rng)
    for again in range(_MOST_PASSES):
        before, steps = run.upper_bound, _LATER_STEPS if again else _STEPS
        try:
            for progress in pace.steps("bounding", round(rounds), 0.85):
                ascent.move(between(steps, progress))
        finally:
            run.offer_bound(layout.instance.baseline - ascent.distortion())
        stalled = again and run.upper_bound >= _TIGHT * before
        if stalled or pace.rushed or pace.is_over() or run.value >= _FAIR * run.upper_bound:
            return


def _bound_by_rents(layout: Layout, run: Run, pace: Pace, effort: float) -> None:
    """With given caches, the rents suffice: a user pays the lowest among those who have a view."""
    market = Market(layout, run.rng)
    try:
        for progress in pace.steps("bounding", round(effort * CLEARING_ROUNDS), 0.4):
            market.clear(progress)
    finally:
        market.close()
        prices = [market.offers(crowd)[0] for crowd in layout.crowds]
        plain = rate_limits(layout, roundings=0)
        least = _least_distortion(
            layout, _sellers_of(layout, plain), prices, market.prices[:, None]
        )
        run.offer_bound(layout.instance.baseline - least)


class _Buyers:
    """A crowd's prices, [view, user, slot]."""

    def __init__(self, layout: Layout, crowd: Batch, prices: Array) -> None:
        self.span, self.video = span_of(crowd), int(crowd.videos.item())
        self.tariff, self._gaps = float(layout.tariffs[self.video]), crowd.by_group(layout.gaps)
        self.floor = (1e-4 * layout.least_worth[self.video]).astype(np.float32)
        self.ceiling = 2 * self._gaps[0, -1] + self.floor
        self.reached = bool(layout.instance.streams[0, self.video])  # by the macro cell
        self._engine, self._prices = layout.engine, np.clip(prices, self.floor, self.ceiling)
        self._range = self._spread(self.floor), self._spread(self.ceiling)
        self.average = self._prices.copy()  # of recent prices, in which their jitter cancels
        self._drift = np.zeros_like(self._prices)
        self._used = self._drift > 0

    def buy(self, macro_rents: Array, paid: Array) -> Array:
        """Post the prices, choose paths at them, and return the rate that those take by slot."""
        if self.reached:
            np.minimum(self._prices, self._spread(macro_rents * self.tariff), out=self._prices)
        change = self._prices - self.average
        change *= 0.1
        self.average += change
        paid[self.span] = self._prices.swapaxes(0, 1)
        _, self._used = self._engine.cheapest_paths(self._gaps, self._prices)
        return self.tariff * _by_slot(self._used)

    def reprice(self, supply: Array, step: float, shortage: Array, macro_rents: Array) -> Array:
        """Return what the cap at the macro cell's rent will cut off, which is that cell's demand,
        and from how many prices."""
        prices, change = self._prices, self._used.astype(np.float32)
        change -= supply[self.span].swapaxes(0, 1)
        supply[self.span] = 0
        change -= self._drift
        change *= 1 - _MOMENTUM
        self._drift += change
        np.add(self._drift, self._spread(shortage), out=change)
        change *= step
        prices *= np.exp(change.clip(-5, 5, out=change), out=change)
        np.minimum(np.maximum(prices, self._range[0], out=prices), self._range[1], out=prices)
        if not self.reached:
            return np.zeros((2, len(shortage)))
        cap = self._spread(macro_rents * self.tariff)
        cut = np.log(np.divide(np.maximum(prices, cap, out=change), cap, out=change), out=change)
        return np.array([_by_slot(cut) * (self.tariff / step), _by_slot(cut > 0) * self.tariff])

    def _spread(self, by_slot: Array) -> Array:
        """Repeat it for each user, because numpy is slow on short rows."""
        return by_slot[None].repeat(self._prices.shape[1], axis=0)


class _Ascent:
    """Subgradient ascent with momentum, on the logarithms so that no scale needs tuning."""

    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self._layout, (_, _, views, slots) = layout, layout.instance.block_shape
        limits = rate_limits(layout)
        self._sellers = _sellers_of(layout, limits)
        self._capacities = limits.capacities[..., None].astype(np.float32)
        middle = np.sqrt(2 * layout.least_worth * layout.gaps[0, -1]).astype(np.float32)
        self._buyers = []
        for crowd in layout.crowds:
            # Unequal prices keep identical users, and mirror-image views, out of lockstep.
            scatter = rng.uniform(0.4, 0.6, (views, len(crowd.users), slots)).astype(np.float32)
            self._buyers.append(_Buyers(layout, crowd, middle[crowd.videos.item()] * scatter))
        self._floor = np.min([each.floor / each.tariff for each in self._buyers], axis=0)
        self._ceiling = np.max([each.ceiling / each.tariff for each in self._buyers], axis=0)
        usual = (middle / layout.tariffs[:, None]).mean(axis=0)
        shares = np.full(self._capacities.shape, _FIRST_RENT, np.float32)
        shares[0] = 1  # the macro cell pays only the first of its rents
        self._rents = np.clip(usual * shares, self._floor, self._ceiling)
        self._average, self._drift = self._rents.copy(), np.zeros_like(self._rents)
        self._demand = np.zeros(slots)  # on the macro cell, as a running mean
        self._paid, self._supply = np.zeros((2, layout.dummy + 1, views, slots), np.float32)

    def move(self, step: float) -> None:
        layout, rents, capacities = self._layout, self._rents, self._capacities
        macro_rents, macro_rate = rents[0, 0], capacities[0, 0]
        paid, supply, loads = self._paid, self._supply, np.zeros_like(rents)
        wanted = sum(layout.each(lambda buyers: buyers.buy(macro_rents, paid), self._buyers))
        for colour in self._sellers:
            layout.each(lambda sellers: sellers.sell(paid, rents, supply, loads), colour)

        # A shortage in a slot lifts all its prices at once; singly they would take very long.
        self._demand += (1 - _MOMENTUM) * (
            wanted - loads[:, 0].sum(axis=0) - macro_rate - self._demand
        )
        everyone = layout.instance.audiences[0] @ layout.tariffs
        shortage = (self._demand / (macro_rate + everyone)).astype(np.float32)
        cuts = layout.each(lambda b: b.reprice(supply, step, shortage, macro_rents), self._buyers)
        demand, buyers = np.sum(cuts, axis=0)
        least = np.maximum(capacities, layout.tariffs.min())
        self._drift += (1 - _MOMENTUM) * ((loads - capacities) / least - self._drift)
        change = np.clip(_RENT_GAIN * self._drift + shortage, -20, 20)
        change[0] = (demand - macro_rate) / (buyers + least[0, 0])
        self._rents = np.clip(rents * np.exp(step * change), self._floor, self._ceiling)
        self._average += 0.1 * (self._rents - self._average)

    def distortion(self) -> float:
        averages = [buyers.average for buyers in self._buyers]
        return _least_distortion(self._layout, self._sellers, averages, self._average)


def _sellers_of(layout: Layout, limits: RateLimits) -> list[list[Sellers]]:
    return [[Sellers(layout, batch, limits) for batch in colour] for colour in layout.colours]


def _least_distortion(
    layout: Layout, sellers: list[list[Sellers]], prices: list[Array], rents: Array
) -> float:
    """Evaluate the bound in double precision, at each crowd's prices and the stations' rents."""
    instance, rents = layout.instance, rents.astype(np.float64)
    paid = np.zeros((layout.dummy + 1, instance.views, instance.slots))
    costs = instance.rate_budget.costs

    def cheapest(at: int) -> float:
        crowd, video = layout.crowds[at], layout.crowds[at].videos.item()
        gaps = layout.exact_gaps[:, :, video]
        # No view costs more than at the macro cell, so that cell earns nothing but its rent.
        cap = (
            rents[0, 0] * costs[video] / costs.max() if instance.streams[0, video] else gaps[0, -1]
        )
        capped = np.minimum(prices[at].astype(np.float64), cap)
        paid[span_of(crowd)] = capped.swapaxes(0, 1)
        return float(paths.least_costs(gaps, capped).sum())

    spent = sum(layout.each(cheapest, range(len(prices))))
    earned = sum(layout.each(lambda each: each.earnings(paid, rents), itertools.chain(*sellers)))
    earned += float(layout.capacities[0] * rents[0, 0].sum())
    total = spent - earned - _ROUNDING * (spent + earned)
    return total * layout.unit / (layout.dummy * instance.slots)


def _by_slot(array: Array) -> Array:
    """Sum over views and users. Views go first, because numpy is slow on short rows."""
    total: Array = array.sum(axis=0, dtype=np.float32).sum(axis=0)
    return total
