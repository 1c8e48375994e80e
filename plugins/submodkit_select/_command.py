"""Read the table, solve, and write the answer."""

import argparse
import os
import sys
import time
import warnings

import numpy as np

import submodkit as sk
from submodkit.extend import exit_status
from submodkit.files import (
    check_output,
    read_table,
    table_format,
    write_file,
    write_table,
    write_together,
)
from submodkit_select._answer import Answer
from submodkit_select._array import ArrayData
from submodkit_select._columns import choose_columns
from submodkit_select._curve import draw_curve
from submodkit_select._data import Data, is_npy, is_plain_csv
from submodkit_select._functions import MOST_ROWS, function_name
from submodkit_select._initial import initial_rows
from submodkit_select._limits import Limits
from submodkit_select._plot import draw, start_plot
from submodkit_select._points import build_points
from submodkit_select._report import report
from submodkit_select._scores import Scores
from submodkit_select._table import TableData


def run(options: argparse.Namespace) -> int:
    began = time.perf_counter()
    options.function = function_name(options)
    _check_question(options)
    _check_outputs(options)
    figure = start_plot(options.plot) if options.plot else None
    if options.curve:
        start_plot(options.curve)
    data = _read(options)
    limits = Limits(data, options)
    initial, roles = initial_rows(data, options.initial, lambda path: _read_picks(path, data))
    roles |= limits.roles
    usable = limits.labelled
    scores = None if options.prefer is None else Scores(data, options)
    if scores is not None:
        roles.setdefault(scores.column, "score")
        usable = usable & scores.usable
    columns, left_out = choose_columns(data, options, roles)
    points = build_points(data, columns, options, usable)
    answer = Answer(data, points, limits, scores, initial, options)

    before = {_unused("row", data): [row + 1 for row in answer.rows]} if options.row_numbers else {}
    after = {_unused("represents", data): answer.counts} if options.counts else {}
    with write_together():
        if options.output:
            data.write(options.output, answer.rows, before, after)
        if options.assignments:
            _write_assignments(options.assignments, data, answer)
        if figure is not None:
            draw(figure, options.plot, data, answer)
        if answer.curve is not None:
            draw_curve(options.curve, answer.curve, scored=bool(scores and scores.strength))
    if not options.output:
        print(data.excerpt(answer.rows, before, after), end="")
    summary = report(data, answer, left_out, options, began)
    print(summary, file=sys.stdout if options.output else sys.stderr)
    return exit_status(answer.result)


def _check_question(options: argparse.Namespace) -> None:
    limited = options.k is not None or options.budget or options.quota or options.apart is not None
    if options.within is not None:
        if options.prefer is not None:
            raise sk.InputError(
                "--within picks the fewest rows, whatever they score; leave out --prefer"
            )
        if limited or options.at_least:
            raise sk.InputError(
                "--within decides the number of rows itself; leave out --k, --budget, --quota, "
                "--apart and --at-least. For the cheapest rows, give --cost COLUMN"
            )
    elif options.cost is not None:
        raise sk.InputError("--cost goes with --within; to limit a cost, use --budget")
    elif not limited:
        raise sk.InputError(
            "say how much to select, with --k, --budget or --quota, or --within or --apart"
        )
    if options.rank and (options.within is not None or options.function == MOST_ROWS):
        raise sk.InputError("--rank needs a limit on the selection; give --k, --budget or --quota")
    if options.curve and options.k is None and len(options.budget) != 1:
        raise sk.InputError("--curve needs a limit to vary; give --k, or exactly one --budget")
    if options.strength is not None and options.prefer is None:
        raise sk.InputError(
            "--strength says how much a score counts; name the column of scores with --prefer"
        )
    if options.strength is not None and options.function == MOST_ROWS:
        message = (
            "--strength has no effect without --k, --budget or --quota, because the best row of "
            "each group of duplicates is always kept"
        )
        warnings.warn(message, sk.SubmodkitWarning, stacklevel=1)


def _check_outputs(options: argparse.Namespace) -> None:
    if is_npy(options.output) and (
        options.row_numbers or options.counts or not is_npy(options.table[0])
    ):
        raise sk.InputError(
            "a .npy output needs a .npy input and no --row-numbers or --counts; write a .csv"
        )
    if options.output and not is_npy(options.output):
        table_format(options.output)
    if options.assignments:
        table_format(options.assignments)
    outputs = [*filter(None, (options.output, options.assignments, options.plot, options.curve))]
    for path in outputs:
        check_output(path, [*options.table, *filter(os.path.exists, options.initial)])
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise sk.InputError(
            "--output, --assignments, --curve and --plot each need a file of their own"
        )


def _read(options: argparse.Namespace) -> Data:
    if any(map(is_npy, options.table)):
        if len(options.table) > 1:
            raise sk.InputError("a .npy array cannot be joined with other files; name only one")
        return ArrayData(options.table[0])
    table = read_table(
        options.table, header=options.header, encoding=options.encoding, sheet=options.sheet
    )
    if table.encoding_guessed:
        message = f"{table.source} is not UTF-8 and was read as Windows-1252; see --encoding"
        warnings.warn(message, sk.SubmodkitWarning, stacklevel=1)
    if options.header is None and table.header is None:
        message = f"{table.source}: row {table.lines[0]} is read as data; see --header, --no-header"
        warnings.warn(message, sk.SubmodkitWarning, stacklevel=1)
    return TableData(table, options.decimal_mark, options.date_format)


def _read_picks(path: str, data: Data) -> Data:
    if is_npy(path):
        return ArrayData(path)
    named = data.names != [str(number + 1) for number in range(len(data.names))]
    return TableData(read_table(path, header=named), None, None)


def _unused(name: str, data: Data) -> str:
    return _unused(f"{name}_2", data) if name in map(str.lower, data.names) else name


def _write_assignments(path: str, data: Data, answer: Answer) -> None:
    """Give every row a line, so that the file lines up with the table."""
    representatives = np.full(data.size, None)
    distances = np.full(data.size, None)
    if answer.rows:
        representatives[answer.points.rows] = np.array(answer.rows)[answer.nearest] + 1
        distances[answer.points.rows] = answer.distances
    columns = {
        "row": range(1, data.size + 1),
        "representative": representatives.tolist(),
        "distance": distances.tolist(),
    }
    if not is_plain_csv(path):
        write_table(path, columns)
        return
    lines = (
        f"{row},,\n" if pick is None else f"{row},{pick},{distance:.7g}\n"
        for row, pick, distance in zip(*columns.values(), strict=True)
    )
    write_file(path, ",".join(columns) + "\n" + "".join(lines))
