"""Ward's, the spectral and a user's clusterer, for a network's nodes.

The first two cluster each node's weights to all others, out and in. Where two nodes are in doubt
each one's label bears on the other's, which neither method can see, so sweeps then move the nodes.
"""

from dataclasses import replace

import numpy as np

from ..._data.input import as_matrix
from ..._data.labels import Labels, as_labels
from ..._data.matrix import Matrix
from ..._data.networks import as_node_labels
from ..._kernels.families._registry import infer_family
from ..._model.effects.adjusted import Adjusted
from ..._model.model import Model
from ..._model.structure import RowsAndColumns
from ..clusterers import Clusterer, ClusterFunction, make_clusterer, seeded
from ..ward import cut_labels, ward_tree
from .data import Edges, NetworkData
from .path import NetworkPath, one_hot

# Up to this many nodes, a dense matrix is quicker to cluster than a sparse one.
_MOST_DENSE = 2000


def make_node_clusterer(choice: str | ClusterFunction, model: Model) -> Clusterer:
    """Any clusterer but the variational one."""
    if callable(choice):
        return _Supplied(seeded(choice, model.key), model.matrix)
    return _Swept(choice, model)


class _Supplied:
    """The user's function. It gets a copy of the matrix, with zeros on the diagonal."""

    trees = None

    def __init__(self, function: ClusterFunction, matrix: Matrix) -> None:
        self.function, self.matrix = function, matrix

    def labels(self, K: int, H: int) -> Labels:
        values = self.matrix.original_values().copy()
        values[np.diag_indices(values.shape[0])] = 0.0
        if self.matrix.is_sparse:
            values.eliminate_zeros()
        result = self.function(values, (int(K), int(H)))
        labels = as_node_labels(result, self.matrix, "clusterer's result")
        if (found := labels[0].max() + 1) != K:
            raise ValueError(f"clusterer was asked for {K} clusters, but returned {found}")
        return labels


class _Swept:
    """Sweeps that would leave a cluster empty are undone."""

    trees = None

    def __init__(self, name: str, model: Model) -> None:
        edges = Edges.of(model.matrix, not model.structure.is_symmetric)
        data = NetworkData.of(edges, model.family, any(model.sides))
        self._path = NetworkPath(data, model.pool)
        matrix = as_matrix(_profiles(data), pool=model.pool)
        sides = (any(model.sides) and not data.are_real,) * 2
        family = infer_family(matrix.summary)
        table = replace(
            model, matrix=matrix, family=family, sides=sides, structure=RowsAndColumns()
        )
        if name == "ward":
            matrix = Adjusted(table.margins, family, sides).matrix if any(sides) else matrix
            tree = ward_tree(matrix, False, model.pool)
            self._start = lambda K: cut_labels(tree, K)
        else:
            clusterer = make_clusterer(name, table)
            self._start = lambda K: clusterer.labels(K, K * matrix.shape[1] // edges.nodes)[0]

    def labels(self, K: int, H: int) -> Labels:
        start = self._start(K)
        labels = as_labels(self._path.refined(one_hot(start)).labels, start.size, "labels")
        return (labels, labels) if labels.max() + 1 == K else (start, start)


def _profiles(data: NetworkData) -> object:
    """Each node's rows and, if directed, columns. Gaps get the mean weight, unless most are 0."""
    from scipy.sparse import hstack

    edges = data.edges
    if edges.are_few:
        rows = hstack([side for layer in data.layers for side in edges.sides(layer)], format="csr")
        return rows if edges.nodes > _MOST_DENSE else rows.toarray()
    values = edges.weights.toarray()
    values[~edges.seen()] = np.rint(values.sum() / edges.observed)
    return np.hstack([values, values.T]) if edges.directed else values
