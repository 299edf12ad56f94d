"""The rule behind ``effects="auto"`` for a network: whether its degrees need correcting.

Degrees that vary within the clusters of a degree-corrected fit have two explanations. Each node has
a level of its own, drawn from a smooth law. Or a cluster has two or three levels, such as a core
and a periphery, which are then clusters themselves. The likelier one is taken.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.families._registry import FAMILIES
from .path import NetworkPath

# A few levels can nearly mimic a smooth law, so each further one must earn this much for each node.
# As a cluster it would also bring new blocks, each of which costs about this much evidence.
_NODE_PRICE, _BLOCK_PRICE = 0.02, 2.0
_SHAPES, _ROUNDS = np.geomspace(0.1, 1e4, 30), 15
# Power laws are summed over these levels. Preferential attachment has a tail index of 2.
_LEVELS, _TAIL_INDICES = np.geomspace(1, 100, 30)[:, None], (2, 4)


class _Degrees(NamedTuple):
    """Degrees and their clusters' `means`, in units that give them Poisson's noise.

    Those of `real` weights are standard scores instead, with means of 0.
    """

    values: Array
    means: Array
    labels: Array
    real: bool

    def gains(self, levels: Array) -> Array:
        """The log-likelihood of each degree at these levels, less that at its cluster's mean."""
        if self.real:
            return self.values * levels - levels**2 / 2
        return self.values * np.log(levels + 1e-12) - (levels - 1) * self.means


def has_hubs(plain: NetworkPath, labels: Array) -> bool:
    """`plain` is a path without degree correction, and `labels` are the best with it."""
    smooth = stepped = 0.0
    for degrees in _sides(plain, labels):
        smooth += _smooth_gain(degrees) - math.log(labels.size) - 2
        stepped += (
            np.max([_stepped_gains(degrees, count) for count in (2, 3)], axis=0).clip(0).sum()
        )
    return smooth > stepped


def _sides(plain: NetworkPath, labels: Array) -> Iterator[_Degrees]:
    data, edges, totals = plain.data, plain.data.edges, plain.hard(labels).totals
    tables = np.array([totals[:, :, 0], data.block_sums(totals), totals[:, :, -1]]) + 1e-300
    for side, missing in enumerate(edges.sides(edges.missing)):
        degrees, pairs = data.degrees[side] / data.unit, edges.nodes - 1 - missing.sum(axis=1)
        cells, sums, squares = tables.mT if side else tables
        variance, means = FAMILIES[data.family].variance, sums / cells
        variances = variance(means) if variance else squares / cells - means**2
        expected = pairs * np.average(means, axis=1, weights=cells)[labels]
        noise = pairs * np.average(variances, axis=1, weights=cells)[labels]
        if not (seen := noise > 1e-9).any():
            continue
        x, mean, noise = degrees[seen], expected[seen], noise[seen]
        if data.are_real:
            yield _Degrees((x - mean) / np.sqrt(noise), np.zeros(x.size), labels[seen], True)
        else:
            yield _Degrees(x * mean / noise, mean**2 / noise, labels[seen], False)


def _smooth_gain(degrees: _Degrees) -> float:
    """That of normal levels for real weights, and else of levels with a gamma or a power law."""
    from scipy.special import gammaln, logsumexp

    x, mean = degrees.values, degrees.means
    if degrees.real:
        ratio = max(float(np.mean(x**2)), 1.0)
        return x.size * (ratio - 1 - math.log(ratio)) / 2
    gains = [
        np.sum(gammaln(x + k) - gammaln(k) - x * np.log(k + mean) - k * np.log1p(mean / k) + mean)
        for k in _SHAPES
    ]
    for index in _TAIL_INDICES:
        shares = _LEVELS**-index / np.sum(_LEVELS**-index)
        levels = _LEVELS / np.vdot(shares, _LEVELS)
        gains.append(logsumexp(degrees.gains(levels), axis=0, b=shares).sum())
    return max(gains)


def _stepped_gains(degrees: _Degrees, count: int) -> Array:
    """Each cluster's gain from a mixture of `count` levels, fitted by EM, less their price."""
    x, labels = degrees.values, degrees.labels
    sizes, exposures = np.bincount(labels), np.ones(x.size) if degrees.real else degrees.means

    def totals(rows: Array) -> Array:
        return np.array([np.bincount(labels, row) for row in rows])[:, labels] + 1e-300

    ranks = np.argsort(np.lexsort((x / exposures, labels))) - (sizes.cumsum() - sizes)[labels]
    shares = np.equal.outer(np.arange(count), count * ranks // sizes[labels]).astype(np.float64)
    for _ in range(_ROUNDS):
        levels = totals(shares * x) / totals(shares * exposures)
        scores = degrees.gains(levels) + np.log(totals(shares) / sizes[labels])
        shares = np.exp(scores - scores.max(axis=0))
        gains = scores.max(axis=0) + np.log(shares.sum(axis=0))
        shares /= shares.sum(axis=0)
    price = _NODE_PRICE * sizes + np.log1p(sizes) + _BLOCK_PRICE * (sizes.size + 1)
    return np.bincount(labels, gains) - (count - 1) * price
