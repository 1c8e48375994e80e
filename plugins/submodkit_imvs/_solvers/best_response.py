"""A small cell's best cache and deliveries, when those of all other cells are fixed.

A user can get a view elsewhere from the macro cell, at its multiplier, or from the small cell that
now sends it. Taking such a delivery over frees a stream of that cell, so it saves a share of that
cell's multiplier. A view that a neighbour holds but does not send is not counted on: where cells
overlap and rates are short, multipliers alone promise the same streams to several cells.

1. For each group, a dynamic program over the cameras finds the best set of k views, for the present
   k, one fewer and one more: the three *levels*. It assumes that every user gets every view.
2. Where the rate is too short for that, those sets are valued again stream by stream.
3. A multiple-choice knapsack picks a level for each group, within the cache's size.
4. The cell hands out its streams, and its multipliers become the savings at which they run out.

One multiplier for each rate misjudges two cases, which step 3 treats exactly: the kink in what the
macro cell's streams save (`macro_dual`), and videos that compete for a few streams (`shared_rate`).

Each view's saving gets a bonus: logistic noise times a temperature, which leads out of local
optima, and an inertia if it is held, which keeps neighbours from all reacting to one multiplier.

References: Papandreou and Yuille, 2011, Perturb-and-MAP random fields (for sampling by optimising
under noise).
"""

from typing import NamedTuple

import numpy as np

from submodkit_imvs._model.values import Array, Floats, Indices, Mask
from submodkit_imvs._solvers.knapsack import best_levels
from submodkit_imvs._solvers.layout import Batch
from submodkit_imvs._solvers.macro_dual import MacroDual
from submodkit_imvs._solvers.multipliers import RateMultipliers
from submodkit_imvs._solvers.shared_rate import SharedRate
from submodkit_imvs._solvers.streams import MarginalSavings, share_cell_rates

_LEVELS = 3


class _Candidates(NamedTuple):
    """A set of views for each level and group."""

    sets: Mask  # [level, view, group]
    savings: Array  # [level, group]; −∞ where there is no such set
    fewest: Indices  # by group: the number of views at level 0
    bonus: Array  # [view, group]; −∞ for a view that cannot be cached

    @property
    def bonuses(self) -> Array:
        """[level, group]: the sum over each set."""
        total: Array = np.where(self.sets, self.bonus, 0).sum(axis=1)
        return total


class BestResponse:
    """Rewrites the caches of one batch. Arrays by group are flat."""

    def __init__(
        self, multipliers: RateMultipliers, batch: Batch, rng: np.random.Generator
    ) -> None:
        self.batch = batch
        self._multipliers = multipliers
        self._layout = multipliers.layout
        self._rng = rng
        instance = self._layout.instance
        slots = instance.slots
        self._shape = (*batch.videos.shape, slots)

        self.restrict(instance.possible)
        self._sizes = instance.cache_budget.costs[batch.videos].reshape(len(batch.stations), -1)
        self._usable_sizes = self._sizes * (self._most_views > 0).reshape(self._sizes.shape)
        self._room = instance.cache_budget.limits[batch.stations]

        self._audiences = batch.audiences.repeat(slots)
        self._streams = instance.streams[batch.sources].ravel()
        self._stream_costs = instance.rate_budget.costs[batch.videos].repeat(slots)
        self._rates = instance.rate_budget.limits[batch.stations, None]
        self._loads = np.zeros(self._shape)  # of the rate, as of the last response
        self._scale: Floats | None = None  # by group: what one more view saves its station
        self.shares_rate = SharedRate.suits(self._layout, batch)
        self._shared_rate: SharedRate | None = None  # from the second response on

    def restrict(self, allowed: Mask, prices: Array | None = None) -> None:
        """From now on cache only the allowed blocks, each at its price. No other may be held."""

        def by_group(table: Array) -> Array:
            return table[self.batch.sources].transpose(2, 0, 1, 3).reshape(table.shape[2], -1)

        self._allowed = by_group(allowed)
        self._most_views = self._allowed.sum(axis=0)
        bonus = np.float32(0) if prices is None else -by_group(prices)
        self._fixed_bonus = np.where(self._allowed, bonus, np.float32(-np.inf))

    def respond(
        self, at_cells: Array, temperature: float, inertia: float, macro: MacroDual | None
    ) -> Mask:
        """Rewrite the caches, given their users' penalties at other small cells.

        `temperature` and `inertia` are shares of what one more view saves the station.

        Returns:
            [view, user, group]: the deliveries from the new caches, which keep the rates.
        """
        arc_costs = self.batch.by_group(self._layout.arc_costs)
        held = self._multipliers.held(self.batch)
        penalties = perturbed = np.minimum(at_cells, self._multipliers.macro_penalties(self.batch))
        if macro is not None:
            penalties = np.minimum(at_cells, macro.present_penalties(self.batch))
        if self._scale is None:
            counts = self._even_counts()
            bonus = self._fixed_bonus
        else:
            counts = held.sum(axis=0)
            noise = temperature * self._rng.logistic(size=held.shape) if temperature else 0.0
            bonus = self._fixed_bonus + (self._scale * (noise + inertia * held)).astype(np.float32)

        fewest = np.maximum(counts - 1, 0)
        sizes = fewest + np.arange(_LEVELS)[:, None]
        backend = self._layout.backend
        sets, savings = backend.best_sets(backend.subpath_costs(arc_costs, penalties), bonus, sizes)
        savings = np.where(sizes <= self._most_views, savings, -np.inf)
        candidates = _Candidates(sets, savings, fewest, bonus)
        present = counts - fewest

        if self._shared_rate is not None:
            levels = self._choose_together(candidates, present, arc_costs, penalties)
        else:
            other_videos = self._loads.sum(axis=1, keepdims=True) - self._loads
            spare = (self._rates - other_videos).ravel() // self._stream_costs
            short = np.minimum(sizes, self._most_views) * self._audiences > spare
            if short.any():
                self._revalue(candidates, short, spare, arc_costs, penalties)
            if macro is None:
                levels = self._choose(candidates, present)
            else:
                levels = self._choose_in_turn(candidates, held, spare, at_cells, macro)
        per_byte = self._saving_per_byte(candidates, levels)
        self._scale = (self._usable_sizes * per_byte[:, None]).ravel()
        if self.shares_rate and self._shared_rate is None:
            self._shared_rate = SharedRate(self._layout, self.batch, per_byte)
        return self._store(sets[levels, :, np.arange(len(levels))].T, arc_costs, perturbed)

    def _even_counts(self) -> Indices:
        """Return the first numbers of views: each cache spread evenly over its groups."""
        even = self._room // self._usable_sizes.sum(axis=1)
        counts: Indices = np.minimum(even.repeat(self._sizes.shape[1]), self._most_views)
        return counts.astype(np.intp)

    def _room_at_level_0(self, candidates: _Candidates) -> Floats:
        used = candidates.fewest.reshape(self._sizes.shape) * self._sizes
        room: Floats = self._room - used.sum(axis=1)
        return room

    def _choose(self, candidates: _Candidates, present: Indices) -> Indices:
        """Return each group's level, taking the groups' savings to be independent."""
        by_station = self._sizes.shape
        scores = (candidates.savings + candidates.bonuses).reshape(_LEVELS, *by_station)
        room = self._room_at_level_0(candidates)
        return best_levels(scores, present.reshape(by_station), self._sizes, room).ravel()

    def _choose_in_turn(
        self, candidates: _Candidates, held: Mask, spare: Floats, at_cells: Array, macro: MacroDual
    ) -> Indices:
        """Likewise, but a cell at a time, each with its true effect on the macro cell."""
        stations, columns, slots = self._shape
        options = np.concatenate([candidates.sets, held[None]])
        own = options.swapaxes(0, 1)[:, None]
        costs = macro.path_costs(self.batch, np.where(own, np.float32(0), at_cells[:, :, None]))
        changes = costs[:, :-1] - costs[:, -1:]

        # Those costs have every user get every view. A short rate makes only a share of the change.
        counts = held.sum(axis=0)
        wanted = np.maximum(candidates.sets.sum(axis=1), counts) * self._audiences
        changes *= np.clip(spare / np.maximum(wanted, 1), 0, 1)
        changes = changes.reshape(-1, _LEVELS, stations, columns, slots)

        scores = (candidates.savings + candidates.bonuses).reshape(_LEVELS, stations, -1)
        levels = (counts - candidates.fewest).reshape(stations, -1)
        room = self._room_at_level_0(candidates)
        for station in self._rng.permutation(stations):
            one = slice(station, station + 1)
            change = changes[:, :, station]
            net = scores[:, one] - macro.hidden_costs(change).reshape(_LEVELS, 1, -1)
            levels[one] = best_levels(net, levels[one], self._sizes[one], room[one])
            chosen = levels[station].reshape(1, 1, columns, slots)
            macro.apply(np.take_along_axis(change, chosen, axis=1).sum(axis=(1, 2)))
        flat: Indices = levels.ravel()
        return flat

    def _choose_together(
        self, candidates: _Candidates, present: Indices, arc_costs: Array, penalties: Array
    ) -> Indices:
        """Return each group's level, for videos that compete for a few streams."""
        assert self._shared_rate is not None
        groups = np.tile(np.arange(len(present)), _LEVELS)
        ranked = self._savings(groups, np.hstack([*candidates.sets]), arc_costs, penalties).ranked
        ranked = ranked.reshape(_LEVELS, len(present), -1)
        bonuses = np.where(candidates.savings > -np.inf, candidates.bonuses, -np.inf)
        return self._shared_rate.choose(ranked, bonuses, present, self._room_at_level_0(candidates))

    def _saving_per_byte(self, candidates: _Candidates, levels: Indices) -> Floats:
        """Return what one more view in every group would save each station, over their size."""
        group = np.arange(len(levels))
        highest = np.minimum(_LEVELS - 1, self._most_views - candidates.fewest)
        above = np.minimum(levels + 1, highest)
        more = candidates.savings[above, group] - candidates.savings[levels, group]
        more = np.maximum(more, 0).reshape(self._sizes.shape)
        per_byte: Floats = more.sum(axis=1) / self._usable_sizes.sum(axis=1)
        return per_byte

    def _revalue(
        self,
        candidates: _Candidates,
        short: Mask,
        spare: Floats,
        arc_costs: Array,
        penalties: Array,
    ) -> None:
        """Where a level is `short` of streams, value its set by those that it can really send.

        The set need not be the best then, so it competes with the present set and its neighbours.
        """
        sets, savings, fewest, bonus = candidates
        neighbours = _neighbours(self._multipliers.held(self.batch), self._allowed, self._rng)
        pool = np.concatenate([sets, neighbours])
        level = pool.sum(axis=1) - fewest
        valid = (level >= 0) & (level < _LEVELS)
        valid &= short[np.clip(level, 0, _LEVELS - 1), np.arange(len(fewest))]
        valid[:_LEVELS] = short & (savings > -np.inf)
        valid[_LEVELS:] &= (neighbours[:, None] != sets).any(axis=2).all(axis=1)
        member, group = valid.nonzero()
        held = pool[member, :, group].T
        ranked = self._savings(group, held, arc_costs, penalties).ranked[:, : self._streams.max()]

        # Streams beyond the spare ones displace those of other videos, at the station's multiplier.
        rates = self._layout.stream_rates[self.batch.videos, None]
        displaced = (self._multipliers.values[self.batch.stations, None] * rates).ravel()
        stream = np.arange(ranked.shape[1])
        gains = ranked - displaced[group, None] * (stream >= spare[group, None])
        saved = (np.maximum(gains, 0) * (stream < self._streams[group, None])).sum(axis=1)

        pool_scores, pool_savings = np.full((2, _LEVELS, *valid.shape), -np.inf)
        place = level[member, group], member, group
        pool_savings[place] = saved
        pool_scores[place] = saved + np.where(held, bonus[:, group], 0).sum(axis=0)
        at_level, group = valid[:_LEVELS].nonzero()
        winner = pool_scores.argmax(axis=1)[at_level, group]
        sets[at_level, :, group] = pool[winner, :, group]
        savings[at_level, group] = pool_savings[at_level, winner, group]

    def _store(self, held: Mask, arc_costs: Array, penalties: Array) -> Mask:
        """Store the caches and return their deliveries. Only a short rate gets a multiplier."""
        batch = self.batch
        stations, columns, slots = self._shape
        by_source = held.reshape(-1, *self._shape).transpose(1, 2, 0, 3)
        self._multipliers.cached[batch.sources] = by_source
        self._loads = (held.sum(axis=0) * self._audiences * self._stream_costs).reshape(self._shape)
        sent: Mask = held[:, None] & (penalties > 0)
        values = np.zeros((stations, slots))
        station, slot = (self._loads.sum(axis=1) > self._rates[:, 0]).nonzero()
        if len(station):
            source = station[:, None] * columns + np.arange(columns)
            group = (source * slots + slot[:, None]).ravel()
            factors = self._multipliers.factors(batch).take(group, 1)
            savings = self._savings(group, held[:, group], arc_costs, penalties, factors)
            ranked = savings.ranked.reshape(len(station), columns, -1)
            streams, values[station, slot] = share_cell_rates(
                self._layout, batch, ranked, station, slot
            )
            self._loads.ravel()[group] = streams.ravel() * self._stream_costs[group]
            sent[:, :, group] = savings.deliveries(streams.ravel())
        self._multipliers.assign(batch.stations, values)
        return sent

    def _savings(
        self,
        groups: Indices,
        held: Mask,
        arc_costs: Array,
        penalties: Array,
        factors: Array | float = 1.0,
    ) -> MarginalSavings:
        """Return the marginal savings of some groups' streams, if they held these views."""
        arc_costs = arc_costs.take(groups, 2)
        return MarginalSavings(self._layout, arc_costs, penalties.take(groups, 2), held, factors)


def _neighbours(held: Mask, allowed: Mask, rng: np.random.Generator) -> Mask:
    """Return the present sets, and those with a random view removed, added, and both."""
    keys = rng.random(held.shape)
    views = np.arange(len(held))[:, None]
    absent = allowed & ~held
    removed = held & (views == (keys + held).argmax(axis=0))
    added = absent & (views == (keys + absent).argmax(axis=0))
    return np.array([held, held ^ removed, held ^ added, held ^ removed ^ added])
