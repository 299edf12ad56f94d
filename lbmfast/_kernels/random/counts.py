"""Drawing counts: by inverting a table, or by rejection from a Poisson law of large rate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.memory import require_memory
from ..compiler.jit import Array, Pointer, implements, inlined, inner
from ..simd.vectors import address
from .sampling import draw_cells
from .streams import Source, random_bits

SLICE_BITS, PER_WORD = 10, 5
SLICES = 2**SLICE_BITS
_STARTS, _ENDS = (np.arange(SLICES) + np.array([[0], [1]])) / SLICES


class Counts(NamedTuple):
    """Laws on the counts 0, 1, 2 ..., for drawing by inversion. Block (k, h) has ``laws[k, h]``.

    The unit interval is cut into SLICES, so a few random bits settle most draws:
    ``guides[law, slice]`` is the count. Where a slice holds several counts, the guide is
    ``~first``, and a further uniform number is looked up among the cumulative probabilities, which
    start at ``cumulative[origins[law]]``. A block with a positive entry in `rates` has no table,
    and is Poisson with that rate.
    """

    laws: Array
    guides: Array
    cumulative: Array
    origins: Array
    rates: Array


def count_sampler(
    means: Array, cdf: Callable[[float], Array], poisson_beyond: float = math.inf
) -> Counts:
    """Tables of `cdf`, which gives a mean's cumulative probabilities, the last of them 1.

    Blocks with the same mean share a table. Those beyond `poisson_beyond` share an open one.
    """
    rates = np.where(means > poisson_beyond, means, 0.0)
    distinct, laws = np.unique(np.where(rates > 0, np.inf, means).ravel(), return_inverse=True)
    require_memory(6 * SLICES * distinct.size, "The sampler's tables")
    guides = np.full((distinct.size, SLICES), -1, np.int16)
    origins = np.zeros(distinct.size, np.int64)
    tables, size = [np.empty(0)], 0
    for law, mean in enumerate(distinct[np.isfinite(distinct)]):
        table = cdf(mean)
        first = table.searchsorted(_STARTS, "right")
        guides[law] = np.where(table[first] >= _ENDS, first, ~first)
        tables.append(table)
        origins[law], size = size, size + table.size
    return Counts(laws.reshape(means.shape), guides, np.concatenate(tables), origins, rates)


@inner
def _log_poisson(count: float, rate: float) -> float:
    """The log of the probability. Stirling's series avoids cancellation at large rates."""
    if count < 32:
        return count * math.log(rate) - rate - math.lgamma(count + 1)
    deviance = count * math.log1p((count - rate) / rate) - (count - rate)
    inverse = 1 / (count * count)
    series = (1 / 12 - (1 / 360 - (1 / 1260 - inverse / 1680) * inverse) * inverse) / count
    return -deviance - 0.5 * math.log(2 * math.pi * count) - series


@inner
def large_poisson(rate: float, generator: Any) -> float:
    """Hörmann's transformed rejection with squeeze (1993), with his constants."""
    b = 0.931 + 2.53 * math.sqrt(rate)
    a = -0.059 + 0.02483 * b
    whole = float(math.floor(rate))
    while True:
        u, v = generator.random() - 0.5, generator.random()
        edge = 0.5 - abs(u)
        if edge == 0 or (edge < 0.013 and v > edge):
            continue
        count = whole + ((2 * a / edge + b) * u + (rate - whole) + 0.43) // 1.0
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        envelope = (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        if count >= 0 and math.log(v * envelope) <= _log_poisson(count, rate):
            return count


@inner
def draw_poisson(rate: float, generator: Any) -> float:
    """One count, without a table. The rate is held where counts are still exact in float64."""
    if rate >= 10:
        return large_poisson(min(rate, 2.0**52), generator)
    count, mass, uniform = 0.0, math.exp(-rate), generator.random()
    while uniform >= mass > 0:
        uniform -= mass
        count += 1
        mass *= rate / count
    return count


@inner
def _settle(counts: Counts, law: int, piece: int, rate: float, generator: Any) -> float:
    """Finish a draw that its slice leaves open."""
    if rate > 0:
        return large_poisson(rate, generator)
    cumulative, uniform = address(counts.cumulative, counts.origins[law]), generator.random()
    count = ~int(counts.guides[law, piece])
    while cumulative[count] * SLICES - piece <= uniform:
        count += 1
    return float(count)


@inner
def _slice(randomness: int, step: int) -> int:
    return (randomness >> step * SLICE_BITS) & (SLICES - 1)


@inlined
def draw_group(
    counts: Counts, source: Source, k: int, columns: Array, start: int, row: Pointer
) -> None:
    """Draw the cells that one word serves, from column `start` on, in a row of cluster k."""
    labels, guides, laws = address(columns, 0), address(counts.guides, 0), address(counts.laws, k)
    randomness = random_bits(source.generator, source.state, SLICE_BITS * PER_WORD)
    end, signs = min(start + PER_WORD, columns.size), -1
    if end - start == PER_WORD:  # Without calls or tests, this loop unrolls.
        signs = 0
        for step in range(PER_WORD):
            j, piece = start + step, _slice(randomness, step)
            row[j] = count = guides[laws[labels[j]] * SLICES + piece]
            signs |= count
    for j in range(start, end if signs < 0 else start):
        law, piece = laws[labels[j]], _slice(randomness, j - start)
        row[j] = count = guides[law * SLICES + piece]
        if count < 0:
            row[j] = _settle(counts, law, piece, counts.rates[k, labels[j]], source.generator)


@implements(draw_cells, Counts)
def _draw(counts: Counts, source: Source, rows: Array, columns: Array, out: Array) -> None:
    for i in range(rows.size):
        k, row = rows[i], address(out, i)
        for start in range(0, columns.size, PER_WORD):
            draw_group(counts, source, k, columns, start, row)
