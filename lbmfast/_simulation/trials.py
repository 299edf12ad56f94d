"""A study's definition, and the running of a range of its trials."""

import math
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._clustering.clusterers import make_clusterer
from .._clustering.ward import tree_memory
from .._data.input import as_labels, as_matrix
from .._data.matrix import SMALL
from .._inference.blocks import measure_blocks
from .._inference.search import Search
from .._inference.settings import Settings
from .._inference.tester import Tester
from .._kernels import trials as kernels
from .._kernels.families import FAMILY_NAMES
from .._kernels.machine.jit import Array
from .._kernels.random.streams import allocate_stream, stream_states, switch
from .._runtime.blas_threads import serial_blas
from .._runtime.threads import ThreadPool, spans
from .._tracy_widom.law import log_sf, upper_quantile
from .models import BlockModel, Sample, draw_sample, make_sampler

_LONGEST_COMPILED_SIDE = 2048


@dataclass(frozen=True)
class Study:
    """All that determines every trial's outcome. It is small, and is what travels to workers.

    A test has `n_clusters`, or None for the true labels. Its outcome is a statistic and a p-value.
    A selection's outcome is a pair.
    """

    model: BlockModel
    shape: tuple[int, int]
    settings: Settings
    seed: int
    selects: bool
    n_clusters: tuple[int, int] | None = None

    @property
    def outcome_type(self) -> type:
        return np.int64 if self.selects else np.float64

    @property
    def limits(self) -> tuple[int, int]:
        """The most row and column clusters that a trial can meet."""
        if self.selects:
            return self.settings.limits(self.shape)
        K, H = self.n_clusters or self.model.means.shape
        return K, H

    @property
    def is_compiled(self) -> bool:
        """Whether whole trials run in one kernel.

        Otherwise Python joins the same kernels, which costs little beside a large matrix or the
        slower options, and lets Ctrl-C in between them.
        """
        model, settings = self.model, self.settings
        largest_mean_total = model.means.max() * math.prod(self.shape)
        return (
            (settings.clusterer == "ward" or not (self.selects or self.n_clusters))
            and not settings.permutes
            and math.prod(self.shape) <= SMALL
            and max(self.shape) <= _LONGEST_COMPILED_SIDE
            # Single calls check these two cases on each matrix: a family that may not allow the
            # values, and values small enough to need rescaling.
            and settings.family in (None, "gaussian", model.family)
            and (settings.family != "poisson" or 2 * largest_mean_total < 1e13)
            and (model.stds is None or not any(_has_tiny(x) for x in (model.means, model.stds)))
        )

    def memory(self) -> int:
        """About how many bytes one thread needs."""
        (n, p), settings = self.shape, self.settings
        uses_ward = self.is_compiled or settings.clusterer == "ward"
        trees = max(tree_memory(n, p), tree_memory(p, n)) if uses_ward else 4 * n * p
        return (80 if settings.permutes else 13) * n * p + trees + 128 * math.prod(self.limits)


def _has_tiny(table: Array) -> bool:
    return bool(np.any((table != 0) & (abs(table) < 1e-50)))


class Worker:
    """One thread's generator and buffers, which serve all of its trials."""

    def __init__(self, study: Study) -> None:
        self.study, self.pool, self._stop = study, ThreadPool(1), np.zeros(1, np.int64)
        self.sampler, self.stream = make_sampler(study.model), allocate_stream()

    def sample(self, trial: int) -> Sample:
        switch(self.stream, stream_states(self.study.seed, trial, trial + 1), 0)
        return draw_sample(self.sampler, self.study.shape, self.stream.generator)

    def run(self, first: int, last: int) -> Array:
        """The outcomes of trials ``first:last``, one in each row."""
        outcomes: Array = np.empty((last - first, 2), self.study.outcome_type)
        with serial_blas():
            if not self.study.is_compiled:
                for trial in range(first, last):
                    self.pool.check()
                    outcomes[trial - first] = self._run_one(trial)
                return outcomes
            states = stream_states(self.study.seed, first, last)
            run = self._select if self.study.selects else self._test
            for a, b in spans(last - first, SMALL // math.prod(self.study.shape)):
                run(states[a:b], outcomes[a:b])
                self.pool.check()
            # Where Lanczos stalled, the single call's solver has more ways to converge.
            stalled = outcomes[:, 0] < 0 if self.study.selects else np.isnan(outcomes[:, 0])
            for index in np.flatnonzero(stalled):
                outcomes[index] = self._run_one(first + int(index))
        return outcomes

    def cancel(self) -> None:
        """From another thread: make `run` raise CancelledError soon."""
        self.pool.cancelled.set()
        self._stop[0] = 1

    @cached_property
    def _space(self) -> kernels.Workspace:
        return kernels.allocate_workspace(*self.study.shape, *self.study.limits, self._stop)

    @cached_property
    def _score_space(self) -> kernels.ScoreSpace:
        family = self.study.settings.family
        return kernels.allocate_scores(
            FAMILY_NAMES.index(family) if family else -1, *self.study.limits
        )

    def _test(self, states: Array, out: Array) -> None:
        statistics, true_labels = np.empty(len(out)), self.study.n_clusters is None
        kernels.run_tests(self.sampler, self.stream, states, self._space, true_labels, statistics)
        out[:, 0], out[:, 1] = statistics, np.exp(log_sf(statistics))

    def _select(self, states: Array, out: Array) -> None:
        common = (self.sampler, self.stream, states, self._space)
        if self.study.settings.criterion == "icl":
            kernels.run_icl_selections(*common, self._score_space, out)
        else:
            kernels.run_selections(*common, upper_quantile(self.study.settings.alpha), out)

    def _run_one(self, trial: int) -> tuple[float, float]:
        study, settings, sample = self.study, self.study.settings, self.sample(trial)
        matrix = as_matrix(sample.matrix, pool=self.pool)
        key = settings.permutation_key([study.seed, trial])
        if study.selects:
            return Search(matrix, settings, key, self.pool).decide()
        if study.n_clusters is None:
            rows = as_labels(sample.row_labels, study.shape[0], "row_labels")
            labels = rows, as_labels(sample.column_labels, study.shape[1], "column_labels")
        else:
            labels = make_clusterer(settings.clusterer, matrix, self.pool).labels(*study.n_clusters)
        result = Tester(matrix, settings, key, self.pool).test(measure_blocks(matrix, labels))
        return result.statistic, result.pvalue


def run_remotely(study: Study, first: int, last: int) -> tuple[Array, float]:
    """What an executor's worker calls. Returns the outcomes and the seconds that they took."""
    return timed(Worker(study), first, last)


def timed(worker: Worker, first: int, last: int) -> tuple[Array, float]:
    started = time.perf_counter()
    return worker.run(first, last), time.perf_counter() - started
