"""The adjacency matrix of a graph, from its edges or from a NetworkX or igraph object."""

from collections.abc import Sequence
from itertools import chain
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .labelled import LabelledMatrix

if TYPE_CHECKING:
    import igraph
    import networkx
    from scipy.sparse import csr_array


def adjacency(ends: np.ndarray, weights: np.ndarray, nodes: int, directed: bool) -> "csr_array":
    """The matrix of the edges ``ends[0, e] -> ends[1, e]``. Parallel edges add up.

    An undirected edge fills both of its cells, and a loop its one cell.
    """
    from scipy.sparse import csr_array

    ends = ends.astype(np.int32)
    if not directed:
        between = ends[0] != ends[1]
        ends, weights = (
            np.hstack([ends, ends[::-1].compress(between, 1)]),
            np.r_[weights, weights[between]],
        )
    return csr_array((weights, tuple(ends)), (nodes, nodes))


def from_networkx(graph: "networkx.Graph", name: str) -> LabelledMatrix:
    """Rows and columns follow the order of the nodes, and the cells are the edges' ``weight``."""
    place = {node: at for at, node in enumerate(graph)}
    edges = list(graph.edges(data="weight"))
    ends = np.fromiter((place[node] for edge in edges for node in edge[:2]), np.int32)
    weights = [edge[2] for edge in edges]
    return _labelled(ends, weights, len(place), tuple(place), graph.is_directed(), name)


def from_igraph(graph: "igraph.Graph", name: str) -> LabelledMatrix:
    """The vertices' ``name`` names the nodes, and the cells are the edges' ``weight``."""
    ends = np.fromiter(chain.from_iterable(graph.get_edgelist()), np.int32)
    weights = graph.es["weight"] if graph.is_weighted() else [None] * graph.ecount()
    names = tuple(graph.vs["name"]) if graph.is_named() else None
    return _labelled(ends, weights, graph.vcount(), names, graph.is_directed(), name)


def _labelled(
    ends: np.ndarray,
    weights: Sequence[object],
    nodes: int,
    names: tuple[Any, ...] | None,
    directed: bool,
    name: str,
) -> LabelledMatrix:
    """`ends` has the two ends of one edge after another. An edge without a weight counts as 1."""
    ends, weights = ends.reshape(-1, 2).T, [1.0 if weight is None else weight for weight in weights]
    for edge, weight in enumerate(weights):
        if not isinstance(weight, (float, int, Real, np.bool_)):
            source, target = (names[end] if names else end for end in ends[:, edge].tolist())
            raise TypeError(
                f"{name} must have numbers as weights, but the edge from {source!r} to "
                f"{target!r} has {weight!r}"
            )
    values = adjacency(ends, np.array(weights, np.float64), nodes, directed)
    return LabelledMatrix(values, names, names, _network="directed" if directed else "undirected")
