"""Painlevé II, solved between the ranges of its two asymptotic series.

Each panel of the table gets the solution's Taylor series at its right end. That is exact to
rounding, and takes a twentieth of the time of importing and running SciPy's general solver.
"""

import math
from functools import cache
from operator import mul

import numpy as np

from .series import RIGHT_EDGE, RIGHT_Q, RIGHT_R, RIGHT_U, RIGHT_V, Solution, horner
from .table import WIDTH, nodes

_TERMS = 24


def _coefficient_of_product(a: list[float], b: list[float], k: int) -> float:
    return math.fsum(map(mul, a, b[k::-1]))


def _integral(start: float, terms: list[float]) -> list[float]:
    return [start, *(term / k for k, term in enumerate(terms[: _TERMS - 1], 1))]


def _expand(s: float, at: Solution, rise: float) -> Solution:
    """The coefficients of the solution at s - t, in powers of t. `rise` is q's slope in t."""
    q, square = [at.q, rise], list[float]()
    for k in range(_TERMS - 1):
        square.append(_coefficient_of_product(q, q, k))
        cube = _coefficient_of_product(square, q, k)
        q.append((s * q[k] - (q[k - 1] if k else 0.0) + 2 * cube) / ((k + 1) * (k + 2)))
    r = _integral(at.r, square)
    return Solution(q[:_TERMS], _integral(at.v, q), r, _integral(at.u, r))


@cache
def solution_at_nodes() -> Solution:
    """Step from the right edge to the left one, and return the solution at `nodes()`."""
    at = Solution(*(each.value(RIGHT_EDGE) for each in (RIGHT_Q, RIGHT_V, RIGHT_R, RIGHT_U)))
    rise, points, panels = at.q * float(RIGHT_Q.decay(RIGHT_EDGE)), nodes(), []
    ends = RIGHT_EDGE - WIDTH * np.arange(len(points))
    for s in ends.tolist():
        panels.append(series := _expand(s, at, rise))
        at = Solution(*(horner(reversed(terms), WIDTH) for terms in series))
        rise = horner((k * series.q[k] for k in range(_TERMS - 1, 0, -1)), WIDTH)
    coefficients: np.ndarray = np.array(panels[::-1]).T[::-1, :, :, None]
    offsets = ends[::-1, None] - points
    return Solution(*(horner(coefficients[:, part], offsets) for part in range(4)))
