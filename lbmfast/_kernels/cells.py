"""A dense matrix, and the narrow copy of it that the hot loops read."""

import math
from typing import NamedTuple

import numpy as np

from .buffers import aligned, padded
from .jit import Array, kernel
from .simd import LANES, address, bits, floor, load_upto, smallest, store, total, vector, where

CODES, SINGLES, DOUBLES = range(3)


class Summary(NamedTuple):
    """What one pass over the values shows. NaN counts as a hole and as nothing else."""

    low: float
    high: float
    total: float
    holes: int
    integral: bool


class Storage(NamedTuple):
    """How the narrow copy holds a value x: as ``(x - offset) * scale``, in the given kind."""

    kind: int
    offset: float
    scale: float
    span: float


class Cells(NamedTuple):
    """`values` is (n, p). Of the two padded copies, only the one that `storage` names is valid.

    Where the codes are all 0 or 1, `flags` holds them as well, LANES to a word.
    """

    values: Array
    codes: Array
    singles: Array
    flags: Array
    storage: Storage


def allocate_cells(values: Array, storage: Storage) -> Cells:
    """Room for a narrow copy. Space for float32 also serves codes, should the kind change."""
    n, width = len(values), padded(values.shape[1])
    singles = aligned((n * (storage.kind == SINGLES), width), np.float32, zeroed=False)
    if storage.kind == SINGLES:
        room = singles
    else:
        n *= storage.kind == CODES
        room = aligned((n, width + width // 8), np.uint8, zeroed=False)
    codes = np.ndarray((n, width), np.uint8, room)
    flags = np.ndarray((n, width // LANES), np.uint16, room, codes.size)
    return Cells(values, codes, singles, flags, storage)


@kernel
def summarize(values: Array) -> Summary:
    """Summarise a C-ordered 2-D array."""
    size, start = values.size, address(values, 0)
    low, high = vector(np.inf, np.float64), vector(-np.inf, np.float64)
    sums = seen = fraction = vector(0.0, np.float64)
    for j in range(0, size, LANES):
        x = load_upto(start, j, size, np.nan)
        low, high = where(x < low, x, low), where(x > high, x, high)
        sums, seen = where(x == x, sums + x, sums), where(x == x, seen + 1.0, seen)
        fraction = where(x > floor(x), x * x + 1.0, fraction)
    holes = size - int(total(seen))
    return Summary(smallest(low), -smallest(0.0 - high), total(sums), holes, total(fraction) == 0)


@kernel
def choose_storage(summary: Summary, size: int) -> Storage:
    """Bytes where they are exact, no copy where there are holes, and else float32 near 1."""
    span = summary.high - summary.low
    if summary.integral and summary.holes == 0 and span <= 255:
        return Storage(CODES, summary.low, 1.0, span)
    if summary.holes:
        return Storage(DOUBLES, 0.0, 1.0, span)
    scale = math.ldexp(1.0, -math.frexp(span)[1])
    return Storage(SINGLES, summary.total / size, scale, span)


@kernel
def narrow(cells: Cells, first: int, last: int) -> None:
    """Fill rows ``first:last`` of the narrow copy. The padding becomes 0."""
    p = cells.values.shape[1]
    kind, offset, scale, _ = cells.storage
    for i in range(first, first if kind == DOUBLES else last):
        row = address(cells.values, i)
        for j in range(0, p, LANES):
            x = (load_upto(row, j, p, offset) - offset) * scale
            if kind == CODES:
                store(address(cells.codes, i), j, vector(x, np.int32))
                address(cells.flags, i)[j // LANES] = bits(x > 0.0)
            else:
                store(address(cells.singles, i), j, x)
