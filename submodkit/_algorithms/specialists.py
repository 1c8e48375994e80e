"""Questions that are not submodular, and have an algorithm of their own."""

from submodkit._algorithms.specialist import Specialist
from submodkit._model.oracle import offers_of
from submodkit._model.problem import Problem
from submodkit._model.shapes import Worst


def specialist_for(problem: Problem) -> Specialist | None:
    """Return what `auto` and `exact` run in place of the greedy rules, if anything."""
    offers = offers_of(problem.function)
    if isinstance(offers, Worst):
        from submodkit._algorithms.saturate import Saturate

        return Saturate(offers.functions)
    return None
