"""A graph object is its sparse adjacency matrix, with the names of its nodes."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lbmfast import LabelledMatrix
from lbmfast._data.containers import declared_network
from lbmfast._data.input import as_matrix

NODES = ("d", "a", "c", "alone")
EDGES = [("a", "d", 2.5), ("d", "c", None), ("c", "c", 3), ("a", "d", 1), ("d", "a", 4)]
DIRECTED = [[0, 4, 1, 0], [3.5, 0, 0, 0], [0, 0, 3, 0], [0, 0, 0, 0]]
UNDIRECTED = [[0, 7.5, 1, 0], [7.5, 0, 0, 0], [1, 0, 3, 0], [0, 0, 0, 0]]


def by_networkx(edges, directed):
    networkx = pytest.importorskip("networkx")
    graph = networkx.MultiDiGraph() if directed else networkx.MultiGraph()
    graph.add_nodes_from(NODES)
    graph.add_edges_from((u, v, {} if w is None else {"weight": w}) for u, v, w in edges)
    return graph


def by_igraph(edges, directed):
    graph = pytest.importorskip("igraph").Graph(directed=directed)
    graph.add_vertices(NODES)
    graph.add_edges([edge[:2] for edge in edges], {"weight": [edge[2] for edge in edges]})
    return graph


@pytest.mark.parametrize("build", [by_networkx, by_igraph])
@pytest.mark.parametrize(("network", "cells"), [("directed", DIRECTED), ("undirected", UNDIRECTED)])
def test_loops_parallel_edges_and_lone_nodes(build, network, cells):
    graph = build(EDGES, network == "directed")
    matrix = as_matrix(graph)
    assert matrix.is_sparse and matrix.row_names == matrix.column_names == NODES
    assert_array_equal(matrix.values.toarray(), cells)
    assert declared_network(graph) == network


@pytest.mark.parametrize("build", [by_networkx, by_igraph])
def test_a_weight_must_be_a_number(build):
    with pytest.raises(TypeError, match="the edge from 'a' to 'c' has 'strong'"):
        as_matrix(build([("a", "c", "strong")], True))
    assert as_matrix(build([], False)).values.nnz == 0


def test_a_graph_without_names_or_weights():
    matrix = as_matrix(pytest.importorskip("igraph").Graph.Ring(3))
    assert matrix.row_names is None
    assert_array_equal(matrix.values.toarray(), 1 - np.eye(3))


def test_only_graphs_declare_a_network():
    assert declared_network(np.eye(2)) is None
    assert declared_network(LabelledMatrix(np.eye(2))) is None
    assert declared_network(LabelledMatrix(np.eye(2), _network="directed").T) == "directed"
