"""Clusters or a gradient: whether a low-rank model predicts hidden cells better than blocks do."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._clustering.variational.data import WorkingData
from .._clustering.variational.path import FitPath
from .._data.labels import Labels
from .._kernels.compiler.jit import Array
from .._runtime.threads import ThreadPool

# A tenth of the cells is hidden at a time, and further tenths follow until so many have been.
_FOLDS, _ENOUGH_HIDDEN = 10, 2**13
_IMPUTATIONS, _ROUNDS = 4, 20
# The low-rank model must lead by this many standard errors.
_LEAD = 1.0


def low_rank_wins(
    residuals: Array,
    by_blocks: Callable[[Array], Array],
    by_low_rank: Callable[[Array, Array], Array] | None = None,
) -> bool:
    """Compare the two models' squared errors on hidden cells.

    `residuals` is dense, with a mean of about 0, about equal noise in all cells, and NaN for
    missing ones. `by_blocks` gets a mask, and predicts all the residuals without the masked cells.
    `by_low_rank` may take the place of `_low_rank`, where the noise is not equal.
    """
    seen = ~np.isnan(residuals)
    folds, leads = np.random.default_rng(0).integers(_FOLDS, size=seen.shape), []
    for fold in range(min(_FOLDS, math.ceil(_FOLDS * _ENOUGH_HIDDEN / seen.size))):
        hidden = seen & (folds == fold)
        if hidden.any() and (visible := seen & ~hidden).any():
            blocks, low_rank = (
                (predicted - residuals)[hidden] ** 2
                for predicted in (by_blocks(hidden), (by_low_rank or _low_rank)(residuals, visible))
            )
            leads.append(blocks - low_rank)
    lead = np.concatenate([np.zeros(0), *leads])
    return bool(lead.sum() > _LEAD * math.sqrt(lead @ lead))


def is_gradient(data: WorkingData, labels: Labels, pool: ThreadPool) -> bool:
    """For the dense data of a variational fit, whose clusters start from these labels."""
    values, offsets = data.cells.stored, data.stored_offsets()
    usual = data.cell_means(np.full(data.shape, data.mean))
    variance = data.family.variance
    noise = 1.0 if variance is None else np.sqrt(variance(usual) + data.dispersion * usual**2)
    noise = np.maximum(noise, 1e-3 * np.mean(noise) + 1e-12)
    statistics = data.statistics(values, offsets)[:2]

    def by_blocks(hidden: Array) -> Array:
        cells = data.cells.with_stored(np.where(hidden, np.nan, values))
        rows, columns = FitPath(replace(data, cells=cells), pool).refined(labels, _ROUNDS).members
        visible = ~np.isnan(cells.stored)
        counts, totals = (rows @ np.where(visible, each, 0.0) @ columns.T for each in statistics)
        means = (totals + data.mean) / (counts + 1)
        return (data.cell_means(rows.T @ means @ columns) - usual) / noise

    return low_rank_wins((values - usual) / noise, by_blocks)


def _low_rank(residuals: Array, visible: Array) -> Array:
    """Fill the other cells by turns with a fit whose singular values are shrunk.

    The shrinkage is the best one for squared error under white noise (Gavish and Donoho, 2017).
    """
    if residuals.shape[0] < residuals.shape[1]:
        return _low_rank(residuals.T, visible.T).T
    (n, p), share = residuals.shape, visible.mean()
    filled = np.where(visible, residuals, 0.0)
    squares, vectors = np.linalg.eigh(filled.T @ filled)
    squares, ratio = squares[::-1].clip(0), p / n
    noise = max(_noise_variance(squares, n), 1e-12 * squares[0], 1e-300) * n
    vectors = vectors[:, ::-1][:, : np.count_nonzero(squares > noise * (1 + ratio**0.5) ** 2)]
    fitted = np.zeros((n, p))
    for _ in range(_IMPUTATIONS if vectors.size else 0):
        scores = filled @ vectors
        vectors = np.linalg.qr(filled.T @ scores)[0]
        left, values, turn = np.linalg.svd(filled @ vectors, full_matrices=False)
        vectors = vectors @ turn.T
        fitted = (left * values) @ vectors.T
        filled = np.where(visible, residuals, fitted)
    if not vectors.size:
        return fitted
    # A fit to part of the cells is as noisy as a fit to all of them with more noise in each.
    noise = np.sum((residuals - fitted)[visible] ** 2) * n
    rank = values.size
    noise /= share * max(share * n * p - rank * (n + p - rank), 1.0)
    heights = values**2 / max(noise, 1e-12 * values[0] ** 2)
    shrinkage = np.sqrt(np.maximum((heights - ratio - 1).clip(0) ** 2 - 4 * ratio, 0)) / heights
    return (left * (values * shrinkage)) @ vectors.T


def _noise_variance(squares: Array, n: int) -> float:
    """That of the cells, from the falling squared singular values of a matrix of n rows."""
    p = squares.size
    for rank in range(p):
        variance = squares[rank:].sum() / ((n - rank) * (p - rank))
        if squares[rank] <= variance * (math.sqrt(n - rank) + math.sqrt(p - rank)) ** 2:
            break
    return float(variance)
