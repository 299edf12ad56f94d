"""Cluster distances by Lance and Williams' update of a square matrix, with SciPy's arithmetic."""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, Vector, implements, inlined, inner
from ..simd.buffers import aligned, padded
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    bits,
    first_lane,
    fma,
    load,
    smallest,
    sqrt,
    store,
    vector,
    where,
)
from .chain import begin, join, nearest
from .lazy_rows import ROW_STARTS, allocate_history, current_row, record_merge, reset_history
from .square import half_of, integer_row

# What a search costs for each slot, in multiply-adds.
SEARCH_COST = 8
# The methods, by SciPy's names. Single linkage needs no update: `spanning` reads the square.
METHODS = ("ward", "average", "complete", "weighted", "single")
WARD, AVERAGE, COMPLETE, WEIGHTED, SINGLE = range(5)


class Distances(NamedTuple):
    """A square matrix of distances, which the chain overwrites, with the `history` of `lazy_rows`.

    `absent` is 0 for a live slot, and otherwise infinity. With `fused`, the update of the `method`
    rounds as in a SciPy whose compiler fused its multiply-adds.

    With `squared`, the matrix starts as the `integers` that `square` describes, and a slot gets
    its row of float64 when it is first read. ``free[1 : 1 + free[0]]`` is then a stack of the
    places where an unused row starts.
    """

    square: Array
    history: Array
    absent: Array
    integers: Array
    free: Array
    method: int
    fused: bool
    squared: bool


def allocate_distances(
    square: Array, count: int, method: int = WARD, fused: bool = False
) -> Distances:
    absent, free = aligned((padded(count),)), np.zeros(len(square) + 1, np.int64)
    integers = square.view(np.int32)
    return Distances(square, allocate_history(count), absent, integers, free, method, fused, False)


@inner
def _free_row(metric: Distances, start: int) -> None:
    free = address(metric.free, 0)
    free[0] += 1
    free[free[0]] = start


@inner
def _take_roots(metric: Distances, x: int, live: Span) -> None:
    """Give slot x a row of float64, with the square roots of its integers.

    A free row is always left, since two slots that have rows give up the one that they shared.
    """
    row_starts, free = address(metric.history, ROW_STARTS), address(metric.free, 0)
    row_starts[x], half = free[free[0]], half_of(live[1])
    free[0] -= 1
    squares = integer_row(metric.integers, half, x)
    row = advanced(address(metric.square, 0), row_starts[x])
    for j in range(live[0] & -LANES, live[1], LANES):
        store(row, j, sqrt(vector(load(squares, j), np.float64)))
    row[x] = np.inf
    partner = x + half if x < half else x - half
    if partner >= live[1] or row_starts[partner] >= 0:
        _free_row(metric, min(x, partner) * metric.square.shape[1])


@implements(begin, Distances)
def _begin(metric: Distances, count: int) -> None:
    reset_history(metric.history, metric.square)
    for x in range(count):
        if metric.squared:
            address(metric.history, ROW_STARTS)[x] = -1
        else:
            address(metric.square, x)[x] = np.inf
            for j in range(count, (count + LANES - 1) & -LANES):
                address(metric.square, x)[j] = 0.0  # A stray subnormal would slow a whole vector.
    metric.free[0], half = 0, half_of(count)
    for row in range(2 * half, half - 1, -1):
        _free_row(metric, row * metric.square.shape[1])
    for x in range(metric.absent.size):
        address(metric.absent, 0)[x] = 0.0 if x < count else np.inf


@implements(nearest, Distances)
def _nearest(
    metric: Distances, sizes: Pointer, x: int, previous: int, live: Span
) -> tuple[int, float]:
    start, count = live[0] & -LANES, live[1]
    if address(metric.history, ROW_STARTS)[x] < 0:
        _take_roots(metric, x, live)
    row = current_row(metric.square, metric.history, x)
    best, absent = vector(np.inf, np.float64), address(metric.absent, 0)
    for j in range(start, count, LANES):
        candidates = load(row, j) + load(absent, j)
        best = where(candidates < best, candidates, best)
    distance = smallest(best)
    if previous >= 0 and not row[previous] > distance:
        return previous, distance
    found, lanes = count, bits(best == distance)
    while lanes:
        j, lanes = start + first_lane(lanes), lanes & (lanes - 1)
        while j < found and row[j] + absent[j] != distance:
            j += LANES
        found = min(found, j)
    return found, distance


@inlined
def _ward_update(
    to_x: Vector, to_y: Vector, ni: Vector, merge: tuple[float, float, float], fused: bool
) -> Vector:
    """The distances from clusters of sizes `ni` to the union of x and y.

    `merge` holds the sizes of x and y and the distance between them. The order of the operations
    is SciPy's, and gives its heights to the bit.
    """
    nx, ny, height = merge
    t = 1.0 / (nx + ny + ni)
    of_x, of_y, of_both = (ni + nx) * t * to_x, (ni + ny) * t * to_y * to_y, ni * t * height
    if fused:
        squares = fma(of_both, -height, fma(of_x, to_x, of_y))
    else:
        squares = of_x * to_x + of_y - of_both * height
    return sqrt(where(squares > 0.0, squares, 0.0))


@inlined
def _mean_update(to_x: Vector, to_y: Vector, nx: float, ny: float, fused: bool) -> Vector:
    """The mean of the distances to x and to y, with these weights."""
    return (fma(nx, to_x, ny * to_y) if fused else nx * to_x + ny * to_y) / (nx + ny)


@implements(join, Distances)
def _join(metric: Distances, sizes: Pointer, x: int, y: int, height: float, live: Span) -> None:
    from_x = current_row(metric.square, metric.history, x)
    from_y = current_row(metric.square, metric.history, y)
    nx, ny = (1.0, 1.0) if metric.method == WEIGHTED else (sizes[x], sizes[y])
    for j in range(live[0] & -LANES, live[1], LANES):
        to_x, to_y = load(from_x, j), load(from_y, j)
        if metric.method == WARD:
            to_both = _ward_update(to_x, to_y, load(sizes, j), (nx, ny, height), metric.fused)
        elif metric.method == COMPLETE:
            to_both = where(to_x > to_y, to_x, to_y)
        else:
            to_both = _mean_update(to_x, to_y, nx, ny, metric.fused)
        store(from_y, j, to_both)
    from_y[y] = address(metric.absent, 0)[x] = np.inf
    record_merge(metric.history, x, y)
    if metric.squared:
        _free_row(metric, address(metric.history, ROW_STARTS)[x])
