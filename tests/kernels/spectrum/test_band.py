import numba
import numpy as np
import pytest

from lbmfast._kernels.simd.vectors import address
from lbmfast._kernels.spectrum.band import Band, factorize, top_eigenpair


@numba.njit
def solve(rows, m, shift):
    band = Band(
        address(rows, 0), address(rows, 1), address(rows, 2), address(rows, 3), address(rows, 4)
    )
    return factorize(band, m, shift), top_eigenpair(band, m, address(rows, 5))


@pytest.mark.parametrize("m", [2, 3, 8, 61])
@pytest.mark.parametrize("twins", [False, True])
def test_against_a_dense_solver(m, twins):
    """With `twins`, T is two interleaved copies of one matrix, and its values come in pairs."""
    rng = np.random.default_rng(m)
    for _ in range(20):
        rows = rng.uniform(-1, 1, (6, m))
        if twins:
            rows = rows[:, np.arange(m) // 2].copy()
            rows[1] = 0
        rows[0], rows[2] = rows[0] + 5, abs(rows[2])
        T = np.diag(rows[0]) + np.diag(rows[1, :-1], -1) + np.diag(rows[2, :-2], -2)
        T += np.tril(T, -1).T
        values, shift = np.linalg.eigvalsh(T), rng.uniform(3, 7)
        count, value = solve(rows, m, shift)
        assert count == np.sum(values > shift)
        assert value == pytest.approx(values[-1], rel=1e-14)
        assert np.linalg.norm(rows[5]) == pytest.approx(1, rel=1e-14)
        np.testing.assert_allclose(T @ rows[5], value * rows[5], atol=1e-12)
