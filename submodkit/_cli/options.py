"""Arguments that several commands share. Plugins use them too."""

import argparse
import sys
import time
from typing import Any

from submodkit._model.result import Result, StopReason
from submodkit.files import ScenarioFile
from submodkit.files._scenario import parse_value

INTERRUPTED = 130


def assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, got {text!r}")
    return key.strip(), value


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the argument `SCENARIO` and the option `--set KEY=VALUE` to a command's parser.

    Pass the parsed arguments to `scenario_from` to read the scenario.

    Cost:
        It takes constant time and memory.

    Examples:
        >>> from argparse import ArgumentParser
        >>> from submodkit.extend import add_scenario_arguments
        >>> add_scenario_arguments(parser := ArgumentParser())
        >>> parser.parse_args(["town.toml", "--set", "budget=5"])
        Namespace(scenario='town.toml', set=[('budget', '5')])
    """
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file (TOML)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=assignment,
        metavar="KEY=VALUE",
        help="override a key of the scenario, as in network.cache=5%%; may be repeated",
    )


def scenario_from(options: argparse.Namespace) -> ScenarioFile:
    """Read the scenario file that a command was given, and apply its `--set` options.

    Args:
        options: The parsed arguments of a parser that `add_scenario_arguments` prepared.

    Cost:
        Time and memory are linear in the size of the file.

    Examples:
        >>> from argparse import ArgumentParser
        >>> from pathlib import Path
        >>> from submodkit.extend import add_scenario_arguments, scenario_from
        >>> _ = Path("town.toml").write_text("budget = 10")
        >>> add_scenario_arguments(parser := ArgumentParser())
        >>> scenario_from(parser.parse_args(["town.toml", "--set", "range=300"])).settings
        {'budget': 10, 'range': 300}
    """
    overrides: dict[str, Any] = {key: parse_value(value) for key, value in options.set}
    return ScenarioFile.read(options.scenario, overrides)


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--algorithm`, `--time-limit`, `--certify` and `--progress` to a command's parser.

    Pass the parsed arguments to `solver_options` to get the arguments for `maximize`.

    Cost:
        It takes constant time and memory.

    Examples:
        >>> from argparse import ArgumentParser
        >>> from submodkit.extend import add_solver_arguments
        >>> add_solver_arguments(parser := ArgumentParser())
        >>> options = parser.parse_args(["--time-limit", "5"])
        >>> options.algorithm, options.time_limit
        ('auto', 5.0)
    """
    parser.set_defaults(submodkit_began=time.perf_counter())
    parser.add_argument(
        "--algorithm",
        default="auto",
        metavar="NAME",
        help="the algorithm: auto (the default), exact, uc, wcb, density, or another that "
        "`submodkit plugins` lists",
    )
    add_run_arguments(parser)
    add_progress_argument(parser)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="stop after this time, and take the best answer so far",
    )
    parser.add_argument(
        "--certify",
        action="store_true",
        help="also compute a bound on the optimum; auto and exact do so by default",
    )


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--jobs`, `--scheduler` and `--progress` to the parser of a command that runs a sweep.

    They correspond to the arguments `jobs`, `client` and `progress` of `sweep`.

    Cost:
        It takes constant time and memory.

    Examples:
        >>> from argparse import ArgumentParser
        >>> from submodkit.extend import add_worker_arguments
        >>> add_worker_arguments(parser := ArgumentParser())
        >>> parser.parse_args(["--jobs", "4", "--no-progress"])
        Namespace(jobs=4, scheduler=None, progress=False)
    """
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="the number of local worker processes (default: one for each core)",
    )
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on the Dask cluster at this address, and not in local processes",
    )
    add_progress_argument(parser)


def add_progress_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        default=sys.stderr.isatty(),
        help="show progress; on by default on a terminal",
    )


def solver_options(options: argparse.Namespace, *, whole_command: bool = False) -> dict[str, Any]:
    """Turn a command's parsed arguments into keyword arguments for `maximize`.

    Args:
        options: The parsed arguments of a parser that `add_solver_arguments` prepared.
        whole_command: Whether the time that the command has already taken, for example to read
            files, counts against the time limit. The solver always keeps at least a tenth of the
            limit.

    Cost:
        It takes constant time and memory.

    Examples:
        >>> from argparse import ArgumentParser
        >>> from submodkit.extend import add_solver_arguments, solver_options
        >>> add_solver_arguments(parser := ArgumentParser())
        >>> solver_options(parser.parse_args(["--algorithm", "uc", "--no-progress"]))
        {'algorithm': 'uc', 'time_limit': None, 'certify': False, 'progress': False}
    """
    names = ("algorithm", "time_limit", "certify", "progress")
    chosen = {name: getattr(options, name) for name in names}
    limit = options.time_limit
    if whole_command and limit is not None and limit > 0:
        spent = time.perf_counter() - options.submodkit_began
        chosen["time_limit"] = max(limit - spent, limit / 10)
    return chosen


def exit_status(result: Result) -> int:
    """Return a command's exit status: 130 if Ctrl-C stopped the solve, and otherwise 0.

    Cost:
        It takes constant time and memory.

    Examples:
        >>> from submodkit.extend import exit_status
        >>> exit_status(sk.maximize(sk.Problem(fn.Modular([1, 2]), 1)))
        0
    """
    return INTERRUPTED if result.stop_reason is StopReason.INTERRUPTED else 0
