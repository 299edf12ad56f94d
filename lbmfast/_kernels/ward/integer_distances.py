"""Exact squared distances between rows or columns of small integers."""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.lanes import transpose
from ..simd.products import bit_products, byte_products, largest_byte, pair_products
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    bits,
    load,
    prefetch_far,
    stack_tile,
    store,
    vector,
)
from ..storage.dense import UINT8, Storage
from .observations import Observations
from .pieces import Workers, in_pieces, rows_in_piece
from .square import BAND, half_of, integer_row

Pointers = tuple[Pointer, ...]


class Packed(NamedTuple):
    """The observations in the panels of `simd.products`, and their squared norms."""

    words: Array
    norms: Array


def allocate_packed(count: int, features: int, binary: bool) -> Packed:
    size, capacity = padded(count), -(-features // (32 if binary else 2))
    words = aligned((size // LANES, capacity, LANES), np.int32, zeroed=False)
    return Packed(words, aligned((size,), np.int32))


@inner
def has_integer_path(storage: Storage, features: int) -> bool:
    """Whether every squared distance is an integer that fits in int32."""
    return storage.kind == UINT8 and storage.span**2 * features < 2.0**31


@inner
def _packing(span: float, features: int) -> tuple[int, int]:
    """The bits that a value takes, and the words that an observation takes."""
    width = 1 if span <= 1 else 8 if span <= largest_byte() else 16
    return width, (features * width + 31) >> 5


@inner
def _multiply(own: Pointer, others: Pointers, span: float, length: int, tiles: Pointers) -> None:
    if span <= 1:
        bit_products(own, others, length, 1, tiles)
    elif span <= largest_byte():
        byte_products(own, others, length, int(span), tiles)
    else:
        pair_products(own, others, length, int(span), tiles)


@inner
def _row_word(row: Pointer, w: int, width: int, features: int) -> int:
    if width == 1:
        upper = bits(load(row, 32 * w + LANES) > 0) if 32 * w + LANES < features else 0
        return bits(load(row, 32 * w) > 0) | upper << 16
    if width == 8:
        return row[4 * w] | row[4 * w + 1] << 8 | row[4 * w + 2] << 16 | row[4 * w + 3] << 24
    return row[2 * w] | row[2 * w + 1] << 16


@kernel
def pack(points: Observations, uint8: Array, span: float, packed: Packed) -> None:
    """Pack the rows, or the columns, of `uint8`, whose rows are padded with zeros."""
    count, features = points.size, points.features
    width, length = _packing(span, features)
    if points.by_columns:
        per_word = 32 // width
        for w in range(length):
            for j in range(0, count, LANES):
                word = vector(0, np.int32)
                for i in range(w * per_word, min((w + 1) * per_word, features)):
                    word = (word << width) + vector(load(address(uint8, i), j), np.int32)
                store(address(packed.words, j // LANES), w * LANES, word)
    else:
        for i in range(count):
            row, panel, lane = address(uint8, i), address(packed.words, i // LANES), i % LANES
            for w in range(length):
                panel[w * LANES + lane] = _row_word(row, w, width, features)
    tile = stack_tile(address(packed.words, 0))
    for top in range(0, count, LANES):
        panel = address(packed.words, top // LANES)
        _multiply(panel, (panel,), span, length, (tile,))
        for lane in range(LANES):
            packed.norms[top + lane] = tile[lane * (LANES + 1)]


@kernel
def _integer_bands(
    first: int, last: int, points: Observations, span: float, packed: Packed, integers: Array
) -> None:
    """Fill rows ``first:last`` of the lower triangle, and their mirror image."""
    length, half = _packing(span, points.features)[1], half_of(points.size)
    norms, words, stride = address(packed.norms, 0), packed.words, integers.shape[1]
    tiles = stack_tile(norms), stack_tile(norms)
    for band in range(first, last, BAND):
        end = min(band + BAND, last)
        others = address(words, band // LANES), address(words, (end - 1) // LANES)
        for left in range(0, end, LANES):
            for top in range(max(band, left), end, LANES):
                above = advanced(integer_row(integers, half, left), top)
                below = advanced(integer_row(integers, half, top), left)
                for i in range(LANES):
                    prefetch_far(above, i * stride), prefetch_far(below, i * stride)
            _multiply(address(words, left // LANES), others, span, length, tiles)
            for top in range(max(band, left), end, LANES):
                tile = tiles[int(top > band)]
                above = advanced(integer_row(integers, half, left), top)
                below = advanced(integer_row(integers, half, top), left)
                for i in range(LANES):
                    # The terms may wrap around; the squared distance itself fits.
                    squares = norms[left + i] + load(norms, top) - 2 * load(tile, i * LANES)
                    store(tile, i * LANES, squares)
                    store(above, i * stride, squares)
                transpose(tile, LANES, below, stride)


_all_bands = in_pieces(_integer_bands)


@inner
def integer_distances(
    workers: Workers,
    points: Observations,
    uint8: Array,
    span: float,
    packed: Packed,
    integers: Array,
) -> None:
    """Fill the square's `integers` from the matrix's `uint8` copy, whose largest is `span`."""
    pack(points, uint8, span, packed)
    rows = rows_in_piece(points.size * (points.features // (64 if span <= 1 else 8) + 50))
    _all_bands(workers, points.size, rows, (points, span, packed, integers))
