"""Influence maximisation: choose the nodes of a network from which an effect spreads furthest.

The chosen nodes are the *seeds*. They start active, and active nodes may activate their neighbours
at random. The *spread* is the expected number of nodes that end up active, including the seeds. If
you give the nodes different worths, it is the expected total worth of those nodes.

Spreads are estimated from *reverse-reachable sets*. Each such set holds the nodes that would
activate one random target node in one random outcome of the process. Sampling them always uses
numba, so the first call after an installation takes some seconds to compile.
"""

from submodkit_influence._estimate import Estimate, simulate
from submodkit_influence._graph import Graph
from submodkit_influence._load import load_graph
from submodkit_influence._solve import Answer, solve

__all__ = ["Answer", "Estimate", "Graph", "load_graph", "simulate", "solve"]
