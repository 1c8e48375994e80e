"""Functions that reward each element and charge for each selected pair."""

from typing import Any

import numpy as np

from submodkit._base import checks
from submodkit._base.arrays import Floats, Indices
from submodkit._linear.program import LinearProgram
from submodkit._matrix import terms
from submodkit._matrix.convert import as_rows
from submodkit._matrix.rows import Rows, Summand
from submodkit._model.oracle import SetFunction
from submodkit._model.state import State
from submodkit.functions._similarity import FromFeatures


class _Pairwise(SetFunction, FromFeatures):
    """f(S) = Σ rewards[S] − penalty · Σ similarity[S, S]."""

    submodular = True
    gain_cost = 2.0
    rounding = 0.0

    def _take_matrix(self, similarity: Any) -> None:
        self._rows = rows = as_rows(similarity, "similarity")
        rows.require_square()
        self.n, self.add_cost = rows.shape[0], 6000 + 15 * rows.row_cost
        ones = np.ones(self.n)
        self._row_sums = rows.validated_sums(Summand(terms.PRODUCT, ones, ones))
        self._touching = self._row_sums + rows.column_sums()
        self._columns = rows.transposed()

    def _take_terms(self, rewards: Floats, penalty: float) -> None:
        diagonal = self._rows.diagonal()
        self._penalty, self._first_gains = penalty, rewards - penalty * diagonal
        last_gains = rewards - penalty * (self._touching - diagonal)
        self.monotone = bool((last_gains >= -1e-13 * rewards).all())

    def start(self) -> State:
        return _PairwiseState(self._first_gains, self._penalty, (self._rows, self._columns))

    @property
    def model_size(self) -> int:
        return self.n + 2 * self._rows.size

    def formulate(self, program: LinearProgram, chosen: Indices, weight: float) -> None:
        program.add_objective(chosen, weight * self._first_gains)
        rows, columns, values = self._rows.entries(np.arange(self.n))
        apart = rows != columns
        keys = np.minimum(rows, columns) * self.n + np.maximum(rows, columns)
        pairs, which = np.unique(keys[apart], return_inverse=True)
        both = program.add_variables(-weight * self._penalty * np.bincount(which, values[apart]))
        variables = [chosen[pairs // self.n], chosen[pairs % self.n], both]
        program.add_rows(np.arange(len(both)), variables, [[1], [1], [-1]], np.ones(len(both)))


class _PairwiseState(State):
    def __init__(self, first_gains: Floats, penalty: float, matrices: tuple[Rows, Rows]) -> None:
        self._gains, self._penalty, self._matrices = first_gains.copy(), penalty, matrices

    def gains(self, candidates: Indices) -> Floats:
        return self._gains[candidates]

    def add(self, element: int) -> None:
        for matrix in self._matrices:
            others, values = matrix.row(element)
            self._gains[others] -= self._penalty * values.astype(np.float64)


class GraphCut(_Pairwise):
    r"""Similarity to everything, less similarity within the selection. Submodular.

    $$f(S) = \sum_{i \in S} \sum_j s_{ij} - \lambda \sum_{i \in S} \sum_{j \in S} s_{ij}$$

    Whether it is monotone is worked out from the matrix. A symmetric one is for λ ≤ ½.

    Args:
        similarity: A square matrix without negative entries.
        penalty: λ. At 1, f is the weight of the cut between S and the rest.
    """

    def __init__(self, similarity: Any, penalty: float = 0.5) -> None:
        self._take_matrix(similarity)
        self._take_terms(self._row_sums, checks.real_number(penalty, "penalty"))


class SumRedundancy(_Pairwise):
    r"""Prefers elements that are unlike each other. Submodular.

    $$f(S) = c\,|S| - \sum_{i \in S} \sum_{j \in S} s_{ij}$$

    Without c every gain would be negative and the best set empty. Among sets of one size c
    changes no ranking, but a large c flatters `Result.ratio`.

    Args:
        similarity: A square matrix without negative entries.
        reward: c. The default, the largest row sum plus column sum of an element, makes f
            monotone. Use 0 for a pure penalty in a mixture.
    """

    def __init__(self, similarity: Any, reward: float | None = None) -> None:
        self._take_matrix(similarity)
        if reward is None:
            reward = float(self._touching.max(initial=0)) or 1.0
        self._take_terms(np.full(self.n, checks.real_number(reward, "reward")), 1.0)
