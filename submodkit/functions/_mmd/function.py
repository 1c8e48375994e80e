"""The maximum mean discrepancy between k equally weighted picks and a target.

With m(e) the mean kernel between e and the target, and c the mean kernel within the target,

    MMD²(S) = Σ over i, j in S of kernel(i, j) / k² − 2 Σ over e in S of m(e) / k + c.

Greedy on that is kernel herding, which annealed swaps then improve. Under other limits than a count
the swaps start from a random sample. There is no bound: where the target is the points themselves,
the convex relaxation has the optimum 0.

This folder uses public names alone, so a copy of it works outside the package. Work is counted in
modelled nanoseconds.

References:
    Gretton, Borgwardt, Rasch, Schölkopf and Smola, 2012, A kernel two-sample test.
    Chen, Welling and Smola, 2010, Super-samples from kernel herding.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from submodkit._base.alignment import note_labels
from submodkit._base.checks import real_number
from submodkit._base.errors import InputError
from submodkit._base.memory import require_memory
from submodkit._data.points import real_matrix
from submodkit._engine.hooks import LocalSearch, Methods, Solver
from submodkit._engine.run import Run
from submodkit._methods.heat_bath import AnnealedSwaps, SwapPool
from submodkit._model.constraints import Cardinality
from submodkit._model.loss import Loss
from submodkit._model.oracle import SetFunction
from submodkit._model.state import ReversibleState, State
from submodkit.functions._mmd import kernel as gaussian
from submodkit.functions._mmd.kernel import Floats

Indices: TypeAlias = NDArray[np.intp]

EXACT_UP_TO = 2e9  # pairs with the target and within it; beyond them landmarks stand for it
_SWEEPS = 20  # over all picks, at least
_POOL = 20_000  # candidates in a sweep
_LEAST_WORK = 5e7
_MOST_WORK = 1e10
_FEW_ROWS = 100  # among which `auto` may be able to try every set
_LANDMARKS = 2048
_CACHED = 20_000_000  # entries of the picks' kernel rows
_RESOLUTION = 1e-14  # a smaller square of the MMD is rounding
_CEILING = 2.0  # no MMD is above √2


class _Embedding(NamedTuple):
    rows: Floats  # as `kernel` takes them
    means: Floats  # m
    constant: float  # c

    def discrepancy(self, pairs: Any, means: Any, size: int) -> Any:
        """Return the MMD from the two sums of its formula. The empty set has the ceiling."""
        if not size:
            return np.full(np.shape(pairs), _CEILING)
        squares = (pairs / size - 2 * means) / size + self.constant
        return np.sqrt(np.where(squares > _RESOLUTION, squares, 0))

    def sums(self, members: Any, candidates: Any) -> Floats:
        return gaussian.kernel_sums(
            self.rows[members], np.ones(len(members)), self.rows[candidates]
        )

    def loss(self, selected: Indices) -> float:
        if not len(selected):
            return math.inf
        pairs = len(selected) * math.fsum(gaussian.own_means(self.rows[selected]))
        return float(self.discrepancy(pairs, math.fsum(self.means[selected]), len(selected)))

    def row_work(self, count: int) -> float:
        width: int = self.rows.shape[1]
        return 16_000 + count * (2.5 + 0.2 * width)

    def pool(self, elements: Indices, size: int) -> SwapPool:
        rows = np.asfortranarray(self.rows[elements])
        return _Pool(_Embedding(rows, self.means[elements], self.constant), size)


class MMD(SetFunction, Methods):
    r"""Pick a sample whose rows, counted equally, match a distribution.

    It is **neither monotone nor submodular**. The result's `loss` is the maximum mean discrepancy
    (MMD) between the picked points $x_i$ and the m rows $y_j$ of the target,

    $$\Big\| \frac1{|S|} \sum_{i \in S} \kappa(x_i, \cdot) - \frac1m \sum_{j=1}^m \kappa(y_j, \cdot)
    \Big\|, \qquad \kappa(x, y) = e^{-\|x - y\|^2 / (2\,\text{bandwidth}^2)}.$$

    The MMD bounds the error of the picks' plain mean, for any function of norm 1 in the kernel's
    Hilbert space. A loss below 10⁻⁷ counts as 0, and `value` is 2 − loss. No bound on the
    optimum is computed, and no n × n matrix is formed.

    `Cardinality(k)` means exactly k picks, and other limits mean as many rows as fit. Under a
    `Knapsack` alone, it therefore takes the cheapest rows. To get k rows within the budget, add
    `Cardinality(k, at_least=k)`.

    Building the function compares every point with the whole target. If that needs over 2 billion
    comparisons, the target is replaced by 2,048 weighted rows. Without a separate target, this
    happens above 63,000 points. The loss is then named `"approximate MMD"`.

    Args:
        points: The candidates, as an array, memory map, sparse matrix or data frame. They are
            copied.
        target: Rows with the same columns, whose distribution is to be matched. By default they
            are the points themselves.
        bandwidth: The width of the kernel. By default it is the median distance between the points,
            or between 1,024 of them. A smaller one matches finer detail.

    Attributes:
        bandwidth: The bandwidth in use.

    Raises:
        InputError: The rows are empty or not finite, the target has another number of columns, or
            the bandwidth is not positive.

    Cost:
        With n points, m rows in the target and d columns, building it takes O((n + m)md) time, or
        O((n + m)d) times 2,048 where weighted rows stand for the target. It keeps O(nd) memory.
        Trying to replace each of k picks once takes O(kd) time for each of up to 20,000 candidates.
        The search caches up to 160 MB.

    Examples:
        Two thirds of the points lie near 1, and so do two of the three picks.

        >>> points = np.array([0, 0.5, 0.9, 1.1, 1.5, 2, 10, 11, 12])
        >>> result = sk.maximize(sk.Problem(fn.MMD(points), 3))
        >>> np.sort(points[result.selected]) < 5
        array([ True,  True, False])
    """

    fills_limits = True

    def __init__(self, points: Any, target: Any = None, bandwidth: float | None = None) -> None:
        rows = _checked(points, "points")
        centre = gaussian.centre_of(rows)
        if bandwidth is None:
            bandwidth = gaussian.median_distance(rows, centre)
        self.bandwidth = real_number(bandwidth, "bandwidth", strict=True)
        ours = theirs = self._lifted(rows, centre)
        if target is not None:
            others = _checked(target, "target", points)
            if others.shape[1] != rows.shape[1]:
                raise InputError(
                    f"target must have the {rows.shape[1]:,} columns of points, "
                    f"but it has {others.shape[1]:,}"
                )
            theirs = self._lifted(others, centre)
        note_labels(self, points=points)
        self._embedding, name = _embedded(ours, theirs)
        self.n = len(rows)
        self.loss = Loss(name, self._embedding.loss, _CEILING)
        self.gain_cost = 10.0
        self.add_cost = self._embedding.row_work(self.n)

    def _lifted(self, rows: Floats, centre: Floats) -> Floats:
        with np.errstate(over="ignore"):
            result = gaussian.lifted(rows, centre, self.bandwidth)
        if not result[:, -2].min() > -1e300:
            raise InputError(f"a bandwidth of {self.bandwidth:.3g} is too small for these rows")
        return result

    def start(self) -> State:
        return _State(self._embedding)

    def value(self, selected: Any) -> float:
        if getattr(selected, "dtype", None) != np.intp:
            return self(selected)  # which checks it, and comes back with an array
        return _CEILING - min(self._embedding.loss(selected), _CEILING)

    def solver(self) -> Solver:
        return _Herding(self._embedding)

    def local_search(self, run: Run) -> LocalSearch:
        return AnnealedSwaps(run, self._embedding.pool)


def _checked(values: Any, name: str, columns_like: Any = None) -> Floats:
    rows = real_matrix(values, name, columns_like=columns_like)
    count, width = rows.shape
    if not count or not width:
        raise InputError(f"{name} needs at least one row and one column, got shape {rows.shape}")
    largest = max(-float(rows.min()), float(rows.max()))
    if largest and not 1e-140 < largest < 1e140:  # their squares must stay in double precision
        way = "down" if largest > 1 else "up"
        raise InputError(f"the entries of {name} reach {largest:.3g} in size; scale them {way}")
    require_memory(8 * count * (width + 2), f"a dense copy of {name}", "use fewer columns")
    return rows


def _embedded(rows: Floats, target: Floats) -> tuple[_Embedding, str]:
    """Return the embedding and the name of its loss."""
    count = len(target)
    pairs = count**2 / 2 + (0 if target is rows else count * len(rows))
    if pairs > EXACT_UP_TO and count > _LANDMARKS:
        landmarks, weights, constant = gaussian.summary_of(target, _LANDMARKS)
        means = gaussian.kernel_sums(landmarks, weights, rows)
        return _Embedding(rows, means, constant), "approximate MMD"
    means = gaussian.own_means(target)
    constant = math.fsum(means) / count
    if target is not rows:
        means = gaussian.kernel_sums(target, np.full(count, 1 / count), rows)
    return _Embedding(rows, means, constant), "MMD"


class _State(ReversibleState):
    """A question about few candidates is answered from the members, without a pass over all."""

    def __init__(self, embedding: _Embedding) -> None:
        self._embedding = embedding
        self._members: list[int] = []
        self._pairs = 0.0
        self._means = 0.0
        self._sums = np.zeros(len(embedding.means))  # of each row's kernel to the members
        self._waiting: list[tuple[int, float]] = []  # changes that those lack, with their signs

    def gains(self, candidates: Indices) -> Floats:
        pairs = self._pairs + 2 * self._sums_at(candidates) + 1
        return self._gain_to(pairs, self._means + self._embedding.means[candidates], 1)

    def losses(self, picked: Indices) -> Floats:
        pairs = self._pairs - 2 * self._sums_at(picked) + 1
        return -self._gain_to(pairs, self._means - self._embedding.means[picked], -1)

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        rows, means, _ = self._embedding
        changes = self._sums_at(candidates) - gaussian.kernel(rows[picked], rows[candidates])
        pairs = self._pairs + 2 * (changes + 1 - self._sums_at(picked)[:, None])
        return self._gain_to(pairs, self._means + means[candidates] - means[picked, None], 0)

    def add(self, element: int) -> None:
        self._change(element, 1.0)
        self._members.append(element)

    def remove(self, element: int) -> None:
        self._change(element, -1.0)
        self._members.remove(element)

    def _change(self, element: int, sign: float) -> None:
        self._pairs += 2 * sign * self._sums_at(np.array([element])).item() + 1
        self._means += sign * self._embedding.means[element]
        self._waiting.append((element, sign))

    def _gain_to(self, pairs: Floats, means: Floats, more: int) -> Floats:
        size = len(self._members)
        before = self._embedding.discrepancy(self._pairs, self._means, size)
        gains: Floats = before - self._embedding.discrepancy(pairs, means, size + more)
        return gains

    def _sums_at(self, candidates: Indices) -> Floats:
        if self._waiting:
            if len(candidates) * len(self._members) < len(self._sums):
                return self._embedding.sums(self._members, candidates)
            elements, signs = map(np.array, zip(*self._waiting, strict=True))
            rows = self._embedding.rows
            self._sums += gaussian.kernel_sums(rows[elements], signs, rows)
            self._waiting = []
        return self._sums[candidates]


class _Pool(SwapPool):
    """Its loss is k² · MMD² / 2."""

    def __init__(self, embedding: _Embedding, size: int) -> None:
        self._embedding = embedding
        self._members = set(range(size))
        self._kept: dict[int, Floats] = {}
        # Each row's kernel to the members, less what it would be if they matched the target.
        self._excess = embedding.sums(np.arange(size), slice(None)) - size * embedding.means
        self.work = embedding.row_work(len(embedding.means)) / 3  # most turns use a kept row

    @property
    def loss(self) -> float:
        members = [*self._members]
        size = len(members)
        rest = size * (size * self._embedding.constant - self._embedding.means[members].sum())
        return max(float(self._excess[members].sum() + rest) / 2, 0.0)

    def losses(self, removed: int | None) -> Floats:
        return self._excess - (self._embedding.means if removed is None else self._row(removed))

    def change(self, removed: int | None, added: int) -> None:
        self._excess = self.losses(removed)
        if removed is not None:
            self._members.remove(removed)
            self._kept.pop(removed, None)
        self._members.add(added)
        self._excess += self._row(added)

    def _row(self, element: int) -> Floats:
        row = self._kept.get(element)
        if row is None:
            rows = self._embedding.rows
            row = gaussian.kernel(rows[element : element + 1], rows)[0]
            if len(self._kept) * len(row) < _CACHED:
                self._kept[element] = row
        return row


class _Herding(Solver):
    """Kernel herding in a pool of rows. A random sample comes first, in case the run is stopped."""

    name = "herding"
    supports = AnnealedSwaps.supports

    def __init__(self, embedding: _Embedding) -> None:
        self._embedding = embedding

    def start(self, run: Run, effort: float) -> None:
        # So far the run holds a feasible set of the least size. Some drawn rows will not fit.
        drawn = run.rng.permutation(len(self._embedding.means)) < 2 * len(run.selected)
        run.offer(run.round(drawn))
        if _is_counted(run):
            self._herd(run)
        else:
            run.checkpoint(AnnealedSwaps.name)
            AnnealedSwaps(run, self._embedding.pool, most_sweeps=1).descend()

    def _herd(self, run: Run) -> None:
        """Unlike swaps from random rows, this gives each far group its right number of picks."""
        size = len(run.selected)
        fixed = len(run.initial)
        initial = np.array(run.initial, np.intp)
        others = run.rng.permutation(np.delete(np.arange(len(self._embedding.means)), initial))
        elements = np.append(initial, others[: max(_POOL, 4 * size)])
        pool = self._embedding.pool(elements, fixed)
        places = [*range(fixed)]
        while len(places) < size:
            run.checkpoint()
            run.work += 3 * pool.work
            losses = pool.losses(None)
            losses[places] = np.inf
            places.append(int(losses.argmin()))
            pool.change(None, places[-1])
        run.offer(elements[places])

    def improve(self, run: Run, effort: float) -> bool:
        """Anneal once, for about as long as the means took. Short rounds would do worse."""
        count = len(self._embedding.means)
        size = len(run.selected)
        if size - len(run.initial) <= 1 or count <= _FEW_ROWS:
            return False
        sweep = size * self._embedding.row_work(min(count, _POOL)) / 2
        work = max(2.5 * count**2, _SWEEPS * sweep, _LEAST_WORK)
        search = AnnealedSwaps(run, self._embedding.pool)
        search.explore(effort * min(work, _MOST_WORK), None)
        # Other limits forbid many swaps, so there the usual searches follow.
        return _is_counted(run) and search.sufficient


def _is_counted(run: Run) -> bool:
    return all(isinstance(limit, Cardinality) for limit in run.problem.constraints)
