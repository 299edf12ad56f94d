"""The searches over cluster numbers: the sequential test, and the largest ICL."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from .._clustering.clusterers import Ward, make_clusterer
from .._data.family import family_of
from .._data.matrix import Matrix
from .._kernels.machine.jit import Array
from .._kernels.rules import best_pair, list_pairs, next_pair
from .._runtime.threads import ThreadPool
from .blocks import Blocks, BlockSource, measure_blocks
from .likelihood import constant_term, cut_scores, partition_score
from .results import Selection
from .settings import Settings
from .tester import Tester

Pair = tuple[int, int]
_PAIR_FIELDS = [("row_clusters", np.int64), ("column_clusters", np.int64)]
_TEST_TRAIL = np.dtype([*_PAIR_FIELDS, ("statistic", np.float64), ("pvalue", np.float64)])
_ICL_TRAIL = np.dtype([*_PAIR_FIELDS, ("icl", np.float64)])


class Search:
    """One matrix, clustered once, ready for either criterion."""

    def __init__(self, matrix: Matrix, settings: Settings, key: int, pool: ThreadPool) -> None:
        self.matrix, self.settings, self.pool = matrix, settings, pool
        self.family = family_of(matrix, settings.family)
        self.limits = settings.limits(matrix.effective_shape)
        self.tester = Tester(matrix, settings, key, pool)
        self.clusterer = make_clusterer(settings.clusterer, matrix, pool)
        self.source = BlockSource(matrix, self.clusterer, self.limits)

    def pairs(self) -> Iterator[Pair]:
        """Every pair within the limits, in the paper's order."""
        pair = (1, 1)
        while pair[0]:
            self.pool.check()
            yield pair
            pair = next_pair(*pair, self.limits)

    def select(self, pairs: Iterable[Pair]) -> tuple[Selection, Blocks]:
        """The selection, and the blocks of its closest test. `pairs` wraps the method `pairs`."""
        return self._by_test(pairs) if self.settings.criterion == "test" else self._by_icl(pairs)

    def decide(self) -> Pair:
        """The pair that `select` chooses, or (0, 0), without the evidence."""
        if self.settings.criterion == "icl":
            return best_pair(self._scores(self.pairs()))
        rejects, blocks = self.tester.rejects, self.source.blocks
        return next((pair for pair in self.pairs() if not rejects(blocks(*pair))), (0, 0))

    def _by_test(self, pairs: Iterable[Pair]) -> tuple[Selection, Blocks]:
        trail, nearest = [], (math.inf, math.inf)
        for pair in pairs:
            blocks = self.source.blocks(*pair)
            result = self.tester.test(blocks)
            trail.append((*pair, result.statistic, result.pvalue))
            if not result.rejected:
                return Selection(pair, result.fit, result, np.array(trail, _TEST_TRAIL)), blocks
            if (distance := (-result.log_pvalue, result.statistic)) < nearest:
                nearest, closest, closest_blocks = distance, result, blocks
        return Selection(None, None, closest, np.array(trail, _TEST_TRAIL)), closest_blocks

    def _by_icl(self, pairs: Iterable[Pair]) -> tuple[Selection, Blocks]:
        scores = self._scores(pairs)
        order, trail = np.empty((2, scores.size), np.int64), np.empty(scores.size, _ICL_TRAIL)
        list_pairs(self.limits, order)
        trail["row_clusters"], trail["column_clusters"] = order
        trail["icl"] = scores[order[0] - 1, order[1] - 1] + constant_term(self.matrix, self.family)
        pair = best_pair(scores)
        blocks = measure_blocks(self.matrix, self._labels_of_best or self.clusterer.labels(*pair))
        result = self.tester.test(blocks)
        return Selection(pair, result.fit, result, trail), blocks

    def _scores(self, pairs: Iterable[Pair]) -> Array:
        # A user's clusterer may be random, so the labels that won are kept, not asked for again.
        self._labels_of_best: tuple[Array, Array] | None = None
        if isinstance(self.clusterer, Ward):
            return cut_scores(self.matrix, self.clusterer, self.limits, self.family)
        scores, best = np.empty(self.limits), -math.inf
        for K, H in pairs:
            blocks = self.source.blocks(K, H)
            score = scores[K - 1, H - 1] = partition_score(blocks, self.family)
            if score > best:
                best, self._labels_of_best = score, blocks.model.blocks[:2]
        return scores
