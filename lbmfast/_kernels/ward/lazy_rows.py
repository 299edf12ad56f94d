"""A symmetric matrix whose columns are brought up to date only when they are read.

A merge rewrites the new cluster's row but not its column, which would touch a cache line in every
row. A row catches up when it is next read, from the rows of the clusters made since. Most of those
have been absorbed by then.

`history` has five rows: the live merged clusters, oldest first; for each slot, the time when its
cluster was made, and the time when its row last caught up; the length of the first row, and the
clock; and for each slot, the place in the matrix where its row starts.
"""

import numpy as np

from ..compiler.jit import Array, Pointer, inner
from ..simd.vectors import address, advanced

_BY_AGE, _BORN, _CURRENT, _STATE, ROW_STARTS = range(5)
_LISTED, _CLOCK = range(2)


def allocate_history(count: int) -> Array:
    return np.zeros((5, count + 1), np.int64)


@inner
def reset_history(history: Array, square: Array) -> None:
    start, row_starts = address(history, 0), address(history, ROW_STARTS)
    for place in range(history.size):
        start[place] = 0
    for x in range(history.shape[1]):
        row_starts[x] = x * square.shape[1]


@inner
def current_row(square: Array, history: Array, x: int) -> Pointer:
    by_age, born = address(history, _BY_AGE), address(history, _BORN)
    current, state = address(history, _CURRENT), address(history, _STATE)
    row_starts, column = address(history, ROW_STARTS), advanced(address(square, 0), x)
    row, first = advanced(address(square, 0), row_starts[x]), state[_LISTED] if current[x] else 0
    while first and born[by_age[first - 1]] > current[x]:
        first -= 1
    for place in range(first, state[_LISTED]):  # The shorter this loop, the more loads overlap.
        row[by_age[place]] = column[row_starts[by_age[place]]]
    current[x] = state[_CLOCK]
    return row


@inner
def record_merge(history: Array, x: int, y: int) -> None:
    """Slot x is gone, and row y has been rewritten."""
    by_age, born = address(history, _BY_AGE), address(history, _BORN)
    state = address(history, _STATE)
    for slot in (x, y):
        if born[slot]:
            place = state[_LISTED] = state[_LISTED] - 1
            moved = by_age[place]
            while moved != slot:
                place -= 1
                moved, by_age[place] = by_age[place], moved
    by_age[state[_LISTED]] = y
    state[_LISTED] += 1
    born[y] = address(history, _CURRENT)[y] = state[_CLOCK] = state[_CLOCK] + 1
