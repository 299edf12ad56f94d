"""The inner loops of a product with the residual: the rows of one cluster, in any storage."""

from typing import Any, NamedTuple

import numpy as np

from ..machine.buffers import aligned, padded
from ..machine.jit import Array, implements, inner
from ..machine.lanes import load_triples, pick
from ..machine.simd import (
    LANES,
    address,
    fma,
    holds,
    load,
    load_upto,
    prefetch,
    store,
    total,
    vector,
    where,
)
from ..storage.cells import FLAGS_AT_ONCE

MEANS, CENTRES, WEIGHTS, FACTORS, SUMS, _KEPT = range(6)
# Four decoded rows of up to this length stay in the first-level cache until their second use.
_LONGEST_KEPT = 1280
# Float32 sums along a row are handed over to float64 after this many columns.
_LONGEST_SPAN = 8 * FLAGS_AT_ONCE
_LANE_NUMBERS, _FOURTHS = np.arange(LANES, dtype=np.int32), 0x11111111  # Every fourth bit.


class RowBuffers(NamedTuple):
    """One thread's scratch rows, in both precisions."""

    singles: Array
    doubles: Array


def allocate_row_buffers(p: int) -> RowBuffers:
    kept = 4 if padded(p) <= _LONGEST_KEPT else 0
    return RowBuffers(aligned((_KEPT + kept, padded(p)), np.float32), aligned((_KEPT, padded(p))))


def multiply_group(
    source: Array, groups: Any, u: Any, span: Any, buffers: Array, adds: bool
) -> Any:
    """Four rows' products with the factors in the columns ``range(*span)``, lane by lane.

    `groups` holds the addresses of the rows before, in hand and to follow. With `adds`, this also
    does `add_group` for those before, so that arithmetic hides the wait for memory.
    """
    raise TypeError("only kernels can call this")


def add_group(source: Array, rows: Any, u: Any, span: Any, buffers: Array) -> None:
    """Add four rows, times the four vectors `u`, to the sums."""
    raise TypeError("only kernels can call this")


@inner
def read(row: Any, j: int, end: int, like: Any) -> Any:
    """Stored values from j on, in the precision of `like`. Only float64 rows lack padding."""
    if holds(row, np.int8):
        return vector(load_triples(row, j), like)
    return vector(load_upto(row, j, end, 0) if holds(row, np.float64) else load(row, j), like)


@inner
def _add_cells(sums: Any, factor: Any, row: Any, j: int, end: int, buffers: Array) -> Any:
    """``sums + factor * row[j:j + LANES]``. The centres are still to be taken from the cells.

    That is done once for a whole sum, which narrow values allow. Float64 values can lie far from
    0, and so lose their block's mean here. A hole takes the value that will cancel.
    """
    x = read(row, j, end, sums)
    if holds(row, np.float64):
        x = where(x == x, x - load(address(buffers, MEANS), j), load(address(buffers, CENTRES), j))
    return fma(x, factor, sums)


@inner
def _add_four(buffers: Array, j: int, end: int, u: Any, rows: Any) -> None:
    sums = _add_cells(load(address(buffers, SUMS), j), u[0], rows[0], j, end, buffers)
    sums = _add_cells(sums, u[1], rows[1], j, end, buffers)
    sums = _add_cells(sums, u[2], rows[2], j, end, buffers)
    store(address(buffers, SUMS), j, _add_cells(sums, u[3], rows[3], j, end, buffers))


@implements(add_group, np.uint8, np.int8, np.float32, np.float64)
def _add_group(source: Array, rows: Any, u: Any, span: Any, buffers: Array) -> None:
    for j in range(span[0], span[1], LANES):
        _add_four(buffers, j, span[1], u, rows)


@implements(multiply_group, np.float32, np.float64)
@inner
def _reading_twice(
    source: Array, groups: Any, u: Any, span: Any, buffers: Array, adds: bool
) -> Any:
    (before, rows, _), (first, end) = groups, span
    factors = address(buffers, FACTORS)
    s0 = s1 = s2 = s3 = vector(0.0, factors)
    for j in range(first, end, LANES):
        factor = load(factors, j)
        s0 = _add_cells(s0, factor, rows[0], j, end, buffers)
        s1 = _add_cells(s1, factor, rows[1], j, end, buffers)
        s2 = _add_cells(s2, factor, rows[2], j, end, buffers)
        s3 = _add_cells(s3, factor, rows[3], j, end, buffers)
        if adds:
            _add_four(buffers, j, end, u, before)
    return s0, s1, s2, s3


@implements(multiply_group, np.uint8, np.int8)
def _decoding_once(
    source: Array, groups: Any, u: Any, span: Any, buffers: Array, adds: bool
) -> Any:
    """For rows that cost more to decode than to keep until the next call.

    At the start of a run, what is kept from another is finite and has weight 0.
    """
    if len(buffers) == _KEPT:
        return _reading_twice(source, groups, u, span, buffers, adds)
    (_, rows, following), (first, end) = groups, span
    factors, sums, kept = address(buffers, FACTORS), address(buffers, SUMS), address(buffers, _KEPT)
    s0 = s1 = s2 = s3 = vector(0.0, factors)
    for j in range(first, end, LANES):
        if holds(rows[0], np.int8):
            prefetch(following[0], 3 * j)
            prefetch(following[1], 3 * j)
            prefetch(following[2], 3 * j)
            prefetch(following[3], 3 * j)
        k0, k1, k2, k3 = 4 * j, 4 * j + LANES, 4 * j + 2 * LANES, 4 * j + 3 * LANES
        partial = fma(load(kept, k1), u[1], fma(load(kept, k0), u[0], load(sums, j)))
        store(sums, j, fma(load(kept, k3), u[3], fma(load(kept, k2), u[2], partial)))
        factor = load(factors, j)
        x0, x1 = read(rows[0], j, end, s0), read(rows[1], j, end, s0)
        x2, x3 = read(rows[2], j, end, s0), read(rows[3], j, end, s0)
        s0, s1 = fma(x0, factor, s0), fma(x1, factor, s1)
        s2, s3 = fma(x2, factor, s2), fma(x3, factor, s3)
        store(kept, k0, x0)
        store(kept, k1, x1)
        store(kept, k2, x2)
        store(kept, k3, x3)
    return s0, s1, s2, s3


@implements(add_group, np.int32)
@inner
def _add_flags(source: Array, rows: Any, u: Any, span: Any, buffers: Array) -> None:
    """A column's four bits pick its increment from a table of the 16 sums of some of `u`."""
    sums, lanes = address(buffers, SUMS), load(address(_LANE_NUMBERS, 0), 0)
    table = where(lanes & 1 == 0, u[0], 0.0) + where(lanes & 2 == 0, u[1], 0.0)
    table = table + (where(lanes & 4 == 0, u[2], 0.0) + where(lanes & 8 == 0, u[3], 0.0))
    for start in range(span[0], span[1], FLAGS_AT_ONCE):
        w0, w1, w2, w3 = _words(rows, start)
        for first in range(start, min(start + 4 * LANES, span[1]), LANES):
            picks = (w0 & _FOURTHS) + 2 * (w1 & _FOURTHS) + 4 * (w2 & _FOURTHS)
            picks += 8 * (w3 & _FOURTHS)
            for j in range(first, min(start + FLAGS_AT_ONCE, span[1]), 4 * LANES):
                store(sums, j, load(sums, j) + pick(table, picks))
                picks = picks >> 4
            w0, w1, w2, w3 = w0 >> 1, w1 >> 1, w2 >> 1, w3 >> 1


@implements(multiply_group, np.int32)
def _testing_flags(
    source: Array, groups: Any, u: Any, span: Any, buffers: Array, adds: bool
) -> Any:
    (before, rows, _), factors = groups, address(buffers, FACTORS)
    s0 = s1 = s2 = s3 = vector(0.0, factors)
    for start in range(span[0], span[1], FLAGS_AT_ONCE):
        (w0, w1, w2, w3), bit = _words(rows, start), vector(1, np.int32)
        for j in range(start, min(start + FLAGS_AT_ONCE, span[1]), LANES):
            factor = load(factors, j)
            s0, s1 = where(w0 & bit == 0, s0 + factor, s0), where(w1 & bit == 0, s1 + factor, s1)
            s2, s3 = where(w2 & bit == 0, s2 + factor, s2), where(w3 & bit == 0, s3 + factor, s3)
            bit = bit + bit
    if adds:
        _add_flags(source, before, u, span, buffers)
    return s0, s1, s2, s3


@inner
def _words(rows: Any, start: int) -> Any:
    at = start >> 5
    return load(rows[0], at), load(rows[1], at), load(rows[2], at), load(rows[3], at)


@inner
def _group(source: Array, run: Any, t: int) -> Any:
    """The numbers and the addresses of four rows from place t on. The run's last row fills gaps."""
    order, stride, last = run[0], run[1], run[2] - 1
    i0, i1 = order[stride * min(t, last)], order[stride * min(t + 1, last)]
    i2, i3 = order[stride * min(t + 2, last)], order[stride * min(t + 3, last)]
    rows = address(source, i0), address(source, i1), address(source, i2), address(source, i3)
    return (i0, i1, i2, i3), rows


@inner
def multiply_run(source: Array, run: Any, width: int, buffers: Array, ends: Any, out: Any) -> None:
    """Fill in `left` for rows of one cluster and, if asked, add their share of Z' left to `out`.

    `run` is (order, stride, count): the rows are ``order[stride * t]`` for t below count. `ends` is
    (row scales, left, whether to do both).
    """
    (row_scales, left, both), origin, centres = ends, address(source, 0), address(buffers, CENTRES)
    biases, zero = vector(0.0, np.float64), vector(0.0, centres)
    for j in range(0, width, LANES):
        biases = fma(load(centres, j), load(address(buffers, FACTORS), j), biases)
    bias = total(biases)
    u, u_total, before = (zero, zero, zero, zero), 0.0, (origin, origin, origin, origin)
    for t in range(0, run[2], 4):
        (i0, i1, i2, i3), rows = _group(source, run, t)
        groups = before, rows, _group(source, run, t + 4)[1]
        z0 = z1 = z2 = z3 = -bias
        for first in range(0, width, _LONGEST_SPAN):
            span = first, min(first + _LONGEST_SPAN, width)
            s0, s1, s2, s3 = multiply_group(source, groups, u, span, buffers, both and t > 0)
            z0, z1, z2, z3 = z0 + total(s0), z1 + total(s1), z2 + total(s2), z3 + total(s3)
        z0, z1 = z0 * row_scales[i0], z1 * row_scales[i1]
        z2, z3 = z2 * row_scales[i2], z3 * row_scales[i3]
        left[i0], left[i1], left[i2], left[i3] = z0, z1, z2, z3
        u0, u1 = z0 * row_scales[i0], z1 * row_scales[i1] if i1 != i0 else 0.0
        u2, u3 = z2 * row_scales[i2] if i2 != i1 else 0.0, z3 * row_scales[i3] if i3 != i2 else 0.0
        u = (vector(u0, zero), vector(u1, zero), vector(u2, zero), vector(u3, zero))
        u_total, before = u_total + (u0 + u1 + u2 + u3), rows
    if not both:
        return
    add_group(source, before, u, (0, width), buffers)
    for j in range(0, width, LANES):
        centred = fma(-u_total, load(centres, j), load(address(buffers, SUMS), j))
        store(out, j, load(out, j) + vector(centred * load(address(buffers, WEIGHTS), j), out))
