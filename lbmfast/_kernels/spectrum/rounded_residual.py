"""A residual with a 16-bit copy of itself.

Unlike the float32 copy of the values it serves a single model, and so pays only for a matrix's
one test.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Span, implements, kernel
from ..simd.vectors import (
    LANES,
    address,
    load_upto,
    prefetch_far,
    smallest,
    store,
    total,
    vector,
    where,
)
from .krylov import (
    LONG_BASIS,
    ROUGH,
    Krylov,
    allocate_krylov,
    multiply,
    multiply_in_parts,
    multiply_part,
)
from .residual import DenseResidual, add_excess, lay_out_fourths, sweep
from .rounded import (
    Rough,
    RoundedCopy,
    allocate_copy,
    allocate_rough,
    multiply_roughly,
    round_row,
    suits_rounding,
)
from .row_products import SUMS
from .strips import AS_GIVEN, Standardizer, standardized_cells

# With fewer cells a float32 copy stays in cache, and passes in float64 take what this one saves.
_FEWEST_CELLS = 2**19


class RoundedResidual(NamedTuple):
    """An operator whose ROUGH products read the copy, and whose others read the values."""

    residual: DenseResidual
    rough: Rough


class RoundedSpace(NamedTuple):
    rough: Rough
    krylov: Krylov


def rounding_pays(n: int, p: int) -> bool:
    return n * p >= _FEWEST_CELLS and suits_rounding(n, p)


def allocate_rounded(n: int, p: int) -> RoundedSpace:
    return RoundedSpace(allocate_rough(allocate_copy(n, p), 1.0), allocate_krylov(n, p, LONG_BASIS))


@kernel
def round_residual(
    values: Array,
    standardizer: Standardizer,
    span: Span,
    strips: Array,
    copy: RoundedCopy,
    excesses: Array,
) -> None:
    """Fill the copy's rows in a span of the order with those of Z, and their `dense_excess`."""
    (n, p), order, row, k = values.shape, standardizer.partition.order, address(strips, SUMS), -1
    for t in range(*span):
        i, ahead = order[t], address(values, order[min(t + 1, n - 1)])
        scale = standardizer.row_scales[i]
        if standardizer.partition.row_labels[i] != k:
            k = standardizer.partition.row_labels[i]
            lay_out_fourths(strips, standardizer, k, AS_GIVEN)
        low = high = sums = vector(0.0, np.float64)
        for j in range(0, p, LANES):
            prefetch_far(ahead, j)
            x = load_upto(address(values, i), j, p, 0.0)
            z = standardized_cells(x, j, strips, 1.0)
            sums, z = add_excess(sums, x, z, j, strips), z * scale
            low, high = where(z < low, z, low), where(z > high, z, high)
            store(row, j, z)
        excesses[i] = total(sums) * scale**4
        round_row(copy, i, row, p, -min(smallest(low), smallest(0.0 - high)), ahead)


@implements(multiply_part, RoundedResidual)
def _multiply_part(
    operator: RoundedResidual, space: Krylov, step: int, mode: int, part: int
) -> None:
    if mode == ROUGH:
        multiply_roughly(operator.rough, space, step, part)
    else:
        sweep(operator.residual, space, step, mode, part)


implements(multiply, RoundedResidual)(multiply_in_parts)
