"""The top eigenvalue of Z'Z, by block Lanczos with two vectors.

The two vectors share each read of the matrix. They also show a near-tie at the top as two close
Ritz values, where a single vector would see one. That makes it safe to stop on the eigenvalue's
error, which is about the square of the residual norm over the gap.

The kernels that take an operator also run in Python, as ``kernel.py_func``. There each product can
use several threads, and Ctrl-C is heard between steps.
"""

import math
from typing import cast

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.padded import fill
from ..simd.vectors import address
from .band import RITZ, Band, band_in, factorize, top_eigenpair
from .basis import combine, normalise, orthogonalise, pseudorandom, recur
from .krylov import (
    FLOAT32_STEP,
    FLOAT64_STEP,
    INT16_STEP,
    RAYLEIGH,
    SPLIT_INT16_STEP,
    Krylov,
    Operator,
    multiply,
    steps_per_cycle,
)
from .stopping import Goal, is_isolated, lies_below, permitted_residual

# Where a search stands after a step. NEAR_TIE is convergence to one of several eigenvalues that are
# too close for the steps' precision. ABOVE and BELOW refer to the goal's two bounds.
RUNNING, RESTARTED, CONVERGED, NEAR_TIE, ABOVE, BELOW = range(6)

STATE = RITZ + 1  # The last row of `Krylov.scalars`.
# The state holds the latest Ritz value, the error that the goal allows in it, the residual norm
# that ends a restarted search, and the cosine between the Ritz vector and the first basis vector.
VALUE, ALLOWED, PERMITTED, COSINE = range(4)
_FROM_START, _TO_REORTHOGONALISE, _NEXT_CHECK, _LAST_CHECK, _DIGITS = range(4, 9)

_MAX_CYCLES = 6
# Steps in these precisions can mix up the vectors of eigenvalues with a smaller relative gap.
_FLOAT32_RESOLUTION, _INT16_RESOLUTION = 3e-5, 3e-4
# The loss of orthogonality that int16 steps accept. At twenty times this, spurious values appear.
_INT16_OVERLAP = 2e-3
# Float32 steps are done again in float64 if their Ritz value misses the Rayleigh quotient by this
# many times the allowed error, and relatively by more than float64's rounding explains.
_WORST_DRIFT, _ROUNDING = 100.0, 1e-12
# NumPy integers, since Numba would compile a callee again for each literal.
_FIRST_STEP, _WARM_STEPS = cast(list[int], np.array([0, 3]))


@kernel
def top_eigenvalue(operator: Operator, space: Krylov, goal: Goal) -> float:
    """The top eigenvalue, or NaN if it did not converge.

    It is infinity once known to exceed ``goal.reject_above``, and 0 once shown to lie below
    ``goal.floor``.
    """
    start(space)
    precision = INT16_STEP if operator.int16_error else FLOAT32_STEP
    while True:
        limit = steps_per_cycle(space) if precision == INT16_STEP else step_limit(space)
        status = _iterate(operator, space, goal, precision, precision, limit)
        if status in (ABOVE, BELOW):
            return math.inf if status == ABOVE else 0.0
        if precision == INT16_STEP:  # It has come close, and more precise steps go on from there.
            if status == NEAR_TIE:
                start(space)
            precision = SPLIT_INT16_STEP if status == CONVERGED else FLOAT32_STEP
            continue
        if status not in (CONVERGED, NEAR_TIE):
            return math.nan
        value = rayleigh_quotient(operator, space)  # It squares the error of float32 steps.
        drift = abs(value - space.scalars[STATE, VALUE]) - _ROUNDING * value
        agrees = drift <= _WORST_DRIFT * space.scalars[STATE, ALLOWED]
        if precision == FLOAT64_STEP or (status == CONVERGED and agrees):
            return value
        start(space)
        precision = FLOAT64_STEP


@kernel
def iterate(
    operator: Operator, space: Krylov, goal: Goal, first: int, later: int, limit: int
) -> int:
    """Take up to `limit` steps from the first two basis vectors, and return the last status.

    `first` is the precision of the first step and of each after a restart, and `later` that of the
    others.
    """
    return _iterate(operator, space, goal, first, later, limit)


@inner
def _iterate(
    operator: Operator, space: Krylov, goal: Goal, first: int, later: int, limit: int
) -> int:
    step, status = _FIRST_STEP, RUNNING
    for _ in range(limit):
        multiply(operator, space, step, later if step else first)
        status = extend(space, step, goal, operator.int16_error if first == INT16_STEP else 0.0)
        if status not in (RUNNING, RESTARTED):
            break
        step = step + 1 if status == RUNNING else _FIRST_STEP
    return status


@inner
def step_limit(space: Krylov) -> int:
    """The number of steps after which a search that keeps restarting is given up."""
    return _MAX_CYCLES * len(space.basis)


@inner
def rayleigh_quotient(operator: Operator, space: Krylov) -> float:
    """v'Z'Zv, for the first basis vector v. `left` becomes Zv."""
    multiply(operator, space, _FIRST_STEP, RAYLEIGH)
    return _squared_norm(space.left)


@inner
def tolerates(space: Krylov, distance: float) -> bool:
    """Whether the Rayleigh quotient may be that of a matrix at this distance from Z, in norm.

    A quarter of the allowed error is left to the steps.
    """
    value, allowed = space.scalars[STATE, VALUE], space.scalars[STATE, ALLOWED]
    return 2 * math.sqrt(value) * distance < 0.75 * allowed


@inner
def exceeds_from_warm_start(operator: Operator, space: Krylov, goal: Goal) -> bool:
    """Whether a few steps from the last search's vector show an eigenvalue above the goal's bound.

    A Ritz value is a lower bound whatever the start, and a failure decides nothing, so here it does
    no harm if the warm start misses the top vector.
    """
    _begin(space, False)
    precision = INT16_STEP if operator.int16_error else FLOAT32_STEP
    return _iterate(operator, space, goal, precision, precision, _WARM_STEPS) == ABOVE


@kernel
def _squared_norm(values: Array) -> float:
    result = 0.0
    for i in range(values.size):
        result += values[i] ** 2
    return result


@kernel
def start(space: Krylov) -> None:
    """Begin from fixed pseudorandom vectors. Structured ones can be orthogonal to the answer."""
    for k in range(2):
        row = address(space.basis, k)
        for j in range(space.basis.shape[1]):
            row[j] = pseudorandom(2 * j + k) if j < space.p else 0.0
    _begin(space, True)


@kernel
def _begin(space: Krylov, from_start: bool) -> None:
    """Make the first two rows of the basis orthonormal."""
    basis, scalars = space.basis, space.scalars
    for k in range(2):
        norm = orthogonalise(basis, k, address(scalars, RITZ))
        normalise(basis, k, norm, address(basis, len(basis) - 1))
    scalars[STATE, _FROM_START], scalars[STATE, _TO_REORTHOGONALISE] = from_start, 0


@inner
def _grow(basis: Array, scalars: Array, band: Band, step: int, worst_overlap: float) -> None:
    """Turn a step's products into the next two basis vectors, with partial reorthogonalisation.

    Rounding lets converged directions back in, growing by up to diagonal / norm a step. Before they
    can spoil the residual, four vectors in a row are reorthogonalised, since each vector comes from
    the four before it.
    """
    sketch, state = address(basis, len(basis) - 1), address(scalars, STATE)
    for k in range(2 * step, 2 * step + 2):
        norm, overlap = recur(basis, k, band, sketch)
        losing = abs(overlap) * band.diagonal[k] > worst_overlap * norm**2
        if losing and not state[_TO_REORTHOGONALISE]:
            state[_TO_REORTHOGONALISE] = 4
        if state[_TO_REORTHOGONALISE]:
            norm = orthogonalise(basis, k + 2, address(scalars, RITZ))
            state[_TO_REORTHOGONALISE] -= 1
        band.far[k] = norm
        normalise(basis, k + 2, norm, sketch)


@inner
def _schedule_check(state: Pointer, steps: int, digits: float, cells: int) -> None:
    """Set the step of the next check of the residual, which has so many `digits` still to gain.

    Convergence speeds up as it goes, so the wait is less than the recent pace would need.
    In a small matrix a check costs as much as several steps, and the wait is at least those.
    """
    pace = max(state[_DIGITS] - digits, 0.0) / (steps - state[_LAST_CHECK])
    wait = max(min(digits / (1.5 * pace + 0.1) - 0.7, steps / 2 + 1), 1500 * steps / (cells + 2400))
    state[_NEXT_CHECK], state[_LAST_CHECK], state[_DIGITS] = steps + wait, steps, digits


@kernel
def extend(space: Krylov, step: int, goal: Goal, int16_error: float) -> int:
    """Add a step's products to the basis, and return the search's status.

    Unless that is RUNNING or BELOW, the basis then starts again from the top Ritz vector. A search
    with an `int16_error` is yet to be refined: it ends sooner, keeps no second vector, and takes no
    decision within that error of the goal's bounds.
    """
    basis, scalars, steps, m = space.basis, space.scalars, step + 1, 2 * step + 2
    band, ritz, state = band_in(scalars), address(scalars, RITZ), address(scalars, STATE)
    cells, accuracy = space.left.size * space.p, max(goal.residual, goal.tolerance)
    floor, ceiling = goal.floor * (1 - int16_error), goal.reject_above * (1 + int16_error)
    in_int16 = int16_error > 0
    if not step:
        state[_NEXT_CHECK] = 2 * state[_FROM_START] + 14_000 / (cells + 2400)
        state[_LAST_CHECK], state[_DIGITS] = 0, -math.log10(accuracy)
    # An overlap can pass into the residual, and the sketch can underestimate it.
    _grow(basis, scalars, band, step, _INT16_OVERLAP if in_int16 else max(accuracy / 2, 4e-15))

    if floor > 0 and state[_FROM_START] and lies_below(band, m, floor, goal.risk, space.p, ritz):
        return BELOW
    above = ceiling < math.inf and factorize(band, m, ceiling) > 0
    full, near, far = m + 3 == len(basis), band.near[m - 1], (band.far[m - 2], band.far[m - 1])
    exhausted = abs(near) + far[0] + far[1] <= 1e-4 * band.diagonal[0]
    if not (above or full or exhausted or steps >= state[_NEXT_CHECK]):
        return RUNNING

    value = state[VALUE] = top_eigenpair(band, m, ritz)
    allowed = goal.tolerance * min(value, max(goal.width, abs(value - goal.centre)))
    ritz[m], ritz[m + 1] = far[0] * ritz[m - 2] + near * ritz[m - 1], far[1] * ritz[m - 1]
    residual, state[ALLOWED] = math.sqrt(ritz[m] ** 2 + ritz[m + 1] ** 2), allowed
    target = goal.residual * value
    if state[_FROM_START]:
        # The refinement takes at least one more step, which gains half of the missing digits.
        expected = min(residual, math.sqrt(residual * target)) if in_int16 else residual
        converged = is_isolated(band, m, value, expected, allowed, target)
        # The gap does not show after a restart, so the residual that it permits is noted now.
        if full or (in_int16 and (converged or residual <= allowed)):
            state[PERMITTED] = permitted_residual(band, m, value, residual, allowed, target)
    else:
        target = state[PERMITTED]
        converged = residual <= target
    # A restart that is near the end can as well be the start of the refinement.
    converged = converged or residual <= allowed or (full and in_int16 and state[PERMITTED] > 0)
    if not (above or full or converged):
        _schedule_check(state, steps, math.log10(max(residual / max(allowed, target), 1.0)), cells)
        return RUNNING

    if above or (converged and not in_int16):
        state[PERMITTED] = 0.0
    # The Ritz vector plus its residual is Z'Z times it: a step of power iteration for nothing.
    if value > 0:
        ritz[m], ritz[m + 1] = ritz[m] / value, ritz[m + 1] / value
    state[COSINE] = abs(ritz[0])
    combine(basis, ritz, m + 2, 0, 0.0)
    if in_int16 and converged and not above:
        fill(address(basis, 1), 0.0, basis.shape[1])
    _begin(space, False)
    if above or not converged:
        return ABOVE if above else RESTARTED
    resolution = _INT16_RESOLUTION if in_int16 else _FLOAT32_RESOLUTION
    tied = value > 0 and factorize(band, m, value * (1 - resolution)) > 1
    return NEAR_TIE if tied else CONVERGED
