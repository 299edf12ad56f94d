"""The compiled spectral fitter, against the same method as Python runs it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lbmfast._clustering.spectral import Spectral
from lbmfast._data.family import family_of
from lbmfast._data.input import as_matrix
from lbmfast._kernels.spectral.fitter import allocate_spectral, fit_spectral, start_spectral
from lbmfast._runtime.threads import ThreadPool
from tests.matrices import FAMILIES, planted


def compiled_labels(fitter, matrix, family, pairs):
    rows, columns = (np.empty((len(pairs), count), np.int64) for count in matrix.shape)
    start_spectral(fitter, matrix.values, family)
    for t, (K, H) in enumerate(pairs):
        fit_spectral(fitter, K, H, rows[t], columns[t])
    return list(zip(rows, columns, strict=True))


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (40, 30), (17, 90), (300, 140)])
@pytest.mark.slow
def test_one_fitter_serves_any_matrices_and_pairs_in_turn(shape):
    rng = np.random.default_rng(0)
    fitter = allocate_spectral(*shape, *shape, np.zeros(1, np.int64))
    cases = [(planted(family, shape)[0], None) for family in FAMILIES]
    cases += [(np.ones(shape), None), (rng.standard_cauchy(shape), None)]
    cases += [(rng.poisson(0.05, shape), "gaussian"), (np.eye(*shape), "poisson")]
    for A, name in cases:
        matrix = as_matrix(A)
        family = family_of(matrix, name)
        pairs = np.minimum([*rng.integers(1, 8, (12, 2)), shape, (70, 13), (2, 2)], shape)
        pairs = rng.permutation(pairs)
        in_python = Spectral(matrix, family, ThreadPool())
        found = compiled_labels(fitter, matrix, family, pairs)
        for pair, labels in zip(pairs.tolist()[::-1], found[::-1], strict=True):
            for ours, expected in zip(labels, in_python.labels(*pair), strict=True):
                assert_array_equal(ours, expected)


def test_labels_are_safe_to_use_after_a_stop_and_right_after_the_next_start():
    matrix, stop = as_matrix(planted("gaussian", (90, 70))[0]), np.ones(1, np.int64)
    fitter, family = allocate_spectral(90, 70, 80, 9, stop), family_of(matrix, None)
    pairs = np.array([(4, 3), (80, 9), (1, 2)])
    for pair, labels in zip(pairs, compiled_labels(fitter, matrix, family, pairs), strict=True):
        for count, side in zip(pair, labels, strict=True):
            assert_array_equal(np.unique(side), np.arange(count))
    stop[0] = 0
    rows, _ = compiled_labels(fitter, matrix, family, pairs)[0]
    assert_array_equal(rows, Spectral(matrix, family, ThreadPool()).labels(4, 3)[0])
