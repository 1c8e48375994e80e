"""`select --prefer`, judged from the raw rows."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist

QUICK = ["--algorithm", "uc"]


def corpus(size=300):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(size, 2)) + 6 * rng.normal(size=(5, 2))[np.arange(size) % 5]
    tokens = rng.lognormal(3, 1, size).round() + 1
    frame = pd.DataFrame(points, columns=["x", "y"])
    return frame.assign(score=rng.random(size), tokens=tokens, kind=np.arange(size) % 3)


@pytest.fixture
def select(cli):
    def run(frame, *arguments):
        frame.to_csv("t.csv", index=False)
        columns = "x,y" if "y" in frame else "x"
        options = ["--prefer", "score", "--columns", columns, "--row-numbers", *arguments]
        outcome = cli("select", "t.csv", *options)
        assert outcome.status == 0, outcome.err
        run.report = outcome.err
        return frame.iloc[pd.read_csv(io.StringIO(outcome.out)).row - 1]

    return run


def distance(frame, picks):
    return cdist(frame[["x", "y"]], picks[["x", "y"]]).min(axis=1).mean()


@pytest.mark.parametrize("limit", [["--k", 30], ["--budget", "tokens=800"]])
def test_the_score_rises_with_the_strength(limit, select):
    frame = corpus()
    picks = [select(frame, *limit, "--strength", s, *QUICK) for s in (0, 0.3, "70%", 1)]
    assert np.diff([each.score.mean() for each in picks]).min() > 0
    assert distance(frame, picks[0]) < distance(frame, picks[2]) < distance(frame, picks[3])
    assert distance(frame, picks[1]) < distance(frame, frame.sample(len(picks[1]), random_state=0))
    mean = picks[3].score.mean()
    assert f"mean {mean:.4g} of the picks, {frame.score.mean():.4g} of all rows" in select.report


def test_full_strength_takes_the_highest_scores(select):
    frame = corpus()
    assert {*select(frame, "--k", 7, "--strength", 1).index} == {*frame.score.nlargest(7).index}


def test_no_unit_matters(select):
    frame = corpus()
    other = frame.assign(x=frame.x * 1024, y=frame.y * 1024, tokens=frame.tokens * 4)
    other["score"] = np.exp(20 * frame.score) - 1e6
    expected = select(frame, "--budget", "tokens=500", *QUICK).index
    assert [*select(other, "--budget", "tokens=2000", *QUICK).index] == [*expected]


def test_a_budget_does_not_buy_many_cheap_rows(select):
    frame = corpus(100).assign(tokens=[1, 10] * 50)
    frame["score"] += frame.tokens == 10
    for strength in (0.8, 1):
        picks = select(frame, "--budget", "tokens=50", "--strength", strength)
        assert picks.tokens.tolist() == [10] * 5


def test_the_best_of_each_group_of_duplicates_stays(select):
    chain = pd.DataFrame({"x": [0, 1, 2, 10, 10, 10, 20], "score": [5, 6, 5, -3, -1, None, None]})
    assert sorted(select(chain, "--apart", 1.5).index) == [1, 4, 6]
    assert "4 rows dropped" in select.report and "2 gaps ranked lowest" in select.report
    assert sorted(select(chain, "--apart", 1.5, "--missing", "drop").index) == [1, 4]
    assert sorted(select(chain, "--apart", 1.5, "--initial", 1).index) == [0, 2, 4, 6]
    assert sorted(select(chain, "--apart", 1.5, "--k", 3, "--strength", 0).index) == [1, 4, 6]
    rare = chain.assign(kind=[*"aaabaaa"])
    assert sorted(select(rare, "--apart", 1.5, "--at-least", "kind=1").index) == [1, 3, 6]


def test_the_newest_duplicate_stays(select):
    frame = pd.DataFrame({"x": [0, 0, 5], "score": ["2024-03-01", "2024-11-01", "2020-01-01"]})
    assert sorted(select(frame, "--apart", 1).index) == [1, 2]


def test_duplicates_a_budget_and_minimums_together(select):
    originals = corpus(200)
    copies = originals.assign(x=originals.x + 1e-4, score=originals.score - 0.01)
    frame = pd.concat([originals, copies], ignore_index=True)
    picks = select(frame, "--apart", 0.001, "--budget", "tokens=900", "--at-least", "kind=12")
    assert picks.index.max() < 200 and pdist(picks[["x", "y"]]).min() >= 0.001
    assert 890 < picks.tokens.sum() <= 900 and picks.kind.value_counts().min() >= 12
    assert picks.score.mean() > frame.score.mean() + 0.05


@pytest.mark.parametrize("function", ["centers", "dispersion", "facility-location"])
def test_other_functions_take_a_score(function, select):
    frame = corpus(40)
    picks = select(frame, "--k", 4, "--function", function, "--strength", 0.7)
    assert len(picks) == 4 and picks.score.mean() > 0.7
    if function == "dispersion":
        assert f"{pdist(picks[['x', 'y']]).min():.4g} between picks" in select.report


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--k", 1, "--strength", 0.5], "name the column of scores with --prefer"),
        (["--k", 1, "--prefer", "score", "--strength", 2], "from 0 to 1"),
        (["--k", 1, "--prefer", "name"], "row 2, column 'name': 'a' is not a number"),
        (["--k", 1, "--prefer", "score", "--missing", "error"], "row 3, column 'score'"),
        (["--k", 1, "--prefer", "void"], "'void' is empty"),
        (["--within", 1, "--prefer", "score"], "leave out --prefer"),
    ],
)
def test_bad_input(arguments, message, cli):
    Path("t.csv").write_text("name,x,score,void\na,0,1,\nb,1,,\n")
    outcome = cli("select", "t.csv", *arguments)
    assert outcome.status == 2 and message in outcome.err
