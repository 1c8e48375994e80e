"""Fit a schedule of steps into the time that is left."""

import time
from collections.abc import Iterator

from submodkit.extend import Run
from submodkit_imvs._solvers.layout import Layout

_REPORTING = 1e-6  # seconds, for each user and slot


class Pace:
    """An annealing that is cut off is worth much less than one that is rushed.

    Attributes:
        rushed: Whether a step was left out for lack of time.
    """

    def __init__(self, run: Run, layout: Layout) -> None:
        self._run, self._began, self.rushed = run, time.perf_counter(), False
        self._reserve = _REPORTING * layout.dummy * layout.instance.slots

    @property
    def time_left(self) -> float:
        """Seconds until the work must end, so that the plan is written out by the limit."""
        return self._run.time_left - self._reserve

    def reserve_another_plan(self) -> None:
        """Call it after the first plan: making the last takes most of that time again."""
        self._reserve += 0.7 * (time.perf_counter() - self._began)

    def is_over(self) -> bool:
        self.rushed |= (over := self.time_left <= 0)
        return over

    def steps(self, stage: str, count: int, share: float) -> Iterator[float]:
        """Yield the progress from 0 to 1, in fewer steps if they outlast a share of the time."""
        end = time.perf_counter() + share * self.time_left
        step, durations = 0.0, [0.0]
        while True:
            self._run.checkpoint(stage)
            if self.is_over():
                return
            began = time.perf_counter()
            yield min(step / max(count - 1, 1), 1.0)
            if (to_come := count - 1 - step) <= 0:
                return
            now = time.perf_counter()
            durations = [now - began, durations[0]]  # one step may be slow for loading a kernel
            affordable = (end - now) / max(min(durations), 1e-9)
            self.rushed |= affordable < to_come
            if affordable < 1:
                return
            step += min(max(to_come / affordable, 1.0), to_come)


def between(ends: tuple[float, float], progress: float) -> float:
    """Go geometrically from one end to the other."""
    return float(ends[0] * (ends[1] / ends[0]) ** progress)
