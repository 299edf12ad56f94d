"""The moments of a fit's blocks, and how far its rows, columns and cells depart from them."""

import math

import numpy as np

from ..._data.labels import Labels
from ..._kernels.compiler.jit import Array
from ..._kernels.variational.statistics import COUNT, FIRST, SECOND
from ..._model.effects.margins import cluster_sums
from .data import WorkingData


class BlockTable:
    """`counts`, `totals`, `means` and `variances` are (K, H), for cells without their effects.

    ``sums[0]`` is (H, statistics, n): each row's sums over each column cluster, without the
    data's weight. ``sums[1]`` is the same for the columns. A variance is the family's, unless
    blocks have their own.
    """

    def __init__(self, data: WorkingData, labels: Labels, sums: list[Array]) -> None:
        self.data, self.labels, self.sums = data, labels, sums
        H, count, n = sums[0].shape
        blocks = cluster_sums(sums[0].reshape(-1, n), labels[0], len(sums[1]))
        blocks = blocks.reshape(H, count, -1).transpose(1, 2, 0)
        self.counts, self.totals = np.maximum(blocks[COUNT], 1e-9), blocks[FIRST]
        self.means, variance = self.totals / self.counts, data.family.variance
        if variance is None:
            self.variances = (blocks[SECOND] / self.counts - self.means**2).clip(
                data.least_variance
            )
        else:
            self.means = self.means.clip(1e-9, data.family.mean_range[1] - 1e-9)
            self.variances = variance(self.means) + data.dispersion * self.means**2

    @property
    def slopes(self) -> Array:
        """The derivative of each mean with respect to an effect."""
        link, means = self.data.family.link, self.means
        return means * (1 - link.saturation * means) if link.logarithmic else np.ones_like(means)

    def effect_scores(self, axis: int) -> tuple[Array, Array]:
        """The score and the Fisher information for a further effect on each row or column."""
        weights, sums = self.slopes / self.variances, self.sums[axis]
        weights, means, slopes = (
            (table if axis else table.T).take(self.labels[axis], axis=1)
            for table in (weights, self.means, self.slopes)
        )
        scores = weights * (sums[:, FIRST] - means * sums[:, COUNT])
        return scores.sum(axis=0), (weights * slopes * sums[:, COUNT]).sum(axis=0)

    def profiles(self, axis: int) -> Array:
        """Each row's means in the column clusters, less the average ones, in units of noise."""
        counts, firsts = self.sums[axis][:, COUNT].T, self.sums[axis][:, FIRST].T
        usual = np.maximum(counts.mean(axis=0), 1e-9)
        # A row without cells in a cluster gets that cluster's mean.
        means = (firsts + 1e-6 * firsts.mean(axis=0)) / (counts + 1e-6 * usual)
        means = np.sqrt(np.maximum(means, 0)) if self.data.are_counts else means
        return (means - means.mean(axis=0)) * np.sqrt(usual)

    def cluster_levels(self, axis: int) -> Array:
        """Each cluster's mean against the overall one, on the link's scale.

        All clusters weight the other side's alike, so missing cells do not bias it.
        """
        overall, link = self.totals.sum() / self.counts.sum(), self.data.family.link.finite
        means = (self.totals + 0.1 * overall) / (self.counts + 0.1)
        means, counts = (means.T, self.counts.T) if axis else (means, self.counts)
        levels = np.average(means, axis=1, weights=counts.sum(axis=0))
        return link(levels) - link(np.average(levels, weights=counts.sum(axis=1)))

    def high_variance(self) -> float:
        """The cells' 90th percentile of their block's variance, over its mean, and at least 1."""
        order = np.argsort(self.variances, axis=None)
        cells = np.cumsum(self.counts.take(order))
        high = self.variances.flat[order[np.searchsorted(cells, 0.9 * cells[-1])]]
        return max(float(high / np.average(self.variances, weights=self.counts)), 1.0)

    def skewness_and_kurtosis(self) -> tuple[float, float]:
        """Those of real values within blocks. The effects of unstored zeros are ignored.

        Blocks can be skewed opposite ways, so the skewness is a root mean square, less the part
        that chance explains.
        """
        cells, scales = self.data.cells, 1 / np.sqrt(self.variances)
        blocks, of_zeros = cells.blocks(self.labels), -self.means * scales
        z = (cells.stored - self.data.stored_offsets()) * scales.take(blocks) + of_zeros.take(
            blocks
        )
        cubes = z * z * z
        thirds = cells.block_sums(self.labels, cubes, of_zeros**3)
        fourths = cells.block_sums(self.labels, cubes * z, of_zeros**4)
        square = float(np.sum(thirds * thirds / np.maximum(self.counts, 1))) - 6 * thirds.size
        return math.sqrt(max(square, 0.0) / cells.observed), float(fourths.sum()) / cells.observed

    def variance_ratio(self) -> float:
        """A check of Poisson's law: the counts' variance within blocks, over their mean.

        It is exactly 1 if it lies within three standard errors of that. Unlike a negative binomial
        fit, it can show too little variance. It uses factorial moments, to which zeros add nothing.
        """
        data, x = self.data, self.data.cells.stored
        exposures = np.exp(data.stored_offsets())
        pairs = data.cells.total(x * (x - 1) * (data.information(exposures) / exposures))
        excess = pairs - float(np.sum(self.totals * self.means))
        error = math.sqrt(2 * np.sum(np.outer(*map(np.bincount, self.labels)) * self.means**2))
        return max(1 + excess / self.totals.sum(), 0.0) if abs(excess) > 3 * error + 1 else 1.0

    def explained(self) -> float:
        """The blocks' share of the sum of squares or, for counts, of Poisson's deviance."""
        data, mean = self.data, self.totals.sum() / self.counts.sum()
        between = np.sum(self.counts * (self.means - mean) ** 2)
        if data.are_real:
            whole = between + np.sum(self.counts * (self.variances - data.least_variance))
        else:
            counts, x = map(np.asarray, data.statistics(data.cells.stored, data.stored_offsets()))
            if data.are_counts and mean > 0:
                between = np.sum(self.totals * np.log(self.means / mean))
                whole = data.cells.total(x * np.log(np.where(x > 0, x / counts / mean, 1.0)))
            else:
                whole = data.cells.total(x**2 / counts) - mean * self.totals.sum()
        return float(np.clip(between / max(whole, 1e-6 * self.counts.sum()), 0, 1))
