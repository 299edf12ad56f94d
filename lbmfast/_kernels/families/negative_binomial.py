"""Overdispersed counts, with the variance ``mean + dispersion * mean**2``.

A fit has one dispersion for the whole matrix. The spectral clusterer uses Poisson's scores,
which lead to the same block means whatever the dispersion is.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..compiler.jit import Array, inner
from ..random.counts import draw_poisson
from . import poisson
from ._family import Dispersion, Frequencies, Parameter, Posterior, Prior
from ._gamma import digamma, log_gamma

_LARGEST_DISPERSION = 1e6
# A dispersion that adds less than this share to the variance of the largest count is taken as 0.
_NEGLIGIBLE = 1e-3


def _digamma_rise(counts: Array, size: float) -> Array:
    """``digamma(counts + size) - digamma(size)``, by a series where that would cancel."""
    from scipy.special import psi

    if size < 1e3:
        return psi(counts + size) - psi(size)
    gap = counts / (size * (counts + size))
    return np.log1p(counts / size) + gap / 2 + gap * (1 / size + 1 / (counts + size)) / 12


def _fit_dispersion(
    counts: Frequencies, sums: Callable[[float], tuple[float, float]], guess: float
) -> float:
    from scipy.optimize import brentq

    @cache
    def slope(log_dispersion: float) -> float:
        """The log-likelihood's derivative, which falls through 0 at the maximum."""
        dispersion = math.exp(log_dispersion)
        logs, scores = sums(dispersion)
        rise = counts.times @ _digamma_rise(counts.values, 1 / dispersion)
        return (logs + dispersion * scores - rise) / dispersion

    if not counts.values.any():
        return 0.0
    least, most = math.log(_NEGLIGIBLE / counts.values.max()), math.log(_LARGEST_DISPERSION)
    near, step = min(max(math.log(guess or 1.0), least), most), 0.1 if guess else 2.0
    rising = slope(near) > 0
    while True:
        far = min(near + step, most) if rising else max(near - step, least)
        if far == near:
            return _LARGEST_DISPERSION if rising else 0.0
        if (slope(far) > 0) != rising:
            return math.exp(brentq(slope, near, far, xtol=1e-5))
        near, step = far, 4 * step


def _log_coefficients(counts: Array, dispersion: float) -> Array:
    """The part of the log-probability of positive counts that does not depend on the mean."""
    from scipy.special import betaln

    return counts * math.log(dispersion) - betaln(counts, 1 / dispersion) - np.log(counts)


def _dispersion_score(counts: Frequencies, dispersion: float) -> float:
    from scipy.special import gammaln

    beyond_poisson = _log_coefficients(counts.values, dispersion) + gammaln(counts.values + 1)
    return float(counts.times @ beyond_poisson)


@inner
def _beta(prior: Prior, count: float, first: float) -> tuple[float, float]:
    """The posterior of ``odds / (1 + odds)``, where the odds are the dispersion times the mean."""
    events, cells = poisson.events_and_cells(prior, count, first)
    return events, cells / prior.dispersion + 1


@inner
def _block_evidence(prior: Prior, count: float, first: float, second: float) -> float:
    if prior.dispersion * prior.mean < _NEGLIGIBLE:
        return poisson.block_evidence(prior, count, first, second)
    events, stops = _beta(prior, count, first)
    return log_gamma(events) + log_gamma(stops) - log_gamma(events + stops)


@inner
def _posterior(prior: Prior, count: float, first: float, second: float) -> Posterior:
    if prior.dispersion * prior.mean < _NEGLIGIBLE:
        return poisson.posterior(prior, count, first, second)
    (events, stops), dispersion = _beta(prior, count, first), prior.dispersion
    of_both, mean = digamma(events + stops), events / (stops * dispersion)
    constant = (digamma(stops) - of_both) / dispersion
    return Posterior(constant, digamma(events) - of_both, 0.0, mean, mean + dispersion * mean**2)


def _quantile_residual(values: Array, means: Array, dispersion: Any, uniforms: Array) -> Array:
    from scipy.special import betainc, ndtri

    from ..effects.quantiles import LARGEST_SUMMED

    result = poisson.FAMILY.quantile_residual(values, means, dispersion, uniforms)
    if dispersion:
        large = values > LARGEST_SUMMED
        counts, size, odds = values[large], 1 / dispersion, dispersion * means[large]
        log_mass = counts * np.log(means[large]) - (counts + size) * np.log1p(odds)
        mass = np.exp(log_mass + _log_coefficients(counts, dispersion))
        levels = betainc(size, counts, 1 / (1 + odds)) + uniforms[large] * mass
        result[large] = ndtri(levels.clip(1e-15, 1 - 1e-15))
    return result


@inner
def _draw_cell(generator: Any, predictor: float, dispersion: float) -> float:
    mixing = generator.standard_gamma(1 / dispersion) * dispersion if dispersion > 1e-30 else 1.0
    return draw_poisson(mixing * math.exp(predictor), generator)


def _moment_estimate(means: Array, stds: Array, counts: Array) -> Array:
    """The dispersion of a fit that has only its blocks' moments, without the cells."""
    weights = counts / (1 + means) ** 2
    excess, squares = np.sum(weights * (stds**2 - means)), np.sum(weights * means**2)
    return np.full(means.shape, max(excess / squares, 0.0) if squares else 0.0)


FAMILY = replace(
    poisson.FAMILY,
    inferred=False,
    parameters=(
        Parameter(
            "dispersion",
            "(variance - mean) / mean**2",
            (0.0, _LARGEST_DISPERSION),
            _moment_estimate,
        ),
    ),
    block_evidence=_block_evidence,
    posterior=_posterior,
    sampler=None,
    dispersion=Dispersion(_fit_dispersion, _dispersion_score),
    quantile_residual=_quantile_residual,
    draw_cell=_draw_cell,
)
