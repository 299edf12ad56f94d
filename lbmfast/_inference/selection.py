"""Choosing the cluster numbers, as users call it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from .._calibration.outcome import Outcome
from .._clustering.clusterers import ClusterFunction
from .._data.containers import declared_network
from .._data.labels import Labels
from .._data.options import worker_count
from .._data.variables import Kinds
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair
from .._reports.call import Call
from .._runtime.threads import ThreadPool
from .calls import call_of, remembering
from .pipeline import Pipeline
from .reliability import warn_if_doubtful
from .results import GofResult, Selection, gof_result
from .search import best_labels, search_by_score, search_by_test
from .settings import check_settings
from .small import search_if_small
from .trails import Announce, PvalueTrail, ScoreTrail, trail_of_scores


def select_clusters(
    A: Any,
    *,
    criterion: str = "test",
    alpha: float = 0.01,
    max_clusters: int | tuple[int, int] | None = (30, 30),
    family: str | None = None,
    kinds: Kinds = "auto",
    effects: str | None = None,
    network: str | None = None,
    progress: bool = False,
    clusterer: str | ClusterFunction = "ward",
    calibration: str = "tracy-widom",
    resamples: int = 999,
    nan_policy: str = "raise",
    rng: Any = None,
    workers: int | None = None,
) -> Selection:
    """Choose the numbers of row and column clusters of a matrix.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
        Real or boolean values. It is not changed.
    criterion : {"test", "icl", "evidence"}
        "test" tries (1, 1), (1, 2), (2, 1), (1, 3) ... and takes the first pair that is not
        rejected. "icl" takes the pair with the largest integrated completed likelihood, and
        "evidence" the one with the largest variational bound on the marginal likelihood.
    alpha : float
        The level of each test.
    max_clusters : (int, int) or None
        The largest K and H to try. None means (n, p). A network tries only the pairs (K, K), and
        needs only one number.
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial", "mixed"}, optional
        The likelihood of the ICL, the effects and the fitted clusterers. By default it is Bernoulli
        for 0 and 1, Poisson for other non-negative integers, and otherwise Gaussian. "mixed" is as
        for `gof_test`. Its criteria choose K alone, and H is the variables' clearest grouping.
    kinds : "auto" or mapping to {"nominal", "ordinal", "count", "real"}
        As for `gof_test`.
    progress : bool
        Whether to show a progress bar on standard error.
    effects : {None, "rows", "columns", "both", "auto"}
    network : {None, "undirected", "directed"}
    clusterer : {"ward", "spectral", "variational"} or callable
    calibration : {"tracy-widom", "normal-scores", "permutation", "balanced", "auto"}
    nan_policy : {"raise", "omit"}
        These five are as for `gof_test`.
    resamples, rng, workers
        As for `gof_test`.

    Returns
    -------
    Selection
        Its `n_clusters` and `fit` are None if every pair was rejected.

    Warns
    -----
    ReliabilityWarning
        If the choice, or the p-value of the chosen or closest pair, is doubtful.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, with a selection that holds the trail so far as its attribute ``partial``.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = lbm.reference_model("poisson").sample((200, 150), rng=0).matrix
    >>> lbm.select_clusters(A)
    Selection(n_clusters=(4, 3), 19 pairs tried)
    """
    settings = check_settings(
        alpha, clusterer, calibration, resamples, nan_policy, family, effects, network, kinds
    ).for_input(A)
    settings = settings.for_selection(criterion, max_clusters)
    with ThreadPool(worker_count(workers)) as pool:
        matrix = settings.checked_matrix(A, pool)
        pipeline = Pipeline(matrix, settings, settings.random_key(rng), pool)
        call = call_of("select", settings, matrix, rng)
        with _progress_bar(pipeline.limits, progress) as show:
            selection, closest = run_selection(pipeline, show, call)
        warning = warn_if_doubtful(closest, settings, graph=declared_network(A))
    return remembering(selection, replace(call, warnings=(warning,)) if warning else call)


def run_selection(pipeline: Pipeline, show: Announce, call: Call) -> tuple[Selection, Outcome]:
    """The selection, and the test of its chosen or closest pair."""
    by_test = pipeline.settings.criterion == "test"
    search = _select_by_test if by_test else _select_by_score
    closest, trail = search_if_small(pipeline) or search(pipeline, show, call)
    result = gof_result(closest, pipeline.with_memberships)
    fit = None if by_test and result.rejected else result.fit
    return Selection(fit.n_clusters if fit else None, fit, result, trail), closest


def _select_by_test(pipeline: Pipeline, show: Announce, call: Call) -> tuple[Outcome, Array]:
    trail = PvalueTrail(pipeline.limits, show)
    try:
        search_by_test(pipeline, trail)
    except KeyboardInterrupt as interrupt:
        if trail.closest is not None:
            keep_partial(interrupt, gof_result(trail.closest), trail.as_array(), call)
        raise
    assert trail.closest is not None
    return trail.closest, trail.as_array()


def _select_by_score(pipeline: Pipeline, show: Announce, call: Call) -> tuple[Outcome, Array]:
    criterion, trail = pipeline.settings.criterion, ScoreTrail(pipeline.limits, show)
    constant = pipeline.model.icl_constant if criterion == "icl" else 0.0
    try:
        search_by_score(pipeline, trail)
        best = pipeline.test_clusters(best_labels(pipeline, trail))
    except KeyboardInterrupt as interrupt:
        if trail.has_scores:
            closest = gof_result(quickest_test(pipeline, best_labels(pipeline, trail)))
            keep_partial(
                interrupt, closest, trail_of_scores(criterion, trail.scores + constant), call
            )
        raise
    return best, trail_of_scores(criterion, trail.scores + constant)


def quickest_test(pipeline: Pipeline, labels: Labels) -> Outcome:
    """The Tracy-Widom test, on this thread, for a user who has pressed Ctrl-C and is waiting."""
    model = pipeline.model
    settings = replace(pipeline.settings, calibration="tracy-widom", effects=model.effects)
    return Pipeline(model.matrix, settings, model.key, ThreadPool()).test_labels(labels)


def keep_partial(
    interrupt: KeyboardInterrupt, closest: GofResult, trail: Array, call: Call
) -> None:
    """Give the exception a `partial`: a `Selection` whose `n_clusters` is None, with the trail."""
    so_far = Selection(None, None, closest, trail)
    vars(interrupt)["partial"] = remembering(so_far, replace(call, complete=False))
    interrupt.add_note(f"The first {len(trail):,} pairs are in this exception's .partial")


@contextmanager
def _progress_bar(limits: Pair, shown: bool) -> Iterator[Announce]:
    if not shown:
        yield lambda pair: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=math.prod(limits), unit="pair", leave=False) as bar:

        def show(pair: Pair) -> None:
            bar.set_description(f"Trying {pair}", refresh=False)
            bar.update(pair != (1, 1))

        yield show
