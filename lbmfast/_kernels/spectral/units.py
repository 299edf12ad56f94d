"""The units in which the spectral clusterer's float32 copy holds a matrix's values."""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, inner, kernel
from ..simd.vectors import address, prefetch
from ..storage.dense import Summary


class Units(NamedTuple):
    """The copy holds a value x as ``(x - offset) * scale``, once x is clipped to [low, high]."""

    offset: float
    scale: float
    low: float
    high: float


@inner
def converted(x: float, units: Units) -> float:
    x = units.low if x < units.low else x
    x = units.high if x > units.high else x
    return (x - units.offset) * units.scale


@kernel
def copy_in_order(values: Array, units: Units, rows: Array, columns: Array, out: Array) -> None:
    """Overwrite `out` with the cells at the listed rows and columns."""
    order = address(columns, 0)
    for i in range(rows.size):
        source, target = address(values, rows[i]), address(out, i)
        following = address(values, rows[min(i + 1, rows.size - 1)])
        for j in range(columns.size):
            prefetch(following, j)
            target[j] = converted(source[order[j]], units)


@kernel
def convert(values: Array, units: Units, out: Array) -> None:
    """Overwrite `out` with a sparse matrix's stored values."""
    for e in range(values.size):
        out[e] = converted(values[e], units)


@inner
def replace_top(heap: Pointer, size: int, x: float) -> None:
    """Replace the largest number of a max-heap by x."""
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and heap[child + 1] > heap[child]
        if heap[child] <= x:
            break
        heap[place], place = heap[child], child
    heap[place] = x


def allocate_extremes(n: int, p: int) -> Array:
    """Room for the m + 1 lowest cells and as many highest, where m is half of the shorter side."""
    return np.empty((2, min(n, p) // 2 + 1))


@kernel
def winsorised_range(
    stored: Array, span: Span, zeros: int, summary: Summary, extremes: Array
) -> tuple[float, float]:
    """The range to which cells are winsorised, since one outlier could dominate a sum of squares.

    Drop the m lowest and the m highest cells, where m is half of the shorter side, and let the rest
    span [a, b]. Cells are clipped to [a - (b - a), b + (b - a)], unless a equals b. Zeros are never
    clipped.

    The answer covers `zeros` cells of 0, and the flattened `stored` up to the end of the span.
    `extremes` carries the lowest and the negated highest from span to span, as two heaps.
    """
    cells, count = address(stored, 0), extremes.shape[1]
    lowest, highest = address(extremes, 0), address(extremes, 1)
    for t in range(count if span[0] == 0 else 0):
        lowest[t] = highest[t] = np.inf if t < count - zeros else 0.0
    lower, upper = -np.inf, np.inf
    for e in range(span[0], span[1]):
        if cells[e] < lowest[0]:
            replace_top(lowest, count, cells[e])
        if -cells[e] < highest[0]:
            replace_top(highest, count, -cells[e])
        low, high = lowest[0], -highest[0]
        if low < high:
            lower, upper = low - (high - low), high + (high - low)
            if lower <= summary.low and summary.high <= upper:
                break  # Further cells can only widen the bounds.
    if summary.low <= 0 <= summary.high:
        lower, upper = min(lower, 0.0), max(upper, 0.0)
    return max(summary.low, lower), min(summary.high, upper)


@inner
def units_for(low: float, high: float) -> Units:
    """Zeros stay zeros, the range becomes at most 1, and binary data stay binary."""
    fraction, exponent = math.frexp(high - low)
    scale = math.ldexp(1.0, min((fraction == 0.5) - exponent, 1000))
    return Units(min(max(0.0, low), high), scale, low, high)
