"""Reduce a sorted matrix to one value for each pixel, without copying it or making it dense.

Neighbouring rows or columns that share a pixel form a bin. A pooling matrix sums over the bins: it
has a row for each bin, and a column for each row (or each column) of the data.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._runtime.threads import spans

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Names = Sequence[Hashable] | None
Pooling: TypeAlias = sparse.csr_array

_CHUNK_CELLS = 1 << 19
# A small cluster is widened to this many pixels, if that lengthens its side by at most this share.
_LEAST_PIXELS, _MOST_ADDED = 8, 0.25


@dataclass(frozen=True)
class SideLayout:
    """The rows, or the columns, as they are drawn: number ``order[i]`` stands at position i.

    The members of a small cluster appear in `order` several times, which widens it. Each bin holds
    `step` positions.
    """

    labels: Integers
    order: Integers
    step: int

    @property
    def n_bins(self) -> int:
        return -(-len(self.order) // self.step)

    @cached_property
    def pooling(self) -> Pooling:
        return self._pooling_into(np.arange(len(self.order)) // self.step)

    def split_pooling(self) -> tuple[Pooling, Integers, Pooling]:
        """`pooling`, with each bin split into parts where it crosses a boundary between clusters.

        Also returns the cluster of each part, and the matrix that sums the parts into bins.
        """
        bins, clusters = np.arange(len(self.order)) // self.step, self.labels[self.order]
        starts = np.r_[True, (np.diff(bins) != 0) | (np.diff(clusters) != 0)]
        return self._pooling_into(np.cumsum(starts) - 1), clusters[starts], indicator(bins[starts])

    def _pooling_into(self, bins: Integers) -> Pooling:
        return sparse.csr_array((np.ones(len(bins)), (bins, self.order)))

    def clusters_of_bins(self) -> Integers:
        middles = np.arange(self.n_bins) * self.step + self.step // 2
        return self.labels[self.order[middles.clip(max=len(self.order) - 1)]]

    def runs(self, keys: Integers) -> tuple[Integers, Floats]:
        """The runs of equal `keys` along this side: the key of each, and the edges of them all."""
        along = keys[self.order]
        starts = np.flatnonzero(np.r_[True, along[1:] != along[:-1]])
        return along[starts], np.r_[starts, along.size] - 0.5


def indicator(groups: Integers, n_groups: int = 0) -> Pooling:
    """The matrix that has a 1 at (groups[i], i), and at least `n_groups` rows."""
    shape = max(n_groups, groups.max() + 1), len(groups)
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape)


def lay_out(labels: Integers, order: Integers, pixels: float) -> SideLayout:
    """Fit the rows or columns, in `order`, into this many pixels."""
    count, sizes = len(labels), np.maximum(np.bincount(labels), 1)
    least = _LEAST_PIXELS * count / max(pixels, 1.0)
    while np.maximum(least - sizes, 0).sum() > _MOST_ADDED * count:
        least /= 1.5
    repeats = np.maximum(np.round(least / sizes), 1).astype(np.int64)
    order = np.repeat(order, repeats[labels[order]])
    return SideLayout(labels, order, math.ceil(len(order) / max(1, int(pixels))))


def pooled(
    values: Floats | sparse.csr_array, down: Pooling, across: Pooling
) -> tuple[Floats, Floats]:
    """The sum of each pixel's cells with data, and the number of those cells.

    `down` pools the rows and `across` the columns. Both results are weighted by their entries.
    Missing cells are NaN, and a sparse matrix must have no repeated entries.
    """
    everything = np.outer(down.sum(axis=1), across.sum(axis=1))
    if not isinstance(values, np.ndarray):
        missing = np.isnan(values.data)
        filled, is_missing = (
            sparse.csr_array((data, values.indices, values.indptr), values.shape)
            for data in (np.where(missing, 0.0, values.data), missing)
        )
        absent = (down @ is_missing @ across.T).toarray() if missing.any() else 0.0
        return (down @ filled @ across.T).toarray(), everything - absent
    (sums, absent), by_row = np.zeros((2, *everything.shape)), down.tocsc()
    for first, last in spans(len(values), max(1, _CHUNK_CELLS // values.shape[1])):
        missing, into = np.isnan(values[first:last]), by_row[:, first:last]
        sums += into @ (np.where(missing, 0.0, values[first:last]) @ across.T)
        if missing.any():
            absent += into @ (missing @ across.T)
    return sums, everything - absent
