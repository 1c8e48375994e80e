"""The state of a log-determinant whose kernel is the dot products of dense rows."""

import math

import numpy as np

from submodkit._base.arrays import Floats, Indices
from submodkit.functions._determinant.factors import CANCELLED, Factor
from submodkit.functions._determinant.kernels import Linear, blocks


class FeatureFactor(Factor):
    """Keeps T X[S], so that only the candidates that are asked about cost anything.

    Beside √ρ T its rows are orthonormal. That gives a variance as a sum of squares, which stays
    accurate where the kernel's own entries would not: for columns such as incomes or timestamps.
    """

    def __init__(self, kernel: Linear, ridge: float) -> None:
        super().__init__(kernel, ridge, kernel.width)
        self._linear = kernel
        self._delicate = CANCELLED * float(kernel.diagonal.max(initial=0)) > ridge

    def _clear(self) -> None:
        super()._clear()
        self._applied = 0  # how many rows `_left` accounts for

    def coordinates(self, elements: Indices) -> Floats:
        return self._linear.project(self._rows[: len(self._members), : self._width], elements).T

    def _variances(self, elements: Indices) -> Floats:
        count, linear = len(self._members), self._linear
        if self._applied == count:
            left = self._left[elements]
        elif linear.small or 2 * len(elements) > len(self._left):
            news = linear.project(self._rows[self._applied : count, : self._width])
            self._left -= np.vecdot(news, news)
            left, self._applied = self._left[elements], count
        else:
            news = linear.project(self._rows[self._applied : count, : self._width], elements)
            left = self._left[elements] - np.vecdot(news, news)
        if self._delicate:
            doubtful = (left + self.ridge < CANCELLED * linear.diagonal[elements]).nonzero()[0]
            for block in blocks(len(doubtful), self._rows.shape[1]):
                vectors = linear.vectors(elements[doubtful[block]])
                left[doubtful[block]] = self._lengths(self._residuals(vectors, count))
        return left

    def _extend(self, element: int, count: int) -> float:
        vector, width = self._linear.vectors(element), self._width
        known, row = self._rows[:count], self._rows[count]
        if self._delicate:
            row[:] = self._residuals(vector, count)
            left = float(self._lengths(row))
        else:
            along = known[:, :width] @ vector
            left = max(self.kernel.diagonal.item(element) - float(along.dot(along)), 0)
            np.dot(-along, known, out=row)
            row[:width] += vector
        row[width + count] = 1
        row /= math.sqrt(left + self.ridge)
        return left

    def _residuals(self, vectors: Floats, count: int) -> Floats:
        """Take the known rows out of some vectors: twice, as once leaves rounding errors in."""
        known, width = self._rows[:count], self._width
        residuals = -(vectors @ known[:, :width].T) @ known
        residuals[..., :width] += vectors
        along = residuals[..., :width] @ known[:, :width].T
        along += self.ridge * (residuals[..., width:] @ known[:, width:].T)
        residuals -= along @ known
        return residuals

    def _lengths(self, residuals: Floats) -> Floats:
        own, others = residuals[..., : self._width], residuals[..., self._width :]
        lengths: Floats = np.vecdot(own, own) + self.ridge * np.vecdot(others, others)
        return lengths

    def _restore(self, dropped: Floats) -> None:
        if self._applied < len(self._members):
            self._left, self._applied = self.kernel.diagonal.copy(), 0
        else:
            self._left += self._linear.project(dropped[None])[:, 0] ** 2
            self._applied -= 1
