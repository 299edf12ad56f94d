"""Whole Monte Carlo trials with Ward's clusters and the Tracy-Widom rule, without the GIL.

These loops call the same kernels as single calls do, in the same order.
"""

import math
from typing import NamedTuple

import numpy as np

from .blocks import icl
from .blocks.moments import (
    Partition,
    Tables,
    allocate_strips,
    allocate_tables,
    coarsen,
    dense_moments,
    sort_rows,
    tabulate,
)
from .families._registry import infer_family
from .fitting.fitter import fit_labels
from .machine.buffers import aligned
from .machine.jit import Array, inner, kernel
from .random.sampling import Sampler, draw_labels, draw_rows
from .random.streams import Stream, switch
from .rules import best_pair, finer_pair, first_pair, goal_for, next_pair, statistic
from .spectrum.lanczos import Krylov, allocate_krylov, proves_again, top_eigenvalue
from .spectrum.proof import ProofSpace, allocate_proof, exceeds, prepare_proofs
from .spectrum.residual import DenseResidual, Model, single_precision_resolves
from .spectrum.row_products import RowBuffers, allocate_row_buffers
from .storage.cells import (
    SINGLES,
    Cells,
    Storage,
    allocate_cells,
    choose_storage,
    narrow,
    summarize,
    with_storage,
)
from .ward.fitter import WardFitter, allocate_ward, grow_trees
from .ward.tree import Tree, last_merges


class Cut(NamedTuple):
    """Space for a partition and its moments."""

    row_labels: Array
    column_labels: Array
    order: Array
    moments: Array


class TestSpace(NamedTuple):
    """Space for testing a partition. `scales` are the row and column scales, all 1."""

    tables: Tables
    scales: tuple[Array, Array]
    buffers: RowBuffers
    krylov: Krylov
    proof: ProofSpace


class Workspace(NamedTuple):
    """Every buffer of a trial. `counters` is integer scratch space for sorting and for maps.

    Another thread can set ``stop[0]`` to end a long search, whose results are then void.
    """

    cells: Cells
    fitter: WardFitter
    fine: Cut
    coarse: Cut
    test: TestSpace
    strips: Array
    counters: Array
    stop: Array


def allocate_workspace(n: int, p: int, K: int, H: int, stop: Array) -> Workspace:
    """Buffers for n x p matrices with up to (K, H) clusters."""
    fine, coarse = (
        Cut(
            np.zeros(n, np.int64), np.zeros(p, np.int64), np.zeros(n, np.int64), np.empty((K, H, 4))
        )
        for _ in range(2)
    )
    scales = (np.ones(n), np.ones(p))
    test = TestSpace(
        allocate_tables(K, H),
        scales,
        allocate_row_buffers(
            max(p, H)
        ),  # A model can have more clusters than a matrix has columns.
        allocate_krylov(n, p),
        allocate_proof(K, H),
    )
    cells = allocate_cells(aligned((n, p), zeroed=False), Storage(SINGLES, 0.0, 1.0, 0.0))
    counters = np.zeros((2, max(K, H) + 1), np.int64)
    return Workspace(
        cells, allocate_ward(n, p, stop), fine, coarse, test, allocate_strips(p), counters, stop
    )


@inner
def _draw(sampler: Sampler, stream: Stream, buffers: Cells, labels: Cut) -> tuple[Cells, int]:
    """Draw a matrix, leaving its true labels in `labels`. Also returns its inferred family."""
    values, rows, columns = buffers.values, labels.row_labels, labels.column_labels
    draw_labels(sampler, stream.generator, rows, columns)
    draw_rows(sampler, stream.generator, rows, columns, values)
    summary = summarize(values)
    storage = choose_storage(summary, values.size)
    cells = with_storage(buffers, storage)
    narrow(cells, np.int64(0), rows.size)
    return cells, infer_family(summary)


@inner
def _partition(labels: Cut, K: int, H: int, counters: Array) -> Partition:
    result = Partition(labels.row_labels, labels.column_labels, labels.order, K, H)
    sort_rows(result, counters[0])
    return result


@inner
def _residual(cells: Cells, blocks: Partition, moments: Array, space: TestSpace) -> DenseResidual:
    """The residual under the tables that `space` holds."""
    model = Model(blocks, space.tables, space.scales[0], space.scales[1])
    coarse = single_precision_resolves(cells.storage, moments, model)
    return DenseResidual(cells, model, space.buffers, coarse)


@kernel
def run_tests(
    sampler: Sampler, stream: Stream, states: Array, space: Workspace, true: bool, out: Array
) -> None:
    """Set ``out[i]`` to trial i's T, for the workspace's (K, H), or with the `true` labels."""
    fine, (K, H, _) = space.fine, space.fine.moments.shape
    goal = goal_for(fine.row_labels.size, fine.column_labels.size, math.inf)
    for i in range(len(out)):
        switch(stream, states, i)
        cells, _ = _draw(sampler, stream, space.cells, fine)
        if not true:
            grow_trees(space.fitter, cells)
            fit_labels(space.fitter, K, H, fine.row_labels, fine.column_labels)
        blocks = _partition(fine, K, H, space.counters)
        dense_moments(cells.values, blocks, space.strips, fine.moments)
        tabulate(fine.moments, K, H, space.test.tables)
        residual = _residual(cells, blocks, fine.moments, space.test)
        out[i] = statistic(top_eigenvalue(residual, space.test.krylov, goal), goal)


@kernel
def run_selections(
    sampler: Sampler, stream: Stream, states: Array, space: Workspace, critical: float, out: Array
) -> None:
    """Set ``out[i]`` to the first pair that trial i accepts: zeros if none, -1 if Lanczos fails."""
    fine, coarse, limits = space.fine, space.coarse, space.fine.moments.shape[:2]
    maps, (tables, _, _, krylov, proof) = space.counters, space.test
    goal = goal_for(fine.row_labels.size, fine.column_labels.size, critical)
    for i in range(len(out)):
        switch(stream, states, i)
        cells, _ = _draw(sampler, stream, space.cells, fine)
        grow_trees(space.fitter, cells)
        (K, H), warm = first_pair(), False
        finest = Partition(fine.row_labels, fine.column_labels, fine.order, K - 1, H - 1)
        while K > 0 and not space.stop[0]:
            rows, columns = finer_pair(K, H, limits)
            if rows != finest.K or columns != finest.H:
                fit_labels(space.fitter, rows, columns, fine.row_labels, fine.column_labels)
                finest = _partition(fine, rows, columns, space.counters)
                dense_moments(cells.values, finest, space.strips, fine.moments)
                prepare_proofs(fine.moments, rows, columns, proof)
            fit_labels(space.fitter, K, H, coarse.row_labels, coarse.column_labels)
            blocks = Partition(coarse.row_labels, coarse.column_labels, coarse.order, K, H)
            coarsen(finest, fine.moments, blocks, maps, coarse.moments)
            tabulate(coarse.moments, K, H, tables)
            T = math.inf
            if not exceeds(goal.enough, fine.moments, rows, columns, maps, tables, proof):
                sort_rows(blocks, space.counters[0])
                residual = _residual(cells, blocks, coarse.moments, space.test)
                if not (warm and proves_again(residual, krylov, goal)):
                    T, warm = statistic(top_eigenvalue(residual, krylov, goal), goal), True
            if critical > T:
                break
            K, H = (-1, -1) if math.isnan(T) else next_pair(K, H, limits)
        out[i, 0], out[i, 1] = K, H


class ScoreSpace(NamedTuple):
    """Space for the ICL of every pair. `family` is -1 to infer it from each matrix."""

    family: int
    axes: tuple[icl.Axis, icl.Axis]
    grid: icl.GridSpace
    scores: Array


def allocate_scores(family: int, K: int, H: int) -> ScoreSpace:
    rows, columns = (icl.Axis(np.empty(size), np.empty((size - 1, 2), np.int64)) for size in (K, H))
    return ScoreSpace(family, (rows, columns), icl.allocate_grid(K, H), np.empty((K, H)))


@inner
def _describe_axis(tree: Tree, labels: Array, axis: icl.Axis) -> None:
    last_merges(tree, labels, axis.merges)
    for k in range(axis.sizes.size):
        axis.sizes[k] = 0.0
    for i in range(labels.size):
        axis.sizes[labels[i]] += 1.0


@kernel
def run_icl_selections(
    sampler: Sampler, stream: Stream, states: Array, space: Workspace, score: ScoreSpace, out: Array
) -> None:
    """Set ``out[i]`` to the pair with trial i's largest ICL."""
    fine, (K, H), (rows, columns) = space.fine, score.scores.shape, score.axes
    for i in range(len(out)):
        switch(stream, states, i)
        cells, inferred = _draw(sampler, stream, space.cells, fine)
        grow_trees(space.fitter, cells)
        fit_labels(space.fitter, K, H, fine.row_labels, fine.column_labels)
        blocks = _partition(fine, K, H, space.counters)
        dense_moments(cells.values, blocks, space.strips, fine.moments)
        _describe_axis(space.fitter.trees[0], fine.row_labels, rows)
        _describe_axis(space.fitter.trees[1], fine.column_labels, columns)
        family = inferred if score.family < 0 else score.family
        law = icl.likelihood_for(family, fine.moments, space.strips[0])
        icl.icl_grid(fine.moments, rows, columns, law, score.grid, score.scores)
        out[i, 0], out[i, 1] = best_pair(score.scores)
