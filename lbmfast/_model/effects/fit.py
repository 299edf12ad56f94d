"""The estimator of row and column effects, and of the negative binomial dispersion.

The test, the ICL and the clusterers all use it, each with the labels that it has.
"""

import math

import numpy as np

from ..._data.labels import Labels
from ..._kernels.compiler.jit import Array
from ..._kernels.effects import rounds
from ..._kernels.effects.rounds import MOST_ROUNDS
from ..._kernels.effects.scoring import ColumnSums, Predictors, weighted_logs
from ..._kernels.families import FAMILY_NAMES
from ..._kernels.families._registry import FAMILIES
from ..._kernels.simd.buffers import padded
from ..._runtime.memory import require_memory
from .margins import Margins
from .sums import LogSums, sums_for

Sides = tuple[bool, bool]
# For each value of the option ``effects``: whether the rows have them, and whether the columns do.
SIDES: dict[str | None, Sides] = {
    None: (False, False),
    "rows": (True, False),
    "columns": (False, True),
    "both": (True, True),
}
EFFECTS = ("rows", "columns", "both", "auto")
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
        self.held_dispersion, self.rough = dispersion, rough
        self._negligible = rough * _ROUGH_GAIN * sum(margins.matrix.shape)
        self.margins, self.labels, self.sides = margins, labels, sides
        self.family, (self.counts, self.means) = FAMILIES[family], moments
        self.family_name = FAMILY_NAMES[family]
        matrix, link = margins.matrix, self.family.link
        require_memory(64 * len(self.counts) * matrix.shape[1], "Fitting the effects")
        law, fitted = (link.logarithmic, link.saturation), (bool(sides[0]), bool(sides[1]))
        own = _for_kernels(labels[0]), _for_kernels(labels[1])
        counts = _for_kernels(self.counts, np.float64)
        self.design = rounds.Design(*law, fitted, own, counts.shape, counts)
        self._estimates = rounds.allocate_estimates(*matrix.shape, *counts.shape)
        self.rows, self.columns, self.levels, self.variances, self._squares = self._estimates[:5]
        sums = tuple(_for_kernels(each, np.float64) for each in margins.sums)
        observed = tuple(map(_for_kernels, matrix.observed))
        means = _for_kernels(self.means, np.float64)
        rounds.guess_estimates(self.design, means, sums, observed, self._estimates)
        self.dispersion = dispersion or 0.0
        self._sums = sums_for(margins, labels[0])
        # The first guess is exact without effects, and for Poisson counts without missing cells.
        exact = link.logarithmic and (
            not any(sides) or not (link.saturation or matrix.summary.missing or dispersion)
        )
        if not exact:
            self._fit_means()
        for _ in range(MOST_ROUNDS if self.family.dispersion and dispersion is None else 0):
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
        means = np.empty((len(self.rows[first : first + count]), self.columns.size))
        rounds.write_means(self.design, self._estimates, first, means)
        return means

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
        result -= self._log_sums()(dispersion)[0] / (link.saturation + dispersion)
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

    def _predictors(self, dispersion: float) -> Predictors:
        link, tables = self.family.link, np.zeros((2, len(self.levels), padded(self.columns.size)))
        law = link.logarithmic, link.saturation, dispersion
        model = Predictors(*law, self.design.labels[0], self.rows, tables[0], tables[1])
        rounds.lay_out_predictors(self.design, self._estimates, model)
        return model

    def _fit_means(self) -> None:
        """Newton steps for the rows, the columns and the blocks in turn, with one pass a round."""
        summary = self.margins.matrix.summary
        largest = max(-summary.low, summary.high)
        for round in range(MOST_ROUNDS):
            model = self._predictors(self.dispersion)
            sums = ColumnSums(*np.zeros((4, *model.parts.shape)))
            gain = self._sums.update_rows(model, self.sides[0], sums)
            is_guess = round == 0 and not model.logarithmic  # The variances are not yet fitted.
            gain += 1 if is_guess else -2 * self._negligible
            if rounds.finish_round(self.design, sums, largest, float(gain), self._estimates):
                break

    def _fit_dispersion(self) -> float:
        assert self.family.dispersion is not None
        sums = self._log_sums()
        return self.family.dispersion.fit(self.margins.frequencies, sums, self.dispersion)

    def _log_sums(self) -> LogSums:
        if any(self.sides):
            return self._sums.log_sums(self._predictors(0.0))
        rates, saturation = np.exp(self.levels), self.family.link.saturation
        return lambda dispersion: (
            float(np.sum(self.counts * np.log1p((saturation + dispersion) * rates))),
            0.0,
        )

    def _weighted_logs(self) -> float:
        """The sum of ``x * log(1 + dispersion * mean)`` over the cells x."""
        if not any(self.sides):
            return float(np.sum(self.counts * self.means * np.log1p(self.dispersion * self.means)))
        model = self._predictors(self.dispersion)
        return sum(weighted_logs(band, first, model) for first, band in self.margins.bands())


def _for_kernels(values: Array, dtype: type = np.int64) -> Array:
    return np.require(values, dtype, ("C", "A", "W"))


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
    moments = counts, margins.matrix.summary.total / counts
    return Effects(margins, (rows, columns), moments, family, sides, dispersion, rough)
