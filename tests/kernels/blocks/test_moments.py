import numpy as np
import pytest
from scipy import sparse

from lbmfast._data.matrix import compressed_rows
from lbmfast._kernels.blocks import moments as kernels
from lbmfast._kernels.blocks.sparse_moments import sparse_moments
from tests import oracles
from tests.matrices import planted, with_missing


def partition(rows, columns):
    K, H = rows.max() + 1, columns.max() + 1
    result = kernels.Partition(rows, columns, np.empty_like(rows), K, H)
    kernels.sort_rows(result, np.empty(K + 1, np.int64))
    return result


def dense(A, blocks, holes=1):
    moments = np.full((blocks.K, blocks.H, 4), np.nan)
    kernels.dense_moments(A, 0.0, holes, blocks, kernels.allocate_strips(A.shape[1]), moments)
    return moments


def compressed(A, blocks):
    cells = np.outer(np.bincount(blocks.row_labels), np.bincount(blocks.column_labels)) * 1.0
    moments = np.full((blocks.K, blocks.H, 4), np.nan)
    sparse_moments(compressed_rows(sparse.csr_array(A)), blocks, cells, moments)
    return moments


def assert_moments_are_right(moments, A, rows, columns):
    tables = kernels.allocate_tables(*moments.shape[:2])
    assert kernels.tabulate(moments, *moments.shape[:2], tables)
    counts, means, stds = oracles.moments(A, rows, columns)
    np.testing.assert_array_equal(moments[:, :, kernels.COUNT], counts)
    np.testing.assert_allclose(tables.means, means, rtol=1e-13)
    np.testing.assert_allclose(tables.stds, stds, rtol=1e-10)


def test_rows_are_sorted_stably():
    rows = np.random.default_rng(0).integers(7, size=100)
    np.testing.assert_array_equal(partition(rows, rows).order, np.argsort(rows, kind="stable"))


@pytest.mark.parametrize("measure", [dense, compressed])
@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("shape", [(20, 15), (33, 17), (70, 48)])
def test_moments_match_the_oracle(measure, offset, shape):
    A, rows, columns = planted("poisson", shape)
    A = with_missing(A + offset, most=0.1)
    assert_moments_are_right(measure(A, partition(rows, columns)), A, rows, columns)


@pytest.mark.parametrize("shape", [(20, 15), (33, 17), (70, 48)])
def test_knowing_that_there_are_no_holes_changes_no_bit(shape):
    A, rows, columns = planted("gaussian", shape)
    blocks = partition(rows, columns)
    moments = dense(A + 1e3, blocks, None)
    assert_moments_are_right(moments, A + 1e3, rows, columns)
    np.testing.assert_array_equal(moments, dense(A + 1e3, blocks))


@pytest.mark.parametrize("offset", [0.0, -7.0, 2.0**52])
def test_codes_give_the_bits_of_their_values(offset):
    A, rows, columns = planted("poisson", (33, 17))
    blocks, uint8 = partition(rows, columns), np.pad(A, ((0, 0), (0, 15))).astype(np.uint8)
    moments = np.empty((blocks.K, blocks.H, 4))
    kernels.dense_moments(uint8, offset, None, blocks, kernels.allocate_strips(17), moments)
    np.testing.assert_array_equal(moments, dense(A + offset, blocks))


def test_merged_blocks_have_the_moments_of_the_coarser_partition():
    A, rows, columns = planted("gaussian", (50, 40))
    fine, coarse = partition(rows, columns), partition(rows // 2, columns % 2)
    merged = np.empty((2, 2, 4))
    kernels.coarsen(fine, dense(A, fine), coarse, np.empty((2, 4), np.int64), merged)
    assert_moments_are_right(merged, A, rows // 2, columns % 2)


def test_a_variance_that_underflows_is_reported():
    labels = np.zeros(2, np.int64)
    moments = dense(np.array([[0, 1e-170], [0, 0]]), partition(labels, labels))
    assert not kernels.tabulate(moments, 1, 1, kernels.allocate_tables(1, 1))
