"""Searches on an int16 copy: for the top singular value, and for a large matrix's one test."""

import tracemalloc

import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._data.input import as_matrix
from lbmfast._kernels.rules import closeness_for_t, goal_for, statistic
from lbmfast._kernels.spectrum.stopping import Goal
from lbmfast._model import solver
from lbmfast._model.blocks import measure_blocks
from lbmfast._runtime.threads import ThreadPool
from tests import oracles
from tests.matrices import planted, with_missing
from tests.model.test_solver import assert_accurate, with_spectrum

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")

COMPLETE = {
    "noise": lambda rng, shape: rng.normal(size=shape),
    "offset": lambda rng, shape: rng.normal(1e6, size=shape),
    "signs": lambda rng, shape: rng.choice([-1.0, 1.0], shape),
    "heavy tails": lambda rng, shape: rng.standard_cauchy(shape),
    "uneven columns": lambda rng, shape: rng.normal(size=shape) * rng.lognormal(0, 2, shape[1]),
    "rank two": lambda rng, shape: rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1])),
}
MATRICES = COMPLETE | {
    "very uneven rows": lambda rng, shape: rng.normal(0, rng.lognormal(0, 5, (shape[0], 1)), shape),
    "very uneven columns": lambda rng, shape: rng.normal(0, rng.lognormal(0, 5, shape[1]), shape),
    "constant": lambda rng, shape: np.full(shape, 0.3),
}
DATA = COMPLETE | {
    "rare values": lambda rng, shape: 0.7 * (rng.random(shape) < 0.003),
    "missing cells": lambda rng, shape: with_missing(rng.normal(size=shape)),
    "binary with missing cells": lambda rng, shape: with_missing(rng.random(shape) < 0.3),
}


def search_on_copy(values, standardizer):
    copy, _ = solver.int16_copy(values, standardizer, ThreadPool())
    return solver.int16_search(values, standardizer, copy, ThreadPool())


def value_from_copy(Z):
    search = search_on_copy(Z, solver.scaling_by(1 / abs(Z).max(), *Z.shape))
    goal = Goal(closeness_for_t(*Z.shape), 0.0, 0.0, np.inf)
    return np.sqrt(search.refine_from_int16(goal, vectors=False)) * abs(Z).max()


def in_turn(shape):
    return np.arange(shape[0]) % 3, np.arange(shape[1]) % 2


def assert_eigenpair(Z, T, value, u, v):
    assert pytest.approx(oracles.statistic_of(Z), rel=1e-6, abs=1e-6) == T
    assert np.linalg.norm(Z.T @ (Z @ v) - value * v) <= 5e-6 * value
    np.testing.assert_allclose(Z @ v, np.sqrt(value) * u, atol=1e-6)


@pytest.mark.parametrize("kind", MATRICES)
def test_the_copy_gives_the_value_of_ordinary_matrices(kind):
    rng = np.random.default_rng(0)
    for shape in (33, 47), (130, 70), (201, 190), (60, 1100):
        Z = MATRICES[kind](rng, shape)
        assert value_from_copy(Z) == pytest.approx(np.linalg.norm(Z, 2), closeness_for_t(*shape))
        assert_accurate(Z * 1e-80)


@pytest.mark.parametrize("kind", DATA)
def test_the_copy_gives_the_statistic_and_the_scores(kind):
    rng, given_up = np.random.default_rng(0), 0
    for shape in 2 * [(201, 130), (3000, 41), (40, 601)]:
        matrix, labels = as_matrix(DATA[kind](rng, shape), nan_policy="omit"), in_turn(shape)
        search = search_on_copy(matrix.values, measure_blocks(matrix, labels).standardizer)
        goal = goal_for(*shape, np.inf)
        value = search.refine_from_int16(goal, vectors=True)
        given_up += np.isnan(value)
        if not np.isnan(value):
            Z, vectors = (
                oracles.residual(matrix.values, *labels),
                solver.singular_vectors(search.space, value),
            )
            assert_eigenpair(Z, statistic(value, goal), value, *vectors)
    assert given_up <= 1


@pytest.mark.parametrize("gap", [0, 1e-6, 1e-4, 1e-2])
def test_a_near_tie_is_left_to_finer_steps(gap):
    for seed in range(5):
        Z = with_spectrum(np.r_[1, 1 - gap, np.linspace(0, 0.9, 78)], 100, seed)
        assert np.isnan(value_from_copy(Z)) == (gap < 1e-2)
        assert_accurate(Z)


def test_a_tolerance_beyond_the_corrections_accuracy_is_left_to_finer_steps():
    Z = np.random.default_rng(1).normal(size=(60, 50)) + 0.5
    search = search_on_copy(Z, solver.scaling_by(0.25, *Z.shape))
    assert np.isnan(search.refine_from_int16(Goal(1e-15, 0.0, 0.0, np.inf), vectors=False))


@pytest.mark.parametrize("small", [1e-5, 2e-5])
def test_cells_far_below_the_copys_unit_still_decide_which_value_is_on_top(small):
    Z = np.zeros((401, 401))
    Z[0, 0], Z[1:, 1:] = 1.002, np.eye(400) + small
    assert lbm.top_singular_value(Z) == pytest.approx(1 + 400 * small, rel=1e-9)


@pytest.mark.parametrize("value", [0.0, 5e-324, 1e-120, 1e120, 1e306])
def test_magnitudes_whose_squares_are_lost(value):
    assert lbm.top_singular_value(np.full((40, 90), value)) == pytest.approx(60 * value, 1e-9, 0)


@pytest.mark.parametrize(
    ("bad", "cause"), [(np.nan, "missing"), (np.inf, "infinite"), (-np.inf, "infinite")]
)
@pytest.mark.parametrize(("i", "j"), [(0, 0), (31, 7), (49, 34)])
def test_a_bad_cell_is_named(bad, cause, i, j):
    Z = np.ones((50, 35))
    Z[i, j] = bad
    with pytest.raises(ValueError, match=f"Z has an? {cause} value.* row {i}, column {j}"):
        lbm.top_singular_value(Z)


def test_a_masked_cell_is_named():
    Z = np.ma.masked_equal(np.arange(2000).reshape(50, 40), 47)
    with pytest.raises(ValueError, match="masked cell at row 1, column 7"):
        lbm.top_singular_value(Z)


def test_a_large_matrix_needs_less_than_a_float32_copy_on_any_threads():
    A, *labels = planted("gaussian", (4400, 500))
    shared = lbm.gof_test(A, labels=labels, workers=3)
    tracemalloc.start()
    alone = lbm.gof_test(A, labels=labels, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * A.size
    assert alone.statistic == shared.statistic
    np.testing.assert_array_equal(alone.row_scores, shared.row_scores)
    scores = alone.row_scores, alone.column_scores
    assert_eigenpair(oracles.residual(A, *labels), alone.statistic, alone.eigenvalue, *scores)


def test_a_large_matrix_with_a_near_tie():
    Z = with_spectrum(np.r_[1, 1 - 1e-6, np.linspace(0, 0.9, 98)], 10_600)
    A = np.r_[Z, -Z]  # Its mean is 0.
    result = lbm.gof_test(A, labels=[np.zeros(size, int) for size in A.shape], workers=1)
    scores = result.row_scores, result.column_scores
    assert_eigenpair(A / A.std(), result.statistic, result.eigenvalue, *scores)


def test_a_large_matrix_of_constant_blocks():
    rows, columns = labels = in_turn((4400, 500))
    result = lbm.gof_test(0.3 * np.add.outer(rows, 3 * columns), labels=labels, workers=1)
    assert result.eigenvalue == 0
    assert not result.row_scores.any()
