"""The pipeline on a batch of dense matrices, without the GIL and in reused buffers.

Each kernel sets ``done[t]`` for the matrices that it could answer. The others need the general
route: they have missing cells, must be rescaled or refused, or have stalled Lanczos.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .blocks.workspace import FAILED, TESTED, Workspace, blocks_in, holding
from .compiler.jit import Array, inner, kernel
from .families._registry import INFER, allows, infer_family
from .fitter import Fitter, start_fitting
from .given_labels import GivenLabels, renumber
from .pipeline import Threshold, Verdicts, run_test, search_by_icl, search_by_test, write_verdict
from .random.sampling import Batch, Sampler, draw_batch
from .random.streams import Stream
from .rules import Pair, needs_rescaling
from .scores import Icl
from .spectrum.residual import dense_excess
from .storage.dense import Dense, choose_storage, narrow, summarize

_UNSUITED = -2


class Job(NamedTuple):
    """Matrices (count, n, p), a family's code or INFER, and a flag for each matrix."""

    values: Array
    family: int
    done: Array


@kernel
def _take_in(room: Dense, stop: Array, job: Job, t: int) -> tuple[Dense, int]:
    """Matrix t in the room's buffers, and its family, or _UNSUITED if kernels cannot serve it."""
    values = job.values[t]
    summary = summarize(values)
    family = infer_family(summary) if job.family == INFER else job.family
    job.done[t] = False
    if summary.missing or needs_rescaling(summary) or not allows(family, summary) or stop[0]:
        return room, _UNSUITED
    cells = Dense(values, room.uint8, room.float32, choose_storage(summary, values.size))
    narrow(cells, np.int64(0), len(values))
    return cells, family


@inner
def _fit_to(fitter: Fitter, cells: Dense, family: int, stop: Array) -> bool:
    """Whether the matrix suits, and the fitter has taken it in without being stopped."""
    if family == _UNSUITED:
        return False
    start_fitting(fitter, cells, family)
    return not stop[0]


@kernel
def run_tests(
    buffers: Workspace,
    fitter: Fitter,
    threshold: Threshold,
    pair: Pair,
    job: Job,
    out: Array,
) -> None:
    """Set ``out[t]`` to the verdict of the pair's test."""
    for t in range(len(out)):
        cells, family = _take_in(buffers.cells, buffers.stop, job, t)
        if _fit_to(fitter, cells, family, buffers.stop):
            workspace = holding(buffers, cells)
            write_verdict(run_test(workspace, fitter, threshold, *pair), out[t])
            job.done[t] = not workspace.state[FAILED]


@kernel
def run_tests_of_labels(
    buffers: Workspace, labelled: Batch, threshold: Threshold, job: Job, out: Array
) -> None:
    """`run_tests` for each matrix's own labels, which must fit the buffers, and are renumbered."""
    for t in range(len(out)):
        cells, family = _take_in(buffers.cells, buffers.stop, job, t)
        if family != _UNSUITED:
            workspace = holding(buffers, cells)
            rows, columns = labelled.row_labels[t], labelled.column_labels[t]
            pair = renumber(rows, workspace.counters), renumber(columns, workspace.counters)
            fitter = GivenLabels(rows, columns, None)
            write_verdict(run_test(workspace, fitter, threshold, *pair), out[t])
            job.done[t] = not workspace.state[FAILED]


@kernel
def run_searches(
    buffers: Workspace,
    fitter: Fitter,
    threshold: Threshold,
    trail: Verdicts,
    job: Job,
    out: Array,
) -> None:
    """Set ``out[t]`` to the first pair that is accepted, up to the largest that the buffers fit."""
    limits = buffers.tables.means.shape
    for t in range(len(out)):
        cells, family = _take_in(buffers.cells, buffers.stop, job, t)
        if _fit_to(fitter, cells, family, buffers.stop):
            workspace = holding(buffers, cells)
            out[t, 0], out[t, 1] = search_by_test(workspace, fitter, threshold, limits, trail)
            job.done[t] = not workspace.state[FAILED]


@kernel
def run_icl_searches(buffers: Workspace, fitter: Fitter, room: Icl, job: Job, out: Array) -> None:
    """Set ``out[t]`` to the pair with the largest ICL."""
    for t in range(len(out)):
        cells, family = _take_in(buffers.cells, buffers.stop, job, t)
        if _fit_to(fitter, cells, family, buffers.stop):
            workspace = holding(buffers, cells)
            icl = Icl(family, *room[1:])
            out[t, 0], out[t, 1] = search_by_icl(workspace, fitter, icl)
            job.done[t] = not workspace.state[FAILED]


def _drawing(run: Callable[..., None]) -> Callable[..., None]:
    @kernel
    def draw_and_run(
        fixed: tuple[Any, ...],
        job: Job,
        out: Array,
        sampler: Sampler,
        stream: Stream,
        states: Array,
        batch: Batch,
    ) -> None:
        for t in range(len(out)):
            if not fixed[0].stop[0]:
                draw_batch(sampler, stream, states[t : t + 1], batch)
                run(*fixed, Job(batch.values, job.family, job.done[t : t + 1]), out[t : t + 1])

    return draw_and_run


# Each of the above for a model's trials, which take turns in a batch of one. That keeps a matrix in
# cache from its drawing to its verdict, and spares a call from Python for each few.
DRAWING = {
    run: _drawing(run) for run in (run_tests, run_tests_of_labels, run_searches, run_icl_searches)
}


@kernel
def tested_excess(buffers: Workspace, pair: Pair, job: Job) -> float:
    """`dense_excess` of the job's only matrix, under the blocks that were last tested for it."""
    values, standardizer = job.values[0], blocks_in(buffers, *pair, TESTED).standardizer
    return dense_excess(values, standardizer, (np.int64(0), len(values)), buffers.buffers.doubles)
