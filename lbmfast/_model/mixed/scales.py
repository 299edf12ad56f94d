"""Standard scores for columns of numbers, which no change of unit or of origin alters."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._kernels.compiler.jit import Array

# The origin of a logarithm lies beyond one end of the values. These are the shares of the way from
# the median to the origin at which that end may lie.
_NEARNESS = (0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
# No cluster's variance is taken to be below this share of its column's.
LEAST_VARIANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Scales:
    """Each array has an entry for each column.

    A value is clipped to `low` and `high`, and put on a scale on which the median is 0 and the
    range is 1. It then becomes ``log(1 + bend * x) / bend``, and at last a standard score.
    """

    low: NDArray[np.float64]
    high: NDArray[np.float64]
    medians: NDArray[np.float64]
    bends: NDArray[np.float64]
    means: NDArray[np.float64]
    stds: NDArray[np.float64]

    def scores(self, columns: Array) -> Array:
        """Rounding makes the scores the same in every unit, and with them any ties."""
        scores = _bent(self.positions(columns), self.bends[:, None])
        scores = (scores - self.means[:, None]) / self.stds[:, None]
        return np.round(scores * 2.0**24) / 2.0**24

    def positions(self, columns: Array) -> Array:
        ranges = np.where(self.high > self.low, self.high - self.low, 1.0)
        return ((columns.T.clip(self.low, self.high) - self.medians) / ranges).T


def fit_scales(columns: Array, members: Array) -> Scales:
    """The scales on which these (m, n) values are most nearly normal within the (K, n) clusters."""
    ordered, last = np.sort(columns, axis=1), np.sum(columns == columns, axis=1, keepdims=True) - 1
    tail = np.minimum(1 + last // 100, last // 2)
    least, lower, medians, upper, most = (
        np.nan_to_num(np.take_along_axis(ordered, place, axis=1))[:, 0]
        for place in (0 * last, tail, last // 2, last - tail, last)
    )
    # Only wild values are clipped: those that lie the bulk's whole width beyond it.
    reach = np.where(upper > lower, upper - lower, np.inf)
    low, high = np.maximum(least, lower - reach), np.minimum(most, upper + reach)
    zeros = np.zeros_like(low)
    scales = Scales(low, high, medians, zeros, zeros, zeros + 1)
    positions = scales.positions(columns)
    bends = _likeliest_bends(positions, members)
    means, variances = moments(_bent(positions, bends), np.ones((1, columns.shape[1])))[1:]
    stds = np.sqrt(np.where(variances > 0, variances, 1.0))
    return replace(scales, bends=bends[:, 0], means=means[:, 0], stds=stds[:, 0])


def moments(columns: Array, members: Array) -> tuple[Array, Array, Array]:
    """The (m, K) counts, means and variances of columns with NaN in their missing cells."""
    seen = columns == columns
    values, counts = np.where(seen, columns, 0.0), seen @ members.T
    divisors = np.maximum(counts, 1e-300)
    means = values @ members.T / divisors
    return counts, means, np.maximum((values * values) @ members.T / divisors - means**2, 0.0)


def extents(columns: Array) -> tuple[Array, Array]:
    """Each column's least value and range. Between 0 and 1, no unit costs a moment any digits."""
    least = np.nan_to_num(np.fmin.reduce(columns, axis=1, keepdims=True))
    return least, np.fmax(np.fmax.reduce(columns, axis=1, keepdims=True) - least, 1e-300)


def _bent(positions: Array, bends: Array) -> Array:
    return np.divide(np.log1p(bends * positions), bends, out=positions.copy(), where=bends != 0)


def _likeliest_bends(positions: Array, members: Array) -> Array:
    """As in Box and Cox's method. A bend must gain more than the BIC charges for a parameter."""
    filled = np.nan_to_num(positions)
    ends = filled.min(axis=1, keepdims=True), filled.max(axis=1, keepdims=True)
    candidates = [np.zeros_like(ends[0])]
    candidates += [-share / np.where(end, end, np.inf) for end in ends for share in _NEARNESS]
    scores = []
    for bends in candidates:
        counts, means, variances = moments(_bent(positions, bends), members)
        cells = np.maximum(counts.sum(axis=1, keepdims=True), 1)
        pooled = np.sum(counts * variances, axis=1, keepdims=True) / cells
        pooled += LEAST_VARIANCE * np.sum(counts * means**2, axis=1, keepdims=True) / cells + 1e-300
        variances = (counts * variances + 2 * pooled) / (counts + 2)
        log_slopes = -np.log1p(bends * filled).sum(axis=1)
        price = np.log(cells[:, 0]) * (bends[:, 0] != 0)
        scores.append(log_slopes - 0.5 * (np.sum(counts * np.log(variances), axis=1) + price))
    return np.choose(np.argmax(scores, axis=0)[:, None], candidates)
