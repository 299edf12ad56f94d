"""Zeros and ones, with a probability for each block."""

import math
from typing import Any

import numpy as np

from ..blocks.moments import x_log_x
from ..machine.jit import Array, inner
from ..random.counts import count_sampler
from ._family import PRIOR_CELLS, Family, Overall, Support, plain_unit, randomised_quantiles
from ._links import LOGIT


@inner
def _block_score(mean: float, variance: float, least_variance: float) -> float:
    return x_log_x(mean) + x_log_x(1 - mean)


@inner
def _cell_score(
    overall: Overall, count: float, first: float, second: float
) -> tuple[float, float, float]:
    ones = max(first, 0.0) + PRIOR_CELLS * overall.mean
    zeros = (count - first) + PRIOR_CELLS * (1 - overall.mean)
    return math.log(zeros / (count + PRIOR_CELLS)), math.log(ones / zeros), 0.0


def _quantile_residual(values: Array, means: Array, scale: Any, uniforms: Array) -> Array:
    return randomised_quantiles(values, means, 1 - means, lambda _, p: (1 - p, p), uniforms)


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
    sampler=lambda means: count_sampler(means, lambda mean: np.array([1 - mean, 1.0])),
    link=LOGIT,
    dispersion=None,
    quantile_residual=_quantile_residual,
    draw_cell=_draw_cell,
)
