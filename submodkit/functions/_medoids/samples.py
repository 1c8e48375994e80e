"""Clients that can stand for all, and candidates that are worth a look."""

import functools

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices, highest, totals
from submodkit._base.clock import Clock
from submodkit._matrix.distances import Distances
from submodkit._matrix.threads import in_parallel
from submodkit.functions._facility.arena import Audience, Standing

_FIRST_JUDGES = 16
_NARROWING = 4
_CELLS_AT_ONCE = 64


def drawn(scores: Floats, count: int, rng: np.random.Generator) -> tuple[Indices, Floats]:
    """Draw so many positions without repeats, and return them with their chances.

    This is Duffield, Lund and Thorup's priority sampling. Whatever the scale of the highest
    scores, each takes just one place, and sums weighted by 1 / chance are unbiased.
    """
    if np.count_nonzero(scores) <= count:
        return (kept := scores.nonzero()[0]), np.ones(len(kept))
    priorities = scores / (1 - rng.random(len(scores)))
    kept = highest(priorities, count + 1)
    last = priorities[kept].argmin()
    bar, kept = priorities[kept[last]], np.delete(kept, last)
    return kept, np.minimum(scores[kept], bar) / bar


def importance(standing: Standing) -> Floats:
    """A client matters more if it is far from its pick, or shares that with few others."""
    weights, first = standing.audience.weights, standing.first
    some = first[:: len(first) // 10_000 + 1]
    usual = float(np.median(some[some > 0])) if some.any() else float(first.max()) or 1.0
    masses = totals(standing.who, weights, len(standing.picks)) * len(standing.picks)
    scores: Floats = weights * (first / usual + 0.5 + 0.25 / (masses[standing.who] + 1e-300))
    return scores


def sample_of(standing: Standing, scores: Floats, size: int, rng: np.random.Generator) -> Audience:
    """The clients come cell by cell, which keeps the kernels' look-ups in the cache."""
    clients, chances = drawn(scores, size, rng)
    order = _by_cell(standing.who[clients])
    market = standing.audience.market
    return Audience(market, clients[order], (market.weights[clients] / chances)[order])


def _by_cell(cells: Indices) -> Indices:
    return np.argsort(cells.astype(np.min_scalar_type(cells.max(initial=0))), kind="stable")


def members_of(cells: Indices, count: int) -> list[Indices]:
    """Split positions by their cell. Those with a cell of `count` are left out."""
    return np.split(_by_cell(cells), np.bincount(cells, minlength=count).cumsum()[:count])[:count]


class Centring:
    """Finds the rows that would serve a cell best, by successive halving.

    Each round judges a quarter of the rows that are left by four times as many of the cell's
    clients, so a cell costs a few dozen distances for each of its rows.
    """

    def __init__(
        self,
        distances: Distances,
        weights: Floats,
        scores: Floats,
        rng: np.random.Generator,
        clock: Clock,
    ) -> None:
        self._distances, self._weights, self._scores, self._clock = (
            distances,
            weights,
            scores,
            clock,
        )
        self._priorities = scores / (1 - rng.random(len(scores)))

    def best(self, rows: list[Indices], clients: list[Indices], count: int) -> list[Indices]:
        """Return for each cell about so many rows, the best first."""
        calls = [
            functools.partial(self._best, *cell, count) for cell in zip(rows, clients, strict=True)
        ]
        found, distances = [], self._distances
        for start in range(0, len(calls), _CELLS_AT_ONCE):
            self._clock.checkpoint()
            some = calls[start : start + _CELLS_AT_ONCE]
            large = distances.threaded and sum(map(len, rows)) > 200 * len(rows)
            for best, work in in_parallel(some) if large else [call() for call in some]:
                found.append(best)
                self._clock.work += work
        return found

    def _best(self, rows: Indices, clients: Indices, count: int) -> tuple[Indices, float]:
        clients = clients[self._weights[clients] > 0]
        if not len(rows) or not len(clients):
            return rows[:0], 0.0
        clients = clients[np.argsort(-self._priorities[clients])]
        work, size = costs.SORTED * len(clients), _FIRST_JUDGES
        while True:
            if len(rows) * len(clients) * self._distances.entry_cost < 4 * costs.BATCH:
                size = len(clients)
            judges, weights = clients[:size], self._weights[clients[:size]]
            if size < len(clients):
                bar = self._priorities[clients[size]]
                weights = weights * np.maximum(bar / self._scores[judges], 1)
            block = self._distances.block(rows, judges)
            sums = np.einsum("ij,j->i", block, weights)
            work += 3 * costs.BATCH + (block.size + 16 * len(rows)) * self._distances.entry_cost
            if size >= len(clients):
                ranks = np.arange(count)
                ranks += 2 * ranks**3 // count**2  # thinning out, for small steps and large ones
                return rows[np.argsort(sums, kind="stable")[ranks[ranks < len(rows)]]], work
            rows = rows[highest(-sums, max(len(rows) // _NARROWING, 3 * count))]
            size *= _NARROWING
