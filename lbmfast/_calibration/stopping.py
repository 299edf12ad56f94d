"""Resampling that stops early, with an exact p-value.

A hit is a resample that reaches the observed value. The draws end in one of three ways:

1. The first few have no hit. The model is then rejected, and this is the most extreme outcome.
2. So many hits have come that no rejection is possible: Besag and Clifford's rule (1991).
3. All the resamples are drawn.

The p-value is the chance, for exchangeable values, of an outcome at least as extreme.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache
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

    @property
    def least_pvalue(self) -> float:
        return 1 / (self.first_look + 1)

    def possible_pvalues(self) -> Array:
        """Every p-value that the rule can give, in rising order."""
        most = min(self.hits - 1, self.resamples)
        complete = (self.chance(hits, self.resamples) for hits in range(1, most + 1))
        stopped = (self.chance(self.hits - 1, at) for at in range(self.hits - 1, self.resamples))
        return np.unique([self.least_pvalue, *complete, *stopped])

    def pvalue(self, is_hit: Array) -> float | None:
        """The p-value after the first draws, which are in order. None if more are needed."""
        places = np.flatnonzero(is_hit)
        if is_hit.size >= self.first_look and not is_hit[: self.first_look].any():
            return self.least_pvalue
        if places.size >= self.hits:
            return self.chance(self.hits - 1, int(places[self.hits - 1]))
        return self.chance(places.size, self.resamples) if is_hit.size == self.resamples else None

    def follow(self, hits: Callable[[int, int], Array]) -> float:
        """Draw until the p-value is known. `hits` tells the hits among the draws ``first:last``."""
        is_hit = np.empty(0, bool)
        while (pvalue := self.pvalue(is_hit)) is None:
            last = is_hit.size + self.draws_until_look(is_hit)
            is_hit = np.append(is_hit, hits(is_hit.size, last))
        return pvalue

    def draws_until_look(self, is_hit: Array) -> int:
        """How many more draws to ask for: most of those that a stop should take."""
        drawn, hits = is_hit.size, int(np.count_nonzero(is_hit))
        if self.hits > self.resamples == self.first_look:
            return self.resamples - drawn
        wanted = max(_FEWEST_AT_ONCE, (self.hits - hits) * drawn // (hits + 1))
        return min(wanted, (self.resamples if hits else self.first_look) - drawn)

    def chance(self, hits: int, draws: int) -> float:
        """The probability of at most `hits` hits in `draws`, or of none before the first look.

        The latter without the former needs the observed value to top the first look's, and the
        ``hits + 1`` largest of all to come after it.
        """
        if draws <= self.first_look:
            return (hits + 1) / (draws + 1)
        ranks = np.arange(hits + 1)
        later = float(np.prod((draws - self.first_look - ranks).clip(0) / (draws + 1 - ranks)))
        return (hits + 1) / (draws + 1) + later / (self.first_look + 1)


def full_rule(resamples: int) -> StoppingRule:
    """The rule that never stops early. Its p-value is ``(1 + hits) / (1 + resamples)``."""
    return StoppingRule(resamples, resamples + 1, resamples)


@lru_cache(16)
def early_rule(alpha: float, resamples: int) -> StoppingRule:
    """Its first look is never too early for a rejection at the default level, 0.01."""
    first_look = math.ceil(1 / (_FIRST_SHARE * min(alpha, 0.01))) - 1
    rule = StoppingRule(min(first_look, resamples), 0, resamples)
    return rule._replace(hits=max(hits_to_accept(alpha, rule), _FEWEST_HITS))


@lru_cache(16)
def hits_to_accept(alpha: float, rule: StoppingRule) -> int:
    """The fewest hits among all of the rule's resamples that give a p-value above alpha."""
    count = rule.resamples
    return bisect_right(range(count), alpha, key=lambda hits: rule.chance(hits, count))
