"""The screen's float64 centroids, each held as the observation in its slot plus an offset.

The gap between two is then accurate relative to the clusters' own spread, however far they lie
from the origin and from the rest of the data.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Vector, inner
from ..simd.buffers import padded
from ..simd.padded import fill
from ..simd.vectors import LANES, address, fma, load, load_upto, store, total, vector


class Offsets(NamedTuple):
    """Slot x has the offset ``values[rows[x]]``. Single observations share row 0, of zeros.

    ``free[1 : 1 + free[0]]`` is a stack of the rows that are not in use.
    """

    values: Array
    rows: Array
    free: Array


def offsets_shape(count: int, features: int) -> tuple[int, int]:
    """At most half as many clusters as there are observations can have two members or more."""
    return 1 + count // 2, padded(features)


def allocate_offsets(count: int, values: Array) -> Offsets:
    return Offsets(values, np.zeros(count, np.int64), np.zeros(len(values), np.int64))


@inner
def reset_offsets(offsets: Offsets) -> None:
    rows, free = address(offsets.rows, 0), address(offsets.free, 0)
    fill(address(offsets.values, 0), 0.0, offsets.values.shape[1])
    for x in range(offsets.rows.size):
        rows[x] = 0
    for place in range(offsets.free.size):
        free[place] = offsets.free.size - max(place, 1)


@inner
def _parts(points: Array, offsets: Offsets, x: int) -> tuple[Pointer, Pointer]:
    return address(points, x), address(offsets.values, address(offsets.rows, 0)[x])


@inner
def _gap(one: tuple[Pointer, Pointer], other: tuple[Pointer, Pointer], f: int, end: int) -> Vector:
    between = load_upto(one[0], f, end, 0.0) - load_upto(other[0], f, end, 0.0)
    return between + (load(one[1], f) - load(other[1], f))


@inner
def squared_gap(points: Array, offsets: Offsets, x: int, y: int) -> float:
    """The squared distance between two centroids. `points` has a row for each observation."""
    one, other = _parts(points, offsets, x), _parts(points, offsets, y)
    squares = vector(0.0, np.float64)
    for f in range(0, points.shape[1], LANES):
        gap = _gap(one, other, f, points.shape[1])
        squares = fma(gap, gap, squares)
    return total(squares)


@inner
def merge_centroids(points: Array, offsets: Offsets, x: int, y: int, share: float) -> None:
    """Move centroid y by this `share` of the way to centroid x, which is then gone."""
    rows, free = address(offsets.rows, 0), address(offsets.free, 0)
    one, other = _parts(points, offsets, x), _parts(points, offsets, y)
    if rows[x]:
        free[0] += 1
        free[free[0]] = rows[x]
    if not rows[y]:
        rows[y] = free[free[0]]
        free[0] -= 1
    out = address(offsets.values, rows[y])
    for f in range(0, points.shape[1], LANES):
        store(out, f, fma(share, _gap(one, other, f, points.shape[1]), load(other[1], f)))
