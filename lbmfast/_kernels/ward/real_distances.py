"""Euclidean distances between rows or columns of real numbers, from their Gram product."""

import math

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.vectors import (
    LANES,
    address,
    bits,
    fma,
    load,
    load_upto,
    sqrt,
    store,
    total,
    vector,
)
from .gram import GramSpace, gram_product
from .observations import Observations
from .pieces import Workers, in_pieces, rows_in_piece
from .square import BAND, mirror_tile

# A pair this close, relative to its norms, has lost four digits and is measured again directly.
CLOSE = 1e-4


@inner
def _measure_directly(points: Observations, i: int, j: int, lanes: int, out: Pointer) -> None:
    """Set ``out[j + lane]`` to the distance from i to j + lane, for at least the given lanes."""
    values, features = points.values, points.features
    if points.by_columns:
        sums = vector(0.0, np.float64)
        for f in range(features):
            gap = load_upto(address(values, f), j, points.size, 0.0) - address(values, f)[i]
            sums = fma(gap, gap, sums)
        store(out, j, sqrt(sums))
        return
    for other in range(j, j + LANES):
        if lanes >> (other - j) & 1:
            sums = vector(0.0, np.float64)
            for f in range(0, features, LANES):
                gap = load_upto(address(values, i), f, features, 0.0)
                gap = gap - load_upto(address(values, other), f, features, 0.0)
                sums = fma(gap, gap, sums)
            out[other] = math.sqrt(total(sums))


@kernel
def _real_bands(
    first: int, last: int, points: Observations, norms: Array, distances: Array
) -> None:
    """Turn rows ``first:last`` of the Gram product into distances, in place."""
    for top in range(first, last, BAND):
        for left in range(0, top + 1, BAND):
            for i in range(top, min(top + BAND, points.size)):
                row = address(distances, i)
                for j in range(left, min(left + BAND, i), LANES):
                    products, others = load(row, j), load(address(norms, 0), j)
                    squares = (norms[i] - products) + (others - products)
                    store(row, j, sqrt(squares))
                    doubtful = bits(squares < CLOSE * (norms[i] + others))
                    doubtful &= (1 << min(i - j, LANES)) - 1
                    if doubtful:
                        _measure_directly(points, i, j, doubtful, row)
            mirror_tile(distances, points.size, top, left)


_all_bands = in_pieces(_real_bands)


@inner
def real_distances(
    workers: Workers, points: Observations, space: GramSpace, distances: Array
) -> None:
    gram_product(workers, points, space, distances)
    rows = rows_in_piece(points.size * points.features)
    _all_bands(workers, points.size, rows, (points, space.norms, distances))
