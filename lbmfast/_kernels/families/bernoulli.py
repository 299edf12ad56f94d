"""Zeros and ones, with a probability for each block."""

import math
from typing import Any

import numpy as np

from ..compiler.jit import Array, inlined, inner
from ..random.counts import count_sampler
from ..simd.logarithm import x_log_x
from ._family import (
    LEAST_EVENTS,
    PRIOR_CELLS,
    Family,
    Overall,
    Posterior,
    Prior,
    Support,
    plain_unit,
)
from ._gamma import digamma, log_gamma
from ._links import LOGIT


@inlined
def _block_score(mean: float, variance: float, least_variance: float) -> float:
    return x_log_x(mean) + x_log_x(1 - mean)


@inner
def _cell_score(
    overall: Overall, count: float, first: float, second: float
) -> tuple[float, float, float]:
    ones = max(first, 0.0) + PRIOR_CELLS * overall.mean
    zeros = (count - first) + PRIOR_CELLS * (1 - overall.mean)
    return math.log(zeros / (count + PRIOR_CELLS)), math.log(ones / zeros), 0.0


@inner
def _beta(prior: Prior, count: float, first: float) -> tuple[float, float]:
    """The posterior's ones and zeros."""
    ones = max(prior.strength * prior.mean, LEAST_EVENTS) + max(first, 0.0)
    return ones, max(prior.strength * (1 - prior.mean), LEAST_EVENTS) + max(count - first, 0.0)


@inner
def _block_evidence(prior: Prior, count: float, first: float, second: float) -> float:
    ones, zeros = _beta(prior, count, first)
    return log_gamma(ones) + log_gamma(zeros) - log_gamma(ones + zeros)


@inner
def _posterior(prior: Prior, count: float, first: float, second: float) -> Posterior:
    ones, zeros = _beta(prior, count, first)
    of_zero, mean = digamma(zeros), ones / (ones + zeros)
    constant = of_zero - digamma(ones + zeros)
    return Posterior(constant, digamma(ones) - of_zero, 0.0, mean, mean * (1 - mean))


def _quantile_residual(values: Array, means: Array, scale: Any, uniforms: Array) -> Array:
    from ..effects.quantiles import binary_residuals

    binary_residuals(values, means, uniforms, out := np.empty(values.shape))
    return out


@inner
def _draw_cell(generator: Any, predictor: float, unused: float) -> float:
    return 1.0 if generator.random() < 1 / (1 + math.exp(-predictor)) else 0.0


FAMILY = Family(
    support=Support(0.0, 1.0, integral=True, largest_total=math.inf),
    values="0 or 1",
    inferred=True,
    mean_range=(0.0, 1.0),
    parameters=(),
    variance=lambda means: means * (1 - means),
    block_score=_block_score,
    constant_score=None,
    cell_score=_cell_score,
    score_unit=plain_unit,
    block_evidence=_block_evidence,
    posterior=_posterior,
    sampler=lambda means: count_sampler(means, lambda mean: np.array([1 - mean, 1.0])),
    link=LOGIT,
    dispersion=None,
    quantile_residual=_quantile_residual,
    draw_cell=_draw_cell,
)
