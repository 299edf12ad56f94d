"""The compiled pipeline: its buffers for one shape, and its run on a batch of matrices."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._clustering.clusterers import COMPILED_FITTERS
from .._data.family import family_code, family_named
from .._kernels import batches
from .._kernels.batches import Job
from .._kernels.blocks.workspace import allocate_workspace
from .._kernels.calibrations import Calibration, Resampling
from .._kernels.compiler.jit import Array
from .._kernels.compiler.repeated import RepeatedCalls
from .._kernels.families._registry import INFER
from .._kernels.fitter import Fitter
from .._kernels.pipeline import CompiledTrail
from .._kernels.random.permutation import allocate_shuffler
from .._kernels.random.sampling import Batch, Sampler
from .._kernels.random.streams import Stream, stream_states
from .._kernels.rules import Pair
from .._kernels.scores import Icl, allocate_icl
from .._kernels.storage.dense import FLOAT32, Storage, allocate_dense
from .calibrations import RESAMPLES_AT_ONCE, tracy_widom_rule
from .settings import Settings


def can_compile(settings: Settings, *, clusters: bool) -> bool:
    """Whether kernels have every option. The clusterer matters only if the call `clusters`."""
    has_fitter = isinstance(settings.clusterer, str) and settings.clusterer in COMPILED_FITTERS
    return (
        (has_fitter or not clusters)
        and settings.calibration in ("tracy-widom", "permutation")
        and settings.criterion in ("test", "icl")
        and settings.effects is None
        and not (
            settings.criterion == "icl"
            and settings.family
            and family_named(settings.family).dispersion
        )
    )


class Draws(NamedTuple):
    """Matrices that are yet to be drawn, one for each of `states`, into a `batch` of one."""

    sampler: Sampler
    stream: Stream
    states: Array
    batch: Batch


class CompiledPipeline:
    """One thread's buffers, for matrices like `example` with up to `limits` clusters.

    Each method takes matrices as a C-ordered float64 array (count, n, p), or as `Draws`. It returns
    a row of results for each, and whether that row is valid: the other matrices need `LedPipeline`.
    Setting ``stop[0]`` ends a method early, and makes its results void.
    """

    def __init__(
        self, example: Array, settings: Settings, limits: Pair, stop: Array, *, decision_only: bool
    ) -> None:
        self.settings, self.limits, self.decision_only = settings, limits, decision_only
        self.family = INFER if settings.family is None else family_code(settings.family)
        cells = allocate_dense(example, Storage(FLOAT32, 0.0, 1.0, 0.0))
        self.workspace = allocate_workspace(cells, *limits, stop)
        self.trail = CompiledTrail(np.empty((math.prod(limits), 4)), np.zeros(1, np.int64), stop)
        self._call = RepeatedCalls(after=16)

    @cached_property
    def fitter(self) -> Fitter:
        allocate = COMPILED_FITTERS[str(self.settings.clusterer)]
        return allocate(*self.workspace.effective_shape, *self.limits, self.workspace.stop)

    @cached_property
    def calibration(self) -> Calibration:
        alpha, count = self.settings.alpha, self.settings.resamples
        if not self.settings.permutes:
            return tracy_widom_rule(alpha, self.decision_only)
        null = allocate_shuffler(*self.workspace.effective_shape, *self.limits, count)
        return Resampling(null, np.empty(count), alpha, RESAMPLES_AT_ONCE, self.decision_only)

    @cached_property
    def icl(self) -> Icl:
        return allocate_icl(self.family, self.workspace.effective_shape, *self.limits)

    def use_key(self, key: int) -> None:
        """Name the random streams of the permutations that follow."""
        self.calibration.null.states[:] = stream_states(key, 0, self.settings.resamples)

    def test(self, values: Array | Draws, pair: Pair) -> tuple[Array, Array]:
        """Rows are the fields of a `Verdict`. The pair must lie within the limits."""
        fixed = self.workspace, self.fitter, self.calibration, pair
        return self._run(batches.run_tests, fixed, values, 4, np.float64)

    def test_labels(self, values: Array | Draws, batch: Batch) -> tuple[Array, Array]:
        """`test` for the batch's labels, which must lie below the limits."""
        fixed = self.workspace, batch, self.calibration
        return self._run(batches.run_tests_of_labels, fixed, values, 4, np.float64)

    def select(self, values: Array | Draws) -> tuple[Array, Array]:
        """Rows are the chosen pairs. `trail` or `icl` is left with the last matrix's evidence."""
        by_icl = self.settings.criterion == "icl"
        kernel = batches.run_icl_searches if by_icl else batches.run_searches
        fixed = self.workspace, self.fitter, self.icl if by_icl else self.calibration, self.trail
        return self._run(kernel, fixed, values, 2, np.int64)

    def excess(self, values: Array, pair: Pair) -> float:
        """The summed fourth cumulants of the residual last tested, which was of this matrix."""
        job = Job(values, self.family, np.zeros(1, bool))
        return self._call(batches.tested_excess, self.workspace, pair, job)

    def _run(
        self, kernel: Any, fixed: tuple[Any, ...], values: Array | Draws, width: int, dtype: type
    ) -> tuple[Array, Array]:
        count = len(values.states if isinstance(values, Draws) else values)
        out: Array = np.zeros((count, width), dtype)
        done = np.zeros(count, bool)
        if isinstance(values, Draws):
            job = Job(values.batch.values, self.family, done)
            batches.DRAWING[kernel](fixed, job, out, *values)
        else:
            self._call(kernel, *fixed, Job(values, self.family, done), out)
        return out, done
