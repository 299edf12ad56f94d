"""Telling a table of variables in unlike units from a matrix whose cells measure one thing."""

import numpy as np

from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._kernels.compiler.jit import Array
from .._model.mixed.scales import moments

# Spreads are measured on at most this many rows.
_SAMPLE = 512


def unlike_units(matrix: Matrix) -> str | None:
    """Why the columns of a matrix of numbers cannot share a unit, as a clause. None if they can.

    Their spreads must differ by a factor of 10, or of p * p / 10 for more than ten columns, since
    the extremes of many lie further apart. Counts share their unit however much they differ.
    """
    n, p = matrix.shape
    columns = as_matrix(matrix.values[:: -(-n // _SAMPLE)], nan_policy="omit").dense_values().T
    gaps = np.abs(columns - _medians(columns)[:, None])
    spreads = _medians(np.where(gaps > 0, gaps, np.nan))  # A rare column is not a narrow one.
    ratio = np.fmax.reduce(spreads) / np.fmin.reduce(spreads)
    if not ratio > max(10, p * p / 10) or _could_be_counts(matrix, columns):
        return None
    return f"the columns seem to be in unlike units, with spreads that differ {ratio:,.3g}-fold"


def _medians(columns: Array) -> Array:
    """NaN for a column without data."""
    return np.sort(columns)[np.arange(len(columns)), np.sum(columns == columns, axis=1) // 2]


def _could_be_counts(matrix: Matrix, columns: Array) -> bool:
    """Whether they are whole numbers, and no column varies clearly less than Poisson's law."""
    if matrix.summary.low < 0 or not matrix.summary.integral:
        return False
    counts, means, variances = moments(columns, np.ones((1, columns.shape[1])))
    return bool(np.all(variances >= means * (1 - 4 * np.sqrt(2 / np.maximum(counts, 1)))))
