"""A parser that a plugin's slip cannot bring down."""

import argparse
import contextlib
import re
from typing import Any

from submodkit._plugins.hooks import Command


class _Formatter(argparse.HelpFormatter):
    def _get_help_string(self, action: argparse.Action) -> str:
        """Argparse reads help as a `%` template, but the sign in "50% of rows" is just a sign."""
        return re.sub(r"%%|%(?!\(\w+\)[-+#.\d]*[a-z])", "%%", str(action.help))


class Parser(argparse.ArgumentParser):
    """Subparsers are of their parent's class, so they get the formatter too."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **{"formatter_class": _Formatter, **options})

    def parse_known_args(self, *arguments: Any, **options: Any) -> Any:
        """Every command gets `--verbose`. It comes last, so that a plugin's own flag stands."""
        if " " in self.prog:
            with contextlib.suppress(argparse.ArgumentError):
                self.add_argument(
                    "--verbose",
                    action="store_true",
                    default=argparse.SUPPRESS,
                    dest="submodkit_verbose",
                    help="log the chosen methods and their progress to standard error",
                )
        return super().parse_known_args(*arguments, **options)


def configure(command: Command, parser: argparse.ArgumentParser) -> str | None:
    """Let a command add its arguments, and return what went wrong, if anything."""
    try:
        command.configure(parser)
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {error}"
    return None
