"""Zeros and ones, with a probability for each block."""

import math

import numpy as np

from ..blocks.moments import x_log_x
from ..machine.jit import inner
from ..random.counts import count_sampler
from ._family import PRIOR_CELLS, Family, Overall, Support, plain_unit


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
)
