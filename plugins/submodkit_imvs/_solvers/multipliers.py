"""Lagrange multipliers of the rate constraints, for given caches.

Station n has a multiplier μ_nt in slot t. A view's *penalty* for a user is the least μ_nt · r
among the stations in range that hold it, where r is the rate of its stream. A view that a fixed
delivery sends has no penalty. Each user takes a shortest path at those penalties, and the
multipliers follow the loads that result:

    μ ← μ · exp(step · d),  where d is a running mean of load / capacity − 1.

Each link sees its station's multiplier scaled by a fixed random factor near 1. This *perturbation*
smooths the dual: without it, like users all switch at once, and no load settles at its capacity.

References: Low and Lapsley, 1999, Optimization flow control I: basic algorithm and convergence
(which takes additive steps).
"""

from collections.abc import Callable

import attrs
import numpy as np

from submodkit_imvs._model.values import Array, Floats, Indices, Mask
from submodkit_imvs._solvers.layout import Batch, Layout
from submodkit_imvs._solvers.paths import Links
from submodkit_imvs._solvers.streams import MarginalSavings, share_macro_rate
from submodkit_imvs._solvers.time_schedule import geometric


@attrs.frozen
class MultiplierSettings:
    floor: float = 0.02  # the least multiplier, as a share of `Layout.least_saving`
    momentum: float = 0.6  # the old direction's weight
    gain: float = 0.5  # the step over the perturbation
    widest_perturbation: float = 0.3
    cold_steps: tuple[float, float] = (0.6, 0.005)  # first and last, when starting from the floor
    cold_rounds: int = 150


SETTINGS = MultiplierSettings()
_UNAVAILABLE = 1e6  # a finite penalty that no path pays, since arcs cost at most 1


class RateMultipliers:
    """The caches and the multipliers, and the penalties that follow from both.

    Attributes:
        cached: [station, video, view, slot]. The macro cell holds everything.
        values: [station, slot]: the multipliers.
    """

    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        self.layout = layout
        instance = layout.instance
        stations, _, _, slots = instance.block_shape
        self._variates = rng.uniform(-1, 1, len(layout.sources)).astype(np.float32)
        self.perturb(SETTINGS.widest_perturbation)
        self._penalties = np.empty(instance.block_shape, np.float32)
        floors = SETTINGS.floor * layout.least_saving / layout.stream_rates[:, None]
        self._floor = floors[instance.audiences[0] > 0].min(axis=0).astype(np.float32)
        self._direction = np.zeros((stations, slots), np.float32)
        cached = instance.possible.copy()
        cached[1:] &= instance.given is not None
        self.restore(cached, np.tile(self._floor, (stations, 1)))
        self.assign(np.array([0]), self._of_macro_cell_alone())

    def _of_macro_cell_alone(self) -> Floats:
        """Without small cells the users of one video are alike, so one stands for each batch."""
        layout = self.layout
        unserved = np.full((layout.instance.views, 1, layout.instance.slots), np.inf, np.float32)
        savings = []
        for batch in layout.macro_batches:
            arc_costs = batch.by_group(layout.arc_costs)
            each = MarginalSavings(layout, arc_costs, unserved, self.held(batch))
            each.ranked = each.ranked.repeat(len(batch.users), axis=1)
            savings.append(each)
        return share_macro_rate(layout, savings)[1]

    def perturb(self, width: float) -> None:
        """Set how far the links' factors lie from 1."""
        self._perturbation = width
        self._links = Links(self.layout.starts, self.layout.sources, 1 + width * self._variates)
        # Each user's first link is the macro cell's. The dummy has none.
        self._macro_factors = np.append(self._links.factors[self.layout.starts[:-2]], np.float32(1))

    def restore(self, cached: Mask, values: Array) -> None:
        self.cached = cached.copy()
        self.values = values.copy()
        self.assign(slice(None), values)

    def assign(self, stations: Indices | slice, values: Array) -> None:
        """Set some stations' multipliers. Call this after changing their caches too."""
        self.values[stations] = np.maximum(values, self._floor)
        by_stream = self.values[stations, None, None] * self.layout.stream_rates[:, None, None]
        with np.errstate(divide="ignore"):  # a view that is not cached has an infinite penalty
            self._penalties[stations] = np.maximum(by_stream, 1e-37) / self.cached[stations]

    def held(self, batch: Batch) -> Mask:
        """Return [view, group]: what a batch's stations hold."""
        held = self.cached[batch.sources]
        return held.transpose(2, 0, 1, 3).reshape(held.shape[2], -1)

    def factors(self, batch: Batch) -> Array:
        """Return [user, group]: the factors of a batch's own links."""
        factors = self._links.factors[batch.links].reshape(len(batch.links), -1)
        return factors.repeat(self.layout.instance.slots, axis=1)

    def macro_penalties(self, batch: Batch) -> Array:
        """Return [view, user, group]: the penalties of a batch's users at the macro cell."""
        factors = self._macro_factors[batch.users].repeat(self.layout.instance.slots)
        by_group = batch.by_group(self._penalties[0].swapaxes(0, 1)).clip(max=_UNAVAILABLE)
        penalties: Array = by_group[:, None] * factors.reshape(len(batch.users), -1)
        return penalties

    def penalties_without(self, batch: Batch, among: Mask) -> Array:
        """Return [view, user, group]: the penalties of a batch's users at other stations."""
        others = among.copy()
        others[batch.stations] = False
        users = batch.users.ravel()
        least, _ = self._least(users, others, with_sources=False)
        least[:, users == self.layout.dummy] = 0
        return least.reshape(len(least), len(batch.users), -1)

    def penalties(self, macro_batch: Batch, with_sources: bool = False) -> tuple[Array, Array]:
        """Return [view, user, slot]: the least penalty at any station, and its source."""
        stations = np.ones(len(self.values), np.bool_)
        return self._least(macro_batch.users.ravel(), stations, with_sources)

    def ascend(self, rounds: int, gain: float = SETTINGS.gain) -> None:
        """Take subgradient steps, towards loads that meet the capacities."""
        for _ in range(rounds):
            self._step(slice(None), self._load, gain)

    def ascend_macro_cell(self, unserved: Callable[[Batch], Mask]) -> None:
        """Take one step for the macro cell alone, given the views that no small cell sends."""
        layout = self.layout

        def load(batch: Batch) -> Floats:
            wanted = unserved(batch)
            penalties = self.macro_penalties(batch)
            penalties *= wanted
            _, used = layout.backend.shortest_paths(batch.by_group(layout.arc_costs), penalties)
            streams = (used & wanted).sum(axis=0, dtype=np.uint8).sum(axis=0, dtype=np.int64)
            rate: Floats = streams * layout.stream_rates[batch.videos]
            return rate

        self._step(slice(1), load, SETTINGS.gain)

    def _step(self, stations: slice, load_of: Callable[[Batch], Floats], gain: float) -> None:
        layout = self.layout
        load = sum(layout.each(load_of, layout.macro_batches))
        capacity = np.maximum(layout.capacities[stations], layout.stream_rates.min())
        excess = np.clip(load / capacity - 1, -1, 1)
        self._direction[stations] += (1 - SETTINGS.momentum) * (excess - self._direction[stations])
        growth = np.exp(gain * self._perturbation * self._direction[stations])
        self.assign(stations, self.values[stations] * growth)

    def ascend_from_cold(self, progress: float) -> None:
        """Take one of the `cold_rounds` steps that find the multipliers of given caches."""
        step = geometric(SETTINGS.cold_steps, progress)
        self.perturb(min(step, SETTINGS.widest_perturbation))
        self.ascend(1, step / self._perturbation)

    def remove_smoothing(self) -> None:
        """Drop the perturbation, and the multipliers that only the floor holds up."""
        self.values[self.values <= self._floor] = 0
        self._floor = np.zeros_like(self._floor)
        self.perturb(0.0)
        self.assign(slice(None), self.values)

    def _load(self, macro_batch: Batch) -> Floats:
        """Return [station, slot]: the rate that these users' shortest paths take."""
        layout = self.layout
        stations, videos, _, _ = layout.instance.block_shape
        least, source = self.penalties(macro_batch, with_sources=True)
        _, used = layout.backend.shortest_paths(macro_batch.by_group(layout.arc_costs), least)
        layout.zero_fixed(used, macro_batch.users.ravel())
        streams = layout.backend.streams_by_station(source, used, stations, videos)
        load: Floats = streams * layout.stream_rates[macro_batch.videos]
        return load

    def _least(self, users: Indices, stations: Mask, with_sources: bool) -> tuple[Array, Array]:
        _, videos, views, slots = self._penalties.shape
        by_source = self._penalties.reshape(-1, views, slots)
        least, source = self.layout.backend.least_penalties(
            by_source, self._links, stations.repeat(videos), users, with_sources
        )
        self.layout.zero_fixed(least, users)
        return least, source
