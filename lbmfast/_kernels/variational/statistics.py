"""A matrix as the variational fitter reads it: three statistics of each cell.

They are how many plain cells it counts as, their sum, and their sum of squares, which is left out
unless blocks have their own variances. Holes, effects and weights all come down to these.
"""

from typing import NamedTuple

import numpy as np

from ..machine.jit import Array, Pointer, Span, Vector, inner
from ..machine.padded import dot
from ..machine.simd import LANES, address, advanced, fma, load, stack_tile, store, vector

COUNT, FIRST, SECOND = range(3)
# Float32 sums of a sparse line's entries are handed over to float64 after so many.
_LONGEST_SUM = 128


class Statistics(NamedTuple):
    """Each statistic is a stored part plus a part of low rank. This serves the lines of one axis.

    The statistics from `first_stored` on have a row of the float32 `stored`. If `starts` is empty,
    that row is a dense (other axis's lines, `width`) matrix. Otherwise line i has the entries
    ``starts[i]:starts[i + 1]``, which lie in the other axis's lines `places`.

    Term r of the low-rank part is ``factors[r]`` times the other axis's ``factors[r]``, and belongs
    to the statistic ``terms[r]``, in rising order. `width` pads the number of `lines` to whole
    vectors, with zeros. For a sparse matrix, `spare` has float32 room for LANES numbers a line.
    """

    lines: int
    width: int
    first_stored: int
    stored: Array
    starts: Array
    places: Array
    factors: Array
    terms: Array
    spare: Array


@inner
def add_multiple(out: Pointer, factor: float, source: Pointer, width: int) -> None:
    for i in range(0, width, LANES):
        store(out, i, fma(factor, load(source, i), load(out, i)))


@inner
def fill(out: Pointer, value: float, length: int) -> None:
    for i in range(length):
        out[i] = value


@inner
def copy(source: Pointer, out: Pointer, length: int) -> None:
    for i in range(length):
        out[i] = source[i]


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
    """Add each line's first `count` statistics, weighted along the line, to its `sums`.

    `weights` is (clusters, other.width) and `sums` is (clusters, count, own.width). A dense matrix
    is read only where a weight is not 0, so changes to a few memberships cost little.
    """
    width = own.width
    for s in range(count if own.terms.size else 0):
        for h in range(clusters):
            row, out = advanced(weights, h * other.width), advanced(sums, (h * count + s) * width)
            _add_low_rank(own, other, s, row, out, scratch)
    for s in range(own.first_stored, count):
        cells, out = address(own.stored, s - own.first_stored), advanced(sums, s * width)
        if own.starts.size:
            _add_sparse(own, cells, weights, other.width, clusters, out, count * width)
            continue
        for h in range(clusters):
            row, target = advanced(weights, h * other.width), advanced(out, h * count * width)
            _add_dense(cells, width, row, other.lines, target, scratch)


@inner
def _add_low_rank(
    own: Statistics,
    other: Statistics,
    statistic: int,
    weights: Pointer,
    out: Pointer,
    spare: Pointer,
) -> None:
    first = last = 0
    for r in range(own.terms.size):
        first, last = first + (own.terms[r] < statistic), last + (own.terms[r] <= statistic)
    for r in range(first, last):
        spare[r] = dot(weights, address(other.factors, r), other.width)
    for i in range(0, own.width if first < last else 0, LANES):
        sums = load(out, i)
        for r in range(first, last):
            sums = fma(spare[r], load(address(own.factors, r), i), sums)
        store(out, i, sums)


@inner
def _add_dense(
    cells: Pointer, width: int, weights: Pointer, lines: int, out: Pointer, listed: Pointer
) -> None:
    length = 0
    for j in range(lines):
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
    cells: Pointer,
    weights: Pointer,
    length: int,
    clusters: int,
    out: Pointer,
    stride: int,
) -> None:
    """An entry serves LANES clusters at once, for which the weights are first transposed."""
    starts, places, table = address(own.starts, 0), address(own.places, 0), address(own.spare, 0)
    tile = stack_tile(out)
    for first in range(0, clusters, LANES):
        used = min(LANES, clusters - first)
        for j in range(length):
            store(table, j * LANES, 0.0)
            for h in range(used):
                table[j * LANES + h] = weights[(first + h) * length + j]
        for i in range(own.lines):
            sums = vector(0.0, np.float64)
            for start in range(starts[i], starts[i + 1], _LONGEST_SUM):
                span = start, min(start + _LONGEST_SUM, starts[i + 1])
                sums += vector(_sum_entries(cells, places, table, span), np.float64)
            store(tile, 0, sums)
            for h in range(used):
                out[(first + h) * stride + i] += tile[h]


@inner
def _sum_entries(cells: Pointer, places: Pointer, table: Pointer, span: Span) -> Vector:
    """In four sums, since each would wait for its last term."""
    start, end = span
    a = b = c = d = vector(0.0, np.float32)
    for e in range(start, end - 3, 4):
        a = fma(cells[e], load(table, places[e] * LANES), a)
        b = fma(cells[e + 1], load(table, places[e + 1] * LANES), b)
        c = fma(cells[e + 2], load(table, places[e + 2] * LANES), c)
        d = fma(cells[e + 3], load(table, places[e + 3] * LANES), d)
    for e in range(end - (end - start) % 4, end):
        a = fma(cells[e], load(table, places[e] * LANES), a)
    return (a + b) + (c + d)
