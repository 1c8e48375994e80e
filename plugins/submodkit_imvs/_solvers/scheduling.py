"""Turn caches and prices into deliveries that keep every rate."""

import numpy as np

from submodkit import Subset
from submodkit_imvs._model.instance import as_elements
from submodkit_imvs._model.values import Array, Floats, Indices
from submodkit_imvs._solvers.knapsack import share_out
from submodkit_imvs._solvers.layout import Batch, Layout
from submodkit_imvs._solvers.market import Market, Wishes, macro_shares

_NOBODY = -1


def cell_shares(
    layout: Layout, batch: Batch, ranked: Array, positions: Indices
) -> tuple[Indices, Floats]:
    """Share out rates. Each row of `ranked` is a slot of the station at that position."""
    costs, limits = layout.instance.rate_budget
    streams, prices = share_out(
        ranked, costs[batch.videos[positions]], limits[batch.stations[positions]]
    )
    return streams, prices * costs.max()


class Schedule:
    """Stations commit in turn, counting on those still to come at their prices.

    The macro cell comes last, so it fills the gaps that are really left.
    """

    def __init__(self, market: Market) -> None:
        self._market, self._layout = market, market.layout
        layout, instance = market.layout, market.layout.instance
        # [view, user, slot]: the station that sends it.
        self._source = np.full((instance.views, layout.dummy + 1, instance.slots), _NOBODY, "i4")
        pending = np.ones(len(market.prices), np.bool_)

        def commit(batch: Batch) -> None:
            prices = market.elsewhere(batch, pending)
            prices[(self._source[:, batch.users] != _NOBODY).reshape(prices.shape)] = 0
            self.assign(batch, prices)

        for colour in layout.colours:
            layout.each(commit, colour)
            pending[np.concatenate([batch.stations for batch in colour])] = False
        self.assign_macro_cell(relief=0.0)

    def assign(self, batch: Batch, prices: Array) -> None:
        """Hand out a batch's streams afresh, given the `prices` that its users pay elsewhere."""
        wishes, (stations, columns) = self._wishes(batch, prices), batch.videos.shape
        slots = self._layout.instance.slots
        ranked = wishes.ranked.reshape(stations, columns, slots, -1).swapaxes(1, 2)
        positions = np.arange(stations).repeat(slots)
        streams, _ = cell_shares(
            self._layout, batch, ranked.reshape(stations * slots, columns, -1), positions
        )
        self._send(batch, wishes, streams.reshape(stations, slots, columns).swapaxes(1, 2).ravel())

    def assign_macro_cell(self, relief: float) -> None:
        layout, crowds = self._layout, self._layout.crowds
        wishes = layout.each(lambda c: self._wishes(c, self.cautious_prices(c, relief)), crowds)
        streams, _ = macro_shares(layout, wishes)
        layout.each(
            lambda at: self._send(crowds[at], wishes[at], streams[:, at]), range(len(crowds))
        )

    def revise(self, relief: float) -> None:
        """Let each station reconsider, now that all have committed."""
        for colour in self._layout.colours:
            self._layout.each(lambda b: self.assign(b, self.cautious_prices(b, relief)), colour)
        self.assign_macro_cell(relief=0.0)

    def cautious_prices(self, batch: Batch, relief: float) -> Array:
        """Offer only what others already send, at a share `relief` of their prices."""
        source, prices = self._others(batch), self._market.prices
        asked = np.where(source == _NOBODY, np.float32(np.inf), np.float32(0))
        if relief:
            slots = np.arange(prices.shape[1], dtype=np.int32)
            tariffs = self._layout.tariffs[batch.videos, None]
            asked += relief * tariffs * prices.take(source * len(slots) + slots)
        asked[:, batch.users == self._layout.dummy] = 0
        return asked.reshape(len(asked), len(batch.users), -1)

    def _wishes(self, batch: Batch, prices: Array) -> Wishes:
        market, gaps = self._market, batch.by_group(self._layout.gaps)
        leaning = market.factors(batch) if batch.stations[0] else 1.0
        return Wishes(self._layout, gaps, prices, market.held(batch), leaning)

    def _send(self, batch: Batch, wishes: Wishes, streams: Indices) -> None:
        source = self._others(batch)
        sent = wishes.granted(streams).reshape(source.shape)
        np.copyto(source, batch.stations[:, None, None], "unsafe", sent)
        self._source[:, batch.users] = source

    def _others(self, batch: Batch) -> Array:
        source = self._source.take(batch.users, 1)  # [view, position, station, column, slot]
        np.copyto(source, _NOBODY, where=source == batch.stations[:, None, None].astype("i4"))
        return source

    def senders(self) -> Array:
        """Return [view, user, slot] in the instance's numbering; −1 where nobody sends."""
        return self._source.take(np.argsort(self._layout.order), 1)


class BestSchedule:
    """The best deliveries so far."""

    def __init__(self, layout: Layout) -> None:
        self._instance = instance = layout.instance
        self._senders = np.full((instance.views, layout.dummy, instance.slots), _NOBODY, "i4")
        self._by_slot = np.full(instance.slots, np.inf)

    @property
    def distortion(self) -> float:
        return float(self._by_slot.mean())

    def consider(self, schedule: Schedule, *, same_caches: bool) -> bool:
        """Take what is better. Slots share only the caches, so with those fixed each goes alone."""
        senders = schedule.senders()
        by_slot = self._instance.distortions(senders != _NOBODY).mean(axis=0)
        better = by_slot < self._by_slot
        if not same_caches:
            better[:] = by_slot.mean() < self.distortion
        np.copyto(self._senders, senders, where=better)
        np.copyto(self._by_slot, by_slot, where=better)
        return bool(better.any())

    def elements(self) -> list[Subset]:
        instance, sent = self._instance, np.flatnonzero(self._senders != _NOBODY)
        view, user, slot = np.unravel_index(sent, self._senders.shape)
        station = self._senders.take(sent).astype(np.intp)
        return as_elements(instance.block(station, instance.watches[user], view, slot), user)
