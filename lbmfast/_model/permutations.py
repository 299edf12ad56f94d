"""The null that permutes the cells within each block. Missing cells stay where they are."""

import math
from dataclasses import replace
from queue import SimpleQueue

import numpy as np

from .._data.matrix import SMALL, Matrix
from .._kernels.blocks.workspace import dense_residual
from .._kernels.compiler.jit import Array, Span
from .._kernels.random import permutation as kernels
from .._kernels.random.permutation import BlockContents, PermutedCopy
from .._kernels.random.streams import allocate_stream, stream_states, switch
from .._kernels.spectrum.stopping import Goal
from .._kernels.storage.dense import allocate_dense
from .._runtime.memory import require_memory, threads_that_fit
from .._runtime.threads import ThreadPool, spans
from .blocks import Blocks
from .solver import Solver


class Permutations:
    """Draw r comes from stream r of the key, whichever thread makes it."""

    def __init__(self, blocks: Blocks, key: int, pool: ThreadPool, symmetric: bool = False) -> None:
        matrix, contents = blocks.matrix, block_contents(blocks, symmetric)
        self._key, self._pool, self._cells = key, pool, math.prod(matrix.shape)
        entries = contents.values.members.size + matrix.summary.missing
        each = 24 * entries + (40 * entries if matrix.is_sparse else 13 * self._cells)
        self._idle = SimpleQueue[_Resampler]()
        for _ in range(threads_that_fit(pool.size, each, "A permuted copy of the matrix")):
            self._idle.put(_Resampler(blocks, contents, pool.alone()))

    def top_eigenvalues(self, goal: Goal, first: int, last: int) -> Array:
        states = stream_states(self._key, first, last)

        def run(span: Span) -> Array:
            resampler = self._idle.get()
            try:
                return resampler.run(states[slice(*span)], goal)
            finally:
                self._idle.put(resampler)

        pieces = 4 * self._pool.size if self._pool.size > 1 else 1
        length = max(1, min(SMALL // self._cells, len(states) // pieces))
        return np.concatenate(self._pool.map(run, spans(len(states), length)))


def block_contents(blocks: Blocks, symmetric: bool = False) -> BlockContents:
    """The values of a symmetric matrix are listed twice, as their places will be."""
    matrix, partition = blocks.matrix, blocks.standardizer.partition
    count = matrix.values.nnz if matrix.is_sparse else int(np.count_nonzero(matrix.values))
    require_memory(56 * count, "Sorting the entries into blocks for permutation")
    missing = matrix.summary.missing
    contents = kernels.allocate_contents(
        *matrix.shape, *blocks.pair, count - missing, missing, symmetric
    )
    kernels.sort_contents(matrix.nonzero_cells(), partition, contents)
    if symmetric:
        values, half = contents.values.members, (count - missing) // 2
        values[half:] = values[:half]
    return contents


class _Resampler:
    """One thread's permuted matrix, and the space to find its top eigenvalue."""

    def __init__(self, blocks: Blocks, contents: BlockContents, pool: ThreadPool) -> None:
        matrix, values = blocks.matrix, contents.values
        self.blocks, self.contents, self.solver = blocks, contents, Solver(matrix, pool)
        largest_block = int(np.diff(values.starts).max())
        self.placement = kernels.allocate_placement(values.members.size, largest_block)
        self.stream, self.small = allocate_stream(), math.prod(matrix.shape) <= SMALL
        self.dense = _zeros_and_missing(matrix) if self.small or not matrix.is_sparse else None

    def run(self, states: Array, goal: Goal) -> Array:
        """The top eigenvalue for each row of stream states."""
        result = np.full(len(states), np.nan)
        if self.small:
            assert self.dense is not None
            cells = allocate_dense(self.dense, self.blocks.matrix.storage)
            residual = dense_residual(cells, self.blocks, self.solver.buffers[0])
            copy = PermutedCopy(cells, self.placement, self.solver.space)
            kernels.resample(self.contents, residual, copy, self.stream, states, goal, result)
        for r in np.flatnonzero(np.isnan(result)):  # The solver has more ways to converge, too.
            result[r] = self._run_one(states, int(r), goal)
        return result

    def _run_one(self, states: Array, row: int, goal: Goal) -> float:
        matrix, values = self.blocks.matrix, self.contents.values.members
        switch(self.stream, states, row)
        kernels.place_values(self.contents, *self.blocks.pair, self.stream, self.placement)
        if self.dense is not None:
            kernels.scatter(values, self.placement, self.dense)
            permuted = self.dense
        else:
            permuted = type(matrix.values)((values, self.placement[:2]), shape=matrix.shape)
            if matrix.summary.missing:
                permuted = permuted + matrix.missing * np.nan
        blocks = replace(self.blocks, matrix=replace(matrix, values=permuted))
        return self.solver.top_eigenvalue(blocks, goal)


def _zeros_and_missing(matrix: Matrix) -> Array:
    result = np.zeros(matrix.shape)
    if matrix.summary.missing:
        result[matrix.missing.nonzero()] = np.nan
    return result
