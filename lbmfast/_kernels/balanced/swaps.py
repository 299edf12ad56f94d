"""A Markov chain on a matrix's entries that keeps every degree and every block's count.

An entry has two *ends*, its row and its column. A swap exchanges two ends that lie in one cluster,
so that (a, b) and (c, d) become (a, d) and (c, b). It is refused if either new cell is taken or
missing. Each step is its own inverse, so the chain keeps the uniform law, and the same steps in
the opposite order run it backwards.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, inlined, inner, kernel
from ..random.permutation import Groups
from ..random.streams import Stream, random_bits
from ..simd.vectors import address, on_stack, prefetch

# Steps are prepared so many at a time, so that their waits for memory overlap.
_BATCH = 32
_batch_of_ends = on_stack(_BATCH)
_BITS_IN_CACHE = 2**22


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
    A run offers each end so many `steps` on average. A cluster's ends meet their partners in about
    so many `stretches` of neighbours in memory.
    """

    ends: Groups
    targets: Groups
    slots: Slots
    exclusive: bool
    steps: float
    stretches: int = 1024


@inner
def slot_of(slots: Slots, row: Array, column: Array) -> Array:
    """For one cell, or arrays of them. In a symmetric matrix the row is the larger index."""
    return ((row * slots.width + column) * slots.multiplier >> slots.shift) & slots.mask


@inlined
def _slot(slots: Slots, end: int, own: int, mate: int) -> int:
    """It takes no branch, since either is as likely as the other."""
    is_column = (mate - own) >> 63 & 1 ^ 1 if slots.symmetric else end & 1
    exchange = (own ^ mate) & -is_column
    return slot_of(slots, own ^ exchange, mate ^ exchange)


@inlined
def _is_set(bits: Pointer, slot: int) -> int:
    return bits[slot >> 3] >> (slot & 7) & 1


@inlined
def _flip(bits: Pointer, slot: int) -> None:
    bits[slot >> 3] ^= 1 << (slot & 7)


@inlined
def _ends_of(places: Pointer, end: int) -> tuple[Any, Any]:
    """Where an end's mate is, and where it is itself."""
    return np.int64(places[end ^ 1]), np.int64(places[end])


@inlined
def _fetch_bits(slots: Slots, places: Pointer, taken: Pointer, x: int, y: int) -> None:
    (a, b), (c, d) = _ends_of(places, x), _ends_of(places, y)
    prefetch(taken, _slot(slots, x, d, a) >> 3)
    prefetch(taken, _slot(slots, y, b, c) >> 3)
    prefetch(taken, _slot(slots, x, b, a) >> 3)
    prefetch(taken, _slot(slots, y, d, c) >> 3)


@inlined
def _swap(chain: Chain, places: Pointer, taken: Pointer, x: int, y: int) -> None:
    (a, b), (c, d) = _ends_of(places, x), _ends_of(places, y)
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
    a, b = _ends_of(places, x)
    slot = _slot(chain.slots, x, target, a)
    if _is_set(taken, slot):
        return
    if chain.exclusive:
        _flip(taken, slot)
        _flip(taken, _slot(chain.slots, x, b, a))
    places[x] = target


@kernel
def run_chain(chain: Chain, stream: Stream, backwards: bool, places: Array, taken: Array) -> None:
    """Offer steps to the ends of each cluster in turn. Updates the `places`, and `taken`.

    A swap keeps the law whichever partner it has, so a stretch of ends shares one random offset to
    its partners. A move keeps it only if its target is drawn afresh.
    """
    at, bits, clusters = address(places, 0), address(taken, 0), chain.ends.starts.size - 1
    ends = address(chain.ends.members, 0)
    own, others = _batch_of_ends(ends), _batch_of_ends(ends)
    for turn in range(clusters):
        k = clusters - 1 - turn if backwards else turn
        first, count = chain.ends.starts[k], chain.ends.starts[k + 1] - chain.ends.starts[k]
        is_free = chain.targets.starts[k + 1] > chain.targets.starts[k]
        group = chain.targets if is_free else chain.ends
        choices = address(group.members, group.starts[k])
        size, steps = group.starts[k + 1] - group.starts[k], math.ceil(chain.steps * count)
        length, stretch, offset = 1 if is_free else 1 + count // chain.stretches, -1, 0
        for done in range(0, steps, _BATCH):
            batch = min(_BATCH, steps - done)
            for t in range(batch):
                step = steps - 1 - done - t if backwards else done + t
                if step // length != stretch:
                    stretch = step // length
                    offset = random_bits(stream.generator, stream.state, 31) * size >> 31
                own[t], others[t] = ends[first + step % count], choices[(step + offset) % size]
            for t in range(batch if chain.slots.mask > _BITS_IN_CACHE and not is_free else 0):
                _fetch_bits(chain.slots, at, bits, own[t], others[t])
            for t in range(batch):
                if is_free:
                    _move(chain, at, bits, own[t], others[t])
                else:
                    _swap(chain, at, bits, own[t], others[t])
