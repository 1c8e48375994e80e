"""The state of a log-determinant whose kernel is the dot products of dense rows."""

import functools
import math
from typing import Any

import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices
from submodkit._matrix.threads import over_rows
from submodkit.functions._determinant.factors import CANCELLED, Factor, KernelFactor
from submodkit.functions._determinant.kernels import blocks
from submodkit.functions._determinant.linear import Linear

COMPILE_FROM = 400_000  # entries; below this, loading numba costs more than it saves
PER_COLUMN = 1.5 * costs.STREAMED  # the usual work of bringing a row up to date


@functools.cache
def _kernels() -> Any:
    from submodkit.functions._determinant import catch_up

    return catch_up


def factor_of(kernel: Linear, ridge: float) -> Factor:
    """For a few wide rows, a row of the kernel is the shorter thing to keep."""
    if kernel.small and len(kernel.points) <= kernel.width:
        factor = KernelFactor(kernel, ridge)
        if not factor.delicate:
            return factor
    return FeatureFactor(kernel, ridge)


class FeatureFactor(Factor):
    """Keeps T X[S], so that only the candidates that are asked about cost anything.

    Beside √ρ T its rows are orthonormal. That gives a variance as a sum of squares, which stays
    accurate where the kernel's own entries would not: for columns such as incomes or timestamps.
    """

    def __init__(self, kernel: Linear, ridge: float) -> None:
        super().__init__(kernel, ridge, kernel.width)
        self._linear = kernel
        self._compiled = kernel.points.size >= COMPILE_FROM

    def _clear(self) -> None:
        super()._clear()
        self._forget()

    def _forget(self) -> None:
        # How many rows `_left` accounts for: with numpy for all elements, and compiled for each.
        self._applied, self._met = 0, np.zeros(len(self._left), np.intp)

    def coordinates(self, elements: Indices) -> Floats:
        return self._linear.project(self._rows[: len(self._members), : self._width], elements).T

    def _variances(self, elements: Indices) -> Floats:
        count, linear = len(self._members), self._linear
        left = self._left[elements] if linear.small or not count else self._catch_up(elements)
        if self.delicate:
            doubtful = (left + self.ridge < CANCELLED * linear.diagonal[elements]).nonzero()[0]
            for block in blocks(len(doubtful), self._rows.shape[1]):
                vectors = linear.vectors(elements[doubtful[block]])
                left[doubtful[block]] = self._lengths(self._residuals(vectors, count))
        return left

    def _catch_up(self, elements: Indices) -> Floats:
        count, linear = len(self._members), self._linear
        if self._compiled:
            known = (linear.points, linear.normalises, self._rows[:count], self._met, self._left)
            return over_rows(_kernels().catch_up, known, PER_COLUMN * self._width, elements)
        news = self._rows[self._applied : count, : self._width]
        if not len(news):
            return self._left[elements]
        if 2 * len(elements) <= len(self._left):
            return self._left[elements] - linear.explained(news, elements)
        self._left -= linear.explained(news, np.arange(len(self._left)))
        self._applied = count
        return self._left[elements]

    def _extend(self, element: int, count: int) -> float:
        linear, width, rows = self._linear, self._width, self._rows
        if self._compiled and not self.delicate:
            arguments = (linear.points, linear.normalises, rows, count, element, self.ridge)
            return float(_kernels().extend(*arguments))
        vector, known, row = linear.vector(element), rows[:count], rows[count]
        head = row[:width]
        if self.delicate:
            row[:] = self._residuals(vector, count)
            left = float(self._lengths(row))
        else:
            along = known[:, :width] @ vector
            left = max(linear.diagonal.item(element) - float(along.dot(along)), 0)
            head[:] = vector
            row -= along.dot(known)
        row[width + count] = 1
        row *= 1 / math.sqrt(left + self.ridge)
        if linear.small:
            self._left -= linear.shares(head)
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
        if self._linear.small:
            self._left += self._linear.shares(dropped)
        else:
            self._left = self.kernel.diagonal.copy()
            self._forget()
