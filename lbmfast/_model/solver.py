"""The top singular triplet of a standardised residual, which is never formed."""

import math
from functools import cached_property

import numpy as np

from .._data.matrix import Matrix, row_spans
from .._kernels.blocks.moments import Partition, Tables
from .._kernels.compiler.jit import Array, Span
from .._kernels.rules import closeness_for_t
from .._kernels.spectrum import int16_residual
from .._kernels.spectrum.int16_residual import Int16Copy
from .._kernels.spectrum.krylov import LONG_BASIS, Krylov, allocate_krylov, basis_size, part_count
from .._kernels.spectrum.residual import DenseResidual, rounding_errors
from .._kernels.spectrum.row_products import GRAM_COLUMNS, RowBuffers, allocate_row_buffers
from .._kernels.spectrum.search import Search
from .._kernels.spectrum.sparse_residual import SparseResidual, allocate_sparse_buffers
from .._kernels.spectrum.stopping import Goal
from .._kernels.spectrum.strips import Standardizer
from .._kernels.storage.dense import UINT8
from .._runtime.memory import fits_in_memory, require_memory
from .._runtime.threads import ThreadPool
from .blocks import Blocks

# The factors by which the basis grows while a search does not converge.
_GROWTH = (4, 16, 64)
# A finer relative tolerance than this needs float64 steps.
FINEST_IN_FLOAT32 = 1e-10
# Beyond so many cells, the only test of a real matrix is quicker, and smaller, on an int16 copy.
LARGE_CELLS = 2**20
# An int16 copy does not pay where rows are this many times longer than columns. Nor does it where T
# needs a finer tolerance than this: noise then often has top values that it cannot tell apart.
_WIDEST_IN_INT16, _FINEST_IN_INT16 = 32, 1.5e-9


class Solver:
    """Scratch space for the residuals of matrices like the one given, laid out when first needed.

    `once` says that only one residual will be solved, so that a float32 copy of the matrix's values
    would serve that one alone.
    """

    def __init__(
        self, matrix: Matrix, pool: ThreadPool, growth: int = 1, *, once: bool = False
    ) -> None:
        self.shape, self.pool, self.growth, self.once = matrix.shape, pool, growth, once
        self.cost = 16 * matrix.values.nnz if matrix.is_sparse else matrix.values.size

    @cached_property
    def space(self) -> Krylov:
        parts = part_count(*self.shape, self.cost)
        require_memory(_search_memory(*self.shape, self.growth, parts), "The Lanczos basis")
        return allocate_krylov(*self.shape, self.growth, self.cost)

    @cached_property
    def buffers(self) -> list[RowBuffers]:
        """One set for each thread."""
        threads = range(min(self.pool.size, len(self.space.shares)))
        return [allocate_row_buffers(self.shape[1]) for _ in threads]

    def top_eigenvalue(self, blocks: Blocks, goal: Goal) -> float:
        """The top eigenvalue of Z'Z, or infinity once it is known to exceed `reject_above`."""
        matrix, (n, p), value = blocks.matrix, blocks.matrix.shape, math.nan
        if self.once and goal.reject_above == math.inf and _is_large_and_real(matrix):
            value = self._from_int16_copy(blocks, goal)
        allows_float32 = goal.tolerance >= FINEST_IN_FLOAT32
        if math.isnan(value):
            value = self._search(blocks, self.space, allows_float32).top_eigenvalue(goal)
        # A spectrum that is dense at its top defeats restarts, but not a longer basis.
        for growth in _GROWTH:
            if not math.isnan(value) or not fits_in_memory(8 * p * basis_size(n, p, growth)):
                break
            space = allocate_krylov(n, p, growth, self.cost)
            value = self._search(blocks, space, allows_float32).top_eigenvalue(goal)
            self._keep_vectors(space)
        if math.isnan(value):
            raise RuntimeError(
                "Lanczos did not converge: the top singular values lie too close together. "
                "Use a dense solver on the residual, such as scipy.linalg.svdvals."
            )
        return value

    def vectors(self, eigenvalue: float) -> tuple[Array, Array]:
        return singular_vectors(self.space, eigenvalue)

    def _search(self, blocks: Blocks, space: Krylov, allows_float32: bool) -> Search:
        matrix, standardizer = blocks.matrix, blocks.standardizer
        if matrix.is_sparse:
            sizes = space.p, standardizer.partition.H
            sparse = [
                SparseResidual(matrix.sparse, standardizer, allocate_sparse_buffers(*sizes))
                for _ in self.buffers
            ]
            return Search(sparse, space, self.pool, stepwise=True)
        cells = matrix.cells(self.pool)
        errors = rounding_errors(cells.storage, blocks.moments, standardizer)
        float32_error, int16_error = errors if allows_float32 else (math.inf, 0.0)
        dense = [
            DenseResidual(cells, standardizer, own, float32_error, int16_error)
            for own in self.buffers
        ]
        # With a longer basis, even a small matrix can take too long for Ctrl-C to wait.
        return Search(dense, space, self.pool, stepwise=space is not self.space)

    def _from_int16_copy(self, blocks: Blocks, goal: Goal) -> float:
        values, standardizer = blocks.matrix.values, blocks.standardizer
        if not suits_int16(*values.shape):
            return math.nan
        copy = int16_copy(values, standardizer, self.pool)[0]
        search = int16_search(values, standardizer, copy, self.pool)
        value = search.refine_from_int16(goal, vectors=True)
        self._keep_vectors(search.space)
        return value

    def _keep_vectors(self, space: Krylov) -> None:
        self.space.basis[:2], self.space.left[:] = space.basis[:2], space.left


def _search_memory(n: int, p: int, growth: int, parts: int) -> int:
    """The bytes of a search's vectors, with each part's buffers."""
    return 8 * p * (basis_size(n, p, growth) + 22 * parts)


def _is_large_and_real(matrix: Matrix) -> bool:
    """Whether its products are bound by memory, and an int16 copy would have fewer bytes."""
    is_real = not matrix.is_sparse and matrix.storage.kind != UINT8
    return is_real and matrix.values.size > LARGE_CELLS


def suits_int16(n: int, p: int) -> bool:
    """Whether an int16 copy of a residual of this shape can pay, and fits in memory."""
    return (
        min(n, p) > GRAM_COLUMNS
        and p <= _WIDEST_IN_INT16 * n
        and closeness_for_t(n, p) >= _FINEST_IN_INT16
        and fits_in_memory(2 * n * p + _search_memory(n, p, LONG_BASIS, part_count(n, p, n * p)))
    )


def int16_copy(
    values: Array, standardizer: Standardizer, pool: ThreadPool, *, as_given: bool = False
) -> tuple[Int16Copy, float]:
    """The residual in int16, and its largest magnitude. That is NaN if a value is not finite."""
    copy = int16_residual.allocate_copy(len(values), values.shape[1], as_given)

    def fill(span: Span) -> tuple[float, float]:
        strips = allocate_row_buffers(values.shape[1]).doubles
        return int16_residual.fill_copy(values, standardizer, span, strips, copy)

    magnitudes, sums = zip(*pool.map(fill, row_spans(values.shape)), strict=True)
    return copy, max(magnitudes) if math.isfinite(sum(sums)) else math.nan


def int16_search(
    values: Array, standardizer: Standardizer, copy: Int16Copy, pool: ThreadPool
) -> Search:
    space = allocate_krylov(len(values), values.shape[1], LONG_BASIS)
    threads = range(min(pool.size, len(space.shares)))
    operators = [int16_residual.allocate_residual(values, standardizer, copy) for _ in threads]
    return Search(operators, space, pool)


def scaling_by(factor: float, n: int, p: int) -> Standardizer:
    """The standardizer whose residual is the matrix itself, times a factor."""
    partition = Partition(np.zeros(n, np.int64), np.zeros(p, np.int64), np.arange(n), 1, 1)
    tables = Tables(*np.array([0.0, 1 / factor, factor, 0.0]).reshape(4, 1, 1))
    return Standardizer(partition, tables, np.ones(n), np.ones(p))


def singular_vectors(space: Krylov, eigenvalue: float) -> tuple[Array, Array]:
    """The last search's singular vectors, with the right one's largest entry positive.

    Both are 0 if the residual is.
    """
    left, right = space.left, space.basis[0, : space.p]
    if eigenvalue == 0:
        return np.zeros_like(left), np.zeros_like(right)
    sign = math.copysign(1.0, right[abs(right).argmax()])
    return left * (sign / math.sqrt(eigenvalue)), right * sign


def top_singular_value(matrix: Matrix, tolerance: float, pool: ThreadPool) -> float:
    """Of a matrix without missing cells. `tolerance` bounds the relative error of its square."""
    (n, p), exponent = matrix.shape, matrix.magnitude
    standardizer = scaling_by(2.0**-exponent, n, p)  # The largest cell becomes just under 1.
    blocks = Blocks(matrix, np.full((1, 1, 4), float(n * p)), standardizer)
    goal = Goal(tolerance, 0.0, 0.0, math.inf)
    eigenvalue = Solver(matrix, pool, LONG_BASIS).top_eigenvalue(blocks, goal)
    with np.errstate(over="ignore"):
        return float(np.ldexp(math.sqrt(eigenvalue), exponent + matrix.exponent))
