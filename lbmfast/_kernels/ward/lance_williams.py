"""Ward's distances by Lance and Williams' update of a square matrix, with SciPy's arithmetic."""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, implements, inlined, inner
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
from .lazy_rows import HOMES, allocate_links, current_row, record_merge, reset_links
from .square import half_of, integer_row

# What a search costs for each slot, in multiply-adds.
SEARCH_COST = 8
_STORED = 8  # The merged sizes whose inverses are kept.


class Distances(NamedTuple):
    """A square matrix of distances, which the chain overwrites, with the `links` of `lazy_rows`.

    Division and square root share one slow unit. Most merges are small, so ``inverses[s - 2]``
    keeps 1 / (s + size) of every slot for the smallest merged sizes s. Its last row serves the
    other sizes in turn. `absent` is 0 for a live slot, and otherwise infinity.

    With `fused`, the update rounds as in a SciPy whose compiler fused its multiply-adds. With
    `squared`, the matrix starts as `integers`, and a slot has no home until it is first read.
    ``spare[1 : 1 + spare[0]]`` is then a stack of the rows that are free.
    """

    square: Array
    links: Array
    inverses: Array
    absent: Array
    integers: Array
    spare: Array
    fused: bool
    squared: bool


def allocate_distances(square: Array, count: int, fused: bool = False) -> Distances:
    links, rows = allocate_links(count), aligned((_STORED + 2, padded(count)))
    spare = np.zeros(len(square) + 1, np.int64)
    return Distances(square, links, rows[1:], rows[0], square.view(np.int32), spare, fused, False)


@inner
def _release(metric: Distances, home: int) -> None:
    spare = address(metric.spare, 0)
    spare[0] += 1
    spare[spare[0]] = home


@inner
def _take_roots(metric: Distances, x: int, live: Span) -> None:
    """Give slot x a home, with its distances from the observations.

    A free row is always left, since two slots that have homes give up the row that they shared.
    """
    homes, spare, half = address(metric.links, HOMES), address(metric.spare, 0), half_of(live[1])
    homes[x] = spare[spare[0]]
    spare[0] -= 1
    squares, row = (
        integer_row(metric.integers, half, x),
        advanced(address(metric.square, 0), homes[x]),
    )
    for j in range(live[0] & -LANES, live[1], LANES):
        store(row, j, sqrt(vector(load(squares, j), np.float64)))
    row[x] = np.inf
    partner = x + half if x < half else x - half
    if partner >= live[1] or homes[partner] >= 0:
        _release(metric, min(x, partner) * metric.square.shape[1])


@implements(begin, Distances)
def _begin(metric: Distances, count: int) -> None:
    reset_links(metric.links, metric.square)
    for x in range(count):
        if metric.squared:
            address(metric.links, HOMES)[x] = -1
        else:
            address(metric.square, x)[x] = np.inf
            for j in range(count, (count + LANES - 1) & -LANES):
                address(metric.square, x)[j] = 0.0  # A stray subnormal would slow a whole vector.
    metric.spare[0], half = 0, half_of(count)
    for home in range(2 * half, half - 1, -1):
        _release(metric, home * metric.square.shape[1])
    for row in range(_STORED):
        for j in range(0, count, LANES):
            store(address(metric.inverses, row), j, 1.0 / (row + 3))
    for x in range(metric.absent.size):
        address(metric.absent, 0)[x] = 0.0 if x < count else np.inf


@implements(nearest, Distances)
def _nearest(
    metric: Distances, sizes: Pointer, x: int, previous: int, live: Span
) -> tuple[int, float]:
    start, count = live[0] & -LANES, live[1]
    if address(metric.links, HOMES)[x] < 0:
        _take_roots(metric, x, live)
    row = current_row(metric.square, metric.links, x)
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
def _update(
    rows: tuple[Pointer, Pointer, Pointer, Pointer],
    merge: tuple[float, float, float],
    span: Span,
    fused: bool,
) -> None:
    """Lance and Williams' update, in the order that gives SciPy's heights to the bit."""
    (sizes, inverses, from_x, from_y), (nx, ny, height) = rows, merge
    for j in range(span[0], span[1], LANES):
        ni, t, dx, dy = load(sizes, j), load(inverses, j), load(from_x, j), load(from_y, j)
        of_x, of_y, of_both = (ni + nx) * t * dx, (ni + ny) * t * dy * dy, ni * t * height
        if fused:
            squares = fma(of_both, -height, fma(of_x, dx, of_y))
        else:
            squares = of_x * dx + of_y - of_both * height
        store(from_y, j, sqrt(where(squares > 0.0, squares, 0.0)))


@implements(join, Distances)
def _join(metric: Distances, sizes: Pointer, x: int, y: int, height: float, live: Span) -> None:
    span, nx, ny = (live[0] & -LANES, live[1]), sizes[x], sizes[y]
    from_x = current_row(metric.square, metric.links, x)
    from_y = current_row(metric.square, metric.links, y)
    inverses = address(metric.inverses, min(int(nx + ny) - 2, _STORED))
    if nx + ny - 2 >= _STORED:
        for j in range(span[0], span[1], LANES):
            store(inverses, j, 1.0 / (nx + ny + load(sizes, j)))
    # A branch inside the loop would keep more vectors alive than AVX2 has registers.
    if metric.fused:
        _update((sizes, inverses, from_x, from_y), (nx, ny, height), span, np.True_)
    else:
        _update((sizes, inverses, from_x, from_y), (nx, ny, height), span, np.False_)
    from_y[y] = address(metric.absent, 0)[x] = np.inf
    for row in range(_STORED):
        address(metric.inverses, row)[y] = 1.0 / (row + 2 + nx + ny)
    record_merge(metric.links, x, y)
    if metric.squared:
        _release(metric, address(metric.links, HOMES)[x])
