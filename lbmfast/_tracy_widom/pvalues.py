"""The test's p-values, from the law for beta = 1."""

from functools import cache

import numpy as np

from .._kernels.compiler.jit import Array
from .._kernels.tail import Tail, log_tail
from .law import log_sf, upper_tail_parts
from .series import LEFT_EDGE
from .table import WIDTH


@cache
def _tail() -> Tail:
    panels, series = upper_tail_parts()
    return Tail(LEFT_EDGE, WIDTH, panels.T.copy(), series.power, np.array(series.terms[::-1]))


def log_pvalues(statistics: Array) -> Array:
    """`log_sf` of a contiguous 1-D array. No value depends on the others."""
    result = np.empty(statistics.size)
    if not log_tail(_tail(), statistics, result):
        beyond = np.isnan(result)
        result[beyond] = log_sf(statistics[beyond])
    return result
