"""Noticing, from a matrix itself, that its cells are not independent."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from .._data.matrix import Matrix
from .._kernels.compiler.jit import Array
from .._kernels.rules import goal_for, statistic
from .blocks import Blocks

# A rise in T of this much about doubles the rejections at the usual levels.
_LARGEST_SHIFT = 0.5
# Lines share a figure if its variance among them is under this share of what noise alone gives.
# By chance that befalls fewer than one in a million matrices with the fewest lines.
_TIGHT, _FEWEST_LINES = 0.01, 10
# So many lines are looked at first, which is all that a matrix without the pattern costs.
_SAMPLED_LINES = 16
_SMALLEST_SYMMETRIC = 6


def is_symmetric(blocks: Blocks) -> bool:
    """Whether each cell off the diagonal repeats its mirror image, or the negative of that."""
    matrix, (n, p) = blocks.matrix, blocks.matrix.shape
    if n != p or n < _SMALLEST_SYMMETRIC or not blocks.standardizer.tables.stds.any():
        return False
    values, tolerance = matrix.values, 1e-6 * (matrix.summary.high - matrix.summary.low)
    if matrix.is_sparse:
        return any(not (abs(values - sign * values.T).data > tolerance).any() for sign in (1, -1))
    return any(
        not any(
            (abs(values[i, i + 1 :] - sign * values[i + 1 :, i]) > tolerance).any()
            for i in range(n)
        )
        for sign in (1, -1)
    )


def scaled_axes(blocks: Blocks) -> Iterator[tuple[int, str, float]]:
    """Each axis whose lines were scaled alike so as to move T: how, and by about how much."""
    shape = blocks.matrix.effective_shape
    for axis in (0, 1):
        count, length = shape[axis], shape[1 - axis]
        if count < _FEWEST_LINES or _shift(count, length, 2) < _LARGEST_SHIFT:
            continue
        # Where one constraint would not matter, it takes a norm. That is the quickest to rule out.
        if _shift(count, length, 1) < _LARGEST_SHIFT and not _may_share_norm(blocks.matrix, axis):
            continue
        shared = _shared_figures(blocks, axis, _sample(blocks.matrix, axis))
        # A few lines can miss a rare large cell, which the noise includes. All of them cannot.
        shared = shared and _shared_figures(blocks, axis, _lines(blocks.matrix, axis))
        if shared and (shift := _shift(count, length, len(shared))) >= _LARGEST_SHIFT:
            yield axis, " and ".join(shared), shift


@lru_cache(64)
def _shift(count: int, length: int, constraints: int) -> float:
    """The rise in T when each line's noise keeps its size, in so many fewer dimensions."""
    free = max(length - constraints, 0.5)
    edge = (math.sqrt(count) + math.sqrt(free)) ** 2 * length / free
    return statistic(edge, goal_for(count, length, math.inf)) if length > 1 else 0.0


def _may_share_norm(matrix: Matrix, axis: int) -> bool:
    """False where the first few lines plainly have different norms."""
    if matrix.is_sparse or matrix.summary.missing or matrix.summary.integral:
        return not matrix.summary.integral
    first = _lines(matrix, axis)[:_FEWEST_LINES]
    squares = sorted(np.vecdot(first, first).tolist())
    return squares[-2] - squares[2] < 0.02 * squares[-2]


def _lines(matrix: Matrix, axis: int) -> Any:
    return matrix.values.T if axis else matrix.values


def _sample(matrix: Matrix, axis: int) -> Array:
    lines = _lines(matrix, axis)
    sample = lines[:: max(1, lines.shape[0] // _SAMPLED_LINES)]
    return sample.toarray() if matrix.is_sparse else sample


def _shared_figures(blocks: Blocks, axis: int, lines: Array) -> list[str]:
    """Which of their centre and their norm these lines have in common, far beyond chance."""
    matrix, length = blocks.matrix, lines.shape[1]
    noise = float(np.vdot(blocks.counts, blocks.standardizer.tables.stds**2)) / float(
        blocks.counts.sum()
    )
    if noise == 0:
        return []
    filled = _without_holes(lines) if matrix.summary.missing else lines
    sums, squares = filled.sum(axis=1), (filled * filled).sum(axis=1)
    if (kept := squares > 0).mean() > 0.8:  # Scaling leaves a few lines of zeros as they were.
        sums, squares = sums[kept], squares[kept]
    shared, bound = [], _TIGHT * noise
    if _variance(sums) < bound * length:
        shared.append("sum")
    elif _have_one_median(matrix, lines, bound / length):
        shared.append("median")
    # Among few distinct values, such as -1 and 1, the norm is fixed without any scaling.
    if not matrix.summary.integral and _variance(np.sqrt(squares)) < bound / 2:
        shared.append("norm")
    return shared


def _have_one_median(matrix: Matrix, lines: Array, bound: float) -> bool:
    """Where many cells tie, as zeros do, medians agree without any scaling."""
    if matrix.is_sparse or matrix.summary.integral or matrix.summary.missing:
        return False
    ordered, length = np.sort(lines[: 4 * _SAMPLED_LINES], axis=1), lines.shape[1]
    low, high = (length - 1) // 2, length // 2
    if length < 4 or _variance(ordered[:, low] + ordered[:, high]) >= 4 * bound:
        return False
    return bool(np.mean(ordered[:, low - 1] < ordered[:, high + 1]) > 0.9)


def _without_holes(lines: Array) -> Array:
    result = lines.copy()
    np.nan_to_num(result if isinstance(result, np.ndarray) else result.data, copy=False)
    return result


def _variance(figures: Array) -> float:
    deviations = figures - figures.sum() / figures.size
    return float(deviations @ deviations) / figures.size
