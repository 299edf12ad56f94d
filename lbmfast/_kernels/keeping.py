"""The batch kernels again, for callers who want each matrix's whole result.

The pipeline's buffers hold the last test alone, so each is copied out before the next begins.
"""

from typing import NamedTuple

from .batches import Job, run_icl_searches, run_searches, run_tests, run_tests_of_labels
from .blocks.moments import COUNT
from .blocks.workspace import TESTED, Workspace, blocks_in
from .compiler.jit import Array, inner, kernel
from .families._registry import infer_family
from .fitter import Fitter
from .given_labels import copy_labels
from .pipeline import Threshold, Verdicts
from .random.sampling import Batch
from .rules import Pair
from .scores import Icl
from .storage.dense import summarize


class Kept(NamedTuple):
    """Each array has an entry for each matrix, with the test of the pair in `pairs`.

    `labels` and `vectors` are (count, n + p), with the rows' first. `tables` is (count, 3, K, H):
    the blocks' means, standard deviations and counts. `families` are the inferred ones.
    """

    pairs: Array
    verdicts: Array
    labels: Array
    vectors: Array
    tables: Array
    families: Array


@inner
def _only(job: Job, t: int) -> Job:
    return Job(job.values[t : t + 1], job.family, job.done[t : t + 1])


@kernel
def keep_test(buffers: Workspace, job: Job, t: int, out: Kept) -> None:
    """Copy out the test that the buffers hold, if matrix t was answered."""
    if not job.done[t]:
        return
    (n, p), (K, H) = buffers.shape, buffers.tables.means.shape
    moments, (partition, tables, _, _) = blocks_in(buffers, K, H, TESTED)
    K = H = 0
    for i in range(n):
        out.labels[t, i], out.vectors[t, i] = partition.row_labels[i], buffers.krylov.left[i]
        K = max(K, partition.row_labels[i] + 1)
    for j in range(p):
        out.labels[t, n + j] = partition.column_labels[j]
        out.vectors[t, n + j] = buffers.krylov.basis[0, j]
        H = max(H, partition.column_labels[j] + 1)
    for k in range(K):
        for h in range(H):
            out.tables[t, 0, k, h], out.tables[t, 1, k, h] = tables.means[k, h], tables.stds[k, h]
            out.tables[t, 2, k, h] = moments[k, h, COUNT]
    out.pairs[t, 0], out.pairs[t, 1] = K, H
    out.families[t] = infer_family(summarize(job.values[t]))


@kernel
def keep_tests(
    buffers: Workspace, fitter: Fitter, threshold: Threshold, pair: Pair, job: Job, out: Kept
) -> None:
    for t in range(len(job.done)):
        run_tests(buffers, fitter, threshold, pair, _only(job, t), out.verdicts[t : t + 1])
        keep_test(buffers, job, t, out)


@kernel
def keep_tests_of_labels(
    buffers: Workspace, labelled: Batch, threshold: Threshold, job: Job, out: Kept
) -> None:
    for t in range(len(job.done)):
        own = Batch(labelled[0][t : t + 1], labelled[1][t : t + 1], labelled[2][t : t + 1])
        run_tests_of_labels(buffers, own, threshold, _only(job, t), out.verdicts[t : t + 1])
        keep_test(buffers, job, t, out)


@kernel
def keep_searches(
    buffers: Workspace, fitter: Fitter, threshold: Threshold, trails: Verdicts, job: Job, out: Kept
) -> None:
    """`trails` has rows and a length for each matrix. One that accepts nothing is not answered."""
    for t in range(len(job.done)):
        trail = Verdicts(trails.rows[t], trails.length[t : t + 1])
        run_searches(buffers, fitter, threshold, trail, _only(job, t), out.pairs[t : t + 1])
        job.done[t] &= out.pairs[t, 0] > 0
        if job.done[t]:
            copy_labels(trail.rows[trail.length[0] - 1], out.verdicts[t])
        keep_test(buffers, job, t, out)


@kernel
def keep_icl_searches(
    buffers: Workspace,
    fitter: Fitter,
    threshold: Threshold,
    room: tuple[Icl, Array],
    job: Job,
    out: Kept,
) -> None:
    """`room` has the ICL's buffers, and an array (count, K, H) for each matrix's scores."""
    icl, scores = room
    for t in range(len(job.done)):
        run_icl_searches(buffers, fitter, icl, _only(job, t), out.pairs[t : t + 1])
        if job.done[t]:
            for k in range(len(icl.scores)):
                copy_labels(icl.scores[k], scores[t, k])
            pair = out.pairs[t, 0], out.pairs[t, 1]
            run_tests(buffers, fitter, threshold, pair, _only(job, t), out.verdicts[t : t + 1])
        keep_test(buffers, job, t, out)
