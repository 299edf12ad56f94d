"""Scores for the weights of sparse entries, which can be swapped freely within blocks.

A hub's entries may be heavier, so each row and each column has a random effect on the weights'
ranks. Taking out their estimates would leave a row's scores negatively correlated, and so unlike a
resample's. Taking out a draw from their posterior leaves the scores independent.
"""

import numpy as np

from ..._kernels.compiler.jit import Array
from .entries import Entries

_GIBBS_ROUNDS = 3


def weight_scores(entries: Entries, symmetric: bool, generator: np.random.Generator) -> Array:
    """The weights' ranks, from -1 to 1, less their blocks' means and those effects."""
    distinct, ties = np.unique(entries.values, return_counts=True)
    ranks = (2 * ties.cumsum() - ties) / entries.values.size - 1
    scores = ranks[np.searchsorted(distinct, entries.values)]
    sides = [entries.rows.astype(np.intp), entries.columns.astype(np.intp)]
    degrees, filled = [np.bincount(side) for side in sides], np.bincount(entries.blocks).clip(1)
    effects = [np.zeros(side.size) for side in degrees]
    for _ in range(_GIBBS_ROUNDS):
        scores -= (np.bincount(entries.blocks, scores) / filled).take(entries.blocks)
        for axis in (0,) if symmetric else (0, 1):
            drawn = _drawn_effects(scores, sides[axis], degrees[axis], effects[axis], generator)
            change, effects[axis] = drawn - effects[axis], drawn
            scores -= change.take(sides[axis]) + (change.take(sides[1]) if symmetric else 0)
    return scores


def _drawn_effects(
    scores: Array, owners: Array, degrees: Array, before: Array, generator: np.random.Generator
) -> Array:
    """The prior's mean is linear in the log of the degree. Its variance is a moment estimate."""
    sizes, count = degrees.clip(1), np.count_nonzero(degrees)
    means = np.bincount(owners, scores) / sizes
    within = np.square(scores).sum() - np.sum(degrees * means**2)
    noise = max(within / max(scores.size - count, 1), 1e-12)
    means += before
    logs = np.log(sizes) - np.average(np.log(sizes), weights=degrees)
    trend = logs * np.sum(degrees * logs * means) / (np.sum(degrees * logs**2) + 1e-9)
    spread = max(np.sum(degrees * (means - trend) ** 2) - count * noise, 0.0) / scores.size
    kept = spread / (spread + noise / sizes)
    return generator.normal(trend + kept * (means - trend), np.sqrt(kept * noise / sizes))
