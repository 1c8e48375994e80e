"""Can feasible picks serve every client within a radius? Covers of a few clients tell.

The clients that matter are found as needed: whoever a cover leaves too far away becomes a witness.
"""

import attrs
import numpy as np

from submodkit._algorithms import farthest
from submodkit._algorithms.greedy import run_every_rule
from submodkit._algorithms.reach import Verdict, reach
from submodkit._algorithms.set_cover import SetCover
from submodkit._base import costs
from submodkit._base.arrays import Floats, Indices, highest
from submodkit._base.memory import require_memory
from submodkit._bounds.witnesses import least_cost
from submodkit._engine.run import Run, nested
from submodkit._matrix.gaps import leaders
from submodkit._matrix.sets import Sets
from submodkit._model.cheapest import Cheapest
from submodkit._model.problem import Problem
from submodkit._model.shapes import Radius
from submodkit.functions._incidence import coverage_of

MOST_CANDIDATES = 5000  # beyond so many, covers are sought among a sample
MOST_ENTRIES = 25_000_000  # candidates times witnesses


class Radii:
    """Holds the distances from a pool of candidates to the witnesses.

    Attributes:
        whole: Whether all candidates take part, so that a failure is a proof.
    """

    def __init__(self, run: Run, radius: Radius, witnesses: Indices, *, exact: bool) -> None:
        self._run, self._radius, self._exact = run, radius, exact
        count, width = radius.distances.shape
        self._initial, self._last = np.array(run.initial, np.intp), np.array(run.selected, np.intp)
        self.whole, self._pool = exact or count <= MOST_CANDIDATES, np.arange(count)
        if not self.whole:
            sample = run.rng.choice(count, MOST_CANDIDATES, replace=False)
            gaps = radius.nearest(self._last, run.clock).costs[0]
            remote = highest(gaps, MOST_CANDIDATES // 10 * radius.distances.self_serving + 1)
            self._pool = np.unique(np.concatenate([sample, self._last, remote[remote < count]]))
        self._clients, self._matrix = witnesses[:0], np.empty((len(self._pool), 0))
        few = width <= 20 * len(self._last) + 100 and width * len(self._pool) <= MOST_ENTRIES
        self._call(np.arange(width) if few else witnesses)
        self._budget = _single_budget(run, count)

    def between(self, low: float, high: float) -> Floats:
        """Return the radii from `low` to below `high` at which a verdict can change."""
        self._run.clock.work += costs.BATCH + costs.NUMPY * self._matrix.size
        return self._matrix[(low <= self._matrix) & (self._matrix < high)]

    def above(self, radius: float) -> float:
        return float(self._matrix[self._matrix > radius].min(initial=np.inf))

    def serve(self, radius: float, work: float, end: float) -> Verdict:
        """Offer the run what turns up. Each cover may take so much `work`."""
        run = self._run
        while self._exact or run.clock.work < end:
            verdict, cover = self._cover(radius, work)
            if verdict is not Verdict.REACHED:
                return verdict if self.whole else Verdict.UNKNOWN
            selection = farthest.begin(run, cover.tolist())
            finder = farthest.Serving(selection, self._radius.distances)
            self._last = farthest.finish(run, selection, finder)
            if (run.best.loss or 0.0) <= radius:
                return Verdict.REACHED
            nearest = self._radius.nearest(cover, run.clock)
            missed = (nearest.costs[0] > radius).nonzero()[0]
            run.clock.work += costs.SORTED * len(missed)
            some = run.rng.permutation(missed)[: len(cover)]
            if not self._call(np.append(leaders(nearest.who, nearest.costs[0], missed, 1), some)):
                break
        return Verdict.UNKNOWN

    def refute(self, radius: float, work: float) -> Verdict:
        """Try only to show that it cannot be done."""
        run, distances = self._run, self._radius.distances
        if self._budget is None:
            return self._cover(radius, work)[0] if self.whole else Verdict.UNKNOWN
        best = Cheapest(*self._budget)
        sets, paid = self._sets(radius, best.costs), best.cost_of(self._initial)
        if self.whole:
            SetCover(run, sets, best, self._initial).bound(work)
        else:
            sets = sets.part(sets.costs > 0, (sets.costs == 0).nonzero()[0])
            clients, goal = self._clients[sets.item_names], best.limit - paid
            best.prove(
                paid + least_cost(distances, radius, sets, clients, best.costs, goal, run.clock)
            )
        return Verdict.IMPOSSIBLE if best.proven and best.selected is None else Verdict.UNKNOWN

    def _call(self, clients: Indices) -> bool:
        """Add witnesses. Return whether there were new ones, and room for them."""
        new = np.setdiff1d(clients, self._clients)
        size = self._matrix.size + len(new) * len(self._pool)
        if size > MOST_ENTRIES and not self._exact:
            return False
        require_memory(40 * size, "exact on these centres", "use 'auto'")
        block = self._radius.distances.block(self._pool, new, self._run.clock)
        self._clients, self._matrix = (
            np.append(self._clients, new),
            np.hstack([self._matrix, block]),
        )
        return bool(len(new))

    def _incidence(self, radius: float) -> tuple[Indices, Indices]:
        self._run.clock.work += 4 * costs.BATCH + 2 * costs.NUMPY * self._matrix.size
        owners, items = (self._matrix <= radius).nonzero()
        return owners, items

    def _sets(self, radius: float, each: Floats) -> Sets:
        weights = np.ones(len(self._clients))
        sets = Sets.of_entries(*self._incidence(radius), each[self._pool], weights)
        sets = attrs.evolve(sets, set_names=self._pool)
        return sets.part(np.ones(len(self._pool), np.bool_), self._pool.searchsorted(self._initial))

    def _cover(self, radius: float, work: float) -> tuple[Verdict, Indices]:
        run, count = self._run, self._radius.distances.shape[0]
        if self._budget is not None:
            best = Cheapest(*self._budget)
            solver = SetCover(run, self._sets(radius, best.costs), best, self._initial)
            solver.solve(work, exact=self._exact, start=self._last)
            if best.selected is not None:
                return Verdict.REACHED, best.selected
            return Verdict.IMPOSSIBLE if best.proven else Verdict.UNKNOWN, self._last
        owners, items = self._incidence(radius)
        if len(np.unique(items)) < len(self._clients):
            return Verdict.IMPOSSIBLE, self._last
        weights = np.ones(len(self._clients))
        function = coverage_of(Sets.of_entries(self._pool[owners], items, np.ones(count), weights))
        inner = nested(run, Problem(function, run.problem.constraints), run.initial)
        inner.offer(self._last)
        run_every_rule(inner)
        verdict = reach(inner, len(weights), work, exact=self._exact)
        return verdict, np.array(inner.selected, np.intp)


def _single_budget(run: Run, count: int) -> tuple[Floats, float] | None:
    """Return costs and a budget, if the constraints come to just that once spare room is filled."""
    if all(family.is_cardinality for family in run.families):
        return np.ones(count), min([count, *(family.limits.item() for family in run.families)])
    family, each = run.families[0], run.families[0].costs.astype(np.float64)
    rounded = family.costs.dtype.kind == "i" and each.sum() >= 2**53
    if len(run.families) > 1 or len(family.limits) > 1 or rounded or each.max() > 1e150:
        return None
    return each, min(float(family.limits.item()), 2 * float(each.sum()))
