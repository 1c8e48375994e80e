"""The command `submodkit select`."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import submodkit as sk
from submodkit.extend import Command, add_solver_arguments, exit_status, hookimpl, solver_options
from submodkit.files import check_output, read_table, write_file
from submodkit_select._data import ArrayData, Data, TextData, is_npy
from submodkit_select._problem import DEFAULT_NEIGHBORS, DENSE_ROWS, FUNCTIONS, build_problem

_NOT_TEXT = (".xlsx", ".xls", ".ods", ".parquet", ".json", ".npz")


def _configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", metavar="TABLE", help="a CSV file or a .npy array")
    add("--k", type=int, help="select at most so many rows")
    repeated: dict[str, Any] = {"action": "append", "default": [], "metavar": "COLUMN=LIMIT"}
    add("--budget", **repeated, help="limit a cost column's sum, as in price=250; may be repeated")
    add("--quota", **repeated, help="limit the rows of each label: kind=10, or kind=cat:3,dog:5")
    add("--output", metavar="FILE", help="write the rows there, not to standard output")
    add("--row-numbers", action="store_true", help="put each row's number, from 1, in front")
    add("--columns", metavar="A,B", help="compare rows by these (default: the other numbers)")
    add("--ignore", metavar="A,B", help="leave these out of that default")
    add("--standardize", action="store_true", help="give every column a spread of 1 first")
    add("--function", choices=FUNCTIONS, default="facility-location", help="default: %(default)s")
    add("--metric", help="euclidean (the default), rbf, cosine, squared_cosine or dot")
    nearest = (
        f"keep only the nearest (default: all, or {DEFAULT_NEIGHBORS} above {DENSE_ROWS:,} rows)"
    )
    add("--neighbors", type=int, metavar="N", help=nearest)
    add("--header", action=argparse.BooleanOptionalAction, help="detected by default")
    add("--encoding", metavar="NAME", help="such as cp1251; detected by default")
    add("--seed", type=int, default=0, help="default: 0")
    add_solver_arguments(parser)
    parser.epilog = "A column goes by its name, or by its number from 1."


def _read(options: argparse.Namespace) -> Data:
    if is_npy(options.output) and (options.row_numbers or not is_npy(options.table)):
        raise sk.InputError("a .npy output needs a .npy input and no --row-numbers; write a .csv")
    if options.output and (suffix := Path(options.output).suffix.lower()) in _NOT_TEXT:
        raise sk.InputError(f"{options.output}: select cannot write {suffix}; write a .csv")
    if is_npy(options.table):
        return ArrayData(options.table)
    table = read_table(options.table, header=options.header, encoding=options.encoding)
    if table.encoding_guessed:
        message = f"{table.source} is not UTF-8 and was read as Windows-1252; see --encoding"
        warnings.warn(message, sk.SubmodkitWarning, stacklevel=1)
    if options.header is None and table.header is None:
        message = f"{table.source}: row {table.lines[0]} is read as data; see --header, --no-header"
        warnings.warn(message, sk.SubmodkitWarning, stacklevel=1)
    return TextData(table)


def _run(options: argparse.Namespace) -> int:
    if options.output:
        check_output(options.output, [options.table])
    data = _read(options)
    problem, features = build_problem(data, options)
    result = sk.maximize(problem, seed=options.seed, **solver_options(options))
    rows = data.render(result.selected, options.output, options.row_numbers)
    if options.output:
        write_file(options.output, rows)
    else:
        print(rows, end="")
    print(_report(data, features, result), file=sys.stdout if options.output else sys.stderr)
    return exit_status(result)


def _report(data: Data, features: list[int], result: sk.Result) -> str:
    def listed(names: list[str]) -> str:
        return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")

    used = set(features)
    early = {sk.StopReason.NO_GAIN: "; no other row adds anything"}.get(result.stop_reason, "")
    lines = [
        ("Selected", f"{len(result.selected):,} of {data.size:,} rows{early}"),
        ("Compared by", listed([data.names[column] for column in features])),
        ("Not by", listed([name for i, name in enumerate(data.names) if i not in used])),
        ("Value", f"{result.value:.6g}"),
        ("Upper bound", "" if result.upper_bound is None else f"{result.upper_bound:.6g}"),
        ("Quality", result.certificate),
    ]
    for name, usage in result.usage.items():
        parts = zip(usage.groups or [None], usage.used, usage.budget, strict=True)
        spent = [f"{'' if g is None else f'{g} '}{u:.10g} of {b:.10g}" for g, u, b in parts]
        lines.append(("Limit", f"{name}: {listed(spent)}"))
    lines.append(("Time", f"{result.seconds:.2f} s with {result.algorithm} ({result.stop_reason})"))
    return "\n".join(f"{label:<13}{text}" for label, text in lines if text)


@hookimpl
def submodkit_commands() -> list[Command]:
    return [Command("select", "Pick representative rows of a table.", _configure, _run)]
