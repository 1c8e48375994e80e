"""The network, arranged so that many small cells can be treated at once."""

import functools
import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from submodkit.extend import in_parallel
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Array, Indices
from submodkit_imvs._solvers import paths

COMPILE_FROM = 2.5e6  # of `Layout.work`; below it, loading numba takes longer than it saves

_COMPILING = 10.0  # seconds; on a cold cache it takes about half that, and cannot be interrupted
_BATCH_CELLS = 1 << 17  # [view, user, station, video, slot] entries
_SMALL_BATCH = 1 << 15

_Part = TypeVar("_Part")
_Answer = TypeVar("_Answer")


class Batch(NamedTuple):
    """Stations that share no user, each with a column for each video that it could send.

    Its *groups* are the (station, column, slot), in that order.
    """

    stations: Indices
    videos: Indices  # [station, column]
    audiences: Indices  # [station, column]; 0 in a column that is padding
    users: Indices  # [position, station, column], padded with the dummy
    links: Indices  # likewise: where each stands in `Layout.outlets`

    def by_group(self, table: Array) -> Array:
        """Turn [..., video, slot] into [..., group]."""
        return table.take(self.videos.ravel(), -2).reshape(*table.shape[:-2], -1)


class Layout:
    """Users are renumbered by video. One more, the dummy, gets every view for free.

    Attributes:
        order: Each user's number in the instance.
        colours: The small cells. The batches of one colour share no user either.
        crowds: The macro cell. Each has one column, of consecutive users who watch one video.
        tariffs: What a stream of each video takes of a station's rate; the dearest takes 1.
        capacities: Each station's rate in those units.
        engine: The module that computes paths: `paths` or `kernels`.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.dummy = instance, len(instance.users)
        self.order = np.argsort(instance.watches, kind="stable")
        self.engine: Any = paths
        self._arrange()

        costs, limits = instance.rate_budget
        self.tariffs = (costs / costs.max()).astype(np.float32)
        self.capacities = np.minimum(limits, instance.streams @ costs) / costs.max()
        self.unit = float(instance.gaps.max()) or 1.0
        ahead = np.triu(np.ones(instance.gaps.shape[:2], np.bool_), 1)
        self.exact_gaps = np.where(ahead[..., None, None], instance.gaps / self.unit, np.inf)
        self.gaps = self.exact_gaps.astype(np.float32)

        # The least that a view is worth, by video and slot: to a user who has all the others.
        gaps, view = self.exact_gaps, np.arange(1, instance.views + 1)
        least = gaps[view - 1, view + 1] - gaps[view - 1, view] - gaps[view, view + 1]
        least = least.sum(axis=0) / instance.real_views.sum(axis=1)[:, None]
        self.least_worth: Array = np.maximum(least, 1e-9 * gaps[0, -1] + 1e-30)

    @property
    def work(self) -> int:
        """The steps in finding a path for each user of each station."""
        return len(self.outlets) * self.instance.slots * (self.instance.views + 2) ** 2

    @property
    def is_large(self) -> bool:
        return self.work >= COMPILE_FROM

    def compile(self, seconds: float) -> None:
        """From now on use the kernels, if that pays and there is time to compile them."""
        if self.is_large and (seconds > _COMPILING or f"{__package__}.kernels" in sys.modules):
            from submodkit_imvs._solvers import kernels

            self.engine = kernels

    def each(self, call: Callable[[_Part], _Answer], parts: Iterable[_Part]) -> list[_Answer]:
        """Make a call for each of some parts that do not affect one another."""
        if not self.is_large:
            return [call(part) for part in parts]
        return in_parallel([functools.partial(call, part) for part in parts])

    def _arrange(self) -> None:
        instance, (stations, users) = self.instance, self.instance.links
        _, videos, views, slots = instance.block_shape
        wanted = instance.useful.copy()
        wanted[0] = True  # crowds hold everyone
        self._audiences = instance.audiences * wanted
        outlets = stations * videos + instance.watches[users]
        kept = wanted.ravel()[outlets]
        outlets, users = outlets[kept], np.argsort(self.order)[users[kept]]

        by_user = np.argsort(users, kind="stable")
        self.outlets = outlets[by_user]
        self.starts = np.searchsorted(users[by_user], np.arange(self.dummy + 2))
        self._users, self._links = np.append(users, self.dummy), np.append(np.argsort(by_user), 0)
        self._first = (self._audiences.cumsum() - self._audiences.ravel()).reshape(-1, videos)

        most = max(1, _BATCH_CELLS // (views * slots))
        self.crowds = [
            self._batch(np.array([0]), np.array([[video]]), start, min(most, size - start))
            for video, size in enumerate(self._audiences[0].tolist())
            for start in range(0, size, most)
        ]
        self.colours = [self._split(cells) for cells in self._colours()]

    def _batch(self, stations: Indices, videos: Indices, start: int, width: int) -> Batch:
        outlet, position = (stations[:, None], videos), np.arange(width)[:, None, None]
        audiences = np.minimum(self._audiences[outlet] - start, width)
        at = np.where(position < audiences, self._first[outlet] + start + position, -1)
        return Batch(stations, videos, audiences, self._users[at], self._links[at])

    def _split(self, stations: Indices) -> list[Batch]:
        """Cut a colour into batches of similar width that stay in the cache."""
        widths, batches = self._audiences.max(axis=1), []
        stations = stations[np.argsort(-widths[stations], kind="stable")]
        columns = int(np.count_nonzero(self._audiences[stations], axis=1).max())
        while len(stations):
            width = int(widths[stations[0]])
            cells = width * columns * self.instance.views * self.instance.slots
            similar = max(int((2 * widths[stations] > width).sum()), _SMALL_BATCH // cells)
            now, stations = np.split(stations, [max(1, min(similar, _BATCH_CELLS // cells))])
            unwatched = self._audiences[now] == 0
            videos = np.argsort(unwatched, axis=1, kind="stable")[:, : (~unwatched).sum(1).max()]
            batches.append(self._batch(now, videos, 0, width))
        return batches

    def _colours(self) -> list[Indices]:
        """Group the useful cells greedily, widest first, so that none in a group share a user."""
        groups: list[list[int]] = []
        taken = [0] * self.dummy  # each user's colours, as bits
        sizes, first, everyone = (
            self._audiences.sum(axis=1),
            self._first[:, 0],
            self._users.tolist(),
        )
        for station in (np.argsort(-sizes[1:], kind="stable") + 1).tolist():
            users, blocked = everyone[first[station] : first[station] + sizes[station]], 0
            if not users:
                break
            for user in users:
                blocked |= taken[user]
            bit = ~blocked & (blocked + 1)
            for user in users:
                taken[user] |= bit
            if bit.bit_length() > len(groups):
                groups.append([])
            groups[bit.bit_length() - 1].append(station)
        return [np.array(group) for group in groups]


def span_of(crowd: Batch) -> slice:
    return slice(int(crowd.users[0, 0, 0]), int(crowd.users[-1, 0, 0]) + 1)
