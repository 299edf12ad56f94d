"""The top singular value alone, from a 16-bit copy where that pays and settles it."""

import math
from typing import Any

import numpy as np

from .._data.input import check_cells, convert
from .._data.matrix import row_spans
from .._kernels.compiler.jit import Array
from .._kernels.rules import closeness_for_t, is_safe
from .._kernels.spectrum.krylov import LONG_BASIS, allocate_krylov
from .._kernels.spectrum.lanczos import corrected_eigenvalue
from .._kernels.spectrum.rounded import (
    RoundedMatrix,
    allocate_copy,
    allocate_rough,
    round_rows,
    suits_rounding,
)
from .._kernels.spectrum.stopping import Goal
from .._runtime.memory import fits_in_memory
from .._runtime.threads import ThreadPool
from .solver import FINEST_SINGLE, rounded_memory, run_search, top_triplet


def top_value(Z: Any, pool: ThreadPool) -> float:
    """Check a user's matrix, and find its top singular value closely enough for T."""
    given = convert(Z, "Z")
    value, tolerance = math.nan, max(closeness_for_t(*given.values.shape), FINEST_SINGLE)
    if isinstance(given.values, np.ndarray) and _suits(given.values):
        value = _from_copy(given.values, tolerance, pool)
    if math.isnan(value):
        value = top_triplet(check_cells(given, "Z", "raise", "", pool), tolerance, pool)[1]
    return value


def _suits(values: Array) -> bool:
    return suits_rounding(*values.shape) and fits_in_memory(rounded_memory(*values.shape))


def _from_copy(values: Array, tolerance: float, pool: ThreadPool) -> float:
    """NaN for cells that need checking or rescaling, and where the search gives up."""
    copy = allocate_copy(*values.shape)
    reach = max(pool.map(lambda span: round_rows(values, copy, *span), row_spans(values.shape)))
    if not is_safe(reach):
        return math.nan
    unit, goal = 2.0 ** -math.frexp(reach)[1], Goal(tolerance, 0.0, 0.0, math.inf)
    space = allocate_krylov(len(values), values.shape[1], LONG_BASIS)
    threads = range(min(pool.size, len(space.shares)))
    operators = [RoundedMatrix(values, allocate_rough(copy, unit)) for _ in threads]
    return math.sqrt(run_search(corrected_eigenvalue, operators, space, goal, pool)) / unit
