"""Telling a table of variables from a matrix whose cells measure one thing."""

from typing import Any

import numpy as np

from .._data.input import as_matrix
from .._data.kinds import MOST_LEVELS
from .._data.matrix import Matrix
from .._data.variables import has_categories
from .._inference.settings import Settings, unsuited_to_variables
from .._kernels.compiler.jit import Array
from .._model.mixed.scales import moments
from .._model.mixed.table import table_of
from .._runtime.threads import ThreadPool

# Spreads are measured on at most this many rows, and about this many cells.
_SAMPLE, _MOST_CELLS = 512, 2**21
# A questionnaire has at least this many respondents for each question.
_ROWS_TO_A_QUESTION = 5


def matrix_or_table(
    A: Any, settings: Settings, transform: str | None, pool: ThreadPool
) -> tuple[Matrix, Settings, tuple[str, ...]]:
    """The checked matrix, the settings that suit it, and why they name the mixed family if so.

    Numbers are left as a matrix if an option was given that only a matrix can have.
    """
    is_transformed, why = transform not in (None, "auto"), None
    if settings.family is None and has_categories(A):
        settings, why = (
            settings.for_variables(),
            "the table has columns of several kinds, or of categories",
        )
    if settings.is_mixed and is_transformed:
        raise unsuited_to_variables("transform", transform)
    matrix = settings.for_input(A).checked_matrix(A, pool)
    is_open = settings.effects in (None, "auto") and not (settings.family or settings.network)
    if is_open and not is_transformed and (why := _coded_answers(matrix) or _unlike_units(matrix)):
        matrix, settings = table_of(matrix, "auto"), settings.for_variables()
    return (
        matrix,
        settings,
        (f"Mixed family: {why}, so each column has its own law.",) if why else (),
    )


def _coded_answers(matrix: Matrix) -> str | None:
    """Why the numbers stand for categories, as in a questionnaire, or None if they do not."""
    (n, p), summary = matrix.shape, matrix.summary
    is_scale = summary.integral and 1 <= summary.low <= summary.high - 2 <= MOST_LEVELS - 2
    if not is_scale or matrix.observed[1].mean() < max(n / 2, _ROWS_TO_A_QUESTION * p):
        return None
    return f"many rows have a few answers each, on a scale from {summary.low:g} to {summary.high:g}"


def _unlike_units(matrix: Matrix) -> str | None:
    """Why the columns of a matrix of numbers cannot share a unit, as a clause. None if they can.

    Their spreads must differ by a factor of 10, or of p * p / 10 for more than ten columns, since
    the extremes of many lie further apart. Counts share their unit however much they differ.
    """
    (n, p), summary = matrix.shape, matrix.summary
    least = max(10, p * p / 10)
    if summary.integral and summary.high - summary.low <= least:  # No spread is below 1.
        return None
    stride = max(-(-n // _SAMPLE), n * p // _MOST_CELLS)
    columns = as_matrix(matrix.values[::stride], nan_policy="omit").dense_values().T.copy()
    gaps = np.abs(columns - _quantiles(columns, 0.5)[:, None])
    # A rare column is not a narrow one, and nor is one whose median lies just above its zeros.
    spreads = _quantiles(np.where(gaps > 0, gaps, np.nan), 0.5)
    spreads = np.maximum(spreads, _quantiles(gaps, 0.75) / 4)
    ratio = np.fmax.reduce(spreads) / np.fmin.reduce(spreads)
    if not ratio > least or _could_be_counts(matrix, columns):
        return None
    if columns.shape == (n, n) and np.allclose(columns, columns.T, atol=0, equal_nan=True):
        return None  # The rows of a covariance matrix are no observations.
    fold = f"{np.round(ratio):,.9g}-fold"
    return f"the columns seem to be in unlike units, with spreads that differ {fold}"


def _quantiles(columns: Array, share: float) -> Array:
    """NaN for a column without data."""
    places = (share * np.sum(columns == columns, axis=1)).astype(np.int64)
    return np.sort(columns)[np.arange(len(columns)), places]


def _could_be_counts(matrix: Matrix, columns: Array) -> bool:
    """Whether they are whole numbers, and no column varies clearly less than Poisson's law."""
    if matrix.summary.low < 0 or not matrix.summary.integral:
        return False
    counts, means, variances = moments(columns, np.ones((1, columns.shape[1])))
    return bool(np.all(variances >= means * (1 - 4 * np.sqrt(2 / np.maximum(counts, 1)))))
