"""Deliveries that keep every rate, and a Lagrangian heuristic that finds them for given caches.

In the heuristic, the stations commit their deliveries in turn. Each makes the best use of its rate
(see `streams`), with the views that are already sent for free, and those of the stations still to
come at their penalties. The macro cell comes last, so it serves what is really left.

References: Fisher, 1981, The Lagrangian relaxation method for solving integer programming problems.
"""

import numpy as np

from submodkit import Subset
from submodkit_imvs._model.instance import as_elements
from submodkit_imvs._model.values import Array, Mask
from submodkit_imvs._solvers.layout import Batch, Layout
from submodkit_imvs._solvers.multipliers import RateMultipliers
from submodkit_imvs._solvers.streams import MarginalSavings, share_cell_rates, share_macro_rate

_NOBODY = -1


class Schedule:
    """Feasible deliveries from the present caches; by default, none.

    `senders` is [view, user, slot]: the station that sends it.
    """

    def __init__(self, multipliers: RateMultipliers, senders: Array | None = None) -> None:
        self._multipliers = multipliers
        self._layout = layout = multipliers.layout
        shape = layout.instance.views, layout.dummy + 1, layout.instance.slots
        self._senders = np.full(shape, _NOBODY, "i4") if senders is None else senders

    def copy(self) -> "Schedule":
        return Schedule(self._multipliers, self._senders.copy())

    def assign_by_multipliers(self) -> None:
        """Let every station commit in turn. There must be no deliveries yet."""
        multipliers, layout = self._multipliers, self._layout
        pending = np.ones(len(multipliers.values), np.bool_)

        def commit(batch: Batch) -> None:
            penalties = multipliers.penalties_without(batch, among=pending)
            sent = self._senders[:, batch.users] != _NOBODY
            penalties[sent.reshape(penalties.shape)] = 0
            self._assign(batch, penalties)

        for colour in layout.colours:
            layout.each(commit, colour)
            pending[np.concatenate([batch.stations for batch in colour])] = False
        self.assign_macro_cell()

    def _assign(self, batch: Batch, penalties: Array) -> None:
        """Hand out a batch's streams afresh, given its users' `penalties` at other stations."""
        stations, columns = batch.videos.shape
        slots = self._layout.instance.slots
        savings = self._savings(batch, penalties)
        by_slot = savings.ranked.reshape(stations, columns, slots, -1).swapaxes(1, 2)
        ranked = by_slot.reshape(stations * slots, columns, -1)
        positions, slot = np.divmod(np.arange(stations * slots), slots)
        streams, _ = share_cell_rates(self._layout, batch, ranked, positions, slot)
        streams = streams.reshape(stations, slots, columns).swapaxes(1, 2).ravel()
        self.commit(batch, savings.deliveries(streams))

    def revise(self, discount: float) -> None:
        """Let each station choose again, now that all have committed."""

        def reassign(batch: Batch) -> None:
            self._assign(batch, self.committed_penalties(batch, discount))

        for colour in self._layout.colours:
            self._layout.each(reassign, colour)
        self.assign_macro_cell()

    def committed_penalties(self, batch: Batch, discount: float) -> Array:
        """Allow only the views that other stations do send, at `discount` times their penalty."""
        slots = self._layout.instance.slots
        # The last row is for `_NOBODY`, whose index is negative.
        prices = np.vstack([discount * self._multipliers.values, np.full(slots, np.inf, "f4")])
        prices[batch.stations] = np.inf
        places = self._senders.take(batch.users, 1)
        places *= slots
        places += np.arange(slots, dtype=np.int32)
        penalties: Array = prices.take(places)
        penalties *= self._layout.stream_rates[batch.videos, None]
        penalties[:, batch.users == self._layout.dummy] = 0
        self._layout.zero_fixed(penalties, batch.users)
        return penalties.reshape(len(penalties), len(batch.users), -1)

    def commit(self, batch: Batch, sent: Mask) -> None:
        """Replace a batch's deliveries by [view, user, group] ones, which no other then makes."""
        senders = self._senders.take(batch.users, 1)
        own = batch.stations[:, None, None].astype(np.int32)
        np.copyto(senders, _NOBODY, where=senders == own)
        np.copyto(senders, own, where=sent.reshape(senders.shape))
        self._senders[:, batch.users] = senders

    def unserved(self, macro_batch: Batch) -> Mask:
        """Return [view, user, slot]: the views that no station sends."""
        unserved: Mask = self._senders[:, macro_batch.user_range] == _NOBODY
        self._layout.zero_fixed(unserved, macro_batch.users.ravel())
        return unserved

    def senders(self) -> Array:
        """Return [view, user, slot] in the instance's numbering; −1 where nobody sends."""
        return self._senders.take(np.argsort(self._layout.order), 1)

    def assign_macro_cell(self) -> None:
        """Hand out the macro cell's streams, for the views that no small cell sends."""
        layout = self._layout
        batches = layout.macro_batches

        def savings_of(batch: Batch) -> MarginalSavings:
            return self._savings(batch, self.committed_penalties(batch, discount=0.0))

        savings = layout.each(savings_of, batches)
        streams, _ = share_macro_rate(layout, savings)

        def send(at: int) -> None:
            self.commit(batches[at], savings[at].deliveries(streams[:, at]))

        layout.each(send, range(len(batches)))

    def _savings(self, batch: Batch, penalties: Array) -> MarginalSavings:
        arc_costs = batch.by_group(self._layout.arc_costs)
        held = self._multipliers.held(batch)
        factors = self._multipliers.factors(batch) if batch.stations[0] else 1.0
        return MarginalSavings(self._layout, arc_costs, penalties, held, factors)


class Incumbent:
    """The best deliveries so far, beside the fixed ones."""

    def __init__(self, layout: Layout) -> None:
        self._instance = instance = layout.instance
        self._senders = np.full((instance.views, layout.dummy, instance.slots), _NOBODY, "i4")
        self._by_slot = np.full(instance.slots, np.inf)

    @property
    def distortion(self) -> float:
        return float(self._by_slot.mean())

    def consider(self, schedule: Schedule, *, same_caches: bool) -> bool:
        """Take what is better. Slots share only the caches, so with those fixed each goes alone."""
        senders = schedule.senders()
        received = (senders != _NOBODY) | self._instance.fixed_views
        by_slot = self._instance.distortions(received).mean(axis=0)
        better = by_slot < self._by_slot
        if not same_caches:
            better[:] = by_slot.mean() < self.distortion
        np.copyto(self._senders, senders, where=better)
        np.copyto(self._by_slot, by_slot, where=better)
        return bool(better.any())

    def elements(self) -> list[Subset]:
        instance = self._instance
        sent = np.flatnonzero(self._senders != _NOBODY)
        view, user, slot = np.unravel_index(sent, self._senders.shape)
        station = self._senders.take(sent).astype(np.intp)
        return as_elements(instance.block(station, instance.watches[user], view, slot), user)
