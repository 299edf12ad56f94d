"""Euclidean distances between rows or columns of real numbers, from their Gram product."""

import math

import numpy as np

from ..machine.jit import Array, Pointer, inner, kernel
from ..machine.simd import (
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
    where,
)
from .gram import GramSpace, gram_product
from .observations import Observations
from .pieces import Workers, in_pieces, rows_in_piece
from .square import BAND, mirror_tile

# A pair this close, relative to its norms, has lost four digits and is measured again directly.
CLOSE = 1e-4


@inner
def _measure_directly(points: Observations, i: int, j: int, lanes: int, out: Pointer) -> None:
    """Set ``out[j + lane]`` to the distance from i to j + lane, for at least the given lanes.

    Features that either side lacks are left out, and the sum is scaled up to make up for them. A
    pair with none in common gets NaN.
    """
    values, features = points.values, points.features
    zero = vector(0.0, np.float64)
    if points.by_columns:
        sums = shared = zero
        for f in range(features):
            gap = load_upto(address(values, f), j, points.size, 0.0) - address(values, f)[i]
            sums = where(gap == gap, fma(gap, gap, sums), sums)
            shared = where(gap == gap, shared + 1.0, shared)
        store(out, j, sqrt(sums * (features / shared)))
        return
    for other in range(j, j + LANES):
        if lanes >> (other - j) & 1:
            sums = shared = zero
            for f in range(0, features, LANES):
                gap = load_upto(address(values, i), f, features, np.nan)
                gap = gap - load_upto(address(values, other), f, features, np.nan)
                sums = where(gap == gap, fma(gap, gap, sums), sums)
                shared = where(gap == gap, shared + 1.0, shared)
            out[other] = math.sqrt(total(sums) * (features / total(shared)))


@kernel
def _real_bands(
    first: int, last: int, points: Observations, norms: Array, direct: bool, distances: Array
) -> None:
    """Turn rows ``first:last`` of the Gram product into distances, in place.

    With `direct`, there is no Gram product: every pair is measured from the values.
    """
    for top in range(first, last, BAND):
        for left in range(0, top + 1, BAND):
            for i in range(top, min(top + BAND, points.size)):
                row = address(distances, i)
                for j in range(left, min(left + BAND, i), LANES):
                    doubtful = (1 << min(i - j, LANES)) - 1
                    if not direct:
                        products, others = load(row, j), load(address(norms, 0), j)
                        squares = (norms[i] - products) + (others - products)
                        doubtful &= bits(squares < CLOSE * (norms[i] + others))
                        store(row, j, sqrt(squares))
                    if doubtful:
                        _measure_directly(points, i, j, doubtful, row)
            mirror_tile(distances, points.size, top, left)


_all_bands = in_pieces(_real_bands)


@inner
def real_distances(
    workers: Workers, points: Observations, holes: bool, space: GramSpace, distances: Array
) -> None:
    """Fill `distances`. A pair that `holes` leave with no feature in common gets NaN."""
    if not holes:
        gram_product(workers, points, space, distances)
    rows = rows_in_piece(points.size * points.features)
    _all_bands(workers, points.size, rows, (points, space.norms, holes, distances))
