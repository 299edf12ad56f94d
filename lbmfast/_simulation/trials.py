"""Running a range of a study's trials on one thread."""

import copy
import functools
import math
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from .._clustering.clusterers import ClusterFunction
from .._data.family import family_of
from .._data.input import as_matrix, require_complete
from .._data.labels import as_labels
from .._data.matrix import Matrix
from .._data.networks import as_network
from .._data.options import as_cluster_numbers
from .._inference.kept import KeptResults
from .._inference.pipeline import Pipeline
from .._kernels.compiler.jit import Array
from .._runtime.blas_threads import serial_blas
from .._runtime.messages import Message, parts_of
from .._runtime.threads import ThreadPool
from .fingerprints import FINGERPRINTED_TRIALS, fingerprint
from .general import Answer, select, test
from .kernels import Kernels
from .measures import measured
from .sources import Drawn, ModelSource, source_of
from .study import Chunk, Study

# Kernels draw a block model's matrices themselves, so many trials to a call.
_DRAWN_TRIALS = 2**13
# The buffers of earlier shapes are kept up to about this size, in cells of their distance matrices.
_KEPT_CELLS, _BUFFER_OVERHEAD = 2**20, 2**14


class Worker:
    """One thread's generator and buffers, which serve all of its trials."""

    def __init__(self, study: Study) -> None:
        self.source, self.pool, self._stop = source_of(study), ThreadPool(1), np.zeros(1, np.int64)
        self._kernels: dict[tuple[int, int], Kernels] = {}
        has_fingerprints = study.has_checkpoint and study.functions
        self._fingerprinted = FINGERPRINTED_TRIALS if has_fingerprints else 0
        self._fitted: list[Any] = []  # What the user's clusterer has returned in the trial in hand.

    @property
    def study(self) -> Study:
        """The study, with the shape of the matrices in hand."""
        return self.source.study

    @property
    def kernels(self) -> Kernels:
        """Those for the shape in hand. A stack may return to a shape, so a few small ones stay."""
        if (shape := self.study.shape) not in self._kernels:
            if sum(max(each) ** 2 + _BUFFER_OVERHEAD for each in self._kernels) > _KEPT_CELLS:
                self._kernels.clear()
            self._kernels[shape] = Kernels(self._stop)
        return self._kernels[shape]

    def run(self, first: int, last: int) -> Chunk:
        """Trials ``first:last``. An error carries those before the failed one, as `finished`."""
        started, chunk = time.perf_counter(), Chunk(self.study.empty_outcomes(last - first))
        self._chunk, self._first, self._trial = chunk, first, first
        run_some = self._run_draws if self.study.runs_in_kernels else self._run_batch
        try:
            with serial_blas():
                while self._trial < last:
                    run_some(self._trial, last)
        except Exception as error:
            vars(error)["finished"] = chunk.at(slice(self._trial - first))
            raise
        chunk.seconds = time.perf_counter() - started
        return chunk

    def cancel(self) -> None:
        """From another thread: make `run` raise CancelledError soon."""
        self.pool.cancelled.set()
        self._stop[0] = 1

    def _run_draws(self, first: int, last: int) -> None:
        """The few trials that kernels cannot finish are drawn again."""
        assert isinstance(self.source, ModelSource)
        draws = self.source.draws(first, last := min(last, first + _DRAWN_TRIALS))
        done = self.kernels.run_draws(self.study, draws, self._outcomes(first, last))
        self.pool.check()
        for trial in (first + np.flatnonzero(~done)).tolist():
            self._finish(trial, self.source.draw(trial, trial + 1), 0, False, None)
        self._trial = last

    def _run_batch(self, first: int, last: int) -> None:
        self.pool.check()
        drawn, study = self.source.draw(first, last), self.study
        count = len(drawn.batch.values)
        out, done, kept = self._outcomes(first, first + count), np.zeros(count, bool), None
        if count and study.stores_true_pairs:
            out[:, 2:4] = drawn.true_pairs
        if study.is_stack and study.has_checkpoint:
            out[:, -1] = [drawn.checksum(place) for place in range(count)]
        if count and study.uses_kernels:
            done, kept = self.kernels.run_batch(study, drawn.batch, first, out)
            self.pool.check()
        needs_python = ~done | (np.arange(first, first + count) < self._fingerprinted)
        for place in range(count) if kept else np.flatnonzero(needs_python).tolist():
            self._finish(first + place, drawn, place, done[place], kept)
        self._trial = first + count
        if drawn.error is not None:
            self._fail(drawn.error)
            self._trial += 1

    def _outcomes(self, first: int, last: int) -> Array:
        return self._chunk.outcomes[first - self._first : last - self._first]

    def _finish(
        self, trial: int, drawn: Drawn, place: int, is_done: bool, kept: KeptResults | None
    ) -> None:
        """Do what kernels have left of one trial."""
        self._trial, self._fitted = trial, []
        self.pool.check()
        try:
            if not is_done:
                self._outcomes(trial, trial + 1)[0, :2], result = self._run_one(trial, drawn, place)
            elif kept:
                result = kept.result(place, drawn.checked.get(place))
            if trial < self._fingerprinted:
                known = self._checked(drawn, place), drawn.labels(place), chain(*self._fitted)
                self._chunk.fingerprints[trial] = fingerprint(*known)
            if (measure := self.study.measure) is not None:
                for name, value in measured(measure, drawn.samples[place], result).items():
                    self._chunk.measure(name)[trial - self._first] = value
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        """Raise the error of the trial in hand under that trial's number, or else skip the trial.

        A lack of memory is no property of the trial, and is never skipped.
        """
        study, trial = self.study, self._trial
        if isinstance(error, CancelledError):
            raise error
        is_plain = type(error) in (ValueError, TypeError, RuntimeError, MemoryError)
        if study.on_error == "skip" and not isinstance(error, MemoryError):
            self._chunk.errors[trial] = (
                f"{error}" if is_plain else f"{type(error).__name__}: {error}"
            )
            self._chunk.fingerprints.pop(trial, None)
            self._outcomes(trial, trial + 1)[0, :2] = -1 if study.selects else math.nan
            return
        place = f"in {study.unit} {trial}{study.of_cell}"
        if is_plain:
            error.args = (Message(f"{place}, ", *parts_of(error)),)
        else:
            error.add_note(f"This happened {place}")
        raise error

    def _run_one(self, trial: int, drawn: Drawn, place: int) -> Answer:
        """One trial by the general route, which serves any matrix and any option."""
        study, matrix = self.study, self._checked(drawn, place)
        settings = drawn.settings.get(place, study.settings)
        if callable(settings.clusterer) and trial < self._fingerprinted:
            settings = replace(settings, clusterer=self._recording(settings.clusterer))
        key = settings.random_key([study.seed, trial] if settings.is_random else None)
        pipeline = Pipeline(matrix, settings, key, self.pool, decision_only=study.decides_only)
        if study.selects:
            return select(pipeline, with_result=study.measure is not None)
        labels = None
        if study.n_clusters is None and settings.network:
            labels = settings.checked_labels(drawn.labels(place), matrix)
        elif study.n_clusters is None:
            rows, columns = (as_labels(side, side.size, "labels") for side in drawn.labels(place))
            labels = rows, columns
        return test(pipeline, study.n_clusters, labels, with_result=study.measure is not None)

    def _recording(self, clusterer: ClusterFunction) -> ClusterFunction:
        """The user's clusterer, which now also leaves its labels for the trial's fingerprint."""

        @functools.wraps(clusterer, updated=())
        def record(*arguments: Any, **keywords: Any) -> Any:
            labels = clusterer(*arguments, **keywords)
            labels = tuple(labels) if isinstance(labels, Iterator) else labels
            self._fitted.append(copy.deepcopy(labels))
            return labels

        return record

    def _checked(self, drawn: Drawn, place: int) -> Matrix:
        """A matrix after the checks of a single call."""
        settings, matrix = drawn.settings.get(place, self.study.settings), drawn.checked.get(place)
        if matrix is None:  # A user's clusterer may keep what it is given.
            values = drawn.batch.values[place]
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
        return matrix
