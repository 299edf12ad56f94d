"""The estimator of row and column effects, and of the negative binomial dispersion.

The test, the ICL and the clusterers all use it, each with the labels that it has.
"""

import math

import numpy as np

from ..._data.labels import Labels
from ..._kernels.compiler.jit import Array
from ..._kernels.effects.scoring import ColumnSums, Predictors, weighted_logs
from ..._kernels.families import FAMILY_NAMES
from ..._kernels.families._registry import FAMILIES
from ..._kernels.simd.buffers import padded
from ..._runtime.memory import require_memory
from .margins import Margins, cluster_sums
from .sums import newton_step, sums_for

Sides = tuple[bool, bool]
# For each value of the option ``effects``: whether the rows have them, and whether the columns do.
SIDES: dict[str | None, Sides] = {
    None: (False, False),
    "rows": (True, False),
    "columns": (False, True),
    "both": (True, True),
}
EFFECTS = ("rows", "columns", "both", "auto")
# A fit ends once a round gains less than this in log-likelihood, which leaves each estimate within
# a hundredth of its standard error. The cap is for fits whose maximum lies at infinity.
_LEAST_GAIN, _MOST_ROUNDS = 1e-5, 60
# A rough fit ends at this gain for each row and column, which is a tenth of a standard error.
_ROUGH_GAIN = 2e-3


class Effects:
    """The fit of ``link(mean) = rows[i] + columns[j] + levels[k, h]``, in the matrix's units.

    Means and the dispersion are maximum likelihood estimates. The blocks' `variances` of real
    values allow for the degrees of freedom that the effects take. Without that, one could fall to 0
    as the row effects came to follow a narrow block.

    `moments` are the blocks' (K, H) counts of observed cells and their plain means, which are 0
    where there is no data. A `dispersion` that is given is held fixed. A `rough` fit serves to
    choose among models, and takes fewer rounds.
    """

    def __init__(
        self,
        margins: Margins,
        labels: Labels,
        moments: tuple[Array, Array],
        family: int,
        sides: Sides,
        dispersion: float | None = None,
        rough: bool = False,
    ) -> None:
        self._least_gain = _ROUGH_GAIN * sum(margins.matrix.shape) if rough else _LEAST_GAIN
        self.margins, self.labels, self.sides = margins, labels, sides
        self.family, (self.counts, self.means) = FAMILIES[family], moments
        self.family_name = FAMILY_NAMES[family]
        matrix, link = margins.matrix, self.family.link
        require_memory(64 * len(self.counts) * matrix.shape[1], "Fitting the effects")
        self.rows, self.columns = self._first_guess(0), self._first_guess(1)
        self.levels = link.finite(self.means).copy()
        self.dispersion, self.variances = dispersion or 0.0, np.ones_like(self.levels)
        self._squares = np.zeros_like(self.levels)
        self._sums = sums_for(margins, labels[0])
        # The first guess is exact without effects, and for Poisson counts without missing cells.
        exact = link.logarithmic and (
            not any(sides) or not (link.saturation or matrix.summary.missing or dispersion)
        )
        if not exact:
            self._fit_means()
        for _ in range(_MOST_ROUNDS if self.family.dispersion and dispersion is None else 0):
            before, self.dispersion = self.dispersion, self._fit_dispersion()
            if not any(sides) or abs(self.dispersion - before) <= 0.01 * self.dispersion:
                break
            self._fit_means()
            if rough and abs(self.dispersion - before) <= 0.5 * self.dispersion:
                break

    def main_effects(self, axis: int) -> Array | None:
        """One side's effects as users get them, with a mean of 0 in each cluster.

        The effect of a row or column without data is NaN. It is infinite if all the cells lie at
        one end of the family's range.
        """
        if not self.sides[axis]:
            return None
        limits, centres = self._linked_means(axis), self._centres(axis)[self.labels[axis]]
        result = np.ldexp((self.rows, self.columns)[axis] - centres, self.margins.matrix.exponent)
        return np.where(np.isfinite(limits), result, limits)

    def typical_cells(self) -> Array:
        """The (K, H) means of cells whose `main_effects` are 0, stacked on their scales.

        The scale is a block's standard deviation if it has its own, and otherwise the dispersion.
        """
        means = self.family.link.inverse(self.levels + self._centres(0)[:, None] + self._centres(1))
        if not self.family.has_own_variance:
            return np.array([means, np.full(means.shape, self.dispersion)])
        return np.ldexp([means, np.sqrt(self.variances)], self.margins.matrix.exponent)

    def cell_means(self, first: int, count: int) -> Array:
        """The fitted means of `count` rows from `first` on."""
        predictors = self.spread(self.levels, first, count)
        predictors += self.columns
        predictors += self.rows[first : first + count, None]
        return self.family.link.inverse(predictors)

    def spread(self, table: Array, first: int, count: int) -> Array:
        """A (K, H) table's entry for each cell of `count` rows from `first` on."""
        return table[self.labels[0][first : first + count]].take(self.labels[1], axis=1)

    def log_likelihood(self) -> float:
        """The cells' log-likelihood, without the family's `constant_score`."""
        link, dispersion = self.family.link, self.dispersion
        if not link.logarithmic:
            terms = self.counts * np.log(2 * math.pi * self.variances)
            return -0.5 * float(np.sum(terms + self._squares / self.variances))
        totals, (row_sums, column_sums) = self.counts * self.means, self.margins.sums
        result = np.sum(totals * self.levels) + row_sums @ self.rows + column_sums @ self.columns
        if not link.saturation + dispersion:
            return float(result - totals.sum())
        result -= self._log_sums(dispersion)[0] / (link.saturation + dispersion)
        if self.family.dispersion:
            result += self.family.dispersion.score(self.margins.frequencies, dispersion)
            result -= self._weighted_logs()
        return float(result)

    def penalty(self) -> float:
        """The ICL's penalty for each effect and the dispersion: half the log of its cells.

        One effect of each cluster is no parameter, since the blocks' levels can stand in for it.
        """
        shape, cells = self.margins.matrix.effective_shape, self.counts.sum()
        result = math.log(cells) / 2 if self.family.dispersion else 0.0
        for fitted, size, clusters in zip(self.sides, shape, self.counts.shape, strict=True):
            result += fitted * (size - clusters) * math.log(cells / size) / 2
        return result

    def _linked_means(self, axis: int) -> Array:
        """The link of the mean of each row or column, which is finite if its effect is."""
        with np.errstate(invalid="ignore"):
            means = self.margins.sums[axis] / self.margins.matrix.observed[axis]
        return self.family.link.function(means)

    def _centres(self, axis: int) -> Array:
        """Each cluster's mean effect, of those that are finite."""
        labels, finite = self.labels[axis], np.isfinite(self._linked_means(axis))
        sums = np.bincount(labels, (self.rows, self.columns)[axis] * finite)
        return sums / np.bincount(labels, finite).clip(1)

    def _first_guess(self, axis: int) -> Array:
        """The mean of each row or column against that of its cluster."""
        sums, cells = self.margins.sums[axis], self.margins.matrix.observed[axis]
        if not self.sides[axis]:
            return np.zeros(sums.size)
        labels, link = self.labels[axis], self.family.link.finite
        clusters = np.bincount(labels, sums) / np.maximum(np.bincount(labels, cells), 1)
        return np.where(cells > 0, link(sums / np.maximum(cells, 1)) - link(clusters)[labels], 0.0)

    def _predictors(self, dispersion: float) -> Predictors:
        link, (rows, columns) = self.family.link, self.labels
        parts, weights = np.zeros((2, len(self.levels), padded(columns.size)))
        sums = self.levels.take(columns, axis=1) + self.columns
        parts[:, : columns.size] = np.exp(sums) if link.logarithmic else sums
        if not link.logarithmic:
            weights[:, : columns.size] = (1 / self.variances).take(columns, axis=1)
        law = link.logarithmic, link.saturation, dispersion
        return Predictors(*law, rows, self.rows, parts, weights)

    def _fit_means(self) -> None:
        """Newton steps for the rows, the columns and the blocks in turn, with one pass a round."""
        columns, H = self.labels[1], self.counts.shape[1]
        for round in range(_MOST_ROUNDS):
            model = self._predictors(self.dispersion)
            sums = ColumnSums(*np.zeros((4, *model.parts.shape)))
            gain = self._sums.update_rows(model, self.sides[0], sums)
            scores, information = (table[:, : columns.size] for table in sums[:2])
            if self.sides[1]:
                gain += self._step(self.columns, scores, information)
            by_block = (cluster_sums(table, columns, H)[None] for table in (scores, information))
            gain += self._step(self.levels, *by_block)
            if not model.logarithmic:
                gain += self._fit_variances(sums) + (math.inf if round == 0 else 0)
            if gain < 2 * self._least_gain:
                break

    def _step(self, estimates: Array, scores: Array, information: Array) -> float:
        """Take a Newton step by the sums over the first axis, and update the scores to match.

        Returns about twice the gain in log-likelihood.
        """
        slope = scores.sum(axis=0)
        step = newton_step(slope, information.sum(axis=0), self.family.link.logarithmic)
        estimates += step
        scores -= information * step
        return float(np.vdot(step, slope))

    def _fit_variances(self, sums: ColumnSums) -> float:
        """Each block's squares over its degrees of freedom. Returns about twice the gain."""
        (rows, columns), (K, H), counts = self.labels, self.counts.shape, self.counts
        self._squares = cluster_sums(sums.squared_scores, columns, H) * self.variances
        self._squares *= self.variances  # Their square could overflow.
        held = sums.information.sum(axis=0)
        by_rows = cluster_sums(sums.leverages, columns, H)
        by_columns = cluster_sums(sums.information / np.where(held > 0, held, 1.0), columns, H)
        freedom = counts - 1 - by_rows * (1 - 1 / np.bincount(rows, minlength=K).clip(1))[:, None]
        freedom -= self.sides[1] * by_columns * (1 - 1 / np.bincount(columns, minlength=H).clip(1))
        freedom, prior = freedom.clip(0), 1 / counts.clip(1)
        # The pooled variance stands in where a block has no freedom, and fades as blocks grow.
        pooled = self._squares.sum() / max(freedom.sum(), 1.0)
        summary = self.margins.matrix.summary
        rounding = (1e-13 * max(-summary.low, summary.high)) ** 2 or 1.0
        before = self.variances
        self.variances = np.maximum((self._squares + prior * pooled) / (freedom + prior), rounding)
        return float(np.sum(freedom * np.log(self.variances / before) ** 2)) / 2

    def _fit_dispersion(self) -> float:
        assert self.family.dispersion is not None
        return self.family.dispersion.fit(self.margins.frequencies, self._log_sums, self.dispersion)

    def _log_sums(self, dispersion: float) -> tuple[float, float]:
        if not any(self.sides):
            damping = self.family.link.saturation + dispersion
            return float(np.sum(self.counts * np.log1p(damping * np.exp(self.levels)))), 0.0
        return self._sums.log_sums(self._predictors(dispersion))

    def _weighted_logs(self) -> float:
        """The sum of ``x * log(1 + dispersion * mean)`` over the cells x."""
        if not any(self.sides):
            return float(np.sum(self.counts * self.means * np.log1p(self.dispersion * self.means)))
        model = self._predictors(self.dispersion)
        return sum(weighted_logs(band, first, model) for first, band in self.margins.bands())


def fit_effects(
    margins: Margins,
    family: int,
    sides: Sides,
    labels: Labels | None = None,
    *,
    dispersion: float | None = None,
    rough: bool = False,
) -> Effects:
    """The fit for these labels, or by default for a single block."""
    if labels is not None:
        return Effects(
            margins, labels, margins.block_moments(labels), family, sides, dispersion, rough
        )
    rows, columns = (np.zeros(size, np.int64) for size in margins.matrix.shape)
    counts = np.full((1, 1), float(margins.observed))
    moments = counts, margins.sums[0].sum() / counts
    return Effects(margins, (rows, columns), moments, family, sides, dispersion, rough)
