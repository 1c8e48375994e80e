"""Questions that are not submodular, and have an algorithm of their own."""

from submodkit._engine.run import Algorithm
from submodkit._model.problem import Problem


def specialist_for(problem: Problem) -> Algorithm | None:
    """Return what `auto` and `exact` run in place of the greedy rules, if anything."""
    return None
