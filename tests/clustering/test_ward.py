import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

import lbmfast as lbm
from lbmfast._clustering import ward as module
from lbmfast._data.input import as_matrix
from lbmfast._kernels.ward import routes
from lbmfast._runtime.threads import ThreadPool
from tests import oracles
from tests.matrices import planted, with_missing
from tests.ward_oracles import unfused_linkage as linkage

EXACT = {
    "binary": lambda rng, shape: rng.random(shape) < 0.3,
    "two values": lambda rng, shape: (rng.random(shape) < 0.5) - 7,
    "signs": lambda rng, shape: rng.choice([-1, 1], shape),
    "counts": lambda rng, shape: rng.poisson(1.5, shape),
    "bytes": lambda rng, shape: rng.choice([0, 1, 254, 255], shape),
    "wide integers": lambda rng, shape: rng.integers(3, size=shape) * 10**6,
    "halves": lambda rng, shape: rng.integers(4, size=shape) / 2,
    "offset halves": lambda rng, shape: rng.integers(4, size=shape) / 2 + 1e12,
    "constant": lambda rng, shape: np.full(shape, 2.5),
}


def tree_of(A, by_columns):
    matrix = as_matrix(A, nan_policy="omit")
    return module.linkage_matrix(module.ward_tree(matrix, by_columns, ThreadPool()))


def assert_same_tree(ours, theirs):
    np.testing.assert_array_equal(ours[:, [0, 1, 3]], theirs[:, [0, 1, 3]])
    np.testing.assert_allclose(ours[:, 2], theirs[:, 2], rtol=1e-9, atol=0)


@pytest.mark.parametrize("kind", EXACT)
def test_exact_data_give_scipys_bits(kind):
    rng = np.random.default_rng(0)
    sizes = [2, 3, 5, 15, 16, 17, 31, 32, 33, 49, 64, 65, 130]
    for _ in range(15):
        A = EXACT[kind](rng, tuple(rng.choice(sizes, 2))).astype(float)
        if A.shape[0] == A.shape[1]:
            A = np.c_[A, A[:, 0]]  # SciPy warns about what looks like a distance matrix.
        for form in (A, sparse.csr_array(A)):
            np.testing.assert_array_equal(lbm.ward(form), linkage(A))
            np.testing.assert_array_equal(tree_of(form, True), linkage(A.T))


@pytest.mark.parametrize("kind", ["binary", "counts", "bytes", "halves"])
@pytest.mark.parametrize("shape", [(1400, 7), (40, 900), (457, 270)])
def test_many_tiles_and_slabs(kind, shape):
    A = EXACT[kind](np.random.default_rng(1), shape).astype(float)
    np.testing.assert_array_equal(lbm.ward(A, workers=2), linkage(A))
    np.testing.assert_array_equal(tree_of(A.T, True), linkage(A))


@pytest.mark.parametrize("features", [33_025, 33_026])
def test_distances_at_the_edge_of_int32(features):
    A = np.array([[0.0], [255], [254], [3]]).repeat(features, axis=1)
    np.testing.assert_array_equal(lbm.ward(A), linkage(A))


@pytest.mark.parametrize("offset", [0, 1e6, -1e9])
@pytest.mark.parametrize("by_columns", [False, True])
def test_real_data_with_offsets_and_near_duplicates(offset, by_columns):
    rng = np.random.default_rng(2)
    A = rng.normal(size=(60, 45))
    A = np.r_[A, A[:30] + 1e-5 * rng.normal(size=(30, 45))] + offset
    A[0] *= 1e4
    assert_same_tree(tree_of(A.T if by_columns else A, by_columns), linkage(A))


def test_tight_clusters_far_apart():
    rng = np.random.default_rng(3)
    A = rng.normal(size=(90, 20)) + 1e7 * rng.normal(size=(3, 20)).repeat(30, axis=0)
    assert_same_tree(lbm.ward(A), linkage(A))
    assert_same_tree(lbm.ward(sparse.csr_array(A)), linkage(A))


@pytest.mark.parametrize("scale", [2.0**-700, 2.0**700])
def test_heights_scale_where_squares_would_leave_the_range(scale):
    A = np.random.default_rng(4).normal(size=(20, 6))
    assert_same_tree(lbm.ward(A * scale), linkage(A) * [1, 1, scale, 1])


@pytest.mark.parametrize("count", [31, 32, 33, 64, 96])
@pytest.mark.parametrize("interleaved", [False, True])
def test_a_chain_that_reads_every_integer_row_before_its_first_merge(count, interleaved):
    places = np.cumsum(np.arange(count, 0, -1))
    X = places[:, None] > np.arange(places[-1])
    X = X[np.r_[0:count:2, 1:count:2]] if interleaved else X
    np.testing.assert_array_equal(lbm.ward(X), linkage(X.astype(float)))


@pytest.mark.parametrize("copies", [1, 2], ids=["screen", "square"])
def test_threads_do_not_change_a_bit(copies):
    A = np.random.default_rng(5).normal(size=(1400 // copies, 260)).repeat(copies, axis=0)
    np.testing.assert_array_equal(lbm.ward(A, workers=1), lbm.ward(A, workers=3))


def test_cuts_have_exactly_the_clusters_asked_for_despite_ties():
    A = EXACT["binary"](np.random.default_rng(6), (40, 3)).astype(float)
    tree = module.ward_tree(as_matrix(A), False, ThreadPool())
    for clusters in range(1, 41):
        labels = module.cut_labels(tree, clusters)
        assert labels.max() + 1 == clusters
        np.testing.assert_array_equal(labels, oracles.cut(linkage(A), clusters))


def test_house_votes_tree_is_scipys(house_votes):
    np.testing.assert_array_equal(lbm.ward(house_votes), linkage(house_votes * 1.0))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_missing_cells_use_the_features_that_both_rows_have(form):
    A = with_missing(planted("gaussian", (50, 37))[0])
    assert_same_tree(tree_of(form(A), False), linkage(oracles.pairwise_complete(A)))
    assert_same_tree(tree_of(form(A), True), linkage(oracles.pairwise_complete(A.T)))


def test_rows_with_nothing_in_common_are_a_typical_distance_apart():
    A = np.array([[0, np.nan], [np.nan, 0], [3, 4]])
    distances = np.sqrt([(18 + 32) / 2, 18, 32])
    assert_same_tree(tree_of(A, False), linkage(distances))


class TestCentroids:
    @pytest.fixture(autouse=True)
    def no_distance_matrix(self, monkeypatch):
        monkeypatch.setattr(routes, "LARGEST_SQUARE", 2**16)
        monkeypatch.delattr(module.OnDemand, "distances")

    @pytest.mark.parametrize("offset", [0, 1e8])
    @pytest.mark.parametrize("n", [97, 112, 300])
    def test_give_the_same_tree(self, n, offset):
        A = np.random.default_rng(n).normal(size=(n, 5)) + offset
        assert_same_tree(lbm.ward(A), linkage(A))
        assert_same_tree(tree_of(sparse.csr_array(A.T), True), linkage(A))

    @pytest.mark.parametrize("apart", [1e8, 1e12, 1e14])
    def test_keep_their_digits_in_clusters_that_lie_far_apart(self, apart):
        rng = np.random.default_rng(0)
        A = rng.normal(size=(400, 6)) + apart * rng.normal(size=(4, 6))[rng.integers(4, size=400)]
        np.testing.assert_allclose(lbm.ward(A), linkage(A), rtol=1e-12, atol=0)

    def test_on_ties_every_height_is_wards(self):
        A = EXACT["binary"](np.random.default_rng(7), (300, 5)).astype(float)
        members = [[i] for i in range(len(A))]
        for a, b, height, size in lbm.ward(A):
            x, y = members[int(a)], members[int(b)]
            gap = np.linalg.norm(A[x].mean(axis=0) - A[y].mean(axis=0))
            assert height == pytest.approx(gap * (2 * len(x) * len(y) / size) ** 0.5, abs=1e-12)
            members.append(x + y)
        assert sorted(members[-1]) == list(range(len(A)))

    def test_missing_cells_take_their_features_mean(self):
        A = with_missing(np.random.default_rng(8).normal(size=(200, 9)), most=0.1)
        filled = np.where(np.isnan(A), np.nanmean(A, axis=0), A)
        assert_same_tree(tree_of(A, False), linkage(filled))

    def test_are_refused_for_a_large_sparse_matrix(self):
        with pytest.raises(MemoryError, match=r"dense centroids.*spectral"):
            lbm.ward(sparse.eye_array(1000, 200))


def test_a_square_of_distances_gets_a_warning_whose_remedy_works():
    points = np.random.default_rng(9).normal(size=(12, 3))
    X = squareform(pdist(points))
    with pytest.warns(lbm.ReliabilityWarning, match=r"squareform\(X, checks=False\)") as caught:
        lbm.ward(X)
    assert caught[0].filename == __file__
    assert_same_tree(lbm.compat.linkage(squareform(X, checks=False), "ward"), linkage(points))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("X", [1 + np.eye(4), np.eye(4) - 1, np.tri(4, k=-1), 1 - np.eye(4, 5)])
def test_other_matrices_get_no_warning(X):
    assert_same_tree(lbm.ward(X), linkage(X))


def test_one_row_is_refused():
    with pytest.raises(ValueError, match="at least two rows"):
        lbm.ward([[1, 2, 3]])
