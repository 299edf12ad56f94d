"""Calibration by permuting entries within blocks."""

import math
from collections.abc import Iterator
from dataclasses import replace
from queue import SimpleQueue

import numpy as np

from .._data.matrix import SMALL
from .._kernels.machine.jit import Array
from .._kernels.random import permutation as kernels
from .._kernels.random.permutation import BlockContents, Groups
from .._kernels.random.streams import allocate_stream, stream_states, switch
from .._kernels.rules import TOLERANCE
from .._kernels.spectrum.lanczos import Goal
from .._kernels.spectrum.residual import DenseResidual, single_precision_resolves
from .._kernels.storage.cells import allocate_cells
from .._runtime.memory import require_memory, threads_that_fit
from .._runtime.threads import ThreadPool, spans
from .blocks import Blocks
from .spectrum import Solver


def most_hits_to_reject(alpha: float, resamples: int) -> int:
    """The largest number of hits for which (1 + hits) / (1 + resamples) is at most alpha."""
    hits = int(alpha * (1 + resamples))
    while (1 + hits) / (1 + resamples) > alpha:
        hits -= 1
    return hits


def hit_threshold(eigenvalue: float, goal: Goal) -> float:
    """The least eigenvalue that is a hit. Values within the solver's accuracy tie, and so count."""
    return eigenvalue - 2 * TOLERANCE * max(goal.width, abs(eigenvalue - goal.centre))


def null_eigenvalues(
    blocks: Blocks,
    goal: Goal,
    key: int,
    resamples: int,
    pool: ThreadPool,
    *,
    rounds: int | None = None,
) -> Iterator[Array]:
    """The top eigenvalues of resamples 0, 1, 2 ..., in batches of `rounds`, or in one.

    Resample r depends on the key and on r alone.
    """
    matrix = blocks.matrix
    size = math.prod(matrix.shape)
    entries = matrix.values.nnz if matrix.is_sparse else int(np.count_nonzero(matrix.values))
    require_memory(56 * entries, "Sorting the entries into blocks for permutation")
    contents = _block_contents(blocks)
    each = 24 * entries + (40 * entries if matrix.is_sparse else 13 * size)
    threads = threads_that_fit(min(pool.size, resamples), each, "A permuted copy of the matrix")
    idle: SimpleQueue[_Resampler] = SimpleQueue()
    for _ in range(threads):
        idle.put(_Resampler(blocks, contents, pool.alone()))

    def run(span: tuple[int, int]) -> Array:
        resampler = idle.get()
        try:
            return resampler.run(stream_states(key, *span), goal)
        finally:
            idle.put(resampler)

    batch = max(1, min(SMALL // size, resamples // (4 * pool.size)))
    for first, last in spans(resamples, rounds or resamples):
        pieces = [(first + a, first + b) for a, b in spans(last - first, batch)]
        yield np.concatenate(pool.map(run, pieces))


def _group(items: Array, groups: Array, count: int) -> Groups:
    starts = np.concatenate(([0], np.cumsum(np.bincount(groups, minlength=count))))
    narrow = groups.astype(np.min_scalar_type(count))  # NumPy radix-sorts narrow integers.
    return Groups(items[np.argsort(narrow, kind="stable")], starts)


def _ranks_within(groups: Groups) -> Array:
    """Each member's position in its group."""
    return np.arange(groups.members.size) - np.repeat(groups.starts[:-1], np.diff(groups.starts))


def _block_contents(blocks: Blocks) -> BlockContents:
    matrix, (row_labels, column_labels, _, K, H) = blocks.matrix, blocks.model.blocks
    rows = _group(np.arange(row_labels.size), row_labels, K)
    columns = _group(np.arange(column_labels.size), column_labels, H)
    i, j = matrix.values.nonzero()
    values = matrix.values.data if matrix.is_sparse else matrix.values[i, j]
    block, missing = row_labels[i] * H + column_labels[j], np.isnan(values)

    down, across = (_ranks_within(side)[np.argsort(side.members)] for side in (rows, columns))
    i, j = i[missing], j[missing]
    cells = down[i] * np.diff(columns.starts)[column_labels[j]] + across[j]
    holes = _group(cells, block[missing], K * H)
    holes = Groups(holes.members - _ranks_within(holes), holes.starts)
    return BlockContents(rows, columns, _group(values[~missing], block[~missing], K * H), holes)


class _Resampler:
    """One thread's permuted matrix, and the space to find its top eigenvalue."""

    def __init__(self, blocks: Blocks, contents: BlockContents, pool: ThreadPool) -> None:
        matrix = blocks.matrix
        self.blocks, self.contents, self.solver = blocks, contents, Solver(matrix, pool)
        self.stream, self.placement = allocate_stream(), kernels.allocate_placement(contents)
        self.small = math.prod(matrix.shape) <= SMALL
        self.dense = None
        if self.small or not matrix.is_sparse:
            self.dense = np.zeros(matrix.shape)
            if matrix.summary.holes:
                self.dense[matrix.holes.nonzero()] = np.nan

    def run(self, states: Array, goal: Goal) -> Array:
        """The top eigenvalue for each row of stream states."""
        if not self.small:
            return np.array([self._run_one(states, r, goal) for r in range(len(states))])
        assert self.dense is not None
        blocks, solver, result = self.blocks, self.solver, np.empty(len(states))
        cells = allocate_cells(self.dense, blocks.matrix.storage)
        coarse = single_precision_resolves(cells.storage, blocks.moments, blocks.model)
        residual = DenseResidual(cells, blocks.model, solver.buffers[0], coarse)
        streams = (self.stream, states)
        kernels.resample(
            self.contents, streams, self.placement, residual, solver.space, goal, result
        )
        for r in np.flatnonzero(np.isnan(result)):  # The solver has more ways to converge.
            result[r] = self._run_one(states, int(r), goal)
        return result

    def _run_one(self, states: Array, row: int, goal: Goal) -> float:
        matrix, values = self.blocks.matrix, self.contents.values.members
        switch(self.stream, states, row)
        kernels.place_values(self.contents, self.stream, self.placement)
        if self.dense is not None:
            kernels.scatter(values, self.placement, self.dense)
            permuted = self.dense
        else:
            permuted = type(matrix.values)((values, self.placement[:2]), shape=matrix.shape)
            if matrix.summary.holes:
                permuted = permuted + matrix.holes * np.nan
        blocks = replace(self.blocks, matrix=replace(matrix, values=permuted))
        return self.solver.top_eigenvalue(blocks, goal)
