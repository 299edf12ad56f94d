"""Permutations within blocks, as a null that threads share."""

import math
from dataclasses import replace
from queue import SimpleQueue

import numpy as np

from .._data.matrix import SMALL, Matrix, compressed_rows
from .._inference.workspace import MatrixWorkspace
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
    """Up to `resamples` draws for each partition, from the streams that `key` names."""

    def __init__(self, key: int, resamples: int) -> None:
        self.key, self.resamples = key, resamples

    def start_null(self, workspace: MatrixWorkspace, blocks: Blocks) -> None:
        self.pool, self.idle = workspace.pool, SimpleQueue[_Resampler]()
        matrix, contents = blocks.matrix, block_contents(blocks)
        entries = contents.values.members.size + matrix.summary.missing
        each = 24 * entries + (40 * entries if matrix.is_sparse else 13 * math.prod(matrix.shape))
        wanted = min(self.pool.size, self.resamples)
        for _ in range(threads_that_fit(wanted, each, "A permuted copy of the matrix")):
            self.idle.put(_Resampler(blocks, contents, self.pool.alone()))

    def null_eigenvalues(self, blocks: Blocks, goal: Goal, span: Span, out: Array) -> bool:
        def run(piece: Span) -> None:
            first, last = span[0] + piece[0], span[0] + piece[1]
            resampler = self.idle.get()
            try:
                out[first:last] = resampler.run(stream_states(self.key, first, last), goal)
            finally:
                self.idle.put(resampler)

        pieces = 4 * self.pool.size if self.pool.size > 1 else 1
        most = min(SMALL // math.prod(blocks.matrix.shape), self.resamples // pieces)
        self.pool.map(run, spans(span[1] - span[0], max(1, most)))
        return True


def block_contents(blocks: Blocks) -> BlockContents:
    from scipy.sparse import csr_array

    matrix, partition = blocks.matrix, blocks.standardizer.partition
    count = matrix.values.nnz if matrix.is_sparse else int(np.count_nonzero(matrix.values))
    require_memory(56 * count, "Sorting the entries into blocks for permutation")
    entries = matrix.sparse if matrix.is_sparse else compressed_rows(csr_array(matrix.values))
    holes, pair = matrix.summary.missing, (partition.K, partition.H)
    contents = kernels.allocate_contents(*matrix.shape, *pair, count - holes, holes)
    kernels.sort_contents(entries, partition, contents)
    return contents


class _Resampler:
    """One thread's permuted matrix, and the space to find its top eigenvalue."""

    def __init__(self, blocks: Blocks, contents: BlockContents, pool: ThreadPool) -> None:
        matrix, values = blocks.matrix, contents.values
        self.blocks, self.contents, self.solver = blocks, contents, Solver(matrix, pool)
        largest_block = int(np.diff(values.starts).max())
        self.placement = kernels.allocate_placement(values.members.size, largest_block)
        self.stream, self.small = allocate_stream(), math.prod(matrix.shape) <= SMALL
        self.dense = _holes_and_zeros(matrix) if self.small or not matrix.is_sparse else None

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
        kernels.place_values(self.contents, *self.blocks.counts.shape, self.stream, self.placement)
        if self.dense is not None:
            kernels.scatter(values, self.placement, self.dense)
            permuted = self.dense
        else:
            permuted = type(matrix.values)((values, self.placement[:2]), shape=matrix.shape)
            if matrix.summary.missing:
                permuted = permuted + matrix.missing * np.nan
        blocks = replace(self.blocks, matrix=replace(matrix, values=permuted))
        return self.solver.top_eigenvalue(blocks, goal)


def _holes_and_zeros(matrix: Matrix) -> Array:
    result = np.zeros(matrix.shape)
    if matrix.summary.missing:
        result[matrix.missing.nonzero()] = np.nan
    return result
