"""What a square matrix is, where nobody has said: a network, a table of distances, or neither."""

import numpy as np

from .._kernels.compiler.jit import Array
from .matrix import Matrix
from .networks import as_network, has_rows_names

# Distances and correlations are recognised on at most this many evenly spaced rows.
_SAMPLE = 100
# The share of distances or correlations that may be 0, and the error that rounding may leave.
_MOST_ZEROS, _ROUNDING = 0.2, 0.01


def kind_of_square(matrix: Matrix) -> str | None:
    """One of "undirected", "directed", "correlations" and "distances", or None for a table."""
    if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] < 3:
        return None
    try:
        network = as_network(matrix, "undirected", nan_policy="omit")
    except ValueError:
        return "directed" if _names_nodes(matrix) else None
    if network.summary.low == network.summary.high:
        return "undirected" if _names_nodes(matrix) else None
    at = np.linspace(0, matrix.shape[0] - 1, min(matrix.shape[0], _SAMPLE)).astype(np.int64)
    sample = network.values[at][:, at]
    sample = sample.toarray() if network.is_sparse else sample
    if np.mean(sample == 0) < _MOST_ZEROS:
        diagonal = np.ldexp(matrix.values.diagonal()[at], matrix.exponent - network.exponent)
        if not network.summary.integral and _are_correlations(sample, diagonal):
            return "correlations"
        if network.summary.high > network.summary.low + network.summary.integral:
            return "distances" if _are_distances(sample, diagonal) else "undirected"
    return "undirected"


def _names_nodes(matrix: Matrix) -> bool:
    """Both sides have the same names. Mere numbering counts only beside an empty diagonal."""
    if not has_rows_names(matrix.row_names, matrix.column_names):
        return False
    names, n = list(map(str, matrix.row_names or ())), matrix.shape[0]
    is_numbering = any(names == list(map(str, range(first, first + n))) for first in (0, 1))
    return not (is_numbering and np.nan_to_num(matrix.values.diagonal()).any())


def _are_correlations(values: Array, diagonal: Array) -> bool:
    """Or covariances, or a kernel's values: none passes the bound of Cauchy and Schwarz."""
    if not np.nanmax(diagonal, initial=0) > 0 or (diagonal < 0).any():
        return False
    return not (np.abs(values) > (1 + _ROUNDING) * np.sqrt(np.outer(diagonal, diagonal))).any()


def _are_distances(values: Array, diagonal: Array) -> bool:
    """They, or their roots, obey the triangle inequality, and they are nearly of negative type.

    Large weights with little noise do both too. But their patterns need not make the largest
    eigenvalues negative, as clusters and trends do among distances.
    """
    if np.nanmax(np.abs(diagonal), initial=0) > _ROUNDING * np.nanmax(values, initial=0):
        return False
    if not np.nanmin(values, initial=np.inf) >= 0 or np.isnan(values).all():
        return False
    roots, slack = np.sqrt(values), np.sqrt(_ROUNDING * np.nanmax(values))
    if any((roots > row + row[:, None] + slack).any() for row in roots):
        return False
    centring, mean = np.eye(len(values)) - 1 / len(values), np.nanmean(values)
    lowest, highest = np.linalg.eigvalsh(centring @ np.nan_to_num(values - mean) @ centring)[
        [0, -1]
    ]
    return highest - mean <= (mean - lowest) / 4 and -lowest > 1.1 * highest
