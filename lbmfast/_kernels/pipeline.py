"""The paper's test and its two searches, compiled for trials and for small matrices.

They serve dense, complete matrices under the Tracy-Widom law, in buffers that are reused.
`_inference` does the same for any matrix and any option, and gives the same answers.
"""

import math
from typing import NamedTuple

from .blocks.moments import coarsen, is_resolved, sort_rows, tabulate
from .blocks.workspace import (
    FAILED,
    FINE,
    TESTED,
    DenseBlocks,
    Workspace,
    blocks_in,
    measure,
    residual_eigenvalue,
    shows_rejection,
)
from .compiler.jit import Array, inlined, inner
from .fitter import Fitter, fit_labels
from .rules import Pair, best_pair, deciding, finer_pair, first_pair, goal_for, next_pair, statistic
from .scores import Icl, score_blocks, score_cuts
from .ward.tree import Tree


class Threshold(NamedTuple):
    """`reject_above` is the critical value if only decisions are wanted, and otherwise infinity."""

    critical_value: float
    reject_above: float


class Verdict(NamedTuple):
    """Where only the decision was asked for, the numbers may be 0 or infinite."""

    eigenvalue: float
    statistic: float
    rejected: bool


class Verdicts(NamedTuple):
    """The first ``length[0]`` of the `rows` hold the verdicts of the pairs tested, in order."""

    rows: Array
    length: Array


@inner
def run_test(workspace: Workspace, fitter: Fitter, threshold: Threshold, K: int, H: int) -> Verdict:
    """Cluster the rows and the columns, standardise each block, and judge the residual."""
    blocks = _fit_blocks(workspace, fitter, K, H)
    return _judge(workspace, blocks, threshold)


@inner
def search_by_test(
    workspace: Workspace, fitter: Fitter, threshold: Threshold, limits: Pair, trail: Verdicts
) -> Pair:
    """The first pair in the paper's order that is not rejected, or (0, 0)."""
    K, H = first_pair()
    fine, nested = blocks_in(workspace, K - 1, H - 1, FINE), fitter.trees is not None
    trail.length[0] = 0
    while K and not workspace.stop[0]:
        blocks = _labelled(workspace, fitter, K, H, TESTED)
        tested, cut = blocks.standardizer.partition, fine.standardizer.partition
        if nested:  # One pass over the matrix for a fine cut serves many pairs.
            rows, columns = finer_pair(K, H, limits)
            if rows != cut.K or columns != cut.H:
                fine = _labelled(workspace, fitter, rows, columns, FINE)
                _measure(workspace, fine)
            cut = fine.standardizer.partition
            coarsen(cut, fine.moments, tested, workspace.maps, blocks.moments)
        else:
            _measure(workspace, blocks)
        _tabulate(workspace, blocks)
        if nested and shows_rejection(workspace, fine, blocks, threshold.reject_above):
            verdict = Verdict(math.inf, math.inf, True)
        else:
            sort_rows(tested, workspace.counters)
            verdict = _judge(workspace, blocks, threshold)
        write_verdict(verdict, trail.rows[trail.length[0]])
        trail.length[0] += 1
        if not verdict.rejected:
            break
        K, H = next_pair(K, H, limits)
    return K, H


@inner
def search_by_icl(workspace: Workspace, fitter: Fitter, icl: Icl) -> Pair:
    """Fill in ``icl.scores``, and return the first pair at which it is largest."""
    if not _score_all_cuts(workspace, fitter, fitter.trees, icl):
        K, H = first_pair()
        while K and not workspace.stop[0]:
            icl.scores[K - 1, H - 1] = score_blocks(icl, _fit_blocks(workspace, fitter, K, H))
            K, H = next_pair(K, H, icl.scores.shape)
    return best_pair(icl.scores)


@inner
def write_verdict(verdict: Verdict, out: Array) -> None:
    out[0], out[1], out[2] = verdict


@inlined
def _judge(workspace: Workspace, blocks: DenseBlocks, threshold: Threshold) -> Verdict:
    goal = deciding(goal_for(*workspace.shape, threshold.reject_above))
    eigenvalue = residual_eigenvalue(workspace, blocks, goal)
    T = statistic(eigenvalue, goal)
    return Verdict(eigenvalue, T, threshold.critical_value <= T)


@inner
def _fit_blocks(workspace: Workspace, fitter: Fitter, K: int, H: int) -> DenseBlocks:
    """The fitter's labels, and the moments of their blocks from one pass over the matrix."""
    blocks = _labelled(workspace, fitter, K, H, TESTED)
    _measure(workspace, blocks)
    _tabulate(workspace, blocks)
    return blocks


@inner
def _labelled(workspace: Workspace, fitter: Fitter, K: int, H: int, slot: int) -> DenseBlocks:
    blocks = blocks_in(workspace, K, H, slot)
    partition = blocks.standardizer.partition
    fit_labels(fitter, K, H, partition.row_labels, partition.column_labels)
    return blocks


@inner
def _measure(workspace: Workspace, blocks: DenseBlocks) -> None:
    partition = blocks.standardizer.partition
    sort_rows(partition, workspace.counters)
    measure(workspace, blocks)
    workspace.state[FAILED] |= not is_resolved(blocks.moments, partition.K, partition.H)


@inner
def _tabulate(workspace: Workspace, blocks: DenseBlocks) -> None:
    partition, tables = blocks.standardizer.partition, blocks.standardizer.tables
    workspace.state[FAILED] |= not tabulate(blocks.moments, partition.K, partition.H, tables)


@inner
def _score_all_cuts(
    workspace: Workspace, fitter: Fitter, trees: tuple[Tree, Tree] | None, icl: Icl
) -> bool:
    """Score every pair from the finest cut, if the fitter has trees. Returns whether it has."""
    if trees is None:  # Settled at compilation, for which `trees` must be an argument.
        return False
    K, H = icl.scores.shape
    finest = _labelled(workspace, fitter, K, H, FINE)
    _measure(workspace, finest)
    score_cuts(icl, trees, finest)
    return True
