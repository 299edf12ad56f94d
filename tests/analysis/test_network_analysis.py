"""`analyze` on networks, and on square matrices that are none."""

import pickle

import matplotlib.pyplot as plt
import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

import lbmfast as lbm
from lbmfast._cli import main
from lbmfast._data.input import as_matrix
from lbmfast._data.squares import kind_of_square
from lbmfast.plot import blocks

NAMES = [f"node {i}" for i in range(120)]
COMMUNITIES = 0.06 + 0.4 * np.eye(3)


def drawn(network="undirected", family="bernoulli", means=COMMUNITIES, n=120, **options):
    sample = lbm.BlockModel(family, means, network=network, **options).sample((n, n), rng=0)
    return sample.matrix, sample.row_labels


def are_same(labels, others):
    return len(set(zip(labels, others, strict=True))) == len(set(labels)) == len(set(others))


def analyze(A, *arguments, **options):
    return lbm.analyze(A, *arguments, **{"workers": 1, "alpha": 0.02} | options)


@pytest.mark.parametrize(
    ("network", "form", "why"),
    [
        ("undirected", np.array, "the matrix is symmetric"),
        ("undirected", sparse.csr_array, "the matrix is symmetric"),
        ("undirected", networkx.Graph, "the input is such a graph"),
        ("directed", networkx.DiGraph, "the input is such a graph"),
        ("directed", lambda A: pd.DataFrame(A, NAMES, NAMES)[NAMES[::-1]], "the same names"),
    ],
)
def test_a_network_is_seen_and_said_to_be_one(network, form, why):
    A, labels = drawn(network)
    result = analyze(form(A))
    assert are_same(result.fit.row_labels, labels) and are_same(result.fit.column_labels, labels)
    assert (result.rank, result.gradient, result.effects) == (2, False, None)
    assert not result.test.rejected and result.fit is result.finest
    report = " ".join(result.report().split())
    assert f"Found K = 3: 3 clusters of nodes in the {network} network" in report and why in report
    assert "row cluster" not in report.lower() and "column cluster" not in report.lower()


@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
def test_a_table_is_not_taken_for_a_network():
    A, labels = drawn()
    calls = [
        analyze(A, network=None),
        analyze(A, (3, 2)),
        analyze(A, labels=(labels, labels % 2)),
        analyze(drawn("directed")[0]),
        analyze(pd.DataFrame(drawn("directed")[0] + np.eye(120))),
    ]
    assert ["network" in repr(result) for result in calls] == [False] * 5


def observations(p):
    rng = np.random.default_rng(p)
    return 2 * rng.normal(size=(3, p))[np.arange(90) % 3] + rng.normal(size=(90, p))


@pytest.mark.parametrize("p", [2, 20, 500])
def test_distances_and_correlations_are_known_by_their_values(p):
    X = observations(p)
    for metric in "euclidean", "sqeuclidean", "cityblock", "cosine", "braycurtis":
        for rows in X, X[::3]:
            distances = squareform(pdist(abs(rows) if metric == "braycurtis" else rows, metric))
            assert kind_of_square(as_matrix(distances.round(6))) == "distances", metric
    for similarities in np.cov(X), np.corrcoef(np.c_[X, X[:, 0] ** 2]).round(2):
        assert kind_of_square(as_matrix(similarities)) == "correlations"


@pytest.mark.parametrize("pattern", [np.eye(3), 1 - np.eye(3)])
def test_weights_on_every_pair_are_no_distances(pattern):
    networks = [
        drawn(family="gaussian", means=2 * pattern, stds=1),
        drawn(family="poisson", means=3 + 7 * pattern),
        drawn(means=0.85 + 0.1 * pattern),
        drawn(family="gaussian", means=50 + np.eye(3), stds=1),
    ]
    assert {kind_of_square(as_matrix(A)) for A, _ in networks} == {"undirected"}


@pytest.mark.parametrize("kind", ["correlations", "distances"])
def test_they_get_a_description_and_no_pvalue(kind):
    X = observations(30)
    A = np.corrcoef(X) if kind == "correlations" else squareform(pdist(X))
    with pytest.warns(lbm.ReliabilityWarning, match=f"{kind}.*No p-value holds") as caught:
        result = analyze(A)
    assert len(caught) == 1 and "network" not in repr(result)
    assert are_same(result.fit.row_labels, np.arange(90) % 3)
    assert "no p-value holds" in " ".join(result.report().split())


@pytest.mark.parametrize(
    ("family", "options", "picked"),
    [
        ("poisson", {"row_spread": 0.6}, ("poisson", "both")),
        ("negative-binomial", {"dispersion": 1.0}, ("negative-binomial", None)),
        ("gaussian", {"stds": 1.0, "row_spread": 1.0}, ("gaussian", "both")),
    ],
)
def test_weights_get_their_family_and_hubs_their_correction(family, options, picked):
    A, labels = drawn(family=family, means=6 * COMMUNITIES, **options)
    result = analyze(A)
    assert (result.family, result.effects, result.transform) == (*picked, None)
    assert are_same(result.fit.row_labels, labels) and 0.1 < result.explained < 0.7
    assert (result.rank, result.gradient) == (2, False)


@pytest.mark.parametrize("seed", range(3))
def test_large_counts_between_hubs_add_no_clusters(seed):
    model = lbm.BlockModel("poisson", 2 + 12 * np.eye(3), row_spread=1, network="undirected")
    result = analyze(model.sample((120, 120), rng=seed).matrix)
    assert (result.finest.n_clusters, result.family) == ((3, 3), "poisson")


def test_pairs_that_are_missing_in_one_cluster_do_not_divide_it():
    A, labels = drawn(family="poisson", means=1 + 2 * np.eye(2), n=200, row_spread=0.5)
    unasked = (labels == 0) & (np.arange(200) % 3 > 0)
    A[np.outer(unasked, unasked)] = np.nan
    assert are_same(analyze(A).finest.row_labels, labels)


def test_a_few_heavy_edges_do_not_hide_the_rest():
    A, labels = drawn("directed")
    result = analyze(A * np.random.default_rng(0).lognormal(0, 3, A.shape), network="directed")
    assert result.transform == "log" and are_same(result.fit.row_labels, labels)


@pytest.mark.parametrize("spread", [0, 0.7])
@pytest.mark.parametrize("negative", [0.002, 0.2, 1])
def test_negative_weights_add_no_clusters(negative, spread):
    A, labels = drawn(row_spread=spread)
    A = np.triu(np.where(np.random.default_rng(0).random(A.shape) < negative, -A, A))
    result = analyze(A + A.T)
    assert are_same(result.finest.row_labels, labels) and bool(result.effects) == bool(spread)


def test_factions_that_differ_only_in_sign_are_found():
    A, labels = drawn(means=np.full((2, 2), 0.2), row_spread=0.5)
    result = analyze(A * np.where(np.equal.outer(labels, labels), 0.3, -0.3))
    assert are_same(result.fit.row_labels, labels) and 0.1 < result.explained < 0.7


def test_degrees_with_a_power_law_are_no_clusters():
    result = analyze(networkx.barabasi_albert_graph(300, 3, seed=0))
    assert (result.n_clusters, result.effects) == ((1, 1), "both")


def test_nodes_along_a_continuum_are_a_gradient():
    rng = np.random.default_rng(0)
    places = rng.uniform(-1, 1, (300, 2))
    A = np.triu(rng.random((300, 300)) < 0.5 + places @ places.T / 4, 1)
    result = analyze(A + A.T)
    assert result.gradient and result.rank == 2


def test_noise_has_one_cluster_and_no_components():
    result = analyze(drawn(means=[[0.02]], n=400, row_spread=0.7)[0])
    assert (result.n_clusters, result.rank, result.gradient) == ((1, 1), 0, False)


@pytest.mark.parametrize("nodes", [2, 8, 50])
@pytest.mark.parametrize("graph", [networkx.empty_graph, networkx.complete_graph])
def test_nodes_that_are_all_alike_are_one_cluster(graph, nodes):
    assert analyze(graph(nodes)).n_clusters == (1, 1)


def test_the_answer_does_not_depend_on_the_test():
    graph = networkx.les_miserables_graph()
    one, other = analyze(graph), analyze(graph, alpha=0.5, rng=5, workers=2)
    assert np.array_equal(one.fit.row_labels, other.fit.row_labels)


def test_clusters_can_be_given():
    A, labels = drawn()
    assert analyze(A, 2).n_clusters == analyze(A, (None, 2)).n_clusters == (2, 2)
    assert are_same(analyze(A, labels=labels % 2).fit.column_labels, labels % 2)
    with pytest.raises(ValueError, match=r"K or \(K, K\)"):
        analyze(A, (3, 2), network="undirected")
    with pytest.raises(ValueError, match="network must be one of 'auto'"):
        analyze(A, network="yes")


def test_an_analysis_is_resampled_drawn_and_saved(tmp_path):
    A, labels = drawn("directed")
    A[3, 5] = np.nan
    graph = pd.DataFrame(A, NAMES, NAMES)
    result = analyze(graph)
    stability = result.stability(3, workers=1)
    assert stability.row_clusters.min() == 1 and (stability.n_clusters == 3).all()
    markers = result.to_frames()["markers"].query("rank == 1")
    assert list(result.fit.row_labels[markers["marker"] - 1]) == list(markers["cluster"])
    assert len(blocks(graph, result).images) == 1
    plt.close("all")
    result.save(tmp_path / "saved")
    for copy in lbm.load(tmp_path / "saved"), pickle.loads(pickle.dumps(result)):
        assert copy.report() == result.report() and are_same(copy.fit.row_labels, labels)
        assert np.array_equal(copy.at(2).column_labels, result.at(2, 2).row_labels)


def test_the_command_analyses_an_edge_list(tmp_path, capsys):
    file = tmp_path / "edges.txt"
    networkx.write_edgelist(networkx.Graph(drawn()[0]), file, data=False)
    main(["analyze", str(file), "--network", "undirected", "--stability", "2"])
    report = capsys.readouterr().out
    assert "3 clusters of nodes" in report and "node cluster" in report
