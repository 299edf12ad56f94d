"""The Tracy-Widom laws for beta = 1, 2 and 4, without scipy.stats.

A law is held as its log-odds, log(cdf / sf), and that function's slope. The cdf, the sf and the
pdf all follow from these two without cancellation, so both tails keep their relative accuracy.

Every function takes a scalar or an array. An element's value does not depend on its neighbours.
The caches take no lock, because a fork could leave one locked. Threads that race to fill them
compute the same value.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .painleve import solution_at_nodes
from .piecewise import PiecewisePolynomial
from .series import (
    LEFT_EDGE,
    RIGHT_EDGE,
    RIGHT_U,
    RIGHT_V,
    Floats,
    RightSeries,
    Solution,
    left_solution,
)

BETAS = (1, 2, 4)

# Just beyond these the log-odds overflow. Finite arguments are clipped to them.
_LOWEST, _HIGHEST = -5e102, 2e205
_NEWTON_STEPS = 4


@np.errstate(under="ignore")
def log_sf(x: ArrayLike, beta: int = 1) -> Floats:
    """The logarithm of P(X > x), finite for every finite x."""
    return -_softplus(law_for(beta).log_odds(x))


@np.errstate(under="ignore")
def log_cdf(x: ArrayLike, beta: int = 1) -> Floats:
    """The logarithm of P(X <= x), finite for every finite x."""
    return -_softplus(-law_for(beta).log_odds(x))


@np.errstate(under="ignore")
def log_pdf(x: ArrayLike, beta: int = 1) -> Floats:
    """The logarithm of the density, finite for every finite x."""
    law = law_for(beta)
    size = np.abs(law.log_odds(x))
    return np.log(law.slope(x)) - size - 2 * _softplus(-size)


@np.errstate(under="ignore")
def lower_quantiles(probability: ArrayLike, beta: int = 1) -> Floats:
    """The x with P(X <= x) = probability, for probabilities in (0, 1)."""
    return law_for(beta).invert(_logit(probability))


@np.errstate(under="ignore")
def upper_quantiles(probability: ArrayLike, beta: int = 1) -> Floats:
    """The x with P(X > x) = probability, for probabilities in (0, 1)."""
    return law_for(beta).invert(-_logit(probability))


@lru_cache(maxsize=256)
def upper_quantile(alpha: float, beta: int = 1) -> float:
    """The critical value at a level alpha in (0, 1): the x with P(X > x) = alpha."""
    return float(upper_quantiles(alpha, beta))


def _softplus(y: Floats) -> Floats:
    """log(1 + exp(y)). Unlike np.logaddexp, it passes NaN on without a warning."""
    return np.maximum(y, 0.0) + np.log1p(np.exp(-np.abs(y)))


def _logit(probability: ArrayLike) -> Floats:
    p = np.array(probability, dtype=np.float64, order="C")
    return np.log(p) - np.log1p(-p)


def _odds_and_slope(solution: Solution[Floats], beta: int) -> tuple[Floats, Floats]:
    """The log-odds and their derivative in s, by Tracy and Widom's formulas for the cdf."""
    q, v, r, u = solution
    if beta == 1:
        log_f, growth = -(u + v) / 2, (r + q) / 2
    elif beta == 2:
        log_f, growth = -u, r
    else:
        # log cosh(v / 2), in a form that is accurate for tiny v and cannot overflow.
        bounded = np.minimum(v, 100.0)
        sinh = np.sinh(bounded / 4)
        log_cosh = np.log1p(2 * sinh * sinh) + (v - bounded) / 2
        log_f, growth = log_cosh - u / 2, (r - q * np.tanh(v / 2)) / 2
    sf = -np.expm1(log_f)
    return log_f - np.log(sf), growth / sf


def _right_sf(beta: int) -> RightSeries:
    """The sf past the right edge, where the first order of those formulas is exact to rounding."""
    if beta == 1:
        return RightSeries(1, RIGHT_V.power, [term / 2 for term in RIGHT_V.terms])
    if beta == 2:
        return RIGHT_U
    # In U / 2 - V^2 / 8 the leading terms cancel.
    terms = [u / 2 - v2 / 8 for u, v2 in zip(RIGHT_U.terms, RIGHT_V.squared().terms, strict=True)]
    return RightSeries(2, RIGHT_U.power + 1.5, terms[1:])


class TracyWidomLaw:
    """One law: a series on the left, polynomials in the middle, and a series on the right."""

    def __init__(self, beta: int) -> None:
        self._beta = beta
        self.scale = math.sqrt(2) if beta == 4 else 1.0  # s = scale * x
        odds, slope = _odds_and_slope(solution_at_nodes(), beta)
        self.middle_odds, self._middle_slope = PiecewisePolynomial(odds), PiecewisePolynomial(slope)
        self.right_sf = _right_sf(beta)
        # The grid spans the log-odds of every positive float, and gives `invert` its start.
        self._grid = np.arange(-30, 110, 0.25)
        self._grid_odds = self.log_odds(self._grid)

    def log_odds(self, x: ArrayLike) -> Floats:
        """log(cdf / sf)."""
        x = np.asarray(x, dtype=np.float64)
        odds = self._piecewise(x, lambda s: self._left(s)[0], self.middle_odds, self._right_odds)
        return np.where(np.isinf(x), x, odds)[()]

    def slope(self, x: ArrayLike) -> Floats:
        """The derivative of the log-odds."""
        x = np.asarray(x, dtype=np.float64)
        slope = self._piecewise(
            x, lambda s: self._left(s)[1], self._middle_slope, self.right_sf.decay
        )
        return self.scale * slope

    def invert(self, log_odds: Floats) -> Floats:
        """The x with the given log-odds, by Newton's method."""
        x = np.interp(log_odds, self._grid_odds, self._grid)
        for _ in range(_NEWTON_STEPS):
            x = x - (self.log_odds(x) - log_odds) / self.slope(x)
        return x

    def _left(self, s: Floats) -> tuple[Floats, Floats]:
        return _odds_and_slope(left_solution(s), self._beta)

    def _right_odds(self, s: Floats) -> Floats:
        return -self.right_sf.log(s)

    def _piecewise(
        self,
        x: Floats,
        left: Callable[[Floats], Floats],
        middle: Callable[[Floats], Floats],
        right: Callable[[Floats], Floats],
    ) -> Floats:
        """Apply to each point the function whose range holds it. NaN goes through `right`."""
        lowest, highest = _LOWEST / self.scale, _HIGHEST / self.scale
        s = np.minimum(np.maximum(x, lowest), highest) * self.scale
        if x.ndim == 0:
            return (left if s < LEFT_EDGE else middle if s < RIGHT_EDGE else right)(s)
        if s.size and s.min() >= LEFT_EDGE and s.max() < RIGHT_EDGE:
            return middle(s)
        on_left, on_right = s < LEFT_EDGE, ~(s < RIGHT_EDGE)
        values = np.empty(s.shape)
        for function, where in (left, on_left), (middle, ~(on_left | on_right)), (right, on_right):
            if where.any():
                values[where] = function(s[where])
        return values


law_for = cache(TracyWidomLaw)
