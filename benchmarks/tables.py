"""Time and memory of `select` and the selector, from the file: `python -m benchmarks.tables`."""

import argparse
import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import in_fresh_process, peak_megabytes, print_header, print_row, timed

JOBS = {
    "`--k 100`": "--k 100",
    "The same with dates and text": "--k 100 --also day,kind",
    "`--k 100 --function centers`": "--k 100 --function centers",
    "`--within 3`": "--within 3",
}


def write_table(path: Path, rows: int) -> None:
    """Eight columns of clustered numbers, one with a unit and one with gaps, a date and text."""
    rng = np.random.default_rng(0)
    shares = 1 / np.arange(1, 301)
    cluster = rng.choice(300, rows, p=shares / shares.sum())
    numbers = (50 + 3 * rng.normal(size=(300, 8))[cluster] + rng.normal(size=(rows, 8))).round(3)
    table = pd.DataFrame(numbers, columns=[*"abcdefgh"])
    table["a"] = table["a"].astype(str) + " kg"
    table["b"] = table["b"].mask(rng.random(rows) < 0.02)
    table["day"] = np.datetime64("2020-01-01") + rng.integers(0, 2000, rows)
    table["kind"] = np.array(["north", "south", "east", "west"])[cluster % 4]
    table.to_csv(path, index_label="id")


def select(path: str, options: str) -> list[Any]:
    """Run in a fresh process."""
    from submodkit._cli.main import main

    with contextlib.redirect_stdout(report := io.StringIO()):
        arguments = [path, *options.split(), "--standardize", "--output", f"{path}.out.csv"]
        seconds, status = timed(lambda: main(["select", *arguments, "--no-progress"]))
    if status:
        raise SystemExit(status)
    solving = re.findall(r"^Time +(\S+)", report.getvalue(), re.M)[0]
    return [seconds, float(solving), round(peak_megabytes())]


def read(path: str) -> list[Any]:
    """Run in a fresh process."""
    return [timed(lambda: pd.read_csv(path))[0], "", round(peak_megabytes())]


def fit(path: str) -> list[Any]:
    """Run in a fresh process."""
    from submodkit.sklearn import SubmodularSelector

    table, selector = pd.read_csv(path, usecols=[*"cdefgh"]), SubmodularSelector(100)
    seconds, _ = timed(lambda: selector.fit_transform(table))
    return [seconds, selector.result_.seconds, round(peak_megabytes())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    sizes = parser.parse_args().rows
    print_header("Rows", "Job", "Seconds", "Of them solving", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for rows in sizes:
            write_table(path, rows)
            calls = [(name, "select", options) for name, options in JOBS.items()]
            calls += [("`SubmodularSelector(100)`", "fit"), ("`pandas.read_csv` alone", "read")]
            for name, call, *options in calls:
                figures = in_fresh_process("benchmarks.tables", call, str(path), *options)
                print_row([f"{rows:,}", name, *figures])


if __name__ == "__main__":
    main()
