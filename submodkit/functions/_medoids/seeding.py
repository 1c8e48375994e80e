"""Candidates near to the clients that pay much: for a first answer, and to challenge one."""

import numpy as np

from submodkit._base.arrays import Floats, Indices
from submodkit._model.ledger import Ledger
from submodkit._model.offers import Task
from submodkit.functions._facility.arena import Rules
from submodkit.functions._facility.market import Market
from submodkit.functions._medoids.samples import drawn

_ROWS = 20_000
_GRACE = 0.25  # seconds past the time limit, for a whole answer


class Scouting:
    """Draws candidates.

    Attributes:
        appeal: How readily a candidate is drawn. The cheap, and those of small groups, come first.
    """

    def __init__(self, market: Market, self_serving: bool, task: Task, rules: Rules) -> None:
        self._market, self._self_serving, self._task = market, self_serving, task
        self.appeal, self._everyone = np.ones(market.n), np.arange(market.n)
        for family in task.families:
            if family.groups is not None:
                self.appeal /= np.bincount(family.groups)[family.groups]
        if rules.priced:
            bulks = rules.bulk(self._everyone)
            self.appeal /= (bulks / (bulks.mean() or 1) + 1e-3) ** 2

    def far_rows(
        self, clients: Indices, paid: Floats, count: int, ledger: Ledger | None = None
    ) -> Indices:
        """Draw clients by what they pay, and return a candidate near each, that fits the ledger."""
        rng, pool = self._task.rng, clients if self._self_serving else self._everyone
        appeal = self.appeal[pool] * (1 if ledger is None else ledger.fits(pool))
        if self._self_serving:
            return clients[drawn(paid * appeal, count, rng)[0]]
        rows, far = drawn(appeal, _ROWS + count, rng)[0], clients[drawn(paid, count, rng)[0]]
        if not len(rows):
            return rows
        return np.unique(rows[self._market.nearest(rows, 1, far, self._task.clock).who])

    def seed(self, picks: list[int]) -> None:
        """Add far rows while any fit, as k-means++ does, but in growing batches."""
        task, market, ledger = self._task, self._market, Ledger(self._task.families)
        size = _ROWS + 8 * ledger.most_picks(self._everyone)
        clients, chances = drawn(market.weights, size, task.rng)
        weights, first = market.weights[clients] / chances, np.full(len(clients), market.unserved)
        ledger.charge_all(new := np.array(picks, np.intp))
        while not ledger.full:
            with task.clock.unhurried(_GRACE):
                first = np.minimum(first, market.nearest(new, 1, clients, task.clock).costs[0])
                rows = self.far_rows(clients, first * weights, len(picks) // 4 + 1, ledger)
            if not len(rows := np.setdiff1d(rows, picks)) and not picks:
                rows, _ = drawn(self.appeal * ledger.fits(self._everyone), 1, task.rng)
            if not len(rows):
                break
            before = len(picks)
            for row in task.rng.permutation(rows).tolist():
                if ledger.fits(np.array([row]))[0]:
                    ledger.charge(row)
                    picks.append(row)
            new = np.array(picks[before:], np.intp)
