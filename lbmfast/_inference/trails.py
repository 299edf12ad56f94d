"""The record of a search: as Python keeps it on the way, and as the array that users get."""

import math
from collections.abc import Callable

import numpy as np

from .._kernels.calibrations import Verdict
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair, list_pairs
from .._model.blocks import Blocks
from .._runtime.threads import ThreadPool
from .calibrations import pvalues_of
from .results import GofResult


def trail_array(limits: Pair, columns: dict[str, Array]) -> Array:
    """The first pairs in the order of the search, with a value of each column for each."""
    count = len(next(iter(columns.values())))
    pairs = np.empty((2, count), np.int64)
    list_pairs(limits, pairs)
    columns = {"row_clusters": pairs[0], "column_clusters": pairs[1]} | columns
    trail = np.empty(count, [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        trail[name] = column
    return trail


def trail_of_tests(limits: Pair, verdicts: Array) -> Array:
    """`verdicts` has the fields of a `Verdict` in each row."""
    return trail_array(limits, {"statistic": verdicts[:, 1], "pvalue": pvalues_of(verdicts)})


def trail_of_scores(name: str, scores: Array, constant: float) -> Array:
    """The pairs that were scored: the others hold minus infinity."""
    trail = trail_array(scores.shape, {name: np.empty(scores.size)})
    trail[name] = scores[trail["row_clusters"] - 1, trail["column_clusters"] - 1] + constant
    return trail[trail[name] > -math.inf]


class Trail:
    """Hears of each pair, and keeps what a selection will need of them.

    `closest` is the accepted test or else the nearest, unless there is no `make_result`. `best`
    has the best score. It is kept, not fitted again, since a user's clusterer may be random.
    """

    def __init__(
        self,
        pool: ThreadPool,
        show: Callable[[Pair], None] | None = None,
        make_result: Callable[[Blocks, Verdict], GofResult] | None = None,
    ) -> None:
        self.pool, self.show, self.make_result = pool, show, make_result
        self.verdicts: list[Verdict] = []
        self.closest: tuple[GofResult, Blocks] | None = None
        self.best: Blocks | None = None
        self._nearest, self._best_score = (True, math.inf, math.inf), -math.inf

    def announce(self, K: int, H: int) -> bool:
        self.pool.check()
        if self.show is not None:
            self.show((int(K), int(H)))
        return True

    def record_test(self, blocks: Blocks, verdict: Verdict) -> None:
        # Without a p-value it is the Tracy-Widom law's, which falls as the statistic rises.
        pvalue = 0.0 if math.isnan(verdict.pvalue) else verdict.pvalue
        distance = verdict.rejected, -pvalue, verdict.statistic
        if self.make_result is not None and distance < self._nearest:
            self._nearest, self.closest = distance, (self.make_result(blocks, verdict), blocks)
        self.verdicts.append(verdict)

    def record_score(self, blocks: Blocks, score: float) -> None:
        if score > self._best_score:
            self._best_score, self.best = score, blocks

    def of_tests(self, limits: Pair) -> Array:
        return trail_of_tests(limits, np.array(self.verdicts, np.float64))
