import csv
import json
from pathlib import Path

import pytest

import submodkit_influence as influence

# Alone, ann reaches 4, eve 3 and gus 1.5. Bob has the most edges, and reaches 1.
EDGES = """source,target,probability
ann,bob,1\nann,cy,1\ncy,di,1\neve,fay,1\neve,di,1\ngus,hal,0.5\nbob,cy,1e-9\nbob,di,1e-9\nbob,hal,1e-9
"""
NODES = """node,cost,group,worth
zoe,1,b,3\nann,5,a,1\nbob,1,b,1\ncy,1,b,1\ndi,1,b,1\neve,1,a,1\nfay,1,b,1\ngus,1,b,1\nhal,1,b,1
"""


@pytest.fixture(autouse=True)
def files(cli):
    Path("edges.csv").write_text(EDGES)
    Path("nodes.csv").write_text(NODES)
    Path("plan.toml").write_text(
        'domain = "influence"\nedges = "edges.csv"\nk = 2\ntolerance = 0.1'
    )


def stored():
    return json.loads(Path("answer.json").read_text())


def test_the_three_ways_in_give_one_answer(cli):
    answer = influence.solve("edges.csv", 2, tolerance=0.1)
    assert (answer.seeds, round(answer.spread, 1)) == (["ann", "eve"], 6)
    done = cli("influence", "edges.csv", "--k", 2, "--tolerance", 0.1, "--plot", "curve.png")
    assert done.out == cli("solve", "plan.toml", "--output", "answer.json").out
    assert "Seeds    ann, eve\n" in done.out
    assert f"{answer.statement}\n" in done.out
    assert "with 99% confidence" in answer.statement
    assert "prove" not in done.out
    assert stored()["spread_lower_bound"] == answer.spread_lower_bound
    assert Path("curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("key", "value", "seeds"),
    [
        ("budget", 2, {"zoe", "eve"}),
        ("per_group", 1, {"ann", "zoe"}),
        ("initial", "hal", {"hal", "ann"}),
    ],
)
def test_limits_from_a_table_of_nodes(cli, key, value, seeds):
    flags = ["--k", 2, "--tolerance", 0.1, "--nodes", "nodes.csv", f"--{key}".replace("_", "-")]
    keys = ["--set", "nodes=nodes.csv", "--set", f"{key}={value}"]
    for command in (["influence", "edges.csv", *flags, value], ["solve", "plan.toml", *keys]):
        assert cli(*command, "--output", "answer.json").status == 0
        assert set(stored()["seeds"]) == seeds


def test_sweep(cli):
    done = cli("sweep", "plan.toml", "--vary", "k=1,3", "--jobs", 1, "--output", "out")
    assert done.status == 0, done.err
    one, three = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert float(one["spread"]) == pytest.approx(4, rel=0.02)
    assert float(one["highest_degree_spread"]) == pytest.approx(1, rel=0.05)
    assert float(three["spread_lower_bound"]) <= 7.5 <= float(three["optimum_upper_bound"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "the seeds need a limit"),
        ("--budget 3", "needs a table of nodes, with a column 'cost'"),
        ("--k 1 --nodes edges.csv", "the column 'node' is missing"),
        ("--k 1 --nodes few.csv", "no row for the node 'bob'"),
        ("--k 1 --nodes twice.csv", "row 11, column 'node': 'ann' is listed twice"),
        ("--k 1 --initial nobody", "'nobody', which is not a node"),
        ("--k 1 --output edges.csv", "would overwrite an input"),
    ],
)
def test_refusals(cli, flags, message):
    Path("few.csv").write_text("node,cost\nann,1\n")
    Path("twice.csv").write_text(NODES + "ann,1,a,1\n")
    done = cli("influence", "edges.csv", *flags.split())
    assert done.status == 2
    assert message in done.err
