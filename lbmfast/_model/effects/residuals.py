"""The residual of a model with effects: independent standard normal cells, if the model is true."""

import math
from itertools import compress

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.effects import freedom as kernels
from ..._kernels.effects.freedom import Projection
from ..._runtime.memory import require_memory
from ..._runtime.messages import Message, Option
from .fit import Effects, Sides
from .margins import Margins, bands


def quantile_residuals(
    effects: Effects, generator: np.random.Generator, source: Margins | None = None
) -> tuple[Array, Array]:
    """Each cell as the normal quantile of its place in its fitted law, and NaN where missing.

    Also returns the root of each cell's information. The cells are those that were fitted, unless
    there is another `source`.
    """
    matrix, family = effects.margins.matrix, effects.family
    advice = Message(Option("calibration", "auto"), " needs none.") if matrix.is_sparse else ""
    require_memory(16 * math.prod(matrix.shape), "The dense residual of the effects", advice)
    values, directions = np.empty(matrix.shape), np.empty(matrix.shape, np.float32)
    stds = np.sqrt(effects.variances)
    for first, band in (source or effects.margins).bands():
        last = first + len(band)
        means = effects.cell_means(first, len(band))
        if family.variance is None:
            scale: Array | float = effects.spread(stds, first, len(band))
            uniforms, directions[first:last] = means, stds.min() / scale
        else:
            scale, uniforms = effects.dispersion, generator.random(band.shape)
            directions[first:last] = np.sqrt(family.variance(means) / (1 + scale * means))
        values[first:last] = family.quantile_residual(band, means, scale, uniforms)
        if matrix.summary.missing:
            missing = np.isnan(band)
            values[first:last][missing], directions[first:last][missing] = np.nan, 0.0
    return values, directions


def restore_freedom(
    Z: Array, directions: Array, effects: Effects, generator: np.random.Generator
) -> float:
    """Replace the part of Z that errors in the effects can change by fresh normal noise.

    The rest is scaled to unit variance in each block. Returns its variance before that scaling.
    """
    rows, columns = (
        Projection(
            fitted, labels, generator.standard_normal(labels.size), *np.zeros((2, labels.size))
        )
        for fitted, labels in zip(effects.sides, effects.labels, strict=True)
    )
    pieces = [(Z[a:b], directions[a:b], a, rows, columns) for a, b in bands(Z.shape)]
    for piece in pieces:
        kernels.project_rows(*piece)
    kernels.invert_norms(columns)
    (K, H), check = effects.counts.shape, effects.margins.pool.check
    sums, factors = np.zeros((2, K, Z.shape[1])), np.empty((K, Z.shape[1]))
    for piece in pieces:
        check()
        kernels.project_columns(*piece, sums)
    variance = kernels.find_factors(effects.design, sums, np.empty((2, K, H)), factors)
    for piece in pieces:
        kernels.refill(*piece, factors)
    return variance


def redraw_norms(Z: Array, sides: Sides, generator: np.random.Generator) -> None:
    """On each side with effects, rescale every row or column to a fresh chi-distributed norm.

    A normal vector's norm is independent of its direction, so a standard normal Z keeps its law.
    """
    for rows in compress((Z, Z.T), sides):
        squares, cells = np.nansum(rows**2, axis=1), np.count_nonzero(rows == rows, axis=1)
        fresh = generator.chisquare(cells.clip(1))
        rows *= np.sqrt(fresh / np.where(squares > 0, squares, np.inf))[:, None]
