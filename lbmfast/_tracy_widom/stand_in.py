"""A drop-in replacement for the PyPI package TracyWidom."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from . import law
from .series import LEFT_EDGE, Floats

# Quantiles are interpolated, which is far quicker than Newton's method, for odds from 2**-23 to
# 2**23. The odds' leading bits number their cell, and so each octave has 512 cells.
_LEAST_ODDS, _SHIFT, _CELLS = np.float64(2.0**-23), 52 - 9, 46 * 512
_CELL_BELOW = (_LEAST_ODDS.view(np.int64) >> _SHIFT) - 1
_PIECE = 2**15  # The temporary arrays for so many points stay in the cache.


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
def _parabolas(beta: int) -> Floats:
    """Each cell's coefficients of odds**2, odds and 1. NaN leaves a point to Newton's method.

    That is so beyond the cells, and where the law passes from its series to its polynomials.
    """
    log_odds, grid = law.law_for(beta).log_odds, np.arange(-8, 8, 2.0**-8)
    edges = ((_CELL_BELOW + 1 + np.arange(_CELLS + 1)) << _SHIFT).view(np.float64)
    chebyshev = edges[:-1] + np.diff(edges) * (1 + np.sqrt(0.75) * np.arange(-1, 2)[:, None]) / 2
    # Nodes near Chebyshev's serve as well, so rough quantiles are given their exact odds.
    y = np.interp(np.log(chebyshev), log_odds(grid), grid)
    x = np.exp(log_odds(y))
    slopes = np.diff(y, axis=0) / np.diff(x, axis=0)
    a = (slopes[1] - slopes[0]) / (x[2] - x[0])
    a[np.diff(edges > np.exp(log_odds(LEFT_EDGE / law.law_for(beta).scale)))] = np.nan
    table = [a, slopes[0] - a * (x[0] + x[1]), y[0] - x[0] * (slopes[0] - a * x[1])]
    return np.pad(table, ((0, 0), (1, 1)), constant_values=np.nan)


@np.errstate(all="ignore")
def _quantiles(p: Floats, beta: int) -> Floats:
    odds = p / (1 - p)
    cells = odds.view(np.int64) >> _SHIFT
    cells -= _CELL_BELOW  # Working in place, here and below, saves a fifth of the time.
    squares, *lower = _parabolas(beta)
    result = squares.take(cells, mode="clip")
    for coefficients in lower:
        result *= odds
        result += coefficients.take(cells, mode="clip")
    if not (is_rare := np.isnan(result)).any():
        return result
    result = np.where(is_rare & (p == p), np.copysign(np.inf, p - 0.5), result)
    if (is_rare := is_rare & (p > 0) & (p < 1)).any():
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
