"""Annealed swaps, for a loss that can be read for all replacements of one pick at once.

Each pick in turn is replaced by a candidate e, or stays, with a chance in proportion to
exp(−loss(e) / T). That is the lowest loss after Gumbel noise is added, so no draw is rejected. The
temperature T is steered so that a falling share of the turns raise the loss. So it needs no scale.
Among many candidates each round works on a new random pool.

References:
    Geman and Geman, 1984, Stochastic relaxation, Gibbs distributions, and the Bayesian restoration
    of images.
    Lam and Delosme, 1988, Performance of a new annealing schedule.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import attrs
import numpy as np

from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices
from submodkit._base.checks import whole_number
from submodkit._engine.hooks import ALL_CONSTRAINTS, DualInfo, LocalSearch
from submodkit._engine.run import Run
from submodkit._model.constraints import Cardinality, Quota
from submodkit._model.problem import block_count


@attrs.frozen
class HeatBathSettings:
    pool: int = 20_000  # candidates, or four for each pick if that is more
    hot: float = 0.12  # the share of turns that should raise the loss, at first
    cold: float = 0.01  # and at last, or 1 / most_sweeps if that is more: short rounds end warmer
    first_temperature: float = 0.3  # of the loss for each pick
    warming: float = 0.05  # of the temperature, at each turn that does not raise the loss
    cold_sweeps: int = 6  # at most, in one descent
    least_gain: float = 1e-7  # of the loss


SETTINGS = HeatBathSettings()


class SwapPool(ABC):
    """A set within a pool of candidates, which tells `AnnealedSwaps` the loss of each swap.

    The candidates are numbered from 0, in the order in which the search handed them over. A loss is
    any non-negative number that falls as f rises, among the sets of one size.

    Attributes:
        work: Roughly the nanoseconds that one call of `losses` takes, with an occasional `change`.
            It is a constant, so that runs repeat exactly.

    Examples:
        This pool seeks the picks with the least total price.

        >>> from submodkit.extend import SwapPool
        >>> class Cheapest(SwapPool):
        ...     loss = 0.0
        ...     def __init__(self, prices, size):
        ...         self.prices, self.loss = prices, prices[:size].sum()
        ...     def losses(self, removed):
        ...         saved = 0 if removed is None else self.prices[removed]
        ...         return self.loss - saved + self.prices
        ...     def change(self, removed, added):
        ...         self.loss = self.losses(removed)[added]
        >>> Cheapest(np.array([5.0, 3, 1, 4]), 2).losses(0)[2:]  # without the 5: 3 + 1 and 3 + 4
        array([4., 7.])
    """

    work: float = costs.USER_CALL

    @property
    @abstractmethod
    def loss(self) -> float:
        """The loss of the set. It sets the first temperature, and the least gain that counts."""

    @abstractmethod
    def losses(self, removed: int | None) -> Floats:
        """Return a new array with the loss after each candidate takes the place of `removed`.

        If `removed` is `None`, the candidate is added instead. The entry of `removed` itself must
        be the present loss, and those of the other picks are ignored. All entries may be off by one
        constant.
        """

    @abstractmethod
    def change(self, removed: int | None, added: int) -> None:
        """Add a candidate to the set, in the place of `removed` unless that is `None`."""


class AnnealedSwaps(LocalSearch):
    """A ready-made local search by simulated annealing, which keeps every kind of constraint.

    Return it from `Methods.local_search` if you can compute the losses of all replacements of one
    pick at once. In a *sweep*, each pick in turn is replaced by a candidate e, or stays, with a
    chance in proportion to exp(−loss(e) / T). The temperature T sets itself. A *round* starts from
    the best answer, cools over many sweeps, and ends with up to six sweeps that only descend.

    It adds elements for as long as any fits and never drops one, so it suits a function that is
    monotone or sets `fills_limits`. Unless counts fix the number of picks, `auto` runs its general
    search beside it.

    Args:
        run: The run whose best answer is to be improved.
        new_pool: Each round calls `new_pool(elements, size)`, which must return a `SwapPool` whose
            candidate i is `elements[i]`, and whose set holds the first `size` candidates. The other
            candidates are 20,000 random elements, or four for each pick if that is more.
        most_sweeps: The most sweeps in the cooling of one round, and also in its descent. A low
            number gives many short rounds, which suits a loss with many separate optima.

    Cost:
        With k picks and m candidates in the pool, a sweep makes k calls of `SwapPool.losses` and
        takes O(km) time besides. A round takes O(n) time to draw its pool, and O(n) memory.

    Examples:
        Each pick is worth 10 less its price, and the search finds the two cheapest.

        >>> from submodkit.extend import AnnealedSwaps, Run, SwapPool
        >>> prices = np.array([5.0, 3, 1, 4])
        >>> class Cheapest(SwapPool):
        ...     loss = property(lambda self: self.prices[list(self.picks)].sum())
        ...     def __init__(self, elements, size):
        ...         self.prices, self.picks = prices[elements], set(range(size))
        ...     def losses(self, removed):
        ...         return self.prices.copy()  # what the other picks cost is a constant
        ...     def change(self, removed, added):
        ...         self.picks = self.picks - {removed} | {added}
        >>> run = Run(sk.Problem(fn.Modular(10 - prices), 2))
        >>> AnnealedSwaps(run, Cheapest).descend()
        >>> sorted(run.selected)
        [1, 2]
    """

    name = "annealed swaps"
    supports = ALL_CONSTRAINTS

    def __init__(
        self, run: Run, new_pool: Callable[[Indices, int], SwapPool], *, most_sweeps: int = 1000
    ) -> None:
        self._run = run
        self._new_pool = new_pool
        self._most_sweeps = whole_number(most_sweeps, "most_sweeps", 1)
        self._descended: list[int] | None = None
        # Swaps reach all sets of one size under counts. Under costs the general search helps.
        counts = all(isinstance(limit, Cardinality | Quota) for limit in run.problem.constraints)
        sizes = [limit for limit in run.problem.constraints if isinstance(limit, Cardinality)]
        self.sufficient = counts and any(limit.at_least >= len(run.selected) for limit in sizes)

    def descend(self) -> None:
        """Make one round without any cooling."""
        if self._run.selected != self._descended:
            self._round(0.0)

    def explore(self, work: float, dual: DualInfo | None) -> bool:
        """Make rounds for about so much work, and at least one. Return whether a pick can move."""
        run = self._run
        end = run.work + work
        while self._round(end - run.work):
            if run.proven or run.work > end - work / 5:
                return True
        return False

    def _round(self, work: float) -> bool:
        """Anneal for at most about so much work and then descend. Tell whether a pick can move."""
        run = self._run
        walk = _Walk(run, self._new_pool)
        try:
            walk.fill()
            sweeps = min(int(work / walk.sweep_work), self._most_sweeps)
            cold = min(max(SETTINGS.cold, 1 / self._most_sweeps), SETTINGS.hot)
            for share in np.geomspace(SETTINGS.hot, cold, sweeps).tolist():
                walk.sweep(share)
            for _ in range(min(SETTINGS.cold_sweeps, self._most_sweeps)):
                if not walk.sweep(0.0):
                    break
        finally:
            run.offer(walk.selected)
        if run.selected == walk.selected:
            self._descended = run.selected
        return bool(walk.movable)


class _Walk:
    """A set that keeps the upper limits, and that moves within a random pool.

    Attributes:
        movable: The places in the pool of the picks that do not belong to `initial`.
    """

    def __init__(self, run: Run, new_pool: Callable[[Indices, int], SwapPool]) -> None:
        self._run = run
        self._limits = run.selection()
        self._counted = all(isinstance(limit, Cardinality) for limit in run.problem.constraints)
        picks = np.array(run.selected, np.intp)
        self._elements = np.append(picks, self._candidates(picks))
        for element in run.selected[len(run.initial) :]:
            self._limits.add(element)
        self._closed = np.where(np.arange(len(self._elements)) < len(picks), np.inf, 0.0)
        self._noise = run.rng.gumbel(size=2 * len(self._elements))
        self._pool = new_pool(self._elements, len(picks))
        self._temperature = 0.0
        self.movable = list(range(len(run.initial), len(picks)))
        self._step_work = self._pool.work + 5 * costs.CALL + costs.STREAMED * len(self._elements)
        run.work += (2 * len(picks) + 10) * self._step_work

    def _candidates(self, picks: Indices) -> Indices:
        """Draw other elements. Where not all can be taken, take those that fit beside `initial`."""
        size = max(SETTINGS.pool, 4 * len(picks))
        everything = np.arange(block_count(self._run.function))
        others = self._run.rng.permutation(np.delete(everything, picks))
        if len(others) <= size:
            return others
        found = others[:0]
        for first in range(0, len(others), size):
            if len(found) >= size:
                break
            batch = others[first : first + size]
            found = np.append(found, batch[self._limits.fits(batch)])
        return found[:size]

    @property
    def selected(self) -> list[int]:
        return [*self._run.initial, *self._elements[self.movable].tolist()]

    @property
    def sweep_work(self) -> float:
        return max(len(self.movable), 1) * self._step_work

    def fill(self) -> None:
        """Add the best candidate for as long as any fits."""
        while True:
            self._run.checkpoint()
            self._run.work += self._step_work
            losses = self._pool.losses(None) + self._closed
            added = self._best_fitting(losses, np.inf, None)
            if added is None:
                return
            self._change(None, added)
            self.movable.append(added)

    def sweep(self, rising: float) -> bool:
        """Give each pick a turn, of which about a share `rising` go uphill. Tell if any moved."""
        size = len(self._elements)
        loss = self._pool.loss
        margin = SETTINGS.least_gain * loss
        if rising:
            first = SETTINGS.first_temperature * loss / max(len(self.movable), 1)
            self._temperature = min(self._temperature or first, loss)
        starts = self._run.rng.integers(size + 1, size=len(self.movable)).tolist()
        moved = False
        for place in self._run.rng.permutation(len(self.movable)).tolist():
            self._run.checkpoint()
            self._run.work += self._step_work
            removed = self.movable[place]
            losses = plain = self._pool.losses(removed)
            level = plain[removed] + margin
            if rising:
                losses = self._noise[starts[place] : starts[place] + size] * -self._temperature
                losses += plain
            staying = losses[removed] - margin
            losses += self._closed
            added = self._best_fitting(losses, staying, removed)
            if rising:
                rose = added is not None and plain[added] > level
                self._temperature *= math.exp(SETTINGS.warming * (1 - rose / rising))
            if added is not None:
                self._change(removed, added)
                self.movable[place] = added
                moved = True
        return moved

    def _best_fitting(self, losses: Floats, limit: float, removed: int | None) -> int | None:
        """Ask in growing batches, since a user's rule may be slow."""
        best = int(losses.argmin())
        if not losses[best] < limit:
            return None
        if self._counted and removed is not None:
            return best
        instead_of = None if removed is None else int(self._elements[removed])
        if self._limits.fits(self._elements[[best]], instead_of)[0]:
            return best
        better = (losses < limit).nonzero()[0]
        self._run.work += costs.SORTED * len(better)
        better = better[losses[better].argsort()]
        first = 1
        while first < len(better) and not self._counted:
            batch = better[first : 16 * first]
            if (fitting := self._limits.fits(self._elements[batch], instead_of)).any():
                return int(batch[fitting.argmax()])
            first *= 16
        return None

    def _change(self, removed: int | None, added: int) -> None:
        self._pool.change(removed, added)
        self._closed[added] = np.inf
        if removed is not None:
            self._closed[removed] = 0.0
        if removed is not None and self._counted:  # a swap changes no count
            return
        if removed is not None:
            self._limits.remove(int(self._elements[removed]))
        self._limits.add(int(self._elements[added]))
