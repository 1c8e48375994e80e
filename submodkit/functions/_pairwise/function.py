"""Graph cut and sum redundancy: a reward for each element, less a penalty for each selected pair.

Both are quadratic pseudo-Boolean functions, and submodular because no pair's penalty is negative.
Maximum cut is the graph cut with a penalty of 1 and no constraints.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from submodkit._base import alignment, checks, costs, thresholds
from submodkit._base.arrays import Array, Floats, Indices
from submodkit._base.clock import Clock
from submodkit._data import terms
from submodkit._data.convert import as_rows
from submodkit._data.dense import DenseRows
from submodkit._data.rows import Summand
from submodkit._engine.hooks import Hooks, LocalSearch, Relaxation
from submodkit._engine.run import Run
from submodkit._linear.program import LinearProgram
from submodkit._model.oracle import SetFunction, granularity_of
from submodkit._model.state import State
from submodkit.functions._pairwise.bound import relaxation_for
from submodkit.functions._pairwise.couplings import Couplings
from submodkit.functions._pairwise.pairs import Pairs, PairwiseState
from submodkit.functions._similarity import FromFeatures

_NEARLY_SYMMETRIC = 1e-6  # of the largest entry; the search then reads s for s + sᵀ, without a copy


class _PairwiseHooks(Hooks):
    second_order = True
    swap_share = 5.0
    loss_share = 0.001

    def __init__(self, pairs: Pairs) -> None:
        self.pairs = pairs

    def local_search(self, run: Run) -> LocalSearch | None:
        size = len(self.pairs.first_gains)
        if size < thresholds.ANNEAL_PAIRWISE_FROM or not self.pairs.degrees.any():
            return None
        from submodkit.functions._pairwise.search import Annealing

        return Annealing(run, lambda: self._couplings(run.clock), size)

    def _couplings(self, clock: Clock) -> Couplings:
        pairs = self.pairs
        if pairs.graph is not None:
            return Couplings.of_graph(pairs.first_gains, pairs.graph)
        rows = pairs.rows
        assert isinstance(rows, DenseRows)
        if _is_nearly_symmetric(rows, clock):
            return Couplings.of_matrix(pairs.first_gains, rows.matrix, 2 * pairs.penalty)
        return Couplings.of_matrix(pairs.first_gains, _plus_transpose(rows, clock), pairs.penalty)

    def relaxation(self, run: Run) -> Relaxation:
        return relaxation_for(run, self.pairs)

    def granularity(self) -> float:
        return self._granularity

    @cached_property
    def _granularity(self) -> float:
        """The greatest common divisor of the first gains and the pairs' weights."""
        pairs = self.pairs
        if not granularity_of(np.append(pairs.first_gains, 1)):
            return 0.0
        divisors = []
        for weights in self._blocks_of_weights():
            if weights.any():
                divisors.append(granularity_of(weights))
                if not divisors[-1]:
                    return 0.0
        return granularity_of(np.append(pairs.first_gains, divisors))

    def _blocks_of_weights(self) -> Iterator[Floats]:
        pairs = self.pairs
        everything = np.arange(len(pairs.first_gains))
        for block in pairs.rows.blocks(len(everything)):
            if pairs.graph is None:
                weights = pairs.weights(everything[block], everything)
                yield np.tril(weights, block.start - 1).ravel()
            else:
                yield np.unique(pairs.graph.entries(everything[block])[2])

    def gains_in_order(self, selected: Indices) -> Floats:
        return self.pairs.gains_in_order(selected)


def _is_nearly_symmetric(dense: DenseRows, clock: Clock) -> bool:
    matrix = dense.matrix
    allowed = _NEARLY_SYMMETRIC * dense.largest()
    for rows, columns in dense.upper_tiles():
        clock.checkpoint()
        if np.abs(matrix[rows, columns] - matrix[columns, rows].T).max() > allowed:
            return False
    return True


def _plus_transpose(dense: DenseRows, clock: Clock) -> Array:
    matrix = dense.matrix
    total = np.empty(matrix.shape, matrix.dtype)
    for rows, columns in dense.upper_tiles():
        clock.checkpoint()
        total[rows, columns] = matrix[rows, columns] + matrix[columns, rows].T
        total[columns, rows] = total[rows, columns].T
    return total


class _Pairwise(SetFunction, FromFeatures):
    """f(S) = Σ rewards[S] − penalty · Σ similarity[S, S]."""

    submodular = True
    gain_cost = costs.SCATTERED
    rounding = 0.0

    def _take_matrix(self, similarity: Any) -> None:
        alignment.note_square(self, "similarity", similarity)
        self._rows = rows = as_rows(similarity, "similarity")
        rows.require_square()
        self.n = rows.shape[0]
        self.add_cost = 3 * costs.CALL + 15 * rows.row_cost
        ones = np.ones(self.n)
        self._row_sums = rows.validated_sums(Summand(terms.PRODUCT, ones, ones))
        self._row_and_column_sums = self._row_sums + rows.column_sums()

    def _take_terms(self, rewards: Floats, penalty: float) -> None:
        self._pairs = pairs = Pairs(self._rows, rewards, penalty, self._row_and_column_sums)
        self._hooks = _PairwiseHooks(pairs)
        last_gains = rewards - penalty * (self._row_and_column_sums - pairs.diagonal)
        self.monotone = bool((last_gains >= -1e-13 * rewards).all())

    def start(self) -> State:
        return PairwiseState(self._pairs)

    def value(self, selected: Any) -> float:
        if type(self).start is not _Pairwise.start:  # a subclass may compute something else
            return super().value(selected)
        return float(self._pairs.gains_in_order(self._as_indices(selected)).sum())

    @property
    def model_size(self) -> int:
        return self.n + 2 * self._rows.size

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        """The standard linearisation: a pair's variable is at least x_i + x_j − 1."""
        program.add_objective(chosen, weight * self._pairs.first_gains)
        rows, columns, values = self._rows.entries(np.arange(self.n))
        apart = rows != columns
        keys = np.minimum(rows, columns) * self.n + np.maximum(rows, columns)
        pairs, which = np.unique(keys[apart], return_inverse=True)
        both = program.add_variables(
            -weight * self._pairs.penalty * np.bincount(which, values[apart])
        )
        variables = [chosen[pairs // self.n], chosen[pairs % self.n], both]
        program.add_rows(np.arange(len(both)), variables, [[1], [1], [-1]], np.ones(len(both)))


class GraphCut(_Pairwise):
    r"""Reward similarity to all the data, and penalise similarity among the picks.

    Use it for summaries that are both typical and varied, or with λ = 1 for the maximum cut of a
    graph. The function is submodular. Whether it is monotone is worked out from
    the matrix and λ. With a symmetric matrix and λ ≤ ½ it is always monotone.

    $$f(S) = \sum_{i \in S} \sum_j s_{ij} - \lambda \sum_{i \in S} \sum_{j \in S} s_{ij}$$

    Args:
        similarity: A square matrix without negative entries.
        penalty: The factor λ. With λ = 1, f is the total weight of the edges from the picks to the
            other elements.

    Cost:
        Building it takes a few passes over the matrix. Each pick takes O(n) time to update all
        gains, or less if the matrix is sparse. Memory is O(n), plus a transposed copy of a sparse
        matrix.

    Examples:
        The middle node of a path of three nodes cuts both edges.

        >>> path = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
        >>> f = fn.GraphCut(path, penalty=1)
        >>> f([1]), f([0, 1])
        (2.0, 1.0)
    """

    def __init__(self, similarity: Any, penalty: float = 0.5) -> None:
        self._take_matrix(similarity)
        self._take_terms(self._row_sums, checks.real_number(penalty, "penalty"))


class SumRedundancy(_Pairwise):
    r"""Prefer picks that are unlike each other, by penalising the sum of their similarities.

    Each pick earns a fixed reward c. The function is submodular, and with the default reward it is
    also monotone.

    $$f(S) = c\,|S| - \sum_{i \in S} \sum_{j \in S} s_{ij}$$

    Without the reward no gain would be positive, and the empty set would be best. The reward does
    not change which selection of a given size is best. A large reward does move `Result.ratio`
    towards 1, which makes the answer look better than it is.

    Args:
        similarity: A square matrix without negative entries.
        reward: The reward c. The default is the largest total of an element's row sum and column
            sum, which is enough to make f monotone. Use 0 to add a pure penalty to another
            function.

    Cost:
        Building it takes a few passes over the matrix. Each pick takes O(n) time to update all
        gains, or less if the matrix is sparse. Memory is O(n), plus a transposed copy of a sparse
        matrix.

    Examples:
        >>> similarity = np.array([[0, 3, 1], [3, 0, 2], [1, 2, 0]])
        >>> f = fn.SumRedundancy(similarity, reward=10)
        >>> f([0, 1]), f([0, 2])  # 20 − 2 · 3 and 20 − 2 · 1
        (14.0, 18.0)
    """

    def __init__(self, similarity: Any, reward: float | None = None) -> None:
        self._take_matrix(similarity)
        if reward is None:
            reward = float(self._row_and_column_sums.max(initial=0)) or 1.0
        self._take_terms(np.full(self.n, checks.real_number(reward, "reward")), 1.0)
