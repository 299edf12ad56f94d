"""A symmetric matrix whose columns are brought up to date only when they are read.

A merge rewrites the new cluster's row but not its column, which would touch a cache line in every
row. A row catches up when it is next read, from the rows of the clusters born since. Most clusters
are gone by then. `links` holds those that live, oldest first, and for each slot the time of its
birth and of its last catching up, and its home: the place in the matrix where its row starts.
"""

import numpy as np

from ..compiler.jit import Array, Pointer, inner
from ..simd.vectors import address, advanced

_BY_AGE, _BORN, _CURRENT, _STATE, HOMES = range(5)
_LISTED, _CLOCK = range(2)


def allocate_links(count: int) -> Array:
    return np.zeros((5, count + 1), np.int64)


@inner
def reset_links(links: Array, square: Array) -> None:
    start, homes = address(links, 0), address(links, HOMES)
    for place in range(links.size):
        start[place] = 0
    for x in range(links.shape[1]):
        homes[x] = x * square.shape[1]


@inner
def current_row(square: Array, links: Array, x: int) -> Pointer:
    by_age, born = address(links, _BY_AGE), address(links, _BORN)
    current, state = address(links, _CURRENT), address(links, _STATE)
    homes, column = address(links, HOMES), advanced(address(square, 0), x)
    row, first = advanced(address(square, 0), homes[x]), state[_LISTED] if current[x] else 0
    while first and born[by_age[first - 1]] > current[x]:
        first -= 1
    for place in range(first, state[_LISTED]):  # The shorter this loop, the more loads overlap.
        row[by_age[place]] = column[homes[by_age[place]]]
    current[x] = state[_CLOCK]
    return row


@inner
def record_merge(links: Array, x: int, y: int) -> None:
    """Slot x is gone, and row y has been rewritten."""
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
