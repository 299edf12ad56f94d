"""Clusterers and criteria for a network's nodes."""

import numpy as np
import pytest
from scipy import sparse, special, stats

import lbmfast as lbm

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")

EXTRAS = {"gaussian": {"stds": 0.4}, "negative-binomial": {"dispersion": 2.0}}
SHAPES = {
    "communities": ("undirected", 0.1 + 0.5 * np.eye(3)),
    "core": ("undirected", [[0.8, 0.4], [0.4, 0.05]]),
    "bipartite": ("undirected", np.kron([[0, 1], [1, 0]], [[0.8, 0.2], [0.2, 0.8]])),
    "cycle": ("directed", 0.1 + 0.5 * np.roll(np.eye(3), 1, axis=1)),
    "receivers": ("directed", [[0.7, 0.1], [0.7, 0.1]]),
}


def drawn(shape, family="bernoulli", n=150, **options):
    network, means = SHAPES[shape]
    means = np.multiply(means, 4 if family in ("poisson", "negative-binomial") else 1)
    model = lbm.BlockModel(family, means, network=network, **EXTRAS.get(family, {}), **options)
    sample = model.sample((n, n), rng=0)
    return sample.matrix, sample.row_labels, network


def misplaced(fit, labels):
    """The share of the nodes that are not with most of their true cluster."""
    np.testing.assert_array_equal(fit.row_labels, fit.column_labels)
    table = np.zeros((fit.n_clusters[0], labels.max() + 1))
    np.add.at(table, (fit.row_labels, labels), 1)
    return 1 - min(table.max(axis=0).sum(), table.max(axis=1).sum()) / len(labels)


def by_evidence(A, network, **options):
    options |= {"clusterer": "variational", "criterion": "evidence", "workers": 1}
    return lbm.select_clusters(A, network=network, **options)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("family", ["bernoulli", "poisson", "negative-binomial", "gaussian"])
def test_the_evidence_finds_the_true_blocks(shape, family):
    A, labels, network = drawn(shape, family)
    fit = by_evidence(A, network).fit
    assert fit.n_clusters[0] == labels.max() + 1 and misplaced(fit, labels) < 0.02
    assert np.array_equal(fit.row_memberships.argmax(axis=1), fit.row_labels)
    assert fit.row_memberships.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("shape", ["communities", "receivers"])
@pytest.mark.parametrize("criterion", ["test", "icl", "evidence"])
@pytest.mark.parametrize("clusterer", ["ward", "spectral", "variational"])
def test_every_clusterer_serves_every_criterion(clusterer, criterion, shape):
    A, labels, network = drawn(shape)
    options = {"clusterer": clusterer, "criterion": criterion, "max_clusters": 5}
    assert misplaced(lbm.select_clusters(A, network=network, **options).fit, labels) == 0


@pytest.mark.parametrize("clusterer", ["ward", "spectral", "variational"])
@pytest.mark.parametrize("family", ["bernoulli", "poisson", "gaussian"])
@pytest.mark.parametrize("shape", ["communities", "cycle"])
def test_effects_keep_hubs_with_their_clusters(shape, family, clusterer):
    A, labels, network = drawn(shape, family, row_spread=0.8, column_spread=0.8)
    fit = lbm.gof_test(A, 3, network=network, effects="both", clusterer=clusterer).fit
    assert misplaced(fit, labels) < 0.02


@pytest.mark.parametrize("family", ["bernoulli", "poisson", "gaussian"])
@pytest.mark.parametrize(("shape", "spread"), [("core", 0), ("cycle", 0), ("communities", 0.6)])
def test_auto_corrects_for_hubs_but_not_for_a_core(shape, spread, family):
    A, labels, network = drawn(shape, family, row_spread=spread)
    fit = by_evidence(A, network, effects="auto").fit
    assert (fit.row_effects is not None) == (spread > 0) and misplaced(fit, labels) < 0.02


@pytest.mark.parametrize("effects", [None, "both"])
@pytest.mark.parametrize("family", ["bernoulli", "gaussian"])
def test_missing_pairs_are_no_zeros(family, effects):
    A, labels, network = drawn("communities", family, n=240)
    half = np.arange(240) % 2 == 0
    A[np.outer(half, half)] = A[5] = A[:, 5] = np.nan
    fit = by_evidence(A, network, nan_policy="omit", effects=effects).fit
    assert fit.n_clusters == (3, 3) and misplaced(fit, labels) < 0.01


def test_real_weights_on_a_sparse_network_have_no_unit():
    A, labels, network = drawn("cycle")
    A *= np.random.default_rng(0).lognormal(0, 0.7, A.shape)
    small, large = (by_evidence(A * unit, network) for unit in (1e-6, 1e6))
    assert small.n_clusters == (3, 3) and misplaced(small.fit, labels) == 0
    assert small.trail["evidence"] == pytest.approx(large.trail["evidence"], abs=0.01)


def test_labels_depend_on_the_network_alone():
    model = lbm.BlockModel("bernoulli", 0.02 + 0.06 * np.eye(3), network="undirected")
    A, order = model.sample((200, 200), rng=0).matrix, np.random.default_rng(0).permutation(200)
    other = sparse.csr_array(A[order][:, order] + 7 * np.eye(200))
    options = {"network": "undirected", "clusterer": "variational"}
    fit, shuffled = lbm.gof_test(A, 4, rng=1, **options).fit, lbm.gof_test(other, 4, **options).fit
    assert misplaced(shuffled, fit.row_labels[order]) == 0


@pytest.mark.parametrize("clusterer", ["ward", "spectral", "variational"])
@pytest.mark.parametrize("effects", [None, "auto"])
@pytest.mark.parametrize("weight", [0, 1, -2.5])
def test_a_network_without_a_pattern_gets_every_number_of_clusters(weight, effects, clusterer):
    options = {"network": "undirected", "clusterer": clusterer, "effects": effects}
    for K in 1, 2, 4:
        assert lbm.gof_test(np.full((4, 4), weight), K, **options).fit.n_clusters == (K, K)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_a_function_gives_one_set_of_labels(storage):
    A, labels, network = drawn("core", n=40)

    def known(values, pair):
        assert pair == (2, 2) and not (values != storage(A)).sum()
        return labels

    fit = lbm.gof_test(storage(A), 2, network=network, clusterer=known).fit
    assert misplaced(fit, labels) == 0
    with pytest.raises(ValueError, match="each node has one label"):
        lbm.gof_test(A, 2, network=network, clusterer=lambda *_: (labels, np.roll(labels, 1)))
    with pytest.raises(ValueError, match="asked for 3 clusters, but returned 2"):
        lbm.gof_test(A, 3, network=network, clusterer=lambda *_: labels)


@pytest.mark.parametrize("shape", ["communities", "cycle"])
def test_the_icl_counts_each_free_pair_and_label_once(shape):
    A, labels, network = drawn(shape, "poisson", n=60)
    fit = lbm.gof_test(A, labels=labels, network=network).fit
    free = np.tri(60, k=-1, dtype=bool) if network == "undirected" else ~np.eye(60, dtype=bool)
    cells = stats.poisson.logpmf(A, fit.means[fit.row_labels][:, fit.row_labels])[free]
    sizes, blocks = np.bincount(labels), 6 if network == "undirected" else 9
    expected = cells.sum() + special.xlogy(sizes, sizes / 60).sum() - np.log(60)
    assert lbm.icl(A, fit) == pytest.approx(expected - blocks / 2 * np.log(cells.size))
