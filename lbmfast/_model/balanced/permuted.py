"""The balanced test's null where a block's cells are exchangeable: permutations within blocks."""

import numpy as np

from ..._kernels.balanced.draws import Permuting, permuted_hits
from ..._kernels.random.permutation import allocate_placement
from ..._runtime.threads import ThreadPool
from ..blocks import Blocks
from ..permutations import block_contents
from .entries import Means, balanced_residual, damping, entries_of
from .resampled import Balanced


def permuted(blocks: Blocks, symmetric: bool, key: int, pool: ThreadPool) -> Balanced:
    (entries, missing), tables, K = entries_of(blocks), blocks.standardizer.tables, blocks.pair[0]
    filled = entries.block_sums(blocks.pair)
    weights = tables.weights * damping(blocks, filled)
    # A block without zeros is centred in its entries, which loses no digits to a large mean.
    is_full = filled == blocks.counts
    entries = entries.free(symmetric, K)
    entries = entries.take(np.argsort(entries.blocks, kind="stable"))
    values = entries.values - (tables.means * is_full).take(entries.blocks)
    values -= (tables.remainders * is_full).take(entries.blocks)
    entries = entries._replace(values=values * weights.take(entries.blocks))
    n, p = blocks.matrix.shape
    means = Means(tables.means * weights * ~is_full, (np.ones(n), np.ones(p)))
    residual = balanced_residual(blocks, entries, missing.free(symmetric, K), means, symmetric)
    contents = block_contents(blocks, symmetric)

    def null() -> Permuting:
        placement = allocate_placement(contents.values.members.size, int(filled.max()))
        return Permuting(contents, placement)

    return Balanced(residual, residual, permuted_hits, null, key, pool)
