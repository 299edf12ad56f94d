"""Arithmetic on float64 rows that are padded with zeros to whole LANES."""

import numpy as np

from .jit import Pointer, inner
from .simd import LANES, fma, load, total, vector


@inner
def dot(left: Pointer, right: Pointer, width: int) -> float:
    result = vector(0.0, np.float64)
    for j in range(0, width, LANES):
        result = fma(load(left, j), load(right, j), result)
    return total(result)
