import numpy as np
import pytest

from lbmfast._kernels.spectrum import int16_residual, krylov
from lbmfast._model.solver import int16_copy, scaling_by
from lbmfast._runtime.threads import ThreadPool

SHAPES = [(33, 33), (49, 48), (101, 65), (97, 1041), (50, 2100), (700, 97)]


def operator_of(values, factor, as_given=False):
    standardizer = scaling_by(1.0 if as_given else factor, *values.shape)
    standardizer.row_scales[:] = factor if as_given else 1.0
    copy, largest = int16_copy(values, standardizer, ThreadPool(), as_given=as_given)
    assert largest == abs(values).max() * factor
    copy.cells[len(values) :] = 12345  # The spare rows must not count.
    return int16_residual.allocate_residual(values, standardizer, copy)


def stored(values):
    (n, p), copy = values.shape, operator_of(values, 1.0).copy
    assert not copy.cells[:n, p:].any()
    return copy.cells[:n, :p] * copy.units[:, None]


def product(precision, values, vectors, step=0, parts=1, as_given=False):
    """Z'Z times each of two vectors, by way of the values over 8."""
    (n, p), operator = values.shape, operator_of(values, 0.125, as_given)
    space = krylov.allocate_krylov(n, p)
    space = space._replace(shares=np.full((parts, space.shares.shape[1]), np.nan))
    space.basis[:] = 0
    space.basis[2 * step : 2 * step + 2, :p] = vectors
    for part in range(parts):
        operator.multiply_part(space, step, precision, part)
    out = space.shares.sum(0).reshape(2, -1)
    assert not out[:, p:].any()
    return 64 * out[:, :p]


def relative_error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_cell_is_within_its_rows_unit(shape):
    rng = np.random.default_rng(0)
    Z = rng.standard_cauchy(shape) * 10 ** rng.uniform(-90, 90, (shape[0], 1))
    Z[3], Z[:, 5] = 0, 0
    misses = abs(stored(Z) - Z)
    assert np.all(misses <= abs(Z).max(1, keepdims=True) * 2.0**-14)
    assert not misses[:, 5].any()


@pytest.mark.parametrize("share", [0.01, 0.3, 0.5, -0.3])
def test_equal_cells_leave_errors_like_noise(share):
    """Rounding to the nearest would leave a norm of 400 times the share."""
    Z = np.full((400, 400), share)
    np.fill_diagonal(Z, 2.0**14)
    assert np.linalg.norm(stored(Z) - Z, 2) < 70 * np.sqrt(abs(share) * (1 - abs(share)))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("step", "parts"), [(0, 1), (1, 1), (1, 4)])
@pytest.mark.parametrize("as_given", [False, True])
def test_each_product_has_its_precision(shape, step, parts, as_given):
    rng = np.random.default_rng(1)
    Z, vectors = rng.normal(size=shape), rng.normal(size=(2, shape[1]))
    exact = vectors @ Z.T @ Z
    found = product(krylov.INT16_STEP, Z, vectors, step, parts, as_given)
    assert 1e-6 < relative_error(found, exact) < 3e-4
    found = product(krylov.FLOAT64_STEP, Z, vectors, step, parts, as_given)
    assert relative_error(found[0], exact[0]) < 1e-14
    assert not found[1].any()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("every", [1, 2, 16, 32])
def test_the_largest_sums_do_not_overflow(shape, every):
    """All the cells are the largest, and so are the factors that are not 0."""
    Z = np.full(shape, -3.0)
    vectors = np.outer([1, -1], np.arange(shape[1]) % every < 2)
    found = product(krylov.INT16_STEP, Z, vectors)
    assert relative_error(found, vectors @ Z.T @ Z) < 5e-4
