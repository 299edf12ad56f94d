"""Painlevé II, solved numerically between the ranges of its two asymptotic series."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from .series import LEFT_EDGE, RIGHT_EDGE, RIGHT_Q, RIGHT_R, RIGHT_U, RIGHT_V, Solution
from .table import nodes


def _derivatives(s: float, state: NDArray[np.float64]) -> list[float]:
    """The equation for the state (log q, q' / q, V / q, R / q^2, U / q^2).

    These vary slowly while q falls by twenty powers of ten, so the solver takes long steps and
    the right tail keeps its relative accuracy.
    """
    log_q, growth, v, r, u = state.tolist()
    return [
        growth,
        s + 2 * math.exp(2 * log_q) - growth * growth,
        -1 - growth * v,
        -1 - 2 * growth * r,
        -r - 2 * growth * u,
    ]


@cache
def solution_at_nodes() -> Solution:
    """Integrate from the right edge to the left one, and return the solution at `nodes()`."""
    s = RIGHT_EDGE
    log_q = RIGHT_Q.log(s)
    # Each ratio follows from a logarithmic derivative, since V' = -q, R' = -q^2 and U' = -R.
    r = 1 / RIGHT_R.decay(s)
    start = [log_q, -RIGHT_Q.decay(s), 1 / RIGHT_V.decay(s), r, r / RIGHT_U.decay(s)]
    points = nodes()
    solved = solve_ivp(
        _derivatives,
        (RIGHT_EDGE, LEFT_EDGE),
        start,
        method="DOP853",
        t_eval=points.ravel()[::-1],
        rtol=2.3e-14,
        atol=1e-16,
    )
    if not solved.success:
        raise RuntimeError(f"the Painlevé II equation could not be solved: {solved.message}")
    log_q, _, v, r, u = solved.y[:, ::-1].reshape(-1, *points.shape)
    q = np.exp(log_q)
    return Solution(q=q, v=v * q, r=r * q * q, u=u * q * q)
