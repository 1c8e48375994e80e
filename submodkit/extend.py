"""For authors of plugins, algorithms and bounds."""

from submodkit._algorithms.greedy import Greedy
from submodkit._base.checks import real_number, whole_number
from submodkit._base.memory import require_memory
from submodkit._cli.options import (
    add_scenario_arguments,
    add_solver_arguments,
    add_worker_arguments,
    exit_status,
    scenario_from,
    solver_options,
)
from submodkit._engine.run import Algorithm, Run
from submodkit._linear.program import LinearProgram, Solution
from submodkit._plugins.hooks import Command, Domain, hookimpl
from submodkit.files._figures import draw_curve, new_figure, save_figure

__all__ = [
    "Algorithm",
    "Command",
    "Domain",
    "Greedy",
    "LinearProgram",
    "Run",
    "Solution",
    "add_scenario_arguments",
    "add_solver_arguments",
    "add_worker_arguments",
    "draw_curve",
    "exit_status",
    "hookimpl",
    "new_figure",
    "real_number",
    "require_memory",
    "save_figure",
    "scenario_from",
    "solver_options",
    "whole_number",
]
