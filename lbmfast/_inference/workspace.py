"""Any matrix, as a workspace for the pipeline when Python leads it."""

from functools import cached_property

import numpy as np

from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._kernels.blocks import moments as kernels
from .._kernels.blocks.moments import Partition
from .._kernels.blocks.sparse_moments import sparse_moments
from .._kernels.blocks.workspace import TESTED, allocate_counters
from .._kernels.compiler.jit import Array
from .._kernels.given_labels import GivenLabels
from .._kernels.pipeline import fit_blocks
from .._kernels.rules import Pair
from .._kernels.spectrum.stopping import Goal
from .._kernels.spectrum.strips import Standardizer
from .._kernels.storage.dense import UINT8
from .._runtime.memory import require_memory
from .._runtime.messages import MatrixName, Message
from .._runtime.threads import ThreadPool
from .blocks import Blocks
from .solver import Solver


class MatrixWorkspace:
    """Serves up to `limits` clusters. Each set of blocks gets new arrays, which can be kept.

    `copies` says that the matrix's narrow copy will be needed anyway, and `once` that only one
    residual will be solved.
    """

    def __init__(
        self,
        matrix: Matrix,
        limits: Pair,
        pool: ThreadPool,
        copies: bool = True,
        once: bool = False,
    ) -> None:
        self.matrix, self.pool, self.copies, self.once = matrix, pool, copies, once
        self.effective_shape: tuple[float, float] = matrix.effective_shape
        self.counters, self.maps = allocate_counters(*limits)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.matrix, self.pool)

    def empty_blocks(self, K: int, H: int) -> Blocks:
        require_memory(64 * K * H, f"A model of {K:,} x {H:,} blocks")
        n, p = self.matrix.shape
        rows, columns, order = (np.empty(size, np.int64) for size in (n, p, n))
        partition = Partition(rows, columns, order, K, H)
        standardizer = Standardizer(partition, kernels.allocate_tables(K, H), *self.matrix.scales)
        return Blocks(self.matrix, np.empty((K, H, 4)), standardizer)

    def measure(self, blocks: Blocks) -> None:
        matrix, partition = self.matrix, blocks.standardizer.partition
        if matrix.is_sparse:
            rows = np.bincount(partition.row_labels, minlength=partition.K)
            columns = np.bincount(partition.column_labels, minlength=partition.H)
            cells = np.outer(rows, columns).astype(np.float64)
            sparse_moments(matrix.sparse, partition, cells, blocks.moments)
            return
        rest = partition, kernels.allocate_strips(matrix.shape[1]), blocks.moments
        if self.copies and matrix.storage.kind == UINT8:
            kernels.dense_moments(matrix.cells(self.pool).uint8, matrix.storage.offset, None, *rest)
        else:
            kernels.dense_moments(matrix.values, 0.0, matrix.summary.missing or None, *rest)

    def refuse_scale(self) -> None:
        cause = (
            " spans too many orders of magnitude: beside its largest value, a block's variance is "
            "too small for float64. Look for a placeholder value, or take logarithms."
        )
        raise ValueError(Message(MatrixName(), cause))

    def residual_eigenvalue(self, blocks: Blocks, goal: Goal) -> float:
        return self.solver.top_eigenvalue(blocks, goal, once=self.once)


def count_clusters(labels: tuple[Array, Array]) -> Pair:
    return int(labels[0].max()) + 1, int(labels[1].max()) + 1


def measure_blocks(matrix: Matrix, labels: tuple[Array, Array]) -> Blocks:
    """The blocks of contiguous int64 labels without negative values, in one pass."""
    pair = count_clusters(labels)
    workspace = MatrixWorkspace(matrix, pair, ThreadPool(), copies=False)
    return fit_blocks(workspace, GivenLabels(*labels), *pair, TESTED)


def derived_blocks(
    values: Array, labels: tuple[Array, Array], pool: ThreadPool
) -> tuple[MatrixWorkspace, Blocks]:
    """Those of a matrix that was made to be Gaussian under the null.

    There the Tracy-Widom law is far closer with half a row and half a column less (Ma, 2012).
    """
    matrix = as_matrix(values, nan_policy="omit", pool=pool)
    workspace = MatrixWorkspace(matrix, count_clusters(labels), pool, once=True)
    workspace.effective_shape = matrix.effective_shape[0] - 0.5, matrix.effective_shape[1] - 0.5
    return workspace, measure_blocks(matrix, labels)
