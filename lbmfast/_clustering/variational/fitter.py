"""The variational clusterer: labels, memberships and evidence for any pair."""

from collections.abc import Iterator

import numpy as np

from ..._data.input import as_matrix
from ..._data.labels import Labels, as_labels
from ..._data.matrix import SMALL, Matrix
from ..._kernels.compiler.jit import Array
from ..._kernels.rules import Pair
from ..._kernels.spectral.canonical import allocate_copy, fill_copy
from ..._model.effects.fit import Sides
from ..._model.effects.margins import Margins
from ..._runtime.threads import ThreadPool
from ..canonical import Canonical
from ..memberships import without_empty_clusters
from ..observed import observed_part
from ..spectral import Spectral
from .needed_effects import needed_effects
from .path import FitPath
from .preparation import arranged, corrected_data, first_data
from .profiles import Profiles

_MOST_PILOTS = 3
# With fewer rows or columns, singular vectors show nothing that the path's splits have missed.
_SHORTEST_SPECTRAL = 50


class Variational:
    """Fits of one matrix with any numbers of clusters, including the effects of the given sides.

    Results depend on the matrix's content and on the pair alone. Rows and columns without data
    are kept out of the fits.
    """

    trees = None

    def __init__(self, matrix: Matrix, family: int, sides: Sides, pool: ThreadPool) -> None:
        self._shape, self._family, self._pool = matrix.shape, family, pool
        observed = observed_part(matrix, pool)
        orders = _canonical_orders(observed, family, pool)
        self._cells = Margins(arranged(observed, orders), pool)
        # For each row and each column of the path, its index in the whole matrix.
        self._indices = [
            np.flatnonzero(counts)[order]
            for counts, order in zip(matrix.observed, orders, strict=True)
        ]
        self._path = self._new_path(sides)
        self._finest = self._path.start
        self._profiles: list[Profiles] = []

    @property
    def dispersion(self) -> float:
        """The negative binomial dispersion that the fits assume. It is 0 in other families."""
        return self._path.data.dispersion

    def labels(self, K: int, H: int) -> Labels:
        """int64 labels of exactly K and H clusters, numbered in order of first appearance.

        A row or column without data is in cluster 0.
        """
        return self._side((K, H), 0)[0], self._side((K, H), 1)[0]

    def memberships(self, K: int, H: int) -> tuple[Array, Array]:
        """The (n, K) and (p, H) probabilities of each cluster, numbered as in `labels`.

        A row or column without data has the clusters' shares.
        """
        return self._side((K, H), 0)[1], self._side((K, H), 1)[1]

    def search(self, limits: Pair, patience: int = 1) -> Iterator[tuple[Pair, float]]:
        """The pairs that the search visits, each with its evidence.

        It ends after `patience` steps that bring no more evidence.
        """
        return ((fit.pair, self._path.evidence(fit)) for fit in self._path.search(limits, patience))

    def pilot_pair(self) -> Pair:
        """The best pair with only a few clusters on each side."""
        return self._path.pilot().pair

    def known(self) -> dict[Pair, float]:
        """The evidence of the pairs that have been fitted so far."""
        return {fit.pair: self._path.evidence(fit) for fit in self._path.known()}

    def evidence(self, pair: Pair) -> float:
        """The variational bound of the pair's fit, less that of a single block."""
        return self._path.evidence(self._path.fit(pair))

    def evidence_of(self, labels: Labels) -> float:
        """The evidence of any labels, which are taken as certain."""
        return self._path.evidence(self._path.scored(self._on_path(labels)))

    def explained(self, K: int, H: int) -> float:
        """The blocks' share of the variation that the effects leave; for counts, of deviance."""
        return self._path.table(self._on_path(self.labels(K, H))).explained()

    def variance_ratio(self, limits: Pair) -> float:
        """The variance of counts within the best fit's blocks, over that of Poisson's law.

        It is exactly 1 where chance explains the difference.
        """
        return self._path.table(self._path.best(limits).labels).variance_ratio()

    def needed_effects(self) -> Sides:
        """The sides that ``effects="auto"`` gives effects. This fitter must have none."""
        return needed_effects(self._path, self._new_path)

    def coarsen_from(self, pair: Pair) -> None:
        """From now on, get smaller pairs by joining this pair's clusters; see `Profiles`."""
        self._finest = self._path.fit(pair)
        table = self._path.table(self._finest.labels)
        self._profiles = [Profiles(table, axis, self._pool) for axis in range(2)]

    def clearest(self) -> Pair:
        """After `coarsen_from`, the pair at which each side's clusters are best separated.

        The side with fewer clusters then gets more, up to the other side's number, until the pair
        has half of the evidence that it would have with all of that side's finest clusters.
        """
        K, H = (side.clearest() for side in self._profiles)
        if K == H:
            return K, H
        if K < H:
            pairs = [(k, H) for k in range(K, self._finest.pair[0] + 1)]
        else:
            pairs = [(K, h) for h in range(H, self._finest.pair[1] + 1)]
        half = self.evidence_of(self.labels(*pairs[-1])) / 2
        for pair in pairs:
            if max(pair) == max(K, H) and self.evidence_of(self.labels(*pair)) >= half:
                return pair
        return K, H

    def _new_path(self, sides: Sides) -> FitPath:
        """A path on data that pilot fits have corrected, until that changes little."""
        family, pool = self._family, self._pool
        path = FitPath(first_data(self._cells, family, sides), pool)
        for _ in range(_MOST_PILOTS):
            if (data := corrected_data(path)) is None:
                break
            path = FitPath(data, pool)
        if min(path.data.shape) >= _SHORTEST_SPECTRAL and not any(sides) and path.has_weak_blocks():
            matrix = as_matrix(path.data.cells.matrix.values, nan_policy="omit", pool=pool)
            path.compete_with(Spectral(matrix, family, pool).labels)
        return path

    def _on_path(self, labels: Labels) -> Labels:
        """The labels of the path's rows and columns, without gaps in their numbers."""
        rows, columns = (
            np.unique(side[indices], return_inverse=True)[1]
            for side, indices in zip(labels, self._indices, strict=True)
        )
        return rows, columns

    def _members(self, pair: Pair, axis: int) -> Array:
        finest = self._finest
        if pair[0] > finest.pair[0] or pair[1] > finest.pair[1]:
            return self._path.fit((int(pair[0]), int(pair[1]))).members[axis]
        if pair[axis] == finest.pair[axis]:
            return finest.members[axis]
        return self._profiles[axis].memberships(pair[axis])

    def _side(self, pair: Pair, axis: int) -> tuple[Array, Array]:
        """One side's labels and memberships, in the whole matrix's order."""
        members, size = self._members(pair, axis), self._shape[axis]
        found, members = without_empty_clusters(members.argmax(axis=0), members)
        indices, order = self._indices[axis], np.argsort(self._indices[axis])
        labels, old_numbers = np.zeros(size, np.int64), np.empty(len(members), np.int64)
        labels[indices[order]] = as_labels(found[order], order.size, "labels")
        old_numbers[labels[indices]] = found
        probabilities = np.tile(members.mean(axis=1), (size, 1))
        probabilities[indices] = members.T
        return labels, probabilities[:, old_numbers]


def _canonical_orders(matrix: Matrix, family: int, pool: ThreadPool) -> tuple[Array, Array]:
    """Orders of the rows and of the columns that depend on their content alone."""
    if matrix.is_sparse or matrix.values.size > SMALL:
        return Canonical(matrix, family, pool).orders
    copy = allocate_copy(*matrix.shape, np.zeros(1, np.int64))
    fill_copy(copy, matrix.values, matrix.summary, family)
    return copy.orders
