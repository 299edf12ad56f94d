"""The standardised residual, as an operator that hides how the cells are stored."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.matrix import Matrix, row_spans
from .._kernels.compiler.jit import Array, Span
from .._kernels.rules import goal_for, tracy_widom_scaling
from .._kernels.spectrum.residual import dense_excess, write_residual
from .._kernels.spectrum.row_products import allocate_row_buffers
from .._kernels.spectrum.sparse_residual import stored_excess
from .._kernels.spectrum.stopping import Goal
from .._kernels.spectrum.strips import Standardizer
from .._kernels.storage.dense import is_two_valued
from .._runtime.memory import require_memory
from .blocks import Blocks
from .solver import Solver

# A block, a row or a column with fewer cells than this is too small for an asymptotic law.
FEWEST_CELLS = 10


class Eigenpair(NamedTuple):
    """The top eigenvalue of Z'Z, and the left and right singular vectors of Z that go with it."""

    eigenvalue: float
    left: Array
    right: Array


class Residual:
    """Z: each cell less its block's mean, over its block's standard deviation. It is never formed.

    `shape` leaves out the rows and columns without data, and `law_shape` is the shape for which
    the Tracy-Widom law is scaled. The statistic is the largest of `tails` values that follow that
    law. Residuals of one matrix may share a `solver`.
    """

    tails = 1

    def __init__(self, blocks: Blocks, solver: Solver) -> None:
        self.blocks, self._solver = blocks, solver
        self.shape = blocks.matrix.effective_shape
        self.law_shape: tuple[float, float] = self.shape

    def statistic(self, eigenvalue: float) -> float:
        """T, the centred and scaled top eigenvalue."""
        a, b = tracy_widom_scaling(*self.law_shape)
        return (eigenvalue - a) / b

    def eigenvalue_at(self, statistic: float) -> float:
        a, b = tracy_widom_scaling(*self.law_shape)
        return a + b * statistic

    def goal(self, reject_above: float = math.inf) -> Goal:
        """A solver may stop once T is accurate, or is proved to exceed `reject_above`."""
        a, b = tracy_widom_scaling(*self.law_shape)
        return goal_for(*self.law_shape, (self.eigenvalue_at(reject_above) - a) / b)

    def top_eigenpair(self, goal: Goal) -> Eigenpair:
        """If the goal ends the search early, the eigenvalue is 0 or infinite and the vectors 0."""
        matrix, solver = self.blocks.matrix, self._solver
        value = solver.top_eigenvalue(self.blocks, goal)
        left, right = solver.vectors(value if value < math.inf else 0.0)
        if matrix.summary.missing:  # An empty column still holds some of the starting vector.
            right[matrix.observed[1] == 0] = 0
        return Eigenpair(value, left, right)

    @property
    def is_two_valued(self) -> bool:
        """Whether the cells take two neighbouring integers, as binary data does."""
        summary = self.blocks.matrix.summary
        return summary.integral and summary.high - summary.low <= 1

    @property
    def largest_cell(self) -> float:
        """An upper bound on the absolute value of any cell."""
        blocks, summary = self.blocks, self.blocks.matrix.summary
        reach = np.maximum(summary.high - blocks.means, blocks.means - summary.low)
        return float(np.max(reach * blocks.standardizer.tables.weights))

    @property
    def largest_variance(self) -> float:
        """Of any cell. It exceeds 1 where cells are scaled up to make up for missing ones."""
        return math.prod(side.max() ** 2 for side in self.blocks.matrix.scales)

    @cached_property
    def excess_kurtosis(self) -> float:
        """The cells' mean fourth cumulant, to which missing cells and constant blocks add 0."""
        excess = self.blocks.excess
        return float(self._summed_excess() if excess is None else excess) / math.prod(self.shape)

    @property
    def kurtosis_shift(self) -> float:
        """About how far the excess kurtosis moves T."""
        a, b = tracy_widom_scaling(*self.shape)
        return self.excess_kurtosis * (a / (math.sqrt(math.prod(self.shape)) * b))

    def departures(self, largest_shift: float) -> list[str]:
        """What in the blocks or the missing cells breaks the Tracy-Widom law's conditions.

        Missing cells count if they raise T by more than `largest_shift`.
        """
        matrix, counts, stds, causes = self.blocks.matrix, self.blocks.counts, self.blocks.stds, []
        if constant := stds.size - np.count_nonzero(stds) and np.count_nonzero(counts[stds == 0]):
            causes.append(f"blocks are constant ({constant} of {counts.size})")
        if tiny := np.count_nonzero(counts < FEWEST_CELLS):
            causes.append(f"blocks are tiny ({tiny} of {counts.size} under {FEWEST_CELLS} cells)")
        if not matrix.summary.missing:
            return causes
        a, b = tracy_widom_scaling(*self.shape)
        if matrix.imbalance * a / b > largest_shift:
            causes.append("so large a patch of cells is missing that no rescaling makes up for it")
        thin = sum(
            np.count_nonzero((cells > 0) & (cells < min(FEWEST_CELLS, length / 4)))
            for cells, length in zip(matrix.observed, self.shape[::-1], strict=True)
        )
        if thin:
            causes.append(f"rows or columns are nearly empty ({thin} under {FEWEST_CELLS} cells)")
        return causes

    def _summed_excess(self) -> float:
        blocks, matrix, standardizer = self.blocks, self.blocks.matrix, self.blocks.standardizer
        weights = standardizer.tables.weights
        if is_two_valued(matrix.summary):  # A block's variance then settles its kurtosis.
            return np.vdot(blocks.counts * (weights > 0), weights**2 - 6)
        if matrix.is_sparse:
            whole = np.outer(*map(np.bincount, blocks.labels, (x**4 for x in matrix.scales)))
            zeros = whole.copy()  # The kernel takes the stored cells' share out of this.
            stored = stored_excess(matrix.sparse, standardizer, zeros)
            used = (weights > 0) & (zeros > 1e-10 * whole)
            return stored + np.sum(zeros[used] * ((blocks.means * weights)[used] ** 4 - 3))

        def part(span: Span) -> float:
            strips = allocate_row_buffers(matrix.shape[1]).doubles
            return dense_excess(matrix.values, standardizer, span, strips)

        return sum(self._solver.pool.map(part, row_spans(matrix.shape)))


def dense_array(matrix: Matrix, standardizer: Standardizer, out: Array | None) -> Array:
    """Form Z after all. `out` has the matrix's shape, and may be the matrix's own memory."""
    if out is not None and _can_write_directly(out, matrix):
        result = np.asarray(out)
    else:
        require_memory(8 * math.prod(matrix.shape), "The dense residual")
        result = np.empty(matrix.shape)
    values = matrix.values.toarray(out=result) if matrix.is_sparse else matrix.values
    strips = allocate_row_buffers(matrix.shape[1]).doubles
    for span in row_spans(matrix.shape):
        write_residual(values, standardizer, span, strips, result)
    if out is not None and not np.may_share_memory(out, result):
        out[...] = result
    return result if out is None else out


def _can_write_directly(out: Array, matrix: Matrix) -> bool:
    """Whether the kernel can fill `out`, without overwriting cells that it has yet to read."""
    if out.dtype != np.float64 or not out.flags.carray or np.ma.isMaskedArray(out):
        return False
    if matrix.is_sparse or not np.may_share_memory(out, matrix.values):
        return True
    return out.ctypes.data == matrix.values.ctypes.data
