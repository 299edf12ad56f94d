"""Drawing matrices from a block model: the labels, any effects, and then a family's cells."""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import Array, inner, kernel
from .streams import Source, Stream, switch


class Sampler(NamedTuple):
    """What a block model's matrices are drawn from.

    `cells` is a family's named tuple, which `implements` `draw_cells`. The thresholds are the
    clusters' cumulative weights, and the spreads are the standard deviations of the effects.
    """

    cells: tuple[Any, ...]
    row_thresholds: Array
    column_thresholds: Array
    row_spread: float
    column_spread: float


class Batch(NamedTuple):
    """Several matrices (count, n, p), with their true labels (count, n) and (count, p)."""

    values: Array
    row_labels: Array
    column_labels: Array


def draw_cells(
    sampler: tuple[Any, ...], source: Source, rows: Array, columns: Array, out: Array
) -> None:
    """Overwrite `out`, row by row, given the labels of its rows and columns."""
    raise TypeError("only kernels can call this")


@inner
def _draw_labels(thresholds: Array, generator: np.random.Generator, labels: Array) -> None:
    for i in range(labels.size):
        uniform, label = generator.random(), 0
        for k in range(thresholds.size - 1):
            label += uniform >= thresholds[k]
        labels[i] = label


@kernel
def draw_labels(
    sampler: Sampler, generator: np.random.Generator, rows: Array, columns: Array
) -> None:
    """Overwrite `rows` and `columns` with independent labels."""
    _draw_labels(sampler.row_thresholds, generator, rows)
    _draw_labels(sampler.column_thresholds, generator, columns)


@kernel
def draw_effects(sampler: Sampler, generator: np.random.Generator, out: Array) -> None:
    """Overwrite `out` with each cell's row effect plus its column effect."""
    n, p = out.shape
    for j in range(p):
        out[n - 1, j] = sampler.column_spread * generator.standard_normal()
    for i in range(n):
        effect = sampler.row_spread * generator.standard_normal()
        for j in range(p):
            out[i, j] = out[n - 1, j] + effect


@kernel
def draw_rows(sampler: Sampler, source: Source, rows: Array, columns: Array, out: Array) -> None:
    """`draw_cells` as a kernel. Consecutive calls draw what one call would."""
    draw_cells(sampler.cells, source, rows, columns, out)


@kernel
def draw_batch(sampler: Sampler, stream: Stream, states: Array, out: Batch) -> None:
    """Draw a matrix from each of the streams that start at `states`."""
    for t in range(len(states)):
        switch(stream, states, t)
        rows, columns = out.row_labels[t], out.column_labels[t]
        draw_labels(sampler, stream.generator, rows, columns)
        if sampler.row_spread or sampler.column_spread:
            draw_effects(sampler, stream.generator, out.values[t])
        draw_rows(sampler, stream, rows, columns, out.values[t])
