"""The variational bound on the evidence, from a side's table of totals.

Given the memberships, the best law of each block's parameters is its conjugate posterior. The
bound is then the blocks' marginal likelihoods, plus those of the clusters' sizes, plus the
memberships' entropy.
"""

import math
from typing import NamedTuple

from ..compiler.jit import Pointer, inner
from ..families._family import Prior
from ..families._gamma import digamma, log_gamma
from ..families._registry import block_evidence, posterior
from ..simd.vectors import advanced
from .statistics import COUNT, FIRST, SECOND

# Cluster weights are Dirichlet with this parameter. With 1, chance would pay for tiny clusters
# (Keribin, Brault, Celeux and Govaert, 2015).
CONCENTRATION = 4.0
# The places of a prior's fields in memory. Those from STRENGTH on are chosen by the bound.
MEAN, DISPERSION, STRENGTH, VARIANCE, FREEDOM = range(5)
_LEAST = 1e-8
_PROBE, _LONGEST_STEP, _MOST_STEPS = 0.25, 3.0, 6


class BlockLaw(NamedTuple):
    """A family's code, how many `statistics` it reads, and the `strongest` prior, in cells.

    A prior without that limit could make all blocks equal, and a needless cluster free. If the
    variance is `pooled`, the prior leaves blocks no room for their own.
    """

    family: int
    statistics: int
    strongest: float
    pooled: bool


@inner
def read_prior(at: Pointer) -> Prior:
    return Prior(at[MEAN], at[DISPERSION], at[STRENGTH], at[VARIANCE], at[FREEDOM])


@inner
def block_sums(law: BlockLaw, block: Pointer) -> tuple[float, float, float]:
    return block[COUNT], block[FIRST], block[SECOND] if law.statistics > SECOND else 0.0


@inner
def centre_prior(law: BlockLaw, block: Pointer, prior: Pointer) -> None:
    """Give the prior a block's moments, and the greatest strength."""
    count, first, second = block_sums(law, block)
    mean = first / count if count > 0 else 0.0
    prior[MEAN] = mean if law.statistics > SECOND else max(mean, _LEAST**2)
    prior[VARIANCE] = max(second / count - mean**2, _LEAST) if count > 0 else 1.0
    prior[STRENGTH], prior[FREEDOM] = (
        law.strongest,
        100 * count + 1 if law.pooled else law.strongest,
    )


@inner
def blocks_evidence(
    law: BlockLaw, prior_at: Pointer, totals: Pointer, clusters: int, features: int
) -> float:
    prior, result = read_prior(prior_at), 0.0
    empty = block_evidence(law.family, prior, 0.0, 0.0, 0.0)
    for k in range(clusters):
        for f in range(0, features, law.statistics):
            count, first, second = block_sums(law, advanced(totals, k * (features + 1) + f))
            result += block_evidence(law.family, prior, count, first, second) - empty
    return result


@inner
def size_evidence(size: float) -> float:
    return log_gamma(CONCENTRATION + size) - log_gamma(CONCENTRATION)


@inner
def count_evidence(clusters: int, size: int) -> float:
    """The rest of the sizes' evidence, plus log K! for the ways to number one partition."""
    mass = CONCENTRATION * clusters
    return log_gamma(mass) - log_gamma(mass + size) + log_gamma(clusters + 1.0)


@inner
def sizes_evidence(totals: Pointer, clusters: int, features: int) -> float:
    result = 0.0
    for k in range(clusters):
        result += size_evidence(totals[k * (features + 1) + features])
    return result


@inner
def write_rule(
    law: BlockLaw, prior_at: Pointer, totals: Pointer, clusters: int, features: int, rule: Pointer
) -> None:
    """Overwrite the table `rule` with the coefficient of each feature in each cluster's score."""
    prior = read_prior(prior_at)
    for k in range(clusters):
        sums, row = advanced(totals, k * (features + 1)), advanced(rule, k * (features + 1))
        for f in range(0, features, law.statistics):
            count, first, second = block_sums(law, advanced(sums, f))
            block = posterior(law.family, prior, count, first, second)
            row[f + COUNT], row[f + FIRST] = block.constant, block.linear
            if law.statistics > SECOND:
                row[f + SECOND] = block.square
        row[features] = digamma(CONCENTRATION + sums[features])


@inner
def tune_prior(
    law: BlockLaw, prior: Pointer, totals: Pointer, clusters: int, features: int
) -> float:
    """Move the prior's free fields towards the largest `blocks_evidence`, and return that.

    In a field x the evidence is close to ``a log(x) - b x``, whose peak three values give.
    """
    best = blocks_evidence(law, prior, totals, clusters, features)
    last = STRENGTH if law.statistics <= SECOND else VARIANCE if law.pooled else FREEDOM
    for field in range(STRENGTH, last + 1):
        most = math.inf if field == VARIANCE else law.strongest
        for _ in range(_MOST_STEPS):
            start = prior[field]
            prior[field] = start * math.exp(_PROBE)
            above = blocks_evidence(law, prior, totals, clusters, features)
            prior[field] = start * math.exp(-_PROBE)
            below = blocks_evidence(law, prior, totals, clusters, features)
            slope, bend = (above - below) / (2 * _PROBE), (2 * best - above - below) / _PROBE**2
            step = math.log(max(1 + slope / bend, 0.2)) if bend > 0 else math.copysign(2.0, slope)
            prior[field] = max(min(start * math.exp(min(step, _LONGEST_STEP)), most), _LEAST)
            if abs(slope * math.log(prior[field] / start)) < 0.02:
                prior[field] = start
                break
            value = blocks_evidence(law, prior, totals, clusters, features)
            if not value > best:
                prior[field] = start
                break
            best = value
            if abs(step) < 0.7:
                break
    return best
