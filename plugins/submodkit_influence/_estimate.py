"""The spread of given seeds, with a confidence interval."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from submodkit.extend import real_number, whole_number
from submodkit_influence._confidence import checked_risk, highest_chance, lowest_chance, stream
from submodkit_influence._load import load_graph
from submodkit_influence._sampling import Sampler

_PILOT_HITS = 200
_PILOT_SHARE = 0.05  # of the visits
_LEAST_SETS = 4096  # where all the pilot's were met
VISITS = 30_000_000  # to nodes: a few seconds


@attrs.frozen
class Estimate:
    """An estimate of the spread of some seeds, with a confidence interval. `simulate` returns it.

    Attributes:
        spread: The estimated total worth of the nodes that end up active, including the seeds.
        lower_bound: The lower end of the confidence interval.
        upper_bound: The upper end of the confidence interval.
        confidence: The probability with which such an interval contains the true spread.

    Examples:
        Ann activates Bob half of the time, so the true spread is 1.5.

        >>> import submodkit_influence as influence
        >>> estimate = influence.simulate([("ann", "bob", 0.5)], ["ann"])
        >>> estimate.lower_bound <= 1.5 <= estimate.upper_bound, estimate.confidence
        (True, 0.99)
    """

    spread: float
    lower_bound: float
    upper_bound: float
    confidence: float


def simulate(
    graph: Any,
    seeds: Iterable[Hashable],
    model: str = "cascade",
    probability: float | str | None = None,
    confidence: float = 0.99,
    *,
    worth: Any = None,
    tolerance: float = 0.005,
    seed: int = 0,
) -> Estimate:
    """Estimate the spread of given seeds, with a confidence interval.

    Use it to judge seeds that come from elsewhere, such as the nodes with the most neighbours.

    Args:
        graph: The network, in any form that `load_graph` accepts or returns.
        seeds: The names of the nodes that start active.
        model: `"cascade"` or `"threshold"`, as for `solve`.
        probability: The edges' probabilities, as for `solve`.
        confidence: The probability with which the interval should contain the true spread.
        worth: What each node counts for, as for `solve`.
        tolerance: How far the interval should reach to each side, as a share of the spread. The
            interval is wider if this precision would take more than a few seconds.
        seed: The seed of the random numbers.

    Cost:
        Preparing a graph of m edges takes O(m log m) time and O(m) memory. The number of sampled
        sets grows as (total worth / spread) / tolerance², up to about 30 million visits to nodes in
        all. The sets are not stored.

    Examples:
        >>> import submodkit_influence as influence
        >>> chain = [("ann", "bob"), ("bob", "cy")]
        >>> estimate = influence.simulate(chain, ["ann"], probability=0.4)
        >>> round(estimate.spread, 1)  # 1 + 0.4 + 0.16
        1.6
    """
    loaded = load_graph(graph)
    return estimate(
        Sampler.of(loaded, model, probability, worth),
        loaded.positions(seeds, "seeds"),
        checked_risk(confidence),
        real_number(tolerance, "tolerance", 0, 1, strict=True),
        stream(whole_number(seed, "seed"), "simulate"),
    )


def estimate(
    sampler: Sampler, seeds: Sequence[int], risk: float, tolerance: float, rng: np.random.Generator
) -> Estimate:
    """Size the sample by a pilot, which does not count itself."""
    from scipy.special import ndtri

    count = hits = visits = 0
    while hits < _PILOT_HITS and visits < _PILOT_SHARE * VISITS and seeds:
        count = 4 * count or 4
        hits, visits = sampler.count_hits(count, rng, seeds)
    odds_against = (count - hits + 1) / (hits + 1)
    wanted = max(odds_against * (ndtri(risk / 2) / max(tolerance, 1e-9)) ** 2, _LEAST_SETS)
    return measure(sampler, seeds, risk, int(min(wanted, count * VISITS / (visits or 1))) + 1, rng)


def measure(
    sampler: Sampler, seeds: Sequence[int], risk: float, count: int, rng: np.random.Generator
) -> Estimate:
    """Look once at `count` fresh sets. Each end of the interval fails with half the risk."""
    if not seeds:
        return Estimate(0.0, 0.0, 0.0, 1 - risk)
    hits, _ = sampler.count_hits(count, rng, seeds)
    lowest = lowest_chance(hits, count, risk / 2)
    highest = highest_chance(hits, count, risk / 2)
    own = float(sampler.worth[sorted(set(seeds))].sum())  # the seeds are active for certain
    spread, lower, upper = (
        max(sampler.total_worth * chance, own) for chance in (hits / count, lowest, highest)
    )
    return Estimate(spread, lower, upper, 1 - risk)
