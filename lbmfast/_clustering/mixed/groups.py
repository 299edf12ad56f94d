"""Column clusters of a table: groups of variables that vary together, in either direction."""

import numpy as np

from ..._data.labels import as_labels
from ..._kernels.compiler.jit import Array
from ..._model.mixed.points import Points
from ..._runtime.threads import ThreadPool
from ..overview import silhouette
from .tree import SampledTree

_MOST_COMPONENTS, _MOST_CHOSEN = 20, 30
# Below this silhouette there is no substantial structure (Kaufman and Rousseeuw, 1990).
_LEAST_WIDTH = 0.25
# Variables whose squared correlation, without their noise, falls this far short of 1 are as one.
_SAME = 0.05


class VariableGroups:
    """Each variable is a point: the outer product of its loadings on the leading components.

    The inner product of two such points is the squared correlation of what the components show of
    the variables, summed over any categories. Points are scaled to a length of about 1, except
    that a variable which varies with no other stays near the origin.
    """

    def __init__(self, points: Points, pool: ThreadPool) -> None:
        _, vectors, loadings, self._rank = points.components
        loadings = loadings[: np.clip(self._rank, 2, _MOST_COMPONENTS)]
        first, second = np.triu_indices(len(loadings))
        products = loadings[first] * loadings[second] * np.where(first < second, 2**0.5, 1)[:, None]
        products = np.add.reduceat(products, points.starts, axis=1)
        noise = 4 * len(loadings) * points.widths / vectors.shape[1]
        self._tree = SampledTree((products / (np.linalg.norm(products, axis=0) + noise)).T, pool)

    def labels(self, H: int) -> Array:
        return as_labels(self._tree.labels(H), len(self._tree.points), "labels")

    def clearest(self, limit: int) -> int:
        """The number of groups with the widest silhouette, if that shows any."""
        tree, widths = self._tree, {1: _LEAST_WIDTH}
        for H in range(2, min(limit, _MOST_CHOSEN, tree.sample.size - 1) + 1) if self._rank else ():
            widths[H] = silhouette(tree.points[tree.sample], tree.sample_labels(H), 2 * _SAME)
        return max(widths, key=widths.__getitem__)
