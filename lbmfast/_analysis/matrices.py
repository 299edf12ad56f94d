"""The search of a matrix whose cells all measure one thing, such as counts or intensities."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._clustering.components import Residuals, leading_components, rank_of, residuals_of
from .._clustering.memberships import Partition
from .._clustering.overview import Points, profiles, winsorised
from .._clustering.variational.fitter import Variational
from .._clustering.variational.path import PILOT
from .._clustering.variational.preparation import stored_by_content
from .._data.labels import Labels
from .._data.summaries import summary_of
from .._inference.choices import choose
from .._inference.pipeline import Pipeline
from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES
from .._kernels.rules import Pair
from .._model.effects.margins import Margins
from .._model.estimates import block_fit, effects_of
from .._model.fit import BlockFit
from .._reports.analysis import MOST_COMPONENTS
from .._runtime.threads import ThreadPool
from .gradient import is_gradient
from .markers import matrix_markers
from .reasons import reasons_for
from .search import Request, Search

Show = Callable[[str], None]
# The steps without more evidence that end the walk. In real data it often rises after a plateau.
_PATIENCE = 2
# Each rung of the ladder has this many times the clusters of the one before, and is refined for so
# many rounds. The best is then refined to the end.
_RISE, _FEW_ROUNDS, _MANY_ROUNDS = 1.45, 2, 20
# Where the evidence is still rising at this many clusters, no walk is needed to say so.
_DOZENS = 16
# A step adds little if it brings less than this share of the evidence, and less than so much for
# each member of an average cluster. Slices of a continuum bring next to nothing for each.
_LITTLE, _APART = 0.03, 4.0


def matrix_search(request: Request, key: int, pool: ThreadPool) -> Search:
    matrix, settings = stored_by_content(request.matrix), request.settings
    choice = choose(matrix, settings.family, settings.effects, request.transform, pool)
    transform = choice.transform_for(matrix)
    matrix = stored_by_content(transform.apply(matrix)) if transform else matrix
    picked = replace(settings, family=FAMILY_NAMES[choice.law.family], effects=choice.effects)
    reasons = reasons_for(choice, transform, settings, request.transform)
    return _MatrixSearch(request, Pipeline(matrix, picked, key, pool), transform, reasons)


@dataclass(eq=False)
class _MatrixSearch(Search):
    """A ladder of fits from the leading components shows cheaply where the evidence peaks.

    If that is among few clusters, the variational clusterer walks to the peak a split at a time.
    """

    _has_walked: bool = False

    def run(self, show: Show) -> None:
        self.finest = self._climb(show)
        if max(self.finest.pair) < _DOZENS or not self._has_no_clear_end():
            self.finest = self._walk(show)
        self.is_overview = self._has_no_clear_end()
        self.answer = self._answer()
        self.is_overview &= self.answer.pair != self.finest.pair
        if self.answer.pair == self.finest.pair and all(x is None for x in self.request.labels):
            self.answer = self.finest

    def at(self, pair: Pair) -> Partition:
        if self._has_walked and not self.is_overview:
            return self._walked(pair)
        (rows, down), (columns, across) = (self._points[a].partition(pair[a]) for a in range(2))
        return Partition((rows, columns), (down, across), is_posterior=False)

    def is_gradient(self) -> bool:
        if not self.rank():
            return False
        rows, columns = summary_of(self.pipeline.model.matrix)
        labels = self.finest.labels[0][rows], self.finest.labels[1][columns]
        return is_gradient(self._fitter.part(rows, columns), labels, self.pipeline.model.pool)

    def rank(self) -> int:
        return self._rank

    def markers(self, labels: Labels) -> Array:
        given = Margins(self.request.matrix, self.pipeline.model.pool)
        return matrix_markers(given, self._profiles, labels)

    def evidence_of(self, labels: Labels) -> float:
        return self._fitter.evidence_of(labels)

    def estimates(self, labels: Labels) -> BlockFit:
        model = self.pipeline.model
        blocks = model.blocks(labels)
        if not any(model.sides):
            return block_fit(blocks)
        # Effects hardly depend on the dispersion, whose fit would take most of the time.
        held = self._fitter.dispersion
        return block_fit(blocks, effects_of(model.margins, blocks, model.family, model.sides, held))

    def explained(self, fit: BlockFit) -> float:
        if any(self.pipeline.model.sides):
            return self._fitter.explained((fit.row_labels, fit.column_labels))
        return super().explained(fit)

    def _climb(self, show: Show) -> Partition:
        """Fit a few pairs from the leading components, until the evidence has fallen twice."""
        fits, count, limits = {}, 1, self.pipeline.limits
        while True:
            pair = min(count, limits[0]), min(count, limits[1])
            fit, evidence = self._ladder.refined(self._start(pair), _FEW_ROUNDS)
            if evidence > self.trail.get(fit.pair, -np.inf):
                fits[fit.pair], self.trail[fit.pair] = fit, evidence
            show(f"Fitted {fit.pair}")
            best = max(self.trail, key=self.trail.__getitem__)
            if pair == limits or count > _RISE * max(best) + 1:
                break
            count = max(count + 1, round(count * _RISE))
        if max(best) < _DOZENS:
            return fits[best]
        fit, evidence = self._ladder.refined(fits[best].labels, _MANY_ROUNDS)
        if evidence < self.trail[best]:
            return fits[best]
        del self.trail[best]
        self.trail[fit.pair] = evidence
        return fit

    def _walk(self, show: Show) -> Partition:
        self.trail, self._has_walked = {}, True
        for pair, evidence in self._fitter.search(self.pipeline.limits, _PATIENCE):
            self.trail[pair] = evidence
            show(f"Fitted {pair}")
        return self._walked(max(sorted(self.trail, key=sum), key=self.trail.__getitem__))

    def _walked(self, pair: Pair) -> Partition:
        return Partition(self._fitter.labels(*pair), self._fitter.memberships(*pair))

    def _has_no_clear_end(self) -> bool:
        """Whether the finest fit stops only at the limit, or once its steps add little."""
        pair, shape = self.finest.pair, self.pipeline.model.matrix.effective_shape
        sides = zip(pair, self.pipeline.limits, shape, strict=True)
        if any(_DOZENS <= count == limit < size for count, limit, size in sides):
            return True
        fewer = [value for other, value in self.trail.items() if sum(other) < sum(pair)]
        most = self.trail[pair]
        return bool(fewer) and self._adds_little(most - max(fewer), most)

    def _adds_little(self, gain: float, evidence: float) -> bool:
        """A cluster that stands far apart counts, however much more evidence the others have."""
        members = np.divide(self.pipeline.model.matrix.effective_shape, self.finest.pair).sum()
        stands_apart = self._has_walked and gain > _APART * members
        return gain < _LITTLE * evidence and not stands_apart

    def _answer(self) -> Partition:
        request, limits = self.request, self.pipeline.limits
        rows, columns = request.labels
        if rows is not None and columns is not None:
            return Partition((rows, columns), (None, None))
        if rows is not None or columns is not None:
            return self._beside_labels(int(rows is not None))
        K, H = (
            request.numbers[axis]
            or (self._points[axis].clearest(limits[axis]) if self.is_overview else found)
            for axis, found in enumerate(self.finest.pair)
        )
        return self.at((K, H))

    def _beside_labels(self, axis: int) -> Partition:
        """Cluster one side by its means in the given clusters of the other."""
        model, given = self.pipeline.model, self.request.labels[1 - axis]
        assert given is not None
        members = np.eye(given.max() + 1)[given] / np.sqrt(np.bincount(given))
        points = self._as_points(self._profiles[axis] @ members, axis)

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
        return self._points[0].rough_labels(pair[0]), self._points[1].rough_labels(pair[1])

    @property
    def _fitter(self) -> Variational:
        """The one on whose scale the trail's evidence stands."""
        return self.pipeline.variational if self._has_walked else self._ladder

    @cached_property
    def _ladder(self) -> Variational:
        model, (n, p) = self.pipeline.model, self.pipeline.model.matrix.effective_shape
        pilot = self._start((min(PILOT, n), min(PILOT, p)))
        return Variational(model.matrix, model.family, model.sides, model.pool, pilot)

    @cached_property
    def _profiles(self) -> list[Residuals]:
        model = self.pipeline.model
        return [profiles(model.margins, model.family, model.sides, axis) for axis in range(2)]

    @cached_property
    def _points(self) -> list[Points]:
        sides = (leading_components(view, max(self._rank, 2)) for view in self._profiles)
        return [self._as_points(side.rows * side.values, axis) for axis, side in enumerate(sides)]

    def _as_points(self, coordinates: Array, axis: int) -> Points:
        model = self.pipeline.model
        return Points(coordinates, model.matrix.observed[axis] > 0, model.sides[axis], model.pool)

    @cached_property
    def _rank(self) -> int:
        model = self.pipeline.model
        cells, family = model.margins, FAMILIES[model.family]
        code = FAMILY_NAMES.index("poisson") if family.dispersion else model.family
        cells = winsorised(cells) if family.has_own_variance else cells
        return rank_of(residuals_of(cells, code, model.sides), MOST_COMPONENTS)
