"""The pipeline led from Python: any matrix and any option, with threads and Ctrl-C."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._calibration.by_name import make_calibration
from .._clustering.clusterers import Labels, make_fitter
from .._clustering.variational.fitter import Variational
from .._data.family import family_of
from .._data.matrix import Matrix
from .._effects.fit import SIDES
from .._kernels import pipeline
from .._kernels.blocks.workspace import TESTED
from .._kernels.compiler.jit import Array
from .._kernels.fitter import Fitter, fit_labels
from .._kernels.given_labels import GivenLabels
from .._kernels.rules import Pair, best_pair
from .._kernels.scores import Criterion
from .._model.blocks import Blocks
from .._model.dependence import scaled_axes
from .._runtime.threads import ThreadPool
from .criteria import Evidence, constant_term, make_icl
from .effects import effects_model
from .results import BlockFit, GofResult, Selection
from .settings import Settings
from .trails import Trail, trail_of_scores
from .workspace import MatrixWorkspace, count_clusters


class LedPipeline:
    """One matrix with its options. `key` names the random streams of the calibration."""

    def __init__(self, matrix: Matrix, settings: Settings, key: int, pool: ThreadPool) -> None:
        self.matrix, self.settings, self.key, self.pool = matrix, settings, key, pool
        self.family = family_of(matrix, settings.family)
        self.limits, self._is_soft = (
            settings.limits(matrix.effective_shape),
            settings.clusterer == "variational",
        )
        self.sides = SIDES.get(settings.effects, SIDES[None])
        self.is_centred = False
        if settings.effects == "auto":
            self._choose_effects()
        self.model = effects_model(matrix, self.family, self.sides, pool)

    @property
    def effects(self) -> str | None:
        """Those that are fitted, which is never "auto"."""
        return next(name for name, sides in SIDES.items() if sides == self.sides)

    @cached_property
    def soft_fitter(self) -> Variational:
        """The variational clusterer, which also gives the evidence of other clusterers' labels."""
        return Variational(self.matrix, self.family, self.sides, self.pool)

    def test(self, pair: Pair) -> tuple[GofResult, Blocks]:
        """The pair must lie within the matrix's effective shape."""
        rows, columns = (np.empty(size, np.int64) for size in self.matrix.shape)
        # The fitter and its copy of the matrix are freed before the test makes another.
        fit_labels(self._fitter(), *pair, rows, columns)
        result, blocks = self._test(GivenLabels(rows, columns), pair)
        return self._completed(result), blocks

    def test_labels(self, labels: Labels) -> tuple[GofResult, Blocks]:
        return self._test(GivenLabels(*labels), count_clusters(labels))

    def select(self, show: Callable[[Pair], None] | None = None) -> tuple[Selection, Blocks]:
        """The selection, and the blocks of its closest test. `show` hears of each pair.

        After Ctrl-C, the exception's `partial` is a selection of nothing, with the trail so far.
        """
        search = self._by_test if self.settings.criterion == "test" else self._by_score
        return search(MatrixWorkspace(self.matrix, self.limits, self.pool), self._fitter(), show)

    def decide(self) -> Pair:
        """The pair that `select` chooses, or (0, 0), with no more work than settles it."""
        if self._is_soft and self.settings.criterion == "evidence":
            return self.soft_fitter.best_pair(self.limits)
        workspace, trail = MatrixWorkspace(self.matrix, self.limits, self.pool), Trail(self.pool)
        if self.settings.criterion != "test":
            return self._search_scores(workspace, self._fitter(), self._criterion(), trail)
        calibration = make_calibration(self.settings, self.key, self.model, decision_only=True)
        return pipeline.search_by_test(workspace, self._fitter(), calibration, self.limits, trail)

    def evidence_so_far(self) -> Selection | None:
        """A selection of nothing, with the pairs that the variational clusterer has fitted."""
        if "soft_fitter" not in vars(self):
            return None
        scores = np.full(self.limits, -np.inf)
        for (K, H), evidence in self.soft_fitter.known().items():
            if self.limits[0] >= K and self.limits[1] >= H:
                scores[K - 1, H - 1] = evidence
        rows, columns = (np.empty(size, np.int64) for size in self.matrix.shape)
        K, H = best_pair(scores)
        self.soft_fitter.fit_labels(K, H, rows, columns)
        return self._unfinished((rows, columns), trail_of_scores("evidence", scores, 0.0))

    def _unfinished(self, labels: Labels, trail: Array) -> Selection:
        """The user is waiting, so the test is the quickest one."""
        quick = replace(self.settings, calibration="tracy-widom", effects=self.effects)
        alone = LedPipeline(self.matrix, quick, self.key, ThreadPool())
        return Selection(None, None, alone.test_labels(labels)[0], trail)

    def with_memberships(self, fit: BlockFit) -> BlockFit:
        """For a fit of the variational clusterer."""
        rows, columns = self.soft_fitter.memberships(*fit.n_clusters)
        return replace(fit, row_memberships=rows, column_memberships=columns)

    def _choose_effects(self) -> None:
        """Lines that were given one centre need effects too, for the freedom that they lost."""
        plain = self.soft_fitter
        sides = list(plain.needed_effects())
        if not all(sides):
            pair = plain.pilot_pair()
            workspace = MatrixWorkspace(self.matrix, pair, self.pool)
            for axis, figures, _ in scaled_axes(
                pipeline.fit_blocks(workspace, plain, *pair, TESTED)
            ):
                if figures != "norm" and not sides[axis]:
                    sides[axis] = self.is_centred = True
        if any(sides):
            self.sides = sides[0], sides[1]
            del self.soft_fitter

    def _completed(self, result: GofResult) -> GofResult:
        return replace(result, fit=self.with_memberships(result.fit)) if self._is_soft else result

    def _criterion(self) -> Criterion:
        if self.settings.criterion == "evidence":
            return Evidence(self.soft_fitter, self.limits, own=self._is_soft)
        return make_icl(self.matrix, self.family, self.model, self.limits)

    def _search_scores(
        self, workspace: MatrixWorkspace, fitter: Fitter, criterion: Criterion, trail: Trail
    ) -> Pair:
        """Score all pairs, or only those that the variational clusterer proposes."""
        if not self._is_soft:
            return pipeline.search_by_score(workspace, fitter, criterion, trail)
        for (K, H), _ in self.soft_fitter.search(self.limits):
            trail.announce(K, H)
            pipeline.score_pair(workspace, fitter, criterion, trail, K, H)
        return best_pair(criterion.scores)

    def _fitter(self) -> Fitter:
        if self._is_soft:
            return self.soft_fitter
        return make_fitter(self.settings.clusterer, self.matrix, self.family, self.pool, self.sides)

    def _test(self, fitter: Fitter, pair: Pair) -> tuple[GofResult, Blocks]:
        once = self.settings.calibration == "tracy-widom"
        workspace = MatrixWorkspace(self.matrix, pair, self.pool, once=once)
        calibration = make_calibration(self.settings, self.key, self.model)
        blocks, verdict = pipeline.run_test(workspace, fitter, calibration, *pair)
        return calibration.result(workspace, blocks, verdict), blocks

    def _by_test(
        self, workspace: MatrixWorkspace, fitter: Fitter, show: Callable[[Pair], None] | None
    ) -> tuple[Selection, Blocks]:
        calibration = make_calibration(self.settings, self.key, self.model)
        trail = Trail(self.pool, show, partial(calibration.result, workspace))
        try:
            pipeline.search_by_test(workspace, fitter, calibration, self.limits, trail)
        except KeyboardInterrupt as interrupt:
            if trail.closest is not None and trail.verdicts:
                attach(
                    interrupt, Selection(None, None, trail.closest[0], trail.of_tests(self.limits))
                )
            raise
        assert trail.closest is not None
        result, blocks = self._completed(trail.closest[0]), trail.closest[1]
        return selection_of(result, not result.rejected, trail.of_tests(self.limits)), blocks

    def _by_score(
        self, workspace: MatrixWorkspace, fitter: Fitter, show: Callable[[Pair], None] | None
    ) -> tuple[Selection, Blocks]:
        name, trail = self.settings.criterion, Trail(self.pool, show)
        criterion = self._criterion()
        constant = constant_term(self.matrix, self.family) if name == "icl" else 0.0
        try:
            pair = self._search_scores(workspace, fitter, criterion, trail)
            best = trail.best
            result, blocks = self.test_labels(best.labels) if best else self._test(fitter, pair)
        except KeyboardInterrupt as interrupt:
            if trail.best is not None:
                scores = trail_of_scores(name, criterion.scores, constant)
                attach(interrupt, self._unfinished(trail.best.labels, scores))
            raise
        scores = trail_of_scores(name, criterion.scores, constant)
        return selection_of(self._completed(result), True, scores), blocks


def selection_of(closest: GofResult, chosen: bool, trail: Array) -> Selection:
    if chosen:
        return Selection(closest.fit.n_clusters, closest.fit, closest, trail)
    return Selection(None, None, closest, trail)


def attach(interrupt: KeyboardInterrupt, so_far: Selection) -> None:
    interrupt.partial = so_far  # type: ignore[attr-defined]
    interrupt.add_note(f"The first {len(so_far.trail):,} pairs are in this exception's .partial")
