"""The test and its search on a batch of matrices, with the stages that the options ask for.

Each stage is compiled only once a trial reaches it. As in `batches`, ``job.done`` is set for the
matrices that were answered, and here those that it already marks are left alone.
"""

from typing import NamedTuple

import numpy as np

from ..batches import Job
from ..blocks.moments import COUNT, dense_moments, sort_rows, tabulate
from ..blocks.workspace import (
    FAILED,
    TESTED,
    DenseBlocks,
    Workspace,
    blocks_in,
    holding,
    residual_eigenvalue,
)
from ..compiler.jit import Array, inner, kernel
from ..effects.rounds import Design
from ..families._registry import FAMILIES, INFER, allows, infer_family
from ..fitter import Fitter, fit_labels, start_fitting
from ..given_labels import copy_labels, renumber
from ..keeping import Kept, keep_test
from ..pipeline import Threshold
from ..random.sampling import Batch
from ..random.seeding import draw_key
from ..rules import Pair, deciding, first_pair, goal_for, needs_rescaling, next_pair, statistic
from ..spectrum.strips import Standardizer
from ..storage.dense import Dense, Summary, choose_storage, narrow, summarize
from ..ward.tree import cut
from .effects import (
    FitSpace,
    PolishSpace,
    ResidualSpace,
    fit_effects,
    polish,
    write_pearson,
    write_residual,
)
from .missing import Mask, Side, grow_incomplete_tree, has_data_everywhere, mark_missing, reset_mask
from .scores import Noise, ScoreSpace, write_scores

_LINKS = np.array([(each.link.logarithmic, each.link.saturation) for each in FAMILIES])


class Options(NamedTuple):
    """`entropy` has the words of the seed, and then room for a trial's number."""

    sides: tuple[bool, bool]
    ranks: bool
    omits: bool
    by_ward: bool
    entropy: Array


class Stages(NamedTuple):
    """`clustered` has room for what the clusterer sees, and `tested` for what the test does."""

    options: Options
    clustered: Dense
    tested: Array
    counts: Array
    mask: Mask
    noise: Noise
    sides: tuple[Side, Side]
    fit: FitSpace
    polishing: PolishSpace
    residual: ResidualSpace
    scores: ScoreSpace


class Trial(NamedTuple):
    values: Array
    summary: Summary
    family: int


@inner
def _narrowed(values: Array, summary: Summary, room: Dense) -> Dense:
    cells = Dense(values, room.uint8, room.float32, choose_storage(summary, values.size))
    narrow(cells, np.int64(0), len(values))
    return cells


@inner
def _labels_in(buffers: Workspace) -> tuple[Array, Array]:
    partition = blocks_in(buffers, *first_pair(), TESTED).standardizer.partition
    return partition.row_labels, partition.column_labels


@inner
def _design(buffers: Workspace, stages: Stages, trial: Trial, pair: Pair) -> Design:
    link = _LINKS[trial.family, 0] > 0, _LINKS[trial.family, 1]
    return Design(*link, stages.options.sides, _labels_in(buffers), pair, stages.counts)


@inner
def _has_effects(options: Options) -> bool:
    return options.sides[0] or options.sides[1]


@inner
def _take_in(buffers: Workspace, stages: Stages, job: Job, t: int, number: int) -> Trial:
    """Matrix t, which is trial `number`. ``state[FAILED]`` says that kernels cannot serve it."""
    values, options = job.values[t], stages.options
    summary = summarize(values)
    family = infer_family(summary) if job.family == INFER else job.family
    suits = allows(family, summary) and not (needs_rescaling(summary) or buffers.stop[0])
    # The normal scores of real values with effects need a robust fit.
    suits &= _LINKS[family, 0] > 0 or not (options.ranks and _has_effects(options))
    reset_mask(stages.mask)
    if summary.missing and suits and options.omits:
        mark_missing(values, stages.mask)
        suits = has_data_everywhere(stages.mask)
    buffers.state[FAILED] = not suits or (summary.missing > 0 and not options.omits)
    options.entropy[-1] = number
    draw_key(options.entropy, stages.noise.room, stages.noise.key)
    return Trial(values, summary, family)


@kernel
def _start_fitter(fitter: Fitter, cells: Dense, family: int) -> None:
    start_fitting(fitter, cells, family)


@kernel
def _cut_fitter(fitter: Fitter, pair: Pair, labels: tuple[Array, Array]) -> None:
    fit_labels(fitter, pair[0], pair[1], labels[0], labels[1])


@inner
def _start_clustering(buffers: Workspace, fitter: Fitter, stages: Stages, trial: Trial) -> None:
    """With effects, the clusterer sees the residuals of a fit with a single block."""
    values, summary, family = trial
    if _has_effects(stages.options):
        design, means = _design(buffers, stages, trial, first_pair()), buffers.tables.means
        for labels in design.labels:
            for i in range(labels.size):
                labels[i] = 0
        design.counts[0, 0] = values.size - summary.missing
        means[0, 0] = summary.total / design.counts[0, 0]
        fit_effects(values, summary, design, means, stages.mask.observed, stages.fit)
        values = stages.clustered.values
        write_pearson(trial.values, design, stages.fit.means, stages.polishing.cells, values)
        summary = summarize(values)
        family = infer_family(summary)
    failed = buffers.state[FAILED:]
    failed[0] = needs_rescaling(summary) or summary.missing != trial.summary.missing
    if summary.missing:
        failed[0] |= not stages.options.by_ward
        for axis in range(0 if failed[0] else 2):
            grow_incomplete_tree(values, axis, stages.sides[axis], buffers.stop, failed)
    elif not failed[0]:
        _start_fitter(fitter, _narrowed(values, summary, stages.clustered), family)
    failed[0] |= buffers.stop[0]


@inner
def _find_labels(
    buffers: Workspace, fitter: Fitter, stages: Stages, trial: Trial, pair: Pair
) -> None:
    labels = _labels_in(buffers)
    if trial.summary.missing:
        for axis in range(2):
            cut(stages.sides[axis].tree, pair[axis], labels[axis])
    else:
        _cut_fitter(fitter, pair, labels)
    if _has_effects(stages.options) and not buffers.stop[0]:
        polish(labels, pair, stages.options.sides, stages.mask.observed, stages.polishing)


@kernel
def _measure(buffers: Workspace, values: Array, missing: int, pair: Pair) -> None:
    """Fill in the moments and the tables of the labels that the buffers hold."""
    moments, (partition, tables, _, _) = blocks_in(buffers, *pair, TESTED)
    sort_rows(partition, buffers.counters)
    if missing:
        dense_moments(values, 0.0, missing, partition, buffers.strips, moments)
    else:
        dense_moments(values, 0.0, None, partition, buffers.strips, moments)
    buffers.state[FAILED] |= not tabulate(moments, pair[0], pair[1], tables)


@kernel
def _judge(
    buffers: Workspace,
    values: Array,
    scales: tuple[Array, Array],
    pair: Pair,
    law: tuple[float, float, Threshold],
    out: Array,
) -> None:
    """Set `out` to the verdict on these values. `law` has the law's shape, and the threshold."""
    summary = summarize(values)
    workspace = holding(buffers, _narrowed(values, summary, buffers.cells))
    _measure(workspace, values, summary.missing, pair)
    workspace.state[FAILED] |= needs_rescaling(summary)
    if not workspace.state[FAILED]:
        moments, (partition, tables, rows, columns) = blocks_in(workspace, *pair, TESTED)
        rows, columns = scales if summary.missing else (rows, columns)
        blocks = DenseBlocks(moments, Standardizer(partition, tables, rows, columns))
        goal = deciding(goal_for(law[0], law[1], law[2].reject_above))
        out[0] = residual_eigenvalue(workspace, blocks, goal)
        out[1] = statistic(out[0], goal)
        out[2] = law[2].critical_value <= out[1]


@inner
def _test_labels(
    buffers: Workspace, stages: Stages, trial: Trial, pair: Pair, threshold: Threshold, out: Array
) -> None:
    """Test the labels that the buffers hold: on the cells, their quantile residuals or scores."""
    (values, summary, _), options, tested = trial, stages.options, stages.tested
    is_derived = options.ranks or _has_effects(options)
    if is_derived:
        _measure(buffers, values, summary.missing, pair)
    if buffers.state[FAILED] or buffers.stop[0]:
        buffers.state[FAILED] = True
        return
    if _has_effects(options):
        design, fit = _design(buffers, stages, trial, pair), stages.fit
        for k in range(pair[0]):
            for h in range(pair[1]):
                design.counts[k, h] = buffers.moments[TESTED, k, h, COUNT]
        fit_effects(values, summary, design, buffers.tables.means, stages.mask.observed, fit)
        write_residual(values, summary, design, fit, stages.noise, stages.residual, tested)
        values = tested
    if options.ranks:
        write_scores(values, _labels_in(buffers), pair, stages.noise, stages.scores, tested)
        values = tested
    law = values.shape[0] - is_derived / 2, values.shape[1] - is_derived / 2, threshold
    _judge(buffers, values, stages.mask.scales, pair, law, out)


@kernel
def run_staged_tests(
    buffers: Workspace,
    fitter: Fitter,
    stages: Stages,
    threshold: Threshold,
    pair: Pair,
    labelled: Batch,
    first: int,
    job: Job,
    out: Kept,
) -> None:
    """Test the pair or, if that is (0, 0), each matrix's labels. Matrix 0 is trial `first`.

    If `out` has no room for labels, only the verdicts are kept.
    """
    for t in range(len(job.done)):
        if job.done[t]:
            continue
        trial, tested = _take_in(buffers, stages, job, t, first + t), pair
        if not pair[0]:
            rows, columns = _labels_in(buffers)
            copy_labels(labelled.row_labels[t], rows)
            copy_labels(labelled.column_labels[t], columns)
            tested = renumber(rows, buffers.counters), renumber(columns, buffers.counters)
        elif not buffers.state[FAILED]:
            _start_clustering(buffers, fitter, stages, trial)
            if not buffers.state[FAILED]:
                _find_labels(buffers, fitter, stages, trial, pair)
        if not buffers.state[FAILED]:
            _test_labels(buffers, stages, trial, tested, threshold, out.verdicts[t])
        job.done[t] = not buffers.state[FAILED]
        if job.done[t] and len(out.labels):
            _measure(buffers, trial.values, trial.summary.missing, tested)
            keep_test(buffers, job, t, out)


@kernel
def run_staged_searches(
    buffers: Workspace,
    fitter: Fitter,
    stages: Stages,
    threshold: Threshold,
    first: int,
    job: Job,
    out: Kept,
) -> None:
    """Set ``out.pairs[t]`` to the first pair that is accepted, or to (0, 0)."""
    for t in range(len(job.done)):
        if job.done[t]:
            continue
        trial, pair = _take_in(buffers, stages, job, t, first + t), first_pair()
        if not buffers.state[FAILED]:
            _start_clustering(buffers, fitter, stages, trial)
        while pair[0] and not buffers.state[FAILED]:
            _find_labels(buffers, fitter, stages, trial, pair)
            _test_labels(buffers, stages, trial, pair, threshold, out.verdicts[t])
            if not out.verdicts[t, 2]:
                break
            pair = next_pair(pair[0], pair[1], buffers.tables.means.shape)
        out.pairs[t, 0], out.pairs[t, 1], job.done[t] = pair[0], pair[1], not buffers.state[FAILED]
