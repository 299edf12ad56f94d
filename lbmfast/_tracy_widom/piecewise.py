"""Interpolation by one polynomial on each of many short intervals."""

import numpy as np

from .series import LEFT_EDGE, RIGHT_EDGE, Floats, horner

WIDTH = 0.25  # A power of two.
# Chebyshev points, ascending, as fractions of an interval's width from its centre.
_OFFSETS = -0.5 * np.cos(np.pi * (np.arange(9) + 0.5) / 9)
# The interpolation points between the two asymptotic ranges, with a row for each interval.
NODES = np.arange(LEFT_EDGE + WIDTH / 2, RIGHT_EDGE, WIDTH)[:, None] + WIDTH * _OFFSETS


class PiecewisePolynomial:
    """Interpolates the values that a function takes at the `NODES`."""

    def __init__(self, values: Floats) -> None:
        self.coefficients = np.linalg.solve(np.vander(_OFFSETS), values.T)

    def __call__(self, s: Floats) -> Floats:
        """Evaluate it where LEFT_EDGE <= s < RIGHT_EDGE."""
        # Scaling by a power of two is exact, so no rounding can step past the last interval.
        place = s * (1 / WIDTH)
        start = np.floor(place)
        interval = np.intp(start - LEFT_EDGE / WIDTH)
        return horner((row.take(interval) for row in self.coefficients), place - (start + 0.5))
