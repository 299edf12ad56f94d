"""The record of a search: as it is kept on the way, and as the array that users get."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from .._calibration.outcome import Outcome
from .._data.labels import Labels
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair, best_pair, list_pairs
from .._runtime.memory import require_memory
from .._runtime.messages import Message, Option
from .._tracy_widom.pvalues import log_pvalues

# Hears of each pair before it is tried. It may raise an exception to end the search.
Announce = Callable[[Pair], None]


class PvalueTrail:
    """Keeps each test's figures, and the `closest` test: the one accepted, or else the nearest."""

    def __init__(self, limits: Pair, announce: Announce) -> None:
        self.limits, self.announce = limits, announce
        self.closest: Outcome | None = None
        self._figures: list[tuple[float, float | None]] = []
        self._pairs: list[Pair] = []
        self._least_distance = True, math.inf, math.inf

    def record(self, outcome: Outcome) -> None:
        # The Tracy-Widom law's p-value falls as the statistic rises, so it need not be computed.
        distance = outcome.rejected, -(outcome.resampled_pvalue or 0.0), outcome.statistic
        if distance < self._least_distance:
            self._least_distance, self.closest = distance, outcome
        pvalue = outcome.resampled_pvalue if outcome.tails == 1 else outcome.pvalue_and_log()[0]
        self._figures.append((outcome.statistic, pvalue))
        self._pairs.append(outcome.fitted.blocks.pair)

    def as_array(self) -> Array:
        trail = trail_of_tests(self.limits, *np.array(self._figures, np.float64).T)
        trail["row_clusters"], trail["column_clusters"] = np.array(self._pairs).T
        return trail


class ScoreTrail:
    """`scores` has the pair (K, H) at ``[K - 1, H - 1]``, and minus infinity until it is scored.

    The best labels are kept, and not asked for again, since a user's clusterer may be random.
    """

    def __init__(self, limits: Pair, announce: Announce) -> None:
        advice = Message("Lower ", Option("max_clusters"), ".")
        require_memory(128 * math.prod(limits), f"Scoring the pairs up to {limits}", advice)
        self.announce, self.scores = announce, np.full(limits, -np.inf)
        self.best_labels: Labels | None = None
        self._best_score = -math.inf

    @property
    def has_scores(self) -> bool:
        return self._best_score > -math.inf

    @property
    def best_pair(self) -> Pair:
        return best_pair(self.scores)

    def record(self, pair: Pair, score: float, labels: Labels | None = None) -> None:
        if score > self._best_score:
            self._best_score, self.best_labels = score, labels
        self.scores[pair[0] - 1, pair[1] - 1] = score


def trail_of_tests(limits: Pair, statistics: Array, resampled: Array | None = None) -> Array:
    """The first pairs in the search's order. P-values are Tracy-Widom's if not `resampled`."""
    trail = _first_pairs(limits, statistics.size, "statistic", "pvalue")
    trail["statistic"], trail["pvalue"] = statistics, np.exp(log_pvalues(statistics.copy()))
    if resampled is not None:
        np.copyto(trail["pvalue"], resampled, where=~np.isnan(resampled))
    return trail


def trail_of_scores(criterion: str, scores: Array) -> Array:
    """The pairs that were scored, in the search's order. `scores` is as in `ScoreTrail`."""
    trail = _first_pairs(scores.shape, scores.size, criterion)
    trail[criterion] = scores[trail["row_clusters"] - 1, trail["column_clusters"] - 1]
    return trail[trail[criterion] > -math.inf]


def _first_pairs(limits: Pair, count: int, *figures: str) -> Array:
    """A trail of the first pairs in the search's order, whose `figures` are yet to be filled in."""
    trail, pairs = np.empty(count, _record_type(figures)), np.empty((2, count), np.int64)
    list_pairs(limits, pairs)
    trail["row_clusters"], trail["column_clusters"] = pairs[0], pairs[1]
    return trail


@cache
def _record_type(figures: tuple[str, ...]) -> np.dtype[np.void]:
    pair = [("row_clusters", np.int64), ("column_clusters", np.int64)]
    return np.dtype([*pair, *((name, np.float64) for name in figures)])
