"""Can a feasible set reach a given value? The shared search and bounds, put to that question."""

import enum
import math

from submodkit._bounds.certify import Certifier
from submodkit._bounds.tree import Tree, count_sets
from submodkit._engine.run import Run
from submodkit._model.oracle import SetFunction, offers_of
from submodkit._search.general import GeneralSearch

_ROUNDS = (0.02, 0.06, 0.12, 0.2, 0.3)  # shares of the work; the first are short, to stop early
_FEW_SETS = 5000  # are simply all searched
_TREE_REACH = 1e12  # sets, beyond which a short branch and bound is in vain


class Verdict(enum.Enum):
    REACHED = enum.auto()  # by the run's best answer
    IMPOSSIBLE = enum.auto()
    UNKNOWN = enum.auto()


def reach(run: Run, level: float, work: float, *, exact: bool = False) -> Verdict:
    """Go on from the run's best answer for about so much work; if `exact`, until it is known."""
    function, certifier, end = run.function, Certifier(run), run.clock.work + work
    assert isinstance(function, SetFunction)

    def verdict() -> Verdict:
        if run.best.value_of(run.selected) >= level:
            return Verdict.REACHED
        refuted = run.upper_bound < level and run.declarations.hold
        return Verdict.IMPOSSIBLE if refuted else Verdict.UNKNOWN

    sets = count_sets(run)
    if sets > _FEW_SETS and verdict() is Verdict.UNKNOWN:
        search = offers_of(function).search(run) or GeneralSearch(run, function, work / 3)
        search.descend()
        for share in _ROUNDS:
            if verdict() is Verdict.UNKNOWN and not certifier.settled and not run.presumed:
                certifier.tighten(share * work / 2)
            if verdict() is not Verdict.UNKNOWN or run.clock.work >= end:
                break
            if not search.explore(share * work, certifier.guide):
                break
    left = math.inf if exact else (end - run.clock.work) * (sets <= _TREE_REACH)
    if left > 0 and verdict() is Verdict.UNKNOWN:
        root = None if sets <= _FEW_SETS else certifier.lowering
        if Tree(run, function, root, level).search(left) and run.declarations.hold:
            return Verdict.REACHED if verdict() is Verdict.REACHED else Verdict.IMPOSSIBLE
    return verdict()
