"""Costs and their limits, in units that make arithmetic exact where it can be."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from submodkit_imvs._model.values import Floats

_FINEST = 1000  # units in the least cost
_WIDEST = 1e6  # of the largest cost to the least


class Budget(NamedTuple):
    costs: Floats
    limits: Floats  # by station


def budget_of(costs: Floats, limits: Floats) -> Budget:
    """Give limits the tolerance of the core's knapsacks, and drop what no sum of costs can use."""
    whole = (costs % 1 == 0).all()
    limits = np.floor(limits * (1 + 1e-15)) if whole else limits * (1 + 1e-13)
    least, parts = float(costs.min()), 1
    if costs.max() > least * _WIDEST:
        return Budget(costs, limits)
    for ratio in np.unique(costs / least).tolist():
        fraction = Fraction(ratio).limit_denominator(_FINEST)
        parts = math.lcm(parts, fraction.denominator)
        if parts > _FINEST or abs(fraction - ratio) > 4e-16 * ratio:
            return Budget(costs, limits)
    units = np.minimum(limits, least * 1e18) / least * parts
    return Budget(np.rint(costs / least * parts), np.floor(units * (1 + 1e-15)))
