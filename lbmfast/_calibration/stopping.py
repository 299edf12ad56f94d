"""Resampling that stops early, with an exact p-value.

A hit is a resample that reaches the observed value. The draws end in one of three ways:

1. The first few have no hit. The model is then rejected, and this is the most extreme outcome.
2. So many hits have come that no rejection is possible: Besag and Clifford's rule (1991).
3. All the resamples are drawn.

The p-value is the chance, for exchangeable values, of an outcome at least as extreme.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from .._kernels.compiler.jit import Array

# Besag and Clifford's p-value has a relative error of about one over the root of the hits.
_FEWEST_HITS = 5
# Asking for draws costs about as much as making several.
_FEWEST_AT_ONCE = 16
# The share of alpha that the first look spends. With more, rejections are cheaper. With less, more
# of the power of all the resamples is kept.
_FIRST_SHARE = 0.8


class StoppingRule(NamedTuple):
    """Stop after `first_look` draws without a hit, at hit number `hits`, or after `resamples`."""

    first_look: int
    hits: int
    resamples: int

    def pvalue(self, is_hit: Array) -> float | None:
        """For the first draws, in order. None if more are needed."""
        places = np.flatnonzero(is_hit)
        if is_hit.size >= self.first_look and not is_hit[: self.first_look].any():
            return 1 / (self.first_look + 1)
        if places.size >= self.hits:
            return self.chance(self.hits - 1, int(places[self.hits - 1]))
        return self.chance(places.size, self.resamples) if is_hit.size == self.resamples else None

    def draws_until_look(self, is_hit: Array) -> int:
        """How many more draws to ask for: most of those that a stop should take."""
        drawn, hits = is_hit.size, int(np.count_nonzero(is_hit))
        wanted = max(_FEWEST_AT_ONCE, (self.hits - hits) * drawn // (hits + 1))
        return min(wanted, (self.resamples if hits else self.first_look) - drawn)

    def chance(self, hits: int, draws: int) -> float:
        """Of at most so many hits in so many draws, or else of none before the first look.

        The latter without the former needs the observed value to top the first look's, and the
        ``hits + 1`` largest of all to come after it.
        """
        ranks = np.arange(hits + 1)
        later = float(np.prod((draws - self.first_look - ranks).clip(0) / (draws + 1 - ranks)))
        return (hits + 1) / (draws + 1) + later / (self.first_look + 1)


def stopping_rule(alpha: float, resamples: int) -> StoppingRule:
    """The first look is never too early for a rejection at the default level, 0.01."""
    first_look = math.ceil(1 / (_FIRST_SHARE * min(alpha, 0.01))) - 1
    rule = StoppingRule(min(first_look, resamples), 0, resamples)
    too_many = bisect_right(range(resamples), alpha, key=lambda hits: rule.chance(hits, resamples))
    return rule._replace(hits=max(too_many, _FEWEST_HITS))
