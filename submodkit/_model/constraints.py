"""The constraints that users write. Each becomes a `Family` once the ground set is known."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import alignment, checks
from submodkit._base.arrays import Array, Indices, Mask
from submodkit._base.errors import InputError
from submodkit._model.family import LARGEST_COUNT, Family
from submodkit._model.independence import IndependenceOracle

if TYPE_CHECKING:
    from submodkit._model.conflict_graph import ConflictGraph


@attrs.frozen(init=False)
class Cardinality:
    """Pick at most `k` elements and, if you wish, at least `at_least`.

    The constraint is `at_least` ≤ |S| ≤ `k`. In a `Problem`, the plain number k means the same as
    `Cardinality(k)`.

    Args:
        k: The largest number of picks. It may exceed the size of the ground set.
        at_least: The smallest number of picks. It is met even if that lowers the value.
        name: The constraint's name in `Result.usage` and in error messages.

    Cost:
        Checking whether an element fits takes constant time.

    Examples:
        >>> f = fn.Modular([3, -1, 2, -5])
        >>> sk.maximize(sk.Problem(f, sk.Cardinality(3))).value
        5.0
        >>> sk.maximize(sk.Problem(f, sk.Cardinality(3, at_least=3))).value
        4.0
    """

    k: int
    name: str
    at_least: int

    def __init__(self, k: int, *, at_least: int = 0, name: str = "cardinality") -> None:
        k = checks.whole_number(k, "Cardinality k")
        at_least = checks.whole_number(at_least, "at_least")
        if at_least > k:
            raise InputError(
                f"{name} asks for at least {at_least} elements, but allows at most {k}"
            )
        self.__attrs_init__(k, name, at_least)

    def _family(self, size: int) -> Family:
        return Family.counting(self.name, size, self.k, self.at_least)


@attrs.frozen(init=False, eq=False)
class Knapsack:
    r"""Keep the total cost of the picks within a budget, or within one budget for each group.

    $$\sum_{e \in S \cap G} \text{costs}_e \le \text{budget}_G \quad \text{for each group } G$$

    Without `groups`, all elements form one group. If each element uses several resources, give the
    problem one `Knapsack` for each resource.

    Whole-number costs are compared exactly. Other costs get just enough tolerance that ten costs of
    0.1 fit a budget of 1.

    Args:
        costs: A finite, non-negative cost for each element or, for `SubsetBlocks`, for each block.
        budget: A number, or `math.inf` for no limit. With `groups`, one number applies to each
            group. It can then also be a list that is indexed by group number, or a mapping from
            group label to budget.
        groups: For each element, the group whose budget pays for it.
        name: The constraint's name in `Result.usage` and in error messages.
        member_costs: For `SubsetBlocks` only: for each block, what every chosen member adds to the
            block's cost.

    Cost:
        It stores O(n) numbers for n elements. Checking whether an element fits takes constant time,
        however many groups there are.

    Examples:
        >>> f = fn.Modular([6, 5, 4, 1])
        >>> sorted(sk.maximize(sk.Problem(f, sk.Knapsack([3, 2, 2, 1], 4))).selected)
        [1, 2]
        >>> caches = sk.Knapsack([3, 2, 2, 1], {"a": 3, "b": 1}, groups=["a", "a", "b", "b"])
        >>> sorted(sk.maximize(sk.Problem(f, caches)).selected)
        [0, 3]
    """

    name: str
    _built: Family = attrs.field(repr=False)
    _row_order: object = attrs.field(default=None, init=False, repr=False)

    def __init__(
        self,
        costs: ArrayLike,
        budget: ArrayLike | Mapping[Any, float],
        groups: ArrayLike | None = None,
        *,
        name: str = "knapsack",
        member_costs: ArrayLike | None = None,
    ) -> None:
        each = _costs(costs, f"{name} costs")
        extra = None if member_costs is None else _costs(member_costs, f"{name} member_costs")
        if groups is None:
            if isinstance(budget, Mapping) or not _is_scalar(budget):
                raise InputError(f"{name} has several budgets, so it needs groups=")
            codes = None
            labels = None
            budgets = _budgets([budget], f"{name} budget")
        else:
            codes, labels, budgets = _grouped(groups, budget, f"{name} groups", f"{name} budget")
        for field, array in (("groups", codes), ("member_costs", extra)):
            if array is not None and len(array) != len(each):
                raise InputError(f"{name} has {len(each)} costs but {len(array)} {field}")
        self.__attrs_init__(name, Family.build(name, each, budgets, codes, labels, extra))
        alignment.note(self, costs=costs, groups=groups, member_costs=member_costs)

    def _family(self, size: int) -> Family:
        _require_size(self.name, len(self._built.costs), "costs", size)
        return self._built


@attrs.frozen(init=False, eq=False)
class Quota:
    """Limit how many picks may have each label, or require a minimum of each.

    For each label, `at_least` ≤ the number of picks with that label ≤ `limit`. The upper limits
    form a partition matroid.

    Args:
        labels: A number or a string for each element.
        limit: One upper limit for all labels, or a mapping that gives every label its own. By
            default there is no upper limit.
        at_least: One minimum for all labels, or a mapping from some labels to their minimums. A
            minimum is met even if that lowers the value.
        name: The constraint's name in `Result.usage` and in error messages.

    Cost:
        It stores O(n) numbers for n elements. Checking whether an element keeps the upper limit
        takes constant time.

    Examples:
        >>> f = fn.Modular([9, 8, 2, 1])
        >>> one_of_each = sk.Quota(["cat", "cat", "dog", "dog"], 1)
        >>> sk.maximize(sk.Problem(f, one_of_each)).selected
        [0, 2]
    """

    name: str
    _built: Family = attrs.field(repr=False)
    _row_order: object = attrs.field(default=None, init=False, repr=False)

    def __init__(
        self,
        labels: ArrayLike,
        limit: ArrayLike | Mapping[Any, float] = math.inf,
        *,
        at_least: ArrayLike | Mapping[Any, int] = 0,
        name: str = "quota",
    ) -> None:
        codes, distinct, limits = _grouped(labels, limit, f"{name} labels", f"{name} limit")
        fractions = limits[limits != np.floor(limits)]
        if len(fractions):
            raise InputError(f"{name} limit must be a whole number, got {fractions[0]}")
        ones = np.ones(len(codes), np.int64)
        minimums = _minimums(at_least, distinct, name)
        for group in (minimums > limits).nonzero()[0].tolist():
            raise InputError(
                f"{name} asks for at least {minimums[group]} elements of {distinct[group]!r}, "
                f"but allows at most {limits[group]:g}"
            )
        self.__attrs_init__(name, Family.build(name, ones, limits, codes, distinct, None, minimums))
        alignment.note(self, labels=labels)

    def _family(self, size: int) -> Family:
        _require_size(self.name, len(self._built.costs), "labels", size)
        return self._built


class Implied(Quota):
    """A quota that an option of the call implies. It follows the problem's own constraints."""


class Exclusion(Implied):
    """A quota of 0 for the elements of a mask. Any method that keeps quotas keeps it."""

    def __init__(self, excluded: Mask) -> None:
        super().__init__(excluded.astype(np.intp), [math.inf, 0], name="exclude")
        object.__setattr__(self, "_built", attrs.evolve(self._built, excludes=True))


class Conflicts:
    """Forbid some pairs of elements from being picked together.

    The picks then form an independent set in the graph of these pairs. To keep picks a distance
    apart, use `Conflicts.within`.

    Args:
        pairs: A list of pairs of indices, or an adjacency matrix that is sparse or Boolean. A pair
            may be given in either order, or in both. A pair of an element with itself is ignored.
        name: The constraint's name in error messages.

    Cost:
        It stores O(n + m) numbers for n elements and m pairs. Adding a pick takes time in
        proportion to the number of elements that conflict with it.

    Examples:
        The best element conflicts with both others, which together are worth more.

        >>> problem = sk.Problem(fn.Modular([3, 4, 2]), sk.Conflicts([(0, 1), (1, 2)]))
        >>> sorted(sk.maximize(problem).selected)
        [0, 2]
    """

    def __init__(self, pairs: Any, *, name: str = "conflicts") -> None:
        self.name = name
        self._pairs, self._size = _pairs(pairs, name)
        self._graph: ConflictGraph | None = None  # a list of pairs does not tell its size

    @classmethod
    def within(
        cls,
        points: Any,
        distance: float,
        metric: str | Callable[[Any, Any], Any] = "euclidean",
        *,
        name: str = "conflicts",
    ) -> Self:
        """Return conflicts that keep all picks at least `distance` apart.

        It does not build the matrix of all distances.

        Args:
            points: One row for each element, as an array, memory map, sparse matrix or data frame.
            distance: Two points conflict if they are nearer than this. For the metric `"haversine"`
                it is in metres.
            metric: As for `Medoids`. If the metric is not symmetric, the shorter direction counts.
            name: The constraint's name in error messages.
        """
        from submodkit._data.convert import is_sparse
        from submodkit._data.distances import Distances
        from submodkit._model.conflict_graph import ConflictGraph

        limit = checks.real_number(distance, "distance")
        if metric == "precomputed" and is_sparse(points):
            conflicts = cls(_stored_below(points, limit), name=name)
        else:
            distances = Distances(points, metric)
            _require_square(distances.shape, "the distance matrix")
            conflicts = cls((), name=name)
            conflicts._size = distances.shape[0]
            conflicts._graph = ConflictGraph.of_points(distances, limit)
        alignment.note_points(conflicts, points, metric)
        return conflicts

    def _family(self, size: int) -> Family:
        from submodkit._model.conflict_graph import ConflictGraph

        if self._size is not None:
            _require_size(self.name, self._size, "rows", size)
        if self._graph is None or self._graph.size != size:
            first = checks.indices(self._pairs[:, 0], self.name, size)
            second = checks.indices(self._pairs[:, 1], self.name, size)
            self._graph = ConflictGraph.of_pairs([(first, second)], size)
        return attrs.evolve(Family.counting(self.name, size), graph=self._graph)

    def __repr__(self) -> str:
        return f"Conflicts(name={self.name!r})"


@attrs.frozen(init=False, eq=False)
class Independent:
    """Allow only the sets that pass a test of your own.

    Every subset of an allowed set must be allowed too. The run spot-checks this property and the
    claim `matroid`, and the certificate names them as assumptions. If the run finds one of them
    false, it warns, and the result has no bound and no guarantee.

    Args:
        test: A function that takes a non-empty list of distinct indices, and returns whether they
            may be picked together. It must always give the same answer for the same set.
        matroid: Whether the allowed sets form a matroid: of two allowed sets of different sizes,
            the smaller can always take some element of the larger and stay allowed. Greedy then has
            a guarantee, and the bounds take the rule into account.
        name: The constraint's name in error messages and in the certificate.

    Cost:
        Checking whether an element fits takes one call of `test`. The other constraints are much
        faster, so prefer them if they can express your rule.

    Examples:
        Allow only vectors that are linearly independent.

        >>> vectors = np.array([[1, 0], [2, 0], [0, 1]])
        >>> def independent(picks):
        ...     return np.linalg.matrix_rank(vectors[picks]) == len(picks)
        >>> rule = sk.Independent(independent, matroid=True)
        >>> sk.maximize(sk.Problem(fn.Modular([5, 4, 1]), rule)).selected
        [0, 2]
    """

    test: Callable[[list[int]], bool]
    matroid: bool
    name: str

    def __init__(
        self, test: Callable[[list[int]], bool], matroid: bool = False, *, name: str = "the rule"
    ) -> None:
        if not callable(test):
            raise InputError(f"test must be callable, got {type(test).__name__}")
        self.__attrs_init__(test, bool(matroid), name)

    def _family(self, size: int) -> Family:
        oracle = IndependenceOracle(self.name, self.test, self.matroid)
        return attrs.evolve(Family.counting(self.name, size), oracle=oracle)


Constraint: TypeAlias = Cardinality | Knapsack | Quota | Conflicts | Independent


def family_of(constraint: Constraint, size: int) -> Family:
    """Return a constraint's inner form for a ground set of so many elements."""
    return constraint._family(size)  # noqa: SLF001


def with_budget(constraint: Cardinality | Knapsack | Quota, size: int, budget: Any) -> Constraint:
    """Return a constraint with another budget, which applies to each of its groups."""
    name = constraint.name
    if isinstance(constraint, Cardinality):
        return Cardinality(budget, at_least=constraint.at_least, name=name)
    old = family_of(constraint, size)
    if isinstance(constraint, Quota):
        least = 0 if old.minimums is None else int(old.minimums.max())
        budget = checks.whole_number(budget, f"{name} limit", least)
    budgets = _budgets([budget], f"{name} budget").repeat(len(old.budgets))
    parts = (old.groups, old.labels, old.member_costs, old.minimums)
    changed = copy.copy(constraint)
    object.__setattr__(changed, "_built", Family.build(name, old.costs, budgets, *parts))
    return changed


def _require_size(name: str, count: int, what: str, size: int) -> None:
    if count != size:
        raise InputError(f"{name} has {count} {what}, but the ground set has {size} elements")


def _require_square(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{name} must have a row and a column for each element, got shape {shape}")


def _pairs(given: Any, name: str) -> tuple[Array, int | None]:
    """Return a row for each pair and, for a matrix, the number of elements."""
    from submodkit._data.convert import is_sparse

    if is_sparse(given):
        _require_square(given.shape, name)
        return np.column_stack(given.nonzero()), given.shape[0]
    if isinstance(given, Iterable) and not hasattr(given, "shape"):
        given = [tuple(pair) if isinstance(pair, set | frozenset) else pair for pair in given]
        given = given or np.empty((0, 2), np.intp)
    array = checks.numeric_array(given, name, 2)
    if array.dtype == np.bool_:
        _require_square(array.shape, name)
        return np.argwhere(array), len(array)
    if array.shape[1] != 2 or (array.size and array.dtype.kind == "f"):
        raise InputError(
            f"{name} must be pairs of integer positions, or an adjacency matrix that is sparse or "
            f"Boolean; got {array.dtype} values of shape {array.shape}"
        )
    return array.copy(), None


def _stored_below(matrix: Any, limit: float) -> Any:
    """Return the adjacency matrix of a sparse matrix's entries below a limit, zeros included."""
    from scipy.sparse import coo_array

    entries = matrix.tocoo()
    checks.refuse_bad_entries(entries.data, "the stored distances", infinite=True)
    return coo_array((entries.data < limit, (entries.row, entries.col)), entries.shape)


def _minimums(given: Any, labels: tuple[Hashable, ...], name: str) -> Indices:
    """Return each group's minimum, from one number, a mapping by label or a list by number."""

    def checked(number: Any) -> int:
        return min(checks.whole_number(number, f"{name} at_least"), LARGEST_COUNT)

    if hasattr(given, "items"):
        by_label = {label: checked(number) for label, number in given.items()}
        known = set(labels)
        absent = [label for label, number in by_label.items() if number and label not in known]
        if absent:
            raise InputError(f"{name} asks for elements of {absent[0]!r}, but none has that label")
        return np.array([by_label.get(label, 0) for label in labels], np.intp)
    if _is_scalar(given):
        return np.full(len(labels), checked(given))
    if set(labels) != set(range(len(given))):
        raise InputError(
            f"a list of {len(given)} minimums needs the labels 0 to {len(given) - 1}; for other "
            f"labels give {name} at_least as a mapping from label to number"
        )
    return _minimums(dict(enumerate(given)), labels, name)


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, list | tuple) and np.ndim(value) == 0


def _costs(values: ArrayLike, name: str) -> Array:
    costs = checks.numeric_array(values, name, 1).copy()
    checks.refuse_bad_entries(costs, name)
    return costs


def _budgets(values: Any, name: str) -> Array:
    budgets = checks.numeric_array(values, name, 1)
    checks.refuse_bad_entries(budgets, name, infinite=True)
    return budgets


def _grouped(
    groups: Any, budget: Any, groups_name: str, budget_name: str
) -> tuple[Indices, tuple[Hashable, ...], Array]:
    """Return each element's group number, the groups' labels and their budgets."""
    if hasattr(budget, "items"):  # a mapping, or a pandas Series keyed by label
        by_label = dict(budget.items())
        codes, labels = _encode(groups, groups_name)
        missing = [label for label in labels if label not in by_label]
        if missing:
            raise InputError(
                f"{budget_name} has no entry for {missing[0]!r}; add one (math.inf for no limit)"
            )
        return codes, labels, _budgets([by_label[label] for label in labels], budget_name)
    if _is_scalar(budget):
        codes, labels = _encode(groups, groups_name)
        return codes, labels, np.repeat(_budgets([budget], budget_name), len(labels))
    budgets = _budgets(budget, budget_name)
    try:
        return checks.indices(groups, groups_name, len(budgets)), (*range(len(budgets)),), budgets
    except InputError:
        raise InputError(
            f"a list of {len(budgets)} budgets needs {groups_name} to be numbers from 0 to "
            f"{len(budgets) - 1}; for other labels, give a mapping from label to budget"
        ) from None


def _encode(groups: Any, name: str) -> tuple[Indices, tuple[Hashable, ...]]:
    """Return each element's group number, and the groups' labels."""
    if isinstance(groups, np.ndarray) and groups.ndim == 1 and groups.dtype.kind in "biuUS":
        distinct, codes = np.unique(groups, return_inverse=True)
        return codes, tuple(distinct.tolist())
    numbering: dict[Hashable, int] = {}
    try:
        items = groups.tolist() if hasattr(groups, "tolist") else groups
        codes = np.array([numbering.setdefault(item, len(numbering)) for item in items], np.intp)
        missing = [label for label in numbering if label != label]
    except TypeError as error:
        raise InputError(f"{name} must be one label for each element: {error}") from None
    if missing:
        first = int((codes == numbering[missing[0]]).argmax())
        raise InputError(f"{name}[{first}] is NaN; give every element a label")
    return codes, tuple(numbering)
