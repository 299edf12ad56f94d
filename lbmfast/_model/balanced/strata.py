"""Strata of like degree within each cluster, which free the swaps from the choice of a link.

Swaps that keep the degrees are exact if effects add to the log-odds. If they multiply the
probability instead, hubs are joined more often, and the swaps would mistake that for structure.
Between two strata any link is nearly constant, so swaps within strata suit them all. The links
differ only where probabilities are large, so a sparse cluster without hubs is a single stratum.
"""

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.families._links import LOG, LOGIT, Link
from ..blocks import Blocks, measure_blocks
from ..effects.fit import Sides
from .entries import Entries

# A row's crowding is the mean probability of the cells where its entries are expected. Strata are
# steps of this size in it, up to the last.
_STEP, _LAST_STRATUM = 0.15, 8
_NEWTON_ROUNDS = 12
# The standard deviations by which chance may move a count.
_BY_CHANCE = 3.0


def degree_effects(blocks: Blocks, entries: Entries, sides: Sides) -> tuple[Array, Array]:
    """How full each row and each column is, against its cluster. It is 1 without effects."""

    def of_side(axis: int) -> Array:
        labels, cells = blocks.labels[axis], blocks.matrix.observed[axis]
        if not sides[axis]:
            return np.ones(labels.size)
        degrees = np.bincount(entries[axis], minlength=labels.size)
        shares = np.bincount(labels, degrees) / np.bincount(labels, cells).clip(1)
        return degrees / np.where(degrees > 0, cells * shares[labels], 1.0)

    return of_side(0), of_side(1)


def stratified(blocks: Blocks, entries: Entries, sides: Sides) -> Blocks:
    """Finer blocks, which depend only on the degrees and on the blocks' counts."""
    filled, effects = entries.block_sums(blocks.pair), degree_effects(blocks, entries, sides)
    shares = filled / blocks.counts.clip(1)

    def of_side(axis: int) -> Array:
        labels, others, factors = blocks.labels[axis], blocks.labels[1 - axis], effects[1 - axis]
        typical = np.bincount(others, factors**2) / np.bincount(others, factors).clip(1e-9)
        counts, table = (filled.T, shares.T) if axis else (filled, shares)
        crowding = (counts * table * typical).sum(axis=1) / counts.sum(axis=1).clip(1)
        steps = np.minimum(effects[axis] * crowding[labels] // _STEP, _LAST_STRATUM)
        return np.unique(labels * (_LAST_STRATUM + 1) + steps, return_inverse=True)[1]

    return measure_blocks(blocks.matrix, (of_side(0), of_side(1)))


def coarse_blocks(strata: Blocks, blocks: Blocks) -> Array:
    """For each of the finer blocks, the flat index of the block that holds it."""
    rows, columns = (np.empty(size, np.int64) for size in strata.pair)
    rows[strata.labels[0]], columns[strata.labels[1]] = blocks.labels
    return rows[:, None] * blocks.pair[1] + columns


def explicable_shares(shares: Array, cells: Array, coarse: Array) -> Array:
    """The strata's shares of non-zero cells, clipped to what some link could give in the blocks.

    What is clipped off stays in the data's residual. So clusters that were merged cannot hide by
    falling into different strata.
    """
    if coarse.size == coarse.max() + 1:
        return shares
    logistic, product = (_fitted(link, shares, cells, coarse) for link in (LOGIT, LOG))
    chance = _BY_CHANCE * np.sqrt((logistic * (1 - logistic) * cells + 1) / cells.clip(1) ** 2)
    reach = abs(product - logistic) + chance
    return shares.clip(logistic - reach, logistic + reach)


def _fitted(link: Link, shares: Array, cells: Array, coarse: Array) -> Array:
    """The fit with an effect for each row stratum, each column stratum and each coarse block."""
    predictors = np.full(shares.shape, link.finite(np.vdot(shares, cells) / cells.sum()))
    for groups in (coarse, *np.indices(shares.shape)) * _NEWTON_ROUNDS:
        means = link.inverse(predictors)
        scores, information = (
            np.bincount(groups.ravel(), (cells * table).ravel())
            for table in (shares - means, means * (1 - link.saturation * means))
        )
        predictors += (scores / (information + 1e-9)).clip(-1, 1)[groups]
    return link.inverse(predictors)
