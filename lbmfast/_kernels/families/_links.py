"""The scales on which row and column effects add to a block's level."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..compiler.jit import Array

# Fitted rates and odds stop this far from 0, and odds as far from infinity. Their logarithms are
# then finite in a row of only zeros or only ones, while no likelihood changes.
_LEAST = 1e-14


@dataclass(frozen=True)
class Link:
    """A cell's mean is ``inverse(row effect + column effect + block level)``.

    Where the link is `logarithmic`, that is ``x / (1 + saturation * x)`` for the exponential x of
    the sum. `function` is exact, and may be infinite. `finite` clips the means so that it is not.
    """

    function: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    logarithmic: bool
    saturation: float

    def finite(self, means: Array) -> Array:
        if self.logarithmic:
            means = np.clip(means, _LEAST, 1 - _LEAST if self.saturation else np.inf)
        return self.function(means)


def _log(means: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(means)


def _logistic(predictors: Array) -> Array:
    return 1 / (1 + np.exp(np.fmin(-predictors, 700.0)))


IDENTITY = Link(np.asarray, np.asarray, logarithmic=False, saturation=0.0)
LOG = Link(_log, np.exp, logarithmic=True, saturation=0.0)
LOGIT = Link(lambda p: _log(p) - _log(1 - p), _logistic, logarithmic=True, saturation=1.0)
