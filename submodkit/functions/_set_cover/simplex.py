"""The dual simplex method for a linear program with few rows, as compiled loops.

    minimise  c·x   subject to  A x = b,  0 ≤ x ≤ upper.

The inverse of the basis is held as a dense matrix. Every variable has two finite bounds, so any
basis is dual feasible once each other variable sits at the bound that its reduced cost prefers.
A solve can therefore start from the last basis, whatever has changed since. The leaving row is
chosen by dual steepest edge, and the entering column by the bound-flipping ratio test.

Nothing relies on the accuracy of a solve: `safe_bound` holds for any duals.

References:
    Forrest and Goldfarb, 1992, Steepest-edge simplex algorithms for linear programming.
    Koberstein, 2005, The dual simplex method, techniques for a fast and stable implementation.
    Neumaier and Shcherbina, 2004, Safe bounds in linear and mixed-integer linear programming.
"""

from typing import NamedTuple

from submodkit._base.arrays import Array, Floats, Indices, Mask
from submodkit._base.compiling import inlined

# Each row's largest entry is about 1, and so is the optimum.
_PRIMAL_TOLERANCE = 1e-9
_DUAL_TOLERANCE = 1e-13
_LEAST_PIVOT = 1e-9
_EPSILON = 2.0**-52


class Program(NamedTuple):
    """A by column. Its last columns are −I, for the surplus of each row."""

    starts: Array
    rows: Array
    values: Floats
    costs: Floats
    upper: Floats  # 0 for a variable that is fixed; its value is then part of b
    row_sizes: Floats  # |b| + |A| upper, before anything is fixed


class Basis(NamedTuple):
    # By row
    columns: Indices
    inverse: Floats
    solution: Floats
    duals: Floats
    scratch: Floats
    # By column
    is_basic: Mask
    at_upper: Mask
    reduced_costs: Floats
    pivot_row: Floats
    # The candidates of the ratio test
    ratios: Floats
    drops: Floats  # in the dual objective's slope, as the step passes the ratio


@inlined
def reset(program: Program, basis: Basis) -> None:
    """Go back to the basis of the surplus variables, whose inverse has no rounding errors."""
    height = len(basis.columns)
    for j in range(len(program.costs)):
        basis.is_basic[j] = False
    for i in range(height):
        basis.columns[i] = len(program.costs) - height + i
        basis.is_basic[basis.columns[i]] = True
        for k in range(height):
            basis.inverse[i, k] = -1.0 if i == k else 0.0


@inlined
def _times_column(vector: Floats, program: Program, j: int) -> float:
    total = 0.0
    for entry in range(program.starts[j], program.starts[j + 1]):
        total += vector[program.rows[entry]] * program.values[entry]
    return total


@inlined
def subtract_column(vector: Floats, program: Program, j: int, times: float) -> None:
    for entry in range(program.starts[j], program.starts[j + 1]):
        vector[program.rows[entry]] -= times * program.values[entry]


@inlined
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inlined
def _add(vector: Floats, other: Floats, times: float) -> None:
    if times != 0:
        for i in range(len(vector)):
            vector[i] += times * other[i]


@inlined
def safe_bound(program: Program, basis: Basis, free: Indices, b: Floats, size: float) -> float:
    """Compute the reduced costs r afresh, and return y·b + Σ upper · min(r, 0), rounded down.

    The allowance for rounding also covers one more reduced cost, and a sum of costs up to `size`.
    """
    bound = _dot(basis.duals, b)
    for j in free:
        basis.reduced_costs[j] = program.costs[j] - _times_column(basis.duals, program, j)
        bound += program.upper[j] * min(basis.reduced_costs[j], 0.0)
    for i in range(len(b)):
        size += abs(basis.duals[i]) * program.row_sizes[i]
    return bound - 2 * _EPSILON * (len(program.costs) + 8) * size


@inlined
def start(program: Program, basis: Basis, free: Indices, b: Floats) -> float:
    """Compute the dual and primal solutions of the basis, and return the dual objective."""
    for i in range(len(b)):
        basis.duals[i] = 0.0
        basis.solution[i] = 0.0
        basis.scratch[i] = b[i]
    for i in range(len(b)):
        _add(basis.duals, basis.inverse[i], program.costs[basis.columns[i]])
    objective = safe_bound(program, basis, free, b, 0.0)
    for j in free:
        if basis.at_upper[j] and not basis.is_basic[j]:
            subtract_column(basis.scratch, program, j, program.upper[j])
    _flip_bounds(program, basis, free)
    return objective


@inlined
def _flip_bounds(program: Program, basis: Basis, free: Indices) -> None:
    """Restore dual feasibility. The solution also takes up the change of b that `scratch` holds."""
    for j in free:
        sign = -1.0 if basis.at_upper[j] else 1.0
        if sign * basis.reduced_costs[j] < -_DUAL_TOLERANCE and not basis.is_basic[j]:
            basis.at_upper[j] = not basis.at_upper[j]
            subtract_column(basis.scratch, program, j, sign * program.upper[j])
    for i in range(len(basis.columns)):
        basis.solution[i] += _dot(basis.inverse[i], basis.scratch)


@inlined
def leaving_row(program: Program, basis: Basis) -> int:
    """Return the row that is most infeasible for its norm, or −1 if the basis is optimal."""
    row = -1
    steepest = 0.0
    for i in range(len(basis.columns)):
        excess = max(-basis.solution[i], basis.solution[i] - program.upper[basis.columns[i]])
        if excess > _PRIMAL_TOLERANCE:
            steepness = excess * excess / _dot(basis.inverse[i], basis.inverse[i])
            if steepness > steepest:
                row = i
                steepest = steepness
    return row


@inlined
def _longest_step(basis: Basis, count: int, slope: float) -> float:
    """Return the least ratio at which the drops use up the slope, or else −1; by quickselect."""
    ratios = basis.ratios
    drops = basis.drops
    while count:
        trial = ratios[count // 2]
        before = 0.0
        through = 0.0
        for k in range(count):
            before += drops[k] * (ratios[k] < trial)
            through += drops[k] * (ratios[k] <= trial)
        if before < slope <= through:
            return float(trial)
        side = -1.0
        if through < slope:
            side = 1.0
            slope -= through
        kept = 0
        for k in range(count):
            ratio = ratios[k]
            ratios[kept] = ratio
            drops[kept] = drops[k]
            kept += side * (ratio - trial) > 0
        count = kept
    return -1.0


@inlined
def pivot(program: Program, basis: Basis, free: Indices, row: int, wanted: float) -> float:
    """Take a row's variable out of the basis, and return the rise of the dual objective.

    If the program is infeasible, the duals move far enough to rise by more than `wanted`, and the
    result is infinite. The basis then needs a new `start`.
    """
    leaving = basis.columns[row]
    sign = 1.0 if basis.solution[row] > 0 else -1.0
    reached = program.upper[leaving] if sign > 0 else 0.0
    slope = abs(basis.solution[row] - reached)

    # A step t moves the duals by t · sign · (row of the inverse), and r by −t · pivot_row.
    count = 0
    farthest = 0.0
    for j in free:
        entry = 0.0 if basis.is_basic[j] else sign * _times_column(basis.inverse[row], program, j)
        basis.pivot_row[j] = entry
        if (-entry if basis.at_upper[j] else entry) > _LEAST_PIVOT:
            basis.ratios[count] = max(basis.reduced_costs[j] / entry, 0.0)
            basis.drops[count] = abs(entry) * program.upper[j]
            farthest = max(farthest, basis.ratios[count])
            count += 1
    step = _longest_step(basis, count, slope - 0.5 * _PRIMAL_TOLERANCE)
    if step < 0:
        _add(basis.duals, basis.inverse[row], sign * (farthest + 1e3 * wanted / slope))
        return float("inf")

    # Of the columns whose reduced cost reaches 0, that with the largest pivot enters.
    entering = -1
    largest = 0.0
    rise = step * slope
    for j in free:
        entry = basis.pivot_row[j]
        reduced = basis.reduced_costs[j] - step * entry
        side = -1.0 if basis.at_upper[j] else 1.0
        rise += program.upper[j] * min(side * reduced, 0.0)
        tied = abs(reduced) <= _DUAL_TOLERANCE * (1 + abs(basis.reduced_costs[j]))
        if tied and side * entry > largest:
            entering = j
            largest = side * entry
        basis.reduced_costs[j] = reduced
    _add(basis.duals, basis.inverse[row], sign * step)
    if entering < 0:
        return float("inf")
    basis.reduced_costs[entering] = 0.0
    basis.reduced_costs[leaving] = -sign * step
    _exchange(program, basis, row, entering, reached)
    basis.at_upper[leaving] = sign > 0
    for i in range(len(basis.columns)):
        basis.scratch[i] = 0.0
    _flip_bounds(program, basis, free)
    return float(rise)


@inlined
def _exchange(program: Program, basis: Basis, row: int, entering: int, reached: float) -> None:
    """Update the inverse and the solution. The leaving variable ends at the value `reached`."""
    inverse = basis.inverse
    element = _times_column(inverse[row], program, entering)
    change = (basis.solution[row] - reached) / element
    for k in range(len(inverse)):
        inverse[row, k] /= element
    for i in range(len(inverse)):
        if i != row:
            entry = _times_column(inverse[i], program, entering)
            basis.solution[i] -= change * entry
            _add(inverse[i], inverse[row], -entry)
    basis.solution[row] = change + program.upper[entering] * basis.at_upper[entering]
    basis.is_basic[basis.columns[row]] = False
    basis.is_basic[entering] = True
    basis.columns[row] = entering
