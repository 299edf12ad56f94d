"""The normal numbers that NumPy's generator would draw, with a stream's steps inlined.

All but about one in a hundred come from a single word, by the quick case of the ziggurat. For the
others the generator itself takes over, from the state before that word.
"""

from typing import Any

import numpy as np
from numba.np.random._constants import ki_double, wi_double

from ..machine.jit import Array, Pointer, inner
from ..machine.simd import address
from .streams import advance

# For each layer: the magnitude below which a draw is accepted, and its scale with either sign.
_BOUNDS, _SCALES = ki_double.astype(np.int64), np.concatenate((wi_double, -wi_double))


@inner
def fill_normals(
    generator: Any, state: Array | None, laws: tuple[Pointer, Pointer], columns: Array, out: Pointer
) -> None:
    """Draw a cell for each of the labels `columns`, which index the means and stds in `laws`.

    `state` is a view of the generator's own if that is an SFC64, and else None.
    """
    (means, stds), labels, count = laws, address(columns, 0), columns.size
    if state is None:  # Settled at compilation.
        for j in range(count):
            out[j] = means[labels[j]] + stds[labels[j]] * generator.standard_normal()
        return
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for j in range(count):
        word = a + b + counter
        magnitude = np.int64(word >> np.uint64(9)) & (2**52 - 1)
        if magnitude < _BOUNDS[word & np.uint64(0xFF)]:
            z = magnitude * _SCALES[word & np.uint64(0x1FF)]
            a, b, c, counter = advance(a, b, c, counter)
        else:
            state[0], state[1], state[2], state[3] = a, b, c, counter
            z = generator.standard_normal()
            a, b, c, counter = state[0], state[1], state[2], state[3]
        out[j] = means[labels[j]] + stds[labels[j]] * z
    state[0], state[1], state[2], state[3] = a, b, c, counter
