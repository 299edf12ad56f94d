"""Ward's nearest neighbours by cheap bounds, with close calls and heights settled in float64.

A cluster's rounded centroid is the mean of its rounded points, so a merge averages two rows of
their Gram product. The three bounds of `quantized` are averaged likewise, and stay true.

Let d be the distance between two centroids, r that between the rounded ones, and s the square of
r as computed. With e, R and D the sums of the two clusters' errors, radii and drifts,

    |d - r| <= e   and   |s - r^2| <= 2 D R.

Since 2ab <= t a^2 + b^2 / t for any t > 0, and (a + b)^2 <= 2 a^2 + 2 b^2, it follows that

    (s - m) / (1 + t) <= d^2 <= (1 + t) (s + m),

where m is the sum of the two clusters' `margin`s. A search drops each cluster whose lower bound
exceeds another's upper bound. It gives up on a tie, whose rules need SciPy's own arithmetic, and
where so many rivals remain that the float64 Gram product would be faster.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, implements, inner
from ..simd.buffers import aligned, padded
from ..simd.vectors import (
    LANES,
    address,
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
    ExactCentroids,
    allocate_exact,
    merge_centroids,
    offsets_shape,
    reset_centroids,
    squared_gap,
)
from .lazy_rows import allocate_links, current_row, record_merge, reset_links
from .quantized import (
    DRIFT,
    ERROR,
    RADIUS,
    ROUNDING,
    Quantized,
    allocate_quantized,
    quantized_shapes,
)

# The t above: any is correct, and this one is tightest where neighbours are a tenth of R apart.
SLACK = 2.0**-9
_GROWTH = 1 + SLACK + 1e-5  # With room for the rounding of a quotient, and for a TIE.
_DRIFT_SLACK = 16 * ROUNDING
_BASE, _INVERSE, _LOWER = range(3)


class Screen(NamedTuple):
    """`unit` is the factor by which the points were scaled before they were rounded.

    The rows of `lines` are each slot's squared norm less its margin (infinite once absorbed), the
    inverse of its size, and its lower bound in the latest search. ``credit[0]`` is the number of
    rivals that may yet be measured.
    """

    points: Quantized
    unit: float
    exact: ExactCentroids
    links: Array
    lines: Array
    credit: Array


def _layout(count: int, features: int, by_columns: bool) -> tuple[int, int]:
    """The bytes of a screen's block before its offsets, and in all.

    Offsets overwrite the words, which have been used by then.
    """
    gram, words = (4 * math.prod(shape) for shape in quantized_shapes(count, features))
    return gram, gram + max(8 * math.prod(offsets_shape(count, features, by_columns)), words)


def screen_memory(count: int, features: int, by_columns: bool) -> int:
    return _layout(count, features, by_columns)[1]


def allocate_screen(
    count: int, features: int, by_columns: bool, block: Array | None = None
) -> Screen:
    """Screens that take turns can share a `block` of `screen_memory` bytes."""
    start, size = _layout(count, features, by_columns)
    block = aligned((size,), np.uint8, zeroed=False) if block is None else block
    offsets = np.ndarray(offsets_shape(count, features, by_columns), np.float64, block, start)
    points = allocate_quantized(count, features, offsets[1:], block)
    exact, lines = (
        allocate_exact(count, offsets, by_columns),
        aligned((3, padded(count)), np.float32),
    )
    return Screen(points, 1.0, exact, allocate_links(count), lines, np.zeros(1, np.int64))


@inner
def margin(bounds: Array, x: int) -> float:
    """A cluster's share of m. The last term covers the roundings of the search itself."""
    error, radius, drift = bounds[ERROR, x], bounds[RADIUS, x], bounds[DRIFT, x]
    shares = (1 + 1 / SLACK) * error * error + drift * drift / _DRIFT_SLACK
    return 2.002 * shares + (2 * _DRIFT_SLACK + 8 * ROUNDING) * radius * radius


@implements(begin, Screen)
def _begin(metric: Screen, count: int) -> None:
    base, points = address(metric.lines, _BASE), metric.points
    for x in range(metric.lines.shape[1]):
        base[x] = address(points.gram, x)[x] - margin(points.bounds, x) if x < count else np.inf
        address(metric.lines, _INVERSE)[x] = 1.0
    reset_links(metric.links, points.gram)
    reset_centroids(metric.exact)
    metric.credit[0] = 4 * count  # From an outlier, every other cluster is a rival.


@inner
def _cost(metric: Screen, sizes: Pointer, x: int, y: int) -> float:
    """Half the squared Ward distance."""
    weight = sizes[x] * sizes[y] / (sizes[x] + sizes[y])
    return weight * squared_gap(metric.points.rows, metric.exact, x, y)


@inner
def _bound_below(metric: Screen, x: int, start: int, count: int) -> float:
    """Write each slot's (s - m) times its weight, and return the least."""
    base, inverse = address(metric.lines, _BASE), address(metric.lines, _INVERSE)
    row, own = current_row(metric.points.gram, metric.links, x), base[x]
    base[x], least = np.inf, vector(np.inf, np.float32)
    for j in range(start, count, LANES):
        lower = fma(-2.0, load(row, j), load(base, j) + own) / (load(inverse, j) + inverse[x])
        store(address(metric.lines, _LOWER), j, lower)
        least = where(lower < least, lower, least)
    base[x] = own
    return smallest(least)


@implements(nearest, Screen)
def _nearest(
    metric: Screen, sizes: Pointer, x: int, previous: int, live: Span
) -> tuple[int, float]:
    start, count, lower = live[0] & -LANES, live[1], address(metric.lines, _LOWER)
    least, j = _bound_below(metric, x, start, count), start
    while not bits(load(lower, j) == least):
        j += LANES
    found = j + first_lane(bits(load(lower, j) == least))
    margins = margin(metric.points.bounds, x) + margin(metric.points.bounds, found)
    limit = _GROWTH * _GROWTH * (least + 2 * margins / (1 / sizes[x] + 1 / sizes[found]))

    lower[found], best, second = np.inf, -1.0, np.inf
    metric.credit[0] += 2 + count // 256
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
                metric.credit[0] -= 1
    if metric.credit[0] < 0 or second <= best * (1 + TIE):
        return GIVE_UP, 0.0
    if found == previous and best < 0:
        best = _cost(metric, sizes, x, found)
    return found, math.sqrt(2 * max(best, 0.0))


@implements(join, Screen)
def _join(metric: Screen, sizes: Pointer, x: int, y: int, height: float, live: Span) -> None:
    gram, bounds, size = metric.points.gram, metric.points.bounds, sizes[x] + sizes[y]
    from_x, from_y = current_row(gram, metric.links, x), current_row(gram, metric.links, y)
    a, b = sizes[x] / size, sizes[y] / size
    norm = a * a * from_x[x] + 2 * a * b * from_x[y] + b * b * from_y[y]
    for j in range(live[0] & -LANES, live[1], LANES):
        store(from_y, j, fma(a, load(from_x, j), b * load(from_y, j)))
    from_y[y] = norm
    for kind in range(len(bounds)):
        address(bounds, kind)[y] = a * address(bounds, kind)[x] + b * address(bounds, kind)[y]
    # Each term above was rounded three times: its weight, its product and the sum.
    address(bounds, DRIFT)[y] += 4 * ROUNDING * address(bounds, RADIUS)[y]

    base = address(metric.lines, _BASE)
    base[x], base[y] = np.inf, from_y[y] - margin(bounds, y)
    address(metric.lines, _INVERSE)[y] = 1 / size
    merge_centroids(metric.points.rows, metric.exact, x, y, a)
    record_merge(metric.links, x, y)
