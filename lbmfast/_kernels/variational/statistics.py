"""A matrix as the variational fitter reads it: three statistics of each cell.

They are the number of cells that it counts as, their sum, and their sum of squares. The last is
left out unless blocks have their own variances. Missing cells, effects and weights all come down
to these.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, Vector, inner
from ..simd.lanes import transpose
from ..simd.padded import add_multiple
from ..simd.vectors import (
    ALL_LANES,
    LANES,
    address,
    advanced,
    bits,
    fma,
    load,
    stack_tile,
    store,
    vector,
)
from .memberships import Side, add_up

COUNT, FIRST, SECOND = range(3)
# A sparse matrix's entries are summed in float32 this many at a time, and then in float64.
_LONGEST_SUM = 128
# The totals of this many low-rank terms, for four clusters, fit in a tile.
_MOST_TERMS = 32


class Statistics(NamedTuple):
    """Each statistic is a stored part plus a part of low rank. These serve one axis.

    The statistics from `first_stored` on have a row of the float32 `stored`. If `starts` is empty,
    that row is a dense (other axis's items, `width`) matrix. Otherwise item i has the entries
    ``starts[i]:starts[i + 1]``, which lie in the other axis's items `places`.

    Term r of the low-rank part is ``factors[r]`` times the other axis's ``factors[r]``, and belongs
    to the statistic ``terms[r]``, in rising order. `size` is the number of items, and `width` pads
    it to whole vectors, with zeros. For a sparse matrix, `spare` has float32 room for LANES numbers
    for each item of either axis.
    """

    size: int
    width: int
    first_stored: int
    stored: Array
    starts: Array
    places: Array
    factors: Array
    terms: Array
    spare: Array


@inner
def add_weighted(
    own: Statistics,
    other: Statistics,
    weights: Pointer,
    clusters: int,
    count: int,
    sums: Pointer,
    scratch: Pointer,
) -> None:
    """Add each item's first `count` statistics to its `sums`, with a weight for each cell.

    `weights` is (clusters, other.width) and `sums` is (clusters, count, own.width). The matrix is
    read only where a weight is not 0, so changes to a few memberships cost little.
    """
    width = own.width
    for s in range(count if own.terms.size else 0):
        first = last = 0
        for r in range(own.terms.size):
            first, last = first + (own.terms[r] < s), last + (own.terms[r] <= s)
        for r in range(first, last, _MOST_TERMS):
            terms, out = (r, min(r + _MOST_TERMS, last)), advanced(sums, s * width)
            _add_low_rank(own, other, terms, weights, clusters, out, count * width)
    for s in range(own.first_stored, count):
        cells, out = address(own.stored, s - own.first_stored), advanced(sums, s * width)
        if own.starts.size:
            _add_sparse(own, other, s, weights, clusters, out, count * width)
            continue
        for h in range(clusters):
            row, target = advanced(weights, h * other.width), advanced(out, h * count * width)
            _add_dense(cells, width, row, other.size, target, scratch)


@inner
def _add_low_rank(
    own: Statistics,
    other: Statistics,
    terms: Span,
    weights: Pointer,
    clusters: int,
    out: Pointer,
    stride: int,
) -> None:
    """Four clusters share each read of the factors."""
    rank, totals = terms[1] - terms[0], stack_tile(out)
    for h in range(0, clusters, 4):
        used, members = min(4, clusters - h), advanced(weights, h * other.width)
        factors = address(other.factors, terms[0])
        add_up(Side(other.size, other.width, used, rank, members, factors), totals)
        for i in range(0, own.width, LANES):
            for k in range(used):
                at = (h + k) * stride + i
                sums = load(out, at)
                for r in range(rank):
                    factor = load(address(own.factors, terms[0] + r), i)
                    sums = fma(totals[k * (rank + 1) + r], factor, sums)
                store(out, at, sums)


@inner
def _add_dense(
    cells: Pointer, width: int, weights: Pointer, size: int, out: Pointer, listed: Pointer
) -> None:
    length = 0
    for j in range(size):
        listed[length] = j
        length += weights[j] != 0
    for t in range(0, length - 3, 4):
        a, b, c, d = int(listed[t]), int(listed[t + 1]), int(listed[t + 2]), int(listed[t + 3])
        of_a, of_b, of_c, of_d = weights[a], weights[b], weights[c], weights[d]
        for i in range(0, width, LANES):
            sums = fma(of_a, load(cells, a * width + i), load(out, i))
            sums = fma(of_b, load(cells, b * width + i), sums)
            sums = fma(of_c, load(cells, c * width + i), sums)
            store(out, i, fma(of_d, load(cells, d * width + i), sums))
    for t in range(length & -4, length):
        j = int(listed[t])
        add_multiple(out, weights[j], advanced(cells, j * width), width)


@inner
def _add_sparse(
    own: Statistics,
    other: Statistics,
    statistic: int,
    weights: Pointer,
    clusters: int,
    out: Pointer,
    stride: int,
) -> None:
    """An entry serves LANES clusters at once, for which weights and sums are transposed."""
    starts, places, table = address(own.starts, 0), address(own.places, 0), address(own.spare, 0)
    cells, length = address(own.stored, statistic - own.first_stored), other.width
    scattered = advanced(table, LANES * length)
    singles, by_row, by_cluster = stack_tile(table), stack_tile(out), stack_tile(out)
    for first in range(0, clusters, LANES):
        used = min(LANES, clusters - first)
        for h in range(used, LANES):
            store(singles, h * LANES, 0.0)
        for j in range(0, length, LANES):
            for h in range(used):
                store(singles, h * LANES, load(weights, (first + h) * length + j))
            transpose(singles, LANES, advanced(table, j * LANES), LANES)
        is_done = _scatter_few(other, statistic, table, scattered, own.width)
        for top in range(0, own.size, LANES):
            for i in range(top, top + LANES):
                if is_done:
                    sums = vector(load(scattered, i * LANES), np.float64)
                else:
                    span = starts[min(i, own.size)], starts[min(i + 1, own.size)]
                    sums = _sum_row(cells, places, table, span)
                store(by_row, (i - top) * LANES, sums)
            for h in range(0, used, 8):
                for i in (0, 8):
                    source = advanced(by_row, i * LANES + h)
                    transpose(source, LANES, advanced(by_cluster, h * LANES + i), LANES)
            for h in range(used):
                at = (first + h) * stride + top
                store(out, at, load(out, at) + load(by_cluster, h * LANES))


@inner
def _has_weight(weights: Vector) -> bool:
    return bits(weights == 0.0) != ALL_LANES


@inner
def _scatter_few(
    source: Statistics, statistic: int, table: Pointer, out: Pointer, width: int
) -> bool:
    """Fill `out` from the items of `source` that have weights, unless they hold many entries."""
    starts, places, entries = address(source.starts, 0), address(source.places, 0), 0
    for j in range(source.size):
        entries += _has_weight(load(table, j * LANES)) * (starts[j + 1] - starts[j])
    if 2 * entries > starts[source.size]:
        return False
    cells = address(source.stored, statistic - source.first_stored)
    for i in range(width):
        store(out, i * LANES, 0.0)
    for j in range(source.size):
        weights = load(table, j * LANES)
        for e in range(starts[j], starts[j + 1] if _has_weight(weights) else 0):
            store(out, places[e] * LANES, fma(cells[e], weights, load(out, places[e] * LANES)))
    return True


@inner
def _sum_row(cells: Pointer, places: Pointer, table: Pointer, span: Span) -> Vector:
    sums = vector(0.0, np.float64)
    for start in range(span[0], span[1], _LONGEST_SUM):
        part = start, min(start + _LONGEST_SUM, span[1])
        sums += vector(_sum_entries(cells, places, table, part), np.float64)
    return sums


@inner
def _sum_entries(cells: Pointer, places: Pointer, table: Pointer, span: Span) -> Vector:
    """Four partial sums hide the latency of each addition."""
    start, end = span
    a = b = c = d = vector(0.0, np.float32)
    for e in range(start, end - 3, 4):
        a = fma(cells[e], load(table, places[e] * LANES), a)
        b = fma(cells[e + 1], load(table, places[e + 1] * LANES), b)
        c = fma(cells[e + 2], load(table, places[e + 2] * LANES), c)
        d = fma(cells[e + 3], load(table, places[e + 3] * LANES), d)
    for back in range(3, 0, -1):  # A loop of the true length would often be mispredicted.
        e = max(end - back, start)
        cell = cells[e] * np.float32(back <= (end - start) & 3)
        a = fma(cell, load(table, places[e] * LANES), a)
    return (a + b) + (c + d)
