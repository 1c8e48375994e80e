"""The core's own algorithms and commands, registered as any plugin's are."""

from collections.abc import Iterable

from submodkit._algorithms.maximize import BUILT_IN
from submodkit._algorithms.run import Algorithm
from submodkit._cli import plugins, solve, sweep
from submodkit._plugins.hooks import Command, hookimpl


@hookimpl
def submodkit_algorithms() -> Iterable[Algorithm]:
    return BUILT_IN.values()


@hookimpl
def submodkit_commands() -> Iterable[Command]:
    return solve.COMMAND, sweep.COMMAND, plugins.COMMAND
