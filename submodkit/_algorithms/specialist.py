"""The base of the algorithms for functions that are not submodular."""

from submodkit._engine.run import Algorithm, Run


class Specialist(Algorithm):
    """`solve` offers a first answer, in place of the greedy rules."""

    def improve(self, run: Run, effort: float) -> bool:
        """Go on from there. Return whether the general search and bounds would add nothing."""
        return False

    def prove(self, run: Run) -> None:
        """Find and prove the optimum, if there is a better way than the general one."""
