"""The score of one candidate model of a matrix's summary.

It is the logarithm of the probability that the model gives to the cells, less the usual penalties
for what was fitted. A real value stands for the interval that rounds to it, so that scores agree
across families and transforms, and do not depend on the unit.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._clustering.components import leading_components
from .._clustering.memberships import Partition
from .._clustering.overview import Points, view_of
from .._clustering.variational.fitter import Variational
from .._clustering.variational.path import PILOT
from .._data.labels import Labels
from .._data.matrix import Matrix
from .._data.transforms import Transform, named_transform
from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES
from .._model.effects.fit import Effects, Sides, fit_effects
from .._model.effects.margins import Margins
from .._runtime.threads import ThreadPool

_GAUSSIAN = FAMILY_NAMES.index("gaussian")


@dataclass(frozen=True, eq=False)
class Law:
    """A family on transformed values. With `heavy_tails`, the noise is Student's t, not normal.

    The clusterer and the test allow for such noise by themselves, once the effects are out.
    """

    family: int
    transform: Transform | None = None
    heavy_tails: bool = False

    @property
    def is_transformed(self) -> bool:
        return self.transform is not None and self.transform.option is not None


class SummaryCells:
    """The summary's cells, and for each distinct value the bounds between it and the next."""

    def __init__(self, summary: Matrix, steps: Transform | None, pool: ThreadPool) -> None:
        self.summary, self.pool, values = summary, pool, summary.original_values()
        self.seen = ~np.isnan(values)
        self.count = int(self.seen.sum())
        distinct, self.places = np.unique(values[self.seen], return_inverse=True)
        below, above = distinct[:-1], distinct[1:]
        half = np.minimum(above / 2 - below / 2, abs(steps.unit) / 2 if steps else np.inf)
        self.bounds = above - half, below + half
        self._rough: dict[Sides, Labels] = {}

    def intervals(self, transform: Transform | None) -> tuple[Array, Array]:
        """Each cell's ends, after the transform. Those of the extreme values are infinite."""
        starts, ends = (transform.of(x) if transform else x for x in self.bounds)
        return np.append(-np.inf, starts)[self.places], np.append(ends, np.inf)[self.places]

    def rough_labels(self, sides: Sides) -> Labels:
        """Clusters that owe nothing to any law: those of the ranks' leading components."""
        if sides in self._rough:
            return self._rough[sides]
        scores = named_transform(self.summary, "ranks").apply(self.summary)
        views = (view_of(Margins(scores, self.pool), _GAUSSIAN, sides, axis) for axis in range(2))
        rows, columns = (
            Points([side.rows * side.values], cells > 0, False, self.pool).rough_labels(
                min(PILOT, math.isqrt(np.count_nonzero(cells)))
            )
            for side, cells in zip(
                (leading_components(view, PILOT) for view in views), scores.observed, strict=True
            )
        )
        return self._rough.setdefault(sides, (rows, columns))


class Scorer:
    """The summary under one law."""

    def __init__(self, law: Law, cells: SummaryCells) -> None:
        self.law, self.cells, self.family = law, cells, FAMILIES[law.family]

    @cached_property
    def margins(self) -> Margins:
        summary, transform = self.cells.summary, self.law.transform
        return Margins(transform.apply(summary) if transform else summary, self.cells.pool)

    def pilot(self, sides: Sides) -> Partition:
        matrix, start = self.margins.matrix, self.cells.rough_labels(sides)
        fitter = Variational(matrix, self.law.family, sides, self.cells.pool, start, any_unit=True)
        return fitter.pilot()[0]

    def score(self, labels: Labels, sides: Sides) -> float:
        """The log-likelihood, less the BIC's penalty for all but the effects."""
        self.cells.pool.check()
        blocks, ranks = math.prod(side.max() + 1 for side in labels), self.law.transform
        own = (self.family.dispersion is not None) + (ranks.knots if ranks else 0)
        each = 1 + (self.family.has_own_variance and not self.law.heavy_tails)
        penalty = own * math.log(self.cells.count) + each * blocks * math.log1p(
            self.cells.count / blocks
        )
        return self._log_likelihood(labels, sides) - penalty / 2

    def _log_likelihood(self, labels: Labels, sides: Sides) -> float:
        from scipy.special import log_ndtr

        if not self.family.has_own_variance:
            return self._fit(self.margins, labels, sides).log_likelihood() + self._constant
        means, scales = (self._robust if self.law.heavy_tails else self._normal)(labels, sides)
        low, high = ((end - means) / scales for end in self._intervals)
        # The law is symmetric, and its lower tail is computed more accurately.
        low, high = np.minimum(low, -high), np.minimum(high, -low)
        low, high = map(_log_t_cdf if self.law.heavy_tails else log_ndtr, (low, high))
        return float(np.sum(high + np.log(np.maximum(-np.expm1(low - high), 1e-15))))

    def _fit(self, margins: Margins, labels: Labels, sides: Sides) -> Effects:
        return fit_effects(margins, self.law.family, sides, labels, rough=True)

    def _normal(self, labels: Labels, sides: Sides) -> tuple[Array, Array]:
        """Each observed cell's mean and standard deviation."""
        fit, n = self._fit(self.margins, labels, sides), len(labels[0])
        scales = fit.spread(np.sqrt(fit.variances), 0, n)
        return fit.cell_means(0, n)[self.cells.seen], scales[self.cells.seen]

    def _robust(self, labels: Labels, sides: Sides) -> tuple[Array, Array]:
        """The same for Student's t, from a fit to winsorised values."""
        values, seen = self.margins.stored, self.cells.seen
        means = np.median(values[seen])
        least = 1e-9 * np.abs(values[seen] - means).max() or 1.0
        for _ in range(2):
            reach = 4 * np.median(np.abs(values - means)[seen]) + least
            clipped = self.margins.with_stored(values.clip(means - reach, means + reach))
            means = self._fit(clipped, labels, sides).cell_means(0, len(values))
        squares = (values - means)[seen] ** 2 + least**2
        variance = 1.5 * np.median(squares)
        for _ in range(6):  # Towards the scale of greatest likelihood.
            variance *= np.mean(3 * squares / (2 * variance + squares)) ** 2
        return means[seen], np.sqrt(variance)

    @cached_property
    def _intervals(self) -> tuple[Array, Array]:
        low, high = np.ldexp(
            self.cells.intervals(self.law.transform), -self.margins.matrix.exponent
        )
        return low, high

    @cached_property
    def _constant(self) -> float:
        score = self.family.constant_score
        return score(self.margins.stored.ravel()) if score else 0.0


def _log_t_cdf(x: Array) -> Array:
    """For Student's t with two degrees of freedom."""
    x = x.clip(-1e100, 1e100)
    root = np.sqrt(2 + x * x)
    tail = 1 / (root * (root + np.abs(x)))
    return np.log(np.where(x < 0, tail, 1 - tail))
