"""Graphs as users have them: a sparse matrix, a networkx graph, a table of edges, or a file."""

import os
from typing import Any

import numpy as np

import submodkit as sk
from submodkit.files import read_table
from submodkit_influence._edge_tables import WEIGHT, from_file, from_rows
from submodkit_influence._graph import Edges, Graph


def load_graph(graph: Any, *, undirected: bool = False) -> Graph:
    r"""Read a graph from a matrix, a networkx graph, a table of edges or a file.

    `solve` and `simulate` accept the same inputs directly. Call this function to read a large graph
    only once, or to see the order of its nodes.

    Args:
        graph: A scipy sparse matrix in which the entry (i, j) is the probability that node i
            activates node j, or a networkx graph, or a table of edges. Each row of the table holds
            a source, a target and optionally a probability. The table may be a list, an array, a
            data frame or the path of a file.
        undirected: Whether every edge works in both directions. The edges of a `networkx.Graph`
            always do.

    Cost:
        For m edges it takes at most O(m log m) time, and O(m) memory beside the nodes' names.

    Examples:
        >>> import submodkit_influence as influence
        >>> from submodkit.files import write_file
        >>> write_file("edges.csv", "source,target,probability\nann,bob,0.5\nbob,cy,0.2\n")
        >>> influence.load_graph("edges.csv").nodes
        ['ann', 'bob', 'cy']
    """
    from scipy.sparse import issparse  # every command loads this package

    if isinstance(graph, Graph):
        loaded = graph
    elif isinstance(graph, str | os.PathLike):
        loaded = from_file(read_table, graph)
    elif issparse(graph) or _is_adjacency(graph):
        loaded = _from_matrix(graph)
    elif hasattr(graph, "is_directed") and hasattr(graph, "adj"):
        loaded = _from_networkx(graph)
        undirected = undirected or not graph.is_directed()
    else:
        loaded = from_rows(graph)
    if not loaded.nodes:
        raise sk.InputError("the graph has no nodes")
    return Graph(loaded.nodes, loaded.edges.both_ways()) if undirected else loaded


def _is_adjacency(array: Any) -> bool:
    """A small square array could be two or three edges, but those would join more than 0 and 1."""
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
        return False
    square = array.ndim == 2 and array.shape[0] == array.shape[1]
    return square and (len(array) > 3 or bool((array <= 1).all()))


def _from_matrix(matrix: Any) -> Graph:
    from scipy.sparse import coo_array

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise sk.InputError(f"a graph's matrix must be square, got shape {matrix.shape}")
    entries = coo_array(matrix).tocsc().tocoo()  # this sums repeated entries
    entries.eliminate_zeros()
    weights = None if matrix.dtype == np.bool_ else entries.data
    return Graph(list(range(matrix.shape[0])), Edges(entries.row, entries.col, lambda: weights))


def _from_networkx(graph: Any) -> Graph:
    places = {node: place for place, node in enumerate(graph)}
    rows = list(graph.edges(data=True))
    ends = np.array([(places[u], places[v]) for u, v, _ in rows], np.intp).reshape(-1, 2)
    key = next((key for key in WEIGHT if any(key in data for _, _, data in rows)), None)
    weights = [data.get(key, np.nan) for _, _, data in rows] if key else None
    return Graph(list(places), Edges(ends[:, 0], ends[:, 1], lambda: weights))
