"""`exact` for small scenarios: the integer program over paths.

Users whom the same stations cover form a class. In each slot a class sends one unit of flow for
each user from the first camera to the last, and may pass a view only as often as it is sent.
"""

from collections import defaultdict
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from submodkit import InputError, StopReason, Subset
from submodkit.extend import LinearProgram, Run
from submodkit_imvs._model.instance import Instance
from submodkit_imvs._model.values import Array, Floats, Indices
from submodkit_imvs._solvers.auto import Auto, search_and_bound
from submodkit_imvs._solvers.scheduling import as_elements

_MOST_VARIABLES = 1_000_000


class _UserClass(NamedTuple):
    stations: Indices
    users: list[int]


@attrs.frozen(eq=False)
class Exact(Auto):
    name: ClassVar[str] = "exact"

    def solve(self, run: Run) -> StopReason:
        instance = self.instance
        if run.initial:
            raise InputError("exact takes no initial elements for IMVS; use 'auto'")
        classes = _classes(instance)
        arcs = (instance.views + 2) * (instance.views + 1) // 2
        size = instance.slots * sum(arcs + len(c.stations) * instance.views for c in classes)
        if size > _MOST_VARIABLES:
            raise InputError(
                f"exact would need {size:,} variables here, above its limit of "
                f"{_MOST_VARIABLES:,}; use 'auto', which also proves a bound"
            )
        with run.unhurried():
            for rule in self.rules:
                rule.solve(run)
        search_and_bound(instance, run)
        if not run.proven:
            run.checkpoint(self.name)
            model = _PathModel(instance, classes)
            while not model.solve(run):
                run.checkpoint()
        return StopReason.EFFORT


def _classes(instance: Instance) -> list[_UserClass]:
    stations_of: list[list[int]] = [[0] for _ in range(len(instance.users))]
    for station in instance.useful_cells.tolist():
        for user in instance.covered[station].tolist():
            stations_of[user].append(station)
    members = defaultdict(list)
    for user, stations in enumerate(stations_of):
        members[tuple(stations)].append(user)
    return [_UserClass(np.array(stations), users) for stations, users in members.items()]


class _PathModel:
    def __init__(self, instance: Instance, classes: list[_UserClass]) -> None:
        self._instance, self._classes, self._program = instance, classes, LinearProgram()
        program, (stations, views, slots) = self._program, instance.block_shape
        self._left, self._right = left, right = np.triu_indices(views + 2, 1)
        slot, node = np.arange(slots), np.arange(views * slots).reshape(views, slots)

        # The macro cell holds everything and its row stays empty.
        is_cell = (np.arange(stations) > 0)[:, None, None]
        self._held = program.add_variables(np.zeros(instance.block_shape), integer=True)
        shares = (
            is_cell
            * instance.sizes
            / np.maximum(instance.room, instance.sizes.min())[:, None, None]
        )
        program.add_rows(np.arange(stations)[:, None, None], self._held, shares, np.ones(stations))

        worth = (left == 0)[:, None] * instance.gaps[0, -1] - instance.gaps[left, right]
        worth /= len(instance.users) * slots
        inward, outward = right <= views, left > 0
        self._flows, self._sends, loads = [], [], []
        for own, users in classes:
            flow = program.add_variables(worth, len(users), integer=True)
            sends = program.add_variables(
                np.zeros((len(own), views, slots)), len(users), integer=True
            )
            self._flows.append(flow)
            self._sends.append(sends)
            program.add_rows(slot, flow[left == 0], 1.0, np.full(slots, len(users)), equal=True)
            into = (node[right[inward] - 1], flow[inward], 1.0)
            for other in ((node[left[outward] - 1], flow[outward], -1.0), (node, sends, -1.0)):
                program.add_rows(*_joined(into, other), np.zeros(node.size), equal=True)
            link = np.arange(sends.size).reshape(sends.shape)
            needs = _joined((link, sends, 1.0), (link, self._held[own], -float(len(users))))
            program.add_rows(*needs, np.zeros(sends.size))
            loads.append((own[:, None, None] * slots + slot, sends, 1.0))
        program.add_rows(*_joined(*loads), np.repeat(instance.streams, slots))

    def solve(self, run: Run) -> bool:
        """Offer what the solver finds. Return `False` if a row was added and it must go again."""
        solution = self._program.solve(run, scale=run.value)
        run.offer_bound(solution.bound)
        feasible = solution.point is None or run.offer(self._elements(solution.point))
        solution.raise_if_stopped()
        return feasible or solution.point is None or not self._forbid_overfull(solution.point)

    def _forbid_overfull(self, point: Floats) -> bool:
        """Rule out cache contents that only the solver's tolerance let in."""
        instance, held = self._instance, point[self._held] > 0.5
        overfull = ((held * instance.sizes).sum(axis=(1, 2)) > instance.room).nonzero()[0]
        for station in np.intersect1d(overfull, instance.useful_cells):
            columns = self._held[station][held[station]]
            self._program.add_rows(0, columns, 1.0, [len(columns) - 1])
        return bool(np.isin(overfull, instance.useful_cells).any())

    def _elements(self, point: Floats) -> list[Subset]:
        """Peel one path off the flow for each user."""
        instance, deliveries = self._instance, []
        for (own, users), flow, sends in zip(self._classes, self._flows, self._sends, strict=True):
            arcs, streams = np.rint(point[flow]), np.rint(point[sends])
            for slot in range(instance.slots):
                for user in users:
                    camera = 0
                    while True:
                        arc = ((self._left == camera) * arcs[:, slot]).argmax()
                        arcs[arc, slot] -= 1
                        if (camera := self._right[arc]) > instance.views:
                            break
                        sender = streams[:, camera - 1, slot].argmax()
                        streams[sender, camera - 1, slot] -= 1
                        deliveries.append((instance.block(own[sender], camera - 1, slot), user))
        return as_elements(*np.array(deliveries, np.intp).reshape(-1, 2).T)


def _joined(*parts: tuple[Array, Array, float]) -> tuple[Array, Array, Array]:
    """Flatten several (rows, columns, value) groups of coefficients into one."""
    flat = [[array.ravel() for array in np.broadcast_arrays(*part)] for part in parts]
    rows, columns, values = (np.concatenate(arrays) for arrays in zip(*flat, strict=True))
    return rows, columns, values
