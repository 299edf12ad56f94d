"""A model's sums over a matrix of zeros, in time linear in its numbers of rows and columns.

`by_row` gives each row's score and information, and `by_column` those of each row cluster's part
of each column.
"""

from collections.abc import Callable

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.effects.scoring import Predictors

# Interpolation through eight nodes this far apart gives the logistic function to twelve digits.
_NODES, _SPACING = np.arange(8) - 3.5, 1 / 16
_LAGRANGE = np.linalg.inv(np.vander(_NODES))


class RealZeros:
    """The sums of a matrix of zeros under the identity link, which have closed forms."""

    def __init__(self, model: Predictors, p: int) -> None:
        self._labels, self._effects = model.row_labels, model.row_effects
        self._parts, self._weights = model.parts[:, :p], model.weights[:, :p]

    def by_row(self) -> list[Array]:
        information = self._weights.sum(axis=1)[self._labels]
        scores = -np.sum(self._weights * self._parts, axis=1)[self._labels]
        return [scores - information * self._effects, information]

    def by_column(self) -> list[Array]:
        sizes, firsts = self._by_cluster(None), self._by_cluster(self._effects)
        return [-self._weights * (sizes * self._parts + firsts), self._weights * sizes]

    def squared_scores(self) -> Array:
        sizes, firsts, seconds = map(self._by_cluster, (None, self._effects, self._effects**2))
        squares = (sizes * self._parts + 2 * firsts) * self._parts + seconds
        return squares * self._weights * self._weights

    def leverages(self, shares: Array) -> Array:
        return self._weights * self._by_cluster(shares)

    def _by_cluster(self, numbers: Array | None) -> Array:
        return np.bincount(self._labels, numbers, len(self._parts))[:, None]


class LogarithmicZeros:
    """The sums of a matrix of zeros under a logarithmic link.

    A cell's terms are smooth functions of its row's effect plus its column's part. Once both are
    interpolated on a grid, their sums are convolutions.
    """

    def __init__(self, model: Predictors, p: int) -> None:
        self._model, self._K = model, len(model.parts)
        clusters = np.arange(self._K).repeat(p)
        self._columns = _Grid(np.log(model.parts[:, :p]).ravel(), clusters, self._K)

    def by_row(self) -> list[Array]:
        return self._rows().sums_over(self._columns, self._scores_and_information)

    def by_column(self) -> list[Array]:
        return self._columns.sums_over(self._rows(), self._scores_and_information)

    def rates(self) -> tuple[Array, Array]:
        """A grid of rates, and the number of cells that each stands for in a smooth sum."""
        rows, columns = self._rows(), self._columns
        cells = sum(map(np.convolve, rows.masses(), columns.masses()))
        return rows.rates_with(columns), np.asarray(cells)

    def _rows(self) -> "_Grid":
        return _Grid(self._model.row_effects, self._model.row_labels, self._K)

    def _scores_and_information(self, rates: Array) -> tuple[Array, Array]:
        damping = 1 / (1 + (self._model.saturation + self._model.dispersion) * rates)
        return -rates * damping, rates * damping**2


class _Grid:
    """Points in K clusters, each as a weighted sum of the nearest nodes of its cluster's grid."""

    def __init__(self, points: Array, clusters: Array, K: int) -> None:
        from scipy.sparse import csr_array

        self.start = points.min() - _SPACING * (_NODES.size // 2 - 1)
        offsets, firsts = np.modf((points - points.min()) / _SPACING)
        self.size = int(firsts.max()) + _NODES.size
        nodes = (firsts.astype(np.intp) + clusters * self.size)[:, None] + np.arange(_NODES.size)
        weights = np.einsum("id,dn->in", np.vander(offsets - 0.5, _NODES.size), _LAGRANGE)
        starts = np.arange(0, nodes.size + 1, _NODES.size)
        self.weights = csr_array(
            (weights.ravel(), nodes.ravel(), starts), (points.size, K * self.size)
        )

    def masses(self) -> Array:
        """The (K, size) weights of the nodes."""
        return self.weights.sum(axis=0).reshape(-1, self.size)

    def rates_with(self, other: "_Grid") -> Array:
        """``exp(u + v)`` for each sum of a node u and another grid's node v."""
        return np.exp(self.start + other.start + _SPACING * np.arange(self.size + other.size - 1))

    def sums_over(
        self, other: "_Grid", terms: Callable[[Array], tuple[Array, Array]]
    ) -> list[Array]:
        """For each point u, the sums of ``terms(exp(u + v))`` over its cluster's other points v."""
        masses = other.masses()
        return [
            self.weights @ np.concatenate([np.correlate(term, mass, "valid") for mass in masses])
            for term in terms(self.rates_with(other))
        ]
