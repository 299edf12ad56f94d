"""A drop-in replacement for the PyPI package TracyWidom."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from . import law
from .piecewise import Intervals, PiecewisePolynomial
from .series import Floats

# The log-odds whose quantiles are interpolated, which is far quicker than Newton's method.
_COMMON_ODDS = Intervals(-16.0, 16.0, 2.0**-6, 4)
_COMMON_TAIL = 2.0**-23  # A smaller tail probability may lie beyond them.
_PIECE = 2**13  # The temporary arrays for so many points stay in the cache.


class TracyWidom:
    """The Tracy-Widom distribution, with the interface of the PyPI package of that name.

    Each method takes a number or an array-like, and returns a float or an array of that shape.

    Parameters
    ----------
    beta : {1, 2, 4}, default 2
        The ensemble: real, complex or quaternion.

    Attributes
    ----------
    beta : int

    Examples
    --------
    >>> from lbmfast.compat import TracyWidom
    >>> print(f"{TracyWidom(beta=1).cdfinv(0.99):.6f}")
    2.023449
    """

    def __init__(self, beta: int = 2) -> None:
        self.beta = int(beta)  # As the package does, so that "2" and 2.0 are accepted.
        if self.beta not in law.BETAS:
            raise ValueError(f"beta needs to be 1, 2, or 4, got {beta!r}")

    def __repr__(self) -> str:
        return f"TracyWidom(beta={self.beta})"

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability of a value no greater than x."""
        return _in_pieces(lambda piece: np.exp(law.log_cdf(piece, self.beta)), x)

    def pdf(self, x: ArrayLike) -> Floats:
        """The density at x."""
        return _in_pieces(lambda piece: np.exp(law.log_pdf(piece, self.beta)), x)

    def cdfinv(self, x: ArrayLike) -> Floats:
        """The quantile of probability x: -inf where x <= 0, and inf where x >= 1."""
        return _in_pieces(lambda piece: _quantiles(piece, self.beta), x)


@cache
def _common_quantiles(beta: int) -> PiecewisePolynomial:
    return PiecewisePolynomial(law.law_for(beta).invert(_COMMON_ODDS.nodes()), _COMMON_ODDS)


def _quantiles(p: Floats, beta: int) -> Floats:
    q = 1 - p
    if p.min(initial=1) >= _COMMON_TAIL and q.min(initial=1) >= _COMMON_TAIL:
        return _common_quantiles(beta)(np.log(p / q))
    is_common = np.minimum(p, q) >= _COMMON_TAIL
    result = np.where(np.isnan(p), p, np.copysign(np.inf, p - 0.5))
    result[is_common] = _quantiles(p[is_common], beta)
    if (is_rare := ~is_common & (p > 0) & (q > 0)).any():
        result[is_rare] = law.lower_quantiles(p[is_rare], beta)
    return result[()]


def _in_pieces(function: Callable[[Floats], Floats], x: ArrayLike) -> Floats:
    array = _real_array(x)
    if array.size <= _PIECE:
        return function(array)
    points, result = array.ravel(), np.empty(array.size)
    for first in range(0, array.size, _PIECE):
        result[first : first + _PIECE] = function(points[first : first + _PIECE])
    return result.reshape(array.shape)


def _real_array(x: ArrayLike) -> Floats:
    """Convert to floats, refusing what NumPy would turn into a number or NaN in silence."""
    if np.ma.is_masked(x):
        raise ValueError("x has masked values; fill them or leave them out")
    array = np.asarray(x)
    if array.dtype.kind not in "biuf":
        # The package raises ValueError for text and objects, and callers may be catching that.
        error = TypeError if array.dtype.kind == "c" else ValueError
        raise error(f"x must hold real numbers, got dtype {array.dtype}")
    return array.astype(np.float64, copy=False)
