import numpy as np
import pytest

from lbmfast._kernels.spectrum import krylov, rounded

SHAPES = [(33, 33), (49, 48), (101, 65), (97, 1041), (50, 2100), (700, 97)]


def copy_of(values):
    copy = rounded.allocate_copy(*values.shape)
    copy.shorts[:] = 12345  # The spare rows must not count.
    assert rounded.round_rows(values, copy, 0, len(values)) == abs(values).max()
    return copy


def stored(values):
    (n, p), copy = values.shape, copy_of(values)
    assert not copy.shorts[:n, p:].any()
    return copy.shorts[:n, :p] * copy.steps[:, None]


def product(multiply, values, vectors, step=0, parts=1):
    """Z'Z times each of two vectors, for the values over 8."""
    (n, p), operator = values.shape, rounded.allocate_rough(copy_of(values), 0.125)
    if multiply is rounded.multiply_exactly:
        operator = rounded.RoundedMatrix(values, operator)
    space = krylov.allocate_krylov(n, p)
    space = space._replace(shares=np.full((parts, space.shares.shape[1]), np.nan))
    space.basis[:] = 0
    space.basis[2 * step : 2 * step + 2, :p] = vectors
    for part in range(parts):
        multiply(operator, space, step, part)
    out = space.shares.sum(0).reshape(2, -1)
    assert not out[:, p:].any()
    return 64 * out[:, :p]


def relative_error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_cell_is_within_a_step_of_its_own_row(shape):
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


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("place", [(0, 0), (20, 17), (39, 34)])
def test_a_cell_that_is_not_finite_voids_the_copy(bad, place):
    Z = np.ones((40, 35))
    Z[place] = bad
    assert rounded.round_rows(Z, rounded.allocate_copy(40, 35), 0, 40) == np.inf


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("step", "parts"), [(0, 1), (1, 1), (1, 4)])
def test_each_product_has_its_precision(shape, step, parts):
    rng = np.random.default_rng(1)
    Z, vectors = rng.normal(size=shape), rng.normal(size=(2, shape[1]))
    exact = vectors @ Z.T @ Z
    found = product(rounded.multiply_roughly, Z, vectors, step, parts)
    assert 1e-6 < relative_error(found, exact) < 3e-4
    found = product(rounded.multiply_exactly, Z, vectors, step, parts)
    assert relative_error(found[0], exact[0]) < 1e-14
    assert not found[1].any()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("every", [1, 2, 16, 32])
def test_the_largest_sums_do_not_overflow(shape, every):
    """All the cells are the largest, and so are the factors that are not 0."""
    Z = np.full(shape, -3.0)
    vectors = np.outer([1, -1], np.arange(shape[1]) % every < 2)
    found = product(rounded.multiply_roughly, Z, vectors)
    assert relative_error(found, vectors @ Z.T @ Z) < 5e-4
