"""The Lagrangian bound of the p-median problem, and of facility location in general.

The problem is to choose a feasible set S of candidates that minimises

    cost(S) = Σ_j min(u_j, min_{i∈S} c_ij) + Σ_{i∈S} opening_i,

where u_j is what client j pays if unserved; both u_j and c_ij include its weight. Relax "each
client is served exactly once" with a multiplier λ_j. For any λ_j ≤ u_j and any S, client j pays at
least λ_j − Σ_{i∈S} (λ_j − c_ij)⁺. Summed over the clients:

    cost(S) ≥ Σ_j λ_j − Σ_{i∈S} profit_i,   where   profit_i = Σ_j (λ_j − c_ij)⁺ − opening_i.

So −cost(S) lies below a linear function of S, which is the `Cut` that this file returns. The caller
(`_methods/dual_descent.py`) maximises it within the budgets: under a cardinality p, it takes the p
highest profits. That gives the bound, and a choice y. As it maximises, the most promising candidate
has the highest reduced cost. The subgradient for client j is Σ_i y_i · [c_ij < λ_j] − 1: how often
too many it is served. λ moves against it, by `DeflectedSubgradient`.

Invariant: λ_j ≤ cap_j ≤ u_j. The cap is the client's cost at a near pick of the incumbent. The
bound is valid because λ_j ≤ u_j. Profits need only the costs below the caps, because λ_j ≤ cap_j,
so those are listed once. At the best λ the bound is that of the LP, or weaker where a cap binds.

Two things change only how λ moves, and so cannot make a true cut wrong:

- Core. Where the list is too long, most steps use a core of promising candidates.
- Smoothing. Candidates that are alike are chosen all together or not at all, which makes λ swing.
  Early steps therefore follow a softened choice.

References:
    Cornuéjols, Fisher and Nemhauser, 1977, Location of bank accounts to optimize float.
    Beasley, 1993, Lagrangean heuristics for location problems.
    Nesterov, 2005, Smooth minimization of non-smooth functions.
"""

import copy
import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from submodkit._base import costs, thresholds
from submodkit._base.arrays import Floats, Indices, Mask, highest, totals
from submodkit._data.cost_matrix import Shortlist
from submodkit._engine.hooks import Cut, Relaxation
from submodkit._engine.run import Run
from submodkit._methods.sampling import priorities_of
from submodkit._methods.subgradient import DeflectedSubgradient, SubgradientSettings
from submodkit.functions._facility.core_problem import Sample, Solution, depth_for
from submodkit.functions._facility.instance import Instance, weighted_sum


@attrs.frozen
class BoundSettings:
    """The tuning values.

    Attributes:
        first_profit: At first each pick profits by this share of a low removal loss.
        first_quantile: That loss is this quantile among the picks.
        listed_per_client: Caps are set so that about so many candidates lie below each.
        short_list: A list of more entries gets lower caps, and is kept only if it is quick.
        list_speedup: Quick means that a step on it is so many times quicker than a pass.
        relist_below: The candidates are narrowed once fewer than this share are still free.
        precise_within: Precise costs take over once the gap is within so many rounding errors.
        listed_steps: It usually converges in so many steps, given a full list.
        passes: Without one, it usually converges in so many passes.
        opening_steps: Opening costs leave the number of picks open, and multiply both by this.
        reach_steps: Where unreachable pairs bind, the steps are multiplied by this.
        reach_room: A client's room is then at most so many mean costs of a client.
        core_per_pick: A core has so many candidates for each pick.
        core_extra: It has so many more besides.
        core_steps: So many steps on a core lie between two true cuts.
        use_memory: A candidate's use in earlier cores keeps this weight.
        smoothing: The first temperature is this share of the gap for each pick.
        smoothing_decay: Each step multiplies that share by this.
        least_smoothing: Below this share, smoothing ends.
        least_temperature: It is also skipped below this share of the lowest chosen profit.
        least_share: A candidate with a smaller share is left out of a softened choice.
        least_relative_share: But it stays if it has this part of the largest share.
        newton_steps: So many steps find the threshold of a softened choice.
        longest_newton_step: None moves it by more temperatures than this.
    """

    first_profit: float = 0.4
    first_quantile: float = 0.15
    listed_per_client: int = 200
    short_list: int = 4_000_000
    list_speedup: int = 6
    relist_below: float = 0.8
    precise_within: float = 10.0
    listed_steps: int = 120
    passes: int = 16
    opening_steps: int = 4
    reach_steps: int = 60
    reach_room: float = 5.0
    core_per_pick: int = 8
    core_extra: int = 200
    core_steps: int = 50
    use_memory: float = 0.25
    smoothing: float = 0.3
    smoothing_decay: float = 0.985
    least_smoothing: float = 0.3 / 20
    least_temperature: float = 1e-3
    least_share: float = 0.005
    least_relative_share: float = 0.05
    newton_steps: int = 6
    longest_newton_step: float = 2.0


SETTINGS = BoundSettings()
# Where unreachable pairs bind, a few multipliers must rise far above all costs of their clients.
# That takes a long memory, and a high rate that changes slowly.
_WHERE_REACH_BINDS = SubgradientSettings(
    momentum=0.99, lookahead=0.03, top_rate=8.0, rise=1.03, fall=0.997
)
_CERTAIN = 30  # temperatures above the threshold; a share is then 1, and exp must not overflow


class LagrangianBound(Relaxation):
    """The caller repeats: `core_cuts`, with a `step` after each; then `cut`, and a `step`.

    | Mode | When | Profits come from | Proves a bound |
    |---|---|---|---|
    | Full list | The list of all free candidates fits | That list, in `cut` | Yes |
    | Core | Otherwise | The core's list, in `core_cuts` | No |
    | Full pass | After each run of core steps | All costs, in `cut`; λ does not move | Yes |

    Once enough candidates are fixed, the full list fits. Costs are in single precision, where the
    rows are, until their rounding matters.
    """

    def __init__(self, instance: Instance, run: Run) -> None:
        picks = np.array(run.selected, np.intp)
        self.offset = instance.offset
        self.rounding = instance.rounding
        self._run = run
        self._precise = instance
        self._instance = instance.quicker(len(picks), proving=True)

        depth = depth_for(len(picks), instance.n, SETTINGS.listed_per_client)
        solution = Solution(Sample.whole(self._instance), picks, depth, run.clock)
        self._radii, self._list_length = self._choose_radii(solution)
        self._caps = self._radii * instance.weights
        self._multipliers, scales = _first_multipliers(solution)
        self._subgradient = DeflectedSubgradient(
            scales, _WHERE_REACH_BINDS if solution.reach_binds else None
        )
        self._smoothing = SETTINGS.smoothing
        self._true_gap = math.inf  # the lowest at any true cut
        self._profits = np.zeros(instance.n)  # of the last cut

        wanted = SETTINGS.core_per_pick * len(picks) + SETTINGS.core_extra
        self._core_size = min(wanted, math.ceil(thresholds.SHORTLIST_UP_TO / 2 / self._list_length))
        self._use = np.zeros(instance.n)  # how often the core steps chose each candidate lately
        self._core_list: Shortlist | None = None  # behind the last cut, if that was on a core

        self._rows = np.arange(instance.n)  # the candidates that are not fixed at 0
        self._full_list: Shortlist | None = None  # of all those, if it fits
        self._in_full_list = np.zeros(instance.n, np.bool_)
        self._restrict(self._rows)
        self.steps = SETTINGS.passes if self._full_list is None else SETTINGS.listed_steps
        if solution.reach_binds and self._full_list is not None:
            self.steps *= SETTINGS.reach_steps
        elif instance.opening is not None:
            self.steps *= SETTINGS.opening_steps

    # The cut and the step

    def cut(self) -> Cut:
        self._core_list = None
        if self._full_list is not None:
            return self._cut_on(self._full_list, self._rows)
        weights = self._instance.weights
        levels = self._multipliers / np.where(weights > 0, weights, np.inf)
        savings = self._instance.matrix.bulk_savings(self._rows, levels, weights, self._run.clock)
        return self._cut_from(levels * weights, self._rows, savings)

    def _cut_on(self, listed: Shortlist, rows: Indices) -> Cut:
        compiled = self._instance.compiled
        each = costs.SCATTERED / 2 if compiled else 4 * costs.NUMPY_SCATTERED
        self._run.clock.work += 10 * costs.CALL + each * float((listed.lengths(rows) + 8).sum())
        savings = listed.savings(self._multipliers, rows, compiled)
        return self._cut_from(self._multipliers, rows, savings)

    def _cut_from(self, multipliers: Floats, rows: Indices, savings: Floats) -> Cut:
        """`savings` are Σ_j (λ_j − c_ij)⁺ for the rows."""
        # Only distances are rounded, so the true service cost is at least this share of ours.
        share = 1 - self._instance.matrix.rounding
        profits = np.zeros(self._instance.n)
        profits[rows] = share * savings
        if self._instance.opening is not None:
            # The difference cancels, so the caller's allowance for rounding would not cover it.
            profits = profits * (1 + self.rounding) - self._instance.opening
        self._profits = profits
        return Cut(-share * float(multipliers.sum()), profits)

    def step(self, choice: Floats, gap: float) -> None:
        listed = self._core_list
        if listed is not None:
            self._use = self._use + choice
        else:
            self._true_gap = min(self._true_gap, gap)
            listed = self._full_list
        if listed is None:
            return  # the next core steps do the moving

        self._smoothing *= SETTINGS.smoothing_decay
        if self._smoothing >= SETTINGS.least_smoothing:
            lowest_gap = min(gap, self._subgradient.lowest_gap)
            choice = _softened(choice, self._profits, self._smoothing * lowest_gap)

        entries = float(listed.lengths((choice > 0).nonzero()[0]).sum())
        width = self._instance.width
        self._run.clock.work += 40 * costs.CALL + costs.NUMPY * (8 * width + entries / 2)
        surplus = listed.coverage(self._multipliers, choice, self._instance.compiled) - 1
        self._multipliers = self._subgradient.move(
            self._multipliers, surplus, gap, -math.inf, self._caps
        )

    # The shortlist

    def _choose_radii(self, solution: Solution) -> tuple[Floats, float]:
        """Return the caps before weights, and the mean length of a candidate's list below them."""
        instance = self._instance
        everyone = np.arange(instance.n)
        length = instance.list_length(everyone, solution.radii)
        if instance.n * length > SETTINGS.short_list:  # lower caps cost a little of the bound
            lower = np.minimum(solution.second, solution.radii)
            shorter = instance.list_length(everyone, lower)
            if self._worth_listing(instance.n, shorter):
                return lower, shorter
        return solution.radii, length

    def _worth_listing(self, rows: int, length: float) -> bool:
        most = thresholds.SHORTLIST_UP_TO
        if SETTINGS.list_speedup * costs.SCATTERED * length >= self._instance.matrix.row_cost:
            most = min(most, SETTINGS.short_list)
        return rows * length <= most

    def _list(self, rows: Indices) -> Shortlist:
        instance = self._instance
        clock = self._run.clock
        listed = instance.matrix.shortlist(rows, self._radii, instance.weights, clock=clock)
        return listed.placed(rows, instance.n)

    def _restrict(self, rows: Indices) -> None:
        """Go on with only these candidates. Once they are few enough, list them all."""
        self._rows = rows
        if self._full_list is None or not self._in_full_list[rows].all():
            fits = self._worth_listing(len(rows), self._list_length)
            self._full_list = self._list(rows) if fits else None
            self._in_full_list = np.zeros(self._instance.n, np.bool_)
            self._in_full_list[rows] = True

    # The core

    def core_cuts(self, reduced_costs: Floats) -> Iterator[Cut]:
        rows = (reduced_costs > -np.inf).nonzero()[0]
        error = self._instance.matrix.rounding * abs(float(self._multipliers.sum()))
        if self._instance is not self._precise and self._true_gap < SETTINGS.precise_within * error:
            self._instance = self._precise
            self._full_list = None
            self._restrict(rows)
        elif len(rows) < SETTINGS.relist_below * len(self._rows):
            self._restrict(rows)
        if self._full_list is not None:
            return
        core = self._next_core(rows, reduced_costs)
        self._core_list = listed = self._list(core)
        self._subgradient.resume(self._true_gap)
        for _ in range(SETTINGS.core_steps):
            self._run.clock.checkpoint()
            yield self._cut_on(listed, core)

    def _next_core(self, rows: Indices, reduced_costs: Floats) -> Indices:
        """Keep the picks and the candidates in use, and draw more with odds of 1 / rank.

        Those with the highest reduced costs alone would all lie in one spot.
        """
        self._run.clock.work += 2 * costs.SORTED * len(rows)
        odds = np.empty(len(rows))
        odds[np.argsort(-reduced_costs[rows], kind="stable")] = 1 / np.arange(1, len(rows) + 1)
        priorities = priorities_of(odds, self._run.rng)
        use = self._use[rows]
        kept = min(self._core_size // 2, int(np.count_nonzero(use)))
        if kept:
            priorities[highest(use, kept)] = np.inf
        self._use = self._use * SETTINGS.use_memory
        picks = np.array(self._run.selected, np.intp)
        return np.union1d(rows[highest(priorities, self._core_size)], picks)

    # Branch and bound

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        child = copy.copy(self)
        child.enter_node(allowed.nonzero()[0], forced.nonzero()[0])
        return child

    def enter_node(self, allowed: Indices, forced: Indices) -> None:
        self._subgradient = self._subgradient.branch()
        self._smoothing = 0.0
        self._true_gap = math.inf
        if len(forced):  # no client pays more than at a forced pick
            paid = self._instance.nearest(forced, clock=self._run.clock).costs[0]
            self._caps = np.minimum(self._caps, paid * self._instance.weights)
            self._multipliers = np.minimum(self._multipliers, self._caps)
        self._restrict(allowed)


def _first_multipliers(solution: Solution) -> tuple[Floats, Floats]:
    """Return multipliers at which the picks profit alike, and how far each may need to move.

    At the optimum of the LP, λ_j tends to lie between the client's first and second cost. Let
    room_j = second_j − first_j. A pick's removal loss L is the sum of the rooms in its cell. With

        λ_j = first_j + room_j · min(1, target / L),

    each pick's profit is min(L, target). A client's scale is its rise above first_j, plus its share
    by weight of the target, so that a client without room can move too.

    Where unreachable pairs bind, a light client may decide a pick, so all scales get a common part.
    """
    weights = solution.sample.weights
    cells = solution.who + 1  # cell 0 holds the clients that no pick serves
    size = len(solution.picks) + 1
    first = solution.first * weights
    rooms = np.minimum(solution.second, solution.radii) * weights - first
    common = 0.0
    if solution.reach_binds:
        common = float(first.mean(where=solution.who >= 0))
        rooms = np.minimum(rooms, SETTINGS.reach_room * common)
    removal_losses = totals(cells, rooms, size)
    useful = removal_losses[1:][removal_losses[1:] > 0]
    target = 0.0
    if len(useful):
        target = SETTINGS.first_profit * float(np.quantile(useful, SETTINGS.first_quantile))
    used = np.minimum(target, removal_losses) / np.maximum(removal_losses, 1e-300)
    rises = rooms * used[cells]
    cell_scale = target or float(np.abs(first).sum()) / size  # a cell's mean cost, without a target
    shares = weights / np.maximum(totals(cells, weights, size), 1e-300)[cells]
    return first + rises, rises + cell_scale * shares + common


def _softened(choice: Floats, profits: Floats, spread: float) -> Floats:
    """Spread a choice of the p highest profits over the near misses. Return any other as it is.

    The result maximises profit plus an entropy: y_i = 1 / (1 + exp((τ − profit_i) / T)), with the
    threshold τ such that Σ y_i = p. The temperature T is `spread` / p.
    """
    chosen = choice > 0
    count = np.count_nonzero(chosen)
    if not count:
        return choice
    threshold = profits[chosen].min()
    leads = profits - threshold
    temperature = spread / count
    if leads[~chosen].max(initial=0) > 0:
        return choice  # other budgets shaped it, which a softened choice would ignore
    if temperature >= threshold:
        return choice  # candidates without any profit would get a share
    if temperature <= SETTINGS.least_temperature * threshold:
        return choice  # it would hardly change
    near = (leads > math.log(SETTINGS.least_share) * temperature).nonzero()[0]
    if len(near) < 2 * count:
        return choice  # with so few near misses, λ does not swing

    odds = np.exp(np.minimum(leads[near], _CERTAIN * temperature) / temperature)
    longest = SETTINGS.longest_newton_step
    for _ in range(SETTINGS.newton_steps):  # Newton's method for τ
        shares = odds / (1 + odds)
        step = (count - shares.sum()) / (weighted_sum(shares, 1 - shares) + 1e-9)
        odds *= math.exp(min(max(step, -longest), longest))
    shares *= shares >= min(SETTINGS.least_share, SETTINGS.least_relative_share * shares.max())
    softened = np.zeros(len(choice))
    softened[near] = shares * (count / shares.sum())
    return softened
