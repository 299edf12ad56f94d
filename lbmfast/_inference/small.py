"""One matrix's test or selection: compiled if it is small, and else led from Python.

On a small matrix, Python's share of each step would outweigh the arithmetic, and so would laying
out the buffers. Each thread therefore keeps the last call's buffers, though none of its results.
"""

import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from .._data.family import family_of
from .._data.matrix import Matrix
from .._kernels.blocks.moments import Partition, Tables
from .._kernels.blocks.workspace import TESTED, dense_blocks
from .._kernels.calibrations import Verdict
from .._kernels.rules import Pair
from .._kernels.spectrum.strips import Standardizer
from .._kernels.storage.dense import fits_in_uint8, is_two_valued
from .._model.blocks import Blocks
from .._model.solver import singular_vectors
from .._runtime.blas_threads import serial_blas
from .._runtime.threads import ThreadPool
from .calibrations import make_result
from .compiled import CompiledPipeline, can_compile
from .criteria import constant_term
from .pipeline import LedPipeline, selection_of
from .results import GofResult, Selection
from .settings import Settings
from .trails import trail_of_scores, trail_of_tests

# Within these, a whole search ends before Ctrl-C is missed, and its buffers take a few MiB.
_MOST_CELLS, _LONGEST_SIDE, _MOST_PAIRS = 2**14, 256, 2**11
_kept = threading.local()


def run_test(
    matrix: Matrix, settings: Settings, pair: Pair, key: int, pool: ThreadPool
) -> tuple[GofResult, Blocks]:
    compiled = _compiled_for(matrix, settings, pair)
    found = compiled and _test(compiled, matrix, pair)
    return found or LedPipeline(matrix, settings, key, pool).test(pair)


def run_selection(
    matrix: Matrix,
    settings: Settings,
    key: int,
    pool: ThreadPool,
    show: Callable[[Pair], None] | None,
) -> tuple[Selection, Blocks]:
    """The selection, and the blocks of its closest test. `show` hears of each pair."""
    compiled = None if show else _compiled_for(matrix, settings, settings.limits(matrix.shape))
    found = compiled and _select(compiled, matrix)
    return found or LedPipeline(matrix, settings, key, pool).select(show)


def _compiled_for(matrix: Matrix, settings: Settings, limits: Pair) -> CompiledPipeline | None:
    n, p = matrix.shape
    small = n * p <= _MOST_CELLS and max(n, p) <= _LONGEST_SIDE and math.prod(limits) <= _MOST_PAIRS
    plain = not (matrix.is_sparse or matrix.summary.missing or matrix.exponent)
    # Permutations are many enough for threads to share, even on a small matrix.
    if not (small and plain and can_compile(settings, clusters=True)) or settings.permutes:
        return None
    purpose = matrix.shape, settings, limits
    if getattr(_kept, "purpose", None) != purpose:
        example, stop = np.empty(matrix.shape), np.zeros(1, np.int64)
        _kept.pipeline = CompiledPipeline(example, settings, limits, stop, decision_only=False)
        _kept.purpose = purpose
    return _kept.pipeline


def _serial(matrix: Matrix) -> AbstractContextManager[None]:
    """Small integers never reach BLAS, and holding it to one thread is a tenth of such a call."""
    return nullcontext() if fits_in_uint8(matrix.summary) else serial_blas()


def _test(
    compiled: CompiledPipeline, matrix: Matrix, pair: Pair, known: list[float] | None = None
) -> tuple[GofResult, Blocks] | None:
    """A verdict `known` from the trail is kept: it can differ from this one in its last bits."""
    with _serial(matrix):
        verdicts, done = compiled.test(matrix.values[None], pair)
    return _last_result(compiled, matrix, pair, known or verdicts[0].tolist()) if done[0] else None


def _select(compiled: CompiledPipeline, matrix: Matrix) -> tuple[Selection, Blocks] | None:
    with _serial(matrix):
        pairs, done = compiled.select(matrix.values[None])
    if not done[0]:
        return None
    (K, H), settings = pairs[0].tolist(), compiled.settings
    if settings.criterion != "test":
        constant = constant_term(matrix, family_of(matrix, settings.family))
        trail = trail_of_scores(settings.criterion, compiled.icl.scores, constant)
        found = _test(compiled, matrix, (K, H))
        return found and (selection_of(found[0], True, trail), found[1])
    verdicts = compiled.trail.verdicts[: compiled.trail.length[0]]
    trail = trail_of_tests(compiled.limits, verdicts)
    if K:
        found = _last_result(compiled, matrix, (K, H), verdicts[-1].tolist())
    else:
        nearest = np.argmin(trail["statistic"])
        found = _test(compiled, matrix, trail[nearest].item()[:2], verdicts[nearest].tolist())
    return found and (selection_of(found[0], K > 0, trail), found[1])


def _last_result(
    compiled: CompiledPipeline, matrix: Matrix, pair: Pair, numbers: list[float]
) -> tuple[GofResult, Blocks]:
    """The result of the test that the buffers hold, in arrays of its own."""
    (K, H), workspace = pair, compiled.workspace
    verdict = Verdict(numbers[0], numbers[1], numbers[2], bool(numbers[3]))
    moments, (tested, tables, *scales) = dense_blocks(workspace, K, H, TESTED)
    partition = Partition(tested[0].copy(), tested[1].copy(), tested[2].copy(), K, H)
    standardizer = Standardizer(
        partition, Tables(*[table[:K, :H].copy() for table in tables]), *scales
    )
    excess = None if is_two_valued(matrix.summary) else compiled.excess(matrix.values[None], pair)
    blocks = Blocks(matrix, moments[:K, :H].copy(), standardizer, excess=excess)
    vectors = singular_vectors(workspace.krylov, verdict.eigenvalue)
    return make_result(blocks, verdict, compiled.calibration.critical_value, vectors), blocks
