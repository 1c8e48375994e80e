"""What a bound must get below, to show that nothing beats the best answer."""

import math

from submodkit._engine.run import Run
from submodkit._model.oracle import offers_of

_MARGIN = 1e-6  # of a grain


class Goal:
    """Heights are values less an offset, as in `Best.height`."""

    def __init__(self, run: Run, offset: float = 0.0) -> None:
        self._run, self._offset, self._grain = run, offset, offers_of(run.function).grain()

    @property
    def reached(self) -> float:
        return self._run.best.height(self._offset)

    @property
    def next(self) -> float:
        """No better answer is lower than this."""
        reached = self.reached
        return reached + self._usable_grain(reached) * (1 - _MARGIN)

    def offer(self, height: float) -> None:
        """Record a bound on all sets that beat the best answer."""
        reached = self.reached
        if (grain := self._usable_grain(reached)) and math.isfinite(height):
            height = reached + grain * math.floor((height - reached) / grain + _MARGIN)
        self._run.best.bound_value(max(height, reached), self._offset)

    def _usable_grain(self, reached: float) -> float:
        return self._grain if self._grain * _MARGIN > 1e-14 * abs(reached) else 0.0
