"""The pipeline led from Python: any matrix and any option, with threads and Ctrl-C."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .._clustering.clusterers import Labels, make_fitter
from .._data.family import family_of
from .._data.matrix import Matrix
from .._effects.fit import SIDES
from .._kernels import pipeline
from .._kernels.fitting.fitter import Fitter
from .._kernels.fitting.given import GivenLabels
from .._kernels.machine.jit import Array
from .._kernels.rules import Pair
from .._runtime.threads import ThreadPool
from .blocks import Blocks
from .by_name import make_calibration
from .criteria import constant_term, make_criterion
from .effects import effects_model
from .results import GofResult, Selection
from .settings import Settings
from .trails import Trail, trail_of_scores
from .workspace import MatrixWorkspace, count_clusters


class LedPipeline:
    """One matrix with its options. `key` names the random streams of the calibration."""

    def __init__(self, matrix: Matrix, settings: Settings, key: int, pool: ThreadPool) -> None:
        self.matrix, self.settings, self.key, self.pool = matrix, settings, key, pool
        self.family = family_of(matrix, settings.family)
        self.sides = SIDES[settings.effects]
        self.model = effects_model(matrix, self.family, self.sides, pool)
        self.limits = settings.limits(matrix.effective_shape)

    def test(self, pair: Pair) -> tuple[GofResult, Blocks]:
        """The pair must lie within the matrix's effective shape."""
        return self._test(self._fitter(), pair)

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
        workspace, trail = MatrixWorkspace(self.matrix, self.limits, self.pool), Trail(self.pool)
        if self.settings.criterion != "test":
            criterion = make_criterion(
                self.settings.criterion, self.matrix, self.family, self.model, self.limits
            )
            return pipeline.search_by_score(workspace, self._fitter(), criterion, trail)
        calibration = make_calibration(self.settings, self.key, self.model, decision_only=True)
        return pipeline.search_by_test(workspace, self._fitter(), calibration, self.limits, trail)

    def _fitter(self) -> Fitter:
        return make_fitter(self.settings.clusterer, self.matrix, self.family, self.pool, self.sides)

    def _test(self, fitter: Fitter, pair: Pair) -> tuple[GofResult, Blocks]:
        workspace = MatrixWorkspace(self.matrix, pair, self.pool)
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
                _attach(
                    interrupt, Selection(None, None, trail.closest[0], trail.of_tests(self.limits))
                )
            raise
        assert trail.closest is not None
        result, blocks = trail.closest
        return selection_of(result, not result.rejected, trail.of_tests(self.limits)), blocks

    def _by_score(
        self, workspace: MatrixWorkspace, fitter: Fitter, show: Callable[[Pair], None] | None
    ) -> tuple[Selection, Blocks]:
        name, trail = self.settings.criterion, Trail(self.pool, show)
        criterion = make_criterion(name, self.matrix, self.family, self.model, self.limits)
        constant = constant_term(self.matrix, self.family)
        try:
            pair = pipeline.search_by_score(workspace, fitter, criterion, trail)
            best = trail.best
            result, blocks = self.test_labels(best.labels) if best else self._test(fitter, pair)
        except KeyboardInterrupt as interrupt:
            if trail.best is not None:  # The user is waiting, so the test is the quickest one.
                quick = replace(self.settings, calibration="tracy-widom")
                alone = LedPipeline(self.matrix, quick, self.key, ThreadPool())
                scores = trail_of_scores(name, criterion.scores, constant)
                _attach(
                    interrupt,
                    Selection(None, None, alone.test_labels(trail.best.labels)[0], scores),
                )
            raise
        return selection_of(result, True, trail_of_scores(name, criterion.scores, constant)), blocks


def selection_of(closest: GofResult, chosen: bool, trail: Array) -> Selection:
    if chosen:
        return Selection(closest.fit.n_clusters, closest.fit, closest, trail)
    return Selection(None, None, closest, trail)


def _attach(interrupt: KeyboardInterrupt, so_far: Selection) -> None:
    interrupt.partial = so_far  # type: ignore[attr-defined]
    interrupt.add_note(f"The first {len(so_far.trail):,} pairs are in this exception's .partial")
