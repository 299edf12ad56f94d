"""Proofs from block sums, against the projections of a residual that is written out."""

import numba
import numpy as np
import pytest

from lbmfast._kernels.blocks import moments
from lbmfast._kernels.simd.vectors import address
from lbmfast._kernels.spectrum import proof
from tests import oracles


@numba.njit
def exceeds(*arguments):
    return proof.exceeds(*arguments)


@numba.njit
def project(A, fine, sums, u, v, strips, space):
    proof.project_on_ones(sums, fine.K, fine.H, space)
    proof.project_on_misfit(A, fine, sums, (address(u, 0), address(v, 0)), strips, space)


def partition(rows, columns):
    order = np.argsort(rows, kind="stable")
    return moments.Partition(rows, columns, order, rows.max() + 1, columns.max() + 1)


def pieces(vector, labels):
    split = np.eye(labels.max() + 1)[labels] * vector[:, None]
    return split / np.maximum(np.linalg.norm(split, axis=0), 1e-300)


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize(("K", "H"), [(1, 1), (4, 6), (20, 17)])
@pytest.mark.parametrize("on_misfit", [False, True])
def test_a_proof_reaches_the_projections_eigenvalue_and_no_further(K, H, offset, on_misfit):
    rng, n, p = np.random.default_rng(K), 70, 45
    rows, columns = rng.permutation(n) % K, rng.permutation(p) % H
    misfit = (
        rng.normal(size=K)[rows, None] * rng.normal(size=H)[columns]
        + 3 * np.outer(rng.normal(size=n), rng.normal(size=p)) * on_misfit
    )
    A = offset + rng.normal(3 * misfit)
    fine, coarse = partition(rows, columns), partition(rows % 2, columns % 3)
    Z = oracles.residual(A - offset, *coarse[:2])
    U, _, Vt = np.linalg.svd(Z)
    u, v = U[:, 0] * (rows != 1), Vt[0].copy()

    sums, merged = np.empty((2, K, H, 4))
    strips, maps = moments.allocate_strips(p), np.empty((2, max(K, H)), np.int64)
    tables, space = moments.allocate_tables(K, H), proof.allocate_proof(K, H)
    moments.dense_moments(A, 0.0, None, fine, strips, sums)
    moments.coarsen(fine, sums, coarse, maps, merged)
    moments.tabulate(merged, coarse.K, coarse.H, tables)
    space.summary[:] = np.nan
    project(A, fine, sums, u, v, strips, space)

    if not on_misfit:
        u, v = np.ones(n), np.ones(p)
    exact = np.linalg.norm(pieces(u, rows).T @ Z @ pieces(v, columns), 2) ** 2
    rest = space.on_misfit if on_misfit else space.on_ones, sums, (K, H), maps, tables, space
    assert not exceeds(exact * (1 + 1e-9) + 1e-9, *rest)
    assert exceeds(0.95 * exact - 1e-9, *rest)
