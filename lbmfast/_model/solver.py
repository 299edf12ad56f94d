"""The top singular triplet of a standardised residual, which is never formed."""

import math
import time
from typing import Any

import numpy as np

from .._data.matrix import SMALL, Matrix, row_spans
from .._kernels.blocks.moments import Partition, Tables
from .._kernels.compiler.jit import Array, Span
from .._kernels.spectrum.krylov import LONG_BASIS, Krylov, allocate_krylov, basis_size, part_count
from .._kernels.spectrum.lanczos import closed_eigenvalue, pause, resume, top_eigenvalue
from .._kernels.spectrum.residual import DenseResidual, narrow_errors
from .._kernels.spectrum.rounded import allocate_rough
from .._kernels.spectrum.rounded_residual import (
    RoundedResidual,
    allocate_rounded,
    round_residual,
)
from .._kernels.spectrum.row_products import allocate_row_buffers
from .._kernels.spectrum.shared_products import OVER, allocate_queue, work
from .._kernels.spectrum.sparse_residual import allocate_sparse_buffers, sparse_sweep
from .._kernels.spectrum.stopping import SCORE_RESIDUAL, Goal
from .._kernels.spectrum.strips import AS_GIVEN, Standardizer
from .._kernels.storage.dense import allocate_dense, fits_in_uint8
from .._runtime.memory import fits_in_memory, require_memory
from .._runtime.threads import ThreadPool
from .blocks import Blocks

_GROWTH = (4, 16, 64)
# A finer relative tolerance than this needs float64 steps.
FINEST_SINGLE = 1e-10
# In a large dense matrix each of those costs four in float32. So float32 searches first come this
# close, each going on from the last.
_SINGLE_STAGES, _FEWEST_STAGED = (1e-7, 1e-12, 1e-16), 2**15


def _require_convergence(eigenvalue: float) -> None:
    if math.isnan(eigenvalue):
        raise RuntimeError(
            "Lanczos did not converge: the top singular values lie too close together. "
            "Use a dense solver on the residual, such as scipy.linalg.svdvals."
        )


def krylov_memory(n: int, p: int, growth: int, parts: int) -> int:
    """The bytes of a search's vectors, with each part's buffers."""
    return 8 * p * (basis_size(n, p, growth) + 22 * parts)


def rounded_memory(n: int, p: int) -> int:
    """The bytes of a search on a 16-bit copy."""
    return 2 * n * p + krylov_memory(n, p, LONG_BASIS, part_count(n, p, n * p))


class Solver:
    """Scratch space for any number of residuals of matrices like the one given."""

    def __init__(self, matrix: Matrix, pool: ThreadPool, growth: int = 1) -> None:
        n, p = matrix.shape
        self.cost = 16 * matrix.values.nnz if matrix.is_sparse else n * p
        parts = part_count(n, p, self.cost)
        require_memory(krylov_memory(n, p, growth, parts), "The Lanczos basis")
        self.pool, self.space = pool, allocate_krylov(n, p, growth, self.cost)
        self.buffers = [allocate_row_buffers(p) for _ in range(min(pool.size, parts))]

    def top_eigenvalue(self, blocks: Blocks, goal: Goal, *, doubles: bool = False) -> float:
        """The top eigenvalue of Z'Z, or infinity once it is known to exceed ``goal.reject_above``.

        With `doubles`, every step is in float64.
        """
        value, (n, p) = self._search(blocks, goal, doubles), blocks.matrix.shape
        # A spectrum that is dense at its top defeats restarts, but not a longer basis.
        for growth in _GROWTH:
            if not math.isnan(value) or not fits_in_memory(8 * p * basis_size(n, p, growth)):
                break
            usual, self.space = self.space, allocate_krylov(n, p, growth, self.cost)
            value = self._search(blocks, goal, doubles, stepwise=True)
            usual.basis[:2], usual.left[:] = self.space.basis[:2], self.space.left
            self.space = usual
        _require_convergence(value)
        return value

    def from_rounded_copy(self, blocks: Blocks, goal: Goal) -> float:
        """The top eigenvalue for a dense matrix, or NaN if `top_eigenvalue` is needed.

        The blocks get their `excess` on the way.
        """
        values = blocks.matrix.values
        require_memory(rounded_memory(*values.shape), "The working copy of the matrix")
        rough, space = allocate_rounded(*values.shape)

        def fill(span: Span) -> None:
            strips = allocate_row_buffers(space.p).doubles
            round_residual(values, blocks.standardizer, span, strips, rough.copy, space.left)

        self.pool.map(fill, row_spans(values.shape))
        blocks.excess = float(space.left.sum())
        operators = [
            RoundedResidual(
                DenseResidual(allocate_dense(values, AS_GIVEN), blocks.standardizer, own),
                allocate_rough(rough.copy, rough.unit),
            )
            for own in self.buffers
        ]
        value = run_search(closed_eigenvalue, operators, space, goal, self.pool)
        self.space.basis[:2], self.space.left[:] = space.basis[:2], space.left
        return value

    def _search(self, blocks: Blocks, goal: Goal, doubles: bool, stepwise: bool = False) -> float:
        if blocks.matrix.is_sparse:
            return top_eigenvalue.py_func(_SparseProducts(self, blocks), self.space, goal)
        cells, standardizer = blocks.matrix.cells(self.pool), blocks.standardizer
        errors = () if doubles else narrow_errors(cells.storage, blocks.moments, standardizer)
        residuals = [DenseResidual(cells, standardizer, own, *errors) for own in self.buffers]
        return run_search(top_eigenvalue, residuals, self.space, goal, self.pool, stepwise)

    def vectors(self, eigenvalue: float) -> tuple[Array, Array]:
        return singular_vectors(self.space, eigenvalue)


def singular_vectors(space: Krylov, eigenvalue: float) -> tuple[Array, Array]:
    """The last search's singular vectors, with the right one's largest entry positive.

    Both are 0 if the residual is.
    """
    left, right = space.left, space.basis[0, : space.p]
    if eigenvalue == 0:
        return np.zeros_like(left), np.zeros_like(right)
    sign = math.copysign(1.0, right[abs(right).argmax()])
    return left * (sign / math.sqrt(eigenvalue)), right * sign


def run_search(
    search: Any,
    operators: list[Any],
    space: Krylov,
    goal: Goal,
    pool: ThreadPool,
    stepwise: bool = False,
) -> float:
    """Call the kernel `search` on a small matrix, and share its steps on a large one."""
    if space.left.size * space.p <= SMALL and not stepwise:
        return search(operators[0], space, goal)
    return SharedSearch(operators, pool).run(search, space, goal)


class SharedSearch:
    """A search that the calling thread leads step by step, and that the others help with.

    Each thread has its own of the `operators`, which all stand for one dense matrix.
    """

    def __init__(self, operators: list[Any], pool: ThreadPool) -> None:
        self.operators, self.pool, self.queue = operators, pool, allocate_queue()

    @property
    def roughness(self) -> float:
        return self.operators[0].roughness

    def run(self, search: Any, space: Krylov, goal: Goal) -> float:
        """`search` is the kernel whose loop the caller runs as Python."""
        pool, queue = self.pool, self.queue

        def play(role: int) -> float:
            if role == 0:
                try:
                    return search.py_func(self, space, goal)
                finally:
                    queue[OVER] = True
            while not queue[OVER]:
                pool.check()
                work(self.operators[role], space, queue, -1, 0)
                if not queue[OVER]:
                    time.sleep(0)
            return math.nan

        return pool.map(play, range(len(self.operators)))[0]

    def multiply(self, space: Krylov, step: int, mode: int) -> None:
        self.pool.check()
        work(self.operators[0], space, self.queue, step, mode)


class _SparseProducts:
    """Sparse products are all in float64, and slow enough to wake threads for."""

    roughness = 0.0

    def __init__(self, solver: Solver, blocks: Blocks) -> None:
        self.pool, self.matrix, self.standardizer = (
            solver.pool,
            blocks.matrix.sparse,
            blocks.standardizer,
        )
        p, H = self.matrix.p, self.standardizer.partition.H
        self.buffers = [allocate_sparse_buffers(p, H) for _ in solver.buffers]

    def multiply(self, space: Krylov, step: int, mode: int) -> None:
        def share(thread: int) -> None:
            for part in range(thread, len(space.shares), len(self.buffers)):
                sparse_sweep(
                    self.matrix, self.standardizer, self.buffers[thread], space, step, part
                )

        self.pool.map(share, range(len(self.buffers)))
        np.add.reduce(space.shares, axis=0, out=space.basis[2 * step + 2 :][:2].reshape(-1))


def top_triplet(
    matrix: Matrix, tolerance: float, pool: ThreadPool, residual: float = SCORE_RESIDUAL
) -> tuple[Array, float, Array]:
    """The top singular triplet (u, s, v) of a matrix without holes, as it stands.

    `tolerance` bounds the relative error of ``s**2``. The larger of it and `residual` bounds the
    relative residual of v as an eigenvector.
    """
    n, p = matrix.shape
    exponent = matrix.magnitude
    # One block with mean 0, weighted so that the largest cell is just under 1.
    labels = np.zeros(n, np.int64), np.zeros(p, np.int64)
    tables = Tables(*np.array([0.0, 2.0**exponent, 2.0**-exponent, 0.0]).reshape(4, 1, 1))
    standardizer = Standardizer(Partition(*labels, np.arange(n), 1, 1), tables, *matrix.scales)
    blocks = Blocks(matrix, np.full((1, 1, 4), float(n * p)), standardizer)
    solver = Solver(matrix, pool, LONG_BASIS)
    goal = Goal(tolerance, 0.0, 0.0, math.inf, residual=residual)
    doubles = tolerance < FINEST_SINGLE
    # Small counts are quick to read in float64, and their dominant value takes few steps.
    counts = fits_in_uint8(matrix.summary) and matrix.summary.low >= 0
    staged = doubles and not (matrix.is_sparse or counts) and n * p >= _FEWEST_STAGED
    for stage in _SINGLE_STAGES if staged else ():
        pause(solver.space)
        solver.top_eigenvalue(blocks, goal._replace(tolerance=max(stage, tolerance)))
        resume(solver.space)
    eigenvalue = solver.top_eigenvalue(blocks, goal, doubles=doubles)
    left, right = solver.vectors(eigenvalue)
    with np.errstate(over="ignore"):
        return left, float(np.ldexp(math.sqrt(eigenvalue), exponent + matrix.exponent)), right
