"""Turn caches and prices into deliveries that keep every rate."""

import numpy as np

from submodkit import Subset
from submodkit_imvs._model.values import Array
from submodkit_imvs._solvers.layout import Batch
from submodkit_imvs._solvers.market import Market
from submodkit_imvs._solvers.paths import serve

_NOBODY = -1


class Schedule:
    """Stations commit in turn, counting on those still to come at their prices.

    The macro cell comes last, so it fills the gaps that are really left.
    """

    def __init__(self, market: Market) -> None:
        self._market, layout = market, market.layout
        instance = layout.instance
        # [view, user, slot]: the station that sends it.
        self._source = np.full((instance.views, layout.dummy + 1, instance.slots), _NOBODY, "i4")
        pending = np.ones(len(market.prices), np.bool_)
        for batch in (*layout.batches, layout.macro):
            prices = market.elsewhere(batch, pending)
            prices[(self._source[:, batch.users] != _NOBODY).reshape(prices.shape)] = 0
            self.assign(batch, prices)
            pending[batch.stations] = False

    def assign(self, batch: Batch, prices: Array) -> None:
        """Hand out a batch's streams afresh, given the `prices` that its users pay elsewhere."""
        market, source = self._market, self._others(batch)
        gaps, held, streams = market.groups(batch)
        sent = serve(gaps, prices, held, streams, market.factors(batch)).sent.reshape(source.shape)
        self._source[:, batch.users] = np.where(sent, batch.stations[:, None], source)

    def cautious_prices(self, batch: Batch, relief: float) -> Array:
        """Offer only what others already send, at a share `relief` of their prices."""
        source, prices = self._others(batch), self._market.prices
        asked = relief * prices[source, np.arange(prices.shape[1])]
        asked[source == _NOBODY] = np.inf
        asked[:, batch.users == self._market.layout.dummy] = 0
        return np.ascontiguousarray(asked).reshape(len(asked), len(batch.users), -1)

    def _others(self, batch: Batch) -> Array:
        source: Array = self._source[:, batch.users]  # [view, position, station, slot]
        source[source == batch.stations[:, None]] = _NOBODY
        return source

    def reduction(self) -> float:
        return self._market.layout.instance.reduction(self._source[:, :-1] != _NOBODY)

    def elements(self) -> list[Subset]:
        view, user, slot = (self._source[:, :-1] != _NOBODY).nonzero()
        station = self._source[view, user, slot].astype(np.intp)
        return as_elements(self._market.layout.instance.block(station, view, slot), user)


def as_elements(blocks: Array, users: Array) -> list[Subset]:
    """Group (block, user) deliveries by block."""
    order = np.lexsort((users, blocks))
    distinct, starts = np.unique(blocks[order], return_index=True)
    groups = np.split(users[order], starts)[1:]
    return [
        Subset(block, tuple(group.tolist()))
        for block, group in zip(distinct.tolist(), groups, strict=True)
    ]
