"""Scratch arrays laid out for whole-vector loads and stores."""

import ctypes
import math
from typing import Any

import numpy as np

from ..compiler.jit import Array
from .vectors import LANES

_CACHE_LINE = 64


def padded(length: int, multiple: int = LANES) -> int:
    """The least multiple of `multiple` that holds `length`."""
    return -(-length // multiple) * multiple


def aligned(shape: tuple[int, ...], dtype: Any = np.float64, *, zeroed: bool = True) -> Array:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = (np.zeros if zeroed else np.empty)(size + _CACHE_LINE, np.uint8)
    return np.ndarray(
        shape, dtype, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE
    )
