"""The Tracy-Widom laws as a scipy.stats distribution."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import rv_continuous

from . import law

_Array = NDArray[np.float64]

# The density is analytic and vanishes at both ends, so a plain sum on this grid is its integral.
_STEP = 1 / 16
_GRID = np.arange(-30, 110, _STEP)


def _by_beta(function: Callable[[_Array, int], _Array], x: ArrayLike, beta: ArrayLike) -> _Array:
    """Apply a function of one law where SciPy passes a beta for each element."""
    x, beta = np.broadcast_arrays(x, beta)
    values = np.full(x.shape, np.nan)
    for one in law.BETAS:
        where = beta == one
        if where.any():
            values[where] = function(x[where], one)
    return values


def _expectation(values: _Array, beta: float) -> float:
    """The mean of a function that is given by its values on the grid."""
    return float(_STEP * np.sum(values * np.exp(law.log_pdf(_GRID, int(beta)))))


class _TracyWidomGenerator(rv_continuous):
    """The Tracy-Widom distribution, the limit law of a random matrix's largest eigenvalue.

    It has every method of `scipy.stats.rv_continuous`. The shape parameter `beta` is 1 for real
    matrices, 2 for complex ones and 4 for quaternion ones; any other value gives NaN. The test's
    statistic follows the law for ``beta=1``.

    Notes
    -----
    For ``beta=4`` the scaling is Tracy and Widom's own, with mean -2.3069. Pass
    ``scale=2 ** 0.5`` for the other one in use, with mean -3.2624.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> print(f"{lbm.tracy_widom(1).isf(0.01):.6f}")
    2.023449
    >>> print(f"{lbm.tracy_widom.logsf(5000, 1):.2f}")
    -235710.61
    """

    def _argcheck(self, beta: _Array) -> NDArray[np.bool_]:
        return np.isin(beta, law.BETAS)

    def _logpdf(self, x: _Array, beta: _Array) -> _Array:
        return _by_beta(law.log_pdf, x, beta)

    def _logcdf(self, x: _Array, beta: _Array) -> _Array:
        return _by_beta(law.log_cdf, x, beta)

    def _logsf(self, x: _Array, beta: _Array) -> _Array:
        return _by_beta(law.log_sf, x, beta)

    def _pdf(self, x: _Array, beta: _Array) -> _Array:
        return np.exp(self._logpdf(x, beta))

    def _cdf(self, x: _Array, beta: _Array) -> _Array:
        return np.exp(self._logcdf(x, beta))

    def _sf(self, x: _Array, beta: _Array) -> _Array:
        return np.exp(self._logsf(x, beta))

    def _ppf(self, q: _Array, beta: _Array) -> _Array:
        return _by_beta(law.lower_quantiles, q, beta)

    def _isf(self, q: _Array, beta: _Array) -> _Array:
        return _by_beta(law.upper_quantiles, q, beta)

    def _munp(self, n: int, beta: _Array) -> _Array:
        return _by_beta(lambda _, one: np.array(_expectation(_GRID**n, one)), 0.0, beta)

    def _entropy(self, beta: float) -> float:
        return -_expectation(law.log_pdf(_GRID, int(beta)), beta)


tracy_widom = _TracyWidomGenerator(name="tracy_widom", shapes="beta")
