"""The ICL of a partition, and of all the cuts of two trees at once.

Both leave out the terms that no partition changes. Python can call them as well as kernels.
"""

from typing import NamedTuple

import numpy as np

from .blocks.icl import Axis, GridSpace, allocate_grid, icl_grid, icl_of, likelihood_for
from .blocks.workspace import MeasuredBlocks
from .compiler.jit import Array, inlined, kernel
from .ward.tree import Tree, cut, last_merges


class Icl(NamedTuple):
    """The ICL under a family's likelihood, with the pair (K, H) at ``scores[K - 1, H - 1]``.

    The other arrays are scratch space.
    """

    family: int
    scores: Array
    axes: tuple[Axis, Axis]
    grid: GridSpace
    labels: Array
    whole: Array


def allocate_icl(family: int, shape: tuple[int, int], K: int, H: int) -> Icl:
    """The ICL of matrices of a shape, for up to (K, H) clusters."""
    rows, columns = (Axis(np.empty(size), np.empty((size - 1, 2), np.int64)) for size in (K, H))
    scores, labels = np.full((K, H), -np.inf), np.empty(max(shape), np.int64)
    return Icl(family, scores, (rows, columns), allocate_grid(K, H), labels, np.empty(4))


@inlined
def score_blocks(icl: Icl, blocks: MeasuredBlocks) -> float:
    partition, _, row_scales, column_scales = blocks.standardizer
    rows, columns = icl.axes[0].sizes[: partition.K], icl.axes[1].sizes[: partition.H]
    _count_members(partition.row_labels, row_scales, rows)
    _count_members(partition.column_labels, column_scales, columns)
    law = likelihood_for(icl.family, blocks.moments, partition.K, partition.H, icl.whole)
    return icl_of(blocks.moments, rows, columns, law, icl.grid)


@inlined
def score_cuts(icl: Icl, trees: tuple[Tree, Tree], finest: MeasuredBlocks) -> None:
    """Fill in all of `scores`, from the blocks of the last pair. Overwrites their moments."""
    (partition, _, row_scales, column_scales), (rows, columns) = finest.standardizer, icl.axes
    _count_members(partition.row_labels, row_scales, rows.sizes)
    _count_members(partition.column_labels, column_scales, columns.sizes)
    for side in range(2):
        # A tree has no leaves for rows or columns without data, so it needs labels of its own.
        labels, axis = icl.labels[: trees[side].merged.size], icl.axes[side]
        cut(trees[side], axis.sizes.size, labels)
        last_merges(trees[side], labels, axis.merges)
    law = likelihood_for(icl.family, finest.moments, partition.K, partition.H, icl.whole)
    icl_grid(finest.moments, rows, columns, law, icl.grid, icl.scores)


@kernel
def _count_members(labels: Array, scales: Array, sizes: Array) -> None:
    """Overwrite `sizes`. Rows or columns without data have the scale 0, and do not count."""
    for k in range(sizes.size):
        sizes[k] = 0.0
    for i in range(labels.size):
        sizes[labels[i]] += scales[i] > 0
