"""What the author of an algorithm works with: a counted selection, and the constraints' polytope.

References:
    Edmonds, 1971, Matroids and the greedy algorithm.
    Chekuri, Vondrák and Zenklusen, 2010, Dependent randomized rounding via exchange properties of
    combinatorial structures (randomised pipage rounding).
"""

import numpy as np
from numpy.typing import ArrayLike

from submodkit._base import checks, costs
from submodkit._base.arrays import Floats, Indices, Mask, members_of
from submodkit._base.errors import InputError
from submodkit._engine.context import Context
from submodkit._engine.minimums import Reserve
from submodkit._engine.selection import ExplicitSelection
from submodkit._linear.program import LinearProgram
from submodkit._model.completion import write_rows
from submodkit._model.family import without_exclusions
from submodkit._model.ledger import Ledger
from submodkit._model.oracle import SetFunction


class Selection:
    """A set S that an algorithm can change, and ask for gains and for what still fits.

    Get one from `Run.selection`. It starts with the elements of `initial`. Its gains are counted in
    the result, are checked against what the function declares, and respect the run's limits on time
    and evaluations.

    The run does not see this set until you call `run.offer(selection.selected)`. Make that call in
    a `finally` block, so that a run that is stopped early keeps what it has.

    Cost:
        On n elements it takes O(n) memory and one `State` of the function. `gains` computes one
        gain for each candidate. After `remove`, a state that is not a `ReversibleState` is rebuilt.

    Examples:
        >>> from submodkit.extend import Run
        >>> f = fn.Coverage([{0, 1, 2}, {2, 3}, {3, 4}])
        >>> picks = Run(sk.Problem(f, sk.Knapsack([2, 1, 2], 3))).selection()
        >>> picks.add(0)
        >>> picks.value, picks.gains([1, 2]).tolist(), picks.fits([1, 2]).tolist()
        (3.0, [1.0, 2.0], [True, False])
    """

    def __init__(self, run: Context) -> None:
        self._run = run
        self._function = _explicit(run)
        self._selection = ExplicitSelection(run, self._function)
        self._selected: list[int] = []
        self._waiting: list[int] = []  # the state gets these only when a gain is asked for
        self._value: float | None = None
        for element in run.initial:
            self.add(element)

    @property
    def selected(self) -> list[int]:
        """The elements of S, in the order in which they were added."""
        return list(self._selected)

    @property
    def value(self) -> float:
        """The value f(S). Computing it counts as one evaluation."""
        if self._value is None:
            self._run.clock.count_gains(1)
            self._run.clock.work += costs.BATCH + len(self._selected) * self._function.add_cost
            self._value = float(self._function.value(np.array(self._selected, np.intp)))
        return self._value

    def gains(self, candidates: ArrayLike) -> Floats:
        """Return f(S + e) − f(S) for each candidate e, which is 0 for one that is in S."""
        selection = self._selection
        asked = checks.indices(candidates, "candidates", self._function.n)
        self._run.clock.checkpoint()
        if self._waiting:
            self._run.clock.work += len(self._waiting) * self._function.add_cost
            selection.state.add_all(np.array(self._waiting, np.intp))
            self._waiting = []
        gains = np.zeros(len(asked))
        outside = selection.open[asked]
        if outside.any():
            gains[outside] = selection.gains(asked[outside])
        return gains

    def fits(self, candidates: ArrayLike, instead_of: int | None = None) -> Mask:
        """Return a Boolean mask of the candidates that can be added to S.

        A candidate fits if it is outside S, and adding it breaks no upper limit. S itself must not
        break one. Minimums are ignored here; `Run.offer` checks them, and `Run.round` meets them.

        Args:
            candidates: The elements to ask about.
            instead_of: An element of S that the candidate would replace. Such a swap must also keep
                the minimums, and S must be feasible.
        """
        ledger = self._selection.ledger
        asked = checks.indices(candidates, "candidates", self._function.n)
        self._run.clock.work += costs.BATCH + costs.CANDIDATE * len(asked)
        fitting = self._selection.open[asked]
        if instead_of is None:
            return ledger.restrict(asked, fitting & (not ledger.full))
        removed = np.array([self._movable(instead_of)])
        fitting[fitting] = ledger.swappable(removed, asked[fitting])[0]
        return fitting

    def add(self, element: int) -> None:
        """Put an element into S, whether or not it fits."""
        element = checks.indices([element], "the element", self._function.n).item()
        if not self._selection.open[element]:
            raise InputError(f"element {element} is in the selection already")
        self._selection.ledger.charge(element)
        self._selection.open[element] = False
        self._selected.append(element)
        self._waiting.append(element)
        self._value = None

    def remove(self, element: int) -> None:
        """Take an element out of S. The elements of `initial` cannot be removed."""
        element = self._movable(element)
        if element in self._waiting:
            self._waiting.remove(element)
        else:
            self._run.clock.work += costs.BATCH + 2 * self._function.add_cost
            self._selection.state.remove(element)
        self._selection.ledger.refund(element)
        self._selection.open[element] = True
        self._selected.remove(element)
        self._value = None

    def _movable(self, element: int) -> int:
        if element not in self._selected[len(self._run.initial) :]:
            raise InputError(
                f"element {element} cannot be removed: it is not in the selection, or is in initial"
            )
        return int(element)


def best_linear(run: Context, weights: ArrayLike) -> Floats:
    given = checks.vector(weights, "weights", _explicit(run).n, signed=True)
    ledger, free = _beside_initial(run)
    point = np.zeros(len(given))
    point[list(run.initial)] = 1
    others = [family for family in without_exclusions(run.families) if not family.is_cardinality]
    if len(others) <= 1 and all(f.is_matroid for f in others) and not len(run.completion):
        free = free[given[free] > 0]
        point[ledger.fill(free[np.argsort(-given[free], kind="stable")])] = 1
    elif len(free := free[ledger.fits(free)]):
        program = LinearProgram()
        chosen = program.add_variables(given[free])
        write_rows(program, ledger, chosen, free)
        solution = program.solve(run)
        solution.raise_if_stopped()
        assert solution.point is not None  # the run has a feasible set
        point[free] = solution.point[chosen].clip(0, 1)
    return point


def rounded(run: Context, point: ArrayLike, rng: np.random.Generator) -> list[int]:
    chances = checks.vector(point, "point", _explicit(run).n, signed=True)
    if not (np.abs(chances - 0.5) <= 0.5 + 1e-6).all():
        raise InputError("the point must lie between 0 and 1 in every element")
    _, free = _beside_initial(run)
    free = rng.permutation(free[chances[free] > 0])
    grouped = next((family for family in run.families if family.groups is not None), None)
    groups = [free]
    if grouped is not None:
        groups = [free[own] for own in members_of(grouped.groups_of(free), len(grouped.limits))]
    shares = chances.clip(0, 1)
    unsettled = [element for group in groups for element in _pipage(shares, group, rng)]
    for element in _pipage(shares, np.array(unsettled, np.intp), rng):
        shares[element] = rng.random() < shares[element]

    drawn = free[shares[free] > 0.5]
    return taken_in_order(run, drawn[np.argsort(-chances[drawn], kind="stable")])


def taken_in_order(run: Context, order: Indices) -> list[int]:
    """Return `initial`, those of some elements that fit in turn, and what the minimums need."""
    ledger, _ = _beside_initial(run)
    reserve = Reserve(run) if len(run.completion) else None
    picks = list(run.initial)
    for element in ledger.fitting(order[~np.isin(order, picks)]):
        if reserve is None or reserve.admit(element):
            ledger.charge(element)
            picks.append(element)
    return picks if reserve is None else picks + reserve.held.tolist()


def _pipage(shares: Floats, elements: Indices, rng: np.random.Generator) -> list[int]:
    """Shift mass within pairs, keeping their sum and both means. Return what is left over."""
    held: list[int] = []
    for element in elements[shares[elements] < 1].tolist():
        if held:
            total = shares[held[0]] + shares[element]
            high = min(total, 1.0)
            low = total - high
            rises = rng.random() * (high - low) < shares[element] - low
            shares[[held[0], element]] = (low, high) if rises else (high, low)
        held = [each for each in (*held, element) if 1e-9 < shares[each] < 1 - 1e-9]
    return held


def _beside_initial(run: Context) -> tuple[Ledger, Indices]:
    initial = np.array(run.initial, np.intp)
    ledger = Ledger(run.families, run.clock)
    ledger.charge_all(initial)
    run.clock.work += 4 * costs.BATCH + costs.SORTED * _explicit(run).n
    return ledger, np.delete(np.arange(_explicit(run).n), initial)


def _explicit(run: Context) -> SetFunction:
    if not isinstance(run.function, SetFunction):
        raise InputError("this algorithm needs a SetFunction, not a SubsetFunction; use 'auto'")
    return run.function
