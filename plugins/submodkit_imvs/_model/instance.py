"""A scenario resolved into arrays.

Everything here counts from 0. Station 0 is the macro cell. A *view* is an inner view, so view v
is camera v + 1. A block is a (station, view, slot), numbered in that order.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from submodkit import Subset
from submodkit_imvs._model.geometry import Positions
from submodkit_imvs._model.values import Floats, Indices, Mask


@attrs.frozen(eq=False)
class Instance:
    cells: Positions
    users: Positions
    radii: Floats  # of the small cells
    covered: list[Indices]  # each station's users
    rates: Floats  # by station
    caches: Floats  # by station; the macro cell needs none
    sizes: Floats  # by slot
    video_rate: float
    gaps: Floats  # [left camera, right camera, slot]
    anchor_popularity: Floats  # [slot, camera]

    @property
    def views(self) -> int:
        return len(self.gaps) - 2

    @property
    def slots(self) -> int:
        return len(self.sizes)

    @property
    def block_shape(self) -> tuple[int, int, int]:
        return len(self.covered), self.views, self.slots

    @property
    def baseline(self) -> float:
        return float(self.gaps[0, -1].mean())

    @cached_property
    def streams(self) -> Indices:
        """How many (user, view) pairs each station can serve in one slot."""
        wanted = np.array([len(users) * self.views for users in self.covered])
        return np.array(np.minimum(self.rates / self.video_rate * (1 + 1e-13), wanted), np.intp)

    @cached_property
    def room(self) -> Floats:
        """The bytes that each cache holds, with the tolerance that the core's knapsacks give."""
        whole = (self.sizes % 1 == 0).all()
        return np.floor(self.caches * (1 + 1e-15)) if whole else self.caches * (1 + 1e-13)

    @cached_property
    def useful_cells(self) -> Indices:
        """The small cells that can send anything."""
        return np.flatnonzero((self.streams > 0) & (self.room >= self.sizes.min()))

    def block(self, station: Any, view: Any, slot: Any) -> Any:
        return (station * self.views + view) * self.slots + slot

    def locate(self, block: int) -> tuple[int, int, int]:
        rest, slot = divmod(block, self.slots)
        return *divmod(rest, self.views), slot

    def received(self, elements: Iterable[Subset]) -> Mask:
        """Return [view, user, slot]: whether some station sends it."""
        received = np.zeros((self.views, len(self.users), self.slots), np.bool_)
        for block, users in elements:
            _, view, slot = self.locate(block)
            received[view, users, slot] = True
        return received

    def distortions(self, received: Mask) -> Floats:
        """Return the expected distortion of each user in each slot."""
        slots = np.arange(self.slots)
        left = np.zeros(received.shape[1:], np.intp)
        total = np.zeros(received.shape[1:])
        for view, here in enumerate(received):
            total += here * self.gaps[left, view + 1, slots]
            left[here] = view + 1
        total += self.gaps[left, -1, slots]
        return total

    def reduction(self, received: Mask) -> float:
        """Return f: the baseline distortion less the average under these deliveries."""
        alone = self.distortions(received[:, :1] & False)
        return float((alone - self.distortions(received)).mean())
