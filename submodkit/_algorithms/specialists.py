"""Questions that are not submodular, and have an algorithm of their own."""

from submodkit._algorithms.specialist import Specialist
from submodkit._model.oracle import offers_of
from submodkit._model.problem import Problem
from submodkit._model.shapes import LeastGap, PairSum, Radius, Worst


def specialist_for(problem: Problem) -> Specialist | None:
    """Return what `auto` and `exact` run in place of the greedy rules, if anything."""
    offers = offers_of(problem.function)
    if isinstance(offers, Worst):
        from submodkit._algorithms.saturate import Saturate

        return Saturate(offers.functions)
    if isinstance(offers, Radius):
        from submodkit._algorithms.centers import CenterSearch

        return CenterSearch(offers)
    if isinstance(offers, LeastGap | PairSum):
        from submodkit._algorithms.spread import MaxMin, MaxSum

        return (MaxMin if isinstance(offers, LeastGap) else MaxSum)(offers.distances)
    return None
