"""Ward's nearest neighbours by cheap bounds, with close calls and heights settled in float64.

A cluster's rounded centroid is the mean of its rounded points, so a merge averages two rows of
their Gram product. The three bounds of `quantized` are averaged likewise, and stay true.

Let d be the distance between two centroids, r that between the rounded ones, and s the square of
r as computed. With e, R and D the sums of the two clusters' errors, radii and drifts,

    |d - r| <= e   and   |s - r^2| <= 2 D R.

Since 2ab <= t a^2 + b^2 / t for any t > 0, and (a + b)^2 <= 2 a^2 + 2 b^2, it follows that

    (s - m) / (1 + t) <= d^2 <= (1 + t) (s + m),

where m is the sum of the two clusters' `margin`s. A search drops each cluster whose lower bound
exceeds another's upper bound, and measures the remaining rivals in float64. It gives up on a tie,
whose rules need SciPy's own arithmetic, and where so many rivals remain that the float64 Gram
product would be faster.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, implements, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.lanes import transpose
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    bits,
    first_lane,
    fma,
    load,
    smallest,
    store,
    vector,
    where,
)
from .chain import GIVE_UP, TIE, begin, join, nearest
from .exact_centroids import (
    Offsets,
    allocate_offsets,
    merge_centroids,
    offsets_shape,
    reset_offsets,
    squared_gap,
)
from .lazy_rows import allocate_history, current_row, record_merge, reset_history
from .observations import Observations
from .pieces import Workers, in_pieces
from .quantized import (
    DRIFT,
    ERROR,
    RADIUS,
    ROUNDING,
    Quantized,
    allocate_quantized,
    quantize,
    quantized_shapes,
)

# The t above: any is correct, and this one is tightest where neighbours are a tenth of R apart.
SLACK = 2.0**-9
_GROWTH = 1 + SLACK + 1e-5  # With room for the rounding of a quotient, and for a TIE.
_DRIFT_SLACK = 16 * ROUNDING
_BASE, _INVERSE, _LOWER = range(3)
_COLUMNS_AT_ONCE = 128


class Screen(NamedTuple):
    """`rows` has the observations, which were scaled by `unit` before they were `rounded`.

    The rows of `slots` are each slot's squared norm less its margin (infinite once absorbed), the
    inverse of its size, and its lower bound in the latest search. ``budget[0]`` is the number of
    rivals that may yet be measured.
    """

    rows: Array
    unit: float
    rounded: Quantized
    offsets: Offsets
    history: Array
    slots: Array
    budget: Array


def _layout(count: int, features: int, by_columns: bool) -> tuple[int, int, int]:
    """Where, in a screen's block of bytes, its offsets start, its rows start, and it ends.

    The offsets overwrite the words, which have been used by then. Only columns are copied to rows.
    """
    gram, words = (4 * math.prod(shape) for shape in quantized_shapes(count, features))
    rows = gram + max(8 * math.prod(offsets_shape(count, features)), words)
    return gram, rows, rows + 8 * count * features * by_columns


def screen_memory(count: int, features: int, by_columns: bool) -> int:
    return _layout(count, features, by_columns)[-1]


def allocate_screen(
    count: int, features: int, by_columns: bool, block: Array | None = None
) -> Screen:
    """Screens that take turns can share a `block` of `screen_memory` bytes."""
    offsets_start, rows_start, size = _layout(count, features, by_columns)
    block = aligned((size,), np.uint8, zeroed=False) if block is None else block
    offsets = np.ndarray(offsets_shape(count, features), np.float64, block, offsets_start)
    return Screen(
        rows=block[rows_start:size].view(np.float64).reshape(count * by_columns, features),
        unit=1.0,
        rounded=allocate_quantized(count, features, block),
        offsets=allocate_offsets(count, offsets),
        history=allocate_history(count),
        slots=aligned((3, padded(count)), np.float32),
        budget=np.zeros(1, np.int64),
    )


@kernel
def _transpose_columns(first: int, last: int, values: Array, rows: Array) -> None:
    """The last tiles overlap their neighbours, so both sides must be at least 8 long."""
    n, p = values.shape
    for f in range(0, n, 8):
        for i in range(first, last, 8):
            top, left = min(f, n - 8), min(i, p - 8)
            source = advanced(address(values, top), left)
            transpose(source, p, advanced(address(rows, left), top), n)


_transpose_all = in_pieces(_transpose_columns)


@inner
def prepare_screen(workers: Workers, points: Observations, span: float, room: Screen) -> Screen:
    """The screen of points whose values lie within `span` of each other, in the given room."""
    rows, unit = points.values, math.ldexp(1.0, -math.frexp(span)[1])
    if points.by_columns:
        rows = room.rows
        _transpose_all(workers, points.size, np.int64(_COLUMNS_AT_ONCE), (points.values, rows))
    quantize(workers, rows, unit, room.rounded)
    return Screen(rows, unit, *room[2:])


@inner
def margin(bounds: Array, x: int) -> float:
    """A cluster's share of m. The last term covers the roundings of the search itself."""
    error, radius, drift = bounds[ERROR, x], bounds[RADIUS, x], bounds[DRIFT, x]
    shares = (1 + 1 / SLACK) * error * error + drift * drift / _DRIFT_SLACK
    return 2.002 * shares + (2 * _DRIFT_SLACK + 8 * ROUNDING) * radius * radius


@implements(begin, Screen)
def _begin(metric: Screen, count: int) -> None:
    base, points = address(metric.slots, _BASE), metric.rounded
    for x in range(metric.slots.shape[1]):
        base[x] = address(points.gram, x)[x] - margin(points.bounds, x) if x < count else np.inf
        address(metric.slots, _INVERSE)[x] = 1.0
    reset_history(metric.history, points.gram)
    reset_offsets(metric.offsets)
    metric.budget[0] = 4 * count  # From an outlier, every other cluster is a rival.


@inner
def _cost(metric: Screen, sizes: Pointer, x: int, y: int) -> float:
    """Half the squared Ward distance."""
    weight = sizes[x] * sizes[y] / (sizes[x] + sizes[y])
    return weight * squared_gap(metric.rows, metric.offsets, x, y)


@inner
def _bound_below(metric: Screen, x: int, start: int, count: int) -> float:
    """Write each slot's (s - m) times its weight, and return the least."""
    base, inverse = address(metric.slots, _BASE), address(metric.slots, _INVERSE)
    row, own = current_row(metric.rounded.gram, metric.history, x), base[x]
    base[x], least = np.inf, vector(np.inf, np.float32)
    for j in range(start, count, LANES):
        lower = fma(-2.0, load(row, j), load(base, j) + own) / (load(inverse, j) + inverse[x])
        store(address(metric.slots, _LOWER), j, lower)
        least = where(lower < least, lower, least)
    base[x] = own
    return smallest(least)


@implements(nearest, Screen)
def _nearest(
    metric: Screen, sizes: Pointer, x: int, previous: int, live: Span
) -> tuple[int, float]:
    start, count, lower = live[0] & -LANES, live[1], address(metric.slots, _LOWER)
    least, j = _bound_below(metric, x, start, count), start
    while not bits(load(lower, j) == least):
        j += LANES
    found = j + first_lane(bits(load(lower, j) == least))
    margins = margin(metric.rounded.bounds, x) + margin(metric.rounded.bounds, found)
    limit = _GROWTH * _GROWTH * (least + 2 * margins / (1 / sizes[x] + 1 / sizes[found]))

    lower[found], best, second = np.inf, -1.0, np.inf
    metric.budget[0] += 2 + count // 256
    for j in range(start, count, LANES):
        rivals = bits(load(lower, j) < limit)
        while rivals:
            rival, rivals = j + first_lane(rivals), rivals & (rivals - 1)
            if best < 0:
                best = _cost(metric, sizes, x, found)
            if lower[rival] <= _GROWTH * best * metric.unit * metric.unit:
                cost = _cost(metric, sizes, x, rival)
                found = rival if cost < best else found
                best, second = min(best, cost), min(second, max(best, cost))
                metric.budget[0] -= 1
    if metric.budget[0] < 0 or second <= best * (1 + TIE):
        return GIVE_UP, 0.0
    if found == previous and best < 0:
        best = _cost(metric, sizes, x, found)
    return found, math.sqrt(2 * max(best, 0.0))


@implements(join, Screen)
def _join(metric: Screen, sizes: Pointer, x: int, y: int, height: float, live: Span) -> None:
    gram, bounds, size = metric.rounded.gram, metric.rounded.bounds, sizes[x] + sizes[y]
    from_x, from_y = current_row(gram, metric.history, x), current_row(gram, metric.history, y)
    a, b = sizes[x] / size, sizes[y] / size
    norm = a * a * from_x[x] + 2 * a * b * from_x[y] + b * b * from_y[y]
    for j in range(live[0] & -LANES, live[1], LANES):
        store(from_y, j, fma(a, load(from_x, j), b * load(from_y, j)))
    from_y[y] = norm
    for kind in range(len(bounds)):
        address(bounds, kind)[y] = a * address(bounds, kind)[x] + b * address(bounds, kind)[y]
    # Each term above was rounded three times: its weight, its product and the sum.
    address(bounds, DRIFT)[y] += 4 * ROUNDING * address(bounds, RADIUS)[y]

    base = address(metric.slots, _BASE)
    base[x], base[y] = np.inf, from_y[y] - margin(bounds, y)
    address(metric.slots, _INVERSE)[y] = 1 / size
    merge_centroids(metric.rows, metric.offsets, x, y, a)
    record_merge(metric.history, x, y)
