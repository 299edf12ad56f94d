"""A matrix as the variational fitter reads it: three statistics of each cell.

They are how many plain cells it counts as, their sum, and their sum of squares, which is left out
unless blocks have their own variances. Holes, effects and weights all come down to these.
"""

from typing import NamedTuple

import numpy as np

from ..machine.jit import Array, Pointer, inner
from ..machine.padded import dot
from ..machine.simd import LANES, address, advanced, fma, load, store, vector

COUNT, FIRST, SECOND = range(3)


class Statistics(NamedTuple):
    """Each statistic is a stored part plus a part of low rank. This serves the lines of one axis.

    The statistics from `first_stored` on have a row of the float32 `stored`. If `starts` is empty,
    that row is a dense (other axis's lines, `width`) matrix. Otherwise line i has the entries
    ``starts[i]:starts[i + 1]``, which lie in the other axis's lines `places`.

    Term r of the low-rank part is ``factors[r]`` times the other axis's ``factors[r]``, and belongs
    to the statistic ``terms[r]``. `width` pads the number of `lines` to whole vectors, with zeros.
    """

    lines: int
    width: int
    first_stored: int
    stored: Array
    starts: Array
    places: Array
    factors: Array
    terms: Array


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
    for r in range(own.terms.size):
        for h in range(clusters if own.terms[r] < count else 0):
            weight = dot(advanced(weights, h * other.width), address(other.factors, r), other.width)
            out = advanced(sums, (h * count + own.terms[r]) * width)
            add_multiple(out, weight, address(own.factors, r), width)
    for s in range(own.first_stored, count):
        cells, out = address(own.stored, s - own.first_stored), advanced(sums, s * width)
        if own.starts.size:
            _add_sparse(own, cells, weights, other.width, clusters, out, count * width, scratch)
            continue
        for h in range(clusters):
            row, target = advanced(weights, h * other.width), advanced(out, h * count * width)
            _add_dense(cells, width, row, other.lines, target, scratch)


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
    scratch: Pointer,
) -> None:
    """An entry serves LANES clusters at once, for which the weights are first transposed."""
    starts, places = address(own.starts, 0), address(own.places, 0)
    tile = advanced(scratch, length * LANES)
    for first in range(0, clusters, LANES):
        used = min(LANES, clusters - first)
        for j in range(length):
            store(scratch, j * LANES, 0.0)
            for h in range(used):
                scratch[j * LANES + h] = weights[(first + h) * length + j]
        for i in range(own.lines):
            sums = vector(0.0, np.float64)
            for e in range(starts[i], starts[i + 1]):
                sums = fma(cells[e], load(scratch, places[e] * LANES), sums)
            store(tile, 0, sums)
            for h in range(used):
                out[(first + h) * stride + i] += tile[h]
