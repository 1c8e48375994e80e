"""`select` on every format, and on embeddings."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.spatial.distance import cdist

from tests.files.saving import FORMATS, save

READERS = {
    ".csv": pd.read_csv,
    ".parquet": pd.read_parquet,
    ".jsonl": lambda path: pd.DataFrame(map(json.loads, Path(path).read_text().splitlines())),
}
QUICK = ["--algorithm", "uc"]


def business_table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40, 2)).round(9), columns=["x", "y"])
    frame.loc[::7, "y"] = np.nan
    frame["id"] = range(100, 140)
    frame["mass"] = [f"{mass} kg" for mass in rng.integers(1, 5, 40)]
    frame["kind"] = rng.choice(["a", "b, c", "é"], 40)
    frame["new"] = rng.random(40) < 0.5
    return frame


def embeddings(length=16):
    rng = np.random.default_rng(0)
    centres = 9 * rng.normal(size=(3, length))
    vectors = (centres[np.arange(30) % 3] + rng.normal(size=(30, length))).astype(np.float32)
    frame = pd.DataFrame({"text": [f"t{i}" for i in range(30)], "tokens": np.arange(30) * 1000})
    return frame.assign(embedding=vectors.tolist()), vectors


def picks(cli, *arguments):
    outcome = cli("select", *arguments, "--row-numbers", *QUICK)
    assert outcome.status == 0, outcome.err
    return [row - 1 for row in pd.read_csv(io.StringIO(outcome.out)).row], outcome.err


@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format_gives_the_same_picks_and_they_read_back_equal(suffix, cli):
    frame = business_table()
    options = ["--k", 8, "--quota", "kind=3"]
    expected, _ = picks(cli, save(frame, Path("plain.csv")), *options)
    path = save(frame, Path(f"t{suffix}"))
    assert picks(cli, path, *options)[0] == expected
    for output, reader in READERS.items():
        assert cli("select", path, *options, *QUICK, "--output", f"o{output}").status == 0
        rows = frame.iloc[expected].reset_index(drop=True)
        pd.testing.assert_frame_equal(reader(f"o{output}"), rows, check_exact=True)
        assert picks(cli, path, "--k", 9, "--initial", f"o{output}")[0][:8] == expected


def test_standard_input(cli, monkeypatch):
    path = save(business_table(), Path("t.parquet"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    assert picks(cli, "-", "--k", 3)[0] == picks(cli, path, "--k", 3)[0]
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    assert "standard input: the file is empty" in cli("select", "-", "--k", 3).err


@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".parquet", ".xlsx"])
def test_an_embedding_is_what_rows_are_compared_by(suffix, cli):
    frame, vectors = embeddings()
    np.save("t.npy", vectors)
    expected = cli("select", "t.npy", "--k", 3, "--row-numbers", *QUICK).out.split()
    found, report = picks(cli, path := save(frame, Path(f"t{suffix}")), "--k", 3)
    assert found == [int(line.partition(",")[0]) - 1 for line in expected]
    assert (
        "Compared by  embedding (an embedding of 16 numbers)\nNot compared text, tokens" in report
    )
    assert f"mean {cdist(vectors, vectors[found]).min(axis=1).mean():.4g}," in report
    for output in (".parquet", ".jsonl"):
        cli("select", path, "--k", 3, *QUICK, "--output", f"o{output}")
        assert [*map(list, READERS[output](f"o{output}").embedding)] == vectors[found].tolist()
        assert picks(cli, path, "--k", 4, "--initial", f"o{output}")[0][:3] == found


def test_an_embedding_beside_other_columns(cli):
    frame, vectors = embeddings(2)
    polars = pl.DataFrame({"tokens": [*frame.tokens], "v": vectors, "w": -vectors})
    polars.write_parquet("t.parquet")
    assert "v, w all hold vectors" in cli("select", "t.parquet", "--k", 3).err
    assert "Compared by  tokens\n" in picks(cli, "t.parquet", "--k", 3, "--columns", "tokens")[1]
    found, report = picks(cli, "t.parquet", "--k", 3, "--ignore", "w", "--also", "tokens")
    both = np.column_stack([vectors, frame.tokens])
    assert f"mean {cdist(both, both[found]).min(axis=1).mean():,.0f}," in report
    assert "scale of 'tokens' outweighs" in report


def test_gaps_and_slips_in_an_embedding(cli):
    vectors = [[0, 0], None, [1, None], [2, 2], [9, 9]]
    save(pd.DataFrame({"name": [*"abcde"], "v": vectors}), path := Path("t.jsonl"))
    found, report = picks(cli, path, "--k", 5, "--assignments", "a.parquet", "--plot", "p.svg")
    assert sorted(found) == [0, 2, 3, 4] and "2 cells: v (2)" in report and "numbered 2" in report
    assert pl.read_parquet("a.parquet")["representative"].to_list() == [1, None, 3, 4, 5]
    assert sorted(picks(cli, path, "--k", 5, "--missing", "drop")[0]) == [0, 3, 4]
    path.write_text(path.read_text().replace("[9, 9]", "[9, Infinity]"))
    assert "row 5, column 'v'" in cli("select", path, "--k", 1).err
    path.write_text(path.read_text().replace("[9, Infinity]", "[9]"))
    assert "row 5, column 'v': the vector has 1" in cli("select", path, "--k", 1).err


def test_vectors_far_from_the_origin_keep_their_digits(cli):
    frame = pd.DataFrame({"v": [[1e9 + step] * 16 for step in (0, 1, 2, 3, 4)]})
    assert picks(cli, save(frame, Path("t.parquet")), "--k", 1)[0] == [2]


def test_an_index_in_parquet_is_no_feature_and_is_kept(cli):
    frame = pd.DataFrame({"x": [0.0, 1.0, 2.0]}, index=[900, 5, 70])
    frame.to_parquet("t.parquet")
    cli("select", "t.parquet", "--k", 1, "--output", "o.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("o.parquet"), frame.loc[[5]])


@pytest.mark.parametrize(("share", "count"), [("10%", 10), ("29%", 29), ("2,5 %", 2), ("0.1%", 1)])
def test_k_as_a_share(share, count, cli):
    path = save(pd.DataFrame({"x": np.arange(100)}), Path("t.csv"))
    assert len(picks(cli, path, "--k", share)[0]) == count


@pytest.mark.parametrize("k", ["0.1", "101%", "0%", "ten", "%"])
def test_bad_k(k, cli):
    outcome = cli("select", save(business_table(), Path("t.csv")), "--k", k)
    assert outcome.status == 2 and "--k" in outcome.err


def test_an_array_is_written_in_any_format(cli):
    np.save("t.npy", [[0, 1], [1, 1], [2, 1]])
    cli("select", "t.npy", "--k", 1, "--counts", "--output", "o.jsonl.gz")
    assert pd.read_json("o.jsonl.gz", lines=True).values.tolist() == [[1, 1, 3]]


def test_parquet_output_without_the_extra_is_refused_before_the_work(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert "submodkit[tables]" in cli("select", "none.csv", "--k", 1, "--output", "o.parquet").err


@pytest.mark.parametrize("suffix", [".csv", ".jsonl"])
@pytest.mark.parametrize("row", [0, 3])
@pytest.mark.parametrize("cell", ["about 1.6", "inf", "-Infinity", "<0.5", "1.6 m", "1..6"])
def test_a_stray_cell_among_numbers_is_named(cell, row, suffix, cli):
    frame = pd.DataFrame({"x": range(6), "height": pd.Series([1.5] * 6, dtype=object)})
    frame.loc[row, "height"] = cell
    path = save(frame, Path(f"t{suffix}"))
    line = row + 1 + (suffix == ".csv")
    warning = f"column 'height' is left out, as it has {cell!r} in row {line};"
    assert warning in picks(cli, path, "--k", 1)[1]
    assert "warning" not in picks(cli, path, "--k", 1, "--ignore", "height")[1]


def test_an_infinity_in_parquet_is_named(cli):
    save(pd.DataFrame({"x": range(5), "y": [1, 2, np.inf, 4, 5]}), path := Path("t.parquet"))
    assert "'y' is left out, as it has 'inf' in row 3" in picks(cli, path, "--k", 1)[1]


def test_many_columns_get_a_few_names_and_a_count(cli):
    frame = pd.DataFrame(np.eye(5, 784), columns=[f"pixel{i}" for i in range(784)])
    path = save(frame, Path("t.csv"))
    assert "by  pixel0, pixel1, pixel2, pixel3 and 780 more\n" in picks(cli, path, "--k", 1)[1]
    assert "pixel4 and 779 more\n" in picks(cli, path, "--k", 1, "--columns", "pixel0")[1]
    frame.iloc[0, 1:] = np.inf
    report = picks(cli, save(frame, path), "--k", 1)[1]
    assert (
        "779 more columns are left out" in report
        and "779 more (text among numbers)" in report
        and len(report) < 1500
    )


def sharded(frame, rows=7):
    Path("d").mkdir()
    names = [f"d/part.{start}.parquet" for start in range(0, len(frame), rows)]
    for name, start in zip(names, range(0, len(frame), rows), strict=True):
        frame[start : start + rows].reset_index(drop=True).to_parquet(name)
    return names


def test_shards_give_the_picks_of_one_file(cli):
    frame, _ = embeddings()
    options = ["--budget", "tokens=40000", "--k", 5]
    expected, _ = picks(cli, save(frame, Path("t.parquet")), *options)
    names = sharded(frame)
    assert picks(cli, "d", *options)[0] == picks(cli, *names, *options)[0] == expected
    cli("select", "d", *options, *QUICK, "--output", "o.parquet")
    assert pd.read_parquet("o.parquet").text.tolist() == frame.text[expected].tolist()
    assert picks(cli, "d", "--k", 6, "--initial", "o.parquet")[0][: len(expected)] == expected
    assert "part of the input" in cli("select", "d", "--k", 1, "--output", "d/o.parquet").err


@pytest.mark.parametrize("compared", ["embedding", "x"])
def test_a_column_that_is_not_compared_is_never_held_whole(compared, cli, monkeypatch):
    """Its 20 MB would be refused under this limit."""
    values = np.random.default_rng(0).random((20_000, 2))
    texts = ["", *(f"{row} {'text ' * 200}" for row in range(1, 20_000))]
    column = values.tolist() if compared == "embedding" else values[:, 0]
    sharded(pd.DataFrame({"text": texts, compared: column}), 5000)
    monkeypatch.setattr("submodkit._base.memory.memory_left", lambda: 2e7)
    options = ["--function", "feature-based", *QUICK]
    assert cli("select", "d", "--k", 2, *options, "--output", "o.parquet").status == 0
    assert cli("select", "d", "--k", 3, *options, "--initial", "o.parquet").status == 0
    assert "unpacking d needs" in cli("select", "d", "--k", 2, "--columns", "text").err
