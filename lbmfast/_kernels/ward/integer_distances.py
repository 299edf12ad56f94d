"""Exact Euclidean distances between rows or columns of small integers.

Observations are packed into 32-bit words, of 32 bits for binary data and of four bytes
otherwise. Word w of observation i is ``words[i // LANES, w, i % LANES]``, so one load gives the
same word of 16 observations.
"""

import math
from typing import NamedTuple

import numpy as np

from ..machine.buffers import aligned, padded
from ..machine.jit import Array, Pointer, Vector, inner, kernel
from ..machine.lanes import add_byte_products
from ..machine.simd import LANES, address, bits, load, popcount, sqrt, store, vector
from ..storage.cells import CODES, Storage
from .observations import Observations
from .pieces import Workers, in_pieces, rows_in_piece
from .square import BAND, mirror_tile

_LESS_128 = -0x7F7F7F80  # Flipping each byte's top bit takes 128 from it, and makes it signed.


class Packed(NamedTuple):
    """`words` is (panels, capacity, LANES).

    The squared distance from i to j is ``norms[0, i] + norms[1, j]`` less twice their product.
    """

    words: Array
    norms: Array


def allocate_packed(count: int, features: int, binary: bool) -> Packed:
    size, capacity = padded(count, BAND), math.ceil(features / (32 if binary else 4))
    return Packed(aligned((size // LANES, capacity, LANES), np.int32), aligned((2, size), np.int32))


@inner
def has_integer_path(storage: Storage, features: int) -> bool:
    """Whether every squared distance is an integer that fits in int32."""
    return storage.kind == CODES and storage.span**2 * features < 2.0**31


@inner
def _add_products(sums: Vector, left: Vector, right: Vector, binary: bool) -> Vector:
    """With bytes, the product is of `left` and ``right - 128``. The norms make up for that."""
    if binary:
        return sums + popcount(left & right)
    return add_byte_products(sums, left, right ^ _LESS_128)


@inner
def _word_count(features: int, binary: bool) -> int:
    return (features + 31) >> 5 if binary else (features + 3) >> 2


@kernel
def pack(points: Observations, codes: Array, binary: bool, packed: Packed) -> None:
    """Pack the rows, or the columns, of `codes`."""
    (n, p), by_columns = points.values.shape, points.by_columns
    length = _word_count(points.features, binary)
    if by_columns:
        per_word, shift = (32, 1) if binary else (4, 8)
        for w in range(length):
            for j in range(0, p, LANES):
                word = vector(0, np.int32)
                for i in range(w * per_word, min((w + 1) * per_word, n)):
                    word = word * (1 << shift) + vector(load(address(codes, i), j), np.int32)
                store(address(packed.words, j // LANES), w * LANES, word)
    else:
        for i in range(n):
            row, panel, lane = address(codes, i), address(packed.words, i // LANES), i % LANES
            for w in range(length):
                if binary:
                    upper = bits(load(row, 32 * w + LANES) > 0) if 32 * w + LANES < p else 0
                    panel[w * LANES + lane] = bits(load(row, 32 * w) > 0) | upper << 16
                else:
                    low, high = (
                        row[4 * w] | row[4 * w + 1] << 8,
                        row[4 * w + 2] | row[4 * w + 3] << 8,
                    )
                    panel[w * LANES + lane] = low | high << 16
    for i in range(0, p if by_columns else n, LANES):
        with_itself = with_zero = zero = vector(0, np.int32)
        for w in range(length):
            word = load(address(packed.words, i // LANES), w * LANES)
            with_itself = _add_products(with_itself, word, word, binary)
            with_zero = _add_products(with_zero, word, zero, binary)
        store(address(packed.norms, 0), i, with_itself + with_zero)
        store(address(packed.norms, 1), i, with_itself - with_zero)


@inner
def _store_distances(
    row: Pointer, j: int, norm: int, norms: Pointer, low: Vector, high: Vector
) -> None:
    # Intermediate values may wrap around; the squared distance itself fits.
    store(row, j, sqrt(vector(norm + load(norms, j) - 2 * low, np.float64)))
    store(row, j + LANES, sqrt(vector(norm + load(norms, j + LANES) - 2 * high, np.float64)))


@kernel
def _integer_bands(
    first: int, last: int, points: Observations, binary: bool, packed: Packed, distances: Array
) -> None:
    """Fill rows ``first:last`` of `distances`, four rows by 32 columns at a time, in registers."""
    count, end = points.size, LANES * _word_count(points.features, binary)
    words, own_norms, norms = packed.words, address(packed.norms, 0), address(packed.norms, 1)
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
                    a0, b0 = _add_products(a0, x0, a, binary), _add_products(b0, x0, b, binary)
                    a1, b1 = _add_products(a1, x1, a, binary), _add_products(b1, x1, b, binary)
                    a2, b2 = _add_products(a2, x2, a, binary), _add_products(b2, x2, b, binary)
                    a3, b3 = _add_products(a3, x3, a, binary), _add_products(b3, x3, b, binary)
                _store_distances(address(distances, i), j, own_norms[i], norms, a0, b0)
                _store_distances(address(distances, i + 1), j, own_norms[i + 1], norms, a1, b1)
                _store_distances(address(distances, i + 2), j, own_norms[i + 2], norms, a2, b2)
                _store_distances(address(distances, i + 3), j, own_norms[i + 3], norms, a3, b3)
            mirror_tile(distances, count, top, j)


_all_bands = in_pieces(_integer_bands)


@inner
def integer_distances(
    workers: Workers,
    points: Observations,
    codes: Array,
    span: float,
    packed: Packed,
    distances: Array,
) -> None:
    """Fill `distances` from the `codes` of the points, which run from 0 to `span`."""
    binary = span <= 1
    pack(points, codes, binary, packed)
    rows = rows_in_piece(points.size * (_word_count(points.features, binary) + 100) // 2)
    _all_bands(workers, points.size, rows, (points, binary, packed, distances))
