"""The top eigenvalue of Z'Z, by Lanczos with a block of two vectors.

The two share each read of the matrix. They also show a near-tie at the top as two close Ritz
values, where a single vector would see one. That makes it safe to stop on the eigenvalue's error,
which goes as the square of the residual over the gap.
"""

import math
from typing import Any

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.padded import fill
from ..simd.vectors import address
from .band import Band, factorize, top_eigenpair
from .basis import admit, combine, orthogonalise, recur, scattered
from .krylov import ALONE, CLOSING, COARSE, EXACT, ROUGH, Krylov, multiply
from .stopping import GAP_SAFETY, Goal, is_isolated, lies_below, permitted_residual

_MAX_CYCLES, _WARM_STEPS = 6, 3
# Coarse and rough steps can mix up the vectors of eigenvalues that are relatively closer than this.
_CLOSEST_RESOLVED, _CLOSEST_ROUGH = 3e-5, 3e-4
# In a search that is corrected, the error of a rough product relative to the top eigenvalue, and
# the `roughness` by which the basis is cleaned. At twenty times the latter, false values appear.
_USUAL_ERROR, _CORRECTED_ROUGHNESS = 2e-4, 1e-3
# The error where a few cells dwarf the rest. Times a correction, it is left in the residual.
_WORST_ERROR = 3e-3
# Float32 steps are done again in float64 if their estimate misses the closing product's by this
# many times the allowed error, and relatively by more than float64's rounding explains.
_WORST_DRIFT, _ROUNDING = 100.0, 1e-12
_FIRST: Any = np.int64(0)  # Numba would compile `multiply` again for a literal step.
_RITZ, _STATE = 5, 6  # The rows of `Krylov.scalars` after those of the band.
_FROM_START, _TO_CLEAN, _NEXT_CHECK, _LAST_CHECK, _DIGITS, _VALUE, _ALLOWED = range(7)
_PERMITTED, _RESUMES, _PAUSES, _ROUGHNESS, _KEPT = range(7, 12)
_RUNNING, _RESTARTED, _CONVERGED, _CROWDED, _ABOVE, _BELOW = range(6)


@inner
def estimate(space: Krylov) -> float:
    """The latest Ritz value."""
    return space.scalars[_STATE, _VALUE]


@inner
def tolerates(space: Krylov, error: float) -> bool:
    """Whether a CLOSING product may use a matrix that is this far from Z, in norm."""
    value, allowed = space.scalars[_STATE, _VALUE], space.scalars[_STATE, _ALLOWED]
    return 2 * math.sqrt(value) * error < (1 - 2 / GAP_SAFETY) * allowed


@kernel
def _begin(space: Krylov, from_start: bool) -> None:
    """Make the first two rows of the basis orthonormal."""
    basis, scalars = space.basis, space.scalars
    for k in range(2):
        norm = orthogonalise(basis, k, address(scalars, _RITZ))
        admit(basis, k, norm, address(basis, len(basis) - 1))
    scalars[_STATE, _FROM_START], scalars[_STATE, _TO_CLEAN] = from_start, 0


@kernel
def start(space: Krylov) -> None:
    """Begin from fixed vectors without structure: structured ones can miss the answer."""
    for k in range(2):
        row = address(space.basis, k)
        for j in range(space.basis.shape[1]):
            row[j] = scattered(2 * j + k) if j < space.p else 0.0
    _begin(space, True)


@inner
def _grow(basis: Array, scalars: Array, band: Band, step: int, goal: Goal) -> None:
    """Turn a step's products into the next two basis vectors.

    Rounding lets converged directions creep back in, by up to diagonal / norm a step. Before they
    can spoil the residual, four vectors in a row are cleaned, as each comes from the four before.
    """
    sketch, state = address(basis, len(basis) - 1), address(scalars, _STATE)
    worst_overlap = 4 * max(goal.residual, goal.tolerance, 1e-15, state[_ROUGHNESS] / 2)
    for k in range(2 * step, 2 * step + 2):
        norm, overlap = recur(basis, k, band, sketch)
        if not state[_TO_CLEAN] and abs(overlap) * band.diagonal[k] > worst_overlap * norm**2:
            state[_TO_CLEAN] = 4
        if state[_TO_CLEAN]:
            norm = orthogonalise(basis, k + 2, address(scalars, _RITZ))
            state[_TO_CLEAN] -= 1
        band.far[k] = norm
        admit(basis, k + 2, norm, sketch)


@inner
def _schedule_check(state: Pointer, steps: int, digits: float, cells: int) -> None:
    """Set the next look at the residual, which has so many `digits` to go.

    Convergence speeds up as it goes, so the wait is less than the recent pace would need.
    In a small matrix a look costs as much as several steps, and the wait is at least those.
    """
    pace = max(state[_DIGITS] - digits, 0.0) / (steps - state[_LAST_CHECK])
    wait = max(min(digits / (1.5 * pace + 0.1) - 0.7, steps / 2 + 1), 1500 * steps / (cells + 2400))
    state[_NEXT_CHECK], state[_LAST_CHECK], state[_DIGITS] = steps + wait, steps, digits


@kernel
def extend(space: Krylov, step: int, goal: Goal) -> int:
    """Add a step's products to the basis, and judge the result."""
    basis, scalars, steps, m = space.basis, space.scalars, step + 1, 2 * step + 2
    band = Band(
        address(scalars, 0),
        address(scalars, 1),
        address(scalars, 2),
        address(scalars, 3),
        address(scalars, 4),
    )
    ritz, state, cells = (
        address(scalars, _RITZ),
        address(scalars, _STATE),
        space.left.size * space.p,
    )
    if not step:
        state[_NEXT_CHECK] = 2 * state[_FROM_START] + 14_000 / (cells + 2400)
        state[_LAST_CHECK] = 0
        state[_DIGITS] = -math.log10(max(goal.residual, goal.tolerance))
    _grow(basis, scalars, band, step, goal)

    roughness = state[_ROUGHNESS]
    floor, reject_above = goal.floor * (1 - roughness), goal.reject_above * (1 + roughness)
    if floor > 0 and state[_FROM_START] and lies_below(band, m, floor, goal.risk, space.p, ritz):
        return _BELOW
    above = reject_above < math.inf and factorize(band, m, reject_above) > 0
    full, near, far = m + 3 == len(basis), band.near[m - 1], (band.far[m - 2], band.far[m - 1])
    exhausted = abs(near) + far[0] + far[1] <= 1e-4 * band.diagonal[0]
    if not (above or full or exhausted or steps >= state[_NEXT_CHECK]):
        return _RUNNING

    value = state[_VALUE] = top_eigenpair(band, m, ritz)
    allowed = goal.tolerance * min(value, max(goal.width, abs(value - goal.centre)))
    ritz[m], ritz[m + 1] = far[0] * ritz[m - 2] + near * ritz[m - 1], far[1] * ritz[m - 1]
    residual, state[_ALLOWED] = math.sqrt(ritz[m] ** 2 + ritz[m + 1] ** 2), allowed
    target = goal.residual * value
    if state[_FROM_START]:
        # After rough steps come two power steps, which can each go half of the way.
        halfway = min(residual, math.sqrt(residual * target)) if roughness else residual
        converged = is_isolated(band, m, value, halfway, allowed, target)
        # The gap does not show after a restart, so what it permits is noted now.
        if full or (roughness and (converged or residual <= allowed)):
            state[_PERMITTED] = permitted_residual(band, m, value, residual, allowed, target)
    else:
        target = state[_PERMITTED]
        converged = residual <= target
    # Precise steps follow the rough ones, and can as well begin at a restart that is near the end.
    converged = converged or residual <= allowed or (full and roughness * state[_PERMITTED] > 0)
    if not (above or full or converged):
        _schedule_check(state, steps, math.log10(max(residual / max(allowed, target), 1.0)), cells)
        return _RUNNING

    if above or (converged and not roughness):
        state[_PERMITTED] = 0.0
    # The Ritz vector plus its residual is Z'Z times it: a step of power iteration for nothing.
    if value > 0:
        ritz[m], ritz[m + 1] = ritz[m] / value, ritz[m + 1] / value
    state[_KEPT] = abs(ritz[0])
    combine(basis, ritz, m + 2, 0, 0.0)
    if roughness and converged and not above:
        fill(address(basis, 1), 0.0, basis.shape[1])
    _begin(space, False)
    if above or not converged:
        return _ABOVE if above else _RESTARTED
    closest = _CLOSEST_ROUGH if roughness else _CLOSEST_RESOLVED
    crowded = value > 0 and factorize(band, m, value * (1 - closest)) > 1
    return _CROWDED if crowded else _CONVERGED


@kernel
def squared_norm(values: Array) -> float:
    result = 0.0
    for i in range(values.size):
        result += values[i] ** 2
    return result


@kernel
def top_eigenvalue(operator: Any, space: Krylov, goal: Goal) -> float:
    """The top eigenvalue, or NaN if it did not converge.

    It is infinity once known to exceed `reject_above`, and 0 once shown to lie below the floor.
    ``top_eigenvalue.py_func`` runs the same loop in Python, for any object with a ``multiply``
    method. There a product can use several threads, and Ctrl-C is heard between steps.
    """
    state = space.scalars[_STATE]
    resumed, pauses, state[_RESUMES], state[_PAUSES] = state[_RESUMES], state[_PAUSES], False, False
    if not resumed:
        start(space)
    step, mode = _FIRST, ROUGH if operator.roughness and not (resumed or pauses) else COARSE
    for _ in range(_MAX_CYCLES * len(space.basis)):
        state[_ROUGHNESS] = operator.roughness if mode == ROUGH else 0.0
        multiply(operator, space, step, EXACT if resumed and not step else mode)
        status = extend(space, step, goal)
        if status in (_ABOVE, _BELOW):
            return math.inf if status == _ABOVE else 0.0
        if status == _CONVERGED and pauses:
            return state[_VALUE]
        if status == _CROWDED and mode == ROUGH:
            start(space)
            mode = COARSE
        elif status != _RUNNING and mode == ROUGH:
            # Rounding has left a little noise in the vector, and would do so again at each restart.
            mode = ALONE if status == _CONVERGED else COARSE
        elif status in (_CONVERGED, _CROWDED):
            # A Rayleigh quotient in float64 squares the error of the single-precision steps.
            multiply(operator, space, _FIRST, CLOSING)
            value = squared_norm(space.left)
            drift = abs(value - state[_VALUE]) - _ROUNDING * value
            drifted = drift > _WORST_DRIFT * state[_ALLOWED]
            if mode == EXACT or not (drifted or status == _CROWDED):
                return value
            start(space)
            mode = EXACT
        step = step + 1 if status == _RUNNING else _FIRST
    return math.nan


@inner
def _corrected_search(operator: Any, space: Krylov, goal: Goal, largest: float) -> float:
    """A correction that turns the vector by more than `largest` is itself corrected."""
    state, permitted = space.scalars[_STATE], 0.0
    start(space)
    for corrects in range(3):
        state[_ROUGHNESS] = 0.0 if corrects else _CORRECTED_ROUGHNESS
        step, status = _FIRST, _RUNNING
        while status == _RUNNING:
            multiply(operator, space, step, EXACT if corrects and not step else ROUGH)
            step, status = step + 1, extend(space, step, goal)
        if status != _CONVERGED:
            return math.nan
        permitted = state[_PERMITTED] = permitted if corrects else state[_PERMITTED]
        if corrects and 1 - state[_KEPT] ** 2 <= largest**2:
            error = _USUAL_ERROR * (1 - state[_KEPT] ** 2) * state[_VALUE]
            return state[_VALUE] if error <= state[_ALLOWED] / 2 else math.nan
    return math.nan


@kernel
def corrected_eigenvalue(operator: Any, space: Krylov, goal: Goal) -> float:
    """The top eigenvalue from ROUGH steps and a single EXACT one, or NaN if they are not enough.

    A first search ends near the vector. The EXACT step shows what that vector lacks, and since it
    is little, the errors of the steps that supply it are smaller still. Python can run this too.
    """
    return _corrected_search(operator, space, goal, math.inf)


@kernel
def closed_eigenvalue(operator: Any, space: Krylov, goal: Goal) -> float:
    """`corrected_eigenvalue` with its vectors, or NaN unless a CLOSING product bears it out."""
    corrected = _corrected_search(operator, space, goal, goal.residual / _WORST_ERROR)
    if not corrected > 0:
        return math.nan
    multiply(operator, space, _FIRST, CLOSING)
    value = squared_norm(space.left)
    return value if abs(value - corrected) <= space.scalars[_STATE, _ALLOWED] else math.nan


def pause(space: Krylov) -> None:
    """Spare the next search its closing product, since another is to `resume` it."""
    space.scalars[_STATE, _PAUSES] = True


def resume(space: Krylov) -> None:
    """Make the next search go on from the vector of the last, which must have converged.

    Its first step is in float64. The later ones only correct that vector, so in float32 they still
    gain some five digits on it.
    """
    space.scalars[_STATE, _RESUMES] = True


@inner
def still_proves(operator: Any, space: Krylov, goal: Goal) -> bool:
    """Whether the vector v of the last proof is a proof as it stands. `left` becomes Zv."""
    multiply(operator, space, _FIRST, CLOSING)
    return squared_norm(space.left) > goal.reject_above


@inner
def proves_again(operator: Any, space: Krylov, goal: Goal) -> bool:
    """Whether a few steps from the vector of the last proof show an eigenvalue above the goal's.

    One misfit often rejects pair after pair. A proof holds whatever the start, and a failure
    decides nothing, so a warm start cannot miss the top vector here.
    """
    _begin(space, False)
    space.scalars[_STATE, _ROUGHNESS] = operator.roughness
    for step in range(_WARM_STEPS):
        multiply(operator, space, step, ROUGH if operator.roughness else COARSE)
        status = extend(space, step, goal)
        if status != _RUNNING:
            return status == _ABOVE
    return False
