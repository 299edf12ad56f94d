"""The top singular value alone, from an int16 copy of the matrix where that pays."""

import math

import numpy as np

from .._data.input import check_cells, convert
from .._kernels.compiler.jit import Array
from .._kernels.rules import closeness_for_t, is_safe
from .._kernels.spectrum.stopping import Goal
from .._runtime.threads import ThreadPool
from .solver import (
    FINEST_IN_FLOAT32,
    int16_copy,
    int16_search,
    scaling_by,
    suits_int16,
    top_triplet,
)


def top_value(Z: object, pool: ThreadPool) -> float:
    """Check a user's matrix, and find its top singular value closely enough for T."""
    given = convert(Z, "Z")
    value, tolerance = math.nan, max(closeness_for_t(*given.values.shape), FINEST_IN_FLOAT32)
    if isinstance(given.values, np.ndarray) and suits_int16(*given.values.shape):
        value = _from_int16_copy(given.values, tolerance, pool)
    if math.isnan(value):
        value = top_triplet(check_cells(given, "Z", "raise", "", pool), tolerance, pool)[1]
    return value


def _from_int16_copy(values: Array, tolerance: float, pool: ThreadPool) -> float:
    """NaN if the values must be refused or rescaled, or if the search gives up.

    Making the copy also checks the values, which saves a pass over them.
    """
    n, p = values.shape
    copy, largest = int16_copy(values, scaling_by(1.0, n, p), pool)
    if not is_safe(largest):
        return math.nan
    factor = 2.0 ** -math.frexp(largest)[1]  # It keeps the products' float32 sums in range.
    copy.units[:] *= factor
    search = int16_search(values, scaling_by(factor, n, p), copy, pool)
    eigenvalue = search.refine_from_int16(Goal(tolerance, 0.0, 0.0, math.inf), vectors=False)
    return math.sqrt(eigenvalue) / factor
