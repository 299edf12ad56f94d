"""One side's soft memberships: their totals, and their update. Each vector lane is an item."""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Pointer, Vector, inner
from ..simd.padded import fill
from ..simd.vectors import (
    LANES,
    advanced,
    bits,
    fma,
    load,
    load_upto,
    stack_tile,
    store,
    total,
    vector,
    where,
)

# A membership below exp(-_NEGLIGIBLE) of an item's largest is exactly 0. An item whose cluster is
# certain then stops changing, and its cells need not be read again.
_NEGLIGIBLE = 10.0
# Totals take this many items at a time, which then stay in cache for all clusters.
_CHUNK = 256


class Side(NamedTuple):
    """The rows or the columns of a fit. Arrays are `width` wide, with zeros after `size` items.

    `members` holds the memberships, with a row for each cluster. `sums` has a row for each feature:
    a statistic of the item's cells in one cluster of the other side. Tables of clusters by features
    have one more column, for a constant feature of 1. In totals, that is the cluster's size.
    """

    size: int
    width: int
    clusters: int
    features: int
    members: Pointer
    sums: Pointer


@inner
def add_up(side: Side, totals: Pointer) -> None:
    """Overwrite the table with each cluster's total of each feature."""
    width, stride, last = side.width, side.features + 1, side.clusters - 1
    fill(totals, 0.0, (side.clusters + 3) * stride)
    for start in range(0, width, _CHUNK):
        for k in range(0, side.clusters, 4):  # Those beyond the last go to spare rows.
            a, b = (
                advanced(side.members, k * width),
                advanced(side.members, min(k + 1, last) * width),
            )
            c = advanced(side.members, min(k + 2, last) * width)
            d = advanced(side.members, min(k + 3, last) * width)
            for f in range(stride):
                of_a = of_b = of_c = of_d = vector(0.0, np.float64)
                for i in range(start, min(start + _CHUNK, width), LANES):
                    x = load(side.sums, f * width + i) if f < side.features else vector(1.0, a)
                    of_a, of_b = fma(load(a, i), x, of_a), fma(load(b, i), x, of_b)
                    of_c, of_d = fma(load(c, i), x, of_c), fma(load(d, i), x, of_d)
                totals[k * stride + f] += total(of_a)
                totals[(k + 1) * stride + f] += total(of_b)
                totals[(k + 2) * stride + f] += total(of_c)
                totals[(k + 3) * stride + f] += total(of_d)


@inner
def _exp(x: Vector) -> Vector:
    """For x from -_NEGLIGIBLE to 0, to five digits: a series for x / 16, squared four times."""
    y, result = x * (1 / 16), vector(1 / 5040, np.float64)
    for coefficient in (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        result = fma(result, y, vector(coefficient, np.float64))
    for _ in range(4):
        result = result * result
    return result


@inner
def _score(side: Side, rule: Pointer, i: int, scores: Pointer) -> Vector:
    """Write each cluster's score for the items from i on, and return the largest."""
    features, last = side.features, side.clusters - 1
    best = vector(-np.inf, np.float64)
    for k in range(0, side.clusters, 2):
        a, b = advanced(rule, k * (features + 1)), advanced(rule, min(k + 1, last) * (features + 1))
        of_a, of_b = vector(a[features], np.float64), vector(b[features], np.float64)
        for f in range(features):
            x = load(side.sums, f * side.width + i)
            of_a, of_b = fma(a[f], x, of_a), fma(b[f], x, of_b)
        store(scores, k * LANES, of_a)
        store(scores, (k + 1) * LANES, of_b)
        best = where(of_a > best, of_a, best)
        best = where(of_b > best, of_b, best)
    return best


@inner
def update_members(
    side: Side, rule: Pointer, changes: Pointer, scores: Pointer, least: float
) -> float:
    """Make memberships proportional to the exponential of the table `rule` times the features.

    Overwrites `changes`, which is shaped as the memberships, and returns their entropy. `scores`
    is scratch space.

    An item stays as it is if none of its memberships would change by `least`. Its entropy is then
    taken against the new memberships, which gives the bound that the change would have reached.
    """
    zero, tile = vector(0.0, np.float64), stack_tile(scores)
    entropy, product = 0.0, vector(1.0, np.float64)
    for i in range(0, side.width, LANES):
        best, mass, mean, old_mean = _score(side, rule, i, scores), zero, zero, zero
        for k in range(side.clusters):
            x, weight = load(scores, k * LANES) - best, zero
            x = where(x > -_NEGLIGIBLE, x, -_NEGLIGIBLE)
            if least:
                old_mean = fma(load(side.members, k * side.width + i), x, old_mean)
            if bits(x > -_NEGLIGIBLE):
                weight = where(x > -_NEGLIGIBLE, _exp(x), 0.0)
                mass, mean = mass + weight, fma(weight, x, mean)
            store(scores, k * LANES, weight)
        present = load_upto(side.sums, min(i, side.size), side.size, np.nan)
        share = where(present == present, 1.0 / mass, 0.0)
        largest = zero
        for k in range(side.clusters if least else 0):
            gap = load(scores, k * LANES) * share - load(side.members, k * side.width + i)
            largest = where(gap * gap > largest, gap * gap, largest)
        stays = largest < least * least
        for k in range(side.clusters):
            at = k * side.width + i
            member = where(stays, load(side.members, at), load(scores, k * LANES) * share)
            store(changes, at, member - load(side.members, at))
            store(side.members, at, member)
        entropy -= total(where(stays, old_mean, mean * share))
        # One logarithm serves many items, as long as their product cannot overflow.
        product = where(present == present, product * mass, product)
        if i + LANES == side.width or bits(product > 1e12):
            store(tile, 0, product)
            joint = 1.0
            for lane in range(LANES):
                joint *= tile[lane]
            entropy, product = entropy + math.log(joint), vector(1.0, np.float64)
    return entropy


@inner
def likeliest(side: Side, labels: Pointer) -> None:
    """Overwrite `labels`, which are floats, with each item's first likeliest cluster."""
    for i in range(0, side.width, LANES):
        best, label = load(side.members, i), vector(0.0, np.float64)
        for k in range(1, side.clusters):
            member = load(side.members, k * side.width + i)
            label = where(member > best, vector(k, np.float64), label)
            best = where(member > best, member, best)
        store(labels, i, label)
