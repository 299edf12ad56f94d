"""The variational clusterer: labels, memberships and evidence for any pair."""

from collections.abc import Iterator

import numpy as np

from ..._data.input import as_matrix
from ..._data.matrix import SMALL, Matrix
from ..._effects.fit import Sides
from ..._kernels.compiler.jit import Array
from ..._kernels.families._registry import FAMILIES
from ..._kernels.rules import Pair
from ..._kernels.spectral.canonical import allocate_copy, fill_copy
from ..._runtime.threads import ThreadPool
from ..canonical import Canonical
from ..spectral import Spectral
from .path import Fit, Path
from .preparation import arranged, corrected, first_cells
from .profiles import Profiles

_MOST_PILOTS = 3
# With fewer lines on a side, singular vectors show nothing that the path's splits have missed.
_SHORTEST_SPECTRAL = 50


class Variational:
    """For a matrix with data in every line. Results depend on its content and the pair alone.

    `path` works on the lines in the canonical `orders`.
    """

    def __init__(self, matrix: Matrix, family: int, sides: Sides, pool: ThreadPool) -> None:
        self.orders = _canonical_orders(matrix, family, pool)
        values = arranged(matrix, self.orders)
        cells = first_cells(values, FAMILIES[family], sides, matrix.summary.missing > 0)
        self.path = Path(cells, family, pool)
        if cells.family.dispersion and (better := corrected(self.path, self.path.start)):
            self.path = Path(better, family, pool)
        for _ in range(_MOST_PILOTS):
            if not (better := corrected(self.path, self.path.pilot())):
                break
            self.path = Path(better, family, pool)
        cells = self.path.cells
        if (
            min(values.shape) >= _SHORTEST_SPECTRAL
            and not cells.has_effects
            and self.path.is_faint()
        ):
            seen = as_matrix(cells.values, nan_policy="omit", pool=pool)
            self.path.compete_with(Spectral(seen, family, pool).labels)
        self._pool, self._finest = pool, self.path.start
        self._profiles: list[Profiles] = []

    def coarsen_from(self, pair: Pair) -> None:
        """From now on, take the fits within this pair from its `Profiles`, not from the path."""
        self._finest = self.path.fit(pair)
        table = self.path.table(self._finest.labels)
        self._profiles = [Profiles(table, axis, self._pool) for axis in range(2)]

    def clearest(self) -> Pair:
        """The pair at which each side's profiles fall into the clearest clusters.

        The side with fewer gets more, until it shows half of what sets the other's apart.
        """
        K, H = (side.clearest() for side in self._profiles)
        most_k, most_h = self._finest.pair
        if K == H:
            return K, H
        pairs = (
            [(k, H) for k in range(K, most_k + 1)]
            if K < H
            else [(K, h) for h in range(H, most_h + 1)]
        )
        half = self.evidence_of(self.labels(*pairs[-1])) / 2
        within = (pair for pair in pairs if max(pair) == max(K, H))
        return next(
            (pair for pair in within if self.evidence_of(self.labels(*pair)) >= half), (K, H)
        )

    def search(self, limits: Pair, patience: int = 1) -> Iterator[tuple[Pair, float]]:
        """The pairs that are worth a look, each with its evidence against one block."""
        return map(self._entry, self.path.search(limits, patience))

    def known(self) -> dict[Pair, float]:
        """The evidence of the pairs that have been fitted so far."""
        return dict(map(self._entry, self.path.known()))

    def _entry(self, fit: Fit) -> tuple[Pair, float]:
        return fit.pair, fit.bound - self.path.start.bound

    def evidence(self, pair: Pair) -> float:
        return self._entry(self.path.fit(pair))[1]

    def evidence_of(self, labels: tuple[Array, Array]) -> float:
        """The evidence of any labels, without gaps in their numbers, against one block."""
        rows, columns = (side[order] for side, order in zip(labels, self.orders, strict=True))
        return self.path.scored((rows, columns)).bound - self.path.start.bound

    def labels(self, K: int, H: int) -> tuple[Array, Array]:
        """int64 labels of exactly K and H clusters, numbered in order of first appearance."""
        return self._side((K, H), 0)[0], self._side((K, H), 1)[0]

    def memberships(self, K: int, H: int) -> tuple[Array, Array]:
        """The (n, K) and (p, H) chances of each cluster, numbered as in `labels`."""
        return self._side((K, H), 0)[1], self._side((K, H), 1)[1]

    def explained(self, K: int, H: int) -> float:
        """`BlockTable.explained` for the pair's labels."""
        rows, columns = (
            side[order] for side, order in zip(self.labels(K, H), self.orders, strict=True)
        )
        return self.path.table((rows, columns)).explained()

    def _members(self, pair: Pair, axis: int) -> Array:
        finest = self._finest
        if pair[0] > finest.pair[0] or pair[1] > finest.pair[1]:
            return self.path.fit((int(pair[0]), int(pair[1]))).members[axis]
        if pair[axis] == finest.pair[axis]:
            return finest.members[axis]
        return self._profiles[axis].memberships(pair[axis])

    def _side(self, pair: Pair, axis: int) -> tuple[Array, Array]:
        members = self._members(pair, axis)
        labels, members = _filled(members.argmax(axis=0), members)
        places = np.argsort(self.orders[axis])
        labels = labels[places]
        appearance = np.argsort(np.unique(labels, return_index=True)[1])
        return np.argsort(appearance)[labels], members.T[places][:, appearance]


def _canonical_orders(matrix: Matrix, family: int, pool: ThreadPool) -> tuple[Array, Array]:
    if matrix.is_sparse or matrix.values.size > SMALL:
        return Canonical(matrix, family, pool).orders
    copy = allocate_copy(*matrix.shape, np.zeros(1, np.int64))
    fill_copy(copy, matrix.values, matrix.summary, family)
    return copy.orders


def _filled(labels: Array, members: Array) -> tuple[Array, Array]:
    """Give each cluster without lines the one that suits it best, of those that can be spared."""
    sizes = np.bincount(labels, minlength=len(members))
    if not sizes.all():
        labels, members = labels.copy(), members.copy()
    for cluster in np.flatnonzero(sizes == 0):
        line = np.argmax(np.where(sizes[labels] > 1, members[cluster] - members.max(axis=0), -2))
        sizes[labels[line]] -= 1
        labels[line], members[:, line] = cluster, np.arange(len(members)) == cluster
    return labels, members
