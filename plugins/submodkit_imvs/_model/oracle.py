"""The distortion reduction, as a function of (station, user subset, view, segment) elements."""

from collections.abc import Sequence

import numpy as np

from submodkit import Loss, Subset, SubsetBlocks, SubsetFunction, SubsetState
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Floats, Indices


class DistortionReduction(SubsetFunction):
    """f(S) = baseline − D(S). A block's members are the users in range who watch its video."""

    rounding = 0.0  # the state never lets a gain rise

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.ground = _ground(instance)
        self.monotone, self.submodular = _properties(instance.gaps)
        self.loss = Loss("mean distortion", self._distortion, instance.baseline)

    def start(self) -> SubsetState:
        return _Deliveries(self.instance, self.submodular)

    def value(self, selected: Sequence[Subset]) -> float:
        return self.instance.reduction(self.instance.received(selected))

    def _distortion(self, selected: Sequence[Subset]) -> float:
        return float(self.instance.distortions(self.instance.received(selected)).mean())

    def gains_in_order(self, selected: Sequence[Subset]) -> Floats:
        """A delivery gains by the nearest cameras that earlier elements sent that user."""
        instance, never = self.instance, len(selected)
        views, lanes = instance.views, len(instance.users) * instance.slots
        position, place = instance.deliveries(selected)
        first, gains = np.full((views, lanes), never, np.int32), np.zeros(never)
        np.minimum.at(first.ravel(), place, position.astype(np.int32))
        for view in range(views):
            lane = np.flatnonzero(first[view] < never)
            earlier = np.ones((views + 2, len(lane)), np.bool_)
            earlier[1:-1] = first[:, lane] < first[view, lane]
            left = view - earlier[view::-1].argmax(axis=0)
            right = view + 2 + earlier[view + 2 :].argmax(axis=0)
            user, slot = np.divmod(lane, instance.slots)
            where, gaps = (instance.watches[user], slot), instance.gaps
            gain = gaps[left, right, *where] - gaps[left, view + 1, *where]
            gains += np.bincount(first[view, lane], gain - gaps[view + 1, right, *where], never)
        return gains / lanes


def _ground(instance: Instance) -> SubsetBlocks:
    sizes = instance.audiences.ravel()
    lists = np.split(instance.links[1], sizes[sizes > 0].cumsum())  # the last one is empty
    own = np.where(sizes, (sizes > 0).cumsum() - 1, len(lists) - 1).reshape(
        *instance.audiences.shape
    )
    exists = np.broadcast_to(instance.real_views[..., None], instance.block_shape).copy()
    if instance.given is not None:
        exists[1:] &= instance.given[1:]
    return SubsetBlocks(lists, np.where(exists, own[:, :, None, None], len(lists) - 1).ravel())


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
        users, (stations, videos, views, slots) = len(instance.users), instance.block_shape
        gaps = np.ascontiguousarray(instance.gaps.transpose(3, 2, 0, 1)) / (users * slots)
        self._gaps, self._cameras = gaps, np.arange(1, views + 1)
        self._left = np.zeros((slots, users, views), np.uint8)
        self._right = np.full((slots, users, views), views + 1, np.uint8)
        first = gaps[..., :1, -1] - gaps[..., 0, 1:-1] - gaps[..., 1:-1, -1]
        self._gains = first.take(instance.watches, axis=1)
        self._flat = self._gains.reshape(-1)
        offsets = np.arange(views)[:, None] + np.arange(slots) * users * views
        self._offsets = np.tile(offsets.ravel(), stations * videos)
        # Receiving a camera is a new left neighbour for views from it on, and so on the right.
        self._as_left = np.triu(np.broadcast_to(self._cameras[:, None], (views, views))).astype("B")
        self._as_right = np.where(np.tri(views), self._cameras[:, None], views + 1).astype("B")

    def gains(self, blocks: Indices, members: Indices) -> Floats:
        return self._flat[self._offsets[blocks] + members * len(self._cameras)]

    def add(self, block: int, members: Indices) -> None:
        _, video, view, slot = self._instance.locate(block)
        lefts, rights, gains = self._left[slot], self._right[slot], self._gains[slot]
        lefts[members] = left = np.maximum(lefts[members], self._as_left[view])
        rights[members] = right = np.minimum(rights[members], self._as_right[view])
        # A received view is its own neighbour on both sides, and so gains exactly 0.
        gaps, cameras = self._gaps[slot, video], self._cameras
        fresh = gaps[left, right] - gaps[left, cameras] - gaps[cameras, right]
        gains[members] = np.minimum(fresh, gains[members]) if self._submodular else fresh
