"""When a search for the top eigenvalue may stop."""

from typing import NamedTuple

from ..compiler.jit import Pointer, inner
from .band import Band, eliminate, factorize

# The relative residual up to which the vectors are good enough to be shown as scores.
SCORE_RESIDUAL = 4e-6
# A resample needs no scores, and its eigenvalue's error ends the search at about this residual.
_VALUE_RESIDUAL = 1e-5
# The second Ritz value lies below its eigenvalue, so the gap is trusted only up to this factor.
_GAP_SAFETY = 8.0


class Goal(NamedTuple):
    """When to stop.

    An estimate x has converged when its error is at most ``tolerance * min(x, max(width,
    |x - centre|))``, and the norm of its residual is at most that or ``residual * x``. The search
    also ends once the top eigenvalue is known to exceed `reject_above`, or to lie below `floor`.
    `risk` is the probability with which an eigenvalue above the floor may be missed.
    """

    tolerance: float
    centre: float
    width: float
    reject_above: float
    floor: float = 0.0
    residual: float = SCORE_RESIDUAL
    risk: float = 0.0


@inner
def without_scores(goal: Goal) -> Goal:
    tolerance, centre, width, reject_above, floor, _, risk = goal
    return Goal(tolerance, centre, width, reject_above, floor, _VALUE_RESIDUAL, risk)


@inner
def lies_below(band: Band, m: int, floor: float, risk: float, p: int, x: Pointer) -> bool:
    """Whether an eigenvector above the floor would have to be nearly orthogonal to the start.

    The Lanczos relation bounds its components along the two starting vectors, through
    ``(floor - T)^-1``. For a random start, their squares sum to under s with a probability of about
    s p / 2, which must be below `risk`. `x` is scratch space.
    """
    if factorize(band, m, floor):
        return False
    squares = 0.0
    for first in range(2):
        for k in range(m):
            x[k] = k == first
        squares += eliminate(band, m, x)
    return squares * p / 2 < risk


@inner
def is_isolated(
    band: Band, m: int, value: float, residual: float, allowed: float, target: float
) -> bool:
    """Whether the top Ritz value is far enough from the others for this residual to be enough.

    The gap must bring the eigenvalue's error below `allowed`. It must also be wide enough for m
    vectors to resolve, or a third value could hide in it. And the final power step must bring the
    residual down to `target`: it shrinks it by about the ratio of the third value to the first,
    and twice that is assumed.
    """
    gap = max(_GAP_SAFETY * residual**2 / allowed, 4 * value / m**2)
    if not (target > 0 and gap < value and factorize(band, m, value - gap) == 1):
        return False
    return residual <= target or (m > 4 and factorize(band, m, value * target / residual / 2) <= 2)


@inner
def permitted_residual(
    band: Band, m: int, value: float, residual: float, allowed: float, target: float
) -> float:
    """About the largest residual at which the gap seen now would end the search, or else 0.

    Far from that residual the second Ritz value is too inaccurate to tell. After a restart the
    residual may lie along the second vector, which the last power step shrinks least.
    """
    trial = 64 * target
    while trial > max(residual / 100, allowed):
        shrinks = trial <= target or factorize(band, m, value * target / trial) == 1
        if shrinks and is_isolated(band, m, value, trial, allowed, trial):
            return trial
        trial *= 0.5 if trial > target else 0.8
    return 0.0
