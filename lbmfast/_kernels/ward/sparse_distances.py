"""Euclidean distances between the rows of a sparse matrix."""

import math

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..simd.vectors import address
from ..storage.sparse import Sparse
from .real_distances import CLOSE
from .square import BAND, mirror_tile


@inner
def _squared_distance(matrix: Sparse, i: int, j: int) -> float:
    """Measured directly, and scaled up for the columns in which either row has a missing cell."""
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
    """Overwrite `out` with each row's squared norm, which is NaN if it has a missing cell."""
    for i in range(out.size):
        out[i] = 0.0
        for e in range(matrix.starts[i], matrix.starts[i + 1]):
            out[i] += matrix.data[e] ** 2


@kernel
def sparse_bands(
    matrix: Sparse, norms: Array, first: int, last: int, zeros: Array, distances: Array
) -> None:
    """Fill rows ``first:last`` of `distances`. `zeros` is a row of zeros, before and after."""
    starts, count = matrix.starts, norms.size
    columns, data, dense = address(matrix.columns, 0), address(matrix.data, 0), address(zeros, 0)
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
