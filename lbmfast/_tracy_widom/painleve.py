"""Painlevé II, solved between the ranges of its two asymptotic series.

On each interval, the solution is its Taylor series at the right end. That is exact to rounding,
and takes a twentieth of the time of importing and running SciPy's general solver.
"""

from functools import cache

import numpy as np

from .piecewise import NODES, WIDTH
from .series import (
    RIGHT_EDGE,
    RIGHT_Q,
    RIGHT_R,
    RIGHT_U,
    RIGHT_V,
    Floats,
    Solution,
    horner,
    product_term,
)

_TERMS = 24


def _integral(start: float, terms: list[float]) -> list[float]:
    return [start, *(term / k for k, term in enumerate(terms[: _TERMS - 1], 1))]


def _expand(s: float, at: Solution[float], slope: float) -> Solution[list[float]]:
    """The Taylor coefficients of the solution at s - t, in powers of t. `slope` is dq/dt at 0."""
    q, square = [at.q, slope], list[float]()
    for k in range(_TERMS - 1):
        square.append(product_term(q, q, k))
        cube = product_term(square, q, k)
        q.append((s * q[k] - (q[k - 1] if k else 0.0) + 2 * cube) / ((k + 1) * (k + 2)))
    r = _integral(at.r, square)
    return Solution(q[:_TERMS], _integral(at.v, q), r, _integral(at.u, r))


@cache
def solution_at_nodes() -> Solution[Floats]:
    """Step from the right edge to the left one, and return the solution at the nodes."""
    at = Solution(*(each.value(RIGHT_EDGE) for each in (RIGHT_Q, RIGHT_V, RIGHT_R, RIGHT_U)))
    slope, expansions = at.q * float(RIGHT_Q.decay(np.array(RIGHT_EDGE))), []
    ends = RIGHT_EDGE - WIDTH * np.arange(len(NODES))
    for s in ends.tolist():
        expansions.append(series := _expand(s, at, slope))
        at = Solution(*(horner(reversed(terms), WIDTH) for terms in series))
        slope = horner((k * series.q[k] for k in range(_TERMS - 1, 0, -1)), WIDTH)
    coefficients: np.ndarray = np.array(expansions[::-1]).T[::-1, :, :, None]
    offsets = ends[::-1, None] - NODES
    return Solution(*(horner(coefficients[:, part], offsets) for part in range(4)))
