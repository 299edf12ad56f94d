"""What a family must supply. No field has a default, so none can be overlooked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..compiler.jit import Array, inner
from ._links import Link

# When rows or columns are reassigned, each block also holds this fraction of a cell with the whole
# matrix's mean. Logarithms then stay finite in a block that has only zeros, only ones, or no data.
PRIOR_CELLS = 1e-6
# A conjugate prior holds at least this many events. With fewer, a block that has none yet would
# shut out every row or column that has one.
LEAST_EVENTS = 0.1


class Support(NamedTuple):
    """The values that a family allows, and the largest sum at which its scores are accurate."""

    low: float
    high: float
    integral: bool
    largest_total: float


class Overall(NamedTuple):
    """A whole matrix's moments, in the units of a scaled copy that holds 0 as `zero`.

    No block is given a variance below `least_variance`.
    """

    mean: float
    variance: float
    least_variance: float
    zero: float


class Prior(NamedTuple):
    """The conjugate prior that all blocks share: as if each already held `strength` cells with
    this `mean`, and, where blocks have their own, `freedom` cells with this `variance`.

    `dispersion` is fixed, and matters only to a family that has one.
    """

    mean: float
    dispersion: float
    strength: float
    variance: float
    freedom: float


class Posterior(NamedTuple):
    """A block's cell x has the expected log-likelihood ``constant + linear * x + square * x**2``,
    and about this `mean` and `variance`.
    """

    constant: float
    linear: float
    square: float
    mean: float
    variance: float


@dataclass(frozen=True)
class Parameter:
    """A keyword of `BlockModel` that a family needs beside `means`: a number for each block.

    `estimate` gives it from a fit's (K, H) means, standard deviations and counts.
    """

    name: str
    meaning: str
    bounds: tuple[float, float]
    estimate: Callable[[Array, Array, Array], Array]


class Frequencies(NamedTuple):
    """A matrix's distinct positive values, and how many times it holds each."""

    values: Array
    times: Array


@dataclass(frozen=True)
class Dispersion:
    """How to fit a dispersion: a number that all blocks share, which raises a count's variance.

    Attributes
    ----------
    fit
        ``(frequencies, sums, guess or 0) ->`` the maximum likelihood dispersion d, given means m.
        ``sums(d)`` adds up ``log(1 + d * m)`` and ``(x - m) / (1 + d * m)`` over the cells x.
    score
        ``(frequencies, d) ->`` the terms that a positive d adds to `constant_score`.
    """

    fit: Callable[[Frequencies, Callable[[float], tuple[float, float]], float], float]
    score: Callable[[Frequencies, float], float]


@dataclass(frozen=True)
class Family:
    """A law of a block's cells.

    Attributes
    ----------
    support, values
        The allowed values, and the same in words.
    inferred
        Whether it is a candidate where no family is named. The narrowest support wins.
    mean_range, parameters
        What a model of this family takes.
    variance
        ``means -> variances``, or None where each block has a variance of its own.
    block_score
        For kernels: ``(mean, variance, least_variance) ->`` a block's maximised log-likelihood
        for each cell, less the terms that `constant_score` covers.
    constant_score
        ``values ->`` the part of their log-likelihood that no partition changes. The values are
        flat, may hold NaN, and may lack the zeros. None where there is no such part.
    cell_score
        For kernels: ``(overall, count, sum, sum of squares) -> (a, b, c)``, such that a cell x
        of a block with those sums has the log-likelihood ``a + b * x + c * x**2``.
    score_unit
        For kernels: ``(overall, scale) ->`` the factor that `cell_score` carries, on a copy
        whose values were multiplied by `scale`.
    block_evidence
        For kernels: ``(prior, count, sum, sum of squares) ->`` the logarithm of the posterior's
        normalising constant. Less its value for an empty block, that is the block's marginal
        likelihood, apart from terms that no partition changes. Counts need not be whole.
    posterior
        For kernels: the same arguments ``->`` the block's `Posterior`.
    sampler
        ``(means, **parameters) ->`` a named tuple that implements `draw_cells`. None where there
        is no quicker way than `draw_cell`.
    link, dispersion
        The scale on which effects add up, and how to fit a dispersion, if the family has one.
    quantile_residual
        ``(values, means, scale, uniforms) ->`` the cells as standard normal numbers, if they have
        those means. The scale is the cells' standard deviations if they have their own, and
        otherwise the dispersion. `uniforms` spread a discrete value over its probability.
    draw_cell
        For kernels: ``(generator, link of the mean, the block's parameter or 0) ->`` a cell.
    """

    support: Support
    values: str
    inferred: bool
    mean_range: tuple[float, float]
    parameters: tuple[Parameter, ...]
    variance: Callable[[Array], Array] | None
    block_score: Callable[[float, float, float], float]
    constant_score: Callable[[Array], float] | None
    cell_score: Callable[[Overall, float, float, float], tuple[float, float, float]]
    score_unit: Callable[[Overall, float], float]
    block_evidence: Callable[[Prior, float, float, float], float]
    posterior: Callable[[Prior, float, float, float], Posterior]
    sampler: Callable[..., Any] | None
    link: Link
    dispersion: Dispersion | None
    quantile_residual: Callable[[Array, Array, Any, Array], Array]
    draw_cell: Callable[[Any, float, float], float]

    @property
    def has_own_variance(self) -> bool:
        return self.variance is None


@inner
def smoothed_mean(overall: Overall, count: float, first: float) -> float:
    return (first + PRIOR_CELLS * overall.mean) / (count + PRIOR_CELLS)


@inner
def plain_unit(overall: Overall, scale: float) -> float:
    """The `score_unit` of a family whose `cell_score` is a log-likelihood as it stands."""
    return 1.0
