"""The distortion reduction, as a function of (station, user subset, view, segment) elements."""

from collections.abc import Sequence

import numpy as np

from submodkit import Subset, SubsetBlocks, SubsetFunction, SubsetState
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Floats, Indices


class DistortionReduction(SubsetFunction):
    """f(S) = baseline − D(S). A block is a (station, view, slot), and its members are users."""

    rounding = 0.0  # the state never lets a gain rise

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        stations, views, slots = instance.block_shape
        self.ground = SubsetBlocks(instance.covered, np.repeat(np.arange(stations), views * slots))
        self.monotone, self.submodular = _properties(instance.gaps)

    def start(self) -> SubsetState:
        return _Deliveries(self.instance, self.submodular)

    def value(self, selected: Sequence[Subset]) -> float:
        return self.instance.reduction(self.instance.received(selected))


def _properties(gaps: Floats) -> tuple[bool, bool]:
    """Check every (left, view, right), so that any distortion model is declared truthfully."""
    monotone = submodular = True
    for view in range(1, len(gaps) - 1):
        whole = gaps[:view, view + 1 :]
        gain = whole - gaps[:view, view, None] - gaps[None, view, view + 1 :]
        noise = 1e-13 * whole
        monotone &= bool((gain >= -noise).all())
        submodular &= bool((gain[1:] - gain[:-1] <= noise[:-1]).all())
        submodular &= bool((gain[:, :-1] - gain[:, 1:] <= noise[:, 1:]).all())
    return monotone, submodular


class _Deliveries(SubsetState):
    """For each (slot, user, view): the nearest received cameras on both sides, and the gain."""

    def __init__(self, instance: Instance, submodular: bool) -> None:
        self._instance, self._submodular = instance, submodular
        users, (stations, views, slots) = len(instance.users), instance.block_shape
        self._gaps = np.ascontiguousarray(instance.gaps.transpose(2, 0, 1)) / (users * slots)
        self._cameras = np.arange(1, views + 1)
        self._left = np.zeros((slots, users, views), np.uint8)
        self._right = np.full((slots, users, views), views + 1, np.uint8)
        first = self._gaps[:, :1, -1] - self._gaps[:, 0, 1:-1] - self._gaps[:, 1:-1, -1]
        self._gains = np.repeat(first[:, None], users, axis=1)
        self._flat = self._gains.reshape(-1)
        offsets = np.arange(views)[:, None] + np.arange(slots) * users * views
        self._offsets = np.tile(offsets.ravel(), stations)
        # Receiving a camera is a new left neighbour for views from it on, and so on the right.
        self._as_left = np.triu(np.broadcast_to(self._cameras[:, None], (views, views))).astype("B")
        self._as_right = np.where(np.tri(views), self._cameras[:, None], views + 1).astype("B")

    def gains(self, blocks: Indices, members: Indices) -> Floats:
        return self._flat[self._offsets[blocks] + members * len(self._cameras)]

    def add(self, block: int, members: Indices) -> None:
        _, view, slot = self._instance.locate(block)
        lefts, rights, gains = self._left[slot], self._right[slot], self._gains[slot]
        lefts[members] = left = np.maximum(lefts[members], self._as_left[view])
        rights[members] = right = np.minimum(rights[members], self._as_right[view])
        # A received view is its own neighbour on both sides, and so gains exactly 0.
        gaps, cameras = self._gaps[slot], self._cameras
        fresh = gaps[left, right] - gaps[left, cameras] - gaps[cameras, right]
        gains[members] = np.minimum(fresh, gains[members]) if self._submodular else fresh
