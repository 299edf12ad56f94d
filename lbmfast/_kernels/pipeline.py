"""The test and the searches over cluster numbers.

Kernels compile these functions for trials and for small matrices. For large matrices Python runs
them as they stand, on objects that share each step among threads and hear Ctrl-C in between.
"""

from typing import Any, NamedTuple

from .blocks.moments import coarsen, is_resolved, sort_rows, tabulate
from .blocks.workspace import (
    FINE,
    TESTED,
    Blocks,
    Workspace,
    empty_blocks,
    measure,
    refuse_scale,
    shows_rejection,
)
from .calibrations import Calibration, Verdict, judge, proved_rejection, write_verdict
from .compiler.jit import Array, implements, inner
from .fitter import Fitter, fit_labels
from .rules import Pair, best_pair, finer_pair, first_pair, next_pair
from .scores import Criterion, score_blocks, score_cuts
from .ward.tree import Tree

Trail = Any


def announce(trail: Trail, K: int, H: int) -> bool:
    """Say which pair comes next, and learn whether to go on."""
    return trail.announce(K, H)


def record_test(trail: Trail, blocks: Blocks, verdict: Verdict) -> None:
    trail.record_test(blocks, verdict)


def record_score(trail: Trail, blocks: Blocks, score: float) -> None:
    trail.record_score(blocks, score)


@inner
def run_test(
    workspace: Workspace, fitter: Fitter, calibration: Calibration, K: int, H: int
) -> tuple[Blocks, Verdict]:
    """Cluster the rows and the columns, standardise each block, and judge the residual."""
    blocks = fit_blocks(workspace, fitter, K, H, TESTED)
    return blocks, judge(calibration, workspace, blocks)


@inner
def search_by_test(
    workspace: Workspace, fitter: Fitter, calibration: Calibration, limits: Pair, trail: Trail
) -> Pair:
    """The first pair in the paper's order that is not rejected, or (0, 0)."""
    K, H = first_pair()
    fine, nested = empty_blocks(workspace, K - 1, H - 1, FINE), fitter.trees is not None
    while K and announce(trail, K, H):
        blocks = _labelled(workspace, fitter, K, H, TESTED)
        tested, cut = blocks.standardizer.partition, fine.standardizer.partition
        if nested:  # One pass over the matrix for a fine cut serves many pairs.
            rows, columns = finer_pair(K, H, limits)
            if rows != cut.K or columns != cut.H:
                fine = _labelled(workspace, fitter, rows, columns, FINE)
                _measure(workspace, fine)
            coarsen(
                fine.standardizer.partition, fine.moments, tested, workspace.maps, blocks.moments
            )
        else:
            _measure(workspace, blocks)
        _tabulate(workspace, blocks)
        if nested and shows_rejection(workspace, fine, blocks, calibration.reject_above):
            verdict = proved_rejection()
        else:
            sort_rows(tested, workspace.counters)
            verdict = judge(calibration, workspace, blocks)
        record_test(trail, blocks, verdict)
        if not verdict.rejected:
            break
        K, H = next_pair(K, H, limits)
    return K, H


@inner
def search_by_score(
    workspace: Workspace, fitter: Fitter, criterion: Criterion, trail: Trail
) -> Pair:
    """Fill in ``criterion.scores``, and return the first pair at which it is largest."""
    if not _score_all_cuts(workspace, fitter, fitter.trees, criterion):
        K, H = first_pair()
        while K and announce(trail, K, H):
            score_pair(workspace, fitter, criterion, trail, K, H)
            K, H = next_pair(K, H, criterion.scores.shape)
    return best_pair(criterion.scores)


@inner
def score_pair(
    workspace: Workspace, fitter: Fitter, criterion: Criterion, trail: Trail, K: int, H: int
) -> None:
    blocks = fit_blocks(workspace, fitter, K, H, TESTED)
    score = criterion.scores[K - 1, H - 1] = score_blocks(criterion, blocks)
    record_score(trail, blocks, score)


@inner
def fit_blocks(workspace: Workspace, fitter: Fitter, K: int, H: int, slot: int) -> Blocks:
    """The fitter's labels, and the moments of their blocks from one pass over the matrix."""
    blocks = _labelled(workspace, fitter, K, H, slot)
    _measure(workspace, blocks)
    _tabulate(workspace, blocks)
    return blocks


@inner
def _measure(workspace: Workspace, blocks: Blocks) -> None:
    partition = blocks.standardizer.partition
    sort_rows(partition, workspace.counters)
    measure(workspace, blocks)
    if not is_resolved(blocks.moments, partition.K, partition.H):
        refuse_scale(workspace)


@inner
def _labelled(workspace: Workspace, fitter: Fitter, K: int, H: int, slot: int) -> Blocks:
    blocks = empty_blocks(workspace, K, H, slot)
    fit_labels(
        fitter,
        K,
        H,
        blocks.standardizer.partition.row_labels,
        blocks.standardizer.partition.column_labels,
    )
    return blocks


@inner
def _tabulate(workspace: Workspace, blocks: Blocks) -> None:
    partition = blocks.standardizer.partition
    if not tabulate(blocks.moments, partition.K, partition.H, blocks.standardizer.tables):
        refuse_scale(workspace)


@inner
def _score_all_cuts(
    workspace: Workspace, fitter: Fitter, trees: tuple[Tree, Tree] | None, criterion: Criterion
) -> bool:
    """Score every pair from the finest cut, if that can be done. Returns whether it was."""
    if trees is None:  # Settled at compilation, for which `trees` must be an argument.
        return False
    if criterion.additive:
        K, H = criterion.scores.shape
        finest = _labelled(workspace, fitter, K, H, FINE)
        _measure(workspace, finest)
        score_cuts(criterion, trees, finest)
    return criterion.additive


class CompiledTrail(NamedTuple):
    """The first ``length[0]`` rows of `verdicts` are those of the pairs tested, in order.

    Another thread can set ``stop[0]`` to end a search, whose result is then void.
    """

    verdicts: Array
    length: Array
    stop: Array


@implements(announce, CompiledTrail)
def _announce(trail: CompiledTrail, K: int, H: int) -> bool:
    return not trail.stop[0]


@implements(record_test, CompiledTrail)
def _record_test(trail: CompiledTrail, blocks: Blocks, verdict: Verdict) -> None:
    write_verdict(verdict, trail.verdicts[trail.length[0]])
    trail.length[0] += 1


@implements(record_score, CompiledTrail)
def _record_score(trail: CompiledTrail, blocks: Blocks, score: float) -> None:
    """Compiled fitters give the same labels again, so the winner's need not be kept."""
