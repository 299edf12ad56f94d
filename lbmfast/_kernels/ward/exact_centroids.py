"""Centroids in float64, each held as the observation in its slot plus an offset.

The gap between two is then accurate relative to the clusters' own spread, however far they lie
from the origin and from the rest of the data.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Vector, inner
from ..simd.buffers import padded
from ..simd.padded import fill
from ..simd.vectors import LANES, address, fma, load, load_upto, store, total, vector


class ExactCentroids(NamedTuple):
    """Slot x has the offset ``offsets[homes[x]]``. Single observations share row 0, of zeros.

    If `in_place`, the observations are a copy in ``offsets[1:]``, and an offset takes the row of
    one that was absorbed. Otherwise ``spare[1 : 1 + spare[0]]`` is a stack of the unused rows.
    """

    offsets: Array
    homes: Array
    spare: Array
    in_place: bool


def offsets_shape(count: int, features: int, in_place: bool) -> tuple[int, int]:
    return 1 + (count if in_place else count // 2), padded(features)


def allocate_exact(count: int, offsets: Array, in_place: bool) -> ExactCentroids:
    homes, spare = np.zeros(count, np.int64), np.zeros(len(offsets), np.int64)
    return ExactCentroids(offsets, homes, spare, in_place)


@inner
def reset_centroids(centroids: ExactCentroids) -> None:
    homes, spare, rows = (
        address(centroids.homes, 0),
        address(centroids.spare, 0),
        centroids.spare.size,
    )
    fill(address(centroids.offsets, 0), 0.0, centroids.offsets.shape[1])
    for x in range(centroids.homes.size):
        homes[x] = 0
    for place in range(rows):
        spare[place] = rows - max(place, 1)


@inner
def _parts(rows: Array, centroids: ExactCentroids, x: int) -> tuple[Pointer, Pointer]:
    return address(rows, x), address(centroids.offsets, address(centroids.homes, 0)[x])


@inner
def _gap(one: tuple[Pointer, Pointer], other: tuple[Pointer, Pointer], f: int, end: int) -> Vector:
    between = load_upto(one[0], f, end, 0.0) - load_upto(other[0], f, end, 0.0)
    return between + (load(one[1], f) - load(other[1], f))


@inner
def squared_gap(rows: Array, centroids: ExactCentroids, x: int, y: int) -> float:
    one, other = _parts(rows, centroids, x), _parts(rows, centroids, y)
    squares = vector(0.0, np.float64)
    for f in range(0, rows.shape[1], LANES):
        gap = _gap(one, other, f, rows.shape[1])
        squares = fma(gap, gap, squares)
    return total(squares)


@inner
def merge_centroids(rows: Array, centroids: ExactCentroids, x: int, y: int, share: float) -> None:
    """Move centroid y by this `share` of the way to centroid x, which is then gone."""
    homes, spare = address(centroids.homes, 0), address(centroids.spare, 0)
    one, other = _parts(rows, centroids, x), _parts(rows, centroids, y)
    if centroids.in_place:
        homes[y] = homes[y] or x + 1
    else:
        if homes[x]:
            spare[0] += 1
            spare[spare[0]] = homes[x]
        if not homes[y]:
            homes[y] = spare[spare[0]]
            spare[0] -= 1
    out = address(centroids.offsets, homes[y])
    for f in range(0, rows.shape[1], LANES):
        store(out, f, fma(share, _gap(one, other, f, rows.shape[1]), load(other[1], f)))
