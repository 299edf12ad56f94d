"""The standardised residual of a dense matrix, computed on the fly from its cells."""

from typing import Any, NamedTuple

import numpy as np

from ..blocks.moments import COUNT, Partition, Tables, block_at
from ..machine.jit import Array, Vector, implements, inner, kernel
from ..machine.lanes import pick
from ..machine.simd import LANES, address, fma, holds, load, load_upto, store, total, vector, where
from ..storage.cells import CODES, DOUBLES, SINGLES, TRIPLE_STEP, TRIPLES, Cells, Storage, has_flags
from .lanczos import CLOSING, COARSE, Krylov, add_shares, multiply, part_span
from .row_products import CENTRES, FACTORS, MEANS, SUMS, WEIGHTS, RowBuffers, multiply_run, read

# Float32 sums are handed over to float64 after this many rows. They are then off by about this
# share of the values in them.
_LONGEST_RUN, _RUN_ERROR = 512, 4e-7
# The root-mean-square ratio of stored value to noise up to which float32 resolves the noise.
_WORST_CONDITION = 12.0


class Model(NamedTuple):
    """Z[i, j] = (A[i, j] - mean) * weight * row_scales[i] * column_scales[j], and 0 at a hole."""

    blocks: Partition
    tables: Tables
    row_scales: Array
    column_scales: Array


class DenseResidual(NamedTuple):
    """Z as an operator. `coarse` says that single precision resolves it."""

    cells: Cells
    model: Model
    buffers: RowBuffers
    coarse: bool


@inner
def standardized(x: Vector, mean: Vector, remainder: Vector, weight: Vector) -> Vector:
    """A cell of Z, or a vector of them. `weight` includes whichever scales the caller wants."""
    z = (x - mean - remainder) * weight
    return where(z == z, z, 0.0)


@kernel
def single_precision_resolves(storage: Storage, moments: Array, model: Model) -> bool:
    """Whether the noise is large enough, beside the stored values, to survive in float32."""
    cells = squares = 0.0
    # Rounding to three bytes does as much harm as the sums of a value this large.
    rounding = TRIPLE_STEP / storage.scale / 12**0.5 / _RUN_ERROR * (storage.kind == TRIPLES)
    for k in range(model.blocks.K):
        means, weights = address(model.tables.means, k), address(model.tables.weights, k)
        for h in range(model.blocks.H):
            count = block_at(moments, k, h)[COUNT]
            if weights[h] > 1e12 * storage.scale:
                return False
            if weights[h] > 0:
                cells += count
                centre = (means[h] - storage.offset) * weights[h]
                squares += count * (centre**2 + (rounding * weights[h]) ** 2)
    return storage.kind != DOUBLES and squares <= _WORST_CONDITION**2 * cells


@inner
def _block_row(model: Model, k: int) -> Any:
    means, _, weights, remainders = model.tables
    return address(means, k), address(weights, k), address(remainders, k), model.blocks.H


@inner
def _lay_out(table: Any, H: int, labels: Any, p: int, out: Any) -> None:
    """Set ``out[j] = table[labels[j]]``, and perhaps the padding to ``out[0]``."""
    if H > LANES or holds(table, np.float64):
        for j in range(p):
            out[j] = table[labels[j]]
        return
    entries = load(table, 0)
    for j in range(0, p, LANES):
        store(out, j, pick(entries, vector(load_upto(labels, j, p, labels[0]), np.int32)))


@inner
def _prepare_run(buffers: Array, block_row: Any, columns: Any, storage: Storage) -> None:
    """Lay one row cluster's means and weights out along the columns, in the storage's units."""
    (means, weights, remainders, H), (labels, scales, right, p) = block_row, columns
    centres, column_weights = address(buffers, CENTRES), address(buffers, WEIGHTS)
    block_centres, block_weights = address(buffers, FACTORS), address(buffers, SUMS)
    unscale = 1 / storage.scale
    for h in range(H):
        shift = 0.0 if storage.kind == DOUBLES else means[h] - storage.offset
        block_centres[h] = (shift + remainders[h]) * storage.scale
        block_weights[h] = weights[h] * unscale
    _lay_out(block_centres, H, labels, p, centres)
    _lay_out(block_weights, H, labels, p, column_weights)
    for j in range(p if storage.kind == DOUBLES else 0):
        address(buffers, MEANS)[j] = means[labels[j]]
    for j in range(0, p, LANES):
        weight = load(column_weights, j) * vector(load_upto(scales, j, p, 0.0), centres)
        store(column_weights, j, weight)
        store(address(buffers, FACTORS), j, weight * vector(load(right, j), centres))
        store(address(buffers, SUMS), j, 0.0)


@inner
def sweep(residual: DenseResidual, space: Krylov, step: int, mode: int, turn: int) -> None:
    """The share of `multiply` that falls to one part of the rows, in one read.

    Odd steps run backwards, and so begin with the rows that the step before left in cache.
    """
    part = len(space.shares) - 1 - turn if step & 1 else turn
    span = part_span(space, part)
    cells, (blocks, _, row_scales, column_scales), buffers, coarse = residual
    p, result, labels = space.p, address(space.shares, part), address(blocks.row_labels, 0)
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
        row = _block_row(residual.model, k)
        if coarse and mode == COARSE:
            _prepare_run(buffers.singles, row, columns, cells.storage)
            if cells.storage.kind == SINGLES:
                multiply_run(cells.singles, run, p, buffers.singles, ends, result)
            elif cells.storage.kind == TRIPLES:
                multiply_run(cells.triples, run, p, buffers.singles, ends, result)
            elif has_flags(cells):
                multiply_run(cells.flags, run, p, buffers.singles, ends, result)
            else:
                multiply_run(cells.codes, run, p, buffers.singles, ends, result)
        elif cells.storage.kind == CODES:
            _prepare_run(buffers.doubles, row, columns, cells.storage)
            multiply_run(cells.codes, run, p, buffers.doubles, ends, result)
        else:
            _prepare_run(buffers.doubles, row, columns, Storage(DOUBLES, 0.0, 1.0, 0.0))
            multiply_run(cells.values, run, p, buffers.doubles, ends, result)
        position += stride * count
        remaining -= count


@implements(multiply, DenseResidual, inline=False)
def _multiply(operator: DenseResidual, space: Krylov, step: int, mode: int) -> None:
    for turn in range(len(space.shares)):
        sweep(operator, space, step, mode, turn)
    add_shares(space, step)


@kernel
def write_residual(values: Array, model: Model, out: Array) -> None:
    """Overwrite `out`, which may be `values` itself, with Z."""
    blocks, tables, row_scales, column_scales = model
    labels = address(blocks.column_labels, 0)
    for i in range(values.shape[0]):
        k, row, target = blocks.row_labels[i], address(values, i), address(out, i)
        means, weights = address(tables.means, k), address(tables.weights, k)
        remainders = address(tables.remainders, k)
        for j in range(values.shape[1]):
            weight = weights[labels[j]] * row_scales[i] * column_scales[j]
            z = standardized(row[j], means[labels[j]], remainders[labels[j]], weight)
            target[j] = z + 0.0  # A constant block gives 0, not -0.


@inner
def _excess_of_row(row: Any, width: int, buffers: Array, scales: Any) -> float:
    result = vector(0.0, np.float64)
    for j in range(0, width, LANES):
        x = read(row, j, width, result) - load(address(buffers, MEANS), j)
        z = (x - load(address(buffers, CENTRES), j)) * load(address(buffers, WEIGHTS), j)
        squares = z * z
        term = fma(squares, squares, -3.0 * load(scales, j))
        result = where(z == z, result + term, result)
    return total(result)


@kernel
def dense_excess(residual: DenseResidual, first: int, last: int) -> float:
    """The sum of Z's fourth cumulants over the cells that vary in rows ``order[first:last]``.

    The residual's buffers must be fresh.
    """
    cells, (blocks, _, row_scales, column_scales), (_, buffers), coarse = residual
    p, labels = cells.values.shape[1], address(blocks.column_labels, 0)
    columns, fourths = (
        (labels, address(column_scales, 0), address(buffers, SUMS), p),
        address(buffers, FACTORS),
    )
    storage = cells.storage if coarse else Storage(DOUBLES, 0.0, 1.0, 0.0)
    result, k = 0.0, -1
    for t in range(first, last):
        i = blocks.order[t]
        if blocks.row_labels[i] != k:
            k = blocks.row_labels[i]
            _prepare_run(buffers, _block_row(residual.model, k), columns, storage)
            for j in range(p):
                fourths[j] = column_scales[j] ** 4 if address(buffers, WEIGHTS)[j] > 0 else 0.0
        if storage.kind == CODES:
            excess = _excess_of_row(address(cells.codes, i), p, buffers, fourths)
        elif storage.kind == TRIPLES:
            excess = _excess_of_row(address(cells.triples, i), p, buffers, fourths)
        elif storage.kind == SINGLES:
            excess = _excess_of_row(address(cells.singles, i), p, buffers, fourths)
        else:
            excess = _excess_of_row(address(cells.values, i), p, buffers, fourths)
        result += excess * row_scales[i] ** 4
    return result
