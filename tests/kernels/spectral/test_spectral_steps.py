"""Each step of the spectral method, against a slow and obvious version in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.cluster.hierarchy import linkage

from lbmfast._clustering.spectral import Spectral
from lbmfast._data.family import family_of
from lbmfast._data.input import as_matrix
from lbmfast._kernels.simd.buffers import padded
from lbmfast._kernels.spectral import canonical
from lbmfast._kernels.spectral.assignment import resized, restart
from lbmfast._kernels.spectral.embedding import embed
from lbmfast._kernels.spectral.keys import sort_keys
from lbmfast._kernels.spectral.reassign import heavy_tailed_share
from lbmfast._kernels.spectral.starts import choose_start, level_for
from lbmfast._kernels.spectral.views import Sums
from lbmfast._runtime.threads import ThreadPool
from tests import oracles

FORMS = [np.asarray, sparse.csr_array]


def spectral(A):
    matrix = as_matrix(A, nan_policy="omit")
    return Spectral(matrix, family_of(matrix, None), ThreadPool())


def blocks(shape, missing=0.0, noise=0.3):
    rng = np.random.default_rng(0)
    means = rng.normal(size=(4, 4))[np.arange(shape[0]) % 4][:, np.arange(shape[1]) % 4]
    A = rng.normal(means, noise) * (rng.random(shape) < 0.9)
    return np.where(rng.random(shape) < missing, np.nan, A)


def as_copied(A, copy):
    offset, scale, low, high = copy.units
    values = (np.clip(A, low, high) - offset) * scale
    return values[np.ix_(*copy.orders)].astype(np.float32).astype(float)


def points_of(fitter, axis, rank):
    count = fitter.copy.shape[axis]
    points = np.empty((rank, padded(count)))
    embed(fitter.copy, fitter.embedding, axis, points)
    return points[:, :count].T


@pytest.mark.parametrize(("n", "distinct"), [(1, 1), (2, 2), (50, 3), (5000, 10_000)])
@pytest.mark.parametrize("bound", [2**20, 2**64])
def test_keys_are_sorted_stably_and_grouped(n, distinct, bound):
    rng = np.random.default_rng(0)
    keys = rng.choice(rng.integers(bound, size=distinct, dtype=np.uint64), n)
    order, groups = np.empty((2, n), np.int64)
    assert sort_keys(keys, order, groups) == np.unique(keys).size
    assert_array_equal(order, np.argsort(keys, kind="stable"))
    assert_array_equal(groups, np.unique(np.sort(keys), return_inverse=True)[1])


def winsorised_range(A):
    cells, count = np.sort(A[~np.isnan(A)]), min(A.shape) // 2 + 1
    low, high = cells[count - 1], cells[-count]
    if low >= high:
        return cells[0], cells[-1]
    lower, upper = low - (high - low), high + (high - low)
    if cells[0] <= 0 <= cells[-1]:
        lower, upper = min(lower, 0), max(upper, 0)
    return max(cells[0], lower), min(cells[-1], upper)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("piece", [7, 2**22])
def test_outliers_are_winsorised(form, piece, monkeypatch):
    monkeypatch.setattr(canonical, "_CELLS_IN_A_PIECE", piece)
    rng, clipped = np.random.default_rng(0), 0
    for _ in range(60):
        A = rng.standard_t(rng.choice([1, 30]), (12, 9)) + rng.choice([0, 100])
        A *= rng.random(A.shape) < rng.choice([0.05, 0.5, 0.98, 1])
        A[0, :2] = np.nan, 0.5
        units = spectral(form(A)).copy.units
        assert (units.low, units.high) == winsorised_range(A)
        clipped += units.high < np.nanmax(A)
    assert 5 < clipped < 55


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("axis", [0, 1])
def test_products_and_sums_along_each_axis(form, axis):
    rng, A = np.random.default_rng(0), blocks((37, 21), missing=0.1)
    copy = spectral(form(A)).copy
    X = np.moveaxis(as_copied(A, copy), axis, 0)
    n, p = X.shape
    factor, out = rng.random((p, 16), np.float32), np.zeros((padded(n), 16), np.float32)
    copy.add_product(axis, 0.25, factor, out)
    assert_allclose(out[:n], np.nan_to_num(X, nan=0.25) @ factor, atol=1e-5)

    labels, sums = rng.integers(3, size=n), Sums(np.zeros((9, padded(p))), 3, 6)
    changes = [(i, k, 1) for i, k in enumerate(labels)] + [(5, labels[5], -1)]
    copy.add_changes(axis, np.array(changes), sums)
    members = np.eye(3)[labels].T * (np.arange(n) != 5)
    parts = np.nan_to_num(X), np.nan_to_num(X) ** 2, np.isnan(X)
    assert_allclose(sums.table[:, :p], np.vstack([members @ part for part in parts]), atol=1e-13)


def slow_points(X, rank):
    centred, scales = X - np.nanmean(X), []
    for squares in (np.nanmean(centred**2, axis=1), np.nanmean(centred**2, axis=0)):
        typical = np.minimum(squares, np.sort(squares)[int(0.95 * squares.size)]).mean()
        scales.append(np.sqrt(typical / (squares + typical)))
    U, s, Vt = np.linalg.svd(np.nan_to_num(centred) * np.outer(*scales), full_matrices=False)
    weights = np.sqrt(np.maximum(s**2 - s[min(16, s.size // 2)] ** 2, 0.02 * s**2))
    counts = (~np.isnan(X)).sum(axis=1), (~np.isnan(X)).sum(axis=0)
    return [
        (vectors * weights)[:, :rank] / (count / count.mean() + 0.1)[:, None]
        for vectors, count in zip((U, Vt.T), counts, strict=True)
    ]


# A side of up to 32 is spanned whole. On a longer one, Lanczos stops at a residual of 2%.
@pytest.mark.parametrize(
    ("shape", "error"), [((40, 30), 1e-4), ((9, 70), 1e-4), ((200, 150), 0.03)]
)
@pytest.mark.parametrize("missing", [0, 0.1])
def test_points_are_weighted_singular_vectors(shape, error, missing):
    A = blocks(shape, missing)
    fitter = spectral(A).fitter(3, 3)
    for axis, expected in enumerate(slow_points(as_copied(A, fitter.copy), 3)):
        points = points_of(fitter, axis, 3)
        points *= np.sign(np.sum(points * expected, axis=0))
        assert np.linalg.norm(points - expected) < error * np.linalg.norm(expected)


@pytest.mark.parametrize("K", [2, 5, 9, 70])
def test_a_start_is_wards_cut_and_for_few_clusters_k_means(K):
    fitter = spectral(blocks((120, 40), noise=2)).fitter(K, 3)
    side = resized(fitter.sides[0], K, 3, True, False)
    choose_start(fitter.copy, fitter.embedding, 0, fitter.starts[0], level_for(K, 3), side)
    points = points_of(fitter, 0, min(K, 3))
    labels = oracles.cut(linkage(points, "ward"), K)
    for _ in range(20 if K <= 64 else 0):
        centroids = np.array([points[labels == k].mean(axis=0) for k in range(K)])
        labels = np.linalg.norm(points[:, None] - centroids, axis=2).argmin(axis=1)
    assert_array_equal(oracles.first_appearance(side.labels), oracles.first_appearance(labels))


def test_heavy_tailed_share_counts_the_cells_of_heavy_tailed_blocks():
    rng = np.random.default_rng(0)
    A, labels = rng.normal(size=(600, 40)), (np.arange(600) // 200, np.arange(40) // 30)
    A[:200, :30] = rng.laplace(size=(200, 30)) ** 3
    A[400:, 30:] = 0.5
    fitter = spectral(A).fitter(3, 2)
    sides = resized(fitter.sides[0], 3, 2, True, False), resized(fitter.sides[1], 2, 3, True, False)
    for side, own, order in zip(sides, labels, fitter.copy.orders, strict=True):
        side.labels[:] = own[order]
        restart(side)
    fitter.copy.add_changes(
        1, np.array([(j, h, 1) for j, h in enumerate(sides[1].labels)]), sides[0].sums
    )
    assert heavy_tailed_share(*sides, 1e-15) == pytest.approx(200 * 30 / (A.size - 200 * 10))
