"""What fits with effects need of a matrix, whatever its partition."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._data.matrix import Matrix
from .._kernels.compiler.jit import Array
from .._kernels.effects.scoring import expand_rows
from .._kernels.families._family import Frequencies
from .._runtime.threads import ThreadPool, spans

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
    """A matrix with its lines' sums, which is read in dense bands even if it is sparse."""

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        self.matrix, self.pool = matrix, pool
        self.sums = np.empty(matrix.shape[0]), np.zeros(matrix.shape[1])
        if matrix.is_sparse:
            filled = matrix.values.copy()
            np.nan_to_num(filled.data, copy=False)
            self.sums = filled.sum(axis=1), filled.sum(axis=0)
            return
        for first, band in self.bands():
            band = np.nan_to_num(band) if matrix.summary.missing else band
            self.sums[0][first : first + len(band)] = band.sum(axis=1)
            self.sums[1][:] += band.sum(axis=0)

    def bands(self) -> Iterator[tuple[int, Array]]:
        """The first row of each band, and its values, which last until the next."""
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
        values = self.matrix.values.data if self.matrix.is_sparse else self.matrix.values
        distinct, times = np.unique(values[values > 0], return_counts=True)
        return Frequencies(distinct, times.astype(np.float64))
