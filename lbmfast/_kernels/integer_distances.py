"""Exact Euclidean distances between rows or columns of small integers.

Observations are packed into 32-bit words, of 32 bits for binary data and of two int16 values
otherwise. Word w of observation i is ``words[i // LANES, w, i % LANES]``, so one load gives the
same word of 16 observations.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .buffers import aligned, padded
from .cells import CODES, Cells, Storage
from .jit import Array, inner, kernel
from .simd import LANES, address, load, pair_products, popcount, sqrt, store, vector
from .square import BAND, mirror_tile


class Packed(NamedTuple):
    """`words` is (panels, capacity, LANES), and `norms` holds each observation's squared norm."""

    words: Array
    norms: Array


def allocate_packed(count: int, features: int, binary: bool) -> Packed:
    size, capacity = padded(count, BAND), math.ceil(features / (32 if binary else 2))
    return Packed(aligned((size // LANES, capacity, LANES), np.int32), aligned((size,), np.int32))


@kernel
def has_integer_path(storage: Storage, features: int) -> bool:
    """Whether every squared distance is an integer that fits in int32."""
    return storage.kind == CODES and storage.span**2 * features < 2.0**31


@inner
def _products(left: Any, right: Any, binary: bool) -> Any:
    return popcount(left & right) if binary else pair_products(left, right)


@inner
def _word_count(cells: Cells, by_columns: bool) -> int:
    features = cells.values.shape[0] if by_columns else cells.values.shape[1]
    return (features + 31) >> 5 if cells.storage.span <= 1 else (features + 1) >> 1


@kernel
def pack(cells: Cells, by_columns: bool, packed: Packed) -> None:
    """Pack the rows, or the columns, of ``cells.codes``."""
    (n, p), codes, binary = cells.values.shape, cells.codes, cells.storage.span <= 1
    length = _word_count(cells, by_columns)
    if by_columns:
        per_word, shift = (32, 1) if binary else (2, 16)
        for w in range(length):
            for j in range(0, p, LANES):
                word = vector(0, np.int32)
                for i in range(w * per_word, min((w + 1) * per_word, n)):
                    word = word * (1 << shift) + vector(load(address(codes, i), j), np.int32)
                store(address(packed.words, j // LANES), w * LANES, word)
    else:
        for i in range(n):
            row, panel, lane = address(codes, i), address(packed.words, i // LANES), i % LANES
            flags = address(cells.flags, i)
            for w in range(length):
                if binary:
                    upper = flags[2 * w + 1] if 32 * w + LANES < p else 0
                    panel[w * LANES + lane] = flags[2 * w] + upper * 2**16
                else:
                    panel[w * LANES + lane] = row[2 * w] + (row[2 * w + 1] << 16)
    for i in range(0, p if by_columns else n, LANES):
        norms = vector(0, np.int32)
        for w in range(length):
            word = load(address(packed.words, i // LANES), w * LANES)
            norms += _products(word, word, binary)
        store(address(packed.norms, 0), i, norms)


@inner
def _store_distances(row: Any, j: int, norm: int, norms: Any, low: Any, high: Any) -> None:
    # Intermediate values may wrap around; the squared distance itself fits.
    store(row, j, sqrt(vector(norm + load(norms, j) - 2 * low, np.float64)))
    store(row, j + LANES, sqrt(vector(norm + load(norms, j + LANES) - 2 * high, np.float64)))


@kernel
def integer_bands(
    cells: Cells, by_columns: bool, packed: Packed, first: int, last: int, distances: Array
) -> None:
    """Fill rows ``first:last`` of `distances`, four rows by 32 columns at a time, in registers."""
    count = cells.values.shape[1] if by_columns else cells.values.shape[0]
    binary, end = cells.storage.span <= 1, LANES * _word_count(cells, by_columns)
    words, norms = packed.words, address(packed.norms, 0)
    for top in range(first, last, BAND):
        for j in range(0, top + 1, BAND):
            near, far = address(words, j // LANES), address(words, j // LANES + 1)
            for i in range(top, min(top + BAND, count), 4):
                own, lane = address(words, i // LANES), i % LANES
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = vector(0, np.int32)
                for w in range(0, end, LANES):
                    a, b = load(near, w), load(far, w)
                    x0, x1 = vector(own[w + lane], own), vector(own[w + lane + 1], own)
                    x2, x3 = vector(own[w + lane + 2], own), vector(own[w + lane + 3], own)
                    a0, b0 = a0 + _products(x0, a, binary), b0 + _products(x0, b, binary)
                    a1, b1 = a1 + _products(x1, a, binary), b1 + _products(x1, b, binary)
                    a2, b2 = a2 + _products(x2, a, binary), b2 + _products(x2, b, binary)
                    a3, b3 = a3 + _products(x3, a, binary), b3 + _products(x3, b, binary)
                _store_distances(address(distances, i), j, norms[i], norms, a0, b0)
                _store_distances(address(distances, i + 1), j, norms[i + 1], norms, a1, b1)
                _store_distances(address(distances, i + 2), j, norms[i + 2], norms, a2, b2)
                _store_distances(address(distances, i + 3), j, norms[i + 3], norms, a3, b3)
            mirror_tile(distances, count, top, j)
