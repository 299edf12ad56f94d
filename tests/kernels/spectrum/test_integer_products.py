import numpy as np
import pytest

from lbmfast._kernels.spectrum import krylov, lanczos
from tests import oracles
from tests.kernels.spectrum.test_residual import blocks_of, example, operator_of


def product(operator, vectors, precision, step=0):
    """Z'Z times each of two vectors, and Z times the first for a Rayleigh quotient."""
    n, p = operator.cells.values.shape
    space = krylov.allocate_krylov(n, p)
    space.basis[:] = 0
    space.basis[2 * step : 2 * step + 2, :p] = vectors
    space.scalars[lanczos.STATE, lanczos.ALLOWED] = np.inf
    operator.multiply_part(space, step, precision, 0)
    out = space.shares.reshape(2, -1)
    assert precision == krylov.RAYLEIGH or not out[:, p:].any()
    return out[:, :p], space.left


def relative_error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("kind", ["binary", "counts"])
@pytest.mark.parametrize("shape", [(701, 97), (1650, 112), (259, 272), (230, 305), (49, 3000)])
@pytest.mark.parametrize("step", [0, 1])
def test_each_kind_of_step_has_its_precision(kind, shape, step):
    A, labels = example(kind, shape)
    Z, operator = oracles.residual(A, *labels), operator_of(blocks_of(A - 7, labels))
    vectors = np.random.default_rng(1).normal(size=(2, shape[1]))
    exact = vectors @ Z.T @ Z
    assert operator.int16_error > 0
    assert (
        1e-6 < relative_error(product(operator, vectors, krylov.INT16_STEP, step)[0], exact) < 1e-4
    )
    split = product(operator, vectors, krylov.SPLIT_INT16_STEP, step)[0]
    assert relative_error(split[0], exact[0]) < 2e-6
    assert not split[1].any()
    assert relative_error(product(operator, vectors, krylov.RAYLEIGH)[1], Z @ vectors[0]) < 5e-9


@pytest.mark.parametrize("shape", [(1100, 600), (600, 1100)])
def test_the_largest_sums_do_not_overflow(shape):
    """Half of the rows are nearly all 255, and all the factors are the largest."""
    labels, A = (np.zeros(shape[0], int), np.zeros(shape[1], int)), np.zeros(shape)
    A[: shape[0] // 2, 1:] = 255
    Z, vectors = oracles.residual(A, *labels), np.outer([1, -1], np.ones(shape[1]))
    found = product(operator_of(blocks_of(A, labels)), vectors, krylov.INT16_STEP)[0]
    assert relative_error(found, vectors @ Z.T @ Z) < 1e-4


def test_the_error_bound_covers_a_vector_whose_small_entries_all_round_down():
    rng, labels = np.random.default_rng(2), (np.zeros(300, int), np.zeros(400, int))
    A = np.zeros((300, 400)) + rng.integers(2, size=(300, 1))
    v = np.r_[32767, np.full(399, 1560.499)]
    Z, operator = oracles.residual(A, *labels), operator_of(blocks_of(A, labels))
    found = product(operator, [v, v], krylov.INT16_STEP)[0][0] @ v
    miss = abs(found - np.sum((Z @ v) ** 2)) / (v @ v) / np.linalg.norm(Z, 2) ** 2
    assert 0.3 < miss / operator.int16_error < 1


def test_weights_far_apart_are_left_to_float32():
    A, labels = example("counts", (300, 300))
    A[:, labels[1] == 0] = np.random.default_rng(3).random((300, 150)) < 0.001
    assert operator_of(blocks_of(A, labels)).int16_error == 0
