"""Euclidean distances between rows or columns that have holes.

Features that either side lacks are left out, and the sum is scaled up to make up for them. A pair
with none in common gets NaN. A few pairs share each read.
"""

import math

import numpy as np

from ..compiler.jit import Array, Pointer, Vector, inner, kernel
from ..simd.lanes import has_avx512
from ..simd.vectors import (
    LANES,
    address,
    count_lanes,
    fma,
    load,
    load_upto,
    store,
    total,
    vector,
    where,
)
from .observations import Observations, strides
from .pieces import Workers, in_pieces, rows_in_piece
from .square import BAND, mirror_tile

_SLAB = 32  # A tile's columns stay in the first-level cache for so many rows.


@inner
def _pairs_at_once() -> int:
    """How many pairs' sums fit in the registers. It does not affect their bits."""
    return 4 if has_avx512() else 2


@inner
def _add(squares: Vector, gap: Vector) -> Vector:
    known = where(gap == gap, gap, 0.0)
    return fma(known, known, squares)


@inner
def _four_from(first: int, count: int) -> tuple[int, int, int, int]:
    """The last observation stands in for those beyond it."""
    return first, min(first + 1, count - 1), min(first + 2, count - 1), min(first + 3, count - 1)


@inner
def _between_columns(points: Observations, i: int, j: int, first: int, out: Array) -> None:
    """Add a slab's squared gaps from a few columns from i on, to LANES from j on."""
    own = _four_from(i, points.size)
    a = b = c = d = vector(0.0, np.float64)
    if first:
        a, b = load(address(out, own[0]), j), load(address(out, own[1]), j)
        c, d = load(address(out, own[2]), j), load(address(out, own[3]), j)
    for f in range(first, min(first + _SLAB, points.features)):
        row = address(points.values, f)
        x = load_upto(row, j, points.size, 0.0)
        a, b = _add(a, x - row[own[0]]), _add(b, x - row[own[1]])
        c, d = _add(c, x - row[own[2]]), _add(d, x - row[own[3]])
    store(address(out, i), j, a), store(address(out, i + 1), j, b)
    if has_avx512():
        store(address(out, i + 2), j, c), store(address(out, i + 3), j, d)


@inner
def _cells(points: Observations, i: int, f: int) -> Vector:
    return load_upto(address(points.values, i), f, points.features, np.nan)


@inner
def _between_rows(points: Observations, i: int, j: int, out: Pointer) -> None:
    """Sum the squared gaps of row i to a few from j on."""
    others = _four_from(j, points.size)
    a = b = c = d = vector(0.0, np.float64)
    for f in range(0, points.features, LANES):
        x = _cells(points, i, f)
        a, b = _add(a, x - _cells(points, others[0], f)), _add(b, x - _cells(points, others[1], f))
        c, d = _add(c, x - _cells(points, others[2], f)), _add(d, x - _cells(points, others[3], f))
    out[j], out[j + 1] = total(a), total(b)
    if has_avx512():
        out[j + 2], out[j + 3] = total(c), total(d)


@kernel
def _mark_known(points: Observations, known: Array) -> None:
    """Set bit ``f % 64`` of ``known[i, f // 64]`` where observation i has feature f."""
    start, (across, along) = address(points.values, 0), strides(points)
    for w in range(known.shape[1]):
        for i in range(points.size):
            word = 0
            for f in range(64 * w, min(64 * w + 64, points.features)):
                x = start[i * across + f * along]
                word |= int(x == x) << (f & 63)
            known[i, w] = word


@kernel
def _holed_bands(
    first: int, last: int, points: Observations, known: Array, distances: Array
) -> None:
    """Fill rows ``first:last`` of the lower triangle, and their mirror image."""
    for top in range(first, last, BAND):
        bottom = min(top + BAND, points.size)
        for left in range(0, top + 1, BAND):
            right = min(left + BAND, bottom)
            if points.by_columns:
                for f in range(0, points.features, _SLAB):
                    for j in range(left, right, LANES):
                        for i in range(max(top, j), bottom, _pairs_at_once()):
                            _between_columns(points, i, j, f, distances)
            else:
                for j in range(left, right, _pairs_at_once()):
                    for i in range(max(top, j), bottom):
                        _between_rows(points, i, j, address(distances, i))
            for i in range(top, bottom):
                row, own = address(distances, i), address(known, i)
                for j in range(left, min(right, i)):
                    shared = 0
                    for w in range(known.shape[1]):
                        shared += count_lanes(own[w] & address(known, j)[w])
                    row[j] = math.sqrt(row[j] * (points.features / shared))
            mirror_tile(distances, points.size, top, left)


_all_bands = in_pieces(_holed_bands)


def holed_distances(workers: Workers, points: Observations, distances: Array) -> None:
    known = np.empty((points.size, -(-points.features // 64)), np.int64)
    _mark_known(points, known)
    rows = rows_in_piece(points.size * points.features)
    _all_bands(workers, points.size, rows, (points, known, distances))
