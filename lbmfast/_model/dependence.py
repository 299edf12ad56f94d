"""Noticing, from a matrix itself, that its cells are not independent."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from .._data.matrix import Matrix
from .._kernels.compiler.jit import Array
from .._kernels.rules import tracy_widom_scaling
from .blocks import Blocks

# A rise in T of this much about doubles the rejections at the usual levels.
_LARGEST_SHIFT = 0.5
# Rows share a figure if its variance among them is under this share of what independent cells give.
# With the fewest rows, that happens by chance to fewer than one matrix in 100,000.
_TIGHT, _FEWEST_ROWS = 0.01, 10
# A first look at so many rows is all that most matrices cost. The check itself takes more.
_FIRST_LOOK, _MOST_ROWS, _MOST_CELLS = 16, 256, 2**21
_SMALLEST_SYMMETRIC = 6


def is_symmetric(blocks: Blocks) -> bool:
    """Whether each cell off the diagonal repeats its mirror image, or the negative of that."""
    matrix, (n, p) = blocks.matrix, blocks.matrix.shape
    if n != p or n < _SMALLEST_SYMMETRIC or not blocks.stds.any():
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
    """Each axis whose rows (or columns) were centred or scaled in a way that moves T.

    With the axis come the figures that they share, and about how far T rises.
    """
    shape = blocks.matrix.effective_shape
    for axis in (0, 1):
        count, length = shape[axis], shape[1 - axis]
        if count < _FEWEST_ROWS or _shift(count, length, 2) < _LARGEST_SHIFT:
            continue
        values = blocks.matrix.values.T if axis else blocks.matrix.values
        # Where one constraint would not matter, it takes a norm. That is the quickest to rule out.
        if _shift(count, length, 1) < _LARGEST_SHIFT and not _may_share_norm(blocks.matrix, values):
            continue
        shared = _shared_figures(blocks, values, axis) if _may_share_figures(blocks, values) else []
        if shared and (shift := _shift(count, length, len(shared))) >= _LARGEST_SHIFT:
            yield axis, " and ".join(shared), shift


@lru_cache(64)
def _shift(count: int, length: int, constraints: int) -> float:
    """The rise in T when each row's noise keeps its size, in so many fewer dimensions."""
    free, (a, b) = max(length - constraints, 0.5), tracy_widom_scaling(count, length)
    edge = (math.sqrt(count) + math.sqrt(free)) ** 2 * length / free
    return (edge - a) / b if length > 1 else 0.0


def _may_share_norm(matrix: Matrix, values: Any) -> bool:
    """False where the first few rows plainly have different norms."""
    if matrix.is_sparse or matrix.summary.missing or matrix.summary.integral:
        return not matrix.summary.integral
    squares = sorted(np.vecdot(values[:_FEWEST_ROWS], values[:_FEWEST_ROWS]).tolist())
    return squares[-2] - squares[2] < 0.02 * squares[-2]


def _may_share_figures(blocks: Blocks, values: Any) -> bool:
    """A first look, against the variance within blocks, which can only overstate the noise."""
    bound = _TIGHT * np.vdot(blocks.counts, blocks.stds**2) / blocks.counts.sum()
    rows = _dense(values[:: max(1, values.shape[0] // _FIRST_LOOK)])
    by_chance = {"sum": rows.shape[1], "median": 1 / rows.shape[1], "norm": 0.5}
    variances = _variances(blocks.matrix, rows)
    return any(variance < bound * by_chance[name] for name, variance in variances.items())


def _shared_figures(blocks: Blocks, values: Any, axis: int) -> list[str]:
    """The figures that vary far less among the rows than once the cells are made independent.

    Shuffling each column within each row cluster does that, and keeps the columns' levels and
    units, the clusters and any outliers as they are.
    """
    count = max(_FIRST_LOOK, min(_MOST_ROWS, _MOST_CELLS // values.shape[1]))
    by_cluster = np.argsort(blocks.labels[axis], kind="stable")
    chosen = by_cluster[:: max(1, by_cluster.size // count)]
    rows = _dense(values[chosen])
    groups = 2 * blocks.labels[axis][chosen, None] + np.isnan(rows)  # Missing cells stay in place.
    sources = np.argsort(groups + np.random.default_rng(0).random(rows.shape), axis=0)
    shuffled = np.empty_like(rows)
    np.put_along_axis(shuffled, np.argsort(groups, 0), np.take_along_axis(rows, sources, 0), 0)
    seen, expected = _variances(blocks.matrix, rows), _variances(blocks.matrix, shuffled)
    shared = [name for name, variance in seen.items() if variance < _TIGHT * expected[name]]
    # Where many cells tie, as zeros do, medians agree without any centring.
    has_ties = np.mean(rows == np.median(rows, axis=1, keepdims=True)) * rows.shape[1] > 2
    return [name for name in shared if name != "median" or not (has_ties or "sum" in shared)]


def _dense(rows: Any) -> Array:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()


def _variances(matrix: Matrix, rows: Array) -> dict[str, float]:
    """The variance among these rows of each figure that centring or scaling may have fixed."""
    filled = np.nan_to_num(rows) if matrix.summary.missing else rows
    figures, squares = {"sum": filled.sum(axis=1)}, np.vecdot(filled, filled)
    # Among few distinct values, such as -1 and 1, the others can agree without any scaling.
    if not matrix.summary.integral:
        if not matrix.summary.missing:
            ordered, length = np.sort(rows, axis=1), rows.shape[1]
            figures["median"] = (ordered[:, (length - 1) // 2] + ordered[:, length // 2]) / 2
        figures["norm"] = np.sqrt(squares)
    kept = squares > 0  # Scaling leaves a few rows of zeros as they were.
    kept |= np.count_nonzero(kept) <= 0.8 * kept.size
    return dict(zip(figures, np.array([*figures.values()])[:, kept].var(axis=1), strict=True))
