"""A few weighted landmarks that stand for many points (chosen as in k-means++).

Ward's chain runs on the landmarks. Points are the columns of a (dimensions, padded count) array.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, Vector, implements, inner, kernel
from ..simd.vectors import (
    LANES,
    address,
    bits,
    first_lane,
    fma,
    load,
    smallest,
    store,
    total,
    vector,
    where,
)
from ..ward.chain import begin, join, nearest

_GOLDEN = (math.sqrt(5) - 1) / 2


class Cover(NamedTuple):
    """For each of n points, its nearest landmark as a float, and the squared distance to it.

    `gaps` has 0 in the padding, and `masses` holds its sum over each vector.
    """

    owners: Array
    gaps: Array
    masses: Array
    n: int


@inner
def _squared_distances(points: Array, i: int, start: int) -> Vector:
    """From point i to the LANES points from `start` on."""
    result = vector(0.0, np.float64)
    for f in range(len(points)):
        gap = load(address(points, f), start) - address(points, f)[i]
        result = fma(gap, gap, result)
    return result


@inner
def _draw(cover: Cover, fraction: float) -> int:
    """The point at a fraction of the cumulative gaps, or -1 if they are all 0."""
    remaining, group, found = 0.0, -1, -1
    for g in range(cover.masses.size):
        remaining += cover.masses[g]
    remaining *= fraction
    for g in range(cover.masses.size):
        if cover.masses[g] > 0:
            group = g
            if remaining <= cover.masses[g]:
                break
            remaining -= cover.masses[g]
    for i in range(max(group, 0) * LANES, (group + 1) * LANES):
        if cover.gaps[i] > 0 and (found < 0 or remaining > 0):
            found, remaining = i, remaining - cover.gaps[i]
    return found


@kernel
def add_landmarks(points: Array, first: int, last: int, cover: Cover) -> int:
    """Choose landmarks ``first:last``, each with a chance in proportion to its gap.

    A fixed sequence stands in for random numbers. Returns the number of landmarks, which is less
    than `last` if every point coincides with one.
    """
    owners, gaps = address(cover.owners, 0), address(cover.gaps, 0)
    for i in range(cover.n if first == 0 else 0):
        gaps[i] = np.inf
    for landmark in range(first, last):
        turns = landmark * _GOLDEN
        i = _draw(cover, turns - int(turns)) if landmark else 0
        if i < 0:
            return landmark
        for start in range(0, cover.gaps.size, LANES):
            old, new = load(gaps, start), _squared_distances(points, i, start)
            owner = where(new < old, vector(landmark, np.float64), load(owners, start))
            store(owners, start, owner)
            store(gaps, start, where(new < old, new, old))
            cover.masses[start // LANES] = total(load(gaps, start))
    return last


class Weighted(NamedTuple):
    """Centroids and their weights, which the chain overwrites. The padding has weight 0."""

    points: Array
    weights: Array
    costs: Array


@kernel
def weigh_landmarks(points: Array, cover: Cover, metric: Weighted) -> None:
    """Give each landmark the centroid and the number of its points."""
    weights = metric.weights
    for t in range(weights.size):
        weights[t] = 0.0
    for i in range(cover.n):
        weights[int(cover.owners[i])] += 1.0
    for f in range(len(points)):
        centroids, coordinates = address(metric.points, f), address(points, f)
        for t in range(weights.size):
            centroids[t] = 0.0
        for i in range(cover.n):
            centroids[int(cover.owners[i])] += coordinates[i]
        for t in range(weights.size):
            centroids[t] /= max(weights[t], 1.0)


@implements(begin, Weighted)
def _begin(metric: Weighted, count: int) -> None:
    """The caller has already set the weights."""


@implements(nearest, Weighted)
def _nearest(
    metric: Weighted, sizes: Pointer, x: int, previous: int, live: Span
) -> tuple[int, float]:
    costs, own = address(metric.costs, 0), metric.weights[x]
    metric.weights[x] = 0.0
    best, found = np.inf, previous
    for start in range(live[0] & -LANES, live[1], LANES):
        others = load(address(metric.weights, 0), start)
        cost = _squared_distances(metric.points, x, start) * (own * others / (own + others))
        cost = where(others > 0.0, cost, np.inf)
        store(costs, start, cost)
        if bits(cost < best):
            best = smallest(cost)
            found = start + first_lane(bits(cost == best))
    metric.weights[x] = own
    return previous if previous >= 0 and costs[previous] == best else found, best


@implements(join, Weighted)
def _join(metric: Weighted, sizes: Pointer, x: int, y: int, height: float, live: Span) -> None:
    points, weights = metric.points, metric.weights
    weights[y] += weights[x]
    for f in range(len(points)):
        points[f, y] += weights[x] / weights[y] * (points[f, x] - points[f, y])
    weights[x] = 0.0
