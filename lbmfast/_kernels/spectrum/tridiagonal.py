"""The top eigenpair of the small tridiagonal matrix that Lanczos builds."""

import math
from typing import Any

from ..machine.jit import inner

_MARGIN = 1e-14


@inner
def _top_root(diagonal: Any, couplings: Any, m: int) -> float:
    """Laguerre's iteration on the characteristic polynomial, which falls to its top root."""
    shift = 0.0
    for k in range(m):
        shift = max(shift, diagonal[k] + couplings[k] + (couplings[k - 1] if k else 0.0))
    for _ in range(100):
        # The polynomial is the product of the pivots of shift - T. `slope` and `bend` are a
        # pivot's first two derivatives in the shift, each divided by the pivot.
        ratio = slope = bend = sum_of_inverses = sum_of_squares = 0.0
        for k in range(m):
            pivot = shift - diagonal[k] - ratio
            if not pivot > 0:
                return shift
            inverse = 1 / pivot
            slope, bend = (1 + ratio * slope) * inverse, ratio * (bend - 2 * slope**2) * inverse
            sum_of_inverses += slope
            sum_of_squares += slope**2 - bend
            ratio = couplings[k] ** 2 * inverse
        spread = max((m - 1) * (m * sum_of_squares - sum_of_inverses**2), 0.0)
        step = m / (sum_of_inverses + math.sqrt(spread))
        if not step > 1e-15 * shift:
            break
        shift -= step
    return shift


@inner
def top_eigenpair(diagonal: Any, couplings: Any, m: int, out: Any, inverses: Any) -> float:
    """Return the top eigenvalue of order `m`, and write its unit eigenvector to `out`.

    The matrix is positive semi-definite with positive couplings, so the eigenvector is positive.
    Inverse iteration from just above the eigenvalue then adds positive terms only, and gets even
    the tiny last component, on which the stopping rule rests, to high relative accuracy.
    """
    value = _top_root(diagonal, couplings, m)
    if not value > 0:
        for k in range(m):
            out[k] = 0.0 if k else 1.0
        return 0.0
    margin, ratio = _MARGIN * value, 0.0
    for k in range(m):
        inverses[k] = 1 / max(value + margin - diagonal[k] - ratio, 0.1 * margin)
        ratio = couplings[k] ** 2 * inverses[k]
        out[k] = 1.0
    for _ in range(3):
        for k in range(1, m):
            out[k] += couplings[k - 1] * inverses[k - 1] * out[k - 1]
        following = norm = 0.0
        for k in range(m - 1, -1, -1):
            following = (margin * out[k] + couplings[k] * following) * inverses[k]
            out[k] = following
            norm += following**2
        scale = 1 / math.sqrt(norm)
        for k in range(m):
            out[k] *= scale
    return value


@inner
def count_above(diagonal: Any, couplings: Any, m: int, shift: float) -> int:
    """How many eigenvalues exceed `shift`: as many as shift - T has negative pivots."""
    count, ratio = 0, 0.0
    for k in range(m):
        pivot = shift - diagonal[k] - ratio
        count, ratio = count + (pivot < 0), couplings[k] ** 2 / pivot
    return count
