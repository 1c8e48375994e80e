"""The k-medoids or p-median objective."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment, checks, thresholds
from submodkit._base.arrays import Floats, Indices, Recent
from submodkit._base.clock import Clock
from submodkit._base.errors import InputError
from submodkit._data.distances import Distances, Metric
from submodkit._data.tiles import Tiled
from submodkit._engine.hooks import Hooks
from submodkit._model.loss import Loss
from submodkit._model.oracle import Placed, SetFunction, Terms, granularity_of, properties_of
from submodkit._model.state import ReversibleState, State
from submodkit.functions._facility.core_problem import Sample, Solution
from submodkit.functions._facility.coreset import Coresets
from submodkit.functions._facility.hooks import InstanceHooks
from submodkit.functions._facility.instance import Assignment, Instance, sum_of, weighted_sum
from submodkit.functions._facility.mixed_sum import MixedSumHooks
from submodkit.functions._facility.plausibility import warn_of_similarities

_LIGHTEST = 1e-9  # of all weight; for lighter clients `auto` and `exact` raise the penalty


class Medoids(SetFunction):
    r"""Minimise the mean distance from the clients to their nearest pick: k-medoids, or p-median.

    Use it to choose representative rows of a data set, or sites that serve customers. It is
    monotone and submodular. Its loss is the weighted mean distance from each client j to its
    nearest pick i, and the value f is a constant C minus that loss:

    $$f(S) = C - \sum_j w_j \min_{i \in S} d_{ij} \Big/ \sum_j w_j$$

    If you pass `clients`, C depends only on them and not on the candidates. Values are then
    comparable between batches of candidates, as `maximize_stream` and `maximize_distributed` need.

    | `metric` | Distance between rows a and b |
    |---|---|
    | `"euclidean"` | ‖a − b‖ |
    | `"sqeuclidean"` | ‖a − b‖², which k-means minimises |
    | `"manhattan"` | The sum of the absolute differences |
    | `"cosine"` | 1 − cos(a, b). A row of zeros has the distance 1 from every non-zero row. |
    | `"jaccard"` | 1 − (columns where both are non-zero) / (columns where either is non-zero) |
    | `"haversine"` | Metres over the Earth's surface, from latitude and longitude in degrees |
    | `"precomputed"` | `points` is the matrix of distances from candidates (rows) to clients. |
    | A callable | `metric(A, B)` returns the matrix of distances between two blocks of rows. |

    In a precomputed matrix, an entry of `inf` means that the candidate cannot reach the client, and
    so does a missing entry of a sparse matrix. `auto` and `exact` then first reach as much of the
    clients' weight as they can. That aim takes priority over the distances, and over any other
    function that you add to this one.

    Args:
        points: The candidates, one to a row, as an array, memory map, sparse matrix or data frame.
        metric: The distance between two rows, from the table above.
        clients: The points to serve. By default the candidates are also the clients.
        weights: A weight for each client, by default 1.

    Cost:
        With m clients and d columns, one gain takes O(m · d) time, and the value of a selection
        takes O(k · m · d). Up to about 4 million distances are computed once and stored. For larger
        data no matrix of all distances is formed, memory is O((n + m) · d), and `auto` searches on
        samples.

    Examples:
        >>> points = np.array([[0.0], [1.0], [2.0], [10.0], [12.0], [14.0]])
        >>> f = fn.Medoids(points)
        >>> result = sk.maximize(sk.Problem(f, sk.Cardinality(2)))
        >>> sorted(result.selected), round(result.loss, 6)  # (1 + 0 + 1 + 2 + 0 + 2) / 6
        ([1, 4], 1.0)
        >>> nearest, distances = f.assign(result.selected)
        >>> nearest.tolist()
        [1, 1, 1, 4, 4, 4]
    """

    monotone = True
    submodular = True
    rounding = 0.0
    _hooks: "MedoidsHooks"

    def __init__(
        self,
        points: Any,
        metric: Metric = "euclidean",
        clients: Any = None,
        weights: ArrayLike | None = None,
    ) -> None:
        distances = Distances(points, metric, clients)
        distances.store_if_small()
        count, width = distances.shape
        shares = np.ones(width) if weights is None else checks.vector(weights, "weights", width)
        if not shares.any() and count:
            raise InputError("Medoids needs a client with a positive weight")
        self._take(distances, shares)
        alignment.note_points(self, points, metric, clients, weights)
        if distances.self_serving and distances.metric in ("precomputed", "callable"):
            warn_of_similarities(count, lambda some: distances.block(some, some))

    def _take(self, distances: Distances, weights: Floats) -> None:
        self._hooks = hooks = MedoidsHooks(distances, weights)
        self.n = distances.shape[0]
        self.gain_cost = distances.row_cost
        self.add_cost = 3 * distances.row_cost
        name = "mean squared distance" if distances.metric == "sqeuclidean" else "mean distance"
        unreached = None if distances.complete else hooks.unreached
        self.loss = Loss(name, hooks.mean_distance, hooks.instance.offset, unreached=unreached)

    def start(self) -> State:
        return _State(self._hooks.instance)

    def value(self, selected: Any) -> float:
        selected = self._as_indices(selected)
        hooks = self._hooks
        loss = hooks.mean_distance(selected) if len(selected) else hooks.unserved
        return hooks.instance.offset - loss

    def assign(self, selected: Any) -> tuple[Indices, Floats]:
        """Return two arrays: each client's nearest pick, and the distance to that pick.

        A pick is identified by its row number in `points`. If two picks are equally near, the one
        that comes first in `selected` is returned. A client that no pick can reach gets the pick −1
        and the distance `inf`.
        """
        picks = self._distinct(selected)
        if not len(picks):
            raise InputError("assign needs at least one pick")
        hooks = self._hooks
        matrix = hooks.exact_matrix(len(picks))
        if len(picks) < 2 * thresholds.PRODUCTS_PICKS_FROM:  # where products may be rough
            matrix = hooks.view
        found = matrix.nearest(picks)
        return np.append(picks, -1)[found.who], found.costs[0]


class DistanceHooks(InstanceHooks):
    """Of medoids on one view, and of `Information` on those."""

    has_views = True

    def __init__(self, instance: Instance) -> None:
        (view,) = instance.views
        computed = view.metric != "precomputed"
        large = math.prod(view.shape) > thresholds.STORE_DISTANCES_UP_TO
        super().__init__(instance, expensive_gains=computed and large)
        self._recent = Recent[tuple[float, Floats]]()

    def for_information(self, private: Indices, asked: Indices | None) -> Hooks | None:
        return DistanceHooks(self.instance.given(private, asked))

    def _beside(self, instance: Instance, others: Terms) -> Hooks | None:
        return MixedSumHooks(instance, others)

    def gains_in_order(self, selected: Indices) -> Floats:
        return self.measured(selected)[1].copy() if len(selected) else np.empty(0)

    def measured(self, selected: Indices) -> tuple[float, Floats]:
        """Return the cost and the gains, from one pass."""
        return self._recent.of(selected, self._measure)

    def _measure(self, selected: Indices) -> tuple[float, Floats]:
        instance = self.instance
        (view,) = instance.views
        paid = instance.unserved.copy()
        matrix = self.exact_matrix(len(selected))
        gains = matrix.savings(selected, paid, instance.weights, in_turn=True)
        if view.metric == "callable" and (paid == view.reach).any():  # it may exceed its reach
            paid = matrix.nearest(selected).costs[0]
        return weighted_sum(paid, instance.weights), gains

    def exact_matrix(self, picks: int) -> Tiled:
        """Return the quickest matrix whose `savings` are in double precision."""
        instance = self.instance
        assert isinstance(instance.matrix, Tiled)
        if self.expensive_gains and picks >= thresholds.PRODUCTS_PICKS_FROM:
            return instance.screened() or instance.matrix
        return instance.matrix


class MedoidsHooks(DistanceHooks):
    """They are also the function's `Clients`.

    Attributes:
        view: The distances.
        weights: The clients' weights as they were given.
        unserved: What a client pays while no pick reaches it.
    """

    def __init__(self, distances: Distances, weights: Floats) -> None:
        shares = weights / (weights.max(initial=0) or 1)
        shares /= shares.sum() or 1
        # Where all distances are 0, a first pick must still gain something.
        self.unserved = distances.reach or 1.0
        offset = distances.usual_reach if distances.reach else 1.0
        if not distances.complete:
            # One client more in reach outweighs any mean distance. Whole costs stay whole.
            lightest = max(float(shares.min(where=shares > 0, initial=1)), _LIGHTEST)
            self.unserved = offset = self.unserved * math.ceil(2 / lightest)
        unserved = np.full(len(shares), self.unserved)
        super().__init__(Instance(distances, shares, unserved, offset, views=(distances,)))
        self.view = distances
        self.weights = weights
        if distances.complete and not self.expensive_gains and distances.metric != "callable":
            self.likeness = "medoids"

    def merged(self, terms: Sequence[Placed], size: int) -> SetFunction | None:
        parts = [cast("MedoidsHooks", properties_of(term.function)) for term in terms]
        pairs = sum(math.prod(part.view.shape) for part in parts)
        whole = all(term.function.n == size for term in terms)
        if (
            not whole
            or len(terms) < thresholds.MERGE_MEDOIDS_FROM
            or pairs > thresholds.MERGE_UP_TO
        ):
            return None
        view = Distances(np.hstack([part.view.block() for part in parts]), "precomputed")
        weighted = zip((term.weight for term in terms), (p.instance for p in parts), strict=True)
        return _Merged(attrs.evolve(sum_of([*weighted], None), matrix=view, views=(view,)))

    def mean_distance(self, selected: Indices) -> float:
        return self.measured(selected)[0] if len(selected) else math.inf

    def unreached(self, selected: Indices) -> int:
        paid = self.view.nearest(selected).costs[0]
        return int(np.count_nonzero((paid == np.inf) & (self.weights > 0)))

    def reach(self) -> SetFunction | None:
        return None if self.view.complete else self._reach

    @cached_property
    def _reach(self) -> SetFunction:
        from submodkit.functions._coverage.reach import Reach

        return Reach(self.view, self.weights)

    def for_sum(self, terms: Terms) -> Hooks | None:
        """A reward for each client in reach is a higher charge for an unserved one."""
        reach = self.reach()
        reward = sum(weight for weight, term in terms if term is reach)
        joint = super().for_sum([(weight, term) for weight, term in terms if term is not reach])
        if not reward or not isinstance(joint, InstanceHooks):
            return joint
        assert reach is not None and reach.loss is not None
        instance = joint.instance
        if len(instance.views) > 1:
            return None
        total = reward * reach.loss.ceiling
        unserved = instance.unserved + total / float(instance.weights.sum())
        charged = attrs.evolve(instance, unserved=unserved, offset=instance.offset + total)
        return InstanceHooks(charged, joint.expensive_gains)

    def granularity(self) -> float:
        return self._granularity

    @cached_property
    def _granularity(self) -> float:
        unit = granularity_of(self.weights)
        return unit and unit / float(self.weights.sum()) * self.view.granularity()

    @property
    def clients(self) -> "MedoidsHooks":  # type: ignore[override]
        return self

    @property
    def are_rows(self) -> bool:
        return self.view.self_serving and self.view.metric != "precomputed"

    def distances(self, elements: Indices, clients: Indices) -> Floats:
        return self.view.block(elements, clients)

    def sampling_scores(self, picks: Indices) -> Floats:
        everyone = Sample.whole(self.instance.quicker(len(picks)))
        scores = Coresets(Solution(everyone, picks, 1, Clock())).scores(everyone)
        return scores / float(scores.sum())

    def reweighted(self, factors: Floats) -> Medoids:
        return _Reweighted(self.view, self.weights * factors)


class _Reweighted(Medoids):
    def __init__(self, distances: Distances, weights: Floats) -> None:
        self._take(distances, weights)


class _Merged(SetFunction):
    """A weighted sum of `Medoids`, on one matrix of all their clients."""

    monotone = submodular = True
    rounding = 0.0
    _hooks: DistanceHooks

    def __init__(self, instance: Instance) -> None:
        self._hooks = DistanceHooks(instance)
        self.n = instance.n
        self.gain_cost = instance.matrix.row_cost
        self.add_cost = 3 * self.gain_cost
        self.loss = Loss("weighted distance", self._cost, instance.offset)

    def start(self) -> State:
        return _State(self._hooks.instance)

    def value(self, selected: Any) -> float:
        instance = self._hooks.instance
        unserved = weighted_sum(instance.unserved, instance.weights)
        return instance.offset - min(self._cost(self._as_indices(selected)), unserved)

    def _cost(self, selected: Indices) -> float:
        return self._hooks.measured(selected)[0] if len(selected) else math.inf


class _State(ReversibleState):
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._members: list[int] = []
        self._assignment = Assignment(instance, [])

    def gains(self, candidates: Indices) -> Floats:
        instance = self._instance
        return instance.matrix.savings(candidates, self._assignment.first, instance.weights)

    def add(self, element: int) -> None:
        self._members.append(element)
        self._assignment.add(element)

    def add_all(self, elements: Indices) -> None:
        self._members += elements.tolist()
        self._assignment = Assignment(self._instance, self._members)

    def remove(self, element: int) -> None:
        self._members.remove(element)
        self._assignment.remove(element, self._members)

    def losses(self, picked: Indices) -> Floats:
        return self._assignment.losses(picked)

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        return self._assignment.swap_gains(picked, candidates)
