"""Upper bounds on f(x) = a·x − Σ over pairs of w_ij x_i x_j, for x in {0, 1}ⁿ and w ≥ 0.

There are three: a fixed cut, the Lagrangian dual of the standard linearisation, and the concave
reformulation of `convex.py`. Which is lowest depends on the data, so they race.

References:
    Hammer, Hansen and Simeone, 1984, Roof duality, complementation and persistency in quadratic
    0–1 optimization.
"""

import copy
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices, Mask, highest, totals
from submodkit._engine.hooks import Cut, FixedCut, Relaxation
from submodkit._engine.run import Run
from submodkit._methods.subgradient import DeflectedSubgradient, SubgradientSettings
from submodkit.functions._pairwise.convex import convex_bound
from submodkit.functions._pairwise.pairs import Pairs


@attrs.frozen
class PairwiseBoundSettings:
    trial_steps: int = 25  # that each bound gets, before only the lowest goes on
    most_edges: int = 200_000  # that get multipliers
    dense_core: int = 300  # elements of a dense matrix whose pairs get multipliers


SETTINGS = PairwiseBoundSettings()
SUBGRADIENT = SubgradientSettings(first_rate=2.0, top_rate=6.0, rise=1.1, fall=0.97)


def relaxation_for(run: Run, pairs: Pairs) -> Relaxation:
    return Race(
        [
            lambda: _half_bound(pairs),
            lambda: _RoofDual(run, pairs),
            lambda: convex_bound(run, pairs),
        ]
    )


def _half_bound(pairs: Pairs) -> Relaxation:
    """−x y ≤ (1 − x − y) / 2 for each pair. For a maximum cut that gives the total weight."""
    noise = 1e-15 * pairs.magnitudes
    constant = float(pairs.degrees.sum() / 4 + noise.sum())
    return FixedCut(Cut(constant, pairs.first_gains - pairs.degrees / 2 + noise))


class _RoofDual(Relaxation):
    """−w x y ≤ u (1 − x − y) for any multiplier u from 0 to w. The best give the LP's bound."""

    def __init__(self, run: Run, pairs: Pairs) -> None:
        self._clock = run.clock
        self._first_gains = pairs.first_gains
        self._firsts, self._seconds, self._weights = _heaviest_edges(pairs)
        self._subgradient = DeflectedSubgradient(self._weights, SUBGRADIENT)

        # At the incumbent it is tight with u = w for a pair inside, and u = 0 for one outside.
        inside = np.zeros(len(pairs.first_gains))
        inside[run.selected] = 1
        ends_inside = inside[self._firsts] + inside[self._seconds]
        shares = np.where(ends_inside == 2, 1.0, ends_inside * inside.mean())
        self._multipliers: Floats = shares * self._weights

    def cut(self) -> Cut:
        multipliers = self._multipliers
        size = len(self._first_gains)
        paid = totals(self._firsts, multipliers, size) + totals(self._seconds, multipliers, size)
        self._clock.work += 2 * costs.BATCH + 4 * costs.NUMPY_SCATTERED * len(multipliers)
        return Cut(float(multipliers.sum()), self._first_gains - paid * (1 - self.rounding))

    def step(self, choice: Floats, gap: float) -> None:
        subgradient = 1 - choice[self._firsts] - choice[self._seconds]
        self._multipliers = self._subgradient.move(
            self._multipliers, subgradient, gap, 0.0, self._weights
        )

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        child = copy.copy(self)
        child.enter_node(allowed, forced)
        return child

    def enter_node(self, allowed: Mask, forced: Mask) -> None:
        """A pair with a fixed element is linear, and its best multiplier is known."""
        has_forced = forced[self._firsts] | forced[self._seconds]
        possible = allowed[self._firsts] & allowed[self._seconds]
        self._multipliers = np.where(has_forced, self._weights, self._multipliers) * possible
        self._subgradient = self._subgradient.branch()


def _heaviest_edges(pairs: Pairs) -> tuple[Indices, Indices, Floats]:
    """Return their two ends and their weights. Leaving a pair out only raises f."""
    if pairs.graph is None:
        core = highest(pairs.first_gains, SETTINGS.dense_core)
        rows, columns = np.triu_indices(len(core), 1)
        return core[rows], core[columns], pairs.weights(core, core)[rows, columns]
    csr = pairs.graph.csr
    assert csr.values is not None
    rows = np.repeat(np.arange(csr.width, dtype=csr.columns.dtype), csr.lengths)
    upper = (rows < csr.columns).nonzero()[0]
    kept = upper[highest(csr.values[upper], SETTINGS.most_edges)]
    return rows[kept].astype(np.intp), csr.columns[kept].astype(np.intp), csr.values[kept]


class Race(Relaxation):
    """Takes a step of each bound in turn, and later only of the lowest.

    A bound is made when its first turn comes.
    """

    rounding = 1e-12
    steps = 400

    def __init__(self, makers: list[Callable[[], Relaxation]]) -> None:
        self._makers = makers
        self._bounds: dict[int, Relaxation] = {}
        self._lowest_gaps = np.full(len(makers), np.inf)
        self._turn = 0

    @property
    def _current(self) -> int:
        if self._turn < SETTINGS.trial_steps * len(self._makers):
            return self._turn % len(self._makers)
        return int(self._lowest_gaps.argmin())

    def _bound(self, number: int) -> Relaxation:
        if number not in self._bounds:
            self._bounds[number] = self._makers[number]()
        return self._bounds[number]

    def cut(self) -> Cut:
        return self._bound(self._current).cut()

    def step(self, choice: Floats, gap: float) -> None:
        number = self._current
        self._bound(number).step(choice, gap)
        self._lowest_gaps[number] = min(self._lowest_gaps[number], gap)
        self._turn += 1

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        """A node gets only the lowest of the bounds that can still move."""
        ranked = map(self._bound, self._lowest_gaps.argsort(kind="stable").tolist())
        child = next(bound for bound in ranked if bound.steps > 1).branch(allowed, forced)
        return type(self)([lambda: child])
