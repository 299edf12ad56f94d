"""Fewer clusters for one side of a fit, by clustering its profiles. The text speaks of rows.

A row's profile is its means across all the column clusters of the finest fit. The best fit with
only H column clusters would see the row through H numbers, and often cuts a single trend into
slices. A profile shows far more of the row, with little more noise.
"""

from functools import cached_property

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.variational.statistics import COUNT, FIRST
from ..._model.effects.adjusted import reassign
from ..._runtime.blas_threads import serial_blas
from ..._runtime.threads import ThreadPool
from .tables import BlockTable

# An overview has at most this many clusters on a side.
_MOST_CLEAR = 10
_MOST_ROUNDS = 100


class Profiles:
    """The rows (axis 0) or the columns of a fit's table, as points."""

    def __init__(self, table: BlockTable, axis: int, pool: ThreadPool) -> None:
        self.table, self.axis, self.pool = table, axis, pool
        self.fine = table.labels[axis]
        self.clusters = int(self.fine.max()) + 1
        self._labels = {self.clusters: self.fine}

    @cached_property
    def points(self) -> Array:
        """Each row's profile, less the average one, in about equal units of noise.

        Rows that differ in level also differ in how strongly they show their pattern, so with
        effects only the direction of a profile is kept.
        """
        sums, data = self.table.sums[self.axis], self.table.data
        counts, firsts = sums[:, COUNT].T, sums[:, FIRST].T
        usual = np.maximum(counts.mean(axis=0), 1e-9)
        # A row without cells in a cluster gets that cluster's mean.
        means = (firsts + 1e-6 * firsts.mean(axis=0)) / (counts + 1e-6 * usual)
        if data.are_counts:
            means = np.sqrt(np.maximum(means, 0))
        points = (means - means.mean(axis=0)) * np.sqrt(usual)
        if data.sides[self.axis] and points.shape[1] > 2:
            points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-9)
        return np.ascontiguousarray(points)

    def memberships(self, clusters: int) -> Array:
        """The (clusters, n) probabilities under a mixture of spherical normal laws of one size."""
        labels = self.labels(clusters)
        squares = self._squares(labels)
        variance = squares[np.arange(labels.size), labels].mean() / self.points.shape[1]
        weights = np.exp((squares.min(axis=1) - squares.T) / (2 * max(variance, 1e-12)))
        return weights / weights.sum(axis=0)

    def labels(self, clusters: int) -> Array:
        """k-means, started from the finest clusters as Ward's method joins them."""
        if clusters not in self._labels:
            labels = self._joined[clusters][self.fine]
            weights = np.ones_like(self.points)
            with serial_blas():
                for _ in range(_MOST_ROUNDS):
                    self.pool.check()
                    if not reassign(labels, self.points, weights, weights[:, 0]):
                        break
            self._labels[clusters] = labels
        return self._labels[clusters]

    def clearest(self) -> int:
        """The number of clusters with the widest mean silhouette (Rousseeuw, 1987)."""
        numbers = range(2, min(self.clusters, _MOST_CLEAR) + 1)
        return max(numbers, key=lambda count: self._silhouette(self.labels(count)), default=1)

    def _silhouette(self, labels: Array) -> float:
        """With squared distances, a row's mean distance to a cluster needs only its moments."""
        squares, sizes, own = self._squares(labels), np.bincount(labels), np.arange(labels.size)
        squares += np.bincount(labels, squares[own, labels]) / sizes
        within = squares[own, labels] * (sizes / np.maximum(sizes - 1, 1))[labels]
        squares[own, labels] = np.inf
        between = squares.min(axis=1)
        widths = (between - within) / np.maximum(np.maximum(between, within), 1e-12)
        return float(np.mean(widths * (sizes[labels] > 1)))

    def _centres(self, labels: Array) -> Array:
        members = np.equal.outer(np.arange(labels.max() + 1), labels)
        with serial_blas():
            return members @ self.points / members.sum(axis=1, keepdims=True)

    def _squares(self, labels: Array) -> Array:
        """The squared distance from each row to each cluster's centre."""
        centres = self._centres(labels)
        with serial_blas():
            products = self.points @ centres.T
        norms = np.sum(self.points**2, axis=1, keepdims=True)
        return np.maximum(norms - 2 * products + np.sum(centres**2, axis=1), 0.0)

    @cached_property
    def _joined(self) -> dict[int, Array]:
        """For each smaller number of clusters, the one that each fine cluster has joined."""
        centres, sizes = self._centres(self.fine), np.bincount(self.fine).astype(float)
        groups, result = np.arange(self.clusters), {}
        while len(sizes) > 1:
            costs = np.sum((centres[:, None] - centres) ** 2, axis=2) / (
                1 / sizes[:, None] + 1 / sizes
            )
            np.fill_diagonal(costs, np.inf)
            a, b = sorted(np.unravel_index(np.argmin(costs), costs.shape))
            sizes[a] += sizes[b]
            centres[a] += (centres[b] - centres[a]) * sizes[b] / sizes[a]
            centres, sizes = np.delete(centres, b, axis=0), np.delete(sizes, b)
            groups = result[len(sizes)] = np.where(groups == b, a, groups - (groups > b))
        return result
