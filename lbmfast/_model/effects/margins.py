"""Reading a matrix without asking whether it is sparse or has missing cells."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._data.input import summarize_values
from ..._data.labels import Labels
from ..._data.matrix import Matrix
from ..._kernels.compiler.jit import Array
from ..._kernels.effects.rounds import add_margins
from ..._kernels.effects.scoring import expand_rows
from ..._kernels.families._family import Frequencies
from ..._runtime.threads import ThreadPool, spans

# A band of this many cells, and what is computed from it, stays in cache.
_BAND = 2**16
# A sparse matrix of more cells than this is never made dense unless the caller asks for a method
# that must.
LARGEST_DENSE = 2**21


def must_stay_sparse(matrix: Matrix) -> bool:
    return matrix.is_sparse and math.prod(matrix.shape) > LARGEST_DENSE


def bands(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    return spans(shape[0], max(1, _BAND // shape[1]))


def cluster_sums(table: Array, labels: Array, count: int) -> Array:
    """Add up each row of a table over the clusters of its columns. Further columns are ignored."""
    places = labels + count * np.arange(len(table))[:, None]
    sums = np.bincount(places.ravel(), table[:, : labels.size].ravel(), count * len(table))
    return sums.reshape(-1, count)


class Margins:
    """A matrix with its sums by row, column and block, all of which leave out missing cells.

    `stored` holds every cell of a dense matrix, and the entries of a sparse one, with NaN for
    missing cells. `unstored` is the number of other cells, which are all 0, and `observed` the
    number of cells that are not missing.
    """

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        self.matrix, self.pool = matrix, pool
        self.stored: Array = matrix.values.data if matrix.is_sparse else matrix.values
        self.unstored = math.prod(matrix.shape) - self.stored.size
        self.observed = math.prod(matrix.shape) - matrix.summary.missing

    @cached_property
    def indices(self) -> tuple[Array, Array]:
        """The row and the column of each stored value, as arrays that broadcast to `stored`."""
        (n, p), values = self.matrix.shape, self.matrix.values
        if self.matrix.is_sparse:
            return np.repeat(np.arange(n), np.diff(values.indptr)), values.indices.astype(np.intp)
        return np.arange(n)[:, None], np.arange(p)

    def with_stored(self, stored: Array) -> "Margins":
        """The same matrix with other stored values."""
        values = self.matrix.values
        if self.matrix.is_sparse:
            values = type(values)((stored, values.indices, values.indptr), values.shape)
        else:
            values = stored
        return Margins(Matrix(values, summarize_values(values, self.pool)), self.pool)

    def without_nan(self, numbers: Array) -> Array:
        """Numbers that were computed from cells, with 0 for the NaN that missing cells give."""
        return (
            np.where(numbers == numbers, numbers, 0.0) if self.matrix.summary.missing else numbers
        )

    def total(self, numbers: Array) -> float:
        """The sum of a number for each stored value."""
        return float(self.without_nan(numbers).sum())

    @cached_property
    def sums(self) -> tuple[Array, Array]:
        """Each row's sum, and each column's."""
        (n, p), filled = self.matrix.shape, self.without_nan
        if self.matrix.is_sparse:
            rows, columns = self.indices
            stored = filled(self.stored)
            return np.bincount(rows, stored, n), np.bincount(columns, stored, p)
        rows, columns = np.empty(n), np.zeros(p)
        for first, band in self.bands():
            add_margins(band, first, rows, columns)
        return rows, columns

    def block_sums(self, labels: Labels, numbers: Array, of_zeros: Array | None = None) -> Array:
        """The (K, H) sums of a number for each stored value.

        Each unstored zero adds its block's entry of the table `of_zeros`, if there is one.
        """
        sizes = np.outer(*map(np.bincount, labels))
        blocks = self.blocks(labels).ravel()
        sums = np.bincount(blocks, self.without_nan(numbers).ravel(), sizes.size)
        if of_zeros is not None and self.unstored:
            unstored = sizes.ravel() - np.bincount(blocks, minlength=sizes.size)
            sums = sums + unstored * of_zeros.ravel()
        return sums.reshape(sizes.shape)

    def blocks(self, labels: Labels) -> Array:
        """For each stored value, the flat index of its block in a (K, H) table."""
        rows, columns = self.indices
        return (labels[0] * (labels[1].max() + 1))[rows] + labels[1][columns]

    def block_moments(self, labels: Labels) -> tuple[Array, Array]:
        """Each block's number of observed cells, and their mean, which is 0 if there are none."""
        counts = np.outer(*map(np.bincount, labels)).astype(np.float64)
        if self.matrix.summary.missing:
            counts -= self.block_sums(labels, np.isnan(self.stored))
        return counts, self.block_sums(labels, self.stored) / counts.clip(1)

    def bands(self) -> Iterator[tuple[int, Array]]:
        """The matrix in dense bands of rows: the first row of each, and its values.

        A band's values may be overwritten by the next.
        """
        matrix, pieces = self.matrix, bands(self.matrix.shape)
        sparse = matrix.is_sparse
        room = np.empty((pieces[0][1] * sparse, matrix.shape[1]))
        for first, last in pieces:
            self.pool.check()
            if sparse:
                expand_rows(matrix.sparse, first, room[: last - first])
            yield first, room[: last - first] if sparse else matrix.values[first:last]

    @cached_property
    def frequencies(self) -> Frequencies:
        distinct, times = np.unique(self.stored[self.stored > 0], return_counts=True)
        return Frequencies(distinct, times.astype(np.float64))
