"""The Lanczos basis: orthonormal rows, padded with zeros.

Where a recurrence runs out of directions its vector is all zeros, and adds nothing from then on.
No multiply-add is fused here: int16 steps would magnify the last bits in which CPUs then differ.
"""

import math

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.vectors import LANES, address, load, store, total, vector
from .band import Band


@inner
def pseudorandom(number: int) -> float:
    """A fixed function of the number. Its magnitude lies in [1, 2), so it is never negligible."""
    mixed = (number + 1) * 0x5851F42D4C957F2D
    mixed = (mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D
    return mixed * 2.0**-63 + (1.0 if mixed >= 0 else -1.0)


@inner
def _dot(x: Pointer, y: Pointer, width: int) -> float:
    sums = vector(0.0, np.float64)
    for j in range(0, width, LANES):
        sums += load(x, j) * load(y, j)
    return total(sums)


@kernel
def combine(basis: Array, weights: Pointer, count: int, target: int, own: float) -> None:
    """Set ``basis[target]`` to `own` times itself plus ``weights[:count] @ basis[:count]``."""
    out = address(basis, target)
    for j in range(0, basis.shape[1], LANES):
        sums = own * load(out, j)
        for k in range(count):
            sums += weights[k] * load(address(basis, k), j)
        store(out, j, sums)


@kernel
def orthogonalise(basis: Array, k: int, overlaps: Pointer) -> float:
    """Orthogonalise vector k against those before it. Return its norm, or 0 for mere rounding."""
    x, width = address(basis, k), basis.shape[1]
    squares = _dot(x, x, width)
    # A pass that removes most of the vector leaves its own errors behind, and is repeated.
    for _ in range(2 if squares else 0):
        for earlier in range(k):
            overlaps[earlier] = -_dot(address(basis, earlier), x, width)
        combine(basis, overlaps, k, k, 1.0)
        before, squares = squares, _dot(x, x, width)
        if 4 * squares > before:
            return math.sqrt(squares)
    return 0.0


@inner
def normalise(basis: Array, k: int, norm: float, sketch: Pointer) -> None:
    """Scale vector k to length 1, and add it to the sketch.

    The sketch is a sum of all the vectors with pseudorandom weights. Its product with a new vector
    estimates the loss of orthogonality to all of them, for the cost of one dot product.
    """
    x, scale, weight = address(basis, k), 1 / norm if norm else 0.0, pseudorandom(k)
    for j in range(0, basis.shape[1], LANES):
        unit = scale * load(x, j)
        store(x, j, unit)
        store(sketch, j, weight * unit + load(sketch, j) if k else weight * unit)


@inner
def recur(basis: Array, k: int, band: Band, sketch: Pointer) -> tuple[float, float]:
    """The Lanczos recurrence: orthogonalise vector k + 2 against the four before it.

    That vector must hold Z'Z times vector k. Fills in ``diagonal[k]`` and ``near[k]``, and returns
    the norm of what is left and its product with the sketch.
    """
    x, width = address(basis, k + 2), basis.shape[1]
    own, following = address(basis, k), address(basis, k + 1)
    last, second_last = address(basis, max(k - 1, 0)), address(basis, max(k - 2, 0))
    near, far = band.near[k - 1] if k > 0 else 0.0, band.far[k - 2] if k > 1 else 0.0
    diagonals = nears = squares = overlaps = vector(0.0, np.float64)
    for j in range(0, width, LANES):
        rest = load(x, j) - far * load(second_last, j) - near * load(last, j)
        diagonals += rest * load(own, j)
        store(x, j, rest)
    diagonal = band.diagonal[k] = total(diagonals)
    for j in range(0, width, LANES):  # In one pass with the last, overlaps would grow at each step.
        rest = load(x, j) - diagonal * load(own, j)
        nears += rest * load(following, j)
        store(x, j, rest)
    near = band.near[k] = total(nears)
    for j in range(0, width, LANES):
        rest = load(x, j) - near * load(following, j)
        squares, overlaps = squares + rest * rest, overlaps + rest * load(sketch, j)
        store(x, j, rest)
    return math.sqrt(total(squares)), total(overlaps)
