"""Ward's clusters of any number of points, in linear time."""

from functools import cached_property

import numpy as np

from ..._data.input import as_matrix
from ..._kernels.compiler.jit import Array
from ..._kernels.ward.tree import Tree
from ..._model.mixed.table import members_of
from ..._runtime.threads import ThreadPool
from ..ward import cut_labels, ward_tree

_SAMPLE = 2048


class SampledTree:
    """Ward's tree of a `sample` of the (n, dimensions) points. Others join the nearest centre."""

    def __init__(self, points: Array, pool: ThreadPool, most: int = _SAMPLE) -> None:
        self.points, self._pool = points, pool
        # Points at even steps of their distance from the origin, whatever order they came in.
        order = np.argsort(np.sum(points**2, axis=1).round(6), kind="stable")
        self.sample = order[:: -(-order.size // most)]

    def sample_labels(self, count: int) -> Array:
        return cut_labels(self._tree, count) if count > 1 else np.zeros_like(self.sample)

    def labels(self, count: int) -> Array:
        if count > self.sample.size:
            return SampledTree(self.points, self._pool, len(self.points)).labels(count)
        known = self.sample_labels(count)
        labels = _squares(self.points, _centres(self.points[self.sample], known)).argmin(axis=1)
        labels[self.sample] = known
        return labels

    @cached_property
    def _tree(self) -> Tree:
        return ward_tree(as_matrix(self.points[self.sample]), False, self._pool)


def silhouette(points: Array, labels: Array, noise: float = 0.0) -> float:
    """Rousseeuw's mean width, with each distance to a cluster taken as a root mean square.

    `noise` is added to every squared distance, so that gaps far below it count for nothing.
    """
    squares, sizes, own = (
        _squares(points, _centres(points, labels)),
        np.bincount(labels),
        np.arange(labels.size),
    )
    squares += np.bincount(labels, squares[own, labels]) / np.maximum(sizes, 1)
    within = np.sqrt(squares[own, labels] * (sizes / np.maximum(sizes - 1, 1))[labels] + noise)
    squares[own, labels] = squares[:, sizes == 0] = np.inf
    between = np.sqrt(squares.min(axis=1) + noise)
    widths = (between - within) / np.maximum(np.maximum(between, within), 1e-12)
    return float(np.mean(widths * (sizes[labels] > 1)))


def _centres(points: Array, labels: Array) -> Array:
    members = members_of(labels)
    return members @ points / np.maximum(members.sum(axis=1, keepdims=True), 1)


def _squares(points: Array, centres: Array) -> Array:
    norms = np.sum(points**2, axis=1, keepdims=True)
    return np.maximum(norms - 2 * points @ centres.T + np.sum(centres**2, axis=1), 0.0)
