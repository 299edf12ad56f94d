"""Ward's clusters of any number of points, in linear time."""

from functools import cached_property

import numpy as np

from ..._data.input import as_matrix
from ..._kernels.compiler.jit import Array
from ..._kernels.ward.tree import Tree
from ..._runtime.threads import ThreadPool
from ..overview import nearest_clusters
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
        labels = nearest_clusters(self.points, self.points[self.sample], known)
        labels[self.sample] = known
        return labels

    @cached_property
    def _tree(self) -> Tree:
        return ward_tree(as_matrix(self.points[self.sample]), False, self._pool)
