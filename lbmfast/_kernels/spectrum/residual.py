"""The standardised residual of a dense matrix, computed on the fly from its cells."""

import math
from typing import NamedTuple

import numpy as np

from ..blocks.moments import COUNT, block_at
from ..compiler.jit import Array, Span, implements, inner, kernel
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
from ..storage.dense import FLOAT64, UINT8, Dense, Storage
from .gram import form_gram, multiply_gram
from .integer_products import multiply_in_int16, project_in_int16
from .krylov import (
    FLOAT64_STEP,
    INT16_STEP,
    RAYLEIGH,
    SPLIT_INT16_STEP,
    Krylov,
    multiply,
    multiply_in_parts,
    multiply_part,
    part_span,
)
from .lanczos import STATE, VALUE, tolerates
from .row_products import WEIGHTS, RowBuffers, Run, multiply_run, project_run
from .strips import (
    AS_GIVEN,
    Standardizer,
    lay_out_row,
    prepare_run,
    row_cluster,
    standardized_cells,
)

# Float32 sums are handed over to float64 after this many rows.
_LONGEST_RUN = 512
# The root-mean-square ratio of stored value to noise up to which float32 resolves the noise.
_WORST_CONDITION = 12.0
# Beyond this many cells, the float64 values are slow to fetch.
_CACHED_CELLS = 2**17
# Int16 steps pay from so many cells, columns, and rows in a cluster. Their error grows with the
# spread, the ratio of a row cluster's largest weight to its smallest.
_INT16_CELLS, _INT16_COLUMNS, _INT16_RUN, _WIDEST_SPREAD = 2**16, 96, 16, 16.0


class DenseResidual(NamedTuple):
    """Z as an operator. `has_gram` says that the buffers hold Z'Z already.

    The two fields before it are from `rounding_errors`, and by default mean float64 throughout.
    """

    cells: Dense
    standardizer: Standardizer
    buffers: RowBuffers
    float32_error: float = math.inf
    int16_error: float = 0.0
    has_gram: bool = False

    def multiply_part(self, space: Krylov, step: int, precision: int, part: int) -> None:
        _multiply_part(self, space, step, precision, part)


implements(multiply_part, DenseResidual)(DenseResidual.multiply_part)
implements(multiply, DenseResidual)(multiply_in_parts)


@inner
def with_gram(residual: DenseResidual) -> DenseResidual:
    cells, standardizer, buffers, float32_error, int16_error, _ = residual
    return DenseResidual(cells, standardizer, buffers, float32_error, int16_error, True)


@kernel
def rounding_errors(
    storage: Storage, moments: Array, standardizer: Standardizer
) -> tuple[float, float]:
    """Bounds on the norm of what float32 changes in Z, and on the relative error of int16 steps.

    The first is infinite where the noise is too small, beside the stored values, to survive float32
    sums. The second is 0 where int16 steps should not be taken.
    """
    partition, tables, row_scales, column_scales = standardizer
    n, p, K = row_scales.size, column_scales.size, partition.K
    cells, squares, spread = 0.0, 0.0, 1.0
    for k in range(K):
        means, weights = address(tables.means, k), address(tables.weights, k)
        least, most = math.inf, 0.0
        for h in range(partition.H):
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
    float32_error = 2.0**-24 * math.sqrt(cells + squares)
    pays = n * p >= _INT16_CELLS and p >= _INT16_COLUMNS and n >= _INT16_RUN * K
    if not (storage.kind == UINT8 and pays and spread <= _WIDEST_SPREAD):
        return float32_error, 0.0
    # Entries are off by 2**-16 of the largest, and max |v| sum |v| is at most (1 + sqrt(p)) / 2.
    return float32_error, 2.0**-17 * (spread * (1 + math.sqrt(p)) + 1 + math.sqrt(n))


@kernel
def _multiply_part(
    residual: DenseResidual, space: Krylov, step: int, precision: int, part: int
) -> None:
    """One read of the part's rows, in runs within one cluster. Odd steps run backwards."""
    cells, standardizer, (singles, doubles, gram), float32_error, int16_error, has_gram = residual
    right, out = address(space.basis, 2 * step), address(space.shares, part)
    if len(gram) and len(space.shares) == 1 and precision != RAYLEIGH:
        if not (step or has_gram):
            form_gram(cells.values, standardizer, doubles, gram)
        multiply_gram(gram, space.p, right, out)
        return
    for j in range(0, space.shares.shape[1], LANES):
        store(out, j, 0.0)
    first, last = part_span(space, part)
    position, stride = (last - 1, -1) if step & 1 else (first, 1)
    labels, remaining = standardizer.partition.row_labels, last - first
    single = float32_error < math.inf and precision not in (FLOAT64_STEP, RAYLEIGH)
    is_uint8, span = cells.storage.kind == UINT8, int(cells.storage.span)
    # A Rayleigh quotient takes a shortcut whose error is sure not to matter, as in most rejections.
    # Splitting a vector in two shrinks its int16 error by 2**-16.
    split_error = 2.0**-16 * int16_error * math.sqrt(space.scalars[STATE, VALUE])
    splits = precision == RAYLEIGH and int16_error > 0 and tolerates(space, split_error)
    is_large = cells.values.size > _CACHED_CELLS
    rounds = precision == RAYLEIGH and is_large and tolerates(space, float32_error)
    storage = cells.storage if single or rounds or is_uint8 else AS_GIVEN
    scales, left = address(standardizer.row_scales, 0), address(space.left, 0)
    while remaining:
        order, length = address(standardizer.partition.order, position), 1
        k, longest = labels[order[0]], min(remaining, _LONGEST_RUN)
        while length < longest and labels[order[stride * length]] == k:
            length += 1
        run, cluster = Run(order, stride, length, space.p, scales), row_cluster(standardizer, k)
        # Each of these calls is for other types, and is compiled only once it is reached.
        if single:
            prepare_run(singles, cluster, storage, right)
            if precision in (INT16_STEP, SPLIT_INT16_STEP):
                multiply_in_int16(cells.uint8, run, span, singles, precision != INT16_STEP, out)
            elif is_uint8:
                multiply_run(cells.uint8, run, singles, out)
            else:
                multiply_run(cells.float32, run, singles, out)
        else:
            prepare_run(doubles, cluster, storage, right)
            if splits:
                project_in_int16(cells.uint8, run, span, doubles, left)
            elif precision == RAYLEIGH and is_uint8:
                project_run(cells.uint8, run, doubles, left)
            elif rounds:
                project_run(cells.float32, run, doubles, left)
            elif precision == RAYLEIGH:
                project_run(cells.values, run, doubles, left)
            elif is_uint8:
                multiply_run(cells.uint8, run, doubles, out)
            else:
                multiply_run(cells.values, run, doubles, out)
        position, remaining = position + stride * length, remaining - length


@kernel
def write_residual(
    values: Array, standardizer: Standardizer, span: Span, strips: Array, out: Array
) -> None:
    """Write the rows of Z in a span of the order to `out`, which may be `values` itself."""
    p = values.shape[1]
    for t in range(*span):
        i = lay_out_row(strips, standardizer, t, span[0])
        for j in range(0, p, LANES):
            x = load_upto(address(values, i), j, p, 0.0)
            z = standardized_cells(x, j, strips, standardizer.row_scales[i])
            store_upto(address(out, i), j, p, z + 0.0)  # A constant block gives 0, not -0.


@kernel
def dense_excess(values: Array, standardizer: Standardizer, span: Span, strips: Array) -> float:
    """The sum of Z's fourth cumulants over the rows in a span of the order.

    Missing cells and constant blocks add 0.
    """
    p, column_scales, result = values.shape[1], address(standardizer.column_scales, 0), 0.0
    for t in range(*span):
        i, sums = lay_out_row(strips, standardizer, t, span[0]), vector(0.0, np.float64)
        for j in range(0, p, LANES):
            x = load_upto(address(values, i), j, p, 0.0)
            z, scale = standardized_cells(x, j, strips, 1.0), load_upto(column_scales, j, p, 0.0)
            variance = where(load(address(strips, WEIGHTS), j) > 0.0, scale * scale, 0.0)
            sums += where(x == x, fma(z * z, z * z, -3.0 * variance * variance), 0.0)
        result += total(sums) * standardizer.row_scales[i] ** 4
    return result
