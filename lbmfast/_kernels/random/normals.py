"""The normal numbers that NumPy's generator would draw, from Marsaglia and Tsang's ziggurat.

All but about one in a hundred come from a single word. That case is inlined here, without a
branch on the sign and, for a stream, without a call.
"""

import math

import numpy as np

from ..compiler.generators import (
    LAYER_BOUNDS,
    LAYER_HEIGHTS,
    LAYER_SCALES,
    TAIL_SCALE,
    TAIL_START,
    next_uint64,
)
from ..compiler.jit import Array, Pointer, inner
from ..simd.vectors import address
from .streams import next_state

_BOUNDS = LAYER_BOUNDS.astype(np.int64)
_SIGNED_SCALES = np.concatenate((LAYER_SCALES, -LAYER_SCALES))


@inner
def _candidate(word: np.uint64) -> tuple[float, bool]:
    """A word's point, and whether it lies in the part of its layer that is under the curve."""
    magnitude = np.int64(word >> np.uint64(9)) & (2**52 - 1)
    point = magnitude * _SIGNED_SCALES[word & np.uint64(0x1FF)]
    return point, magnitude < _BOUNDS[word & np.uint64(0xFF)]


@inner
def _finish_draw(generator: np.random.Generator, word: np.uint64, z: float) -> float:
    """Finish a draw whose first word left the point `z` in doubt."""
    while word & np.uint64(0xFF):
        layer = np.int64(word & np.uint64(0xFF))
        low, high = LAYER_HEIGHTS[layer], LAYER_HEIGHTS[layer - 1]
        if (high - low) * generator.random() + low < math.exp(-0.5 * z * z):
            return z
        word = next_uint64(generator.bit_generator)
        z, inside = _candidate(word)
        if inside:
            return z
    excess = depth = 0.0  # The lowest layer stands for the tail.
    while 2 * depth <= excess * excess:
        excess = -TAIL_SCALE * math.log1p(-generator.random())
        depth = -math.log1p(-generator.random())
    return -(TAIL_START + excess) if word & np.uint64(1 << 17) else TAIL_START + excess


@inner
def fill_normals(
    generator: np.random.Generator,
    state: Array | None,
    laws: tuple[Pointer, Pointer],
    columns: Array,
    out: Pointer,
) -> None:
    """Draw a cell for each of the labels `columns`, which index the means and stds in `laws`.

    `state` is a view of the generator's own if that is an SFC64, and else None.
    """
    (means, stds), labels, count = laws, address(columns, 0), columns.size
    if state is None:  # Settled at compilation.
        for j in range(count):
            word = next_uint64(generator.bit_generator)
            z, inside = _candidate(word)
            if not inside:
                z = _finish_draw(generator, word, z)
            out[j] = means[labels[j]] + stds[labels[j]] * z
        return
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for j in range(count):
        word = a + b + counter
        a, b, c, counter = next_state(a, b, c, counter)
        z, inside = _candidate(word)
        if not inside:
            state[0], state[1], state[2], state[3] = a, b, c, counter
            z = _finish_draw(generator, word, z)
            a, b, c, counter = state[0], state[1], state[2], state[3]
        out[j] = means[labels[j]] + stds[labels[j]] * z
    state[0], state[1], state[2], state[3] = a, b, c, counter
