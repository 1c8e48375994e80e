"""The k-centre objective."""

import math
from typing import Any

import numpy as np

from submodkit._base import alignment, checks, thresholds
from submodkit._base.arrays import Floats, Indices, by_group
from submodkit._base.errors import InputError
from submodkit._data.distances import Distances, Metric
from submodkit._data.neighbors import bands
from submodkit._engine.hooks import Hooks, Solver
from submodkit._model.loss import Loss
from submodkit._model.oracle import SetFunction
from submodkit._model.state import ReversibleState, State
from submodkit.functions._centers.instance import Radius
from submodkit.functions._centers.within import balls_of
from submodkit.functions._coverage.reach import Reach


class Centers(SetFunction):
    r"""Keep the farthest client as near to a pick as possible: the k-centre problem.

    Use it when the worst case matters, such as the longest trip to a fire station. It is monotone
    but **not submodular**. Its loss is the largest distance from a client j to its nearest pick i.
    The value f is a constant C minus that loss, and the empty set has the value 0:

    $$f(S) = C - \max_j \min_{i \in S} d_{ij}$$

    Most single picks do not change the largest distance, so the greedy algorithms stop early.
    `auto` starts with farthest-first traversal, and then bisects on the radius by solving set cover
    problems. It accepts any constraints.

    A precomputed matrix may have unreachable pairs, as for `Medoids`. If no feasible selection
    reaches every client, the answer reaches as many as it can. `Result.unreached` then counts the
    other clients, and the loss is infinite.

    Args:
        points: The candidates, one to a row, as an array, memory map, sparse matrix or data frame.
        metric: The distance between two rows. The choices are those of `Medoids`.
        clients: The points to serve. By default the candidates are also the clients.

    Cost:
        With m clients and d columns, one gain takes O(m · d) time, and farthest-first traversal
        takes O(k · m · d). For large data no matrix of all distances is formed, and memory is
        O((n + m) · d).

    Examples:
        >>> houses = np.array([[0.0], [3.0], [6.0], [20.0], [23.0], [26.0]])
        >>> result = sk.maximize(sk.Problem(fn.Centers(houses), sk.Cardinality(2)))
        >>> sorted(result.selected), result.loss
        ([1, 4], 3.0)
        >>> len(sk.cover(fn.Centers(houses).within(3.0)).selected)
        2
    """

    monotone = True
    rounding = 0.0
    _hooks: "_CentersHooks"

    def __init__(self, points: Any, metric: Metric = "euclidean", clients: Any = None) -> None:
        distances = Distances(points, metric, clients, mostly_nearest=True)
        alignment.note_points(self, points, metric, clients)
        self.n, client_count = distances.shape
        if self.n and not client_count:
            raise InputError("Centers needs at least one client")
        radius = Radius(distances)
        self._hooks = _CentersHooks(radius)
        self.gain_cost = self.add_cost = distances.row_cost
        name = "largest squared distance" if metric == "sqeuclidean" else "largest distance"
        self.loss = Loss(name, radius.loss, radius.ceiling, unreached=radius.unreached)

    def start(self) -> State:
        return _State(self._hooks.radius)

    def value(self, selected: Any) -> float:
        selected = self._as_indices(selected)
        radius = self._hooks.radius
        return radius.ceiling - radius.loss(selected) if len(selected) else 0.0

    def within(self, distance: float) -> SetFunction:
        """Return the function that counts the clients at most `distance` away from a pick.

        That function is monotone and submodular. Pass it to `submodkit.cover` to find the fewest or
        cheapest picks that bring every client within the distance. Clients that are too far from
        all candidates are left out.

        Up to about 20 million pairs of a candidate and a client within the distance, the function
        is a `Coverage` that lists those pairs. Beyond that it computes distances as it needs them.
        """
        balls = balls_of(self._hooks.radius.distances, checks.real_number(distance, "distance"))
        alignment.note(balls, self)
        return balls


class _CentersHooks(Hooks):
    swap_share = loss_share = 0.1  # all picks share one pass

    def __init__(self, radius: Radius) -> None:
        self.radius = radius
        self.rebuilds = not radius.distances.complete
        self.expensive_gains = math.prod(radius.distances.shape) > thresholds.STORE_DISTANCES_UP_TO

    def solver(self) -> Solver:
        from submodkit.functions._centers.solver import CentersSolver

        return CentersSolver(self.radius)

    def reach(self) -> SetFunction | None:
        distances = self.radius.distances
        return None if distances.complete else Reach(distances, np.ones(distances.shape[1]))

    def gains_in_order(self, selected: Indices) -> Floats:
        return -np.diff(self.radius.losses_in_order(selected), prepend=self.radius.ceiling)


class _State(ReversibleState):
    """It puts off its work until it is asked, since farthest-first keeps its own books."""

    def __init__(self, radius: Radius) -> None:
        self._radius = radius
        self._members: list[int] = []
        self._nearest = np.full(radius.distances.shape[1], np.inf)  # to the first `_applied`
        self._applied = 0
        self._loss = radius.ceiling
        self._cells: _Cells | None = None

    def add(self, element: int) -> None:
        self._members.append(element)
        self._cells = None

    def remove(self, element: int) -> None:
        self._members.remove(element)
        self._nearest[:] = np.inf
        self._applied = 0
        self._loss = self._radius.ceiling
        self._cells = None

    def _apply(self) -> None:
        if self._applied < len(self._members):
            found = self._radius.distances.nearest(np.array(self._members[self._applied :]))
            self._nearest = np.minimum(self._nearest, found.costs[0])
            self._loss = float(self._radius.loss_at(self._nearest))
            self._applied = len(self._members)

    def gains(self, candidates: Indices) -> Floats:
        distances = self._radius.distances
        self._apply()
        useful = np.arange(len(candidates))
        worst = np.array([self._nearest.argmax()])
        if self._nearest[worst] < np.inf:  # only a candidate nearer to that client can gain
            useful = useful[distances.block(candidates, worst)[:, 0] < self._loss]
        gains = np.zeros(len(candidates))
        for part, block in bands(distances, candidates[useful]):
            losses = self._radius.loss_at(np.minimum(block, self._nearest))
            gains[useful[part]] = self._loss - losses
        return gains

    def losses(self, picked: Indices) -> Floats:
        if not self._radius.distances.complete:
            return super().losses(picked)
        cells = self._current_cells()
        radii = np.maximum(cells.largest(cells.second, picked), self._loss)
        losses: Floats = np.minimum(radii, self._radius.ceiling) - self._loss
        return losses

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        """The clients of the pick that leaves go to their second pick, or to the one that comes."""
        distances = self._radius.distances
        if not distances.complete:
            return super().swap_gains(picked, candidates)
        cells = self._current_cells()
        changes = np.empty((len(picked), len(candidates)))
        for part, block in bands(distances, candidates):
            added = np.minimum(block, self._nearest).max(axis=1)
            left = cells.largest(np.minimum(block, cells.second, out=block), picked)
            changes[:, part] = self._loss - np.maximum(left.T, added)
        return changes

    def _current_cells(self) -> "_Cells":
        if self._cells is None:
            members = np.array(sorted(self._members), np.intp)
            found = self._radius.distances.nearest(members, 2)
            self._cells = _Cells(members, found.who, found.costs[1])
            self._nearest = found.costs[0]
            self._loss = float(self._nearest.max())
            self._applied = len(members)
        return self._cells


class _Cells:
    """The clients by their nearest pick, and their distances to the second nearest."""

    def __init__(self, members: Indices, who: Indices, second: Floats) -> None:
        self.second = second
        self._order = by_group(who)
        serving, self._starts = np.unique(who[self._order], return_index=True)
        self._serving = members[serving]

    def largest(self, by_client: Floats, picked: Indices) -> Floats:
        """Return the maximum over each pick's clients along the last axis, or 0 without any."""
        maxima = np.maximum.reduceat(by_client[..., self._order], self._starts, axis=-1)
        places = np.minimum(self._serving.searchsorted(picked), len(self._serving) - 1)
        return np.where(self._serving[places] == picked, maxima[..., places], 0.0)
