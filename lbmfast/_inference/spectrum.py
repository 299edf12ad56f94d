"""The top singular triplet of a standardised residual, which is never formed."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from .._kernels.buffers import aligned, padded
from .._kernels.jit import Array
from .._kernels.lanczos import Goal, Krylov, allocate_krylov, basis_size, top_eigenvalue
from .._kernels.moments import Partition, Tables
from .._kernels.residual import (
    DenseResidual,
    Model,
    allocate_lines,
    single_precision_resolves,
    sweep,
)
from .._kernels.sparse import sparse_sweep
from .._matrix import SMALL, Matrix
from .._memory import fits_in_memory, require_memory
from .._threads import Team
from .blocks import Blocks

_GROWTH = (4, 16, 64)

_Span = tuple[int, int]
_Part = Callable[[int, int, bool, _Span, Array], None]


def require_convergence(eigenvalues: Any) -> None:
    if np.isnan(eigenvalues).any():
        raise RuntimeError(
            "Lanczos did not converge: the top singular values lie too close together. "
            "Use a dense solver on the residual, such as scipy.linalg.svdvals."
        )


class Solver:
    """Scratch space for any number of residuals of matrices like the one given."""

    def __init__(self, matrix: Matrix, team: Team) -> None:
        n, p = matrix.shape
        self.team, self.spans = team, _row_parts(matrix)
        threads = min(team.size, len(self.spans))
        require_memory(8 * p * (basis_size(n, p) + 13 * len(self.spans)), "The Lanczos basis")
        self.space = allocate_krylov(n, p)
        self.lines = [allocate_lines(p) for _ in range(threads)]
        self.shares = aligned((len(self.spans), padded(p)))
        bounds = [len(self.spans) * thread // threads for thread in range(threads + 1)]
        self.duties = [range(*bound) for bound in pairwise(bounds)]

    def top_eigenvalue(self, blocks: Blocks, goal: Goal, *, doubles: bool = False) -> float:
        """The top eigenvalue of Z'Z, or infinity once it is known to exceed ``goal.enough``.

        With `doubles`, every step is in float64.
        """
        value, (n, p) = self._search(blocks, goal, doubles), blocks.matrix.shape
        # A spectrum that is dense at its top defeats restarts, but not a longer basis.
        for growth in _GROWTH:
            if not math.isnan(value) or not fits_in_memory(8 * p * basis_size(n, p, growth)):
                break
            usual, self.space = self.space, allocate_krylov(n, p, growth)
            value = self._search(blocks, goal, doubles, stepwise=True)
            usual.basis[0], usual.left[:] = self.space.basis[0], self.space.left
            self.space = usual
        require_convergence(value)
        return value

    def _search(self, blocks: Blocks, goal: Goal, doubles: bool, stepwise: bool = False) -> float:
        if blocks.matrix.is_sparse:
            return top_eigenvalue.py_func(_Shared(self, self._sparse(blocks)), self.space, goal)
        cells, model = blocks.matrix.cells(self.team), blocks.model
        coarse = not doubles and single_precision_resolves(cells.storage, blocks.moments, model)
        residuals = [DenseResidual(cells, model, own, coarse) for own in self.lines]
        if cells.values.size <= SMALL and not stepwise:
            return top_eigenvalue(residuals[0], self.space, goal)

        def part(thread: int, step: int, exact: bool, span: _Span, out: Array) -> None:
            sweep(residuals[thread], self.space, step, exact, span, out)

        return top_eigenvalue.py_func(_Shared(self, part), self.space, goal)

    def vectors(self, eigenvalue: float) -> tuple[Array, Array]:
        """The last search's singular vectors, with the right one's largest entry positive.

        Both are 0 if the residual is.
        """
        left, right = self.space.left, self.space.basis[0, : self.space.p]
        if eigenvalue == 0:
            return np.zeros_like(left), np.zeros_like(right)
        sign = math.copysign(1.0, right[np.argmax(np.abs(right))])
        return left * (sign / math.sqrt(eigenvalue)), right * sign

    def _sparse(self, blocks: Blocks) -> _Part:
        matrix, (basis, left, _, _) = blocks.matrix.sparse, self.space

        def part(thread: int, step: int, exact: bool, span: _Span, out: Array) -> None:
            work = self.lines[thread].doubles
            sparse_sweep(matrix, blocks.model, basis[step], span, work, left, out)

        return part


class _Shared:
    """A product that threads share. The parts and their sum do not depend on how many there are."""

    def __init__(self, solver: Solver, part: _Part) -> None:
        self.solver, self.part = solver, part

    def multiply(self, space: Krylov, step: int, exact: bool) -> None:
        solver = self.solver

        def work(thread: int) -> None:
            for index in solver.duties[thread][:: -1 if step & 1 else 1]:
                self.part(thread, step, exact, solver.spans[index], solver.shares[index])

        solver.team.map(work, range(len(solver.duties)))
        np.add.reduce(solver.shares, axis=0, out=space.basis[step + 1])


def _row_parts(matrix: Matrix) -> list[_Span]:
    """A power of two of equal parts, each large enough to be worth a thread's waking."""
    n, p = matrix.shape
    work = 16 * matrix.values.nnz if matrix.is_sparse else n * p
    parts = 1
    while work > parts * SMALL and parts < min(64, n // 64, work // (64 * p)):
        parts *= 2
    return list(pairwise(n * part // parts for part in range(parts + 1)))


def top_triplet(matrix: Matrix, tolerance: float, team: Team) -> tuple[Array, float, Array]:
    """The top singular triplet (u, s, v) of a matrix without holes, as it stands.

    `tolerance` bounds the residual of ``s**2`` as an eigenvalue, relative to ``s**2``.
    """
    n, p = matrix.shape
    exponent = math.frexp(max(-matrix.summary.low, matrix.summary.high))[1]
    # One block with mean 0, weighted so that the largest cell is about 1.
    labels = np.zeros(n, np.int64), np.zeros(p, np.int64)
    tables = Tables(*np.array([0.0, 2.0**exponent, 2.0**-exponent, 0.0]).reshape(4, 1, 1))
    model = Model(Partition(*labels, np.arange(n), 1, 1), tables, *matrix.scales)
    blocks, solver = Blocks(matrix, np.ones((1, 1, 4)), model), Solver(matrix, team)
    goal = Goal(tolerance, 0.0, 0.0, math.inf)
    eigenvalue = solver.top_eigenvalue(blocks, goal, doubles=tolerance < 1e-10)
    left, right = solver.vectors(eigenvalue)
    with np.errstate(over="ignore"):
        return left, float(np.ldexp(math.sqrt(eigenvalue), exponent + matrix.exponent)), right
