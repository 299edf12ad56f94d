"""The inner loops of a product with the residual: rows of one cluster, and two vectors."""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Vector, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.lanes import four_totals, has_avx512
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    fma,
    holds,
    load,
    load_upto,
    prefetch_far,
    stack_tile,
    store,
    total,
    vector,
    where,
)

# The strips: rows that hold a number for each column. FACTORS and SUMS are two rows each, one for
# each vector. A uint8 or float32 cell x stands for (x - centre) * weight, and needs no MEANS or
# REMAINDERS.
CENTRES, WEIGHTS, FACTORS, SUMS, MEANS, REMAINDERS = 0, 1, 2, 4, 6, 7
# Up to this many columns, forming Z'Z costs less than the steps' passes over Z.
GRAM_COLUMNS, GRAM_ROWS = 2 * LANES, 32
# Float32 sums along a row are handed over to float64 after this many columns.
_LONGEST_SPAN = 256 * LANES
# A batch of short rows has about this many cells, which stay in the first-level cache.
_BATCH_CELLS = 4096

TwoRows = tuple[Pointer, Pointer]
SixRows = tuple[TwoRows, TwoRows, TwoRows]
# Two rows times two vectors.
FourSums = tuple[Vector, Vector, Vector, Vector]


class RowBuffers(NamedTuple):
    """One thread's strips, in both precisions. `gram` has room for Z'Z and then for rows of Z."""

    singles: Array
    doubles: Array
    gram: Array


def allocate_row_buffers(p: int) -> RowBuffers:
    rows = aligned((12 + (GRAM_COLUMNS + GRAM_ROWS) * (p <= GRAM_COLUMNS), padded(p)))
    return RowBuffers(rows[:4].view(np.float32).reshape(8, -1), rows[4:12], rows[12:])


class Run(NamedTuple):
    """The rows ``order[stride * t]`` for t below `length`, which are of one cluster and p long."""

    order: Pointer
    stride: int
    length: int
    p: int
    row_scales: Pointer


@inner
def standardized(x: Vector, mean: Vector, remainder: Vector, weight: Vector) -> Vector:
    """A cell of Z, or a vector of them. `weight` includes whichever scales the caller wants."""
    z = (x - mean - remainder) * weight
    return where(z == z, z, 0.0)


@inner
def _read(row: Pointer, j: int, p: int, strips: Array) -> Vector:
    """Cells from j on, in the strips' precision. The weights are applied to whole sums.

    So are the centres of uint8 and float32 values, which lie near 0 and are never missing. Float64
    values can be far from 0, so their means are subtracted here.
    """
    like = address(strips, CENTRES)
    if holds(row, np.float64):
        x, means = vector(load_upto(row, j, p, 0), like), load(address(strips, MEANS), j)
        return standardized(x, means, load(address(strips, REMAINDERS), j), 1.0)
    return vector(load(row, j), like)


@kernel
def project_run(source: Array, run: Run, strips: Array, left: Pointer) -> None:
    """Set the run's entries of `left` to Z times the first vector. The strips are float64."""
    order, stride, length, p, row_scales = run
    factors, biases = address(strips, FACTORS), vector(0.0, np.float64)
    for j in range(0, p, LANES):
        biases = fma(load(address(strips, CENTRES), j), load(factors, j), biases)
    bias = total(biases)
    for t in range(0, length, 2):
        i0, i1 = order[stride * t], order[stride * min(t + 1, length - 1)]
        one = other = vector(0.0, np.float64)
        following = _two_rows(source, run, t + 2)
        for j in range(0, p, LANES):
            if holds(following[0], np.float64):
                prefetch_far(following[0], j), prefetch_far(following[0], j + 8)
                prefetch_far(following[1], j), prefetch_far(following[1], j + 8)
            one = fma(_read(address(source, i0), j, p, strips), load(factors, j), one)
            other = fma(_read(address(source, i1), j, p, strips), load(factors, j), other)
        left[i0] = (total(one) - bias) * row_scales[i0]
        left[i1] = (total(other) - bias) * row_scales[i1]


@inner
def _row_at(source: Array, run: Run, t: int) -> Pointer:
    """The run's last row stands in for those beyond it."""
    return address(source, run.order[run.stride * min(t, run.length - 1)])


@inner
def _two_rows(source: Array, run: Run, t: int) -> TwoRows:
    return _row_at(source, run, t), _row_at(source, run, t + 1)


@inner
def six_rows(source: Array, run: Run, t: int) -> SixRows:
    return _two_rows(source, run, t), _two_rows(source, run, t + 2), _two_rows(source, run, t + 4)


@inner
def rows_at_once() -> int:
    """How many rows' dot products fit in the registers. It does not affect their bits."""
    return 6 if has_avx512() else 2


@inner
def _dot_two(rows: TwoRows, j: int, p: int, strips: Array, sums: FourSums) -> FourSums:
    one, other = load(address(strips, FACTORS), j), load(address(strips, FACTORS + 1), j)
    x, y = _read(rows[0], j, p, strips), _read(rows[1], j, p, strips)
    a, b, c, d = sums
    return fma(x, one, a), fma(x, other, b), fma(y, one, c), fma(y, other, d)


@inner
def _dot_products(rows: SixRows, p: int, strips: Array, out: Pointer) -> None:
    """Set ``out[2 t + k]`` to row t times factor k, for t below `rows_at_once`."""
    for t in range(2 * rows_at_once()):
        out[t] = 0.0
    zero = vector(0.0, address(strips, FACTORS))
    for start in range(0, p, _LONGEST_SPAN):
        a = b = c = zero, zero, zero, zero
        for j in range(start, min(start + _LONGEST_SPAN, p), LANES):
            a = _dot_two(rows[0], j, p, strips, a)
            if has_avx512():
                b, c = _dot_two(rows[1], j, p, strips, b), _dot_two(rows[2], j, p, strips, c)
        add_four(out, a)
        if has_avx512():
            add_four(advanced(out, 4), b), add_four(advanced(out, 8), c)


@inner
def add_four(out: Pointer, sums: FourSums) -> None:
    x = four_totals(*sums)
    out[0], out[1], out[2], out[3] = out[0] + x[0], out[1] + x[1], out[2] + x[2], out[3] + x[3]


@inner
def _add_two(
    rows: TwoRows, u: tuple[float, ...], j: int, p: int, strips: Array, sums: tuple[Vector, Vector]
) -> tuple[Vector, Vector]:
    x, y = _read(rows[0], j, p, strips), _read(rows[1], j, p, strips)
    return fma(y, u[2], fma(x, u[0], sums[0])), fma(y, u[3], fma(x, u[1], sums[1]))


@inner
def _add_rows(source: Array, run: Run, t: int, u: Pointer, strips: Array, ahead: int) -> None:
    """Add ``u[2 i + k]`` times row t + i to sum k, for six rows.

    The rows so far `ahead` are prefetched meanwhile, one after the other, to spare registers.
    """
    rows, p = six_rows(source, run, t), run.p
    sums0, sums1 = address(strips, SUMS), address(strips, SUMS + 1)
    a, b, c = (u[0], u[1], u[2], u[3]), (u[4], u[5], u[6], u[7]), (u[8], u[9], u[10], u[11])
    following, asked, t = _row_at(source, run, t + ahead), 0, t + ahead
    for j in range(0, p, LANES):
        if not holds(following, np.uint8):
            for k in range(6):
                prefetch_far(following, asked + k * LANES)
            asked += 6 * LANES
            if asked >= p:
                following, asked, t = _row_at(source, run, t + 1), 0, t + 1
        sums = _add_two(rows[0], a, j, p, strips, (load(sums0, j), load(sums1, j)))
        sums = _add_two(rows[2], c, j, p, strips, _add_two(rows[1], b, j, p, strips, sums))
        store(sums0, j, sums[0]), store(sums1, j, sums[1])


@kernel
def multiply_run(source: Array, run: Run, strips: Array, out: Pointer) -> None:
    """Add the run's share of Z'Z times each vector to the two that lie end to end in `out`.

    A batch of rows is multiplied by the factors, and then added up while it is in cache. The run's
    last row fills any gap in a batch, with a multiple of 0.
    """
    order, stride, length, p, row_scales = run
    centres, weights, dots = address(strips, CENTRES), address(strips, WEIGHTS), stack_tile(out)
    factors0, factors1 = address(strips, FACTORS), address(strips, FACTORS + 1)
    sums0, sums1 = address(strips, SUMS), address(strips, SUMS + 1)
    one = other = vector(0.0, np.float64)
    for j in range(0, p, LANES):
        one = fma(load(centres, j), load(factors0, j), one)
        other = fma(load(centres, j), load(factors1, j), other)
    bias0, bias1, total0, total1 = total(one), total(other), 0.0, 0.0
    batch, multiples = 6 * max(1, min(_BATCH_CELLS // p, 64) // 6), stack_tile(centres)
    for first in range(0, length, batch):
        count = min(batch, (length - first + 5) // 6 * 6)
        for t in range(0, count, rows_at_once()):
            _dot_products(six_rows(source, run, first + t), p, strips, advanced(dots, 2 * t))
        for t in range(count):
            square = row_scales[order[stride * (first + t)]] ** 2 if first + t < length else 0.0
            u0, u1 = (dots[2 * t] - bias0) * square, (dots[2 * t + 1] - bias1) * square
            multiples[2 * t], multiples[2 * t + 1] = u0, u1
            total0, total1 = total0 + u0, total1 + u1
        for t in range(0, count, 6):
            _add_rows(source, run, first + t, advanced(multiples, 2 * t), strips, batch)
    for j in range(0, p, LANES):
        centre, weight, beyond = load(centres, j), load(weights, j), strips.shape[1] + j
        sum0, sum1 = fma(-total0, centre, load(sums0, j)), fma(-total1, centre, load(sums1, j))
        store(out, j, load(out, j) + vector(sum0 * weight, out))
        store(out, beyond, load(out, beyond) + vector(sum1 * weight, out))
