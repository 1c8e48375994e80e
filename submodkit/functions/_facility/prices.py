"""The Lagrangian bound of facility location and medoids.

Give each client a price λ_j. It pays at least that, less what each pick would save it:
min_i cost_ij ≥ λ_j − Σ_i (λ_j − cost_ij)⁺. Only the costs below the prices matter, so a shortlist
serves for every step that keeps the prices within its radii. On large data most steps look only
at a core of promising candidates, and a pass over all of them then makes the bound true.
"""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices, Mask, highest, totals
from submodkit._linear.descent import Descent
from submodkit._matrix.service import Shortlist
from submodkit._model.offers import Cut, Envelope, Task
from submodkit.functions._facility.arena import Audience, Standing
from submodkit.functions._facility.market import MOST_LISTED, Market

_RANKS = (2, 12)  # of the pick whose cost caps a client's price
_CHEAP_LIST = 200  # candidates for each client
_CORE_PER_PICK, _CORE_EXTRA = 8, 200
_RENEWED = 0.4  # share of the core that each true cut fills
_DRAFTS = (20, 80)  # between two true cuts
_WORTH_A_CORE = 2.5  # times the work of a draft
_TRUE_CUTS = 16


def envelope_of(market: Market, task: Task) -> Envelope | None:
    return Prices(market, task) if task.selected and market.weights.any() else None


def _first_prices(standing: Standing) -> tuple[Floats, Floats]:
    """Return prices at which the picks earn alike, and how far each may need to move."""
    weights, cells = standing.audience.weights, standing.who + 1
    first, size = standing.first * weights, len(standing.picks) + 1
    steps = np.minimum(standing.second, standing.radii) * weights - first
    worths = totals(cells, steps, size)
    useful = worths[1:][worths[1:] > 0]
    wage = 0.5 * float(np.quantile(useful, 0.05)) if len(useful) else 0.0
    shares = np.minimum(wage, worths) / np.maximum(worths, 1e-300)
    return first + steps * shares[cells], _scales(standing, steps, shares, cells)


def _scales(standing: Standing, steps: Floats, shares: Floats, cells: Indices) -> Floats:
    w = standing.audience.weights
    return np.maximum(w / float(w.max()), 1e-100)


class Prices(Envelope):
    """Prices include the clients' weights."""

    def __init__(self, market: Market, task: Task) -> None:
        self.offset, self.rounding = market.offset, market.rounding
        self._precise, self._task, self._clock = market, task, task.clock
        self._market = market = market.rough(proving=True)
        picks, self._rows = np.array(task.selected, np.intp), np.arange(market.n)
        depth = int(np.clip(_CHEAP_LIST * len(picks) // market.n, *_RANKS))
        standing = Standing(Audience.of(market), picks, depth, task.clock)
        self._radii, self._caps = standing.radii, standing.radii * market.weights
        self._prices, self._scales = _first_prices(standing)
        self._descent = Descent(self._scales)
        self._per_row = market.listed_per_row(self._rows, self._radii)
        self._core_size = min(
            _CORE_PER_PICK * len(picks) + _CORE_EXTRA, int(MOST_LISTED / self._per_row) + 1
        )
        self._core, self._use = picks, np.zeros(market.n)
        self._drafting = self._nearly_proven = False
        self._listed: Shortlist | None = None  # of all rows that are still allowed
        self._in_list = np.zeros(market.n, np.bool_)
        self._steering: Shortlist | None = None  # the list behind the last cut, if it is to move
        self.restrict(self._rows)
        self.steps = _TRUE_CUTS if self._drafts else Envelope.steps

    def restrict(self, rows: Indices) -> None:
        """Leave out all other candidates, and make the steps large again."""
        self._descent = self._descent.restarted()
        self._narrow(rows)

    def _narrow(self, rows: Indices) -> None:
        self._rows = rows
        if self._listed is None or not self._in_list[rows].all():
            self._listed = self._list(rows) if len(rows) * self._per_row <= MOST_LISTED else None
            self._in_list = np.isin(np.arange(self._market.n), rows)
        true_work = self._work(len(rows))
        if self._listed is None:
            true_work = len(rows) * self._market.service.row_cost
        draft_work = self._work(self._core_size) + 20 * costs.NUMPY * sum(
            self._market.service.shape
        )
        dear = self._listed is None or true_work > _WORTH_A_CORE * draft_work
        self._drafts = int(np.clip(2 * true_work / draft_work, *_DRAFTS)) * dear

    def _work(self, rows: int) -> float:
        each = costs.STREAMED if self._market.compiled else 4 * costs.NUMPY_SCATTERED
        return 5 * costs.CALL + each * rows * (self._per_row + 8)

    def _list(self, rows: Indices) -> Shortlist:
        market = self._market
        listed = market.service.shortlist(rows, self._radii, market.weights, clock=self._clock)
        return listed.placed(rows, market.n)

    def _cut_on(self, listed: Shortlist, rows: Indices) -> Cut:
        self._clock.work += self._work(len(rows))
        slopes = np.zeros(self._market.n)
        slopes[rows] = listed.earnings(self._prices, rows, self._market.compiled)
        return self._allowing_for_rounding(self._prices, slopes)

    def _allowing_for_rounding(self, prices: Floats, slopes: Floats) -> Cut:
        """Only distances are rounded, so the true loss is at least this share of the computed."""
        share = 1 - self._market.service.rounding
        return Cut(-share * float(prices.sum()), share * slopes)

    def cut(self) -> Cut:
        self._steering, self._drafting = None if self._drafts else self._listed, False
        if self._listed is not None:
            return self._cut_on(self._listed, self._rows)
        market, slopes = self._market, np.zeros(self._market.n)
        levels = self._prices / np.where(market.weights > 0, market.weights, np.inf)
        slopes[self._rows] = market.service.savings(self._rows, levels, market.weights, self._clock)
        return self._allowing_for_rounding(levels * market.weights, slopes)

    def drafts(self, margins: Floats) -> Iterator[Cut]:
        rows = (margins > -np.inf).nonzero()[0]
        if self._market is not self._precise and self._nearly_proven:
            self._market, self._listed = self._precise, None
            self._narrow(rows)
        elif len(rows) < 0.8 * len(self._rows):
            self._narrow(rows)
        if not self._drafts:
            return
        self._core = self._next_core(margins)
        self._steering = listed = self._listed or self._list(self._core)
        self._descent, self._use, self._drafting = self._descent.restarted(), self._use / 4, True
        for _ in range(self._drafts):
            self._clock.checkpoint()
            yield self._cut_on(listed, self._core)

    def _next_core(self, margins: Floats) -> Indices:
        """Keep the picks and the candidates in use, and fill up with those that earn most."""
        merits = margins.copy()
        kept = min(int(self._core_size * (1 - _RENEWED)), int(np.count_nonzero(self._use)))
        merits[highest(self._use, kept) if kept else []] = np.inf
        return np.union1d(highest(merits, self._core_size), np.array(self._task.selected, np.intp))

    def step(self, choice: Floats, gap: float) -> None:
        if not self._drafting:
            noise = self._market.service.rounding * abs(float(self._prices.sum()))
            self._nearly_proven = gap < 10 * noise
        if self._steering is None:
            return
        self._clock.work += 18 * costs.CALL + 5 * costs.NUMPY * len(self._prices)
        if self._drafts:
            self._use = self._use + choice
        slope = self._steering.takers(self._prices, choice, self._market.compiled) - 1
        slope *= (slope > 0) | (self._prices < self._caps)
        moved = self._descent.move(self._prices / self._scales, slope, gap, -np.inf, np.inf)
        self._prices = np.minimum(moved * self._scales, self._caps)

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        twin = copy.copy(self)
        twin.restrict(allowed.nonzero()[0])
        return twin
