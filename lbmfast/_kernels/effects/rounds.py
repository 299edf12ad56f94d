"""The steps of a fit of effects that lie between its passes over the cells.

Single calls and compiled trials both take these steps, and so get the same bits.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..simd.vectors import LANES, address, load_upto, store_upto, total, vector, where
from .scoring import LEAST_INFORMATION, LONGEST_STEP, ColumnSums, Predictors

# A fit ends once a round gains less than this in log-likelihood, which leaves each estimate within
# a hundredth of its standard error. The cap is for fits whose maximum lies at infinity.
_LEAST_GAIN, MOST_ROUNDS = 1e-5, 60
_LEAST_MEAN = 1e-14  # As in `Link.finite`.


class Estimates(NamedTuple):
    """``link(mean) = rows[i] + columns[j] + levels[k, h]``, and the blocks' `variances`.

    The tables hold at least (K, H). `squares` are the blocks' sums of squared residuals, and
    `room` is (3, K, H) and `totals` (2, max(K, H)), both scratch.
    """

    rows: Array
    columns: Array
    levels: Array
    variances: Array
    squares: Array
    room: Array
    totals: Array


class Design(NamedTuple):
    """What is fitted: a link, the sides with effects, and a partition with its blocks' `counts`."""

    logarithmic: bool
    saturation: float
    sides: tuple[bool, bool]
    labels: tuple[Array, Array]
    pair: tuple[int, int]
    counts: Array


def allocate_estimates(n: int, p: int, K: int, H: int) -> Estimates:
    tables, totals = np.zeros((6, K, H)), np.zeros((2, max(K, H)))
    return Estimates(np.zeros(n), np.zeros(p), tables[0], tables[1], tables[2], tables[3:], totals)


@kernel
def add_margins(values: Array, first: int, rows: Array, columns: Array) -> None:
    """Set the sums of the rows from `first` on, and add the rows to `columns`. NaN counts as 0."""
    p, sums = values.shape[1], address(columns, 0)
    for i in range(len(values)):
        own = vector(0.0, np.float64)
        for j in range(0, p, LANES):
            x = load_upto(address(values, i), j, p, 0.0)
            x = where(x == x, x, 0.0)
            own += x
            store_upto(sums, j, p, load_upto(sums, j, p, 0.0) + x)
        rows[first + i] = total(own)


@inner
def _linked(design: Design, mean: float) -> float:
    if not design.logarithmic:
        return mean
    if not design.saturation:
        return math.log(max(mean, _LEAST_MEAN))
    mean = min(max(mean, _LEAST_MEAN), 1 - _LEAST_MEAN)
    return math.log(mean) - math.log(1 - mean)


@kernel
def guess_estimates(
    design: Design,
    means: Array,
    sums: tuple[Array, Array],
    observed: tuple[Array, Array],
    out: Estimates,
) -> None:
    """Start from the blocks' plain means, and each row's or column's against its cluster's."""
    for k in range(design.pair[0]):
        for h in range(design.pair[1]):
            out.levels[k, h] = _linked(design, means[k, h])
            out.variances[k, h], out.squares[k, h] = 1.0, 0.0
    levels, cells = out.totals[0], out.totals[1]
    for axis in range(2):
        effects, labels = out.columns if axis else out.rows, design.labels[axis]
        for k in range(design.pair[axis]):
            levels[k] = cells[k] = 0.0
        for i in range(labels.size):
            levels[labels[i]] += sums[axis][i]
            cells[labels[i]] += observed[axis][i]
        for k in range(design.pair[axis]):
            levels[k] = _linked(design, levels[k] / max(cells[k], 1.0))
        for i in range(labels.size):
            effects[i] = 0.0
            if design.sides[axis] and observed[axis][i] > 0:
                effects[i] = _linked(design, sums[axis][i] / observed[axis][i]) - levels[labels[i]]


@kernel
def lay_out_predictors(design: Design, estimates: Estimates, out: Predictors) -> None:
    """Overwrite the `parts` and the `weights`, apart from their padding."""
    labels = design.labels[1]
    for k in range(design.pair[0]):
        for j in range(labels.size):
            part = estimates.levels[k, labels[j]] + estimates.columns[j]
            out.parts[k, j] = math.exp(part) if design.logarithmic else part
            out.weights[k, j] = 0.0 if design.logarithmic else 1 / estimates.variances[k, labels[j]]


@kernel
def write_means(design: Design, estimates: Estimates, first: int, out: Array) -> None:
    """Overwrite `out` with the fitted means of the rows from `first` on."""
    labels, columns = address(design.labels[1], 0), address(estimates.columns, 0)
    for i in range(len(out)):
        levels = address(estimates.levels, design.labels[0][first + i])
        means, row = address(out, i), estimates.rows[first + i]
        for j in range(out.shape[1]):
            means[j] = levels[labels[j]] + columns[j] + row
        for j in range(out.shape[1] if design.logarithmic else 0):
            if design.saturation:
                means[j] = 1 / (1 + math.exp(min(-means[j], 700.0)))
            else:
                means[j] = math.exp(means[j])


@inner
def sum_by_block(table: Array, design: Design, out: Array) -> None:
    """Add up each row cluster's row of `table` over the clusters of the columns."""
    labels = design.labels[1]
    for k in range(design.pair[0]):
        for h in range(design.pair[1]):
            out[k, h] = 0.0
        for j in range(labels.size):
            out[k, labels[j]] += table[k, j]


@inner
def _newton_step(design: Design, slope: float, information: float) -> float:
    if design.logarithmic:
        return min(max(slope / (information + LEAST_INFORMATION), -LONGEST_STEP), LONGEST_STEP)
    return slope / (information if information > 0 else 1.0)


@kernel
def finish_round(
    design: Design, sums: ColumnSums, largest: float, gain: float, out: Estimates
) -> bool:
    """Newton steps for the columns and the blocks, after the rows' have made twice this `gain`.

    `largest` is the cells' largest magnitude. Overwrites `sums`, and returns whether the fit ends.
    """
    K, H = design.pair
    for j in range(out.columns.size if design.sides[1] else 0):
        slope = information = 0.0
        for k in range(K):
            slope, information = slope + sums.scores[k, j], information + sums.information[k, j]
        step = _newton_step(design, slope, information)
        out.columns[j], gain = out.columns[j] + step, gain + step * slope
        for k in range(K):
            sums.scores[k, j] -= sums.information[k, j] * step
    slopes, informations = out.room[0], out.room[1]
    sum_by_block(sums.scores, design, slopes)
    sum_by_block(sums.information, design, informations)
    for k in range(K):
        for h in range(H):
            step = _newton_step(design, slopes[k, h], informations[k, h])
            out.levels[k, h], gain = out.levels[k, h] + step, gain + step * slopes[k, h]
    if not design.logarithmic:
        gain += _fit_variances(design, sums, largest, out)
    return gain < 2 * _LEAST_GAIN


@inner
def _count_freedom(design: Design, sums: ColumnSums, out: Estimates, freedom: Array) -> None:
    """Each block's cells, less the degrees of freedom that its level and the effects take."""
    (K, H), sizes, by_rows, by_columns = design.pair, out.totals, out.room[0], out.room[1]
    for j in range(out.columns.size):
        held = 0.0
        for k in range(K):
            held += sums.information[k, j]
        for k in range(K):
            sums.information[k, j] /= held if held > 0 else 1.0
    sum_by_block(sums.leverages, design, by_rows)
    sum_by_block(sums.information, design, by_columns)
    for axis in range(2):
        for k in range(design.pair[axis]):
            sizes[axis, k] = 0.0
        for label in design.labels[axis]:
            sizes[axis, label] += 1.0
    for k in range(K):
        for h in range(H):
            left = design.counts[k, h] - 1 - by_rows[k, h] * (1 - 1 / max(sizes[0, k], 1.0))
            left -= design.sides[1] * by_columns[k, h] * (1 - 1 / max(sizes[1, h], 1.0))
            freedom[k, h] = max(left, 0.0)


@inner
def _fit_variances(design: Design, sums: ColumnSums, largest: float, out: Estimates) -> float:
    """Each block's squares over its degrees of freedom. Returns about twice the gain."""
    (K, H), squares, variances = design.pair, out.squares, out.variances
    freedom, all_squares, all_freedom, gain = out.room[2], 0.0, 0.0, 0.0
    _count_freedom(design, sums, out, freedom)
    sum_by_block(sums.squared_scores, design, squares)
    for k in range(K):
        for h in range(H):
            squares[k, h] = squares[k, h] * variances[k, h] * variances[k, h]
            all_squares, all_freedom = all_squares + squares[k, h], all_freedom + freedom[k, h]
    # The pooled variance stands in where a block has no freedom, and fades as blocks grow.
    pooled, rounding = all_squares / max(all_freedom, 1.0), (1e-13 * largest) ** 2
    for k in range(K):
        for h in range(H):
            prior, before = 1 / max(design.counts[k, h], 1.0), variances[k, h]
            variance = (squares[k, h] + prior * pooled) / (freedom[k, h] + prior)
            variances[k, h] = max(variance, rounding if rounding > 0 else 1.0)
            gain += freedom[k, h] * math.log(variances[k, h] / before) ** 2
    return gain / 2
