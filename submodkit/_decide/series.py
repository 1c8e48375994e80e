"""Several calls of `maximize` that share one time limit."""

import time
from typing import Any

from submodkit._base.errors import InputError
from submodkit._model.problem import Problem
from submodkit._model.result import Result, StopReason
from submodkit._solve.maximize import maximize
from submodkit._solve.running import checked_time_limit


def refuse_start(call: str, options: dict[str, Any]) -> None:
    if refused := {"start", "max_changes"} & options.keys():
        raise InputError(f"{call} does not support the option {max(refused)}; use maximize")


class Series:
    """Each call gets an equal share of the time that is left.

    Attributes:
        stopped: Whether Ctrl-C or the callback has ended a call, so that none should follow.
    """

    def __init__(self, time_limit: float | None = None, **options: Any) -> None:
        limit = checked_time_limit(time_limit)
        self._deadline = None if limit is None else time.perf_counter() + limit
        self._options = options
        self.stopped = False

    def solve(self, problem: Problem, calls_left: int, **options: Any) -> Result:
        share = None
        if self._deadline is not None:  # a limit of 0 would leave the answer unfilled
            share = max((self._deadline - time.perf_counter()) / calls_left, 1e-3)
        result = maximize(problem, time_limit=share, **{**self._options, **options})
        self.stopped = result.stop_reason in (StopReason.INTERRUPTED, StopReason.CALLBACK)
        return result
