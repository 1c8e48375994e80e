"""Multi-start local search for max-min dispersion with few picks, over all candidates.

A start takes some picks at random and the rest by farthest-first. A sweep then moves each pick in
turn to the candidate that is farthest from the others, which never lowers the least distance.
Several starts advance together, since a block of distances costs far less than its rows one by one.
The worst of them drop out after each sweep.

References:
    Ghosh, 1996, Computational aspects of the maximum diversity problem.
"""

import math

import attrs
import numpy as np

from submodkit._base import costs, thresholds
from submodkit._base.arrays import Array, Indices
from submodkit._data.distances import Distances
from submodkit._engine.run import Run
from submodkit._methods.node import after_initial
from submodkit._model.family import counts_alone


@attrs.frozen
class RestartSettings:
    most_starts: int = 600  # for an effort of 1
    together: int = 32  # starts, at most
    entries: int = 1 << 22  # distances from the picks of those starts to the candidates, at most
    sweeps: int = 30  # of one start, at most
    full_sweeps: int = 3  # that every start makes
    survivors: float = 0.85  # the share of the starts, by value, that make each further sweep
    perturbed_share: float = 0.5  # of the starts
    parents: int = 8  # the best distinct local optima, which those starts perturb
    replaced: int = 2  # picks of a parent, at most


SETTINGS = RestartSettings()


def suits_restarts(run: Run, count: int) -> bool:
    """A pool of sampled candidates is too coarse to improve a few picks, so those are restarted."""
    size = len(run.selected) - len(run.initial)
    few = 0 < size <= thresholds.DISPERSION_RESTART_UP_TO and len(run.selected) >= 2
    return few and size * count <= SETTINGS.entries and counts_alone(run.families)


def restart(run: Run, distances: Distances, effort: float, work: float) -> None:
    """Offer the best of many starts. `initial` stays."""
    run.clock.plan(work)
    run.checkpoint("restarts")
    end = run.clock.work + work
    count = distances.shape[0]
    initial = np.array(run.initial, np.intp)
    size = len(run.selected) - len(initial)
    together = min(SETTINGS.entries // (size * count), SETTINGS.together)
    to_initial = distances.nearest(initial, clock=run.clock).costs[0] / distances.reach
    to_initial[initial] = -np.inf
    to_initial[~after_initial(run).fits(np.arange(count))] = -np.inf
    to_initial = to_initial.astype(np.float32)

    optima = np.array([run.selected[len(initial) :]], np.intp)  # best first
    values = np.array([run.value / distances.reach], np.float32)
    made = 0
    while run.clock.work < end and made < effort * SETTINGS.most_starts and not run.proven:
        starts = _starts(run.rng, count, together, optima[: SETTINGS.parents])
        made += together
        found, picks = _descend(run, distances, to_initial, starts)
        run.offer(picks[found.argmax()])
        values = np.append(values, found)
        distinct = np.unique(-values, return_index=True)[1]
        values = values[distinct]
        optima = np.vstack([optima, picks])[distinct]


def _starts(rng: np.random.Generator, count: int, number: int, parents: Indices) -> Indices:
    """Return the picks of some starts as rows. Farthest-first is to choose those that are −1."""
    size = parents.shape[1]
    places = np.arange(size)
    drawn = rng.integers(count, size=(number, size))
    fresh = np.where(places <= rng.integers(size, size=(number, 1)), drawn, -1)
    # The replaced picks come last. Otherwise the next sweep would first move them back.
    kept = places < size - 1 - rng.integers(SETTINGS.replaced, size=(number, 1))
    perturbed = np.where(kept, rng.permuted(rng.choice(parents, number), axis=1), drawn)
    return np.where(rng.random((number, 1)) < SETTINGS.perturbed_share, perturbed, fresh)


def _descend(
    run: Run, distances: Distances, to_initial: Array, starts: Indices
) -> tuple[Array, Indices]:
    """Return the least distance and the picks of each start.

    Distances are held in single precision, as shares of `distances.reach`. An entry of
    −infinity bars a candidate.
    """
    count = len(to_initial)
    number, size = starts.shape
    values = np.empty(number, np.float32)
    picks = np.full_like(starts, -1)
    active = np.arange(number)
    rows = np.full((size, number, count), np.inf, np.float32)  # from each pick of an active start
    to_later = np.full_like(rows, np.inf)
    for sweep in range(SETTINGS.sweeps):
        each = np.arange(len(active))
        before = picks[active]
        values[active] = np.inf
        to_earlier = np.tile(to_initial, (len(active), 1))
        for at in range(size):
            run.checkpoint()
            run.clock.work += 20 * costs.CALL + costs.NUMPY / 2 * to_earlier.size
            to_others = np.minimum(to_earlier, to_later[at, : len(active)])
            new = to_others.argmax(axis=1)
            if not sweep:
                given = starts[:, at]
                new = np.where((given >= 0) & (to_others[each, given] >= 0), given, new)
            moved = (new != before[:, at]).nonzero()[0]
            if len(moved):
                rows[at, moved] = distances.block(new[moved], clock=run.clock) / distances.reach
                rows[at, moved, new[moved]] = -np.inf
            picks[active, at] = new
            values[active] = np.minimum(values[active], to_earlier[each, new])
            np.minimum(to_earlier, rows[at], out=to_earlier)

        moving = (picks[active] != before).any(axis=1)
        if sweep + 1 >= SETTINGS.full_sweeps:
            share = SETTINGS.survivors ** (sweep + 2 - SETTINGS.full_sweeps)
            moving &= values[active] >= np.sort(values)[-math.ceil(share * number)]
        if not moving.any():
            break
        if not moving.all():
            active = active[moving]
            rows = rows[:, moving]
        for at in range(size - 1, 0, -1):
            np.minimum(rows[at], to_later[at, : len(active)], out=to_later[at - 1, : len(active)])
    return values, picks
