"""What `auto` does, and `exact` starts with: a first answer, then search and bound in turn."""

import contextlib
import math

import numpy as np

from submodkit._algorithms.greedy import run_every_rule
from submodkit._algorithms.rationed import grow_on_rations
from submodkit._algorithms.specialists import specialist_for
from submodkit._base import costs
from submodkit._base.clock import OutOfEvaluations
from submodkit._bounds.certify import Certifier
from submodkit._bounds.region import after_initial
from submodkit._bounds.tree import Tree, count_sets
from submodkit._engine.run import Run
from submodkit._model.meter import current_meter
from submodkit._model.offers import Search
from submodkit._model.oracle import SetFunction, offers_of
from submodkit._search.general import GeneralSearch

_CALLS = 18  # times those of one greedy pass, for a plain function
_LAZY_PASS = 4  # evaluations for each element, that lazy greedy is lucky to get by with
_ROUNDS = ((0.15, 0.1), (0.25, 0.2), (0.15, 0.35), (0.1, 1.0))  # shares for bound and search
_FEW_SETS = 5000  # are simply all searched
_NEARLY = 1e-5  # a gap that is not worth more than a second
_TREE_SHARE = 0.1
_TREE_REACH = 1e15  # sets, beyond which a short branch and bound is in vain


def _greedily(run: Run) -> tuple[float, int]:
    """Run the rules. If they may not get far on the evaluations, first secure a whole answer."""
    function, clock = run.function, run.clock
    left = clock.most_evaluations - clock.evaluations
    if isinstance(function, SetFunction) and left < math.inf:
        picks = after_initial(run).most_picks(np.arange(function.n))
        if left < function.n * picks:
            hopeless = left < _LAZY_PASS * function.n
            with (
                clock.reserving(0 if hopeless else left * 3 // 4),
                contextlib.suppress(OutOfEvaluations),
            ):
                grow_on_rations(run, function, picks)
    return run_every_rule(run)


class Improver:
    """Making one offers the first answer."""

    def __init__(self, run: Run, effort: float) -> None:
        self._run, self._effort, self.certifier = run, effort, Certifier(run)
        offers, current_meter().remembers = offers_of(run.function), True
        self._tuned = offers.search(run)
        one_pass, calls = 0.0, 0
        self.specialist = specialist_for(run.problem)
        if self.specialist is not None:
            self.specialist.solve(run)
        elif self._tuned is not None and offers.outgrows_greedy:
            self._tuned.start(effort)
        else:
            one_pass, calls = _greedily(run)
        own = None if self._tuned is None else self._tuned.allowance
        self._work = effort * (costs.allowance(one_pass) if own is None else own)
        self._calls = math.inf
        if run.presumed and run.clock.most_evaluations < math.inf:
            self._work = max(self._work, run.clock.most_evaluations * costs.USER_CALL)
        elif run.presumed:
            self._calls = max(effort, 0.5) * _CALLS * (calls or run.clock.evaluations)
            self._work = min(self._work, self._calls * costs.USER_CALL)

    def improve(self) -> None:
        run = self._run
        if run.proven:
            return
        if not isinstance(run.function, SetFunction):
            self.certifier.tighten(self._work)
            return
        limit = run.clock.most_evaluations
        run.clock.most_evaluations = min(limit, self._calls)
        try:
            if self.specialist is None or not self.specialist.improve(run, self._effort):
                self._take_turns(run.function)
        except OutOfEvaluations:
            if limit <= self._calls:
                raise
        finally:
            run.clock.most_evaluations = limit

    def _take_turns(self, function: SetFunction) -> None:
        run, certifier, work = self._run, self.certifier, self._work
        end, sets = run.clock.work + work, count_sets(run)
        short_end = run.clock.work + self._effort * costs.SECOND
        certifier.check_declarations()
        if run.presumed:  # a first bound, while the calls last
            certifier.tighten(0)
        if sets <= _FEW_SETS and (run.proven or Tree(run, function, None).search(work / 2)):
            return
        searches = self._searches(function)
        run.checkpoint("improving")
        searches[0].descend()
        exploring, value = list(searches), run.value
        for bound_share, search_share in _ROUNDS:
            if not certifier.settled and not run.proven:
                spare = 0.0 if exploring else end - run.clock.work
                certifier.tighten(max(bound_share * work, spare))
            if run.upper_bound - run.value < _NEARLY * run.best.size:
                end = min(end, short_end)
                if run.clock.work > end:
                    break
            share = min(search_share * work, end - run.clock.work) / max(len(exploring), 1)
            run.checkpoint("improving")
            exploring = [
                search
                for search in exploring
                if not run.proven and share > 0 and search.explore(share, certifier.guide)
            ]
        if run.value != value and not run.proven:
            searches[0].descend()
            certifier.tighten(0)
        left = min(end - run.clock.work, _TREE_SHARE * work)
        if left > 0 and sets <= _TREE_REACH and function.submodular and not run.proven:
            Tree(run, function, certifier.lowering).search(left)

    def _searches(self, function: SetFunction) -> list[Search]:
        general = GeneralSearch(self._run, function, self._work / 3)
        if self._tuned is None:
            return [general]
        alone = self._tuned.sufficient or offers_of(function).outgrows_greedy
        return [self._tuned] if alone else [self._tuned, general]
