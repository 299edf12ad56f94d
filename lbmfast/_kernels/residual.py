"""The standardised residual of a dense matrix, computed on the fly from its cells."""

from typing import Any, NamedTuple

import numpy as np

from .buffers import aligned, padded
from .cells import CODES, DOUBLES, SINGLES, Cells, Storage
from .jit import Array, implements, inner, kernel
from .lanczos import Krylov, multiply
from .moments import COUNT, Partition, Tables, block_at
from .simd import LANES, address, fma, is_double, load, load_upto, store, total, vector, where

# Float32 sums are handed over to float64 after this many rows.
_LONGEST_RUN = 512
# The root-mean-square ratio of stored value to noise up to which float32 resolves the noise.
_WORST_CONDITION = 64.0
# The scratch rows, after the four that hold a group of deviations.
_CENTRES, _REMAINDERS, _WEIGHTS, _FACTORS, _SUMS = range(4, 9)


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
    return Lines(aligned((9, padded(p)), np.float32), aligned((9, padded(p))))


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
def _deviation(row: Any, j: int, end: int, centre: Any, remainder: Any) -> Any:
    x = vector(load_upto(row, j, end, 0), centre)
    return where(x == x, x - centre - remainder if is_double(x) else x - centre, 0.0)


@inner
def _add_group(sums: Any, j: int, u: Any, z: Any) -> None:
    partial = fma(u[1], load(z[1], j), fma(u[0], load(z[0], j), load(sums, j)))
    store(sums, j, fma(u[3], load(z[3], j), fma(u[2], load(z[2], j), partial)))


@inner
def _sweep_run(source: Array, rows: Any, stride: int, count: int, lines: Array, ends: Any) -> None:
    """Multiply rows of one cluster by the factors, and add them, so weighted, to the sums.

    Rows go in groups of four, and a last group of fewer is filled up with repeats of weight 0.
    One loop reads a group and adds up the group before, so arithmetic hides the wait for memory.
    """
    row_scales, left = ends
    centres, factors, sums = (
        address(lines, _CENTRES),
        address(lines, _FACTORS),
        address(lines, _SUMS),
    )
    z0, z1, z2, z3 = address(lines, 0), address(lines, 1), address(lines, 2), address(lines, 3)
    width = source.shape[1]
    u0 = u1 = u2 = u3 = vector(0.0, sums)
    for t in range(0, count, 4):
        i0 = rows[stride * t]
        i1 = rows[stride * (t + 1)] if t + 1 < count else i0
        i2 = rows[stride * (t + 2)] if t + 2 < count else i0
        i3 = rows[stride * (t + 3)] if t + 3 < count else i0
        s0 = s1 = s2 = s3 = vector(0.0, sums)
        for j in range(0, width, LANES):
            _add_group(sums, j, (u0, u1, u2, u3), (z0, z1, z2, z3))
            centre, remainder, factor = (
                load(centres, j),
                load(address(lines, _REMAINDERS), j),
                load(factors, j),
            )
            d0 = _deviation(address(source, i0), j, width, centre, remainder)
            d1 = _deviation(address(source, i1), j, width, centre, remainder)
            d2 = _deviation(address(source, i2), j, width, centre, remainder)
            d3 = _deviation(address(source, i3), j, width, centre, remainder)
            s0, s1 = fma(d0, factor, s0), fma(d1, factor, s1)
            s2, s3 = fma(d2, factor, s2), fma(d3, factor, s3)
            store(z0, j, d0)
            store(z1, j, d1)
            store(z2, j, d2)
            store(z3, j, d3)
        left[i3], left[i2] = total(s3) * row_scales[i3], total(s2) * row_scales[i2]
        left[i1], left[i0] = total(s1) * row_scales[i1], total(s0) * row_scales[i0]
        u0 = vector(left[i0] * row_scales[i0], sums)
        u1 = vector(left[i1] * row_scales[i1] if i1 != i0 else 0.0, sums)
        u2 = vector(left[i2] * row_scales[i2] if i2 != i0 else 0.0, sums)
        u3 = vector(left[i3] * row_scales[i3] if i3 != i0 else 0.0, sums)
    for j in range(0, width, LANES):
        _add_group(sums, j, (u0, u1, u2, u3), (z0, z1, z2, z3))


@inner
def _prepare_run(lines: Array, block_row: Any, columns: Any, offset: float, scale: float) -> None:
    """Lay one row cluster's means and weights out along the columns, in the storage's units."""
    means, weights, remainders = block_row
    labels, scales, right, p = columns
    centres, factors, sums = (
        address(lines, _CENTRES),
        address(lines, _FACTORS),
        address(lines, _SUMS),
    )
    column_weights, unscale = address(lines, _WEIGHTS), 1 / scale
    for j in range(p):
        h = labels[j]
        column_weights[j] = weights[h] * scales[j] * unscale
        if is_double(load(centres, 0)):
            centres[j], address(lines, _REMAINDERS)[j] = means[h] - offset, remainders[h]
        else:
            centres[j] = ((means[h] - offset) + remainders[h]) * scale
    for j in range(0, p, LANES):
        store(factors, j, load(column_weights, j) * vector(load(right, j), sums))
        store(sums, j, 0.0)


@inner
def _finish_run(lines: Array, p: int, out: Any) -> None:
    for j in range(0, p, LANES):
        weighted = load(address(lines, _SUMS), j) * load(address(lines, _WEIGHTS), j)
        store(out, j, load(out, j) + vector(weighted, out))


@kernel
def sweep(
    residual: DenseResidual,
    space: Krylov,
    step: int,
    exact: bool,
    span: tuple[int, int],
    out: Array,
) -> None:
    """The share of `multiply` that falls to the rows ``order[span[0]:span[1]]``, in one read.

    Overwrites those entries of ``space.left``, and `out`, of padded length p. Odd steps run
    backwards, and so begin with the rows that the step before left in cache.
    """
    cells, (blocks, tables, row_scales, column_scales), lines, coarse = residual
    kind, offset, scale, _ = cells.storage
    p, result, labels = space.p, address(out, 0), address(blocks.row_labels, 0)
    right, ends = address(space.basis, step), (address(row_scales, 0), address(space.left, 0))
    columns = (address(blocks.column_labels, 0), address(column_scales, 0), right, p)
    for j in range(0, p, LANES):
        store(result, j, 0.0)
    position, stride = (span[1] - 1, -1) if step & 1 else (span[0], 1)
    remaining = span[1] - span[0]
    while remaining:
        rows, count = address(blocks.order, position), 1
        k = labels[rows[0]]
        while count < remaining and count < _LONGEST_RUN and labels[rows[stride * count]] == k:
            count += 1
        block_row = (
            address(tables.means, k),
            address(tables.weights, k),
            address(tables.remainders, k),
        )
        if coarse and not exact:
            _prepare_run(lines.singles, block_row, columns, offset, scale)
            if kind == SINGLES:
                _sweep_run(cells.singles, rows, stride, count, lines.singles, ends)
            else:
                _sweep_run(cells.codes, rows, stride, count, lines.singles, ends)
            _finish_run(lines.singles, p, result)
        else:
            _prepare_run(lines.doubles, block_row, columns, offset if kind == CODES else 0.0, 1.0)
            if kind == CODES:
                _sweep_run(cells.codes, rows, stride, count, lines.doubles, ends)
            else:
                _sweep_run(cells.values, rows, stride, count, lines.doubles, ends)
            _finish_run(lines.doubles, p, result)
        position += stride * count
        remaining -= count


@implements(multiply, DenseResidual)
def _multiply(operator: DenseResidual, space: Krylov, step: int, exact: bool) -> None:
    sweep(operator, space, step, exact, (0, space.left.size), space.basis[step + 1])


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


@kernel
def dense_excess(values: Array, model: Model, lines: Array) -> float:
    """The sum of Z's fourth cumulants over the cells that vary. `lines` is (3, padded p) of 0."""
    blocks, tables, row_scales, column_scales = model
    n, p = values.shape
    centres, weights, factors = address(lines, 0), address(lines, 1), address(lines, 2)
    result, current = 0.0, -1
    for t in range(n):
        i = blocks.order[t]
        if blocks.row_labels[i] != current:
            current = blocks.row_labels[i]
            for j in range(p):
                centres[j] = address(tables.means, current)[blocks.column_labels[j]]
                weights[j] = address(tables.weights, current)[blocks.column_labels[j]]
                factors[j] = column_scales[j] ** 4 if weights[j] > 0 else 0.0
        sums = vector(0.0, np.float64)
        for j in range(0, p, LANES):
            z = (load_upto(address(values, i), j, p, np.nan) - load(centres, j)) * load(weights, j)
            sums = where(z == z, fma(z * z * (z * z) - 3.0, load(factors, j), sums), sums)
        result += total(sums) * row_scales[i] ** 4
    return result
