"""Choosing among the compiled pipelines, and running a batch of a study's trials on them."""

import numpy as np

from .._inference.compiled import CompiledPipeline, Draws
from .._inference.compiled_networks import CompiledNetworks
from .._inference.kept import KeptResults, allocate_kept
from .._inference.staged import StagedPipeline
from .._kernels.compiler.jit import Array
from .._kernels.random.sampling import Batch
from .._tracy_widom.pvalues import log_pvalues
from .study import Study


class Kernels:
    """One thread's pipelines for one shape, which are laid out when first needed.

    Setting ``stop[0]`` ends a run early, and makes its results void.
    """

    def __init__(self, stop: Array) -> None:
        self.stop = stop
        self.pipeline: CompiledPipeline | None = None
        self._staged: StagedPipeline | None = None
        self._networks: CompiledNetworks | None = None

    def run_draws(self, study: Study, draws: Draws, out: Array) -> Array:
        """Fill in the outcomes that kernels can give, and return which those are."""
        found, done = self._run_paper(study, draws, draws.batch)
        _write_outcomes(study, found, done, out)
        return done

    def run_batch(
        self, study: Study, batch: Batch, first: int, out: Array
    ) -> tuple[Array, KeptResults | None]:
        """`run_draws` for the trials from `first` on, with their results if there is a measure."""
        if study.compiles_networks:
            out[:, :2], done = self._run_networks(study, batch)
            return done, None
        pipeline, results = self._pipeline_for(study, batch), None
        kept = allocate_kept(batch, pipeline.limits, is_whole=study.measure is not None)
        found, done = kept.pairs if study.selects else kept.verdicts, np.zeros(len(out), bool)
        if study.measure is not None:
            results = KeptResults(pipeline, batch, study.selects, kept, done)
            if study.is_compiled:
                results.run(study.n_clusters)
        elif study.is_compiled:
            found[:], done = self._run_paper(study, batch.values, batch)
        if study.is_staged and not done.all():
            if self._staged is None or self._staged.pipeline is not pipeline:
                self._staged = StagedPipeline(pipeline, study.seed)
            if study.selects:
                self._staged.select(batch, first, done, kept)
            else:
                self._staged.test(batch, first, study.n_clusters, done, kept)
        _write_outcomes(study, found, done, out)
        return done, results

    def _run_paper(self, study: Study, values: Array | Draws, batch: Batch) -> tuple[Array, Array]:
        pipeline, pair = self._pipeline_for(study, batch), study.n_clusters
        if study.selects:
            return pipeline.select(values)
        return pipeline.test(values, pair) if pair else pipeline.test_labels(values, batch)

    def _pipeline_for(self, study: Study, batch: Batch) -> CompiledPipeline:
        K, H = self.pipeline.limits if self.pipeline else study.limits
        if study.tests_true_labels:  # A function's labels can come in any number.
            K = max(K, int(batch.row_labels.max()) + 1)
            H = max(H, int(batch.column_labels.max()) + 1)
        if self.pipeline is None or self.pipeline.limits != (K, H):
            arguments = batch.values[0], study.settings, (K, H), self.stop
            self.pipeline = CompiledPipeline(*arguments, decision_only=study.decides_only)
        return self.pipeline

    def _run_networks(self, study: Study, batch: Batch) -> tuple[Array, Array]:
        compiled, n, K = self._networks, study.shape[0], study.limits[0]
        if study.tests_true_labels:
            K = max(K, int(batch.row_labels.max()) + 1)
        if compiled is None or compiled.K < K:
            compiled = self._networks = CompiledNetworks(n, K, study.settings, self.stop)
        given = K if study.n_clusters else None
        return compiled.select(batch) if study.selects else compiled.test(batch, given)


def _write_outcomes(study: Study, found: Array, done: Array, out: Array) -> None:
    """`found` has the chosen pairs, or the verdicts."""
    if study.selects:
        out[:, :2] = found
    else:
        statistics = found[done, 1]
        out[done, 0], out[done, 1] = statistics, np.exp(log_pvalues(statistics))
