"""A drop-in replacement for the PyPI package TracyWidom."""

import numpy as np
from numpy.typing import ArrayLike

from . import law
from .series import Floats


class TracyWidom:
    """The Tracy-Widom distribution, with the interface of the PyPI package of that name.

    Each method takes a number or an array-like, and returns a float or an array of that shape.

    Parameters
    ----------
    beta : {1, 2, 4}, default 2
        The ensemble: real, complex or quaternion.

    Attributes
    ----------
    beta : int

    Examples
    --------
    >>> from lbmfast.compat import TracyWidom
    >>> print(f"{TracyWidom(beta=1).cdfinv(0.99):.6f}")
    2.023449
    """

    def __init__(self, beta: int = 2) -> None:
        self.beta = int(beta)  # As the package does, so that "2" and 2.0 are accepted.
        if self.beta not in law.BETAS:
            raise ValueError(f"beta needs to be 1, 2, or 4, got {beta!r}")

    def __repr__(self) -> str:
        return f"TracyWidom(beta={self.beta})"

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability of a value no greater than x."""
        return np.exp(law.log_cdf(_real_array(x), self.beta))

    def pdf(self, x: ArrayLike) -> Floats:
        """The density at x."""
        return np.exp(law.log_pdf(_real_array(x), self.beta))

    def cdfinv(self, x: ArrayLike) -> Floats:
        """The quantile of probability x: -inf where x <= 0, and inf where x >= 1."""
        x = _real_array(x)
        outside = (x <= 0) | (x >= 1)
        quantiles = law.lower_quantiles(np.where(outside, 0.5, x), self.beta)
        return np.where(outside, np.copysign(np.inf, x - 0.5), quantiles)[()]


def _real_array(x: ArrayLike) -> Floats:
    """Convert to floats, refusing what NumPy would turn into a number or NaN in silence."""
    if np.ma.is_masked(x):
        raise ValueError("x has masked values; fill them or leave them out")
    array = np.asarray(x)
    if array.dtype.kind not in "biuf":
        # The package raises ValueError for text and objects, and callers may be catching that.
        error = TypeError if array.dtype.kind == "c" else ValueError
        raise error(f"x must hold real numbers, got dtype {array.dtype}")
    return array.astype(np.float64, copy=False)
