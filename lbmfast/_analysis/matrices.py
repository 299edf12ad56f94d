"""The search of a matrix whose cells all measure one thing, such as counts or intensities."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._clustering.components import Residuals, leading_components, rank_of_cells
from .._clustering.memberships import Partition
from .._clustering.overview import Points, view_of
from .._clustering.variational.fitter import Variational
from .._clustering.variational.path import PILOT
from .._clustering.variational.preparation import stored_by_content
from .._data.labels import Labels
from .._data.summaries import SUMMARY_CELLS, summary_of
from .._inference.choices import choose
from .._inference.pipeline import Pipeline
from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._kernels.rules import Pair
from .._model.effects.fit import Effects
from .._model.effects.margins import Margins
from .._model.estimates import block_fit
from .._model.fit import BlockFit
from .._reports.analysis import MOST_COMPONENTS
from .._runtime.threads import ThreadPool
from .gradient import LEAST_LEAD, low_rank_lead
from .markers import matrix_markers
from .reasons import reasons_for
from .search import Request, Search

Show = Callable[[str], None]
# The steps without more evidence that end the walk. In real data it often rises after a plateau.
_PATIENCE = 2
# Each rung of the ladder has this many times the clusters of the one before, and is refined for so
# many rounds. The best is then refined to the end.
_RISE, _FEW_ROUNDS, _MANY_ROUNDS = 1.5, 2, 10
# With so many clusters on a side, a fit may be no more than an approximation.
_DOZEN = 12
# Clusters overlap if the average member belongs to its own with less than this probability.
_SURE = 0.9
# A step adds little if it brings less than this share of the evidence.
_LITTLE = 0.04


def matrix_search(request: Request, key: int, pool: ThreadPool) -> Search:
    matrix, settings = stored_by_content(request.matrix), request.settings
    choice = choose(matrix, settings.family, settings.effects, request.transform, pool)
    transform = choice.transform_for(matrix)
    matrix = stored_by_content(transform.apply(matrix)) if transform else matrix
    picked = replace(settings, family=FAMILY_NAMES[choice.law.family], effects=choice.effects)
    reasons = reasons_for(choice, transform, settings, request.transform)
    return _MatrixSearch(request, Pipeline(matrix, picked, key, pool), transform, reasons)


def _next_rung(pair: Pair, rises: tuple[bool, bool], limits: Pair) -> Pair:
    K, H = (
        min(math.ceil(count * _RISE), limit) if rise else count
        for count, rise, limit in zip(pair, rises, limits, strict=True)
    )
    return K, H


@dataclass(eq=False)
class _MatrixSearch(Search):
    """The variational clusterer walks to the most evidence, a split at a time.

    On a large matrix, a ladder of fits from the leading components comes first. Real data mostly
    show there that they need dozens of clusters, and are then spared the walk.
    """

    _has_walked: bool = False

    def run(self, show: Show) -> None:
        if math.prod(self.pipeline.model.matrix.effective_shape) > SUMMARY_CELLS:
            self._climb(show)
            is_approximate = max(self.finest.pair) >= _DOZEN and self._is_doubtful()
            self.is_overview = self._is_at_limit() or is_approximate
        if not self.is_overview:
            self.finest = self._walk(show)
            self.is_overview = self._is_at_limit() or (self._adds_little() and self._is_doubtful())
        self.answer = self._answer()
        if self.answer.pair == self.finest.pair and all(x is None for x in self.request.labels):
            self.answer, self.is_overview = self.finest, False

    def at(self, pair: Pair) -> Partition:
        if self._has_walked and not self.is_overview:
            return self._walked(pair)
        rows, columns = (self._polished(axis, pair[axis]) for axis in range(2))
        labels, memberships = (rows[0], columns[0]), (rows[1], columns[1])
        return Partition(labels, memberships, is_posterior=False)

    def is_gradient(self) -> bool:
        return self._lead > LEAST_LEAD

    def rank(self) -> int:
        return self._rank

    def markers(self, labels: Labels) -> Array:
        model = self.pipeline.model
        given = Margins(self.request.matrix, model.pool)
        markers = matrix_markers(given, self._views, labels, model.matrix)
        markers["effect_size"] *= np.sign(self.transform.unit) if self.transform else 1
        return markers

    def evidence_of(self, labels: Labels) -> float:
        return self._fitter.evidence_of(labels)

    def estimates(self, labels: Labels) -> BlockFit:
        model = self.pipeline.model
        blocks = model.blocks(labels)
        if not any(model.sides):
            return block_fit(blocks)
        # Effects hardly depend on the dispersion, whose fit would take most of the time.
        moments, held = (blocks.counts, blocks.means), self._fitter.dispersion
        effects = Effects(model.margins, labels, moments, model.family, model.sides, held, True)
        return block_fit(blocks, effects)

    def explained(self, fit: BlockFit) -> float:
        if any(self.pipeline.model.sides):
            return self._fitter.explained((fit.row_labels, fit.column_labels))
        return super().explained(fit)

    def _climb(self, show: Show) -> None:
        """Fit ever more clusters while the evidence rises: on both sides, and then on each."""
        self._improves(self._start((1, 1)), 1, show)
        for rises in (True, True), (True, False), (False, True):
            pair, spare = self.finest.pair, all(rises)  # Blocks can take two rungs to show.
            while (higher := _next_rung(pair, rises, self.pipeline.limits)) != pair:
                if not self._improves(self._start(pair := higher), _FEW_ROUNDS, show):
                    if not spare or max(pair) >= _DOZEN:
                        break
                    spare = False
            if max(self.finest.pair) < _DOZEN / 2:  # The walk will follow in any case.
                return
        self._improves(self.finest.labels, _MANY_ROUNDS, show)

    def _improves(self, start: Labels, rounds: int, show: Show) -> bool:
        """Fit one rung of the ladder, and keep it if it is the best so far."""
        fit, evidence = self._ladder.full_fit(start, rounds)
        if is_best := evidence > max(self.trail.values(), default=-math.inf):
            self.finest = fit
        self.trail[fit.pair] = max(evidence, self.trail.get(fit.pair, -math.inf))
        show(f"Fitted {fit.pair}")
        return is_best

    def _walk(self, show: Show) -> Partition:
        self.trail, self._has_walked = {}, True
        for of_ladder in "_lead", "_ladder":  # The one is out of date, and the other is large.
            vars(self).pop(of_ladder, None)
        for pair, evidence in self._fitter.search(self.pipeline.limits, _PATIENCE):
            self.trail[pair] = evidence
            show(f"Fitted {pair}")
        return self._walked(max(sorted(self.trail, key=sum), key=self.trail.__getitem__))

    def _walked(self, pair: Pair) -> Partition:
        return Partition(self._fitter.labels(*pair), self._fitter.memberships(*pair))

    def _is_at_limit(self) -> bool:
        """Whether the finest fit has so many clusters, and stops only because it must."""
        shape = self.pipeline.model.matrix.effective_shape
        sides = zip(self.finest.pair, self.pipeline.limits, shape, strict=True)
        return any(_DOZEN <= count == limit < size for count, limit, size in sides)

    def _is_doubtful(self) -> bool:
        """Whether the finest blocks may only approximate the matrix.

        They may if a low-rank model is ahead of them. Where a side has many clusters, they also may
        if these overlap, or if the other side's are too few for the components.
        """
        sides = (side for side in self.finest.memberships if side is not None)
        many = [side.max(axis=1).mean() for side in sides if side.shape[1] >= _DOZEN]
        if many and (min(many) < _SURE or self._rank > min(self.finest.pair)):
            return True
        return self._lead > 0

    def _adds_little(self) -> bool:
        """Whether the last step to the finest fit brought only a small share of the evidence."""
        most, pair = self.trail[self.finest.pair], self.finest.pair
        fewer = [value for other, value in self.trail.items() if sum(other) < sum(pair)]
        return bool(fewer) and most - max(fewer) < _LITTLE * most

    def _answer(self) -> Partition:
        request = self.request
        rows, columns = request.labels
        if rows is not None and columns is not None:
            return Partition((rows, columns), (None, None))
        if rows is not None or columns is not None:
            return self._beside_labels(int(rows is not None))
        K, H = (
            request.numbers[axis]
            or (self._points[axis].clearest(found) if self.is_overview else found)
            for axis, found in enumerate(self.finest.pair)
        )
        return self.at((K, H))

    def _polished(self, axis: int, count: int) -> tuple[Array, Array | None]:
        """One side of an overview: k-means, and then one turn at the cells' own likelihood."""
        found, (rows, columns) = self._points[axis].partition(count)[0], self.finest.labels
        fit = self._fitter.refined((rows, found) if axis else (found, columns), 1)
        return fit.labels[axis], fit.memberships[axis]

    def _beside_labels(self, axis: int) -> Partition:
        """Cluster one side by its means in the given clusters of the other."""
        model, given = self.pipeline.model, self.request.labels[1 - axis]
        assert given is not None
        members = np.eye(given.max() + 1)[given] / np.sqrt(np.bincount(given))
        points = self._as_points([self._views[axis] @ members], axis)

        def partition(count: int) -> Partition:
            labels, memberships = points.partition(count)
            if axis:
                return Partition((given, labels), (None, memberships), is_posterior=False)
            return Partition((labels, given), (memberships, None), is_posterior=False)

        if count := self.request.numbers[axis]:
            return partition(count)
        evidence = [self.evidence_of(partition(1).labels)]
        for count in range(2, self.pipeline.limits[axis] + 1):
            model.pool.check()
            evidence.append(self.evidence_of(partition(count).labels))
            if np.argmax(evidence) < count - _PATIENCE:
                break
        best = int(np.argmax(evidence))
        if best and evidence[best] - max(evidence[:best]) < _LITTLE * evidence[best]:
            return partition(points.clearest(best + 1))
        return partition(best + 1)

    def _start(self, pair: Pair) -> Labels:
        return self._starts[0].rough_labels(pair[0]), self._starts[1].rough_labels(pair[1])

    @property
    def _fitter(self) -> Variational:
        """The one on whose scale the trail's evidence stands."""
        return self._walker if self._has_walked else self._ladder

    @cached_property
    def _walker(self) -> Variational:
        model = self.pipeline.model
        return Variational(model.matrix, model.family, model.sides, model.pool, any_unit=True)

    @cached_property
    def _ladder(self) -> Variational:
        model, (n, p) = self.pipeline.model, self.pipeline.model.matrix.effective_shape
        pilot = self._start((min(PILOT, n), min(PILOT, p)))
        return Variational(
            model.matrix, model.family, model.sides, model.pool, pilot, any_unit=True
        )

    @cached_property
    def _views(self) -> list[Residuals]:
        model = self.pipeline.model
        return [view_of(model.margins, model.family, model.sides, axis) for axis in range(2)]

    @cached_property
    def _scores(self) -> list[Array]:
        """Each side's places along its components above the noise."""
        sides = (leading_components(view, max(self._rank, 1)) for view in self._views)
        return [side.rows * side.values for side in sides]

    @cached_property
    def _starts(self) -> list[Points]:
        return [self._as_points([scores], axis) for axis, scores in enumerate(self._scores)]

    @cached_property
    def _points(self) -> list[Points]:
        """The overview sees each side through its components, and through the finest clusters."""
        views = zip(self._scores, self._fitter.profiles(self.finest.labels), strict=True)
        return [self._as_points(list(both), axis, True) for axis, both in enumerate(views)]

    def _as_points(self, views: list[Array], axis: int, by_direction: bool = False) -> Points:
        model = self.pipeline.model
        by_direction |= model.sides[axis]
        return Points(views, model.matrix.observed[axis] > 0, by_direction, model.pool)

    @cached_property
    def _rank(self) -> int:
        model = self.pipeline.model
        return rank_of_cells(model.margins, model.family, model.sides, MOST_COMPONENTS)

    @cached_property
    def _lead(self) -> float:
        if not self._rank:
            return 0.0
        model = self.pipeline.model
        rows, columns = summary_of(model.matrix)
        labels = self.finest.labels[0][rows], self.finest.labels[1][columns]
        return low_rank_lead(self._fitter.part(rows, columns), labels, self._rank, model.pool)
