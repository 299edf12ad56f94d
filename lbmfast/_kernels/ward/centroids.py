"""Ward's distances from cluster centroids, for few features or too many observations.

A centroid is the sum of a float64 and the remainder that rounding left over. The gap between two
is then accurate however far they lie from the origin. A search compares the rounded values first,
and reads the remainders only of the clusters that could be nearest.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, Vector, implements, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    bits,
    first_lane,
    fma,
    load,
    smallest,
    vector,
    where,
)
from .chain import GIVE_UP, TIE, begin, join, nearest
from .observations import Observations, strides

_LANE_NUMBERS = np.arange(float(LANES))


class Centroids(NamedTuple):
    """The live clusters, packed without gaps at places ``0:live[0]``.

    Feature f of the centroid at a place is ``panels[place // LANES, f, place % LANES]`` plus the
    same element of `remainders`. A panel's last feature is the cluster's size. `slots` and
    `places` map each to the other. With `gives_up_on_ties`, a tie is left to the distance matrix,
    which breaks it as SciPy does.
    """

    panels: Array
    remainders: Array
    slots: Array
    places: Array
    live: Array
    gives_up_on_ties: bool


def allocate_centroids(count: int, features: int, gives_up_on_ties: bool) -> Centroids:
    slots, places = np.zeros((2, count), np.int64)
    panels, remainders = aligned((2, padded(count) // LANES, features + 1, LANES))
    return Centroids(panels, remainders, slots, places, np.zeros(1, np.int64), gives_up_on_ties)


@inner
def _centroid(metric: Centroids, place: int) -> tuple[Pointer, Pointer]:
    """The rounded values and the remainders at a place. Feature f is at ``f * LANES``."""
    panel, lane = place // LANES, place % LANES
    rounded, remainders = address(metric.panels, panel), address(metric.remainders, panel)
    return advanced(rounded, lane), advanced(remainders, lane)


@inner
def _size_index(metric: Centroids) -> int:
    """Where a centroid's features end, and its size is."""
    return (metric.panels.shape[1] - 1) * LANES


@kernel
def place_centroids(points: Observations, metric: Centroids) -> None:
    """Make each observation the centroid of a cluster."""
    values, (across, along) = address(points.values, 0), strides(points)
    for i in range(points.size):
        rounded, remainders = _centroid(metric, i)
        for f in range(points.features):
            rounded[f * LANES], remainders[f * LANES] = values[i * across + f * along], 0.0
        rounded[_size_index(metric)] = 1.0
        metric.slots[i] = metric.places[i] = i


@inner
def _rounded_squares(metric: Centroids, own: Pointer, start: int) -> Vector:
    """The squared gaps, without remainders, to the LANES places from `start` on."""
    others, squares = address(metric.panels, start // LANES), vector(0.0, np.float64)
    for f in range(0, _size_index(metric), LANES):
        gap = load(others, f) - own[f]
        squares = fma(gap, gap, squares)
    return squares


@inner
def _costs(metric: Centroids, place: int, start: int) -> Vector:
    """Half the squared Ward distances from a place to the LANES places from `start` on."""
    (own, own_rest), (others, rests) = _centroid(metric, place), _centroid(metric, start)
    end, squares = _size_index(metric), vector(0.0, np.float64)
    for f in range(0, end, LANES):
        gap = (load(others, f) - own[f]) + (load(rests, f) - own_rest[f])
        squares = fma(gap, gap, squares)
    size, sizes = own[end], load(others, end)
    is_other = (load(address(_LANE_NUMBERS, 0), 0) == place - start) ^ (sizes > 0.0)
    return where(is_other, squares * (size * sizes / (size + sizes)), np.inf)


@inner
def _squared_reach(cost: float, size: float, slack: float) -> float:
    """The rounded squared gap beyond which even a single observation costs clearly more."""
    reach = math.sqrt(cost * (1 + 2 * TIE) * (1 + 1 / size)) + slack
    return reach * reach


@implements(begin, Centroids)
def _begin(metric: Centroids, count: int) -> None:
    metric.live[0] = count


@implements(nearest, Centroids)
def _nearest(
    metric: Centroids, sizes: Pointer, x: int, previous: int, live: Span
) -> tuple[int, float]:
    place = metric.places[x]
    own, slack = _centroid(metric, place)[0], 0.0  # Remainders shorten a gap by at most the slack.
    for f in range(0, _size_index(metric), LANES):
        slack += 2.0**-51 * abs(own[f])
    to_previous = np.inf
    if previous >= 0:
        other = metric.places[previous]
        is_previous = load(address(_LANE_NUMBERS, 0), 0) == other % LANES
        to_previous = smallest(where(is_previous, _costs(metric, place, other & -LANES), np.inf))
    best, found, tied = np.inf, previous, False
    limit = _squared_reach(to_previous, sizes[x], slack)
    for start in range(0, metric.live[0], LANES):
        if not bits(_rounded_squares(metric, own, start) < limit):
            continue
        costs = _costs(metric, place, start)
        if bits(costs < best * (1 + TIE)):
            least = smallest(costs)
            near = bits(costs < least * (1 + TIE))
            tied = near & (near - 1) != 0 or best <= least * (1 + TIE)
            if least < best:
                best, found = least, metric.slots[start + first_lane(bits(costs == least))]
                limit = min(limit, _squared_reach(best, sizes[x], slack))
            if best == 0:
                break
    if to_previous <= best:
        best, found = to_previous, previous
    if metric.gives_up_on_ties and (tied or best == 0):
        return GIVE_UP, 0.0
    return found, math.sqrt(2 * best)


@implements(join, Centroids)
def _join(metric: Centroids, sizes: Pointer, x: int, y: int, height: float, live: Span) -> None:
    end, place, last = _size_index(metric), metric.places[x], metric.live[0] - 1
    absorbed, absorbed_rest = _centroid(metric, place)
    kept, kept_rest = _centroid(metric, metric.places[y])
    share = sizes[x] / (sizes[x] + sizes[y])
    for f in range(0, end, LANES):
        old = kept[f]
        step = kept_rest[f] + share * ((absorbed[f] - old) + (absorbed_rest[f] - kept_rest[f]))
        kept[f] = new = old + step
        taken = new - old  # Knuth's two-sum finds what the addition rounded away.
        kept_rest[f] = (old - (new - taken)) + (step - taken)
    kept[end] = sizes[x] + sizes[y]

    # The last cluster moves into the place that has become free.
    moved, moved_rest = _centroid(metric, last)
    for f in range(0, end + 1, LANES):
        absorbed[f], absorbed_rest[f] = moved[f], moved_rest[f]
    moved[end] = 0.0
    metric.slots[place], metric.live[0] = metric.slots[last], last
    metric.places[metric.slots[place]] = place
