"""The top singular value alone, from a 16-bit copy where that pays and settles it."""

import math
from typing import Any

import numpy as np

from .._data.input import check_cells, convert
from .._data.matrix import SMALL, row_spans
from .._kernels.machine.jit import Array
from .._kernels.rules import goal_for, is_safe
from .._kernels.spectrum.krylov import allocate_krylov, part_count
from .._kernels.spectrum.lanczos import corrected_eigenvalue
from .._kernels.spectrum.rounded import allocate_copy, as_operator, round_rows
from .._kernels.spectrum.row_products import GRAM_COLUMNS
from .._kernels.spectrum.stopping import Goal
from .._runtime.memory import fits_in_memory
from .._runtime.threads import ThreadPool
from .spectrum import FINEST_SINGLE, LONG_BASIS, SharedSearch, krylov_memory, top_triplet

# The copy does not pay where rows are this many times longer than columns. Nor does it where the
# tolerance is finer than this: noise then often has top values closer than the copy can resolve.
_WIDEST, _FINEST = 32, 1.5e-9


def top_value(Z: Any, pool: ThreadPool) -> float:
    """Check a user's matrix, and find its top singular value closely enough for T."""
    given = convert(Z, "Z")
    in_units_of_t, a, b, *_ = goal_for(*given.values.shape, math.inf)
    tolerance = max(in_units_of_t * b / (a + b), FINEST_SINGLE)
    value = math.nan
    if tolerance >= _FINEST and _suits(given.values):
        value = _from_copy(given.values, tolerance, pool)
    if math.isnan(value):
        value = top_triplet(check_cells(given, "Z", "raise", "", pool), tolerance, pool)[1]
    return value


def _suits(values: Any) -> bool:
    n, p = values.shape
    if not isinstance(values, np.ndarray) or min(n, p) <= GRAM_COLUMNS or p > _WIDEST * n:
        return False
    return fits_in_memory(2 * n * p + krylov_memory(n, p, LONG_BASIS, part_count(n, p, n * p)))


def _from_copy(values: Array, tolerance: float, pool: ThreadPool) -> float:
    """NaN for cells that need checking or rescaling, and where the search gives up."""
    copy = allocate_copy(values)
    reach = max(pool.map(lambda span: round_rows(copy, *span), row_spans(values.shape)))
    if not is_safe(reach):
        return math.nan
    unit, goal = 2.0 ** -math.frexp(reach)[1], Goal(tolerance, 0.0, 0.0, math.inf)
    space = allocate_krylov(len(values), values.shape[1], LONG_BASIS)
    if values.size <= SMALL:
        return math.sqrt(corrected_eigenvalue(as_operator(copy, unit), space, goal)) / unit
    operators = [as_operator(copy, unit) for _ in range(min(pool.size, len(space.shares)))]
    return math.sqrt(SharedSearch(operators, pool).run(corrected_eigenvalue, space, goal)) / unit
