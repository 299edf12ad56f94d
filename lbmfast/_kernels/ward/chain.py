"""Ward's tree by the nearest-neighbour chain, with SciPy's rules for ties.

A chain starts at the lowest live slot. The previous element wins a tie, and otherwise the lowest
slot does. The merged cluster keeps the higher slot.
"""

from typing import Any, NamedTuple

import numpy as np

from ..machine.buffers import aligned, padded
from ..machine.jit import Array, implements, inner, kernel
from ..machine.simd import (
    LANES,
    address,
    bits,
    first_lane,
    load,
    smallest,
    sqrt,
    store,
    vector,
    where,
)
from .tree import Tree

ALL_SEARCHES = 2**62


class Chain(NamedTuple):
    """Each slot's cluster size (0 once absorbed), the chain, and its depth and lowest live slot."""

    sizes: Array
    stack: Array
    state: Array


def allocate_chain(count: int) -> Chain:
    return Chain(aligned((padded(count),)), np.zeros(count + 1, np.int64), np.zeros(2, np.int64))


def begin(metric: Any, count: int) -> None:
    """Make every observation a cluster."""
    raise TypeError("only kernels can call this")


def nearest(metric: Any, sizes: Any, x: int, previous: int, live: Any) -> tuple[int, float]:
    """The slot in ``range(*live)`` that is closest to x, and its distance. `previous` may be -1."""
    raise TypeError("only kernels can call this")


def join(metric: Any, sizes: Any, x: int, y: int, height: float, live: Any) -> None:
    """Merge slot x into slot y. `sizes` still holds the sizes of the two parts."""
    raise TypeError("only kernels can call this")


@kernel
def run_chain(metric: Any, chain: Chain, merges: int, searches: int, tree: Tree) -> int:
    """Go on from so many `merges` for at most so many `searches`, and return the merges made.

    The tree is whole after ``count - 1`` merges, and `chain` is then ready for another.
    """
    count, sizes, stack = tree.merged.size, address(chain.sizes, 0), address(chain.stack, 0)
    depth, lowest = chain.state[0], chain.state[1]
    if merges == depth == 0:
        lowest = 0
        for x in range(chain.sizes.size):
            sizes[x] = x < count
        begin(metric, count)
    while merges < count - 1 and searches > 0:
        if depth == 0:
            stack[0], depth = lowest, 1
        x, previous = stack[depth - 1], stack[depth - 2] if depth > 1 else -1
        if depth > count or sizes[x] == 0 or (previous >= 0 and sizes[previous] == 0):
            depth = 0  # Rounding can lead a chain back into itself, and leave a dead slot in it.
            continue
        searches -= 1
        y, height = nearest(metric, sizes, x, previous, (lowest, count))
        if y != previous:
            stack[depth], depth = y, depth + 1
            continue
        x, y, depth = min(x, y), max(x, y), depth - 2
        join(metric, sizes, x, y, height, (lowest, count))
        sizes[x], sizes[y] = 0.0, sizes[x] + sizes[y]
        tree.parents[x], tree.heights[x], tree.merged[merges] = y, height, x
        merges += 1
        while sizes[lowest] == 0:
            lowest += 1
    chain.state[0], chain.state[1] = depth if merges < count - 1 else 0, lowest
    return merges


class Distances(NamedTuple):
    """A square matrix of distances, which the chain overwrites.

    A merge rewrites the new cluster's row but not its column, which would touch a cache line in
    every row. A row catches up when it is next read, from the rows of the clusters born since. Most
    clusters are gone by then. `links` holds those that live, oldest first, and for each slot
    the time of its birth and of its last catching up.

    Division and square root share one slow unit. Most merges are small, so ``inverses[s - 2]``
    keeps 1 / (s + size) of every slot for the smallest merged sizes s.
    """

    square: Array
    links: Array
    inverses: Array


_BY_AGE, _BORN, _CURRENT, _STATE = range(4)
_LISTED, _CLOCK = range(2)


def allocate_distances(square: Array, count: int) -> Distances:
    return Distances(square, np.zeros((4, count + 1), np.int64), aligned((8, padded(count))))


@implements(begin, Distances)
def _begin(metric: Distances, count: int) -> None:
    links, state = metric.links, address(metric.links, _STATE)
    state[_LISTED] = state[_CLOCK] = 0
    for x in range(count):
        address(links, _BORN)[x] = address(links, _CURRENT)[x] = 0
        address(metric.square, x)[x] = np.inf
    for row in range(len(metric.inverses)):
        for j in range(0, count, LANES):
            store(address(metric.inverses, row), j, 1.0 / (row + 3))


@inner
def _current_row(metric: Distances, x: int) -> Any:
    by_age, born = address(metric.links, _BY_AGE), address(metric.links, _BORN)
    current, state = address(metric.links, _CURRENT), address(metric.links, _STATE)
    row, since, place = address(metric.square, x), current[x], state[_LISTED] - 1
    while place >= 0 and born[by_age[place]] > since:
        y = by_age[place]
        row[y] = address(metric.square, y)[x]
        place -= 1
    current[x] = state[_CLOCK]
    return row


@implements(nearest, Distances)
def _nearest(metric: Distances, sizes: Any, x: int, previous: int, live: Any) -> tuple[int, float]:
    start, count = live[0] & -LANES, live[1]
    row = _current_row(metric, x)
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
def _join(metric: Distances, sizes: Any, x: int, y: int, height: float, live: Any) -> None:
    start, count = live[0] & -LANES, live[1]
    from_x, from_y = _current_row(metric, x), _current_row(metric, y)
    nx, ny = sizes[x], sizes[y]
    stored = nx + ny - 2 < len(metric.inverses)
    inverses = address(metric.inverses, int(nx + ny) - 2 if stored else 0)
    for j in range(start, count, LANES):
        # Lance and Williams' update, in the order that gives SciPy's heights to the bit.
        ni, dx, dy = load(sizes, j), load(from_x, j), load(from_y, j)
        t = load(inverses, j) if stored else 1.0 / (nx + ny + ni)
        squares = (ni + nx) * t * dx * dx + (ni + ny) * t * dy * dy - ni * t * height * height
        store(from_y, j, sqrt(where(squares > 0.0, squares, 0.0)))
    from_y[y] = np.inf
    for row in range(len(metric.inverses)):
        address(metric.inverses, row)[y] = 1.0 / (row + 2 + nx + ny)

    links = metric.links
    by_age, born, state = address(links, _BY_AGE), address(links, _BORN), address(links, _STATE)
    for slot in (x, y):
        if born[slot]:
            place = state[_LISTED] = state[_LISTED] - 1
            moved = by_age[place]
            while moved != slot:
                place -= 1
                moved, by_age[place] = by_age[place], moved
    by_age[state[_LISTED]] = y
    state[_LISTED] += 1
    born[y] = address(links, _CURRENT)[y] = state[_CLOCK] = state[_CLOCK] + 1
