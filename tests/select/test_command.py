from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

TABLE = """id,name,size,weight,price,kind
1,=cmd(),0.0,0,1,cat
2,b,1.0,0,1,cat
3,c,2.0,0,1,cat
4,d,50.0,9,1,dog
5,e,51.0,9,5,dog
6,f,52.5,9,2,dog
"""


@pytest.fixture
def names(cli):
    def select(*arguments, text=TABLE, delimiter=","):
        Path("t.csv").write_text(text)
        outcome = cli("select", "t.csv", *arguments)
        assert outcome.status == 0, outcome.err
        return sorted(line.split(delimiter)[1] for line in outcome.out.splitlines()[1:])

    return select


def test_k_budgets_and_quotas(names):
    assert names("--k", 2, "--ignore", "price") == ["b", "e"]
    assert names("--k", 2, "--budget", "price=2") == ["b", "d"]
    assert names("--quota", "kind=1", "--columns", "size") == ["b", "e"]
    assert names("--k", 1, "--quota", "kind=cat:0", "--columns", "3") == ["d"]
    assert names("--k", 1, "--function", "feature-based") == ["e"]
    assert names("--k", 6)[0] == "'=cmd()"


@pytest.mark.parametrize(
    "text",
    [
        "Pets, by size\n\n" + TABLE,
        "# exported\n" + TABLE.replace("\n", "\r\n"),
        TABLE.replace("id,", ",", 1),
        TABLE.replace(",", ";").replace(".", ","),
    ],
)
def test_ordinary_files_give_the_same_rows(text, names):
    options = {"text": text, "delimiter": ";" if ";" in text else ","}
    assert names("--k", 2, "--budget", "PRICE=2", **options) == ["b", "d"]


def test_a_first_row_of_data_is_not_taken_for_a_header(cli):
    Path("t.csv").write_text("a,100,5\nb,1,5\nc,2,5\n")
    outcome = cli("select", "t.csv", "--k", 1, "--function", "feature-based", "--row-numbers")
    assert outcome.out == "1,a,100,5\n"


def test_output_file_and_certificate(cli):
    Path("t.csv").write_text(TABLE)
    outcome = cli("select", "t.csv", "--k", 2, "--budget", "price=2", "--output", "rows.csv")
    assert "Compared by  size, weight" in outcome.out and "price: 2 of 2" in outcome.out
    assert "proven" in outcome.out
    assert set(Path("rows.csv").read_text().splitlines()) < set(TABLE.splitlines())


def test_npy(cli):
    array = np.array([[0, 1], [1, 1], [2, 1], [50, 1], [51, 9], [53, 2]], np.float32)
    np.save("t.npy", array)
    assert cli("select", "t.npy", "--k", 2, "--budget", "2=2", "--output", "o.npy").status == 0
    assert sorted(np.load("o.npy").tolist()) == [[1, 1], [50, 1]]
    np.save("t.npy", np.array([[{}]], object))
    assert "cannot be read as a .npy array" in cli("select", "t.npy", "--k", 1).err


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (TABLE, [], "--k, --budget or --quota"),
        (TABLE, ["--budget", "cost=1"], "no column 'cost'"),
        (TABLE, ["--quota", "kind=cow:1"], "no label 'cow'"),
        (TABLE.replace("51.0", "n/a"), ["--k", 1, "--missing", "error"], "row 6, column 'size'"),
        (TABLE.replace(",5,", ",NA,"), ["--budget", "price=3"], "row 6, column 'price': the cost"),
        (TABLE.replace(",5,", ",,"), ["--within", 1, "--cost", "price"], "row 6, column 'price'"),
        (TABLE.replace(",5,", ",5 kg,"), ["--budget", "price=3"], "row 6, column 'price': '5 kg'"),
        (TABLE.replace("5,dog", "5,"), ["--quota", "kind=1"], "row 6, column 'kind'"),
        (TABLE, ["--quota", "kind=cat:1,dog"], "needs a count"),
        (TABLE, ["--k", 1, "--at-least", "kind=1"], "kind"),
        (TABLE, ["--k", 1, "--within", 1], "leave out --k"),
        (TABLE, ["--k", 1, "--cost", "price"], "--within"),
        (TABLE, ["--within", "-1"], "--within must be"),
        (TABLE, ["--k", 1, "--metric", "euclid"], "unknown metric"),
        (TABLE, ["--k", 1, "--function", "medoids", "--metric", "rbf"], "no metric rbf"),
        (TABLE, ["--k", 1, "--metric", "haversine"], "two columns of degrees"),
        ("lat,lon\n144,-37\n", ["--k", 1, "--metric", "haversine"], "row 2, column 'lat'"),
        (TABLE, ["--within", "5km"], "add --metric haversine"),
        (TABLE, ["--k", 1, "--initial", "2,5"], "--initial exceeds the cardinality limit at row 5"),
        (TABLE, ["--k", 1, "--initial", "7"], "no row '7'"),
        (TABLE, ["--k", 1, "--initial", "name=z"], "no row has 'z'"),
        (TABLE, ["--k", 1, "--plot", "p.jpg"], ".png"),
        (TABLE, ["--k", 1, "--output", "o.csv", "--assignments", "o.csv"], "of their own"),
        ("d\n01/02/2024\n03/04/2024\n", ["--k", 1, "--columns", "d"], "--date-format"),
        ("d\n2024-01-02\n2024-01-03\nsoon\n", ["--k", 1, "--columns", "d"], "row 4, column 'd'"),
        ('a,b\nx,"1,200"\ny,900\n', ["--k", 1], "--decimal-mark"),
        (TABLE.replace(",5,", ",-5,"), ["--budget", "price=3"], "row 6, column 'price'"),
        ("a,b\nx,y\n", ["--k", 1], "no column of numbers"),
        (TABLE, ["--k", 1, "--output", "t.csv"], "overwrite"),
    ],
)
def test_bad_input(text, arguments, message, cli):
    Path("t.csv").write_text(text)
    outcome = cli("select", "t.csv", *arguments)
    assert outcome.status == 2 and message in outcome.err and not outcome.out


def test_a_header_of_years_is_no_row(cli):
    Path("t.csv").write_text("country,2019,2020\nA,1.5,2.5\nB,2.5,3.5\nC,3.5,4.5\n")
    outcome = cli("select", "t.csv", "--k", 1)
    assert outcome.out.split() == ["country,2019,2020", "B,2.5,3.5"]
    assert "lists years" in outcome.err and "1 of 3 rows" in outcome.err


def test_rows_of_years_are_data_and_the_guess_is_told(cli):
    Path("t.csv").write_text("A,1990,2001\nB,1991,2002\nC,1992,2003\n")
    outcome = cli("select", "t.csv", "--k", 1)
    assert outcome.out.split() == ["B,1991,2002"] and "row 1 is read as data" in outcome.err
    assert "warning" not in cli("select", "t.csv", "--k", 1, "--no-header").err


def test_identifiers_are_no_features(cli):
    Path("t.csv").write_text("CustomerID,userId,paid,GRID\n1,7,2,3\n2,8,4,5\n")
    assert "Compared by  paid, GRID\n" in cli("select", "t.csv", "--k", 1).err


def test_serial_numbers_and_postal_codes_are_no_features(cli):
    rows = [f"{100 + i},{9000 + i % 2},{i % 3},{i / 7}\n" for i in range(12)]
    Path("t.csv").write_text("Order No.,ZIP code,copy number,Mach number\n" + "".join(rows))
    assert "Compared by  copy number, Mach number\n" in cli("select", "t.csv", "--k", 1).err


def test_thousands_among_decimal_commas(names):
    text = "id;name;size;price\n1;a;1,5;1.200\n2;b;2,5;900\n"
    assert names("--budget", "price=1000", text=text, delimiter=";") == ["b"]


def test_a_spreadsheet_name_does_not_get_text(cli):
    Path("t.csv").write_text(TABLE)
    outcome = cli("select", "t.csv", "--k", 1, "--output", "x.xlsx")
    assert outcome.status == 2 and not Path("x.xlsx").exists()


def test_minimums_on_many_rows_leave_no_budget_unused(names):
    rng = np.random.default_rng(0)
    rows, tokens = rng.standard_normal((2500, 2)), rng.integers(5, 100, 2500)
    lines = [f"{at},{at},{x},{y},{tokens[at]},c{at % 7}" for at, (x, y) in enumerate(rows)]
    options = ["--columns", "x,y", "--budget", "tokens=9000", "--at-least", "category=10"]
    text = "\n".join(["id,name,x,y,tokens,category", *lines])
    picks = np.array(names(*options, text=text), int)
    assert tokens[picks].sum() > 8980 and np.bincount(picks % 7).min() >= 10


@pytest.mark.parametrize("failing", ["a.csv", "p.svg"])
def test_no_output_is_replaced_unless_all_are(failing, cli, monkeypatch):
    def sync(descriptor):
        synced.append(descriptor)
        if len(synced) == 2 + (failing == "p.svg"):
            raise OSError(28, "No space left on device")

    synced = []
    Path("t.csv").write_text(TABLE)
    Path("o.csv").write_text("earlier")
    monkeypatch.setattr("os.fsync", sync)
    outputs = ["--output", "o.csv", "--assignments", "a.csv", "--plot", "p.svg"]
    assert f"{failing}: cannot be written" in cli("select", "t.csv", "--k", 1, *outputs).err
    assert Path("o.csv").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["o.csv", "t.csv"]


def test_the_report_has_the_whole_time_and_a_few_labels(cli, monkeypatch):
    clock = iter([100, 104.6])
    fake = SimpleNamespace(perf_counter=lambda: next(clock))
    monkeypatch.setattr("submodkit_select._command.time", fake)
    monkeypatch.setattr("submodkit_select._report.time", fake)
    Path("t.csv").write_text("kind,x\n" + "".join(f"k{i % 45},{i}\n" for i in range(90)))
    report = cli("select", "t.csv", "--quota", "kind=1", "--algorithm", "uc").err
    assert "4.60 s in all" in report and "k11 1 of 1 and 33 more, with 1 each" in report
