"""Drawing counts: by inverting a table, or by rejection from a Poisson law of large rate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.memory import require_memory
from ..compiler.jit import Array, implements, inner
from ..simd.vectors import address
from .sampling import draw_cells
from .streams import Source, random_bits

# One random word picks the slices of five cells. Changing that would change every seed's matrix.
_SLICE_BITS, _CELLS_PER_WORD = 10, 5
SLICES = 2**_SLICE_BITS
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

    Blocks with the same mean share a table. Means above `poisson_beyond` need none.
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
def large_poisson(rate: float, generator: np.random.Generator) -> float:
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
def draw_poisson(rate: float, generator: np.random.Generator) -> float:
    """One count, without a table. The rate is capped, so that counts are exact in float64."""
    if rate >= 10:
        return large_poisson(min(rate, 2.0**52), generator)
    count, mass, uniform = 0.0, math.exp(-rate), generator.random()
    while uniform >= mass > 0:
        uniform -= mass
        count += 1
        mass *= rate / count
    return count


@inner
def _invert(counts: Counts, law: int, piece: int, generator: np.random.Generator) -> float:
    """The count in this slice of a law. If it holds several, a further uniform number decides."""
    count = int(counts.guides[law, piece])
    if count >= 0:
        return float(count)
    cumulative, uniform = address(counts.cumulative, counts.origins[law]), generator.random()
    count = ~count
    while cumulative[count] * SLICES - piece <= uniform:
        count += 1
    return float(count)


@inner
def _slice(word: int, cell: int) -> int:
    return (word >> cell * _SLICE_BITS) & (SLICES - 1)


@implements(draw_cells, Counts)
def _draw(counts: Counts, source: Source, rows: Array, columns: Array, out: Array) -> None:
    generator, labels, guides = source.generator, address(columns, 0), address(counts.guides, 0)
    for i in range(rows.size):
        k, row = rows[i], address(out, i)
        laws, rates = address(counts.laws, k), address(counts.rates, k)
        for start in range(0, columns.size, _CELLS_PER_WORD):
            word = random_bits(generator, source.state, _SLICE_BITS * _CELLS_PER_WORD)
            if start + _CELLS_PER_WORD <= columns.size:
                signs = 0  # The guides usually decide every cell, and this loop has no branch.
                for cell in range(_CELLS_PER_WORD):
                    count = guides[laws[labels[start + cell]] * SLICES + _slice(word, cell)]
                    row[start + cell], signs = count, signs | count
                if signs >= 0:
                    continue
            for j in range(start, min(start + _CELLS_PER_WORD, columns.size)):
                law, piece = laws[labels[j]], _slice(word, j - start)
                if rates[labels[j]] > 0:
                    row[j] = large_poisson(rates[labels[j]], generator)
                else:
                    row[j] = _invert(counts, law, piece, generator)
