import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._kernels.spectrum import krylov, lanczos, residual
from lbmfast._kernels.spectrum.stopping import SCORE_RESIDUAL
from tests import oracles
from tests.kernels.spectrum.test_residual import blocks_of, example, operator_of


def product(operator, vectors, mode, step=0):
    """Z'Z times each of two vectors, and Z times the first where the mode gives that."""
    n, p = operator.cells.values.shape
    space = krylov.allocate_krylov(n, p)
    space.basis[:] = 0
    space.basis[2 * step : 2 * step + 2, :p] = vectors
    space.scalars[lanczos._STATE, lanczos._ALLOWED] = np.inf
    residual.sweep(operator, space, step, mode, 0)
    out = space.shares.reshape(2, -1)
    assert mode == krylov.CLOSING or not out[:, p:].any()
    return out[:, :p], space.left


def relative_error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("kind", ["binary", "counts"])
@pytest.mark.parametrize("shape", [(701, 97), (1650, 112), (259, 272), (230, 305), (49, 3000)])
@pytest.mark.parametrize("step", [0, 1])
def test_each_mode_has_its_precision(kind, shape, step):
    A, labels = example(kind, shape)
    Z, operator = oracles.residual(A, *labels), operator_of(blocks_of(A - 7, labels))
    vectors = np.random.default_rng(1).normal(size=(2, shape[1]))
    exact = vectors @ Z.T @ Z
    assert operator.roughness > 0
    assert 1e-6 < relative_error(product(operator, vectors, krylov.ROUGH, step)[0], exact) < 1e-4
    alone = product(operator, vectors, krylov.ALONE, step)[0]
    assert relative_error(alone[0], exact[0]) < 2e-6
    assert not alone[1].any()
    assert relative_error(product(operator, vectors, krylov.CLOSING)[1], Z @ vectors[0]) < 5e-9


@pytest.mark.parametrize("shape", [(1100, 600), (600, 1100)])
def test_the_largest_sums_do_not_overflow(shape):
    """Half of the rows are nearly all 255, and all the factors are the largest."""
    labels, A = (np.zeros(shape[0], int), np.zeros(shape[1], int)), np.zeros(shape)
    A[: shape[0] // 2, 1:] = 255
    Z, vectors = oracles.residual(A, *labels), np.outer([1, -1], np.ones(shape[1]))
    found = product(operator_of(blocks_of(A, labels)), vectors, krylov.ROUGH)[0]
    assert relative_error(found, vectors @ Z.T @ Z) < 1e-4


def test_the_roughness_covers_a_vector_whose_small_entries_all_round_down():
    rng, labels = np.random.default_rng(2), (np.zeros(300, int), np.zeros(400, int))
    A = np.zeros((300, 400)) + rng.integers(2, size=(300, 1))
    v = np.r_[32767, np.full(399, 1560.499)]
    Z, operator = oracles.residual(A, *labels), operator_of(blocks_of(A, labels))
    found = product(operator, [v, v], krylov.ROUGH)[0][0] @ v
    miss = abs(found - np.sum((Z @ v) ** 2)) / (v @ v) / np.linalg.norm(Z, 2) ** 2
    assert 0.3 < miss / operator.roughness < 1


def test_weights_far_apart_are_left_to_float32():
    A, labels = example("counts", (300, 300))
    A[:, labels[1] == 0] = np.random.default_rng(3).random((300, 150)) < 0.001
    assert operator_of(blocks_of(A, labels)).roughness == 0


def twins(rng, flips):
    """Two copies of one matrix on the diagonal, which tie but for so many changed cells."""
    A = np.kron(np.eye(2), rng.integers(-9, 10, (190, 140)))
    A[rng.integers(190, size=flips), rng.integers(140, size=flips)] += 1
    return A


MATRICES = {
    "null": lambda rng: rng.poisson(3, (330, 250)),
    "sparse": lambda rng: rng.random((330, 250)) < 0.02,
    "one busy column": lambda rng: rng.poisson(np.r_[40, np.full(249, 0.3)], (330, 250)),
    "blocks": lambda rng: lbm.reference_model("poisson").sample((330, 250), rng=rng).matrix,
    "low rank": lambda rng: rng.integers(3, size=(330, 2)) @ rng.integers(3, size=(2, 250)),
    "wide": lambda rng: rng.integers(256, size=(40, 1700)),
    "tie": lambda rng: twins(rng, 0),
    "near tie": lambda rng: twins(rng, 1),
    "close": lambda rng: twins(rng, 30),
}


@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
@pytest.mark.parametrize("name", MATRICES)
def test_the_statistic_and_the_scores_keep_their_accuracy(name):
    for seed in range(8):
        A = MATRICES[name](np.random.default_rng(seed)).astype(float)
        labels = np.zeros(len(A), int), np.zeros(A.shape[1], int)
        assert operator_of(blocks_of(A, labels)).roughness > 0
        Z, result = oracles.residual(A, *labels), lbm.gof_test(A, labels=labels)
        exact, v = np.linalg.norm(Z, 2) ** 2, result.column_scores
        T = oracles.statistic_of(Z)
        assert result.statistic == pytest.approx(T, rel=1e-6, abs=1e-6)
        assert np.linalg.norm(Z.T @ (Z @ v) / exact - v) <= SCORE_RESIDUAL
