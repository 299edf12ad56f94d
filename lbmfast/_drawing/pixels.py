"""Reduce a sorted matrix to at most one value a pixel, without copying it or making it dense."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

_Floats = NDArray[np.float64]
_Integers = NDArray[np.int64]

_CHUNK_CELLS = 1 << 19


@dataclass(frozen=True)
class Side:
    """The rows, or the columns, as they are drawn: in `order`, with `step` of them in each bin."""

    labels: _Integers
    order: _Integers
    step: int

    @property
    def n_bins(self) -> int:
        return -(-len(self.order) // self.step)

    def bins(self) -> _Integers:
        """The bin of each row, in the matrix's own order."""
        bins = np.empty(len(self.order), dtype=np.int64)
        bins[self.order] = np.arange(len(self.order)) // self.step
        return bins


def bin_sums(
    values: Any, rows: Side, columns: Side, shift: _Floats, scale: _Floats
) -> tuple[_Floats, _Floats]:
    """Sum (cell - shift) * scale over each bin, and count the bin's observed cells.

    `values` is a float array or a canonical csr_array, with NaN for missing cells. `shift` and
    `scale` have one finite entry for each block.
    """
    summed = _sparse_sums if sparse.issparse(values) else _dense_sums
    return summed(values, rows, columns, shift, scale)


def _chunks(length: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def _tally(first: _Integers, second: _Integers, shape: tuple[int, int]) -> sparse.csr_array:
    """How often each pair (first[i], second[i]) occurs."""
    return sparse.csr_array((np.ones(len(first)), (first, second)), shape=shape)


def _dense_sums(
    values: _Floats, rows: Side, columns: Side, shift: _Floats, scale: _Floats
) -> tuple[_Floats, _Floats]:
    n, p = values.shape
    sums, counts = np.zeros((2, rows.n_bins, columns.n_bins))
    row_bins = rows.bins()
    into_column_bins = _tally(np.arange(p), columns.bins(), (p, columns.n_bins))
    for chunk in _chunks(n, max(1, _CHUNK_CELLS // p)):
        clusters = rows.labels[chunk]
        cells = values[chunk] - shift[clusters][:, columns.labels]
        cells *= scale[clusters][:, columns.labels]
        missing = np.isnan(cells)
        cells[missing] = 0
        np.add.at(sums, row_bins[chunk], cells @ into_column_bins)
        np.add.at(counts, row_bins[chunk], ~missing @ into_column_bins)
    return sums, counts


def _sparse_sums(
    values: sparse.csr_array, rows: Side, columns: Side, shift: _Floats, scale: _Floats
) -> tuple[_Floats, _Floats]:
    """Start from the sums of a matrix of zeros, and correct them for each stored cell."""
    row_bins, column_bins = rows.bins(), columns.bins()
    row_mix = _tally(row_bins, rows.labels, (rows.n_bins, shift.shape[0]))
    column_mix = _tally(columns.labels, column_bins, (shift.shape[1], columns.n_bins))
    sums = (row_mix @ (-shift * scale) @ column_mix).flatten()
    counts = np.outer(row_mix.sum(axis=1), column_mix.sum(axis=0)).flatten()
    for chunk in _chunks(values.nnz, _CHUNK_CELLS):
        per_row = np.diff(np.clip(values.indptr, chunk.start, chunk.stop))
        i, j = np.repeat(np.arange(len(per_row)), per_row), values.indices[chunk]
        block = rows.labels[i], columns.labels[j]
        pixel = row_bins[i] * columns.n_bins + column_bins[j]
        missing = np.isnan(values.data[chunk])
        # A missing cell adds nothing to a sum, exactly as one that equals its shift.
        stored = np.where(missing, shift[block], values.data[chunk])
        sums += np.bincount(pixel, stored * scale[block], minlength=sums.size)
        counts -= np.bincount(pixel[missing], minlength=counts.size)
    shape = rows.n_bins, columns.n_bins
    return sums.reshape(shape), counts.reshape(shape)
