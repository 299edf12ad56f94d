"""Euclidean distances between rows or columns of real numbers, from their Gram product in BLAS.

The data are centred on one of the observations. That removes any offset, and unlike centring on
the mean it is exact for integers and halves. It is done a slab of features at a time, so there is
never a whole centred copy.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.blas import PLAIN, TRANSPOSED, UPPER, dgemm, dsyrk
from ..simd.buffers import aligned, padded
from ..simd.vectors import (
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
)
from .observations import Observations, central_observation
from .pieces import Workers, in_pieces, is_stopped, rows_in_piece
from .square import BAND, mirror_tile

# A squared distance this small, relative to the two squared norms, has lost four digits to
# cancellation. It is measured again from the observations themselves.
CLOSE = 1e-4
ORIGIN = -1  # As a centre, it leaves the observations as they are.
_SLAB_FEATURES, _TILE_ROWS = 384, 1280  # The most that one call of BLAS takes.


class GramSpace(NamedTuple):
    """Room for one centred slab, and for the squared norms of the centred observations."""

    slab: Array
    norms: Array


def allocate_gram(count: int, features: int) -> GramSpace:
    size = (padded(count) + 8) * (padded(_piece_sizes(count, features)[0]) + 8)
    return GramSpace(aligned((size,), zeroed=False), aligned((padded(count, BAND),)))


@inner
def _piece_sizes(count: int, features: int) -> tuple[int, int]:
    """The features in a slab and the rows in a tile. Neither depends on the number of threads."""
    slabs, tiles = -(-features // _SLAB_FEATURES), -(-count // _TILE_ROWS)
    tiles += tiles % 2 if tiles > 1 else 0  # Two threads then get equal shares.
    return -(-features // slabs), -(-count // (tiles * LANES)) * LANES


@inner
def _slab_stride(points: Observations, width: int) -> int:
    """The distance between the rows of a slab, which lies the same way round as the matrix."""
    return -(-(points.size if points.by_columns else width) // LANES) * LANES + 8


@kernel
def _centre_slab(points: Observations, centre: int, first: int, width: int, slab: Array) -> None:
    """Copy `width` features from `first` on, less those of observation `centre`, to `slab`."""
    values, stride, end = points.values, _slab_stride(points, width), first + width
    shift, centre = (0.0, 0) if centre == ORIGIN else (1.0, centre)
    if points.by_columns:
        for f in range(width):
            row, out = address(values, first + f), address(slab, f * stride)
            for i in range(0, points.size, LANES):
                store(out, i, load_upto(row, i, points.size, 0.0) - shift * row[centre])
    else:
        for i in range(points.size):
            row, out = address(values, i), address(slab, i * stride)
            for f in range(first, end, LANES):
                origin = shift * load_upto(address(values, centre), f, end, 0.0)
                store(out, f - first, load_upto(row, f, end, 0.0) - origin)


@kernel
def _add_products(
    top: int, bottom: int, points: Observations, slab: Array, width: int, adds: bool, gram: Array
) -> None:
    """Write a slab's products to rows ``top:bottom`` of the lower triangle, or add them there."""
    stride, rows, weight = _slab_stride(points, width), bottom - top, 1.0 if adds else 0.0
    # BLAS reads by columns, so it sees the slab's transpose, and our lower triangle is its upper.
    left, right = (PLAIN, TRANSPOSED) if points.by_columns else (TRANSPOSED, PLAIN)
    earlier, own = address(slab, 0), address(slab, top if points.by_columns else top * stride)
    out, step = address(gram, top), gram.shape[1]
    dsyrk((UPPER, left, rows, width, 1.0, own, stride, weight, advanced(out, top), step))
    if top:
        dgemm((left, right, top, rows, width, 1.0, earlier, stride, own, stride, weight, out, step))


@kernel
def _copy_diagonal(gram: Array, count: int, out: Array) -> None:
    for i in range(count):
        out[i] = address(gram, i)[i]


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
def _to_distances(first: int, last: int, points: Observations, norms: Array, square: Array) -> None:
    """Turn rows ``first:last`` of the Gram product into distances, in place, and mirror them."""
    for top in range(first, last, BAND):
        for left in range(0, top + 1, BAND):
            for i in range(top, min(top + BAND, points.size)):
                row = address(square, i)
                for j in range(left, min(left + BAND, i), LANES):
                    products, others = load(row, j), load(address(norms, 0), j)
                    squares = (norms[i] - products) + (others - products)
                    store(row, j, sqrt(squares))
                    doubtful = bits(squares < CLOSE * (norms[i] + others))
                    doubtful &= (1 << min(i - j, LANES)) - 1
                    if doubtful:
                        _measure_directly(points, i, j, doubtful, row)
            mirror_tile(square, points.size, top, left)


_add_all_products = in_pieces(_add_products, calls_blas=True)
_all_to_distances = in_pieces(_to_distances)


@inner
def gram_product(
    workers: Workers, points: Observations, centre: int, space: GramSpace, square: Array
) -> None:
    """Write the centred points' products to the lower triangle, and to ``space.norms``."""
    count, features = points.size, points.features
    widest, rows = _piece_sizes(count, features)
    for first in range(0, features, widest):
        if is_stopped(workers):
            return
        width = min(widest, features - first)
        _centre_slab(points, centre, first, width, space.slab)
        _add_all_products(workers, count, rows, (points, space.slab, width, first > 0, square))
    _copy_diagonal(square, count, space.norms)


@inner
def real_distances(workers: Workers, points: Observations, space: GramSpace, square: Array) -> None:
    """Overwrite `square` with the distances between the points."""
    gram_product(workers, points, central_observation(points), space, square)
    rows = rows_in_piece(points.size * points.features)
    _all_to_distances(workers, points.size, rows, (points, space.norms, square))
