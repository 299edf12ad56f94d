"""Arithmetic on float64 rows that are padded with zeros to whole LANES."""

import numpy as np

from ..compiler.jit import Pointer, inner
from .vectors import LANES, fma, load, store, total, vector


@inner
def dot(left: Pointer, right: Pointer, width: int) -> float:
    result = vector(0.0, np.float64)
    for j in range(0, width, LANES):
        result = fma(load(left, j), load(right, j), result)
    return total(result)


@inner
def add_multiple(out: Pointer, factor: float, source: Pointer, width: int) -> None:
    for i in range(0, width, LANES):
        store(out, i, fma(factor, load(source, i), load(out, i)))


@inner
def fill(out: Pointer, value: float, length: int) -> None:
    for i in range(length):
        out[i] = value


@inner
def copy(source: Pointer, out: Pointer, length: int) -> None:
    for i in range(length):
        out[i] = source[i]
