"""The small eigensolver and Gram-Schmidt, against LAPACK."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lbmfast._kernels.simd.buffers import padded
from lbmfast._kernels.spectral.algebra import eigenpairs, orthonormalize


def with_spectrum(rng, values):
    Q = np.linalg.qr(rng.normal(size=(len(values), len(values))))[0]
    return Q * values @ Q.T


SYMMETRIC = {
    "indefinite": lambda rng, m: with_spectrum(rng, rng.normal(size=m)),
    "graded": lambda rng, m: with_spectrum(rng, np.logspace(8, -20, m)),
    "repeated": lambda rng, m: with_spectrum(rng, np.arange(m) % 3),
    "tiny": lambda rng, m: with_spectrum(rng, 1e-60 * rng.random(m)),
    "zero": lambda rng, m: np.zeros((m, m)),
    "ones": lambda rng, m: np.ones((m, m)),
    "diagonal": lambda rng, m: np.diag(rng.random(m)),
    "path": lambda rng, m: np.eye(m, k=1) + np.eye(m, k=-1),
}


@pytest.mark.parametrize("kind", SYMMETRIC)
@pytest.mark.parametrize("m", [1, 2, 3, 16, 17, 30, 80])
def test_eigenpairs(kind, m):
    A, width = SYMMETRIC[kind](np.random.default_rng(m), m), padded(m + 1)
    values, vectors = np.full(width, np.nan), np.full((width, width), np.nan)
    lower = np.where(np.tri(m), A, np.nan)
    eigenpairs(lower, values, vectors, np.full((width + 3, width), np.nan))
    V, error = vectors[:m, :m], 1e-13 * np.linalg.norm(A, 2)
    assert_allclose(values[:m], np.linalg.eigvalsh(A)[::-1], rtol=0, atol=error)
    assert_allclose(V @ A, values[:m, None] * V, rtol=0, atol=error)
    assert_allclose(V @ V.T, np.eye(m), atol=1e-13)
    assert not any(rest.any() for rest in (values[m:], vectors[m:], vectors[:, m:]))


@pytest.mark.parametrize("known", [0, 5, 32])
@pytest.mark.parametrize("new", [0, 1, 7, 16])
def test_orthonormalize_finds_just_the_new_directions(known, new):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.normal(size=(48, 48)))[0]
    basis, added = Q[:known].copy(), Q[known : known + new]
    block = rng.normal(size=(16, known)) @ basis
    block += rng.normal(size=(16, new)) * np.logspace(0, -3, new) @ added
    assert orthonormalize(block, basis, np.empty((16, 32))) == new
    found = np.vstack([basis, block[:new]])
    assert_allclose(found @ found.T, np.eye(known + new), atol=1e-14)
    assert_allclose(block[:new].T @ block[:new], added.T @ added, atol=1e-9)
