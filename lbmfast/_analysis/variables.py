"""The search of a table of variables: latent classes of rows, and groups of variables."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._clustering.memberships import Partition
from .._clustering.mixed.clusterer import MixedClusterer
from .._data.kinds import looked_up
from .._data.labels import Labels
from .._inference.pipeline import Pipeline
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair
from .._model.fit import BlockFit
from .._model.mixed.factors import factor_means
from .._model.mixed.scales import extents, moments
from .._model.mixed.table import MOST_CATEGORIES, VariableMatrix, level_numbers, members_of
from .._runtime.threads import ThreadPool
from .markers import effect_sizes, means_in_and_out, ranked
from .search import Request, Search

# A step of the evidence ends its steep part if no later step is within this factor of any so far.
_CLIFF = 4.0
# The steps up to the peak are all of one sort if none is below this share of their mean.
_EVEN = 1 / 7
# An overview has at least this share of the evidence.
_OVERVIEW_SHARE = 0.6
# A tenth of the cells is hidden at a time, until so many have been, or until the classes or the
# factors lead by so many standard errors.
_FOLDS, _ENOUGH_HIDDEN, _CLEAR_LEAD = 10, 2**14, 3.5
# The factor model is tried with this many ranks.
_RANKS = 3


def table_search(request: Request, key: int, pool: ThreadPool) -> Search:
    return _TableSearch(
        request, Pipeline(request.matrix, request.settings, key, pool), None, request.reasons
    )


@dataclass(eq=False)
class _TableSearch(Search):
    """The two sides are found apart, so fixing one leaves the other as it would have been."""

    def run(self, show: Callable[[str], None]) -> None:
        (K, H), (rows, columns) = self.request.numbers, self.request.labels
        for pair, evidence in self._clusterer.search(self.pipeline.limits):
            H = H or pair[1]
            self.trail[pair[0], H] = evidence
            show(f"Fitted {pair[0], H}")
        self.answer = self.finest = self.at(max(self.trail, key=self.trail.__getitem__))
        count = K or number_of_classes(np.array([*self.trail.values()]), self._clusterer.silhouette)
        self.is_overview = K is None and count < self.finest.pair[0]
        if rows is not None:
            self.answer = Partition((rows, self.finest.labels[1]), (None, None), is_posterior=False)
        elif count != self.finest.pair[0]:
            self.answer = self.at((count, self.finest.pair[1]))
        if columns is not None:
            self.answer = self.answer._replace(labels=(self.answer.labels[0], columns))

    def at(self, pair: Pair) -> Partition:
        return Partition(self._clusterer.labels(*pair), self._clusterer.memberships(*pair))

    def is_gradient(self) -> bool:
        """Whether factors predict hidden cells better than classes, by over one standard error.

        A strong component, such as size, keeps weaker ones out of `rank`, so more are tried too.
        """
        if not self.rank():
            return False
        classes, K = self._clusterer.classes, self.finest.pair[0]
        scores = self._clusterer.model.scores(self.finest.labels[1]).values[classes.sample]
        seen, gains = ~np.isnan(scores), np.zeros((_RANKS, len(scores)))
        for hidden in _folds(scores):
            visible = seen & ~hidden
            centred = scores - scores.sum(axis=0, where=visible) / visible.sum(axis=0).clip(1)
            by_classes = _class_means(centred, visible, classes.memberships_without(K, hidden))
            for more in range(_RANKS):
                by_factors = factor_means(centred, visible, self.rank() + more)
                gained = (centred - by_classes) ** 2 - (centred - by_factors) ** 2
                gains[more] += gained.sum(axis=1, where=hidden & seen)
            best = max(gains, key=np.sum)
            if abs(best.sum()) > _CLEAR_LEAD * np.linalg.norm(best):
                break
        return bool(best.sum() > np.linalg.norm(best))

    def rank(self) -> int:
        return self._clusterer.model.points.components.rank

    def explained(self, fit: BlockFit) -> float:
        """The mean share of a variable's variance that lies between the row clusters."""
        points = self._clusterer.model.points
        counts, means, _ = moments(points.overall, members_of(fit.row_labels))
        between, total = (
            np.bincount(points.owners, squares.sum(axis=1))
            for squares in (counts * means**2, points.overall**2)
        )
        return float(np.sum(between / total.clip(1e-9)) / max(np.count_nonzero(total), 1))

    def markers(self, labels: Labels) -> Array:
        """Numbers and words mark row clusters, and rows with extreme scores column clusters."""
        model = self._clusterer.model
        features, items, levels = _numbers_and_words(model.matrix)
        sizes, inside, outside = _contrasts(features, labels[0])
        # Of two words, the one that a cluster lacks says nothing more.
        sizes[(np.bincount(items)[items, None] == 2) & (sizes < 0)] = 0
        of_columns = ranked(1, *_contrasts(model.scores(labels[1]).values, labels[1]))
        return np.concatenate([ranked(0, sizes, inside, outside, items, levels), of_columns])

    @property
    def _clusterer(self) -> MixedClusterer:
        assert self.pipeline.mixed is not None
        return self.pipeline.mixed


def number_of_classes(evidence: Array, silhouette: Callable[[int], float]) -> int:
    """K of the answer, from the evidence of 1, 2, 3 ... classes.

    Each true class adds much evidence, and one more adds next to none. Where the curve has no such
    corner, the later classes only slice the earlier ones, and the answer is an overview.
    """
    steps, peak = np.diff(evidence), int(evidence.argmax()) + 1
    if peak == 1 or (
        peak < evidence.size and steps[: peak - 1].min() > _EVEN * steps[: peak - 1].mean()
    ):
        return peak
    for K in range(min(peak, steps.size), 1, -1):
        if steps[: K - 1].min() > _CLIFF * np.abs(steps[K - 1 :]).max():
            return K
    enough = int(np.argmax(evidence >= _OVERVIEW_SHARE * evidence.max())) + 1
    return max(enough, max(range(2, peak + 1), key=silhouette))


def _folds(scores: Array) -> list[Array]:
    """Masks of the cells to hide. Columns get theirs by their kurtosis, and not by their place."""
    places = np.argsort(np.argsort(np.nansum(scores**4, axis=0).round(4), kind="stable"))
    folds = np.random.default_rng(0).integers(_FOLDS, size=scores.shape)[:, places]
    count = min(_FOLDS, math.ceil(_FOLDS * _ENOUGH_HIDDEN / scores.size))
    return [folds == fold for fold in range(count)]


def _class_means(scores: Array, visible: Array, members: Array) -> Array:
    """Each cell's posterior mean. A priori, the classes' means spread as the column does."""
    counts, means, variances = moments(np.where(visible, scores, np.nan).T, members)
    noise = np.average(variances, axis=1, weights=counts + 1e-9, keepdims=True)
    return members.T @ (means * counts / (counts + noise + 1e-9)).T


def _numbers_and_words(table: VariableMatrix) -> tuple[Array, Array, Array]:
    """A feature for each variable of numbers and for each word, with its column and its level."""
    features, items, levels = [], [], []
    for j, column in enumerate(table.columns):
        words = table.levels[j]
        if (numbers := level_numbers(table.kinds[j], words)) is not None:
            column, words = looked_up(column, numbers), None
        counts = np.bincount(column[column == column].astype(np.intp)) if words else np.zeros(0)
        for level in np.argsort(-counts, kind="stable")[:MOST_CATEGORIES] if words else [-1]:
            features.append((column == level) + 0 * column if words else column)
            items.append(j)
            levels.append(level)
    return np.array(features), np.array(items), np.array(levels)


def _contrasts(features: Array, labels: Array) -> tuple[Array, Array, Array]:
    """Each feature's effect size for each cluster, and its means inside and outside it."""
    members, (least, ranges) = members_of(labels).T, extents(features)
    positions, counts = np.nan_to_num((features - least) / ranges), (features == features) @ members
    sums = positions @ members
    inside, outside = (least + ranges * means for means in means_in_and_out(sums, counts))
    return effect_sizes(sums, np.sum(positions**2, axis=1), counts), inside, outside
