"""A dense matrix, and the narrow copy of it that the hot loops read."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..machine.buffers import aligned, padded
from ..machine.jit import Array, Pointer, inner, kernel
from ..machine.lanes import store_triples
from ..machine.simd import (
    LANES,
    address,
    floor,
    fma,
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
CODES, TRIPLES, SINGLES, DOUBLES = range(4)
# Three-byte integers count in steps of this, so that each fills the top of an int32.
TRIPLE_STEP = 256.0
# They pay once float32 would outgrow a second-level cache. If no value is more than this many
# standard deviations from the mean, they round less than the float32 sums that use them do.
_FEWEST_TRIPLES, _WIDEST_TRIPLES = 2**19, 8.0
FLAGS_AT_ONCE = 32 * LANES
_AHEAD = 512  # Values between the one in hand and the one asked of memory.


class Summary(NamedTuple):
    """What one pass over the values shows. NaN counts as a hole and as nothing else."""

    low: float
    high: float
    total: float
    squares: float
    holes: int
    integral: bool


class Storage(NamedTuple):
    """How the narrow copy holds a value x: as ``(x - offset) * scale``, in the given kind."""

    kind: int
    offset: float
    scale: float
    span: float


class Cells(NamedTuple):
    """`values` is (n, p). Of the padded copies, only the one that `storage` names is valid.

    Where `has_flags`, the codes are 0 or 1, and `flags` holds FLAGS_AT_ONCE of them in each vector
    of int32. Lane l has bit b set where the cell ``b * LANES + l`` of those is 0, since LLVM adds
    under a test for clear bits in fewer instructions than under one for set bits.
    """

    values: Array
    codes: Array
    triples: Array
    singles: Array
    flags: Array
    storage: Storage


def allocate_cells(values: Array, storage: Storage) -> Cells:
    """Room for a narrow copy. It also serves the narrower kinds, should the kind change."""
    n, width, kind = len(values), padded(values.shape[1]), storage.kind
    words = padded(width, FLAGS_AT_ONCE) // 32 if storage.span <= 1 and width > 4 * LANES else 0
    row_bytes = [width + 4 * words, 3 * width, 4 * width][: kind + 1] if kind < DOUBLES else [0]
    room = aligned((n * max(row_bytes) + LANES,), np.uint8, zeroed=False)  # Loads overhang.

    def view(of: int, length: int, dtype: Any, start: int = 0) -> Array:
        return np.ndarray((n * (of <= kind < DOUBLES), length), dtype, room, start)

    flags = view(CODES, words, np.int32)
    codes = view(CODES, width, np.uint8, flags.nbytes)
    triples, singles = view(TRIPLES, 3 * width, np.int8), view(SINGLES, width, np.float32)
    return Cells(values, codes, triples, singles, flags, storage)


@inner
def with_storage(cells: Cells, storage: Storage) -> Cells:
    """The same buffers, for values that are held otherwise. `narrow` must follow."""
    return Cells(cells.values, cells.codes, cells.triples, cells.singles, cells.flags, storage)


@inner
def has_flags(cells: Cells) -> bool:
    """Whether codes come with flags. Short rows get none, as they would outgrow the codes."""
    return cells.storage.span <= 1 and cells.flags.shape[1] > 0


@inner
def _ask_ahead(values: Pointer, j: int) -> None:
    """The CPU's own look-ahead stops at each page of memory."""
    prefetch(values, j + _AHEAD)
    prefetch(values, j + _AHEAD + LANES // 2)


@inner
def rows_per_piece(p: int) -> int:
    """How many rows of length p make a piece of about SMALL cells."""
    return max(1, SMALL // max(p, 1))


@inner
def _summarize_piece(start: Pointer, size: int) -> Summary:
    low, high = vector(np.inf, np.float64), vector(-np.inf, np.float64)
    sums = squares = seen = fraction = vector(0.0, np.float64)
    for j in range(0, size, LANES):
        _ask_ahead(start, j)
        x = load_upto(start, j, size, np.nan)
        low, high = where(x < low, x, low), where(x > high, x, high)
        sums, seen = where(x == x, sums + x, sums), where(x == x, seen + 1.0, seen)
        squares = where(x == x, fma(x, x, squares), squares)
        fraction = where(x > floor(x), vector(1.0, x), fraction)
    holes, integral = size - int(total(seen)), total(fraction) == 0
    return Summary(
        smallest(low), -smallest(0.0 - high), total(sums), total(squares), holes, integral
    )


@inner
def merge_summaries(one: Summary, other: Summary) -> Summary:
    return Summary(
        min(one.low, other.low),
        max(one.high, other.high),
        one.total + other.total,
        one.squares + other.squares,
        one.holes + other.holes,
        one.integral and other.integral,
    )


@kernel
def summarize(values: Array) -> Summary:
    """Summarise a C-ordered 2-D array.

    It goes piece by piece, so threads that share the pieces and merge them in order get these bits.
    """
    (n, p), result = values.shape, Summary(np.inf, -np.inf, 0.0, 0.0, 0, True)
    rows = rows_per_piece(p)
    for first in range(0, n, rows):
        piece = _summarize_piece(address(values, first), min(rows, n - first) * p)
        result = merge_summaries(result, piece)
    return result


@kernel
def choose_storage(summary: Summary, size: int) -> Storage:
    """Bytes where they are exact, no copy where there are holes, and else three bytes or four."""
    span = summary.high - summary.low
    if summary.integral and summary.holes == 0 and span <= 255:
        return Storage(CODES, summary.low, 1.0, span)
    if summary.holes:
        return Storage(DOUBLES, 0.0, 1.0, span)
    mean, mean_square = summary.total / size, summary.squares / size
    reach = max(summary.high - mean, mean - summary.low)
    # Beside a large offset the variance is lost to rounding, and then counts as 0.
    variance = mean_square * (1 - 1e-8) - mean**2
    if size >= _FEWEST_TRIPLES and reach**2 < _WIDEST_TRIPLES**2 * variance:
        return Storage(TRIPLES, mean, (2.0**31 - TRIPLE_STEP) / reach, span)
    return Storage(SINGLES, mean, math.ldexp(1.0, -math.frexp(span)[1]), span)


@kernel
def narrow(cells: Cells, first: int, last: int) -> None:
    """Fill rows ``first:last`` of the narrow copy. The padding becomes 0."""
    p = cells.values.shape[1]
    kind, offset, scale, _ = cells.storage
    for i in range(first, first if kind == DOUBLES else last):
        row, word = address(cells.values, i), vector(0, np.int32)
        for j in range(0, p, LANES):
            _ask_ahead(row, j)
            x = (load_upto(row, j, p, offset) - offset) * scale
            if kind == CODES:
                store(address(cells.codes, i), j, vector(x, np.int32))
                if has_flags(cells):
                    bit = j % FLAGS_AT_ONCE // LANES
                    word = (word if bit else word * 0) + vector(1.0 - x, np.int32) * (1 << bit)
                    store(address(cells.flags, i), j // FLAGS_AT_ONCE * LANES, word)
            elif kind == TRIPLES:
                rounded = vector(floor(x + TRIPLE_STEP / 2), np.int32)
                store_triples(address(cells.triples, i), j, rounded)
            else:
                store(address(cells.singles, i), j, x)
