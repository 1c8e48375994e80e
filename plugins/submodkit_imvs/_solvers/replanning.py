"""The search for a plan near an earlier one, whose caches may get only so many new entries.

That limit joins all cells, so it is relaxed: a new entry pays a price, which rises while there are
too many and falls while there are too few. The cells then respond as in `search`. To make a plan
of such a state, only the new entries that have lately been held most are allowed, as many as the
limit permits, and the cells respond to that.

References: Fisher, 1981, The Lagrangian relaxation method for solving integer programming problems;
Barahona and Anbil, 2000, The volume algorithm (for the running mean of the responses).
"""

import copy
import itertools

import attrs
import numpy as np

from submodkit.extend import Run
from submodkit_imvs._model.values import Mask
from submodkit_imvs._solvers.layout import Layout
from submodkit_imvs._solvers.search import Search
from submodkit_imvs._solvers.time_schedule import TimeSchedule, geometric


@attrs.frozen
class ReplanSettings:
    """A price is a share of what a view at least saves the users of a typical cell."""

    first_price: float = 0.3
    least_price: float = 0.03  # it keeps the entries that a change would not improve on
    steps: tuple[float, float] = (1.0, 0.2)  # the first and the last, on the price's logarithm
    averaging: float = 0.25  # the newest state's weight
    effort: float = 2.0  # times that of a fresh plan, since the price must settle too
    plans_from: float = 0.5  # as in `SearchSettings`, for a small network
    fresh_from: float = 0.5  # of the earlier entries: a limit that a fresh plan may keep
    tiny_work: float = 2e4  # of `Layout.work`; in so small a network, luck does not average out
    tiny_runs: int = 3
    settling_sweeps: int = 2  # a sweep adds at most one view to each group


SETTINGS = ReplanSettings()


def replan(layout: Layout, run: Run, timing: TimeSchedule, effort: float) -> None:
    """Offer the plans with no change, with priced changes and, if it may be allowed, a fresh one.

    The run keeps the earlier of two equal plans. The first and the last get the random numbers
    that they would get alone, so the answer is no worse than either.
    """
    instance = layout.instance
    assert instance.earlier is not None
    rng = copy.deepcopy(run.rng)

    def search(kind: type[Search], layout: Layout) -> None:
        own = TimeSchedule(run, layout)
        kind(layout, run, own).run(effort)
        timing.shortened |= own.shortened

    search(Search, Layout(attrs.evolve(instance, given=instance.earlier)))
    for _ in range(SETTINGS.tiny_runs if layout.work < SETTINGS.tiny_work else 1):
        if not (run.proven or timing.is_over()):
            search(Replanning, layout)
    generous = instance.most_changes >= SETTINGS.fresh_from * instance.earlier.sum()
    if generous and not (run.proven or timing.is_over()):
        run.rng = rng
        search(Search, layout)


class Replanning(Search):
    def __init__(self, layout: Layout, run: Run, timing: TimeSchedule) -> None:
        super().__init__(layout, run, timing)
        instance = layout.instance
        assert instance.earlier is not None
        self._new = instance.new_entries
        self._old = instance.possible & ~self._new
        self._most = instance.most_changes
        self._price = SETTINGS.first_price
        # The unit of price is a view's least saving for a cell's users, in the mean over the cells.
        worths = (instance.audiences[1:] * layout.least_saving.mean(axis=1)).max(axis=1, initial=0)
        self._unit = float(worths.sum() / max(np.count_nonzero(worths), 1))
        self._use = np.zeros(instance.block_shape)
        self._cells = [*itertools.chain(*self._colours)]
        self._multipliers.restore(self._old, self._multipliers.values)
        self._allow(self._old, 0.0)
        if not layout.is_large:
            self._settings = attrs.evolve(self._settings, plans_from=SETTINGS.plans_from)

    def run(self, effort: float) -> None:
        super().run(SETTINGS.effort * effort)

    def _allow(self, allowed: Mask, price: float) -> None:
        multipliers = self._multipliers
        multipliers.restore(multipliers.cached & allowed, multipliers.values)
        prices = self._new * np.float32(price * self._unit)
        for cells in self._cells:
            cells.restrict(allowed, prices)

    def _anneal(self, sweeps: int) -> None:
        self._steps = (geometric(SETTINGS.steps, at) for at in np.linspace(0, 1, sweeps))
        super()._anneal(sweeps)

    def _sweep(self, temperature: float, inertia: float, progress: float | None) -> None:
        if progress is not None:
            self._allow(self._layout.instance.possible, self._price)
        super()._sweep(temperature, inertia, progress)
        if progress is not None:
            held = self._multipliers.cached & self._new
            self._use += SETTINGS.averaging * (held - self._use)
            excess = np.log((held.sum() + 0.5) / (self._most + 0.5)).clip(-1, 1)
            self._price = max(
                self._price * np.exp(next(self._steps) * excess), SETTINGS.least_price
            )

    def _record(self) -> None:
        multipliers = self._multipliers
        state = multipliers.cached.copy(), multipliers.values.copy()
        schedule = self._schedule.copy()
        scores = (self._use + (multipliers.cached & self._new)).ravel()
        favourites = np.argsort(-scores, kind="stable")[: min(self._most, np.count_nonzero(scores))]
        allowed = self._old.copy()
        allowed.put(favourites, True)
        self._allow(allowed, SETTINGS.least_price)
        # A sweep renews every delivery, so none is left from an entry that is no longer allowed.
        for _ in range(SETTINGS.settling_sweeps * bool(scores.any())):
            super()._sweep(0.0, 0.0, progress=1.0)
        super()._record()
        multipliers.restore(*state)
        self._schedule = schedule
