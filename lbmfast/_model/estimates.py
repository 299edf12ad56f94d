"""The estimates of a fitted model, gathered into the `BlockFit` that users get."""

import math
from dataclasses import replace

import numpy as np

from .._data.input import summarize_values
from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._runtime.threads import ThreadPool
from .blocks import Blocks, measure_blocks
from .effects.fit import Effects, Sides
from .effects.margins import Margins
from .fit import BlockFit

# A gross outlier lies this many standard deviations from the rest of its block, and by itself
# holds this share of the whole matrix's sum of squares.
_OUTLIER_DISTANCE, _OUTLIER_SHARE = 10, 0.05


def effects_of(margins: Margins, blocks: Blocks, family: int, sides: Sides) -> Effects:
    """The effects for blocks that are already measured."""
    return Effects(margins, blocks.labels, (blocks.counts, blocks.means), family, sides)


def refit_effects(effects: Effects, blocks: Blocks) -> Effects:
    """The same kind of effects, fitted in the same way to another matrix's blocks."""
    margins, moments = Margins(blocks.matrix, effects.margins.pool), (blocks.counts, blocks.means)
    model = FAMILY_NAMES.index(effects.family_name), effects.sides
    return Effects(margins, blocks.labels, moments, *model, effects.held_dispersion, effects.rough)


def block_fit(blocks: Blocks, effects: Effects | None = None) -> BlockFit:
    """If gross outliers distort the estimates, the fit also keeps estimates without them."""
    fit, rest = _plain_fit(blocks, effects), blocks
    while (fewer := _without_outliers(rest)) is not None:
        rest = fewer
    if rest is blocks:
        return fit
    return replace(fit, _trimmed=(_plain_fit(rest, effects and refit_effects(effects, rest)),))


def _plain_fit(blocks: Blocks, effects: Effects | None) -> BlockFit:
    matrix, counts = blocks.matrix, blocks.counts.astype(np.int64)
    means, stds = np.ldexp(blocks.means, matrix.exponent), np.ldexp(blocks.stds, matrix.exponent)
    if np.count_nonzero(counts) < counts.size:
        means[counts == 0] = stds[counts == 0] = np.nan
    names = matrix.row_names, matrix.column_names
    fit = BlockFit(blocks.pair, *blocks.labels, means, stds, counts, *names)
    if effects is None:
        return fit
    return replace(
        fit,
        row_effects=effects.main_effects(0),
        column_effects=effects.main_effects(1),
        _family=effects.family_name,
        _typical=effects.typical_cells(),
    )


def _without_outliers(blocks: Blocks) -> Blocks | None:
    """The blocks with their gross outliers made missing, or None if they have none."""
    matrix, (rows, columns) = blocks.matrix, blocks.labels
    low, high, total, missing, integral = matrix.summary
    if integral and high - low <= 1:
        return None
    overall = total / (math.prod(matrix.shape) - missing)
    least = _OUTLIER_SHARE * np.vdot(blocks.counts, blocks.stds**2 + (blocks.means - overall) ** 2)
    if not 0 < least < (high - low) ** 2:
        return None
    squares = blocks.counts * blocks.stds**2
    limits = np.maximum(least, squares / (1 + blocks.counts / _OUTLIER_DISTANCE**2))
    reach = np.maximum(high - blocks.means, blocks.means - low)
    if not (limits < np.minimum(reach**2, squares)).any():  # This spares most matrices the pass.
        return None
    values = matrix.values.copy()
    if matrix.is_sparse:
        stored: Array = values.data
        places = np.repeat(rows, np.diff(values.indptr)), columns[values.indices]
    else:
        stored, places = values, (rows[:, None], columns)
    outliers = (stored - blocks.means[places]) ** 2 > limits[places]
    if not outliers.any():
        return None
    stored[outliers] = np.nan
    rest = replace(matrix, values=values, summary=summarize_values(values, ThreadPool()))
    return measure_blocks(rest, blocks.labels)
