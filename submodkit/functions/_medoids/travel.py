"""Distances as a market: the loss, the search and the bound of medoids."""

import math
from functools import cached_property

import attrs
import numpy as np

from submodkit._base.arrays import Floats, Indices
from submodkit._matrix.distances import STORE_UP_TO, Distances
from submodkit._model.offers import Envelope, Offers, Search, Task, grain_of
from submodkit.functions._facility.market import Market, weighed
from submodkit.functions._facility.prices import envelope_of
from submodkit.functions._facility.search import search_of
from submodkit.functions._medoids.search import GrowingSearch

BOUND_UP_TO = 25_000**2  # pairs; beyond them there is a bound only on request


class Travel(Offers):
    swap_share = loss_share = 0.1  # all picks share one pass

    def __init__(self, distances: Distances, weights: Floats) -> None:
        self.distances, self.weights, self._size = distances, weights, math.prod(distances.shape)
        shares = weights / (weights.max(initial=0) or 1)
        shares /= shares.sum() or 1
        # Where all distances are 0, a first pick must still gain something.
        reach, offset = distances.reach, distances.usual_reach
        self.market = Market(distances, shares, reach or 1.0, offset if reach else 1.0, True)
        self.outgrows_greedy = self._size > STORE_UP_TO and distances.metric != "precomputed"
        self._last: tuple[list[int], float, Floats] = ([], math.inf, np.empty(0))

    def _measured(self, selected: Indices) -> tuple[float, Floats]:
        """One pass gives the loss and the gains. A run asks for its answer's more than once."""
        if (last := self._last)[0] != selected.tolist():
            market = self.market
            levels = np.full(market.width, market.unserved)
            gains = self.distances.savings(selected, levels, market.weights, in_turn=True)
            if (levels == market.unserved).any():  # a callable may exceed its supposed reach
                levels = self.distances.nearest(selected).costs[0]
            self._last = last = (selected.tolist(), weighed(levels, market.weights), gains)
        return last[1:]

    def mean_distance(self, selected: Indices) -> float:
        return self._measured(selected)[0] if len(selected) else math.inf

    def gains_in_order(self, selected: Indices) -> Floats:
        return self._measured(selected)[1].copy() if len(selected) else np.empty(0)

    def search(self, task: Task) -> Search | None:
        if not self.outgrows_greedy:
            return search_of(self.market, task)
        rough = self.distances.rough()
        return GrowingSearch(
            attrs.evolve(self.market, service=rough), rough, task, self._bounds(task)
        )

    def envelope(self, task: Task) -> Envelope | None:
        return envelope_of(self.market, task) if self._bounds(task) else None

    def _bounds(self, task: Task) -> bool:
        return task.certify or self._size <= BOUND_UP_TO

    def grain(self) -> float:
        return self._grain

    @cached_property
    def _grain(self) -> float:
        unit = grain_of(self.weights)
        return unit and unit / float(self.weights.sum()) * self.distances.grain()
