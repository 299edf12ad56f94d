"""Ward's distances from cluster centroids, for few features or too many observations."""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, Vector, implements, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.vectors import LANES, address, bits, first_lane, fma, load, smallest, vector, where
from .chain import GIVE_UP, TIE, begin, join, nearest
from .observations import Observations, strides

_LANE_NUMBERS = np.arange(float(LANES))
# A squared gap this small, relative to a centroid's squared norm, has lost five digits.
_CLOSE = 1e-10


class Centroids(NamedTuple):
    """The live clusters, packed without gaps at places ``0:live[0]``.

    Feature f of the centroid at a place is ``panels[place // LANES, f, place % LANES]``, and its
    last feature is the cluster's size. `slots` and `places` map each to the other.

    If `wary`, a distance matrix is to be had, and the search gives up where that would do better:
    on a tie, and on a gap that has lost digits.
    """

    panels: Array
    slots: Array
    places: Array
    live: Array
    wary: bool


def allocate_centroids(count: int, features: int, wary: bool) -> Centroids:
    slots, places = np.zeros((2, count), np.int64)
    panels = aligned((padded(count) // LANES, features + 1, LANES))
    return Centroids(panels, slots, places, np.zeros(1, np.int64), wary)


@inner
def _lower_median(values: Pointer, first: int, end: int, step: int) -> float:
    """Of ``values[first:end:step]``, which are few."""
    median, half = np.inf, ((end - first - 1) // step) // 2
    for i in range(first, end, step):
        not_above = 0
        for j in range(first, end, step):
            not_above += values[j] <= values[i]
        if not_above > half:
            median = min(median, values[i])
    return median


@kernel
def place_centroids(points: Observations, metric: Centroids) -> None:
    """One cluster for each observation. Taking off a median saves the digits of an offset."""
    values, (across, along), count = address(points.values, 0), strides(points), points.size
    first = address(metric.panels, 0)  # The first place holds the origin, and is written last.
    for f in range(points.features):
        start, step = f * along, (1 + count // 100) * across
        first[f * LANES] = _lower_median(values, start, start + count * across, step)
    for i in range(count - 1, -1, -1):
        own, lane = _centroid(metric, i)
        for f in range(points.features):
            own[f * LANES + lane] = values[i * across + f * along] - first[f * LANES]
        own[points.features * LANES + lane] = 1.0
        metric.slots[i] = metric.places[i] = i


@inner
def _centroid(metric: Centroids, place: int) -> tuple[Pointer, int]:
    return address(metric.panels, place // LANES), place % LANES


@inner
def _gaps(metric: Centroids, place: int, start: int) -> tuple[Vector, float, Vector]:
    """The squared gaps from a place to the LANES places from `start` on, and the sizes of both."""
    (own, lane), others = _centroid(metric, place), address(metric.panels, start // LANES)
    end = (metric.panels.shape[1] - 1) * LANES
    squares = vector(0.0, np.float64)
    for f in range(0, end, LANES):
        gap = load(others, f) - own[f + lane]
        squares = fma(gap, gap, squares)
    return squares, own[end + lane], load(others, end)


@inner
def _costs(squares: Vector, size: float, sizes: Vector) -> Vector:
    """Half the squared Ward distances."""
    return where(sizes > 0.0, squares * (size * sizes / (size + sizes)), np.inf)


@inner
def _squared_norm(metric: Centroids, place: int) -> float:
    (own, lane), result = _centroid(metric, place), 0.0
    for f in range(lane, (metric.panels.shape[1] - 1) * LANES, LANES):
        result += own[f] * own[f]
    return result


@implements(begin, Centroids)
def _begin(metric: Centroids, count: int) -> None:
    metric.live[0] = count


@implements(nearest, Centroids)
def _nearest(
    metric: Centroids, sizes: Pointer, x: int, previous: int, live: Span
) -> tuple[int, float]:
    place = metric.places[x]
    best, radius, found, tied = np.inf, np.inf, previous, False
    reach = 1 + TIE if metric.wary else 1.0
    for start in range(0, metric.live[0], LANES):
        squares, size, others = _gaps(metric, place, start)
        if not bits(squares < radius):
            continue  # At such a gap even a single observation would cost more than the best.
        costs = _costs(squares, size, others)
        if start == place & -LANES:
            numbers = load(address(_LANE_NUMBERS, 0), 0)
            costs = where(numbers == place - start, vector(np.inf, np.float64), costs)
        if bits(costs < best * reach):
            least = smallest(costs)
            near = bits(costs < least * reach)
            tied = near & (near - 1) != 0 or best <= least * reach
            if least < best:
                best, found = least, metric.slots[start + first_lane(bits(costs == least))]
                radius = best * (1 + 2 * TIE) * (1 + 1 / size)
    if metric.wary:
        gap = best * (1 / sizes[x] + 1 / sizes[found])
        if tied or gap <= _CLOSE * _squared_norm(metric, place):
            return GIVE_UP, 0.0
    if previous >= 0:
        other = metric.places[previous]
        if bits(_costs(*_gaps(metric, place, other & -LANES)) == best) >> (other % LANES) & 1:
            found = previous
    return found, math.sqrt(2 * best)


@implements(join, Centroids)
def _join(metric: Centroids, sizes: Pointer, x: int, y: int, height: float, live: Span) -> None:
    end, place, last = (metric.panels.shape[1] - 1) * LANES, metric.places[x], metric.live[0] - 1
    (absorbed, a), (kept, k) = _centroid(metric, place), _centroid(metric, metric.places[y])
    share = sizes[x] / (sizes[x] + sizes[y])
    for f in range(0, end, LANES):
        kept[f + k] += share * (absorbed[f + a] - kept[f + k])
    kept[end + k] = sizes[x] + sizes[y]

    moved, m = _centroid(metric, last)
    for f in range(0, end + 1, LANES):
        absorbed[f + a] = moved[f + m]
    moved[end + m] = 0.0
    metric.slots[place], metric.live[0] = metric.slots[last], last
    metric.places[metric.slots[place]] = place
