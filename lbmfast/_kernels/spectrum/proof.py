"""Proving a rejection from sums over the blocks of a finer partition, without reading the matrix.

Split a vector u into its pieces on the fine row clusters, and a vector v likewise on the columns.
Projecting Z on those pieces can only lower its singular values. For any coarser partition, the
projection follows from the sums of ``u[i] * v[j] * x[i, j]`` over the fine blocks.

With vectors of ones, the projection shows structure that the fine partition has found. With the
singular vectors of an earlier rejection (the "misfit"), it shows structure that the fine partition
lacks too. In a long search, that same structure rejects pair after pair.
"""

import math
from typing import NamedTuple

import numpy as np

from ..blocks.moments import COUNT, FIRST, PIVOT, Partition, Tables, block_at
from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.padded import copy, dot, fill
from ..simd.vectors import LANES, address, fma, load, load_upto, store, total, vector

_POWER_STEPS = 4


class Projection(NamedTuple):
    """Each fine block's sums of u v and of u v (x - pivot), where the pieces have length 1."""

    masses: Array
    firsts: Array


class ProofSpace(NamedTuple):
    on_ones: Projection
    on_misfit: Projection
    summary: Array
    vectors: Array


def allocate_proof(K: int, H: int) -> ProofSpace:
    tables = aligned((5, K, padded(H)), zeroed=False)
    on_ones, on_misfit = Projection(tables[0], tables[1]), Projection(tables[2], tables[3])
    return ProofSpace(on_ones, on_misfit, tables[4], aligned((2, padded(max(K, H)))))


@inner
def project_on_ones(moments: Array, K: int, H: int, space: ProofSpace) -> None:
    """Fill in `on_ones` for a fine partition with these moments, and no missing cells."""
    for k in range(K):
        masses, firsts = address(space.on_ones.masses, k), address(space.on_ones.firsts, k)
        for h in range(H):
            block = block_at(moments, k, h)
            masses[h] = math.sqrt(block[COUNT])
            firsts[h] = block[FIRST] / masses[h]


@inner
def _inverse_root(squares: float) -> float:
    """0 for a piece so small that its squares may have underflowed."""
    return 1 / math.sqrt(squares) if squares > 1e-100 else 0.0


@kernel
def project_on_misfit(
    values: Array,
    fine: Partition,
    moments: Array,
    vectors: tuple[Pointer, Pointer],
    strips: Array,
    space: ProofSpace,
) -> None:
    """Fill in `on_misfit` for the `vectors` u and v, in one read of a complete matrix."""
    (n, p), (u, v), labels = values.shape, vectors, address(fine.column_labels, 0)
    pivots, sums = address(strips, PIVOT), address(strips, FIRST)
    totals, scales = address(space.vectors, 0), address(space.vectors, 1)
    fill(totals, 0.0, fine.H)
    fill(scales, 0.0, fine.H)
    for j in range(p):
        totals[labels[j]] += v[j]
        scales[labels[j]] += v[j] ** 2
    for h in range(fine.H):
        scales[h] = _inverse_root(scales[h])
    t = 0
    while t < n:
        k, mass, squares = fine.row_labels[fine.order[t]], 0.0, 0.0
        for j in range(p):
            pivots[j], sums[j] = block_at(moments, k, labels[j])[PIVOT], 0.0
        while t < n and fine.row_labels[fine.order[t]] == k:
            i, t = fine.order[t], t + 1
            mass, squares = mass + u[i], squares + u[i] ** 2
            for j in range(0, p, LANES):
                deviations = load_upto(address(values, i), j, p, 0.0) - load(pivots, j)
                store(sums, j, fma(u[i], deviations, load(sums, j)))
        masses, firsts = address(space.on_misfit.masses, k), address(space.on_misfit.firsts, k)
        fill(firsts, 0.0, fine.H)
        for j in range(p):
            firsts[labels[j]] += v[j] * sums[j]
        for h in range(fine.H):
            scale = _inverse_root(squares) * scales[h]
            masses[h], firsts[h] = mass * totals[h] * scale, firsts[h] * scale


@inner
def exceeds(
    bound: float,
    projection: Projection,
    moments: Array,
    fine: tuple[int, int],
    maps: Array,
    coarse: Tables,
    space: ProofSpace,
) -> bool:
    """Whether the top eigenvalue under a coarser partition can be shown to exceed `bound`.

    Power iteration bounds the projection's from below. `maps` is as `coarsen` leaves it.
    """
    (K, H), x, y = fine, address(space.vectors, 0), address(space.vectors, 1)
    width, column_map = -(-H // LANES) * LANES, address(maps, 1)
    heaviest, largest, frobenius = 0, 0.0, 0.0
    for k in range(K):
        means, weights = address(coarse.means, maps[0, k]), address(coarse.weights, maps[0, k])
        remainders, row = address(coarse.remainders, maps[0, k]), address(space.summary, k)
        masses, firsts, norm = address(projection.masses, k), address(projection.firsts, k), 0.0
        store(row, width - LANES, 0.0)
        for h in range(H):
            c = column_map[h]
            shift = (block_at(moments, k, h)[PIVOT] - means[c]) - remainders[c]
            row[h] = (masses[h] * shift + firsts[h]) * weights[c]
            norm += row[h] ** 2
        if norm > bound:
            return True
        frobenius += norm
        if norm > largest:
            heaviest, largest = k, norm
    if frobenius <= bound:
        return False
    copy(address(space.summary, heaviest), x, width)
    for _ in range(_POWER_STEPS):
        scale, quotient, squares = 1 / math.sqrt(largest), 0.0, vector(0.0, np.float64)
        for k in range(K):
            y[k] = scale * dot(address(space.summary, k), x, width)
            quotient += y[k] ** 2
        for h in range(0, width, LANES):
            sums = vector(0.0, np.float64)
            for k in range(K):
                sums = fma(y[k], load(address(space.summary, k), h), sums)
            store(x, h, sums)
            squares = fma(sums, sums, squares)
        largest = total(squares)
        if largest > bound * quotient:  # The Rayleigh quotient of the products themselves.
            return True
    return False
