"""Components, silhouettes and summaries, against plain NumPy."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from lbmfast._clustering.components import Residuals, leading_components
from lbmfast._clustering.overview import Points, silhouette
from lbmfast._data.input import as_matrix
from lbmfast._data.summaries import SUMMARY_CELLS, summary_of
from lbmfast._runtime.threads import ThreadPool


@pytest.mark.parametrize("shape", [(90, 8), (70, 120)])
def test_components_of_a_sparse_matrix_less_a_low_rank_one(shape):
    rng, (n, p) = np.random.default_rng(0), shape
    values = rng.poisson(0.3, shape) * 1.0
    left, right = rng.normal(size=(n, 3)), rng.normal(size=(p, 3))
    matrix, dense = Residuals(csr_array(values), left, right), values - left @ right.T
    np.testing.assert_allclose(matrix.T.squared_norms(), np.sum(dense**2, axis=0))
    found, (u, s, vt) = leading_components(matrix, 3), np.linalg.svd(dense)
    np.testing.assert_allclose(found.values, s[:3], rtol=1e-6)
    expected = (u[:, :3] * s[:3]) @ vt[:3]
    np.testing.assert_allclose((found.rows * found.values) @ found.columns.T, expected, atol=1e-3)


@pytest.mark.parametrize("count", [2, 3, 7])
def test_labels_are_nearest_to_their_centres_and_have_the_plain_silhouette(count):
    points = np.r_[np.random.default_rng(count).normal(size=(99, 3)), [[40, 0, 0]]]
    labels, memberships = Points([points], np.ones(100, bool), False, ThreadPool()).partition(count)
    centres = np.array([points[labels == k].mean(axis=0) for k in range(count)])
    assert labels.tolist() == np.linalg.norm(points[:, None] - centres, axis=2).argmin(1).tolist()
    assert labels.tolist() == memberships.argmax(axis=1).tolist()
    squares, widths = np.sum((points[:, None] - points) ** 2, axis=2), np.zeros(100)
    for i in np.flatnonzero(np.bincount(labels)[labels] > 1):
        within = np.sqrt(squares[i, (labels == labels[i]) & (np.arange(100) != i)].mean())
        between = min(np.sqrt(squares[i, labels == k].mean()) for k in {*labels} - {labels[i]})
        widths[i] = (between - within) / max(between, within)
    assert silhouette(points, labels) == pytest.approx(widths.mean())


def test_a_summary_follows_the_content_and_has_only_rows_with_data():
    rng = np.random.default_rng(0)
    A = rng.poisson(rng.lognormal(-1, 1, (900, 1)), (900, 400)) * 1.0
    A[5], order = np.nan, rng.permutation(900)
    rows, columns = summary_of(as_matrix(A, nan_policy="omit"))
    others = summary_of(as_matrix(csr_array(A[order] / 10), nan_policy="omit"))
    assert 0.9 * SUMMARY_CELLS < rows.size * columns.size <= SUMMARY_CELLS and 5 not in rows
    np.testing.assert_array_equal(A[rows][:, columns], A[order][others[0]][:, others[1]])
