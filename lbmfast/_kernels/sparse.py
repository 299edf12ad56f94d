"""Moments, residual products and distances of a sparse matrix. A stored NaN is a hole."""

import math
from typing import NamedTuple

import numpy as np

from .jit import Array, inner, kernel
from .moments import Partition, block_at, clear, pool
from .real_distances import CLOSE
from .residual import Model
from .simd import address
from .square import BAND, mirror_tile


class Sparse(NamedTuple):
    """Compressed rows: int64 `starts`, and int32 `columns` that rise within each row."""

    starts: Array
    columns: Array
    data: Array
    p: int


@kernel
def sparse_moments(matrix: Sparse, blocks: Partition, zeros: Array, moments: Array) -> None:
    """Overwrite `moments`. `zeros` holds each block's number of cells, and is overwritten."""
    clear(moments, blocks.K, blocks.H)
    for i in range(blocks.row_labels.size):
        k = blocks.row_labels[i]
        for e in range(matrix.starts[i], matrix.starts[i + 1]):
            h, x = blocks.column_labels[matrix.columns[e]], matrix.data[e]
            zeros[k, h] -= 1
            pool(block_at(moments, k, h), 1.0 if x == x else 0.0, x, 0.0, 0.0)
    for k in range(blocks.K):
        for h in range(blocks.H):
            pool(block_at(moments, k, h), zeros[k, h], 0.0, 0.0, 0.0)


@kernel
def sparse_sweep(
    matrix: Sparse,
    model: Model,
    right: Array,
    span: tuple[int, int],
    work: Array,
    left: Array,
    out: Array,
) -> None:
    """Set ``left = Z right`` on the rows ``order[span[0]:span[1]]``, and ``out = Z' left``.

    Z is the stored entries less a matrix that is constant on blocks, which acts on sums over
    clusters. A hole cancels its cell of that matrix. `work` is (5, p) scratch space.
    """
    blocks, tables, row_scales, column_scales = model
    labels, columns = address(blocks.column_labels, 0), address(matrix.columns, 0)
    data, result = address(matrix.data, 0), address(out, 0)
    scaled, cluster_sums, corrections = address(work, 0), address(work, 1), address(work, 2)
    direct, rest = address(work, 3), address(work, 4)
    for h in range(blocks.H):
        cluster_sums[h] = corrections[h] = 0.0
    for j in range(matrix.p):
        scaled[j], result[j] = right[j] * column_scales[j], 0.0
        cluster_sums[labels[j]] += scaled[j]
    t = span[0]
    while t < span[1]:
        k = blocks.row_labels[blocks.order[t]]
        means, weights = address(tables.means, k), address(tables.weights, k)
        constant = cluster_total = 0.0
        for h in range(blocks.H):
            # A mean this far above the noise means a block without zeros. There it is taken from
            # each entry, since the difference of two sums would lose the noise.
            direct[h] = (
                means[h] if (means[h] * weights[h]) ** 2 > 2.0 * left.size * matrix.p else 0.0
            )
            rest[h] = (means[h] - direct[h]) + tables.remainders[k, h]
            constant += rest[h] * weights[h] * cluster_sums[h]
        while t < span[1] and blocks.row_labels[blocks.order[t]] == k:
            i, t, product = blocks.order[t], t + 1, 0.0
            for e in range(matrix.starts[i], matrix.starts[i + 1]):
                j, h, x = columns[e], labels[columns[e]], data[e]
                product += (x - direct[h] if x == x else rest[h]) * weights[h] * scaled[j]
            left[i] = (product - constant) * row_scales[i]
            factor = left[i] * row_scales[i]
            cluster_total += factor
            for e in range(matrix.starts[i], matrix.starts[i + 1]):
                j, h, x = columns[e], labels[columns[e]], data[e]
                result[j] += (x - direct[h] if x == x else rest[h]) * weights[h] * factor
        for h in range(blocks.H):
            corrections[h] += rest[h] * weights[h] * cluster_total
    for j in range(matrix.p):
        result[j] = (result[j] - corrections[labels[j]]) * column_scales[j]


@kernel
def stored_excess(matrix: Sparse, model: Model, zeros: Array) -> float:
    """The sum of Z's fourth cumulants over the stored entries that vary.

    `zeros` holds each block's sum of its cells' scales to the fourth. The entries' are taken off.
    """
    blocks, tables, row_scales, column_scales = model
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
                    result += (((x - mean) * weight) ** 4 - 3.0) * scale
    return result


@inner
def _squared_distance(matrix: Sparse, i: int, j: int) -> float:
    """Measured directly, and scaled up for the columns in which either row has a hole."""
    starts, columns, data, p = matrix
    a, b, result, shared = starts[i], starts[j], 0.0, float(p)
    while a < starts[i + 1] or b < starts[j + 1]:
        one = columns[a] if a < starts[i + 1] else p
        other = columns[b] if b < starts[j + 1] else p
        gap = (data[a] if one <= other else 0.0) - (data[b] if other <= one else 0.0)
        a, b = a + (one <= other), b + (other <= one)
        if gap == gap:
            result += gap * gap
        else:
            shared -= 1
    return result * (p / shared)


@kernel
def sparse_norms(matrix: Sparse, out: Array) -> None:
    """Overwrite `out` with each row's squared norm, which is NaN where it has a hole."""
    for i in range(out.size):
        out[i] = 0.0
        for e in range(matrix.starts[i], matrix.starts[i + 1]):
            out[i] += matrix.data[e] ** 2


@kernel
def sparse_bands(
    matrix: Sparse, norms: Array, first: int, last: int, line: Array, distances: Array
) -> None:
    """Fill rows ``first:last`` of `distances`. `line` holds p zeros, before and after."""
    starts, count = matrix.starts, norms.size
    columns, data, dense = address(matrix.columns, 0), address(matrix.data, 0), address(line, 0)
    for top in range(first, last, BAND):
        for i in range(top, min(top + BAND, count)):
            for e in range(starts[i], starts[i + 1]):
                dense[columns[e]] = data[e]
            for j in range(i):
                product = 0.0
                for e in range(starts[j], starts[j + 1]):
                    product += dense[columns[e]] * data[e]
                square = (norms[i] - product) + (norms[j] - product)
                if np.isnan(square) or square < CLOSE * (norms[i] + norms[j]):
                    square = _squared_distance(matrix, i, j)
                address(distances, i)[j] = math.sqrt(square)
            for e in range(starts[i], starts[i + 1]):
                dense[columns[e]] = 0.0
        for left in range(0, top + 1, BAND):
            mirror_tile(distances, count, top, left)
