"""Testing a model with effects, by any calibration of its quantile residuals."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._calibration.automatic import Scorer, plain_scores
from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._effects import margins
from .._effects.fit import Effects
from .._effects.residuals import quantile_residuals, redraw_norms, restore_freedom
from .._inference.calibrations import Calibration
from .._inference.effects import EffectsModel
from .._inference.results import GofResult
from .._inference.workspace import MatrixWorkspace, derived_blocks, measure_blocks
from .._kernels.calibrations import Verdict
from .._kernels.compiler.jit import Array
from .blocks import Adjustment, Blocks
from .normal_scores import NormalScores, normal_scores

# Huber's estimates: residuals are pulled in to this many standard deviations, until no block's
# variance falls by more than this share.
_WINSOR_LIMIT, _WINSOR_CHANGE, _MOST_WINSOR_ROUNDS = 2.5, 0.1, 20
# Where a law has a sharp edge, as skewed ones do, ranks magnify the small error of a line's effect
# into a change of its variance. Noise of this many standard deviations blurs any such edge, and
# the lines' norms are drawn afresh.
_BLUR = 0.5


class WithEffects:
    """Hands the residual to the calibration that `make` builds around a way to score it.

    If `partial`, a large sparse matrix is tested on its fullest part, which alone is made dense.
    """

    reject_above = math.inf

    def __init__(
        self, model: EffectsModel, make: Callable[[Scorer], Calibration], key: int, *, partial: bool
    ) -> None:
        self.whole = self.model = model
        self.inner, self.key, matrix = make(self._scores), key, model.margins.matrix
        self.lines: tuple[Array, Array] | None = None
        if partial and margins.must_stay_sparse(matrix):
            rows, columns = self.lines = _fullest_lines(matrix)
            self.model = model.of(matrix.values[rows][:, columns].toarray())

    def judge(self, workspace: MatrixWorkspace, blocks: Blocks) -> Verdict:
        if self.lines is not None:
            rows, columns = (
                np.unique(labels[kept], return_inverse=True)[1]
                for labels, kept in zip(blocks.labels, self.lines, strict=True)
            )
            blocks = measure_blocks(self.model.margins.matrix, (rows, columns))
        self._effects = self.model.fit(blocks)
        values, self._variance = self.model.residual(self._effects, self.key)
        self._residual = derived_blocks(values, blocks.labels, workspace.pool)
        return self.inner.judge(*self._residual)

    def result(self, workspace: MatrixWorkspace, blocks: Blocks, verdict: Verdict) -> GofResult:
        result, effects = self.inner.result(*self._residual, verdict), self._effects
        if self.lines is not None:
            rows, columns = map(np.zeros, blocks.matrix.shape)
            rows[self.lines[0]], columns[self.lines[1]] = result.row_scores, result.column_scores
            result = replace(result, row_scores=rows, column_scores=columns)
            effects = self.whole.fit(blocks)
        blocks.adjustment = Adjustment(effects, self._residual[1], self._variance, result.rejected)
        scores = result.row_scores, result.column_scores
        return replace(result, fit=blocks.as_fit(scores if result.rejected else None))

    def _scores(self, workspace: MatrixWorkspace, residual: Blocks, key: int) -> NormalScores:
        """Real values may have outliers, which would drag their lines' effects with them."""
        if not self._effects.family.has_own_variance:
            return plain_scores(workspace, residual, key)
        effects, generator = self._robust_fit(), self.model.generator(key)
        values, directions = quantile_residuals(effects, generator, self.model.margins)
        values += _BLUR * generator.standard_normal(values.shape)
        ranked = as_matrix(values, nan_policy="omit", pool=workspace.pool)
        scores = normal_scores(ranked, residual.labels, key, workspace.pool)
        restore_freedom(scores.values, directions, effects, generator)
        redraw_norms(scores.values, effects.sides, generator)
        return scores._replace(noise=1 - (1 - scores.noise) / (1 + _BLUR**2))

    def _robust_fit(self) -> Effects:
        matrix, effects = self.model.margins.matrix, self._effects
        values = matrix.values.toarray() if matrix.is_sparse else matrix.values
        for _ in range(_MOST_WINSOR_ROUNDS):
            means = effects.cell_means(0, len(values))
            reach = effects.spread(_WINSOR_LIMIT * np.sqrt(effects.variances), 0, len(values))
            model, before = self.model.of(values.clip(means - reach, means + reach)), effects
            effects = model.fit(measure_blocks(model.margins.matrix, effects.labels))
            if np.all(effects.variances > (1 - _WINSOR_CHANGE) * before.variances):
                break
        return effects


def _fullest_lines(matrix: Matrix) -> tuple[Array, Array]:
    """The rows and the columns with the most non-zero cells, in the matrix's proportions.

    Choosing by margins keeps the level, since the effects absorb them.
    """
    (n, p), most = matrix.shape, margins.LARGEST_DENSE
    short = max(1, int(min(n, p) * math.sqrt(most / (n * p))), min(n, p, math.isqrt(most) // 8))
    sizes = (short, most // short) if n < p else (most // short, short)
    filled = abs(matrix.values) > 0
    rows, columns = (
        np.sort(np.argsort(-filled.sum(axis=1 - axis), kind="stable")[: sizes[axis]])
        for axis in (0, 1)
    )
    return rows, columns
