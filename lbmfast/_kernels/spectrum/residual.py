"""The standardised residual of a dense matrix, computed on the fly from its cells."""

from typing import NamedTuple

import numpy as np

from ..blocks.moments import COUNT, Partition, Tables, block_at
from ..machine.jit import Array, Pointer, Vector, implements, inner, kernel
from ..machine.lanes import pick
from ..machine.simd import LANES, address, fma, holds, load, load_upto, store, total, vector, where
from ..storage.cells import CODES, DOUBLES, Cells, Storage
from .lanczos import CLOSING, COARSE, Krylov, add_shares, multiply, part_span
from .row_products import (
    CENTRES,
    FACTORS,
    GRAM_COLUMNS,
    GRAM_ROWS,
    MEANS,
    REMAINDERS,
    SUMS,
    WEIGHTS,
    RowBuffers,
    Run,
    multiply_run,
    project_run,
    standardized,
)

# Float32 sums are handed over to float64 after this many rows.
_LONGEST_RUN = 512
# The root-mean-square ratio of stored value to noise up to which float32 resolves the noise.
_WORST_CONDITION = 12.0
_AS_GIVEN = Storage(DOUBLES, 0.0, 1.0, 0.0)


class Model(NamedTuple):
    """Z is `standardized` by the blocks' tables, with weights times the row and column scales."""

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


class _Cluster(NamedTuple):
    """A row cluster's H entries of the tables, and the p columns' labels and scales."""

    means: Pointer
    remainders: Pointer
    weights: Pointer
    H: int
    labels: Pointer
    scales: Pointer
    p: int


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
def _cluster(model: Model, k: int) -> _Cluster:
    blocks, tables = model.blocks, model.tables
    return _Cluster(
        address(tables.means, k),
        address(tables.remainders, k),
        address(tables.weights, k),
        blocks.H,
        address(blocks.column_labels, 0),
        address(model.column_scales, 0),
        blocks.column_labels.size,
    )


@kernel
def _lay_out(strips: Array, cluster: _Cluster, storage: Storage) -> None:
    """Spread a row cluster's tables along the columns, in the storage's units.

    The weights include the column scales, and are 0 in the padding.
    """
    means, remainders, weights, H, labels, scales, p = cluster
    centres, column_weights = address(strips, CENTRES), address(strips, WEIGHTS)
    offset, scale, unscale = storage.offset, storage.scale, 1 / storage.scale
    if storage.kind == DOUBLES:
        for j in range(p):
            strips[MEANS, j], strips[REMAINDERS, j] = means[labels[j]], remainders[labels[j]]
            centres[j], column_weights[j] = 0.0, weights[labels[j]]
    elif H > LANES or holds(centres, np.float64):
        for j in range(p):
            centres[j] = (means[labels[j]] - offset + remainders[labels[j]]) * scale
            column_weights[j] = weights[labels[j]] * unscale
    else:  # Each table fits in a register.
        shifts = load_upto(means, 0, H, 0.0) - offset + load_upto(remainders, 0, H, 0.0)
        block_centres = vector(shifts * scale, np.float32)
        block_weights = vector(load_upto(weights, 0, H, 0.0) * unscale, np.float32)
        for j in range(0, p, LANES):
            own = vector(load_upto(labels, j, p, labels[0]), np.int32)
            store(centres, j, pick(block_centres, own))
            store(column_weights, j, pick(block_weights, own))
    for j in range(0, p, LANES):
        column_scales = vector(load_upto(scales, j, p, 0.0), centres)
        store(column_weights, j, load(column_weights, j) * column_scales)


@inner
def _prepare_run(strips: Array, cluster: _Cluster, storage: Storage, right: Pointer) -> None:
    """Get ready to multiply by the two padded vectors that lie end to end from `right` on."""
    _lay_out(strips, cluster, storage)
    weights, width = address(strips, WEIGHTS), strips.shape[1]
    for k in range(2):
        for j in range(0, width, LANES):
            factors = load(weights, j) * vector(load(right, k * width + j), weights)
            store(address(strips, FACTORS + k), j, factors)
            store(address(strips, SUMS + k), j, 0.0)


@inner
def _standardized_cells(x: Vector, j: int, strips: Array, row_scale: float) -> Vector:
    """Z from column j on, given the values `x` and strips that are laid out for them as given."""
    means, remainders = load(address(strips, MEANS), j), load(address(strips, REMAINDERS), j)
    return standardized(x, means, remainders, load(address(strips, WEIGHTS), j) * row_scale)


@inner
def _form_gram(values: Array, model: Model, strips: Array, gram: Array) -> None:
    """Overwrite the first rows of `gram` with Z'Z, from a batch of Z's rows at a time."""
    (n, p), blocks, k = values.shape, model.blocks, -1
    for first in range(0, n, GRAM_ROWS):
        count = min(GRAM_ROWS, n - first)
        for t in range(count):
            i = blocks.order[first + t]
            if blocks.row_labels[i] != k:
                k = blocks.row_labels[i]
                _lay_out(strips, _cluster(model, k), _AS_GIVEN)
            for j in range(0, p, LANES):
                x = load_upto(address(values, i), j, p, 0.0)
                z = _standardized_cells(x, j, strips, model.row_scales[i])
                store(address(gram, GRAM_COLUMNS + t), j, z)
        for a in range(0, p, 2):
            for j in range(0, p, LANES):
                one = other = vector(0.0, np.float64)
                if first:
                    one, other = load(address(gram, a), j), load(address(gram, a + 1), j)
                for t in range(count):
                    row = address(gram, GRAM_COLUMNS + t)
                    one, other = (
                        fma(row[a], load(row, j), one),
                        fma(row[a + 1], load(row, j), other),
                    )
                store(address(gram, a), j, one)
                store(address(gram, a + 1), j, other)


@inner
def _multiply_gram(gram: Array, p: int, right: Pointer, out: Pointer) -> None:
    width = gram.shape[1]
    for j in range(0, p, LANES):
        one = other = vector(0.0, np.float64)
        for a in range(p):
            row = load(address(gram, a), j)
            one, other = fma(right[a], row, one), fma(right[width + a], row, other)
        store(out, j, one)
        store(out, width + j, other)


@kernel
def sweep(residual: DenseResidual, space: Krylov, step: int, mode: int, turn: int) -> None:
    """The share of `multiply` that falls to one part of the rows, in one read.

    Odd steps run backwards, and so begin with the rows that the step before left in cache.
    """
    cells, model, (singles, doubles, gram), coarse = residual
    part = len(space.shares) - 1 - turn if step & 1 else turn
    right, out = address(space.basis, 2 * step), address(space.shares, part)
    if len(gram) and len(space.shares) == 1 and mode != CLOSING:
        if not step:
            _form_gram(cells.values, model, doubles, gram)
        _multiply_gram(gram, space.p, right, out)
        return
    for j in range(0, space.shares.shape[1], LANES):
        store(out, j, 0.0)
    first, last = part_span(space, part)
    position, stride = (last - 1, -1) if step & 1 else (first, 1)
    labels, remaining, storage = model.blocks.row_labels, last - first, cells.storage
    scales, left = address(model.row_scales, 0), address(space.left, 0)
    while remaining:
        order, length = address(model.blocks.order, position), 1
        k, longest = labels[order[0]], min(remaining, _LONGEST_RUN)
        while length < longest and labels[order[stride * length]] == k:
            length += 1
        run, cluster = Run(order, stride, length, space.p, scales), _cluster(model, k)
        if coarse and mode == COARSE:
            _prepare_run(singles, cluster, storage, right)
            if storage.kind == CODES:
                multiply_run(cells.codes, run, singles, out)
            else:
                multiply_run(cells.singles, run, singles, out)
        elif mode == CLOSING and storage.kind == CODES:
            _prepare_run(doubles, cluster, storage, right)
            project_run(cells.codes, run, doubles, left)
        else:
            _prepare_run(doubles, cluster, _AS_GIVEN, right)
            if mode == CLOSING:
                project_run(cells.values, run, doubles, left)
            else:
                multiply_run(cells.values, run, doubles, out)
        position, remaining = position + stride * length, remaining - length


@implements(multiply, DenseResidual)
def _multiply(operator: DenseResidual, space: Krylov, step: int, mode: int) -> None:
    for turn in range(len(space.shares)):
        sweep(operator, space, step, mode, turn)
    add_shares(space, step)


@kernel
def write_residual(values: Array, model: Model, out: Array) -> None:
    """Overwrite `out`, which may be `values` itself, with Z."""
    for i in range(values.shape[0]):
        means, remainders, weights, _, labels, scales, p = _cluster(
            model, model.blocks.row_labels[i]
        )
        row, target = address(values, i), address(out, i)
        for j in range(p):
            weight = weights[labels[j]] * model.row_scales[i] * scales[j]
            z = standardized(row[j], means[labels[j]], remainders[labels[j]], weight)
            target[j] = z + 0.0  # A constant block gives 0, not -0.


@kernel
def dense_excess(residual: DenseResidual, first: int, last: int) -> float:
    """The sum of Z's fourth cumulants over the cells that vary in rows ``order[first:last]``."""
    values, model, strips = residual.cells.values, residual.model, residual.buffers.doubles
    p, fourths = values.shape[1], address(strips, FACTORS)
    result, k = 0.0, -1
    for t in range(first, last):
        i, sums = model.blocks.order[t], vector(0.0, np.float64)
        if model.blocks.row_labels[i] != k:
            k = model.blocks.row_labels[i]
            _lay_out(strips, _cluster(model, k), _AS_GIVEN)
            for j in range(p):
                fourths[j] = model.column_scales[j] ** 4 if strips[WEIGHTS, j] > 0 else 0.0
        for j in range(0, p, LANES):
            x = load_upto(address(values, i), j, p, np.nan)
            z = _standardized_cells(x, j, strips, 1.0)
            sums = where(x == x, sums + fma(z * z, z * z, -3.0 * load(fourths, j)), sums)
        result += total(sums) * model.row_scales[i] ** 4
    return result
