"""The inner loops of a product with the residual: rows of one cluster, and two vectors."""

from typing import NamedTuple

import numpy as np

from ..machine.buffers import aligned, padded
from ..machine.jit import Array, Pointer, Vector, implements, inner, kernel
from ..machine.lanes import four_totals, has_avx512, pick
from ..machine.simd import (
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
# each vector. A narrow cell x stands for (x - centre) * weight, and needs no MEANS or REMAINDERS.
CENTRES, WEIGHTS, FACTORS, SUMS, MEANS, REMAINDERS = 0, 1, 2, 4, 6, 7
# Up to this many columns, forming Z'Z costs less than the steps' passes over Z.
GRAM_COLUMNS, GRAM_ROWS = 2 * LANES, 32
# Float32 sums along a row are handed over to float64 after this many columns.
_LONGEST_SPAN = 256 * LANES
# A batch of short rows has about this many cells, which stay in the first-level cache.
_BATCH_CELLS = 4096
_CACHED_CODES = 2**21  # So many stay near enough from step to step.
_LANE_BITS = (np.arange(LANES) >> np.arange(4)[:, None] & 1).astype(np.float32)

FourRows = tuple[Pointer, Pointer, Pointer, Pointer]


class RowBuffers(NamedTuple):
    """One thread's strips, in both precisions. `gram` has room for Z'Z and then for rows of Z."""

    singles: Array
    doubles: Array
    gram: Array


def allocate_row_buffers(p: int) -> RowBuffers:
    rows = aligned((12 + (GRAM_COLUMNS + GRAM_ROWS) * (p <= GRAM_COLUMNS), padded(p)))
    return RowBuffers(rows[:4].view(np.float32).reshape(8, -1), rows[4:12], rows[12:])


class Run(NamedTuple):
    """The rows ``order[stride * t]`` for t below `length`, which are of one cluster and p long.

    `binary` says that their codes are 0 or 1.
    """

    order: Pointer
    stride: int
    length: int
    p: int
    row_scales: Pointer
    binary: bool


@inner
def standardized(x: Vector, mean: Vector, remainder: Vector, weight: Vector) -> Vector:
    """A cell of Z, or a vector of them. `weight` includes whichever scales the caller wants."""
    z = (x - mean - remainder) * weight
    return where(z == z, z, 0.0)


@inner
def _read(row: Pointer, j: int, p: int, strips: Array) -> Vector:
    """Cells from j on, in the strips' precision. The weights are applied to whole sums.

    So are the centres of narrow values, which lie near 0 and have no holes. Float64 values need
    not, and lose their means here.
    """
    like = address(strips, CENTRES)
    if holds(row, np.float64):
        x, means = vector(load_upto(row, j, p, 0), like), load(address(strips, MEANS), j)
        return standardized(x, means, load(address(strips, REMAINDERS), j), 1.0)
    return vector(load(row, j), like)


@kernel
def project_run(source: Array, run: Run, strips: Array, left: Pointer) -> None:
    """Set the run's entries of `left` to Z times the first vector. The strips are float64."""
    order, stride, length, p, row_scales, _ = run
    factors, biases = address(strips, FACTORS), vector(0.0, np.float64)
    for j in range(0, p, LANES):
        biases = fma(load(address(strips, CENTRES), j), load(factors, j), biases)
    bias = total(biases)
    for t in range(0, length, 2):
        i0, i1 = order[stride * t], order[stride * min(t + 1, length - 1)]
        one = other = vector(0.0, np.float64)
        following = _four_rows(source, run, t + 2)
        for j in range(0, p, LANES):
            if holds(following[0], np.float64):
                prefetch_far(following[0], j), prefetch_far(following[0], j + 8)
                prefetch_far(following[1], j), prefetch_far(following[1], j + 8)
            one = fma(_read(address(source, i0), j, p, strips), load(factors, j), one)
            other = fma(_read(address(source, i1), j, p, strips), load(factors, j), other)
        left[i0] = (total(one) - bias) * row_scales[i0]
        left[i1] = (total(other) - bias) * row_scales[i1]


@inner
def _four_rows(source: Array, run: Run, t: int) -> FourRows:
    """The run's rows from t on. Its last one stands in for those beyond it."""
    order, stride, last = run.order, run.stride, run.length - 1
    return (
        address(source, order[stride * min(t, last)]),
        address(source, order[stride * min(t + 1, last)]),
        address(source, order[stride * min(t + 2, last)]),
        address(source, order[stride * min(t + 3, last)]),
    )


@inner
def _ask_for_codes(source: Array, run: Run, first: int, count: int) -> None:
    """Rows of bytes are too short for the CPU's own look-ahead."""
    for t in range(first, min(first + count, run.length)):
        for j in range(0, run.p, 64):
            prefetch_far(address(source, run.order[run.stride * t]), j)


@inner
def _dot_products(rows: FourRows, p: int, strips: Array, out: Pointer) -> None:
    """Set ``out[2 t + k]`` to row t times factor k: four rows with AVX-512, and else two."""
    (a, b, c, d), factors = rows, address(strips, FACTORS)
    for t in range(8 if has_avx512() else 4):
        out[t] = 0.0
    for start in range(0, p, _LONGEST_SPAN):
        a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = vector(0.0, factors)
        for j in range(start, min(start + _LONGEST_SPAN, p), LANES):
            one, other = load(factors, j), load(address(strips, FACTORS + 1), j)
            x, y = _read(a, j, p, strips), _read(b, j, p, strips)
            a0, a1, b0, b1 = fma(x, one, a0), fma(x, other, a1), fma(y, one, b0), fma(y, other, b1)
            if has_avx512():
                x, y = _read(c, j, p, strips), _read(d, j, p, strips)
                c0, c1, d0, d1 = (
                    fma(x, one, c0),
                    fma(x, other, c1),
                    fma(y, one, d0),
                    fma(y, other, d1),
                )
        _add_four(out, four_totals(a0, a1, b0, b1))
        if has_avx512():
            _add_four(advanced(out, 4), four_totals(c0, c1, d0, d1))


@inner
def _add_four(out: Pointer, x: tuple[float, float, float, float]) -> None:
    out[0], out[1], out[2], out[3] = out[0] + x[0], out[1] + x[1], out[2] + x[2], out[3] + x[3]


@inner
def _add_rows(rows: FourRows, u: Pointer, p: int, strips: Array, following: FourRows) -> None:
    """Add ``u[2 t + k]`` times row t to sum k. The `following` rows arrive meanwhile."""
    (a, b, c, d), sums0, sums1 = rows, address(strips, SUMS), address(strips, SUMS + 1)
    u0, u1, u2, u3, u4, u5, u6, u7 = u[0], u[1], u[2], u[3], u[4], u[5], u[6], u[7]
    for j in range(0, p, LANES):
        if not holds(a, np.uint8):
            prefetch_far(following[0], j), prefetch_far(following[1], j)
            prefetch_far(following[2], j), prefetch_far(following[3], j)
        w, x = _read(a, j, p, strips), _read(b, j, p, strips)
        y, z = _read(c, j, p, strips), _read(d, j, p, strips)
        store(sums0, j, fma(z, u6, fma(y, u4, fma(x, u2, fma(w, u0, load(sums0, j))))))
        store(sums1, j, fma(z, u7, fma(y, u5, fma(x, u3, fma(w, u1, load(sums1, j))))))


@inner
def _mixture(cells: tuple[Vector, ...], u: Pointer) -> Vector:
    return fma(cells[3], u[6], fma(cells[2], u[4], fma(cells[1], u[2], cells[0] * u[0])))


@inner
def _binary_increments(rows: FourRows, j: int, u: Pointer) -> tuple[Vector, Vector]:
    """A column's four bits allow 16 increments, which AVX-512 looks up. The bits are the same."""
    w, x, y, z = load(rows[0], j), load(rows[1], j), load(rows[2], j), load(rows[3], j)
    if has_avx512():
        places = vector(w + 2 * (x + 2 * (y + 2 * z)), np.int32)
        return pick(load(u, LANES), places), pick(load(u, 2 * LANES), places)
    cells = vector(w, u), vector(x, u), vector(y, u), vector(z, u)
    return _mixture(cells, u), _mixture(cells, advanced(u, 1))


@inner
def _add_binary_rows(rows: tuple[FourRows, FourRows], u: Pointer, p: int, strips: Array) -> None:
    """`_add_rows` for eight rows of 0 and 1."""
    sums0, sums1, bits = address(strips, SUMS), address(strips, SUMS + 1), address(_LANE_BITS, 0)
    lanes = load(bits, 0), load(bits, LANES), load(bits, 2 * LANES), load(bits, 3 * LANES)
    upper = stack_tile(bits)
    lower = advanced(upper, 3 * LANES)
    for k in range(8):
        upper[k], lower[k] = u[k], u[8 + k]
    for k in range(2):
        store(upper, (k + 1) * LANES, _mixture(lanes, advanced(upper, k)))
        store(lower, (k + 1) * LANES, _mixture(lanes, advanced(lower, k)))
    for j in range(0, p, LANES):
        one, other = _binary_increments(rows[0], j, upper), _binary_increments(rows[1], j, lower)
        store(sums0, j, load(sums0, j) + vector(one[0] + other[0], sums0))
        store(sums1, j, load(sums1, j) + vector(one[1] + other[1], sums1))


def _add_if_binary(
    source: Array, run: Run, first: int, count: int, u: Pointer, strips: Array
) -> int:
    """Add as many of a batch's rows as `_add_binary_rows` can take, and return their number."""
    raise TypeError("only kernels can call this")


@implements(_add_if_binary, np.float32, np.float64)
def _add_none(source: Array, run: Run, first: int, count: int, u: Pointer, strips: Array) -> int:
    return 0


@implements(_add_if_binary, np.uint8)
def _add_eights(source: Array, run: Run, first: int, count: int, u: Pointer, strips: Array) -> int:
    taken = count & -8 if run.binary and holds(u, np.float32) else 0
    for t in range(0, taken, 8):
        eight = _four_rows(source, run, first + t), _four_rows(source, run, first + t + 4)
        _add_binary_rows(eight, advanced(u, 2 * t), run.p, strips)
    return taken


@kernel
def multiply_run(source: Array, run: Run, strips: Array, out: Pointer) -> None:
    """Add the run's share of Z'Z times each vector to the two that lie end to end in `out`.

    A batch of rows is multiplied by the factors, and then added up while it is in cache. The run's
    last row fills any gap in a batch, with a multiple of 0.
    """
    order, stride, length, p, row_scales, _ = run
    centres, weights, dots = address(strips, CENTRES), address(strips, WEIGHTS), stack_tile(out)
    factors0, factors1 = address(strips, FACTORS), address(strips, FACTORS + 1)
    sums0, sums1 = address(strips, SUMS), address(strips, SUMS + 1)
    one = other = vector(0.0, np.float64)
    for j in range(0, p, LANES):
        one = fma(load(centres, j), load(factors0, j), one)
        other = fma(load(centres, j), load(factors1, j), other)
    bias0, bias1, total0, total1 = total(one), total(other), 0.0, 0.0
    codes = holds(address(source, 0), np.uint8)
    least = 8 if codes else 4
    batch, multiples = least * max(1, min(_BATCH_CELLS // p, 64) // least), stack_tile(centres)
    for first in range(0, length, batch):
        count = min(batch, length - first + 3) & ~3
        for t in range(0, count, 4 if has_avx512() else 2):
            if codes and source.size > _CACHED_CODES:
                _ask_for_codes(source, run, first + t + 8, 4 if has_avx512() else 2)
            rows = _four_rows(source, run, first + t)
            _dot_products(rows, p, strips, advanced(dots, 2 * t))
        for t in range(count):
            square = row_scales[order[stride * (first + t)]] ** 2 if first + t < length else 0.0
            u0, u1 = (dots[2 * t] - bias0) * square, (dots[2 * t + 1] - bias1) * square
            multiples[2 * t], multiples[2 * t + 1], total0, total1 = (
                u0,
                u1,
                total0 + u0,
                total1 + u1,
            )
        for t in range(_add_if_binary(source, run, first, count, multiples, strips), count, 4):
            rows, following = (
                _four_rows(source, run, first + t),
                _four_rows(source, run, first + batch + t),
            )
            _add_rows(rows, advanced(multiples, 2 * t), p, strips, following)
    for j in range(0, p, LANES):
        centre, weight, beyond = load(centres, j), load(weights, j), strips.shape[1] + j
        sum0, sum1 = fma(-total0, centre, load(sums0, j)), fma(-total1, centre, load(sums1, j))
        store(out, j, load(out, j) + vector(sum0 * weight, out))
        store(out, beyond, load(out, beyond) + vector(sum1 * weight, out))
