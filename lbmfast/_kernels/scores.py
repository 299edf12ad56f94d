"""Criteria that score a partition, as the pipeline calls them."""

from typing import Any, NamedTuple

import numpy as np

from .blocks.icl import Axis, GridSpace, allocate_grid, icl_grid, icl_of, likelihood_for
from .blocks.workspace import Blocks
from .compiler.jit import Array, implements, kernel
from .ward.tree import Tree, cut, last_merges

# A criterion has `scores`, with the pair (K, H) at ``[K - 1, H - 1]``. If it is `additive`, a sum
# over blocks and clusters, then it also has `score_cuts`.
Criterion = Any


def score_blocks(criterion: Criterion, blocks: Blocks) -> float:
    """A partition's score. Larger is better. Terms that no partition changes may be left out."""
    return criterion.score_blocks(blocks)


def score_cuts(criterion: Criterion, trees: tuple[Tree, Tree], finest: Blocks) -> None:
    """Fill in all of `scores`, from the blocks of the last pair. Overwrites their moments."""
    criterion.score_cuts(trees, finest)


@kernel
def _count_members(labels: Array, scales: Array, sizes: Array) -> None:
    """Overwrite `sizes`. Lines without data have scale 0, and do not count."""
    for k in range(sizes.size):
        sizes[k] = 0.0
    for i in range(labels.size):
        sizes[labels[i]] += scales[i] > 0


class Icl(NamedTuple):
    """The ICL under a family's likelihood. `labels` and `whole` are scratch space."""

    family: int
    scores: Array
    axes: tuple[Axis, Axis]
    grid: GridSpace
    labels: Array
    whole: Array
    additive: bool = True

    def score_blocks(self, blocks: Blocks) -> float:
        standardizer, K, H = (
            blocks.standardizer,
            blocks.standardizer.partition.K,
            blocks.standardizer.partition.H,
        )
        rows, columns = self.axes[0].sizes[:K], self.axes[1].sizes[:H]
        _count_members(standardizer.partition.row_labels, standardizer.row_scales, rows)
        _count_members(standardizer.partition.column_labels, standardizer.column_scales, columns)
        law = likelihood_for(self.family, blocks.moments, K, H, self.whole)
        return icl_of(blocks.moments, rows, columns, law, self.grid)

    def score_cuts(self, trees: tuple[Tree, Tree], finest: Blocks) -> None:
        standardizer, (rows, columns), (K, H) = finest.standardizer, self.axes, self.scores.shape
        _count_members(standardizer.partition.row_labels, standardizer.row_scales, rows.sizes)
        _count_members(
            standardizer.partition.column_labels, standardizer.column_scales, columns.sizes
        )
        for side in range(2):
            # A tree has no leaves for lines without data, so it needs labels of its own.
            labels, axis = self.labels[: trees[side].merged.size], self.axes[side]
            cut(trees[side], axis.sizes.size, labels)
            last_merges(trees[side], labels, axis.merges)
        law = likelihood_for(self.family, finest.moments, K, H, self.whole)
        icl_grid(finest.moments, rows, columns, law, self.grid, self.scores)


implements(score_blocks, Icl)(Icl.score_blocks)
implements(score_cuts, Icl)(Icl.score_cuts)


def allocate_icl(family: int, shape: tuple[int, int], K: int, H: int) -> Icl:
    """The ICL of matrices of a shape, for up to (K, H) clusters."""
    rows, columns = (Axis(np.empty(size), np.empty((size - 1, 2), np.int64)) for size in (K, H))
    scores, labels = np.full((K, H), -np.inf), np.empty(max(shape), np.int64)
    return Icl(family, scores, (rows, columns), allocate_grid(K, H), labels, np.empty(4))
