"""The search for caches and schedules, guided by prices."""

import numpy as np

from submodkit.extend import Run
from submodkit_imvs._solvers.caching import Caches
from submodkit_imvs._solvers.layout import Layout
from submodkit_imvs._solvers.market import Market
from submodkit_imvs._solvers.pace import Pace
from submodkit_imvs._solvers.scheduling import BestSchedule, Schedule

_WORK = 6e10  # `Layout.work` × cameras, over all sweeps
_SWEEPS = (8, 80)
_TEMPERATURES = (0.3, 0.01)
_SPREADS = (0.3, 0.06)
_FINAL_SPREAD = 0.01
_FINAL_INERTIA = 0.3
_PRICE_ROUNDS = 2
_COMPILING = 8.0  # seconds; with less time than this, the first plan does not wait for the kernels


class Search:
    """It offers the run its best plan once, when it ends or is stopped."""

    def __init__(self, layout: Layout, run: Run, pace: Pace) -> None:
        self._layout, self._run, self._pace = layout, run, pace
        if run.time_left > _COMPILING:
            layout.compile()
        self.market = market = Market(layout, run.rng)
        colours = layout.colours if layout.instance.given is None else []
        self._colours = [
            [Caches(market, batch, run.rng.spawn(1)[0]) for batch in colour] for colour in colours
        ]
        self._best = BestSchedule(layout)
        self._best_state = market.cached, market.prices

    def run(self, effort: float) -> None:
        """However little time there is, this makes one plan."""
        layout = self._layout
        work = layout.work * (layout.instance.views + 2)
        sweeps = effort * float(np.clip(min(_WORK / work, 16 + work / 100_000), *_SWEEPS))
        try:
            self._sweep(temperature=0.0, inertia=0.0)
            self._record()
            self._run.checkpoint("searching")
            layout.compile()
            if self._colours:
                self._anneal(round(sweeps))
                self._polish(round(sweeps / 15))
            self._settle(round(sweeps / (20 if self._colours else 3)))
        finally:
            self._run.offer(self._best.elements())

    def _anneal(self, sweeps: int) -> None:
        """Sweeps in which each cell counts on the others at their prices."""
        for sweep, progress in enumerate(self._pace.steps("searching", sweeps, 0.45), 1):
            if self._is_optimal():
                return
            self.market.balance(_PRICE_ROUNDS)
            self.market.spread_by(_between(_SPREADS, progress))
            self._sweep(_between(_TEMPERATURES, progress), _FINAL_INERTIA * progress**3)
            if sweep == 4:  # so that a run that is interrupted has a fair plan
                self._record()
        self.market.balance(4 * _PRICE_ROUNDS)
        self._record()

    def _sweep(self, temperature: float, inertia: float) -> None:
        def respond(caches: Caches) -> None:
            caches.respond(self.market.elsewhere(caches.batch), temperature, inertia)

        for colour in self._shuffled():
            self._layout.each(respond, colour)

    def _polish(self, sweeps: int) -> None:
        """Sweeps that count only on real deliveries.

        Prices promise streams that a busy station may not have; these sweeps repair that.
        """
        for _ in self._pace.steps("polishing", sweeps, 0.2):
            if self._is_optimal():
                return
            schedule = self._schedule

            def respond(caches: Caches, schedule: Schedule = schedule) -> None:
                prices = schedule.cautious_prices(caches.batch, relief=0.5)
                caches.respond(prices, temperature=0.0, inertia=0.02)
                schedule.assign(caches.batch, prices)

            for colour in self._shuffled():
                self._layout.each(respond, colour)
            self.market.balance(2 * _PRICE_ROUNDS)
            self._record()

    def _settle(self, rounds: int) -> None:
        """With the best caches fixed, sharpen the prices and keep each slot's best schedule."""
        market, best = self.market, self._best
        market.restore(*self._best_state)
        spreads = (_SPREADS[bool(self._colours)], _FINAL_SPREAD)
        for progress in self._pace.steps("scheduling", rounds, 0.2 if self._colours else 0.5):
            if self._is_optimal():
                return
            market.spread_by(_between(spreads, progress))
            market.balance(4 * _PRICE_ROUNDS)
            schedule = Schedule(market)
            for relief in (0.5, 0.0):
                schedule.revise(relief)
            best.consider(schedule, same_caches=True)

    def _record(self) -> None:
        self._schedule = Schedule(self.market)
        if self._best.consider(self._schedule, same_caches=False):
            self._best_state = self.market.cached.copy(), self.market.prices.copy()

    def _is_optimal(self) -> bool:
        least = self._layout.instance.baseline - self._run.upper_bound
        return self._best.distortion * (1 - 1e-9) <= least

    def _shuffled(self) -> list[list[Caches]]:
        return [self._colours[at] for at in self._run.rng.permutation(len(self._colours))]


def _between(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** progress)
