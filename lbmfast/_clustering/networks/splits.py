"""The regularised spectral splits from which fits grow.

Weights are divided by the roots of their nodes' degrees plus the mean degree, so that neither hubs
nor stray chains hold the top singular vector (Qin and Rohe, 2013). A cluster splits along
that vector in what the present clusters leave unexplained. This finds communities, a core, and the
sides of a bipartite network alike.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._kernels.compiler.jit import Array
from .data import NetworkData

_LANCZOS_STEPS = 16


class Splitter:
    def __init__(self, data: NetworkData) -> None:
        from scipy.sparse import hstack

        edges = data.edges
        # Among the roots of counts, none stands out.
        layers = data.layers if data.are_real else [x.sqrt() for x in data.layers]
        if edges.missing.nnz and not data.are_real:
            gaps = edges.missing.multiply(data.exposures[0, :, None]).multiply(data.exposures[-1])
            layers = [x + gaps * (x.sum() / max(edges.nodes**2 - gaps.sum(), 1.0)) for x in layers]
        rows = hstack([side for layer in layers for side in edges.sides(layer)], format="csr")
        row_scales, column_scales = (
            regularising_scales(abs(rows).sum(axis=axis)) for axis in (1, 0)
        )
        self._rows = rows.multiply(row_scales[:, None]).multiply(column_scales).tocsr()
        self._columns = self._rows.T
        # The direction in which the rows of one cluster differ by their degrees alone.
        self._level = row_scales * (rows.sum(axis=1) if np.ptp(data.exposures) else 1.0)

    def cuts(self, labels: Array, K: int) -> Array:
        """Two ways to halve each cluster, as masks: by sign, and by setting its extremes apart."""
        scores = self._scores(labels, K)
        scores *= np.copysign(1, np.bincount(labels, scores**3, K))[labels]
        spreads = np.sqrt(
            np.bincount(labels, scores**2, K) / np.bincount(labels, minlength=K).clip(1)
        )
        return np.array([scores > 0, scores > spreads[labels] / 2])

    def _scores(self, labels: Array, K: int) -> Array:
        """The top left singular vector, roughly, of the rows less their clusters' means.

        A cluster that shows far more in the right vector takes that, as the other side of a
        bipartite network does.
        """
        unit = self._level / np.sqrt(np.bincount(labels, self._level**2, K) + 1e-300)[labels]

        def within_clusters(vector: Array) -> Array:
            return vector - unit * np.bincount(labels, unit * vector, K)[labels]

        def product(vector: Array) -> Array:
            return within_clusters(self._rows @ (self._columns @ vector))

        start = within_clusters(np.random.default_rng(K).standard_normal(labels.size))
        square, left = top_eigenpair(product, start, _LANCZOS_STEPS)
        right = map(within_clusters, (self._columns @ left).reshape(-1, labels.size))
        vectors = np.array([2 * math.sqrt(abs(square)) * left, *right])
        fullest = np.argmax([np.bincount(labels, vector**2, K) for vector in vectors], axis=0)
        return vectors[fullest[labels], np.arange(labels.size)]


def top_eigenpair(
    product: Callable[[Array], Array], vector: Array, steps: int
) -> tuple[float, Array]:
    """That of a symmetric operator, after a fixed number of Lanczos steps from this vector."""
    (basis, products), size = np.zeros((2, steps, vector.size)), np.linalg.norm(vector)
    for step in range(steps):
        if (norm := np.linalg.norm(vector)) <= 1e-6 * size:
            break
        basis[step] = vector / norm
        products[step] = product(basis[step])
        vector = products[step] - (basis[: step + 1] @ products[step]) @ basis[: step + 1]
        size = np.linalg.norm(products[step])
    values, weights = np.linalg.eigh(basis @ products.T)
    return float(values[-1]), np.copysign(1, weights[0, -1]) * weights[:, -1] @ basis


def regularising_scales(degrees: Array) -> Array:
    return 1 / np.sqrt(degrees + (degrees.mean() or 1.0))
