"""The search for caches and a schedule: annealed block-coordinate descent.

A *sweep* lets each small cell rewrite its cache and its deliveries (`best_response`). The macro
cell's rate is relaxed, and its multipliers take subgradient steps in between (`multipliers`).
Handing out that rate (`scheduling`) makes a feasible plan of any such state.

1. Annealing: sweeps at a falling temperature and perturbation.
2. Rescheduling: with the best caches fixed, each slot keeps the best of several schedules.

Given caches need only their multipliers, and the second step.

References: Fisher, 1981, The Lagrangian relaxation method for solving integer programming problems.
"""

import functools
import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from submodkit.extend import Run
from submodkit_imvs._solvers.best_response import BestResponse
from submodkit_imvs._solvers.layout import Layout
from submodkit_imvs._solvers.macro_dual import MacroDual
from submodkit_imvs._solvers.multipliers import SETTINGS as MULTIPLIER_SETTINGS
from submodkit_imvs._solvers.multipliers import RateMultipliers
from submodkit_imvs._solvers.scheduling import Incumbent, Schedule
from submodkit_imvs._solvers.time_schedule import TimeSchedule, geometric


@attrs.frozen
class SearchSettings:
    """A pair is a first and a last value. A time share is of the time that is then left."""

    sweeps: tuple[int, int] = (8, 60)  # the fewest and the most
    sweeps_if_tiny: int = 16
    work_per_extra_sweep: float = 1e5  # `Layout.work` × cameras
    total_work: float = 3e10  # likewise, over all sweeps
    first_temperature: float = 0.2
    cooling_power: float = 1.8  # the temperature falls to 0 as this power of 1 − progress
    perturbations: tuple[float, float] = (0.3, 0.12)
    last_inertia: float = 0.06
    discount: float = 0.8  # the share of a neighbour's multiplier that freeing its stream saves
    multiplier_rounds: int = 4  # in each sweep
    exact_macro: bool = True  # whether to anneal with `macro_dual`, a cell at a time
    first_plan_after: int = 4  # sweeps; a fair plan, in case of Ctrl-C
    plans_from: float = 0.8  # the progress from which every sweep is scheduled
    annealing_time: float = 0.55

    sweeps_per_reschedule: int = 15
    revision_discounts: tuple[float, ...] = (0.5, 0.0)
    last_perturbation: float = 0.01
    rescheduling_time: float = 0.2
    stalled: float = 1e-4  # a step stalls if it saves less than this share of the baseline
    patience: int = 4  # stalled steps that end a stage

    sweeps_per_given_schedule: int = 10
    given_schedules_from: float = 0.4  # progress
    given_time: float = 0.4


SMALL = SearchSettings()
# In a large network swings and luck average out, so it needs less damping and fewer plans.
LARGE = SearchSettings(
    perturbations=(0.3, 0.045), last_inertia=0.04, exact_macro=False, plans_from=1.0, patience=1
)


class Search:
    """It offers the run its best plan once, when it ends or is stopped."""

    def __init__(self, layout: Layout, run: Run, timing: TimeSchedule) -> None:
        self._layout = layout
        self._run = run
        self._timing = timing
        self._settings = LARGE if layout.is_large else SMALL
        layout.compile(run.time_left)
        self._multipliers = RateMultipliers(layout, run.rng)
        # The largest cells respond last, when they can see what the others deliver.
        colours = layout.colours[::-1] if layout.instance.given is None else []
        self._colours = [
            [BestResponse(self._multipliers, batch, run.rng.spawn(1)[0]) for batch in colour]
            for colour in colours
        ]
        sharing = any(cells.shares_rate for cells in itertools.chain(*self._colours))
        self._has_macro = bool(layout.instance.useful[0].any())
        self._exact_macro = self._settings.exact_macro and self._has_macro and not sharing
        self._schedule = Schedule(self._multipliers)  # the small cells' deliveries
        self._incumbent = Incumbent(layout)
        self._best_state = self._multipliers.cached, self._multipliers.values

    def run(self, effort: float) -> None:
        """However little time there is, this makes one plan."""
        settings = self._settings
        sweeps = effort * self._usual_sweeps()
        try:
            self._sweep(temperature=0.0, inertia=0.0, progress=None)
            self._keep_if_best(self._by_multipliers())
            self._run.checkpoint("best responses")
            self._timing.reserve_another_plan()
            if self._timing.is_over():
                return
            if not self._colours:
                rounds = round(effort * MULTIPLIER_SETTINGS.cold_rounds)
                self._schedule_given(rounds, round(sweeps / settings.sweeps_per_given_schedule))
                return
            self._anneal(round(sweeps))
            if not self._timing.shortened:
                self._reschedule_best(round(sweeps / settings.sweeps_per_reschedule))
        finally:
            self._offer()

    def _offer(self) -> None:
        """A fresh search may pass a limit on changes, and its plan is then of no use."""
        elements = self._incumbent.elements()
        instance = self._layout.instance
        blocks = np.array([block for block, _ in elements], np.intp)
        if instance.new_entries.take(blocks).sum() <= instance.most_changes:
            self._run.offer(elements)

    def _usual_sweeps(self) -> float:
        settings = self._settings
        work = self._layout.work * (self._layout.instance.views + 2)
        wanted = settings.sweeps_if_tiny + work / settings.work_per_extra_sweep
        return float(np.clip(min(settings.total_work / work, wanted), *settings.sweeps))

    def _anneal(self, sweeps: int) -> None:
        settings = self._settings
        steps = self._timing.steps("best responses", sweeps, settings.annealing_time)
        for sweep, progress in enumerate(steps, 1):
            if self._is_optimal():
                return
            self._multipliers.perturb(geometric(settings.perturbations, progress))
            temperature = settings.first_temperature * (1 - progress) ** settings.cooling_power
            self._sweep(temperature, settings.last_inertia * progress**3, progress)
            early = sweep == settings.first_plan_after and not self._timing.shortened
            if early or settings.plans_from < progress < 1:
                self._record()
        self._record()

    def _sweep(self, temperature: float, inertia: float, progress: float | None) -> None:
        """Let every cell respond once. The first sweep has no `progress`.

        The order is fixed, so that each neighbour can take a delivery over before a cell responds
        again. The macro cell's multipliers move between the colours, or all cells would react
        alike. A sweep without a temperature leads to a plan, so it is never cut short.
        """
        layout, settings, schedule = self._layout, self._settings, self._schedule
        at_cells = functools.partial(schedule.committed_penalties, discount=settings.discount)
        macro = None
        if self._exact_macro and progress is not None:
            macro = MacroDual(self._multipliers, [*map(at_cells, layout.macro_batches)], progress)

        def respond(cells: BestResponse) -> None:
            sent = cells.respond(at_cells(cells.batch), temperature, inertia, macro)
            schedule.commit(cells.batch, sent)

        steps = 0 if progress is None or not self._has_macro else settings.multiplier_rounds
        ends = np.linspace(0, steps, len(self._colours) + 1).round().astype(int)
        for colour, rounds in zip(self._colours, np.diff(ends).tolist(), strict=True):
            if temperature and self._timing.is_over():
                return
            layout.each(respond, colour)
            for _ in range(rounds):
                self._multipliers.ascend_macro_cell(schedule.unserved)

    def _reschedule_best(self, rounds: int) -> None:
        settings = self._settings
        self._multipliers.restore(*self._best_state)
        widths = settings.perturbations[1], settings.last_perturbation
        steps = self._timing.steps("scheduling", rounds, settings.rescheduling_time)
        for progress in self._until_stalled(steps):
            self._multipliers.perturb(geometric(widths, progress))
            self._multipliers.ascend(2 * settings.multiplier_rounds)
            self._reschedule()

    def _schedule_given(self, rounds: int, schedules: int) -> None:
        """Find the multipliers of given caches, and schedule by them as they converge."""
        settings = self._settings
        first = settings.given_schedules_from
        due = np.linspace(1, first, max(schedules, 1), endpoint=False).tolist()
        for progress in self._timing.steps("scheduling", rounds, settings.given_time):
            if self._is_optimal():
                return
            self._multipliers.ascend_from_cold(progress)
            if due[-1] <= progress < 1:
                due = [later for later in due if later > progress]
                self._reschedule()
        self._reschedule()

    def _reschedule(self) -> None:
        schedule = self._by_multipliers()
        for discount in self._settings.revision_discounts:
            schedule.revise(discount)
        self._incumbent.consider(schedule, same_caches=True)

    def _by_multipliers(self) -> Schedule:
        schedule = Schedule(self._multipliers)
        schedule.assign_by_multipliers()
        return schedule

    def _record(self) -> None:
        """Complete the small cells' deliveries to a plan."""
        schedule = self._schedule.copy()
        schedule.assign_macro_cell()
        self._keep_if_best(schedule)

    def _keep_if_best(self, schedule: Schedule) -> None:
        if self._incumbent.consider(schedule, same_caches=False):
            self._best_state = self._multipliers.cached.copy(), self._multipliers.values.copy()

    def _until_stalled(self, steps: Iterator[float]) -> Iterator[float]:
        """Pass steps on until the plan is optimal or they stall."""
        patience = self._settings.patience
        least_gain = self._settings.stalled * self._layout.instance.baseline
        while patience and not self._is_optimal():
            step = next(steps, None)
            if step is None:
                return
            before = self._incumbent.distortion
            yield step
            if before - self._incumbent.distortion < least_gain:
                patience -= 1

    def _is_optimal(self) -> bool:
        least = self._layout.instance.baseline - self._run.upper_bound
        return self._incumbent.distortion * (1 - 1e-9) <= least
