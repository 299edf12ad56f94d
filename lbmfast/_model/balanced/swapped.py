"""The balanced test's null for sparse or binary cells with effects: swaps that keep the degrees."""

import numpy as np

from ..._kernels.balanced.draws import Swapping, swapped_hits
from ..._kernels.balanced.residual import BalancedResidual
from ..._kernels.balanced.swaps import run_chain
from ..._kernels.compiler.jit import Array
from ..._runtime.threads import ThreadPool
from ..blocks import Blocks
from ..effects.fit import Sides
from .chain import chain_of
from .entries import Entries, Means, balanced_residual, damping, entries_of
from .resampled import CHAIN_STREAM, Balanced, stream_of
from .strata import coarse_blocks, degree_effects, explicable_shares, stratified
from .weights import weight_scores


def swapped(
    blocks: Blocks, sides: Sides, symmetric: bool, piles_up: bool, key: int, pool: ThreadPool
) -> Balanced:
    """The law of the entries depends only on the degrees of the `sides` and on the blocks' counts.

    If the counts pile up, as Poisson counts do, each unit is an entry of its own. Otherwise an
    entry is a non-zero cell, and takes its weight along.
    """
    entries, missing = entries_of(blocks)
    if piles_up:
        entries = entries.take(np.arange(entries.rows.size).repeat(entries.values.astype(int)))
    strata = blocks if piles_up else stratified(blocks, entries, sides)
    coarse, finer = coarse_blocks(strata, blocks), entries.within(strata)
    stream, scores = stream_of(key, CHAIN_STREAM), np.zeros(entries.rows.size)
    if not piles_up and (entries.values != entries.values[:1]).any():
        scores = weight_scores(finer, symmetric, stream.generator)
    weights = _block_weights(blocks, entries, scores, piles_up).take(coarse)
    entries = finer._replace(values=(1 + scores) * weights.take(finer.blocks))
    missing = missing.within(strata).free(symmetric, len(coarse))
    shares = entries.block_sums(strata.pair) / strata.counts.clip(1)
    effects = degree_effects(strata, entries, sides)
    entries = _in_any_order(entries.free(symmetric, len(coarse)), symmetric, stream.generator)

    def residual(table: Array) -> BalancedResidual:
        means = Means(table * weights, effects)
        return balanced_residual(strata, entries, missing, means, symmetric)

    of_draws, explicable = residual(shares), explicable_shares(shares, strata.counts, coarse)
    of_data = of_draws if np.array_equal(explicable, shares) else residual(explicable)
    # Besag and Clifford (1989): the data and every draw are one run away from a common state, so
    # they are exchangeable however slowly the chain mixes.
    chain, taken = chain_of(strata, entries, missing, sides, symmetric, piles_up)
    places = of_draws.places.copy()
    run_chain(chain, stream, True, places, taken)

    def null() -> Swapping:
        return Swapping(chain, places, taken, taken.copy())

    return Balanced(of_data, of_draws, swapped_hits, null, key, pool)


def _block_weights(blocks: Blocks, entries: Entries, scores: Array, piles_up: bool) -> Array:
    """What standardises each block, if an entry counts as 1 plus its score."""
    filled, cells = entries.block_sums(blocks.pair), blocks.counts.clip(1)
    variances = (filled + entries.block_sums(blocks.pair, scores**2)) / cells
    variances -= 0 if piles_up else (filled / cells) ** 2
    return damping(blocks, filled) / np.sqrt(np.where(variances > 0, variances, np.inf))


def _in_any_order(entries: Entries, symmetric: bool, generator: np.random.Generator) -> Entries:
    """The chain goes through the ends in turn, so their order must say nothing of their places.

    It may follow the blocks, which no swap changes. A cluster's ends then lie together in memory.
    """
    order = generator.permutation(entries.rows.size)
    rows, columns, *rest = entries.take(order[np.argsort(entries.blocks[order], kind="stable")])
    turns = generator.random(rows.size) < symmetric / 2
    return Entries(np.where(turns, columns, rows), np.where(turns, rows, columns), *rest)
