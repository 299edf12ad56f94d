"""A dense residual with an int16 copy of itself, in which each row has its own unit.

A product with the copy reads half of float32's bytes, in half of its instructions. Unlike the
float32 copy of the values, it serves only one model. Cells are rounded stochastically, so that
their errors cannot add up to a pattern. As in `basis`, no multiply-add is fused.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, Vector, implements, inner, kernel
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
from .basis import pseudorandom
from .integer_products import add_two, dot_products
from .krylov import INT16_STEP, Krylov, multiply, multiply_in_parts, multiply_part, part_span
from .row_products import SUMS, FourSums, TwoRows, allocate_row_buffers, rows_at_once
from .strips import Standardizer, lay_out_row, standardized_cells

# No cell exceeds _LARGEST units. Factors whose magnitudes sum to _HEAVIEST, before they are
# rounded, then keep a sum within int32.
_LARGEST, _HEAVIEST = 2.0**14, 2.0**17 - 64
# A lane sums the products of so many columns, or of so many rows.
_SPAN, _BATCH = 32 * PAIRED, 48
_TINY = 1e-290  # The least magnitude by which anything is divided.


class Int16Copy(NamedTuple):
    """Cell (i, j) of Z is within ``units[i]`` of ``cells[i, j] * units[i]``.

    A column's key times a row's decides which way their cell is rounded. Rows are read six at a
    time, so five spare ones follow, whose numbers count for nothing. With `as_given`, Z is the
    values times the row scales, and need not be standardised.
    """

    cells: Array
    units: Array
    keys: Array
    as_given: bool


class Int16Residual(NamedTuple):
    """Z as an operator, with one thread's scratch space.

    Its int16 steps read the copy. Its other products read the values, in float64, and take the
    second vector to be zero.
    """

    values: Array
    standardizer: Standardizer
    copy: Int16Copy
    strips: Array
    factors: Array
    sums: Array
    int16_error: float = 2e-4  # The usual error, and not a bound.

    def multiply_part(self, space: Krylov, step: int, precision: int, part: int) -> None:
        if precision == INT16_STEP:
            _multiply_in_int16(self, space, step, part)
        else:
            _multiply_in_float64(self, space, step, part)


implements(multiply_part, Int16Residual)(Int16Residual.multiply_part)
implements(multiply, Int16Residual)(multiply_in_parts)


def allocate_copy(n: int, p: int, as_given: bool) -> Int16Copy:
    width = padded(p, PAIRED)
    cells, keys = aligned((n + 5, width), np.int16, zeroed=False), np.empty(width, np.int32)
    _fill_keys(keys)
    return Int16Copy(cells, np.empty(n), keys, as_given)


def allocate_residual(values: Array, standardizer: Standardizer, copy: Int16Copy) -> Int16Residual:
    strips = allocate_row_buffers(values.shape[1]).doubles
    rows = aligned((4, copy.keys.size), np.int32)
    return Int16Residual(values, standardizer, copy, strips, rows[:2], rows[2:].view(np.float32))


@inner
def _key(number: int) -> int:
    return int(pseudorandom(number) * 2.0**40) | 1


@kernel
def _fill_keys(keys: Array) -> None:
    for j in range(keys.size):
        keys[j] = _key(-2 - j)


@inner
def _largest(x: Vector) -> float:
    return -smallest(0.0 - x)


@inner
def _standardize(x: Vector, j: int, strips: Array, as_given: bool) -> Vector:
    """Z from column j on, without the row's scale. It is kept in the strip SUMS if it is not x."""
    if as_given:
        return x
    z = standardized_cells(x, j, strips, 1.0)
    store(address(strips, SUMS), j, z)
    return z


@kernel
def fill_copy(
    values: Array, standardizer: Standardizer, span: Span, strips: Array, copy: Int16Copy
) -> tuple[float, float]:
    """Fill the copy's rows in a span of the order.

    Returns their largest magnitude in Z, and the sum of their values, which shows any that is not
    finite.
    """
    (n, p), order = values.shape, standardizer.partition.order
    largest = checksum = 0.0
    for t in range(*span):
        i = lay_out_row(strips, standardizer, t, span[0])
        row = address(values, i) if copy.as_given else address(strips, SUMS)
        following = address(values, order[min(t + 1, n - 1)])
        most = sums = vector(0.0, np.float64)
        for j in range(0, p, LANES):
            prefetch_far(following, j)
            x = load_upto(address(values, i), j, p, 0.0)
            z = _standardize(x, j, strips, copy.as_given)
            most, sums = _magnitudes(z, most)[1], sums + x
        unit, row_scale = max(_largest(most), _TINY) / _LARGEST, standardizer.row_scales[i]
        largest, checksum = max(largest, _largest(most) * row_scale), checksum + total(sums)
        copy.units[i] = unit * row_scale
        # With 16 more bits, adding a pseudorandom fraction and truncating rounds stochastically.
        scale, key = 2.0**16 / unit, _key(2**32 + i)
        for j in range(0, copy.keys.size, LANES):
            prefetch_far(following, j + LANES // 2)
            fixed = vector(load_upto(row, j, p, 0.0) * scale, np.int32)
            fraction = load(address(copy.keys, 0), j) * key >> 16
            store(address(copy.cells, i), j, (fixed + fraction) >> 16)
    return largest, checksum


@inner
def _magnitudes(x: Vector, most: Vector) -> tuple[Vector, Vector]:
    """The magnitudes of x, and the larger of those and `most`."""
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
    """`_round` for a vector of the basis. A lane sums two neighbours of every PAIRED columns."""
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
    """`_round` for the multiples in which a batch of rows is added up."""
    most = sums = vector(0.0, np.float64)
    for t in range(0, _BATCH, LANES):
        x, most = _magnitudes(load(values, t), most)
        sums += x
    return _round(values, _BATCH, _largest(most), total(sums), words)


@inner
def _two_rows(cells: Array, i: int) -> TwoRows:
    return address(cells, i), address(cells, i + 1)


@inner
def _add_scaled(sums: FourSums, j: int, units: tuple[float, float], out: Array) -> None:
    one, other = advanced(address(out, 0), j), advanced(address(out, 1), j)
    store(one, 0, load(one, 0) + vector(sums[0], one) * units[0])
    store(one, LANES, load(one, LANES) + vector(sums[1], one) * units[0])
    store(other, 0, load(other, 0) + vector(sums[2], one) * units[1])
    store(other, LANES, load(other, LANES) + vector(sums[3], one) * units[1])


@inner
def _add_rows(
    cells: Array, top: int, count: int, u: TwoRows, units: tuple[float, float], sums: Array
) -> None:
    """Add the rows from `top` on, times `u`. A few columns' sums stay in registers."""
    zero, width = vector(0, np.int32), cells.shape[1]
    for j in range(0, width, 2 * PAIRED if has_avx512() else PAIRED):
        a = b = zero, zero, zero, zero
        beyond = j + PAIRED if j + PAIRED < width else j
        for t in range((count + 1) >> 1):
            rows = _two_rows(cells, top + 2 * t)
            a = add_two(rows, j, u[0][t], u[1][t], a)
            if has_avx512():
                b = add_two(rows, beyond, u[0][t], u[1][t], b)
            else:  # One cache line from each of so many rows is more than the CPU can foresee.
                prefetch(rows[0], beyond), prefetch(rows[1], beyond)
        _add_scaled(a, j, units, sums)
        if has_avx512() and beyond > j:
            _add_scaled(b, beyond, units, sums)


@kernel
def _multiply_in_int16(residual: Int16Residual, space: Krylov, step: int, part: int) -> None:
    """A batch of rows is multiplied by the vectors, and then added up. Odd steps run backwards."""
    (cells, row_units, _, _), words, sums = residual.copy, residual.factors, residual.sums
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
            rows = _two_rows(cells, i), _two_rows(cells, i + 2), _two_rows(cells, i + 4)
            dot_products(rows, space.p, _SPAN, factors, dots)
            for t in range(rows_at_once()):
                square, place = row_units[i + t] ** 2 if i + t < last else 0.0, i + t - top
                one[place], other[place] = dots[2 * t] * square, dots[2 * t + 1] * square
        units = one_unit * _round_multiples(one, u[0]), other_unit * _round_multiples(other, u[1])
        _add_rows(cells, top, count, u, units, sums)
    for k in range(2):
        for j in range(0, width, PAIRED):
            low, high = in_order(load(address(sums, k), j), load(address(sums, k), j + LANES))
            store(out, k * width + j, low)
            if j + LANES < width:
                store(out, k * width + j + LANES, high)


@kernel
def _multiply_in_float64(residual: Int16Residual, space: Krylov, step: int, part: int) -> None:
    values, standardizer, strips = residual.values, residual.standardizer, residual.strips
    (n, p), order, as_given = values.shape, standardizer.partition.order, residual.copy.as_given
    first, last = part_span(space, part)
    right, out = address(space.basis, 2 * step), address(space.shares, part)
    fill(out, 0.0, space.shares.shape[1])
    for t in range(first, last):
        i, sums = lay_out_row(strips, standardizer, t, first), vector(0.0, np.float64)
        row = address(values, i) if as_given else address(strips, SUMS)
        following = address(values, order[min(t + 1, n - 1)])
        for j in range(0, p, LANES):
            prefetch_far(following, j)
            x = load_upto(address(values, i), j, p, 0.0)
            sums += _standardize(x, j, strips, as_given) * load(right, j)
        space.left[i] = total(sums) * standardizer.row_scales[i]
        multiple = space.left[i] * standardizer.row_scales[i]
        for j in range(0, p, LANES):
            prefetch_far(following, j + LANES // 2)
            store(out, j, load(out, j) + multiple * load_upto(row, j, p, 0.0))
