"""The moments of a pilot fit's blocks, and how its lines and cells stray from them."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from ..._effects.margins import cluster_sums
from ..._kernels.compiler.jit import Array
from ..._kernels.variational.statistics import COUNT, FIRST, SECOND
from .cells import Cells


class BlockTable:
    """`sums` holds each side's (other side's clusters, statistics, lines) sums, without weight.

    `counts`, `firsts`, `means` and `variances` are (K, H). A variance is the family's, unless
    blocks have their own.
    """

    def __init__(self, cells: Cells, labels: tuple[Array, Array], sums: list[Array]) -> None:
        self.cells, self.labels, self.sums = cells, labels, sums
        H, count, n = sums[0].shape
        totals = cluster_sums(sums[0].reshape(-1, n), labels[0], len(sums[1]))
        totals = totals.reshape(H, count, -1).transpose(1, 2, 0)
        self.counts, self.firsts = np.maximum(totals[COUNT], 1e-9), totals[FIRST]
        self.means, variance = self.firsts / self.counts, cells.family.variance
        if variance is None:
            self.variances = np.maximum(
                totals[SECOND] / self.counts - self.means**2, cells.rounding
            )
        else:
            self.means = self.means.clip(1e-9, cells.family.mean_range[1] - 1e-9)
            self.variances = variance(self.means) + cells.dispersion * self.means**2

    @property
    def slopes(self) -> Array:
        """How fast each mean rises with an effect."""
        link, means = self.cells.family.link, self.means
        return means * (1 - link.saturation * means) if link.logarithmic else np.ones_like(means)

    def as_seen(self) -> Self:
        """With the variances that counts without effects show, in place of their family's."""
        link = self.cells.family.link
        if link.logarithmic and not link.saturation:
            # A few cells of the family's own law steady the estimate in a small block.
            excess = self.excess_variances + 5 * (self.variances - self.means)
            self.variances = self.means + excess / (self.counts + 5)
        return self

    def line_scores(self, axis: int) -> tuple[Array, Array]:
        """The slope of the log-likelihood in an effect on each line, and its information."""
        weights, sums = self.slopes / self.variances, self.sums[axis]
        weights, means, slopes = (
            (table if axis else table.T).take(self.labels[axis], axis=1)
            for table in (weights, self.means, self.slopes)
        )
        scores = weights * (sums[:, FIRST] - means * sums[:, COUNT])
        return scores.sum(axis=0), (weights * slopes * sums[:, COUNT]).sum(axis=0)

    def cluster_levels(self, axis: int) -> Array:
        """Each cluster's mean against the matrix's, on the link's scale, had it no holes."""
        overall, link = self.firsts.sum() / self.counts.sum(), self.cells.family.link.finite
        means = (self.firsts + 0.1 * overall) / (self.counts + 0.1)
        means, counts = (means.T, self.counts.T) if axis else (means, self.counts)
        levels = np.average(means, axis=1, weights=counts.sum(axis=0))
        return link(levels) - link(np.average(levels, weights=counts.sum(axis=1)))

    def noisiest(self) -> float:
        """The variance that a tenth of the cells exceed, over the mean, and at least 1."""
        order = np.argsort(self.variances, axis=None)
        cells = np.cumsum(self.counts.take(order))
        high = self.variances.flat[order[np.searchsorted(cells, 0.9 * cells[-1])]]
        return max(float(high / np.average(self.variances, weights=self.counts)), 1.0)

    def shape(self) -> tuple[float, float]:
        """Real values' skewness and kurtosis within blocks. Unstored zeros go without effects.

        Blocks can lean opposite ways, so the skewness is a root mean square, less that of chance.
        """
        cells, blocks, scales = self.cells, self._blocks, 1 / np.sqrt(self.variances)
        z = (cells.residuals - self.means.take(blocks)) * scales.take(blocks)
        z = np.nan_to_num(z, copy=False) if cells.has_holes else z
        cubes = z * z * z
        thirds = np.bincount(blocks.ravel(), cubes.ravel(), self.means.size)
        fourth = float((cubes * z).sum())
        if cells.is_sparse:
            sizes = [np.bincount(side) for side in self.labels]
            zeros = np.outer(*sizes).ravel() - np.bincount(blocks, minlength=self.means.size)
            z = -(self.means * scales).ravel()
            thirds, fourth = thirds + zeros * z**3, fourth + float(np.sum(zeros * z**4))
        square = (
            float((thirds * thirds / np.maximum(self.counts.ravel(), 1)).sum()) - 6 * thirds.size
        )
        return math.sqrt(max(square, 0.0) / cells.observed), fourth / cells.observed

    @cached_property
    def excess_variances(self) -> Array:
        """By how much each block's counts vary more than Poisson's would, in all.

        It comes from factorial moments, to which zeros add nothing.
        """
        cells, x = self.cells, self.cells.stored
        pairs = np.fmax(x * (x - 1), 0.0)
        if cells.has_effects:
            exposures = np.exp(cells.shifts(*cells.places))
            pairs *= cells.information(exposures) / exposures
        found = np.bincount(self._blocks.ravel(), pairs.ravel(), self.means.size)
        return found.reshape(self.means.shape) - self.firsts * self.means

    def spread(self) -> float:
        """The counts' variance over Poisson's, or exactly 1 within three standard errors."""
        sizes, excess = np.outer(*map(np.bincount, self.labels)), float(self.excess_variances.sum())
        error = math.sqrt(2 * np.sum(sizes * self.means**2))
        return max(1 + excess / self.firsts.sum(), 0.0) if abs(excess) > 3 * error + 1 else 1.0

    def explained(self) -> float:
        """The blocks' share of the sum of squares or, for counts, of Poisson's deviance."""
        cells, link, mean = (
            self.cells,
            self.cells.family.link,
            self.firsts.sum() / self.counts.sum(),
        )
        between = np.sum(self.counts * (self.means - mean) ** 2)
        if not link.logarithmic:
            whole = between + np.sum(self.counts * (self.variances - cells.rounding))
        else:
            counts, firsts = cells.of_values(cells.stored, cells.shifts(*cells.places))
            whole = cells.total(firsts**2 / counts) - mean * self.firsts.sum()
        if link.logarithmic and not link.saturation and mean > 0:
            between = np.sum(self.firsts * np.log(self.means / mean))
            whole = cells.total(firsts * np.log(np.where(firsts > 0, firsts / counts / mean, 1.0)))
        return float(np.clip(between / max(whole, 1e-6 * self.counts.sum()), 0, 1))

    @cached_property
    def _blocks(self) -> Array:
        """The flat index of each stored value's block."""
        rows, columns = self.cells.places
        return self.labels[0][rows] * self.means.shape[1] + self.labels[1][columns]
