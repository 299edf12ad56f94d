"""A matrix cut into blocks, with each block's count, mean and standard deviation."""

from dataclasses import dataclass

import numpy as np

from .._data.labels import Labels
from .._data.matrix import Matrix
from .._kernels.blocks import moments as kernels
from .._kernels.blocks.moments import COUNT, Partition
from .._kernels.blocks.sparse_moments import sparse_moments
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair
from .._kernels.spectrum.strips import Standardizer
from .._runtime.memory import require_memory
from .._runtime.messages import MatrixName, Message


@dataclass(eq=False)
class Blocks:
    """`moments` has the shape (K, H, 4), and `standardizer` turns the cells into the residual.

    `excess` is the sum of the residual's fourth cumulants, if some pass has already found it.
    """

    matrix: Matrix
    moments: Array
    standardizer: Standardizer
    excess: float | None = None

    @property
    def labels(self) -> Labels:
        return self.standardizer.partition[:2]

    @property
    def pair(self) -> Pair:
        return self.moments.shape[:2]

    @property
    def counts(self) -> Array:
        return self.moments[:, :, COUNT]

    @property
    def means(self) -> Array:
        """0 in a block without data, as are the `stds`."""
        return self.standardizer.tables.means

    @property
    def stds(self) -> Array:
        return self.standardizer.tables.stds


def partition_of(labels: Labels, pair: Pair) -> Partition:
    rows, columns = (np.array(side, np.int64) for side in labels)
    partition = Partition(rows, columns, np.empty_like(rows), *pair)
    kernels.sort_rows(partition, np.empty(pair[0] + 1, np.int64))
    return partition


def measure_blocks(matrix: Matrix, labels: Labels, finer: Blocks | None = None) -> Blocks:
    """One pass over the matrix, or none if `finer` blocks are given that nest within these."""
    K, H = int(labels[0].max()) + 1, int(labels[1].max()) + 1
    require_memory(64 * K * H, f"A model of {K:,} x {H:,} blocks")
    partition, moments = partition_of(labels, (K, H)), np.empty((K, H, 4))
    if finer is None:
        _measure(matrix, partition, moments)
    else:
        scratch = np.empty((2, max(finer.pair)), np.int64)
        kernels.coarsen(finer.standardizer.partition, finer.moments, partition, scratch, moments)
    tables = kernels.allocate_tables(K, H)
    if not kernels.tabulate(moments, K, H, tables):
        cause = (
            " spans too many orders of magnitude: beside its largest value, a block's variance is "
            "too small for float64. Look for a placeholder value, or take logarithms."
        )
        raise ValueError(Message(MatrixName(), cause))
    return Blocks(matrix, moments, Standardizer(partition, tables, *matrix.scales))


def _measure(matrix: Matrix, partition: Partition, out: Array) -> None:
    if matrix.is_sparse:
        sizes = np.bincount(partition.row_labels), np.bincount(partition.column_labels)
        sparse_moments(matrix.sparse, partition, np.outer(*sizes).astype(np.float64), out)
        return
    rest = partition, kernels.allocate_strips(matrix.shape[1]), out
    if (uint8 := matrix.uint8_copy) is not None:
        kernels.dense_moments(uint8, matrix.storage.offset, None, *rest)
    else:
        kernels.dense_moments(matrix.values, 0.0, matrix.summary.missing or None, *rest)
