"""A study's definition, and the running of a range of its trials."""

import math
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._clustering.ward import tree_memory
from .._data.family import family_of
from .._data.input import as_matrix, require_complete
from .._data.labels import as_labels
from .._data.matrix import Matrix
from .._data.options import as_cluster_numbers
from .._inference.calibrations import pvalues_of
from .._inference.compiled import CompiledPipeline, Draws, can_compile
from .._inference.pipeline import LedPipeline
from .._inference.settings import Settings
from .._kernels.compiler.jit import Array
from .._kernels.random.sampling import Batch
from .._kernels.rules import Pair
from .._kernels.simd.buffers import aligned
from .._runtime.blas_threads import serial_blas
from .._runtime.threads import ThreadPool, spans
from .models import BlockModel, Sample
from .sources import Drawn, FunctionSource, ModelFunction, ModelSource, in_trial

# A function's matrices come this many cells at a time: enough to hide Python's share of a kernel's
# call, and still in cache. Kernels draw a block model's themselves, so many trials to a call.
_BATCH_CELLS, _DRAWN_TRIALS = 2**19, 2**13


@dataclass(frozen=True)
class Study:
    """All that determines every trial's outcome. It is small, and is what travels to workers.

    A test has `n_clusters`, or None for the true labels. Its outcome is a statistic and a p-value.
    A selection's outcome is a pair, followed by the true pair if the model is a function.
    """

    model: BlockModel | ModelFunction
    shape: tuple[int, int]
    settings: Settings
    seed: int
    selects: bool
    n_clusters: tuple[int, int] | None = None

    @property
    def outcome_type(self) -> type:
        return np.int64 if self.selects else np.float64

    @property
    def outcome_width(self) -> int:
        return 4 if self.selects and callable(self.model) else 2

    @property
    def tests_true_labels(self) -> bool:
        return not self.selects and self.n_clusters is None

    @property
    def limits(self) -> Pair:
        """The most row and column clusters that a trial can meet, as far as that is known."""
        if self.selects:
            return self.settings.limits(self.shape)
        K, H = self.n_clusters or ((1, 1) if callable(self.model) else self.model.means.shape)
        return K, H

    @property
    def is_compiled(self) -> bool:
        return can_compile(self.settings, clusters=not self.tests_true_labels)

    @property
    def runs_in_kernels(self) -> bool:
        """Whether one call of a kernel draws and analyses many trials."""
        return self.is_compiled and not self.settings.permutes and not callable(self.model)

    @property
    def quick_trials(self) -> int:
        """How many trials can be run, before any was timed, without a noticeable wait."""
        return 1 + min(15, _BATCH_CELLS // math.prod(self.shape)) * self.runs_in_kernels

    def memory(self) -> int:
        """About how many bytes one thread needs."""
        (n, p), settings = self.shape, self.settings
        uses_ward = settings.clusterer == "ward" and not self.tests_true_labels
        trees = max(tree_memory(n, p), tree_memory(p, n)) if uses_ward else 4 * n * p
        return (110 if settings.is_random else 15) * n * p + trees + 192 * math.prod(self.limits)


class Worker:
    """One thread's generator and buffers, which serve all of its trials."""

    def __init__(self, study: Study) -> None:
        self.study, self.pool, self._stop = study, ThreadPool(1), np.zeros(1, np.int64)
        model, shape, seed = study.model, study.shape, study.seed
        self.source = (
            FunctionSource(model, shape, seed, study.tests_true_labels)
            if callable(model)
            else ModelSource(model, shape, seed)
        )
        self._compiled: CompiledPipeline | None = None

    def sample(self, trial: int) -> Sample:
        return self.source.sample(trial)

    def run(self, first: int, last: int) -> Array:
        """The outcomes of trials ``first:last``, one in each row.

        An error carries those of the trials before the one that failed, as `finished`.
        """
        outcomes: Array = np.empty(
            (last - first, self.study.outcome_width), self.study.outcome_type
        )
        self._finished = 0
        try:
            with serial_blas():
                if self.study.runs_in_kernels:
                    for a, b in spans(last - first, _DRAWN_TRIALS):
                        self._run_draws(first + a, outcomes[a:b])
                else:
                    for a, b in spans(last - first, len(self._batch.values)):
                        self._run_batch(first + a, outcomes[a:b])
        except Exception as error:
            error.finished = outcomes[: self._finished]  # type: ignore[attr-defined]
            raise
        return outcomes

    def cancel(self) -> None:
        """From another thread: make `run` raise CancelledError soon."""
        self.pool.cancelled.set()
        self._stop[0] = 1

    @cached_property
    def _batch(self) -> Batch:
        n, p = self.study.shape
        # Each trial has streams of its own for its permutations, and is long enough to go alone.
        alone = self.study.settings.permutes or self.study.runs_in_kernels
        count = 1 if alone else max(1, _BATCH_CELLS // (n * p))
        values = aligned((count, n, p), zeroed=False)
        return Batch(values, np.zeros((count, n), np.int64), np.zeros((count, p), np.int64))

    def _run_draws(self, first: int, out: Array) -> None:
        """The few trials that kernels cannot finish are drawn again."""
        batch, before = self._batch, self._finished
        assert isinstance(self.source, ModelSource)
        done = self._run_compiled(first, self.source.draws(first, len(out), batch), batch, out)
        for place in np.flatnonzero(~done).tolist():
            self._finished = before + place
            self.pool.check()
            drawn = self.source.draw(first + place, batch)
            out[place] = self._run_led(first + place, batch, drawn, 0)
        self._finished = before + len(out)

    def _run_batch(self, first: int, out: Array) -> None:
        drawn = self.source.draw(first, Batch(*(part[: len(out)] for part in self._batch)))
        batch, before = Batch(*(part[: drawn.count] for part in self._batch)), self._finished
        done = np.zeros(drawn.count, bool)
        if self.study.is_compiled and drawn.count:
            done = self._run_compiled(first, batch.values, batch, out[: drawn.count])
        if out.shape[1] == 4 and drawn.count:
            out[: drawn.count, 2:] = drawn.true_pairs
        for place in np.flatnonzero(~done).tolist():
            self._finished = before + place
            self.pool.check()
            out[place, :2] = self._run_led(first + place, batch, drawn, place)
        self._finished = before + drawn.count
        if drawn.error is not None:
            raise drawn.error

    def _run_compiled(self, first: int, values: Array | Draws, batch: Batch, out: Array) -> Array:
        """Fill in the outcomes that kernels can give, and return which those are."""
        study, pipeline, pair = self.study, self._pipeline_for(batch), self.study.n_clusters
        if study.settings.permutes:
            pipeline.use_key(self._key(first))
        if study.selects:
            out[:, :2], done = pipeline.select(values)
        else:
            found, done = (
                pipeline.test(values, pair) if pair else pipeline.test_labels(values, batch)
            )
            out[done, 0], out[done, 1] = found[done, 1], pvalues_of(found[done])
        self.pool.check()
        return done

    def _pipeline_for(self, batch: Batch) -> CompiledPipeline:
        study, compiled = self.study, self._compiled
        K, H = compiled.limits if compiled else study.limits
        if study.tests_true_labels:  # A function's labels can come in any number.
            K = max(K, int(batch.row_labels.max()) + 1)
            H = max(H, int(batch.column_labels.max()) + 1)
        if compiled is None or compiled.limits != (K, H):
            compiled = self._compiled = CompiledPipeline(
                batch.values[0], study.settings, (K, H), self._stop, decision_only=study.selects
            )
        return compiled

    def _run_led(self, trial: int, batch: Batch, drawn: Drawn, place: int) -> tuple[float, float]:
        study = self.study
        matrix = self._checked(trial, drawn.others.get(place), batch.values[place])
        pipeline = LedPipeline(matrix, study.settings, self._key(trial), self.pool)
        if study.selects:
            return pipeline.decide()
        if study.n_clusters is None:
            rows = as_labels(batch.row_labels[place], study.shape[0], "row_labels")
            columns = as_labels(batch.column_labels[place], study.shape[1], "column_labels")
            result = pipeline.test_labels((rows, columns))[0]
        else:
            result = pipeline.test(study.n_clusters)[0]
        return result.statistic, result.pvalue

    def _checked(self, trial: int, matrix: Matrix | None, values: Array) -> Matrix:
        """The checks of a single call, on a matrix or else on values from the batch."""
        settings = self.study.settings
        try:
            if matrix is None:  # A user's clusterer may keep what it is given.
                own = values.copy() if callable(settings.clusterer) else values
                matrix = as_matrix(own, name="the matrix", nan_policy="omit", pool=self.pool)
            if settings.nan_policy == "raise":
                require_complete(matrix, "the matrix")
            family_of(matrix, settings.family)
            if self.study.n_clusters is not None:
                as_cluster_numbers(self.study.n_clusters, matrix.effective_shape)
        except ValueError as error:
            raise in_trial(error, trial) from error
        return matrix

    def _key(self, trial: int) -> int:
        settings = self.study.settings
        return settings.permutation_key([self.study.seed, trial] if settings.is_random else None)


def run_remotely(study: Study, first: int, last: int) -> tuple[Array, float]:
    """What an executor's worker calls. Returns the outcomes and the seconds that they took."""
    return timed(Worker(study), first, last)


def timed(worker: Worker, first: int, last: int) -> tuple[Array, float]:
    started = time.perf_counter()
    return worker.run(first, last), time.perf_counter() - started
