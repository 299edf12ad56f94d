"""Ward's distances from cluster centroids, for inputs too tall for a distance matrix."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..machine.buffers import aligned, padded
from ..machine.jit import Array, implements, inner
from ..machine.simd import LANES, address, bits, first_lane, fma, load, smallest, vector, where
from .chain import begin, join, nearest

_LANE_NUMBERS = np.arange(float(LANES))


class Centroids(NamedTuple):
    """The live clusters, packed without gaps at places ``0:live[0]``.

    Feature f of the centroid at a place is ``panels[place // LANES, f, place % LANES]``, and its
    last feature is the cluster's size. `slots` and `places` map each to the other.
    """

    panels: Array
    slots: Array
    places: Array
    live: Array


def allocate_centroids(points: Array) -> Centroids:
    """One cluster for each row of `points`, centred on a row so that an offset costs no digits."""
    count, features = points.shape
    panels = aligned((padded(count) // LANES, features + 1, LANES))
    origin = np.quantile(points[:: 1 + count // 100], 0.5, axis=0, method="lower")
    for lane in range(LANES):
        members = points[lane::LANES]
        np.subtract(members, origin, out=panels[: len(members), :features, lane])
        panels[: len(members), features, lane] = 1
    return Centroids(panels, np.arange(count), np.arange(count), np.array([count]))


@inner
def _centroid(metric: Centroids, place: int) -> tuple[Any, int]:
    return address(metric.panels, place // LANES), place % LANES


@inner
def _costs(metric: Centroids, place: int, start: int) -> Any:
    """Half the squared Ward distances from a place to the LANES places from `start` on."""
    (own, lane), others = _centroid(metric, place), address(metric.panels, start // LANES)
    end = (metric.panels.shape[1] - 1) * LANES
    squares = vector(0.0, np.float64)
    for f in range(0, end, LANES):
        gap = load(others, f) - own[f + lane]
        squares = fma(gap, gap, squares)
    size, sizes = own[end + lane], load(others, end)
    return where(sizes > 0.0, squares * (size * sizes / (size + sizes)), np.inf)


@implements(begin, Centroids)
def _begin(metric: Centroids, count: int) -> None:
    metric.live[0] = count


@implements(nearest, Centroids)
def _nearest(metric: Centroids, sizes: Any, x: int, previous: int, live: Any) -> tuple[int, float]:
    place = metric.places[x]
    best, found = np.inf, previous
    for start in range(0, metric.live[0], LANES):
        costs = _costs(metric, place, start)
        if start == place & -LANES:
            numbers = load(address(_LANE_NUMBERS, 0), 0)
            costs = where(numbers == place - start, vector(np.inf, np.float64), costs)
        if bits(costs < best):
            best = smallest(costs)
            found = metric.slots[start + first_lane(bits(costs == best))]
    if previous >= 0:
        other = metric.places[previous]
        if bits(_costs(metric, place, other & -LANES) == best) >> (other % LANES) & 1:
            found = previous
    return found, math.sqrt(2 * best)


@implements(join, Centroids)
def _join(metric: Centroids, sizes: Any, x: int, y: int, height: float, live: Any) -> None:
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
