"""The search for caches and schedules, guided by prices."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from submodkit.extend import Run
from submodkit_imvs._solvers.caching import Caches
from submodkit_imvs._solvers.layout import Layout
from submodkit_imvs._solvers.market import CLEARING_ROUNDS, Market
from submodkit_imvs._solvers.pace import Pace, between
from submodkit_imvs._solvers.scheduling import BestSchedule, Schedule

_WORK = 3e10  # `Layout.work` × cameras, over all sweeps
_SWEEPS = (8, 60)
_TEMPERATURES = (0.2, 0.004)
_FIRST_SPREAD = 0.3
# The last sweep's spread and inertia. Both damp swings, which in a large network average out.
_DAMPING, _DAMPING_IF_LARGE = (0.12, 0.12), (0.045, 0.04)
_FINAL_SPREAD = 0.01
_PRICE_ROUNDS = 4
_RELIEFS = (0.9, 0.5)  # shares of its price that a stream counts for when it is freed
_POLISH_INERTIA = 0.01
_PATIENCE = 4  # stalled steps, on a small network
_STALLED = 1e-4  # of the baseline: a step that saves less distortion ends its stage


class Search:
    """It offers the run its best plan once, when it ends or is stopped."""

    def __init__(self, layout: Layout, run: Run, pace: Pace) -> None:
        self._layout, self._run, self._pace = layout, run, pace
        self._spread, self._inertia = _DAMPING_IF_LARGE if layout.is_large else _DAMPING
        layout.compile(run.time_left)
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
            self._sweep(temperature=0.0, inertia=0.0, price_rounds=0)
            self._record()
            self._run.checkpoint("searching")
            self._pace.reserve_another_plan()
            if self._pace.is_over():
                return
            if not self._colours:
                self._clear(round(effort * CLEARING_ROUNDS), round(sweeps / 10))
                return
            self._anneal(round(sweeps))
            if not self._pace.rushed:
                self._polish(round(sweeps / 5))
                self._settle(round(sweeps / 15))
        finally:
            self._run.offer(self._best.elements())

    def _anneal(self, sweeps: int) -> None:
        """Sweeps in which each cell counts on the others at their prices."""
        for sweep, progress in enumerate(self._pace.steps("searching", sweeps, 0.55), 1):
            if self._is_optimal():
                return
            self.market.spread_by(between((_FIRST_SPREAD, self._spread), progress))
            inertia = self._inertia * progress**3
            self._sweep(between(_TEMPERATURES, progress), inertia, _PRICE_ROUNDS)
            early = sweep == 4 and not self._pace.rushed  # a fair plan, in case of Ctrl-C
            # Late sweeps of a small network differ by luck; in a large one that averages out.
            if early or (progress > 0.7 and not self._layout.is_large):
                self._record()
        self.market.balance(2 * _PRICE_ROUNDS)
        self._record()

    def _sweep(self, temperature: float, inertia: float, price_rounds: int) -> None:
        """Prices move between the colours, or all cells would chase the same ones."""

        def respond(caches: Caches) -> None:
            caches.respond(self.market.elsewhere(caches.batch), temperature, inertia)

        ends = np.linspace(0, price_rounds, len(self._colours) + 1).round().astype(int)
        for colour, rounds in zip(self._shuffled(), np.diff(ends).tolist(), strict=True):
            self._layout.each(respond, colour)
            self.market.balance(rounds)

    def _polish(self, sweeps: int) -> None:
        """Sweeps that count only on real deliveries.

        Prices promise streams that a busy station may not have; these sweeps repair that.
        """
        self.market.restore(*self._best_state)
        self._schedule, reliefs = Schedule(self.market), itertools.cycle(_RELIEFS)
        for _ in self._while_useful(self._pace.steps("polishing", sweeps, 0.2)):
            respond = functools.partial(self._repair, relief=next(reliefs))
            for colour in self._shuffled():
                self._layout.each(respond, colour)
            self.market.balance(_PRICE_ROUNDS)
            self._record()

    def _repair(self, caches: Caches, relief: float) -> None:
        prices = self._schedule.cautious_prices(caches.batch, relief)
        caches.respond(prices, temperature=0.0, inertia=_POLISH_INERTIA)
        self._schedule.assign(caches.batch, prices)

    def _settle(self, rounds: int) -> None:
        """With the best caches fixed, sharpen the prices and keep each slot's best schedule."""
        self.market.restore(*self._best_state)
        for progress in self._while_useful(self._pace.steps("scheduling", rounds, 0.2)):
            self.market.spread_by(between((self._spread, _FINAL_SPREAD), progress))
            self.market.balance(2 * _PRICE_ROUNDS)
            self._reschedule()

    def _clear(self, rounds: int, schedules: int) -> None:
        """Find the prices of given caches, and schedule by them as they sharpen."""
        due = np.linspace(1, 0.4, max(schedules, 1), endpoint=False).tolist()
        for progress in self._pace.steps("scheduling", rounds, 0.4):
            if self._is_optimal():
                return
            self.market.clear(progress)
            if due[-1] <= progress < 1:
                due = [later for later in due if later > progress]
                self._reschedule()
        self._reschedule()

    def _reschedule(self) -> None:
        schedule = Schedule(self.market)
        for relief in (0.5, 0.0):
            schedule.revise(relief)
        self._best.consider(schedule, same_caches=True)

    def _record(self) -> None:
        self._schedule = Schedule(self.market)
        if self._best.consider(self._schedule, same_caches=False):
            self._best_state = self.market.cached.copy(), self.market.prices.copy()

    def _while_useful(self, steps: Iterator[float]) -> Iterator[float]:
        """Pass steps on until the plan is optimal or they stall."""
        patience = 1 if self._layout.is_large else _PATIENCE
        while patience and not self._is_optimal() and (step := next(steps, None)) is not None:
            before = self._best.distortion
            yield step
            patience -= before - self._best.distortion < _STALLED * self._layout.instance.baseline

    def _is_optimal(self) -> bool:
        least = self._layout.instance.baseline - self._run.upper_bound
        return self._best.distortion * (1 - 1e-9) <= least

    def _shuffled(self) -> list[list[Caches]]:
        return [self._colours[at] for at in self._run.rng.permutation(len(self._colours))]
