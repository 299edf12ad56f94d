"""A logarithm without branches or calls, so that a loop of them compiles to vectors."""

import math

import numpy as np

from ..compiler.jit import inlined

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_2 = math.log(2)


@inlined
def log(x: float) -> float:
    """For a positive, finite x, to three units in the last place."""
    tiny = x < 1e-300
    word = np.float64(x * (2.0**64 if tiny else 1.0)).view(np.int64)
    exponent = (word - _ROOT_HALF) >> 52
    near_one = np.int64(word - (exponent << 52)).view(np.float64)
    s = (near_one - 1) / (near_one + 1)  # The logarithm of near_one is 2 artanh(s).
    z = s * s
    w = z * z
    odd = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    even = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17 + w * (2 / 21))))
    twos = np.float64(np.int32(exponent)) - (64.0 if tiny else 0.0)
    return twos * _LOG_2 + (2 * s + s * (z * odd + w * even))


@inlined
def x_log_x(x: float) -> float:
    """0 where x is not positive."""
    x = x if x > 0 else 1.0
    return x * log(x)
