"""Choose seeds by maximising coverage on a sample of reverse-reachable sets.

The statement has two halves, and each fails with at most half the risk, 1 − confidence.

- The optimum. Fix an optimal set S*, which does not depend on the sample. The core proves that no
  feasible set meets more than U of the sets, so neither does S*, and a confidence bound for U hits
  limits its spread. The sample's size is one of `SIZES`, and each of those has an equal share of
  this half. So the bound holds at all of them at once, whichever the data make us stop at.
- The seeds. They fit the sample that chose them too well, so a fresh one measures their spread.

References: Tang, Tang, Xiao and Yuan, 2018, Online processing algorithms for influence
maximization.
"""

import functools
import math
import sys
import time
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple, cast

import attrs
import numpy as np

import submodkit as sk
from submodkit.extend import Algorithm, real_number, whole_number
from submodkit_influence._confidence import checked_risk, highest_chance, stream
from submodkit_influence._estimate import VISITS, measure
from submodkit_influence._graph import Graph
from submodkit_influence._load import load_graph
from submodkit_influence._sampling import Sampler
from submodkit_influence._sets import Sets

SIZES = [2**power for power in range(4, 31)]


@attrs.frozen
class GrowthSettings:
    """The sample doubles until its margin of error, and what the last doubling gained, are small.

    Attributes:
        tolerance: The share of the spread that counts as small.
        memory: The bytes that the sample, and the search on it, may take.
        first_look: A cheap sample doubles unseen up to this / tolerance² sets.
        cheap: Up to so many entries doubling costs little,
        cheap_share: and goes on until the gain is this share of the tolerance.
        fresh: The fresh sample is up to so many times as large.
        entries_per_effort: The search's effort grows with the sample, since its steps take longer,
        efforts: within these limits.
    """

    tolerance: float = 0.03
    memory: float = 2e9
    first_look: float = 100.0
    cheap: int = 3_000_000
    cheap_share: float = 0.1
    fresh: int = 4
    entries_per_effort: float = 1e7
    efforts: tuple[float, float] = (0.06, 1.0)


@attrs.frozen(kw_only=True)
class Answer:
    """The seeds that `solve` chose, with their spread and a bound on the best possible spread.

    The two bounds are statistical. With a probability of at least `confidence`, both are true.

    Attributes:
        seeds: The names of the seeds. Those from `initial` come first. Each later seed is the one
            that adds most to the seeds before it.
        spread: The expected total worth of the nodes that end up active, including the seeds. It is
            estimated on a new sample, which played no part in choosing the seeds.
        spread_lower_bound: A lower bound on the true spread of these seeds.
        optimum_upper_bound: An upper bound on the spread of any feasible seeds that include
            `initial`.
        confidence: A lower bound on the probability that both bounds are true.
        samples: The number of reverse-reachable sets on which the seeds were chosen.
        limited_by: `"memory"` or `"time"` if that limit kept the sample smaller than the tolerance
            asks for, and `None` otherwise.
        stop_reason: Why the search on the sample stopped.

    Examples:
        >>> import submodkit_influence as influence
        >>> answer = influence.solve([("ann", "bob"), ("bob", "cy")], 1, probability=1.0)
        >>> answer.seeds, answer.spread, answer.optimum_upper_bound
        (['ann'], 3.0, 3.0)
        >>> answer.ratio > 0.99
        True
    """

    seeds: list[Any]
    spread: float
    spread_lower_bound: float
    optimum_upper_bound: float
    confidence: float
    samples: int
    limited_by: str | None
    stop_reason: sk.StopReason

    @property
    def ratio(self) -> float:
        """The seeds reach at least this share of the optimum, at the stated confidence."""
        bound = self.optimum_upper_bound
        return self.spread_lower_bound / bound if bound else 1.0

    @property
    def statement(self) -> str:
        """A phrase that states `ratio` and `confidence`, for use in a report."""
        share = math.floor(1000 * self.ratio) / 10
        return f"at least {share:g}% of the optimum, with {100 * self.confidence:.12g}% confidence"


def solve(
    graph: Any,
    limits: Any,
    model: str = "cascade",
    probability: float | str | None = None,
    confidence: float = 0.99,
    *,
    initial: Iterable[Hashable] = (),
    worth: Any = None,
    tolerance: float = 0.03,
    memory: float = 2e9,
    algorithm: str | Algorithm = "auto",
    time_limit: float | None = None,
    seed: int = 0,
) -> Answer:
    r"""Choose the seeds with the largest spread.

    It draws a sample of reverse-reachable sets, and chooses seeds that lie in as many of these sets
    as possible. That is a maximum coverage problem, because for a random such set R

    $$\text{spread}(S) = \text{total worth} \cdot \Pr(S \cap R \ne \emptyset).$$

    Args:
        graph: The network, in any form that `load_graph` accepts or returns.
        limits: The number of seeds, or any constraints of `submodkit`. Constraints must list the
            nodes in the order of `Graph.nodes`.
        model: In the independent cascade model, `"cascade"`, a newly active node has one chance to
            activate each neighbour, with the edge's probability. In the linear threshold model,
            `"threshold"`, a node becomes active when the weights of the edges from its active
            neighbours sum to more than its random threshold.
        probability: One probability for all edges, or `"in-degree"`, which gives an edge 1 divided
            by the number of edges into its target. The default is to use the graph's weights, or
            `"in-degree"` if it has none.
        confidence: The probability with which both bounds of the answer must be true.
        initial: The names of seeds that are already chosen. They count against the limits.
        worth: What each active node counts for, as a list in the order of `Graph.nodes` or a
            mapping from names. A node whose worth is not given counts 1.
        tolerance: The sample grows until its margin of error is at most this share of the spread.
        memory: The number of bytes that the sample and the search on it may use.
        algorithm: The algorithm for the coverage problem, as for `submodkit.maximize`.
        time_limit: The number of seconds for sampling and searching. Estimating the final spread
            takes additional time.
        seed: The seed of the random numbers. It fixes the answer, whatever the number of threads.

    Cost:
        The number of sampled sets grows as (total worth / spread) / tolerance². Time and memory are
        roughly in proportion to the total size of those sets, plus the size of the graph. The
        sample stops growing before it would exceed `memory`.

    Examples:
        >>> import submodkit_influence as influence
        >>> edges = [("ann", "bob"), ("ann", "cy"), ("bob", "cy"), ("dee", "eve")]
        >>> answer = influence.solve(edges, 2, probability=1.0)
        >>> answer.seeds, answer.spread
        (['ann', 'dee'], 5.0)
    """
    loaded = load_graph(graph)
    instance = Instance(
        loaded,
        Sampler.of(loaded, model, probability, worth),
        limits,
        initial,
        confidence,
        settings_of(tolerance, memory),
        seed,
    )
    return instance.answer(instance.maximize(algorithm, time_limit))


def settings_of(tolerance: float, memory: float) -> GrowthSettings:
    return GrowthSettings(
        real_number(tolerance, "tolerance", 0, 1, strict=True),
        real_number(memory, "memory, in bytes,", 1e6),
    )


class Sample(NamedTuple):
    problem: sk.Problem  # its value is the spread that the sample suggests
    size: int
    entries: int
    limited_by: str | None


class Instance:
    """A checked question, which draws its sample when that is first needed."""

    def __init__(
        self,
        graph: Graph,
        sampler: Sampler,
        limits: Any,
        initial: Iterable[Hashable],
        confidence: float,
        settings: GrowthSettings,
        seed: int,
    ) -> None:
        self.graph = graph
        self.sampler = sampler
        self.initial = graph.positions(initial, "initial")
        self.risk = checked_risk(confidence)
        self.confidence = float(confidence)
        self.settings = settings
        self.seed = whole_number(seed, "seed")
        self._sampling_ends = math.inf
        # With such labels, the core warns of pandas data that lists the nodes in another order.
        pandas = sys.modules.get("pandas")
        labels = (
            pandas.Series(0, pandas.Index(graph.nodes, tupleize_cols=False)) if pandas else None
        )
        checked = sk.Problem(sk.functions.Modular(sampler.worth), limits, labels=labels)
        self.constraints = checked.constraints

    @functools.cached_property
    def sample(self) -> Sample:
        settings = self.settings
        rng = stream(self.seed, "choose")
        sets = Sets.joined(self.sampler.draw(SIZES[0], rng, [], Sets.of))
        seeds = self.initial
        while not (limited_by := self._limit(sets)):
            cheap = sets.entries < settings.cheap
            if not cheap or sets.count * settings.tolerance**2 >= settings.first_look:
                problem = self._problem(sets)
                greedy = sk.maximize(problem, "density", initial=self.initial)
                if greedy.stop_reason is sk.StopReason.INTERRUPTED:
                    raise KeyboardInterrupt
                margin = self._widened(greedy.value, sets.count) - greedy.value
                gain = greedy.value - cast("sk.SetFunction", problem.function)(seeds)
                small = settings.tolerance * greedy.value
                settled = gain <= small * (settings.cheap_share if cheap else 1)
                if not greedy.selected or (margin <= small and settled):
                    return Sample(problem, sets.count, sets.entries, None)
                seeds = greedy.selected
            sets = Sets.joined([sets, *self.sampler.draw(sets.count, rng, [], Sets.of)])
        return Sample(self._problem(sets), sets.count, sets.entries, limited_by)

    def maximize(
        self, algorithm: str | Algorithm, time_limit: float | None, **options: Any
    ) -> sk.Result:
        """Sample and search. No doubling starts after a third of the time."""
        seconds = math.inf
        if time_limit not in (None, math.inf):
            seconds = real_number(time_limit, "time_limit")
        began = time.perf_counter()
        self._sampling_ends = began + seconds / 3
        problem = self.sample.problem
        left = max(seconds - (time.perf_counter() - began), seconds / 3)
        options["certify"] = True
        return sk.maximize(
            problem, algorithm, initial=self.initial, seed=self.seed, time_limit=left, **options
        )

    def answer(self, result: sk.Result) -> Answer:
        """Judge a result of the sample's problem."""
        sample = self.sample
        count = int(sample.size * np.clip(VISITS / sample.entries, 1, self.settings.fresh))
        # Only the lower end of this interval is used, which has half the risk.
        fresh = measure(self.sampler, result.selected, self.risk, count, stream(self.seed, "judge"))
        bound = self.sampler.total_worth
        if result.upper_bound is not None:
            bound = self._widened(result.upper_bound, sample.size)
        return Answer(
            seeds=[self.graph.nodes[node] for node in self._ranked(result.selected)],
            spread=fresh.spread,
            spread_lower_bound=fresh.lower_bound,
            optimum_upper_bound=max(bound, fresh.spread),
            confidence=self.confidence,
            samples=sample.size,
            limited_by=sample.limited_by,
            stop_reason=result.stop_reason,
        )

    def _limit(self, sets: Sets) -> str | None:
        """Say what forbids another doubling."""
        if 2 * sets.peak_bytes > self.settings.memory or sets.count == SIZES[-1]:
            return "memory"
        return "time" if time.perf_counter() > self._sampling_ends else None

    def _problem(self, sets: Sets) -> sk.Problem:
        spread = self.sampler.total_worth / sets.count * sets.coverage(len(self.graph.nodes))
        effort = np.clip(sets.entries / self.settings.entries_per_effort, *self.settings.efforts)
        return sk.Problem(spread, self.constraints, algorithms={"auto": sk.Auto(float(effort))})

    def _widened(self, spread: float, size: int) -> float:
        """Return a confidence bound on a spread that is at most `spread` on the sample."""
        total = self.sampler.total_worth
        return total * highest_chance(spread / total * size, size, self.risk / 2 / len(SIZES))

    def _ranked(self, seeds: list[int]) -> list[int]:
        """Return the seeds in the order in which greedy would take them."""
        excluded = np.ones(len(self.graph.nodes), np.int64)
        excluded[seeds] = 0
        among_seeds = sk.Problem(self.sample.problem.function, sk.Knapsack(excluded, 0))
        ranked = sk.maximize(among_seeds, "uc", initial=self.initial).selected
        return list(dict.fromkeys([*ranked, *seeds]))
