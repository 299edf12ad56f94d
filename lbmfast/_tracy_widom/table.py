"""A smooth function, tabulated as one polynomial for each panel between the two edges."""

import numpy as np
from numpy.typing import NDArray

from .series import LEFT_EDGE, RIGHT_EDGE, Real, horner

WIDTH = 0.25
_PANELS = round((RIGHT_EDGE - LEFT_EDGE) / WIDTH)
_ORDER = 9
# Chebyshev points, ascending, as fractions of a panel's width from its centre.
_OFFSETS = -0.5 * np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER)
_CENTRES = LEFT_EDGE + WIDTH * (np.arange(_PANELS) + 0.5)


def nodes() -> NDArray[np.float64]:
    """The points at which a table needs its function: one row for each panel, ascending."""
    return _CENTRES[:, None] + WIDTH * _OFFSETS


class Table:
    """Interpolates the values that a function takes at `nodes()`."""

    def __init__(self, values: NDArray[np.float64]) -> None:
        self.coefficients = np.linalg.solve(np.vander(_OFFSETS), values.T)

    def __call__(self, s: Real) -> Real:
        """The function at a float or an array, with LEFT_EDGE <= s < RIGHT_EDGE."""
        # Dividing by a power of two is exact, so no rounding can cross the table's end.
        panel = np.intp(np.floor(s / WIDTH) - LEFT_EDGE / WIDTH)
        offset = (s - _CENTRES[panel]) / WIDTH
        return horner((row[panel] for row in self.coefficients), offset)
