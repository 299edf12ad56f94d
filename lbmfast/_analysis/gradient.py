"""Clusters or a gradient: whether a low-rank model predicts hidden cells better than blocks do.

Both models have the family's likelihood and the same effects, and neither sees the hidden cells.
Many thin slices follow a gradient closely, while free factors fit some noise. So the more clusters
there are, the further the low-rank predictions are shrunk towards those of the blocks. They still
lose if the blocks are true, and they win if the members of a cluster differ by degrees.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._clustering.components import Residuals, leading_components
from .._clustering.variational.data import WorkingData
from .._clustering.variational.path import FitPath
from .._data.labels import Labels
from .._kernels.compiler.jit import Array
from .._model.effects.fit import Sides
from .._runtime.threads import ThreadPool

# A tenth of the cells is hidden at a time, and further tenths follow until so many have been.
_FOLDS, _ENOUGH_HIDDEN = 10, 2**13
# A lead is counted in standard errors, of which the least is _FLOOR in log-likelihood. The low-rank
# model wins with LEAST_LEAD, and a clear lead for either model ends the comparison.
LEAST_LEAD, _CLEAR_LEAD, _FLOOR = 1.0, 3.0, 4.0
# With K slices, the low-rank fit's weight in the shrunken predictions is 1 / (K - 1), or this.
_LEAST_WEIGHT = 0.25
_MOST_RANK, _ROUNDS = 16, 6
# Blocks leave little noise if it is less than this share of the variation.
_LITTLE_NOISE = 0.1


class _RealCells:
    """Values with normal noise, whose means are the predictors plus `offsets`."""

    def __init__(self, values: Array, offsets: Array | float = 0.0) -> None:
        self.seen, self.variance = ~np.isnan(values), 1.0
        self.values = np.where(self.seen, values - offsets, 0.0)

    def losses(self, predictors: Array) -> Array:
        """Each cell's negative log-likelihood, up to a constant."""
        return (self.values - predictors) ** 2 / (2 * self.variance)

    def linearised(self, predictors: Array, visible: Array) -> tuple[Array, Array]:
        """Each cell's score and information at these predictors, which also set the variance."""
        residuals = (self.values - predictors) * visible
        least = 1e-9 * np.mean(self.values**2) or 1.0
        self.variance = max(np.sum(residuals**2) / visible.sum(), least)
        return residuals / self.variance, visible / self.variance


class _CountedCells:
    """Counts or binary values, whose log-means or log-odds are the predictors plus `offsets`."""

    def __init__(self, data: WorkingData, offsets: Array | float) -> None:
        self.seen, self.values = ~np.isnan(data.cells.stored), np.nan_to_num(data.cells.stored)
        self.offsets, self.sizes = offsets, 1 + data.dispersion * self.values
        self.damping = data.family.link.saturation + data.dispersion

    def losses(self, predictors: Array) -> Array:
        rates, damping = self._rates(predictors), self.damping
        expected = np.log1p(damping * rates) / damping if damping else rates
        return self.sizes * expected - self.values * predictors

    def linearised(self, predictors: Array, visible: Array) -> tuple[Array, Array]:
        rates = self._rates(predictors)
        damped = 1 / (1 + self.damping * rates)
        fitted = self.sizes * rates * damped
        # Where a cell lies far above its mean, Newton's step would overshoot without the excess.
        information = fitted * damped + np.maximum(self.values - fitted, 0) * damped / 4
        return (self.values - fitted) * visible, information * visible

    def _rates(self, predictors: Array) -> Array:
        return np.exp(np.minimum(predictors + self.offsets, 100.0))


_Cells = _RealCells | _CountedCells


def low_rank_lead(data: WorkingData, labels: Labels, rank: int, pool: ThreadPool) -> float:
    """The lead in a variational fit's dense data, whose clusters start from these labels."""
    values, link = data.cells.stored, data.family.link
    statistics, level = data.statistics(values, data.stored_offsets())[:2], np.array(data.mean)
    offsets = data.stored_offsets() + link.finite(level)

    cells = _RealCells(values, offsets) if data.are_real else _CountedCells(data, offsets)

    def predictions(hidden: Array, visible: Array) -> tuple[Array, Array]:
        masked = replace(data, cells=data.cells.with_stored(np.where(hidden, np.nan, values)))
        rows, columns = FitPath(masked, pool).refined(labels, _ROUNDS).members
        weights, values_seen = (np.where(visible, each, 0.0) for each in statistics)
        means = _block_means(weights, values_seen, (rows, columns), data.mean)
        blocks, effects = link.finite(means) - link.finite(level), np.zeros(data.shape)
        for axis in [0, 1, 0, 1]:  # The effects in the offsets have seen the hidden cells.
            effects += _effects_step(*cells.linearised(blocks + effects, visible), data.sides, axis)
        size = min(rank + 1, _MOST_RANK)
        return blocks + effects, _low_rank(cells, visible, blocks, effects, size, data.sides)

    weight = max(1 / max(min(labels[0].max(), labels[1].max()), 1), _LEAST_WEIGHT)
    # Each component makes the difference plainer, and a fit slower.
    return _lead(cells, predictions, weight, _ENOUGH_HIDDEN / math.ceil(rank / 4))


def _block_means(weights: Array, values: Array, members: tuple[Array, Array], mean: float) -> Array:
    """Each cell's block mean, shrunk towards the overall `mean` by one cell's worth.

    Where the blocks leave little noise they are shrunk less, or the bias would pass for a gradient.
    """
    rows, columns = members
    counts, totals = rows @ weights @ columns.T, rows @ values @ columns.T

    def shrunk(cells: float) -> Array:
        return rows.T @ ((totals + cells * mean) / (counts + cells)) @ columns

    noise, total = (np.sum((values - weights * fitted) ** 2) for fitted in (shrunk(1e-9), mean))
    return shrunk(np.clip(noise / (_LITTLE_NOISE * total or 1.0), 1e-9, 1.0))


def _lead(
    cells: _Cells,
    predictions: Callable[[Array, Array], tuple[Array, Array]],
    weight: float,
    enough: float,
) -> float:
    """`predictions` has masks of the hidden and the visible cells, and gives both models'."""
    folds, lead, variance = np.random.default_rng(0).integers(_FOLDS, size=cells.seen.shape), 0, 0
    for fold in range(min(_FOLDS, math.ceil(_FOLDS * enough / folds.size))):
        hidden = cells.seen & (folds == fold)
        if not hidden.any() or not (visible := cells.seen & ~hidden).any():
            continue
        blocks, low_rank = predictions(hidden, visible)
        shrunken = blocks + weight * (low_rank - blocks)
        leads = (cells.losses(blocks) - cells.losses(shrunken))[hidden] / weight
        lead, variance = lead + leads.sum(), variance + leads @ leads
        if lead**2 > _CLEAR_LEAD**2 * (variance + _FLOOR**2):
            break
    return float(lead / math.sqrt(variance + _FLOOR**2))


def _effects_step(scores: Array, information: Array, sides: Sides, axis: int) -> Array:
    """Newton's step for one side's effects, if it has any, damped by an average cell."""
    sums = (table.sum(axis=1 - axis, keepdims=True) for table in (scores, information))
    return sides[axis] * next(sums) / (next(sums) + information.mean() + 1e-300)


def _low_rank(
    cells: _Cells, visible: Array, start: Array, effects: Array, rank: int, sides: Sides
) -> Array:
    """The posterior means of predictors: effects, and factors of this rank with normal priors.

    This is variational Bayes, so each component is shrunk by as much as its noise calls for.
    """
    scores, information = cells.linearised(start + effects, visible)
    # The blocks' predictors may have too low a rank, so some of what they leave is added.
    begin = start + scores / np.maximum(information, information.mean() + 1e-300) / 4
    for axis in np.flatnonzero(sides).tolist():
        levels = begin.mean(axis=1 - axis, keepdims=True)
        begin, effects = begin - levels, effects + levels
    found = leading_components(Residuals.dense(begin), rank)
    means = [side * np.sqrt(found.values) for side in (found.rows, found.columns)]
    squares, least = [x[:, :, None] * x[:, None] for x in means], 1e-9 * found.values[0] or 1.0
    for axis in [0, 1] * _ROUNDS:
        factored = means[0] @ means[1].T
        scores, information = cells.linearised(factored + effects, visible)
        step = _effects_step(scores, information, sides, axis)
        effects, targets = effects + step, scores + information * (factored - step)
        targets, information = (targets.T, information.T) if axis else (targets, information)
        other = squares[1 - axis]
        precisions = (information @ other.reshape(len(other), -1)).reshape(squares[axis].shape)
        prior = np.diag(1 / (squares[axis].mean(axis=0).diagonal() + least))
        covariances = np.linalg.inv(precisions + prior)
        means[axis] = np.einsum("ijk,ik->ij", covariances, targets @ means[1 - axis])
        squares[axis] = covariances + means[axis][:, :, None] * means[axis][:, None]
    return means[0] @ means[1].T + effects
