"""The sum of the distances between picks: its state, its hooks and its bound.

With x the indicator of a set and D the distances, f = ½ xᵀDx. Greedy reaches half of the optimum
under a cardinality limit and the triangle inequality. The search is that of pairwise functions.

References:
    Birnbaum and Goldman, 2006, An improved analysis for a greedy remote-clique algorithm using
    factor-revealing LPs.
    Cevallos, Eisenbrand and Zenklusen, 2016, Max-sum diversity via convex programming.
"""

import copy
from typing import Self

import numpy as np

from submodkit._base import costs, thresholds
from submodkit._base.arrays import Floats, Indices, Mask, Recent
from submodkit._data.distances import Distances
from submodkit._data.neighbors import bands, triangle_power
from submodkit._engine.hooks import (
    ALL_CONSTRAINTS,
    Cut,
    FixedCut,
    Hooks,
    LocalSearch,
    Relaxation,
    Solver,
)
from submodkit._engine.loop import run_every_rule
from submodkit._engine.run import Run
from submodkit._methods.frank_wolfe import FrankWolfe
from submodkit._model.family import Family, counts_alone
from submodkit._model.ledger import Ledger
from submodkit._model.problem import Problem, families_of
from submodkit._model.state import ReversibleState, State
from submodkit.functions._pairwise.bound import Race
from submodkit.functions._pairwise.convex import ConcaveTangents, most_factorised

_CANCELLED = 1e-3  # a sum that removals bring below this share of its peak is computed afresh
_BAND = 512  # picks that are compared with the earlier ones at once


class MaxSumHooks(Hooks):
    def __init__(self, distances: Distances) -> None:
        self.distances = distances
        self._recent = Recent[Floats]()

    def start(self) -> State:
        return _State(self.distances)

    def value(self, selected: Indices) -> float:
        return float(self.gains_in_order(selected).sum())

    def gains_in_order(self, selected: Indices) -> Floats:
        return self._recent.of(selected, self._sums_to_earlier).copy()

    def _sums_to_earlier(self, selected: Indices) -> Floats:
        gains = np.empty(len(selected))
        for start in range(0, len(selected), _BAND):
            band = selected[start : start + _BAND]
            block = self.distances.block(band, selected[: start + len(band)])
            block[:, start:] *= np.tri(len(band), k=-1)
            gains[start : start + _BAND] = block.sum(axis=1)
        return gains

    def solver(self) -> Solver:
        return _Greedy(self.distances)

    def least_size(self, families: tuple[Family, ...], initial: Indices) -> int:
        """A first pick gains nothing, so greedy must be made to take it. No answer is lost."""
        if counts_alone(families):
            return self.distances.shape[0]
        return int(not len(initial) and all(family.minimums is None for family in families))

    def local_search(self, run: Run) -> LocalSearch | None:
        count = self.distances.shape[0]
        if not thresholds.ANNEAL_PAIRWISE_FROM <= count <= thresholds.ANNEAL_DISPERSION_UP_TO:
            return None
        from submodkit.functions._pairwise.couplings import Couplings
        from submodkit.functions._pairwise.search import Annealing

        def couplings() -> Couplings:
            matrix = self.distances.block(clock=run.clock)
            np.fill_diagonal(matrix, 0)
            return Couplings.of_matrix(np.zeros(count), matrix, -1.0)

        return Annealing(run, couplings)

    def relaxation(self, run: Run) -> Relaxation | None:
        count = self.distances.shape[0]
        most = Ledger(run.families).most_picks(np.arange(count))
        if most < 2:
            return FixedCut(Cut(0.0, np.zeros(count)))
        if triangle_power(self.distances) is not None:
            return _Tangent(run, self.distances, most)
        if count**2 > thresholds.DISPERSION_SCAN_UP_TO:
            return None
        longest_pairs = FixedCut(_longest_pairs_cut(run, self.distances, most))
        if count > most_factorised(run):
            return longest_pairs
        return Race([lambda: longest_pairs, lambda: _eigenvalue_bound(run, self.distances, most)])


class _Greedy(Solver):
    """The greedy rules, with a guarantee that does not rest on submodularity."""

    name = "uc"
    supports = ALL_CONSTRAINTS

    def __init__(self, distances: Distances) -> None:
        self._distances = distances

    def guarantee(self, problem: Problem) -> float | None:
        is_metric = triangle_power(self._distances) == 1
        return 0.5 if is_metric and counts_alone(families_of(problem)) else None

    def start(self, run: Run, effort: float) -> None:
        run_every_rule(run)


def _longest_pairs_cut(run: Run, distances: Distances, most: int) -> Cut:
    """Each of `most` picks owns half of each of its pairs, which at best are its longest."""
    everything = np.arange(distances.shape[0])
    slopes = np.empty(len(everything))
    for part, block in bands(distances, everything, clock=run.clock):
        block[np.arange(len(block)), everything[part]] = 0
        longest = np.partition(block, 1 - most, axis=1)[:, 1 - most :]
        slopes[part] = longest.sum(axis=1) / 2
    return Cut(0.0, slopes)


def _eigenvalue_bound(run: Run, distances: Distances, most: int) -> Relaxation:
    """Any distances are of negative type once their diagonal is shifted by an eigenvalue."""
    matrix = distances.block(clock=run.clock)
    weights = -np.maximum(matrix, matrix.T)  # a callable may be symmetric only up to rounding
    np.fill_diagonal(weights, 0)
    zeros = np.zeros(len(weights))
    return ConcaveTangents(run, zeros, np.arange(len(weights)), weights, zeros, most)


class _Tangent(Relaxation):
    """All built-in metrics are of negative type: xᵀDx is concave where Σx is fixed.

    So for any distribution p, a set T of at most K has f(T) ≤ K Σ over T of ((Dp)_i − ½ pᵀDp).
    The Frank–Wolfe iterate holds p and Dp as two rows. The cuts hold only for feasible sizes.
    """

    steps = 120

    def __init__(self, run: Run, distances: Distances, most: int) -> None:
        self._clock = run.clock
        self._distances = distances
        self._most = most
        on_sphere = distances.metric == "haversine"  # the arc sine is steep near the antipode
        self.rounding = 1e-7 if on_sphere else 1e-12 + 10 * max(distances.rounding, 2e-15)
        self._absolute_error = 1e-14 * distances.reach * on_sphere
        chosen = np.zeros(distances.shape[0])
        chosen[run.selected or [0]] = 1
        self.iterate = FrankWolfe(self._vertex(chosen))

    def cut(self) -> Cut:
        shares, means = self.iterate.point
        self._clock.work += 5 * costs.CALL + 2 * costs.NUMPY * len(means)
        half = float(shares @ means) / 2
        error = 2 * self.rounding * (means + half) + self._absolute_error
        return Cut(0.0, self._most * (means - half + error))

    def step(self, choice: Floats, gap: float) -> None:
        if choice.any():
            self.iterate = self.iterate.towards(self._vertex(choice))

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        child = copy.copy(self)
        child.iterate = self.iterate.at_node()
        return child

    def _vertex(self, choice: Floats) -> Floats:
        """Return p and Dp for the distribution of a fractional selection."""
        shares = choice / choice.sum()
        support = choice.nonzero()[0]
        means = np.zeros(len(choice))
        for part, block in bands(self._distances, support, clock=self._clock):
            means += shares[support[part]] @ block
        return np.stack([shares, means])


class _State(ReversibleState):
    """Members that come together wait until a gain is asked for, which may never happen."""

    def __init__(self, distances: Distances) -> None:
        self._distances = distances
        self._members: list[int] = []
        self._applied = 0
        self._sums = np.zeros(distances.shape[0])  # to the applied members other than itself
        self._peaks = self._sums.copy()

    def gains(self, candidates: Indices) -> Floats:
        return self._current_sums()[candidates]

    def losses(self, picked: Indices) -> Floats:
        return self._current_sums()[picked]

    def swap_gains(self, picked: Indices, candidates: Indices) -> Floats:
        sums = self._current_sums()
        return sums[candidates] - self._distances.block(picked, candidates) - sums[picked, None]

    def add(self, element: int) -> None:
        self._members.append(element)

    def remove(self, element: int) -> None:
        sums = self._current_sums()
        self._members.remove(element)
        self._applied -= 1
        sums -= self._row(element)
        cancelled = (sums < _CANCELLED * self._peaks).nonzero()[0]
        if len(cancelled):
            members = np.array(self._members, np.intp)
            block = self._distances.block(members, cancelled)
            sums[cancelled] = block.sum(axis=0, where=members[:, None] != cancelled)
            self._peaks[cancelled] = sums[cancelled]

    def _current_sums(self) -> Floats:
        waiting = self._members[self._applied :]
        if len(waiting) == 1:
            self._sums += self._row(waiting[0])
        elif waiting:
            rows = np.array(waiting, np.intp)
            for part, block in bands(self._distances, rows):
                block[np.arange(len(block)), rows[part]] = 0
                self._sums += block.sum(axis=0)
        if waiting:
            self._applied = len(self._members)
            np.maximum(self._peaks, self._sums, out=self._peaks)
        return self._sums

    def _row(self, element: int) -> Floats:
        row = self._distances.row(element)[1]
        row[element] = 0
        return row
