"""A matrix's non-zero cells as a list, and the balanced residual that such a list makes."""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.balanced.residual import BalancedResidual, Side
from ..._kernels.compiler.jit import Array
from ..._kernels.simd.buffers import aligned, padded
from ..._runtime.memory import require_memory
from ..blocks import Blocks

# A product with a list takes as long for one entry as a dense product for about so many cells.
_CELLS_PER_ENTRY = 6
# A block with so many entries in each row gets half of the variance that standardising would give.
_FEW_ENTRIES = 4.0


class Entries(NamedTuple):
    """The row, the column, the value and the flat index of the block of each of some cells."""

    rows: Array
    columns: Array
    values: Array
    blocks: Array

    def take(self, which: Array) -> "Entries":
        return Entries(*(part.take(which) for part in self))

    def within(self, blocks: Blocks) -> "Entries":
        rows, columns = blocks.labels
        return self._replace(
            blocks=(rows * blocks.pair[1]).take(self.rows) + columns.take(self.columns)
        )

    def block_sums(self, pair: tuple[int, int], numbers: Array | None = None) -> Array:
        return np.bincount(self.blocks, numbers, math.prod(pair)).reshape(pair)

    def free(self, symmetric: bool, K: int) -> "Entries":
        """The diagonal, and of two mirror images the one that `sort_contents` takes."""
        if not symmetric:
            return self
        k, h = np.divmod(self.blocks, K)
        return self.take(np.flatnonzero((k > h) | ((k == h) & (self.rows >= self.columns))))


def entries_of(blocks: Blocks) -> tuple[Entries, Entries]:
    """The non-zero cells and the missing ones, row by row."""
    matrix = blocks.matrix
    cells = matrix.nonzero_cells()
    require_memory(160 * cells.data.size, "The entries of the balanced residual")
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(cells.starts))
    entries = Entries(rows, cells.columns, cells.data, rows).within(blocks)
    if not matrix.summary.missing:
        return entries, entries.take(np.empty(0, int))
    is_missing = np.isnan(cells.data)
    return entries.take(np.flatnonzero(~is_missing)), entries.take(np.flatnonzero(is_missing))


def damping(blocks: Blocks, filled: Array) -> Array:
    """The factor for each block's standardised cells, given how many of them are not 0.

    Standardising would make the few entries of a nearly empty block far larger than any others.
    """
    degrees = filled / np.sqrt(blocks.counts.clip(1))
    return np.sqrt(degrees / (degrees + _FEW_ENTRIES))


class Means(NamedTuple):
    """A cell's mean is its block's entry of `table`, times its row's and its column's `effects`."""

    table: Array
    effects: tuple[Array, Array]


def balanced_residual(
    blocks: Blocks, entries: Entries, missing: Entries, means: Means, symmetric: bool
) -> BalancedResidual:
    """The `entries` come first in it, in their order. It has no scratch space yet.

    They and the `missing` cells are the free ones. The route depends on how many they are, and not
    on how the matrix is stored.
    """
    (n, p), labels, (table, effects) = blocks.matrix.shape, blocks.labels, means
    listed = (entries.rows.size + missing.rows.size) * (1 + symmetric)
    background = unused = np.empty((0, 0), np.float32)
    if listed * _CELLS_PER_ENTRY > n * p:
        background = aligned((n, padded(p)), np.float32)
        background[:, :p] -= table[np.ix_(*labels)] * np.outer(*effects)
        background[missing.rows, missing.columns] = 0
        if symmetric:
            background[missing.columns, missing.rows] = 0
    else:  # A missing cell's entry cancels its mean.
        cancelling = table.take(missing.blocks) * effects[0][missing.rows]
        cancelling *= effects[1][missing.columns]
        cancelling /= 1 + symmetric * (missing.rows == missing.columns)  # It is its own mirror.
        missing = missing._replace(values=cancelling)
        entries = Entries(*map(np.concatenate, zip(entries, missing, strict=True)))

    def side(axis: int) -> Side:
        others = np.bincount(labels[1 - axis], effects[1 - axis] ** 2)
        squares = effects[axis] ** 2 * ((table.T if axis else table) ** 2 @ others)[labels[axis]]
        return Side(labels[axis], effects[axis], squares, *np.empty((3, 0)))

    parts = np.column_stack(entries[:2]), entries.values, table, side(0), side(1)
    shape = blocks.matrix.effective_shape
    return BalancedResidual(*parts, background, unused, shape, symmetric)


def with_scratch(residual: BalancedResidual) -> BalancedResidual:
    """A copy for one thread."""

    def own(side: Side, clusters: int) -> Side:
        size = side.labels.size
        return Side(*side[:3], np.empty(size), aligned((padded(size),)), np.empty(clusters))

    rows, columns = map(own, (residual.rows, residual.columns), residual.means.shape)
    dense = aligned(residual.background.shape, np.float32, zeroed=False)
    return residual._replace(places=residual.places.copy(), rows=rows, columns=columns, dense=dense)
