"""Run HiGHS so that a time limit or Ctrl-C takes effect promptly."""

from __future__ import annotations

import math
import threading
from typing import Any

import attrs
import numpy as np

from submodkit._base.arrays import Floats
from submodkit._base.clock import Clock, OutOfTime

_THREAD_NAME = "submodkit-highs"
_GRACE = 1.0  # seconds that HiGHS gets to stop by itself
_POLL = 0.1


@attrs.define
class Findings:
    """What is known of a minimisation."""

    point: Floats | None = None
    row_duals: Floats | None = None
    lower_bound: float = -math.inf  # from branch and bound
    stop: type[BaseException] | None = None


def new_highs(seconds: float, integer: bool) -> Any:
    import highspy

    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "threads": 1,
        "time_limit": max(seconds, 0.0),
        "small_matrix_value": 1e-12,
        "presolve": "on" if integer else "off",
        "mip_rel_gap": 1e-9,
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": 1e-9,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def minimise(highs: Any, clock: Clock) -> Findings:
    """Solve on another thread, since Python sees Ctrl-C only between its own instructions.

    On a large model HiGHS can go many seconds without looking at the clock. It is then left to
    stop in the background, and its best point so far is the answer, without a bound.
    """
    done, so_far = threading.Event(), Findings()

    def note_point(event: Any) -> None:
        so_far.point = np.array(event.data_out.mip_solution)

    def work() -> None:
        try:
            highs.run()
        finally:
            done.set()

    highs.HandleUserInterrupt = True
    highs.cbMipImprovingSolution.subscribe(note_point)
    # Not a daemon: the interpreter must not shut down under running C++.
    thread = threading.Thread(target=work, name=_THREAD_NAME, daemon=False)
    stop: type[BaseException] | None = None
    try:
        thread.start()
        while not done.wait(_POLL) and clock.time_left > 0:
            with clock.unhurried():
                clock.checkpoint()
        done.wait(_GRACE)
    except KeyboardInterrupt:
        stop = KeyboardInterrupt
        highs.cancelSolve()
        done.wait(_GRACE)
    if not done.is_set():
        highs.cancelSolve()
        return Findings(so_far.point, stop=stop or OutOfTime)
    thread.join()

    found, info, status = highs.getSolution(), highs.getInfo(), highs.getModelStatus().name
    findings = Findings(stop=stop or (OutOfTime if status == "kTimeLimit" else None))
    if int(info.primal_solution_status) == 2:  # feasible
        findings.point = np.array(found.col_value)
    if found.dual_valid:
        findings.row_duals = np.array(found.row_dual)
    if status == "kInfeasible":
        findings.lower_bound = math.inf
    elif status in ("kOptimal", "kTimeLimit", "kInterrupt") and info.valid:
        findings.lower_bound = info.mip_dual_bound
    return findings


def still_running() -> bool:
    """Tell whether a solve that was left behind has yet to stop."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
