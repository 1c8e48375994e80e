"""The options of `submodkit select`."""

import argparse
from typing import Any

from submodkit.extend import add_solver_arguments
from submodkit_select._functions import DISTANCES, FUNCTIONS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        metavar="TABLE",
        nargs="+",
        help="a CSV, JSON Lines, Parquet or .xlsx file, which may be gzipped, or a folder of "
        "Parquet files, a .npy array, or - for standard input. Several files are read as one "
        "table.",
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    limit = {**repeated, "metavar": "COLUMN=LIMIT"}

    add = parser.add_argument_group("how much to select").add_argument
    add("--k", help="select at most this many rows, as in 20 or 10%%")
    add(
        "--budget",
        **limit,
        help="limit the sum of a column over the selected rows, as in price=250; may be repeated",
    )
    add(
        "--quota",
        **limit,
        help="limit the number of rows for each label in a column, as in kind=10 or "
        "kind=cat:3,dog:5",
    )
    fewest = (
        "select at least this many rows in all, as in 5, or for the labels in a column, as in "
        "kind=1 or kind=cat:3"
    )
    add("--at-least", **repeated, metavar="[COLUMN=]N", help=fewest)
    add(
        "--apart",
        metavar="DISTANCE",
        help="keep the selected rows at least this far apart; without --k, select as many rows "
        "as possible",
    )
    add(
        "--within",
        metavar="DISTANCE",
        help="select as few rows as possible, so that every row is within this distance of a "
        "selected row; it replaces the other limits",
    )
    add(
        "--cost",
        metavar="COLUMN",
        help="with --within, minimise the sum of this column and not the number of rows",
    )
    chosen = (
        "rows that are already chosen and count against the limits: row numbers such as 3,17, or "
        "COLUMN=VALUE, or a file of rows"
    )
    add("--initial", **repeated, metavar="ROWS", help=chosen)

    add = parser.add_argument_group("which rows to prefer").add_argument
    add(
        "--prefer",
        metavar="COLUMN",
        help="favour rows with a high score in this column; with --apart, keep the best-scoring "
        "row among near duplicates",
    )
    add(
        "--strength",
        metavar="SHARE",
        help="how much the score counts, from 0 (distance only) to 1 (score only); the default "
        "is 0.3",
    )

    add = parser.add_argument_group("how to compare rows").add_argument
    add(
        "--columns",
        metavar="A,B",
        help="the columns to compare rows by (default: the column of vectors if there is one, "
        "and otherwise the columns of numbers)",
    )
    add("--also", metavar="A,B", help="add these to the default columns")
    add("--ignore", metavar="A,B", help="leave these out of the default columns")
    add(
        "--standardize", action="store_true", help="scale every column to a standard deviation of 1"
    )
    gaps = (
        "what to do with missing values in the compared columns: fill them in (the default), drop "
        "their rows, or stop with an error"
    )
    add("--missing", choices=("fill", "drop", "error"), default="fill", help=gaps)
    add(
        "--function",
        choices=FUNCTIONS,
        metavar="NAME",
        help=f"the objective: {_choices(FUNCTIONS)}",
    )
    add(
        "--metric",
        help=f"a distance: {_choices(DISTANCES)}; or a similarity: rbf, squared_cosine, dot",
    )
    add(
        "--neighbors",
        type=int,
        metavar="N",
        help="with a similarity, keep only each row's N nearest neighbours",
    )

    add = parser.add_argument_group("how to read the table").add_argument
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row is a header (default: detect it)",
    )
    add(
        "--sheet",
        metavar="NAME",
        help="the sheet of a workbook (default: the first that holds a table)",
    )
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251 (default: detect it)")
    add(
        "--decimal-mark",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, '.' or ',', for ambiguous numbers such as 1,234",
    )
    add(
        "--date-format",
        metavar="FORMAT",
        help="the format of ambiguous dates such as 01/02/2024, as in %%d/%%m/%%Y",
    )

    add = parser.add_argument_group("what to write").add_argument
    add(
        "--output",
        metavar="FILE",
        help="write the selected rows to this file: .csv, .jsonl or .parquet",
    )
    add(
        "--row-numbers",
        action="store_true",
        help="add a first column with each row's number, counted from 1",
    )
    add(
        "--counts",
        action="store_true",
        help="add a column with the number of rows that each selected row represents",
    )
    add(
        "--assignments",
        metavar="FILE",
        help="write each row's nearest selected row, and the distance to it",
    )
    add(
        "--rank",
        action="store_true",
        help="order the selected rows so that any number of rows from the top is a good "
        "selection too",
    )
    add("--curve", metavar="FIGURE", help="draw the quality against --k, or against one --budget")
    add("--plot", metavar="FILE", help="draw the picks among the rows: .png, .pdf or .svg")

    parser.add_argument(
        "--seed", type=int, default=0, help="the seed of the random numbers (default: 0)"
    )
    add_solver_arguments(parser)
    parser.epilog = "Give a column by its name, or by its number, counted from 1."


def _choices(names: tuple[str, ...]) -> str:
    return f"{names[0]} (the default), {', '.join(names[1:])}"
