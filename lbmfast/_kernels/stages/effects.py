"""A trial's effects: the matrix that its clusterer sees, its polished labels, and its residual.

These are the steps of `_model/effects`, for one band of dense rows and no dispersion.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..effects.freedom import (
    Projection,
    find_factors,
    invert_norms,
    project_columns,
    project_rows,
    refill,
)
from ..effects.polishing import MOST_POLISHING_ROUNDS, Moves, allocate_moves, reassign
from ..effects.quantiles import binary_residual, count_residual
from ..effects.rounds import (
    MOST_ROUNDS,
    Design,
    Estimates,
    add_margins,
    allocate_estimates,
    finish_round,
    guess_estimates,
    lay_out_predictors,
    write_means,
)
from ..effects.scoring import ColumnSums, Predictors, update_rows
from ..given_labels import renumber
from ..random.seeding import with_number, write_states
from ..random.streams import switch
from ..simd.buffers import padded
from ..storage.dense import Summary
from .scores import Noise


class FitSpace(NamedTuple):
    """`margins` are the sums of the rows and the columns. `strips` is (6, K, padded p)."""

    estimates: Estimates
    margins: tuple[Array, Array]
    strips: Array
    means: Array


class PolishSpace(NamedTuple):
    """`cells` is (2, n, p): the scores and the weights. `sums` adds each up over clusters."""

    cells: Array
    sums: Array
    moves: Moves
    numbers: Array


class ResidualSpace(NamedTuple):
    """`figures` is (3, n + p), for the two `Projection`s. `sums` is (3, K, p)."""

    directions: Array
    figures: Array
    sums: Array
    key: Array


def allocate_effects(n: int, p: int, K: int, H: int) -> tuple[FitSpace, PolishSpace, ResidualSpace]:
    points, clusters = max(n, p), max(K, H)
    margins, strips = (np.empty(n), np.empty(p)), np.zeros((6, K, padded(p)))
    moves, numbers = allocate_moves(points, clusters, clusters), np.empty(clusters, np.int64)
    directions, key = np.empty((n, p), np.float32), np.empty(4, np.uint64)
    return (
        FitSpace(allocate_estimates(n, p, K, H), margins, strips, np.empty((n, p))),
        PolishSpace(np.empty((2, n, p)), np.empty((2, points, clusters)), moves, numbers),
        ResidualSpace(directions, np.empty((3, n + p)), np.empty((3, K, p)), key),
    )


@inner
def _clear(table: Array, rows: int) -> None:
    for i in range(rows):
        for j in range(table.shape[1]):
            table[i, j] = 0.0


@kernel
def fit_effects(
    values: Array,
    summary: Summary,
    design: Design,
    means: Array,
    observed: tuple[Array, Array],
    space: FitSpace,
) -> None:
    """Overwrite the estimates, and the cells' fitted means. `means` are the blocks' plain ones."""
    estimates, strips, zero = space.estimates, space.strips, np.int64(0)
    for j in range(values.shape[1]):
        space.margins[1][j] = 0.0
    add_margins(values, zero, *space.margins)
    guess_estimates(design, means, space.margins, observed, estimates)
    law = design.logarithmic, design.saturation, 0.0
    model = Predictors(*law, design.labels[0], estimates.rows, strips[4], strips[5])
    sums = ColumnSums(strips[0], strips[1], strips[2], strips[3])
    is_exact = design.logarithmic and not (design.saturation or summary.missing)
    for round in range(0 if is_exact else MOST_ROUNDS):
        lay_out_predictors(design, estimates, model)
        for table in range(4):
            _clear(strips[table], design.pair[0])
        gain = update_rows(values, zero, model, design.sides[0], sums)
        gain += round == 0 and not design.logarithmic
        if finish_round(design, sums, max(-summary.low, summary.high), gain, estimates):
            break
    write_means(design, estimates, zero, space.means)


@inner
def _variance(design: Design, mean: float) -> float:
    return mean * (1 - mean) if design.saturation else mean


@kernel
def write_pearson(values: Array, design: Design, means: Array, cells: Array, out: Array) -> None:
    """Overwrite `out` with Pearson's residuals, and `cells` with the scores and their weights."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            score = values[i, j] - means[i, j]
            weight = max(_variance(design, means[i, j]), 1e-14) if design.logarithmic else 1.0
            out[i, j], is_observed = score / math.sqrt(weight), score == score
            cells[0, i, j], cells[1, i, j] = score if is_observed else 0.0, weight * is_observed


@kernel
def polish(
    labels: tuple[Array, Array],
    pair: tuple[int, int],
    observed: tuple[Array, Array],
    space: PolishSpace,
) -> None:
    """Improve the labels in place, and number them in order of first appearance."""
    cells, sums = space.cells, space.sums
    for _ in range(MOST_POLISHING_ROUNDS):
        moved = False
        for axis in range(2):
            own, others, sizes = labels[axis], labels[1 - axis], (pair[axis], pair[1 - axis])
            for a in range(own.size):
                for b in range(sizes[1]):
                    sums[0, a, b] = sums[1, a, b] = 0.0
            for b in range(others.size):
                for a in range(own.size):
                    i, j = (b, a) if axis else (a, b)
                    sums[0, a, others[b]] += cells[0, i, j]
                    sums[1, a, others[b]] += cells[1, i, j]
            moved |= reassign(own, observed[axis], sums[0], sums[1], sizes, space.moves)
        if not moved:
            break
    for side in labels:
        renumber(side, space.numbers)


@inner
def _seed_by_matrix(
    summary: Summary, margins: tuple[Array, Array], noise: Noise, key: Array
) -> None:
    """Switch to the stream that the matrix seeds together with the trial's key."""
    digest = with_number(with_number(np.int64(0), summary.low + 0.0), summary.high + 0.0)
    for sums in margins:
        for i in range(sums.size if summary.integral else 0):
            digest = with_number(digest, sums[i] + 0.0)
    for word in range(4):
        key[word] = noise.key[word]
    key[0] ^= np.uint64((2 * digest + 1) & (2**32 - 1))
    key[1] ^= np.uint64(digest >> 31)
    write_states(key, np.int64(1), noise.room, noise.states)
    switch(noise.stream, noise.states, np.int64(0))


@inner
def _write_quantiles(
    values: Array, design: Design, fit: FitSpace, noise: Noise, directions: Array, out: Array
) -> None:
    (rows, columns), stds, least = design.labels, fit.estimates.room[0], math.inf
    for k in range(design.pair[0]):
        for h in range(design.pair[1]):
            stds[k, h] = math.sqrt(fit.estimates.variances[k, h])
            least = min(least, stds[k, h])
    for i in range(rows.size):
        for j in range(columns.size):
            x, mean = values[i, j], fit.means[i, j]
            if design.logarithmic:
                uniform, direction = (
                    noise.stream.generator.random(),
                    math.sqrt(_variance(design, mean)),
                )
                if design.saturation:
                    z = binary_residual(x, mean, uniform)
                else:
                    z = count_residual(x, mean, 0.0, uniform)
            else:
                z, direction = (
                    (x - mean) / stds[rows[i], columns[j]],
                    least / stds[rows[i], columns[j]],
                )
            out[i, j], directions[i, j] = (z, direction) if x == x else (math.nan, 0.0)


@kernel
def write_residual(
    values: Array,
    summary: Summary,
    design: Design,
    fit: FitSpace,
    noise: Noise,
    space: ResidualSpace,
    out: Array,
) -> None:
    """Overwrite `out` with the quantile residuals of a fit, with their freedom restored."""
    directions, figures, sums, n = space.directions, space.figures, space.sums, len(values)
    _seed_by_matrix(summary, fit.margins, noise, space.key)
    _write_quantiles(values, design, fit, noise, directions, out)
    for i in range(figures.shape[1]):
        figures[0, i] = noise.stream.generator.standard_normal()
        figures[1, i] = figures[2, i] = 0.0
    (fresh, products, norms), sides = (figures[0], figures[1], figures[2]), design.sides
    rows = Projection(sides[0], design.labels[0], fresh[:n], products[:n], norms[:n])
    columns = Projection(sides[1], design.labels[1], fresh[n:], products[n:], norms[n:])
    whole = out, directions, np.int64(0), rows, columns
    project_rows(*whole)
    invert_norms(columns)
    _clear(sums[0], design.pair[0])
    _clear(sums[1], design.pair[0])
    project_columns(*whole, sums)
    find_factors(design, sums, fit.estimates.room, sums[2])
    refill(*whole, sums[2])
