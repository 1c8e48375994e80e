"""The one form that facility location, medoids and their sums take, and a state on it.

    f(S) = offset − Σ_j weights_j · min(unserved_j, min_{i∈S} cost_ij) − Σ_{i∈S} opening_i

Candidates i are rows, and clients j are columns. Similarities enter as negative costs.
"""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from submodkit._base import costs, thresholds
from submodkit._base.arrays import Floats, Indices, totals
from submodkit._base.clock import Clock
from submodkit._data.cost_matrix import ALL, CostMatrix, Nearest, Some
from submodkit._data.distances import Distances
from submodkit._data.products import Screened, suits_products
from submodkit._data.tiles import Floored, SideBySide, Tiled

_PROBES = 64  # rows from which the length of a shortlist is estimated


@attrs.frozen(eq=False)
class Instance:
    """The terms of the formula above.

    Attributes:
        nonnegative: Whether no cost is below 0.
        opening: A negative opening cost is a score.
        views: For medoids, the distances that stand side by side in the matrix.
        floors: Then each client's least cost, if the distances are raised to one.
    """

    matrix: CostMatrix
    weights: Floats
    unserved: Floats
    offset: float
    nonnegative: bool = True
    opening: Floats | None = None
    views: tuple[Distances, ...] = ()
    floors: Floats | None = None

    @property
    def n(self) -> int:
        return self.matrix.shape[0]

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    @property
    def compiled(self) -> bool:
        return self.n * self.width >= thresholds.COMPILE_FACILITY_FROM

    @property
    def rounding(self) -> float:
        """The relative error of a sum over the clients."""
        return 1e-13 + self.width * 2.0**-53 + self.matrix.rounding

    @property
    def self_serving(self) -> bool:
        """Whether client j lies at candidate j mod n."""
        return all(view.self_serving for view in self.views)

    @property
    def complete(self) -> bool:
        """Whether every candidate can serve every client."""
        return all(view.complete for view in self.views)

    def quicker(self, picks: int, proving: bool = False) -> Self:
        """Return a twin whose costs come sooner, for so many picks. They may be rounded more.

        If `proving`, the matrix's `rounding` holds for all that `shortlist` and `savings` read.
        """
        matrix: CostMatrix | None = None
        if picks >= thresholds.PRODUCTS_PICKS_FROM:
            matrix = self.screened()
        if matrix is None and self.views:
            matrix = _matrix_of([view.rough(proving) for view in self.views], self.floors)
        matrix = matrix or self.matrix.rough(proving)
        return self if matrix is self.matrix else attrs.evolve(self, matrix=matrix)

    def screened(self) -> Screened | None:
        """Return the matrix by way of matrix products, if its rows suit them."""
        plain = len(self.views) == 1 and self.floors is None
        return Screened(self.views[0]) if plain and suits_products(self.views[0]) else None

    def given(self, private: Indices, asked: Indices | None) -> Self:
        """Return the instance of the conditional gain, or of the mutual information with `asked`.

        A client pays at most what the private rows charge, and at least what the asked rows do.
        """
        unserved = self.nearest(private).costs[0]
        floors = self.floors if asked is None else self.nearest(asked).costs[0]
        offset = weighted_sum(unserved, self.weights) * (1 + self.rounding)
        matrix = _matrix_of(self.views, floors)
        return attrs.evolve(self, matrix=matrix, unserved=unserved, offset=offset, floors=floors)

    def nearest(
        self, picks: Indices, depth: int = 1, clients: Some = ALL, clock: Clock | None = None
    ) -> Nearest:
        found = self.matrix.nearest(picks, depth, clients, clock)
        np.minimum(found.costs, self.unserved[clients], out=found.costs)
        return found

    def opening_cost(self, picks: Indices) -> float:
        return 0.0 if self.opening is None else float(self.opening[picks].sum())

    def list_length(self, rows: Indices, radii: Floats, clients: Some = ALL) -> float:
        """Estimate the mean length of some rows in a shortlist."""
        probes = rows[:: len(rows) // _PROBES + 1]
        listed = self.matrix.shortlist(probes, radii, np.ones(len(radii)), clients)
        return len(listed.costs) / max(len(probes), 1) + 1


def sum_of(terms: Sequence[tuple[float, Instance]], opening: Floats | None) -> Instance:
    """Return the instance of a weighted sum: all its terms' clients. Several need their `views`."""
    instances = [instance for _, instance in terms]
    joined = attrs.evolve(
        instances[0],
        weights=np.concatenate([weight * instance.weights for weight, instance in terms]),
        offset=sum(weight * instance.offset for weight, instance in terms),
        opening=opening,
    )
    if len(terms) == 1:
        return joined
    views = tuple(view for instance in instances for view in instance.views)
    floors = None
    if any(instance.floors is not None for instance in instances):
        each = [np.zeros(own.width) if own.floors is None else own.floors for own in instances]
        floors = np.concatenate(each)
    unserved = np.concatenate([instance.unserved for instance in instances])
    matrix = _matrix_of(views, floors)
    return attrs.evolve(joined, matrix=matrix, unserved=unserved, views=views, floors=floors)


def _matrix_of(views: Sequence[Distances], floors: Floats | None) -> Tiled:
    matrix = views[0] if len(views) == 1 else SideBySide(views)
    return matrix if floors is None else Floored(matrix, floors)


def weighted_sum(values: Floats, weights: Floats) -> float:
    """Unlike BLAS, this sums alike on any number of cores, and leaves no threads spinning."""
    return float((values * weights).sum())


class Assignment:
    """Each client's cheapest pick and its two lowest costs, which give the change of every swap.

    It leaves the opening costs out.
    """

    def __init__(self, instance: Instance, members: list[int]) -> None:
        self._instance = instance
        self.who = np.full(instance.width, -1)
        self.first = instance.unserved.copy()
        self.second = instance.unserved.copy()
        if members:
            self._assign(members, ALL)

    def _assign(self, members: list[int], clients: Some) -> None:
        found = self._instance.nearest(np.array(members, np.intp), 2, clients)
        self.who[clients] = np.array([*members, -1])[found.who]
        self.first[clients], self.second[clients] = found.costs

    def add(self, element: int) -> None:
        clients, offered = self._instance.matrix.row(element)
        first = self.first[clients]
        self.who[clients] = np.where(offered < first, element, self.who[clients])
        self.second[clients] = np.minimum(self.second[clients], np.maximum(first, offered))
        self.first[clients] = np.minimum(first, offered)

    def remove(self, element: int, remaining: list[int]) -> Indices:
        """Return the clients that it may have changed."""
        clients, offered = self._instance.matrix.row(element)
        served = (offered <= self.second[clients]) & (offered < self._instance.unserved[clients])
        changed: Indices = served.nonzero()[0] if isinstance(clients, slice) else clients[served]
        self._assign(remaining, changed)
        return changed

    def _places(self, picked: Indices) -> Indices:
        """Return each client's pick as a position in `picked`, or its length for any other."""
        places = np.full(self._instance.n + 1, len(picked))
        places[picked] = np.arange(len(picked))
        return places.take(self.who)

    def losses(self, picked: Indices) -> Floats:
        rises = (self.second - self.first) * self._instance.weights
        return totals(self._places(picked), rises, len(picked) + 1)[:-1]

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        """Apply the formula at the top of `kernels` to a few candidates at a time."""
        matrix = self._instance.matrix
        weights = self._instance.weights
        places = self._places(picked)
        losses = self.losses(picked)
        first = self.first * weights
        second = self.second * weights
        changes = np.empty((len(picked), len(candidates)))
        row_length = max(matrix.row_cost, 1) / costs.STREAMED
        step = max(16, int(thresholds.SHORTLIST_UP_TO / 4 / row_length))
        for start in range(0, len(candidates), step):
            some = candidates[start : start + step]
            listed = matrix.shortlist(some, self.second, weights)
            rows, clients, offered = listed.entries(np.arange(len(some)))
            gains = totals(rows, np.maximum(first[clients] - offered, 0), len(some))
            spared = second[clients] - np.maximum(offered, first[clients])
            pairs = places[clients] * len(some) + rows
            spared = totals(pairs, spared, (len(picked) + 1) * len(some)).reshape(-1, len(some))
            changes[:, start : start + step] = spared[:-1] - losses[:, None] + gains
        return changes
