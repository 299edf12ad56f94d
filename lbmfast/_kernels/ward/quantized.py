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
from .observations import central_observation, observations
from .pieces import Workers, in_pieces, rows_in_piece

ROUNDING = 2.0**-24  # The largest relative error of one float32 operation.
# The rows of `bounds`. With x_i the point before rounding, and g_ij the computed product:
#   |x_i - y_i| <= error_i,   |y_i| <= radius_i,
#   |g_ij - y_i . y_j| <= drift_i radius_j + drift_j radius_i.
ERROR, RADIUS, DRIFT = range(3)

_SLAB = LANES * LANES
# A slab's norm, in steps. So every number fits in int16, and every product in int32.
_LENGTH = 32700.0
# The least step and radius. What float32 loses by underflow is then far below the bounds.
_LEAST = 2.0**-50
_MOST_ROWS = 128  # Their integers stay in the second-level cache while the others pass by.
_stack_slab = on_stack(_SLAB * LANES)


class Quantized(NamedTuple):
    """`words` is in the panels of `simd.products`, and `steps` is (slabs, observations)."""

    words: Array
    steps: Array
    bounds: Array
    gram: Array


def quantized_shapes(count: int, features: int) -> tuple[tuple[int, int], tuple[int, int, int]]:
    """The shapes of `gram` and of `words`, which have four bytes to an element."""
    size, length = padded(count), (features + 1) // 2
    # An odd number of cache lines in a row spreads each column over all of the cache's sets.
    return (size, size | LANES), (size // LANES, length, LANES)


def allocate_quantized(count: int, features: int, block: Array) -> Quantized:
    """`gram` and then `words` take the start of a `block` of bytes, whatever it holds."""
    gram_shape, words_shape = quantized_shapes(count, features)
    gram = np.ndarray(gram_shape, np.float32, block)
    words = np.ndarray(words_shape, np.int32, block, gram.nbytes)
    steps = aligned((-(-features // _SLAB), len(gram)), np.float32)
    return Quantized(words, steps, aligned((3, len(gram))), gram)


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
def _round_slab(slab: Pointer, length: int, words: Pointer) -> tuple[Vector, Vector, Vector]:
    """Fill so many of a panel's words. Returns the steps, and the squared norms and errors."""
    evens = odds = errors = vector(0.0, np.float32)
    for w in range(0, length * LANES, LANES):
        x, y = load(slab, 2 * w), load(slab, 2 * w + LANES)
        evens, odds = fma(x, x, evens), fma(y, y, odds)
    step = sqrt(evens + odds) / _LENGTH
    step = where(step > _LEAST, step, _LEAST)
    for w in range(0, length * LANES, LANES):
        x, y = load(slab, 2 * w) * (1.0 / step), load(slab, 2 * w + LANES) * (1.0 / step)
        low, high = floor(x + 0.5), floor(y + 0.5)
        errors += fma(x - low, x - low, (y - high) * (y - high))
        store(words, w, (vector(low, np.int32) & 0xFFFF) + vector(high, np.int32) * 65536)
    wide = vector(step, np.float64)
    return step, vector(evens + odds, np.float64), wide * wide * vector(errors, np.float64)


@kernel
def _round_rows(
    first: int, last: int, rows: Array, centre: int, unit: float, space: Quantized
) -> None:
    """Fill the words, steps and bounds of observations ``first:last``."""
    error, radius = address(space.bounds, ERROR), address(space.bounds, RADIUS)
    slab, slabs = _stack_slab(address(space.steps, 0)), len(space.steps)
    for top in range(first, last, LANES):
        norms = errors = vector(0.0, np.float64)
        for k in range(slabs):
            start, end = k * _SLAB, min((k + 1) * _SLAB, rows.shape[1])
            _read_rows(rows, centre, unit, top, (start, end), slab)
            words = _words_from(space.words, top, start // 2)
            step, slab_norms, slab_errors = _round_slab(slab, (end - start + 1) // 2, words)
            store(address(space.steps, k), top, step)
            norms, errors = norms + slab_norms, errors + slab_errors
        store(radius, top, norms), store(error, top, errors)
    for i in range(first, last):
        # 1.001 covers the float32 sums, and three roundings came before the errors were taken.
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


_round_all, _multiply_all = in_pieces(_round_rows), in_pieces(_multiply_rows)


@inner
def quantize(workers: Workers, rows: Array, unit: float, out: Quantized) -> None:
    """Overwrite `out` with the product and the bounds of these observations times `unit`."""
    count, features = rows.shape
    centre = central_observation(observations(rows, np.False_))
    _round_all(workers, count, rows_in_piece(64 * features), (rows, centre, unit, out))
    _multiply_all(workers, count, min(_MOST_ROWS, rows_in_piece(rows.size // 8)), (out,))
