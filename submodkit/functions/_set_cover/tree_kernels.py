"""The compiled loop of the branch and bound that `tree` describes.

The first variables of the program are the sets. The free variables come first in `Path.order`, and
fixing one moves it just behind them. So backtracking frees variables by raising a count.
"""

from typing import NamedTuple

from submodkit._base.arrays import Floats, Indices, Mask
from submodkit._base.compiling import compiled_in_place, inlined
from submodkit.functions._set_cover import simplex
from submodkit.functions._set_cover.simplex import Basis, Program

_WHOLE = 1e-7  # a value this near to 0 or 1 is not fractional
_PIVOTS_FOR_ROW = 50  # at one node; beyond them the simplex method is taken to cycle
_FRESH_PIVOTS = 5000  # after so many the inverse is built anew


class Path(NamedTuple):
    """The nodes from the root to the current one."""

    order: Indices
    chosen: Mask  # by set: whether it is fixed at 1
    rounded: Mask  # by set: the last whole solution
    # By depth
    free_counts: Indices
    demands: Floats  # b, less the chosen sets
    paid: Floats  # for the chosen sets
    is_last: Mask  # whether the node is its parent's second child
    branched: Indices  # the set on which the parent branched
    moves: Floats  # how far that moved the set from its value in the parent's LP
    bounds: Floats
    counters: Indices  # see below


class PseudoCosts(NamedTuple):
    """How branching has raised the bound, for each unit of a move. By a set's id and new value."""

    ids: Indices
    rises: Floats  # their sum
    counts: Floats


# The entries of `Path.counters`
DEPTH = 0
NODE_PIVOTS = 1
INVERSE_PIVOTS = 2
REPORTED = 3  # 1 if the current node's whole solution has been returned

# Why `explore` returns
PAUSED = 0
RELAXED = 1  # the root's LP is solved
FOUND = 2
EXHAUSTED = 3


@inlined
def _fix(program: Program, path: Path, place: int, value: bool) -> None:
    """Fix the set at a place of the order, in the current node."""
    depth = path.counters[DEPTH]
    path.free_counts[depth] -= 1
    j = path.order[place]
    path.order[place] = path.order[path.free_counts[depth]]
    path.order[path.free_counts[depth]] = j
    program.upper[j] = 0.0
    path.chosen[j] = value
    if value:
        path.paid[depth] += program.costs[j]
        simplex.subtract_column(path.demands[depth], program, j, 1.0)


@inlined
def _descend(program: Program, path: Path, place: int, value: bool, is_last: bool) -> None:
    depth = path.counters[DEPTH] + 1
    path.counters[DEPTH] = depth
    path.free_counts[depth] = path.free_counts[depth - 1]
    path.paid[depth] = path.paid[depth - 1]
    path.is_last[depth] = is_last
    path.branched[depth] = path.order[place]
    for i in range(path.demands.shape[1]):
        path.demands[depth, i] = path.demands[depth - 1, i]
    _fix(program, path, place, value)


@inlined
def _backtrack(program: Program, path: Path) -> bool:
    """Go to the next open node. Return whether there is one."""
    depth = path.counters[DEPTH]
    first = path.free_counts[depth]
    while depth and path.is_last[depth]:
        depth -= 1
    if not depth:
        return False
    place = path.free_counts[depth - 1] - 1  # of the set that the parent branched on
    value = not path.chosen[path.order[place]]
    for j in path.order[first : place + 1]:
        program.upper[j] = 1.0
        path.chosen[j] = False
    path.counters[DEPTH] = depth - 1
    path.moves[depth] = 1 - path.moves[depth]
    _descend(program, path, place, value, True)
    return True


@inlined
def _fix_by_reduced_costs(program: Program, basis: Basis, path: Path, gap: float) -> None:
    for place in range(path.free_counts[path.counters[DEPTH]] - 1, -1, -1):
        j = path.order[place]
        if j < len(path.chosen) and abs(basis.reduced_costs[j]) > gap:
            _fix(program, path, place, basis.reduced_costs[j] < 0)


@inlined
def _record_rise(path: Path, pseudo: PseudoCosts) -> None:
    depth = path.counters[DEPTH]
    if depth and _WHOLE < path.moves[depth] < 1 - _WHOLE:
        j = path.branched[depth]
        rise = max(path.bounds[depth] - path.bounds[depth - 1], 0.0)
        pseudo.rises[pseudo.ids[j], int(path.chosen[j])] += rise / path.moves[depth]
        pseudo.counts[pseudo.ids[j], int(path.chosen[j])] += 1


@inlined
def _branching_set(
    program: Program, basis: Basis, path: Path, pseudo: PseudoCosts
) -> tuple[int, float]:
    """Return the fractional set whose two expected rises have the highest product, and its value.

    The set is −1 if none is fractional.
    """
    best = -1
    best_value = 0.0
    highest = -1.0
    for i in range(len(basis.columns)):
        j = basis.columns[i]
        value = basis.solution[i]
        if j < len(path.chosen) and _WHOLE < value < program.upper[j] - _WHOLE:
            down = value * pseudo.rises[pseudo.ids[j], 0] / pseudo.counts[pseudo.ids[j], 0]
            up = (1 - value) * pseudo.rises[pseudo.ids[j], 1] / pseudo.counts[pseudo.ids[j], 1]
            merit = down * up
            if merit > highest:
                best = j
                best_value = value
                highest = merit
    return best, best_value


@inlined
def _round(program: Program, basis: Basis, path: Path) -> None:
    for j in range(len(path.chosen)):
        path.rounded[j] = basis.at_upper[j] if program.upper[j] else path.chosen[j]
    for i in range(len(basis.columns)):
        j = basis.columns[i]
        if j < len(path.chosen) and program.upper[j]:
            path.rounded[j] = basis.solution[i] > 0.5


@compiled_in_place
def explore(
    program: Program,
    basis: Basis,
    path: Path,
    pseudo: PseudoCosts,
    cutoff: float,
    visits: float,
    root_only: bool,
) -> tuple[int, float]:
    """Go on for about so many visits of entries. Return the reason to stop, and the visits made."""
    counters = path.counters
    height = len(basis.columns)
    per_column = 12 + len(program.values) / len(program.costs)
    made = 0.0
    while made < visits:
        depth = counters[DEPTH]
        free = path.order[: path.free_counts[depth]]
        demands = path.demands[depth]
        left = cutoff - path.paid[depth]
        per_pivot = 100 + per_column * len(free) + height * (height + per_column) / 2

        if counters[INVERSE_PIVOTS] >= _FRESH_PIVOTS and not counters[NODE_PIVOTS]:
            simplex.reset(program, basis)
            counters[INVERSE_PIVOTS] = 0
        objective = simplex.start(program, basis, free, demands)
        made += per_pivot
        while objective <= left and counters[NODE_PIVOTS] < _PIVOTS_FOR_ROW * height:
            row = simplex.leaving_row(program, basis)
            if row < 0:
                break
            objective += simplex.pivot(program, basis, free, row, cutoff)
            counters[NODE_PIVOTS] += 1
            counters[INVERSE_PIVOTS] += 1
            made += per_pivot
            if made > visits:
                return PAUSED, made
        if root_only:
            return RELAXED, made

        gap = left - simplex.safe_bound(program, basis, free, demands, cutoff + path.paid[depth])
        path.bounds[depth] = cutoff - max(gap, 0.0)
        _record_rise(path, pseudo)
        place = -1
        value = 1.0
        if gap >= 0:
            _fix_by_reduced_costs(program, basis, path, gap)
            branching, value = _branching_set(program, basis, path, pseudo)
            if branching < 0 and not counters[REPORTED]:
                _round(program, basis, path)
                counters[REPORTED] = 1
                return FOUND, made
            # A whole solution that did not end the node was inexact. Any free set will do then.
            for at in range(path.free_counts[depth]):
                j = path.order[at]
                if j == branching or (branching < 0 and j < len(path.chosen)):
                    place = at
            if place < 0:
                _round(program, basis, path)
                if counters[REPORTED] == 1:  # fixing may have left another set than was returned
                    counters[REPORTED] = 2
                    return FOUND, made

        counters[NODE_PIVOTS] = 0
        counters[REPORTED] = 0
        if place >= 0:
            path.moves[depth + 1] = min(value, 1 - value)
            _descend(program, path, place, value > 0.5, False)
        elif not _backtrack(program, path):
            return EXHAUSTED, made
    return PAUSED, made
