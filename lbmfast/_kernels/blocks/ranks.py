"""Replacing each cell by the normal quantile of its rank within its block."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, Span, inner, kernel
from ..random.streams import Stream, switch
from ..simd.vectors import LANES, address, advanced, fma, load_upto, total, vector
from ..storage.dense import Summary

# An item packs a key of three digits above the cell's position among those of its block.
POSITION_BITS, _WIDEST_DIGIT = 31, 11
_POSITION = 2**POSITION_BITS - 1
_FEWEST_FOR_DIGITS = 48

# Wichura's algorithm AS 241 (1988): the numerators and denominators of the normal quantile
# function near its centre and in its tails, highest power first. They hold down to 1.4e-11.
# fmt: off
_CENTRE = (
    (2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4,
     4.5921953931549871457e4, 1.3731693765509461125e4, 1.9715909503065514427e3,
     1.3314166789178437745e2, 3.3871328727963666080),
    (5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4,
     2.1213794301586595867e4, 5.3941960214247511077e3, 6.8718700749205790830e2,
     4.2313330701600911252e1, 1.0),
)
_TAIL = (
    (7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1,
     1.27045825245236838258, 3.64784832476320460504, 5.76949722146069140550,
     4.63033784615654529590, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2,
     1.48103976427480074590e-1, 6.89767334985100004550e-1, 1.67638483018380384940,
     2.05319162663775882187, 1.0),
)
# fmt: on


class Clusters(NamedTuple):
    """Cluster c is the rows or columns ``members[starts[c]:starts[c + 1]]``."""

    members: Array
    starts: Array


class RankSpace(NamedTuple):
    """Room for the largest block. `patterns` is the memory of `cells`, read as integers.

    `scores` is the memory of `items`, which a sort leaves free: it ends in `spare`.
    """

    cells: Array
    patterns: Array
    items: Array
    spare: Array
    scores: Array
    tallies: Array


def allocate_ranks(size: int) -> RankSpace:
    patterns, items, spare = np.empty((3, size + 1), np.int64)
    tallies = np.empty((3, 2**_WIDEST_DIGIT), np.int32)
    return RankSpace(
        patterns.view(np.float64), patterns, items, spare, items.view(np.float64), tallies
    )


@inner
def _ratio(terms: Any, x: float) -> float:
    above = below = 0.0
    for power in range(8):
        above, below = above * x + terms[0][power], below * x + terms[1][power]
    return above / below


@inner
def _fill_scores(count: int, out: Pointer) -> None:
    """``out[r]`` becomes the normal quantile of ``(r + 1/2) / count``."""
    half, step = (count + 1) // 2, 1 / count
    tail = int(0.075 * count + 0.5)
    for rank in range(tail):
        out[rank] = -_ratio(_TAIL, math.sqrt(-math.log((rank + 0.5) * step)) - 1.6)
    for rank in range(tail, half):
        offset = (rank + 0.5) * step - 0.5
        out[rank] = offset * _ratio(_CENTRE, 0.180625 - offset * offset)
    for rank in range(half, count):
        out[rank] = -out[count - 1 - rank]


@inner
def _ordered(pattern: int) -> int:
    """An integer that rises with the float whose bits these are."""
    return pattern ^ ((pattern >> 63) & (2**63 - 1))


@inner
def _radix_sort(space: RankSpace, count: int) -> Pointer:
    """The items in the order of their keys, which are the leading bits in which cells differ."""
    patterns, source = address(space.patterns, 0), address(space.items, 0)
    target = address(space.spare, 0)
    if count < _FEWEST_FOR_DIGITS:
        for t in range(count):
            target[t] = t
        return target
    low = high = _ordered(patterns[0])
    for t in range(count):
        low, high = min(low, _ordered(patterns[t])), max(high, _ordered(patterns[t]))
    width, dropped = 8 if count < 2**12 else _WIDEST_DIGIT, np.uint64(0)
    while np.uint64(high - low) >> dropped >> np.uint64(3 * width):
        dropped += np.uint64(1)
    mask = (1 << width) - 1
    lows, middles = address(space.tallies, 0), address(space.tallies, 1)
    highs = address(space.tallies, 2)
    for digit in range(mask + 1):
        lows[digit] = middles[digit] = highs[digit] = 0
    for t in range(count):
        key = np.int64(np.uint64(_ordered(patterns[t]) - low) >> dropped)
        source[t] = key << POSITION_BITS | t
        lows[key & mask] += 1
        middles[key >> width & mask] += 1
        highs[key >> 2 * width] += 1
    for place in range(3):
        starts, shift, before = address(space.tallies, place), POSITION_BITS + place * width, 0
        for digit in range(mask + 1):
            starts[digit], before = before, before + starts[digit]
        for t in range(count):
            item = source[t]
            digit = item >> shift & mask
            at = starts[digit]
            target[at], starts[digit] = item, at + 1
        source, target = target, source
    return source


@inner
def _shell_sort(items: Pointer, count: int, cells: Pointer) -> None:
    """For items whose keys do not tell them apart. Most such runs are short."""
    gap = count
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for t in range(gap, count):
            item, at = items[t], t
            while at >= gap and cells[items[at - gap] & _POSITION] > cells[item & _POSITION]:
                items[at] = items[at - gap]
                at -= gap
            items[at] = item


@inner
def _shuffle_ties(scores: Pointer, count: int, generator: Any) -> float:
    """Shuffle the scores of equal cells, and return their sum of squares about their mean."""
    for t in range(1, count):
        other = int(generator.random() * (t + 1))
        scores[t], scores[other] = scores[other], scores[t]
    first = second = vector(0.0, np.float64)
    for j in range(0, count, LANES):
        gaps = load_upto(scores, j, count, scores[0]) - scores[0]
        first, second = first + gaps, fma(gaps, gaps, second)
    return total(second) - total(first) ** 2 / max(count, 1)


@inner
def _order_run(items: Pointer, scores: Pointer, count: int, cells: Pointer, rng: Any) -> float:
    """Order a run of equal keys, with ties at random. Returns the ties' sum of squares."""
    for t in range(1, count):
        if cells[items[t] & _POSITION] != cells[items[0] & _POSITION]:
            _shell_sort(items, count, cells)
            break
    start, noise = 0, 0.0
    while start < count:
        value, end = cells[items[start] & _POSITION], start + 1
        while end < count and cells[items[end] & _POSITION] == value:
            end += 1
        if end - start > 1:
            noise += _shuffle_ties(advanced(scores, start), end - start, rng)
        start = end
    return noise


@inner
def _score_cells(space: RankSpace, count: int, generator: Any) -> float:
    """Overwrite the first `count` cells with their scores. Returns the ties' sum of squares."""
    items, cells = _radix_sort(space, count), address(space.cells, 0)
    scores, start, noise = address(space.scores, 0), 0, 0.0
    _fill_scores(count, scores)
    while start < count:
        key, end = items[start] >> POSITION_BITS, start + 1
        while end < count and items[end] >> POSITION_BITS == key:
            end += 1
        if end - start > 1:
            run = advanced(items, start), advanced(scores, start)
            noise += _order_run(*run, end - start, cells, generator)
        start = end
    for rank in range(count):
        cells[items[rank] & _POSITION] = scores[rank]
    return noise


@inner
def _score_integers(space: RankSpace, count: int, low: float, levels: int, generator: Any) -> float:
    """`_score_cells` for the integers ``low + range(levels)``, by a counting sort.

    Each value has a run of scores, which is shuffled and handed out to its cells.
    """
    cells, scores = address(space.cells, 0), address(space.scores, 0)
    sizes, starts = address(space.tallies, 0), address(space.tallies, 1)
    for level in range(levels):
        sizes[level] = 0
    for t in range(count):
        sizes[int(cells[t] - low)] += 1
    _fill_scores(count, scores)
    start, noise = 0, 0.0
    for level in range(levels):
        noise += _shuffle_ties(advanced(scores, start), sizes[level], generator)
        starts[level], start = start, start + sizes[level]
    for t in range(count):
        level = int(cells[t] - low)
        at = starts[level]
        cells[t], starts[level] = scores[at], at + 1
    return noise


@kernel
def score_ranks(
    values: Array,
    summary: Summary,
    clusters: tuple[Clusters, Clusters],
    blocks: Span,
    streams: tuple[Stream, Array],
    space: RankSpace,
    out: Array,
) -> float:
    """Write the scores of the blocks ``k * H + h`` in a span to `out`, which may be `values`.

    Each block draws from its own row of stream states, to break ties and to fill missing cells.
    Returns the part of the scores' sum of squares that is such noise.
    """
    (rows, columns), (stream, states), noise = clusters, streams, 0.0
    cells, H = address(space.cells, 0), columns.starts.size - 1
    for block in range(blocks[0], blocks[1]):
        switch(stream, states, block)
        k, h, count = block // H, block % H, 0
        members = address(columns.members, columns.starts[h])
        width = columns.starts[h + 1] - columns.starts[h]
        for t in range(rows.starts[k], rows.starts[k + 1]):
            row = address(values, rows.members[t])
            for j in range(width):
                x = cells[count] = row[members[j]] + 0.0  # Minus zero becomes zero.
                count += x == x
        if summary.integral and summary.high - summary.low < min(count, 2**_WIDEST_DIGIT):
            levels = int(summary.high - summary.low) + 1
            noise += _score_integers(space, count, summary.low, levels, stream.generator)
        elif count:
            noise += _score_cells(space, count, stream.generator)
        has_missing, count = count < width * (rows.starts[k + 1] - rows.starts[k]), 0
        for t in range(rows.starts[k], rows.starts[k + 1]):
            row, target = address(values, rows.members[t]), address(out, rows.members[t])
            for j in range(width):
                if has_missing and math.isnan(row[members[j]]):
                    target[members[j]], noise = stream.generator.standard_normal(), noise + 1
                else:
                    target[members[j]], count = cells[count], count + 1
    return noise
