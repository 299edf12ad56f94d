"""A fitted model with row or column effects, whose residual consists of quantile residuals."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.input import as_matrix
from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES
from .._kernels.random.streams import allocate_stream, stream_states, switch
from .balanced.resampled import Balanced
from .balanced.swapped import swapped
from .blocks import Blocks
from .effects.fit import Effects, Sides
from .effects.margins import Margins
from .effects.residuals import quantile_residuals, redraw_norms, restore_freedom
from .estimates import effects_of, refit_effects
from .fitted import FittedModel, ScoredResidual
from .normal_scores import normal_scores
from .residual import Residual

# Huber's estimates: residuals are winsorised at this many standard deviations, until no block's
# variance falls by more than this share.
_WINSOR_LIMIT, _WINSOR_CHANGE, _MOST_WINSOR_ROUNDS = 2.5, 0.1, 20
# Where a law has a sharp edge, as skewed ones do, ranks magnify the small error of a row's effect
# into a change of its variance. Noise of this many standard deviations blurs any such edge.
_BLUR = 0.5
# With up to this share of cells that are not 0, the entries are swapped.
_MOSTLY_ZEROS = 0.5
# Poisson counts are swapped a unit at a time, unless the non-zero ones have more on average.
_LARGEST_MEAN_PILE = 8


@dataclass(eq=False)
class FittedWithEffects(FittedModel):
    """The effects of `sides`, under whichever of the `families` has the best ICL."""

    margins: Margins
    families: tuple[int, ...]
    sides: Sides

    @cached_property
    def effects(self) -> Effects:
        fits = [effects_of(self.margins, self.blocks, code, self.sides) for code in self.families]
        if len(fits) == 1:
            return fits[0]
        return max(fits, key=lambda fit: fit.log_likelihood() - fit.penalty())

    @cached_property
    def residual(self) -> Residual:
        return self._gaussian_residual(self._quantiles[0], self.effects.labels)

    @property
    def residual_variance(self) -> float:
        """The quantile residuals' variance before any rescaling. It is 1 if the family suits."""
        return self._quantiles[1]

    @property
    def residual_is_mostly_noise(self) -> bool:
        """A quantile residual says little of a zero where zeros are the rule."""
        return self._filled <= _MOSTLY_ZEROS * self.margins.observed

    def balanced(self) -> Balanced:
        """Binary cells, and any that are mostly zeros, are swapped. Others are permuted."""
        summary = self.blocks.matrix.summary
        is_binary = summary.integral and summary.low >= 0 and summary.high <= 1
        if not (is_binary or self.residual_is_mostly_noise):
            return super().balanced()
        piles_up = (
            not is_binary
            and summary.total <= _LARGEST_MEAN_PILE * self._filled
            and FAMILY_NAMES[self.families[0]] == "poisson"
            and (len(self.families) == 1 or self.effects.family_name == "poisson")
        )
        shared = self.structure.is_symmetric, piles_up, self.key, self.pool
        return swapped(self.blocks, self.sides, *shared)

    @cached_property
    def _filled(self) -> int:
        """The number of observed cells that are not 0."""
        return int(np.count_nonzero(self.margins.stored)) - self.blocks.matrix.summary.missing

    def normal_scores(self) -> ScoredResidual:
        """Real values may have outliers, so their effects are first fitted again, robustly."""
        if not self.effects.family.has_own_variance:
            return super().normal_scores()
        effects, generator = self._robust_effects(), self._generator()
        values, directions = quantile_residuals(effects, generator, self.effects.margins)
        values += _BLUR * generator.standard_normal(values.shape)
        blurred = as_matrix(values, nan_policy="omit", pool=self.pool)
        scores, noise = normal_scores(blurred, effects.labels, self.key, self.pool)
        restore_freedom(scores, directions, effects, generator)
        redraw_norms(scores, self.sides, generator)
        residual = self._gaussian_residual(scores, effects.labels)
        return ScoredResidual(residual, 1 - (1 - noise) / (1 + _BLUR**2))

    @cached_property
    def _quantiles(self) -> tuple[Array, float]:
        effects, generator = self.effects, self._generator()
        values, directions = quantile_residuals(effects, generator)
        variance = restore_freedom(values, directions, effects, generator)
        if effects.family is not FAMILIES[self.families[0]]:
            # The counts are overdispersed, but need not be so in the negative binomial's way. Their
            # variance then still depends on the effects, which is no fault of the blocks.
            redraw_norms(values, self.sides, generator)
        return values, variance

    def _generator(self) -> np.random.Generator:
        """The source of the residual's noise, which the matrix seeds together with the key.

        Noise is most of a sparse matrix's residual. If one seed gave every matrix the same noise,
        a study that keeps its seed would reject always or never.
        """
        margins, stream = self.effects.margins, allocate_stream()
        summary = margins.matrix.summary
        exact_figures = margins.sums if summary.integral else ()
        figures = np.concatenate([(summary.low, summary.high), *exact_figures]) + 0.0
        digest = zlib.crc32(figures.astype("<f8").tobytes())
        switch(stream, stream_states(self.key ^ (2 * digest + 1), 0, 1), 0)
        return stream.generator

    def _robust_effects(self) -> Effects:
        effects = self.effects
        values = effects.margins.matrix.dense_values()
        for _ in range(_MOST_WINSOR_ROUNDS):
            means = effects.cell_means(0, len(values))
            reach = effects.spread(_WINSOR_LIMIT * np.sqrt(effects.variances), 0, len(values))
            before, effects = effects, self._refit(values.clip(means - reach, means + reach))
            if np.all(effects.variances > (1 - _WINSOR_CHANGE) * before.variances):
                break
        return effects

    def _refit(self, values: Array) -> Effects:
        matrix = as_matrix(values, nan_policy="omit", pool=self.pool)
        blocks: Blocks = self.structure.blocks(matrix, self.effects.labels)
        return refit_effects(self.effects, blocks)
