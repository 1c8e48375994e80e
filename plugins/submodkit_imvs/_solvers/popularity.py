"""The paper's baseline: cache what is most popular, then schedule greedily."""

import attrs
import numpy as np

from submodkit import StopReason
from submodkit.extend import Algorithm, Greedy, Run
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Mask


def most_popular(instance: Instance) -> Mask:
    """Return [station, view, slot]: each cache takes, in order of popularity, all that fits."""
    # Mirror-image views are equally popular; rounding lets the lower one win as it should.
    popularity = instance.anchor_popularity[:, 1:-1].T.round(14)
    cached, room = np.zeros(instance.block_shape, np.bool_), instance.room.copy()
    for flat in np.argsort(-popularity, axis=None, kind="stable").tolist():
        view, slot = divmod(flat, instance.slots)
        cached[:, view, slot] = fits = room >= instance.sizes[slot]
        room -= fits * instance.sizes[slot]
    return cached


@attrs.frozen(eq=False)
class MostPopular(Algorithm):
    """UC-MP or WCB-MP."""

    instance: Instance
    scheduler: Greedy

    @property
    def name(self) -> str:
        return f"{self.scheduler.name}-mp"

    def solve(self, run: Run) -> StopReason:
        allowed = most_popular(self.instance)
        allowed[0] = True
        return self.scheduler.solve_among(run, allowed.ravel())
