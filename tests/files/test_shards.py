"""Folders and lists of files, and Parquet as other programs write it."""

import datetime
import io
import json
import os
import shutil
import sys
import threading
import zoneinfo

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import submodkit as sk
import submodkit_imvs as imvs
import submodkit_influence as influence
from submodkit import files
from tests.files.saving import FORMATS, save

FRAME = pd.DataFrame(
    {
        "name": [f"n{i}" for i in range(24)],
        "x": np.arange(24) / 4,
        "v": [[i, -i] for i in range(24)],
    }
)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def folder_of(*shards, name="d"):
    os.mkdir(name)
    for number, shard in enumerate(shards):
        table = pa.Table.from_pandas(shard) if isinstance(shard, pd.DataFrame) else pa.table(shard)
        pq.write_table(table, f"{name}/part.{number}.parquet", row_group_size=3)
    return name


def picked(source, rows, **more):
    files.read_table(source).write("o.parquet", rows, **more)
    return pd.read_parquet("o.parquet")


def test_a_folder_is_one_table_in_the_order_of_its_numbers(tmp_path):
    parts = [FRAME[start : start + 2].reset_index(drop=True) for start in range(0, 24, 2)]
    folder = folder_of(FRAME[:0], *parts[:-1], parts[-1][["v", "x", "name"]])
    for name in ("_SUCCESS", ".part.0.parquet.crc", "_temporary/part.0.parquet"):
        (tmp_path / folder / name).parent.mkdir(exist_ok=True)
        (tmp_path / folder / name).write_text("")
    table = files.read_table(folder)
    assert table.header == [*FRAME] and table.cells(0) == [*FRAME.name]
    assert table.cells(0, [23, 0, 7, 0, -1]) == ["n23", "n0", "n7", "n0", "n23"]
    assert table.numbers(1).tolist() == [*FRAME.x] and table.vectors(2).tolist() == [*FRAME.v]
    assert "d, row 22 (row 2 of d/part.11.parquet), column 'x'" in str(table.error(21, 1, ""))


@pytest.mark.parametrize("writer", ["pandas", "polars"])
def test_folders_named_key_and_value_are_columns(writer):
    frame = pd.DataFrame({"x": [0.5, 1.5, 2.5], "year": [9, 10, 10], "kind": ["a/b", "c d", None]})
    if writer == "pandas":
        frame.to_parquet("d", partition_cols=["year", "kind"])
    else:  # which keeps the columns in the files too
        pl.from_pandas(frame).write_parquet("d", partition_by=["year", "kind"])
    for source in ("d", "d/", ["d/year=9", "d/year=10"]):
        found = picked(source, [0, 1, 2]).sort_values("x", ignore_index=True)
        assert found.x.tolist() == [*frame.x] and found.year.tolist() == [9, 10, 10]
        assert found.kind[:2].tolist() == ["a/b", "c d"] and pd.isna(found.kind[2])


def test_other_files_in_a_folder(tmp_path):
    folder = folder_of(FRAME[:2], FRAME[2:4])
    os.rename("d/part.1.parquet", "d/part.1")  # Hive writes no suffix
    (tmp_path / "d/README.md").write_text("About")
    with pytest.warns(sk.SubmodkitWarning, match="skipped d/README.md"):
        assert files.read_table(folder).height == 4
    os.remove("d/README.md")
    (tmp_path / "d/part.2.parquet").write_text("")
    with pytest.raises(sk.InputError, match=r"part\.2\.parquet: the Parquet file is damaged"):
        files.read_table(folder)
    os.mkdir("d/_delta_log")
    with pytest.raises(sk.InputError, match="Delta table"):
        files.read_table(folder)
    with pytest.raises(sk.InputError, match="has no Parquet files"):
        files.read_table("d/_delta_log")


def test_types_widen_across_shards():
    narrow = {"x": pa.array([1], pa.int8()), "t": pa.nulls(1), "v": pa.array([[1, 2]])}
    wide = {"x": [2.5], "t": ["b"], "v": pa.array([[0.5, 4]], pa.list_(pa.float32(), 2))}
    table = files.read_table(folder_of(narrow, wide))
    assert table.numbers(0).tolist() == [1, 2.5] and table.cells(1) == ["", "b"]
    assert table.vectors(2).tolist() == [[1, 2], [0.5, 4]]


def test_shards_with_categories_of_their_own():
    shards = [pd.DataFrame({"c": pd.Categorical([f"{s}{i}" for i in range(100)])}) for s in "ab"]
    os.mkdir("d")
    for number, shard in enumerate(shards):
        shard.to_parquet(f"d/{number}.parquet")
    assert picked("d", [150, 3]).c.tolist() == ["b50", "a3"]


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        ({"x": [1]}, r"part\.0\.parquet has a column 'v', and d/part\.2\.parquet has none"),
        ({"x": [1], "v": [[1, 2]], "y": [1]}, r"part\.2\.parquet has a column 'y', and d/part\.0"),
        ({"x": ["a"], "v": [[1, 2]]}, r"'x' holds int64 in d/part\.0.*string in d/part\.2"),
        ({"x": [1], "v": [[1, 2, 3]]}, r"row 1 of d/part\.2\.parquet\), column 'v'.* 3 numbers"),
    ],
)
def test_shards_that_disagree_are_named(odd, message):
    usual = {"x": [1, 2], "v": [[1, 2], [3, 4]]}
    with pytest.raises(sk.InputError, match=message):
        files.read_table(folder_of(usual, usual, odd)).vectors(1)


@pytest.mark.parametrize("suffix", FORMATS)
def test_several_files_are_one_table_in_the_order_given(suffix, tmp_path):
    first = save(FRAME[:3], tmp_path / f"b{suffix}")
    second = save(FRAME[3:][["x", "v", "name"]].reset_index(drop=True), tmp_path / f"a{suffix}")
    table = files.read_table([first, second])
    assert table.cells(0) == [*FRAME.name] and table.numbers(1).tolist() == [*FRAME.x]
    assert table.vectors(2).tolist() == [*FRAME.v] and str(second) in str(table.error(3, 0, ""))
    assert picked([first, second], [5, 1]).x.tolist() == [1.25, 0.25]
    with pytest.raises(sk.InputError, match=r"has a column 'v', and .*c\..* has none"):
        files.read_table([first, save(FRAME[["name", "x"]], tmp_path / f"c{suffix}")])


def test_lists_of_files_that_are_refused(tmp_path):
    folder = folder_of(FRAME)
    shard = "d/part.0.parquet"
    (tmp_path / "a.csv").write_text("x,y\n1,2\n")
    (tmp_path / "b.csv").write_text("x;y\n1,5;2\n")
    for paths, message in [
        ([folder, shard], "twice"),
        ([shard, "none.parquet"], "none.parquet: no such file"),
        ([folder, "none.parquet"], "none.parquet: no such file"),
        ([folder, "a.csv"], "differ in format"),
        (["a.csv", "b.csv"], "a.csv and b.csv differ in format or delimiter"),
        ([], "expected the path"),
    ]:
        with pytest.raises(sk.InputError, match=message):
            files.read_table(paths)


def test_a_shard_that_changes_is_not_misread():
    table = files.read_table(folder_of(FRAME[:2], FRAME[2:]))
    FRAME.to_parquet("d/part.0.parquet")
    with pytest.raises(sk.InputError, match=r"part\.0\.parquet was changed"):
        table.cells(0)


def test_scenarios_and_graphs_take_a_folder(tmp_path):
    folder_of({"x": [1.5], "y": [2]}, {"x": [3], "y": [4]})
    (tmp_path / "s.toml").write_text('domain = "imvs"\n[network]\nusers = "d"\nsmall_cells = 0')
    assert imvs.load_scenario("s.toml").network.users.points.tolist() == [[1.5, 2], [3, 4]]
    scenario = files.ScenarioFile.read("s.toml")
    rows = scenario.read_table("d").rows
    shutil.rmtree("d")  # as for a worker of a sweep, which cannot see the folder
    assert scenario.read_table("d").rows == rows
    folder_of({"source": ["a"], "target": ["b"]}, {"source": ["b"], "target": ["c"]})
    assert influence.load_graph("d").nodes == ["a", "b", "c"]


INDICES = {
    "named range": pd.RangeIndex(100, 112, 2, name="user"),
    "named from 0": pd.RangeIndex(6, name="user"),
    "named as a column": pd.RangeIndex(6, name="x"),
    "unnamed range": pd.RangeIndex(10, 16),
    "numbers": pd.Index([0, 1, 2, 9, 4, 70]),
    "two levels": pd.MultiIndex.from_product([[7, 8], [*"abc"]], names=["user", None]),
}


@pytest.mark.parametrize("index", INDICES)
@pytest.mark.parametrize("rows", [[4, 1], [5, 4, 3, 2, 1, 0]])
def test_each_row_keeps_its_index(index, rows):
    frame = pd.DataFrame({"x": np.arange(6) / 2}, INDICES[index])
    frame.to_parquet("t.parquet")
    halves = frame[:3], frame[3:]
    if index == "numbers":  # one half stores its index, and the other does not
        halves = frame[:3].reset_index(drop=True), frame[3:]
    for source in ("t.parquet", folder_of(*halves)):
        pd.testing.assert_frame_equal(
            picked(source, rows), frame.iloc[rows], check_index_type=False
        )
        table = files.read_table(source)
        assert [name for at, name in enumerate(table.header) if not table.is_index(at)] == ["x"]


def test_pandas_reads_new_columns_beside_a_header_of_numbers():
    frame = pd.DataFrame(np.eye(3))
    frame.to_parquet("t.parquet")
    assert [*picked("t.parquet", [2])] == [0, 1, 2]
    assert picked("t.parquet", [2], after={"new": [5]}).values.tolist() == [[0, 0, 1, 5]]


def test_what_dask_writes():
    dd.from_pandas(FRAME[["x"]], npartitions=12).to_parquet("d")
    table = files.read_table("d")
    assert [table.is_index(column) for column in range(table.width)] == [False, True]
    assert table.numbers(0).tolist() == [*FRAME.x]
    assert picked("d", [21, 4]).x.to_dict() == {21: 5.25, 4: 1}


def test_what_spark_writes():
    times = [datetime.datetime(9999, 12, 31), datetime.datetime(1500, 1, 2, 3, 4, 5, 6)]
    table = pa.table({"until": times})
    pq.write_table(table, "t.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    files.read_table("t.parquet").write("o.parquet", [0, 1])
    assert pq.read_table("o.parquet")["until"].to_pylist() == times


def test_views_of_text():
    view = pa.string_view()
    columns = {
        "text": pa.array(["a", "b" * 20], view),
        "tags": pa.array([["c"], []], pa.list_(view)),
        "about": pa.array([{"by": "d"}, None], pa.struct({"by": view})),
    }
    pq.write_table(pa.table(columns), "t.parquet")
    files.read_table("t.parquet").write("o.parquet", [1, 0])
    assert pq.read_table("o.parquet").to_pylist() == pa.table(columns).to_pylist()[::-1]


def test_columns_whose_names_look_alike():
    columns = [[1], [2], [{"b": 3}], [4], [5]]
    pq.write_table(pa.table(columns, names=["x", "x", "a", "a.b", ""]), "t.parquet")
    assert files.read_table("t.parquet").rows == [["1", "2", json.dumps({"b": 3}), "4", "5"]]


def test_a_zoned_time_on_a_system_without_zones():
    pq.write_table(pa.table({"t": pa.array([0], pa.timestamp("ms", "Asia/Kabul"))}), "t.parquet")
    zoneinfo.reset_tzpath([])
    try:
        assert files.read_table("t.parquet").rows == [["1970-01-01 04:30:00+04:30"]]
    finally:
        zoneinfo.reset_tzpath()


def test_a_pipe_that_claims_to_be_seekable(monkeypatch):
    class WindowsPipe(io.BufferedReader):
        def seekable(self):
            return True

    def send():
        with open(writing, "wb") as pipe:
            pipe.write(FRAME.to_parquet())

    reading, writing = os.pipe()
    threading.Thread(target=send).start()
    with io.TextIOWrapper(WindowsPipe(io.FileIO(reading))) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        assert files.read_table("-").cells(0) == [*FRAME.name]


def test_edges_in_several_files(cli, tmp_path):
    (tmp_path / "a.csv").write_text("source,target\nx,y\n")
    (tmp_path / "b.csv").write_text("target,source\nx,hub\nz,hub\n")
    options = ["--k", 1, "--probability", 1, "--algorithm", "uc", "--output", "o.json"]
    assert cli("influence", "a.csv", "b.csv", *options).status == 0
    assert json.loads((tmp_path / "o.json").read_text())["seeds"] == ["hub"]
    (tmp_path / "s.toml").write_text("")
    table = files.ScenarioFile.read("s.toml").read_table(["a.csv", "b.csv"])
    assert table.cells(0) == ["x", "hub", "hub"]
