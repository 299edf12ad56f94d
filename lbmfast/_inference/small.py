"""One small matrix's test or search, by the compiled pipeline that serves trials.

On a small matrix, Python's share of each step would outweigh the arithmetic, and so would laying
out the buffers. Each thread therefore keeps the last call's buffers, though none of its results.
Both functions return None where they do not apply, and the general route then gives the answer.
"""

import math
import threading
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from .._calibration.outcome import Outcome
from .._kernels.blocks.moments import Partition, Tables
from .._kernels.blocks.workspace import TESTED, blocks_in
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair
from .._kernels.spectrum.strips import Standardizer
from .._kernels.storage.dense import fits_in_uint8, is_two_valued
from .._model.blocks import Blocks
from .._model.model import Model
from .._model.residual import Eigenpair
from .._model.solver import singular_vectors
from .._runtime.blas_threads import serial_blas
from .compiled import CompiledPipeline, can_compile
from .pipeline import Pipeline
from .trails import trail_of_scores, trail_of_tests

# Within these, a whole search ends before Ctrl-C is missed, and its buffers take a few MiB.
_MOST_CELLS, _LONGEST_SIDE, _MOST_PAIRS = 2**14, 256, 2**11
_kept = threading.local()


def run_test_if_small(pipeline: Pipeline, pair: Pair) -> Outcome | None:
    compiled = _compiled_for(pipeline, pair)
    return _test(compiled, pipeline.model, pair) if compiled else None


def search_if_small(pipeline: Pipeline) -> tuple[Outcome, Array] | None:
    """The test of the chosen or the closest pair, and the trail."""
    model, compiled = pipeline.model, _compiled_for(pipeline, pipeline.limits)
    if compiled is None:
        return None
    with _serial(model):
        pairs, done = compiled.select(model.matrix.values[None])
    if not done[0]:
        return None
    K, H = pairs[0].tolist()
    if pipeline.settings.criterion == "icl":
        trail = trail_of_scores("icl", compiled.icl.scores + model.icl_constant)
        closest = _test(compiled, model, (K, H))
        return (closest, trail) if closest else None
    verdicts = compiled.trail.rows[: compiled.trail.length[0]]
    trail = trail_of_tests(pipeline.limits, verdicts[:, 1])
    if K:
        return _outcome(compiled, model, (K, H), verdicts[-1].tolist()), trail
    nearest = np.argmin(trail["statistic"])
    closest = _test(compiled, model, trail[nearest].item()[:2], verdicts[nearest].tolist())
    return (closest, trail) if closest else None


def _compiled_for(pipeline: Pipeline, limits: Pair) -> CompiledPipeline | None:
    matrix, settings = pipeline.model.matrix, pipeline.settings
    n, p = matrix.shape
    small = n * p <= _MOST_CELLS and max(n, p) <= _LONGEST_SIDE and math.prod(limits) <= _MOST_PAIRS
    if not (small and matrix.is_plain and can_compile(settings, clusters=True)):
        return None
    purpose = matrix.shape, settings, limits
    if getattr(_kept, "purpose", None) != purpose:
        example, stop = np.empty(matrix.shape), np.zeros(1, np.int64)
        _kept.pipeline = CompiledPipeline(example, settings, limits, stop, decision_only=False)
        _kept.purpose = purpose
    return _kept.pipeline


def _serial(model: Model) -> AbstractContextManager[None]:
    """Small integers never reach BLAS, and holding it to one thread is a tenth of such a call."""
    return nullcontext() if fits_in_uint8(model.matrix.summary) else serial_blas()


def _test(
    compiled: CompiledPipeline, model: Model, pair: Pair, known: list[float] | None = None
) -> Outcome | None:
    """A verdict `known` from the trail is kept: it can differ from this one in its last bits."""
    with _serial(model):
        verdicts, done = compiled.test(model.matrix.values[None], pair)
    return _outcome(compiled, model, pair, known or verdicts[0].tolist()) if done[0] else None


def _outcome(compiled: CompiledPipeline, model: Model, pair: Pair, verdict: list[float]) -> Outcome:
    """The test that the buffers hold, in arrays of its own."""
    (K, H), matrix, (eigenvalue, statistic, rejected) = pair, model.matrix, verdict
    moments, (tested, tables, *scales) = blocks_in(compiled.workspace, K, H, TESTED)
    partition = Partition(tested[0].copy(), tested[1].copy(), tested[2].copy(), K, H)
    standardizer = Standardizer(partition, Tables(*[t[:K, :H].copy() for t in tables]), *scales)
    excess = None if is_two_valued(matrix.summary) else compiled.excess(matrix.values[None], pair)
    fitted = model.fit(Blocks(matrix, moments[:K, :H].copy(), standardizer, excess))
    top = Eigenpair(eigenvalue, *singular_vectors(compiled.workspace.krylov, eigenvalue))
    critical_value = compiled.threshold.critical_value
    return Outcome(fitted, top, statistic, critical_value, bool(rejected), "tracy-widom")
