"""The spectral clusterer's float32 copy of a matrix, read as rows or as columns ("lines").

A line is `Strided` or `Sparse`. Both give the same bits: every sum runs over the same cells in the
same order, and a zero adds nothing. A NaN is a hole.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from .jit import Array, implements, inner, kernel
from .simd import LANES, Vector, address, advanced, fma, intrinsic, load, store, vector, where
from .sparse import Sparse

Span = tuple[int, int]
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Strided(NamedTuple):
    """Cell j of line i is ``data[i * between + j * within]``, for j below p.

    Zeros pad the rows and the columns to whole vectors.
    """

    data: Array
    between: int
    within: int
    p: int


class Units(NamedTuple):
    """The copy holds a value x as ``(x - offset) * scale``, once x is clipped to [low, high]."""

    offset: float
    scale: float
    low: float
    high: float


class Keys(NamedTuple):
    """One uint64 for each row, and one for each column."""

    rows: Array
    columns: Array


@inner
def _converted(x: float, units: Units) -> float:
    x = units.low if x < units.low else x
    x = units.high if x > units.high else x
    return (x - units.offset) * units.scale


@inner
def _cell_key(x: float, units: Units) -> Any:
    """A hash of the value that the copy will hold. It is 0 for either zero."""
    single = np.float32(_converted(x, units) + 0.0 if x == x else np.inf)
    product = np.uint64(np.float32(single).view(np.uint32)) * _MULTIPLIER
    return product ^ (product >> np.uint64(32))


@kernel
def dense_keys(values: Array, units: Units, weights: Keys, span: Span, out: Keys) -> None:
    """Add the cells in a span of rows to their lines' keys, each times the other line's weight."""
    column_weights, column_keys = address(weights.columns, 0), address(out.columns, 0)
    for i in range(*span):
        row, weight, key = address(values, i), weights.rows[i], np.uint64(0)
        for j in range(values.shape[1]):
            cell = _cell_key(row[j], units)
            key += cell * column_weights[j]
            column_keys[j] += cell * weight
        out.rows[i] += key


@kernel
def sparse_keys(values: Sparse, units: Units, weights: Keys, span: Span, out: Keys) -> None:
    """`dense_keys` for a sparse matrix. The offset must be 0 unless every cell is stored."""
    for i in range(*span):
        for e in range(values.starts[i], values.starts[i + 1]):
            j, cell = values.columns[e], _cell_key(values.data[e], units)
            out.rows[i] += cell * weights.columns[j]
            out.columns[j] += cell * weights.rows[i]


@kernel
def copy_in_order(values: Array, units: Units, rows: Array, columns: Array, out: Array) -> None:
    """Overwrite `out` with the cells at the listed rows and columns."""
    order = address(columns, 0)
    for i in range(rows.size):
        source, target = address(values, rows[i]), address(out, i)
        for j in range(columns.size):
            target[j] = _converted(source[order[j]], units)


@kernel
def convert(values: Array, units: Units, out: Array) -> None:
    """Overwrite `out` with a sparse matrix's stored values."""
    for e in range(values.size):
        out[e] = _converted(values[e], units)


def _multiply(lines: Any, fill: Any, factor: Any, span: Span, out: Any) -> None:
    raise TypeError("only kernels can call this")


@kernel
def multiply(lines: Any, fill: float, factor: Array, span: Span, out: Array) -> None:
    """Add a span of lines times `factor` to `out`. Both are float32 and LANES wide.

    A hole counts as `fill`, which may be NaN to say that there is none.
    """
    _multiply(lines, np.float32(fill), address(factor, 0), span, address(out, 0))


@inner
def _filled(x: Any, fill: Any) -> Any:
    return fill if fill == fill and x != x else x


@implements(_multiply, Strided)
def _multiply_strided(lines: Strided, fill: Any, factor: Any, span: Span, out: Any) -> None:
    data, between, within, p = address(lines.data, 0), lines.between, lines.within, lines.p
    # Columns are read a few rows at a time, so that each row is still read from end to end.
    tile, last = p if within == 1 else 16, span[1] - 1
    for start in range(0, p, tile):
        # Four sums at once hide the latency of the additions. The last line may be repeated.
        for a in range(span[0], span[1], 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            sum_a, sum_b = load(out, a * LANES), load(out, b * LANES)
            sum_c, sum_d = load(out, c * LANES), load(out, d * LANES)
            for j in range(start, min(start + tile, p)):
                cells, weights = advanced(data, j * within), load(factor, j * LANES)
                sum_a = fma(_filled(cells[a * between], fill), weights, sum_a)
                sum_b = fma(_filled(cells[b * between], fill), weights, sum_b)
                sum_c = fma(_filled(cells[c * between], fill), weights, sum_c)
                sum_d = fma(_filled(cells[d * between], fill), weights, sum_d)
            store(out, a * LANES, sum_a)
            store(out, b * LANES, sum_b)
            store(out, c * LANES, sum_c)
            store(out, d * LANES, sum_d)


@implements(_multiply, Sparse)
def _multiply_sparse(lines: Sparse, fill: Any, factor: Any, span: Span, out: Any) -> None:
    columns, data = address(lines.columns, 0), address(lines.data, 0)
    for i in range(*span):
        result = load(out, i * LANES)
        for e in range(lines.starts[i], lines.starts[i + 1]):
            result = fma(_filled(data[e], fill), load(factor, columns[e] * LANES), result)
        store(out, i * LANES, result)


class Sums(NamedTuple):
    """Totals over clusters of lines, for each position along a line.

    Row h of `table` holds cluster h's sums of values. Its sums of squares lie `squares` rows
    further on, and its numbers of holes `holes` rows further on. An offset of 0 leaves those out.
    """

    table: Array
    squares: int
    holes: int


def _update(lines: Any, changes: Array, span: Span, sums: Sums) -> None:
    raise TypeError("only kernels can call this")


@intrinsic
def _gather(_: Any, pointer: Any, stride: Any) -> Any:
    """LANES values that lie `stride` apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        for lane in range(LANES):
            place = builder.gep(args[0], [builder.mul(args[1], args[1].type(lane))])
            result = builder.insert_element(result, builder.load(place), ir.IntType(32)(lane))
        return result

    return Vector(pointer.dtype)(pointer, types.intp), emit


@implements(_update, Strided)
def _add_strided(lines: Strided, changes: Array, span: Span, sums: Sums) -> None:
    within = lines.within
    # Columns are read a few rows at a time, whose cache lines then serve the next columns too.
    tile = lines.p if within == 1 else LANES
    for start in range(span[0], span[1], tile):
        count = min(tile, span[1] - start)
        for t in range(len(changes)):
            i, h, sign = changes[t, 0], changes[t, 1], float(changes[t, 2])
            cells = address(lines.data, i * lines.between + start * within)
            values = advanced(address(sums.table, h), start)
            squares = advanced(address(sums.table, h + sums.squares), start)
            holes = advanced(address(sums.table, h + sums.holes), start)
            for j in range(0, count, LANES):
                here = advanced(cells, j * within)
                x = vector(load(here, 0) if within == 1 else _gather(here, within), np.float64)
                if sums.holes:
                    store(holes, j, load(holes, j) + where(x == x, vector(0.0, np.float64), sign))
                    x = where(x == x, x, 0.0)
                store(values, j, load(values, j) + sign * x)
                if sums.squares:
                    store(squares, j, load(squares, j) + sign * x * x)


@implements(_update, Sparse)
def _add_sparse(lines: Sparse, changes: Array, span: Span, sums: Sums) -> None:
    columns, data = address(lines.columns, 0), address(lines.data, 0)
    for t in range(len(changes)):
        i, h, sign = changes[t, 0], changes[t, 1], float(changes[t, 2])
        values, squares = address(sums.table, h), address(sums.table, h + sums.squares)
        holes = address(sums.table, h + sums.holes)
        e, end = lines.starts[i], lines.starts[i + 1]
        beyond = end if span[0] else e
        while e < beyond:
            middle = (e + beyond) // 2
            e, beyond = (middle + 1, beyond) if columns[middle] < span[0] else (e, middle)
        while e < end and columns[e] < span[1]:
            j, x, e = columns[e], np.float64(data[e]), e + 1
            if x != x:
                holes[j] += sign
                continue
            values[j] += sign * x
            if sums.squares:
                squares[j] += sign * x * x


@kernel
def update_sums(lines: Any, changes: Array, span: Span, sums: Sums) -> None:
    """Update a span of `sums`, whose bounds must be multiples of LANES or the lines' end.

    A row of `changes` holds a line, a cluster, and 1 if the line joins it or -1 if it leaves.
    """
    _update(lines, changes, span, sums)
