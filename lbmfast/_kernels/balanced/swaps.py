"""A Markov chain on a matrix's entries that keeps every degree and every block's count.

An entry has two *ends*, its row and its column. A swap exchanges two ends that lie in one cluster,
so that (a, b) and (c, d) become (a, d) and (c, b). It is refused if either new cell is taken or
missing. Each step is its own inverse, so the chain keeps the uniform law, and the same steps in
the opposite order run it backwards.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, inlined, inner, kernel
from ..random.permutation import Groups
from ..random.streams import Stream, random_bits
from ..simd.vectors import address, where


class Slots(NamedTuple):
    """Gives each cell a bit: ``(number of the cell * multiplier >> shift) & mask``.

    In a large matrix many cells share one. An entry that shares its bit with another never moves,
    and no step makes two share one, so the chain stays reversible.
    """

    width: int
    multiplier: int
    shift: int
    mask: int
    symmetric: bool


class Chain(NamedTuple):
    """`ends` has the ends that move, by cluster: end 2e is entry e's row, and 2e + 1 its column.

    On a side without effects, an end is not swapped but goes to any of its cluster's `targets`.
    Other clusters have no targets. Unless the entries are `exclusive`, they may pile up in a cell.
    """

    ends: Groups
    targets: Groups
    slots: Slots
    exclusive: bool
    sweeps: int


@inner
def slot_of(slots: Slots, row: Array, column: Array) -> Array:
    """For one cell, or arrays of them. In a symmetric matrix the row is the larger index."""
    return ((row * slots.width + column) * slots.multiplier >> slots.shift) & slots.mask


@inlined
def _slot(slots: Slots, end: int, own: int, mate: int) -> int:
    is_column = mate > own if slots.symmetric else end & 1 == 1
    return slot_of(slots, where(is_column, mate, own), where(is_column, own, mate))


@inlined
def _is_set(bits: Pointer, slot: int) -> int:
    return bits[slot >> 3] >> (slot & 7) & 1


@inlined
def _flip(bits: Pointer, slot: int) -> None:
    bits[slot >> 3] ^= 1 << (slot & 7)


@inlined
def _pick(members: Pointer, first: int, count: int, stream: Stream) -> int:
    return members[first + (random_bits(stream.generator, stream.state, 31) * count >> 31)]


@inlined
def _swap(chain: Chain, places: Pointer, taken: Pointer, x: int, y: int) -> None:
    a, b = np.int64(places[x ^ 1]), np.int64(places[x])
    c, d = np.int64(places[y ^ 1]), np.int64(places[y])
    first, second = _slot(chain.slots, x, d, a), _slot(chain.slots, y, b, c)
    if _is_set(taken, first) | _is_set(taken, second):
        return
    if chain.exclusive:
        if first == second:
            return
        _flip(taken, first)
        _flip(taken, second)
        _flip(taken, _slot(chain.slots, x, b, a))
        _flip(taken, _slot(chain.slots, y, d, c))
    places[x], places[y] = d, b


@inlined
def _move(chain: Chain, places: Pointer, taken: Pointer, x: int, target: int) -> None:
    a, b = np.int64(places[x ^ 1]), np.int64(places[x])
    slot = _slot(chain.slots, x, target, a)
    if _is_set(taken, slot):
        return
    if chain.exclusive:
        _flip(taken, slot)
        _flip(taken, _slot(chain.slots, x, b, a))
    places[x] = target


@kernel
def run_chain(chain: Chain, stream: Stream, backwards: bool, places: Array, taken: Array) -> None:
    """Offer each end a step in each sweep. Updates the entries' `places`, and `taken`."""
    ends, targets = address(chain.ends.members, 0), address(chain.targets.members, 0)
    at, bits, clusters = address(places, 0), address(taken, 0), chain.ends.starts.size - 1
    for turn in range(chain.sweeps * clusters):
        k = clusters - 1 - turn % clusters if backwards else turn % clusters
        first, count = chain.ends.starts[k], chain.ends.starts[k + 1] - chain.ends.starts[k]
        first_target = chain.targets.starts[k]
        target_count = chain.targets.starts[k + 1] - first_target
        for t in range(count):
            x = np.int64(ends[first + (count - 1 - t if backwards else t)])
            if target_count:
                _move(chain, at, bits, x, _pick(targets, first_target, target_count, stream))
            else:
                _swap(chain, at, bits, x, _pick(ends, first, count, stream))
