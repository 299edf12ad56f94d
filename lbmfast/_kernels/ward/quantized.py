"""A float32 Gram product of real observations, from 16-bit integers, with bounds on its errors.

Observation i is centred, and scaled by a power of two so that no value exceeds 1. Each slab of
its features is then rounded to whole multiples of a step of its own, so an outlier costs the
others nothing. The rounded point y_i has exact integer products, at four times the speed of
float64 ones.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, Vector, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.lanes import transpose
from ..simd.products import pair_products
from ..simd.vectors import (
    LANES,
    address,
    advanced,
    floor,
    fma,
    load,
    load_upto,
    on_stack,
    prefetch,
    prefetch_far,
    sqrt,
    stack_tile,
    store,
    vector,
    where,
)
from .observations import Observations, central_observation
from .pieces import Workers, in_pieces, rows_in_piece

ROUNDING = 2.0**-24  # The largest relative error of one float32 operation.
# The rows of `bounds`. With x_i the point before rounding, and g_ij the computed product:
#   |x_i - y_i| <= error_i,   |y_i| <= radius_i,
#   |g_ij - y_i . y_j| <= drift_i radius_j + drift_j radius_i.
ERROR, RADIUS, DRIFT = range(3)

_SLAB = LANES * LANES
# A slab's norm, in steps. So every number fits in int16, and every product in int32.
_LENGTH = 32700.0
# No step or radius is less, so that what float32 loses by underflow is far below the bounds.
_LEAST = 2.0**-50
_MOST_ROWS = 128  # Their integers stay in the second-level cache while the others pass by.
_stack_slab = on_stack(_SLAB * LANES)


class Quantized(NamedTuple):
    """`words` is in the panels of `simd.products`, and `steps` is (slabs, observations).

    `rows` has each observation's values side by side: the matrix itself, or its transpose with
    columns of zeros added.
    """

    rows: Array
    words: Array
    steps: Array
    bounds: Array
    gram: Array


def quantized_shapes(count: int, features: int) -> tuple[tuple[int, int], tuple[int, int, int]]:
    """Those of `gram` and of `words`, which have four bytes to an element."""
    size, length = padded(count), (features + 1) // 2
    # An odd number of cache lines in a row spreads each column over all of the cache's sets.
    return (size, size | LANES), (size // LANES, length, LANES)


def allocate_quantized(count: int, features: int, rows: Array, block: Array) -> Quantized:
    """`gram` and then `words` take the start of a `block` of bytes, whatever it holds."""
    gram_shape, words_shape = quantized_shapes(count, features)
    gram = np.ndarray(gram_shape, np.float32, block)
    words = np.ndarray(words_shape, np.int32, block, gram.nbytes)
    steps = aligned((-(-features // _SLAB), len(gram)), np.float32)
    return Quantized(rows, words, steps, aligned((3, len(gram))), gram)


@kernel
def _transpose_rows(first: int, last: int, values: Array, rows: Array) -> None:
    """The last tiles overlap their neighbours, so both sides must be at least 8 long."""
    (n, p), stride = values.shape, rows.shape[1]
    for i in range(first, last):
        store(address(rows, i), stride - LANES, 0.0)
    for f in range(0, n, 8):
        for i in range(first, last, 8):
            top, left = min(f, n - 8), min(i, p - 8)
            transpose(
                advanced(address(values, top), left), p, advanced(address(rows, left), top), stride
            )


@inner
def _read_rows(
    values: Array, centre: int, unit: float, top: int, span: Span, slab: Pointer
) -> None:
    """Set vector f of `slab` to feature ``span[0] + f`` of the rows from `top` on, or else to 0."""
    (start, end), origin = span, address(values, centre)
    for lane in range(LANES):
        row = address(values, top + lane if top + lane < len(values) else centre)
        for f in range(start, end, LANES):
            prefetch_far(row, f + _SLAB), prefetch_far(row, f + _SLAB + 8)
            gap = load_upto(row, f, end, 0.0) - load_upto(origin, f, end, 0.0)
            store(slab, (f - start + lane) * LANES, gap * unit)
    for f in range(0, end - start, LANES):
        transpose(advanced(slab, f * LANES), LANES, advanced(slab, f * LANES), LANES)


@inner
def _read_columns(
    values: Array, centre: int, unit: float, top: int, span: Span, slab: Pointer
) -> None:
    """`_read_rows` for columns."""
    start, end = span
    for f in range(start, end):
        row = address(values, f)
        prefetch_far(row, top + 2 * LANES), prefetch_far(row, top + 2 * LANES + 8)
        gap = load_upto(row, top, values.shape[1], row[centre]) - row[centre]
        store(slab, (f - start) * LANES, gap * unit)
    if (end - start) & 1:
        store(slab, (end - start) * LANES, 0.0)


@inner
def _round_slab(slab: Pointer, length: int, words: Pointer) -> tuple[Vector, Vector, Vector]:
    """Fill so many of a panel's words. Returns the steps, and the squared norms and errors."""
    evens = odds = misses = vector(0.0, np.float32)
    for w in range(0, length * LANES, LANES):
        x, y = load(slab, 2 * w), load(slab, 2 * w + LANES)
        evens, odds = fma(x, x, evens), fma(y, y, odds)
    step = sqrt(evens + odds) / _LENGTH
    step = where(step > _LEAST, step, _LEAST)
    for w in range(0, length * LANES, LANES):
        x, y = load(slab, 2 * w) * (1.0 / step), load(slab, 2 * w + LANES) * (1.0 / step)
        low, high = floor(x + 0.5), floor(y + 0.5)
        misses += fma(x - low, x - low, (y - high) * (y - high))
        store(words, w, (vector(low, np.int32) & 0xFFFF) + vector(high, np.int32) * 65536)
    wide = vector(step, np.float64)
    return step, vector(evens + odds, np.float64), wide * wide * vector(misses, np.float64)


@kernel
def _round_rows(
    first: int, last: int, points: Observations, centre: int, unit: float, space: Quantized
) -> None:
    """Fill the words, steps and bounds of observations ``first:last``."""
    error, radius = address(space.bounds, ERROR), address(space.bounds, RADIUS)
    slab, slabs = _stack_slab(address(space.steps, 0)), len(space.steps)
    for top in range(first, last, LANES):
        store(error, top, 0.0), store(radius, top, 0.0)
    panels = (last - first + LANES - 1) // LANES
    for turn in range(panels * slabs):  # In the order of memory.
        panel, k = (turn % panels, turn // panels) if points.by_columns else divmod(turn, slabs)
        top, span = first + panel * LANES, (k * _SLAB, min((k + 1) * _SLAB, points.features))
        if points.by_columns:
            _read_columns(points.values, centre, unit, top, span, slab)
        else:
            _read_rows(points.values, centre, unit, top, span, slab)
        words = _words_from(space.words, top, span[0] // 2)
        step, norms, misses = _round_slab(slab, (span[1] - span[0] + 1) // 2, words)
        store(address(space.steps, k), top, step)
        store(radius, top, load(radius, top) + norms), store(error, top, load(error, top) + misses)
    for i in range(first, last):
        # 1.001 covers the float32 sums, and three roundings came before the misses were taken.
        norm = 1.001 * math.sqrt(radius[i]) + _LEAST
        error[i] = 1.001 * math.sqrt(error[i]) + 4 * ROUNDING * norm
        radius[i] = norm + error[i]
        # A slab's product is rounded three times, and the sum once more for each slab.
        address(space.bounds, DRIFT)[i] = (slabs + 4) / 2 * ROUNDING * radius[i]


@inner
def _words_from(words: Array, observation: int, word: int) -> Pointer:
    return advanced(address(words, observation // LANES), word * LANES)


@kernel
def _multiply_rows(first: int, last: int, space: Quantized) -> None:
    """Fill rows ``first:last`` of the lower triangle, and their mirror image."""
    words, gram, stride = space.words, space.gram, space.gram.shape[1]
    length = words.shape[1]
    products = stack_tile(address(words, 0)), stack_tile(address(words, 0))
    sums = stack_tile(address(gram, 0)), stack_tile(address(gram, 0))
    for left in range(0, last, LANES):
        for top in range(max(first, left), last, 2 * LANES):
            panels = 1 + (top + LANES < last)
            tops = top, top + (panels - 1) * LANES
            for k in range(panels):
                for i in range(LANES):
                    store(sums[k], i * LANES, 0.0)
                    prefetch(address(gram, tops[k] + i), left)
                    prefetch(address(gram, left + i), tops[k])
            for w in range(0, length, _SLAB // 2):
                others = _words_from(words, tops[0], w), _words_from(words, tops[1], w)
                count, steps = min(_SLAB // 2, length - w), address(space.steps, w // (_SLAB // 2))
                pair_products(_words_from(words, left, w), others, count, int(_LENGTH), products)
                for k in range(panels):
                    for i in range(LANES):
                        product = vector(load(products[k], i * LANES), np.float32)
                        scale = steps[left + i] * load(steps, tops[k])
                        store(sums[k], i * LANES, fma(product, scale, load(sums[k], i * LANES)))
            for k in range(panels):
                for i in range(LANES):
                    store(address(gram, left + i), tops[k], load(sums[k], i * LANES))
                transpose(sums[k], LANES, advanced(address(gram, tops[k]), left), stride)


_transpose_all, _round_all, _multiply_all = map(
    in_pieces, (_transpose_rows, _round_rows, _multiply_rows)
)


@inner
def quantize(workers: Workers, points: Observations, unit: float, room: Quantized) -> Quantized:
    """The points times `unit`, in the arrays of `room`."""
    rows = room.rows if points.by_columns else points.values
    space = Quantized(rows, room.words, room.steps, room.bounds, room.gram)
    piece = rows_in_piece(64 * points.features)
    _round_all(workers, points.size, piece, (points, central_observation(points), unit, space))
    piece = min(_MOST_ROWS, rows_in_piece(points.size * points.features // 8))
    _multiply_all(workers, points.size, piece, (space,))
    if points.by_columns:  # Only now, since the copy overwrites the words.
        _transpose_all(workers, points.size, np.int64(_MOST_ROWS), (points.values, rows))
    return space
