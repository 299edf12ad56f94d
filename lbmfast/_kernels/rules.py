"""The method's rules: the statistic, the decision, and the order of the pairs."""

import math
from typing import Any

import numpy as np

from .compiler.jit import Array, inner, kernel
from .spectrum.stopping import SCORE_RESIDUAL, Goal
from .storage.dense import Summary

Pair = tuple[int, int]

# T is within this of its exact value; relatively so, where |T| > 1.
TOLERANCE = 1e-6
# A rejection counts as proved this far above the critical eigenvalue, clear of float32's error.
_PROOF_MARGIN = 1e-4
# An early acceptance misses a rejection with this chance. T is as often too close to call.
_DECISION_RISK = 1e-8
# Between these, squares and their sums neither overflow nor vanish.
_SAFE_MAGNITUDES = (1e-100, 1e100)


@inner
def tracy_widom_scaling(n: float, p: float) -> tuple[float, float]:
    """The centring a and the scaling b of the top eigenvalue of an n x p residual."""
    roots = math.sqrt(n) + math.sqrt(p)
    return roots * roots, roots * (1 / math.sqrt(n) + 1 / math.sqrt(p)) ** (1 / 3)


@inner
def goal_for(n: float, p: float, critical_value: float) -> Goal:
    """When a solver may stop: once T is within its tolerance.

    With a finite critical value, it also stops as soon as it has proved a rejection.
    """
    a, b = tracy_widom_scaling(n, p)
    reject_above = (a + b * critical_value) * (1 + _PROOF_MARGIN)
    return Goal(TOLERANCE, a, b, reject_above, 0.0, SCORE_RESIDUAL, 0.0)


def closeness_for_t(n: int, p: int) -> float:
    """The relative error in the top eigenvalue that keeps any T within its tolerance."""
    a, b = tracy_widom_scaling(n, p)
    return TOLERANCE * b / (a + b)


@inner
def deciding(goal: Goal) -> Goal:
    """The goal that also ends a search once T is shown to lie below a finite critical value."""
    floor = goal.reject_above * (1 - 2 * _PROOF_MARGIN) if goal.reject_above < math.inf else 0.0
    return Goal(*goal[:4], floor, goal.residual, _DECISION_RISK)


@inner
def statistic(eigenvalue: float, goal: Goal) -> float:
    """T = (eigenvalue - a) / b."""
    return (eigenvalue - goal.centre) / goal.width


@inner
def is_safe(magnitude: float) -> bool:
    return _SAFE_MAGNITUDES[0] < magnitude < _SAFE_MAGNITUDES[1]


@inner
def needs_rescaling(summary: Summary) -> bool:
    magnitude = max(-summary.low, summary.high)
    return magnitude != 0 and not is_safe(magnitude)


@inner
def first_pair() -> tuple[Any, Any]:
    """(1, 1), typed as variables: a literal would compile each callee a second time."""
    return np.int64(1), np.int64(1)


@inner
def next_pair(K: int, H: int, limits: tuple[int, int]) -> tuple[int, int]:
    """The pair after (K, H) in the order (1, 1), (1, 2), (2, 1), (1, 3) ..., or (0, 0)."""
    if limits[0] > K and H > 1:
        return K + 1, H - 1
    first = max(1, K + H + 1 - limits[1])
    return (first, K + H + 1 - first) if first <= limits[0] else (0, 0)


@kernel
def list_pairs(limits: tuple[int, int], out: Array) -> None:
    """Overwrite `out`, of shape (2, number of pairs), with the first pairs in order."""
    K, H = first_pair()
    for t in range(out.shape[1]):
        out[0, t], out[1, t] = K, H
        K, H = next_pair(K, H, limits)


@kernel
def best_pair(scores: Array) -> tuple[int, int]:
    """The first pair in order at which ``scores[K - 1, H - 1]`` is largest."""
    (K, H), most = first_pair(), scores[0, 0]
    for score in scores.flat:
        most = score if score > most else most
    while scores[K - 1, H - 1] != most and not math.isnan(most):
        K, H = next_pair(K, H, scores.shape)
    return K, H


@inner
def finer_pair(K: int, H: int, limits: tuple[int, int]) -> tuple[int, int]:
    """A cut whose moments serve (K, H) and the pairs after it, for up to eight values of K + H."""
    level = (K + H + 6) // 8 * 8
    return min(level, limits[0]), min(level, limits[1])
