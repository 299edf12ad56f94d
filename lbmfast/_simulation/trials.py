"""A study's definition, and the running of a range of its trials."""

import copy
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._clustering.clusterers import ClusterFunction
from .._clustering.ward import tree_memory
from .._data.family import family_of
from .._data.input import as_matrix, require_complete
from .._data.labels import as_labels
from .._data.matrix import Matrix
from .._data.networks import as_network
from .._data.options import as_cluster_numbers
from .._inference.compiled import CompiledPipeline, Draws, can_compile
from .._inference.gof import run_test
from .._inference.pipeline import Pipeline
from .._inference.search import search_by_score, search_by_test
from .._inference.settings import Settings
from .._inference.trails import PvalueTrail, ScoreTrail
from .._kernels.compiler.jit import Array
from .._kernels.random.sampling import Batch
from .._kernels.rules import Pair
from .._kernels.simd.buffers import aligned
from .._model.solver import LARGE_CELLS
from .._runtime.blas_threads import serial_blas
from .._runtime.threads import ThreadPool, spans
from .._tracy_widom.pvalues import log_pvalues
from .fingerprints import Fingerprint, fingerprint
from .models import BlockModel, Sample
from .sources import Drawn, FunctionSource, ModelFunction, ModelSource, in_trial

# A function's matrices come this many cells at a time: enough to hide Python's share of a kernel's
# call, and still in cache. Kernels draw a block model's themselves, so many trials to a call.
_BATCH_CELLS, _DRAWN_TRIALS = 2**19, 2**13
# A checkpoint keeps the fingerprints of so many first trials, if the study calls a user's function.
FINGERPRINTED_TRIALS = 16


@dataclass(frozen=True)
class Study:
    """All that determines every trial's outcome. It is small, and is what travels to workers.

    A test has `n_clusters`, or None for the true labels. Its outcome is a statistic and a p-value.
    A selection's outcome is a pair, followed by the true pair if the model is a function.
    `has_checkpoint` asks for fingerprints, and changes no outcome.
    """

    model: BlockModel | ModelFunction
    shape: tuple[int, int]
    settings: Settings
    seed: int
    selects: bool
    n_clusters: tuple[int, int] | None = None
    has_checkpoint: bool = False

    @property
    def functions(self) -> list[str]:
        """The names of the arguments for which the user gave a function."""
        arguments = {"model": self.model, "clusterer": self.settings.clusterer}
        return [name for name, value in arguments.items() if callable(value)]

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
        """A large matrix's only test has a quicker way on the general route, as a single call."""
        is_large_test = not self.selects and math.prod(self.shape) > LARGE_CELLS
        return can_compile(self.settings, clusters=not self.tests_true_labels) and not is_large_test

    @property
    def runs_in_kernels(self) -> bool:
        """Whether one call of a kernel draws and analyses many trials."""
        return self.is_compiled and not callable(self.model)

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


class Chunk(NamedTuple):
    """Some consecutive trials: their outcomes in rows, any fingerprints, and the time they took."""

    outcomes: Array
    fingerprints: dict[int, Fingerprint]
    seconds: float


class Worker:
    """One thread's generator and buffers, which serve all of its trials."""

    def __init__(self, study: Study) -> None:
        self.study, self.pool, self._stop = study, ThreadPool(1), np.zeros(1, np.int64)
        self._fingerprinted = (
            FINGERPRINTED_TRIALS if study.has_checkpoint and study.functions else 0
        )
        model, shape, seed = study.model, study.shape, study.seed
        self.source = (
            FunctionSource(model, shape, seed, study.tests_true_labels, self._fingerprinted)
            if callable(model)
            else ModelSource(model, shape, seed)
        )
        self._compiled: CompiledPipeline | None = None
        self._fitted: list[Any] = []  # What the user's clusterer has returned in the trial in hand.

    def sample(self, trial: int) -> Sample:
        return self.source.sample(trial)

    def run(self, first: int, last: int) -> Chunk:
        """Trials ``first:last``. An error carries those before the failed one, as `finished`."""
        study, started = self.study, time.perf_counter()
        outcomes: Array = np.empty((last - first, study.outcome_width), study.outcome_type)
        self._finished, self._fingerprints = 0, dict[int, Fingerprint]()
        step = _DRAWN_TRIALS if study.runs_in_kernels else len(self._batch.values)
        run = self._run_draws if study.runs_in_kernels else self._run_batch
        try:
            with serial_blas():
                for a, b in spans(last - first, step):
                    run(first + a, outcomes[a:b])
        except Exception as error:
            vars(error)["finished"] = Chunk(outcomes[: self._finished], self._fingerprints, 0.0)
            raise
        return Chunk(outcomes, self._fingerprints, time.perf_counter() - started)

    def cancel(self) -> None:
        """From another thread: make `run` raise CancelledError soon."""
        self.pool.cancelled.set()
        self._stop[0] = 1

    @cached_property
    def _batch(self) -> Batch:
        n, p = self.study.shape
        alone = self.study.runs_in_kernels or not self.study.is_compiled
        count = 1 if alone else max(1, _BATCH_CELLS // (n * p))
        values = aligned((count, n, p), zeroed=False)
        return Batch(values, np.zeros((count, n), np.int64), np.zeros((count, p), np.int64))

    def _run_draws(self, first: int, out: Array) -> None:
        """The few trials that kernels cannot finish are drawn again."""
        batch, before = self._batch, self._finished
        assert isinstance(self.source, ModelSource)
        done = self._run_compiled(self.source.draws(first, len(out), batch), batch, out)
        for place in np.flatnonzero(~done).tolist():
            self._finished = before + place
            out[place] = self._run_one(
                first + place, batch, self.source.draw(first + place, batch), 0
            )
        self._finished = before + len(out)

    def _run_batch(self, first: int, out: Array) -> None:
        drawn = self.source.draw(first, Batch(*(part[: len(out)] for part in self._batch)))
        batch, before = Batch(*(part[: drawn.count] for part in self._batch)), self._finished
        done = np.zeros(drawn.count, bool)
        if self.study.is_compiled and drawn.count:
            done = self._run_compiled(batch.values, batch, out[: drawn.count])
        if out.shape[1] == 4 and drawn.count:
            out[: drawn.count, 2:] = drawn.true_pairs
        marked = np.arange(first, first + drawn.count) < self._fingerprinted
        for place in np.flatnonzero(~done | marked).tolist():
            self._finished, self._fitted = before + place, []
            if not done[place]:
                out[place, :2] = self._run_one(first + place, batch, drawn, place)
            if marked[place]:
                matrix = self._checked(first + place, drawn.others.get(place), batch.values[place])
                true = (batch.row_labels[place], batch.column_labels[place])
                self._fingerprints[first + place] = fingerprint(matrix, true, chain(*self._fitted))
        self._finished = before + drawn.count
        if drawn.error is not None:
            raise drawn.error

    def _run_compiled(self, values: Array | Draws, batch: Batch, out: Array) -> Array:
        """Fill in the outcomes that kernels can give, and return which those are."""
        study, pipeline, pair = self.study, self._pipeline_for(batch), self.study.n_clusters
        if study.selects:
            out[:, :2], done = pipeline.select(values)
        else:
            verdicts, done = (
                pipeline.test(values, pair) if pair else pipeline.test_labels(values, batch)
            )
            statistics = verdicts[done, 1]
            out[done, 0], out[done, 1] = statistics, np.exp(log_pvalues(statistics))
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

    def _run_one(self, trial: int, batch: Batch, drawn: Drawn, place: int) -> tuple[float, float]:
        """One trial by the general route, which serves any matrix and any option."""
        self.pool.check()
        study, settings = self.study, self.study.settings
        if callable(settings.clusterer) and trial < self._fingerprinted:
            settings = replace(settings, clusterer=self._recording(settings.clusterer))
        matrix = self._checked(trial, drawn.others.get(place), batch.values[place])
        labels = batch.row_labels[place], batch.column_labels[place]
        key = settings.random_key([study.seed, trial] if settings.is_random else None)
        pipeline = Pipeline(matrix, settings, key, self.pool, decision_only=study.selects)
        if study.selects:
            return self._select(pipeline)
        if study.n_clusters is None:
            rows, columns = (as_labels(side, side.size, "labels") for side in labels)
            true = settings.checked_labels(labels, matrix) if settings.network else (rows, columns)
            outcome = pipeline.test_labels(true)
        else:
            outcome = run_test(pipeline, study.n_clusters)
        return outcome.statistic, outcome.pvalue_and_log()[0]

    def _select(self, pipeline: Pipeline) -> Pair:
        """The chosen pair, or (0, 0)."""

        def announce(pair: Pair) -> None:
            self.pool.check()

        if pipeline.settings.criterion == "test":
            return search_by_test(pipeline, PvalueTrail(pipeline.limits, announce)) or (0, 0)
        return search_by_score(pipeline, ScoreTrail(pipeline.limits, announce))

    def _recording(self, clusterer: ClusterFunction) -> ClusterFunction:
        """The user's clusterer, which now also leaves its labels for the trial's fingerprint."""

        def record(values: Any, pair: Pair) -> Any:
            labels = clusterer(values, pair)
            labels = tuple(labels) if isinstance(labels, Iterator) else labels
            self._fitted.append(copy.deepcopy(labels))
            return labels

        return record

    def _checked(self, trial: int, matrix: Matrix | None, values: Array) -> Matrix:
        """The checks of a single call, on a matrix or else on values from the batch."""
        settings = self.study.settings
        try:
            if matrix is None:  # A user's clusterer may keep what it is given.
                own = values.copy() if callable(settings.clusterer) else values
                matrix = as_matrix(own, name="the matrix", nan_policy="omit", pool=self.pool)
            if settings.network:
                policy = settings.nan_policy
                matrix = as_network(matrix, settings.network, name="the matrix", nan_policy=policy)
            elif settings.nan_policy == "raise":
                require_complete(matrix, "the matrix")
            family_of(matrix, settings.family)
            if self.study.n_clusters is not None:
                as_cluster_numbers(self.study.n_clusters, matrix.effective_shape)
        except ValueError as error:
            raise in_trial(error, trial) from error
        return matrix


def run_remotely(study: Study, first: int, last: int) -> Chunk:
    """What an executor's worker calls."""
    return Worker(study).run(first, last)
