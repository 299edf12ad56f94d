"""A summary of a matrix: some of its rows and columns, for choices that do not need all of them."""

import math
from dataclasses import replace

import numpy as np

from .._kernels.compiler.jit import Array
from .._runtime.threads import ThreadPool
from .input import summarize_values
from .matrix import Matrix

SUMMARY_CELLS, _LONGEST_SIDE = 2**15, 1024


def summary_of(matrix: Matrix) -> tuple[Array, Array]:
    """The indices of the summary's rows and columns, all of which have data.

    They are spread evenly over the range of sums, and each has a chance in proportion to its
    non-zero cells. Their order follows the content, and so does not depend on the matrix's own.
    """
    (n, p), values = matrix.effective_shape, matrix.values
    if matrix.summary.missing:
        values = values.copy()
        np.nan_to_num(values.data if matrix.is_sparse else values, copy=False)
    short = min(n, p, math.isqrt(SUMMARY_CELLS))
    long = min(max(n, p), SUMMARY_CELLS // short, _LONGEST_SIDE)
    sums, is_filled, sides = (values.sum(axis=1), values.sum(axis=0)), values != 0, []
    for axis, size in enumerate((short, long) if n < p else (long, short)):
        # Rows with equal sums are told apart by where their values lie.
        places = (values.T if axis else values) @ sums[1 - axis]
        order = np.lexsort((_ranked(places), _ranked(sums[axis])))
        order = order[matrix.observed[axis][order] > 0]
        sides.append(order[_spread(is_filled.sum(axis=1 - axis)[order] + 0.01, size)])
    return sides[0], sides[1]


def submatrix(matrix: Matrix, rows: Array, columns: Array, *, dense: bool = False) -> Matrix:
    """These rows and columns, with their names. It is stored as the matrix is, unless `dense`."""
    values = matrix.values[rows][:, columns]
    if not matrix.is_sparse:
        values = np.ascontiguousarray(values)
    else:
        values = values.toarray() if dense else values.sorted_indices()
    row_names, column_names = (
        names and tuple(names[at] for at in kept)
        for names, kept in ((matrix.row_names, rows), (matrix.column_names, columns))
    )
    part = replace(matrix, values=values, summary=summarize_values(values, ThreadPool()))
    return replace(part, row_names=row_names, column_names=column_names)


def _ranked(keys: Array) -> Array:
    """Keys that differ only by rounding are equal, so that a change of unit keeps their order."""
    return np.round(keys / (np.abs(keys).max() or 1.0), 12)


def _spread(weights: Array, size: int) -> Array:
    """A systematic sample of `size` places. Those that would be taken twice are taken once."""
    if size >= weights.size:
        return np.arange(weights.size)
    falling = np.sort(weights)[::-1]
    caps = np.cumsum(falling[::-1])[::-1][:size] / np.arange(size, 0, -1)
    bounds = np.cumsum(np.minimum(weights, caps[np.argmax(falling[:size] <= caps)]))
    return np.unique(np.searchsorted(bounds, (np.arange(size) + 0.5) * bounds[-1] / size))
