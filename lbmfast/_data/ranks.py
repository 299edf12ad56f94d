"""The distinct values of a whole matrix, and their normal scores."""

import math

import numpy as np

from .._kernels.compiler.jit import Array
from .matrix import Matrix


def observed_values(matrix: Matrix) -> tuple[Array, int]:
    """The stored values that are not missing, flat, and the number of unstored zeros."""
    stored = matrix.values.data if matrix.is_sparse else matrix.values.ravel()
    zeros = math.prod(matrix.shape) - stored.size
    return stored[stored == stored] if matrix.summary.missing else stored, zeros


def value_counts(matrix: Matrix) -> tuple[Array, Array]:
    """The distinct values in order, and how many cells hold each. A sparse matrix's include 0."""
    stored, zeros = observed_values(matrix)
    if not matrix.is_sparse:
        return np.unique(stored, return_counts=True)
    distinct, counts = np.unique(np.append(stored, 0.0), return_counts=True)
    counts[distinct == 0] += zeros - 1
    return distinct, counts


def score_table(matrix: Matrix) -> tuple[Array, Array]:
    """The distinct values, and the normal quantiles of their ranks. Ties share their middle rank.

    A sparse matrix's scores are shifted so that its zeros stay zeros.
    """
    from scipy.special import ndtri

    distinct, counts = value_counts(matrix)
    scores = ndtri((np.cumsum(counts) - counts / 2).clip(0.25, counts.sum() - 0.25) / counts.sum())
    return distinct, scores - scores[distinct == 0] if matrix.is_sparse else scores
