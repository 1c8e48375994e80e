"""The search among covers, where some pairs are unreachable.

Near the fewest picks that reach everyone, almost every swap leaves a client out, so the covers are
not connected by swaps. This search passes through sets that are no covers. It minimises

    Σ_j min(highest_j + penalty_j, min_{i∈S} c_ij) + Σ_{i∈S} opening_i,

where highest_j is client j's highest finite cost. Each step draws a client, often one that is left
out, and tries the best swap that brings in one of its candidates. The penalties then adapt:

- That of each client that is left out rises, which leads back to a cover.
- All decay while the set costs no less than the best cover, which leads to shorter distances.

References:
    Morris, 1993, The breakout method for escaping from local minima.
    Zhang, Lü, Su, Li, Fang and Ma, 2020, Vertex weighting-based tabu search for p-center problem.
"""

import attrs
import numpy as np

from submodkit._base import costs
from submodkit._data.cost_matrix import starts_of
from submodkit._engine.run import Run
from submodkit._model.ledger import Ledger
from submodkit.functions._facility.core_problem import VARIATES, Solution, with_nobody
from submodkit.functions._facility.swaps import new_seed


@attrs.frozen
class WeightingSettings:
    """The unit of penalties and temperatures is the mean cost of a pick's clients."""

    first_penalty: float = 0.1
    rise: float = 0.01  # of a penalty, at each step that leaves its client out
    decay: float = 0.9  # the factor on all penalties,
    period: int = 50  # after so many steps that cost no less than the best cover
    tenure: int = 3  # the most steps for which a dropped pick stays out
    focus: float = 0.5  # the chance that a step draws a client that is left out
    temperature: float = 0.01
    work_at_once: float = 0.02 * costs.SECOND


SETTINGS = WeightingSettings()


class ClientWeighting:
    """The search keeps its set and its penalties from one call to the next.

    A cover must reach the clients that the first solution reaches. All other clients are ignored.
    """

    name = "client weighting"

    def __init__(self, run: Run, solution: Solution) -> None:
        instance = solution.sample.instance
        self._run = run
        everyone = np.arange(instance.n)
        reached = ((solution.first < instance.unserved) & (instance.weights > 0)).nonzero()[0]
        weights = instance.weights[reached]
        radii = instance.unserved[reached]
        listed = instance.matrix.shortlist(everyone, radii, weights, reached, run.clock)
        rows, clients, values = listed.entries(everyone)
        order = np.lexsort((values, clients))
        client_starts = starts_of(np.bincount(clients, minlength=len(reached)))
        starts = np.append(listed.starts, listed.starts[-1]).astype(np.uint64)
        opening = np.zeros(instance.n) if instance.opening is None else instance.opening.copy()
        opening[list(run.initial)] = -np.inf
        self._problem = (
            (starts, listed.clients, listed.costs),
            (client_starts.astype(np.uint64), rows[order].astype(np.uint32), values[order]),
            values[order[client_starts[1:] - 1]],
            np.append(opening, 0.0),
        )
        run.clock.work += 10 * costs.BATCH + 2 * costs.SORTED * len(values)

        picks = solution.picks
        self._budgets = budgets = with_nobody(Ledger(run.families).flat(instance.n), everyone)
        np.subtract.at(budgets.room, budgets.slots[picks], budgets.costs[picks])
        self._places = np.full(instance.n, -1)
        self._places[picks] = 0
        service = float((solution.first[reached] * weights).sum())
        opened = float(opening[picks].sum(where=opening[picks] > -np.inf))
        self._lowest = service + opened
        self._unit = (service + abs(opened)) / len(picks)
        self._penalties = np.full(len(reached), SETTINGS.first_penalty * self._unit)

    def search(self, work: float) -> None:
        """Offer the run each cheaper cover."""
        from submodkit._base.park_miller import MODULUS
        from submodkit.functions._facility.weighting_kernels import Rules, Scratch, walk

        run = self._run
        size = len(self._places)
        width = len(self._penalties)
        end = run.clock.work + work
        while run.clock.work < end and not run.proven:
            run.checkpoint()
            rules = Rules(
                rise=SETTINGS.rise * self._unit,
                decay=SETTINGS.decay,
                period=SETTINGS.period,
                tenure=SETTINGS.tenure,
                focus=SETTINGS.focus,
                noise=run.rng.exponential(SETTINGS.temperature * self._unit, VARIATES),
            )
            scratch = Scratch(
                paid=np.empty((width, 2)),
                who=np.empty((width, 2), np.uint32),
                losses=np.zeros(size + 1),
                spared=np.zeros((size + 1, 2)),
                tabu=np.zeros(size + 1, np.intp),
                missed=np.empty(2 * width, np.intp),
                picks=np.empty(size + 1, np.intp),
            )
            best = np.full(size, -1)
            self._lowest, looks = walk(
                self._problem,
                (*self._budgets,),
                rules,
                (self._places, self._penalties, best),
                scratch,
                self._lowest,
                min(end - run.clock.work, SETTINGS.work_at_once) / costs.SCATTERED,
                new_seed(run) % (MODULUS - 1) + 1,
            )
            run.clock.work += 4 * costs.BATCH + costs.SCATTERED * looks
            if (best >= 0).any():
                run.offer((best >= 0).nonzero()[0])
