"""The symmetric pentadiagonal matrix T that Lanczos builds, and its top eigenpair."""

import math
from typing import NamedTuple

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.vectors import address

RITZ = 5  # The row of a search's `scalars` for the Ritz vector. The band takes those before it.


class Band(NamedTuple):
    """Column k of T holds ``diagonal[k]``, and below it ``near[k]`` and ``far[k]``.

    T is positive semi-definite. In its first m columns, the entries below row m - 1 lead to the
    next two basis vectors. `factorize` writes the rest: shift - T is L D L', where D is
    ``1 / inverses``, and L has ``-ratios[k]`` and ``-far[k] * inverses[k]`` below its diagonal.
    """

    diagonal: Pointer
    near: Pointer
    far: Pointer
    inverses: Pointer
    ratios: Pointer


@inner
def band_in(scalars: Array) -> Band:
    diagonal, near, far = address(scalars, 0), address(scalars, 1), address(scalars, 2)
    return Band(diagonal, near, far, address(scalars, 3), address(scalars, 4))


@kernel
def factorize(band: Band, m: int, shift: float) -> int:
    """Factorise the leading m x m block, and count its eigenvalues at or above `shift`.

    By Sylvester's law of inertia, that is the number of pivots that are not positive.
    """
    count, from_next, from_second, fill = 0, 0.0, 0.0, 0.0
    for k in range(m):
        pivot, near, far = shift - band.diagonal[k] - from_next, band.near[k] + fill, band.far[k]
        inverse = band.inverses[k] = 1 / pivot
        ratio = band.ratios[k] = near * inverse
        from_next, from_second, fill = from_second + near * ratio, far * far * inverse, far * ratio
        count += not pivot > 0
    return count


@inner
def eliminate(band: Band, m: int, x: Pointer) -> float:
    """Overwrite x with the solution of L y = x. Return its squared norm in the next two rows."""
    to_next = to_second = 0.0
    for k in range(m):
        y = x[k] = x[k] + to_next
        to_next, to_second = to_second + band.ratios[k] * y, band.far[k] * band.inverses[k] * y
    return to_next**2 + to_second**2


@inner
def _top_root(band: Band, m: int) -> float:
    """Laguerre's iteration on the characteristic polynomial, which descends to its top root."""
    shift = above = second_above = 0.0
    for k in range(m):  # Gershgorin's bound.
        shift = max(shift, band.diagonal[k] + abs(band.near[k]) + band.far[k] + above)
        above, second_above = second_above + abs(band.near[k]), band.far[k]
    for _ in range(100):
        # The polynomial is the product of the pivots. This is `factorize` with the first two
        # derivatives in the shift, marked 1 and 2: n is from_next, s from_second and f the fill.
        n = n1 = n2 = s = s1 = s2 = f = f1 = f2 = inverse_sum = square_sum = 0.0
        for k in range(m):
            pivot, near, far = shift - band.diagonal[k] - n, band.near[k] + f, band.far[k]
            if not pivot > 0:
                return shift
            i = 1 / pivot
            slope, bend = (1 - n1) * i, -n2 * i
            inverse_sum, square_sum = inverse_sum + slope, square_sum + slope**2 - bend
            i1, i2 = -slope * i, (2 * slope**2 - bend) * i
            r, r1, r2 = near * i, f1 * i + near * i1, f2 * i + 2 * f1 * i1 + near * i2
            n, n1 = s + near * r, s1 + f1 * r + near * r1
            n2 = s2 + f2 * r + 2 * f1 * r1 + near * r2
            s, s1, s2 = far * far * i, far * far * i1, far * far * i2
            f, f1, f2 = far * r, far * r1, far * r2
        spread = max((m - 1) * (m * square_sum - inverse_sum**2), 0.0)
        step = m / (inverse_sum + math.sqrt(spread))
        if not step > 1e-15 * shift:
            break
        shift -= step
        # The root lay between `step` and this ratio below the shift. Where the two agree, the
        # iteration is converging cubically, and the next step would be lost in rounding.
        if inverse_sum / square_sum < (1 + 1e-5) * step:
            break
    return shift


@inner
def top_eigenpair(band: Band, m: int, out: Pointer) -> float:
    """Return the leading m x m block's top eigenvalue, and write its unit vector to `out`.

    Inverse iteration from just above the eigenvalue needs no pivoting. It gets even the tiny last
    components, on which the stopping rule rests.
    """
    value = _top_root(band, m)
    for k in range(m):
        out[k] = 1 / (k + 1.0) if value > 0 else 1.0 * (k == 0)
    if not value > 0:
        return 0.0
    margin = 1e-14 * value
    while factorize(band, m, value + margin) and margin < value:
        margin *= 8
    for _ in range(3):
        eliminate(band, m, out)
        x = second = squares = 0.0
        for k in range(m - 1, -1, -1):
            x, second = (out[k] + band.far[k] * second) * band.inverses[k] + band.ratios[k] * x, x
            out[k], squares = x, squares + x * x
        scale = 1 / math.sqrt(squares)
        for k in range(m):
            out[k] *= scale
    return value
