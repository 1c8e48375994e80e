"""`submodkit sweep`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from submodkit._base.errors import InputError
from submodkit._cli import options as shared
from submodkit._plugins.hooks import Command
from submodkit.files._scenario import parse_value


def _configure(parser: argparse.ArgumentParser) -> None:
    shared.add_scenario_arguments(parser)
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        type=shared.assignment,
        metavar="KEY=A,B",
        help="a key of the scenario and the values to try for it, as in network.cache=5%%,10%%; "
        "may be repeated",
    )
    parser.add_argument(
        "--algorithm",
        "--algorithms",
        action="append",
        metavar="A,B",
        help="algorithms to run (default: auto); may be repeated",
    )
    parser.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="how many seeds to run (default: 1)"
    )
    parser.add_argument("--output", required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument(
        "--plot",
        action="append",
        default=[],
        metavar="COLUMN[.pdf]",
        help="also plot this column of the results, into a file with the column's name; may be "
        "repeated",
    )
    parser.add_argument(
        "--redo", action="store_true", help="repeat the runs that are already saved"
    )
    shared.add_run_arguments(parser)
    shared.add_worker_arguments(parser)
    parser.epilog = "Run the same command again to finish a sweep that was stopped."


def _values(text: str) -> list[Any]:
    """Split at the commas that stand outside brackets and quotes."""
    pieces = [""]
    depth = 0
    quote = ""
    for character in text:
        if character in "\"'" and quote in ("", character):
            quote = "" if quote else character
        depth += 0 if quote else (character in "[{") - (character in "]}")
        if character == "," and not depth and not quote:
            pieces.append("")
        else:
            pieces[-1] += character
    return [parse_value(piece) for piece in pieces if piece.strip()]


def _run(options: argparse.Namespace) -> int:
    from submodkit._sweep.sweep import sweep

    vary = {key: _values(text) for key, text in options.vary}
    if len(vary) < len(options.vary):
        raise InputError("--vary names a key twice; list all its values at once")
    rows = sweep(
        shared.scenario_from(options),
        options.output,
        vary=vary,
        algorithms=[name.strip() for name in ",".join(options.algorithm or ["auto"]).split(",")],
        seeds=options.seeds,
        time_limit=options.time_limit,
        certify=options.certify,
        jobs=options.jobs,
        client=options.scheduler,
        progress=options.progress,
        plots=[name.strip() for names in options.plot for name in names.split(",")],
        redo=options.redo,
    )
    errors = [row["error"] for row in rows if row["error"]]
    table = Path(options.output) / "results.csv"
    print(f"{len(rows) - len(errors)} of {len(rows)} runs finished. The table is {table}")
    for error in list(dict.fromkeys(errors))[:5]:
        print(f"error in {errors.count(error)} run(s): {error}", file=sys.stderr)
    return 1 if errors else 0


COMMAND = Command(
    "sweep",
    "Solve a scenario for each combination of values, algorithms and seeds.",
    _configure,
    _run,
)
