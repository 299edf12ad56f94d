"""Interpolation by one polynomial on each short interval between the two asymptotic ranges."""

import numpy as np

from .series import LEFT_EDGE, RIGHT_EDGE, Floats, horner

WIDTH = 0.25
_INTERVALS = round((RIGHT_EDGE - LEFT_EDGE) / WIDTH)
_ORDER = 9
# Chebyshev points, ascending, as fractions of an interval's width from its centre.
_OFFSETS = -0.5 * np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER)
_CENTRES = LEFT_EDGE + WIDTH * (np.arange(_INTERVALS) + 0.5)


def nodes() -> Floats:
    """The interpolation points, ascending, with a row for each interval."""
    return _CENTRES[:, None] + WIDTH * _OFFSETS


class PiecewisePolynomial:
    """Interpolates the values that a function takes at `nodes()`."""

    def __init__(self, values: Floats) -> None:
        self.coefficients = np.linalg.solve(np.vander(_OFFSETS), values.T)

    def __call__(self, s: Floats) -> Floats:
        """Evaluate it where LEFT_EDGE <= s < RIGHT_EDGE."""
        # Dividing by a power of two is exact, so no rounding can step past the last interval.
        interval = np.intp(np.floor(s / WIDTH) - LEFT_EDGE / WIDTH)
        offset = (s - _CENTRES[interval]) / WIDTH
        return horner((row[interval] for row in self.coefficients), offset)
