"""`auto` for IMVS: search over the caches, guided by prices, and bound the result."""

from typing import ClassVar

import attrs
import numpy as np

from submodkit import Problem, StopReason
from submodkit.extend import Algorithm, Greedy, Run
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._solvers.bound import bound_reduction
from submodkit_imvs._solvers.caching import CacheSearch
from submodkit_imvs._solvers.layout import Batch, Layout
from submodkit_imvs._solvers.market import Market
from submodkit_imvs._solvers.scheduling import Schedule

_WORK = 2e10  # links × slots × cameras³, over all sweeps
_TEMPERATURES = (0.3, 0.01)
_SPREADS = (0.3, 0.06)
_FINAL_INERTIA = 0.3
_PRICE_ROUNDS = 4
_OPENING = 4  # sweeps before the bound, so that a run cut short has a fair plan


@attrs.frozen(eq=False)
class Auto(Algorithm):
    name: ClassVar[str] = "auto"
    instance: Instance
    rules: tuple[Greedy, ...]

    def solve(self, run: Run) -> StopReason:
        search_and_bound(self.instance, run)
        for rule in self.rules:  # rarely better, but auto promises never to be worse
            if not run.proven:
                rule.solve(run)
        return StopReason.EFFORT

    def guarantee(self, problem: Problem) -> float | None:
        return max(rule.guarantee(problem) or 0.0 for rule in self.rules)


def search_and_bound(instance: Instance, run: Run) -> None:
    layout = Layout(instance)
    work = max(layout.links, 1) * instance.slots * (instance.views + 2) ** 3
    sweeps = int(np.clip(min(_WORK / work, 16 + work / 100_000), 2 * _OPENING, 60))
    search = _Search(layout, run)
    try:
        for sweep, progress in enumerate(np.linspace(0, 1, sweeps).tolist()):
            search.anneal(progress)
            if sweep in (0, _OPENING) or progress >= 0.65:
                search.record()
            if sweep == _OPENING:
                bound_reduction(instance, run, layout)
                if not layout.batches or search.reduction >= run.upper_bound * (1 - 1e-8):
                    return
        search.polish(sweeps // 10 + 1)
    finally:
        if search.best is not None:
            run.offer(search.best.elements())


class _Search:
    def __init__(self, layout: Layout, run: Run) -> None:
        self._run, self._market = run, Market(layout, run.rng)
        self._caches = CacheSearch(self._market, run.rng)
        self.best: Schedule | None = None
        self.reduction = -np.inf
        self._best_state = self._market.cached.copy(), self._market.prices.copy()

    def anneal(self, progress: float) -> None:
        """One sweep in which each cell counts on the others at their prices."""
        market = self._market
        temperature, market.spread = (
            first * (last / first) ** progress for first, last in (_TEMPERATURES, _SPREADS)
        )
        for batch in self._shuffled():
            self._run.checkpoint("searching")
            inertia = _FINAL_INERTIA * progress**3
            self._caches.respond(batch, market.elsewhere(batch), temperature, inertia)
        market.balance(_PRICE_ROUNDS)

    def polish(self, sweeps: int) -> None:
        """From the best plan, sweeps that count only on real deliveries.

        Prices promise streams that a busy station may not have; these sweeps repair that.
        """
        market = self._market
        market.cached, market.prices = self._best_state
        for _ in range(sweeps):
            schedule = Schedule(market)
            for batch in self._shuffled():
                self._run.checkpoint("polishing")
                prices = schedule.cautious_prices(batch, relief=0.5)
                self._caches.respond(batch, prices, temperature=0.0, inertia=0.02)
                schedule.assign(batch, prices)
            market.balance(_PRICE_ROUNDS)
            self.record()

    def record(self) -> None:
        schedule = Schedule(self._market)
        if (reduction := schedule.reduction()) > self.reduction:
            self.best, self.reduction = schedule, reduction
            self._best_state = self._market.cached.copy(), self._market.prices.copy()

    def _shuffled(self) -> list[Batch]:
        batches = self._market.layout.batches
        return [batches[index] for index in self._run.rng.permutation(len(batches))]
