"""What every part of a run shares, and that stays the same throughout."""

from typing import Any

import numpy as np

from submodkit._base.arrays import Indices, Mask
from submodkit._base.errors import warn
from submodkit._model.family import allowed_by
from submodkit._model.meter import Meter, Oracle
from submodkit._model.oracle import properties_of
from submodkit._model.problem import Problem, block_count, families_of

_NOTHING: Indices = np.empty(0, np.intp)


class Declarations:
    """Whether the function and the constraints have behaved as declared."""

    def __init__(self) -> None:
        self.hold = True
        self.scale = 0.0  # the largest number seen; a contradiction must stand out beside it
        self.spot_checked = False

    def refute(self, claim: str, evidence: str) -> None:
        self.withdraw(f"the function is declared {claim}, but {evidence}", f"declare {claim}=False")

    def withdraw(self, contradiction: str, advice: str) -> None:
        if self.hold:
            self.hold = False
            warn(f"{contradiction}. The result has no guarantee and no bound; {advice}")


class Context:
    """A run and its children share the clock, the declarations, rejections and assumptions.

    Attributes:
        oracle: How the function's values come about.
        completion: The elements that `initial` needs, to meet the minimums.
        rejections: Why each infeasible set that was offered is infeasible.
        assumptions: What the proofs rest on, besides the declarations.
        earned_guarantee: Whether the steps that the algorithm's guarantee rests on were all made.
            `None` means that they are made when the algorithm ends.
        lookahead: The gains that a black box is asked for at once, in case they are needed.
        pass_work: That of a pass of the greedy rules, once one has been made.
        filled: Whether the answer has been filled after a stop.
        warm: Whether the incumbent came from the user's `start`, before any method ran.
        brief: Whether `auto` may spend less effort, since the call goes on from an earlier one.
    """

    def __init__(self, problem: Problem, initial: tuple[Any, ...], clock: Meter) -> None:
        self.clock = clock
        self.declarations = Declarations()
        self.rejections: list[str] = []
        self.assumptions: list[str] = []
        self.lookahead = 1
        self._pose(problem, initial, None)

    def _pose(self, problem: Problem, initial: tuple[Any, ...], feasible: Indices | None) -> None:
        """Set all that depends on the problem."""
        self.problem = problem
        self.initial = initial
        self.function = problem.function
        self.families = families_of(problem)
        self.certify = False
        self.earned_guarantee: bool | None = None
        self.pass_work = 0.0
        self.filled = False
        self.warm = self.brief = False
        self.oracle = properties_of(self.function).oracle
        trusted = self.oracle is Oracle.BUILT_IN
        function: Any = self.function
        self.empty_value = float(function.value(_NOTHING) if trusted else function(()))
        if not trusted:
            self.oracle = max(self.oracle, self.clock.called)
        self.black_box = self.oracle >= Oracle.BLACK_BOX  # its declarations may be mere defaults
        if self.black_box:
            self.clock.counts_gains = False
            self.lookahead = self.lookahead if self.lookahead > 1 else self.clock.width
        if self.oracle is Oracle.NOISY:  # single draws prove nothing, and refute nothing
            self.declarations.hold = False
        self.completion = _NOTHING
        if any(family.minimums is not None for family in self.families):
            from submodkit._model.completion import complete

            with self.clock.unhurried():
                held = np.array(initial, np.intp)
                self.completion = complete(self.families, held, self, feasible)


def allowed_in(run: Context) -> Mask:
    """Tell which elements the run does not exclude."""
    return allowed_by(run.families, block_count(run.function))
