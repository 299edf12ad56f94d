"""The test's p-values, from the law for beta = 1."""

from functools import cache

import numpy as np

from .._kernels.tail import Tail, log_tail
from .law import law_for, log_sf
from .piecewise import WIDTH
from .series import LEFT_EDGE, Floats


@cache
def _tail() -> Tail:
    polynomials, series = law_for(1).middle_odds.coefficients, law_for(1).right_sf
    return Tail(LEFT_EDGE, WIDTH, polynomials.T.copy(), series.power, np.array(series.terms[::-1]))


def log_pvalues(statistics: Floats) -> Floats:
    """`log_sf` of a contiguous 1-D array, by a kernel that is quicker on a few values."""
    result = np.empty(statistics.size)
    if not log_tail(_tail(), statistics, result):
        beyond = np.isnan(result)
        result[beyond] = log_sf(statistics[beyond])
    return result
