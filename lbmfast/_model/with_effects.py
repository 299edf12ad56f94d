"""A fitted model with row or column effects, whose residual consists of quantile residuals."""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.input import as_matrix
from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES
from .._kernels.random.streams import allocate_stream, stream_states, switch
from .blocks import Blocks
from .effects import margins as limits
from .effects.fit import Effects, Sides
from .effects.margins import Margins
from .effects.residuals import quantile_residuals, redraw_norms, restore_freedom
from .estimates import effects_of, refit_effects
from .fitted import FittedModel, ScoredResidual
from .normal_scores import normal_scores
from .residual import Eigenpair, Residual

# Huber's estimates: residuals are winsorised at this many standard deviations, until no block's
# variance falls by more than this share.
_WINSOR_LIMIT, _WINSOR_CHANGE, _MOST_WINSOR_ROUNDS = 2.5, 0.1, 20
# Where a law has a sharp edge, as skewed ones do, ranks magnify the small error of a row's effect
# into a change of its variance. Noise of this many standard deviations blurs any such edge.
_BLUR = 0.5


class Submatrix(NamedTuple):
    """Some rows and columns of a matrix, and the margins of the cells where they cross."""

    rows: Array
    columns: Array
    margins: Margins


@dataclass(eq=False)
class FittedWithEffects(FittedModel):
    """The effects of `sides`, under whichever of the `families` has the best ICL.

    If there is a `part`, the residual covers only that.
    """

    margins: Margins
    families: tuple[int, ...]
    sides: Sides
    part: Submatrix | None

    @cached_property
    def effects(self) -> Effects:
        if self.part is None:
            return self._tested_effects
        family = FAMILY_NAMES.index(self._tested_effects.family_name)
        return effects_of(self.margins, self.blocks, family, self.sides)

    @cached_property
    def residual(self) -> Residual:
        return self._gaussian_residual(self._quantiles[0], self._tested_effects.labels)

    @property
    def residual_variance(self) -> float:
        """The quantile residuals' variance before any rescaling. It is 1 if the family suits."""
        return self._quantiles[1]

    def normal_scores(self) -> ScoredResidual:
        """Real values may have outliers, so their effects are first fitted again, robustly."""
        if not self._tested_effects.family.has_own_variance:
            return super().normal_scores()
        effects, generator = self._robust_effects(), self._generator()
        values, directions = quantile_residuals(effects, generator, self._tested_effects.margins)
        values += _BLUR * generator.standard_normal(values.shape)
        blurred = as_matrix(values, nan_policy="omit", pool=self.pool)
        scores, noise = normal_scores(blurred, effects.labels, self.key, self.pool)
        restore_freedom(scores, directions, effects, generator)
        redraw_norms(scores, self.sides, generator)
        residual = self._gaussian_residual(scores, effects.labels)
        return ScoredResidual(residual, 1 - (1 - noise) / (1 + _BLUR**2))

    def on_whole_matrix(self, top: Eigenpair) -> Eigenpair:
        if self.part is None:
            return top
        left, right = map(np.zeros, self.blocks.matrix.shape)
        left[self.part.rows], right[self.part.columns] = top.left, top.right
        return Eigenpair(top.eigenvalue, left, right)

    @cached_property
    def _tested_effects(self) -> Effects:
        margins, blocks = self.margins, self.blocks
        if self.part is not None:
            rows, columns = (
                np.unique(labels[kept], return_inverse=True)[1]
                for labels, kept in zip(blocks.labels, self.part[:2], strict=True)
            )
            margins = self.part.margins
            blocks = self.structure.blocks(margins.matrix, (rows, columns))
        fits = [effects_of(margins, blocks, family, self.sides) for family in self.families]
        if len(fits) == 1:
            return fits[0]
        return max(fits, key=lambda fit: fit.log_likelihood() - fit.penalty())

    @cached_property
    def _quantiles(self) -> tuple[Array, float]:
        effects, generator = self._tested_effects, self._generator()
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
        margins, stream = self._tested_effects.margins, allocate_stream()
        summary = margins.matrix.summary
        exact_figures = margins.sums if summary.integral else ()
        figures = np.concatenate([(summary.low, summary.high), *exact_figures]) + 0.0
        digest = zlib.crc32(figures.astype("<f8").tobytes())
        switch(stream, stream_states(self.key ^ (2 * digest + 1), 0, 1), 0)
        return stream.generator

    def _robust_effects(self) -> Effects:
        effects = self._tested_effects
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
        blocks: Blocks = self.structure.blocks(matrix, self._tested_effects.labels)
        return refit_effects(self._tested_effects, blocks)


def fullest_part(margins: Margins) -> Submatrix | None:
    """The part of a large sparse matrix that is small enough to be made dense, or else None.

    It has the rows and the columns with the most non-zero cells, in the matrix's proportions.
    Choosing by margins keeps the test's level, since the effects absorb them.
    """
    matrix, most = margins.matrix, limits.LARGEST_DENSE
    if not limits.must_stay_sparse(matrix):
        return None
    n, p = matrix.shape
    short = max(1, int(min(n, p) * math.sqrt(most / (n * p))), min(n, p, math.isqrt(most) // 8))
    sizes = (short, most // short) if n < p else (most // short, short)
    filled = abs(matrix.values) > 0
    rows, columns = (
        np.sort(np.argsort(-filled.sum(axis=1 - axis), kind="stable")[: sizes[axis]])
        for axis in (0, 1)
    )
    values = matrix.values[rows][:, columns].toarray()
    part = as_matrix(values, nan_policy="omit", pool=margins.pool)
    return Submatrix(rows, columns, Margins(part, margins.pool))
