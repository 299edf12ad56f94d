"""The standardised residual of a sparse matrix: its entries less a block-constant matrix."""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, implements, inner, kernel
from ..simd.vectors import address
from ..storage.sparse import Sparse
from .krylov import Krylov, multiply_part, part_span
from .row_products import standardized
from .strips import Standardizer


class SparseBuffers(NamedTuple):
    """One thread's scratch rows. A complex number holds an entry of each of a step's vectors."""

    pairs: Array
    means: Array


class SparseResidual(NamedTuple):
    """Z as an operator, whose products are all in float64."""

    matrix: Sparse
    standardizer: Standardizer
    buffers: SparseBuffers
    int16_error: float = 0.0

    def multiply_part(self, space: Krylov, step: int, precision: int, part: int) -> None:
        _multiply_part(self, space, step, part)


implements(multiply_part, SparseResidual)(SparseResidual.multiply_part)


def allocate_sparse_buffers(p: int, H: int) -> SparseBuffers:
    return SparseBuffers(np.empty((4, max(p, H)), np.complex128), np.empty((2, H)))


@inner
def _times(factor: float, pair: complex) -> complex:
    """Numba would make the factor complex first, and multiply twice as often."""
    return complex(factor * pair.real, factor * pair.imag)


@kernel
def _multiply_part(residual: SparseResidual, space: Krylov, step: int, part: int) -> None:
    """Z is the stored entries less a matrix that is constant on blocks.

    The latter needs only the vectors' sums over clusters. A missing cell's entry cancels it.
    """
    matrix, standardizer, buffers, _ = residual
    blocks, tables, row_scales, column_scales = standardizer
    labels, columns = address(blocks.column_labels, 0), address(matrix.columns, 0)
    data, width = address(matrix.data, 0), space.basis.shape[1]
    right, out = address(space.basis, 2 * step), address(space.shares, part)
    scaled, result = address(buffers.pairs, 0), address(buffers.pairs, 1)
    cluster_sums, corrections = address(buffers.pairs, 2), address(buffers.pairs, 3)
    direct, rest = address(buffers.means, 0), address(buffers.means, 1)
    for h in range(blocks.H):
        cluster_sums[h] = corrections[h] = 0j
    for j in range(matrix.p):
        scaled[j], result[j] = _times(column_scales[j], complex(right[j], right[width + j])), 0j
        cluster_sums[labels[j]] += scaled[j]
    t, last = part_span(space, part)
    while t < last:
        k = blocks.row_labels[blocks.order[t]]
        means, weights = address(tables.means, k), address(tables.weights, k)
        constant = cluster_total = 0j
        for h in range(blocks.H):
            # A mean this far above the noise means a block without zeros. There it is taken from
            # each entry, since the difference of two sums would lose the noise.
            far = (means[h] * weights[h]) ** 2 > 2.0 * space.left.size * matrix.p
            direct[h] = means[h] if far else 0.0
            rest[h] = (means[h] - direct[h]) + tables.remainders[k, h]
            constant += _times(rest[h] * weights[h], cluster_sums[h])
        while t < last and blocks.row_labels[blocks.order[t]] == k:
            i, t, product = blocks.order[t], t + 1, 0j
            for e in range(matrix.starts[i], matrix.starts[i + 1]):
                j, h, x = columns[e], labels[columns[e]], data[e]
                product += _times((x - direct[h] if x == x else rest[h]) * weights[h], scaled[j])
            space.left[i] = (product - constant).real * row_scales[i]
            factor = _times(row_scales[i] ** 2, product - constant)
            cluster_total += factor
            for e in range(matrix.starts[i], matrix.starts[i + 1]):
                j, h, x = columns[e], labels[columns[e]], data[e]
                result[j] += _times((x - direct[h] if x == x else rest[h]) * weights[h], factor)
        for h in range(blocks.H):
            corrections[h] += _times(rest[h] * weights[h], cluster_total)
    for j in range(width):
        pair = _times(column_scales[j], result[j] - corrections[labels[j]]) if j < matrix.p else 0j
        out[j], out[width + j] = pair.real, pair.imag


@kernel
def stored_excess(matrix: Sparse, standardizer: Standardizer, zeros: Array) -> float:
    """The sum of Z's fourth cumulants over the stored entries of non-constant blocks.

    `zeros` comes with each block's sum of its cells' scales to the fourth power, and is left with
    that sum over the cells that are not stored.
    """
    blocks, tables, row_scales, column_scales = standardizer
    result = 0.0
    for i in range(blocks.row_labels.size):
        k = blocks.row_labels[i]
        for e in range(matrix.starts[i], matrix.starts[i + 1]):
            j, x = matrix.columns[e], matrix.data[e]
            h = blocks.column_labels[j]
            mean, weight = tables.means[k, h], tables.weights[k, h]
            if weight > 0:
                scale = (row_scales[i] * column_scales[j]) ** 4
                zeros[k, h] -= scale
                if x == x:
                    z = standardized(x, mean, tables.remainders[k, h], weight)
                    result += (z**4 - 3.0) * scale
    return result
