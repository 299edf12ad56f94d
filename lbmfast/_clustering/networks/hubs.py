"""The rule behind ``effects="auto"`` for a network: whether its degrees need correcting.

Degrees that vary within the clusters of a degree-corrected fit have two explanations. Each node has
a level of its own, drawn from a smooth law. Or there are a few more clusters, such as a core and a
periphery. The second is taken if it has more evidence, and leaves no such variation.
"""

import math

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.families._registry import FAMILIES
from .path import Fit, NetworkPath

# Enough clusters can mimic any law of levels. So each further cluster for every one that the
# corrected fit has must bring this much evidence for each node.
_PRICE = 0.02
_SHAPES = np.geomspace(0.1, 1e4, 30)


def has_hubs(plain: NetworkPath, corrected: Fit) -> bool:
    """`plain` is a path without degree correction, and `corrected` the best fit with it."""
    fit, n = plain.scored(corrected.members), len(corrected.members)
    gain = _gain_of_levels(plain, corrected.labels)
    if gain <= 0:
        return False
    to_beat, most = fit.bound + gain, min(2 * corrected.K + 2, n)
    while most > fit.K:
        before, fit = fit, plain.grown(fit)
        to_beat += _PRICE * n / corrected.K
        if fit.bound > to_beat and _gain_of_levels(plain, fit.labels) <= 0:
            return False
        if fit.bound + (fit.bound - before.bound) * (most - fit.K) < to_beat:
            break
    return True


def _gain_of_levels(plain: NetworkPath, labels: Array) -> float:
    """The evidence that random levels add to clusters whose nodes are alike."""
    data, edges, gain = plain.data, plain.data.edges, 0.0
    totals = plain.hard(labels).totals
    for side, (weights, missing) in enumerate(
        zip(edges.sides(edges.weights), edges.sides(edges.missing), strict=True)
    ):
        degrees, pairs = weights.sum(axis=1) / data.unit, edges.nodes - 1 - missing.sum(axis=1)
        cells, sums, *squares = totals.transpose(2, side, 1 - side) + 1e-300
        variance, means = FAMILIES[data.family].variance, sums / cells
        variances = variance(means) if variance else squares[0] / cells - means**2
        expected = pairs * np.average(means, axis=1, weights=cells)[labels]
        noise = pairs * np.average(variances, axis=1, weights=cells)[labels]
        seen = noise > 1e-9
        if seen.any():
            gain_of = _normal_gain if data.are_real else _gamma_gain
            gain += gain_of(degrees[seen], expected[seen], noise[seen]) - math.log(edges.nodes) - 2
    return gain


def _normal_gain(degrees: Array, expected: Array, noise: Array) -> float:
    ratio = max(float(np.mean((degrees - expected) ** 2 / noise)), 1.0)
    return degrees.size * (ratio - 1 - math.log(ratio)) / 2


def _gamma_gain(degrees: Array, expected: Array, noise: Array) -> float:
    """A negative binomial law against Poisson's, in units that give degrees Poisson's noise."""
    from scipy.special import gammaln

    x, mean = degrees * expected / noise, expected**2 / noise
    return max(
        np.sum(gammaln(x + k) - gammaln(k) - x * np.log(k + mean) - k * np.log1p(mean / k) + mean)
        for k in _SHAPES
    )
