"""Proving a rejection from a finer cut's block sums, without reading the matrix."""

import math
from typing import NamedTuple

import numpy as np

from ..blocks.moments import COUNT, FIRST, PIVOT, Tables, block_at
from ..machine.jit import Array, inner
from ..machine.simd import address

_POWER_STEPS = 4


class ProofSpace(NamedTuple):
    """`roots` holds 1 / sqrt(count) for each block of the fine cut."""

    roots: Array
    summary: Array
    vectors: Array


def allocate_proof(K: int, H: int) -> ProofSpace:
    return ProofSpace(np.empty((K, H)), np.empty((K, H)), np.empty((2, H)))


@inner
def prepare_proofs(sums: Array, K: int, H: int, space: ProofSpace) -> None:
    """Get ready for a fine cut with these moments, and no holes."""
    for k in range(K):
        for h in range(H):
            address(space.roots, k)[h] = 1 / math.sqrt(block_at(sums, k, h)[COUNT])


@inner
def exceeds(
    bound: float, sums: Array, K: int, H: int, maps: Array, coarse: Tables, space: ProofSpace
) -> bool:
    """Whether the top eigenvalue under a coarser cut can be shown to exceed `bound`.

    Summing Z over the K x H fine blocks, with unit weights, projects it on both sides, which can
    only lower its singular values. Power iteration then bounds the projection's from below.
    `maps` is as `coarsen` leaves it.
    """
    x, y, column_map = address(space.vectors, 0), address(space.vectors, 1), address(maps, 1)
    heaviest, largest, frobenius = 0, 0.0, 0.0
    for k in range(K):
        means, weights = address(coarse.means, maps[0, k]), address(coarse.weights, maps[0, k])
        row, roots, norm = address(space.summary, k), address(space.roots, k), 0.0
        for h in range(H):
            block, c = block_at(sums, k, h), column_map[h]
            shift = (block[PIVOT] - means[c]) - address(coarse.remainders, maps[0, k])[c]
            row[h] = (block[COUNT] * shift + block[FIRST]) * weights[c] * roots[h]
            norm += row[h] ** 2
        frobenius += norm
        if norm > largest:
            heaviest, largest = k, norm
    if largest > bound or frobenius <= bound:
        return largest > bound
    for h in range(H):
        y[h] = address(space.summary, heaviest)[h]
    for _ in range(_POWER_STEPS):
        scale, quotient, largest = 1 / math.sqrt(largest), 0.0, 0.0
        for h in range(H):
            x[h], y[h] = y[h] * scale, 0.0
        for k in range(K):
            row, product = address(space.summary, k), 0.0
            for h in range(H):
                product += row[h] * x[h]
            for h in range(H):
                y[h] += product * row[h]
            quotient += product**2
        if quotient > bound:
            return True
        for h in range(H):
            largest += y[h] ** 2
    return False
