"""Counts, with a rate for each block."""

import math
from typing import Any

import numpy as np

from ..compiler.jit import Array, inlined, inner, kernel
from ..random.counts import Counts, count_sampler, draw_poisson
from ..simd.logarithm import x_log_x
from ._family import (
    LEAST_EVENTS,
    Family,
    Overall,
    Posterior,
    Prior,
    Support,
    smoothed_mean,
)
from ._gamma import digamma, log_gamma
from ._links import LOG

# Rates up to this are drawn by inverting a table, and larger ones by rejection.
_LARGEST_TABULATED = 256.0
_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(1024)])


@inlined
def _block_score(mean: float, variance: float, least_variance: float) -> float:
    return x_log_x(mean) - mean


@kernel
def minus_log_factorials(values: Array) -> float:
    result = 0.0
    for i in range(values.size):
        count = values[i] if values[i] > 0 else 0.0  # A missing cell adds log(0!) = 0.
        is_small = count < _LOG_FACTORIALS.size
        result -= _LOG_FACTORIALS[int(count)] if is_small else math.lgamma(count + 1)
    return result


@inner
def _cell_score(
    overall: Overall, count: float, first: float, second: float
) -> tuple[float, float, float]:
    """Relative to the overall rate, which keeps the digits of counts with a large offset."""
    rate, excess = overall.mean - overall.zero, smoothed_mean(overall, count, first) - overall.mean
    if excess > -0.5 * rate:
        slope = math.log1p(excess / rate)
    else:
        slope = math.log((smoothed_mean(overall, count, max(first, 0.0)) - overall.zero) / rate)
    return -overall.zero * slope - excess, slope, 0.0


@inner
def _score_unit(overall: Overall, scale: float) -> float:
    """Integers that vary less than counts do, such as ratings or years, have a nearly flat
    likelihood. Dividing it by their ratio of variance to mean keeps the largest cluster from
    absorbing the others.
    """
    if overall.variance > 0:
        return min(scale, overall.variance / (overall.mean - overall.zero))
    return 1.0


@inner
def events_and_cells(prior: Prior, count: float, first: float) -> tuple[float, float]:
    """The shape and the rate of the posterior, which is a gamma law."""
    events = max(prior.strength * prior.mean, LEAST_EVENTS)
    return events + max(first, 0.0), events / prior.mean + max(count, 0.0)


@inner
def block_evidence(prior: Prior, count: float, first: float, second: float) -> float:
    events, cells = events_and_cells(prior, count, first)
    return log_gamma(events) - events * math.log(cells)


@inner
def posterior(prior: Prior, count: float, first: float, second: float) -> Posterior:
    events, cells = events_and_cells(prior, count, first)
    rate = events / cells
    return Posterior(-rate, digamma(events) - math.log(cells), 0.0, rate, rate)


def _cdf(rate: float) -> Array:
    """What lies beyond the last count is far less likely than float64 can resolve beside 1."""
    counts = np.arange(1, int(rate + 10 * math.sqrt(rate)) + 25)
    weights = np.cumsum(np.cumprod(np.concatenate(([1.0], rate / counts))))
    return weights / weights[-1]


def _sampler(means: Array) -> Counts:
    return count_sampler(means, _cdf, poisson_beyond=_LARGEST_TABULATED)


def _quantile_residual(values: Array, means: Array, dispersion: Any, uniforms: Array) -> Array:
    from ..effects.quantiles import count_residuals

    count_residuals(values, means, float(dispersion), uniforms, out := np.empty(values.shape))
    return out


@inner
def _draw_cell(generator: Any, predictor: float, unused: float) -> float:
    return draw_poisson(math.exp(predictor), generator)


FAMILY = Family(
    # Beyond this total, rounding in the likelihood would rival the ICL's penalties.
    support=Support(0.0, math.inf, integral=True, largest_total=1e13),
    values="non-negative integers",
    inferred=True,
    mean_range=(0.0, 1e15),  # Counts must stay exact in float64.
    parameters=(),
    variance=lambda means: means,
    block_score=_block_score,
    constant_score=minus_log_factorials,
    cell_score=_cell_score,
    score_unit=_score_unit,
    block_evidence=block_evidence,
    posterior=posterior,
    sampler=_sampler,
    link=LOG,
    dispersion=None,
    quantile_residual=_quantile_residual,
    draw_cell=_draw_cell,
)
