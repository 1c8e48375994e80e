"""`select --rank` and `--curve`."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import submodkit as sk

# Three groups of 9, 5 and 3 rows, with the smallest first in the file.
X = np.concatenate([200 + np.arange(3), 100 + np.arange(5), np.arange(9)])


@pytest.fixture
def select(cli):
    pd.DataFrame({"x": X, "price": 1 + X % 3}).to_csv("t.csv", index=False)
    return lambda *arguments: cli("select", "t.csv", "--columns", "x", *arguments)


def test_ranked_rows_come_by_what_they_add(select):
    rows = pd.read_csv(io.StringIO(select("--k", 3, "--rank").out))
    assert (rows.x // 100).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("limits", "budgets"),
    [
        (["--k", 4], [1, 2, 3, 4]),
        (["--k", 4, "--initial", "1,2", "--prefer", "price"], [2, 3, 4]),
        (["--budget", "price=4", "--at-least", 2], [pytest.approx(4 / 30 ** (1 / 6)), 4]),
    ],
)
def test_the_curve_runs_up_to_the_limit(select, limits, budgets, monkeypatch):
    drawn, plot = [], sk.Curve.plot
    monkeypatch.setattr(sk.Curve, "plot", lambda curve: drawn.append(curve) or plot(curve))
    outcome = select(*limits, "--curve", "curve.svg")
    assert outcome.out == select(*limits).out
    assert drawn[0].budgets == budgets and Path("curve.svg").stat().st_size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--within", 5, "--rank"], "--rank needs a limit"),
        (["--apart", 5, "--curve", "c.png"], "--curve needs a limit"),
        (["--k", 2, "--curve", "c.txt"], "must end in .png"),
        (["--k", 2, "--curve", "c.png", "--plot", "c.png"], "a file of their own"),
    ],
)
def test_what_cannot_be_ranked_or_drawn_is_refused(select, arguments, message):
    outcome = select(*arguments)
    assert outcome.status == 2 and message in outcome.err
