"""Euclidean distances between rows or columns of real numbers, from a BLAS Gram product.

The data are centred on one of the observations. That removes any offset, and unlike centring on
the mean it is exact for integers and halves. It is done a slab of features at a time, so there is
never a whole centred copy.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .blas import PLAIN, TRANSPOSED, UPPER, dgemm, dsyrk
from .buffers import aligned, padded
from .jit import Array, inner, kernel
from .simd import (
    LANES,
    address,
    advanced,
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
from .square import BAND, mirror_tile

# A pair this close, relative to its norms, has lost four digits and is measured again directly.
CLOSE = 1e-4
_SLAB, _TILE = 384, 1280


class Observations(NamedTuple):
    """The rows or the columns of `values`: `size` points in `features` dimensions."""

    values: Array
    by_columns: bool
    size: int
    features: int


class GramSpace(NamedTuple):
    slab: Array
    norms: Array


def allocate_gram(count: int, features: int) -> GramSpace:
    size = (padded(count) + 8) * (padded(min(features, _SLAB)) + 8)
    return GramSpace(aligned((size,), zeroed=False), aligned((padded(count, BAND),)))


@kernel
def piece_sizes(points: Observations) -> tuple[int, int]:
    """Features in a slab, and observations along a tile. Neither depends on the thread count."""
    slabs, tiles = -(-points.features // _SLAB), -(-points.size // _TILE)
    tiles += tiles % 2 if tiles > 1 else 0  # An even number shares out evenly.
    return -(-points.features // slabs), -(-points.size // (tiles * LANES)) * LANES


@kernel
def central_observation(points: Observations) -> int:
    """The most central of three observations, so that one outlier is never the centre."""
    start, p = address(points.values, 0), points.values.shape[1]
    across, along = (1, p) if points.by_columns else (p, 1)
    a, b, c = 0, points.size // 2, points.size - 1
    ab = ac = bc = 0.0
    for f in range(0, points.features * along, along):
        x, y, z = start[a * across + f], start[b * across + f], start[c * across + f]
        ab, ac, bc = ab + abs(x - y), ac + abs(x - z), bc + abs(y - z)
    return a if bc >= ab and bc >= ac else b if ac >= ab else c


@inner
def _slab_stride(points: Observations, width: int) -> int:
    return -(-(points.size if points.by_columns else width) // LANES) * LANES + 8


@kernel
def centre_slab(points: Observations, centre: int, first: int, width: int, slab: Array) -> None:
    """Copy `width` features from `first` on, less those of observation `centre`, to `slab`."""
    values, stride = points.values, _slab_stride(points, width)
    if points.by_columns:
        for f in range(width):
            row, target = address(values, first + f), address(slab, f * stride)
            for j in range(0, points.size, LANES):
                store(target, j, load_upto(row, j, points.size, 0.0) - row[centre])
    else:
        origin = advanced(address(values, centre), first)
        for i in range(points.size):
            row, target = advanced(address(values, i), first), address(slab, i * stride)
            for j in range(0, width, LANES):
                store(target, j, load_upto(row, j, width, 0.0) - load_upto(origin, j, width, 0.0))


@kernel
def add_gram_tile(
    points: Observations, slab: Array, first: int, width: int, top: int, left: int, gram: Array
) -> None:
    """Add a slab's share to one tile of the lower triangle. The first slab overwrites it."""
    size, stride = piece_sizes(points)[1], _slab_stride(points, width)
    rows, columns = min(size, points.size - top), min(size, points.size - left)
    across = 1 if points.by_columns else stride
    one, other = (PLAIN, TRANSPOSED) if points.by_columns else (TRANSPOSED, PLAIN)
    a, b = address(slab, left * across), address(slab, top * across)
    out = (1.0 if first else 0.0, advanced(address(gram, top), left), gram.shape[1])
    if top == left:
        dsyrk((UPPER, one, rows, width, 1.0, a, stride, *out))
    else:
        dgemm((one, other, columns, rows, width, 1.0, a, stride, b, stride, *out))


@kernel
def copy_norms(gram: Array, count: int, norms: Array) -> None:
    for i in range(count):
        norms[i] = address(gram, i)[i]


@inner
def _measure_directly(points: Observations, i: int, j: int, lanes: int, out: Any) -> None:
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
def real_bands(
    points: Observations, norms: Array, direct: bool, first: int, last: int, distances: Array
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
