"""A model with row and column effects: its fit to a partition, its residual and its ICL."""

import math
import zlib

import numpy as np

from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._effects.fit import Effects, Sides
from .._effects.margins import Margins
from .._effects.residuals import quantile_residuals, restore_freedom
from .._kernels.blocks.icl import label_term, likelihood_for
from .._kernels.compiler.jit import Array
from .._kernels.families._registry import FAMILIES
from .._kernels.random.streams import allocate_stream, stream_states, switch
from .._kernels.rules import Pair
from .._model.blocks import Blocks
from .._runtime.threads import ThreadPool


class EffectsModel:
    """A matrix with a family and the sides that have effects, ready for any partition."""

    def __init__(self, matrix: Matrix, family: int, sides: Sides, pool: ThreadPool) -> None:
        self.margins, self.family, self.sides = Margins(matrix, pool), family, sides

    def of(self, values: Array) -> "EffectsModel":
        """The same model for other values."""
        pool = self.margins.pool
        matrix = as_matrix(values, nan_policy="omit", pool=pool)
        return EffectsModel(matrix, self.family, self.sides, pool)

    def fit(self, blocks: Blocks, dispersion: float | None = None) -> Effects:
        moments = blocks.counts, blocks.standardizer.tables.means
        return Effects(self.margins, blocks.labels, moments, self.family, self.sides, dispersion)

    def generator(self, key: int) -> np.random.Generator:
        """The source of a residual's noise, which the matrix seeds together with the key.

        Noise is most of a sparse matrix's residual. If one seed gave every matrix the same, a
        study that keeps its seed would reject always or never.
        """
        summary, stream = self.margins.matrix.summary, allocate_stream()
        exact_figures = self.margins.sums if summary.integral else ()
        figures = np.concatenate([(summary.low, summary.high), *exact_figures]) + 0.0
        digest = zlib.crc32(figures.astype("<f8").tobytes())
        switch(stream, stream_states(key ^ (2 * digest + 1), 0, 1), 0)
        return stream.generator

    def residual(self, effects: Effects, key: int) -> tuple[Array, float]:
        """The matrix to test, and its variance before each block was rescaled."""
        generator = self.generator(key)
        values, directions = quantile_residuals(effects, generator)
        return values, restore_freedom(values, directions, effects, generator)


def effects_model(
    matrix: Matrix, family: int, sides: Sides, pool: ThreadPool
) -> EffectsModel | None:
    """None where the blocks' moments are all that there is to fit."""
    needed = any(sides) or FAMILIES[family].dispersion is not None
    return EffectsModel(matrix, family, sides, pool) if needed else None


class FittedIcl:
    """The ICL where effects or a dispersion must be fitted again for each partition."""

    additive = False

    def __init__(self, model: EffectsModel, limits: Pair) -> None:
        self.model, self.scores = model, np.full(limits, -np.inf)

    def score_blocks(self, blocks: Blocks) -> float:
        effects, pair = self.model.fit(blocks), blocks.counts.shape
        penalty = likelihood_for(self.model.family, blocks.moments, *pair, np.empty(4)).penalty
        result = effects.log_likelihood() - effects.penalty() - penalty * math.prod(pair)
        for labels, cells in zip(blocks.labels, blocks.matrix.observed, strict=True):
            result += label_term(np.bincount(labels, cells > 0))
        return result
