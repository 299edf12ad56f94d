"""The variational clusterer of a network: labels, memberships and evidence for any K."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._data.labels import Labels
from ..._kernels.compiler.jit import Array
from ..._kernels.rules import Pair
from ..._model.model import Model
from ..memberships import in_whole_matrix, without_empty_clusters
from .components import NetworkComponents
from .data import Edges, NetworkData
from .hubs import has_hubs
from .path import Fit, NetworkPath

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class NetworkVariational:
    """Fits of one network, degree-corrected if the model has effects. Each pair is (K, K)."""

    trees = None

    def __init__(self, model: Model) -> None:
        edges = Edges.of(model.matrix, not model.structure.is_symmetric)
        self._order, self._family, self._pool = edges.canonical_order(), model.family, model.pool
        self._edges, self._has_effects = edges.reordered(self._order), any(model.sides)

    def labels(self, K: int, H: int) -> Labels:
        """int64 labels of exactly K clusters, numbered in order of first appearance."""
        labels = self._numbered(K)[0]
        return labels, labels

    def memberships(self, K: int, H: int) -> tuple[Array, Array]:
        """The (n, K) probabilities of each cluster, numbered as in `labels`, for both sides."""
        members = self._numbered(K)[1]
        return members, members

    def search(self, limits: Pair, patience: int = 2) -> Iterator[tuple[Pair, float]]:
        """Each pair's evidence, until `patience` in a row bring no more."""
        return map(self._step, self._path.search(min(limits), patience))

    def evidence_of(self, labels: Labels) -> float:
        """The evidence of any labels, which are taken as certain."""
        return self._step(self._path.hard(labels[0][self._order]))[1]

    @property
    def dispersion(self) -> float:
        """For counts, their variance within blocks over their mean, or 1 if that is about 1."""
        return self._path.data.dispersion

    @property
    def has_heavy_tails(self) -> bool:
        return self._path.data.has_heavy_tails

    def explained(self, labels: Array) -> float:
        return self._path.data.explained(self._path.hard(labels[self._order]).totals)

    def weights(self) -> list["csr_array"]:
        """Those that are fitted, in the matrix's order: out of each node and, if directed, in."""
        edges = self._path.data.edges.reordered(np.argsort(self._order))
        return edges.sides(edges.weights)

    def components(self, K: int) -> NetworkComponents:
        return NetworkComponents(self._path.data, self._path.settled(K), self._pool)

    def choose_effects(self, limits: Pair) -> bool:
        """Correct for degrees from now on if they need it, and return whether they do."""
        corrected, plain = self._new_path(True), self._new_path(False)
        self._has_effects = has_hubs(plain, corrected.best(min(limits)).labels)
        self._path = corrected if self._has_effects else plain
        return self._has_effects

    @cached_property
    def _path(self) -> NetworkPath:
        return self._new_path(self._has_effects)

    def _new_path(self, effects: bool) -> NetworkPath:
        data = NetworkData.of(self._edges, self._family, effects)
        return NetworkPath.after_pilots(data, self._pool)

    def _step(self, fit: Fit) -> tuple[Pair, float]:
        return (fit.K, fit.K), fit.bound - self._path.start.bound

    def _numbered(self, K: int) -> tuple[Array, Array]:
        """The labels and the memberships, in the matrix's order."""
        fit = self._path.settled(K)
        found, members = without_empty_clusters(fit.labels, fit.members.T)
        members = members / members.sum(axis=0, dtype=np.float64)
        return in_whole_matrix(found, members, self._order, self._order.size)
