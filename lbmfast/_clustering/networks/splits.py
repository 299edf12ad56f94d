"""A regularised spectral split of each cluster: the starts from which fits grow.

Weights are divided by the roots of their nodes' degrees plus the mean degree, so that neither hubs
nor stray chains hold the top singular vector (Qin and Rohe, 2013). A cluster splits by the sign of
the first principal component of its nodes' rows. That finds communities, a core, and the sides of
a bipartite network alike.
"""

import numpy as np

from ..._kernels.compiler.jit import Array
from .data import NetworkData

_POWER_STEPS = 20


class Splitter:
    def __init__(self, data: NetworkData) -> None:
        from scipy.sparse import hstack

        edges = data.edges
        rows = hstack(edges.sides(edges.weights), format="csr")
        row_scales, column_scales = (_scales(abs(rows).sum(axis=axis)) for axis in (1, 0))
        self._rows = rows.multiply(row_scales[:, None]).multiply(column_scales).tocsr()
        # The direction in which the rows of one cluster differ by their exposures alone.
        self._level = data.exposures.sum(axis=0) * row_scales
        self._start = np.random.default_rng(0).standard_normal(edges.nodes)

    def scores(self, labels: Array, K: int) -> Array:
        """Each node's score on its cluster's first principal component."""
        from scipy.sparse import csr_array

        rows, level, scores = self._rows, self._level, self._start
        # With a copy of the columns for each cluster, one product serves them all.
        columns = rows.indices + np.repeat(labels * rows.shape[1], np.diff(rows.indptr))
        apart = csr_array((rows.data, columns, rows.indptr), (len(labels), K * rows.shape[1]))
        turned = apart.T
        unit = level / np.sqrt(np.bincount(labels, level**2, K) + 1e-300)[labels]
        for step in range(_POWER_STEPS + 1):
            scores = apart @ (turned @ scores) if step else scores
            scores = scores - unit * np.bincount(labels, unit * scores, K)[labels]
            scores /= np.sqrt(np.bincount(labels, scores**2, K) + 1e-300)[labels]
        return scores


def _scales(degrees: Array) -> Array:
    return 1 / np.sqrt(degrees + (degrees.mean() or 1.0))
