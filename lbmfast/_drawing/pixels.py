"""Reduce a sorted matrix to at most one value a pixel, without copying it or making it dense."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._runtime.threads import spans

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_CHUNK_CELLS = 1 << 19
# A cluster is drawn at least this many pixels wide, unless small ones would crowd the rest.
_LEAST_PIXELS, _MOST_ADDED = 8, 0.25


@dataclass(frozen=True)
class Strip:
    """The rows, or the columns, as they are drawn: line ``order[i]`` at position i.

    The lines of a small cluster stand in `order` several times, which widens it. Each bin pools
    `step` positions.
    """

    labels: Integers
    order: Integers
    step: int

    @property
    def n_bins(self) -> int:
        return -(-len(self.order) // self.step)

    @cached_property
    def pooling(self) -> sparse.csr_array:
        """(bins, lines): how often each line stands in each bin."""
        return _tally(np.arange(len(self.order)) // self.step, self.order, len(self.labels))

    def pooling_by_cluster(self) -> tuple[sparse.csr_array, Integers, sparse.csr_array]:
        """`pooling` for the parts of bins that lie in one cluster.

        Also returns each part's cluster, and the (bins, parts) table that joins them again.
        """
        bins, clusters = np.arange(len(self.order)) // self.step, self.labels[self.order]
        starts = np.r_[True, (np.diff(bins) != 0) | (np.diff(clusters) != 0)]
        parts = np.cumsum(starts) - 1
        joining = _tally(bins[starts], parts[starts], parts[-1] + 1)
        return _tally(parts, self.order, len(self.labels)), clusters[starts], joining

    def pooling_of_clusters(self, count: int) -> sparse.csr_array:
        """(clusters, lines): 1 for each member."""
        members = np.arange(len(self.labels))
        return sparse.csr_array(
            (np.ones(members.size), (self.labels, members)), (count, members.size)
        )

    def clusters_of_bins(self) -> Integers:
        middles = np.arange(self.n_bins) * self.step + self.step // 2
        return self.labels[self.order[middles.clip(max=len(self.order) - 1)]]

    def runs(self, keys: Integers) -> tuple[Integers, Floats]:
        """The runs of equal `keys` along the strip: each one's key, and the edges of them all."""
        along = keys[self.order]
        starts = np.flatnonzero(np.r_[True, along[1:] != along[:-1]])
        return along[starts], np.r_[starts, along.size] - 0.5


def _tally(groups: Integers, members: Integers, width: int) -> sparse.csr_array:
    """How often each member stands in each group. The groups rise from 0."""
    return sparse.csr_array((np.ones(len(groups)), (groups, members)), (groups[-1] + 1, width))


def strip_of(labels: Integers, order: Integers, pixels: float) -> Strip:
    """The lines in `order`, fitted into so many pixels."""
    count, sizes = len(labels), np.maximum(np.bincount(labels), 1)
    least = _LEAST_PIXELS * count / max(pixels, 1.0)
    while np.maximum(least - sizes, 0).sum() > _MOST_ADDED * count:
        least /= 1.5
    repeats = np.maximum(np.round(least / sizes), 1).astype(np.int64)
    order = np.repeat(order, repeats[labels[order]])
    return Strip(labels, order, math.ceil(len(order) / max(1, int(pixels))))


def pooled(values: Any, down: sparse.csr_array, across: sparse.csr_array) -> tuple[Floats, Floats]:
    """``down @ values @ across.T`` with 0 at the holes, and the same of 1 at each cell with data.

    `values` is a float array or a canonical csr_array, with NaN for missing cells.
    """
    everything = np.outer(down.sum(axis=1), across.sum(axis=1))
    if sparse.issparse(values):
        missing = np.isnan(values.data)
        filled, holes = (
            sparse.csr_array((data, values.indices, values.indptr), values.shape)
            for data in (np.where(missing, 0.0, values.data), missing)
        )
        absent = (down @ holes @ across.T).toarray() if missing.any() else 0.0
        return (down @ filled @ across.T).toarray(), everything - absent
    (sums, absent), by_line = np.zeros((2, *everything.shape)), down.tocsc()
    for first, last in spans(len(values), max(1, _CHUNK_CELLS // values.shape[1])):
        missing, into = np.isnan(values[first:last]), by_line[:, first:last]
        sums += into @ (np.where(missing, 0.0, values[first:last]) @ across.T)
        if missing.any():
            absent += into @ (missing @ across.T)
    return sums, everything - absent
