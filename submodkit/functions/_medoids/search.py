"""The search of medoids on many rows."""

from submodkit._base import costs
from submodkit._matrix.distances import Distances
from submodkit._model.offers import Task
from submodkit.functions._facility.market import Market
from submodkit.functions._facility.search import SwapSearch
from submodkit.functions._medoids.growth import Growth

_DESCEND_UP_TO = 5000**2  # pairs; beyond them the prices choose which swaps to try


class GrowingSearch(SwapSearch):
    def __init__(self, market: Market, distances: Distances, task: Task, bounded: bool) -> None:
        super().__init__(market, task)
        self._distances = distances
        self._pass = market.n * distances.row_cost
        self.allowance = self._pass + 0.7 * costs.SECOND if bounded else 0.0

    def start(self, effort: float) -> None:
        Growth(self._market, self._distances, self._task, self._rules).run(effort)

    def descend(self) -> None:
        if self._market.n * self._market.width <= _DESCEND_UP_TO:
            super().descend()
