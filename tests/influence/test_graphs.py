"""Every form of a graph gives the same edges, and a faulty one names the place."""

import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import submodkit as sk
import submodkit_influence as influence
from submodkit_influence._graph import probabilities_of

ROWS = [(0, 1, 0.5), (1, 2, 0.25), (3, 2, 0.75), (2, 0, 1.0)]
WEIGHTED = {(u, v): p for u, v, p in ROWS}
PLAIN = {(0, 1): 1, (1, 2): 0.5, (3, 2): 0.5, (2, 0): 1}
NAMES = ["ann", "bob", "cy", "di"]
MATRIX = scipy.sparse.coo_array((list(WEIGHTED.values()), np.transpose(list(WEIGHTED))))


def edges_of(given, probability=None, **options):
    graph = influence.load_graph(given, **options)
    rows = zip(*probabilities_of(graph, probability, False), strict=True)
    return {(graph.nodes[u], graph.nodes[v]): p for u, v, p in rows}


def named(edges, names=NAMES):
    return {(names[u], names[v]): p for (u, v), p in edges.items()}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "edges").write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / "edges"

    return save


SQUARE = scipy.sparse.csr_array((MATRIX.data, (MATRIX.row, MATRIX.col)), (4, 4))
FRAME = pd.DataFrame(ROWS, columns=["Source", "Target", "Weight"])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (ROWS, WEIGHTED),
        (ROWS + ROWS[:2] + [(1, 1, 0.3)], WEIGHTED),
        (np.array(ROWS), WEIGHTED),
        (np.array([*PLAIN, (1, 2), (2, 2)]), PLAIN),
        (np.array(list(PLAIN)) * 10**12, named(PLAIN, [n * 10**12 for n in range(4)])),
        (list(named(PLAIN)), named(PLAIN)),
        (SQUARE, WEIGHTED),
        (SQUARE.toarray(), WEIGHTED),
        (SQUARE > 0, PLAIN),
        (FRAME[["Weight", "Target", "Source"]], WEIGHTED),
        (FRAME.set_axis(["a", "b", "c"], axis=1), WEIGHTED),
    ],
)
def test_graphs_in_memory(given, expected):
    assert edges_of(given) == expected


def test_networkx():
    nx = pytest.importorskip("networkx")
    directed = nx.DiGraph()
    directed.add_weighted_edges_from(ROWS)
    assert edges_of(directed) == WEIGHTED
    assert edges_of(nx.MultiGraph(["ab", "ab", "bc"])) == edges_of(
        [("a", "b"), ("b", "c")], undirected=True
    )
    with pytest.raises(sk.InputError, match=r"from 0 to 1 has the probability 4.*in-degree"):
        edges_of(nx.karate_club_graph())
    assert edges_of(nx.karate_club_graph(), "in-degree")[1, 0] == 1 / 16


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 1\n1 2\n3 2\n2 0\n", PLAIN),
        ("# Nodes: 4 Edges: 4\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n3\t2\n2\t0\n", PLAIN),
        (gzip.compress(b"% asym\r\n0  1\r\n1 2\r\n1 2\r\n3 2\r\n2 2\r\n2 0\r\n", mtime=0), PLAIN),
        ("4 4\n0 1\n1 2\n3 2\n2 0\n", PLAIN),
        ("4 4\n0 1 0.5\n1 2 0.25\n3 2 0.75\n2 0 1\n", WEIGHTED),
        ("ann bob\nbob cy\ndi cy\ncy ann\n", named(PLAIN)),
        ("to,from,kind\nbob,ann,x\ncy,bob,x\ncy,di,y\nann,cy,x\n", named(PLAIN)),
        ("a;b;chance\nann;bob;0,5\nbob;cy;0,25\ndi;cy;0,75\ncy;ann;1\n", named(WEIGHTED)),
        ("follower,followed\n0,1\n1,2\n3,2\n2,0\n", PLAIN),
        (FRAME.to_csv(), WEIGHTED),
        ("Jose\u0301,b\nb,Jos\u00e9\n", {("José", "b"): 1, ("b", "José"): 1}),
        ("1e+05 2\n2 100000\n", {(100000, 2): 1, (2, 100000): 1}),
        ("007 7\n7 8\n", {("007", "7"): 1, ("7", "8"): 1}),
        (f"1 {2**62}\n1 {2**62 + 1}\n", {(1, 2**62): 1, (1, 2**62 + 1): 1}),
    ],
)
def test_files(saved, text, expected):
    assert edges_of(saved(text)) == expected


def test_a_first_row_that_may_be_something_else(saved):
    assert influence.load_graph(saved("6 2\n1 2\n2 3\n")).nodes == [1, 2, 3, 4, 5, 6]
    with pytest.warns(sk.SubmodkitWarning, match="read as counts"):
        assert len(edges_of(saved("3 2\n1 2\n2 3\n"))) == 2
    chain = "".join(f"n{i},n{i + 1}\n" for i in range(20))
    with pytest.warns(sk.SubmodkitWarning, match="read as an edge"):
        influence.load_graph(saved("follower,followed\n" + chain))


def test_names_that_may_be_misread_get_a_warning(saved):
    with pytest.warns(sk.SubmodkitWarning, match="row 3, column 2: 'x4' is not a number"):
        assert ("3", "x4") in edges_of(saved("1,2\n2,3\n3,x4\n4,5\n5,6\n"))
    with pytest.warns(sk.SubmodkitWarning, match="Windows-1252"):
        assert edges_of(saved("José,b\n".encode("cp1252"))) == {("José", "b"): 1}


def test_undirected_and_one_probability(saved):
    both = {("a", "b"): 0.5, ("b", "a"): 1, ("b", "c"): 1, ("c", "b"): 0.5}
    assert edges_of(saved("a b\nb a\nb c\n"), undirected=True) == both
    assert edges_of(saved("1 2 1700000000\n"), 0.1) == {(1, 2): 0.1}


@pytest.mark.parametrize(
    ("text", "model", "message"),
    [
        (
            "# x\n1 2 0.5\n2 3 1.5\n",
            "cascade",
            "row 3, column 3: the edge from 2 to 3 has the prob",
        ),
        ("from,to,p\na,b,-0.1\n", "cascade", "row 2, column 'p'.*not from 0 to 1"),
        ("1 2 0.5\n3 4 1\n1 2 0.6\n", "cascade", "row 3.*repeated.*0.5 and 0.6"),
        ("a c 0.6\nb c 0.5\nc a 1\n", "threshold", "row 2.*weights into 'c' to 1.1"),
        ("from,to\na,b\nc,\n", "cascade", "row 3, column 'to': the node is missing"),
        ("from,to\n", "cascade", "no nodes"),
        ("source,weight\na,0.5\n", "cascade", "needs a column of sources and one of targets"),
        ("1\n2\n", "cascade", "needs a column of sources and one of targets"),
        ("9000000000000 1\n0 1\n", "cascade", "check that count"),
    ],
)
def test_faulty_files(saved, text, model, message):
    with pytest.raises(sk.InputError, match=message):
        influence.solve(saved(text), 1, model)


def test_rounded_weights_may_sum_just_above_one():
    star = [(leaf, 0, 0.1667) for leaf in range(1, 7)]
    assert influence.simulate(star, range(1, 7), "threshold").spread == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"graph": 5}, "graph must be"),
        ({"graph": [(0, 1), (1, 2, 0.5)]}, "graph must be"),
        ({"graph": [(0, None)]}, "lacks its source or its target"),
        ({"graph": [(0, 1, np.nan)]}, "probability nan"),
        ({"graph": scipy.sparse.eye_array(2, 3)}, "must be square"),
        ({"limits": sk.Knapsack([1, 2], 1)}, "2 costs.* 4 elements"),
        ({"model": "ic"}, "model must be"),
        ({"probability": 2}, "probability must be"),
        ({"confidence": 1}, "confidence must be below 1"),
        ({"confidence": 99}, "confidence must be"),
        ({"initial": [9]}, "initial holds 9, which is not a node"),
        ({"initial": [0, 1]}, "initial exceeds"),
        ({"worth": [1, 2]}, "each of the 4 nodes"),
        ({"worth": {2: -1}}, "the worth of 2"),
        ({"worth": np.zeros(4)}, "no node has any worth"),
    ],
)
def test_faulty_arguments(options, message):
    with pytest.raises(sk.InputError, match=message):
        influence.solve(**{"graph": ROWS, "limits": 1, **options})


def test_costs_in_another_order_than_the_nodes_are_noticed():
    costs = pd.Series([1, 2, 3, 4], NAMES[::-1])
    with pytest.warns(sk.SubmodkitWarning, match="different orders"):
        influence.solve(list(named(PLAIN)), sk.Knapsack(costs, 2), tolerance=0.5)
