"""Look for a counterexample to what a relaxation, a local search or a solver promises."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from submodkit._base import costs
from submodkit._base.errors import InputError
from submodkit._engine.hooks import (
    Cut,
    LocalSearch,
    Methods,
    Relaxation,
    Solver,
    supports,
)
from submodkit._engine.loop import run_every_rule
from submodkit._engine.run import Run
from submodkit._model.constraints import (
    Cardinality,
    Conflicts,
    Constraint,
    Independent,
    Knapsack,
    Quota,
)
from submodkit._model.oracle import SetFunction
from submodkit._model.problem import Problem
from submodkit.testing._oracle import OracleError, check_oracle

_EXHAUSTIVE = 8  # elements
_MOST_PICKS = 12
_EFFORT = 0.02


def check_methods(
    function: SetFunction,
    constraints: Any = None,
    *,
    steps: int = 20,
    seed: int = 0,
    tolerance: float = 1e-8,
) -> None:
    """Test the relaxation, local search and solver that a function of your own provides.

    The function provides them by inheriting from `submodkit.extend.Methods`. This check returns
    nothing if it finds no fault. It checks that:

    - every cut of the relaxation is an upper bound on f, after each step and after branching
    - the search and the solver offer only feasible sets, under each kind of constraint that they
      support, and with `initial`
    - no upper bound that they offer is below the value of a feasible set
    - its `linear_bound`, if it has one, passes `check_oracle`

    With up to 8 elements it tries every set. With more it tries random sets, and sets that are
    chosen greedily to violate a cut, so passing is not a proof.

    Args:
        function: The function to test. A small instance is tested faster and more thoroughly.
        constraints: The constraints to test under, as for `Problem`. By default, constraints of
            each kind are drawn at random.
        steps: The number of steps that the relaxation takes under each set of constraints.
        seed: The seed for all random choices.
        tolerance: The allowed error, relative to the size of the values that are compared.

    Raises:
        OracleError: A check failed. The message gives the counterexample.

    Cost:
        It tries up to 8 sets of constraints. For each it runs the greedy algorithms, a short search
        and a short run of the solver, and one more greedy pass for each step of the relaxation. It
        needs as much memory as solving the problem.

    Examples:
        This relaxation wrongly claims that no set is worth more than 1.

        >>> from submodkit.extend import Cut, Methods, Relaxation
        >>> from submodkit.testing import check_methods
        >>> class AtMostOne(Relaxation):
        ...     def cut(self): return Cut(1.0, np.zeros(2))
        ...     def step(self, choice, gap): pass
        >>> class Scores(fn.Modular, Methods):
        ...     def relaxation(self, run): return AtMostOne()
        >>> check_methods(Scores([3, 0]))
        Traceback (most recent call last):
        submodkit...OracleError: a cut lies below f after 0 steps: it gives 1 for [0], which is
        worth 3
    """
    if isinstance(function, SetFunction) and function.linear_bound(np.zeros(function.n)):
        check_oracle(function, seed=seed, tolerance=tolerance)
        if not isinstance(function, Methods):
            return
    if not isinstance(function, SetFunction) or not isinstance(function, Methods):
        raise InputError(
            f"{function!r} provides no methods to check; it must inherit from SetFunction, and "
            "have a linear_bound or inherit from submodkit.extend.Methods too"
        )
    rng = np.random.default_rng(seed)
    cases = _drawn_cases(function.n, rng) if constraints is None else [(constraints, ())]
    for limits, initial in cases:
        run = Run(Problem(function, limits), initial, seed)
        run_every_rule(run)
        if relaxation := function.relaxation(run):
            _check_relaxation(run, relaxation, steps, tolerance)
        search = function.local_search(run)
        if search is not None and supports(search, run.families):
            search.descend()
            search.explore(_EFFORT * costs.SECOND, None)
            _check_offers(run, search, run.selected, tolerance)
        solver = function.solver()
        if solver is not None and supports(solver, run.families):
            own = Run(run.problem, initial, seed)
            solver.start(own, _EFFORT)
            solver.improve(own, _EFFORT)
            _check_offers(own, solver, run.selected, tolerance)


def _drawn_cases(
    size: int, rng: np.random.Generator
) -> Iterator[tuple[list[Constraint], tuple[int, ...]]]:
    """Yield constraints of one kind at a time, each with the `initial` to go with them."""
    most = min(size // 2 + 1, _MOST_PICKS)
    count = Cardinality(most)
    labels = rng.permutation(size) % 3
    each = rng.uniform(0.5, 1.5, size)
    yield [count], ()
    if size < 3:
        return
    yield [count], (int(rng.integers(size)),)
    yield [Knapsack(each, 0.7 * most)], ()
    yield [Quota(labels, max(most // 3, 1))], ()
    yield [Cardinality(most, at_least=most)], ()
    yield [count, Quota(labels, math.inf, at_least={0: min(most - 1, size // 3)})], ()
    yield [count, Conflicts(rng.integers(size, size=(size * (size // most) // 2, 2)))], ()
    yield [count, Independent(lambda picks: each[picks].sum() <= 0.7 * most)], ()


def _check_offers(
    run: Run, method: LocalSearch | Solver, known: list[int], tolerance: float
) -> None:
    under = f"under {list(run.problem.constraints)}" + f" and initial={run.initial}" * len(
        run.initial
    )
    if run.rejections:
        raise OracleError(f"{under}, {method.name} offered a set that {run.rejections[0]}")
    best = max([known, run.selected, *_feasible_sets(run)], key=run.incumbent.value_of)
    value = run.incumbent.value_of(best)
    if run.upper_bound < value - tolerance * abs(value):
        raise OracleError(
            f"{under}, {method.name} offered the bound {run.upper_bound:.9g}, but "
            f"{sorted(best)} is feasible and worth {value:.9g}"
        )


def _check_relaxation(run: Run, relaxation: Relaxation, steps: int, tolerance: float) -> None:
    sets = [run.selected, *_feasible_sets(run)]
    value_of = run.incumbent.value_of
    values = [*map(value_of, sets)]
    for step in range(steps + 1):
        cut = Cut(*relaxation.cut())
        choice = run.best_linear(cut.slopes)
        suspects = [run.round(choice), _worst_for(run, cut)]
        suspects = [*filter(run.problem.is_feasible, suspects)]
        pairs = [*zip(sets, values, strict=True), *((own, value_of(own)) for own in suspects)]
        _check_cut(relaxation, cut, pairs, f"after {step} steps", tolerance)
        gap = relaxation.offset + cut.constant + float(cut.slopes @ choice) - run.value
        if gap <= 0:
            break
        relaxation.step(choice, gap)

    forced = np.isin(np.arange(len(choice)), run.selected[: len(run.initial) + 1])
    allowed = np.isin(np.arange(len(choice)), run.selected) | (run.rng.random(len(choice)) < 0.7)
    branch = relaxation.branch(allowed, forced)
    inside = [
        (own, value)
        for own, value in pairs
        if allowed[own].all() and forced[own].sum() == forced.sum()
    ]
    _check_cut(branch, Cut(*branch.cut()), inside, "in a branch", tolerance)


def _check_cut(
    relaxation: Relaxation,
    cut: Cut,
    pairs: list[tuple[list[int], float]],
    when: str,
    tolerance: float,
) -> None:
    for members, value in pairs:
        terms = np.append(np.asarray(cut.slopes)[members], (cut.constant, relaxation.offset))
        if terms.sum() < value - tolerance * np.abs(terms).sum():
            raise OracleError(
                f"a cut lies below f {when}: it gives {terms.sum():.9g} for {sorted(members)}, "
                f"which is worth {value:.9g}"
            )


def _feasible_sets(run: Run) -> Iterator[list[int]]:
    assert isinstance(run.function, SetFunction)
    size = run.function.n
    if size > _EXHAUSTIVE:
        return (run.round(run.rng.random(size) ** power) for power in (1, 2, 8, 30, size))
    others = [element for element in range(size) if element not in run.initial]
    more = itertools.chain(*(itertools.combinations(others, count) for count in range(size + 1)))
    return filter(run.problem.is_feasible, ([*run.initial, *some] for some in more))


def _worst_for(run: Run, cut: Cut) -> list[int]:
    """Maximise f less the cut greedily."""
    picks = run.selection()
    everything = np.arange(len(cut.slopes))
    while len(fitting := everything[picks.fits(everything)]):
        excess = picks.gains(fitting) - cut.slopes[fitting]
        if excess.max() <= 0:
            break
        picks.add(fitting[excess.argmax()])
    return picks.selected
