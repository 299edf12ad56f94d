"""Rows and columns without data are kept out of the clustering, and then join cluster 0."""

import numpy as np

from .._data.input import summarize_values
from .._data.matrix import Matrix
from .._runtime.threads import ThreadPool


def observed_part(matrix: Matrix, pool: ThreadPool) -> Matrix:
    """The matrix without the rows and columns in which every cell is missing."""
    if matrix.effective_shape == matrix.shape:
        return matrix
    values = matrix.values[matrix.observed[0] > 0][:, matrix.observed[1] > 0]
    values = values.sorted_indices() if matrix.is_sparse else np.ascontiguousarray(values)
    return Matrix(values, summarize_values(values, pool))
