"""Interpolation by one polynomial on each of many short intervals."""

from typing import NamedTuple

import numpy as np

from .series import LEFT_EDGE, RIGHT_EDGE, Floats, horner

WIDTH = 0.25


class Intervals(NamedTuple):
    """From `left` to `right`, each with so many `points`. Their `width` is a power of two."""

    left: float
    right: float
    width: float
    points: int

    def offsets(self) -> Floats:
        """Chebyshev points, ascending, as fractions of an interval's width from its centre."""
        return -0.5 * np.cos(np.pi * (np.arange(self.points) + 0.5) / self.points)

    def nodes(self) -> Floats:
        """The interpolation points, ascending, with a row for each interval."""
        centres = np.arange(self.left + self.width / 2, self.right, self.width)
        return centres[:, None] + self.width * self.offsets()


# Between the two asymptotic ranges.
MIDDLE = Intervals(LEFT_EDGE, RIGHT_EDGE, WIDTH, 9)


class PiecewisePolynomial:
    """Interpolates the values that a function takes at the nodes of the intervals."""

    def __init__(self, values: Floats, intervals: Intervals = MIDDLE) -> None:
        self.coefficients = np.linalg.solve(np.vander(intervals.offsets()), values.T)
        self.intervals = intervals

    def __call__(self, s: Floats) -> Floats:
        """Evaluate it where left <= s < right."""
        # Scaling by a power of two is exact, so no rounding can step past the last interval.
        place = s * (1 / self.intervals.width)
        start = np.floor(place)
        interval = np.intp(start - self.intervals.left / self.intervals.width)
        return horner((row.take(interval) for row in self.coefficients), place - (start + 0.5))
