"""For authors of plugins, algorithms and bounds."""

import importlib
from typing import TYPE_CHECKING, Any

from submodkit._algorithms.greedy import Greedy
from submodkit._base.alignment import note_labels
from submodkit._base.checks import real_number, whole_number
from submodkit._base.memory import require_memory
from submodkit._base.threads import in_parallel
from submodkit._cli.options import (
    add_scenario_arguments,
    add_solver_arguments,
    add_worker_arguments,
    exit_status,
    scenario_from,
    solver_options,
)
from submodkit._data.points import real_matrix
from submodkit._engine.hooks import Cut, DualInfo, LocalSearch, Methods, Relaxation, Solver
from submodkit._engine.picks import Selection
from submodkit._engine.run import Algorithm, Run
from submodkit._linear.program import LinearProgram, Solution
from submodkit._methods.heat_bath import AnnealedSwaps, SwapPool
from submodkit._plugins.hooks import Command, Domain, hookimpl
from submodkit.files._figures import draw_curve, new_figure, save_figure

if TYPE_CHECKING:
    from submodkit._base.compiling import compiled, inlined

__all__ = [
    "Algorithm",
    "AnnealedSwaps",
    "Command",
    "Cut",
    "Domain",
    "DualInfo",
    "Greedy",
    "LinearProgram",
    "LocalSearch",
    "Methods",
    "Relaxation",
    "Run",
    "Selection",
    "Solution",
    "Solver",
    "SwapPool",
    "add_scenario_arguments",
    "add_solver_arguments",
    "add_worker_arguments",
    "compiled",
    "draw_curve",
    "exit_status",
    "hookimpl",
    "in_parallel",
    "inlined",
    "new_figure",
    "note_labels",
    "real_matrix",
    "real_number",
    "require_memory",
    "save_figure",
    "scenario_from",
    "solver_options",
    "whole_number",
]

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name not in ("compiled", "inlined"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module("submodkit._base.compiling"), name)  # loads numba
