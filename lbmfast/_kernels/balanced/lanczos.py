"""Lanczos's three-term recurrence on Z'Z, from a random start.

The statistic is the largest Ritz value after a fixed number of steps, for the data and for each
draw alike. So the test is exact even where that has not yet reached the top eigenvalue.
"""

import math

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..random.streams import Stream, random_bits
from ..simd.padded import add_multiple, dot
from ..simd.vectors import address
from .residual import BalancedResidual, balance, multiply

# The probability that a draw which reaches the floor is given up too soon.
_MISSED_HIT = 1e-3
# A new vector that is this much shorter than the product is rounding error.
_EXHAUSTED = 1e-10


@inner
def most_steps(residual: BalancedResidual) -> int:
    """32 steps find an eigenvalue that stands 1% above a million others, and 64 one at 0.3%."""
    return max(32, min(64, 2**24 // (residual.values.size + 1)))


@kernel
def start(residual: BalancedResidual, stream: Stream, basis: Array) -> None:
    """Balance the residual, and draw the first row of the padded `basis`."""
    balance(residual)
    for j in range(residual.columns.labels.size):
        basis[0, j] = random_bits(stream.generator, stream.state, 32) - (2**31 - 0.5)
    _normalise(basis[0])


@inner
def _normalise(vector: Array) -> float:
    x = address(vector, 0)
    norm = math.sqrt(dot(x, x, vector.size))
    factor = 1 / norm if norm > 0 else 0.0
    for j in range(vector.size):
        x[j] *= factor
    return norm


@kernel
def advance(
    residual: BalancedResidual, basis: Array, step: int, beta: float
) -> tuple[float, float]:
    """The tridiagonal matrix's next two numbers, given the last `beta`. It is 0 at the end.

    The rows of `basis`, of which there are at least three, are reused in turn.
    """
    here, after, width = step % len(basis), (step + 1) % len(basis), basis.shape[1]
    multiply(residual, basis[here], basis[after])
    new = address(basis, after)
    if step:
        add_multiple(new, -beta, address(basis, (step - 1) % len(basis)), width)
    alpha = dot(new, address(basis, here), width)
    add_multiple(new, -alpha, address(basis, here), width)
    norm = _normalise(basis[after])
    return alpha, norm if norm > _EXHAUSTED * (alpha + beta) else 0.0


@kernel
def reaches(residual: BalancedResidual, stream: Stream, basis: Array, floor: float) -> bool:
    """Whether the statistic is at least `floor`.

    It is so once a pivot of ``floor - T`` is not positive. Until then, the start's squared
    component along any eigenvector above the floor is at most one over the sum of the squares of
    the Lanczos polynomials at the floor. A random start has a squared component under s with a
    probability of less than the root of s p.
    """
    start(residual, stream, basis)
    beta, pivot, polynomial, squares = np.float64(0), 1.0, 1.0, 1.0
    for step in range(most_steps(residual)):
        before = beta
        alpha, beta = advance(residual, basis, step, before)
        pivot = floor - alpha - before * before / pivot
        if pivot <= 0:
            return True
        polynomial *= pivot / beta
        squares += polynomial * polynomial
        if squares * _MISSED_HIT**2 > residual.columns.labels.size:
            break
    return False
