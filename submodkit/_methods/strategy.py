"""Which methods `auto` runs on a problem. `exact` starts with the same. All choices are made here.

Two things happen before. `standard_form` takes a scale off, merges like terms and graphs, turns
equal costs into counts and drops constraints that cannot bind. And if some pairs of a `Medoids` or
`Centers` are unreachable, `reach` maximises the clients in reach first. `alternation` then runs the
strategy: the first answer; unless that is proven, a solver's own improvement; unless that suffices,
the searches and the bound in turn; and last the finisher.

The built-in functions hand over these methods, from the sizes in `_base/thresholds.py`. A user's
function hands over its own through `Methods`, and they are treated alike.

| Function | Own solver | Own local search | Own relaxation |
|---|---|---|---|
| `FacilityLocation`; `Medoids` to 2,049 rows | | Swaps, from 10,000 pairs | Lagrangian |
| `Medoids` with unreachable pairs | | Client weighting, then swaps | Lagrangian |
| Large `FacilityLocation` in groups | | Group refill | Lagrangian |
| `Medoids` on more rows | Sampling | Swaps | Lagrangian, to 25,000 rows |
| `Coverage` | | Annealing, from 3,000 entries | Lagrangian |
| `ThresholdCoverage`, `SaturatedCoverage` | | | Lagrangian |
| `FeatureBased`, `ProbabilisticCoverage` | | | Tangents |
| `LogDeterminant`, `GaussianMutualInformation` | | | Tangents |
| `DOptimal` | | Exchanges, under a count alone | Tangents |
| `AOptimal` | | Annealed swaps | Tangents |
| `MMD` | Herding | Annealed swaps | |
| `GraphCut`, `SumRedundancy` | | Annealing, from 100 elements | Roof dual, or convex |
| `Modular` | | Annealing, under a knapsack | Itself |
| `Dispersion`, `"sum"` | Greedy | Annealing, 100 to 3,000 points | Tangents |
| `Dispersion`, `"min"`; `Centers` | Farthest-first, and a radius search that suffices | | |
| `WorstOf` | Saturate | | A mean of its parts' |
| `WorstOf`, 50+ `Modular`s | Smooth minimum greedy | Tabu search on that | A mean of its parts |
| A sum, or a `Separable` | | Those of a user's terms | The sum of its terms' |

The own searches above, and the solver of `Medoids`, keep budgets and minimums but no conflicts or
rules. Under those, `Diving` runs that solver for the first answer and again as the only search. For
the other functions a general search replaces the own one. Under counts and quotas an own search is
sufficient, so that no general search joins it. Annealed swaps, as an exception, keep every kind of
constraint.

The general search is tabu search. Max-min dispersion, `within` and `Centers` with unreachable pairs
rebuild their state for each removal, and get iterated greedy in its place if that is too slow. A
`FromCallable`, or a user's state that can shrink, gets iterated greedy and tabu search.

`Medoids` and `Centers` have expensive gains above 2,049 rows, and so has any sum that holds one.
`Medoids` or `FacilityLocation` plus `Modular` terms keeps all its methods, as does a sum of several
`Medoids`. With expensive gains, `Medoids` plus any other term is solved on a surrogate. A
`FromCallable` is spot-checked before any bound. In a sum, a submodular term without a relaxation
gives cuts from its gains.
"""

from collections.abc import Callable
from typing import TypeAlias

import attrs

from submodkit._base import thresholds
from submodkit._engine.hooks import LocalSearch, Methods, Solver, own_search, own_solver
from submodkit._engine.run import Run
from submodkit._methods import independent_set
from submodkit._methods.certify import Bound
from submodkit._methods.diving import Diving, DivingSearch
from submodkit._methods.first_answers import (
    GreedyRules,
    TermsThenGreedy,
    ThompsonSampling,
    usable_solver,
)
from submodkit._methods.iterated_greedy import IteratedGreedy
from submodkit._methods.local_search import GeneralSearch, RandomOrderDescent, TermSearches
from submodkit._model.meter import Oracle
from submodkit._model.oracle import SetFunction, properties_of
from submodkit._model.problem import Problem

_MOST_REBUILT = 8  # picks, up to which a user's state that cannot shrink gets tabu search too

# It gets the run, the own search if there is one, and the most work for one descent.
GeneralSearches: TypeAlias = Callable[[Run, LocalSearch | None, float], list[LocalSearch]]


@attrs.frozen
class Strategy:
    """The searches are made once there is a first answer, since they depend on its size.

    Attributes:
        bounds: The first of them that is available is used.
        enumerate_up_to: With at most so many feasible sets, all are tried before any search.
        branches: Whether a short branch and bound follows the searches. That needs effort left
            over, which a black box seldom has, and at most 10¹⁵ feasible sets.
        effort_unit: What `effort.py` counts.
    """

    first_answer: Solver
    own_search: Callable[[Run], LocalSearch | None] = lambda run: None
    general_searches: GeneralSearches | None = None
    bounds: tuple[Bound, ...] = ()
    enumerate_up_to: float = 0
    branches: bool = False
    effort_unit: str = "modelled work"


def strategy_for(problem: Problem, oracle: Oracle) -> Strategy:
    function = problem.function
    if oracle is Oracle.NOISY:
        return Strategy(ThompsonSampling(), effort_unit="calls")
    if not isinstance(function, SetFunction):  # the elements are blocks with subsets
        return Strategy(GreedyRules(), bounds=bounds_for(problem))
    properties = properties_of(function)

    first_answer: Solver
    if independent_set.suffices(problem):  # `Modular` under conflicts and a count
        first_answer = independent_set.IndependentSetSolver()
    elif solver := usable_solver(problem):  # by way of `Diving`, if it lacks conflicts or rules
        first_answer = solver
    elif any(own_solver(term) for _, term in properties.terms or ()) or (
        properties.terms and properties.expensive_gains
    ):
        first_answer = TermsThenGreedy()  # with expensive gains, no greedy on the whole sum
    else:
        first_answer = GreedyRules()  # `uc`, and under unequal costs `wcb` and `density` too

    search: Callable[[Run], LocalSearch | None]
    if independent_set.suits(problem):  # `Modular` under conflicts and anything else
        search = independent_set.IndependentSetSearch
    elif isinstance(first_answer, Diving):
        search = DivingSearch
    else:
        search = _own_search

    if properties.expensive_gains:
        general_searches = _with_expensive_gains
    else:
        general_searches = _for_built_in if properties.trusted else _for_users_code

    units = {Oracle.BUILT_IN: "modelled work", Oracle.STATE: "greedy passes"}
    return Strategy(
        first_answer=first_answer,
        own_search=search,
        general_searches=general_searches,
        bounds=bounds_for(problem),
        enumerate_up_to=thresholds.ENUMERATE_UP_TO,
        branches=function.submodular,
        effort_unit=units.get(oracle, "calls"),
    )


def bounds_for(problem: Problem) -> tuple[Bound, ...]:
    function = problem.function
    if problem.bound is not None:
        return (Bound.DOMAIN,)
    if not isinstance(function, SetFunction):
        return (Bound.SUBSET_CUTS,)
    # Dual descent needs a relaxation: the function's own, or the tangents of its `linear_bound`.
    if function.submodular and not properties_of(function).expensive_gains:
        return (Bound.DUAL_DESCENT, Bound.CUTTING_PLANES)
    return (Bound.DUAL_DESCENT,)


def _own_search(run: Run) -> LocalSearch | None:
    """It is used only under constraints that it supports."""
    return own_search(run.function, run) or TermSearches.of(run)


def _with_expensive_gains(run: Run, own: LocalSearch | None, work: float) -> list[LocalSearch]:
    """The trace calls this search "swap descent"."""
    return [] if own else [RandomOrderDescent(run)]


def _for_built_in(run: Run, own: LocalSearch | None, work: float) -> list[LocalSearch]:
    """`GeneralSearch` is tabu search, with ruin and recreate where the sets' sizes differ."""
    assert isinstance(run.function, SetFunction)
    if own is not None and own.sufficient:
        return []
    # One look at the swaps rebuilds a state that cannot shrink, once for each pick.
    rebuilding = len(run.selected) ** 2 * run.function.add_cost
    if properties_of(run.function).rebuilds and rebuilding > work:
        return [IteratedGreedy(run, work)]
    return [GeneralSearch(run, work)]


def _for_users_code(run: Run, own: LocalSearch | None, work: float) -> list[LocalSearch]:
    if own is not None and own.sufficient:
        return []
    if run.clock.rebuilds and len(run.selected) > _MOST_REBUILT:
        return [IteratedGreedy(run, work)]
    if own is not None and isinstance(run.function, Methods) and not run.clock.rebuilds:
        return [GeneralSearch(run, work)]  # as beside the own search of a built-in function
    return [IteratedGreedy(run, work), GeneralSearch(run, work)]
