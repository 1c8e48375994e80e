"""The network, arranged so that numpy can treat many small cells at once."""

from typing import NamedTuple

import numpy as np

from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Array, Indices

_BATCH_CELLS = 1 << 18  # [view, user, station, slot] entries
_SMALL_BATCH = 1 << 15


class Batch(NamedTuple):
    """Stations that share no user."""

    stations: Indices
    users: Indices  # [position, station], padded with a dummy user


class Layout:
    """Arrays over users get one more entry, the dummy, for whom every view is free."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.dummy = len(instance.users)
        self.sizes = np.array([len(users) for users in instance.covered])
        self.macro = Batch(np.array([0]), np.arange(self.dummy)[:, None])
        self.batches = [batch for group in _colours(instance) for batch in self._split(group)]
        self.unit = float(instance.gaps.max()) or 1.0
        ahead = np.triu(np.ones(instance.gaps.shape[:2], np.bool_), 1)
        self.exact_gaps = np.where(ahead[..., None], instance.gaps / self.unit, np.inf)
        self.gaps = self.exact_gaps.astype(np.float32)

        # The least that a view is worth: to a user who has all the others.
        gaps, view = self.exact_gaps, np.arange(1, instance.views + 1)
        least = gaps[view - 1, view + 1] - gaps[view - 1, view] - gaps[view, view + 1]
        self.least_worth: Array = np.maximum(least.mean(axis=0), 1e-9 * gaps[0, -1] + 1e-30)

    @property
    def links(self) -> int:
        """The (station, user) pairs that the batches hold, with their padding."""
        return sum(batch.users.size for batch in self.batches)

    def _split(self, stations: Indices) -> list[Batch]:
        """Cut a colour into batches of similar width that stay in the cache."""
        instance, batches = self.instance, []
        while len(stations):
            width = int(self.sizes[stations[0]])
            cells = width * instance.views * instance.slots
            similar = max(int((2 * self.sizes[stations] > width).sum()), _SMALL_BATCH // cells)
            now, stations = np.split(stations, [max(1, min(similar, _BATCH_CELLS // cells))])
            users = np.full((width, len(now)), self.dummy)
            for column, station in enumerate(now.tolist()):
                users[: self.sizes[station], column] = instance.covered[station]
            batches.append(Batch(now, users))
        return batches


def _colours(instance: Instance) -> list[Indices]:
    """Group the useful cells greedily, widest first, so that no two in a group share a user."""
    groups: list[list[int]] = []
    taken = [0] * len(instance.users)  # each user's colours, as bits
    for station in sorted(instance.useful_cells.tolist(), key=lambda n: -len(instance.covered[n])):
        users, blocked = instance.covered[station].tolist(), 0
        for user in users:
            blocked |= taken[user]
        bit = ~blocked & (blocked + 1)
        for user in users:
            taken[user] |= bit
        if bit.bit_length() > len(groups):
            groups.append([])
        groups[bit.bit_length() - 1].append(station)
    return [np.array(group) for group in groups]
