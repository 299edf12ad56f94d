"""The standardised residual of a dense matrix, computed on the fly from its cells."""

from typing import Any, NamedTuple

import numpy as np

from .buffers import aligned, padded
from .cells import CODES, DOUBLES, SINGLES, Cells, Storage
from .jit import Array, implements, inner, kernel
from .lanczos import CLOSING, COARSE, Krylov, multiply
from .moments import COUNT, Partition, Tables, block_at
from .simd import (
    LANES,
    address,
    fma,
    holds,
    load,
    load_mask,
    load_upto,
    prefetch,
    store,
    total,
    vector,
    where,
)

# Float32 sums are handed over to float64 after this many rows.
_LONGEST_RUN = 512
_LONG_ROW = 1280
# The root-mean-square ratio of stored value to noise up to which float32 resolves the noise.
_WORST_CONDITION = 12.0
_MEANS, _CENTRES, _WEIGHTS, _FACTORS, _SUMS = range(5)


class Model(NamedTuple):
    """Z[i, j] = (A[i, j] - mean) * weight * row_scales[i] * column_scales[j], and 0 at a hole."""

    blocks: Partition
    tables: Tables
    row_scales: Array
    column_scales: Array


class Lines(NamedTuple):
    """One thread's scratch rows, in both precisions."""

    singles: Array
    doubles: Array


class DenseResidual(NamedTuple):
    """Z as an operator. `coarse` says that single precision resolves it."""

    cells: Cells
    model: Model
    lines: Lines
    coarse: bool


def allocate_lines(p: int) -> Lines:
    return Lines(aligned((5, padded(p)), np.float32), aligned((5, padded(p))))


@kernel
def single_precision_resolves(storage: Storage, moments: Array, model: Model) -> bool:
    """Whether the noise is large enough, beside the stored values, to survive in float32."""
    cells = squares = 0.0
    for k in range(model.blocks.K):
        means, weights = address(model.tables.means, k), address(model.tables.weights, k)
        for h in range(model.blocks.H):
            count = block_at(moments, k, h)[COUNT]
            if weights[h] > 1e12 * storage.scale:
                return False
            if weights[h] > 0:
                cells += count
                squares += count * ((means[h] - storage.offset) * weights[h]) ** 2
    return storage.kind != DOUBLES and squares <= _WORST_CONDITION**2 * cells


@inner
def _add_cells(sums: Any, factor: Any, row: Any, j: int, end: int, lines: Array) -> Any:
    """``sums + factor * row[j:j + LANES]``. The centres are still to be taken from the cells.

    That is done once for a whole sum, which narrow values allow. Float64 values can lie far from
    0, and so lose their block's mean here. A hole takes the value that will cancel.
    """
    if holds(row, np.uint16):
        return where(load_mask(row, j >> 4), sums + factor, sums)
    x = vector(load_upto(row, j, end, 0), sums)
    if holds(row, np.float64):
        x = where(x == x, x - load(address(lines, _MEANS), j), load(address(lines, _CENTRES), j))
    return fma(x, factor, sums)


@inner
def _add_group(lines: Array, j: int, end: int, u: Any, rows: Any) -> None:
    sums = _add_cells(load(address(lines, _SUMS), j), u[0], rows[0], j, end, lines)
    sums = _add_cells(sums, u[1], rows[1], j, end, lines)
    sums = _add_cells(sums, u[2], rows[2], j, end, lines)
    store(address(lines, _SUMS), j, _add_cells(sums, u[3], rows[3], j, end, lines))


@inner
def _four_at_a_time(source: Array, run: Any, lines: Array, ends: Any, biases: Any) -> float:
    """A last group of fewer than four rows is filled up with repeats of weight 0."""
    (order, stride, count, width), (row_scales, left, both) = run, ends
    origin, factors, zero = address(source, 0), address(lines, _FACTORS), vector(0.0, biases)
    u, u_total, before = (zero, zero, zero, zero), 0.0, (origin, origin, origin, origin)
    for t in range(0, count, 4):
        i0 = order[stride * t]
        i1 = order[stride * (t + 1)] if t + 1 < count else i0
        i2 = order[stride * (t + 2)] if t + 2 < count else i0
        i3 = order[stride * (t + 3)] if t + 3 < count else i0
        rows = (address(source, i0), address(source, i1), address(source, i2), address(source, i3))
        s0 = s1 = s2 = s3 = zero
        for j in range(0, width, LANES):
            factor = load(factors, j)
            s0 = _add_cells(s0, factor, rows[0], j, width, lines)
            s1 = _add_cells(s1, factor, rows[1], j, width, lines)
            s2 = _add_cells(s2, factor, rows[2], j, width, lines)
            s3 = _add_cells(s3, factor, rows[3], j, width, lines)
            if both and t:
                _add_group(lines, j, width, u, before)
        left[i3], left[i2] = (
            total(s3 - biases) * row_scales[i3],
            total(s2 - biases) * row_scales[i2],
        )
        left[i1], left[i0] = (
            total(s1 - biases) * row_scales[i1],
            total(s0 - biases) * row_scales[i0],
        )
        u0 = left[i0] * row_scales[i0]
        u1 = left[i1] * row_scales[i1] if i1 != i0 else 0.0
        u2 = left[i2] * row_scales[i2] if i2 != i0 else 0.0
        u3 = left[i3] * row_scales[i3] if i3 != i0 else 0.0
        u = (vector(u0, zero), vector(u1, zero), vector(u2, zero), vector(u3, zero))
        u_total, before = u_total + (u0 + u1 + u2 + u3), rows
    for j in range(0, width if both else 0, LANES):
        _add_group(lines, j, width, u, before)
    return u_total


@inner
def _one_at_a_time(source: Array, run: Any, lines: Array, ends: Any, biases: Any) -> float:
    """For rows so long that a group of them would leave the first-level cache before its reuse."""
    (order, stride, count, width), (row_scales, left, both) = run, ends
    factors, sums = address(lines, _FACTORS), address(lines, _SUMS)
    u, u_total, before = vector(0.0, biases), 0.0, address(source, 0)
    for t in range(count):
        i, products = order[stride * t], vector(0.0, biases)
        row, following = address(source, i), address(source, order[stride * min(t + 1, count - 1)])
        for j in range(0, width, LANES):
            prefetch(following, j)
            products = _add_cells(products, load(factors, j), row, j, width, lines)
            if both and t:
                store(sums, j, _add_cells(load(sums, j), u, before, j, width, lines))
        left[i] = total(products - biases) * row_scales[i]
        u, u_total, before = (
            vector(left[i] * row_scales[i], u),
            u_total + left[i] * row_scales[i],
            row,
        )
    for j in range(0, width if both else 0, LANES):
        store(sums, j, _add_cells(load(sums, j), u, before, j, width, lines))
    return u_total


@inner
def _sweep_run(source: Array, rows: Any, lines: Array, ends: Any, out: Any) -> None:
    """Fill in `left` for rows of one cluster and, if asked, add their share of Z' left to `out`.

    One loop reads some rows and adds up the rows before, so arithmetic hides the wait for memory.
    """
    origin, centres = address(source, 0), address(lines, _CENTRES)
    width = source.shape[1] * (LANES if holds(origin, np.uint16) else 1)
    run, biases = (*rows, width), vector(0.0, centres)
    for j in range(0, width, LANES):
        biases = fma(load(centres, j), load(address(lines, _FACTORS), j), biases)
    if holds(origin, np.float32) and width > _LONG_ROW:
        u_total = _one_at_a_time(source, run, lines, ends, biases)
    else:
        u_total = _four_at_a_time(source, run, lines, ends, biases)
    for j in range(0, width if ends[2] else 0, LANES):
        centred = fma(-u_total, load(centres, j), load(address(lines, _SUMS), j))
        store(out, j, load(out, j) + vector(centred * load(address(lines, _WEIGHTS), j), out))


@inner
def _block_row(tables: Tables, k: int) -> Any:
    return address(tables.means, k), address(tables.weights, k), address(tables.remainders, k)


@inner
def _prepare_run(lines: Array, block_row: Any, columns: Any, storage: Storage) -> None:
    """Lay one row cluster's means and weights out along the columns, in the storage's units."""
    (means, weights, remainders), (labels, scales, right, p) = block_row, columns
    centres, column_weights = address(lines, _CENTRES), address(lines, _WEIGHTS)
    unscale = 1 / storage.scale
    for j in range(p):
        h = labels[j]
        column_weights[j] = weights[h] * scales[j] * unscale
        if storage.kind == DOUBLES:
            address(lines, _MEANS)[j], centres[j] = means[h], remainders[h]
        else:
            centres[j] = ((means[h] - storage.offset) + remainders[h]) * storage.scale
    for j in range(0, p, LANES):
        store(
            address(lines, _FACTORS), j, load(column_weights, j) * vector(load(right, j), centres)
        )
        store(address(lines, _SUMS), j, 0.0)


@inner
def sweep(
    residual: DenseResidual, space: Krylov, step: int, mode: int, span: tuple[int, int], out: Array
) -> None:
    """The share of `multiply` that falls to the rows ``order[span[0]:span[1]]``, in one read.

    Overwrites those entries of ``space.left``, and `out`, of padded length p. Odd steps run
    backwards, and so begin with the rows that the step before left in cache.
    """
    cells, (blocks, tables, row_scales, column_scales), lines, coarse = residual
    p, result, labels = space.p, address(out, 0), address(blocks.row_labels, 0)
    ends = (address(row_scales, 0), address(space.left, 0), mode != CLOSING)
    right = address(space.basis, step)
    columns = (address(blocks.column_labels, 0), address(column_scales, 0), right, p)
    for j in range(0, p, LANES):
        store(result, j, 0.0)
    position, stride = (span[1] - 1, -1) if step & 1 else (span[0], 1)
    remaining = span[1] - span[0]
    while remaining:
        order, count = address(blocks.order, position), 1
        k = labels[order[0]]
        while count < remaining and count < _LONGEST_RUN and labels[order[stride * count]] == k:
            count += 1
        run = (order, stride, count)
        row = _block_row(tables, k)
        if coarse and mode == COARSE:
            _prepare_run(lines.singles, row, columns, cells.storage)
            if cells.storage.kind == SINGLES:
                _sweep_run(cells.singles, run, lines.singles, ends, result)
            elif cells.storage.span <= 1:
                _sweep_run(cells.flags, run, lines.singles, ends, result)
            else:
                _sweep_run(cells.codes, run, lines.singles, ends, result)
        elif cells.storage.kind == CODES:
            _prepare_run(lines.doubles, row, columns, cells.storage)
            _sweep_run(cells.codes, run, lines.doubles, ends, result)
        else:
            _prepare_run(lines.doubles, row, columns, Storage(DOUBLES, 0.0, 1.0, 0.0))
            _sweep_run(cells.values, run, lines.doubles, ends, result)
        position += stride * count
        remaining -= count


@implements(multiply, DenseResidual)
def _multiply(operator: DenseResidual, space: Krylov, step: int, mode: int) -> None:
    sweep(operator, space, step, mode, (0, space.left.size), space.basis[step + 1])


@kernel
def write_residual(values: Array, model: Model, out: Array) -> None:
    """Overwrite `out`, which may be `values` itself, with Z."""
    blocks, tables, row_scales, column_scales = model
    labels = address(blocks.column_labels, 0)
    for i in range(values.shape[0]):
        k, row, target = blocks.row_labels[i], address(values, i), address(out, i)
        means, weights = address(tables.means, k), address(tables.weights, k)
        for j in range(values.shape[1]):
            weight = weights[labels[j]] * row_scales[i] * column_scales[j]
            z = (row[j] - means[labels[j]]) * weight
            target[j] = z if z == z and weight > 0 else 0.0


@inner
def _excess_of_row(row: Any, width: int, lines: Array, scales: Any) -> float:
    result = vector(0.0, np.float64)
    for j in range(0, width, LANES):
        x = vector(load_upto(row, j, width, 0), result) - load(address(lines, _MEANS), j)
        z = (x - load(address(lines, _CENTRES), j)) * load(address(lines, _WEIGHTS), j)
        squares = z * z
        term = fma(squares, squares, -3.0 * load(scales, j))
        result = where(z == z, result + term, result)
    return total(result)


@kernel
def dense_excess(residual: DenseResidual, first: int, last: int) -> float:
    """The sum of Z's fourth cumulants over the cells that vary in rows ``order[first:last]``.

    The residual's lines must be fresh.
    """
    cells, (blocks, tables, row_scales, column_scales), (_, lines), coarse = residual
    p, labels = cells.values.shape[1], address(blocks.column_labels, 0)
    columns, fourths = (
        (labels, address(column_scales, 0), address(lines, _SUMS), p),
        address(lines, _FACTORS),
    )
    storage = cells.storage if coarse else Storage(DOUBLES, 0.0, 1.0, 0.0)
    result, k = 0.0, -1
    for t in range(first, last):
        i = blocks.order[t]
        if blocks.row_labels[i] != k:
            k = blocks.row_labels[i]
            _prepare_run(lines, _block_row(tables, k), columns, storage)
            for j in range(p):
                fourths[j] = column_scales[j] ** 4 if address(lines, _WEIGHTS)[j] > 0 else 0.0
        if storage.kind == CODES:
            excess = _excess_of_row(address(cells.codes, i), p, lines, fourths)
        elif storage.kind == SINGLES:
            excess = _excess_of_row(address(cells.singles, i), p, lines, fourths)
        else:
            excess = _excess_of_row(address(cells.values, i), p, lines, fourths)
        result += excess * row_scales[i] ** 4
    return result
