"""The top singular value alone, of one matrix or of each in a stack."""

import math

import numpy as np

from .._data.input import check_cells, convert
from .._data.stacks import answer_each
from .._kernels.compiler.jit import Array
from .._kernels.rules import closeness_for_t, is_safe
from .._kernels.spectrum.krylov import LONG_BASIS, allocate_krylov
from .._kernels.spectrum.residual import DenseResidual
from .._kernels.spectrum.row_products import allocate_row_buffers
from .._kernels.spectrum.stopping import Goal
from .._kernels.spectrum.strips import AS_GIVEN
from .._kernels.stacks import top_values
from .._kernels.storage.dense import allocate_dense
from .._runtime.threads import ThreadPool
from .solver import (
    FINEST_IN_FLOAT32,
    int16_copy,
    int16_search,
    scaling_by,
    suits_int16,
    top_singular_value,
)

_FEW_CELLS = 2**14  # Up to so many, making a narrow copy costs more than its steps save.


def top_value(Z: object, name: str, pool: ThreadPool) -> float:
    """Check a user's matrix, and find its top singular value closely enough for T."""
    given = convert(Z, name)
    value, tolerance = np.full(1, np.nan), _tolerance(*given.values.shape)
    if isinstance(given.values, np.ndarray):
        if given.values.size <= _FEW_CELLS:
            _of_small_matrices(given.values[None], value)
        elif suits_int16(*given.values.shape):
            value[0] = _from_int16_copy(given.values, tolerance, pool)
    if not math.isnan(value[0]):
        return float(value[0])
    matrix = check_cells(given, name, "raise", "", pool)
    try:
        return top_singular_value(matrix, tolerance, pool)
    except RuntimeError as error:
        raise RuntimeError(f"{name}: {error}") from None


def top_values_of(stack: Array, name: str, pool: ThreadPool) -> Array:
    is_small = math.prod(stack.shape[-2:]) <= _FEW_CELLS
    return answer_each(stack, name, (), pool, top_value, _of_small_matrices if is_small else None)


def _tolerance(n: int, p: int) -> float:
    return max(closeness_for_t(n, p), FINEST_IN_FLOAT32)


def _of_small_matrices(stack: Array, out: Array) -> None:
    _, n, p = stack.shape
    cells = allocate_dense(stack[0], AS_GIVEN)
    room = DenseResidual(cells, scaling_by(1.0, n, p), allocate_row_buffers(p))
    goal = Goal(_tolerance(n, p), 0.0, 0.0, math.inf)
    top_values(stack, room, allocate_krylov(n, p, LONG_BASIS), goal, out)


def _from_int16_copy(values: Array, tolerance: float, pool: ThreadPool) -> float:
    """NaN if the values must be refused or rescaled, or if the search gives up.

    Making the copy also checks the values, which saves a pass over them.
    """
    standardizer = scaling_by(1.0, *values.shape)
    copy, largest = int16_copy(values, standardizer, pool, as_given=True)
    if not is_safe(largest):
        return math.nan
    factor = 2.0 ** -math.frexp(largest)[1]  # It keeps the products' float32 sums in range.
    copy.units[:] *= factor
    standardizer.row_scales[:] = factor
    search = int16_search(values, standardizer, copy, pool)
    eigenvalue = search.refine_from_int16(Goal(tolerance, 0.0, 0.0, math.inf), vectors=False)
    return math.sqrt(eigenvalue) / factor
