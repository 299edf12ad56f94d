"""Asymptotic series for the Hastings-McLeod solution of Painlevé II and its integrals.

The solution q has q'' = s q + 2 q^3 and tends to Ai(s) on the right. With every integral taken
from s to infinity, V is the integral of q, R that of q^2, and U that of R.

A scalar and an array go through the same operations, so they give the same bits.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import mul
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]  # Of any shape. A NumPy scalar counts as one with no dimensions.
Real = TypeVar("Real", float, Floats)
Value = TypeVar("Value")

# Both series diverge, so each is cut near its smallest term at the edge of its range. Between the
# edges the equation is solved by steps, whose error grows towards the left. The left edge is where
# that error equals the error of the series.
LEFT_EDGE, _LEFT_TERMS = -6.25, 9
RIGHT_EDGE, _RIGHT_TERMS = 16.0, 32

_ZETA_PRIME_AT_MINUS_ONE = -0.16542114370045093


class Solution(NamedTuple, Generic[Value]):
    """The solution q and its integrals V, R and U: their values, or their Taylor coefficients."""

    q: Value
    v: Value
    r: Value
    u: Value


def horner(coefficients: Iterable[float | Real], x: Real) -> Real:
    """Evaluate a polynomial whose coefficients come highest power first."""
    total = cast(Real, 0.0)
    for coefficient in coefficients:
        total *= x  # In place, once it is an array.
        total += coefficient
    return total


def product_term(a: Sequence[float], b: Sequence[float], k: int) -> float:
    """Coefficient k of the product of two power series."""
    return math.fsum(map(mul, a, b[k::-1]))


def _product(a: Sequence[float], b: Sequence[float]) -> list[float]:
    """Multiply two power series, keeping as many terms as `a` has."""
    return [product_term(a, b, k) for k in range(len(a))]


@dataclass(frozen=True)
class RightSeries:
    """The function exp(-rate * 2/3 * s^1.5) * s^-power * sum(terms[k] * s^(-1.5 k))."""

    rate: int
    power: float
    terms: Sequence[float]

    def value(self, s: float) -> float:
        """The function's value. The exponent is split, as rounding it whole costs two digits."""
        s15 = s * math.sqrt(s)
        whole, thirds = divmod(2 * self.rate * s15, 3)
        total = horner(reversed(self.terms), 1 / s15)
        return float(total * s**-self.power * math.exp(-whole) * math.exp(-thirds / 3))

    def log(self, s: Floats) -> Floats:
        """The function's logarithm, which is finite where the function underflows."""
        s15 = s * np.sqrt(s)
        total = horner(reversed(self.terms), 1 / s15)
        return np.log(total) - self.power * np.log(s) - self.rate * 2 / 3 * s15

    def decay(self, s: Floats) -> Floats:
        """Minus the derivative of the function's logarithm."""
        root = np.sqrt(s)
        z = 1 / (s * root)
        weighted = [1.5 * k * term for k, term in enumerate(self.terms)]
        ratio = horner(reversed(weighted), z) / horner(reversed(self.terms), z)
        return self.rate * root + (self.power + ratio) / s

    def squared(self) -> "RightSeries":
        """The function's square."""
        return RightSeries(2 * self.rate, 2 * self.power, _product(self.terms, self.terms))

    def integral(self) -> "RightSeries":
        """The function's integral from s to infinity, by repeated integration by parts."""
        terms = [self.terms[0] / self.rate]
        for k, term in enumerate(self.terms[1:]):
            terms.append((term - (self.power + 0.5 + 1.5 * k) * terms[k]) / self.rate)
        return RightSeries(self.rate, self.power + 0.5, terms)


def _airy() -> RightSeries:
    terms = [0.5 / math.sqrt(math.pi)]
    for k in range(1, _RIGHT_TERMS):
        terms.append(-terms[-1] * (6 * k - 5) * (6 * k - 1) / (48 * k))
    return RightSeries(1, 0.25, terms)


# Past the right edge, q differs from Ai by less than one part in 1e39.
RIGHT_Q = _airy()
RIGHT_V = RIGHT_Q.integral()
RIGHT_R = RIGHT_Q.squared().integral()
RIGHT_U = RIGHT_R.integral()


def _left_terms() -> list[float]:
    """The a[k] in q(-t) = sqrt(t / 2) * sum(a[k] * t^(-3 k)), by matching powers of t."""
    a = [1.0]
    for k in range(_LEFT_TERMS - 1):
        known = [*a, 0.0]
        cube = _product(_product(known, known), known)
        a.append((a[k] * (9 * k * k - 0.25) - cube[-1]) / 2)
    return a


_LEFT_Q = _left_terms()
_LEFT_V = [a / (1.5 - 3 * k) for k, a in enumerate(_LEFT_Q)]
_LEFT_R = [b / (4 - 6 * k) for k, b in enumerate(_product(_LEFT_Q, _LEFT_Q))]
# The term in 1 / t integrates to a logarithm, which `left_solution` adds.
_LEFT_U = [0.0 if k == 1 else c / (3 - 3 * k) for k, c in enumerate(_LEFT_R)]

# The constants of integration are known in closed form.
_LEFT_V_CONSTANT = math.log(2) / 2
_LEFT_U_CONSTANT = -math.log(2) / 24 - _ZETA_PRIME_AT_MINUS_ONE


def left_solution(s: Floats) -> Solution[Floats]:
    """The solution at points no greater than LEFT_EDGE."""
    t = -s
    root, cube = np.sqrt(t / 2), t * t * t
    z = 1 / cube
    return Solution(
        q=root * horner(reversed(_LEFT_Q), z),
        v=root * t * horner(reversed(_LEFT_V), z) + _LEFT_V_CONSTANT,
        r=t * t * horner(reversed(_LEFT_R), z),
        u=cube * horner(reversed(_LEFT_U), z) + np.log(t) / 8 + _LEFT_U_CONSTANT,
    )
