"""Products with a matrix as it stands, and with a 16-bit copy of it that has a step for each row.

A product with the copy reads half of float32's bytes, in half of its instructions. Each cell is
rounded up or down as if by chance, so that its errors cannot add up to a pattern whatever the
values. As in `basis`, no multiply-add is fused.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Vector, implements, inner, kernel
from ..rules import closeness_for_t
from ..simd.buffers import aligned, padded
from ..simd.lanes import has_avx512
from ..simd.padded import fill
from ..simd.pairs import PAIRED, in_order
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    floor,
    load,
    load_upto,
    prefetch,
    prefetch_far,
    smallest,
    stack_tile,
    store,
    total,
    vector,
    viewed,
    where,
)
from .basis import scattered
from .integer_products import add_two, dot_products
from .krylov import ROUGH, Krylov, multiply, multiply_in_parts, multiply_part, part_span
from .row_products import GRAM_COLUMNS, FourSums, rows_at_once

# No cell exceeds _LARGEST steps. Factors whose magnitudes sum to _HEAVIEST, before they are
# rounded, then keep a sum within int32.
_LARGEST, _HEAVIEST = 2.0**14, 2.0**17 - 64
# A lane sums the products of so many columns, or of so many rows.
_SPAN, _BATCH = 32 * PAIRED, 48
# A copy does not pay where rows are this many times longer than columns. Nor does it where T needs
# a finer tolerance than this: noise then often has top values closer than the copy can resolve.
_WIDEST, _FINEST = 32, 1.5e-9
_TINY = 1e-290  # The least magnitude by which anything is divided.


class RoundedCopy(NamedTuple):
    """Cell (i, j) of a matrix is within one ``steps[i]`` of ``shorts[i, j] * steps[i]``.

    A column's key times a row's decides which way their cell is rounded. Rows are read six at a
    time, so five spare ones follow, whose numbers count for nothing.
    """

    shorts: Array
    steps: Array
    keys: Array


class Rough(NamedTuple):
    """A copy times `unit`, with one thread's scratch space for ROUGH products."""

    copy: RoundedCopy
    unit: float
    words: Array
    sums: Array


class RoundedMatrix(NamedTuple):
    """An operator whose products are ROUGH, or else in float64 and of the first vector alone."""

    values: Array
    rough: Rough


def suits_rounding(n: int, p: int) -> bool:
    """Whether a copy of this shape can pay."""
    return min(n, p) > GRAM_COLUMNS and p <= _WIDEST * n and closeness_for_t(n, p) >= _FINEST


def allocate_copy(n: int, p: int) -> RoundedCopy:
    width = padded(p, PAIRED)
    shorts, keys = aligned((n + 5, width), np.int16, zeroed=False), np.empty(width, np.int32)
    _fill_keys(keys)
    return RoundedCopy(shorts, np.empty(n), keys)


def allocate_rough(copy: RoundedCopy, unit: float) -> Rough:
    rows = aligned((4, copy.keys.size), np.int32)
    return Rough(copy, unit, rows[:2], rows[2:].view(np.float32))


@inner
def _key(number: int) -> int:
    return int(scattered(number) * 2.0**40) | 1


@kernel
def _fill_keys(keys: Array) -> None:
    for j in range(keys.size):
        keys[j] = _key(-2 - j)


@inner
def _largest(x: Vector) -> float:
    return -smallest(0.0 - x)


@inner
def _reach(row: Pointer, p: int) -> float:
    """The largest magnitude, or infinity if the sum is not finite."""
    low = high = sums = vector(0.0, np.float64)
    for j in range(0, p, LANES):
        prefetch_far(row, p + j)
        x = load_upto(row, j, p, 0.0)
        low, high, sums = where(x < low, x, low), where(x > high, x, high), sums + x
    return max(-smallest(low), _largest(high)) if abs(total(sums)) < np.inf else np.inf


@inner
def round_row(
    copy: RoundedCopy, i: int, row: Pointer, p: int, reach: float, ahead: Pointer
) -> None:
    """Fill row i from cells whose magnitudes are at most `reach`, as those `ahead` arrive."""
    keys, out, key = address(copy.keys, 0), address(copy.shorts, i), _key(2**32 + i)
    copy.steps[i] = max(reach, _TINY) / _LARGEST
    scale = 2.0**16 / copy.steps[i]
    for j in range(0, copy.keys.size, LANES):
        prefetch_far(ahead, j + LANES // 2)
        fixed = vector(load_upto(row, j, p, 0.0) * scale, np.int32)
        store(out, j, (fixed + (load(keys, j) * key >> 16)) >> 16)


@kernel
def round_rows(values: Array, copy: RoundedCopy, first: int, last: int) -> float:
    """Fill rows ``first:last`` of the copy, and return their `_reach`. Infinity makes it void."""
    p, result = values.shape[1], 0.0
    for i in range(first, last):
        reach = _reach(address(values, i), p)
        if reach == np.inf:
            return reach
        round_row(copy, i, address(values, i), p, reach, address(values, i + 1))
        result = max(result, reach)
    return result


@inner
def _magnitudes(x: Vector, most: Vector) -> tuple[Vector, Vector]:
    x = where(x < 0.0, 0.0 - x, x)
    return x, where(x > most, x, most)


@inner
def _round(values: Pointer, count: int, largest: float, weight: float, words: Pointer) -> float:
    """Write whole multiples of a unit to `words`, and return the unit.

    No value exceeds `largest`, and no lane's magnitudes add up to more than `weight`.
    """
    unit = max(largest / 32767, weight / _HEAVIEST, _TINY)
    for j in range(0, count, LANES):
        whole = floor(load(values, j) * (1 / unit) + 0.5)
        store(viewed(words, np.int16), j, vector(whole, np.int32))
    return unit


@inner
def _round_factors(values: Pointer, count: int, words: Pointer) -> float:
    """A lane takes two neighbours out of every PAIRED columns."""
    most = heaviest = vector(0.0, np.float64)
    for start in range(0, count, _SPAN):
        for half in range(2):
            sums = vector(0.0, np.float64)
            for j in range(start + half * LANES, min(start + _SPAN, count), PAIRED):
                x, most = _magnitudes(load(values, j), most)
                sums += x
            heaviest = _magnitudes(sums, heaviest)[1]
    return _round(values, count, _largest(most), 2 * _largest(heaviest), words)


@inner
def _round_multiples(values: Pointer, words: Pointer) -> float:
    most = sums = vector(0.0, np.float64)
    for t in range(0, _BATCH, LANES):
        x, most = _magnitudes(load(values, t), most)
        sums += x
    return _round(values, _BATCH, _largest(most), total(sums), words)


@inner
def _two_rows(shorts: Array, i: int) -> tuple[Pointer, Pointer]:
    return address(shorts, i), address(shorts, i + 1)


@inner
def _hand_over(sums: FourSums, j: int, units: tuple[float, float], out: Array) -> None:
    one, other = advanced(address(out, 0), j), advanced(address(out, 1), j)
    store(one, 0, load(one, 0) + vector(sums[0], one) * units[0])
    store(one, LANES, load(one, LANES) + vector(sums[1], one) * units[0])
    store(other, 0, load(other, 0) + vector(sums[2], one) * units[1])
    store(other, LANES, load(other, LANES) + vector(sums[3], one) * units[1])


@inner
def _add_rows(
    shorts: Array,
    top: int,
    count: int,
    u: tuple[Pointer, Pointer],
    units: tuple[float, float],
    sums: Array,
) -> None:
    """Add the rows from `top` on, times `u`. A few columns' sums stay in registers."""
    zero, width = vector(0, np.int32), shorts.shape[1]
    for j in range(0, width, 2 * PAIRED if has_avx512() else PAIRED):
        a = b = zero, zero, zero, zero
        beyond = j + PAIRED if j + PAIRED < width else j
        for t in range((count + 1) >> 1):
            rows = _two_rows(shorts, top + 2 * t)
            a = add_two(rows, j, u[0][t], u[1][t], a)
            if has_avx512():
                b = add_two(rows, beyond, u[0][t], u[1][t], b)
            else:  # One cache line from each of so many rows is more than the CPU can foresee.
                prefetch(rows[0], beyond), prefetch(rows[1], beyond)
        _hand_over(a, j, units, sums)
        if has_avx512() and beyond > j:
            _hand_over(b, beyond, units, sums)


@kernel
def multiply_roughly(rough: Rough, space: Krylov, step: int, part: int) -> None:
    """Odd steps run backwards."""
    (shorts, steps, _), unit, words, sums = rough
    (first, last), width = part_span(space, part), space.basis.shape[1]
    factors = address(words, 0), address(words, 1)
    one_unit = _round_factors(address(space.basis, 2 * step), width, factors[0])
    other_unit = _round_factors(address(space.basis, 2 * step + 1), width, factors[1])
    fill(address(sums, 0), 0.0, sums.size)
    out, u = address(space.shares, part), (stack_tile(factors[0]), stack_tile(factors[0]))
    dots, one, other = stack_tile(out), stack_tile(out), stack_tile(out)
    batches = (last - first + _BATCH - 1) // _BATCH
    for turn in range(batches):
        top = first + _BATCH * (batches - 1 - turn if step & 1 else turn)
        count = min(_BATCH, last - top)
        for t in range(0, _BATCH, LANES):
            store(one, t, 0.0), store(other, t, 0.0)
        for i in range(top, top + count, rows_at_once()):
            rows = _two_rows(shorts, i), _two_rows(shorts, i + 2), _two_rows(shorts, i + 4)
            dot_products(rows, space.p, _SPAN, factors, dots)
            for t in range(rows_at_once()):
                square, place = (steps[i + t] * unit) ** 2 if i + t < last else 0.0, i + t - top
                one[place], other[place] = dots[2 * t] * square, dots[2 * t + 1] * square
        units = one_unit * _round_multiples(one, u[0]), other_unit * _round_multiples(other, u[1])
        _add_rows(shorts, top, count, u, units, sums)
    for k in range(2):
        for j in range(0, width, PAIRED):
            low, high = in_order(load(address(sums, k), j), load(address(sums, k), j + LANES))
            store(out, k * width + j, low)
            if j + LANES < width:
                store(out, k * width + j + LANES, high)


@kernel
def multiply_exactly(matrix: RoundedMatrix, space: Krylov, step: int, part: int) -> None:
    values, p, (first, last) = matrix.values, space.p, part_span(space, part)
    right, out = address(space.basis, 2 * step), address(space.shares, part)
    fill(out, 0.0, space.shares.shape[1])
    for i in range(first, last):
        row, sums = address(values, i), vector(0.0, np.float64)
        for j in range(0, p, LANES):
            prefetch_far(row, p + j)
            sums += load_upto(row, j, p, 0.0) * load(right, j)
        multiple = total(sums) * matrix.rough.unit * matrix.rough.unit
        for j in range(0, p, LANES):
            prefetch_far(row, p + j + LANES // 2)
            store(out, j, load(out, j) + multiple * load_upto(row, j, p, 0.0))


@implements(multiply_part, RoundedMatrix)
def _multiply_part(matrix: RoundedMatrix, space: Krylov, step: int, mode: int, part: int) -> None:
    if mode == ROUGH:
        multiply_roughly(matrix.rough, space, step, part)
    else:
        multiply_exactly(matrix, space, step, part)


implements(multiply, RoundedMatrix)(multiply_in_parts)
