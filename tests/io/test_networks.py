"""Edge lists, adjacency matrices and graph files."""

import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lbmfast._data.containers import declared_network

NODES = ("cy", "ann", "bo")
ARCS = np.array([[0, 2, 0], [0, 0, 1], [3, 0, 5]])
EDGES = np.array([[0, 2, 3], [2, 0, 1], [3, 1, 5]])
LIST = "cy ann 2\nann bo 1\nbo cy 3\nbo bo 5\n"


def cells(matrix):
    return np.asarray(matrix)


@pytest.mark.parametrize(("network", "expected"), [("directed", ARCS), ("undirected", EDGES)])
@pytest.mark.parametrize(
    "text",
    [
        LIST,
        "from,to,weight\n" + LIST.replace(" ", ","),
        "# Nodes: 3\n# FromNodeId ToNodeId Weight\n" + LIST,
        "cy ann {'weight': 2}\nann bo {}\nbo cy {'c': 'a b', 'weight': np.float64(3.0)}\n"
        "bo bo {'weight': 5, 'c': 1}\n",
        "Source,Target,Type,Id,Weight\ncy,ann,D,0,2\nann,bo,D,1,1\nbo,cy,D,2,3\nbo,bo,D,3,5\n",
    ],
)
def test_an_edge_list_has_one_set_of_nodes(read, text, network, expected):
    matrix, _ = read(text, network=network)
    assert matrix.row_names == matrix.column_names == NODES
    assert_array_equal(matrix.values.toarray(), expected)
    assert declared_network(matrix) == network


@pytest.mark.parametrize("top", ["", "source target\n", "u v\n", "10 4\n"])
def test_numbered_nodes_are_sorted_below_any_header(read, top):
    matrix, _ = read(top + "10 2\n2 1\n1 7\n7 2\n", network="directed")
    assert matrix.row_names == ("1", "2", "7", "10")
    assert np.argwhere(cells(matrix)).tolist() == [[0, 2], [1, 0], [2, 1], [3, 1]]


def test_a_first_edge_is_no_header_if_its_nodes_recur_in_the_other_column(read):
    assert read("a b\nb c\nc a\n", network="directed")[0].values.nnz == 3


def test_an_edge_listed_in_both_directions_is_one_edge(read):
    matrix, log = read(LIST + "ann cy 2\n", network="undirected")
    assert_array_equal(cells(matrix), EDGES)
    assert "Listed in both directions, and taken once: 1 edge." in log.notes


@pytest.mark.parametrize(
    ("line", "message"),
    [("ann cy 4\n", "line 1 .*line 5 .* two weights"), ("cy ann 4\n", "line 5 repeats the pair")],
)
def test_other_repeats_are_merged_only_on_request(read, line, message):
    with pytest.raises(ValueError, match=message):
        read(LIST + line, network="undirected")
    for merge, weight in ("sum", 6), ("mean", 3):
        matrix, _ = read(LIST + line, network="undirected", long=merge)
        assert_array_equal(cells(matrix), np.where(EDGES == 2, weight, EDGES))


def test_unlisted_pairs_may_be_missing(read):
    matrix, _ = read("a b 0\nb c 2\nd a NA\n", network="undirected", absent="missing", header=False)
    assert_array_equal(matrix.values[:2], [[np.nan, 0, np.nan, np.nan], [0, np.nan, 2, np.nan]])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",cy,ann,bo\ncy,0,2,0\nann,0,0,1\nbo,3,0,5\n", NODES),
        ("cy,ann,bo\n0,2,0\n0,0,1\n3,0,5\n", NODES),
        ("0 2 0\n0 0 1\n3 0 5\n", None),
    ],
)
def test_a_square_table_is_the_network_itself(read, text, names):
    matrix, _ = read(text, network="directed")
    assert (matrix.row_names, matrix.column_names) == (names, names)
    assert_array_equal(matrix.values, ARCS)


def test_a_table_that_is_neither_says_so(read):
    text = "1 2 1 900\n2 3 1 901\n3 1 1 902\n3 4 1 903\n1 4 1 917\n4 5 1 980\n"
    with pytest.raises(ValueError, match=r"square matrix or an edge list, but this is 6 x \d"):
        read(text, network="directed")
    assert read(text, network="directed", columns="1-2")[0].shape == (5, 5)


def test_shared_names_get_a_hint_unless_they_are_two_numberings(read):
    ring = "".join(f"{i} {(i + step) % 9}\n" for i in range(9) for step in (1, 2))
    for text in LIST, ring:
        assert 'network="undirected"' in read(text, long=True)[1].doubts[-1]
    ratings = "".join(f"{i} {j} 3\n" for i in range(6) for j in range(5) if (i + 2 * j) % 7)
    assert not read(ratings, long=True)[1].doubts
    assert not read("ann Up 1\nbo Up 2\nann It 3\n", long=True)[1].doubts


def test_networkx_attributes_need_a_choice(read):
    with pytest.raises(ValueError, match="this is an edge list"):
        read("p q {}\np r {}\n")
    assert cells(read("p q {}\np r {}\n", long=True)[0]).tolist() == [[1, 1]]


@pytest.mark.parametrize("form", ["gml", "graphml", "pajek"])
@pytest.mark.parametrize(("network", "expected"), [("directed", ARCS), ("undirected", EDGES)])
def test_graph_files_as_networkx_writes_them(read, form, network, expected):
    pytest.importorskip("igraph")
    networkx, names = pytest.importorskip("networkx"), ("Zoë", "a & b", "7")
    kind = networkx.DiGraph if network == "directed" else networkx.Graph
    graph = networkx.from_numpy_array(expected, create_using=kind, nodelist=names)
    getattr(networkx, f"write_{form}")(graph, content := io.BytesIO())
    matrix, _ = read(content.getvalue())
    assert (matrix.row_names, matrix.column_names) == (names, names)
    assert declared_network(matrix) == network
    assert_array_equal(matrix.values.toarray(), expected)
    assert_array_equal(cells(read(content.getvalue(), network="undirected")[0]), EDGES)


@pytest.mark.parametrize(
    ("text", "network", "expected"),
    [
        ("*Vertices 2\n*Arcs\n1 2 4\n*Edges\n", "directed", [[0, 4], [0, 0]]),
        ("% note\n*Network n\n*vertices 2\n*Arcs\n*Edges\n1 2", "undirected", [[0, 1], [1, 0]]),
        ("*Vertices 2\n*Arcs\n1 2 4\n*Edges\n1 2\n", "directed", [[0, 5], [1, 0]]),
        ("*Vertices 2\n*Matrix\n0 2\n2 0\n", "undirected", [[0, 2], [2, 0]]),
        ("*Vertices 3 1\n*Edges\n2 1 4\n1 3\n", None, [[4, 1]]),
        ("*Vertices 3 1\n*Arcs\n2 1 4\n1 3\n", None, [[4, 1]]),
        (
            'Creator "me"\ngraph\n[ node [ id 5 ] node [ id 2 ]\n'
            "edge [ source 5 target 2 value 3 ] edge [ source 2 target 5 ] ]",
            "undirected",
            [[0, 4], [4, 0]],
        ),
    ],
)
def test_graph_files_as_other_programs_write_them(read, text, network, expected):
    pytest.importorskip("igraph")
    matrix, _ = read(text)
    assert (declared_network(matrix), cells(matrix).tolist()) == (network, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Vertices 3\n*Edges\n1 7\n", "Pajek file is damaged.*Invalid vertex ID"),
        ("*Vertices 2000000000\n", "too large"),
        ("graph [ node [ id 1 ] edge [ source 1", "GML file is damaged"),
        ('graph [ node [ id 1 ] edge [ source 1 target 1 weight "big" ] ]', "must be numbers"),
        ("<graphml><graph>", "GraphML file is damaged"),
    ],
)
def test_faults_in_graph_files(read, text, message):
    pytest.importorskip("igraph")
    with pytest.raises(ValueError, match=message):
        read(text)


def test_titles_find_the_source_and_the_target_in_any_order(read):
    lines = (",".join(line.split()[::-1]) for line in LIST.splitlines())
    matrix, _ = read("strength,to,from\n" + "\n".join(lines), network="directed")
    assert matrix.row_names == NODES
    assert_array_equal(cells(matrix), ARCS)


def test_a_leading_zero_makes_another_node(read):
    assert read("7 07\n07 0\n0 7\n", network="directed")[0].row_names == ("0", "7", "07")
