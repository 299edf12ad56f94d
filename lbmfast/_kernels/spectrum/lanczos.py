"""The top eigenvalue of Z'Z, by Lanczos with periodic reorthogonalisation."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..machine.buffers import aligned, padded
from ..machine.jit import Array, Span, inner, kernel
from ..machine.simd import LANES, address, fma, load, store, total, vector
from ..storage.cells import SMALL
from .tridiagonal import count_above, top_eigenpair

_MAX_CYCLES, _WARM_STEPS = 12, 4
# Single precision can mix up the vectors of eigenvalues that are relatively closer than this.
_CLOSEST_RESOLVED = 3e-5
# It has also failed if its own estimate is off by this many times the error allowed in the end,
# and relatively by more than float64's rounding explains.
_WORST_DRIFT, _ROUNDING = 100.0, 1e-12
# The basis is cleaned once its overlaps could be this many times a product's rounding error. Real
# ones stay near that error itself, of which the basis holds only a small part.
_WORST_OVERLAP = 256.0
COARSE, EXACT, CLOSING = range(3)
_DIAGONAL, _COUPLINGS, _RITZ, _WORK, _STATE = range(5)
_NEXT_CHECK, _LAST_CHECK, _DIGITS, _PIVOT, _NORM, _OVERLAP, _OVERLAP_BEFORE = range(7)
_VALUE, _ALLOWED = 7, 8
_RUNNING, _RESTARTED, _CONVERGED, _CROWDED, _PROVED = range(5)


class Goal(NamedTuple):
    """When to stop.

    An estimate x has converged when the norm of its residual, which bounds its distance from an
    eigenvalue, is at most ``tolerance * min(x, max(width, |x - centre|))``. The search also ends
    once the top eigenvalue is known to exceed `enough`.
    """

    tolerance: float
    centre: float
    width: float
    enough: float


class Krylov(NamedTuple):
    """Scratch space. A converged search leaves v in ``basis[0, :p]`` and Zv in `left`.

    A product is the sum of its `shares`, each from an equal part of the rows.
    """

    basis: Array
    left: Array
    shares: Array
    scalars: Array
    p: int


def basis_size(n: int, p: int, growth: int = 1) -> int:
    """Vectors kept between restarts: enough under the null, and a small share of the matrix.

    Only p is a hard limit. Rounding leads out of the n + 1 dimensions that exact steps stay in.
    """
    return min(growth * min(max(64, min(n // 16, 400)), n + 2), p + 1) + 1


def part_count(n: int, p: int, cost: int) -> int:
    """How many parts a product has. It must not depend on the threads, or rounding would."""
    parts = 1
    while cost > max(SMALL, parts * SMALL // 4) and parts < min(64, n // 128, cost // (128 * p)):
        parts *= 2
    return parts


def allocate_krylov(n: int, p: int, growth: int = 1, cost: int | None = None) -> Krylov:
    """`cost` is that of a product, counted in dense cells. By default the matrix is dense."""
    size, parts = basis_size(n, p, growth), part_count(n, p, n * p if cost is None else cost)
    rows = aligned((size + parts, padded(p)), zeroed=False)
    return Krylov(rows[:size], np.empty(n), rows[size:], np.empty((5, max(size, _ALLOWED + 1))), p)


@inner
def part_span(space: Krylov, part: int) -> Span:
    """The places, in cluster order, of the rows whose product is ``shares[part]``."""
    n, parts = space.left.size, len(space.shares)
    return part * n // parts, (part + 1) * n // parts


@inner
def add_shares(space: Krylov, step: int) -> None:
    """Complete a product, in the same order whoever made its shares."""
    product = address(space.basis, step + 1)
    for j in range(0, space.p, LANES):
        sums = load(address(space.shares, 0), j)
        for part in range(1, len(space.shares)):
            sums += load(address(space.shares, part), j)
        store(product, j, sums)


def multiply(operator: Any, space: Krylov, step: int, mode: int) -> None:
    """Set ``left = Z basis[step]`` and ``basis[step + 1] = Z' left``, with zeros in the padding.

    A COARSE product may be in single precision. A CLOSING one is only needed for `left`.
    """
    operator.multiply(space, step, mode)


@inner
def _dot(x: Any, y: Any, length: int) -> float:
    sums = vector(0.0, np.float64)
    for j in range(0, length, LANES):
        sums = fma(load(x, j), load(y, j), sums)
    return total(sums)


@inner
def _add_multiple(factor: float, x: Any, y: Any, length: int) -> None:
    for j in range(0, length, LANES):
        store(y, j, fma(factor, load(x, j), load(y, j)))


@inner
def _rescale(factor: float, x: Any, length: int) -> None:
    for j in range(0, length, LANES):
        store(x, j, factor * load(x, j))


@kernel
def start(space: Krylov) -> None:
    """Begin from a fixed vector without structure: a structured one can miss the answer."""
    first, p = address(space.basis, 0), space.p
    store(first, space.basis.shape[1] - LANES, 0.0)
    for j in range(p):
        mixed = (j + 1) * 0x5851F42D4C957F2D
        mixed = (mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D
        # Magnitudes lie in [1, 2), so that no single column starts out nearly unseen.
        first[j] = mixed * 2.0**-63 + (1.0 if mixed >= 0 else -1.0)
    _rescale(1 / math.sqrt(_dot(first, first, p)), first, p)


@inner
def _overlaps_are_due(state: Any, entry: float, before: float, coupling: float) -> bool:
    """Carry a bound on the basis' overlaps, in rounding errors, through a step's recurrence."""
    norm = state[_NORM] = max(state[_NORM], entry + before + coupling)
    carried = max(entry, norm - entry) * state[_OVERLAP] + before * state[_OVERLAP_BEFORE]
    state[_OVERLAP_BEFORE], state[_OVERLAP] = state[_OVERLAP], (carried + norm) / coupling
    if state[_OVERLAP] <= _WORST_OVERLAP:
        return False
    state[_OVERLAP_BEFORE] = state[_OVERLAP] = 0.0
    return True


@inner
def _reorthogonalise(basis: Array, step: int, p: int) -> None:
    """Clean the two vectors that the recurrence goes on from, in one read of those before them."""
    current, following = address(basis, step), address(basis, step + 1)
    for k in range(step):
        earlier = address(basis, k)
        one = other = vector(0.0, np.float64)
        for j in range(0, p, LANES):
            x = load(earlier, j)
            one, other = fma(x, load(current, j), one), fma(x, load(following, j), other)
        _add_multiple(-total(one), earlier, current, p)
        _add_multiple(-total(other), earlier, following, p)
    _add_multiple(-_dot(current, following, p), current, following, p)


@inner
def _schedule_check(state: Any, m: int, digits: float) -> None:
    """Set the next look at the residual, which has so many `digits` to go after `m` steps.

    Convergence speeds up as it goes, so the wait is what twice the recent pace, and some, needs.
    """
    pace = max(state[_DIGITS] - digits, 0.0) / (m - state[_LAST_CHECK])
    state[_NEXT_CHECK] = m + digits / (2 * pace + 0.3) - 1
    state[_LAST_CHECK], state[_DIGITS] = m, digits


@kernel
def extend(space: Krylov, step: int, goal: Goal) -> int:
    """Turn the product in ``basis[step + 1]`` into the next basis vector, and judge the result."""
    basis, p, m = space.basis, space.p, step + 1
    diagonal, couplings = address(space.scalars, _DIAGONAL), address(space.scalars, _COUPLINGS)
    ritz, state = address(space.scalars, _RITZ), address(space.scalars, _STATE)
    current, following = address(basis, step), address(basis, m)
    diagonal[step], before = _dot(current, following, p), couplings[step - 1] if step else 0.0
    if not step:
        state[_NORM] = state[_OVERLAP] = state[_OVERLAP_BEFORE] = state[_LAST_CHECK] = 0.0
        state[_NEXT_CHECK], state[_DIGITS], state[_PIVOT] = 4, -math.log10(goal.tolerance), 1.0

    # The first pivot of enough - T that is not positive proves an eigenvalue above `enough`.
    state[_PIVOT] = goal.enough - diagonal[step] - before**2 / state[_PIVOT]
    proved = state[_PIVOT] <= 0

    _add_multiple(-diagonal[step], current, following, p)
    if step:
        _add_multiple(-before, address(basis, step - 1), following, p)
    coupling = math.sqrt(_dot(following, following, p))
    if _overlaps_are_due(state, diagonal[step], before, coupling):
        for _ in range(2):  # A pass that removes most of the vector leaves its own errors behind.
            _reorthogonalise(basis, step, p)
            uncleaned, coupling = coupling, math.sqrt(_dot(following, following, p))
            if 2 * coupling > uncleaned:
                break
    couplings[step] = coupling

    full = m + 1 == len(basis)
    if proved or full or m >= state[_NEXT_CHECK] or coupling <= 1e-4 * diagonal[0]:
        value = top_eigenpair(diagonal, couplings, m, ritz, address(space.scalars, _WORK))
        allowed = goal.tolerance * min(value, max(goal.width, abs(value - goal.centre)))
        residual, state[_VALUE], state[_ALLOWED] = coupling * ritz[step], value, allowed
        if proved or full or residual <= allowed:
            first = address(basis, 0)
            _rescale(ritz[0], first, p)
            for k in range(1, m):
                _add_multiple(ritz[k], address(basis, k), first, p)
            _rescale(1 / math.sqrt(_dot(first, first, p)), first, p)
            if proved or residual > allowed:
                return _PROVED if proved else _RESTARTED
            near_top = count_above(diagonal, couplings, m, value * (1 - _CLOSEST_RESOLVED))
            return _CROWDED if near_top > 1 else _CONVERGED
        _schedule_check(state, m, math.log10(residual / allowed))
    _rescale(1 / coupling, following, p)
    return _RUNNING


@kernel
def squared_norm(values: Array) -> float:
    result = 0.0
    for i in range(values.size):
        result += values[i] ** 2
    return result


@kernel
def top_eigenvalue(operator: Any, space: Krylov, goal: Goal) -> float:
    """The top eigenvalue: infinity if it exceeds ``goal.enough``, NaN if it did not converge.

    ``top_eigenvalue.py_func`` runs the same loop in Python, for any object with a ``multiply``
    method. There a product can use several threads, and Ctrl-C is heard between steps.
    """
    start(space)
    step: Any = np.int64(0)  # A literal would compile its callee a second time.
    mode = COARSE
    for _ in range(_MAX_CYCLES * len(space.basis)):
        multiply(operator, space, step, mode)
        status = extend(space, step, goal)
        if status == _PROVED:
            return math.inf
        if status != _RUNNING and status != _RESTARTED:
            # A Rayleigh quotient in float64 squares the error of the single-precision steps.
            multiply(operator, space, 0, CLOSING)
            value, state = squared_norm(space.left), space.scalars[_STATE]
            drift = abs(value - state[_VALUE]) - _ROUNDING * value
            drifted = drift > _WORST_DRIFT * state[_ALLOWED]
            if mode == EXACT or not (drifted or status == _CROWDED):
                return value
            start(space)
            mode = EXACT
        step = step + 1 if status == _RUNNING else 0
    return math.nan


@inner
def proves_again(operator: Any, space: Krylov, goal: Goal) -> bool:
    """Whether a few steps from the vector of the last proof show an eigenvalue above the goal's.

    One misfit often rejects pair after pair. A proof holds whatever the start, and a failure
    decides nothing, so a warm start cannot miss the top vector here.
    """
    for step in range(_WARM_STEPS):
        multiply(operator, space, step, COARSE)
        status = extend(space, step, goal)
        if status != _RUNNING:
            return status == _PROVED
    return False
