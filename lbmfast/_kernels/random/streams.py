"""Numbered random streams that a kernel can switch between without the GIL.

Stream i is NumPy's SFC64 generator, with block i of NumPy's counter-based Philox generator as its
state. It therefore depends on the key and on i alone.
"""

import ctypes
from typing import NamedTuple

import numpy as np

from ..compiler.generators import declare_source
from ..compiler.jit import Array, inner, kernel


class Stream(NamedTuple):
    """A generator, and a view of the four words of its state."""

    generator: np.random.Generator
    state: Array


class AnyGenerator(NamedTuple):
    """A caller's generator, whose state kernels cannot see."""

    generator: np.random.Generator
    state: None = None


Source = Stream | AnyGenerator
declare_source(Stream, has_state=True)
declare_source(AnyGenerator, has_state=False)


def allocate_stream() -> Stream:
    source = np.random.SFC64(0)
    state = np.ctypeslib.as_array((ctypes.c_uint64 * 4).from_address(source.ctypes.state_address))
    if not np.array_equal(state, source.state["state"]["state"]):
        raise RuntimeError(f"NumPy {np.__version__} lays out SFC64's state in an unknown way")
    return Stream(np.random.Generator(source), state)


def stream_states(key: int, first: int, last: int) -> Array:
    """The starting states of streams ``first:last``, one in each row."""
    return np.random.Philox(key, counter=first).random_raw((last - first, 4))


@kernel
def switch(stream: Stream, states: Array, row: int) -> None:
    """Put the stream into the state ``states[row]``."""
    for word in range(4):
        stream.state[word] = states[row, word]


@inner
def next_state(
    a: np.uint64, b: np.uint64, c: np.uint64, counter: np.uint64
) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """One step of SFC64. The random word that a state gives is ``a + b + counter``."""
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    first, second = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    return first, second, rotated + a + b + counter, counter + np.uint64(1)


@inner
def random_bits(generator: np.random.Generator, state: Array | None, count: int) -> int:
    """The first bits of ``generator.random()``, without the call if the `state` is in view."""
    if state is None:  # Settled at compilation.
        return int(generator.random() * (1 << count))
    a, b, c, counter = state[0], state[1], state[2], state[3]
    state[0], state[1], state[2], state[3] = next_state(a, b, c, counter)
    return int(np.int64((a + b + counter) >> np.uint64(64 - count)))
