"""Setting up the chain of swaps for some entries."""

import math

import numpy as np

from ..._kernels.balanced.swaps import Chain, Slots, slot_of
from ..._kernels.compiler.jit import Array
from ..._kernels.random.permutation import Groups
from ..blocks import Blocks
from ..effects.fit import Sides
from .entries import Entries

# With so many bits for each entry, about one entry in that many shares its bit and cannot move.
_BITS_PER_ENTRY, _FEWEST_BITS = 16, 2**18
_GOLDEN_RATIO = 0x9E3779B97F4A7C15 - 2**64  # Fibonacci hashing, as a signed number.
# The steps that a run should take for each end, and the most that it may offer. A step moves two
# ends, and two runs lie between the data and a draw, so about one end in twenty keeps its place.
_STEPS_TAKEN, _MOST_STEPS = 0.6, 8


def chain_of(
    blocks: Blocks,
    entries: Entries,
    missing: Entries,
    sides: Sides,
    symmetric: bool,
    piles_up: bool,
) -> tuple[Chain, Array]:
    """The chain for these free cells, and the bits that they take."""
    slots = _slots(blocks.matrix.shape, entries.rows.size + missing.rows.size, symmetric)
    taken, moves = _occupy(slots, entries, missing, piles_up)
    # A swap needs two vacant cells, so crowded blocks need more steps.
    filled = entries.block_sums(blocks.pair)
    filled = filled + filled.T if symmetric else filled
    vacant = (blocks.counts - (not piles_up) * filled) / np.outer(*map(np.bincount, blocks.labels))
    acceptance = np.vdot(filled, vacant**2) / max(filled.sum(), 1)
    steps = _STEPS_TAKEN / max(acceptance, _STEPS_TAKEN / _MOST_STEPS)
    ends, targets = _clusters(blocks, entries, moves, sides, symmetric)
    return Chain(ends, targets, slots, not piles_up, steps), taken


def _slots(shape: tuple[int, int], entries: int, symmetric: bool) -> Slots:
    """A bit for each cell, unless that takes far more than the entries do."""
    bits = max(_BITS_PER_ENTRY * entries, _FEWEST_BITS).bit_length()
    if (exact := math.prod(shape).bit_length()) <= bits:
        return Slots(shape[1], 1, 0, 2**exact - 1, symmetric)
    return Slots(shape[1], _GOLDEN_RATIO, 64 - bits, 2**bits - 1, symmetric)


def _occupy(
    slots: Slots, entries: Entries, missing: Entries, piles_up: bool
) -> tuple[Array, Array]:
    """The bits that bar a step, and whether each entry is clear of all other such cells."""
    ends = np.concatenate([entries[:2], missing[:2]], axis=1, dtype=np.int64)
    places = slot_of(slots, *((ends.max(axis=0), ends.min(axis=0)) if slots.symmetric else ends))
    count = entries.rows.size
    barring = np.sort(places[count * piles_up :])
    shared = barring if piles_up else barring[1:][barring[1:] == barring[:-1]]
    is_stuck = _bits(slots, shared)[places[:count] >> 3] >> (places[:count] & 7) & 1
    return _bits(slots, barring), is_stuck == 0


def _bits(slots: Slots, places: Array) -> Array:
    result = np.zeros(slots.mask // 8 + 1, np.uint8)
    np.bitwise_or.at(result, places >> 3, (1 << (places & 7)).astype(np.uint8))
    return result


def _clusters(
    blocks: Blocks, entries: Entries, moves: Array, sides: Sides, symmetric: bool
) -> tuple[Groups, Groups]:
    """The chain's ends and targets. Unless they are shared, the columns' clusters come second."""
    K, H = blocks.pair
    labels = blocks.labels[0], blocks.labels[1] + K * (not symmetric)

    def grouped(members: Array, clusters: Array) -> Groups:
        sizes = np.bincount(clusters, minlength=K + H)
        order = np.argsort(clusters.astype(np.min_scalar_type(K + H)), kind="stable")
        return Groups(members[order], np.append(0, sizes.cumsum()))

    # An entry's two ends lie far apart, or a stretch would swap both and so change nothing.
    ends = np.add.outer([0, 1], 2 * np.flatnonzero(moves)).ravel()
    of_ends = np.column_stack([labels[0][entries.rows], labels[1][entries.columns]]).take(ends)
    is_target = np.repeat(np.logical_not(sides), blocks.matrix.shape)
    indices = np.concatenate([np.arange(size) for size in blocks.matrix.shape])
    return grouped(ends, of_ends), grouped(indices[is_target], np.concatenate(labels)[is_target])
