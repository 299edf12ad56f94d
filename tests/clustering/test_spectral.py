"""The spectral clusterer: what it recovers, and what its answer must not depend on."""

import itertools
import threading
import tracemalloc
from concurrent.futures import CancelledError

import numpy as np
import pytest
from scipy import io, sparse, stats
from sklearn.metrics import adjusted_rand_score

import lbmfast as lbm
from lbmfast._clustering import canonical
from lbmfast._clustering.spectral import Spectral
from lbmfast._data.family import family_of
from lbmfast._data.input import as_matrix
from lbmfast._runtime.threads import ThreadPool

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")

MEANS = np.array([[9, 1, 4], [2, 7, 3], [3, 2, 8], [6, 9, 1]]) / 10
PAIRS = [(1, 1), (1, 3), (4, 1), (2, 2), (4, 3), (7, 9), (20, 17)]


def clusterer(A, pool=None, family=None):
    matrix = as_matrix(A, nan_policy="omit")
    return Spectral(matrix, family_of(matrix, family), pool or ThreadPool(1))


def with_missing_cells(rng, A):
    rates = 0.7 * np.sqrt(np.outer(rng.random(A.shape[0]), rng.random(A.shape[1])))
    return np.where(rng.random(A.shape) < rates, np.nan, A)


def with_outlier(A):
    A[3, 4] = -1e12
    return A


DATA = {
    "gaussian": lambda rng, means: rng.normal(means, 0.5),
    "bernoulli": lambda rng, means: rng.random(means.shape) < means,
    "poisson": lambda rng, means: rng.poisson(2 * means),
    "few ones": lambda rng, means: rng.random(means.shape) < 0.5 * means,
    "offset": lambda rng, means: rng.normal(means, 0.5) - 1e12,
    "offset integers": lambda rng, means: np.round(rng.normal(4 * means, 2)) + 1e12,
    "years": lambda rng, means: np.round(rng.normal(2000 + 4 * means, 2)),
    "tiny": lambda rng, means: rng.normal(means, 0.5) * 1e-200,
    "huge": lambda rng, means: rng.normal(means, 0.5) * 1e90,
    "skewed": lambda rng, means: rng.lognormal(2 * means, 1),
    "overdispersed": lambda rng, means: rng.poisson(rng.gamma(1, 5 * means)),
    "outlier": lambda rng, means: with_outlier(rng.normal(means, 0.5)),
    "constant blocks": lambda rng, means: np.where(means < 0.25, 0, rng.normal(means, 0.5)),
    "gaussian missing": lambda rng, means: with_missing_cells(rng, rng.normal(means, 0.4)),
    "bernoulli missing": lambda rng, means: with_missing_cells(
        rng, rng.random(means.shape) < means
    ),
    "poisson missing": lambda rng, means: with_missing_cells(rng, rng.poisson(3 * means)),
}


def draw(kind, seed=0, shape=(200, 150), contrast=1.0):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(4, size=shape[0]), rng.integers(3, size=shape[1])
    means = 0.5 + contrast * (MEANS[rows][:, columns] - 0.5)
    return DATA[kind](rng, means).astype(float), (rows, columns)


def agreement(labels, truth):
    return np.mean([adjusted_rand_score(*pair) for pair in zip(labels, truth, strict=True)])


def by_appearance(labels):
    numbers = {}
    return [numbers.setdefault(label, len(numbers)) for label in labels]


def assert_same(labels, expected):
    for side, other in zip(labels, expected, strict=True):
        assert side.tolist() == by_appearance(other)


@pytest.mark.parametrize("kind", DATA)
def test_clear_blocks_are_recovered(kind):
    samples = [draw(kind, seed) for seed in range(8)]
    assert min(agreement(clusterer(A).labels(4, 3), truth) for A, truth in samples) > 0.9


def test_weak_blocks_are_recovered_far_better_than_by_ward():
    samples = [draw("bernoulli", seed, (400, 300), 0.2) for seed in range(20)]
    scores = {}
    for name in ("spectral", "ward"):
        fits = [(lbm.gof_test(A, (4, 3), clusterer=name).fit, truth) for A, truth in samples]
        scores[name] = np.mean([agreement((f.row_labels, f.column_labels), t) for f, t in fits])
    assert scores["spectral"] >= 0.5 > 2 * scores["ward"]


def test_a_cluster_too_small_for_a_sample_is_found():
    rng = np.random.default_rng(0)
    rows, columns = np.repeat([0, 1, 2], [12_000, 7_990, 10]), np.arange(30) % 3
    A = rng.normal(np.array([[0, 4, 0], [4, 0, 0], [0, 0, 6]])[rows][:, columns])
    assert_same(clusterer(A).labels(3, 3), (rows, columns))


def test_more_clusters_than_singular_vectors():
    rows, columns = np.arange(480) % 24, np.arange(360) % 24
    A = np.random.default_rng(0).normal(rows[:, None] == columns, 0.3)
    assert_same(clusterer(A).labels(24, 24), (rows, columns))


def test_blocks_that_differ_only_in_variance():
    sample = lbm.BlockModel("gaussian", np.zeros((2, 2)), [[1, 1], [1, 2]]).sample(
        (200, 150), rng=0
    )
    labels = clusterer(sample.matrix).labels(2, 2)
    assert agreement(labels, (sample.row_labels, sample.column_labels)) > 0.95


def test_the_named_family_reaches_the_fit():
    model = lbm.BlockModel("gaussian", np.full((2, 2), 100.0), [[5, 5], [5, 10]])
    options = {"criterion": "icl", "clusterer": "spectral", "max_clusters": (4, 4)}
    for seed in range(3):
        sample = model.sample((200, 150), rng=seed)
        A, truth = np.round(sample.matrix), (sample.row_labels, sample.column_labels)
        assert agreement(clusterer(A, family="gaussian").labels(2, 2), truth) > 0.95
        assert lbm.select_clusters(A, family="gaussian", **options).n_clusters == (2, 2)


def log_likelihoods(A, rows, columns, family):
    """Each row's log-likelihood in each cluster, with the cluster's weight."""
    result = []
    for k in range(rows.max() + 1):
        blocks = [A[rows == k][:, columns == h] for h in range(columns.max() + 1)]
        mean, std = (np.array([f(b) for b in blocks])[columns] for f in (np.nanmean, np.nanstd))
        if family == "gaussian":
            cells = stats.norm.logpdf(A, mean, std)
        else:
            cells = getattr(stats, family).logpmf(A, mean)
        result.append(np.nansum(cells, axis=1) + np.log(np.mean(rows == k)))
    return np.array(result)


@pytest.mark.parametrize("missing", ["", " missing"])
@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "poisson"])
def test_no_row_or_column_is_more_likely_in_another_cluster(family, missing):
    A, _ = draw(family + missing, contrast=0.3)
    rows, columns = clusterer(A).labels(4, 3)
    for B, own, other in ((A, rows, columns), (A.T, columns, rows)):
        scores = log_likelihoods(B, own, other, family)
        movable = np.bincount(own)[own] > 1
        assert np.array_equal(scores.argmax(axis=0)[movable], own[movable])


AWKWARD = {
    "one cell": [[3.5]],
    "one row": [[1, 5, 2, 2, 0, 7]],
    "one column": [[0.5], [0.5], [1], [-3]],
    "zeros": np.zeros((5, 4)),
    "ones": np.ones((4, 5)),
    "constant": np.full((4, 4), -0.1),
    "constant with missing cells": np.where(np.eye(4), np.nan, 7),
    "one value in each row": np.where(np.eye(5), np.arange(5.0), np.nan),
    "identity": np.eye(7),
    "single one": np.outer(np.eye(6)[2], np.eye(5)[1]),
    "rank one": np.outer(np.arange(7.0), np.arange(6.0) - 2),
    "duplicates": np.tile([[1, 0, 1], [0, 1, 1]], (4, 2)),
    "wide range": np.outer(10.0 ** np.arange(-40, 50, 15), [1, -1, 1e-30, 0]),
    "subnormal": np.array([[1, 5e-324, 0], [1e-320, 0, 0], [0, 2e-323, 5e-324]]),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_every_pair_gives_exactly_that_many_clusters(name):
    A = np.array(AWKWARD[name], float)
    dense, compressed = clusterer(A), clusterer(sparse.csr_array(A))
    for pair in itertools.product(*(range(1, size + 1) for size in A.shape)):
        labels = dense.labels(*pair)
        assert [(side.dtype, side.size) for side in labels] == [
            (np.int64, size) for size in A.shape
        ]
        assert tuple(np.unique(side).size for side in labels) == pair
        assert_same(labels, compressed.labels(*pair))


@pytest.mark.parametrize("pair", [(65, 2), (300, 70), (599, 1), (600, 80)])
def test_more_clusters_than_landmarks(pair):
    A = np.tile(draw("poisson", shape=(300, 80))[0], (2, 1))
    assert tuple(np.unique(side).size for side in clusterer(A).labels(*pair)) == pair


def test_identical_rows_stay_together_while_they_can():
    distinct = np.unique(draw("bernoulli", shape=(40, 9))[0], axis=0)
    source = clusterer(np.tile(distinct, (3, 1)))
    for K, H in itertools.product(range(1, len(distinct) + 1), (1, 2, 9)):
        rows = source.labels(K, H)[0].reshape(3, -1)
        assert (rows == rows[0]).all()


@pytest.mark.parametrize("kind", DATA)
def test_neither_format_nor_order_nor_history_matters(kind):
    A, _ = draw(kind, shape=(90, 70), contrast=0.3)
    rng = np.random.default_rng(1)
    down, across = rng.permutation(90), rng.permutation(70)
    source, compressed = clusterer(A), clusterer(sparse.csr_array(A))
    shuffled = clusterer(A[down][:, across])
    expected = {pair: source.labels(*pair) for pair in PAIRS}
    for pair in reversed(PAIRS):
        rows, columns = expected[pair]
        assert_same(clusterer(A).labels(*pair), (rows, columns))
        assert_same(compressed.labels(*pair), (rows, columns))
        assert_same(shuffled.labels(*pair), (rows[down], columns[across]))


def test_row_order_does_not_matter_where_every_row_and_column_looks_alike():
    A = sum(np.roll(np.eye(24), shift, axis=1) for shift in (0, 1, 3, 7))
    down = np.random.default_rng(0).permutation(24)
    for pair in PAIRS:
        rows, columns = clusterer(A).labels(*pair)
        assert_same(clusterer(A[down]).labels(*pair), (rows[down], columns))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", ["gaussian missing", "few ones"])
def test_pieces_and_threads_give_the_answer_of_one_kernel(kind, form, monkeypatch):
    A = form(draw(kind, contrast=0.3)[0])
    expected = [clusterer(A).labels(*pair) for pair in PAIRS]
    monkeypatch.setattr(canonical, "SMALL", 4000)
    for workers in (1, 3):
        with ThreadPool(workers) as pool:
            source = clusterer(A, pool)
            for pair, labels in zip(PAIRS, expected, strict=True):
                assert_same(source.labels(*pair), labels)


def test_a_cancelled_call_stops():
    cancelled = threading.Event()
    source = clusterer(draw("gaussian")[0], ThreadPool(1, cancelled))
    cancelled.set()
    with pytest.raises(CancelledError, match=r"^$"):
        source.labels(4, 3)


def test_memory_follows_the_non_zeros():
    rng = np.random.default_rng(0)
    n, p, count = 30_000, 10_000, 600_000
    i = rng.integers(n, size=count)
    j = 2 * rng.integers(p // 2, size=count) + (i + (rng.random(count) < 0.1)) % 2
    A = sparse.coo_array((np.ones(count), (i, j)), (n, p))
    clusterer(A.tocsr()[:50, :50]).labels(2, 2)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        labels = clusterer(A).labels(2, 2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < n * p / 3
    assert agreement(labels, (np.arange(n) % 2, np.arange(p) % 2)) > 0.99


@pytest.mark.parametrize("criterion", ["test", "icl"])
def test_the_selection_agrees_with_a_single_test(criterion):
    A, _ = draw("poisson")
    chosen = lbm.select_clusters(A, criterion=criterion, clusterer="spectral", max_clusters=(8, 8))
    alone = lbm.gof_test(A, (4, 3), clusterer="spectral")
    assert chosen.n_clusters == (4, 3)
    assert chosen.closest.statistic == alone.statistic


def test_the_icl_chooses_better_than_with_ward():
    model, options = lbm.reference_model("poisson", 0.5), {"criterion": "icl", "rng": 0}
    ours, wards = (
        lbm.simulate_selection(model, (40, 30), 100, clusterer=name, max_clusters=(6, 6), **options)
        for name in ("spectral", "ward")
    )
    assert ours.accuracy > wards.accuracy + 0.15


@pytest.mark.parametrize("criterion", ["test", "icl"])
def test_shuffled_house_votes_give_one_answer(criterion, data_dir):
    A = np.nan_to_num(lbm.read_matrix(data_dir / "house-votes-84.data").values)
    expected = lbm.select_clusters(A, criterion=criterion, clusterer="spectral").fit
    for seed in range(3):
        down = np.random.default_rng(seed).permutation(len(A))
        fit = lbm.select_clusters(A[down], criterion=criterion, clusterer="spectral").fit
        labels = expected.row_labels[down], expected.column_labels
        assert_same((fit.row_labels, fit.column_labels), labels)


def test_the_three_collections_of_classic3(data_dir):
    content = io.loadmat(data_dir / "classic3.mat")
    rows, _ = clusterer(content["A"]).labels(3, 10)
    assert adjusted_rand_score(rows, content["labels"].ravel()) > 0.9
