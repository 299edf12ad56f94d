"""Ward's distances by Lance and Williams' update of a square matrix, with SciPy's arithmetic."""

from typing import NamedTuple

import numpy as np

from ..machine.buffers import aligned, padded
from ..machine.jit import Array, Pointer, Span, implements
from ..machine.simd import (
    LANES,
    address,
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
from .lazy_rows import allocate_links, current_row, record_merge, reset_links

# What a search costs for each slot, in multiply-adds.
SEARCH_COST = 8


class Distances(NamedTuple):
    """A square matrix of distances, which the chain overwrites, with the `links` of `lazy_rows`.

    Division and square root share one slow unit. Most merges are small, so ``inverses[s - 2]``
    keeps 1 / (s + size) of every slot for the smallest merged sizes s.

    With `fused`, the update rounds as in a SciPy whose compiler fused its multiply-adds.
    """

    square: Array
    links: Array
    inverses: Array
    fused: bool


def allocate_distances(square: Array, count: int, fused: bool = False) -> Distances:
    return Distances(square, allocate_links(count), aligned((8, padded(count))), fused)


@implements(begin, Distances)
def _begin(metric: Distances, count: int) -> None:
    reset_links(metric.links)
    for x in range(count):
        address(metric.square, x)[x] = np.inf
    for row in range(len(metric.inverses)):
        for j in range(0, count, LANES):
            store(address(metric.inverses, row), j, 1.0 / (row + 3))


@implements(nearest, Distances)
def _nearest(
    metric: Distances, sizes: Pointer, x: int, previous: int, live: Span
) -> tuple[int, float]:
    start, count = live[0] & -LANES, live[1]
    row = current_row(metric.square, metric.links, x)
    best = vector(np.inf, np.float64)
    for j in range(start, count, LANES):
        candidates = where(load(sizes, j) > 0.0, load(row, j), np.inf)
        best = where(candidates < best, candidates, best)
    distance = smallest(best)
    if previous < 0 or row[previous] > distance:
        for j in range(start, count, LANES):
            found = bits(load(row, j) == distance) & bits(load(sizes, j) > 0.0)
            if found:
                return j + first_lane(found), distance
    return previous, distance


@implements(join, Distances)
def _join(metric: Distances, sizes: Pointer, x: int, y: int, height: float, live: Span) -> None:
    start, count = live[0] & -LANES, live[1]
    from_x, from_y = (
        current_row(metric.square, metric.links, x),
        current_row(metric.square, metric.links, y),
    )
    nx, ny = sizes[x], sizes[y]
    stored = nx + ny - 2 < len(metric.inverses)
    inverses = address(metric.inverses, int(nx + ny) - 2 if stored else 0)
    for j in range(start, count, LANES):
        # Lance and Williams' update, in the order that gives SciPy's heights to the bit.
        ni, dx, dy = load(sizes, j), load(from_x, j), load(from_y, j)
        t = load(inverses, j) if stored else 1.0 / (nx + ny + ni)
        of_x, of_y, of_both = (ni + nx) * t * dx, (ni + ny) * t * dy * dy, ni * t * height
        if metric.fused:
            squares = fma(of_both, -height, fma(of_x, dx, of_y))
        else:
            squares = of_x * dx + of_y - of_both * height
        store(from_y, j, sqrt(where(squares > 0.0, squares, 0.0)))
    from_y[y] = np.inf
    for row in range(len(metric.inverses)):
        address(metric.inverses, row)[y] = 1.0 / (row + 2 + nx + ny)
    record_merge(metric.links, x, y)
