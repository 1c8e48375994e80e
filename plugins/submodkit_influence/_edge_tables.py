"""Tables of edges, in memory or in a file: which column is which, and the nodes' numbers."""

import contextlib
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import submodkit as sk
from submodkit.extend import require_memory
from submodkit.files import Table
from submodkit_influence._graph import Edges, Graph

SOURCE = ("source", "from", "src", "fromnodeid", "node1")
TARGET = ("target", "to", "dst", "tonodeid", "node2")
WEIGHT = ("probability", "prob", "p", "weight")

_NUMBER = re.compile(r"[-+]?[\d.,]+(?:e[-+]?\d+)?%?", re.I)
_WHOLE = re.compile(r"-?(?:0|[1-9]\d*)(?:\.0*)?|\d(?:\.\d+)?[eE]\+\d+")  # R writes 1e+05
_CELLS_CHECKED = 100_000  # in a column of numbers, for names such as 007
_NODE_BYTES = 200
_FEW_EDGES = 10  # among which one that touches no other is no surprise


def from_rows(rows: Any) -> Graph:
    sources, targets, *weights = _columns_of(rows)
    nodes, tails, heads = _numbered(sources, targets)
    if any(node is None or node != node for node in nodes):
        raise sk.InputError("an edge lacks its source or its target")
    return Graph(nodes, Edges(tails, heads, lambda: weights[0] if weights else None))


def from_file(read: Callable[..., Table], path: Any) -> Graph:
    """Read a file through `read_table`, or through a scenario's."""
    table = read(path, expect=SOURCE + TARGET, header=_is_header, spaces=True, comments="#%")
    columns = [column for column in range(table.width) if not table.is_index(column)]
    source, target, *weight = _roles(columns, table.find, table.source)
    if weight and table.header and table.find(*WEIGHT) is None:
        weight = [column for column in weight if table.holds_numbers(column)]
    sources, targets = _names_in(table, source, target)
    declared = range(0) if table.header or weight else _declared_nodes(table, sources, targets)
    first = 1 if declared else 0
    nodes, tails, heads = _numbered(sources[first:], targets[first:], declared)
    if not table.header and table.height > _FEW_EDGES and isinstance(nodes[0], str):
        touches = np.isin([tails, heads], [tails[0], heads[0]]).sum()
        if touches == 2:
            _warn(
                f"{table.source}: the first row is read as an edge; if it is a header, name its "
                "columns source and target"
            )

    def weights() -> Any:
        return table.numbers(weight[0], percent=True) if weight else None

    def error(edge: int, message: str) -> sk.InputError:
        return table.error(first + edge, weight[0] if weight else target, message)

    return Graph(nodes, Edges(tails, heads, weights, error))


def _names_in(table: Table, *columns: int) -> list[Any]:
    """Return columns of nodes: as whole numbers if all of them are, and otherwise as text."""
    some = range(0, table.height, table.height // _CELLS_CHECKED + 1)
    if all(all(map(_WHOLE.fullmatch, table.cells(column, some))) for column in columns):
        with contextlib.suppress(ValueError):
            numbers = [table.numbers(column) for column in columns]
            if all(map(_are_whole, numbers)):
                return numbers
            return [[*map(int, table.cells(column))] for column in columns]  # too long for floats
    texts = [[*map(as_name, table.cells(column))] for column in columns]
    for column, cells in zip(columns, texts, strict=True):
        if "" in cells:
            raise table.error(cells.index(""), column, "the node is missing")
        row = table.stray_row(column) if table.holds_numbers(column) else None
        if row is not None:
            _warn(
                table.error(
                    row,
                    column,
                    f"{cells[row]!r} is not a number, so all node names are read as text",
                )
            )
    if table.encoding_guessed:
        _warn(f"{table.source} is not Unicode, and is read as Windows-1252; check the names")
    return texts


def as_name(text: str) -> str:
    """An accent may be part of a letter or follow it, and still makes the same name."""
    return unicodedata.normalize("NFC", text)


def _is_header(first: list[str], second: list[str]) -> bool:
    """Text above text may be an edge, so there only the usual names make a header."""
    names = {re.sub(r"[\W_]", "", cell.casefold()) for cell in first}
    if sum(not names.isdisjoint(usual) for usual in (SOURCE, TARGET, WEIGHT)) >= 2:
        return True
    above_number = [
        bool(cell and not _NUMBER.fullmatch(cell) and _NUMBER.fullmatch(below))
        for cell, below in zip(first, second, strict=False)
    ]
    return above_number[:2] == [True, True] or any(above_number[2:])


def _declared_nodes(table: Table, sources: Any, targets: Any) -> range:
    """Return the nodes that a first row `nodes edges` declares, or none if that row is an edge."""
    if not _are_whole(sources) or table.height < 2 or targets[0] != table.height - 1:
        return range(0)
    count = int(sources[0])
    ends = np.append(sources[1:], targets[1:])
    lowest = 0 if ends.min() == 0 else 1
    if ends.min() < 0 or ends.max() >= lowest + count:
        return range(0)
    if count in ends and targets[0] in ends:
        _warn(
            f"{table.source}: the first row is read as counts of nodes and edges; if it is an "
            "edge, add a header"
        )
    require_memory(
        _NODE_BYTES * count, f"{table.source}, with {count:,} nodes,", "check that count"
    )
    return range(lowest, lowest + count)


def _warn(message: object) -> None:
    warnings.warn(str(message), sk.SubmodkitWarning, stacklevel=2)


def _columns_of(rows: Any) -> list[Any]:
    """Return the sources, the targets and any weights of a table in memory."""
    if hasattr(rows, "columns"):  # pandas or polars
        header = [str(name).casefold() for name in rows.columns]

        def find(*names: str) -> int | None:
            return next((header.index(name) for name in names if name in header), None)

        columns = [rows[name].to_numpy() for name in rows.columns]
        return [columns[column] for column in _roles(range(len(header)), find, "the data frame")]
    if isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.shape[1] in (2, 3):
        return list(rows.T)
    listed = list(rows) if isinstance(rows, Iterable) else [rows]
    shapes = {len(row) if isinstance(row, tuple | list) else 0 for row in listed}
    if shapes not in ({2}, {3}):
        raise sk.InputError(
            "graph must be a sparse matrix, a networkx graph, a path, or rows that are all "
            "(source, target) or all (source, target, probability)"
        )
    return list(zip(*listed, strict=True))


def _roles(columns: Iterable[int], find: Callable[..., int | None], source: str) -> list[int]:
    """Return the columns of the sources, the targets and any weights: by name, or else in order."""
    named = [find(*SOURCE), find(*TARGET), find(*WEIGHT)]
    others = [column for column in columns if column not in named]
    if len(others) < named[:2].count(None):
        raise sk.InputError(f"{source} needs a column of sources and one of targets")
    roles = [others.pop(0) if column is None else column for column in named[:2]]
    return roles + (others[:1] if named[2] is None else [named[2]])


def _numbered(sources: Any, targets: Any, always: range = range(0)) -> tuple[list[Any], Any, Any]:
    """Return the sorted names, among them `always`, and the places of the sources and targets."""
    if _are_whole(sources) and _are_whole(targets):
        parts = [sources, targets, np.arange(always.start, always.stop)]
        ends = np.concatenate(parts, dtype=np.int64, casting="unsafe")
        if ends.min() < 0 or ends.max() > 4 * len(ends):
            numbers, places = np.unique(ends, return_inverse=True)
        else:  # without sorting
            present = np.bincount(ends) > 0
            numbers = present.nonzero()[0]
            places = (present.cumsum(dtype=np.int32) - 1)[ends]
        names = numbers.tolist()
    else:
        listed = [*sources, *targets]
        names = [name.item() if hasattr(name, "item") else name for name in dict.fromkeys(listed)]
        try:
            names = sorted(names)
        except TypeError:  # numbers among text
            names = sorted(names, key=str)
        place_of = {name: place for place, name in enumerate(names)}
        places = np.fromiter(map(place_of.__getitem__, listed), np.int32, len(listed))
    return names, places[: len(sources)], places[len(sources) : 2 * len(sources)]


def _are_whole(names: Any) -> bool:
    if not isinstance(names, np.ndarray) or names.dtype.kind not in "iuf" or not len(names):
        return False
    return bool((np.abs(names) < 2**53).all() and (names == np.floor(names)).all())
