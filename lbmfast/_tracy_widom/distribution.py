"""The Tracy-Widom laws as a scipy.stats distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import CensoredData, rv_continuous
from scipy.stats._distn_infrastructure import _ShapeInfo

from . import law
from .series import Floats

# The density is analytic and vanishes at both ends, so a plain sum on this grid is its integral.
_STEP = 1 / 16
_GRID = np.arange(-30, 110, _STEP)


def _by_beta(function: Callable[[Floats, int], Floats], x: ArrayLike, beta: ArrayLike) -> Floats:
    """Apply ``function(x, beta)``, which takes one beta, where SciPy passes an array of them."""
    x, beta = np.asarray(x), np.asarray(beta)
    if beta.size and (one := beta.flat[0]) in law.BETAS and (beta == one).all():
        if x.size == beta.size == 1:  # A scalar takes a quarter of an array's time.
            return np.array(function(x.flat[0], int(one)), ndmin=max(x.ndim, beta.ndim))
        if beta.shape in ((), (1,), x.shape) and x.ndim:
            return function(x, int(one))
    x, beta = np.broadcast_arrays(x, beta)
    values = np.full(x.shape, np.nan)
    for one in law.BETAS:
        where = beta == one
        if where.any():
            values[where] = function(x[where], one)
    return values


def _expectation(values: Floats, beta: float) -> float:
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

    def fit(self, data: Any, *args: Any, **options: Any) -> tuple[float, float, float]:
        """Estimate (beta, loc, scale), as `scipy.stats.rv_continuous.fit` does.

        An optimiser cannot move between the three values of beta, so unless beta is fixed, each is
        fitted in turn. With ``method="MLE"``, the default, the most likely fit is returned. With
        ``method="MM"``, it is the fit whose moments are closest.
        """
        fixed = [options.get(name) for name in ("f0", "fbeta", "fix_beta")]
        if any(value is not None for value in fixed):
            return super().fit(data, *args, **options)
        fits: list[tuple[float, float, float]]
        if options.get("floc") is not None and options.get("fscale") is not None:
            fits = [(beta, options["floc"], options["fscale"]) for beta in law.BETAS]
        else:
            fits = [self.fit(data, beta, *args[1:], **options | {"f0": beta}) for beta in law.BETAS]
        if options.get("method", "mle").lower() == "mm":
            orders = np.arange(1, 2 + sum(options.get(f) is None for f in ("floc", "fscale")))
            moments = np.mean(np.ravel(data) ** orders[:, None], axis=1)
            return min(fits, key=lambda fit: self._moment_error(fit, data, moments))
        if not isinstance(data, CensoredData) and not np.isfinite(data := np.ravel(data)).all():
            raise ValueError("The data contains non-finite values.")
        return min(fits, key=lambda fit: self._penalized_nnlf(fit, data))

    def _shape_info(self) -> list[_ShapeInfo]:
        """What `scipy.stats.fit` and `make_distribution` ask of a distribution."""
        return [_ShapeInfo("beta", True, (min(law.BETAS), max(law.BETAS)), (True, True))]

    def _argcheck(self, beta: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.equal.outer(beta, law.BETAS).any(axis=-1))

    def _logpdf(self, x: Floats, beta: Floats) -> Floats:
        return _by_beta(law.log_pdf, x, beta)

    def _logcdf(self, x: Floats, beta: Floats) -> Floats:
        return _by_beta(law.log_cdf, x, beta)

    def _logsf(self, x: Floats, beta: Floats) -> Floats:
        return _by_beta(law.log_sf, x, beta)

    def _pdf(self, x: Floats, beta: Floats) -> Floats:
        return np.exp(self._logpdf(x, beta))

    def _cdf(self, x: Floats, beta: Floats) -> Floats:
        return np.exp(self._logcdf(x, beta))

    def _sf(self, x: Floats, beta: Floats) -> Floats:
        return np.exp(self._logsf(x, beta))

    def _ppf(self, q: Floats, beta: Floats) -> Floats:
        return _by_beta(law.lower_quantiles, q, beta)

    def _isf(self, q: Floats, beta: Floats) -> Floats:
        return _by_beta(law.upper_quantiles, q, beta)

    def _munp(self, n: int, beta: Floats) -> Floats:
        return _by_beta(lambda _, one: np.array(_expectation(_GRID**n, one)), 0.0, beta)

    def _entropy(self, beta: Floats) -> Floats:
        return _by_beta(
            lambda _, one: np.array(-_expectation(law.log_pdf(_GRID, one), one)), 0.0, beta
        )


tracy_widom = _TracyWidomGenerator(name="tracy_widom", shapes="beta")
