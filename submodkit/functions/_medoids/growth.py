"""A first answer for many rows: search growing samples, and judge each answer on all rows."""

import math

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices
from submodkit._matrix.distances import Distances
from submodkit._model.ledger import Ledger
from submodkit._model.offers import Task
from submodkit.functions._facility.arena import Audience, Rules, Standing, depth_for
from submodkit.functions._facility.market import Market
from submodkit.functions._facility.swaps import Swaps
from submodkit.functions._medoids.samples import Centring, drawn, importance, members_of, sample_of

_FIRST_CLIENTS = 30  # for each pick
_GROWTH = 3
_CENTRAL = 5  # candidates from each cell
_SCOUTED = 2
_SWEEPS = 30
_MOST_CLIENTS = 300_000
_STAGE_WORK = 0.1 * costs.SECOND
_SEEDING_ROWS = 20_000


class Growth:
    def __init__(self, market: Market, distances: Distances, task: Task, rules: Rules) -> None:
        self._market, self._distances, self._task, self._rules = market, distances, task, rules
        self._everyone, self._picks = Audience.of(market), list(task.selected)
        self._varying = [family for family in task.families if not family.is_cardinality]
        # How readily a candidate is drawn: the cheap, and those of small groups, come first.
        self._appeal = np.ones(market.n)
        for family in self._varying:
            groups = family.groups_of(np.arange(market.n))
            self._appeal /= np.bincount(groups)[groups]
        if rules.priced:
            bulks = rules.bulk(np.arange(market.n))
            self._appeal /= (bulks / (bulks.mean() or 1) + 1e-3) ** 2

    def run(self, effort: float) -> None:
        try:
            self._grow(effort)
        finally:  # a run that is cut short keeps what it has
            self._task.offer(self._picks)

    def _grow(self, effort: float) -> None:
        now = self._judge(self._seeded(), None)
        if not len(now.picks):
            return
        size = max(_FIRST_CLIENTS * len(now.picks), 2000)
        most = min(self._market.width, _MOST_CLIENTS)
        stages = max(math.ceil(math.log(most / size, _GROWTH)), 0) + 1
        sizes = [int(most / _GROWTH**back) for back in reversed(range(stages))]
        for size in [sizes[0], *sizes]:
            if not now.first.any():
                break
            scores = importance(now)
            pool = self._pool(now, scores)
            audience = sample_of(now, scores, size, self._task.rng)
            depth = depth_for(len(now.picks), len(pool))
            standing = Standing(audience, now.picks, depth, self._task.clock)
            swaps = Swaps(self._task, self._rules, standing, lambda better: None)
            arena = swaps.arena(pool)
            sweeps = min(
                _SWEEPS,
                effort
                * max(_STAGE_WORK, 0.5 * len(now.picks) * self._market.service.row_cost)
                / arena.sweep_work
                / 4,
            )
            swaps.anneal(arena, sweeps)
            now = self._judge(swaps.standing.picks, now)

    def _judge(self, picks: Indices, best: Standing | None) -> Standing:
        found = Standing(self._everyone, picks, 1, self._task.clock)
        if best is not None and not found.beats(best):
            return best
        self._picks = picks.tolist()
        return found

    def _rows_near(self, clients: Indices) -> Indices:
        if self._distances.self_serving:
            return clients
        rows, _ = drawn(self._appeal, _SEEDING_ROWS + len(clients), self._task.rng)
        return rows[self._distances.nearest(rows, 1, clients, self._task.clock).who]

    def _far_rows(self, clients: Indices, paid: Floats, count: int) -> Indices:
        """Draw candidates near to those clients that pay much."""
        if self._distances.self_serving:
            paid = paid * self._appeal[clients]
        return self._rows_near(clients[drawn(paid, count, self._task.rng)[0]])

    def _seeded(self) -> Indices:
        """Add rows far from the picks while any fit, as k-means++ does, but in growing batches."""
        task, market, ledger = self._task, self._market, Ledger(self._task.families)
        size = _SEEDING_ROWS + 8 * ledger.most_picks(np.arange(market.n))
        clients, chances = drawn(market.weights, size, task.rng)
        weights, first = market.weights[clients] / chances, np.full(len(clients), market.unserved)
        picks, new = self._picks, np.array(task.selected, np.intp)
        ledger.charge_all(new)
        while not ledger.full:
            first = np.minimum(first, market.nearest(new, 1, clients, task.clock).costs[0])
            paid = first * weights
            if self._distances.self_serving:
                paid *= ledger.fits(clients)
            rows = self._far_rows(clients, paid, len(picks) // 4 + 1)
            if not len(rows := np.setdiff1d(rows, picks)) or not ledger.fits(rows).any():
                rows, _ = drawn(self._appeal * ledger.fits(np.arange(market.n)), 1, task.rng)
                if picks or not len(rows):
                    break
            before = len(picks)
            for row in task.rng.permutation(rows).tolist():
                if ledger.fits(np.array([row]))[0]:
                    ledger.charge(row)
                    picks.append(row)
            new = np.array(picks[before:], np.intp)
        return np.array(picks, np.intp)

    def _cells(self, picks: Indices, clients_cells: Indices) -> Indices:
        """Return each candidate's nearest pick."""
        among = self._distances.among_candidates()
        assert among is not None
        if among is self._distances:
            return clients_cells
        return among.nearest(picks, clock=self._task.clock).who

    def _pool(self, now: Standing, scores: Floats) -> Indices:
        """Return central rows of the picks' cells, and of cells that new picks would have."""
        task, market, count = self._task, self._market, len(now.picks)
        centring = Centring(self._distances, market.weights, scores, task.rng, task.clock)
        clients, cells = members_of(now.who, count), self._cells(now.picks, now.who)
        rows = members_of(cells, count)
        each = max(_CENTRAL, 200 // count)
        found = centring.best(rows, clients, each)
        if self._varying:
            ledger = Ledger(task.families)
            ledger.charge_all(now.picks)
            rows = [own[ledger.swappable(now.picks[[at]], own)[0]] for at, own in enumerate(rows)]
            found += centring.best(rows, clients, each)
            found.append(drawn(self._appeal, 2 * count + 50, task.rng)[0])
        paid = now.first * market.weights
        scouts = self._far_rows(np.arange(market.width), paid, count + 50)
        found.append(scouts)
        if len(scouts) and _SCOUTED:
            near = market.nearest(scouts, clock=task.clock)
            won = np.where(near.costs[0] < now.first, near.who, len(scouts))
            cells = won if self._distances.self_serving else self._cells(scouts, won)
            rows, clients = members_of(cells, len(scouts)), members_of(won, len(scouts))
            found += centring.best(rows, clients, _SCOUTED)
        return np.unique(np.concatenate(found))
