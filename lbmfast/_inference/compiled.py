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
from .._kernels.compiler.jit import Array
from .._kernels.compiler.repeated import RepeatedCalls
from .._kernels.families._registry import INFER
from .._kernels.fitter import Fitter
from .._kernels.pipeline import Threshold, Verdicts
from .._kernels.random.sampling import Batch, Sampler
from .._kernels.random.streams import Stream
from .._kernels.rules import Pair
from .._kernels.scores import Icl, allocate_icl
from .._kernels.storage.dense import FLOAT32, Storage, allocate_dense
from .._tracy_widom.law import upper_quantile
from .settings import Settings


def can_compile(settings: Settings, *, clusters: bool) -> bool:
    """Whether kernels have every option. The clusterer matters only if the call `clusters`."""
    has_fitter = isinstance(settings.clusterer, str) and settings.clusterer in COMPILED_FITTERS
    return (
        (has_fitter or not clusters)
        and settings.calibration == "tracy-widom"
        and settings.criterion in ("test", "icl")
        and settings.effects is None
        and settings.network is None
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
    a row of results for each, and whether that row is valid: the other matrices need the general
    route.
    Setting ``stop[0]`` ends a method early, and makes its results void.
    """

    def __init__(
        self, example: Array, settings: Settings, limits: Pair, stop: Array, *, decision_only: bool
    ) -> None:
        self.settings, self.limits = settings, limits
        self.family = INFER if settings.family is None else family_code(settings.family)
        cells = allocate_dense(example, Storage(FLOAT32, 0.0, 1.0, 0.0))
        self.workspace = allocate_workspace(cells, *limits, stop)
        self.trail = Verdicts(np.empty((math.prod(limits), 3)), np.zeros(1, np.int64))
        critical_value = upper_quantile(settings.alpha)
        self.threshold = Threshold(critical_value, critical_value if decision_only else math.inf)
        self._call = RepeatedCalls(after=16)

    @cached_property
    def fitter(self) -> Fitter:
        allocate = COMPILED_FITTERS[str(self.settings.clusterer)]
        return allocate(*self.workspace.shape, *self.limits, self.workspace.stop)

    @cached_property
    def icl(self) -> Icl:
        return allocate_icl(self.family, self.workspace.shape, *self.limits)

    def test(self, values: Array | Draws, pair: Pair) -> tuple[Array, Array]:
        """Rows are the fields of a `Verdict`. The pair must lie within the limits."""
        fixed = self.workspace, self.fitter, self.threshold, pair
        return self._run(batches.run_tests, fixed, values, 3, np.float64)

    def test_labels(self, values: Array | Draws, batch: Batch) -> tuple[Array, Array]:
        """`test` for the batch's labels, which must lie below the limits."""
        fixed = self.workspace, batch, self.threshold
        return self._run(batches.run_tests_of_labels, fixed, values, 3, np.float64)

    def select(self, values: Array | Draws) -> tuple[Array, Array]:
        """Rows are the chosen pairs. `trail` or `icl` is left with the last matrix's evidence."""
        rest: tuple[object, ...]
        if self.settings.criterion == "icl":
            kernel, rest = batches.run_icl_searches, (self.icl,)
        else:
            kernel, rest = batches.run_searches, (self.threshold, self.trail)
        return self._run(kernel, (self.workspace, self.fitter, *rest), values, 2, np.int64)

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
