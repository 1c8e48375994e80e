"""The offers by which `auto` and `cover` find a function's own algorithm."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from submodkit._base.arrays import Indices
from submodkit._base.clock import Clock
from submodkit._model.offers import Offers
from submodkit._model.oracle import SetFunction, offers_of

if TYPE_CHECKING:
    from submodkit._matrix.distances import Distances
    from submodkit._matrix.service import Nearest


class Parts(Offers):
    """A function of several others' values."""

    def __init__(self, functions: Sequence[SetFunction]) -> None:
        self.functions = functions
        offers = [offers_of(function) for function in functions]
        self.checked = all(offer.checked for offer in offers)
        self.swap_share = max(offer.swap_share for offer in offers)
        self.swap_row_cost = sum(offer.swap_row_cost for offer in offers)
        self.loss_share = max(offer.loss_share for offer in offers)


class Worst(Parts):
    """The lowest of them."""


class OverDistances(Offers):
    def __init__(self, distances: Distances) -> None:
        self.distances = distances


class Radius(OverDistances):
    """The largest distance from a client to its nearest pick is the loss."""

    def __init__(self, distances: Distances) -> None:
        super().__init__(distances)
        self._last: tuple[list[int], Nearest] | None = None

    def nearest(self, picks: Indices, clock: Clock | None = None) -> Nearest:
        """It remembers its last answer, for which a run asks more than once."""
        if (last := self._last) is None or last[0] != picks.tolist():
            last = self._last = (picks.tolist(), self.distances.nearest(picks, clock=clock))
        return last[1]


class Balls(OverDistances):
    """The number of clients within a radius of a pick. It is submodular, but too large to list."""

    def __init__(self, distances: Distances, radius: float) -> None:
        super().__init__(distances)
        self.radius = radius

    def grain(self) -> float:
        return 1.0


class LeastGap(OverDistances):
    """The least distance between two picks."""


class PairSum(OverDistances):
    """The sum of the distances between all pairs of picks."""
