"""The methods that a function may hand over: a relaxation, a local search and a solver.

Each has a general fallback that needs only gains, so no algorithm asks for a function's class.
A user's function inherits `Methods` itself. Most built-in ones keep them in private `Hooks`.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from collections.abc import Set as AbstractSet
from typing import Any, NamedTuple, Protocol, Self, cast

import attrs
import numpy as np

from submodkit._base import tolerances
from submodkit._base.arrays import Floats, Indices, Mask
from submodkit._base.errors import InputError
from submodkit._engine.cover_incumbent import CoverIncumbent
from submodkit._engine.run import Run
from submodkit._model.family import Family
from submodkit._model.oracle import Properties, SetFunction, Sum, properties_of
from submodkit._model.problem import Problem
from submodkit._model.state import is_built_in

BUDGETS_AND_MINIMUMS = frozenset({"budgets", "minimums"})
ALL_CONSTRAINTS = BUDGETS_AND_MINIMUMS | {"conflicts", "rules", "exclusions"}


class Cut(NamedTuple):
    r"""A linear function that lies above f, and so bounds the value of every set.

    $$f(T) \le \text{constant} + \sum_{e \in T} \text{slopes}_e \quad \text{for every set } T$$

    A `Relaxation` returns cuts. The maximum of a cut over the constraints is an upper bound on the
    optimum.

    Attributes:
        constant: The value of the cut on the empty set.
        slopes: An array with one finite number for each element.

    Examples:
        A submodular function with f(∅) = 0 is at most the sum of its single elements' values.

        >>> from submodkit.extend import Cut
        >>> f = fn.Coverage([{0, 1}, {1, 2}])
        >>> cut = Cut(0.0, np.array([f([0]), f([1])]))
        >>> f([0, 1]), float(cut.constant + cut.slopes[[0, 1]].sum())
        (3.0, 4.0)
    """

    constant: float
    slopes: Floats


@attrs.frozen(eq=False)
class DualInfo:
    """What the computation of the bound has learnt, as hints for `LocalSearch.explore`.

    The bound maximises a `Cut` over the constraints, which is a linear program. These are its
    solution and its dual prices. A search may use them to choose promising elements, or ignore
    them.

    Attributes:
        point: The fractional selection, with a number from 0 to 1 for each element.
        budget_values: For each constraint, an array that holds each group's dual price times that
            group's budget.
        reduced_costs: Each element's slope in the cut, minus its costs at the dual prices. Elements
            with high reduced costs are promising.
        not_fixed: A Boolean mask of the elements that are still worth trying. No set that contains
            any other element is better than the best answer so far.

    Examples:
        List the elements that are worth trying, with the most promising one first.

        >>> from submodkit.extend import DualInfo
        >>> dual = DualInfo(
        ...     point=np.array([0.5, 0.0, 1.0]),
        ...     budget_values=[np.array([3.0])],
        ...     reduced_costs=np.array([0.0, -4.0, 1.0]),
        ...     not_fixed=np.array([True, False, True]),
        ... )
        >>> order = np.argsort(-dual.reduced_costs)
        >>> order[dual.not_fixed[order]].tolist()
        [2, 0]
    """

    point: Floats
    budget_values: list[Floats]
    reduced_costs: Floats
    not_fixed: Mask


class Relaxation(ABC):
    """The base class for an upper bound of your own, which is tightened step by step.

    A relaxation holds *dual variables*, such as the prices of a Lagrangian relaxation. Each setting
    of them gives a `Cut`, which is a linear function above f. A subclass writes `cut` and `step`,
    and your function returns it from `Methods.relaxation`. The framework then repeats three steps:

    1. It calls `cut`.
    2. It maximises that cut over the constraints. The maximum is an upper bound on the optimum.
    3. It calls `step` with the maximiser, so that you can make the next cut lower there.

    A relaxation therefore never looks at the constraints. Every cut must be valid for every setting
    of the dual variables, so that a poor step can only make the bound loose. The framework cannot
    prove that your cuts are valid, and the certificate names this assumption.

    Attributes:
        offset: A constant that the cuts leave out, so that they bound f − `offset`. It is 0 by
            default. If the function has a `Loss`, its ceiling is the best offset.
        rounding: The relative rounding error of the numbers in a cut, by default 10⁻¹³.
        steps: The number of steps that the bound usually needs to converge, by default 300. The
            framework makes at most six times as many.

    Examples:
        Let f be the highest score among the picks. For any price, f is at most that price plus
        each pick's score in excess of it.

        >>> from submodkit.extend import Cut, Methods, Relaxation
        >>> scores = np.array([3.0, 5.0, 4.0])
        >>> class Price(Relaxation):
        ...     price = 0.0
        ...     def cut(self):
        ...         return Cut(self.price, np.maximum(scores - self.price, 0))
        ...     def step(self, choice, gap):
        ...         subgradient = 1 - choice[scores > self.price].sum()
        ...         if subgradient:  # Polyak's step
        ...             self.price = max(self.price - gap / subgradient, 0)
        >>> class Highest(fn.FromCallable, Methods):
        ...     def relaxation(self, run):
        ...         return Price()
        >>> f = Highest(lambda picks: scores[picks].max(initial=0), 3, submodular=True)
        >>> result = sk.maximize(sk.Problem(f, 2))
        >>> result.value, result.certificate
        (5.0, 'proven optimal, if ... the cuts of Price lie above f')
    """

    offset: float = 0.0
    rounding: float = 1e-13
    steps: int = 300

    @abstractmethod
    def cut(self) -> Cut:
        """Return the `Cut` above f − `offset` that the present dual variables give."""

    @abstractmethod
    def step(self, choice: Floats, gap: float) -> None:
        """Change the dual variables so that the next cut is lower at `choice`.

        It is always called after a cut. Polyak's step suits most relaxations. Let g be a
        subgradient of the cut's value at `choice` with respect to the dual variables, and subtract
        `gap` · g / ‖g‖² from them. Replace your arrays with new ones instead of writing into them,
        because copies made by `branch` share the old arrays.

        Args:
            choice: The fractional selection that maximises the last cut under the constraints. It
                has a number from 0 to 1 for each element.
            gap: That maximum minus the value of the best answer so far. It is positive.
        """

    def core_cuts(self, reduced_costs: Floats) -> Iterator[Cut]:
        """Yield cheap, approximate cuts, to make extra steps before the next call of `cut`.

        This is optional, and pays when `cut` is slow. Such a cut typically looks only at a *core*
        of promising elements. It may be too low, so it is never used as a bound. The framework
        calls `step` after each one. The default yields nothing.

        Args:
            reduced_costs: Each element's slope in the last true cut, minus its costs at the
                constraints' dual prices. It is −infinity for an element that is proven to be in no
                better answer. Later cuts need not hold for sets that contain such an element.
        """
        return iter(())

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        """Return a copy of this relaxation for one node of branch and bound.

        The copy should start from the present dual variables. If your steps shrink over time, make
        them long again. Its cuts need to hold only for the sets of that node. The default is a
        shallow copy, which is right if `step` never writes into an array.

        Args:
            allowed: A Boolean mask of the elements that the node's sets may contain.
            forced: A Boolean mask of the elements that the node's sets must contain.
        """
        return copy.copy(self)


class FixedCut(Relaxation):
    """A relaxation without dual variables."""

    steps = 1

    def __init__(self, cut: Cut) -> None:
        self._cut = cut

    def cut(self) -> Cut:
        return self._cut

    def step(self, choice: Floats, gap: float) -> None:
        """There is nothing to move."""


class _Method(ABC):  # noqa: B024
    supports: AbstractSet[str] = frozenset()

    @property
    def name(self) -> str:
        """The name in the trace and the log: the class's name, unless a subclass sets another."""
        return type(self).__name__


class LocalSearch(_Method):
    """The base class for a search of your own, which improves the best answer of a run.

    Your function returns a new search from `Methods.local_search`, and gives it the `Run`. A
    subclass writes `descend`, and may write `explore`. Both read the best answer from
    `run.selected`, and pass better sets to `run.offer`. `auto` calls `descend` after its first
    answer, and then alternates between `explore` and the bound. It makes no search once the answer
    is proven optimal.

    Call `run.checkpoint()` in every loop, so that a time limit can stop the search.
    `Selection.gains` does that for you, and also counts the work.

    Attributes:
        supports: The kinds of constraint that the search respects, as a set of `"budgets"`
            (`Knapsack` and `Quota`), `"minimums"` (`at_least` and `fills_limits`), `"conflicts"`,
            `"rules"` (`Independent`) and `"exclusions"` (`exclude=`). `"budgets"` includes
            `"exclusions"`. Every search must respect `initial` and the upper limit of a
            `Cardinality`. If a problem has a kind that is not listed, a general search runs
            instead.
        sufficient: Whether this search makes the general search needless. Set it to `False` to run
            both.
        allowance: The work that `auto` should spend after its first answer at an effort of 1, in
            the units of `Run.work`. `None` means the usual amount.

    Examples:
        This search swaps one pick for another element as long as that raises the value.
        `Methods` shows how a function hands it to `auto`.

        >>> from submodkit.extend import LocalSearch, Run
        >>> class Swaps(LocalSearch):
        ...     supports = {"budgets", "minimums", "conflicts", "rules"}
        ...     def __init__(self, run):
        ...         self.run = run
        ...     def descend(self):
        ...         run, before = self.run, -np.inf
        ...         while run.value > before:
        ...             before, best = run.value, set(run.selected)
        ...             for old in best - set(run.initial):
        ...                 for new in set(range(run.function.n)) - best:
        ...                     run.checkpoint()
        ...                     if run.problem.is_feasible(swapped := best - {old} | {new}):
        ...                         run.offer(swapped)
        >>> run = Run(sk.Problem(fn.Modular([1, 2, 3, 4]), 2))
        >>> _ = run.offer([0, 1])
        >>> Swaps(run).descend()
        >>> sorted(run.selected)
        [2, 3]
    """

    sufficient: bool = True
    allowance: float | None = None

    @abstractmethod
    def descend(self) -> None:
        """Improve `run.selected` until no move improves it, and offer the result to the run."""

    def explore(self, work: float, dual: DualInfo | None) -> bool:
        """Search beyond the local optimum, for example by random changes. The default does nothing.

        Args:
            work: How much to do in this call. Return when `run.work` has risen by about this much.
            dual: Hints from the bound, as a `DualInfo`, or `None` if there are none.

        Returns:
            Whether another call would be worthwhile.
        """
        return False


class Solver(_Method):
    """The base class for a method of your own that finds the first answer, in place of greedy.

    Write one if greedy is too slow or too weak for your function, and return it from
    `Methods.solver`. A subclass writes `start`. `auto` calls `start`, then `improve`, and then goes
    on to local search and the bounds. `exact` also calls `prove` before it branches.

    Each method passes sets to `run.offer`, and any proven bound to `run.offer_bound`. The
    certificate names your bound or guarantee as an assumption.

    Attributes:
        supports: The kinds of constraint that the solver respects, as for `LocalSearch`. Under any
            other kind, greedy runs instead. The exception is a solver that supports both
            `"budgets"` and `"minimums"`. The framework then enforces conflicts and rules for it, by
            solving repeatedly with more and more elements fixed.

    Examples:
        The best set of a modular function consists of its heaviest elements.

        >>> from submodkit.extend import Methods, Solver
        >>> class Heaviest(Solver):
        ...     def start(self, run, effort):
        ...         picks, everything = run.selection(), np.arange(run.function.n)
        ...         for element in np.argsort(-picks.gains(everything)):
        ...             if picks.fits([element])[0]:
        ...                 picks.add(element)
        ...         run.offer(picks.selected)
        >>> class Scores(fn.Modular, Methods):
        ...     def solver(self):
        ...         return Heaviest()
        >>> result = sk.maximize(sk.Problem(Scores([1, 3, 2]), 2))
        >>> result.selected, "Heaviest" in [step.method for step in result.trace]
        ([1, 2], True)
    """

    @abstractmethod
    def start(self, run: Run, effort: float) -> None:
        """Find a first answer, and pass it to `run.offer`.

        Args:
            run: The `Run`, which holds the problem and the elements of `initial`.
            effort: The `effort` of `Auto`, which is 1 by default. Scale optional work by it.
        """

    def improve(self, run: Run, effort: float) -> bool:
        """Improve on the first answer. The default does nothing.

        Returns:
            `True` if `auto` should stop here, because local search and the general bounds would add
            nothing.
        """
        return False

    def prove(self, run: Run) -> None:
        """Find the optimum and offer a bound that proves it, when the algorithm is `exact`.

        Override it only if you have a better way than branch and bound, which runs afterwards
        unless the answer is proven. The default does nothing.
        """

    def guarantee(self, problem: Problem) -> float | None:
        """Return the share of the optimum that the first answer always reaches, or `None`."""
        return None


class Methods:
    """A mixin through which your function gives `auto` and `exact` methods of its own.

    Inherit from both `SetFunction` and this class, and override any of the three methods. A
    `Relaxation` tightens the bound, a `LocalSearch` improves the answer, and a `Solver` replaces
    greedy. For each one that you leave out, a general method runs that needs only marginal gains.

    Your methods are also used when the function is scaled, or is a term of a sum. `run.function`
    may then be the whole sum, so take your data from `self`. Test the methods with `check_methods`.

    Examples:
        This search tries every pair of elements. `auto` would solve so small a problem without
        any search, so the example calls it directly.

        >>> from itertools import combinations
        >>> from submodkit.extend import LocalSearch, Methods, Run
        >>> class AllPairs(LocalSearch):
        ...     def __init__(self, run):
        ...         self.run = run
        ...     def descend(self):
        ...         for pair in combinations(range(self.run.function.n), 2):
        ...             if self.run.problem.is_feasible({*pair, *self.run.initial}):
        ...                 self.run.offer(pair)
        >>> class MyCoverage(fn.Coverage, Methods):
        ...     def local_search(self, run):
        ...         return AllPairs(run)
        >>> f = MyCoverage([{1, 2, 3, 4}, {0, 1, 2}, {3, 4, 5}])
        >>> run = Run(sk.Problem(f, 2))
        >>> f.local_search(run).descend()
        >>> run.selected, run.value
        ([1, 2], 6.0)
    """

    def relaxation(self, run: Run) -> Relaxation | None:
        """Return a new `Relaxation` of this function, or `None` to use the general bounds.

        `run.selected` is a good answer, from which you can derive the first dual variables.
        """
        return None

    def local_search(self, run: Run) -> LocalSearch | None:
        """Return a new `LocalSearch` for a run that has a first answer, or `None`."""
        return None

    def solver(self) -> Solver | None:
        """Return a new `Solver`, or `None` to start from greedy."""
        return None


class Enumerator(Protocol):
    def __call__(
        self,
        run: Run,
        held: Indices,
        free: Indices,
        gains: Floats,
        room: int,
        floor: float,
        margin: float,
        work: float,
    ) -> bool:
        """Offer the best set of `held` and up to `room` of `free`, if it gains over `floor`.

        `gains` are those of `free`. Sets within `margin` of one that it offers may be passed over.
        Returns whether it finished within the work.
        """


class Hooks(Properties, Methods):
    """The properties and methods of a built-in function."""

    def cover_solver(self, run: Run, target: float | None, incumbent: CoverIncumbent) -> Any:
        """Return a `SubmodularCover` that beats the general one, or `None`.

        `target` is the value to reach, or `None` for f of everything.
        """
        return None

    def enumerator(self) -> Enumerator | None:
        """Return a quick way to try all sets of a few more elements."""
        return None


_NO_HOOKS = Hooks()


def constraint_kinds(families: Sequence[Family]) -> set[str]:
    """Return what a method must support, to be used under some constraints."""
    kinds = {"minimums" for family in families if family.minimums is not None}
    for family in families:
        if family.partial:
            kinds.add("rules" if family.graph is None else "conflicts")
        elif not family.is_cardinality:
            kinds.add("exclusions" if family.excludes else "budgets")
    return kinds


def supports(method: LocalSearch | Solver, families: Sequence[Family]) -> bool:
    if unknown := set(method.supports) - ALL_CONSTRAINTS:
        raise InputError(
            f"{method.name}.supports holds {min(unknown)!r}, but it must be a set of "
            f"{', '.join(map(repr, sorted(ALL_CONSTRAINTS)))}"
        )
    implied = {"exclusions"} if "budgets" in method.supports else set()
    return constraint_kinds(families) <= {*method.supports, *implied}


def hooks_of(function: object) -> Hooks:
    """Return the hooks of a built-in function, or else ones that offer nothing."""
    hooks: Properties | None = properties_of(function)
    if isinstance(hooks, Sum):
        hooks = hooks.joint
    return hooks if isinstance(hooks, Hooks) else _NO_HOOKS


def _owners(function: object) -> list[Methods]:
    """A user's methods come before those that the function inherits from a built-in one."""
    return [owner for owner in (function, hooks_of(function)) if isinstance(owner, Methods)]


def own_solver(function: object) -> Solver | None:
    return next(filter(None, (owner.solver() for owner in _owners(function))), None)


def own_search(function: object, run: Run) -> LocalSearch | None:
    """Return the function's search, if it supports the run's constraints."""
    searches = filter(None, (owner.local_search(run) for owner in _owners(function)))
    return next((search for search in searches if supports(search, run.families)), None)


def own_relaxation(function: SetFunction, run: Run) -> Relaxation | None:
    for owner in _owners(function):
        relaxation = owner.relaxation(run)
        if relaxation is None:
            continue
        ours = is_built_in(owner.relaxation) and properties_of(function).trusted
        if owner is cast("object", function) and not ours:
            return WatchedRelaxation(relaxation, type(relaxation).__name__, function, run)
        return relaxation
    return None


class WatchedRelaxation(Relaxation):
    """A user's relaxation. Its cuts are copied, and compared with f at the best selection."""

    def __init__(self, inner: Relaxation, name: str, function: SetFunction, run: Run) -> None:
        run.assumptions.append(f"the cuts of {name} lie above f")
        self._inner = inner
        self._name = name
        self._function = function
        self._run = run
        self._best: tuple[list[int], float] | None = None
        # Cuts that follow a core, like those of a branch, need not hold for that selection.
        self._compares = type(inner).core_cuts is Relaxation.core_cuts
        self.offset = inner.offset
        self.rounding = inner.rounding
        self.steps = inner.steps

    def cut(self) -> Cut:
        cut = self._checked(self._inner.cut())
        if self._compares:
            self._compare(cut)
        return cut

    def step(self, choice: Floats, gap: float) -> None:
        self._inner.step(choice, gap)

    def core_cuts(self, reduced_costs: Floats) -> Iterator[Cut]:
        return map(self._checked, self._inner.core_cuts(reduced_costs))

    def branch(self, allowed: Mask, forced: Mask) -> Self:
        if self._compares and self._best is None:
            self.cut()
        child = copy.copy(self)
        vars(child).update(_inner=self._inner.branch(allowed, forced), _compares=False)
        return child

    def _checked(self, cut: Cut) -> Cut:
        constant, given = cut
        slopes = np.array(given, np.float64)
        if slopes.shape != (self._function.n,) or not np.isfinite(constant + slopes.sum()):
            raise InputError(
                f"a cut of {self._name} must be a finite constant and {self._function.n:,} finite "
                f"slopes, got {constant!r} and shape {slopes.shape}"
            )
        return Cut(float(constant), slopes)

    def _compare(self, cut: Cut) -> None:
        picks = self._run.selected
        if self._best is None or self._best[0] != picks:
            self._best = (picks, self._function.value(np.array(picks, np.intp)))
        value = self._best[1]
        terms = np.append(cut.slopes[picks], (cut.constant, self.offset))
        slack = (tolerances.CONTRADICTION + self.rounding) * float(np.abs(terms).sum())
        if terms.sum() < value - slack:
            self._run.declarations.withdraw(
                f"a cut of {self._name} lies below f: it gives {terms.sum():.9g} for a set that is "
                f"worth {value:.9g}",
                "submodkit.testing.check_methods helps to find the fault",
            )
