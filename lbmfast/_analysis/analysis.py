"""One call that picks the model, chooses the cluster numbers and tests the result."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.options import as_level, worker_count
from .._data.transforms import as_transform
from .._data.variables import Kinds
from .._inference.calls import call_of, remembering
from .._inference.reliability import warn_if_doubtful
from .._inference.results import gof_result
from .._inference.selection import keep_partial, quickest_test
from .._inference.settings import check_settings
from .._inference.trails import ScoreTrail, trail_of_scores
from .._kernels.rules import Pair
from .._model.fit import BlockFit
from .._runtime.blas_threads import serial_blas
from .._runtime.threads import ThreadPool
from .._runtime.warn import ReliabilityWarning, outside_level
from .kinds import checked_request, run_search
from .levels import Levels
from .networks import Seen, see_network
from .result import Analysis
from .search import Progress, Search

_RESAMPLES, _MOST_RESAMPLES = 999, 10**6
_TRAIL = np.dtype([("row_clusters", np.int64), ("column_clusters", np.int64), ("evidence", float)])


def analyze(
    A: Any,
    n_clusters: int | tuple[int | None, int | None] | None = None,
    *,
    labels: Any = None,
    family: str | None = None,
    kinds: Kinds = "auto",
    effects: str | None = "auto",
    network: str | None = "auto",
    transform: str | None = "auto",
    max_clusters: int | tuple[int, int] | None = (30, 30),
    alpha: float = 0.01,
    resamples: int | None = None,
    rng: Any = 0,
    workers: int | None = None,
    progress: bool = False,
) -> Analysis:
    """Find the blocks of any matrix, and test whether they are all that there is to it.

    The answer is the model with the most evidence. If that has many clusters which add little, as
    on most real data, the answer is an overview: the few clusters that stand apart most clearly.
    The test judges the answer, and has no part in choosing it.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
        Numbers or, in a frame, words. Missing cells are left out. It is not changed.
    n_clusters : (int or None, int or None), optional
        K and H of the answer. A number that is None is chosen.
    labels : (sequence or None, sequence or None), optional
        The known cluster of each row or of each column. A side that is None is clustered.
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial", "mixed"}, optional
        The law of the transformed cells. By default it is picked from them. "mixed" gives each
        column its own law, and is picked for words, categories and columns in unlike units.
    kinds : "auto" or mapping to {"nominal", "ordinal", "count", "real"}
        As for `gof_test`.
    effects : {"auto", None, "rows", "columns", "both"}
        Fit a main effect for each row or column, such as sequencing depth.
    network : {"auto", None, "undirected", "directed"}
        Read a square matrix as a network: nodes have one set of labels, the diagonal is ignored,
        and `effects` is degree correction. `n_clusters`, `labels` and `max_clusters` then need only
        one side. "auto" sees a network in a graph object, in a symmetric matrix other than of
        correlations or distances, and in a matrix with the same names on both sides.
    transform : {"auto", None, "log", "ranks", "presence"}
        Logarithms (of 1 + x where there are zeros), the normal scores of the cells' ranks, or 1
        for each cell that is not 0.
    max_clusters : (int, int) or None
        The largest K and H to search. None means (n, p).
    alpha : float
        The level of the test, which has ``calibration="auto"``.
    resamples : int, optional
        The most resamples that the test may draw. By default 999, or ``2 / alpha`` if that is more.
    rng : seed or numpy.random.Generator
        The source of the test's random numbers. The answer does not depend on it.
    workers : int, optional
        Threads to use. None or -1 means all cores. The result does not depend on it.
    progress : bool
        Whether to show the search's progress on standard error.

    Returns
    -------
    Analysis

    Warns
    -----
    ReliabilityWarning
        If the p-value is doubtful.

    Notes
    -----
    After Ctrl-C, the exception's `partial` is a `Selection` with the trail so far, whose
    `n_clusters` is None.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = lbm.reference_model("poisson").sample((200, 150), rng=0).matrix
    >>> result = lbm.analyze(A)
    >>> result.n_clusters, result.family, result.effects, result.test.rejected
    ((4, 3), 'poisson', None, False)
    """
    if resamples is None:
        resamples = max(_RESAMPLES, round(min(2 / as_level(alpha), _MOST_RESAMPLES)))
    is_table = network == "auto" and (family == "mixed" or kinds != "auto")
    seen = see_network(A, None if is_table else network, n_clusters, labels)
    settings = check_settings(
        alpha, "variational", "auto", resamples, "omit", family, effects, seen.network, kinds
    )
    settings = settings.for_selection("test", max_clusters)
    transform, key = as_transform(transform), settings.random_key(rng)
    with ThreadPool(worker_count(workers)) as pool, _progress(progress) as steps, serial_blas():
        request = checked_request(A, settings, transform, n_clusters, labels, pool)
        try:
            analysis, warning = _tested(run_search(request, key, pool, steps), seen, steps)
        except KeyboardInterrupt as interrupt:
            if steps.search is not None and steps.search.trail:
                _keep_trail(interrupt, steps.search, rng)
            raise
    call = call_of("analyze", request.settings, request.matrix, rng, warning)
    given = request.numbers if any(request.numbers) else None
    options = call.options | {"criterion": "evidence", "n_clusters": given, "transform": transform}
    options["network"] = network
    return remembering(analysis, replace(call, options=options, family=analysis.family))


def _tested(search: Search, seen: Seen, progress: Progress) -> tuple[Analysis, str | None]:
    """The analysis of a finished search, and any warning that its test raised."""
    pipeline, answer, levels = search.pipeline, search.answer, Levels(search)
    progress.show(f"Testing {answer.pair}")
    outcome = pipeline.test_partition(answer)
    test = gof_result(outcome, lambda fit: search.complete(fit, answer))
    finest = test.fit if search.finest is answer else levels.fit_of(search.finest)
    if search.is_overview:
        test = replace(test, fit=_sorted_by(finest, test.fit))
    steps = dict(search.trail)
    if answer.pair not in steps:
        steps[answer.pair] = search.evidence_of(answer.labels)
    settings = replace(pipeline.settings, effects=pipeline.model.effects)
    analysis = Analysis(
        n_clusters=answer.pair,
        fit=test.fit,
        test=test,
        finest=finest,
        explained=0.0 if answer.pair == (1, 1) else search.explained(test.fit),
        trail=np.array([(*pair, steps[pair]) for pair in sorted(steps, key=_place)], _TRAIL),
        family=str(settings.family),
        effects=settings.effects,
        transform=search.transform.option if search.transform else None,
        gradient=search.is_gradient(),
        rank=search.rank(),
        _reasons=seen.reasons + search.reasons,
        _has_pvalue=seen.caveat is None,
        _overview=search.is_overview,
        _off_path=answer.pair not in search.trail,
        _fixed=(search.request.labels[0] is not None, search.request.labels[1] is not None),
        _markers=search.markers(answer.labels),
        _refit=levels,
    )
    if seen.caveat is None:
        return analysis, warn_if_doubtful(outcome, settings)
    warnings.warn(seen.caveat, ReliabilityWarning, stacklevel=outside_level())
    return analysis, seen.caveat


def _keep_trail(interrupt: KeyboardInterrupt, search: Search, rng: Any) -> None:
    """Give the exception the pairs that have been fitted so far."""
    pipeline = search.pipeline
    trail = ScoreTrail(pipeline.limits, lambda pair: None)
    for pair, evidence in search.trail.items():
        trail.record(pair, evidence)
    best = search.at(trail.best_pair)
    test = gof_result(quickest_test(pipeline, best.labels), lambda fit: search.complete(fit, best))
    settings = replace(pipeline.settings, criterion="evidence", effects=pipeline.model.effects)
    call = call_of("select", settings, pipeline.model.matrix, rng)
    keep_partial(interrupt, test, trail_of_scores("evidence", trail.scores), call)


def _sorted_by(finest: BlockFit, fit: BlockFit) -> BlockFit:
    """Within its clusters, an overview shows the finer ones."""
    rows, columns = (
        np.argsort(order).astype(float) for order in (finest.row_order, finest.column_order)
    )
    return replace(fit, _row_keys=rows, _column_keys=columns)


def _place(pair: Pair) -> tuple[int, int]:
    """The key of the paper's order."""
    return pair[0] + pair[1], pair[0]


@contextmanager
def _progress(shown: bool) -> Iterator[Progress]:
    """A line that names the step in hand. How many steps there will be is not known."""
    if not shown:
        yield Progress()
        return
    from tqdm.auto import tqdm

    with tqdm(bar_format="{desc} [{elapsed}]", leave=False) as bar:
        yield Progress(bar.set_description_str)
