"""The variational clusterer: labels, memberships and evidence for any pair."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from ..._data.input import as_matrix
from ..._data.labels import Labels
from ..._data.matrix import SMALL, Matrix
from ..._data.summaries import submatrix
from ..._kernels.compiler.jit import Array
from ..._kernels.families._registry import FAMILIES
from ..._kernels.rules import Pair
from ..._kernels.spectral.canonical import allocate_copy, fill_copy
from ..._model.effects.fit import Sides
from ..._model.effects.margins import Margins
from ..._runtime.threads import ThreadPool
from ..canonical import Canonical
from ..components import leading_components
from ..memberships import Memberships, Partition, in_whole_matrix, without_empty_clusters
from ..observed import observed_part
from ..overview import Points, view_of
from ..spectral import Spectral
from .data import WorkingData
from .path import PILOT, FitPath, Starts
from .preparation import arranged, corrected_data, first_data, without_unit

_MOST_PILOTS = 3
# With fewer rows or columns, singular vectors show nothing that the path's splits have missed.
_SHORTEST_SPECTRAL = 50


class Variational:
    """Fits of one matrix with any numbers of clusters, including the effects of the given sides.

    Results depend on the matrix's content and on the pair alone. Rows and columns without data
    are kept out of the fits. Labels that are given for the `pilot` spare the walk to one, and
    correct the data once and roughly. With `any_unit`, the unit of real values does not matter.
    """

    trees = None

    def __init__(
        self,
        matrix: Matrix,
        family: int,
        sides: Sides,
        pool: ThreadPool,
        pilot: Labels | None = None,
        *,
        any_unit: bool = False,
    ) -> None:
        self._shape, self._family, self._pool = matrix.shape, family, pool
        observed = observed_part(matrix, pool)
        is_real = FAMILIES[family].has_own_variance
        content = without_unit(observed) if any_unit and is_real else observed
        orders = _canonical_orders(content, family, pool)
        self._cells = Margins(arranged(observed, orders), pool)
        # For each row and each column of the path, its index in the whole matrix.
        self._indices = [
            np.flatnonzero(counts)[order]
            for counts, order in zip(matrix.observed, orders, strict=True)
        ]
        self._path = self._new_path(sides, pilot and self._on_path(pilot))

    @property
    def dispersion(self) -> float:
        """The negative binomial dispersion that the fits assume. It is 0 in other families."""
        return self._path.data.dispersion

    def labels(self, K: int, H: int) -> Labels:
        """int64 labels of exactly K and H clusters, numbered in order of first appearance.

        A row or column without data is in cluster 0.
        """
        return self._partition(self._path.fit((int(K), int(H))).members).labels

    def memberships(self, K: int, H: int) -> Memberships:
        """The (n, K) and (p, H) probabilities of each cluster, numbered as in `labels`.

        A row or column without data has the clusters' shares.
        """
        return self._partition(self._path.fit((int(K), int(H))).members).memberships

    def search(self, limits: Pair, patience: int = 1) -> Iterator[tuple[Pair, float]]:
        """The pairs that the search visits, each with its evidence.

        It ends after `patience` steps that bring no more evidence.
        """
        return ((fit.pair, self._path.evidence(fit)) for fit in self._path.search(limits, patience))

    def pilot(self) -> tuple[Partition, float]:
        """The best fit with only a few clusters on each side, and its evidence."""
        n, p = self._path.data.shape
        fit = self._path.best((min(PILOT, n), min(PILOT, p)))
        return self._partition(fit.members), self._path.evidence(fit)

    def refined(self, labels: Labels, rounds: int) -> Partition:
        """The fit that starts from these labels, and has as many clusters."""
        return self._partition(self._path.refined(self._on_path(labels), rounds).members)

    def full_fit(self, labels: Labels, rounds: int) -> tuple[Partition, float]:
        """The fit that starts from these labels, less the clusters that empty, and its evidence."""
        fit = self._path.refined(self._on_path(labels), rounds)
        while not fit.is_full:
            rows, columns = (np.unique(side, return_inverse=True)[1] for side in fit.labels)
            fit = self._path.refined((rows, columns), 1)
        return self._partition(fit.members), self._path.evidence(fit)

    def evidence(self, pair: Pair) -> float:
        """The variational bound of the pair's fit, less that of a single block."""
        return self._path.evidence(self._path.fit(pair))

    def evidence_of(self, labels: Labels) -> float:
        """The evidence of any labels, which are taken as certain."""
        return self._path.evidence(self._path.scored(self._on_path(labels)))

    def explained(self, labels: Labels) -> float:
        """The blocks' share of the variation that the effects leave; for counts, of deviance."""
        return self._path.table(self._on_path(labels)).explained()

    def profiles(self, labels: Labels) -> list[Array]:
        """For each side, its members' centred means in the other side's clusters."""
        table, sides = self._path.table(self._on_path(labels)), []
        for axis, (size, indices) in enumerate(zip(self._shape, self._indices, strict=True)):
            found = table.profiles(axis)
            sides.append(np.zeros((size, found.shape[1])))
            sides[axis][indices] = found
        return sides

    def part(self, rows: Array, columns: Array) -> WorkingData:
        """The data as the fits see them, dense, in some rows and columns that have any."""
        data, places = self._path.data, []
        for indices, kept in zip(self._indices, (rows, columns), strict=True):
            order = np.argsort(indices)
            places.append(order[np.searchsorted(indices[order], kept)])
        cells = Margins(submatrix(data.cells.matrix, places[0], places[1], dense=True), self._pool)
        down, across = (
            None if side is None else side[at]
            for side, at in zip(data.effects, places, strict=True)
        )
        return replace(data, cells=cells, effects=(down, across))

    def _new_path(self, sides: Sides, pilot: Labels | None) -> FitPath:
        """A path on data that pilot fits have corrected, until that changes little."""
        family, pool, rough = self._family, self._pool, pilot is not None
        path = FitPath(first_data(self._cells, family, sides, rough), pool, pilot)
        for _ in range(1 if rough else _MOST_PILOTS):
            if (data := corrected_data(path, rough)) is None:
                break
            path = FitPath(data, pool, pilot)
        may_compete = not rough and not any(sides)
        if may_compete and min(path.data.shape) >= _SHORTEST_SPECTRAL and path.has_weak_blocks():
            matrix = as_matrix(path.data.cells.matrix.values, nan_policy="omit", pool=pool)
            path.compete_with(Spectral(matrix, family, pool).labels)
        is_sparse = 2 * np.count_nonzero(self._cells.stored) < math.prod(path.data.shape)
        if not rough and any(sides) and is_sparse and min(path.data.shape) >= _SHORTEST_SPECTRAL:
            path.compete_with(_starts_from_components(self._cells, family, sides), PILOT)
        return path

    def _on_path(self, labels: Labels) -> Labels:
        """The labels of the path's rows and columns, without gaps in their numbers."""
        rows, columns = (
            np.unique(side[indices], return_inverse=True)[1]
            for side, indices in zip(labels, self._indices, strict=True)
        )
        return rows, columns

    def _partition(self, members: tuple[Array, Array]) -> Partition:
        """A fit's labels and memberships, in the whole matrix's order."""
        (rows, down), (columns, across) = (
            in_whole_matrix(*without_empty_clusters(side.argmax(axis=0), side), indices, size)
            for side, indices, size in zip(members, self._indices, self._shape, strict=True)
        )
        return Partition((rows, columns), (down, across))


def _starts_from_components(cells: Margins, family: int, sides: Sides) -> Starts:
    """Where rows have few entries, a split of one side alone can miss a cluster that both share."""

    @cache
    def points(axis: int, count: int) -> Points:
        side = leading_components(view_of(cells, family, sides, axis), count)
        has_data = cells.matrix.observed[axis] > 0
        return Points([side.rows * side.values], has_data, sides[axis], cells.pool)

    def labels(K: int, H: int) -> Labels:
        count = min(K, H) - 1
        return points(0, count).rough_labels(K), points(1, count).rough_labels(H)

    return labels


def _canonical_orders(matrix: Matrix, family: int, pool: ThreadPool) -> tuple[Array, Array]:
    """Orders of the rows and of the columns that depend on their content alone."""
    if matrix.is_sparse or matrix.values.size > SMALL:
        return Canonical(matrix, family, pool).orders
    copy = allocate_copy(*matrix.shape, np.zeros(1, np.int64))
    fill_copy(copy, matrix.values, matrix.summary, family)
    return copy.orders
