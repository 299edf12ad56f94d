"""Euclidean distances between rows or columns that have holes.

Features that either side lacks are left out, and the sum is scaled up to make up for them. A pair
with none in common gets NaN. Four pairs share each read.
"""

import math

import numpy as np

from ..machine.jit import Array, Pointer, Vector, inner, kernel
from ..machine.simd import LANES, address, fma, load_upto, sqrt, store, total, vector, where
from .observations import Observations
from .pieces import Workers, in_pieces, rows_in_piece
from .square import BAND, mirror_tile

# The sums of the squared gaps, and how many there were.
Sums = tuple[Vector, Vector]


@inner
def _add(sums: Sums, gap: Vector) -> Sums:
    squares, shared = sums
    return where(gap == gap, fma(gap, gap, squares), squares), where(
        gap == gap, shared + 1.0, shared
    )


@inner
def _four_from(first: int, count: int) -> tuple[int, int, int, int]:
    """The last observation stands in for those beyond it."""
    return first, min(first + 1, count - 1), min(first + 2, count - 1), min(first + 3, count - 1)


@inner
def _between_columns(points: Observations, i: int, j: int, distances: Array) -> None:
    """Measure four columns from i on against LANES from j on."""
    own, zero = _four_from(i, points.size), vector(0.0, np.float64)
    a = b = c = d = zero, zero
    for f in range(points.features):
        row = address(points.values, f)
        x = load_upto(row, j, points.size, 0.0)
        a, b = _add(a, x - row[own[0]]), _add(b, x - row[own[1]])
        c, d = _add(c, x - row[own[2]]), _add(d, x - row[own[3]])
    for k, (squares, shared) in enumerate((a, b, c, d)):
        store(address(distances, i + k), j, sqrt(squares * (points.features / shared)))


@inner
def _cells(points: Observations, i: int, f: int) -> Vector:
    return load_upto(address(points.values, i), f, points.features, np.nan)


@inner
def _between_rows(points: Observations, i: int, j: int, out: Pointer) -> None:
    """Measure row i against four from j on."""
    others, zero = _four_from(j, points.size), vector(0.0, np.float64)
    a = b = c = d = zero, zero
    for f in range(0, points.features, LANES):
        x = _cells(points, i, f)
        a, b = _add(a, x - _cells(points, others[0], f)), _add(b, x - _cells(points, others[1], f))
        c, d = _add(c, x - _cells(points, others[2], f)), _add(d, x - _cells(points, others[3], f))
    for k, (squares, shared) in enumerate((a, b, c, d)):
        out[j + k] = math.sqrt(total(squares) * (points.features / total(shared)))


@kernel
def _holed_bands(first: int, last: int, points: Observations, distances: Array) -> None:
    """Fill rows ``first:last`` of the lower triangle, and their mirror image."""
    for top in range(first, last, BAND):
        bottom = min(top + BAND, points.size)
        for left in range(0, top + 1, BAND):
            for j in range(left, min(left + BAND, bottom), LANES if points.by_columns else 4):
                if points.by_columns:
                    for i in range(max(top, j), bottom, 4):
                        _between_columns(points, i, j, distances)
                else:
                    for i in range(max(top, j), bottom):
                        _between_rows(points, i, j, address(distances, i))
            mirror_tile(distances, points.size, top, left)


_all_bands = in_pieces(_holed_bands)


def holed_distances(workers: Workers, points: Observations, distances: Array) -> None:
    rows = rows_in_piece(points.size * points.features)
    _all_bands(workers, points.size, rows, (points, distances))
