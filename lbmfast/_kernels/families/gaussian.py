"""Real values, with a mean and a variance for each block."""

import math
from typing import Any, NamedTuple

from ..compiler.jit import Array, implements, inlined, inner
from ..random.normals import fill_normals
from ..random.sampling import draw_cells
from ..random.streams import Source
from ..simd.logarithm import log
from ..simd.vectors import address
from ._family import (
    Family,
    Overall,
    Parameter,
    Posterior,
    Prior,
    Support,
    plain_unit,
    smoothed_mean,
)
from ._gamma import digamma, log_gamma
from ._links import IDENTITY

# Cells must stay far from overflow when they are squared.
_LARGEST = 1e90


@inlined
def _block_score(mean: float, variance: float, least_variance: float) -> float:
    constant = variance <= (1e-15 * mean) ** 2  # To within the rounding of its values.
    return -0.5 * (log(2 * math.pi * (least_variance if constant else variance)) + 1)


@inner
def _cell_score(
    overall: Overall, count: float, first: float, second: float
) -> tuple[float, float, float]:
    mean, variance = smoothed_mean(overall, count, first), overall.variance
    if count > 0.5:
        variance = max(second / count - (first / count) ** 2, overall.least_variance)
    return -0.5 * (math.log(variance) + mean**2 / variance), mean / variance, -0.5 / variance


@inner
def _normal_gamma(
    prior: Prior, count: float, first: float, second: float
) -> tuple[float, float, float, float]:
    """The posterior's cells and mean, and the shape and the rate of its precision."""
    cells = prior.strength + max(count, 0.0)
    excess = first - count * prior.mean
    squares = max(second - prior.mean * (first + excess) - excess**2 / cells, 0.0)
    shape = (prior.freedom + max(count, 0.0)) / 2
    return cells, prior.mean + excess / cells, shape, (prior.freedom * prior.variance + squares) / 2


@inner
def _block_evidence(prior: Prior, count: float, first: float, second: float) -> float:
    cells, _, shape, rate = _normal_gamma(prior, count, first, second)
    return log_gamma(shape) - shape * math.log(rate) - 0.5 * math.log(cells)


@inner
def _posterior(prior: Prior, count: float, first: float, second: float) -> Posterior:
    cells, mean, shape, rate = _normal_gamma(prior, count, first, second)
    precision = shape / rate
    constant = 0.5 * (digamma(shape) - math.log(rate) - precision * mean**2 - 1 / cells)
    return Posterior(constant, precision * mean, -0.5 * precision, mean, rate / shape)


class GaussianSampler(NamedTuple):
    means: Array
    stds: Array


@implements(draw_cells, GaussianSampler)
def _draw(
    sampler: GaussianSampler, source: Source, rows: Array, columns: Array, out: Array
) -> None:
    for i in range(rows.size):
        laws = address(sampler.means, rows[i]), address(sampler.stds, rows[i])
        fill_normals(source.generator, source.state, laws, columns, address(out, i))


@inner
def _draw_cell(generator: Any, predictor: float, std: float) -> float:
    return predictor + std * generator.standard_normal()


FAMILY = Family(
    support=Support(-math.inf, math.inf, integral=False, largest_total=math.inf),
    values="real numbers",
    inferred=True,
    mean_range=(-_LARGEST, _LARGEST),
    parameters=(
        Parameter("stds", "standard deviations", (0.0, _LARGEST), lambda means, stds, counts: stds),
    ),
    variance=None,
    block_score=_block_score,
    constant_score=None,
    cell_score=_cell_score,
    score_unit=plain_unit,
    block_evidence=_block_evidence,
    posterior=_posterior,
    sampler=GaussianSampler,
    link=IDENTITY,
    dispersion=None,
    quantile_residual=lambda values, means, stds, uniforms: (values - means) / stds,
    draw_cell=_draw_cell,
)
