"""Drawing binary cells a vector at a time. They are the cells that `counts` would draw."""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, implements, inlined, inner
from ..simd.lanes import pick, picks_quickly
from ..simd.vectors import (
    LANES,
    address,
    bits,
    first_lane,
    load,
    load_upto,
    stack_tile,
    store_upto,
    vector,
    where,
)
from .counts import PER_WORD, SLICE_BITS, SLICES, Counts, count_sampler, draw_group
from .sampling import draw_cells
from .streams import Source, advance

# A word's slices are held three in one int32 and two in the next. These are the places and shifts
# of the cells of LANES words, with each vector's places counted from the first that it needs.
_WORDS, _STEPS = np.divmod(np.arange(PER_WORD * LANES, dtype=np.int32).reshape(-1, LANES), PER_WORD)
_PLACES, _SHIFTS = 2 * (_WORDS - _WORDS[:, :1]) + _STEPS // 3, _STEPS % 3 * SLICE_BITS


class Coins(NamedTuple):
    """In block (k, h), slice s gives 1 if 2 s + 1 exceeds ``cuts[k, h]``, and is open if equal."""

    counts: Counts
    cuts: Array


def coin_sampler(means: Array) -> Coins:
    counts = count_sampler(means, lambda mean: np.array([1 - mean, 1.0]))
    zeros = (1 - means) * SLICES
    return Coins(counts, (np.floor(zeros) + np.ceil(zeros)).astype(np.int32, order="C"))


@inlined
def _toss(halves: Pointer, v: int, cuts: Any, labels: Pointer, j: int, p: int, row: Pointer) -> int:
    """Write vector v of a block, whose first column is j. Returns the lanes that are open."""
    own = load(halves, 2 * (v * LANES // PER_WORD))
    slices = pick(own, load(address(_PLACES, v), 0)) >> load(address(_SHIFTS, v), 0)
    odd = (slices & SLICES - 1) * 2 + 1
    cut = pick(cuts, vector(load_upto(labels, j, p, 0), np.int32))
    store_upto(row, j, p, where(odd > cut, vector(1.0, row), 0.0))
    return bits(odd == cut) & (1 << min(p - j, LANES)) - 1


@inner
def _draw_settled(
    state: Array | None, cuts: Array, k: int, columns: Array, start: int, row: Pointer
) -> int:
    """Draw from column `start` on, and stop before the first word that leaves a cell open."""
    if state is None:  # Settled at compilation.
        return start
    p, labels, halves = columns.size, address(columns, 0), stack_tile(address(cuts, 0))
    table = load_upto(address(cuts, k), 0, cuts.shape[1], 0)
    while start < p:
        words, opening = min(LANES, (p - start + PER_WORD - 1) // PER_WORD), p
        a, b, c, counter = state[0], state[1], state[2], state[3]
        for w in range(words):
            randomness = (a + b + counter) >> np.uint64(64 - PER_WORD * SLICE_BITS)
            halves[2 * w], halves[2 * w + 1] = randomness, randomness >> np.uint64(3 * SLICE_BITS)
            a, b, c, counter = advance(a, b, c, counter)
        for v in range(PER_WORD):
            j = start + v * LANES
            if j < opening:
                lanes = _toss(halves, v, table, labels, j, p, row)
                opening = j + first_lane(lanes) if lanes else opening
        if opening < p:
            words = (opening - start) // PER_WORD
            a, b, c, counter = state[0], state[1], state[2], state[3]
            for _ in range(words):
                a, b, c, counter = advance(a, b, c, counter)
        state[0], state[1], state[2], state[3] = a, b, c, counter
        start += words * PER_WORD
        if opening < p:
            break
    return start


@implements(draw_cells, Coins)
def _draw(coins: Coins, source: Source, rows: Array, columns: Array, out: Array) -> None:
    if coins.cuts.shape[1] > LANES or not picks_quickly():
        draw_cells(coins.counts, source, rows, columns, out)
        return
    for i in range(rows.size):
        row, start = address(out, i), 0
        while start < columns.size:
            start = _draw_settled(source.state, coins.cuts, rows[i], columns, start, row)
            if start < columns.size:
                draw_group(coins.counts, source, rows[i], columns, start, row)
                start += PER_WORD
