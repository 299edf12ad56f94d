"""The standardised residual of a dense matrix, computed on the fly from its cells."""

import math
from typing import NamedTuple

import numpy as np

from ..blocks.moments import COUNT, block_at
from ..compiler.jit import Array, Span, Vector, implements, inner, kernel
from ..simd.vectors import (
    LANES,
    address,
    fma,
    load,
    load_upto,
    store,
    store_upto,
    total,
    vector,
    where,
)
from ..storage.dense import FLOAT32, FLOAT64, UINT8, Dense, Storage
from .gram import form_gram, multiply_gram
from .integer_products import multiply_codes, project_codes
from .krylov import (
    ALONE,
    CLOSING,
    EXACT,
    ROUGH,
    Krylov,
    multiply,
    multiply_in_parts,
    multiply_part,
    part_span,
)
from .lanczos import estimate, tolerates
from .row_products import (
    CENTRES,
    FACTORS,
    WEIGHTS,
    RowBuffers,
    Run,
    multiply_run,
    project_run,
    standardized,
)
from .strips import AS_GIVEN, Standardizer, lay_out, prepare_run, row_cluster, standardized_cells

# Float32 sums are handed over to float64 after this many rows.
_LONGEST_RUN = 512
# The root-mean-square ratio of stored value to noise up to which float32 resolves the noise.
_WORST_CONDITION = 12.0
# Beyond this many cells the float64 values are slow to fetch, and a closing product reads the
# float32 copy if its rounding is sure not to matter, as it is for most rejections.
_CACHED_CELLS = 2**17
# Rough products pay from so many cells, columns, and rows in a cluster. Their error grows with the
# ratio of a row cluster's weights.
_ROUGH_CELLS, _ROUGH_COLUMNS, _ROUGH_RUN, _WIDEST_SPREAD = 2**16, 96, 16, 16.0


class DenseResidual(NamedTuple):
    """Z as an operator. The errors are from `narrow_errors`, and by default mean float64.

    `has_gram` says that the buffers hold Z'Z already.
    """

    cells: Dense
    standardizer: Standardizer
    buffers: RowBuffers
    rounding: float = math.inf
    roughness: float = 0.0
    has_gram: bool = False


@inner
def with_gram(residual: DenseResidual) -> DenseResidual:
    cells, standardizer, buffers, rounding, roughness, _ = residual
    return DenseResidual(cells, standardizer, buffers, rounding, roughness, True)


@kernel
def narrow_errors(
    storage: Storage, moments: Array, standardizer: Standardizer
) -> tuple[float, float]:
    """A bound on the norm of what float32 changes in Z, and the `roughness` of `multiply`.

    The first is infinite where the noise is too small, beside the stored values, to survive float32
    sums. The second is 0 where no product should be ROUGH.
    """
    cells = squares = 0.0
    n, p, spread = standardizer.row_scales.size, standardizer.column_scales.size, 1.0
    for k in range(standardizer.partition.K):
        means, weights = (
            address(standardizer.tables.means, k),
            address(standardizer.tables.weights, k),
        )
        least, most = math.inf, 0.0
        for h in range(standardizer.partition.H):
            count = block_at(moments, k, h)[COUNT]
            if weights[h] > 0:
                # Beyond these, products could overflow or vanish in float32.
                if not 1e-12 < weights[h] / storage.scale <= 1e12:
                    return math.inf, 0.0
                least, most = min(least, weights[h]), max(most, weights[h])
                cells += count
                squares += count * ((means[h] - storage.offset) * weights[h]) ** 2
        spread = max(spread, most / least)
    if storage.kind == FLOAT64 or squares > _WORST_CONDITION**2 * cells:
        return math.inf, 0.0
    pays = (
        n * p >= _ROUGH_CELLS and p >= _ROUGH_COLUMNS and n >= _ROUGH_RUN * standardizer.partition.K
    )
    rough = storage.kind == UINT8 and pays and spread <= _WIDEST_SPREAD
    # Entries are off by 2**-16 of the largest, and max |v| sum |v| is at most (1 + sqrt(p)) / 2.
    roughness = 2.0**-17 * (spread * (1 + math.sqrt(p)) + 1 + math.sqrt(n)) if rough else 0.0
    return 2.0**-24 * math.sqrt(cells + squares), roughness


@kernel
def sweep(residual: DenseResidual, space: Krylov, step: int, mode: int, part: int) -> None:
    """`multiply_part`, in one read of the rows. Odd steps run backwards."""
    cells, standardizer, (singles, doubles, gram), rounding, roughness, has_gram = residual
    right, out = address(space.basis, 2 * step), address(space.shares, part)
    if len(gram) and len(space.shares) == 1 and mode != CLOSING:
        if not (step or has_gram):
            form_gram(cells.values, standardizer, doubles, gram)
        multiply_gram(gram, space.p, right, out)
        return
    for j in range(0, space.shares.shape[1], LANES):
        store(out, j, 0.0)
    first, last = part_span(space, part)
    position, stride = (last - 1, -1) if step & 1 else (first, 1)
    labels, remaining = standardizer.partition.row_labels, last - first
    coarse = mode not in (EXACT, CLOSING) and rounding < math.inf
    rounds = mode == CLOSING and cells.values.size > _CACHED_CELLS and tolerates(space, rounding)
    storage = cells.storage if coarse or rounds or cells.storage.kind == UINT8 else AS_GIVEN
    error, span = 2.0**-16 * roughness * math.sqrt(estimate(space)), int(cells.storage.span)
    whole = roughness > 0 and mode == CLOSING and tolerates(space, error)
    scales, left = address(standardizer.row_scales, 0), address(space.left, 0)
    while remaining:
        order, length = address(standardizer.partition.order, position), 1
        k, longest = labels[order[0]], min(remaining, _LONGEST_RUN)
        while length < longest and labels[order[stride * length]] == k:
            length += 1
        run = Run(order, stride, length, space.p, scales)
        cluster = row_cluster(standardizer, k)
        if coarse:
            prepare_run(singles, cluster, storage, right)
        else:
            prepare_run(doubles, cluster, storage, right)
        if mode in (ROUGH, ALONE):
            multiply_codes(cells.uint8, run, span, singles, mode == ALONE, out)
        elif whole:
            project_codes(cells.uint8, run, span, doubles, left)
        elif mode == CLOSING and storage.kind == UINT8:
            project_run(cells.uint8, run, doubles, left)
        elif mode == CLOSING and storage.kind == FLOAT32:
            project_run(cells.float32, run, doubles, left)
        elif mode == CLOSING:
            project_run(cells.values, run, doubles, left)
        elif storage.kind == UINT8 and coarse:
            multiply_run(cells.uint8, run, singles, out)
        elif storage.kind == UINT8:
            multiply_run(cells.uint8, run, doubles, out)
        elif coarse:
            multiply_run(cells.float32, run, singles, out)
        else:
            multiply_run(cells.values, run, doubles, out)
        position, remaining = position + stride * length, remaining - length


@implements(multiply_part, DenseResidual)
def _multiply_part(operator: DenseResidual, space: Krylov, step: int, mode: int, part: int) -> None:
    sweep(operator, space, step, mode, part)


implements(multiply, DenseResidual)(multiply_in_parts)


@kernel
def write_residual(
    values: Array, standardizer: Standardizer, span: Span, strips: Array, out: Array
) -> None:
    """Write the rows of Z in a span of the order to `out`, which may be `values` itself."""
    p, k = values.shape[1], -1
    for t in range(*span):
        i = standardizer.partition.order[t]
        if standardizer.partition.row_labels[i] != k:
            k = standardizer.partition.row_labels[i]
            lay_out(strips, row_cluster(standardizer, k), AS_GIVEN)
        for j in range(0, p, LANES):
            x = load_upto(address(values, i), j, p, 0.0)
            z = standardized_cells(x, j, strips, standardizer.row_scales[i])
            store_upto(address(out, i), j, p, z + 0.0)  # A constant block gives 0, not -0.


@inner
def lay_out_fourths(strips: Array, standardizer: Standardizer, k: int, storage: Storage) -> None:
    """`lay_out`, and as factors the column scales' fourth powers, where the cells vary."""
    lay_out(strips, row_cluster(standardizer, k), storage)
    for j in range(strips.shape[1]):
        strips[FACTORS, j] = standardizer.column_scales[j] ** 4 if strips[WEIGHTS, j] > 0 else 0.0


@inner
def add_excess(sums: Vector, x: Vector, z: Vector, j: int, strips: Array) -> Vector:
    """Add the fourth cumulants of the cells z from column j on, unless their values x are holes."""
    fourths = load(address(strips, FACTORS), j)
    return where(x == x, sums + fma(z * z, z * z, -3.0 * fourths), sums)


@kernel
def dense_excess(residual: DenseResidual, first: int, last: int) -> float:
    """The sum of Z's fourth cumulants over the cells that vary in rows ``order[first:last]``."""
    cells, standardizer, (_, strips, _), rounding, _, _ = residual
    storage = cells.storage if rounding < math.inf else AS_GIVEN
    p, result, k = cells.values.shape[1], 0.0, -1
    for t in range(first, last):
        i, sums = standardizer.partition.order[t], vector(0.0, np.float64)
        if standardizer.partition.row_labels[i] != k:
            k = standardizer.partition.row_labels[i]
            lay_out_fourths(strips, standardizer, k, storage)
        for j in range(0, p, LANES):
            if storage.kind == FLOAT64:
                x = load_upto(address(cells.values, i), j, p, 0.0)
                z = standardized_cells(x, j, strips, 1.0)
            else:
                if storage.kind == UINT8:
                    x = vector(load(address(cells.uint8, i), j), sums)
                else:
                    x = vector(load(address(cells.float32, i), j), sums)
                centres, weights = address(strips, CENTRES), address(strips, WEIGHTS)
                z = standardized(x, load(centres, j), 0.0, load(weights, j))
            sums = add_excess(sums, x, z, j, strips)
        result += total(sums) * standardizer.row_scales[i] ** 4
    return result
