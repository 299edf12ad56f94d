"""A dense matrix, and the narrow copy of it, in uint8 or float32, that the hot loops read."""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.vectors import (
    ALL_LANES,
    LANES,
    address,
    bits,
    count_lanes,
    floor,
    load_upto,
    prefetch,
    smallest,
    store,
    total,
    vector,
    where,
)

# Up to this many cells, one kernel call does a whole step. Beyond it, threads share the step.
SMALL = 2**21
UINT8, FLOAT32, FLOAT64 = range(3)
_AHEAD = 512  # How many values ahead to prefetch.
_CHUNK = 256  # Values that a summary may read again, from the first-level cache.


class Summary(NamedTuple):
    """What one pass over the values shows. A NaN counts as missing, and in no other field."""

    low: float
    high: float
    total: float
    missing: int
    integral: bool


class Storage(NamedTuple):
    """How the narrow copy holds a value x: as ``(x - offset) * scale``, in the given kind."""

    kind: int
    offset: float
    scale: float
    span: float


class Dense(NamedTuple):
    """`values` is (n, p). Of the padded copies, only the one that `storage` names is valid."""

    values: Array
    uint8: Array
    float32: Array
    storage: Storage


def allocate_dense(values: Array, storage: Storage) -> Dense:
    """Room for a narrow copy. Room for float32 also serves uint8, should the kind change."""
    n, width, kind = len(values), padded(values.shape[1]), storage.kind
    # `integer_products` reads uint8 two vectors at a time, so up to one beyond the last row.
    room = aligned((n * width * (1, 4, 0)[kind] + LANES,), np.uint8, zeroed=False)
    uint8 = np.ndarray((n * (kind != FLOAT64), width), np.uint8, room)
    singles = np.ndarray((n * (kind == FLOAT32), width), np.float32, room)
    return Dense(values, uint8, singles, storage)


@inner
def _prefetch_ahead(values: Pointer, j: int) -> None:
    """The CPU's own prefetching stops at each page of memory."""
    prefetch(values, j + _AHEAD)
    prefetch(values, j + _AHEAD + LANES // 2)


@inner
def rows_per_piece(p: int) -> int:
    """How many rows of length p make a piece of about SMALL cells."""
    return max(1, SMALL // max(p, 1))


@inner
def _summarize_piece(start: Pointer, size: int) -> Summary:
    """Missing cells and fractions are sought in further passes over a chunk, where needed."""
    low, high = vector(np.inf, np.float64), vector(-np.inf, np.float64)
    sums, missing, integral = vector(0.0, np.float64), 0, True
    for first in range(0, size, _CHUNK):
        last, before = min(first + _CHUNK, size), sums
        for j in range(first, last, LANES):
            _prefetch_ahead(start, j)
            x = load_upto(start, j, size, np.nan)
            low, high = where(x < low, x, low), where(x > high, x, high)
            sums += x
        if bits(sums == sums) != ALL_LANES:
            sums, missing = before, missing + last - first
            for j in range(first, last, LANES):
                x = load_upto(start, j, size, np.nan)
                sums += where(x == x, x, 0.0)
                missing -= count_lanes(bits(x == x))
        if integral:
            most = vector(0.0, np.float64)
            for j in range(first, last, LANES):
                x = load_upto(start, j, size, 0.0)
                most = where(x - floor(x) > most, x - floor(x), most)
            integral = not bits(most > 0.0)
    return Summary(smallest(low), -smallest(0.0 - high), total(sums), missing, integral)


@inner
def merge_summaries(one: Summary, other: Summary) -> Summary:
    return Summary(
        min(one.low, other.low),
        max(one.high, other.high),
        one.total + other.total,
        one.missing + other.missing,
        one.integral and other.integral,
    )


@kernel
def summarize(values: Array) -> Summary:
    """Summarise a C-ordered 2-D array.

    It goes piece by piece, so threads that share the pieces and merge them in order get these bits.
    """
    (n, p), result = values.shape, Summary(np.inf, -np.inf, 0.0, 0, True)
    rows = rows_per_piece(p)
    for first in range(0, n, rows):
        piece = _summarize_piece(address(values, first), min(rows, n - first) * p)
        result = merge_summaries(result, piece)
    return result


@inner
def fits_in_uint8(summary: Summary) -> bool:
    return summary.integral and summary.missing == 0 and summary.high - summary.low <= 255


def is_two_valued(summary: Summary) -> bool:
    """Whether every cell holds one of two neighbouring integers."""
    return fits_in_uint8(summary) and summary.high - summary.low <= 1


@inner
def choose_storage(summary: Summary, size: int) -> Storage:
    """uint8 where that is exact, no copy where cells are missing, and else float32."""
    span = summary.high - summary.low
    if fits_in_uint8(summary):
        return Storage(UINT8, summary.low, 1.0, span)
    if summary.missing:
        return Storage(FLOAT64, 0.0, 1.0, span)
    return Storage(FLOAT32, summary.total / size, math.ldexp(1.0, -math.frexp(span)[1]), span)


@kernel
def narrow(cells: Dense, first: int, last: int) -> None:
    """Fill rows ``first:last`` of the narrow copy. The padding becomes 0."""
    p = cells.values.shape[1]
    kind, offset, scale, _ = cells.storage
    for i in range(first, first if kind == FLOAT64 else last):
        row = address(cells.values, i)
        for j in range(0, p, LANES):
            _prefetch_ahead(row, j)
            x = (load_upto(row, j, p, offset) - offset) * scale
            if kind == UINT8:
                store(address(cells.uint8, i), j, vector(x, np.int32))
            else:
                store(address(cells.float32, i), j, x)
