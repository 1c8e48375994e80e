"""`select` on tables as people really have them, judged from the raw rows."""

import csv
import io
import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from submodkit._cli.main import main
from submodkit_select import _functions

LINE = [0, 1, 2, 10, 11, 12, 20, 21, 22]
SITES = "name,x,price,kind\n" + "".join(
    f"{name},{x},{price},{kind}\n"
    for name, x, price, kind in zip("abcdefghi", LINE, "191919191", "pqqqqqqqr", strict=True)
)


@pytest.fixture
def select(cli):
    """Return the picked rows' first cells, sorted, and the report."""

    def run(text, *arguments):
        Path("t.csv").write_text(text, "utf-8")
        outcome = cli("select", "t.csv", *arguments)
        assert outcome.status == 0, outcome.err
        run.out = outcome.out
        return "".join(
            sorted(row[0] for row in [*csv.reader(io.StringIO(run.out))][1:])
        ), outcome.err

    return run


@pytest.fixture
def figures(monkeypatch):
    saved = []
    monkeypatch.setattr("submodkit_select._plot.save_figure", lambda f, _: saved.append(f))
    return saved


def column(*cells):
    return "name,v\n" + "".join(f"{'abcdefghi'[i]},{cell}\n" for i, cell in enumerate(cells))


def clusters(count):
    centres = 20 * np.array([(i % 5, i // 5) for i in range(10)])
    return centres[np.arange(count) % 10] + np.random.default_rng(0).normal(size=(count, 2))


def test_no_cluster_is_lost_on_many_rows(cli):
    np.save("t.npy", points := clusters(15_001))
    cli("select", "t.npy", "--k", 10, "--output", "o.npy")
    assert cdist(points, np.load("o.npy"), "sqeuclidean").min(axis=1).mean() < 2.1


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_facility_location_picks_alike_with_and_without_its_matrix(metric, cli, monkeypatch):
    np.save("t.npy", clusters(200) + 9)
    options = ["--k", 4, "--function", "facility-location", "--metric", metric, "--algorithm", "uc"]
    dense = cli("select", "t.npy", *options)
    monkeypatch.setattr(_functions, "DENSE_ROWS", 199)
    large = cli("select", "t.npy", *options)
    assert large.out == dense.out and large.out.count("\n") == 4 and "warning" not in large.err
    assert "poor picks" in cli("select", "t.npy", *options, "--metric", "rbf").err


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "n/a", "\\N", "#N/A", "?", "-"])
def test_gaps_are_filled_for_the_comparison_only(gap, select):
    text = f"name,x,y\na,0,1\nb,1,{gap}\nc,2,1\nd,9,4\n"
    picked, report = select(text, "--k", 2)
    assert picked == "bd" and f"b,1,{gap}\n" in select.out
    assert "Gaps         1 cell: y (1)" in report and "1 of the picks had a gap" in report
    picked, report = select(text, "--k", 4, "--missing", "drop", "--row-numbers")
    assert picked == "134" and "Dropped      1 row with gaps, numbered 2" in report


def test_a_row_without_any_value_represents_nothing(select):
    picked, report = select("name,x,y\na,NA,NA\nb,0,5\nc,5,0\nd,9,9\n", "--k", 1)
    assert picked in "bc" and "Dropped      1 row" in report


def test_gaps_in_an_array(cli):
    np.save("t.npy", [[0, 1], [1, np.nan], [2, 1]])
    outcome = cli("select", "t.npy", "--k", 1)
    assert outcome.out == "1.0,nan\n" and "1 cell" in outcome.err
    np.save("t.npy", [[0, 1], [1, np.inf]])
    assert "row 2, column 2" in cli("select", "t.npy", "--k", 1).err


@pytest.mark.parametrize(("form", "unit"), [("{} kg", "kg"), ("${}", "$"), ("-{}%", "%")])
def test_a_shared_unit_is_read(form, unit, select):
    picked, report = select(column(*map(form.format, LINE)), "--k", 3)
    assert picked == "beh" and f"Compared by  v ({unit})" in report
    assert f"b,{form.format(1)}\n" in select.out


def test_full_width_digits_are_numbers(select):
    assert select(column("\uff11\uff12\uff0e\uff15", "\uff0d\uff13", 40), "--k", 1)[0] == "a"


def test_a_budget_may_have_its_columns_unit(select):
    text = "name,x,price\na,0,$5\nb,1,$50\nc,3,$9\n"
    assert select(text, "--k", 1, "--budget", "price=$10")[0] == "a"


def test_every_column_left_out_is_named_with_its_reason(select):
    notes = [f"note {letter}" for letter in "abcdefghijklmn"]
    rows = [["name", "x", "id", "mass", "ticket", "day", "void", *notes]]
    for i, (mass, ticket) in enumerate([("2 kg", 1180), ("3 kg", 1181), ("50 g", "B/7 1180")]):
        rows.append(["abc"[i], i, i, mass, ticket, f"2024-01-0{i + 1}", "", *notes])
    picked, report = select("".join(",".join(map(str, row)) + "\n" for row in rows), "--k", 1)
    assert picked == "b" and "Compared by  x\n" in report and "warning" not in report
    for part in (
        "id (identifier)",
        "mass (text, as '50 g' in row 4)",
        "ticket (text, as 'B/7 1180' in row 4)",
        "day (dates)",
        "void (empty)",
        *(f"{note} (text)" for note in notes),
    ):
        assert part in report


@pytest.mark.parametrize("others", [0, 150])  # dense, and sparse
def test_text_is_compared_as_categories_one_apart(others, select):
    cells = ["red"] * 5 + ["blue"] * 3 + ["None"] + [f"c{i}" for i in range(others)]
    text = "colour\n" + "\n".join(cells)
    picked, report = select(text, "--k", 2, "--columns", "colour", "--plot", "p.svg")
    assert picked == "bluered" and f"mean {(1 + others) / len(cells):.4g}, largest 1 " in report


def test_numbers_with_a_slip_become_categories_only_with_a_warning(select):
    assert "'1..5' in row 4" in select(column(1, 2, "1..5"), "--k", 1, "--columns", "v")[1]


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        *((layout, []) for layout in ("%Y-%m-%d", "%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M")),
        *((layout, []) for layout in ("%d.%m.%Y", "%m/%d/%y %I:%M %p", '"%b %d, %Y"', "%d-%b-%y")),
        ("%Y%m%d", ["--date-format", "%Y%m%d"]),
    ],
)
def test_dates_are_compared_as_time(layout, options, select):
    days = (np.datetime64("2023-12-20") + LINE).tolist()
    text = column(*(day.strftime(layout) for day in days))
    picked, report = select(text, "--k", 3, "--columns", "v", *options)
    assert picked == "beh" and "mean 0.6667, largest 1 to the nearest pick (days)" in report


def test_options_settle_what_the_table_does_not(select):
    dates = column("01/02/2024", "02/01/2024", "03/02/2024")
    assert select(dates, "--k", 1, "--also", "v", "--date-format", "%d/%m/%Y")[0] == "a"
    assert select(dates, "--k", 1, "--also", "v", "--date-format", "%m/%d/%Y")[0] == "b"
    numbers = column('"1,200"', 900, 5)
    assert select(numbers, "--k", 1, "--decimal-mark", ".")[0] == "b"
    assert select(numbers, "--k", 1, "--decimal-mark", ",")[0] == "c"


@pytest.mark.parametrize("named", [[], ["--columns", "Lon,Lat"]])
def test_haversine_crosses_the_date_line(named, select):
    text = "name,Lon,Lat,pop\na,179,0,5\nb,-180,0,900\nc,-179,0,7\n"
    picked, report = select(text, "--k", 1, "--metric", "haversine", *named)
    assert picked == "b" and f"largest {np.radians(1) * 6_371_008.8:,.0f} " in report
    assert select(text, "--within", "112km", "--metric", "haversine")[0] == "b"
    assert select(text, "--within", 111_000, "--metric", "haversine")[0] == "abc"


def test_a_map_is_not_torn_at_the_date_line(select, figures):
    select("lat,lon\n0,179\n1,-180\n0,-179\n", "--k", 1, "--metric", "haversine", "--plot", "p.png")
    axes = figures[0].axes[0]
    assert sorted(axes.collections[0].get_offsets()[:, 0]) == [179, 180, 181]
    assert axes.xaxis.get_major_formatter()(181, 0) == "\u2212179"


def test_one_scale_that_drowns_the_others_is_told(select):
    text = "name,age,income,rooms\na,20,90000,1\nb,70,30000,4\nc,45,52000,2\n"
    assert "scale of 'income' outweighs" in select(text, "--k", 1)[1]
    assert "warning" not in select(text, "--k", 1, "--standardize")[1]
    assert "warning" not in select(text.replace("000,", ","), "--k", 1)[1]


def test_the_quota_report_shows_used_labels_first(select):
    text = "kind,x\n" + "".join(f"k{i},{i}\n" for i in range(40)) + "k99,900\n"
    report = select(text, "--k", 2, "--quota", "kind=1")[1]
    assert "k99 1 of 1, k0 0 of 1" in report and "and 29 more, all unused" in report


def test_rows_are_written_back_unchanged(select):
    lines = ['"name","x",note\n', '"007", 1.50 ,"say ""hi"",\nthen go"\n', "b,2e1,-\n", "c,-3\n"]
    select("".join(lines), "--k", 3, "--row-numbers")
    numbered = [f"{number or 'row'},{line}" for number, line in enumerate(lines)]
    assert select.out in {"".join(order) for order in itertools.permutations(numbered)}


def test_redirected_output_is_utf8_whatever_the_code_page(cli, monkeypatch):
    Path("t.csv").write_text("name,x\nŁódź,1\n", "utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(file := io.BytesIO(), "cp1252", newline=""))
        assert main(["select", "t.csv", "--k", "1"]) == 0
        assert file.getvalue().decode() == "name,x\nŁódź,1\n"


def test_distances_counts_and_representatives(select):
    text = column(0, 1, 2, 3, 4, "", 20, 21, 22)
    _, report = select(text, "--k", 2, "--counts", "--assignments", "a.csv")
    assert sorted(select.out.split()) == ["c,2,5", "h,21,3", "name,v,represents"]
    expected = "row,representative,distance 1,3,2 2,3,1 3,3,0 4,3,1 5,3,2 6,, 7,8,1 8,8,0 9,8,1"
    assert Path("a.csv").read_text().split() == expected.split()
    assert "mean 1, largest 2 " in report and "stands for 3 to 5 rows" in report
    assert 1.2 < float(report.split("At random    mean ")[1].split(",")[0]) < 9


@pytest.mark.parametrize("given", ["1", "name=a", "kind=p", "earlier.csv"])
def test_rows_that_are_already_chosen(given, select):
    Path("earlier.csv").write_text("row,name,x,represents\n1,a,0,4\n")
    picked, report = select(SITES, "--k", 3, "--columns", "x", "--initial", given)
    assert picked == "aeh" and select.out.split()[1][0] == "a" and "1 of them already" in report


def test_minimums(select):
    assert select(SITES, "--k", 3, "--columns", "x", "--at-least", "kind=1")[0] == "aei"
    assert select(SITES, "--k", 3, "--columns", "x", "--at-least", "kind=r:1")[0] == "bei"
    assert len(select(SITES, "--budget", "price=5", "--at-least", 5)[0]) == 5
    assert len(select(column(1, 1, 1), "--k", 2, "--at-least", 2)[0]) == 2


@pytest.mark.parametrize(
    ("function", "cost"),
    [
        ("medoids", lambda points, picks: cdist(points, picks).min(axis=1).mean()),
        ("centers", lambda points, picks: cdist(points, picks).min(axis=1).max()),
        ("dispersion", lambda points, picks: -pdist(picks).min()),
        ("dispersion-sum", lambda points, picks: -pdist(picks).sum()),
    ],
)
def test_each_question_matches_brute_force(function, cost, cli):
    np.save("t.npy", points := np.random.default_rng(1).random((11, 3)))
    outcome = cli("select", "t.npy", "--k", 3, "--function", function, "--output", "o.npy")
    best = min(cost(points, np.array(picks)) for picks in itertools.combinations(points, 3))
    assert outcome.status == 0 and cost(points, np.load("o.npy")) == pytest.approx(best)


def test_the_fewest_and_the_cheapest_rows_within_a_distance(select):
    assert select(SITES, "--within", 1, "--columns", "x")[0] == "beh"
    picked, report = select(SITES, "--within", 1, "--cost", "price")
    assert picked == "acegi" and "Cost         5\n" in report


@pytest.mark.parametrize(
    "options",
    [
        *(["--metric", metric] for metric in _functions.SIMILARITIES + _functions.DISTANCES[1:-1]),
        *(["--function", function] for function in _functions.FUNCTIONS),
        ["--neighbors", 2],
    ],
    ids=str,
)
def test_every_function_and_metric_gives_rows_and_counts(options, select):
    select(SITES, "--k", 2, "--counts", "--also", "kind", "--algorithm", "uc", *options)
    assert sum(int(line.rpartition(",")[2]) for line in select.out.split()[1:]) == 9


def test_the_plot_has_every_row_and_keeps_names_as_text(select, figures):
    select(SITES.replace("price", "$_^$"), "--k", 3, "--plot", "p.png")
    rows, picks = (dots.get_offsets() for dots in figures[0].axes[0].collections)
    assert sorted(rows[:, 0]) == LINE
    assert sorted(picks[:, 0]) == sorted(int(line.split(",")[1]) for line in select.out.split()[1:])
    figures[0].draw_without_rendering()


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_apart_keeps_as_many_rows_as_brute_force(metric, cli):
    np.save("t.npy", points := np.random.default_rng(2).normal(size=(11, 3)))
    distance = np.quantile(pdist(points, metric), 0.3) + 1e-9
    sets = (rows for k in range(2, 12) for rows in itertools.combinations(points, k))
    most = max(len(rows) for rows in sets if pdist(rows, metric).min() >= distance)
    outcome = cli("select", "t.npy", "--apart", distance, "--metric", metric, "--output", "o.npy")
    kept = np.load("o.npy")
    assert len(kept) == most and pdist(kept, metric).min() >= distance
    assert f"Upper bound  {most} rows" in outcome.out


def test_apart_beside_other_options(select, cli):
    by_x = ["--columns", "x"]
    assert select(SITES, "--apart", 2, *by_x, "--counts")[0] == "acdfgi"
    assert select(SITES, "--apart", 11, "--k", 3, *by_x)[0] == "aei"
    assert select(SITES, "--apart", 2, "--budget", "price=5")[0] == "acegi"
    assert len(select(SITES, "--apart", 2, "--initial", 2, *by_x)[0]) == 5
    places = "name,lat,lon\na,0,179\nb,0,-180\nc,0,-179\n"
    picked, report = select(places, "--apart", "112km", "--metric", "haversine")
    assert picked == "ac" and "at least 112,000 (m)" in report
    Path("t.csv").write_text(SITES)
    for options, message in [
        (["--apart", 2, "--initial", "1,2", *by_x], "rows 1 and 2 are nearer"),
        (["--apart", 2, "--within", 2], "leave out"),
        (["--apart", "-1"], "--apart must be"),
        (["--apart", 1, "--metric", "dot"], "must be a distance"),
    ]:
        assert message in cli("select", "t.csv", *options).err
