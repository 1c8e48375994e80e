"""What a change of one cache costs once the macro cell has shared out its rate again.

One multiplier values every stream of the macro cell alike. That fails where the cell can just give
each unserved user one view, because a first view saves about six times as much as a second. With
small caches the best plans sit at this kink in every slot, and one cell's users can cross it.

By duality, a slot's least distortion under the macro cell's rate R is

    max_ν L(ν),    L(ν) = Σ_u path_u(ν) − ν R,

where path_u(ν) is user u's shortest path if a stream of rate r from that cell has the penalty ν r.
L is kept at a few values of ν, the *points*. It is a sum over users, so a cell updates it from its
own users alone.

References: Fisher, 1981, The Lagrangian relaxation method for solving integer programming problems.
"""

import attrs
import numpy as np

from submodkit_imvs._model.values import Array
from submodkit_imvs._solvers import paths
from submodkit_imvs._solvers.layout import Batch
from submodkit_imvs._solvers.multipliers import RateMultipliers
from submodkit_imvs._solvers.streams import MarginalSavings
from submodkit_imvs._solvers.time_schedule import geometric


@attrs.frozen
class MacroDualSettings:
    # A point is the saving of the first stream that would not fit, if the rate were larger by an
    # offset. The unit is one stream to each user of an average cell.
    offsets: tuple[float, ...] = (-np.inf, -0.5, 0.5, 2.0)
    # Early in the annealing the hidden costs count only in part, so that one cell can cross the
    # kink and another make up for it.
    first_weight: float = 0.15
    full_from: float = 0.8  # progress


SETTINGS = MacroDualSettings()


class MacroDual:
    """L for the present caches. Point 0 is the macro cell's present multiplier."""

    def __init__(
        self, multipliers: RateMultipliers, at_cells: list[Array], progress: float
    ) -> None:
        """`at_cells` has each macro batch's penalties at the small cells."""
        self._weight = geometric(
            (SETTINGS.first_weight, 1.0), min(progress / SETTINGS.full_from, 1)
        )
        self._layout = layout = multipliers.layout
        batches = layout.macro_batches
        points = np.vstack([multipliers.values[0], _breakpoints(multipliers, at_cells)])
        possible = layout.instance.possible[0].swapaxes(0, 1)[:, None]
        by_stream = points[:, None] * layout.stream_rates[:, None]
        self._penalties = np.where(possible, by_stream, np.inf)  # [view, point, video, slot]
        self._values = -layout.capacities[0] * points.astype(np.float64)  # [point, slot]
        for batch, penalties in zip(batches, at_cells, strict=True):
            self._values += self.path_costs(batch, penalties[:, :, None])[:, 0]

    def present_penalties(self, batch: Batch) -> Array:
        """Return [view, 1, group]: the penalties at the macro cell, at point 0."""
        return batch.by_group(self._penalties[:, :1])

    def path_costs(self, batch: Batch, at_cells: Array) -> Array:
        """Return Σ_u path_u as [point, option, group], from [view, user, option, group]."""
        at_macro = batch.by_group(self._penalties)[:, None, :, None]
        penalties = np.minimum(at_cells[:, :, None], at_macro)
        views, users, points, options, groups = penalties.shape
        arc_costs = np.tile(batch.by_group(self._layout.arc_costs), points * options)
        costs = paths.least_costs(arc_costs, penalties.reshape(views, users, -1))
        total: Array = costs.sum(axis=0, dtype=np.float64).reshape(points, options, groups)
        return total

    def hidden_costs(self, changes: Array) -> Array:
        """Return max L less L at point 0, after [point, option, column, slot] changes."""
        values = self._values[:, None, None] + changes
        hidden: Array = self._weight * (values.max(axis=0) - values[0])
        return hidden

    def apply(self, changes: Array) -> None:
        """Add [point, slot] changes of the path costs."""
        self._values += changes


def _breakpoints(multipliers: RateMultipliers, at_cells: list[Array]) -> Array:
    """Return [offset, slot]: the saving per unit of rate at which each offset rate runs out."""
    layout = multipliers.layout
    densities = []
    rates = []
    for batch, penalties in zip(layout.macro_batches, at_cells, strict=True):
        arc_costs = batch.by_group(layout.arc_costs)
        ranked = MarginalSavings(layout, arc_costs, penalties, multipliers.held(batch)).ranked
        rate = layout.stream_rates[batch.videos.item()]
        densities.append(ranked / rate)
        rates.append(np.full(ranked.shape[1], rate))
    density = np.hstack(densities)  # [slot, stream]
    order = np.argsort(-density, axis=1, kind="stable")
    filled = np.concatenate(rates)[order].cumsum(axis=1)

    by_cell = layout.instance.audiences[1:] @ layout.stream_rates
    rooms = layout.capacities[0] + by_cell[by_cell > 0].mean() * np.array(SETTINGS.offsets)[:, None]
    critical = np.count_nonzero(filled[:, :-1] <= rooms[..., None], axis=2)
    slot = np.arange(len(density))
    points: Array = density[slot, order[slot, critical]]
    return points
