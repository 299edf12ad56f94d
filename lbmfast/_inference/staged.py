"""Compiled trials with missing cells, effects or normal scores: their buffers and their run."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._data.family import family_named
from .._kernels.batches import Job
from .._kernels.compiler.jit import Array
from .._kernels.compiler.repeated import RepeatedCalls
from .._kernels.fitter import Fitter
from .._kernels.keeping import Kept
from .._kernels.random.sampling import Batch
from .._kernels.random.seeding import words_of
from .._kernels.random.streams import allocate_stream
from .._kernels.rules import Pair
from .._kernels.simd.buffers import aligned
from .._kernels.stages import trials
from .._kernels.stages.effects import allocate_effects
from .._kernels.stages.missing import allocate_mask, allocate_side
from .._kernels.stages.scores import Noise, allocate_scores
from .._kernels.storage.dense import FLOAT32, Storage, allocate_dense
from .._kernels.ward.fitter import allocate_ward
from .._model.effects.fit import SIDES
from .compiled import CompiledPipeline, can_compile
from .settings import Settings

# Beyond these, Python's share of a trial is small, and the general route needs less memory.
_MOST_CELLS, _LONGEST_SIDE = 2**18, 2048


def can_stage(settings: Settings, shape: tuple[int, int], *, clusters: bool) -> bool:
    """Whether these options ask for a further stage than the paper's, and kernels have them all."""
    papers = replace(settings, calibration="tracy-widom", effects=None)
    return (
        (settings != papers or settings.nan_policy == "omit")
        and can_compile(papers, clusters=clusters)
        and settings.criterion == "test"
        and settings.calibration in ("tracy-widom", "normal-scores")
        and settings.effects in SIDES
        and not (settings.effects and settings.family and family_named(settings.family).dispersion)
        and shape[0] * shape[1] <= _MOST_CELLS
        and max(shape) <= _LONGEST_SIDE
    )


class StagedPipeline:
    """The further buffers that a compiled pipeline needs for such trials.

    Trial i has the answer of the single call with ``rng=[seed, i]``.
    """

    def __init__(self, pipeline: CompiledPipeline, seed: int) -> None:
        settings, (n, p), (K, H) = pipeline.settings, pipeline.workspace.shape, pipeline.limits
        omits, ranks = settings.nan_policy == "omit", settings.calibration == "normal-scores"
        entropy = np.array([*words_of(seed), 0], np.uint64)
        key, room = np.zeros(4, np.uint64), np.zeros(12, np.uint64)
        sides = ((n, p), (p, n)) if omits else ((1, 1), (1, 1))
        self.pipeline = pipeline
        self.stages = trials.Stages(
            trials.Options(
                SIDES[settings.effects], ranks, omits, settings.clusterer == "ward", entropy
            ),
            allocate_dense(aligned((n, p)), Storage(FLOAT32, 0.0, 1.0, 0.0)),
            aligned((n, p)),
            np.zeros((K, H)),
            allocate_mask(n, p),
            Noise(key, allocate_stream(), np.zeros((K * H, 4), np.uint64), room),
            (allocate_side(*sides[0]), allocate_side(*sides[1])),
            *allocate_effects(n, p, K, H),
            allocate_scores(n, p, K, H),
        )
        self._call = RepeatedCalls(after=1)

    def test(self, batch: Batch, first: int, pair: Pair | None, done: Array, out: Kept) -> None:
        """Answer the matrices that are not `done`. With no `pair`, test the batch's labels."""
        pipeline = self.pipeline
        fitter = pipeline.fitter if pair else self._unused_fitter
        fixed = pipeline.workspace, fitter, self.stages, pipeline.threshold, pair or (0, 0)
        job = Job(batch.values, pipeline.family, done)
        self._call(trials.run_staged_tests, *fixed, batch, first, job, out)

    def select(self, batch: Batch, first: int, done: Array, out: Kept) -> None:
        pipeline = self.pipeline
        fixed = pipeline.workspace, pipeline.fitter, self.stages, pipeline.threshold
        job = Job(batch.values, pipeline.family, done)
        self._call(trials.run_staged_searches, *fixed, first, job, out)

    @cached_property
    def _unused_fitter(self) -> Fitter:
        """Tests of given labels share the kernel that is compiled for Ward's fitter."""
        return allocate_ward(1, 1, self.pipeline.workspace.stop)
