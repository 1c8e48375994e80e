"""A graph as it was given, and the probabilities that a model takes from it."""

import functools
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

import submodkit as sk
from submodkit.extend import real_number

Floats = NDArray[np.float64]
Nodes = NDArray[np.int32]

_ROUNDING = 1e-3  # by which weights that were saved with few digits may sum above 1,
_ROUNDING_EACH = 5e-7  # and more for each of them
_REMEDY = 'to ignore the weights, set the probability to a number or to "in-degree"'


@attrs.frozen(eq=False)
class Edges:
    """Edges as they were given, with any loops and repeats.

    Attributes:
        sources: Positions of nodes.
        targets: Likewise.
        weights: Returns them, or `None`. It is not called if the user sets the probabilities.
        error: Makes an error that names the place of an edge in the input.
    """

    sources: NDArray[np.integer[Any]]
    targets: NDArray[np.integer[Any]]
    weights: Callable[[], Any]
    error: Callable[[int, str], sk.InputError] = lambda edge, message: sk.InputError(message)

    def both_ways(self) -> "Edges":
        def weights() -> Any:
            given = self.weights()
            return None if given is None else np.tile(given, 2)

        return Edges(
            np.append(self.sources, self.targets),
            np.append(self.targets, self.sources),
            weights,
            lambda edge, message: self.error(edge % len(self.sources), message),
        )


class Graph:
    """A directed graph that has been read and checked. `load_graph` returns it.

    Attributes:
        nodes: The names of the nodes. Costs, quotas and conflicts must list the nodes in this
            order. A matrix or a networkx graph keeps its own order, and the nodes of a table of
            edges are sorted.

    Examples:
        >>> import submodkit_influence as influence
        >>> graph = influence.load_graph([("cy", "ann"), ("ann", "bob")])
        >>> graph.nodes
        ['ann', 'bob', 'cy']
        >>> graph.positions(["cy", "ann"])
        [2, 0]
    """

    def __init__(self, nodes: list[Any], edges: Edges) -> None:
        self.nodes = nodes
        self.edges = edges

    def positions(self, names: Iterable[Hashable], what: str = "names") -> list[int]:
        """Return the index in `nodes` of each of the named nodes.

        An unknown name raises `InputError`. Its message refers to the argument as `what`.
        """
        if isinstance(names, str) or not isinstance(names, Iterable):
            names = [names]
        try:
            return [self._places[name] for name in names]
        except KeyError as error:
            raise sk.InputError(f"{what} holds {error}, which is not a node of the graph") from None
        except TypeError as error:
            raise sk.InputError(f"{what} must hold the names of nodes: {error}") from None

    @functools.cached_property
    def _places(self) -> dict[Any, int]:
        return {name: place for place, name in enumerate(self.nodes)}


def probabilities_of(
    graph: Graph, probability: float | str | None, threshold_model: bool
) -> tuple[Nodes, Nodes, Floats]:
    """Return the sources, targets and probabilities of the edges that can be live, by target.

    Loops are dropped, and a repeated edge counts once.
    """
    edges = graph.edges
    keys = edges.targets.astype(np.int64) * len(graph.nodes) + edges.sources
    order = np.flatnonzero(edges.sources != edges.targets)
    order = order[keys[order].argsort()]
    is_first = np.diff(keys[order], prepend=-1) > 0
    kept = order[is_first]
    targets = edges.targets[kept]
    degrees = np.bincount(targets)

    def error(edge: int, message: str) -> sk.InputError:
        source = graph.nodes[edges.sources[edge]]
        target = graph.nodes[edges.targets[edge]]
        return edges.error(edge, f"the edge from {source!r} to {target!r} {message}")

    weights = edges.weights() if probability is None else None
    if weights is not None:
        weights = as_numbers(weights, f"the edges' weights must be numbers; {_REMEDY}")
        for edge in np.flatnonzero(~((weights >= 0) & (weights <= 1)))[:1].tolist():
            raise error(
                edge, f"has the probability {weights[edge]:g}, which is not from 0 to 1; {_REMEDY}"
            )
        for at in np.flatnonzero(~is_first[1:] & (np.diff(weights[order]) != 0))[:1]:
            pair = np.sort(order[at : at + 2])
            both = "{} and {}".format(*weights[pair])
            raise error(pair[1], f"is repeated, with the probabilities {both}; keep one")
        chances = weights[kept]
    elif probability in (None, "in-degree"):
        chances = 1 / degrees[targets]
    else:
        chances = np.full(len(kept), real_number(probability, "probability", 0, 1))
    if threshold_model:
        sums = np.bincount(targets, chances)
        for node in np.flatnonzero(sums > 1 + _ROUNDING + _ROUNDING_EACH * degrees)[:1]:
            raise error(
                kept[targets == node].max(),
                f"brings the weights into {graph.nodes[node]!r} to {sums[node]:g}, but the "
                "threshold model allows a total of at most 1",
            )
        chances /= np.maximum(sums, 1)[targets]
    live = chances > 0
    return edges.sources[kept[live]].astype(np.int32), targets[live].astype(np.int32), chances[live]


def as_numbers(values: Any, message: str) -> Floats:
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise sk.InputError(message) from None
