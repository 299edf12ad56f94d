"""One call that picks the model, chooses the cluster numbers and tests the result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.input import as_matrix
from .._data.options import as_cluster_numbers, as_level, worker_count
from .._data.transforms import Transform, as_transform
from .._inference.calls import call_of, remembering
from .._inference.gof import run_test
from .._inference.pipeline import Pipeline
from .._inference.reliability import warn_if_doubtful
from .._inference.results import gof_result
from .._inference.selection import keep_partial, quickest_test
from .._inference.settings import check_settings
from .._inference.trails import ScoreTrail, trail_of_scores
from .._kernels.rules import Pair
from .._model.fit import BlockFit
from .._runtime.threads import ThreadPool
from .choices import Chooser
from .levels import Levels
from .result import Analysis

Show = Callable[[str], None]
# The steps without more evidence that end the search. In real data it often rises after a plateau.
_PATIENCE = 2
_RESAMPLES, _MOST_RESAMPLES = 999, 10**6
_TRAIL = np.dtype([("row_clusters", np.int64), ("column_clusters", np.int64), ("evidence", float)])


def analyze(
    A: Any,
    n_clusters: tuple[int, int] | None = None,
    *,
    family: str | None = None,
    effects: str | None = "auto",
    transform: str | None = "auto",
    max_clusters: tuple[int, int] | None = (30, 30),
    alpha: float = 0.01,
    rng: Any = 0,
    workers: int | None = None,
    progress: bool = False,
) -> Analysis:
    """Find the blocks of any matrix, and test whether they are all that there is to it.

    It finds the model with the most evidence, and tests it. If that is rejected, as on most real
    data, the answer is an overview: its clusters, joined into those that stand apart most clearly.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
        Real or boolean values. Missing cells are left out. It is not changed.
    n_clusters : (int, int), optional
        K and H of the answer, if they are not to be chosen.
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial"}, optional
        The law of the transformed cells. By default it is picked from them.
    effects : {"auto", None, "rows", "columns", "both"}
        Fit a main effect for each row or column, such as sequencing depth.
    transform : {"auto", None, "log", "ranks", "presence"}
        Logarithms (of 1 + x where there are zeros), the normal scores of the cells' ranks, or 1
        for each cell that is not 0.
    max_clusters : (int, int) or None
        The largest K and H to search. None means (n, p).
    alpha : float
        The level of the test, which has ``calibration="auto"``.
    rng : seed or numpy.random.Generator
        The source of the test's random numbers. The fits use none.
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
    resamples = max(_RESAMPLES, round(min(2 / as_level(alpha), _MOST_RESAMPLES)))
    settings = check_settings(alpha, "variational", "auto", resamples, "omit", family, effects)
    settings = settings.for_selection("test", max_clusters)
    transform, key = as_transform(transform), settings.random_key(rng)
    with ThreadPool(worker_count(workers)) as pool, _progress(progress) as show:
        matrix = as_matrix(A, nan_policy="omit", pool=pool)
        given = (
            None if n_clusters is None else as_cluster_numbers(n_clusters, matrix.effective_shape)
        )
        # `at` reads the values later, when the caller may have changed A.
        matrix = replace(matrix, values=matrix.values.copy())
        chooser = Chooser(settings, key, pool)
        try:
            show("Picking the model")
            pipeline = chooser.choose(matrix, transform)
            analysis, warning = _search_and_test(pipeline, chooser.transform, given, show)
        except KeyboardInterrupt as interrupt:
            _keep_trail(interrupt, chooser, rng)
            raise
    call = call_of("analyze", settings, matrix, rng, warning)
    options = call.options | {"criterion": "evidence", "n_clusters": given, "transform": transform}
    call = replace(call, options=options, family=analysis.family)
    return remembering(replace(analysis, _reasons=chooser.reasons), call)


def _search_and_test(
    pipeline: Pipeline, transform: Transform | None, given: Pair | None, show: Show
) -> tuple[Analysis, str | None]:
    """The analysis, and any warning that it raised."""
    variational, steps = pipeline.variational, {}
    for pair, evidence in variational.search(pipeline.limits, _PATIENCE):
        show(f"Fitted {pair}")
        steps[pair] = evidence
    best = max(sorted(steps, key=_place), key=steps.__getitem__)
    levels = Levels(pipeline, transform, best)
    show(f"Testing {given or best}")
    outcome = run_test(pipeline, given or best)
    test = gof_result(outcome, levels.complete)
    finest = test.fit if test.fit.n_clusters == best else levels.fit(best)
    overview = given is None and test.rejected
    if overview and (pair := variational.clearest()) != best:
        show(f"Testing {pair}")
        outcome = run_test(pipeline, pair)
        test = gof_result(outcome, levels.complete)
        test = replace(test, fit=_sorted_by(finest, test.fit))
        steps.setdefault(pair, variational.evidence_of(outcome.fitted.blocks.labels))
    trail = np.array([(*pair, steps[pair]) for pair in sorted(steps, key=_place)], _TRAIL)
    answer = test.fit.n_clusters, test.fit, test, finest, levels.explained(test.fit), trail
    family, effects = str(levels.settings.family), levels.settings.effects
    used = family, effects, transform.name if transform else None
    analysis = Analysis(*answer, *used, _overview=overview, _refit=levels)
    return analysis, warn_if_doubtful(outcome, levels.settings)


def _keep_trail(interrupt: KeyboardInterrupt, chooser: Chooser, rng: Any) -> None:
    """Give the exception the pairs that have been fitted so far, if there are any."""
    pipeline = chooser.pipeline
    if pipeline is None or "variational" not in vars(pipeline):
        return
    trail = ScoreTrail(pipeline.limits, lambda pair: None)
    for (K, H), evidence in pipeline.variational.known().items():
        if pipeline.limits[0] >= K and pipeline.limits[1] >= H:
            trail.record((K, H), evidence)
    best = quickest_test(pipeline, pipeline.variational.labels(*trail.best_pair))
    test = gof_result(best, lambda fit: replace(fit, _transform=chooser.transform))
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
def _progress(shown: bool) -> Iterator[Show]:
    """A line that names the step in hand. How many steps there will be is not known."""
    if not shown:
        yield lambda step: None
        return
    from tqdm.auto import tqdm

    with tqdm(bar_format="{desc} [{elapsed}]", leave=False) as bar:
        yield bar.set_description_str
