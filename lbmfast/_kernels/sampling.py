"""Drawing a matrix from a block model."""

import math
from typing import Any, NamedTuple

from .icl import BERNOULLI, GAUSSIAN
from .jit import Array, inner, kernel
from .simd import address

GUIDE_SIZE = 256
# Poisson rates up to this are drawn by inverting a table, and larger ones by rejection.
LARGEST_TABULATED = 256.0


class Sampler(NamedTuple):
    """A block model as tables. `means` and `stds` are (K, H); the thresholds are cumulative.

    Poisson block (k, h) has its cumulative probabilities in `cumulative`, from `origins[k, h]` on.
    ``guides[k, h * GUIDE_SIZE + g]`` is the least count that a uniform number in slice g can give.
    """

    family: int
    means: Array
    stds: Array
    row_thresholds: Array
    column_thresholds: Array
    cumulative: Array
    origins: Array
    guides: Array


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


@kernel
def draw_cells(sampler: Sampler, generator: Any, rows: Array, columns: Array, out: Array) -> None:
    """Overwrite `out`, row by row, given the labels of its rows and columns."""
    labels = address(columns, 0)
    for i in range(rows.size):
        row, means = address(out, i), address(sampler.means, rows[i])
        if sampler.family == GAUSSIAN:
            stds = address(sampler.stds, rows[i])
            for j in range(columns.size):
                row[j] = means[labels[j]] + stds[labels[j]] * generator.standard_normal()
        elif sampler.family == BERNOULLI:
            for j in range(columns.size):
                row[j] = generator.random() < means[labels[j]]
        else:
            origins, guides = address(sampler.origins, rows[i]), address(sampler.guides, rows[i])
            for j in range(columns.size):
                h = labels[j]
                if means[h] > LARGEST_TABULATED:
                    row[j] = _large_poisson(means[h], generator)
                    continue
                uniform, cumulative = generator.random(), address(sampler.cumulative, origins[h])
                count = int(guides[h * GUIDE_SIZE + int(uniform * GUIDE_SIZE)])
                while cumulative[count] <= uniform:
                    count += 1
                row[j] = count
