"""A Lagrangian lower bound on distortion. docs/imvs/methods.md derives it.

Users pay a price for each view that they receive, and small cells a rent for each stream. At
any prices, the users' cheapest paths less the most that the stations can earn is a lower bound.
"""

from typing import NamedTuple

import numpy as np

from submodkit.extend import Run
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Array
from submodkit_imvs._solvers.layout import Batch, Layout
from submodkit_imvs._solvers.paths import cheapest_paths

_FIRST_STEP, _LAST_STEP = 0.3, 0.015  # on the logarithm of a price
_MOMENTUM = 0.9
_WORK = 6e10
_ROUNDING = 1e-11


class _Prices(NamedTuple):
    views: Array  # [view, user, slot]; a user pays this or the macro rent, whichever is less
    rents: Array  # [station, slot]


def bound_reduction(instance: Instance, run: Run, layout: Layout | None = None) -> None:
    """Offer the run an upper bound on the distortion reduction, valid wherever it is stopped."""
    if not instance.streams[0] and not len(instance.useful_cells):
        run.offer_bound(0.0)
        return
    layout = layout or Layout(instance)
    stations, views, slots = instance.block_shape
    shape = (views, layout.dummy + 1, slots)
    _offer(run, layout, _Prices(np.zeros(shape), np.zeros((stations, slots))))
    if run.proven:
        return

    work = (layout.dummy * (views + 20) + 5 * layout.links) * views * slots
    rounds = int(np.clip(min(_WORK / work, 150 + work / 4000), 60, 400))
    ascent = _Ascent(layout, run.rng)
    try:
        for step in np.geomspace(_FIRST_STEP, _LAST_STEP, rounds).tolist():
            run.checkpoint("bounding")
            ascent.move(step)
    finally:
        _offer(run, layout, ascent.average)


class _Ascent:
    """Subgradient ascent with momentum, on the logarithms so that no scale needs tuning."""

    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self._layout, (stations, views, slots) = layout, layout.instance.block_shape
        self._floor = (1e-4 * layout.least_worth).astype(np.float32)
        self._ceiling = 2 * layout.gaps[0, -1] + self._floor
        middle = np.sqrt(layout.least_worth * self._ceiling).astype(np.float32)
        # Unequal prices keep identical users, and mirror-image views, from moving in lockstep.
        self._prices = _Prices(
            middle * rng.uniform(0.4, 0.6, (views, layout.dummy + 1, slots)).astype(np.float32),
            middle * np.where(np.arange(stations), np.float32(0.01), np.float32(1))[:, None],
        )
        self._drifts = _Prices(*map(np.zeros_like, self._prices))
        self.average = self._prices  # of recent prices, in which their jitter cancels

    def move(self, step: float) -> None:
        layout, macro = self._layout, int(self._layout.instance.streams[0])
        slopes = _dual(layout, layout.gaps, self._prices)[1]
        for drift, slope in zip(self._drifts, slopes, strict=True):
            drift += (1 - _MOMENTUM) * (slope - drift)
        # A shortage in a slot lifts all its prices at once; singly they would take very long.
        shortage = (self._drifts.views.sum(axis=(0, 1)) - macro) / (macro + layout.dummy)
        views, rents = (
            np.clip(
                price * np.exp(step * np.clip(drift + shortage, -20, 20)),
                self._floor,
                self._ceiling,
            )
            for price, drift in zip(self._prices, self._drifts, strict=True)
        )
        # No view costs more than at the macro cell. What that cap cuts off is its demand.
        demand = np.log(np.maximum(views / rents[0], 1)) / step
        buyers = np.count_nonzero(demand, axis=(0, 1)).astype(np.float32)
        overload = (demand.sum(axis=(0, 1)) - macro) / (buyers + max(macro, 1))
        rents[0] = np.clip(rents[0] * np.exp(step * overload), self._floor, self._ceiling)
        self._prices = _Prices(np.minimum(views, rents[0]), rents)
        self.average = _Prices(
            *(old + 0.1 * (new - old) for old, new in zip(self.average, self._prices, strict=True))
        )


def _offer(run: Run, layout: Layout, prices: _Prices) -> None:
    """Evaluate the prices afresh, in double precision."""
    exact = _Prices(*(price.astype(np.float64) for price in prices))
    cost = _dual(layout, layout.exact_gaps, exact)[0]
    baseline = layout.instance.baseline
    distortion = cost * layout.unit / (layout.dummy * layout.instance.slots)
    run.offer_bound(baseline - distortion + _ROUNDING * baseline)


def _dual(layout: Layout, gaps: Array, prices: _Prices) -> tuple[float, _Prices]:
    """Return the bound on the summed distortion, and the direction in which it rises."""
    instance, rents = layout.instance, prices.rents
    paid = np.minimum(prices.views, rents[0])
    paid[:, layout.dummy] = 0
    costs, used = cheapest_paths(gaps, paid)
    total = float(costs[: layout.dummy].sum(dtype=np.float64))
    excess, load = used.astype(paid.dtype), np.zeros_like(rents)
    streams = np.zeros(len(rents))
    streams[0] = instance.streams[0]
    for batch in layout.batches:
        # A cell that can serve everything it covers needs no rent.
        limited = instance.streams[batch.stations] < layout.sizes[batch.stations] * instance.views
        streams[batch.stations] = instance.streams[batch.stations] * limited
        margins = paid[:, batch.users] - rents[batch.stations] * limited[:, None]
        earned, supply = _best_caches(layout, batch, np.maximum(margins, 0, out=margins))
        total -= earned
        excess[:, batch.users] -= supply
        load[batch.stations] = supply.sum(axis=(0, 1))
    total -= float(streams @ rents.sum(axis=1, dtype=np.float64))
    excess[:, layout.dummy] = 0
    capacity = instance.streams[:, None].astype(rents.dtype)
    overload = (load - capacity) / np.maximum(capacity, 1)
    overload[0] = 0
    return total, _Prices(excess, overload)


def _best_caches(layout: Layout, batch: Batch, margins: Array) -> tuple[float, Array]:
    """Solve each cell's fractional knapsack. Margins are [view, position, station, slot]."""
    instance, width = layout.instance, len(batch.users)
    streams, room = instance.streams[batch.stations], instance.room[batch.stations, None]
    sells = margins > 0
    worth = margins.sum(axis=1)
    if (streams < width).any():  # one view reaches no more users than there are streams
        ranked = np.sort(margins, axis=1)
        first = np.maximum(width - streams, 0)[None, None, :, None]
        worth = (ranked * (np.arange(width)[:, None, None] >= first)).sum(axis=1)
        last = np.take_along_axis(ranked, first, axis=1)
        above, tied = margins > last, (margins == last) & sells
        left = (width - first - above.sum(axis=1, keepdims=True)).astype(margins.dtype)
        sells = above + tied * (left / np.maximum(tied.sum(1, margins.dtype, keepdims=True), 1))
    sizes = np.tile(instance.sizes, instance.views)
    if np.ptp(sizes) == 0:  # no plan can use the remainder
        room = np.floor(room / sizes[0] * (1 + 1e-15)) * sizes[0]
    worth = worth.transpose(1, 0, 2).reshape(len(streams), -1) * (sizes <= room)
    order = np.argsort(-worth / sizes, axis=1)
    ordered = sizes[order]
    shares = np.empty(worth.shape)
    np.put_along_axis(shares, order, np.clip((room - ordered.cumsum(1)) / ordered + 1, 0, 1), 1)
    shares *= sizes <= room
    held = shares.reshape(len(streams), instance.views, -1).transpose(1, 0, 2)
    return float((shares * worth).sum()), sells * held[:, None].astype(margins.dtype)
