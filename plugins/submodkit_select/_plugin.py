"""The command `submodkit select`."""

import argparse

from submodkit.extend import Command, hookimpl
from submodkit_select._arguments import configure


def _run(options: argparse.Namespace) -> int:
    from submodkit_select._command import run  # every other command loads this plugin too

    return run(options)


@hookimpl
def submodkit_commands() -> list[Command]:
    return [Command("select", "Pick representative rows of a table.", configure, _run)]
