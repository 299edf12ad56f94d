"""Euclidean distances between rows or columns that have missing cells.

Features that either observation lacks are left out, and the sum of squares is scaled up to make
up for them. A pair with no feature in common gets NaN.
"""

import math

import numpy as np

from ..._runtime.threads import ThreadPool, spans
from ..compiler.jit import Array, Vector, inner, kernel
from ..simd.vectors import LANES, address, count_lanes, fma, load, load_upto, store, vector, where
from .pieces import in_pieces, rows_in_piece
from .square import BAND, mirror_tile

_SLAB = 512  # Features that are copied at a time. A multiple of 64.
_RUN = 32  # So many features of a tile stay in the first-level cache.


@inner
def _add_square(squares: Vector, gap: Vector) -> Vector:
    known = where(gap == gap, gap, 0.0)
    return fma(known, known, squares)


@inner
def _add_run(run: Array, i: int, j: int, adds: bool, square: Array) -> None:
    """Sum the squared gaps from observations i and i + 1 to the LANES from j on."""
    count, upper, lower = run.shape[1], address(square, i), address(square, i + 1)
    one = other = vector(0.0, np.float64)
    if adds:
        one, other = load(upper, j), load(lower, j)
    for f in range(len(run)):
        feature = address(run, f)
        values = load_upto(feature, j, count, 0.0)
        one = _add_square(one, values - feature[i])
        other = _add_square(other, values - feature[min(i + 1, count - 1)])
    store(upper, j, one), store(lower, j, other)


@kernel
def add_squares(first: int, last: int, slab: Array, adds: bool, square: Array) -> None:
    """Write a slab's sums to rows ``first:last`` of the lower triangle, or add them there.

    The slab has a row for each feature.
    """
    for top in range(first, last, BAND):
        bottom = min(top + BAND, last)
        for j in range(0, bottom, LANES):
            for f in range(0, len(slab), _RUN):
                run = slab[f : f + _RUN]
                for i in range(max(top, j), bottom, 2):
                    _add_run(run, i, j, adds or f > 0, square)


@kernel
def to_distances(first: int, last: int, known: Array, features: int, square: Array) -> None:
    """Turn rows ``first:last`` of the sums into distances, in place, and mirror them."""
    for top in range(first, last, BAND):
        for i in range(top, min(top + BAND, last)):
            row, own = address(square, i), address(known, i)
            for j in range(i):
                shared = 0
                for w in range(known.shape[1]):
                    shared += count_lanes(own[w] & address(known, j)[w])
                row[j] = math.sqrt(row[j] * (features / shared))
        for left in range(0, top + 1, BAND):
            mirror_tile(square, len(known), top, left)


_add_all_squares, _all_to_distances = in_pieces(add_squares), in_pieces(to_distances)


def missing_distances(pool: ThreadPool, points: Array, square: Array) -> None:
    """Overwrite `square` with the distances between the rows of `points`, in any memory order."""
    count, features = points.shape
    known = np.zeros((count, -(-features // 64) * 8), np.uint8)  # A bit for each observed cell.
    for first, last in spans(features, _SLAB):
        slab = np.ascontiguousarray(points[:, first:last].T)
        known[:, first // 8 : -(-last // 8)] = np.packbits(~np.isnan(slab), axis=0).T
        _add_all_squares(pool, count, rows_in_piece(slab.size), (slab, first > 0, square))
    rows = rows_in_piece(count * (known.shape[1] + 50))
    _all_to_distances(pool, count, rows, (known.view(np.int64), features, square))
