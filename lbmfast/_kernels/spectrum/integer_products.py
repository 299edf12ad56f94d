"""Products with the residual of a uint8 matrix, by exact arithmetic on int16 factors.

That takes half of float32's instructions. One pass takes either two vectors, each rounded to int16,
or one vector that is split in two: its rounded value and the rounded remainder. No cell is missing,
so all scales are 1. As in `basis`, no multiply-add is fused.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Vector, inner, kernel
from ..simd.lanes import has_avx512
from ..simd.pairs import PAIRED, across, add_pairs, along, in_order
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    floor,
    holds,
    load,
    prefetch,
    smallest,
    stack_tile,
    store,
    total,
    vector,
    viewed,
    where,
)
from .row_products import (
    CENTRES,
    FACTORS,
    SUMS,
    WEIGHTS,
    FourSums,
    Run,
    SixRows,
    TwoRows,
    add_four,
    rows_at_once,
    six_rows,
)

_LARGEST = 32767.0
# So many products of a cell and a factor fit in int32.
_MOST_ROWS = 240
# A batch of rows has about this many cells, which stay in the second-level cache.
_BATCH_CELLS = 2**17


class Int16Vectors(NamedTuple):
    """Two vectors as `words` times `units`, and their dot products with the cells' centres."""

    words: tuple[Pointer, Pointer]
    units: tuple[float, float]
    biases: tuple[float, float]


@inner
def _round(values: Pointer, count: int, against: Pointer, out: Pointer) -> tuple[float, float]:
    """Write whole multiples of a unit to `out`, and leave the remainders in `values`.

    Returns the unit, and the dot product of what was written with `against`.
    """
    least = sums = vector(0.0, values)
    for j in range(0, count, LANES):
        x = load(values, j)
        x = where(x > 0.0, 0.0 - x, x)
        least = where(x < least, x, least)
    # With eight bits in the unit, its multiples are exact in float32.
    fraction, exponent = math.frexp(max(-smallest(least), 1e-30) / _LARGEST)
    unit = math.ldexp(math.ceil(256 * fraction), exponent - 8)
    scale = 1 / unit
    for j in range(0, count, LANES):
        whole = floor(load(values, j) * scale + 0.5)
        store(viewed(out, np.int16), j, vector(whole, np.int32))
        store(values, j, load(values, j) - whole * unit)
        sums += whole * load(against, j)
    return unit, unit * total(sums)


@inner
def _round_both(values: TwoRows, count: int, against: Pointer, words: TwoRows) -> Int16Vectors:
    """If the two are one vector, the second words hold what the first leave."""
    one = _round(values[0], count, against, words[0])
    other = _round(values[1], count, against, words[1])
    return Int16Vectors(words, (one[0], other[0]), (one[1], other[1]))


@inner
def _dot_two(rows: TwoRows, j: int, factors: tuple[Vector, Vector], sums: FourSums) -> FourSums:
    x, y, (one, other), (a, b, c, d) = along(rows[0], j), along(rows[1], j), factors, sums
    return (
        add_pairs(x, one, a),
        add_pairs(x, other, b),
        add_pairs(y, one, c),
        add_pairs(y, other, d),
    )


@inner
def _add_totals(out: Pointer, sums: FourSums, row: Pointer) -> None:
    """Sums of uint8 cells fit in int32 across all lanes, and those of int16 cells in each."""
    if holds(row, np.uint8):
        add_four(out, sums)
    else:
        a, b, c, d = sums
        like = vector(0.0, np.float32)
        add_four(out, (vector(a, like), vector(b, like), vector(c, like), vector(d, like)))


@inner
def dot_products(rows: SixRows, p: int, longest: int, words: TwoRows, out: Pointer) -> None:
    """Set ``out[2 t + k]`` to row t times factor k. Sums of `longest` columns fit in int32."""
    for t in range(2 * rows_at_once()):
        out[t] = 0.0
    zero, start = vector(0, np.int32), 0
    while start < p:
        a = b = c = zero, zero, zero, zero
        for j in range(start, min(start + longest, p), PAIRED):
            factors = load(words[0], j >> 1), load(words[1], j >> 1)
            a = _dot_two(rows[0], j, factors, a)
            if has_avx512():
                b, c = _dot_two(rows[1], j, factors, b), _dot_two(rows[2], j, factors, c)
            else:
                prefetch(rows[1][0], j), prefetch(rows[1][1], j)
        _add_totals(out, a, rows[0][0])
        if has_avx512():
            _add_totals(advanced(out, 4), b, rows[0][0])
            _add_totals(advanced(out, 8), c, rows[0][0])
        start += longest


@inner
def add_two(rows: TwoRows, j: int, one: int, other: int, sums: FourSums) -> FourSums:
    (x, y), (a, b, c, d) = across(rows[0], rows[1], j), sums
    return (
        add_pairs(x, one, a),
        add_pairs(y, one, b),
        add_pairs(x, other, c),
        add_pairs(y, other, d),
    )


@inner
def _add_scaled(sums: FourSums, j: int, strips: Array, u: Int16Vectors, outs: TwoRows) -> None:
    """Add the sums of PAIRED columns to `outs`, centred and weighted."""
    centres, weights = address(strips, CENTRES), address(strips, WEIGHTS)
    one, other = in_order(sums[0], sums[1]), in_order(sums[2], sums[3])
    for at in range(j, min(j + PAIRED, strips.shape[1]), LANES):
        centre, weight = load(centres, at), load(weights, at)
        x, y = (one[1], other[1]) if at > j else (one[0], other[0])
        z0 = (vector(x, centres) * u.units[0] - centre * u.biases[0]) * weight
        z1 = (vector(y, centres) * u.units[1] - centre * u.biases[1]) * weight
        store(outs[0], at, load(outs[0], at) + vector(z0, np.float64))
        store(outs[1], at, load(outs[1], at) + vector(z1, np.float64))


@inner
def _round_factors(strips: Array, split: bool) -> Int16Vectors:
    """The words take the place of the sums, whose zeros fill up their last vector."""
    words = viewed(address(strips, SUMS), np.int32), viewed(address(strips, SUMS + 1), np.int32)
    values = address(strips, FACTORS), address(strips, FACTORS + 1 - split)
    return _round_both(values, strips.shape[1], address(strips, CENTRES), words)


@inner
def _project(
    uint8: Array, run: Run, span: int, factors: Int16Vectors, top: int, out: Pointer
) -> None:
    """`dot_products` for the residual's rows from `top` on."""
    longest = 2**16 // max(span, 1) & -PAIRED
    dot_products(six_rows(uint8, run, top), run.p, longest, factors.words, out)
    for t in range(2 * rows_at_once()):
        out[t] = out[t] * factors.units[t & 1] - factors.biases[t & 1]


@kernel
def project_in_int16(uint8: Array, run: Run, span: int, strips: Array, left: Pointer) -> None:
    """`project_run` for cells up to `span`, with the vector split."""
    factors, dots = _round_factors(strips, np.True_), stack_tile(left)
    for top in range(0, run.length, rows_at_once()):
        _project(uint8, run, span, factors, top, dots)
        for t in range(min(rows_at_once(), run.length - top)):
            left[run.order[run.stride * (top + t)]] = dots[2 * t] + dots[2 * t + 1]


@inner
def _add_rows(
    uint8: Array, starts: Pointer, count: int, u: Int16Vectors, strips: Array, outs: TwoRows
) -> None:
    """Add so many rows of the residual, times `u`. A few columns' sums stay in registers."""
    zero, origin, width = vector(0, np.int32), address(uint8, 0), strips.shape[1]
    for j in range(0, width, 2 * PAIRED if has_avx512() else PAIRED):
        a = b = zero, zero, zero, zero
        beyond = j + PAIRED if j + PAIRED < width else j
        for t in range((count + 1) >> 1):
            rows = advanced(origin, starts[2 * t]), advanced(origin, starts[2 * t + 1])
            a = add_two(rows, j, u.words[0][t], u.words[1][t], a)
            if has_avx512():
                b = add_two(rows, beyond, u.words[0][t], u.words[1][t], b)
        _add_scaled(a, j, strips, u, outs)
        if has_avx512():
            _add_scaled(b, j + PAIRED, strips, u, outs)


@kernel
def multiply_in_int16(
    uint8: Array, run: Run, span: int, strips: Array, split: bool, out: Pointer
) -> None:
    """`multiply_run` for cells up to `span`. If the first vector is `split`, the second gets 0."""
    factors, like = _round_factors(strips, split), address(strips, 0)
    outs = out, advanced(out, 0 if split else strips.shape[1])
    one, other, ones = stack_tile(like), stack_tile(like), stack_tile(like)
    words = stack_tile(factors.words[0]), stack_tile(factors.words[0])
    dots, starts = stack_tile(out), stack_tile(run.order)
    batch = 6 * max(8, min(_BATCH_CELLS // run.p, _MOST_ROWS) // 6)
    for first in range(0, run.length, batch):
        count = min(batch, run.length - first)
        for t in range(0, count, LANES):
            store(one, t, 0.0), store(other, t, 0.0), store(ones, t, 1.0)
        for top in range(0, count, rows_at_once()):
            _project(uint8, run, span, factors, first + top, dots)
            for t in range(min(rows_at_once(), count - top)):
                x, y = dots[2 * t], dots[2 * t + 1]
                one[top + t], other[top + t] = x + y if split else x, y
                starts[top + t] = run.order[run.stride * (first + top + t)] * uint8.shape[1]
        starts[count] = starts[0]  # An odd row out is paired with this one, times 0.
        u = _round_both((one, one if split else other), count, ones, words)
        _add_rows(uint8, starts, count, u, strips, outs)
