"""Drawing a matrix from a block model."""

import math
from typing import Any, NamedTuple

from ..machine.jit import Array, inner, kernel
from ..machine.simd import address

_SLICE_BITS, _SLICES_PER_DRAW = 10, 5
SLICES = 2**_SLICE_BITS
# Poisson rates up to this are drawn by inverting a table, and larger ones by rejection.
LARGEST_TABULATED = 256.0


class Counts(NamedTuple):
    """Laws on the counts 0, 1, 2 ..., for drawing by inversion. Block (k, h) has ``laws[k, h]``.

    The unit interval is cut into SLICES, so a few random bits settle most draws:
    ``guides[law, slice]`` is the count. Where a slice holds several counts, the guide is
    ``~first``, and a further uniform number is looked up among the cumulative probabilities, which
    start at ``cumulative[origins[law]]``.
    """

    laws: Array
    guides: Array
    cumulative: Array
    origins: Array


class Sampler(NamedTuple):
    """A block model as tables. `means` and `stds` are (K, H); the thresholds are cumulative."""

    gaussian: bool
    means: Array
    stds: Array
    row_thresholds: Array
    column_thresholds: Array
    counts: Counts


@inner
def _draw_labels(thresholds: Array, generator: Any, labels: Array) -> None:
    for i in range(labels.size):
        uniform, label = generator.random(), 0
        for k in range(thresholds.size - 1):
            label += uniform >= thresholds[k]
        labels[i] = label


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
def _large_poisson(rate: float, generator: Any) -> float:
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


@kernel
def draw_labels(sampler: Sampler, generator: Any, rows: Array, columns: Array) -> None:
    """Overwrite `rows` and `columns` with independent labels."""
    _draw_labels(sampler.row_thresholds, generator, rows)
    _draw_labels(sampler.column_thresholds, generator, columns)


@inner
def _settle(counts: Counts, law: int, piece: int, mean: float, generator: Any) -> float:
    """Finish a draw that its slice leaves open."""
    if mean > LARGEST_TABULATED:
        return _large_poisson(mean, generator)
    cumulative, uniform = address(counts.cumulative, counts.origins[law]), generator.random()
    count = ~int(counts.guides[law, piece])
    while cumulative[count] * SLICES - piece <= uniform:
        count += 1
    return float(count)


@inner
def _slice(randomness: int, step: int) -> int:
    return (randomness >> step * _SLICE_BITS) & (SLICES - 1)


@kernel
def draw_cells(sampler: Sampler, generator: Any, rows: Array, columns: Array, out: Array) -> None:
    """Overwrite `out`, row by row, given the labels of its rows and columns."""
    labels, guides, p = address(columns, 0), address(sampler.counts.guides, 0), columns.size
    for i in range(rows.size):
        row, means = address(out, i), address(sampler.means, rows[i])
        if sampler.gaussian:
            stds = address(sampler.stds, rows[i])
            for j in range(p):
                row[j] = means[labels[j]] + stds[labels[j]] * generator.standard_normal()
            continue
        laws = address(sampler.counts.laws, rows[i])
        for start in range(0, p, _SLICES_PER_DRAW):
            randomness = int(generator.random() * SLICES**_SLICES_PER_DRAW)
            end, signs = min(start + _SLICES_PER_DRAW, p), -1
            if end - start == _SLICES_PER_DRAW:  # Without calls or tests, this loop unrolls.
                signs = 0
                for step in range(_SLICES_PER_DRAW):
                    j, piece = start + step, _slice(randomness, step)
                    row[j] = count = guides[laws[labels[j]] * SLICES + piece]
                    signs |= count
            for j in range(start, end if signs < 0 else start):
                law, piece = laws[labels[j]], _slice(randomness, j - start)
                row[j] = count = guides[law * SLICES + piece]
                if count < 0:
                    row[j] = _settle(sampler.counts, law, piece, means[labels[j]], generator)
