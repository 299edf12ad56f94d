"""Normal scores of a whole matrix."""

from typing import Any

import numpy as np


def rank_scores(values: Any) -> Any:
    """Each cell as the normal quantile of its rank among all. Ties share their middle rank.

    `values` is a float array or a ``csr_array``, and NaN stays NaN. A sparse matrix stays sparse:
    its scores are shifted so that its zeros are still zeros.
    """
    from scipy.special import ndtri

    sparse = not isinstance(values, np.ndarray)
    stored = np.append(values.data, 0.0) if sparse else values.ravel()
    distinct, places, counts = np.unique(stored, return_inverse=True, return_counts=True)
    counts[np.isnan(distinct)] = 0
    if sparse:
        counts[places[-1]] += values.shape[0] * values.shape[1] - stored.size
    levels = (np.cumsum(counts) - counts / 2).clip(0.25, counts.sum() - 0.25) / counts.sum()
    scores = np.where(np.isnan(distinct), np.nan, ndtri(levels))[places]
    if not sparse:
        return scores.reshape(values.shape)
    result = values.copy()
    result.data = scores[:-1] - scores[-1]
    return result
