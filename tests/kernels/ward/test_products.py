"""Packed products and distance matrices, against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform

from lbmfast._data.input import as_matrix
from lbmfast._kernels.compiler.jit import kernel
from lbmfast._kernels.simd.products import bit_products, byte_products, pair_products
from lbmfast._kernels.simd.vectors import address
from lbmfast._kernels.ward.integer_distances import allocate_packed, integer_distances
from lbmfast._kernels.ward.missing_distances import missing_distances
from lbmfast._kernels.ward.observations import has_inexact_distance, observations
from lbmfast._kernels.ward.real_distances import allocate_gram, real_distances
from lbmfast._kernels.ward.square import square_shape
from lbmfast._runtime.threads import ThreadPool
from tests import oracles

SHAPES = [(2, 1), (17, 33), (33, 16), (70, 131)]


@kernel
def all_products(own, others, largest, out):
    """Each kind for a pair of other panels, of which the first is the own one."""
    first, pair = address(own, 0), (address(own, 0), address(others, 0))
    bit_products(first, pair, len(own), 1, (address(out, 3), address(out, 0)))
    byte_products(first, pair, len(own), largest, (address(out, 4), address(out, 1)))
    pair_products(first, pair, len(own), largest, (address(out, 5), address(out, 2)))


@pytest.mark.parametrize("words", [0, 1, 7, 40])
@pytest.mark.parametrize(("kind", "mask"), [(0, -1), (1, 0x7F7F7F7F), (2, -1)])
def test_a_tile_of_products(words, kind, mask):
    panels = np.random.default_rng(words).integers(-(2**31), 2**31, (2, words, 16), np.int32) & mask
    raw = panels[..., None]
    numbers = (np.unpackbits(raw.view(np.uint8), -1), raw.view(np.uint8), raw.view(np.int16))[kind]
    out = np.empty((6, 16, 16), np.int32)
    all_products(*map(np.copy, panels), 127, out)
    own, other = numbers.astype(int)
    assert_array_equal(out[kind], np.einsum("wik,wjk->ij", own, other).astype(np.int32))
    assert_array_equal(out[kind + 3], np.einsum("wik,wjk->ij", own, own).astype(np.int32))


@pytest.mark.parametrize("largest", [1, 2, 30, 63, 127])
def test_narrow_sums_are_widened_before_they_overflow(largest):
    words, out = 40_000, np.empty((6, 16, 16), np.int32)
    panel = np.full((words, 16), largest * 0x01010101, np.int32)
    all_products(panel, panel.copy(), largest, out)
    assert_array_equal(out[1], np.int64(4 * words * largest**2).astype(np.int32))
    all_products(panel | -1, panel | -1, 1, out)
    assert_array_equal(out[0], 32 * words)


def assert_distances(square, X, rtol):
    ours = square[: len(X), : len(X)].copy()
    np.fill_diagonal(ours, 0)
    assert_allclose(ours, squareform(pdist(X)), rtol=rtol, atol=0)


@pytest.mark.parametrize("by_columns", [False, True])
@pytest.mark.parametrize("span", [1, 2, 63, 64, 127, 128, 255])
def test_integer_distances_are_exact(span, by_columns):
    for shape in SHAPES:
        X = np.random.default_rng(span).choice([0, 1, span - 1, span], shape)
        cells = as_matrix(X.T if by_columns else X).cells(ThreadPool())
        square, packed = np.zeros(square_shape(len(X))), allocate_packed(*shape, span == 1)
        packed.words[:] = -1
        points = observations(cells.values, by_columns)
        integers, half = square.view(np.int32), len(square) // 2
        integer_distances(ThreadPool(), points, cells.uint8, float(span), packed, integers)
        rows = np.vstack([integers[:half, : 2 * half], integers[:half, 2 * half : 4 * half]])
        assert_array_equal(rows[: len(X), : len(X)], squareform(pdist(X, "sqeuclidean")))


@pytest.mark.parametrize("by_columns", [False, True])
def test_real_distances_from_the_gram_product(by_columns):
    for shape in [*SHAPES, (20, 800), (1300, 3)]:  # The last two have several slabs, and tiles.
        X = np.random.default_rng(0).normal(1e6, 1, shape)
        points = observations(np.ascontiguousarray(X.T if by_columns else X), by_columns)
        square = np.zeros(square_shape(len(X)))
        real_distances(ThreadPool(), points, allocate_gram(*shape), square)
        assert_distances(square, X, 1e-11)


@pytest.mark.parametrize("by_columns", [False, True])
@pytest.mark.filterwarnings("ignore:Mean of empty slice")
def test_distances_leave_out_missing_cells(by_columns):
    rng = np.random.default_rng(0)
    for shape in [*SHAPES, (35, 2), (64, 5), (67, 17), (5, 32), (19, 64), (34, 65), (35, 1100)]:
        X = np.where(rng.random(shape) < 0.3, np.nan, rng.normal(1e6, 1, shape))
        square, above = np.zeros(square_shape(len(X))), np.triu_indices(len(X), 1)
        missing_distances(ThreadPool(), np.asfortranarray(X) if by_columns else X, square)
        for half in square[above], square.T[above]:
            assert_allclose(half, oracles.pairwise_complete(X), 1e-14)


@pytest.mark.parametrize("by_columns", [False, True])
def test_only_rounded_distances_count_as_inexact(by_columns):
    rng = np.random.default_rng(1)
    counts, real = rng.integers(2**22, size=(90, 70)).astype(float), rng.normal(size=(90, 70))
    for X in (counts, counts / 1024, counts / 2 + 1e12, counts * 2.0**200, np.full((9, 7), 0.1)):
        assert not has_inexact_distance(observations(X, by_columns))
    for X in (real, counts / 10, (real + 9).astype(np.float32).astype(float) ** 2, counts * 17):
        assert has_inexact_distance(observations(X, by_columns))
