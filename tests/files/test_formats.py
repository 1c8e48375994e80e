"""One table reads alike in every format, and a damaged file of any format is refused."""

import datetime
import gzip
import io
import json
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import submodkit as sk
import submodkit_imvs as imvs
from submodkit import files
from submodkit.files import _read, _workbook
from tests.files.saving import FORMATS, save

FRAME = pd.DataFrame(
    {
        "name": ["Café", "b, c", "d"],
        "x": [1.5, np.nan, -3e-7],
        "count": [1, 20, 300],
        "weight": ["2 kg", "3.5 kg", "4 kg"],
        "vector": [[0.5, 1.0], [2.0, -3.0], [4.0, 5e-3]],
    }
)


def read(tmp_path, content, name="t", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return files.read_table(tmp_path / name, **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for place, value in cells.items():
            sheet[place] = value
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format_reads_alike(suffix, piped, tmp_path, monkeypatch):
    path = save(FRAME, tmp_path / f"t{suffix}")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    table = files.read_table("-" if piped else path)
    assert (table.header, table.height) == ([*FRAME], 3)
    assert table.cells(0) == [*FRAME.name] and table.cells(2, [2, 0]) == ["300", "1"]
    np.testing.assert_array_equal(table.quantities(1).values, FRAME.x)
    assert table.numbers(2).tolist() == [1, 20, 300]
    assert table.quantities(3).unit == "kg"
    assert table.vectors(4).tolist() == [*FRAME.vector]
    assert all(table.vectors(column) is None for column in range(4))
    with pytest.raises(sk.InputError, match=r"row [23], column 'x': the value is empty"):
        table.numbers(1)


@pytest.mark.parametrize("suffix", FORMATS)
def test_imvs_takes_every_format(suffix, tmp_path):
    tables = {
        "users": {"x": [1.5, 30, -20], "y": [0, 4.25, 9]},
        "cells": {"x": [0, 10], "y": [0, 5], "radius": [50.5, None], "cache": ["100%", "100%"]},
        "shares": {"1": [0.2, 0], "2": [0.3, 1], "3": [0.5, 0]},
        "traces": {"user": [*"aabb"], "segment": [1, 2, 1, 2], "viewpoint": [1, 2, 3, 2]},
        "cache": {"station": [1, 2], "view": [2, 2], "segment": [1, 2]},
    }
    for name, columns in tables.items():
        save(pd.DataFrame(columns), tmp_path / f"{name}{suffix}")
    (path := tmp_path / "s.toml").write_text(
        'domain = "imvs"\nvideo = {cameras = 3, virtual_views = 0, segments = 2}\n'
        f'network = {{users = "users{suffix}", small_cells = "cells{suffix}"}}'
    )
    scenario = imvs.load_scenario(path, {"navigation.popularity": f"shares{suffix}"})
    assert scenario.network.users.points.tolist() == [[1.5, 0], [30, 4.25], [-20, 9]]
    assert [*scenario.network.small_cell_radius] == [50.5, 100]
    assert scenario.navigation.popularity.tolist() == [[0.2, 0.3, 0.5], [0, 1, 0]]
    traced = imvs.load_scenario(path, {"navigation.traces": f"traces{suffix}"})
    assert traced.navigation.popularity.tolist() == [[0.5, 0, 0.5], [0, 1, 0]]
    plan = imvs.solve(scenario, "uc", cache=tmp_path / f"cache{suffix}")
    assert sorted(map(tuple, plan.cache)) == [(1, 2, 1), (2, 2, 2)]


@pytest.mark.parametrize("suffix", [suffix for suffix in FORMATS if suffix != ".csv"])
def test_a_file_that_is_cut_short_is_refused(suffix, tmp_path):
    content = save(FRAME, tmp_path / f"t{suffix}").read_bytes()
    for size in [0, 1, 3, *range(5, len(content) - 1, len(content) // 15)]:
        if suffix == ".jsonl" and content[:size].rstrip().endswith(b"}"):
            continue  # a whole file of fewer rows
        with pytest.raises(sk.InputError, match=r"cut short|empty"):
            read(tmp_path, content[:size], f"t{suffix}")


def test_a_text_that_ends_within_its_last_row_is_told(tmp_path):
    with pytest.warns(sk.SubmodkitWarning, match="row 3.*cut short"):
        read(tmp_path, "a,b,c\n1,2,3\n4,5")


@pytest.mark.filterwarnings("ignore::submodkit.SubmodkitWarning")
@pytest.mark.parametrize("suffix", [".parquet", ".xlsx", ".jsonl", ".csv.gz"])
def test_a_changed_byte_raises_no_error_but_ours(suffix, tmp_path):
    content = save(FRAME, tmp_path / f"t{suffix}").read_bytes()
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(60):
        changed = bytearray(content)
        changed[rng.integers(len(content))] = rng.integers(256)
        try:
            table = read(tmp_path, bytes(changed), f"t{suffix}")
            for column in range(table.width):
                table.cells(column), table.quantities(column), table.vectors(column)
        except sk.InputError:
            refused += 1
    assert refused > 5


def test_limits_apply_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(_read, "_LARGEST", dict.fromkeys(_read._LARGEST, 100_000))
    monkeypatch.setattr(_workbook, "LARGEST_WORKBOOK", 10_000)
    for content in (b"1,2\n" * 30_000, b'{"a": 1}\n' * 30_000):
        for saved in (content, gzip.compress(content)):
            with pytest.raises(sk.InputError, match=r"limit of 0\.1 MB"):
                read(tmp_path, saved)
    with pytest.raises(sk.InputError, match="unpacked, the workbook is larger"):
        read(tmp_path, workbook(a={"A1": 1}))


@pytest.mark.parametrize(
    "values", [[0.0] * 5_000_000, ["a" * 10_000] * 5000], ids=["stated", "text"]
)
def test_a_small_parquet_file_may_outgrow_the_memory(values, tmp_path, monkeypatch):
    monkeypatch.setattr("submodkit._base.memory.memory_limit", lambda: 1e8)
    pq.write_table(
        pa.table({"a": np.tile(values, 2) if values[0] == 0 else values}), tmp_path / "t"
    )
    with pytest.raises(sk.InputError, match=r"unpacking .* needs"):
        files.read_table(tmp_path / "t").cells(0)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ('{"a": 1}\n\n{"a": 2\n', "t", "row 3: not valid JSON"),
        ('{"a": 1}\n[2]\n', "t", "row 2: a record must be a JSON object"),
        ('{"a": ' + "[" * 60 + "]" * 60 + "}", "t", "nested more than 50"),
        ('{"a": ' + "[" * 100_000, "t", "nested too deeply"),
        ("".join(f'{{"k{i}": 1}}\n' for i in range(5000)), "t", "far fewer cells"),
        ("a,b\n1,2\n", "t.parquet", "the Parquet file is damaged"),
        (b"\xd0\xcf\x11\xe0", "t.xls", "an .xls workbook"),
        (b"\x28\xb5\x2f\xfd", "t.jsonl.zst", "zstd"),
        (workbook(a={"A1": 1, "XFD1048576": 2}), "t", "stray cells"),
        (workbook(a={"A1": "a", "A2": "b", "A3": "c", "A4": "Total"}), "t", "row 4.*summary"),
    ],
    ids=range(10),
)
def test_refusals_name_the_cause(content, name, message, tmp_path):
    with pytest.raises(sk.InputError, match=message):
        read(tmp_path, content, name)


def test_a_zip_archive_is_no_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", "a\n1\n")
    with pytest.raises(sk.InputError, match="unpack it"):
        files.read_table(tmp_path / "t.zip")


@pytest.mark.parametrize(
    ("suffix", "module"), [(".parquet", "pyarrow"), (".xlsx", "python_calamine")]
)
def test_a_missing_extra_says_what_to_install(suffix, module, tmp_path, monkeypatch):
    path = save(FRAME, tmp_path / f"t{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(sk.MissingExtraError, match=r"submodkit\[tables\]"):
        files.read_table(path)


def test_a_workbook_as_people_lay_it_out(tmp_path):
    noon = datetime.datetime(2024, 1, 2, 12)
    cells = {"A2": "Sites", "C4": "day", "D4": "x", "C5": noon, "D5": 1.234}
    cells |= {"C7": noon.replace(hour=0), "D7": "#N/A", "C8": noon, "D8": "2.5"}
    content = workbook(blank={}, notes={"A1": "n", "A2": 1}, sites=cells)
    with pytest.warns(sk.SubmodkitWarning, match="'sites' is read; skipped 'notes'"):
        table = read(tmp_path, content)
    assert (table.header, table.lines) == (["day", "x"], [5, 7, 8])
    assert table.cells(0)[:2] == ["2024-01-02 12:00:00", "2024-01-02 00:00:00"]
    np.testing.assert_array_equal(table.quantities(1).values, [1.234, np.nan, 2.5])
    assert read(tmp_path, content, sheet="notes").rows == read(tmp_path, content, sheet=2).rows
    with pytest.raises(sk.InputError, match="did you mean 'notes'"):
        read(tmp_path, content, sheet="note")


@pytest.mark.parametrize(
    "form",
    [
        "{}```\n",
        "```csv\n{}```",
        "~~~\n{}~~~\n\n",
        "Here is the table, as asked:\n\n```csv\n{}```\n\nIt has 2 rows, sorted by x.\n",
        "{}(2 rows)\n",
    ],
)
def test_what_is_printed_around_a_table_is_no_row(form, tmp_path):
    table = read(tmp_path, form.format("name,x\na,1\nb,2\n"))
    assert (table.header, table.rows) == (["name", "x"], [["a", "1"], ["b", "2"]])


def test_a_markdown_table_and_a_fence_within_a_cell(tmp_path):
    table = read(tmp_path, "| name | x |\n|:--|---:|\n| a | 1 |\n| b | 2 |\n")
    assert table.numbers(table.find("x")).tolist() == [1, 2]
    code = "see\n```\nx = 1\n```\nabove"
    assert read(tmp_path, f'text,x\n"{code}",1\n').rows == [[code, "1"]]
    assert read(tmp_path, '```json\n{"a": 1}\n```\n').rows == [["1"]]


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n1 2\n2 10\n",
        "# Nodes: 3, Edges: 3\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n2\t10\n",
        "% sym\n  0   1 \n1\t2\n% more\n2 10",
        "%%MatrixMarket matrix\n11 11 3\n0 1\n1 2\n2 10\n",
        "3\n0 1\n1 2\n2 10\n",
        "# a, b\n0,1\n1,2\n2,10\n",
    ],
)
def test_lists_of_edges(text, tmp_path):
    table = read(tmp_path, text, header=False, spaces=True, comments="#%")
    assert table.rows == [["0", "1"], ["1", "2"], ["2", "10"]]


def test_the_caller_may_judge_the_header(tmp_path):
    options = {"header": lambda first, second: first[0] == "from", "spaces": True}
    assert read(tmp_path, "al bo\nbo sum\nsum al\n", **options).height == 3
    assert read(tmp_path, "from to\n0 1\n", **options).header == ["from", "to"]


@pytest.mark.parametrize(
    ("text", "header", "first"),
    [
        ("# x y\n1.5e0 2\n3 4\n", ["x", "y"], ["1.5e0", "2"]),
        ('"x" "y"\n"1" 1.5 2\n"2" 3 4\n', ["", "x", "y"], ["1", "1.5", "2"]),
        ("name  x\nab    1\nc    20\n", ["name", "x"], ["ab", "1"]),
        ("my city\nNew York\nSan Jose\n", ["my city"], ["New York"]),
        ("net sum\n1 234\n5 678\n", ["net sum"], ["1 234"]),
        ("net mass\n1 kg\n5 kg\n", ["net mass"], ["1 kg"]),
        ("month\nJan 2024\nFeb 2024\n", ["month"], ["Jan 2024"]),
    ],
)
def test_blanks_separate_only_numbers_by_default(text, header, first, tmp_path):
    table = read(tmp_path, text)
    assert (table.header, table.rows[0]) == (header, first)


@pytest.mark.parametrize(
    "cell", ["[0.5, -1]", "[ 0.5\n -1. ]", "{0.5,-1}", "[np.float32(0.5), np.float32(-1.0)]"]
)
def test_vectors_as_programs_print_them(cell, tmp_path):
    table = read(tmp_path, files.csv_text([["name", "v"], ["a", cell], ["b", ""], ["c", cell]]))
    np.testing.assert_array_equal(table.vectors(1), [[0.5, -1], [np.nan, np.nan], [0.5, -1]])


@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".parquet"])
def test_vectors_with_gaps_and_of_other_lengths(suffix, tmp_path):
    def vectors(*cells):
        frame = pd.DataFrame({"name": "a", "v": cells})
        return files.read_table(save(frame, tmp_path / f"t{suffix}")).vectors(1)

    np.testing.assert_array_equal(
        vectors([1, 2], None, [3, None]), [[1, 2], [np.nan, np.nan], [3, np.nan]]
    )
    assert vectors([1], [1, 2], [1, 2, 3]) is None and vectors(["a", "b"], ["c", "d"]) is None
    with pytest.raises(sk.InputError, match=r"row [34], column 'v'.* 3 numbers.* others have 2"):
        vectors([1, 2], [1, 2], [1, 2, 3], [1, 2])


def test_a_vector_that_numpy_shortened_is_refused(tmp_path):
    with pytest.raises(sk.InputError, match=r"row 2.*shortened"):
        read(tmp_path, f"name,v\na,{np.zeros(2000)}\n").vectors(1)


def test_json_records_are_written_back_as_they_were(tmp_path):
    records = [
        {"id": 2**70, "mixed": 1, "tags": {"a": [1, {"b": None}]}, "text": " =1 \ud800\u2028"},
        {"id": 1, "mixed": "1", "tags": {}, "day": "2024-01-02", "empty": {}},
    ]
    for text in ("\n".join(map(json.dumps, records)), json.dumps(records, indent=2)):
        table = read(tmp_path, text)
        table.write(tmp_path / "o.jsonl", [1, 0])
        assert [*map(json.loads, (tmp_path / "o.jsonl").read_bytes().splitlines())] == records[::-1]
    table.write(tmp_path / "o.parquet", [0, 1])
    assert pq.read_table(tmp_path / "o.parquet")["id"].to_pylist() == [str(2**70), "1"]


def test_parquet_keeps_its_types(tmp_path):
    columns = {
        "small": pa.array([1, None, 3], pa.int8()),
        "time": pa.array([1, 2, 3], pa.timestamp("ns", "Europe/Paris")),
        "price": pa.array(["0.10", "2.30", None]).cast(pa.decimal128(5, 2)),
        "kind": pa.array([*"aba"]).dictionary_encode(),
        "image": pa.array([{"bytes": b"\xff\0", "path": "p"}] * 3),
        "vector": pa.array([[1, 2], [3, 4], [5, 6]], pa.list_(pa.float32(), 2)),
    }
    pq.write_table(pa.table(columns, metadata={"by": "me"}), tmp_path / "t", row_group_size=2)
    table = files.read_table(tmp_path / "t")
    table.write(tmp_path / "o.parquet", [2, 0])
    expected = pq.read_table(tmp_path / "t").take([2, 0])
    written = pq.read_table(tmp_path / "o.parquet")
    assert written.schema.equals(expected.schema, check_metadata=True)
    assert written.to_pylist() == expected.to_pylist()
    assert table.vectors(5).dtype == np.float32 and table.quantities(2).values[1] == 2.3
    table.write(tmp_path / "o.jsonl", [1])
    assert json.loads((tmp_path / "o.jsonl").read_text()) == {
        "small": None,
        "time": "1970-01-01T01:00:00+01:00",
        "price": 2.3,
        "kind": "b",
        "image": {"bytes": "/wA=", "path": "p"},
        "vector": [3, 4],
    }


def test_the_columns_of_a_text_get_types_without_losing_digits(tmp_path):
    text = ";code;n;x;ok;mass;v;v\n0;007;9007199254740993;1,5;TRUE;2 kg;[1 2];'=a\n"
    text += "1;12;NA;2;;3 kg;;b\n"
    read(tmp_path, text).write(tmp_path / "o.jsonl", [0, 1], after={"new": [5, 6]})
    names = ["Unnamed: 0", "code", "n", "x", "ok", "mass", "v", "v.1", "new"]
    rows = [
        [0, "007", 2**53 + 1, 1.5, True, "2 kg", [1.0, 2.0], "=a", 5],
        [1, "12", None, 2.0, None, "3 kg", None, "b", 6],
    ]
    expected = [json.dumps(dict(zip(names, row, strict=True))) for row in rows]
    assert (tmp_path / "o.jsonl").read_text().splitlines() == expected


def test_a_workbooks_errors_read_as_from_csv(tmp_path):
    cells = {"A1": "x", "B1": "radius", "A2": 1, "B2": "#REF!", "A3": "#N/A", "B3": "#DIV/0!"}
    table = read(tmp_path, workbook(a=cells | {"A4": ' t="e" >', "B4": 5}))
    assert table.rows == [["1", "#REF!"], ["#N/A", "#DIV/0!"], ['t="e" >', "5"]]
    with pytest.raises(sk.InputError, match="row 2, column 'radius': '#REF!' is not a number"):
        table.numbers(1, empty=100)
